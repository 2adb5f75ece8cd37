"""The five W3C syntax suites."""

import warnings
from pathlib import Path
from urllib.parse import unquote

import pyoxigraph as ox
import pytest

from gramsim.adapters.rdf.export import export_rdf
from gramsim.grammar_engine.base.errors import SourceError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.store.open import open_store
from gramsim.grammar_engine.store.write import write_store
from tests.support.data import data_path
from tests.support.rdf import canonical, nquads, read

SUITES = {"rdf-n-triples": 70, "rdf-n-quads": 87, "rdf-turtle": 313, "rdf-trig": 356, "rdf-xml": 166}
HOME = "https://w3c.github.io/rdf-tests/rdf/rdf11/"
ENTRIES = """
PREFIX mf: <http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#>
PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>
SELECT * { [] mf:entries/rdf:rest*/rdf:first ?test .
    ?test a ?kind ; mf:action ?action OPTIONAL { ?test mf:result ?result } }
"""


def entries(suite):
    """Each test's kind, file, base IRI and expected file."""
    root = data_path("w3c-rdf-tests") / "rdf" / "rdf11"
    manifest = ox.Store()
    manifest.load(path=root / suite / "manifest.ttl", base_iri=f"{HOME}{suite}/manifest.ttl")

    def path(iri):
        return iri and root / Path(unquote(iri.value.removeprefix(HOME)))

    found = [
        (r["kind"].value, path(r["action"]), r["action"].value, path(r["result"])) for r in manifest.query(ENTRIES)
    ]
    assert len(found) == SUITES[suite]
    return found


def through_a_store(graph, folder):
    write_store(compress(graph), folder / "store")
    store = open_store(folder / "store")
    export_rdf(store.graph, folder / "out.nq", "nq")
    store.close()
    return (folder / "out.nq").read_bytes()


@pytest.mark.parametrize("suite", SUITES)
def test_valid_files_come_back_isomorphic(suite, tmp_path):
    wrong = []
    for kind, path, base, result in entries(suite):
        if "Negative" in kind:
            continue
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", ".*holds no triples")
            graph = read(path, base=base, strict=True)
        if result:
            found, expected = through_a_store(graph, tmp_path), canonical(result.read_bytes())
        else:
            found, expected = (
                nquads(graph),
                canonical(path.read_bytes(), ox.RdfFormat.from_extension(path.suffix[1:]), base),
            )
        if canonical(found) != expected:
            wrong.append(path.name)
    assert wrong == []


@pytest.mark.parametrize("suite", SUITES)
def test_strict_refuses_invalid_files_and_names_the_line(suite):
    accepted, unplaced = [], []
    for kind, path, base, _ in entries(suite):
        if "Negative" in kind:
            try:
                read(path, base=base, strict=True)
                accepted.append(path.name)
            except SourceError as error:
                unplaced += [path.name] * (error.path != str(path) or not error.line)
    assert (accepted, unplaced) == ([], [])


@pytest.mark.parametrize("suite", SUITES)
def test_no_invalid_file_loads_in_silence(suite):
    silent = []
    for kind, path, base, _ in entries(suite):
        if "Negative" in kind:
            with warnings.catch_warnings(record=True, action="always") as heard:
                try:
                    read(path, base=base)
                except SourceError:
                    continue
            silent += [path.name] * all("no triples" in str(warning.message) for warning in heard)
    assert silent == []
