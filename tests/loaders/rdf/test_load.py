"""What a load keeps, tolerates and refuses."""

import bz2
import gzip
import lzma

import numpy as np
import pyarrow as pa
import pyoxigraph as ox
import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st

from gramsim.adapters.rdf.export import rdf_text
from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError, UsageError
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.base.readings import collecting
from gramsim.loaders.rdf import numbering, source
from gramsim.loaders.rdf.read import read_rdf
from tests.support.graphs import describe
from tests.support.rdf import XSD, canonical, lines, nquads, read, saved

pytestmark = pytest.mark.filterwarnings("error::gramsim.grammar_engine.base.errors.GramsimWarning")

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
XML = f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:e="http://e/">\n{{}}\n</rdf:RDF>\n'
EXPECTED = [
    f'<http://e/a> <http://e/n> "007"^^<{XSD}integer> .',
    '<http://e/a> <http://e/p> "café"@en-GB .',
    "<http://e/a> <http://e/q> _:b0 .",
]
SAMPLES = {
    "nt": "\n".join(EXPECTED) + "\n",
    "nq": "\n".join(EXPECTED) + "\n",
    "ttl": f'@prefix e: <http://e/> .\ne:a e:n "007"^^<{XSD}integer> ;\n e:p "café"@en-GB ; e:q [] .\n',
    "trig": f'PREFIX e: <http://e/>\n{{ e:a e:n "007"^^<{XSD}integer> ;\n e:p "café"@en-GB ; e:q [] }}\n',
    "rdf": XML.format(
        f'<rdf:Description rdf:about="http://e/a"><e:n rdf:datatype="{XSD}integer">007</e:n>\n'
        '<e:p xml:lang="en-GB">café</e:p><e:q rdf:nodeID="x"/></rdf:Description>'
    ),
    "jsonld": '{"@context": {"e": "http://e/"}, "@id": "e:a",'
    f'"e:n": {{"@value": "007", "@type": "{XSD}integer"}},\n'
    '"e:p": {"@value": "café", "@language": "en-GB"}, "e:q": {}}\n',
}
SAVED_AS = {
    "plain": ("", str.encode),
    "bom": ("", lambda text: text.encode("utf-8-sig")),
    "utf-16": ("", lambda text: text.encode("utf-16")),
    "crlf": ("", lambda text: text.replace("\n", "\r\n").encode()),
    "cr": ("", lambda text: text.replace("\n", "\r").encode()),
    "blank lines": ("", lambda text: f"\n\n{text}\n\n".encode()),
    "gzip": (".GZ", lambda text: gzip.compress(text.encode())),
    "bzip2": (".bz2", lambda text: bz2.compress(text.encode())),
    "xz": (".xz", lambda text: lzma.compress(text.encode())),
    "zstd": (".zst", lambda text: pa.compress(text.encode(), "zstd", asbytes=True)),
}


@pytest.mark.parametrize("parser", [None, "rdflib"])
@pytest.mark.parametrize("extension", SAMPLES)
def test_each_syntax_as_people_save_it(extension, parser, tmp_path):
    for name, (suffix, encode) in SAVED_AS.items():
        if (name, parser) == ("cr", "rdflib"):
            continue  # its Turtle parser refuses such line ends
        path = saved(tmp_path, f"a.{extension.upper()}{suffix}", encode(SAMPLES[extension]))
        assert lines(read(path, parser=parser)) == EXPECTED, name
    path = saved(tmp_path, f"a.{extension}", SAMPLES[extension].encode("cp1252"))
    with pytest.raises(SourceError, match="--encoding"):
        read(path, parser=parser)
    assert lines(read(path, parser=parser, encoding="cp1252")) == EXPECTED
    assert rdflib.NORMALIZE_LITERALS


@pytest.mark.parametrize("extension", SAMPLES)
def test_a_file_that_is_cut_short_is_refused(extension, tmp_path):
    with pytest.raises(SourceError) as caught:
        read(saved(tmp_path, f"a.{extension}", SAMPLES[extension].removesuffix("</rdf:RDF>\n").rstrip("\n.}")))
    assert caught.value.line >= 2


@pytest.mark.parametrize("name", ["a.nt", "a.nq", "a.ttl", "a.trig"])
def test_an_empty_file_is_an_empty_graph(name, tmp_path):
    with pytest.warns(GramsimWarning, match="holds no triples"):
        graph = read(saved(tmp_path, name, ""))
    assert (graph.node_count, graph.edge_count, nquads(graph)) == (0, 0, b"")


def test_the_model(tmp_path):
    text = """@prefix : <http://e/> . :a a :B, :A, [] ; :p 1, 1, "x"@en, "x", :a . :g { :a :p 1 ; a :C }"""
    graph = read(saved(tmp_path, "a.trig", text))
    nodes, edges = describe(graph)
    assert {name: labels for name, (labels, _) in nodes.items()} == {
        ("iri", "http://e/a"): ("http://e/A", "http://e/B", "http://e/C"),
        **{("iri", f"http://e/{name}"): () for name in "ABC"},
        ("blank", "b0"): (),
        (f"^^{XSD}integer", "1"): (f"{XSD}integer",),
        ("@en", "x"): (f"{RDF}langString",),
        (f"^^{XSD}string", "x"): (f"{XSD}string",),
    }
    assert sorted(found for *_, found in edges.elements()) == [()] * 7 + [(("graph", "'http://e/g'"),)] * 2
    assert graph.metadata == {"model": "rdf", "prefixes": {"": "http://e/"}}


def test_files_keep_their_blank_nodes_and_prefixes_apart(tmp_path):
    first = saved(tmp_path, "a.ttl", "@prefix p: <a:> . _:x p:p [], _:x .")
    second = saved(tmp_path, "b.trig", "@prefix p: <b:> . _:x { _:x p:p _:y }")
    graph = read(first, second)
    assert lines(graph) == ["_:b0 <a:p> _:b0 .", "_:b0 <a:p> _:b1 .", "_:b2 <b:p> _:b3 _:b2 ."]
    assert graph.metadata["prefixes"] == {"p": "a:", "p2": "b:"}


@pytest.mark.parametrize("parser", [None, "rdflib"])
def test_the_base_is_the_file_unless_one_is_given(parser, tmp_path):
    path = saved(tmp_path, "a b.ttl.gz", gzip.compress(b"<> <a:p> <x> ."))
    home = tmp_path.resolve().as_uri()
    assert lines(read(path, parser=parser)) == [f"<{home}/a%20b.ttl> <a:p> <{home}/x> ."]
    assert lines(read(path, parser=parser, base="http://e/f")) == ["<http://e/f> <a:p> <http://e/x> ."]


@pytest.mark.parametrize("name", ["a.nt", "a.ttl"])
def test_invalid_iris_are_kept_counted_and_exported(name, tmp_path):
    text = '<a:x y> <a:p> <a:q"> .\n<a:1\\n\\"2> <a:p> "\\ud83d\\ude00"^^<a:"\\u003E> .\n<a:x y> <a:p> <a:%> .\n'
    path = saved(tmp_path, name, text)
    with pytest.warns(GramsimWarning, match=f"kept 5 invalid IRIs, the first being 'a:x y' in .*{name}"):
        graph = read(path)
    assert graph.ids.values.to_pylist() == ["a:x y", 'a:q"', 'a:1\n"2', "😀", "a:%"]
    for extension in ("nt", "ttl"):
        with pytest.warns(GramsimWarning):
            again = read(saved(tmp_path, f"b.{extension}", b"".join(rdf_text(graph, extension))))
        assert describe(again) == describe(graph)
    with pytest.raises(SourceError, match="line 1: Invalid IRI"):
        read(path, strict=True)


@pytest.mark.parametrize("block", [10, 1 << 20])
def test_bad_lines_are_placed_or_skipped_one_by_one(block, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_BLOCK", block)
    good = [f'<a:s> <a:p> "{number}" .' for number in range(4)]
    text = [good[0], '<a:s> <a:p> "open .', good[1], "<a:s> <a:p> <a:open .", good[2], "<a:s> <a:p> <a:o>", good[3]]
    path = saved(tmp_path, "a.nt", "\n".join(text))
    with pytest.raises(SourceError, match="a.nt, line 2: .*--skip-bad-lines"):
        read(path)
    with pytest.warns(GramsimWarning, match=r"(?s)left out 3 bad lines.*line 2.*line 4.*line 6"):
        assert lines(read(path, skip_bad_lines=True)) == good


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.ttl", "<a:s> <a:p> 1 .\n\nx:s <a:p> 1 .", "line 3: The prefix x: has not been declared"),
        ("a.ttl", "<a:%> <a:p> 1 .\n<a:s> <a:p> ;", "line 2"),
        ("a.ttl", '<a:%> <a:p> 1 .\n<a:s> <a:p> "open .\n<a:s> <a:p> shut" .', "line 2"),
        ("a.ttl", "<a:%> <a:p> 1 .\n<a:s> <a:p> <a:open .\n<a:s> .", "line 2"),
        ("a.ttl", "<a:s> <a:p> 1 .\n<< <a:s> <a:p> 1 >> <a:p> 2 .\n<a:s> <a:p> 3 .", "line 2: RDF 1.2 triple terms"),
        ("a.nt", "\n<a:s> <a:p> <<( <a:s> <a:p> <a:o> )>> .", "line 2: RDF 1.2 triple terms"),
        ("a.nt", "<< <a:s> <a:p> <a:o> >> <a:p> <a:o> .", "line 1: RDF 1.2 triple terms"),
        ("a.nt", "@prefix a: <a:> .", "--syntax turtle"),
        ("a.nt", "<a:s> <a:p> <a:o> <a:g> .", "--syntax nquads"),
        ("a.rdf", XML.format("<e:A>\n<e:p></e:A>"), "line 3: bad XML: mismatched tag"),
        ("a.rdf", XML.format('<e:A/>\n<e:A rdf:about="a:x" rdf:nodeID="y"/>\n<e:A/>'), "line 3"),
        ("a.jsonld", '{"@id": "a:x",\n"a:p" 1}', "line 2: bad JSON"),
        ("a.jsonld", '{"@id": "a:x",\n"@type": 1}', "line 2: @type"),
        ("a.n3", "<a:s> <a:p> { <a:s> <a:p> 1 } .", "formulas"),
        ("a.n3", "<a:s> <a:p> 1 .\n<a:s> <a:p> ; ] .", "line 2"),
    ],
)
def test_errors_name_the_cause_and_the_place(name, text, message, tmp_path):
    with pytest.raises(SourceError, match=message) as caught:
        read(saved(tmp_path, name, text))
    assert caught.value.path.endswith(name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": "here/"}, "absolute IRI"),
        ({"parser": "jena"}, "no parser"),
        ({"syntax": "turtel"}, "did you mean turtle"),
        ({"skip_bad_lines": True}, "only to N-Triples"),
    ],
)
def test_wrong_options(options, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        read(saved(tmp_path, "a.ttl", ""), **options)


def test_xml_as_the_standard_reads_it(tmp_path):
    body = """<e:A rdf:about="&e;a" xml:lang="fr" e:t="a\r\nb"><e:p>é<!-- note -->\r\n<![CDATA[<&>]]></e:p>
        <e:q xml:lang="">x</e:q></e:A>"""
    text = f"\n<?xml version='1.0' encoding='ISO-8859-1'?><!DOCTYPE r [<!ENTITY e 'http://e/'>]>{XML.format(body)}"
    graph = read(saved(tmp_path, "a.owl", text.encode("latin-1")), strict=True)
    assert lines(graph) == [
        '<http://e/a> <http://e/p> "é\\n<&>"@fr .',
        '<http://e/a> <http://e/q> "x" .',
        '<http://e/a> <http://e/t> "a b"@fr .',
        f"<http://e/a> <{RDF}type> <http://e/A> .",
    ]
    assert graph.metadata["prefixes"] == {"e": "http://e/", "rdf": RDF}


def test_xml_literals_are_canonical_and_blank_text_is_kept(tmp_path):
    body = f"""<rdf:Description rdf:about="a:s"><e:r> </e:r><e:q rdf:parseType="Literal"/>
        <e:t rdf:datatype="{XSD}int"/><e:u> x </e:u>
        <e:p rdf:parseType="Literal" xmlns="h:">&lt;<b z='1' a="2"><e:i/></b><!--c--></e:p></rdf:Description>"""
    values = read(saved(tmp_path, "a.rdf", XML.format(body))).ids.values.to_pylist()
    markup = '&lt;<b xmlns="h:" a="2" z="1"><e:i xmlns:e="http://e/"></e:i></b><!--c-->'
    assert values == ["a:s", " ", "", "", " x ", markup]


def test_turtle_under_an_xml_suffix(tmp_path):
    assert lines(read(saved(tmp_path, "a.owl", SAMPLES["ttl"]))) == EXPECTED


def test_json_ld_says_what_it_leaves_out(tmp_path):
    with pytest.warns(GramsimWarning, match="left out 1 statement.*'name'"):
        graph = read(saved(tmp_path, "a.jsonld", '{"@id": "a:s", "name": "x", "a:p": "y"}'))
    assert lines(graph) == ['<a:s> <a:p> "y" .']
    path = saved(tmp_path, "b.jsonld", '{"@id": "a:s t", "a:p": "y"}')
    with pytest.warns(GramsimWarning, match="kept 1 invalid IRI"):
        assert read(path).edge_count == 1
    with pytest.raises(SourceError, match="not a valid IRI"):
        read(path, strict=True)


def test_tags_that_differ_in_case_are_one_tag(tmp_path):
    graph = read(saved(tmp_path, "a.ttl", '<a:s> <a:p> "@DE", "x"@en-GB, "x"@EN-gb, "y"@de, "z"@ar--rtl .'))
    assert lines(graph) == [f"<a:s> <a:p> {term} ." for term in ('"@DE"', '"x"@en-GB', '"y"@de', '"z"@ar--rtl')]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("syntax", ["trix", "hext", "trig", "nquads", "json-ld"])
def test_datasets_through_rdflib(syntax, tmp_path):
    text = '<a:s> <a:p> "x"@en <a:g> .\n<a:s> <a:p> _:b <a:h> .\n_:b <a:p> <a:s> <a:h> .\n'
    dataset = rdflib.Dataset()
    dataset.parse(data=text, format="nquads")
    path = saved(tmp_path, "a.txt", dataset.serialize(format=syntax))
    assert canonical(nquads(read(path, syntax=syntax, parser="rdflib"))) == canonical(text)
    dataset.add((rdflib.URIRef("a:s"), rdflib.URIRef("a:p"), rdflib.BNode("my label")))
    assert canonical(nquads(read_rdf(dataset, LoadOptions()))) == canonical(text + "<a:s> <a:p> _:c .")


def test_an_rdflib_graph_keeps_its_blank_labels_and_prefixes():
    graph = rdflib.Graph(bind_namespaces="none")
    graph.bind("e", "http://e/")
    graph.add((rdflib.BNode("mine"), rdflib.URIRef("http://e/p"), rdflib.Literal("x", datatype=rdflib.XSD.string)))
    loaded = read_rdf(graph, LoadOptions())
    assert (lines(loaded), loaded.metadata["prefixes"]) == (['_:mine <http://e/p> "x" .'], {"e": "http://e/"})
    graph.add((rdflib.Literal("x"), rdflib.URIRef("http://e/p"), rdflib.Literal("x")))
    with pytest.raises(SourceError, match="is not RDF"):
        read_rdf(graph, LoadOptions())


TEXTS = st.text(st.sampled_from(' "\\\n\r\t\0<>@^_:.#uné😀\u2028\x7f\ufffe'), max_size=6)
IRIS = st.sampled_from(["a:x", "http://e/a", "http://e/a.", "http://e/", "http://e/é#1", f"{RDF}type"]).map(
    ox.NamedNode
)
RESOURCES = IRIS | st.sampled_from(["x", "y.z", "b0"]).map(ox.BlankNode)
LITERALS = (
    st.builds(ox.Literal, TEXTS)
    | st.builds(ox.Literal, TEXTS, datatype=IRIS)
    | st.builds(ox.Literal, TEXTS, language=st.sampled_from(["en", "de-ch"]))
)


@given(
    st.lists(st.builds(ox.Quad, RESOURCES, IRIS, RESOURCES | LITERALS, RESOURCES | st.none()), min_size=1, max_size=12)
)
def test_random_datasets_come_back(tmp_path_factory, quads):
    folder, text = tmp_path_factory.getbasetemp(), ox.serialize(quads, format=ox.RdfFormat.N_QUADS)
    trig = ox.serialize(quads, format=ox.RdfFormat.TRIG, prefixes={"e": "http://e/"})
    for path in (saved(folder, "random.nq", text), saved(folder, "random.trig", trig)):
        assert canonical(nquads(read(path))) == canonical(text)
    turtle = ox.serialize([quad.triple for quad in quads], format=ox.RdfFormat.TURTLE, prefixes={"e": "http://e/"})
    exported = b"".join(rdf_text(read(saved(folder, "random.ttl", turtle)), "ttl"))
    assert canonical(exported, ox.RdfFormat.TURTLE) == canonical(turtle, ox.RdfFormat.TURTLE)


@given(st.lists(st.lists(st.sampled_from("abcdefgh"), max_size=6), max_size=8))
def test_strings_are_numbered_by_first_appearance_across_merges(columns):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numbering, "_LEAST_MERGE", 2)
        counter = numbering.Numbering()
        numbers = [counter.add(pa.array(column, pa.large_string()).dictionary_encode()) for column in columns]
        known = counter.finish().to_pylist()
    assert known == list(dict.fromkeys(text for column in columns for text in column))
    assert [np.array(known, object)[found].tolist() for found in numbers] == columns


def test_skipping_is_not_advised_where_most_lines_are_bad(tmp_path):
    path = saved(tmp_path, "a.nt", EXPECTED[0] + "\n" + "e:a e:p e:b .\n" * 3)
    with pytest.raises(SourceError, match="line 2: .*most lines are not N-Triples") as caught:
        read(path)
    assert "--skip-bad-lines" not in str(caught.value)


def test_each_file_is_reported_with_its_triples(tmp_path):
    with collecting() as readings:
        read(saved(tmp_path, "a.ttl", SAMPLES["ttl"]), saved(tmp_path, "b.nt", EXPECTED[0]))
    assert [(reading.became, reading.rows) for reading in readings] == [("triples", 3), ("triples", 1)]
