"""The one pattern type that Cypher and SPARQL lower to. It holds numbers only; names are for explanations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..base.arrays import Ints, Longs
from ..base.bitset import Bitset

Semantics = Literal["exact", "dual", "simulation"]
Operator = Literal["=", "<>", "<", "<=", ">", ">="]


class Edge(NamedTuple):
    """A pattern edge between two variables, which may be the same one.

    Edges with the same `scope` never bind the same relationship, as in one Cypher MATCH; None lifts that rule.
    With `hops`, a scoped edge matches once for each trail of that length, and an unscoped edge once for each pair of
    end points, as a SPARQL path does. An unscoped edge's least length is 0 or 1. Zero hops join any node to itself.
    """

    source: int
    target: int
    types: tuple[int, ...] | None  # None for any type
    directed: bool = True  # an undirected edge matches a self-loop once
    hops: tuple[int, int | None] | None = None  # least and most
    scope: int | None = None
    allowed: Bitset | None = None  # the only edge numbers that it may bind
    inverse_types: tuple[int, ...] = ()  # also matches these from target to source, as in SPARQL's `p|^q`


class Pairs(NamedTuple):
    """A pattern edge that matches once for each listed pair of nodes. A pair's position is its edge number."""

    source: int
    target: int
    sources: Ints
    targets: Ints


class Comparison(NamedTuple):
    """A condition between two variables: on the nodes themselves, or on keys.

    `keys` gets the nodes left at each variable after simulation, and gives a key for each. Keys compare as the
    values do. A negative key stands for null and satisfies no comparison.
    """

    left: int
    operator: Operator
    right: int
    keys: Callable[[Ints, Ints], tuple[Longs, Longs]] | None = None


class Pattern(NamedTuple):
    """Variables, numbered from 0, and what joins them. It need not be connected.

    Simulation looks at `candidates` and `edges` alone; `comparisons` and `absent` take a search.
    """

    names: tuple[str, ...]
    candidates: tuple[Bitset, ...]  # for each variable, the nodes that meet its own conditions
    edges: tuple[Edge | Pairs, ...] = ()
    comparisons: tuple[Comparison, ...] = ()
    absent: tuple[Edge, ...] = ()  # edges, without hops or scope, that must not exist between their variables


class Trails(NamedTuple):
    """Row `i` binds `edges[offsets[i]:offsets[i + 1]]`, in order from the pattern edge's source to its target."""

    offsets: Longs
    edges: Ints


@dataclass(frozen=True, slots=True)
class Rows:
    """A batch of matches, cut down to the variables and pattern edges that were asked for."""

    count: int
    nodes: Mapping[int, Ints]  # by variable
    edges: Mapping[int, Ints]  # by position in `Pattern.edges`, for those without hops
    trails: Mapping[int, Trails]  # the same, for those with hops
    weights: Longs | None  # how many matches each row stands for; None where each stands for one
