"""No expression escapes the memory budget or the timeout."""

import time

import pytest

from gramsim.grammar_engine.base.errors import QueryTimeoutError, ResultTooLargeError
from gramsim.grammar_engine.base.memory import BUDGET
from tests.adapters.cypher.expressions.evaluation import empty
from tests.support.cypher_rows import request

NAMES = "UNWIND range(1, 3000) AS i WITH i, 'name ' + i AS name"
LONG = "x" * 100_000


def run(query, timeout=None, **params):
    asked = request(query, params, timeout=timeout)
    return [row for table in asked.context.iterate(empty().query(asked)) for row in table.to_pylist()]


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(BUDGET, "chosen", 50 << 20)
    before = BUDGET.reserved
    yield
    assert BUDGET.reserved == before


@pytest.mark.parametrize(
    "query",
    [
        f"{NAMES} UNWIND range(1, 3000) AS j RETURN count(DISTINCT name + ' and another, which is ' + j)",
        f"{NAMES} RETURN count(DISTINCT name + $long)",
        f"{NAMES} RETURN max(replace(name, 'a', $long))",
        f"{NAMES} RETURN max(replace(name, toString(i), $long))",
        f"{NAMES} RETURN max(apoc.text.join([name, name], $long))",
        f"{NAMES} RETURN max(apoc.text.replace(name, 'a', $long))",
        f"{NAMES} RETURN max(apoc.text.format('%s%s', [name, $long]))",
        f"{NAMES} RETURN CASE WHEN i > 1 THEN $long ELSE name END",
        "RETURN size(reduce(s = 'x', i IN range(1, 40) | s + s))",
        "UNWIND ['x', 'y'] AS x RETURN size(reduce(s = x, i IN range(1, 40) | s + s))",
        "RETURN size(reduce(s = [1], i IN range(1, 40) | s + s))",
        "RETURN reduce(s = [1], i IN range(1, 40) | [s, s])",
        "UNWIND [1, 2] AS x RETURN reduce(s = [x], i IN range(1, 40) | [s, s])",
        "RETURN size(replace($long, 'x', $long))",
    ],
)
def test_what_does_not_fit_is_refused(small_budget, query):
    with pytest.raises(ResultTooLargeError):
        run(query, long=LONG)


def test_values_that_are_gone_no_longer_count(small_budget):
    query = "RETURN reduce(n = 0, i IN range(1, 300) | (n + size([x IN [1, 2, 3] | $long + x + i])) % 1000) AS n"
    assert run(query, long=LONG) == [{"n": 900}]


@pytest.mark.parametrize(
    ("query", "params"),
    [
        ("RETURN size($lists)", {"lists": [[]] * 30_000_000}),
        ("WITH reduce(m = {}, i IN range(1, 40) | apoc.map.fromValues(['a', m, 'b', m])) AS m RETURN m = m", {}),
    ],
)
def test_a_large_value_obeys_the_timeout(query, params):
    start = time.monotonic()
    with pytest.raises((QueryTimeoutError, ResultTooLargeError)):
        run(query, 0.2, **params)
    assert time.monotonic() - start < 20
