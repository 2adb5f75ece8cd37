"""The random graphs of the paper's first series: damaged copies of one motif, joined by random edges."""

import numpy as np
import pyarrow as pa

from gramsim.grammar_engine.base.arrays import Ints, as_ints
from gramsim.grammar_engine.graph.plain import Graph, Ids

MOTIF_NODES, MOTIF_EDGES, LABELS = 12, 19, 6


def motif_graph(node_count: int, edges_per_node: float, seed: int = 0) -> Graph:
    """About `node_count` nodes in shuffled order. Each copy of the motif has lost up to half of its nodes."""
    rng = np.random.default_rng(seed)
    pairs = {(int(rng.integers(node)), node) for node in range(1, MOTIF_NODES)}
    while len(pairs) < MOTIF_EDGES:
        one, other = sorted(rng.choice(MOTIF_NODES, 2, replace=False).tolist())
        pairs.add((one, other))
    motif = rng.permuted(np.array(sorted(pairs)), axis=1)
    motif_labels = rng.permutation(MOTIF_NODES) % LABELS

    copies = node_count * 4 // (3 * MOTIF_NODES)
    lost = rng.integers(MOTIF_NODES // 2 + 1, size=(copies, 1))
    present = rng.permuted(np.tile(np.arange(MOTIF_NODES), (copies, 1)), axis=1) >= lost
    numbers = np.full(present.shape, -1)
    numbers[present] = rng.permutation(present.sum())
    labels = np.empty(present.sum(), np.int32)
    labels[numbers[present]] = np.broadcast_to(motif_labels, present.shape)[present]
    edges = numbers[:, motif].reshape(-1, 2)
    edges = edges[(edges >= 0).all(axis=1)]
    extra = rng.integers(len(labels), size=(max(0, int(edges_per_node * len(labels)) - len(edges)), 2))
    return graph_of(labels, *rng.permutation(np.concatenate([edges, extra])).T)


def graph_of(labels: Ints, source: Ints, target: Ints, types: Ints | None = None) -> Graph:
    """A graph with labels L0, L1, ... and edge types E0, E1, ..., whose ids are the node numbers."""
    types = np.zeros(len(source), np.int32) if types is None else types
    return Graph(
        label_sets=tuple((f"L{label}",) for label in range(labels.max() + 1)),
        node_label_set=as_ints(labels),
        ids=Ids(pa.array(np.arange(len(labels))), ("",), np.zeros(len(labels), np.int32)),
        edge_types=tuple(f"E{number}" for number in range(types.max() + 1)),
        edge_type=as_ints(types),
        source=as_ints(source),
        target=as_ints(target),
    )
