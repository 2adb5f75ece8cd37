"""RDF terms as a store holds them, and the look-up from a term to its node."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....grammar_engine.base.array_cache import IN_MEMORY, ArrayCache
from ....grammar_engine.base.arrays import AnyInts, Ints, Longs, as_ints
from ....grammar_engine.base.buffers import offsets_in, strings_of, take
from ....grammar_engine.base.context import running_query
from ....grammar_engine.base.jit import inlined, kernel, long
from ....grammar_engine.graph.compressed import CompressedGraph
from ....grammar_engine.graph.plain import Ids
from ....loaders.rdf import model

XSD, RDF, IRI, BLANK, STRING = model.XSD, model.RDF, model.IRI, model.BLANK, model.PLAIN

_TERMS_BETWEEN_CHECKS = 1 << 17
_Bytes = NDArray[np.uint8]
_Texts = tuple[Longs, _Bytes, Ints]  # offsets, UTF-8 bytes and spaces


class Term(NamedTuple):
    """`space` is `iri`, `blank`, `@` and a language tag, or `^^` and a datatype IRI."""

    text: str
    space: str


TYPE = Term(model.RDF_TYPE, IRI)


class _Tag(str):
    """A language tag's space in lower case, which remembers how it was written."""

    written: str


def folded(space: str) -> str:
    """A space as it is compared: language tags are equal whatever their case."""
    if not space.startswith("@") or isinstance(space, _Tag):
        return space
    tag = _Tag(space.lower())
    tag.written = space
    return tag


def as_written(space: str) -> str:
    """The inverse of `folded`."""
    return space.written if isinstance(space, _Tag) else space


def graph_name(stored: str) -> Term:
    """The term for a value of the edge property `graph`."""
    return Term(stored[2:], BLANK) if stored.startswith("_:") else Term(stored, IRI)


def from_rdflib(term: Any) -> Term:
    """An rdflib IRI, blank node or literal as a term. Raises TypeError for anything else."""
    from rdflib import BNode, Literal, URIRef

    if isinstance(term, Literal):
        typed = f"^^{term.datatype}" if term.datatype else STRING
        return Term(str(term), f"@{term.language}" if term.language else typed)
    if isinstance(term, URIRef | BNode):
        return Term(str(term), IRI if isinstance(term, URIRef) else BLANK)
    raise TypeError(f"{term!r} is not an RDF term")


def ids_of(terms: Sequence[Term]) -> Ids:
    """Terms in bulk."""
    spaces: dict[str, int] = {}
    places = as_ints([spaces.setdefault(as_written(term.space), len(spaces)) for term in terms])
    return Ids(strings_of([term.text for term in terms]), tuple(spaces), places)


def rows_of(ids: Ids, rows: AnyInts) -> Ids:
    """Some distinct, ascending rows. Where those are all, nothing is copied."""
    return ids if len(rows) == len(ids.space) else Ids(take(ids.values, rows), ids.spaces, ids.space.take(rows))


def term_index(graph: CompressedGraph) -> "TermIndex":
    """The one index of a graph's terms. It lives as long as the graph does."""
    index = _INDEXES.get(graph)
    if index is None:
        index = _INDEXES.setdefault(graph, TermIndex(graph.ids, graph.cache))
    return index


class TermIndex:
    """Terms by node, and nodes by term through a hash table that is built on first use."""

    def __init__(self, ids: Ids, cache: ArrayCache = IN_MEMORY) -> None:
        self.ids, self._cache = ids, cache
        self._space_numbers = {folded(space): number for number, space in enumerate(ids.spaces)}

    def node_of(self, term: Term) -> int:
        """The node that is `term`, or -1."""
        space = self._space_numbers.get(folded(term.space))
        if space is None:
            return -1
        text = np.frombuffer(term.text.encode(errors="surrogatepass"), np.uint8)
        return _find(self._table, *self._texts, text, space)

    def nodes_of(self, terms: Sequence[Term]) -> Ints:
        """The node of each term, or -1."""
        return self.find(ids_of(terms))

    def find(self, terms: Ids) -> Ints:
        """`nodes_of`, for terms in bulk."""
        spaces = as_ints([self._space_numbers.get(folded(space), -1) for space in terms.spaces])[terms.space]
        nodes = np.full(len(spaces), -1, np.int32)
        if spaces.max(initial=-1) >= 0:
            self._probe(self._table, _texts_of(terms.values, spaces), nodes, False)
        return nodes

    @cached_property
    def _texts(self) -> _Texts:
        return _texts_of(self.ids.values, as_ints(self.ids.space))

    @cached_property
    def _table(self) -> Ints:
        return as_ints(self._cache.arrays("term hashes 1", lambda: {"table": self._filled()})["table"])

    def _filled(self) -> Ints:
        count = len(self.ids.space)
        table = np.full(1 << (count + count // 2).bit_length(), -1, np.int32)
        self._probe(table, self._texts, np.empty(count, np.int32), True)
        return table

    def _probe(self, table: Ints, sought: _Texts, nodes: Ints, insert: bool) -> None:
        for start in range(0, len(nodes), _TERMS_BETWEEN_CHECKS):
            running_query().check()
            _probe(table, self._texts, sought, nodes[: start + _TERMS_BETWEEN_CHECKS], start, insert)


_INDEXES: "WeakKeyDictionary[CompressedGraph, TermIndex]" = WeakKeyDictionary()


def _texts_of(values: pa.Array, spaces: Ints) -> _Texts:
    starts, letters = offsets_in(values), np.frombuffer(values.buffers()[2] or b"", np.uint8)
    starts.flags.writeable = letters.flags.writeable = False  # one array type, so one compilation
    return starts, letters, spaces


@kernel
def _probe(table: Ints, known: _Texts, sought: _Texts, nodes: Ints, start: int, insert: bool) -> None:
    """Find the sought terms from `start` on in an open hash table of nodes. With `insert`, add term `i` as node `i`."""
    offsets, letters, spaces = known
    starts, text, sought_spaces = sought
    for i in range(start, len(nodes)):
        slot = _slot(table, offsets, letters, spaces, text, starts[i], starts[i + 1], sought_spaces[i])
        if insert:
            table[slot] = i
        nodes[i] = table[slot]


@kernel
def _find(table: Ints, offsets: Longs, letters: _Bytes, spaces: Ints, text: _Bytes, space: int) -> int:
    """`_probe` for one term, whose few arguments make the call itself cheap."""
    return table[_slot(table, offsets, letters, spaces, text, 0, len(text), space)]  # type: ignore[no-any-return]


@inlined
def _slot(
    table: Ints, offsets: Longs, letters: _Bytes, spaces: Ints, text: _Bytes, start: int, end: int, space: int
) -> int:
    """The slot that holds the term `text[start:end]`, or else the free one where it belongs."""
    hashed, length = np.uint64(space + 2), end - start
    for place in range(start, end):
        hashed = (hashed ^ np.uint64(text[place])) * np.uint64(0x100000001B3)
    slot = long(hashed * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & (len(table) - 1)
    while table[slot] >= 0:
        node = table[slot]
        if spaces[node] == space and offsets[node + 1] - offsets[node] == length:
            same = 0
            while same < length and letters[offsets[node] + same] == text[start + same]:
                same += 1
            if same == length:
                break
        slot = (slot + 1) & (len(table) - 1)
    return slot
