"""The openCypher TCK's reading clauses, on graphs that a real Neo4j set up."""

import tomllib

import pytest

from tests.support.data import data_path
from tests.support.tck import CLAUSES, EXPRESSIONS, NOT_RUN, Scenario
from tests.support.tck_list import LIST, check_folder, differences, updated


@pytest.mark.parametrize("folder", CLAUSES)
def test_all_but_the_listed_scenarios_pass(tck, folder, pytestconfig):
    check_folder(tck, folder, pytestconfig.getoption("update_tck"))


def test_every_folder_is_accounted_for():
    features = data_path("opencypher-tck") / "features"
    folders = {path.parent.relative_to(features).as_posix() for path in features.rglob("*.feature*")}
    assert folders == {*CLAUSES, *EXPRESSIONS, *NOT_RUN}
    assert set(tomllib.loads(LIST.read_text(encoding="utf-8"))) <= {*CLAUSES, *EXPRESSIONS}


@pytest.mark.parametrize(
    ("query", "verdict"),
    [("RETURN x", "passed"), ("CREATE (n) RETURN x", "refused"), ("RETURN x x", "wrong"), ("RETURN 1", "wrong")],
)
def test_an_expected_error_is_not_satisfied_by_a_refusal(tck, query, verdict):
    expectation = "a SyntaxError should be raised at compile time: UndefinedVariable"
    assert tck.judge(Scenario("", query=query, expectation=expectation))[0] == verdict


def test_the_list_must_be_exact_and_an_update_hides_no_wrong_answer():
    listed = {"fixed": "refused: x", "gone": "refused: x", "same": "refused: x", "worse": "refused: x"}
    verdicts = {
        "fixed": ("passed", ""),
        "same": ("refused", "x"),
        "worse": ("wrong", "gave 1"),
        "lost": ("refused", "y"),
        "broken": ("wrong", "gave 2"),
    }
    wrong = ["wrong: worse: gave 1", "wrong: broken: gave 2"]
    changed = ["listed, but no such scenario: gone", "now passes: fixed", "refused: lost: y"]
    assert sorted(differences(listed, verdicts)) == sorted(wrong + changed)
    assert differences(updated(listed, verdicts), verdicts) == wrong
