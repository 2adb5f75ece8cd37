package gramsim.feed;

import java.io.IOException;
import java.io.Reader;
import java.net.URISyntaxException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Properties;
import java.util.Set;

/** The file beside the jar. In neo4j.conf, these would keep Neo4j from starting once the jar was removed. */
final class Settings {
    static final String FILE_NAME = "gramsim.conf";

    private static final Set<String> NAMES = Set.of("users", "buffer_megabytes", "idle_seconds");
    private static final long REREAD_NANOS = 1_000_000_000L;
    private static volatile Settings last;

    final Set<String> users;
    final long bufferBytes;
    final long idleNanos;
    private final long readAt = System.nanoTime();

    private Settings(Properties given) {
        for (String name : given.stringPropertyNames()) {
            if (!NAMES.contains(name)) {
                throw new IllegalStateException(FILE_NAME + " has the unknown setting " + name);
            }
        }
        users = Set.copyOf(Arrays.asList(given.getProperty("users", "neo4j").trim().split("\\s*,\\s*")));
        bufferBytes = number(given, "buffer_megabytes", 32, 2047) << 20;
        idleNanos = number(given, "idle_seconds", 300, 1_000_000) * 1_000_000_000L;
    }

    /** What the file said at most a second ago. */
    static Settings current() {
        Settings settings = last;
        if (settings == null || System.nanoTime() - settings.readAt > REREAD_NANOS) {
            last = settings = new Settings(read());
        }
        return settings;
    }

    private static Properties read() {
        Properties given = new Properties();
        try {
            Path jar = Path.of(Settings.class.getProtectionDomain().getCodeSource().getLocation().toURI());
            Path file = jar.resolveSibling(FILE_NAME);
            if (Files.exists(file)) {
                try (Reader reader = Files.newBufferedReader(file)) {
                    given.load(reader);
                }
            }
        } catch (IOException | URISyntaxException error) {
            throw new IllegalStateException(FILE_NAME + " cannot be read: " + error);
        }
        return given;
    }

    private static long number(Properties given, String name, long usual, long most) {
        String text = given.getProperty(name, Long.toString(usual)).trim();
        if (!text.matches("[1-9][0-9]{0,8}") || Long.parseLong(text) > most) {
            throw new IllegalStateException(name + " in " + FILE_NAME + " must be a whole number from 1 to " + most);
        }
        return Long.parseLong(text);
    }
}
