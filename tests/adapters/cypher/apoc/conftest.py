import os

import pytest

from tests.support.neo4j_fixtures import new_server
from tests.support.neo4j_server import Database


@pytest.fixture(scope="package")
def apoc(tmp_path_factory):
    """A real Neo4j with APOC. GRAMSIM_TEST_APOC_URI names one that is running and empty."""
    if uri := os.environ.get("GRAMSIM_TEST_APOC_URI"):
        server = Database(uri, (os.environ.get("NEO4J_USERNAME", "neo4j"), os.environ.get("NEO4J_PASSWORD", "")))
        assert not server.run("MATCH (n) RETURN 1 LIMIT 1"), "the tests would delete what this database holds"
        yield server
        server.clear()
        server.disconnect()
        return
    with new_server(tmp_path_factory.mktemp("apoc"), apoc="5.26.0") as server:
        yield server
