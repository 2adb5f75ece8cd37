package gramsim.feed;

import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import org.neo4j.dbms.api.DatabaseManagementService;
import org.neo4j.graphdb.GraphDatabaseService;
import org.neo4j.graphdb.Transaction;
import org.neo4j.graphdb.event.TransactionData;
import org.neo4j.kernel.api.KernelTransaction;
import org.neo4j.kernel.internal.GraphDatabaseAPI;
import org.neo4j.kernel.internal.event.InternalTransactionEventListener;
import org.neo4j.logging.Log;
import org.neo4j.logging.internal.LogService;
import org.neo4j.storageengine.api.TransactionIdStore;
import org.neo4j.token.TokenHolders;

/** The feed of one database. It listens to commits only from the first read until reads have long stopped. */
final class Feed {
    static final String SWITCHED_OFF = "gramsim's plugin is switched off, since it does not understand this Neo4j: ";

    private static final Map<String, Feed> FEEDS = new ConcurrentHashMap<>();
    private static final long LONGEST_WAIT_MILLIS = 1000;
    private static final long SETTLE_MILLIS = 100;

    private final GraphDatabaseAPI database;
    private final String name;
    private final Log log;
    private Listener listener; // null while nobody follows
    private long listenUntil; // by System.nanoTime()
    private volatile String failure;

    Feed(GraphDatabaseAPI database, LogService logs) throws ReflectiveOperationException {
        this.database = database;
        name = database.databaseName();
        log = (Log) LogService.class.getMethod("getUserLog", Class.class).invoke(logs, Feed.class);
        try {
            Encoder.checkRelease();
        } catch (RuntimeException | LinkageError error) {
            switchOff(error);
        }
        FEEDS.put(name, this);
    }

    static Feed of(String name) {
        Feed feed = FEEDS.get(name);
        if (feed == null) {
            throw new IllegalStateException("gramsim's plugin has not started for this database; see Neo4j's log");
        }
        return feed;
    }

    Page read(long after, long waitMillis, long knownLabels) throws InterruptedException {
        try {
            Listener listening = listen();
            long nanos = TimeUnit.MILLISECONDS.toNanos(Math.min(waitMillis, LONGEST_WAIT_MILLIS));
            Page page = listening.buffer.read(after, listening.ids.getLastCommittedTransactionId(), nanos);
            page.labels = Encoder.labels(listening.tokens, knownLabels);
            return page;
        } catch (LinkageError error) {
            switchOff(error);
            throw new IllegalStateException(failure);
        }
    }

    synchronized void close() {
        FEEDS.remove(name, this);
        stopListening();
    }

    private synchronized Listener listen() throws InterruptedException {
        if (failure != null) {
            stopListening();
            throw new IllegalStateException(failure);
        }
        Settings settings = Settings.current();
        listenUntil = System.nanoTime() + settings.idleNanos;
        if (listener == null) {
            listener = new Listener(new Buffer(settings.bufferBytes));
            part(DatabaseManagementService.class).registerTransactionEventListener(name, listener);
            log.info("gramsim's feed of " + name + " has a follower");
            stopWhenIdle(listener);
            try {
                Thread.sleep(SETTLE_MILLIS); // a commit that is under way goes unheard, and would leave a gap
            } finally {
                listener.buffer.skipTo(listener.ids.getLastCommittedTransactionId());
            }
        }
        listener.buffer.capacity = settings.bufferBytes;
        return listener;
    }

    private synchronized void stopWhenIdle(Listener watched) {
        if (listener == watched && listenUntil - System.nanoTime() > 0) {
            CompletableFuture.delayedExecutor(1, TimeUnit.SECONDS, Runnable::run).execute(() -> stopWhenIdle(watched));
        } else if (listener == watched) {
            log.info("gramsim's feed of " + name + " has no follower any more");
            stopListening();
        }
    }

    private void stopListening() {
        Listener last = listener;
        listener = null;
        try {
            if (last != null) {
                part(DatabaseManagementService.class).unregisterTransactionEventListener(name, last);
            }
        } catch (RuntimeException | LinkageError error) {
            // The database is shutting down, and takes its listeners along.
        }
    }

    private void switchOff(Throwable cause) {
        if (failure == null) {
            failure = SWITCHED_OFF + (cause.getCause() == null ? cause : cause.getCause());
            log.warn(failure);
        }
    }

    private <T> T part(Class<T> type) {
        return database.getDependencyResolver().resolveDependency(type);
    }

    /** The public kind of listener would miss the ids that new tokens and changes to the schema use up. */
    private final class Listener implements InternalTransactionEventListener<KernelTransaction> {
        final Buffer buffer;
        final TransactionIdStore ids = part(TransactionIdStore.class);
        final TokenHolders tokens = part(TokenHolders.class);

        Listener(Buffer buffer) {
            this.buffer = buffer;
        }

        @Override
        public KernelTransaction beforeCommit(TransactionData data, KernelTransaction kernel, GraphDatabaseService db) {
            return kernel;
        }

        @Override
        public KernelTransaction beforeCommit(TransactionData data, Transaction transaction, GraphDatabaseService db) {
            return null;
        }

        /** Reads the transaction's own state, since {@code data} lacks what the triggers before the commit wrote. */
        @Override
        public void afterCommit(TransactionData data, KernelTransaction kernel, GraphDatabaseService db) {
            try {
                long id = data.getTransactionId(); // 0 if its changes cancel out
                if (id > 0 && failure == null) {
                    buffer.add(id, changesOf(kernel));
                }
            } catch (LinkageError error) {
                switchOff(error);
            } catch (Throwable error) {
                // The commit must not fail. If it had an id, the gap that stays counts as a loss.
            }
        }

        @Override
        public void afterRollback(TransactionData data, KernelTransaction kernel, GraphDatabaseService db) {}

        /** Later releases ask this, and then load no old values. */
        public Set<?> transactionDataSelection() {
            return Set.of();
        }

        private byte[] changesOf(KernelTransaction kernel) {
            try {
                return new Encoder(tokens, buffer.capacity / 4).encode(kernel);
            } catch (Json.TooLarge | OutOfMemoryError error) {
                return null;
            } catch (Exception error) {
                log.warn("gramsim's feed has lost a transaction to " + error.getClass().getName());
                return null;
            }
        }
    }
}
