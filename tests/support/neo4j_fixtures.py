"""A pytest plugin that gives the whole test session one real Neo4j."""

import os

import pytest

from tests.support.neo4j_server import Database, Neo4jServer, Unavailable


@pytest.fixture(scope="session")
def neo4j_server(tmp_path_factory):
    """A server with `.uri`, `.auth`, `.driver`, `.run(query, **params)` and `.clear()`. Clear it before you use it."""
    if os.environ.get("GRAMSIM_TEST_NEO4J_URI"):
        yield from _given_server(os.environ["GRAMSIM_TEST_NEO4J_URI"])
        return
    try:
        server = Neo4jServer(tmp_path_factory.mktemp("neo4j"))
    except Unavailable as missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(missing))
    with server:
        yield server


def _given_server(uri):
    """The tests delete everything, so they take only an empty database, and leave it empty."""
    database = Database(uri, (os.environ.get("NEO4J_USERNAME", "neo4j"), os.environ.get("NEO4J_PASSWORD", "")))
    try:
        if database.run("MATCH (n) RETURN 1 LIMIT 1") or database.run("SHOW CONSTRAINTS YIELD name"):
            pytest.fail("the database at GRAMSIM_TEST_NEO4J_URI is not empty, and the tests would delete what it holds")
        yield database
        database.clear()
    finally:
        database.disconnect()
