"""Conditions that are pushed into a pattern: on one variable as a bitset, and between two as keys."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ....grammar_engine.base.arrays import Ints, Longs, as_ints, sorted_set
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.errors import QueryError, QueryTimeoutError
from ....grammar_engine.graph.properties import Part, Property
from ....grammar_engine.values.pool import RANKED_KINDS, dense_ranks
from ..functions.access import property_column
from ..functions.predicates import PREDICATES, are_comparable, rank_ranges, truth
from ..functions.rules import apply
from ..syntax import tree as syntax
from ..values.assemble import concat, whole_pool
from ..values.columns import Constant, Entities, Nodes, Relationships
from ..values.compare import MIRRORED, as_list
from ..values.frame import UNIT, Execution, Frame
from ..values.identity import id_parts, ids
from ..values.keys import group, sort_key
from ..values.scalars import type_of
from .compile import Compiler

Condition = Callable[[Bitset, Execution], Bitset]
Keys = Callable[[Ints, Ints], tuple[Longs, Longs]]

_VOLATILE = ("rand", "randomuuid")
_FEW_ITEMS = 16
# Looking one item of an IN list up costs about as much as testing this many candidates.
_ROWS_PER_LOOKUP = 64


def compile_condition(compiler: Compiler, node: syntax.Expression, variable: str, kind: str) -> Condition:
    """A closure that keeps those candidates for which an expression on one node or relationship variable is true."""
    general = compiler.predicate(node, {variable: kind})
    entities = Nodes if kind == "node" else Relationships

    def row_by_row(candidates: Bitset, run: Execution) -> Bitset:
        numbers = candidates.indices()
        holds = general(Frame({variable: entities(compiler.catalog, numbers)}, len(numbers)), run)
        return Bitset.listed(numbers[holds], candidates.size)

    node = _without_negation(node)
    if isinstance(node, syntax.Logical) and node.operator != "XOR":
        operands = [compile_condition(compiler, operand, variable, kind) for operand in node.operands]
        return _junction(operands, node.operator == "AND", row_by_row)
    if isinstance(node, syntax.HasLabels) and kind == "node" and node.subject == syntax.Variable(variable):
        labelled = compiler.catalog.nodes_with(node.labels)
        return lambda candidates, run: candidates & labelled
    find = compiler.catalog.node_property if kind == "node" else compiler.catalog.edge_property

    def property_under(operand: syntax.Expression) -> Property | None:
        for function in ("id", "elementid") if kind == "node" else ():
            if operand == syntax.Call(function, (syntax.Variable(variable),)):
                return Property(id_parts(compiler.catalog, function))
        if not (isinstance(operand, syntax.Lookup) and operand.subject == syntax.Variable(variable)):
            return None
        found = find(operand.key)
        return Property(()) if found is None else found

    if (
        isinstance(node, syntax.Unary)
        and "NULL" in node.operator
        and (found := property_under(node.operand)) is not None
    ):
        return _presence(found, node.operator == "IS NOT NULL")
    if (found := property_under(node)) is not None and {part.kind for part in found.parts} == {"boolean"}:
        node = syntax.Binary("=", node, syntax.Literal(True))
    if isinstance(node, syntax.Binary) and node.operator in PREDICATES:
        if node.operator == "IN" and node.left == syntax.Variable(variable) and _is_fixed(node.right):
            return _listed(compiler, node.right, entities)
        sides = [(node.operator, node.left, node.right), (MIRRORED.get(node.operator), node.right, node.left)]
        for symbol, subject, other in sides:
            if symbol and (found := property_under(subject)) is not None and _is_fixed(other):
                return _indexed(compiler, found, symbol, other, row_by_row)
    return row_by_row


def compile_comparison_keys(
    compiler: Compiler, node: syntax.Binary, left_variable: str, right_variable: str
) -> Callable[[Execution], Keys] | None:
    """Keys for a comparison of two nodes' ids, or of properties whose values all compare with one another."""
    sides = (node.left, left_variable), (node.right, right_variable)
    catalog, ordered = compiler.catalog, node.operator not in ("=", "<>")
    if all(side in (syntax.Variable(name), syntax.Call("id", (syntax.Variable(name),))) for side, name in sides):
        if type(node.left) is not type(node.right):
            return None
        return lambda run: lambda left, right: (ids(Nodes(catalog, left)).values, ids(Nodes(catalog, right)).values)
    names = [
        side.key for side, name in sides if isinstance(side, syntax.Lookup) and side.subject == syntax.Variable(name)
    ]
    parts = [part for name in names if (found := catalog.node_property(name)) is not None for part in found.parts]
    if len(names) < 2 or not all(part.kind in RANKED_KINDS for part in parts):
        return None
    if ordered and not all(are_comparable(part.kind, parts[0].kind) for part in parts):
        return None
    if node.operator != "=" and any(part.kind == "float" and np.isnan(part.pool.numbers).any() for part in parts):
        return None  # NaN has no place in an order, and differs from itself

    def keys(left: Ints, right: Ints) -> tuple[Longs, Longs]:
        values = concat(
            [property_column(Nodes(catalog, left), names[0]), property_column(Nodes(catalog, right), names[1])]
        )
        codes = (dense_ranks([sort_key(values)])[0] if ordered else group([values])[0]).astype(np.int64)
        if (nulls := values.nulls()) is not None:
            codes[nulls] = -1
        return codes[: len(left)], codes[len(left) :]

    return lambda run: keys


def _is_fixed(node: syntax.Expression) -> bool:
    """Whether an expression has one value throughout a call."""
    return not syntax.variables_in(node) and not any(
        isinstance(part, syntax.Subquery) or (isinstance(part, syntax.Call) and part.name in _VOLATILE)
        for part in syntax.walk(node)
    )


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


def _junction(operands: list[Condition], is_and: bool, row_by_row: Condition) -> Condition:
    def evaluate(candidates: Bitset, run: Execution) -> Bitset:
        try:
            if not is_and:
                return reduce(Bitset.__or__, [operand(candidates, run) for operand in operands])
            kept = candidates
            for operand in operands:
                kept = operand(kept, run)
            return kept
        except QueryTimeoutError:
            raise
        except QueryError:  # another operand may settle the rows that fail
            return row_by_row(candidates, run)

    return evaluate


def _presence(found: Property, wanted: bool) -> Condition:
    def evaluate(candidates: Bitset, run: Execution) -> Bitset:
        lacking = reduce(
            Bitset.__sub__, [part.owner_set(candidates.size) for part in found.parts_among(candidates)], candidates
        )
        return candidates - lacking if wanted else lacking

    return evaluate


def _indexed(
    compiler: Compiler, indexed: Property, symbol: str, other: syntax.Expression, row_by_row: Condition
) -> Condition:
    """`variable.key symbol other`, from each part's index."""
    operand = compiler.compile(other, {}).evaluate

    def evaluate(candidates: Bitset, run: Execution) -> Bitset:
        value, kept = operand(UNIT, run).to_python()[0], None
        for part in indexed.parts_among(candidates) if value is not None else ():
            try:
                found = _select(part, symbol, value, candidates, run)
            except ValueError:  # it is an error only if a candidate has such a value
                found = None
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
        if type(value) is list and (members := _members(part, value, candidates)) is not None:
            return members
    elif part.kind != "string":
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
