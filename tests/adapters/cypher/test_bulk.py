"""Aggregation in bulk gives what summaries give, whatever the values; and DuckDB agrees on an analyst's queries."""

import math
import random
from contextlib import contextmanager

import numpy as np
import pytest

import gramsim
from benchmarks import heavy
from benchmarks.heavy_graphs import GRAPHS
from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.operators import first_rows
from gramsim.adapters.cypher.values.assemble import column_of, whole_pool
from gramsim.adapters.cypher.values.codes import Coder
from gramsim.grammar_engine.base.errors import QueryError
from gramsim.grammar_engine.base.memory import BUDGET
from gramsim.grammar_engine.base.switches import forbidden
from gramsim.grammar_engine.changes.overlay import lay_over
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.properties import Property
from gramsim.grammar_engine.store.save import save
from gramsim.grammar_engine.values.kinds import Date
from tests.adapters.cypher.random_queries import random_query
from tests.adapters.cypher.test_shortcuts import rows
from tests.adapters.cypher.twins import SCALE, numbered_graph, texts
from tests.support.bulk import as_if_large, skewed_graph
from tests.support.changing import Database, batch_of

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

VALUES = {
    "small": lambda rng: rng.randrange(-3, 9),
    "gappy": lambda rng: rng.choice([None, rng.randrange(40)]),
    "wide": lambda rng: rng.randrange(-50, 50) * 10**13,
    "huge": lambda rng: rng.choice([2**62, 2**62, 5]),
    "edge": lambda rng: rng.choice([2**63 - 1, 1 - 2**63, None, 0]),
    "least": lambda rng: rng.choice([-(2**63), None, 1]),
    "real": lambda rng: rng.choice([None, rng.randrange(-40, 40) / 4]),
    "odd": lambda rng: math.nan if rng.random() < 0.002 else rng.choice([1.5, math.inf]),
    "number": lambda rng: rng.choice([rng.randrange(5), rng.randrange(5) + 0.5]),
    "rare": lambda rng: rng.randrange(3) if rng.random() < 0.003 else None,
    "text": lambda rng: rng.choice([None, f"t{rng.randrange(30)}"]),
    "flag": lambda rng: rng.choice([None, True, False]),
    "day": lambda rng: Date(rng.randrange(20)),
    "mixed": lambda rng: "x" if rng.random() < 0.002 else rng.randrange(3),
    "list": lambda rng: [rng.randrange(3)],
}
SUMMED = ["small", "gappy", "wide", "huge", "real", "odd", "number", "rare", "mixed", "missing"]
SPREAD = ["small", "gappy", "real", "number", "rare", "missing"]
PATTERNS = [
    "(a)-[r:MANY]->(b)",
    "(a)-[r:ONE]-(b)-[:MANY]->()",
    "(a)<-[:SOME]-()-[r:MANY]->(b) WHERE a.small <> b.gappy",
]


@pytest.fixture(scope="module")
def valued():
    graph, rng = skewed_graph(1, 800), random.Random(1)
    owners = range(graph.node_count)
    columns = {key: Property.from_python(owners, [draw(rng) for _ in owners]) for key, draw in VALUES.items()}
    graph.node_properties.update(columns | {"id": Property.from_python(owners, owners)})
    graph.edge_properties["id"] = Property.from_python(*[range(graph.edge_count)] * 2)
    return compress(graph)


def aggregating_query(rng):
    def value(keys=(*VALUES, "id", "missing")):
        return f"{rng.choice('ab')}.{rng.choice(keys)}"

    def key():
        computed = ["a.small - b.small", "toUpper(b.text)", "CASE WHEN a.flag THEN 'x' WHEN b.flag THEN 'y' END", "7"]
        computed.append("CASE WHEN a.rare IS NULL THEN b.text WHEN a.rare > 0 THEN 't1' ELSE a.day END")
        return rng.choice([value(), value(), value(), rng.choice(["a", "b", "r", "r.id"]), rng.choice(computed)])

    def summand():
        return rng.choice([value(SUMMED), value(SUMMED), "r.id", "CASE WHEN a.flag THEN b.real ELSE 0 END"])

    def call():
        distinct = rng.choice(["", "", "DISTINCT "])
        calls = ["count(*)", f"count({distinct}{key()})", f"size(collect(DISTINCT {key()}))"]
        calls += [f"{name}({distinct}{summand()})" for name in ("sum", "avg")]
        calls += [rng.choice([f"round(stdev({distinct}{value(SPREAD)}), 6)", f"percentileDisc({value(SPREAD)}, 0.3)"])]
        return rng.choice(calls + [f"{name}({value()})" for name in ("min", "max")])

    items = [key() for _ in range(rng.choice([0, 1, 1, 2, 3]))] + [call() for _ in range(rng.randrange(4))]
    columns = ",  ".join(f"{item} AS c{number}" for number, item in enumerate(items or ["a"]))
    return f"MATCH {rng.choice(PATTERNS)} RETURN DISTINCT {columns}"


def outcome(graph, text):
    """The rows with their types, and floats to ten digits; or the error."""
    try:
        found = rows(Cypher(graph), text)
    except QueryError as error:
        return str(error)
    return sorted(repr([f"{value:.10g}f" if type(value) is float else value for value in row]) for row in found)


@contextmanager
def without_bulk():
    with forbidden("bulk_join", "cypher_bulk_aggregation", "sort_packed_words"):
        yield


@pytest.mark.parametrize("seed", range(6 * SCALE))
def test_any_values_aggregate_in_bulk_as_by_summaries(valued, seed):
    rng = random.Random(seed)
    for _ in range(20):
        text = aggregating_query(rng)
        text = text.replace("RETURN DISTINCT", "WITH DISTINCT") + " RETURN " + shown(text)
        with without_bulk():
            expected = outcome(valued, text)
        with as_if_large():
            assert outcome(valued, text) == expected, text


def shown(text):
    """The columns, with a node or a relationship as its id, which is quicker to compare."""
    items = [item.rsplit(" AS ", 1) for item in text.partition("RETURN DISTINCT ")[2].split(",  ")]
    return ", ".join(f"{name}.id" if item in ("a", "b", "r") else name for item, name in items)


@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_no_answer_depends_on_the_size_of_the_graph(seed):
    graph = compress(numbered_graph(seed, range(5, 13), range(12, 25)))
    for turn in range(40):
        text, ordered = random_query(f"bulk {seed} {turn}")
        expected = texts(rows(Cypher(graph), text), ordered)
        with as_if_large():
            assert texts(rows(Cypher(graph), text), ordered) == expected, text


@pytest.mark.parametrize("name", GRAPHS)
def test_duckdb_agrees_on_an_analysts_queries(name, tmp_path):
    edges = 20_000
    save(GRAPHS[name](edges).graph(), tmp_path / "heavy.gram", True)
    with gramsim.open(tmp_path / "heavy.gram") as snapshot, heavy.database_of(name, edges) as database, as_if_large():
        for title, query in heavy.QUERIES[name].items():
            assert heavy.agree(snapshot.query(query["cypher"]), database.sql(query["sql"]).to_arrow_table()), title


def test_one_argument_feeds_calls_of_every_kind(valued):
    calls = [
        f"{name}({distinct}b.gappy)" for name in ("stdev", "avg", "count", "max") for distinct in ("", "DISTINCT ")
    ]
    text = f"MATCH (a)-[:MANY]->(b)--() RETURN a.flag, percentileCont(b.gappy, 0.4), {', '.join(calls)}"
    with without_bulk():
        expected = outcome(valued, text)
    with as_if_large():
        assert outcome(valued, text) == expected


def test_rows_that_come_in_order_keep_it(valued):
    text = "MATCH (a)-[r:MANY]->() WITH a, r ORDER BY r.id DESC RETURN a.id, count(*), collect(DISTINCT r.id % 7)"
    with without_bulk():
        expected = rows(Cypher(valued), text)
    with as_if_large():
        assert rows(Cypher(valued), text) == expected


@pytest.mark.parametrize(
    ("read", "is_thinned"),
    [
        ("RETURN k, xs[2], head(xs)", True),
        ("UNWIND xs[1..4] AS x RETURN k, x", True),
        ("RETURN k, xs[0], size(xs)", False),
        ("RETURN k, xs[-1]", False),
        ("RETURN k, xs[-300..2]", False),
        ("RETURN k, xs", False),
        ("WITH xs, count(*) AS n RETURN n, xs[0]", False),
        ("RETURN k, xs[0], COUNT { UNWIND xs AS x RETURN x }", False),
    ],
)
@pytest.mark.parametrize("order", ["b.text DESC", "a.real", "b.small DESC"])
def test_only_lists_whose_start_is_read_lose_rows(valued, order, read, is_thinned, monkeypatch):
    text = f"""MATCH (a)-[r:MANY]->(b) WITH a, b, r ORDER BY {order}, r.id
        WITH a.flag AS k, collect(CASE WHEN b.gappy > 20 THEN r.id END) AS xs {read}"""
    with forbidden("cypher_first_rows_of_each_group"):
        expected = rows(Cypher(valued), text)
    thin, calls = first_rows.among_the_least, []
    monkeypatch.setattr(first_rows, "among_the_least", lambda *given: calls.append(1) or thin(*given))
    with as_if_large():
        assert rows(Cypher(valued), text) == expected
    assert bool(calls) == is_thinned


def test_a_value_has_one_code_whichever_pool_it_comes_from():
    def stored(*values):
        return whole_pool(Property.from_python(range(len(values)), values).parts[0].pool)

    coder, columns = Coder(), [stored("b", "a"), stored("c", "b"), column_of(["a", None, Date(3), "c"])]
    codes = np.concatenate([coder.encode(column) for column in [*columns, columns[0]]])
    assert coder.decode(codes).to_python() == ["b", "a", "c", "b", "a", None, Date(3), "c", "b", "a"]
    assert len(set(codes.tolist())) == 5 and coder.encode(column_of([1])) is None


@pytest.mark.parametrize("seed", range(2 * SCALE))
def test_each_version_of_a_changing_graph_has_its_own_answers(seed):
    database = Database(seed)
    graph = compress(database.graph())
    queries = [
        "MATCH (a)-[r]->(b)--(c) RETURN count(*), count(DISTINCT r), count(DISTINCT c)",
        "MATCH (a)-->(b)-->(c) WHERE NOT (a)-->(c) RETURN elementId(a), count(*)",
        "MATCH (a)--(b)--(c)--(a) RETURN elementId(b), count(DISTINCT c)",
    ]
    for _ in range(6):
        graph = lay_over(graph, batch_of(database.transaction()))
        expected = [outcome(compress(database.graph()), text) for text in queries]
        with as_if_large():
            assert [outcome(graph, text) for text in queries] == expected


def test_the_memory_budget_holds(valued):
    """Rows that repeat are merged before they outgrow it, and groups that cannot fit are refused."""
    pattern = "MATCH (a)-[r:MANY]-()-[s:MANY]-()-[t:MANY]-(b)"
    few, many = f"{pattern} RETURN count(DISTINCT a.wide), count(t)", f"{pattern} RETURN r, s, t, count(*) LIMIT 1"
    expected = rows(Cypher(valued), few)
    with as_if_large(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(BUDGET, "chosen", 1 << 20)
        assert rows(Cypher(valued), few) == expected
        with pytest.raises(gramsim.ResultTooLargeError, match="the aggregation"):
            rows(Cypher(valued), many)
    assert BUDGET.reserved == 0


def test_a_sum_of_floats_is_the_same_on_every_run(valued):
    text = "MATCH (a)-[:MANY]-()-[:MANY]->(b) RETURN a.flag, sum(1.0 / (b.id + 3))"
    with as_if_large():
        found = [rows(Cypher(valued), text) for _ in range(4)]
    assert len(found[0]) == 3 and np.isfinite(found[0][0][1]) and all(one == found[0] for one in found)
