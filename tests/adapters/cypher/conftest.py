import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.compression.compress import compress
from tests.support.graphs import make_graph


@pytest.fixture(scope="session")
def small():
    """Three people who know one another in a ring, and two nodes named with keywords."""
    people = {name: (["Person"], {"name": name, "age": age}) for name, age in [("Ada", 36), ("Bo", 29), ("Cy", 41)]}
    nodes = people | {"order": (["Order"], {"end": 1}), "group": (["Group"], {"by": "x"})}
    ring = [
        ("Ada", "KNOWS", "Bo", {"since": 2}),
        ("Bo", "KNOWS", "Cy", {"since": 3}),
        ("Cy", "KNOWS", "Ada", {"since": 1}),
    ]
    return compress(make_graph(nodes, [*ring, ("order", "IN", "group")]))


@pytest.fixture
def cypher(small):
    return Cypher(small)
