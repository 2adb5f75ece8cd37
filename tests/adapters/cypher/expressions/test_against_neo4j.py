"""Listed and random expressions, on every listed value or pair of values, give what a real Neo4j gives."""

import itertools
import os
import random

import pytest
from neo4j.exceptions import Neo4jError

from gramsim.adapters.cypher.values.parameters import value_of
from gramsim.adapters.cypher.values.scalars import type_of
from gramsim.grammar_engine.base.errors import QueryError, UnsupportedError
from tests.adapters.cypher.expressions.evaluation import CASES, listed_values, rows_of, same

SCALE = int(os.environ.get("GRAMSIM_RANDOM_SCALE", 1))
PLACES = range(len(CASES["values"]))
BIND = "UNWIND $pairs AS pair WITH $values[pair[0]] AS a, $values[pair[1]] AS b "
PLAIN = next(place for place, text in enumerate(CASES["values"]) if text.startswith("date("))
# The driver alters some temporal values on their way in, so the server makes them itself and keeps them on a node.
BIND_ON_NEO4J = "MATCH (n) WITH $plain + [key IN $keys | n[key]] AS v " + BIND.replace("$values", "v")
KEPT = {f"k{place}": text for place, text in enumerate(CASES["values"][PLAIN:])}
# gramsim follows 5.26, which answers these for every value.
ERRORS_AFTER_5 = {
    "abs(a)": "the least integer",
    "date({date: a, month: 2})": "a day that the month lacks",
    "1 / a > 0 OR b = b": "a row that the other operand decides",
}


@pytest.fixture(scope="module")
def server(neo4j_server):
    neo4j_server.clear()
    neo4j_server.run("CREATE ({" + ", ".join(f"{key}: {text}" for key, text in KEPT.items()) + "})")
    return neo4j_server


def ours(rest, pairs):
    return [list(row) for row in rows_of(BIND + rest, pairs=pairs, values=listed_values())]


def theirs(server, rest, pairs):
    return value_of(
        server.run(BIND_ON_NEO4J + rest, pairs=pairs, plain=listed_values()[:PLAIN], keys=list(KEPT)), "rows"
    )


def split_by_failure(rest, pairs):
    """The pairs for which gramsim has an answer, and those for which it has an error."""
    try:
        ours(rest, pairs)
    except QueryError:
        if len(pairs) == 1:
            return [], pairs
        halves = [split_by_failure(rest, half) for half in (pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :])]
        return halves[0][0] + halves[1][0], halves[0][1] + halves[1][1]
    return pairs, []


def check(server, expression, pairs, failures_checked):
    if expression in ERRORS_AFTER_5 and not server.driver.get_server_info().agent.startswith("Neo4j/5."):
        pytest.skip(f"this release has an error for {ERRORS_AFTER_5[expression]}")
    rest, spelled = f"RETURN {expression}", lambda pair: [CASES["values"][place] for place in pair]
    answered, failed = split_by_failure(rest, pairs)
    if answered:
        both = zip(answered, ours(rest, answered), theirs(server, rest, answered), strict=True)
        assert not [(expression, spelled(pair), mine, real) for pair, mine, real in both if not same(mine, real)][:8]
    by_types = {tuple(type_of(listed_values()[place]) for place in pair): pair for pair in failed}
    for pair in random.Random(0).sample(list(by_types.values()), min(len(by_types), failures_checked)):
        with pytest.raises(Neo4jError):
            print(expression, spelled(pair), theirs(server, rest, [pair]))


@pytest.mark.parametrize("expression", CASES["on_no_value"])
def test_expression_on_no_value(server, expression):
    check(server, expression, [[0, 0]], 1)


@pytest.mark.parametrize("expression", CASES["on_one_value"])
def test_expression_on_one_value(server, expression):
    check(server, expression, [[place, 0] for place in PLACES], SCALE)


@pytest.mark.parametrize("expression", CASES["on_two_values"])
def test_expression_on_two_values(server, expression):
    pairs = [list(pair) for pair in itertools.product(PLACES, PLACES)]
    near = [pair for pair in pairs if abs(pair[0] - pair[1]) < 8]  # values of one kind stand together
    rng = random.Random(expression)
    chosen = sorted(rng.choices(near, k=100 * SCALE) + rng.choices(pairs, k=60 * SCALE))
    check(server, expression, chosen, 2 * SCALE)


@pytest.mark.parametrize("seed", range(10 * SCALE))
def test_random_expression(server, seed):
    rng = random.Random(seed)

    def value(depth):
        if not depth:
            return rng.choice("ab")
        forms = [
            "coalesce({}, {})",
            "[{}, {}]",
            "({} + {})",
            "CASE WHEN {2} THEN {0} ELSE {1} END",
            "[x IN [{0}, {1}] WHERE {2}]",
        ]
        return rng.choice([*forms, "{{k: {}}}.k", "[{}, {}][-1]"]).format(
            value(depth - 1), value(depth - 1), truth(depth - 1)
        )

    def truth(depth):
        if depth and rng.random() < 0.6:
            return (
                f"({rng.choice(['', 'NOT '])}{truth(depth - 1)} {rng.choice(['AND', 'OR', 'XOR'])} {truth(depth - 1)})"
            )
        forms = ["({} = {})", "({} <> {})", "({} IN [{}, 1])", "({} IS NULL)", "any(y IN [{}, 2] WHERE y = {})"]
        return (
            rng.choice(forms).format(value(depth), value(max(depth - 1, 0)))
            if not depth
            else f"({value(depth - 1)} = b)"
        )

    check(server, value(2), [[rng.choice(PLACES), rng.choice(PLACES)] for _ in range(60)], 0)


def test_order_of_all_values(server):
    pairs = [[place, place] for place in PLACES]
    for rest in ("RETURN a ORDER BY a", "RETURN [a, 1] AS l ORDER BY l DESC", "RETURN DISTINCT a"):
        assert same(ours(rest, pairs), theirs(server, rest, pairs))


@pytest.mark.parametrize("call", CASES["aggregates"])
def test_aggregate(server, call):
    rng, small = random.Random(call), {"null", "0", "1", "-1", "2", "7", "1.0", "2.5", "-2.5", "0.125"}
    takes_all = call.startswith(("count", "min", "max", "collect"))
    places = [p for p, text in enumerate(CASES["values"]) if (takes_all and "0.0/0.0" not in text) or text in small]
    pairs = [[rng.choice(places), rng.randrange(12)] for _ in range(50)] + [[0, 21]]
    rest = f"WITH toString(b) AS b, a RETURN b, {call} ORDER BY b"
    assert same(ours(rest, pairs), theirs(server, rest, pairs))


@pytest.mark.parametrize("texts", ["PT24H", "PT23H59M", "P-1DT34H", "PT-34H", "P400DT100000H", "P1D PT47H P1M"])
def test_mean_of_durations(server, texts):
    query = "UNWIND $texts AS text RETURN toString(avg(duration(text)))"
    assert [list(row) for row in rows_of(query, texts=texts.split())] == server.run(query, texts=texts.split())


@pytest.mark.parametrize("pattern", CASES["patterns"])
def test_regular_expression(server, pattern):
    query, params = "UNWIND $texts AS text RETURN text, text =~ $pattern", {"texts": CASES["texts"], "pattern": pattern}
    try:
        expected = server.run(query, **params)
    except Neo4jError:
        with pytest.raises(QueryError, match="invalid regular expression"):
            rows_of(query, **params)
    else:
        assert [list(row) for row in rows_of(query, **params)] == expected


@pytest.mark.parametrize("pattern", [r"\p{IsKlingon}", r"\X", "(?d)a", "(a{999}){999}", r"(?i)(a)\1"])
def test_regular_expression_that_cannot_be_kept_is_refused(pattern):
    with pytest.raises(UnsupportedError, match="not supported in a regular expression"):
        rows_of("RETURN 'a' =~ $pattern", pattern=pattern)
