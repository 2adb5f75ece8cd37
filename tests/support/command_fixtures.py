import re
from pathlib import Path
from typing import NamedTuple

import pytest

import gramsim
from gramsim.adapters.cli.main import run
from gramsim.grammar_engine.store.save import save

EXAMPLES = Path(__file__).parents[2] / "examples"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def without_progress(text):
    return re.sub(r"^(Compiling kernels .*|.* \.\.\. .*\(\d+ s\))\n", "", text, flags=re.MULTILINE)


@pytest.fixture(scope="session")
def social(tmp_path_factory):
    """The path of a store of the example property graph. Do not change it."""
    with gramsim.build(EXAMPLES / "social", tmp_path_factory.mktemp("stores") / "social.gram") as snapshot:
        return snapshot.path


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    """The path of a store of the example RDF. Do not change it."""
    with gramsim.build(EXAMPLES / "library.ttl", tmp_path_factory.mktemp("stores") / "library.gram") as snapshot:
        return snapshot.path


@pytest.fixture
def stored(tmp_path):
    """Writes a graph as a store and gives its path."""

    def store(graph):
        save(graph, tmp_path / "graph.gram", compressed=True)
        return tmp_path / "graph.gram"

    return store


@pytest.fixture
def cli(capfd):
    """Runs a command in this process. Progress lines, which depend on the machine, are left out."""

    def call(*arguments):
        capfd.readouterr()
        status = run([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return Outcome(status, out, without_progress(err))

    return call
