"""The openCypher TCK's expressions, on graphs that a real Neo4j set up."""

import pytest

from tests.support.tck import Tck, scenarios

FOLDERS = [
    *("aggregation", "boolean", "comparison", "conditional", "graph", "list", "literals", "map", "mathematical"),
    *("null", "path", "precedence", "quantifier", "string", "temporal", "typeConversion"),
]
# Builds of the time zone database differ before 1970: Java's gives Stockholm the history of Berlin.
OLD_ZONE = "1818-07-21T21:40:32.142[Europe/Stockholm]"


@pytest.fixture(scope="module")
def tck(neo4j_server):
    return Tck(neo4j_server)


@pytest.mark.parametrize("folder", FOLDERS)
def test_no_answer_is_wrong_and_most_are_given(tck, folder):
    found = [one for one in scenarios(f"expressions/{folder}") if OLD_ZONE not in one.query]
    verdicts = [(*tck.judge(scenario), scenario) for scenario in found]
    wrong = [f"{one.name}\n{one.query}\n{reason}" for verdict, reason, one in verdicts if verdict == "wrong"]
    passed = sum(verdict == "passed" for verdict, _, _ in verdicts)
    print(f"{folder}: {passed} of {len(found)} pass", {why for verdict, why, _ in verdicts if verdict == "unsupported"})
    assert not wrong, "\n\n".join(wrong)
    assert passed >= 0.85 * len(found)
