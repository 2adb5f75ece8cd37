package gramsim.feed;

import org.neo4j.kernel.extension.ExtensionFactory;
import org.neo4j.kernel.extension.ExtensionType;
import org.neo4j.kernel.extension.context.ExtensionContext;
import org.neo4j.kernel.internal.GraphDatabaseAPI;
import org.neo4j.kernel.lifecycle.Lifecycle;
import org.neo4j.kernel.lifecycle.LifecycleAdapter;
import org.neo4j.logging.internal.LogService;

/** Gives each database a feed, for as long as it runs. Nothing here may keep a database from starting. */
public final class Extension extends ExtensionFactory<Extension.Dependencies> {
    public interface Dependencies {
        GraphDatabaseAPI database();

        LogService logs();
    }

    public Extension() {
        super(ExtensionType.DATABASE, "gramsim-feed");
    }

    @Override
    public Lifecycle newInstance(ExtensionContext context, Dependencies dependencies) {
        return new LifecycleAdapter() {
            private Feed feed;

            @Override
            public void start() {
                try {
                    if (!dependencies.database().databaseName().equals("system")) {
                        feed = new Feed(dependencies.database(), dependencies.logs());
                    }
                } catch (Exception | LinkageError error) {
                    System.err.println(Feed.SWITCHED_OFF + error);
                }
            }

            @Override
            public void stop() {
                if (feed != null) {
                    feed.close();
                }
            }
        };
    }
}
