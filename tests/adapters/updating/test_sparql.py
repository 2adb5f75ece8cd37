"""SPARQL Update into a store: the W3C suites, random updates against Oxigraph, and what the standard leaves open."""

import os
import random
import re

import pyoxigraph as ox
import pytest

import gramsim
from gramsim.adapters.rdf.export import rdf_text
from gramsim.adapters.sparql.syntax.translate_update import translate_update
from tests.adapters.sparql.test_w3c import path_of, properties_in, query_text, read_triples
from tests.support.data import DATA, data_path

PROLOGUE = "PREFIX : <http://e/> "
SEEDS = 12 * int(os.environ.get("GRAMSIM_RANDOM_SCALE", "1"))


def entries(kind):
    for manifest in sorted(DATA.glob("w3c-sparql-more/*/manifest.ttl")):
        nodes = properties_in(read_triples(manifest))
        for test in [item for node in list(nodes.values()) for item in node["first"]]:
            if any(re.search(kind, found.value) for found in nodes[test]["type"]):
                yield pytest.param(nodes, nodes[test], id=f"{manifest.parent.name}/{re.split('[#/]', test.value)[-1]}")


def dataset_of(nodes, state):
    graphs = [(node, ox.DefaultGraph()) for node in state["data"]]
    graphs += [(nodes[one]["graph"][0], ox.NamedNode(nodes[one]["label"][0].value)) for one in state["graphData"]]
    return [ox.Quad(*quad.triple, graph) for node, graph in graphs for quad in read_triples(path_of(node))]


def canonical(quads):
    dataset = ox.Dataset(quads)
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return sorted(map(str, dataset))


def quads_in(snapshot):
    return list(ox.parse(b"".join(rdf_text(snapshot._graph.expand(), "nq")), ox.RdfFormat.N_QUADS))


def built(folder, quads, name="data"):
    if isinstance(quads, str):
        quads = ox.parse(PROLOGUE + quads, ox.RdfFormat.TRIG)
    (folder / f"{name}.nq").write_bytes(ox.serialize(quads, format=ox.RdfFormat.N_QUADS))
    return gramsim.build(folder / f"{name}.nq", folder / f"{name}.gram")


def short(snapshot):
    return sorted(re.sub(r"<http://e/(\w+)>", r"\1", str(quad)) for quad in quads_in(snapshot))


def loads(text):
    return re.search(r"^\s*LOAD\b", text.partition("> ")[2], re.MULTILINE)


@pytest.mark.parametrize(("nodes", "test"), list(entries("UpdateEvaluationTest")))
def test_w3c_evaluation(nodes, test, tmp_path):
    action, result = nodes[test["action"][0]], nodes[test["result"][0]]
    text, snapshot = query_text(action["request"][0]), built(tmp_path, dataset_of(nodes, action))
    if loads(text):
        with pytest.raises(gramsim.UnsupportedError, match="LOAD"):
            snapshot.write(text, in_place=True)
    else:
        snapshot.write(text, in_place=True)
    assert canonical(quads_in(snapshot)) == canonical(dataset_of(nodes, result))


@pytest.mark.parametrize(("nodes", "test"), list(entries("SyntaxTest11")))
def test_w3c_syntax(nodes, test):
    path = path_of(test["action"][0])
    if path.suffix != ".ru":  # a query, which tests/adapters/sparql reads
        return
    text = query_text(test["action"][0])
    if "Negative" in test["type"][0].value:
        with pytest.raises(gramsim.QuerySyntaxError):
            translate_update(text, {})
    elif loads(text):
        with pytest.raises(gramsim.UnsupportedError, match="LOAD"):
            translate_update(text, {})
    else:
        assert bool(translate_update(text, {})) == ("{" in text or bool(re.search("CLEAR|DROP|CREATE", text)))


def test_the_suites_are_whole():
    data_path("w3c-sparql-more")
    assert [len(list(entries(kind))) for kind in ("UpdateEvaluationTest", "SyntaxTest11")] == [94, 65]


def random_operation(pick):
    def term():
        return pick([":a", ":b", ":c", ":d"])

    def triple():
        return " ".join([term(), pick([":p", ":q", "a"]), pick([term(), term(), "1", '"x"@en'])])

    def within(text):
        return pick([text, text, f"GRAPH :g {{ {text} }}", f"GRAPH :h {{ {text} }}"])

    def graph():
        return pick(["DEFAULT", "GRAPH :g", "GRAPH :h"])

    where = within(pick(["?s ?p ?o", "?s :p ?o", "?s a ?o"])) + pick(
        ["", " OPTIONAL { ?o :q ?x }", " FILTER (?s != :a)"]
    )
    templates = ["?s :p ?o", "?o :q ?s", "?s ?p ?o", "?s a ?x", "?s :q :d"]
    return pick(
        [
            f"INSERT DATA {{ {within(triple())} . {within(triple())} }}",
            f"DELETE DATA {{ {within(triple())} }}",
            f"DELETE WHERE {{ {within(f'?s ?p {term()}')} }}",
            f"{pick(['', 'WITH :g'])} DELETE {{ {within(pick(templates))} }} "
            f"INSERT {{ {within(pick(templates))} }} {pick(['', '', 'USING :h'])} WHERE {{ {where} }}",
            f"INSERT {{ GRAPH ?g {{ {pick(templates)} }} }} WHERE {{ GRAPH ?g {{ ?s ?p ?o }} }}",
            f"CLEAR SILENT {pick([graph(), 'NAMED'])}",
            f"ADD SILENT {graph()} TO {graph()}",
            f"{pick(['COPY', 'MOVE'])} DEFAULT TO {graph()}",
        ]
    )


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_updates_agree_with_oxigraph_and_with_a_new_build(seed, tmp_path):
    pick, oracle = random.Random(seed).choice, ox.Store()
    oracle.update(f"{PROLOGUE} INSERT DATA {{ :a :p :b, :c, 1; a :d . :b :q :a . GRAPH :g {{ :c :p :a; a :b }} }}")
    snapshot = built(tmp_path, list(oracle))
    for _ in range(3):
        # A triple of the default graph at the end keeps that graph from standing for the union.
        text = PROLOGUE + " ; ".join([*(random_operation(pick) for _ in range(3)), "INSERT DATA { :a :p :a }"])
        before, report = len(oracle), snapshot.write(text, in_place=True)
        oracle.update(text)
        assert canonical(quads_in(snapshot)) == canonical(list(oracle)), text
        assert report.edges_added - report.edges_removed == len(oracle) - before
    assert not snapshot.diff(built(tmp_path, list(oracle), "again"))  # also the nodes and their labels


def test_a_new_store_leaves_the_old_one(tmp_path):
    snapshot = built(tmp_path, ':a :p "x"@en-GB, 1 .')
    text = PROLOGUE + 'DELETE DATA { :a :p "x"@EN-gb } ; PREFIX : <http://e/z> INSERT DATA { :a :p [] }'
    assert snapshot.write(text, to=tmp_path / "new.gram", dry_run=True).written and not (tmp_path / "new.gram").exists()
    report = snapshot.write(text, to=tmp_path / "new.gram")
    assert (report.edges_added, report.edges_removed, report.nodes_added, report.nodes_removed) == (1, 1, 2, 1)
    assert len(short(snapshot)) == 2 and short(gramsim.open(tmp_path / "new.gram"))[1].startswith("za zp _:")


def test_both_templates_get_the_same_solutions_and_parameters(tmp_path):
    snapshot = built(tmp_path, " ".join(f":n{number} :p :x ." for number in range(20)))
    where = "{ SELECT ?s { ?s :p :x } ORDER BY RAND() LIMIT 7 }"
    snapshot.write(f"{PROLOGUE} DELETE {{ ?s :p :x }} INSERT {{ ?s :q ?v }} WHERE {where}", {"v": 3}, in_place=True)
    assert snapshot.info().types == {"http://e/p": 13, "http://e/q": 7}
    assert len({line.split()[0] for line in short(snapshot)}) == 20


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("DROP GRAPH :gg", "no graph <http://e/gg>; did you mean"),
        ("CREATE GRAPH :g", "already"),
        ("CREATE GRAPH :h ; DROP GRAPH :h ; COPY :h TO :g", "no graph <http://e/h>"),
        ('INSERT DATA { "a" :p :b }', "literal cannot be the subject"),
        ("LOAD <http://e/data>", "LOAD is not supported"),
        ("SELECT * { ?s ?p ?o }", "unexpected"),
    ],
)
def test_a_failing_operation_undoes_those_before_it(text, message, tmp_path):
    snapshot = built(tmp_path, ":a :p :b . :g { :c :p :d }")
    with pytest.raises(gramsim.QueryError, match=message):
        snapshot.write(f"{PROLOGUE} CLEAR DEFAULT ; {text}", in_place=True)
    assert short(gramsim.open(snapshot.path)) == ["a p b", "c p d g"]


def test_a_store_of_named_graphs_says_what_its_default_graph_means(tmp_path):
    snapshot = built(tmp_path, ":g { :c :p :d }")
    with pytest.warns(gramsim.GramsimWarning, match="DELETE needs GRAPH"):
        assert not snapshot.write("DELETE WHERE { ?s ?p ?o }", in_place=True).written
    with pytest.warns(gramsim.GramsimWarning, match="now has triples outside named graphs"):
        snapshot.write("INSERT { ?o ?p ?s } WHERE { ?s ?p ?o }", in_place=True)
    assert short(snapshot) == ["c p d g", "d p c"]


def test_a_file_takes_only_an_insert(tmp_path):
    with pytest.raises(gramsim.UnsupportedError, match="--in-place"):
        built(tmp_path, ":a :p :b .").write("DELETE WHERE { ?s ?p ?o }", to=tmp_path / "out.nt")


def test_update_adds_and_deletes_files_of_triples(tmp_path):
    snapshot = built(tmp_path, ":a :p :b, [ :q 1 ] . :g { :a :p :b }")
    (tmp_path / "new.ttl").write_text(PROLOGUE + ":a :p :b, [ :q 2 ]; a :Thing .")
    (tmp_path / "gone.trig").write_text(PROLOGUE + ":g { :a :p :b }")
    for counts, taken in ((3, 1), 0), ((0, 0), 2):
        report = snapshot.update(tmp_path / "new.ttl", delete=tmp_path / "gone.trig")
        assert ((report.edges_added, report.edges_removed), len(report.already_taken)) == (counts, taken)
    expected = ox.parse(PROLOGUE + ":a :p :b, [ :q 1 ], [ :q 2 ]; a :Thing .", ox.RdfFormat.TURTLE)
    assert canonical(quads_in(snapshot)) == canonical(list(expected))
    assert snapshot.match("?x a :Thing").ids("x").to_pylist() == ["http://e/a"]
    with pytest.raises(gramsim.UsageError, match="blank nodes"):
        snapshot.update(delete=tmp_path / "new.ttl")
