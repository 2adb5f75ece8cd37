package gramsim.feed;

import java.util.List;

/** One answer of the feed. docs/following.md describes the columns. */
public final class Page {
    public long format = 1;
    public String epoch;
    public long oldest;
    public long position;
    public long newest;
    public List<String> labels;
    public byte[] changes;
}
