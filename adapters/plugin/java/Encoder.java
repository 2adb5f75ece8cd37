package gramsim.feed;

import java.lang.reflect.Method;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Collectors;
import org.eclipse.collections.api.IntIterable;
import org.eclipse.collections.api.LongIterable;
import org.eclipse.collections.api.iterator.LongIterator;
import org.neo4j.kernel.api.KernelTransaction;
import org.neo4j.kernel.api.txstate.TxStateHolder;
import org.neo4j.storageengine.api.StorageProperty;
import org.neo4j.storageengine.api.txstate.EntityState;
import org.neo4j.storageengine.api.txstate.NodeState;
import org.neo4j.storageengine.api.txstate.ReadableTransactionState;
import org.neo4j.storageengine.api.txstate.RelationshipState;
import org.neo4j.token.TokenHolders;
import org.neo4j.token.api.NamedToken;

/** Writes what one transaction changed, as JSON arrays that are each followed by a comma. */
final class Encoder {
    /** The methods whose names or types differ between releases. */
    private static final class Methods {
        static final Method NODES = find(ReadableTransactionState.class, "addedAndRemovedNodes");
        static final Method RELATIONSHIPS = find(ReadableTransactionState.class, "addedAndRemovedRelationships");
        static final Method ADDED = find(NODES.getReturnType(), "getAdded");
        static final Method REMOVED = find(NODES.getReturnType(), "getRemoved");
        static final Method LABELS = find(NodeState.class, "labelDiffSets");
        static final Method ADDED_LABELS = find(LABELS.getReturnType(), "getAdded");
        static final Method REMOVED_LABELS = find(LABELS.getReturnType(), "getRemoved");
        static final Method WRITTEN = find(EntityState.class, "addedAndChangedProperties", "addedProperties");

        static Method find(Class<?> type, String... names) {
            for (String name : names) {
                try {
                    return type.getMethod(name);
                } catch (NoSuchMethodException error) {
                    // The next name is that of a later release.
                }
            }
            throw new IllegalStateException(type.getName() + " has no method " + names[0]);
        }
    }

    private final TokenHolders tokens;
    private final Json out;

    Encoder(TokenHolders tokens, long mostBytes) {
        this.tokens = tokens;
        out = new Json(mostBytes);
    }

    /** Throws if this release lacks one of the methods that are known to change. */
    static void checkRelease() {
        Methods.WRITTEN.getName();
    }

    /** All labels in the order in which a node lists them, or null if there are as many as {@code known}. */
    static List<String> labels(TokenHolders tokens, long known) {
        if (tokens.labelTokens().size() == known) {
            return null;
        }
        List<NamedToken> all = new ArrayList<>();
        tokens.labelTokens().getAllTokens().forEach(all::add);
        all.sort(Comparator.comparingInt(NamedToken::id));
        return all.stream().map(NamedToken::name).collect(Collectors.toList());
    }

    byte[] encode(KernelTransaction kernel) throws Exception {
        ReadableTransactionState state = ((TxStateHolder) kernel).txState();
        Object nodes = Methods.NODES.invoke(state);
        Object relationships = Methods.RELATIONSHIPS.invoke(state);
        LongIterable newNodes = (LongIterable) Methods.ADDED.invoke(nodes);
        LongIterable newRelationships = (LongIterable) Methods.ADDED.invoke(relationships);

        deletions("-r", (LongIterable) Methods.REMOVED.invoke(relationships));
        deletions("-n", (LongIterable) Methods.REMOVED.invoke(nodes));
        for (LongIterator ids = newNodes.longIterator(); ids.hasNext(); ) {
            long id = ids.next();
            node("+n", id, state.getNodeState(id));
        }
        for (NodeState node : state.modifiedNodes()) {
            if (!newNodes.contains(node.getId())) {
                node("n", node.getId(), node);
            }
        }
        for (LongIterator ids = newRelationships.longIterator(); ids.hasNext(); ) {
            RelationshipState relationship = state.getRelationshipState(ids.next());
            if (!state.<Exception>relationshipVisit(relationship.getId(), this::ends)) {
                throw new IllegalStateException("a new relationship has no ends");
            }
            properties(relationship);
        }
        for (RelationshipState relationship : state.modifiedRelationships()) {
            if (!newRelationships.contains(relationship.getId()) && relationship.hasPropertyChanges()) {
                begin("r", relationship.getId());
                properties(relationship);
            }
        }
        return out.bytes();
    }

    private void deletions(String action, LongIterable deleted) {
        for (LongIterator ids = deleted.longIterator(); ids.hasNext(); ) {
            begin(action, ids.next());
            out.raw("],");
        }
    }

    private void node(String action, long id, NodeState node) throws Exception {
        Object labels = Methods.LABELS.invoke(node);
        long[] added = numbers(Methods.ADDED_LABELS.invoke(labels));
        long[] removed = numbers(Methods.REMOVED_LABELS.invoke(labels));
        if (action.equals("n") && added.length + removed.length == 0 && !node.hasPropertyChanges()) {
            return; // only its relationships have changed
        }
        begin(action, id);
        for (long[] some : new long[][] {added, removed}) {
            out.raw(",[");
            for (int i = 0; i < some.length; i++) {
                out.raw(i == 0 ? "" : ",").text(tokens.labelTokens().getTokenById((int) some[i]).name());
            }
            out.raw("]");
        }
        properties(node);
    }

    private void ends(long id, int type, long start, long end) throws Exception {
        begin("+r", id);
        out.raw(",").text(tokens.relationshipTypeTokens().getTokenById(type).name());
        out.raw(",").number(start).raw(",").number(end);
    }

    private void begin(String action, long id) {
        out.raw("[").text(action).raw(",").number(id);
    }

    /** The last field of a change. A key that is both removed and written comes twice, and the later counts. */
    private void properties(EntityState entity) throws Exception {
        String separator = "";
        out.raw(",{");
        for (int key : entity.removedProperties().toArray()) {
            key(separator, key).raw("null");
            separator = ",";
        }
        for (Object written : (Iterable<?>) Methods.WRITTEN.invoke(entity)) {
            StorageProperty property = (StorageProperty) written;
            key(separator, property.propertyKeyId()).value(property.value().asObject());
            separator = ",";
        }
        out.raw("}],");
    }

    private Json key(String separator, int key) throws Exception {
        return out.raw(separator).text(tokens.propertyKeyTokens().getTokenById(key).name()).raw(":");
    }

    private static long[] numbers(Object set) {
        if (set instanceof LongIterable) {
            return ((LongIterable) set).toArray();
        }
        return Arrays.stream(((IntIterable) set).toArray()).asLongStream().toArray();
    }
}
