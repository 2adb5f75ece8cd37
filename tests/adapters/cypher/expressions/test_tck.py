"""The openCypher TCK's expressions, on graphs that a real Neo4j set up."""

import pytest

from tests.support.tck import EXPRESSIONS
from tests.support.tck_list import check_folder


@pytest.mark.parametrize("folder", EXPRESSIONS)
def test_all_but_the_listed_scenarios_pass(tck, folder, pytestconfig):
    check_folder(tck, folder, pytestconfig.getoption("update_tck"))
