package gramsim.feed;

import java.io.ByteArrayOutputStream;
import java.nio.charset.StandardCharsets;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.TreeMap;
import java.util.UUID;
import java.util.concurrent.TimeUnit;

/**
 * Every transaction with an id above {@code oldest} and up to {@code position}, in a bounded number of bytes.
 *
 * <p>Commits are reported out of order, so one waits aside until all lower ids have come.
 */
final class Buffer {
    private static final int ENTRY_BYTES = 96; // about what the objects around one transaction take
    private static final int PAGE_BYTES = 1 << 20;
    private static final long GAP_NANOS = 5_000_000_000L; // after which an id that has not come is given up

    private static final class Entry {
        final long id;
        final byte[] changes; // null if they were lost

        Entry(long id, byte[] changes) {
            this.id = id;
            this.changes = changes;
        }

        long size() {
            return ENTRY_BYTES + (changes == null ? 0 : changes.length);
        }
    }

    /** Tells this stretch of listening from every other, also of a copy of the database that has the same ids. */
    final String epoch = UUID.randomUUID().toString();

    volatile long capacity;

    private final ArrayDeque<Entry> ordered = new ArrayDeque<>();
    private final TreeMap<Long, Entry> early = new TreeMap<>();
    private long oldest = -1;
    private long position = -1;
    private long bytes;
    private long stuckAt = -1;
    private long stuckSince;

    Buffer(long capacity) {
        this.capacity = capacity;
    }

    /** Takes a committed transaction, whose changes are null if they cannot be told. */
    synchronized void add(long id, byte[] changes) {
        if (id <= position) {
            return;
        }
        Entry entry = new Entry(id, changes);
        early.put(id, entry);
        bytes += entry.size();
        advance();
        while (bytes > capacity) {
            forgetThrough(ordered.isEmpty() ? early.firstKey() : ordered.peekFirst().id);
            advance();
        }
    }

    /** Gives up all transactions up to this id, whether they have come or not. */
    synchronized void skipTo(long id) {
        forgetThrough(id);
        advance();
    }

    /** The transactions after an id, once all up to {@code newest} have come or the time is up. */
    Page read(long after, long newest, long waitNanos) throws InterruptedException {
        Page page = new Page();
        List<Entry> found = new ArrayList<>();
        synchronized (this) {
            await(newest, waitNanos);
            page.oldest = oldest;
            page.position = position;
            for (Iterator<Entry> back = ordered.descendingIterator(); after >= oldest && back.hasNext(); ) {
                Entry entry = back.next();
                if (entry.id <= after) {
                    break;
                }
                found.add(entry);
            }
        }
        ByteArrayOutputStream out = new ByteArrayOutputStream();
        for (int i = found.size() - 1; i >= 0; i--) {
            Entry entry = found.get(i);
            if (out.size() >= PAGE_BYTES) {
                page.position = entry.id - 1;
                break;
            }
            out.writeBytes((entry.id + " ").getBytes(StandardCharsets.UTF_8));
            out.writeBytes(entry.changes);
            out.write('\n');
        }
        page.epoch = epoch;
        page.newest = newest;
        page.changes = out.toByteArray();
        return page;
    }

    private void await(long newest, long nanos) throws InterruptedException {
        long deadline = System.nanoTime() + nanos;
        for (long left = nanos; position < newest && left > 0; left = deadline - System.nanoTime()) {
            TimeUnit.NANOSECONDS.timedWait(this, left);
        }
        if (position < newest && position != stuckAt) {
            stuckAt = position;
            stuckSince = System.nanoTime();
        } else if (position < newest && System.nanoTime() - stuckSince > GAP_NANOS) {
            skipTo(newest);
        }
    }

    private void advance() {
        for (Entry entry; (entry = early.remove(position + 1)) != null; ) {
            position = entry.id;
            ordered.add(entry);
            if (entry.changes == null) {
                forgetThrough(entry.id);
            }
        }
        notifyAll();
    }

    private void forgetThrough(long id) {
        while (!ordered.isEmpty() && ordered.peekFirst().id <= id) {
            bytes -= ordered.pollFirst().size();
        }
        while (!early.isEmpty() && early.firstKey() <= id) {
            bytes -= early.pollFirstEntry().getValue().size();
        }
        oldest = Math.max(oldest, id);
        position = Math.max(position, id);
    }
}
