package gramsim.feed;

import java.util.stream.Stream;
import org.neo4j.graphdb.GraphDatabaseService;
import org.neo4j.internal.kernel.api.security.AuthSubject;
import org.neo4j.internal.kernel.api.security.SecurityContext;
import org.neo4j.procedure.Context;
import org.neo4j.procedure.Description;
import org.neo4j.procedure.Mode;
import org.neo4j.procedure.Name;
import org.neo4j.procedure.Procedure;

/** The way to the feed. */
public class Procedures {
    @Context
    public GraphDatabaseService database;

    @Context
    public SecurityContext security;

    @Procedure(name = "gramsim.changes", mode = Mode.READ)
    @Description("The transactions after an id. It waits up to `wait` milliseconds for those that are committed "
            + "but not reported yet, and lists the labels unless there are as many as `labels`.")
    public Stream<Page> changes(@Name("after") long after, @Name("wait") long wait, @Name("labels") long labels)
            throws InterruptedException {
        AuthSubject subject = security.subject();
        // The feed passes over privileges, and in Community even an administrator's procedure is open to all.
        if (subject != AuthSubject.AUTH_DISABLED && !Settings.current().users.contains(subject.executingUser())) {
            throw new IllegalStateException(
                    "this user may not read gramsim's feed; add the name to `users` in " + Settings.FILE_NAME);
        }
        return Stream.of(Feed.of(database.databaseName()).read(after, wait, labels));
    }
}
