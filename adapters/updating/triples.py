"""Deletes quads from a plain RDF graph and adds others. Its nodes and labels follow from the quads that are left."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import AnyInts, Ints, Mask, as_ints
from ...grammar_engine.base.errors import warn
from ...grammar_engine.base.relational import group_rows
from ...grammar_engine.graph.plain import Graph, Ids
from ...grammar_engine.graph.properties import Property
from ...loaders.rdf.assemble import _compacted, _labels
from ...loaders.rdf.model import BLANK, GRAPH_KEY, IRI, RDF_TYPE
from ..sparql.terms.terms import TermIndex, folded
from .tally import Tally

_TEXT = pa.large_string()


def with_quads(graph: Graph, deleted: Graph | None, added: Graph | None) -> tuple[Graph, Tally]:
    """The changed graph. Of `deleted` and `added` only the ids and edges count, and both may repeat themselves."""
    deleted, added = deleted or some_quads(graph, as_ints([])), added or some_quads(graph, as_ints([]))
    ids, nodes = _joint_terms(graph.ids, [deleted, added])
    types = list(dict.fromkeys([*graph.edge_types, *deleted.edge_types, *added.edge_types]))
    names = pa.concat_arrays([graph_names(one) for one in (graph, deleted, added)]).dictionary_encode()
    in_graph = as_ints(names.indices.fill_null(-1).to_numpy())
    given = [_columns(one, own, types) for one, own in zip((deleted, added), nodes, strict=True)]
    old = graph.source, graph.edge_type, graph.target
    columns = [*(np.concatenate(parts) for parts in zip(old, *given, strict=True)), in_graph]
    kept, new = _survivors(columns, len(ids.space), graph.edge_count, deleted.edge_count)
    source, predicate, target, in_graph = (column[np.concatenate([kept, new])] for column in columns)

    used, (source, target) = _compacted(len(ids.space), source, target)
    spaces, (space,) = _compacted(len(ids.spaces), ids.space[used])
    ids = Ids(ids.values.take(used), tuple(ids.spaces[number] for number in spaces), space)
    typing = predicate == (types.index(RDF_TYPE) if RDF_TYPE in types else -1)
    named = np.flatnonzero(in_graph >= 0)
    changed = Graph(
        *_labels(ids, source[typing], target[typing]),
        ids,
        tuple(types),
        predicate,
        source,
        target,
        edge_properties=_graph_property(named, names.dictionary.take(in_graph[named])),
        metadata=graph.metadata,
    )
    old_nodes = int(np.searchsorted(used, graph.node_count))
    return changed, Tally(
        nodes_added=len(used) - old_nodes,
        nodes_removed=graph.node_count - old_nodes,
        edges_added=len(new),
        edges_removed=graph.edge_count - len(kept),
    )


def quads_of(subjects: Ids, predicates: Ids, objects: Ids, graphs: Ids) -> Graph:
    """Columns of terms as what `with_quads` takes. The default graph's text is null."""
    count, types = len(subjects.space), predicates.values.dictionary_encode()
    space = np.concatenate([subjects.space, objects.space + len(subjects.spaces)])
    ids = Ids(pa.concat_arrays([subjects.values, objects.values]), subjects.spaces + objects.spaces, as_ints(space))
    is_blank = np.array([*(space == BLANK for space in graphs.spaces), False])[graphs.space]
    names = pc.if_else(is_blank, pc.binary_replace_slice(graphs.values, 0, 0, "_:"), graphs.values)
    rows = np.arange(count, dtype=np.int32)
    return Graph(
        ((),),
        np.zeros(2 * count, np.int32),
        ids,
        tuple(types.dictionary.to_pylist()),
        as_ints(types.indices.to_numpy()),
        rows,
        rows + count,
        edge_properties=_graph_property(rows, names),
    )


def some_quads(graph: Graph, edges: AnyInts, names: pa.Array | None = None) -> Graph:
    """Some edges of a graph, in their own graphs or in those of `names`."""
    used, (source, target) = _compacted(graph.node_count, graph.source[edges], graph.target[edges])
    names = graph_names(graph).take(edges) if names is None else names
    properties = _graph_property(np.arange(len(edges)), names)
    ids, labels = graph.ids.take(used), graph.node_label_set[used]
    return Graph(
        graph.label_sets, labels, ids, graph.edge_types, graph.edge_type[edges], source, target, {}, properties
    )


def graph_names(graph: Graph) -> pa.Array:
    """Each edge's graph; null for the default one."""
    column = graph.edge_properties.get(GRAPH_KEY)
    return column.parts[0].take(np.arange(graph.edge_count)) if column else pa.nulls(graph.edge_count, _TEXT)


def blank_count(graph: Graph) -> int:
    """How often a blank node stands as a node or as the name of an edge's graph."""
    return int(_are_in(graph.ids, BLANK).sum() + pc.starts_with(graph_names(graph), "_:").true_count)


def with_blanks_apart(graph: Graph, mark: str) -> Graph:
    """A file's blank nodes are its own, so each label gets a mark that none of the store's has."""
    ids, names = graph.ids, graph_names(graph)
    values = pc.if_else(_are_in(ids, BLANK), pc.binary_replace_slice(ids.values, 0, 0, mark), ids.values)
    names = pc.if_else(pc.starts_with(names, "_:"), pc.binary_replace_slice(names, 2, 2, mark), names)
    properties = _graph_property(np.arange(graph.edge_count), names)
    return replace(graph, ids=replace(ids, values=values), edge_properties=properties)


def warn_of_invalid_iris(graph: Graph, pattern: str) -> None:
    """`pattern` is what a valid IRI looks like."""
    iris = pa.concat_arrays([graph.ids.values.filter(_are_in(graph.ids, IRI)), pa.array(graph.edge_types, _TEXT)])
    odd = pc.unique(iris.filter(pc.invert(pc.match_substring_regex(iris, pattern))))
    if len(odd):
        warn(f"{len(odd):,} IRI(s) such as {odd[0].as_py()!r} are relative or invalid; other parsers refuse them")


def _are_in(ids: Ids, space: str) -> Mask:
    return np.array([one == space for one in ids.spaces], np.bool_)[ids.space]


def _graph_property(edges: AnyInts, names: pa.Array) -> dict[str, Property]:
    column = Property.of([("string", edges, names)])
    return {GRAPH_KEY: column} if column.parts else {}


def _joint_terms(ids: Ids, others: Sequence[Graph]) -> tuple[Ids, list[Ints]]:
    """`ids`, followed by the terms that only `others` have; and where each of their nodes is among those."""
    spellings = {folded(space): space for space in ids.spaces}
    for name in (name for other in others for name in other.ids.spaces):
        spellings.setdefault(folded(name), str(name))
    numbers = {space: number for number, space in enumerate(spellings)}
    space = np.concatenate([as_ints([numbers[folded(one)] for one in o.ids.spaces])[o.ids.space] for o in others])
    given = Ids(pa.concat_arrays([other.ids.values for other in others]), tuple(spellings.values()), space)
    nodes = TermIndex(ids).find(given)
    new = np.flatnonzero(nodes < 0)
    groups, first = group_rows([given.values.take(new).dictionary_encode().indices.to_numpy(), space[new]])
    nodes[new] = len(ids.space) + groups
    more = given.take(new[first])
    joint = Ids(pa.concat_arrays([ids.values, more.values]), given.spaces, np.concatenate([ids.space, more.space]))
    return joint, np.split(nodes, np.cumsum([len(other.ids.space) for other in others])[:-1])


def _columns(graph: Graph, nodes: Ints, types: list[str]) -> tuple[Ints, Ints, Ints]:
    numbers = {name: number for number, name in enumerate(types)}
    predicates = as_ints([numbers[name] for name in graph.edge_types])
    return nodes[graph.source], predicates[graph.edge_type], nodes[graph.target]


def _survivors(columns: list[Ints], node_count: int, old: int, deleted: int) -> tuple[AnyInts, AnyInts]:
    """The old rows that stay, and the added rows that are new. The rows are old, then deleted, then added."""
    is_named = np.zeros(node_count, np.bool_)
    is_named[columns[0][old:]] = True
    rows = np.flatnonzero(is_named[columns[0]])
    groups, first = group_rows([column[rows] for column in columns])
    is_deleted, is_added = np.zeros((2, len(first)), np.bool_)
    is_deleted[groups[(rows >= old) & (rows < old + deleted)]] = is_added[groups[rows >= old + deleted]] = True
    stays = np.ones(old, np.bool_)
    stays[rows[(rows < old) & (is_deleted & ~is_added)[groups]]] = False
    return np.flatnonzero(stays), rows[first][is_added & (rows[first] >= old)]
