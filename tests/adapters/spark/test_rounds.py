"""The rounds against one machine, on many random graphs and queries.

A Spark job takes too long for so many cases, so tasks run in this process here. test_cluster.py has the real Spark.
"""

import os
import pickle
from functools import reduce
from types import SimpleNamespace

import pytest

import gramsim
from gramsim.grammar_engine.base.errors import GramsimWarning, QueryTimeoutError, ResultTooLargeError, StoreError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.store.write import write_store
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load
from tests.adapters.cypher.random_queries import random_pattern, random_query
from tests.adapters.spark.comparing import PATTERNS, SEMANTICS, assert_same_match, bag_of, outcome
from tests.adapters.sparql.random_queries import Queries, random_dataset
from tests.support.graphs import make_graph, random_graph
from tests.support.stores import write_sharded

pytest.importorskip("pyspark")
from py4j.protocol import Py4JError
from pyspark import cloudpickle

from gramsim.adapters.spark import executor, snapshot, survivors

GRAPHS = int(os.environ.get("GRAMSIM_TEST_SPARK_GRAPHS", 2))
PREFIXES = "PREFIX : <urn:x:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "


class Partitions(list):
    """The calls of an RDD that the rounds make. Tasks and their results are pickled, as Spark does."""

    def map(self, work):
        try:
            return Partitions(
                pickle.loads(cloudpickle.dumps(pickle.loads(cloudpickle.dumps(work))(one))) for one in self
            )
        except RuntimeError as error:
            raise Py4JError(f"RuntimeError: {error}") from error

    def treeReduce(self, merge, depth):
        return reduce(merge, self)

    cache = collect = unpersist = lambda self: self


@pytest.fixture
def both(tmp_path, monkeypatch):
    context = SimpleNamespace(parallelize=lambda items, count: Partitions(items), getConf=dict)
    monkeypatch.setattr(snapshot, "require_classic", lambda spark: SimpleNamespace(sparkContext=context))

    def opened(graph, shards):
        write_sharded(graph, tmp_path / "sharded", shards) if shards else write_store(
            compress(graph), tmp_path / "sharded"
        )
        write_store(compress(graph), tmp_path / "single")
        return gramsim.open(tmp_path / "sharded", spark="in this process"), gramsim.open(tmp_path / "single")

    return opened


def assert_same_rows(sharded, single, text):
    found, expected = (outcome(lambda s=s: bag_of(s.query(text))) for s in (sharded, single))
    assert found == expected, text


@pytest.mark.parametrize("seed", range(GRAPHS))
def test_cypher_answers_equal_those_of_one_machine(both, seed):
    sharded, single = both(random_graph(seed + 3, max_extra_edges=25), [3, 2, 0, 7][seed % 4])
    for text in PATTERNS + [random_pattern(100 * seed + i)[0] for i in range(5)]:
        for semantics in SEMANTICS:
            assert_same_match(sharded, single, text, semantics)
    for i in range(10):
        if "collect" not in (text := random_query(100 * seed + i).text).lower():  # a list's order is not defined
            assert_same_rows(sharded, single, text)


@pytest.mark.parametrize("seed", range(GRAPHS))
def test_sparql_answers_equal_those_of_one_machine(both, seed, tmp_path):
    (tmp_path / "data.trig").write_text(PREFIXES + random_dataset(2 * seed + (seed % 4 == 3)))
    sharded, single = both(load(tmp_path / "data.trig", LoadOptions()), [3, 2, 7][seed % 3])
    queries = Queries(seed)
    for i in range(6):
        condition = f"FILTER({queries.variable()} != {queries.value()})" if i % 3 == 0 else ""
        text = f"{PREFIXES} SELECT * {{ {' '.join(queries.triple(i % 2) for _ in range(i % 3 + 1))} {condition} }}"
        for semantics in SEMANTICS:
            assert_same_match(sharded, single, text, semantics)
        assert_same_rows(sharded, single, PREFIXES + queries.query())
    assert_same_match(sharded, single, "(a:A)-[:p]->(b)", "dual")


def chain(length):
    nodes = {i: (["A"], {"n": i}) for i in range(length)}
    return make_graph(nodes, [(i, "R", i + 1) for i in range(length - 1)])


def test_a_shard_sharpens_to_its_own_fixpoint_within_a_round(both):
    sharded, _ = both(chain(300), 1)
    matches = sharded.match("(a)-[:R]->(b)-[:R]->(a)", semantics="dual")
    assert matches.counts == {"a": 0, "b": 0} and matches.rounds == 2


def test_a_tree_is_exact_without_a_search_and_a_search_that_is_too_large_says_so(both, monkeypatch):
    sharded, _ = both(chain(30), 3)
    monkeypatch.setattr(survivors, "memory_allowance", lambda: 100)
    assert sharded.match("(a)-[:R]->(b) WHERE b.n < $n", {"n": 5}).counts == {"a": 4, "b": 4}
    with pytest.raises(ResultTooLargeError, match="survives simulation has 5 nodes and 4 edges, which is too large"):
        sharded.query("MATCH (a)-[:R]->(b) WHERE b.n < $n RETURN a.n", {"n": 5})


def test_a_name_is_unknown_only_if_no_shard_has_it(both, recwarn):
    sharded, _ = both(make_graph({0: ["Rare"], **{i: ["Person"] for i in range(1, 20)}}), 3)
    assert sharded.query("MATCH (a:Rare) OPTIONAL MATCH (a)--(b:Person) RETURN count(*) AS n")["n"].to_pylist() == [1]
    assert not [warning for warning in recwarn if warning.category is GramsimWarning]
    with pytest.warns(GramsimWarning, match="no label Persn; did you mean Person"):
        assert not sharded.match("(a:Persn)")


def test_workers_keep_shards_open_and_say_when_the_store_was_replaced(both, tmp_path):
    sharded, _ = both(chain(10), 2)
    assert sharded.match("(a)-->()").count("a") == 9
    write_sharded(chain(20), tmp_path / "sharded", 2)
    assert sharded.match("(a)-->() WHERE a.n > 0").count("a") == 8
    executor._open.clear()
    with pytest.raises(StoreError, match="was replaced after it was opened"):
        sharded.match("(a)-->()")


def test_a_timeout_stops_the_rounds(both):
    with pytest.raises(QueryTimeoutError):
        both(chain(10), 2)[0].match("(a)-->(b)", timeout=1e-9)
