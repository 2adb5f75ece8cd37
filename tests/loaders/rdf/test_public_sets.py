"""Real dumps go through a store and come back the same."""

import gzip
import re
import warnings

import pyoxigraph as ox
import pytest

import gramsim
from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError
from tests.support.data import data_path
from tests.support.rdf import lines, read

BASE = "http://example.org/base/"
FORMATS = {
    "rdf-wordnet": ("nt", 1_101_423),
    "rdf-dbpedia-dbp15k": ("nq", 541_868),
    "rdf-lv2-lsp-plugins": ("ttl", 529_881),
    "rdf-brick-buildings": ("ttl", 143_529),
    "rdf-lubm1": ("nt", 100_545),
}
BLANK = re.compile(rb"(?m)^_:\S+|(?<=> )_:\S+(?= \.$)")


def as_nquads(content, extension):
    quads = ox.parse(content, ox.RdfFormat.from_extension(extension), base_iri=BASE, lenient=True)
    return ox.serialize(quads, format=ox.RdfFormat.N_QUADS)


def merged(paths):
    """The files' lines, with blank nodes named in order of appearance, as the manual says that gramsim names them."""
    found, names = set(), {}
    for path in paths:
        text = as_nquads(gzip.decompress(path.read_bytes()), path.suffixes[-2][1:])
        if b"_:" in text:
            text = BLANK.sub(lambda label, path=path: names.setdefault((path, label[0]), b"_:b%d" % len(names)), text)
        found.update(text.splitlines())
    return found


@pytest.mark.parametrize("name", FORMATS)
def test_round_trip(name, tmp_path):
    (extension, count), paths = FORMATS[name], sorted(data_path(name).glob("*.gz"))
    out = tmp_path / f"out.{extension}"
    with warnings.catch_warnings(action="ignore"), gramsim.build(paths, tmp_path / "store", base=BASE) as snapshot:
        snapshot.export(out)
    exported = as_nquads(out.read_bytes(), extension).splitlines()
    assert len(exported) == count
    assert not merged(paths).symmetric_difference(exported)


def test_the_five_schema_org_files_give_one_graph():
    found = {path.suffixes[-2]: lines(read(path)) for path in data_path("rdf-schemaorg").glob("*.gz")}
    # The N-Quads file puts the same triples in a graph named after the release.
    assert all(line.endswith(" <https://schema.org/30.0> .") for line in found[".nq"])
    found[".nq"] = sorted(line.replace(" <https://schema.org/30.0> .", " .") for line in found[".nq"])
    assert len(found[".ttl"]) == 18_061
    assert sorted(suffix for suffix in found if found[suffix] == found[".ttl"]) == [
        ".jsonld",
        ".nq",
        ".nt",
        ".rdf",
        ".ttl",
    ]


def test_invalid_iris_of_a_real_dump():
    path = data_path("rdf-brick-buildings") / "ebu3b_brick.ttl.gz"
    with pytest.warns(GramsimWarning, match=r"kept \d+ invalid IRIs"):
        assert read(path).edge_count == 13_753
    with pytest.raises(SourceError, match="line 10972: Invalid IRI"):
        read(path, strict=True)
