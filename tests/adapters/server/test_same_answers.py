"""A client gets the rows or the error that its Neo4j would give, whatever the release and the version of Cypher.

GRAMSIM_RANDOM_SCALE multiplies the number of random graphs, each of which gets queries of its own.
"""

import uuid
from collections import Counter

import pytest
from neo4j.exceptions import Neo4jError
from neo4j.vector import Vector

from gramsim.loaders.neo4j.state import version_of
from tests.adapters.cypher.random_queries import random_query
from tests.adapters.cypher.twins import SCALE, from_driver, numbered_graph, texts, twin
from tests.support.fronting import asked, status, who, without_refreshing
from tests.support.serving import eventually

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")

LONELY = """
MATCH (p:Person) WHERE EXISTS { MATCH (p)-[:LIKES]->(q) WITH count(q) AS n WHERE n < 1 RETURN n } RETURN count(p)"""


def has_cypher_25(database):
    return version_of(database.driver.get_server_info().agent) >= (2025, 6)


def outcome(driver, text, ordered=False, **params):
    """The rows or the error's code, and who answered."""
    try:
        with driver.session() as session:
            result = session.run(text, params)
            rows, summary = texts(map(from_driver, result.values()), ordered), result.consume()
    except Neo4jError as error:
        return error.code, "error"
    return rows, who(summary) if "gramsim" in summary.metadata else None


def same(database, driver, text, ordered=False, **params):
    """Who gave the answer, which is Neo4j's."""
    got, answerer = outcome(driver, text, ordered, **params)
    assert got == outcome(database.driver, text, ordered, **params)[0], (answerer, text)
    return answerer


@pytest.mark.parametrize("graph", range(SCALE))
def test_random_queries(people, front, graph):
    twin(numbered_graph(graph, range(5, 13), range(12, 25)), people)
    _, driver = front()
    for prefix in ("CYPHER 5 ", "CYPHER 25 ") if has_cypher_25(people) else ("",):
        queries = (random_query(50_000 + 1000 * graph + seed) for seed in range(100 if prefix else 20))
        answerers = Counter(same(people, driver, prefix + text, ordered) for text, ordered in queries)
        assert answerers["snapshot"] > answerers.total() / (10 if people.is_4 else 2), answerers


def test_what_differs_between_releases_and_languages(people, front):
    _, driver = front()
    for prefix in ("", "CYPHER 5 ", "CYPHER 25 "):
        same(people, driver, prefix + LONELY)
        for digits in (" 1", "1_000", "0x10", "12"):
            same(people, driver, prefix + "RETURN toInteger($x)", x=digits)
        same(people, driver, prefix + "RETURN $x =~ $pattern", x="é", pattern=r"\bé\b")
    assert same(people, driver, "RETURN toInteger('12')") == "snapshot"


def test_the_databases_default_language_is_followed(people, front):
    if not has_cypher_25(people):
        pytest.skip("this release has only Cypher 5")
    server, driver = front()
    counts = set()
    try:
        for language in (25, 5):
            people.run(f"ALTER DATABASE neo4j SET DEFAULT LANGUAGE CYPHER {language}")
            eventually(lambda: (facts := server.service.snapshots.facts) and facts.language == language)  # noqa: B023
            eventually(lambda: asked(driver)[1] == "snapshot")
            same(people, driver, LONELY)
            counts.add(asked(driver, LONELY)[0])
    finally:
        people.run("ALTER DATABASE neo4j SET DEFAULT LANGUAGE CYPHER 5")
    assert counts == {0, 40}


def test_what_neo4j_rejects_is_rejected(people, front):
    _, driver = front()
    for text in [
        "RETURN apoc.coll.sum([1, 2])",
        "MATCH (p:Person {i: 1}) CALL apoc.path.subgraphNodes(p, {}) YIELD node RETURN count(node)",
        "CYPHER runtime=nonsense RETURN 1",
        "CYPHER nonsense=1 RETURN 1",
        "MATCH (p:Person) USING INDEX q:Person(i) WHERE p.i = 1 RETURN p.i",
        "MATCH (p:Person) USING SCAN p:Other RETURN count(p)",
    ]:
        assert same(people, driver, text) == "error", text
    for text in ["MATCH (p:Person) RETURN count(elementId(p))", "MATCH (p:Person&!A) RETURN sum(COUNT { (p)--() })"]:
        assert same(people, driver, text) == ("error" if people.is_4 else "snapshot")


def test_a_summary_and_the_status_name_what_is_unsupported(front):
    _, driver = front()
    told = driver.execute_query("USE neo4j RETURN 'private'").summary.metadata["gramsim"]
    assert (told["reason"], told["detail"]) == ("unsupported", "USE")
    [row] = [row for row in status(driver, "queries") if "USE" in row["shape"]]
    assert row["detail"] == told["detail"] and "private" not in str(row)


@pytest.mark.parametrize("order", ["", "ORDER BY p.i % 3"])
def test_pages_lose_no_row_when_the_snapshot_goes_stale_between_them(people, front, order):
    people.run("MATCH (p:Person) WHERE p.i % 2 = 0 SET p:Even")  # so that the snapshot has them in another order
    server, driver = front()

    def page(number):
        text = f"MATCH (p:Person) RETURN p.i, p.i % 3 {order} SKIP $skip LIMIT 10"
        return [record[0] for record in driver.execute_query(text, skip=10 * number).records]

    rows = page(0) + page(1)
    with without_refreshing(server):
        people.run("CREATE (:Other)")
        rows += page(2) + page(3)
    direct = f"MATCH (p:Person) RETURN p.i, p.i % 3 {order} SKIP $skip LIMIT 10"
    assert rows == [row[0] for skip in range(0, 40, 10) for row in people.run(direct, skip=skip)]


@pytest.mark.parametrize("any_order", [False, True])
def test_which_cuts_are_left_to_neo4j(front, any_order):
    _, driver = front(any_order=any_order)
    for ending, is_open in [
        ("RETURN p.i LIMIT 5", True),
        ("WITH p LIMIT 5 RETURN sum(p.i)", True),
        ("UNWIND range(1, 500) AS i RETURN i LIMIT 15000", True),
        ("RETURN p.i ORDER BY p.i % 3 SKIP 0 LIMIT 5", True),
        ("RETURN p.i LIMIT 40", False),
        ("RETURN p.i ORDER BY p.i SKIP 5 LIMIT 5", False),
        ("RETURN p.i ORDER BY p.i % 3 LIMIT 10", False),
    ]:
        assert asked(driver, f"MATCH (p:Person) {ending}")[1] == ("order" if is_open and not any_order else "snapshot")


def test_a_snapshot_that_may_hold_half_a_transaction_says_so(front):
    server, driver = front(max_lag=600, notify=True)
    server.service.snapshots.served.may_be_torn = True
    summary = driver.execute_query("MATCH (p) RETURN count(p)").summary
    assert "part of a transaction" in summary.metadata["gramsim"]["warning"]
    assert status(driver, "wholeTransactions") is False


def test_a_client_gets_the_version_of_bolt_and_the_types_that_neo4j_has(people, front):
    _, driver = front()
    version = driver.get_server_info().protocol_version
    assert version == people.driver.get_server_info().protocol_version
    values = [Vector([1.5, 2.0], "f32")] * (version >= (6, 0)) + [uuid.uuid4()] * (version >= (6, 1))
    for value in values:
        for text in ("CYPHER 25 RETURN $x", "CYPHER 25 CREATE (:Other) RETURN $x"):
            assert repr(asked(driver, text, x=value)[0]) == repr(value)
    if values:
        made = "CYPHER 25 RETURN vector([1, 2], 2, INT8)"
        assert repr(asked(driver, made)[0]) == repr(Vector([1, 2], "i8"))
