"""INSERT into files, rdflib graphs and a real Oxigraph server."""

import base64
import gzip
import socket
import subprocess
import sys
import traceback
from pathlib import Path
from urllib.request import Request, urlopen

import pyoxigraph as ox
import pytest
import rdflib

import gramsim
from gramsim.adapters.rdf import endpoint
from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError, UsageError, WriteError
from tests.support.rdf import canonical, lines, read, saved, serving

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

NASTY = 'x" } ; CLEAR ALL ; #\n\\u0022 \\\\u005C é'
DATA = f"""@prefix : <http://e/> . :a :knows :b . :b :knows :c, :d . :a :near :d . :c :knows :e ; :has [ :is 1 ] .
:a :says {ox.Literal(NASTY)}@en . :b :likes <http://e/a\\u0020b> ."""
NEAR = "INSERT { ?a :near ?c } WHERE { ?a :knows/:knows ?c }"
NEW = ["<http://e/a> <http://e/near> <http://e/c> .", "<http://e/b> <http://e/near> <http://e/e> ."]
NAMED = "INSERT { GRAPH :g { ?a :said ?x } } WHERE { ?a :says ?x }"
SAID = f"<http://e/a> <http://e/said> {ox.Literal(NASTY)}@en <http://e/g> ."
BLANK = "INSERT { ?x a :Thing } WHERE { :c :has ?x }"
MANY = "INSERT { ?a :meets ?b } WHERE { ?a :knows [] . [] :knows ?b }"


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("write_back")
    with pytest.warns(GramsimWarning, match="invalid IRI"):
        return gramsim.build(saved(folder, "a.ttl", DATA), folder / "store")


@pytest.fixture(autouse=True)
def small_batches_and_no_waiting(monkeypatch):
    monkeypatch.setattr(endpoint, "BATCH_TRIPLES", 5)
    monkeypatch.setattr(endpoint, "RETRY_DELAYS", (0, 0))


@pytest.fixture(scope="module")
def server():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [Path(sys.executable).with_name("oxigraph"), "serve", "--bind", f"127.0.0.1:{port}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "Listening" in process.stderr.readline()
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


@pytest.fixture
def oxigraph(server):
    post(f"{server}/update", b"CLEAR ALL")
    return server


def post(url, update):
    urlopen(Request(url, update, {"Content-Type": "application/sparql-update"})).close()


def held_by(server):
    with urlopen(Request(f"{server}/store", headers={"Accept": "application/n-quads"})) as response:
        return sorted(response.read().decode().splitlines())


@pytest.mark.parametrize(
    "name", ["a.nt", "a.nq", "a.ttl", "a.trig", "a.rdf", "a.jsonld", "a.nt.gz", "a.TTL.zst", "a.nq.xz", "a.nt.bz2"]
)
def test_a_new_file(snapshot, name, tmp_path):
    report = snapshot.write(NEAR, to=tmp_path / name, dry_run=True)
    assert (report.matched, report.written, list(tmp_path.iterdir())) == (2, 2, [])
    assert snapshot.write(NEAR, to=str(tmp_path / name)).written == 2
    assert (lines(read(tmp_path / name)), list(tmp_path.iterdir())) == (NEW, [tmp_path / name])


def test_an_existing_file_keeps_its_text_and_gains_only_what_it_lacks(snapshot, tmp_path):
    before = "@prefix e: <http://e/> .\ne:a e:near e:c . # mine"
    path = saved(tmp_path, "a.trig.gz", gzip.compress(before.encode()))
    reports = [snapshot.write(statement, to=path) for statement in (NEAR, NEAR, NAMED, NAMED)]
    assert [(report.matched, report.written) for report in reports] == [(2, 1), (2, 0), (1, 1), (1, 0)]
    assert gzip.decompress(path.read_bytes()).decode().startswith(before + "\n")
    assert lines(read(path)) == sorted([*NEW, SAID])


def test_what_a_file_cannot_take_leaves_it_as_it_was(snapshot, tmp_path):
    for name, content, statement, error, message in [
        ("a.ttl", "", NAMED, WriteError, "named graphs"),
        ("b.ttl", "_:b0 <a:p> 1 .", BLANK, WriteError, "blank node"),
        ("c.jsonld", "{}", NEAR, WriteError, "exists"),
        ("d.nt", "my notes", NEAR, SourceError, "line 1"),
        ("e.csv", "a,b", NEAR, UsageError, r"\.nt"),
    ]:
        path = saved(tmp_path, name, content)
        with pytest.raises(error, match=message):
            snapshot.write(statement, to=path)
        assert path.read_text() == content


def test_blank_nodes_in_a_new_file_are_warned_of(snapshot, tmp_path):
    with pytest.warns(GramsimWarning, match="blank node"):
        snapshot.write(BLANK, to=tmp_path / "a.nt")
    assert read(tmp_path / "a.nt").edge_count == 1


def test_rdflib_targets(snapshot):
    graph, dataset = rdflib.Graph(), rdflib.Dataset()
    assert (snapshot.write(NEAR, to=graph, dry_run=True).written, len(graph)) == (2, 0)
    assert [snapshot.write(NEAR, to=graph).written for _ in range(2)] == [2, 0]
    assert sorted(graph.serialize(format="nt").splitlines()) == NEW
    with pytest.raises(WriteError, match="Dataset"):
        snapshot.write(NAMED, to=graph)
    with pytest.warns(GramsimWarning, match="new to the rdflib graph"):
        snapshot.write(BLANK, to=graph)
    snapshot.write(NAMED, to=dataset)
    snapshot.write(NEAR, to=dataset)
    assert canonical(dataset.serialize(format="nquads")) == canonical("\n".join([*NEW, SAID]))


@pytest.mark.filterwarnings("error::gramsim.grammar_engine.base.errors.GramsimWarning")
def test_a_graph_gets_its_own_blank_nodes_back(tmp_path):
    graph = rdflib.Graph().parse(data="@prefix : <http://e/> . :c :has [ :is 1 ] .")
    with gramsim.build(graph, tmp_path / "store") as built:
        built.write(BLANK, to=graph)
    assert graph.query("ASK { :c :has [ :is 1 ; a :Thing ] }").askAnswer


def test_an_endpoint(snapshot, oxigraph):
    assert (snapshot.write(NEAR, to=f"{oxigraph}/update", dry_run=True).written, held_by(oxigraph)) == (2, [])
    for statement in (NEAR, NAMED, NEAR):
        snapshot.write(statement, to=f"{oxigraph}/update")
    assert held_by(oxigraph) == sorted([*NEW, SAID])


def test_what_an_endpoint_cannot_take_is_refused_before_anything_is_sent(snapshot, oxigraph):
    for value, message in (("has", "blank node"), ("likes", "invalid IRI")):
        with pytest.raises(WriteError, match=message):
            snapshot.write(f"INSERT {{ ?a :r ?b }} WHERE {{ ?a :knows|:{value} ?b }}", to=f"{oxigraph}/update")
    with pytest.raises(WriteError, match="/update"):
        snapshot.write(NEAR, to=f"{oxigraph}/query")
    assert held_by(oxigraph) == []


def test_batches_are_retried_and_halved(snapshot, oxigraph):
    faults = iter([503, None, 204, 413, 429])

    def flaky_proxy(path, _, body):
        status = next(faults, 204)
        if status in (None, 204):  # None: the update is applied, but its answer is lost
            post(oxigraph + path, body)
        return status, {}, b""

    with serving(flaky_proxy) as (url, seen):
        assert snapshot.write(MANY, to=f"{url}/update").written == 12
    assert [body.count(b"meets") for _, _, body in seen] == [5, 5, 5, 5, 2, 2, 3, 2]
    assert len(held_by(oxigraph)) == 12


@pytest.mark.parametrize(("status", "requests"), [(401, 2), (302, 2), (503, 4), (None, 4)])
def test_a_failure_says_how_far_it_got_and_never_the_password(snapshot, status, requests):
    password, login = "s3cr@t", base64.b64encode(b"ann:s3cr@t").decode()

    def answer(path, headers, _):
        echo = f"{path} {headers['Authorization']} {password}".encode()
        return (204, {}, b"") if len(seen) == 1 else (status, {"Location": "/elsewhere"}, echo)

    with serving(answer) as (url, seen):
        target = url.replace("//", "//ann:s3cr%40t@") + "/update?key=t0ken"
        with pytest.raises(WriteError, match="5 of 12 triples") as caught:
            snapshot.write(MANY, to=target)
        assert [(path, headers["Authorization"]) for path, headers, _ in seen] == [
            ("/update?key=t0ken", f"Basic {login}")
        ] * requests
    report = snapshot.write(NEAR, to=target, dry_run=True)
    shown = "".join(traceback.format_exception(caught.value)) + repr(report)
    assert [secret for secret in ("s3cr", login, "t0ken") if secret in shown] == []


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"to": "bolt://ann:s3cret@127.0.0.1"},
        {"to": "http://ann:s3cret/x@127.0.0.1"},
        {"to": "a.nt", "replace": True},
    ],
)
def test_wrong_targets(snapshot, options):
    with pytest.raises(UsageError) as caught:
        snapshot.write(NEAR, dry_run=True, **options)
    assert "s3cret" not in str(caught.value)
