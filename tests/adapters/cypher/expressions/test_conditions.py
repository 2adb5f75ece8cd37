"""Conditions that go through a property's index keep the nodes for which the scalar rule holds."""

import functools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.adapters.cypher.binder.scope import Names
from gramsim.adapters.cypher.catalog import Catalog
from gramsim.adapters.cypher.expressions.compile import Compiler
from gramsim.adapters.cypher.expressions.conditions import compile_comparison_keys, compile_condition
from gramsim.adapters.cypher.functions.predicates import PREDICATES
from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.syntax.tree import Binary, Literal, Logical, Lookup, Parameter, Unary, Variable
from gramsim.adapters.cypher.values.compare import OPERATORS, compare
from gramsim.adapters.cypher.values.frame import Execution
from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.values.kinds import kind_of
from tests.adapters.cypher.expressions.evaluation import listed_values, rows_of
from tests.support.graphs import make_graph

SIZE = 20_000  # enough for the index to choose between listing and scanning
KEYS = ["any", "sparse", "integer", "float", "string", "datetime", "boolean", "number", "unknown"]


@functools.cache
def graph():
    """A catalog, and under each key the distinct values and which of them each node has."""
    rng, storable = random.Random(0), [value for value in listed_values() if kind_of(value)]
    choices = {key: [value for value in storable if kind_of(value) == key] + [None] for key in KEYS}
    choices |= {
        "any": storable,
        "sparse": ["a", 1, 2.5] + [None] * 900,
        "number": [1, 1.0, 2.5, -0.0, 0, 2**53 + 1, None],
    }
    picks = {key: np.array([rng.randrange(len(values)) for _ in range(SIZE)]) for key, values in choices.items()}
    compressed = compress(
        make_graph({i: ([], {key: choices[key][picks[key][i]] for key in KEYS}) for i in range(SIZE)})
    )
    order = np.array(compressed.ids.values.to_pylist(), int)
    return Catalog(compressed), {key: (choices[key], picks[key][order]) for key in KEYS}


def kept(node, candidates, **params):
    condition = compile_condition(Compiler("", None), node, "n", "node")
    return condition(Bitset.of(candidates, SIZE), Execution(params, QueryContext(), graph()[0])).indices().tolist()


def meeting(key, test, candidates):
    values, picks = graph()[1][key]
    return candidates[np.array([bool(test(value)) for value in values])[picks[candidates]]].tolist()


@given(st.randoms(use_true_random=True))
def test_conditions_on_a_property(rng):
    for symbol, rule in PREDICATES.items():
        key, start = rng.choice(KEYS), rng.choice([0, rng.randrange(SIZE)])
        candidates = np.arange(start, rng.choice([SIZE, min(SIZE, start + 3), start]), rng.choice([1, 3]))
        alike = rng.choice([listed_values(), graph()[1][key][0][:50]])
        value = rng.choices(alike, k=rng.choice([0, 3, 300])) if symbol == "IN" else rng.choice(alike)
        value = rng.choice(["a.*", "(?=a).."]) if symbol == "=~" else value
        sides = [Lookup(Variable("n"), key), Parameter("p")]
        step = -1 if symbol in OPERATORS and rng.random() < 0.3 else 1

        def holds(found, rule=rule, value=value, step=step):
            return found is not None and value is not None and rule.scalar(*[found, value][::step])

        assert kept(Binary(symbol, *sides[::step]), candidates, p=value) == meeting(key, holds, candidates), (
            key,
            symbol,
            value,
        )


@pytest.mark.parametrize("key", KEYS)
def test_presence(key):
    candidates, subject = np.arange(0, SIZE, 2), Lookup(Variable("n"), key)
    assert kept(Unary("IS NULL", subject), candidates) == meeting(key, lambda value: value is None, candidates)
    assert kept(Unary("IS NOT NULL", subject), candidates) == meeting(key, lambda value: value is not None, candidates)


def test_a_guard_prevents_an_error_on_whichever_side_it_stands():
    number, candidates = Lookup(Variable("n"), "integer"), np.arange(SIZE)
    operands = Binary("=", Binary("/", Literal(7), number), Literal(1)), Binary("<>", number, Literal(0))
    assert kept(Logical("AND", operands), candidates) == meeting("integer", lambda value: value == 7, candidates)


@pytest.mark.parametrize("symbol", OPERATORS)
@pytest.mark.parametrize("keys", [("number", "integer"), ("string", "string"), ("datetime",) * 2, ("float", "sparse")])
def test_comparison_keys_compare_as_the_values_do(symbol, keys):
    names, nodes = Names(""), np.arange(40, dtype=np.int32)
    names.catalog, columns = graph()
    node = Binary(symbol, Lookup(Variable("a"), keys[0]), Lookup(Variable("b"), keys[1]))
    make = compile_comparison_keys(names, node, "a", "b")
    if make is None:
        assert "float" in keys and symbol != "="
        return
    left, right = make(names.catalog, nodes, nodes)
    first, second = ([values[pick] for pick in picks[:40]] for values, picks in map(columns.get, keys))
    found = [[bool(a >= 0 and b >= 0 and OPERATORS[symbol](a, b)) for b in right] for a in left]
    assert found == [[a is not None and b is not None and bool(compare(symbol, a, b)) for b in second] for a in first]


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("elementId(n) = 'y'", ["y"]),
        ("elementId(n) IN ['x', 'z', 1]", ["x", "z"]),
        ("id(n) >= 0 AND NOT n:A", ["y", "z"]),
        ("NOT n.k = 1", ["y"]),
        ("n.flag", ["z"]),
    ],
)
def test_ids_labels_and_negations(condition, expected):
    cypher = Cypher(compress(make_graph({"x": (["A"], {"k": 1}), "y": ([], {"k": "a"}), "z": (["B"], {"flag": True})})))
    assert rows_of(f"MATCH (n) WHERE {condition} RETURN elementId(n) AS id ORDER BY id", cypher) == [
        *zip(expected, strict=True)
    ]
