"""Whatever form columns have, each operation gives what its scalar rule or a naive loop gives."""

import functools
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.adapters.cypher.catalog import Catalog
from gramsim.adapters.cypher.expressions import aggregate
from gramsim.adapters.cypher.expressions.compile import Compiler
from gramsim.adapters.cypher.expressions.results import to_arrow
from gramsim.adapters.cypher.functions import access
from gramsim.adapters.cypher.functions.arithmetic import ARITHMETIC
from gramsim.adapters.cypher.functions.predicates import PREDICATES
from gramsim.adapters.cypher.functions.registry import FUNCTIONS
from gramsim.adapters.cypher.functions.rules import apply
from gramsim.adapters.cypher.syntax import tree as syntax
from gramsim.adapters.cypher.values.assemble import column_of, concat
from gramsim.adapters.cypher.values.columns import Constant, Nodes
from gramsim.adapters.cypher.values.compare import equals, order_key
from gramsim.adapters.cypher.values.frame import Execution, Frame
from gramsim.adapters.cypher.values.keys import group, order_rows
from gramsim.adapters.cypher.values.scalars import type_of
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.values.kinds import kind_of
from tests.adapters.cypher.expressions.evaluation import listed_values, same
from tests.support.graphs import make_graph

RUN = Execution({}, QueryContext())
RANDOM = st.randoms(use_true_random=True)
FIELDS = ["k", "year", "quarter", "month", "day", "dayOfWeek", "hour", "microsecond", "epochMillis", "epochSeconds"]
OPERATORS = {**ARITHMETIC, **PREDICATES, "[]": access.INDEX}
NAMED = {
    name: function
    for name, function in FUNCTIONS.items()
    if function.parameters and name not in ("range", "is typed") and "apoc" not in name
}


@functools.cache
def stored():
    """A catalog in which each storable value stands under the key `any`, and under a key for its kind."""
    values = [value for value in listed_values() if kind_of(value)]
    catalog = Catalog(compress(make_graph({i: ([], {"any": v, kind_of(v): v}) for i, v in enumerate(values)})))
    return catalog, sorted(catalog.node_keys())


def random_column(rng, count, kinds=None):
    """A constant, a property, or computed values of one or several kinds, with or without nulls."""
    values = [value for value in listed_values() if value is not None and (not kinds or type_of(value) in kinds)]
    first, form = rng.choice(values or [None]), rng.random()
    if form < 0.25:
        return Constant(first if form > 0.02 else None, count)
    if form < 0.55 and kind_of(first):
        catalog, key = stored()[0], kind_of(first) if form > 0.3 else "any"
        owners = [owner for part in catalog.node_property(key).parts for owner in part.owners] + [-1] * rng.randrange(2)
        return access.property_column(Nodes(catalog, np.array(rng.choices(owners, k=count), np.int32)), key)
    alike = [value for value in values if type(value) is type(first) or form > 0.85]
    chosen = rng.choices(rng.choices(alike or [None], k=4) + [None] * rng.randrange(2), k=count)
    cut = rng.randint(0, count)
    return concat([column_of(chosen[:cut]), column_of(chosen[cut:])])


def check(rule, columns):
    try:
        rows = zip(*[column.to_python() for column in columns], strict=True)
        expected = [apply(rule, [Constant(value, 1) for value in row], RUN).to_python()[0] for row in rows]
    except ValueError:
        with pytest.raises(ValueError):
            apply(rule, columns, RUN)
    else:
        found = apply(rule, columns, RUN)
        assert same(found.to_python(), expected), [column.to_python() for column in columns]
        to_arrow(found).validate(full=True)


@given(RANDOM)
def test_operators(rng):
    for rule in OPERATORS.values():
        count, kinds = (
            rng.choice([0, 1, 3, 20]),
            rng.choice([None, ("integer", "float"), ("string",), ("list", "integer")]),
        )
        left = random_column(rng, count, kinds)
        check(rule, [left, random_column(rng, count, rng.choice([kinds, (left.kind,), ("list", "duration")]))])
    check(access.SLICE, [random_column(rng, 5, kinds) for kinds in (("list",), ("integer",), ("integer",))])


@given(RANDOM)
def test_functions(rng):
    for function in NAMED.values():
        count, parameters = rng.choice([0, 2, 20]), function.parameters
        columns = [
            random_column(rng, count, kinds)
            for kinds in parameters[: max(1, len(parameters) - rng.randint(0, function.optional))]
        ]
        check(function.rule, [Constant(0, count)] * bool(function.supplied) + columns)
    for key in FIELDS:
        check(access.lookup(key), [random_column(rng, 4, ("date", "datetime", "localdatetime", "map"))])
    check(FUNCTIONS["range"].rule, [column_of([rng.randint(-3, 3) for _ in range(4)]) for _ in range(2)])


@given(RANDOM)
def test_membership_in_long_lists(rng):
    lists = [rng.choices(listed_values(), k=rng.choice([0, 9, 80])) for _ in range(2)]
    for collections in (Constant(lists[0], 20), column_of(rng.choices([*lists, None], k=20))):
        check(PREDICATES["IN"], [random_column(rng, 20), collections])


def are_one(left, right):
    """DISTINCT's equivalence."""
    if type(left) is type(right) is list:
        return len(left) == len(right) and all(map(are_one, left, right))
    if type(left) is type(right) is dict:
        return left.keys() == right.keys() and all(are_one(left[key], right[key]) for key in left)
    return left is right is None or bool(equals(left, right))


def without_nan(rng, count):
    """Whether two NaNs are one depends on whether they were copied from one value, in Neo4j too."""
    while "nan" in repr((column := random_column(rng, count)).to_python()).replace("nano", ""):
        pass
    return column


@given(RANDOM)
def test_grouping(rng):
    columns = [without_nan(rng, 25) for _ in range(rng.randint(1, 2))]
    rows = [list(row) for row in zip(*[column.to_python() for column in columns], strict=True)]
    groups, first = group(columns)
    assert first[groups].tolist() == [next(i for i, other in enumerate(rows) if are_one(row, other)) for row in rows]


@given(RANDOM)
def test_ordering(rng):
    count, limit = rng.choice([0, 9, 200]), rng.choice([None, 0, 1, 7])
    columns, descending = [random_column(rng, count) for _ in range(2)], [rng.random() < 0.5 for _ in range(2)]
    expected = list(range(count))
    for column, down in zip(columns[::-1], descending[::-1], strict=True):
        expected.sort(key=[order_key(value) for value in column.to_python()].__getitem__, reverse=down)
    assert order_rows(columns, descending, limit).tolist() == expected[:limit]


NAIVE = {
    "count": len,
    "sum": sum,
    "collect": list,
    "avg": lambda values: statistics.fmean(values) if values else None,
    "min": lambda values: min(values, default=None),
    "max": lambda values: max(values, default=None),
    "stdevp": lambda values: float(statistics.pstdev(values)) if values else None,
    "percentiledisc": lambda values: statistics.median_low(values) if values else None,
}


@given(RANDOM)
def test_weighted_batches_aggregate_as_their_rows_do(rng):
    keyed, distinct, frames, by_key = rng.random() < 0.7, rng.random() < 0.3, [], {}
    for _ in range(rng.randint(0, 5)):
        count = rng.randint(0, 6)
        keys, values = (
            rng.choices(["a", "b", 1, None], k=count),
            rng.choices([None, 1, 2, 7, -3, 0.5][: rng.randint(1, 6)], k=count),
        )
        weights = np.array(rng.choices([1, 2, 5], k=count), np.int64) if rng.random() < 0.5 else None
        frames.append(Frame({"key": column_of(keys), "value": column_of(values)}, count, weights))
        for row, (key, value) in enumerate(zip(keys, values, strict=True)):
            by_key.setdefault(key if keyed else None, []).extend([value] * (1 if weights is None else weights[row]))
    half = (syntax.Literal(0.5),)
    calls = [syntax.Call(name, (syntax.Variable("value"), *half * ("percent" in name)), distinct) for name in NAIVE]
    compiler = Compiler("", None)
    plan = aggregate.Aggregation(compiler, [syntax.Variable("key")] * keyed, calls, {"key": None, "value": None})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(aggregate, "_ROWS_BEFORE_MERGING", rng.choice([1, 1000]))
        keys, results, count = plan.run(frames, RUN)
    groups = [[v for v in values if v is not None] for values in (by_key if keyed else by_key or {None: []}).values()]
    assert count == len(groups) and [key.to_python() for key in keys] == [list(by_key)] * keyed
    for (name, naive), result in zip(NAIVE.items(), results, strict=True):
        assert same(result.to_python(), [naive(list(dict.fromkeys(g)) if distinct else g) for g in groups]), name


@pytest.mark.parametrize("last", [2**63 - 1, {"k": None}])
def test_null_sorts_after_the_greatest_value(last):
    assert order_rows([column_of([None, last])], [False]).tolist() == [1, 0]


def test_no_rows_raise_no_error():
    assert apply(ARITHMETIC["%"], [column_of([1]).take(np.arange(0)), Constant(0, 0)], RUN).to_python() == []
