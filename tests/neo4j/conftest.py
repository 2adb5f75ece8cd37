import pytest

import gramsim
from gramsim.loaders.neo4j import connection
from tests.neo4j.relay import Relay


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(connection, "RETRY_SECONDS", (0.02, 0.05, 0.1))


@pytest.fixture
def db(neo4j_server, monkeypatch):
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
