"""Conditions that are pushed into a pattern: on one variable as a bitset, and between two as keys."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ....grammar_engine.base.arrays import Ints, Longs, as_ints, sorted_set
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.errors import QueryError, QueryTimeoutError
from ....grammar_engine.graph.properties import Part, Property
from ....grammar_engine.values.pool import RANKED_KINDS
from ..binder.logical import needs_rows
from ..binder.scope import Names
from ..binder.simplify import has_subquery
from ..catalog import Catalog
from ..functions.access import property_column
from ..functions.predicates import PREDICATES, are_comparable, rank_ranges, truth
from ..functions.rules import apply
from ..syntax import tree as syntax
from ..values.assemble import concat, whole_pool
from ..values.columns import Constant, Entities, Nodes, Relationships
from ..values.compare import MIRRORED, as_list
from ..values.frame import UNIT, Execution, Frame
from ..values.identity import id_property, ids
from ..values.keys import comparison_keys
from ..values.scalars import type_of
from .compile import Compiler

T = TypeVar("T")
Step = TypeVar("Step")
Condition = Callable[[Bitset, Execution], Bitset]
Keys = Callable[[Catalog, Ints, Ints], tuple[Longs, Longs]]
Finder = Callable[[Catalog], Property | None]

_HAS_NAN = WeakKeyDictionary[Part, bool]()
_FEW_ITEMS = 16
# Looking one item of an IN list up costs about as much as testing this many candidates.
_ROWS_PER_LOOKUP = 64


def in_turn(
    subject: T, steps: Iterable[Step], take: Callable[[T, Step], T], narrow: Callable[[T], T] | None = None
) -> T:
    """`subject` after each of some steps, whose order Cypher leaves open.

    One condition may guard another, wherever it stands. So a step that fails waits until the others have been taken,
    and `narrow` has removed what they rule out. It is an error only if it fails then too.
    """
    waiting = []
    for step in steps:
        try:
            subject = take(subject, step)
        except QueryTimeoutError:
            raise
        except QueryError:
            waiting.append(step)
    for step in waiting:
        subject = take(subject if narrow is None else narrow(subject), step)
    return subject


def compile_condition(compiler: Compiler, node: syntax.Expression, variable: str, kind: str) -> Condition:
    """A closure that keeps those candidates for which an expression on one node or relationship variable is true."""
    general = compiler.predicate(node, {variable: kind})
    entities = Nodes if kind == "node" else Relationships

    def row_by_row(candidates: Bitset, run: Execution) -> Bitset:
        numbers = candidates.indices()
        holds = general(Frame({variable: entities(run.catalog, numbers)}, len(numbers)), run)
        return Bitset.listed(numbers[holds], candidates.size)

    def finder(operand: syntax.Expression) -> Finder | None:
        match operand:
            case syntax.Call("id" | "elementid" as name, (syntax.Variable(own),)) if own == variable and kind == "node":
                return lambda catalog: id_property(catalog, name)
            case syntax.Lookup(syntax.Variable(own), key) if own == variable and kind == "node":
                return lambda catalog: catalog.node_property(key)
            case syntax.Lookup(syntax.Variable(own), key) if own == variable:
                return lambda catalog: catalog.edge_property(key)
        return None

    match node := _without_negation(node):
        case syntax.Logical("AND" | "OR" as operator, operands):
            conditions = [compile_condition(compiler, operand, variable, kind) for operand in operands]
            return _every(conditions) if operator == "AND" else _some(conditions)
        case syntax.HasLabels(syntax.Variable(own), labels) if own == variable and kind == "node":
            return lambda candidates, run: candidates & run.catalog.nodes_with(labels)
        case syntax.Unary("IS NULL" | "IS NOT NULL" as operator, operand) if find := finder(operand):
            return _presence(find, operator == "IS NOT NULL")
        case syntax.Lookup() if find := finder(node):
            return _flagged(find, _indexed(compiler, find, "=", syntax.Literal(True), node.at, row_by_row), row_by_row)
        case syntax.Binary("IN", syntax.Variable(own), items) if own == variable and _is_fixed(items):
            return _listed(compiler, items, entities)
        case syntax.Binary(operator, left, right) if operator in PREDICATES:
            for symbol, subject, other in (operator, left, right), (MIRRORED.get(operator), right, left):
                if symbol and (find := finder(subject)) and _is_fixed(other):
                    return _indexed(compiler, find, symbol, other, node.at, row_by_row)
    return row_by_row


def compile_comparison_keys(names: Names, node: syntax.Binary, left_variable: str, right_variable: str) -> Keys | None:
    """Keys for a comparison of two nodes' ids, or of properties whose values all compare with one another."""
    sides = (node.left, left_variable), (node.right, right_variable)
    if all(side in (syntax.Variable(name), syntax.Call("id", (syntax.Variable(name),))) for side, name in sides):
        if type(node.left) is not type(node.right):
            return None
        return lambda catalog, left, right: (ids(Nodes(catalog, left)).values, ids(Nodes(catalog, right)).values)
    read = tuple(
        side.key for side, name in sides if isinstance(side, syntax.Lookup) and side.subject == syntax.Variable(name)
    )
    if len(read) < 2 or not names.assume(_have_keys, read, node.operator):
        return None

    def keys(catalog: Catalog, left: Ints, right: Ints) -> tuple[Longs, Longs]:
        values = concat(
            [property_column(Nodes(catalog, left), read[0]), property_column(Nodes(catalog, right), read[1])]
        )
        codes = comparison_keys(values, node.operator not in ("=", "<>"))
        return codes[: len(left)], codes[len(left) :]

    return keys


def _have_keys(catalog: Catalog, read: tuple[str, ...], operator: str) -> bool:
    properties = [found for key in read if (found := catalog.node_property(key)) is not None]
    kinds = [kind for found in properties for kind in found.kinds]
    if not all(kind in RANKED_KINDS and (operator in ("=", "<>") or are_comparable(kind, kinds[0])) for kind in kinds):
        return False
    # NaN has no place in an order, and differs from itself.
    return (
        operator == "="
        or "float" not in kinds
        or not any(_has_nan(part) for found in properties for part in found.parts)
    )


def _has_nan(part: Part) -> bool:
    """Versions share their large parts, so each is scanned once."""
    if part not in _HAS_NAN:
        _HAS_NAN[part] = part.kind == "float" and bool(np.isnan(part.pool.numbers).any())
    return _HAS_NAN[part]


def _is_fixed(node: syntax.Expression) -> bool:
    """Whether an expression has one value throughout a call."""
    return not (syntax.variables_in(node) or has_subquery(node) or needs_rows(node))


def _without_negation(node: syntax.Expression) -> syntax.Expression:
    """The same condition, with a NOT before `=` or a label test moved inside."""
    inner = node.operand if isinstance(node, syntax.Unary) and node.operator == "NOT" else None
    if isinstance(inner, syntax.HasLabels):
        return replace(inner, labels=syntax.Labels("!", (inner.labels,)))
    return replace(inner, operator="<>") if isinstance(inner, syntax.Binary) and inner.operator == "=" else node


def _listed(compiler: Compiler, items: syntax.Expression, entities: type[Entities]) -> Condition:
    """`variable IN items`"""
    operand = compiler.compile(items, {}).evaluate

    def evaluate(candidates: Bitset, run: Execution) -> Bitset:
        listed = as_list(operand(UNIT, run).to_python()[0])
        found = [item.number for item in listed if type(item) is entities.scalar and not item.catalog.is_virtual]
        return candidates.among(as_ints(found))

    return evaluate


def _every(operands: list[Condition]) -> Condition:
    return lambda candidates, run: in_turn(candidates, operands, lambda kept, operand: operand(kept, run))


def _some(operands: list[Condition]) -> Condition:
    def evaluate(candidates: Bitset, run: Execution) -> Bitset:
        """Each step has the candidates to test, and those that have passed."""
        return in_turn(
            (candidates, Bitset.empty(candidates.size)),
            operands,
            lambda sets, operand: (sets[0], sets[1] | operand(sets[0], run)),
            lambda sets: (sets[0] - sets[1], sets[1]),
        )[1]

    return evaluate


def _presence(find: Finder, wanted: bool) -> Condition:
    def evaluate(candidates: Bitset, run: Execution) -> Bitset:
        parts = () if (found := find(run.catalog)) is None else found.parts_among(candidates)
        lacking = reduce(Bitset.__sub__, [part.owner_set(candidates.size) for part in parts], candidates)
        return candidates - lacking if wanted else lacking

    return evaluate


def _flagged(find: Finder, is_true: Condition, row_by_row: Condition) -> Condition:
    """A property as a condition of its own. A value that is no boolean may be an error."""

    def evaluate(candidates: Bitset, run: Execution) -> Bitset:
        found = find(run.catalog)
        return (is_true if found is None or found.kinds == {"boolean"} else row_by_row)(candidates, run)

    return evaluate


def _indexed(
    compiler: Compiler, find: Finder, symbol: str, other: syntax.Expression, at: int, row_by_row: Condition
) -> Condition:
    """`variable.key symbol other`, from each part's index."""
    operand = compiler.compile(other, {}).evaluate

    def evaluate(candidates: Bitset, run: Execution) -> Bitset:
        value, indexed, kept = operand(UNIT, run).to_python()[0], find(run.catalog), None
        wanted = [value] if symbol == "=" else value if symbol == "IN" and type(value) is list else None
        for part in () if value is None or indexed is None else indexed.parts_among(candidates, wanted):
            try:
                found = _select(part, symbol, value, candidates, run)
            except ValueError as error:
                raise compiler.placed(error, at) from None
            if found is None:
                found = row_by_row(candidates & part.owner_set(candidates.size), run)
            kept = found if kept is None else kept | found
        return Bitset.empty(candidates.size) if kept is None else kept

    return evaluate


def _select(part: Part, symbol: str, value: Any, candidates: Bitset, run: Execution) -> Bitset | None:
    """The candidates whose value in `part` satisfies `symbol value`; None where the index does not help."""
    if part.kind not in RANKED_KINDS:
        return None
    if symbol in MIRRORED:
        comparable, asked = are_comparable(part.kind, type_of(value)), "=" if symbol == "<>" else symbol
        found = part.index.within(rank_ranges(part.pool.ranking, asked, value) if comparable else [], candidates)
        return (candidates & part.owner_set(candidates.size)) - found if symbol == "<>" else found
    if symbol == "IN":
        if type(value) is not list:
            return None
        if (members := _members(part, value, candidates)) is not None:
            return members
    elif part.kind != "string" or (symbol == "=~" and not candidates.meets(part.owner_set(candidates.size))):
        return Bitset.empty(candidates.size)
    elif symbol == "STARTS WITH" and type(value) is str:
        return part.index.within([part.pool.ranking.starting_with(value)], candidates)
    if not part.pool.is_worth_ranking(len(candidates)) or len(part.pool.ranking.distinct) > 2 * len(candidates):
        return None
    distinct = whole_pool(part.pool.ranking.distinct)
    flags, _ = truth(apply(PREDICATES[symbol], [distinct, Constant(value, len(distinct))], run), run)
    return part.index.having(flags.nonzero()[0], candidates)


def _members(part: Part, items: list[Any], candidates: Bitset) -> Bitset | None:
    """The candidates whose value is one of `items`; None where a join with the whole list would be faster."""
    ranking = part.pool.ranking
    if len(items) > _FEW_ITEMS and part.kind == "integer" and float not in set(map(type, items)):
        wanted, known = np.array([item for item in items if type(item) is int], np.int64), ranking.distinct.numbers
        places = known.searchsorted(wanted)
        return part.index.having(sorted_set(places[known.take(places, mode="clip") == wanted]), candidates)
    if len(items) > _FEW_ITEMS and len(items) * _ROWS_PER_LOOKUP > len(candidates):
        return None
    comparable = [item for item in items if are_comparable(part.kind, type_of(item))]
    return part.index.within([*{span for item in comparable for span in rank_ranges(ranking, "=", item)}], candidates)
