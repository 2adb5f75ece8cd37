"""A grammar and sets of its nodes in the paper's notation, such as `N2/1:N1/2:d`."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Longs, offsets_of
from ..base.bitset import Bitset
from ..base.errors import DamagedStoreError
from .compressed import CompressedGraph

_EDGES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class RuleSummary:
    """A rule with all the rules in it inlined. Edges are (source place, type, target place)."""

    name: str
    instances: int
    labels: tuple[tuple[str, ...], ...]
    edges: tuple[tuple[int, str, int], ...]


def grammar_text(graph: CompressedGraph) -> Iterator[str]:
    """The lines of the whole grammar: its rules, the start rule, and EDGES as pairs of suffixes with their types."""
    grammar, names = graph.grammar, _Names(graph)
    for rule, (left, right) in enumerate(grammar.children.tolist(), grammar.terminal_count):
        yield f"{names.symbols[rule]} => 1:{names.symbols[left]} 2:{names.symbols[right]}"
    starts = np.arange(len(grammar.start_counts)).repeat(grammar.start_counts).tolist()
    yield "S => " + " ".join(f"{position}:{names.symbols[symbol]}" for position, symbol in enumerate(starts, 1))
    yield "EDGES"
    for rule, source, edge_type, target in grammar.rule_edges.tolist():
        symbol = grammar.terminal_count + rule
        yield f"({names.down(symbol, source)}, {names.down(symbol, target)}) {_quoted(graph.edge_types[edge_type])}"
    for edge_type, name in enumerate(graph.edge_types):
        for source, target in _start_edges(graph, edge_type):
            yield f"({names.path(source)}, {names.path(target)}) {_quoted(name)}"


def suffixes_of(graph: CompressedGraph, nodes: Bitset) -> list[str]:
    """The fewest grammar path suffixes that represent exactly `nodes`, each as short as it can be."""
    grammar, names, members = graph.grammar, _Names(graph), nodes.indices()
    found = []
    waiting = [(symbol, int(start), names.symbols[symbol]) for symbol, start in enumerate(grammar.label_offsets[:-1])]
    waiting.reverse()
    while waiting:
        symbol, start, suffix = waiting.pop()
        bounds = start + np.array([0, grammar.start_counts[symbol], grammar.instances[symbol]])
        low, middle, high = np.searchsorted(members, bounds.astype(np.int32))
        if high - low == grammar.instances[symbol]:
            found.append(suffix)
        elif high > low:
            positions = members[low:middle] - start + names.start_offsets[symbol] + 1
            found += [f"S/{position}:{suffix}" for position in positions.tolist()]
            for offset, parent, side in reversed(names.calls[symbol]):
                waiting.append((parent, start + offset, f"{names.symbols[parent]}/{side + 1}:{suffix}"))
    return found


def most_used_rules(graph: CompressedGraph, count: int) -> list[RuleSummary]:
    """The rules with the most instances."""
    grammar, names = graph.grammar, _Names(graph)

    def inline(symbol: int, first: int) -> tuple[list[tuple[str, ...]], list[tuple[int, str, int]]]:
        if symbol < grammar.terminal_count:
            return [graph.label_sets[symbol]], []
        rule = symbol - grammar.terminal_count
        left, right = grammar.children[rule].tolist()
        (labels, edges), (more_labels, more_edges) = (
            inline(left, first),
            inline(right, first + int(grammar.sizes[left])),
        )
        own = grammar.rule_edges[grammar.rule_edges[:, 0] == rule].tolist()
        edges += more_edges + [(first + one, graph.edge_types[kind], first + other) for _, one, kind, other in own]
        return labels + more_labels, edges

    summaries = []
    for rule in np.argsort(-grammar.instances[grammar.terminal_count :], kind="stable")[:count].tolist():
        symbol = grammar.terminal_count + rule
        labels, edges = inline(symbol, 0)
        summaries.append(
            RuleSummary(names.symbols[symbol], int(grammar.instances[symbol]), tuple(labels), tuple(edges))
        )
    return summaries


def _start_edges(graph: CompressedGraph, edge_type: int) -> Iterator[tuple[int, int]]:
    try:
        keys = graph.start_edges(edge_type)
    except ValueError as error:
        raise DamagedStoreError(f"the store's grammar is damaged: {error}; build it again") from error
    for start in range(0, len(keys), _EDGES_AT_ONCE):
        yield from (divmod(key, 1 << 32) for key in keys[start : start + _EDGES_AT_ONCE].tolist())


def _quoted(name: str) -> str:
    """A name that cannot be taken for a rule or for the notation's punctuation."""
    is_rule_name = name == "S" or (name[:1] == "N" and name[1:].isdigit())
    return name if name.isidentifier() and name != "_" and not is_rule_name else "`" + name.replace("`", "``") + "`"


class _Names:
    """Spells symbols and paths. A terminal is its labels joined by `&`, or `_` if it has none."""

    def __init__(self, graph: CompressedGraph) -> None:
        self.grammar = graph.grammar
        self.symbols = ["&".join(map(_quoted, labels)) or "_" for labels in graph.label_sets]
        self.symbols += [f"N{rule + 1}" for rule in range(self.grammar.rule_count)]
        self.start_offsets: Longs = offsets_of(self.grammar.start_counts)
        self._label_offsets = self.grammar.label_offsets.tolist()

    @cached_property
    def calls(self) -> list[list[tuple[int, int, int]]]:
        """For each symbol, the (first instance, parent, side) of each place where a rule holds it."""
        calls: list[list[tuple[int, int, int]]] = [[] for _ in self.symbols]
        pairs = zip(self.grammar.children.ravel().tolist(), self.grammar.child_offsets.ravel().tolist(), strict=True)
        for position, (child, offset) in enumerate(pairs):
            calls[child].append((offset, self.grammar.terminal_count + position // 2, position % 2))
        return calls

    def down(self, symbol: int, place: int) -> str:
        """The suffix that leads from a symbol to the node at one of its places."""
        steps = []
        while symbol >= self.grammar.terminal_count:
            left, right = self.grammar.children[symbol - self.grammar.terminal_count].tolist()
            size = int(self.grammar.sizes[left])
            steps.append(f"{self.symbols[symbol]}/{1 if place < size else 2}:")
            symbol, place = (left, place) if place < size else (right, place - size)
        return "".join(steps) + self.symbols[symbol]

    def path(self, node: int) -> str:
        """A node's whole grammar path."""
        symbol = bisect_right(self._label_offsets, node) - 1
        instance, path = node - self._label_offsets[symbol], self.symbols[symbol]
        while instance >= self.grammar.start_counts[symbol]:
            calls = self.calls[symbol]
            offset, symbol, side = calls[bisect_right(calls, instance, key=lambda call: call[0]) - 1]
            instance, path = instance - offset, f"{self.symbols[symbol]}/{side + 1}:{path}"
        return f"S/{self.start_offsets[symbol] + instance + 1}:{path}"
