"""The openCypher TCK's reading clauses, on graphs that a real Neo4j set up."""

import pytest

from tests.support.tck import Tck, scenarios

FOLDERS = [
    *(f"clauses/{name}" for name in ("match", "match-where", "return", "return-orderby", "return-skip-limit")),
    *(f"clauses/{name}" for name in ("with", "with-where", "with-orderBy", "with-skip-limit", "union", "unwind")),
    "expressions/existentialSubqueries",
    "expressions/pattern",
    "useCases/countingSubgraphMatches",
    "useCases/triadicSelection",
]


@pytest.fixture(scope="module")
def tck(neo4j_server):
    return Tck(neo4j_server)


@pytest.mark.parametrize("folder", FOLDERS)
def test_no_answer_is_wrong_and_most_are_given(tck, folder):
    verdicts = [(*tck.judge(scenario), scenario) for scenario in scenarios(folder)]
    wrong = [f"{one.name}\n{one.query}\n{reason}" for verdict, reason, one in verdicts if verdict == "wrong"]
    passed = sum(verdict == "passed" for verdict, _, _ in verdicts)
    print(
        f"{folder}: {passed} of {len(verdicts)} pass", {why for verdict, why, _ in verdicts if verdict == "unsupported"}
    )
    assert not wrong, "\n\n".join(wrong)
    assert passed >= 0.85 * len(verdicts)
