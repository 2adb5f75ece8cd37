"""A pytest plugin that gives the whole test session one real Neo4j."""

import os

import pytest

import gramsim
from gramsim.loaders.neo4j import connection
from tests.support.bolt_relay import Relay
from tests.support.neo4j_server import Database, Neo4jServer, Unavailable


@pytest.fixture(scope="session")
def neo4j_server(tmp_path_factory):
    """A server with `.uri`, `.auth`, `.driver`, `.run(query, **params)` and `.clear()`. Clear it before you use it."""
    if os.environ.get("GRAMSIM_TEST_NEO4J_URI"):
        yield from _given_server(os.environ["GRAMSIM_TEST_NEO4J_URI"])
        return
    with new_server(tmp_path_factory.mktemp("neo4j")) as server:
        yield server


def new_server(home, **options):
    """A server that is not started yet. Where Java is missing the test is skipped, except in CI."""
    try:
        return Neo4jServer(home, **options)
    except Unavailable as missing:
        return (pytest.fail if os.environ.get("CI") else pytest.skip)(str(missing))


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


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(connection, "RETRY_SECONDS", (0.02, 0.05, 0.1))


@pytest.fixture
def db(neo4j_server, quick_retries, monkeypatch):
    """The shared server, empty, with its login in the environment."""
    monkeypatch.setenv("NEO4J_USERNAME", neo4j_server.auth[0])
    monkeypatch.setenv("NEO4J_PASSWORD", neo4j_server.auth[1])
    for name in ("NEO4J_DATABASE", "NEO4J_URI", "NEO4J_AUTH"):
        monkeypatch.delenv(name, raising=False)
    neo4j_server.clear()
    return neo4j_server


@pytest.fixture
def build(db, tmp_path):
    """Pulls the shared server, or another source, into the test's store."""
    return lambda source=None, **options: gramsim.build(source or db.uri, tmp_path / "g.gram", **options)


@pytest.fixture
def relay(db):
    with Relay(db.uri) as running:
        yield running
