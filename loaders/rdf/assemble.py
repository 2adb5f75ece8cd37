"""Collects the quads of any number of files into one graph."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Ints, as_ints, offsets_of, sorted_set
from ...grammar_engine.base.relational import group_rows
from ...grammar_engine.graph.plain import Graph, Ids
from ...grammar_engine.graph.properties import Property
from .batch import Batch
from .keys import ids_of
from .model import BLANK, GRAPH_KEY, IRI, RDF_TYPE, datatype_of
from .numbering import Numbering

_NO_GRAPH = -1


class Assembler:
    """Terms are numbered as they first appear, so the same input gives the same graph."""

    def __init__(self) -> None:
        self._terms, self._predicates = Numbering(), Numbering()
        self._batches: list[tuple[Ints, Ints, Ints, Ints]] = []  # ends, predicates, rows in named graphs, their graphs
        self._files = self._first_batch_of_file = 0
        self._prefixes: dict[str, str] = {}
        self._tag_spellings: dict[str, str] = {}

    def start_file(self) -> None:
        """From here on a blank node's label means another node than before. Unless this is called, labels are kept."""
        self._files += 1
        self._first_batch_of_file = len(self._batches)

    def forget_file(self) -> None:
        """Drop the current file's quads, in order to read it again."""
        del self._batches[self._first_batch_of_file :]

    @property
    def quads_in_file(self) -> int:
        return sum(len(batch[1]) for batch in self._batches[self._first_batch_of_file :])

    def add(self, batch: Batch) -> None:
        named = as_ints(np.flatnonzero(pc.binary_length(batch.graphs).to_numpy()))
        predicates = self._predicates.add(batch.predicates.dictionary_encode())
        self._batches.append((self._number(batch.ends), predicates, named, self._number(batch.graphs.take(named))))

    def add_prefixes(self, prefixes: Iterable[tuple[str, str]]) -> None:
        """Where files give one prefix several meanings, the first keeps it and the others get a number after it."""
        for prefix, namespace in sorted(prefixes):
            if self._prefixes.setdefault(prefix, namespace) != namespace and namespace not in self._prefixes.values():
                numbered = (f"{prefix or 'ns'}{number}" for number in range(2, len(self._prefixes) + 3))
                self._prefixes[next(name for name in numbered if name not in self._prefixes)] = namespace

    def add_tag_spellings(self, tags: Iterable[str]) -> None:
        """Keys hold language tags in lower case. The graph spells each as it was first given here."""
        for tag in tags:
            self._tag_spellings.setdefault(tag.lower(), tag)

    def finish(self) -> Graph:
        terms = ids_of(self._terms.finish(), self._tag_spellings, rename_blanks=self._files > 0)
        predicates = [key[1:-1] for key in self._predicates.finish().to_pylist()]
        subjects, predicate, objects, graphs = self._distinct_quads()
        metadata = {"model": "rdf", "prefixes": self._prefixes}
        return rdf_graph(terms, predicates, (subjects, predicate, objects), _graph_property(terms, graphs), metadata)

    def _number(self, keys: pa.Array) -> Ints:
        encoded = keys.dictionary_encode()
        blank = pc.starts_with(encoded.dictionary, "_")
        if self._files and blank.true_count:
            scoped = pc.binary_replace_slice(encoded.dictionary, 0, 2, f"_:{self._files}:")
            encoded = pa.DictionaryArray.from_arrays(encoded.indices, pc.if_else(blank, scoped, encoded.dictionary))
        return self._terms.add(encoded)

    def _distinct_quads(self) -> list[Ints]:
        """Columns of subjects, predicates, objects and graphs."""
        offsets = offsets_of(as_ints([len(batch[1]) for batch in self._batches]))
        quads = np.full((4, offsets[-1]), _NO_GRAPH, np.int32)
        for start, (ends, predicates, named, graphs) in zip(offsets, self._batches, strict=False):
            quads[:3, start : start + len(predicates)] = ends[0::2], predicates, ends[1::2]
            quads[3, start + named] = graphs
        self._batches.clear()
        _, first = group_rows(list(quads))
        return [column[first] for column in quads]


def rdf_graph(
    terms: Ids,
    predicates: Sequence[str],
    triples: tuple[Ints, Ints, Ints],
    edge_properties: Mapping[str, Property],
    metadata: Mapping[str, Any],
) -> Graph:
    """The graph whose edges are these subjects, predicates and objects. Terms that none of them uses are left out."""
    subjects, predicate, objects = triples
    nodes, (source, target) = _compacted(len(terms.space), subjects, objects)
    types, (edge_type,) = _compacted(len(predicates), predicate)
    spaces, (space,) = _compacted(len(terms.spaces), terms.space[nodes])
    values = terms.values if len(nodes) == len(terms.space) else terms.values.take(nodes)
    ids = Ids(values, tuple(terms.spaces[number] for number in spaces), space)
    typing = predicate == (predicates.index(RDF_TYPE) if RDF_TYPE in predicates else -1)
    label_sets, node_label_set = _labels(ids, source[typing], target[typing])
    pa.default_memory_pool().release_unused()
    return Graph(
        label_sets=label_sets,
        node_label_set=node_label_set,
        ids=ids,
        edge_types=tuple(predicates[number] for number in types),
        edge_type=edge_type,
        source=source,
        target=target,
        edge_properties=edge_properties,
        metadata=metadata,
    )


def _compacted(count: int, *columns: Ints) -> tuple[Ints, list[Ints]]:
    """The numbers below `count` that the columns use, and the columns as positions among those."""
    used = np.zeros(count, np.bool_)
    for column in columns:
        used[column] = True
    positions = np.cumsum(used, dtype=np.int32) - np.int32(1)
    return as_ints(np.flatnonzero(used)), [positions[column] for column in columns]


def _labels(ids: Ids, instances: Ints, classes: Ints) -> tuple[tuple[tuple[str, ...], ...], Ints]:
    """The distinct label sets, and each node's."""
    is_iri = np.array([space == IRI for space in ids.spaces], np.bool_)[ids.space[classes]]
    pairs = sorted_set(instances[is_iri].astype(np.int64) << 32 | classes[is_iri])
    typed, counts = np.unique(pairs >> 32, return_counts=True)
    # A node's sorted classes, seen as one string of bytes, can be grouped like any string.
    buffers = [None, pa.py_buffer(offsets_of(counts) * 4), pa.py_buffer(pairs.astype(np.int32))]
    class_sets = pa.Array.from_buffers(pa.large_binary(), len(typed), buffers).dictionary_encode()

    found = [(datatype,) if (datatype := datatype_of(space)) is not None else () for space in ids.spaces]
    candidates: list[tuple[str, ...]] = [*found]
    for packed in class_sets.dictionary.to_pylist():
        candidates.append(tuple(sorted(ids.values.take(np.frombuffer(packed, np.int32)).to_pylist())))
    numbers = {labels: number for number, labels in enumerate(candidates)}
    chosen = ids.space.copy()
    chosen[typed] = class_sets.indices.to_numpy() + len(found)
    used, (node_label_set,) = _compacted(len(candidates), as_ints([numbers[labels] for labels in candidates])[chosen])
    return tuple(candidates[number] for number in used), node_label_set


def _graph_property(terms: Ids, graphs: Ints) -> dict[str, Property]:
    edges = np.flatnonzero(graphs != _NO_GRAPH)
    if not len(edges):
        return {}
    used, (positions,) = _compacted(len(terms.space), graphs[edges])
    names = terms.take(used)
    blank = names.space == names.spaces.index(BLANK)
    texts = pc.if_else(blank, pc.binary_replace_slice(names.values, 0, 0, "_:"), names.values)
    return {GRAPH_KEY: Property.of([("string", edges, texts.take(positions))])}
