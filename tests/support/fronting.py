"""What the tests of a server in front of a Neo4j share."""

from contextlib import contextmanager

from gramsim.adapters.server.bolt import messages as m
from tests.support.serving import eventually

ALL = (m.PULL, {"n": -1})
COUNT = "MATCH (p:Person) RETURN count(p)"
PEOPLE = """
UNWIND range(0, 39) AS i CREATE (p:Person {i: i, name: 'p' + i}) WITH collect(p) AS all
UNWIND range(0, 39) AS i WITH all[i] AS a, all[i * 7 % 40] AS b, i CREATE (a)-[:KNOWS {since: i}]->(b)"""


@contextmanager
def without_refreshing(server):
    server.service.snapshots.leader.next_job_at = float("inf")
    yield
    server.service.snapshots.leader.next_job_at = 0
    catch_up(server)


def catch_up(server):
    snapshots = server.service.snapshots
    with snapshots.upstream.logged_in(*snapshots._login) as link:
        eventually(lambda: snapshots.served.bookmark == link.bookmark("neo4j") and snapshots.is_current)


def who(summary):
    return getattr(summary, "metadata", summary)["gramsim"].get("reason", "snapshot")


def asked(driver, text=COUNT, **options):
    """The first value of a statement's answer, and who gave it."""
    records, summary, _ = driver.execute_query(text, **options)
    return records[0][0], who(summary)


def asked_in(runner, text=COUNT, **params):
    """The same in a session or a transaction."""
    result = runner.run(text, params)
    return result.values()[0][0], who(result.consume())


def status(driver, column):
    return asked(driver, f"CALL gramsim.status() YIELD {column} RETURN {column}")[0]
