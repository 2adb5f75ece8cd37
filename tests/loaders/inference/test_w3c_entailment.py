"""The W3C SPARQL entailment suite. A test runs with each profile that one of its regimes stands for."""

import pytest

from gramsim.adapters.sparql.language import Sparql
from gramsim.grammar_engine.compression.compress import compress
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load
from tests.adapters.sparql.support import ask, isomorphic, solutions
from tests.adapters.sparql.test_w3c import entries, expected_result, path_of, properties_in, query_text, read_triples
from tests.support.data import DATA, data_path

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

FOLDER = "w3c-sparql-more/entailment"
PROFILES = {"RDF": "rdfs", "RDFS": "rdfs", "D": "rdfs", "OWL-Direct": "owl-rl", "OWL-RDF-Based": "owl-rl"}

REASONS = {
    "it needs the rules of a RIF document": "rif01 rif03 rif04 rif06",
    "its query holds a class expression that the data does not, which only a description logic reasoner evaluates": (
        "paper-sparqldl-Q2 paper-sparqldl-Q3 parent4 parent5 parent6 parent7 parent8 "
        "simple1 simple2 simple3 simple4 simple5 simple6 simple7 simple8"
    ),
    "it wants only named classes, and the rules also give restrictions": "parent9 parent10 sparqldl-12",
    "it needs x owl:sameAs x, which is left out": "sparqldl-10 sparqldl-13",
    "it needs every predicate to be an rdf:Property, which is left out": "rdf01",
    "no rule of OWL 2 RL makes a property's domain the range of its inverse": "sparqldl-11",
}
UNDECIDED = {name: reason for reason, names in REASONS.items() for name in names.split()}
"""The tests that these rules do not decide, each with its reason."""


def cases():
    tests = [entry.values for entry in entries("QueryEvaluationTest", FOLDER)]
    nodes = properties_in(read_triples(DATA / FOLDER / "manifest.ttl")) if tests else {}
    named = {node.value.rpartition("#")[2]: found for node, found in nodes.items()}
    for path, test, action in tests:
        name = path.partition("/")[2]
        regimes = items(nodes, nodes[named[name]["action"][0]]["entailmentRegime"][0])
        marks = [pytest.mark.xfail(reason=UNDECIDED[name], strict=True)] if name in UNDECIDED else []
        for profile in sorted({PROFILES.get(regime.value.rpartition("/")[2], "owl-rl") for regime in regimes}):
            yield pytest.param(test, action, profile, id=f"{name}-{profile}", marks=marks)


def items(nodes, head):
    """Those of a list, or the one term that stands in its place."""
    if not nodes[head]["first"]:
        return [] if head.value.endswith("#nil") else [head]
    return [*nodes[head]["first"], *items(nodes, nodes[head]["rest"][0])]


@pytest.mark.parametrize(("test", "action", "profile"), list(cases()))
def test_entailment(test, action, profile):
    graph = load([path_of(node) for node in action["data"]], LoadOptions(infer=profile))
    table = ask(Sparql(compress(graph)), query_text(action["query"][0]), terms=True)
    form = table.schema.metadata[b"form"]
    expected = expected_result(path_of(test["result"][0]), form)
    if form == b"ask":
        assert table["ask"].to_pylist() == [expected]
    else:
        assert isomorphic(solutions(table), False) == isomorphic(expected, False)


def test_the_suite_is_whole():
    data_path(FOLDER)
    names = {entry.id.partition("/")[2] for entry in entries("QueryEvaluationTest", FOLDER)}
    assert len(names) == 70
    assert set(UNDECIDED) <= names
