"""The SPARQL Protocol. Oxigraph parses each format, and gives the answer that it must hold."""

import base64
import csv
import http.client
import io
import json
import shutil
import socket
import subprocess
import time
from urllib.parse import urlencode

import pyoxigraph as ox
import pytest
import rdflib
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from SPARQLWrapper import JSON, POST, POSTDIRECTLY, SPARQLWrapper
from SPARQLWrapper.SPARQLExceptions import QueryBadFormed

import gramsim
from tests.support.serving import eventually, serving

DATA = r"""
@prefix : <http://e/> .
:a :p "plain", "a \"quote\", a\ttab,\r\na line, <&> é 😀 \\", "hallo"@de, 7, "=1+1", "", "x"^^<http://e/t?a&b>, :b .
:g1 { :a :in 1 } :g2 { :a :in 2 } :g3 { :a :odd "\u0001" ; <http://e/3> [] }
:big { %s }
""".replace("%s", " ".join(f":s{i} :n {i} ." for i in range(2000)))
SELECT = "SELECT ?s ?o ?unbound { ?s <http://e/p> ?o }"
ENDLESS = "SELECT (SUM(?a + ?b + ?c + ?d) AS ?n) { GRAPH <http://e/big> { ?s ?p ?a . ?t ?q ?b . ?u ?r ?c . ?v ?w ?d } }"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rdf")
    (folder / "data.trig").write_text(DATA, encoding="utf-8")
    with gramsim.build(folder / "data.trig", folder / "data.gram") as snapshot:
        return snapshot.path


@pytest.fixture(scope="module")
def server(store):
    with serving(store, {"http_body_bytes": 100_000}, http=0, origins=["https://good.example"]) as running:
        yield running


@pytest.fixture(scope="module")
def oracle():
    graph = ox.Store()
    graph.load(DATA, ox.RdfFormat.TRIG)
    return graph


def fetch(server, target="/sparql", method="GET", body=None, headers=None, **parameters):
    connection = http.client.HTTPConnection(server.addresses["http"], timeout=120)
    try:
        connection.request(method, f"{target}?{urlencode(parameters, doseq=True)}", body, headers or {})
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


def rows_of(solutions):
    return sorted(tuple(map(str, solution)) for solution in solutions)


@pytest.mark.parametrize("format", [ox.QueryResultsFormat.JSON, ox.QueryResultsFormat.XML, ox.QueryResultsFormat.TSV])
@pytest.mark.parametrize("query", [SELECT, "SELECT * { GRAPH <http://e/big> { ?s ?p ?o } }", "SELECT ?x { ?x ?x ?x }"])
def test_solutions(server, oracle, format, query):
    media_type = format.media_type.partition(";")[0]
    response = fetch(server, query=query, headers={"Accept": media_type})
    assert response.headers.get_content_type() == media_type
    parsed, expected = ox.parse_query_results(response.body, format), oracle.query(query)
    names = expected.variables
    assert set(parsed.variables) == set(names)
    assert rows_of([row[name] for name in names] for row in parsed) == rows_of(expected)


def test_csv_and_ask(server, oracle):
    def table(data):
        return sorted(csv.reader(io.StringIO(data.decode(), newline="")))

    expected = oracle.query(SELECT).serialize(format=ox.QueryResultsFormat.CSV)
    assert table(fetch(server, query=SELECT, headers={"Accept": "text/csv"}).body) == table(expected)
    for format in (ox.QueryResultsFormat.JSON, ox.QueryResultsFormat.XML):
        for query, answer in (("ASK { ?s ?p 7 }", True), ("ASK { ?s ?p 8 }", False)):
            body = fetch(server, query=query, headers={"Accept": format.media_type}).body
            assert bool(ox.parse_query_results(body, format)) is answer


@pytest.mark.parametrize("format", [ox.RdfFormat.TURTLE, ox.RdfFormat.N_TRIPLES, ox.RdfFormat.RDF_XML])
@pytest.mark.parametrize("query", ["CONSTRUCT WHERE { ?s ?p ?o }", "CONSTRUCT WHERE { ?x ?x ?x }"])
def test_graphs(server, oracle, format, query):
    body = fetch(server, query=query, headers={"Accept": format.media_type}).body
    assert {quad.triple for quad in ox.parse(body, format)} == set(oracle.query(query))


@pytest.mark.parametrize(
    ("accept", "chosen"),
    [
        ("", "application/sparql-results+json"),
        ("text/html, */*;q=0.8", "application/sparql-results+json"),
        ("text/csv;q=0.5, application/sparql-results+xml;q=0.9", "application/sparql-results+xml"),
        ("text/*, text/csv;q=0", "text/tab-separated-values"),
        ("*/*, TEXT/CSV", "text/csv"),
    ],
)
def test_negotiation(server, accept, chosen):
    assert fetch(server, query=SELECT, headers={"Accept": accept}).headers.get_content_type() == chosen


def test_dataset_parameters_replace_those_of_the_query(server):
    def values(query, **parameters):
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        body = urlencode({"query": query, **{key.replace("_", "-"): value for key, value in parameters.items()}}, True)
        rows = json.loads(fetch(server, method="POST", body=body, headers=form).body)["results"]["bindings"]
        return sorted(row["o"]["value"] for row in rows)

    query = "SELECT ?o FROM <http://e/g1> { ?s <http://e/in> ?o }"
    assert values(query) == ["1"]
    assert values(query, default_graph_uri="http://e/g2") == ["2"]
    assert values(query, default_graph_uri=["http://e/g1", "http://e/g2"]) == ["1", "2"]
    assert values("SELECT ?o { GRAPH ?g { ?s ?p ?o } }", named_graph_uri="http://e/g2") == ["2"]


DIRECT = {"Content-Type": "application/sparql-query"}
ODD = "{ GRAPH <http://e/g3> { ?s ?p ?o FILTER(%s) } }"


@pytest.mark.parametrize(
    ("status", "request_"),
    [
        (200, {"method": "POST", "body": SELECT, "headers": DIRECT}),
        (200, {"method": "POST", "body": iter([b"ASK", b" {}"]), "headers": DIRECT}),
        (200, {"method": "HEAD", "query": SELECT}),
        (400, {"timeout": 1}),
        (400, {"query": [SELECT, SELECT]}),
        (400, {"query": "SELECT {"}),
        (400, {"query": b"\xff"}),
        (400, {"query": SELECT, "timeout": "soon"}),
        (400, {"query": "INSERT { ?s ?p 1 } WHERE { ?s ?p ?o }"}),
        (403, {"update": "CLEAR ALL"}),
        (403, {"method": "POST", "body": "CLEAR ALL", "headers": {"Content-Type": "application/sparql-update"}}),
        (403, {"query": SELECT, "headers": {"Origin": "https://bad.example"}}),
        (403, {"query": SELECT, "headers": {"Sec-Fetch-Site": "cross-site"}}),
        (403, {"query": SELECT, "headers": {"Host": "bad.example:7878"}}),
        (404, {"target": "/other"}),
        (405, {"method": "PUT", "query": SELECT}),
        (406, {"query": SELECT, "headers": {"Accept": "text/turtle"}}),
        (406, {"query": "SELECT ?o " + ODD % "true", "headers": {"Accept": "application/sparql-results+xml"}}),
        (406, {"query": "CONSTRUCT { ?s ?p ?o } " + ODD % "isBlank(?o)", "headers": {"Accept": "application/rdf+xml"}}),
        (413, {"method": "POST", "body": " " * 2_000_000, "headers": DIRECT}),
        (415, {"method": "POST", "body": SELECT, "headers": {"Content-Type": "text/plain"}}),
        (
            415,
            {"method": "POST", "body": SELECT, "headers": {"Content-Type": "application/sparql-query;charset=utf-16"}},
        ),
        (431, {"query": " " * 20_000 + SELECT}),
        (431, {"query": " " * 200_000 + SELECT}),
        (503, {"query": ENDLESS, "timeout": 0.1}),
    ],
)
def test_status_codes(server, status, request_):
    response = fetch(server, **request_)
    assert response.status == status, response.body
    assert status == 200 or response.headers.get_content_type() == "text/plain"
    assert "Access-Control-Allow-Origin" not in response.headers


def test_an_allowed_origin(server):
    for method, status in (("OPTIONS", 204), ("GET", 200)):
        response = fetch(server, method=method, query=SELECT, headers={"Origin": "https://good.example"})
        assert (response.status, response.headers["Access-Control-Allow-Origin"]) == (status, "https://good.example")


def test_a_result_is_streamed_and_a_late_failure_leaves_it_unfinished(server):
    query = "SELECT ?a ?b ?c { GRAPH <http://e/big> { ?s ?p ?a . ?t ?q ?b . ?u ?r ?c } }"
    connection = http.client.HTTPConnection(server.addresses["http"])
    connection.request("GET", "/health")
    assert json.load(connection.getresponse())["status"] == "ok"
    fetch(server, query=f"{query} LIMIT 1")
    connection.request("GET", f"/sparql?{urlencode({'query': query, 'timeout': 3})}")
    response = connection.getresponse()
    assert response.status == 200 and response.chunked
    with pytest.raises(http.client.IncompleteRead):
        while response.read(1 << 20):
            time.sleep(0.01)
    connection.close()


def test_under_http_1_0_only_a_whole_result_ends_in_order(server):
    def body_of(**parameters):
        with socket.create_connection(server.addresses["http"].split(":"), 120) as client:
            client.sendall(f"GET /sparql?{urlencode(parameters)} HTTP/1.0\r\n\r\n".encode())
            pieces = []
            while piece := client.recv(1 << 20):
                pieces.append(piece)
                time.sleep(0.01)
            return b"".join(pieces).partition(b"\r\n\r\n")[2]

    query = "SELECT ?a ?b ?c { GRAPH <http://e/big> { ?s ?p ?a . ?t ?q ?b . ?u ?r ?c } }"
    assert len(json.loads(body_of(query=f"{query} LIMIT 5000"))["results"]["bindings"]) == 5000
    with pytest.raises(ConnectionResetError):
        body_of(query=query, timeout=2)


@pytest.mark.parametrize(("profile", "regime"), [(None, "Simple"), ("rdfs", "RDFS"), ("owl-rl", "OWL-RDF-Based")])
@pytest.mark.parametrize("format", [ox.RdfFormat.TURTLE, ox.RdfFormat.N_TRIPLES, ox.RdfFormat.RDF_XML])
def test_a_bare_get_describes_the_service(server, monkeypatch, format, profile, regime):
    if profile:
        monkeypatch.setitem(server.service.snapshots.served.version.graph.metadata, "inference", {"profile": profile})
    described = ox.Store()
    described.load(fetch(server, headers={"Accept": format.media_type}).body, format)
    query = """PREFIX sd: <http://www.w3.org/ns/sparql-service-description#>
    SELECT ?at ?regime { [] a sd:Service ; sd:endpoint ?at ; sd:defaultEntailmentRegime ?regime }"""
    expected = f"<{server.uris[1]}>", f"<http://www.w3.org/ns/entailment/{regime}>"
    assert rows_of(described.query(query)) == [expected]


def test_health_tells_that_refreshes_fail_and_answers_over_the_limit(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy.gram")
    with serving(copy, {"connections": 0}, http=0) as server:
        assert json.loads(fetch(server, "/health").body)["status"] == "ok"
        assert fetch(server, query=SELECT).status == 503
        (copy / "manifest.json").write_text("{")
        eventually(lambda: json.loads(fetch(server, "/health").body)["status"] == "degraded")
        assert b"copy.gram" not in fetch(server, "/health").body


def test_disconnecting_stops_a_query(server):
    host, port = server.addresses["http"].split(":")
    with socket.create_connection((host, port)) as client:
        client.sendall(f"GET /sparql?{urlencode({'query': ENDLESS})} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        time.sleep(0.2)
    eventually(lambda: not server.service.listener.connections)


def test_login_and_metrics(store, monkeypatch):
    monkeypatch.setenv("GRAMSIM_AUTH", "ada/a:wörd")

    def basic(login):
        return {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}", "Host": "graph.example"}

    with serving(store, http=0) as server:
        for target in ("/sparql", "/metrics"):
            for headers in ({}, basic("ada:a"), {"Authorization": "Basic !"}):
                response = fetch(server, target, headers=headers, query=SELECT)
                assert response.status == 401 and response.headers["WWW-Authenticate"].startswith("Basic")
        assert fetch(server, "/health").status == 200
        assert [fetch(server, headers=basic("ada:a:wörd"), query=q).status for q in (SELECT, "?")] == [200, 400]
        lines = fetch(server, "/metrics", headers=basic("ada:a:wörd")).body.decode().splitlines()
    assert 'gramsim_query_seconds_bucket{language="sparql",answered_by="snapshot",le="+Inf"} 2' in lines
    assert 'gramsim_failed_queries_total{language="sparql"} 1' in lines


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_rdflib_and_sparqlwrapper(server):
    endpoint = f"http://{server.addresses['http']}/sparql"
    subject, predicate = rdflib.URIRef("http://e/a"), rdflib.URIRef("http://e/p")
    expected = set(rdflib.Dataset().parse(data=DATA, format="trig").objects(subject, predicate))
    for method, format in (("GET", "xml"), ("POST", "json"), ("POST_FORM", "xml")):
        store = SPARQLStore(endpoint, method=method, returnFormat=format)
        graph = rdflib.Graph(store, rdflib.graph.DATASET_DEFAULT_GRAPH_ID)
        assert set(graph.objects(subject, predicate)) == expected and len(graph) == 8
        assert len(rdflib.Graph(store, "http://e/big")) == 2000

    wrapper = SPARQLWrapper(endpoint, returnFormat=JSON)
    wrapper.setQuery(SELECT)
    assert len(wrapper.queryAndConvert()["results"]["bindings"]) == 8
    wrapper = SPARQLWrapper(endpoint)
    wrapper.setMethod(POST)
    wrapper.setRequestMethod(POSTDIRECTLY)
    wrapper.setQuery("DESCRIBE <http://e/a>")
    assert set(wrapper.queryAndConvert().objects(subject, predicate)) == expected
    wrapper.setQuery("SELECT {")
    with pytest.raises(QueryBadFormed):
        wrapper.query()


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curl_over_tls(store, certificate):
    with serving(store, http=0, **certificate) as server:
        command = ["curl", "-fsS", "--noproxy", "*", "--cacert", certificate["tls_cert"], server.uris[1]]
        command += ["-H", "Accept: text/csv", "-H", "Expect: 100-continue"]
        query = "query=SELECT ?o { GRAPH <http://e/g1> { ?s ?p ?o } }"
        assert subprocess.check_output([*command, "--data-urlencode", query]) == b"o\r\n1\r\n"
