"""Holds the TCK to an exact list of the scenarios that do not pass. `pytest --update-tck` rewrites the list."""

import json
import tomllib
from pathlib import Path

import pytest

from tests.support.data import data_path
from tests.support.tck import Tck, scenarios

LIST = Path(__file__).parents[1] / "adapters" / "cypher" / "tck_not_passing.toml"
_HEADER = """\
# Every scenario of the openCypher TCK that is run and does not pass, with the reason. All others must pass.
# `pytest --update-tck` adds what is refused and removes what passes. A wrong answer can only be added by hand,
# with a reason that starts with "differs: ", or with "varies: " if the answer is right on some machines.
"""


@pytest.fixture(scope="module")
def tck(request):
    data_path("opencypher-tck")  # before a server is started in vain
    return Tck(request.getfixturevalue("neo4j_server"))


def check_folder(tck, folder, update):
    """Fails with a line for each scenario of which the list is not true."""
    found = scenarios(folder)
    assert found and len({scenario.name for scenario in found}) == len(found)
    verdicts = {scenario.name: tck.judge(scenario) for scenario in found}
    whole = tomllib.loads(LIST.read_text(encoding="utf-8"))
    if update:
        whole[folder] = updated(whole.get(folder, {}), verdicts)
        LIST.write_text(_spelled(whole), encoding="utf-8")
    if lines := differences(whole.get(folder, {}), verdicts):
        pytest.fail("\n".join([f"{LIST.name} is not true of {folder}:", *lines]), pytrace=False)


def differences(listed, verdicts):
    lines = [f"listed, but no such scenario: {name}" for name in listed if name not in verdicts]
    for name, (verdict, reason) in verdicts.items():
        if verdict not in _verdicts_of(listed.get(name)):
            lines.append(f"now passes: {name}" if verdict == "passed" else f"{verdict}: {name}: {reason}")
    return lines


def updated(listed, verdicts):
    return {
        name: f"refused: {reason}" if verdict == "refused" else listed[name]
        for name, (verdict, reason) in verdicts.items()
        if verdict == "refused" or (name in listed and (verdict == "wrong" or verdict in _verdicts_of(listed[name])))
    }


def _verdicts_of(reason):
    allowed = {"refused": ["refused"], "differs": ["wrong"], "varies": ["passed", "wrong"]}
    return ["passed"] if reason is None else allowed[reason.partition(":")[0]]


def _spelled(whole):
    lines = [_HEADER.rstrip()]
    for folder, entries in sorted(whole.items()):
        if entries:
            pairs = (" = ".join(json.dumps(text, ensure_ascii=False) for text in pair) for pair in entries.items())
            lines += ["", f'["{folder}"]', *pairs]
    return "\n".join([*lines, ""])
