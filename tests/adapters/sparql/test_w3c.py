"""The W3C SPARQL 1.0 and 1.1 query suites: every evaluation test and every syntax test."""

import re
from collections import defaultdict
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pyoxigraph as ox
import pytest

from gramsim.adapters.sparql.syntax.translate import translate
from gramsim.grammar_engine.base.errors import QuerySyntaxError, UnsupportedError
from tests.adapters.sparql.support import ask, by_value, isomorphic, oxigraph_solutions, solutions, store_of
from tests.support.data import DATA, data_path

pytestmark = pytest.mark.filterwarnings("ignore:.*holds no triples")

FOLDERS = ("w3c-rdf-tests/sparql/*/*", "w3c-sparql-more/cast", "w3c-sparql-more/construct")

EXCEPTIONS = {}
"""The evaluation tests that do not pass, each with its reason."""

REFUSED = {
    "syntax-sparql1/syntax-expr-05": "the function",
    "syntax-sparql1/syntax-order-05": "the function",
    "syntax-sparql1/syntax-order-06": "the function",
    "syntax-sparql2/syntax-function-01": "the function",
    "syntax-sparql2/syntax-function-02": "the function",
    "syntax-sparql2/syntax-function-03": "the function",
    "syntax-sparql2/syntax-function-04": "the function",
    "syntax-query/test_4": "the function",
}
"""The positive syntax tests that are refused by name, each with what it uses."""

STRICT_DEFAULT = ("graph/dawg-graph-02",)
"""These expect an empty default graph beside named graphs, where gramsim shows their union unless told otherwise."""


def path_of(node):
    return Path(unquote(urlsplit(node.value).path))


def read_triples(path):
    return list(ox.parse(path=path, base_iri=path.as_uri(), rename_blank_nodes=True))


def properties_in(triples):
    """For each subject, its objects by the predicate's local name."""
    found = defaultdict(lambda: defaultdict(list))
    for triple in triples:
        found[triple.subject][re.split("[#/]", triple.predicate.value)[-1]].append(triple.object)
    return found


def entries(kind, *folders):
    for manifest in sorted(path for one in folders or FOLDERS for path in DATA.glob(f"{one}/manifest.ttl")):
        nodes = properties_in(read_triples(manifest))
        for test in [item for node in list(nodes.values()) for item in node["first"]]:
            if any(kind in found.value for found in nodes[test]["type"]):
                name = f"{manifest.parent.name}/{re.split('[#/]', test.value)[-1]}"
                yield pytest.param(name, nodes[test], nodes[nodes[test]["action"][0]], id=name)


def query_text(node):
    return f"BASE <{node.value}> {path_of(node).read_bytes().decode()}"


def dataset_of(action, text):
    """The test's quads. The files that FROM names are put in the store, as a query never opens one."""
    query = translate(text, {})
    named = {term.text for term in (*(query.default_graphs or ()), *(query.named_graphs or ()))}
    graphs = [(node, ox.DefaultGraph()) for node in action["data"]]
    graphs += [(ox.NamedNode(name),) * 2 for name in named | {node.value for node in action["graphData"]}]
    quads = [ox.Quad(*quad.triple, graph) for node, graph in graphs for quad in read_triples(path_of(node))]
    return ox.serialize(quads, format=ox.RdfFormat.N_QUADS)


def expected_result(path, form):
    if path.suffix in (".srx", ".srj"):
        result = ox.parse_query_results(path=path)
        return bool(result) if form == b"ask" else oxigraph_solutions(result)
    triples = read_triples(path)
    if form == b"construct":
        return [dict(zip(("subject", "predicate", "object"), quad.triple, strict=True)) for quad in set(triples)]
    nodes = properties_in(triples)
    (result,) = (node for node in list(nodes.values()) if any("ResultSet" in kind.value for kind in node["type"]))
    if form == b"ask":
        return result["boolean"][0].value == "true"
    rows = sorted((nodes[row] for row in result["solution"]), key=lambda row: [int(i.value) for i in row["index"]])
    return [{nodes[cell]["variable"][0].value: nodes[cell]["value"][0] for cell in row["binding"]} for row in rows]


@pytest.mark.parametrize(("name", "test", "action"), list(entries("QueryEvaluationTest")))
def test_evaluation(name, test, action, tmp_path, request):
    if name in EXCEPTIONS:
        request.applymarker(pytest.mark.xfail(reason=EXCEPTIONS[name], strict=True))
    text = query_text(action["query"][0])
    store = store_of(tmp_path, dataset_of(action, text), "nq", union=False if name in STRICT_DEFAULT else None)
    table = ask(store, text, terms=True)
    form = table.schema.metadata[b"form"]
    expected = expected_result(path_of(test["result"][0]), form)
    if form == b"ask":
        assert table["ask"].to_pylist() == [expected]
        return
    found = solutions(table)
    assert ask(store, text).num_rows == len(found)
    if re.search(r"\bAS\s+\?", text, re.IGNORECASE):
        found, expected = by_value(found), by_value(expected)
    if test["resultCardinality"]:
        found, expected = (list({frozenset(row.items()): row for row in rows}.values()) for rows in (found, expected))
    ordered = form == b"select" and re.search(r"ORDER\s+BY[^}]*$", text, re.IGNORECASE) is not None
    assert isomorphic(found, ordered) == isomorphic(expected, ordered)


@pytest.mark.parametrize(("name", "test", "action"), list(entries("SyntaxTest")))
def test_syntax(name, test, action):
    text = query_text(test["action"][0])
    if "Negative" in test["type"][0].value:
        with pytest.raises(QuerySyntaxError):
            translate(text, {})
        return
    if name not in REFUSED:
        assert translate(text, {}).form in text.lower()
        return
    with pytest.raises(UnsupportedError, match=REFUSED[name]):
        translate(text, {})


def test_the_suites_are_whole():
    data_path("w3c-rdf-tests"), data_path("w3c-sparql-more")
    names = [[entry.id for entry in entries(kind)] for kind in ("QueryEvaluationTest", "SyntaxTest")]
    assert list(map(len, names)) == [508, 302]
    assert set(EXCEPTIONS) <= set(names[0]) and set(REFUSED) <= set(names[1])
