"""What needs a server of its own: another database, TLS, little memory, a crash and a read-only database."""

import shutil
import subprocess

import pytest

import gramsim
from gramsim import SourceError, UsageError, WriteError
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.neo4j.pull import pull
from tests.support.bolt_relay import Relay
from tests.support.graphs import describe
from tests.support.neo4j_fixtures import new_server
from tests.support.neo4j_scenes import contents, create_people, names_with

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    home, settings = tmp_path_factory.mktemp("second"), {"db.memory.transaction.max": "4m"}
    if shutil.which("openssl"):
        files = ["-keyout", home / "private.key", "-out", home / "public.crt"]
        request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost", *files]
        subprocess.run(request, check=True, capture_output=True)
        policy = {"enabled": "true", "base_directory": home, "client_auth": "NONE"}
        settings |= {f"dbms.ssl.policy.bolt.{name}": value for name, value in policy.items()}
        settings["server.bolt.tls_level"] = "OPTIONAL"
    with new_server(home, heap="384m", page_cache="32m", settings=settings) as server:
        yield server


@pytest.fixture
def other(running):
    running.run("MATCH (n) CALL { WITH n DETACH DELETE n } IN TRANSACTIONS OF 1 ROW")  # within its memory limit
    running.login = dict(zip(["username", "password"], running.auth, strict=True))
    return running


def test_another_database_needs_to_and_a_key(db, other, build):
    create_people(db, "Ann", "Bo", "Cy", "twice", "twice")
    create_people(other, "Di", "Cy", "twice", "Ann")
    other.run("MATCH (n) WHERE n.name IN ['Cy', 'Di'] SET n:Fan")
    snapshot, statement = build(), "MATCH (n) WHERE n.name <> 'Cy' SET n:Fan"
    with pytest.raises(WriteError, match="not the database that the snapshot came from"):
        snapshot.write(statement, to=other.uri, **other.login)
    with pytest.raises(WriteError, match="both written and the --key"):
        snapshot.write("MATCH (n) SET n.name = 'x'", to=other.driver, keys=["name"])
    report = snapshot.write(statement, to=other.uri, keys=["name"], replace=True, **other.login)
    assert (report.written, report.skipped, report.replaced) == (1, 3, 1)
    assert (names_with(other, "Fan"), names_with(db, "Fan")) == (["Ann", "Di"], [])


def test_another_database_at_the_same_address(db, other, build, relay):
    create_people(db, "Ann")
    snapshot = build(relay.uri)
    relay.upstream = ("127.0.0.1", other.port)
    with pytest.raises(WriteError, match="not the database that the snapshot came from"):
        snapshot.write("MATCH (n) SET n:Fan", keys=["name"], **other.login)
    with pytest.raises(SourceError, match="another database, and is empty"):
        snapshot.refresh(**other.login)
    create_people(other, "Bo", "Cy")
    with pytest.warns(gramsim.GramsimWarning, match="no longer the database"):
        assert snapshot.refresh(**other.login)
    assert snapshot.match("(n)").count("n") == 2


def test_snapshot_of_files_writes_by_key(other, tmp_path):
    create_people(other, "Bo", "Ann")
    (tmp_path / "people.csv").write_text("name:ID,:LABEL\nAnn,Person\n")
    snapshot = gramsim.build(tmp_path / "people.csv", tmp_path / "g.gram")
    with pytest.raises(UsageError, match="did not come from Neo4j"):
        snapshot.write("MATCH (n) SET n:Fan")
    snapshot.write("MATCH (n) SET n:Fan", to=other.driver, keys=["Person.name"])
    assert names_with(other, "Fan") == ["Ann"]


def test_tls(other):
    if "server.bolt.tls_level" not in other.settings:
        pytest.skip("openssl is needed to make a certificate")
    create_people(other, "Ann")
    assert pull(other.uri.replace("bolt", "bolt+ssc"), LoadOptions(**other.login)).node_count == 1
    with pytest.raises(SourceError, match="over TLS.*trusted certificate"):
        pull(other.uri.replace("bolt", "bolt+s"), LoadOptions(**other.login))


def test_batches_shrink_to_the_servers_memory(other):
    for _ in range(40):
        other.run("UNWIND range(1, 4) AS i CREATE (n {text: $text})-[:R {text: $text}]->(n)", text="x" * 30_000)
    with pytest.raises(Exception, match="Memory"):
        other.run("MATCH (n) RETURN collect(properties(n))")
    assert describe(pull(other.driver, LoadOptions())) == contents(other)


def test_a_write_shrinks_to_the_servers_memory(other, tmp_path):
    for first in range(0, 240, 8):
        other.run("UNWIND range($i, $i + 7) AS i CREATE (:Doc {i: i, v: $v})", i=first, v=[0.5] * 3072)
    snapshot = gramsim.build(other.driver, tmp_path / "g.gram")
    other.run("MATCH (n {i: 0}) SET n.seen = true")
    assert snapshot.write("MATCH (n:Doc) SET n:Done, n.copy = n.v").written == 240
    assert other.run("MATCH (n:Done) WHERE n.copy = n.v RETURN count(n)") == [[240]]
    with pytest.raises(WriteError, match="a single node was too much") as caught:
        snapshot.write("MATCH (n {i: 1}) SET n.large = $text", {"text": "x" * 6_000_000})
    assert "running it again" not in str(caught.value)


def test_crash_during_a_pull_and_return_as_read_only(other, tmp_path):
    """The last test of the file, since it leaves the server read-only."""
    other.run("CREATE (:Person {name: 'Ann'})-[:KNOWS]->(:Person {name: 'Bo'})")
    with Relay(other.uri) as relay:
        snapshot = gramsim.build(relay.uri, tmp_path / "g.gram", **other.login)
        relay.on(b"type(r)", other.kill)
        with pytest.raises(SourceError, match="^lost the connection to [^\n]*restarted$"):
            snapshot.refresh(force=True, **other.login)
        gramsim.verify(tmp_path / "g.gram")
        other.settings["server.databases.default_to_read_only"] = "true"
        other.start()
        assert not snapshot.refresh(**other.login)
        assert pull(other.uri.replace("bolt", "neo4j"), LoadOptions(**other.login)).node_count == 2
        assert snapshot.write("MATCH (n) SET n:Fan", dry_run=True, **other.login).written == 2
        for to in (None, other.uri.replace("bolt", "neo4j")):
            for change in ("SET n:Fan", "REMOVE n:Person"):
                with pytest.raises(WriteError, match="^[^\n]* is read-only[^\n]*$"):
                    snapshot.write(f"MATCH (n) {change}", to=to, **other.login)
        assert snapshot.refresh(force=True, **other.login)
