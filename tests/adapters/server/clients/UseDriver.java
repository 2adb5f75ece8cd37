import java.time.ZonedDateTime;
import java.util.Map;
import org.neo4j.driver.AuthTokens;
import org.neo4j.driver.Config;
import org.neo4j.driver.GraphDatabase;
import org.neo4j.driver.exceptions.Neo4jException;

/** Uses the server at the given URI through the Java driver, and prints what it saw. */
public class UseDriver {
    public static void main(String[] arguments) {
        var config = Config.builder().withFetchSize(70).withTelemetryDisabled(true).build();
        try (var driver = GraphDatabase.driver(arguments[0], AuthTokens.basic(arguments[1], arguments[2]), config);
                var session = driver.session()) {
            var query = driver.executableQuery("MATCH p = (:Person {name: 'Ada'})-[:LIVES_IN]->() RETURN p");
            var path = query.execute().records().get(0).get("p").asPath();
            System.out.println(path.start().get("name").asString() + " " + path.end().labels());

            var moment = Map.<String, Object>of("m", ZonedDateTime.parse("2050-07-01T12:00+02:00[Europe/Paris]"));
            System.out.println(session.run("RETURN $m + duration('P1D')", moment).single().get(0).asZonedDateTime());
            long sum = session.executeRead(tx -> tx.run("UNWIND range(1, 3000) AS i RETURN i * i").stream()
                    .mapToLong(record -> record.get(0).asLong()).sum());
            System.out.println(sum);
            session.run("MATCH (n:Nobody) RETURN n").consume().notifications().forEach(n -> System.out.println(n.code()));
            try {
                session.executeWrite(tx -> tx.run("CREATE (:Written)").consume());
                System.out.println("ok");
            } catch (Neo4jException error) {
                System.out.println(error.code());
            }
        }
    }
}
