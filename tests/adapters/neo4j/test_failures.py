"""Each failure gets one line, leaves the old store whole, and can be recovered from."""

import socket
import subprocess
import sys

import pytest

import gramsim
from gramsim import SourceError, WriteError
from gramsim.adapters.neo4j import batcher
from tests.support.bolt_relay import COMMIT
from tests.support.neo4j_scenes import create_people, told

LOOK_ALIKES = "UNWIND range(1, $count) AS i CREATE (:Item)"


def fans(db):
    return db.run("MATCH (n:Fan) RETURN count(n)")[0][0]


@pytest.mark.parametrize(
    ("options", "diagnosis"),
    [
        ({"username": "nobody", "password": "not-the-password"}, "did not accept the user name and password"),
        ({"database": "missing"}, "has no database called missing"),
    ],
)
def test_refused_login_or_database(db, build, tmp_path, options, diagnosis):
    create_people(db, "Ann")
    snapshot = build()
    for call in (build, snapshot.refresh, lambda **login: snapshot.write("MATCH (n) SET n:Fan", **login)):
        with pytest.raises(gramsim.GramsimError, match=diagnosis) as caught:
            call(**options)
        assert "\n" not in str(caught.value) and "not-the-password" not in str(caught.value)
    gramsim.verify(tmp_path / "g.gram")


@pytest.mark.parametrize("scheme", ["bolt", "neo4j", "bolt+s"])
def test_server_that_is_down(tmp_path, scheme):
    with socket.socket() as unheard, pytest.raises(SourceError, match="cannot reach"):
        unheard.bind(("127.0.0.1", 0))
        gramsim.build(f"{scheme}://127.0.0.1:{unheard.getsockname()[1]}", tmp_path / "g.gram")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("deliver", [False, True])
def test_a_cut_commit_is_repeated(db, relay, build, monkeypatch, deliver):
    monkeypatch.setattr(batcher, "MOST_ROWS", 2)
    db.run(LOOK_ALIKES, count=3)
    snapshot = build(relay.uri)
    relay.on(COMMIT, relay.cut, skip=1, deliver=deliver)
    with told() as messages:
        report = snapshot.write("MATCH (a), (b) MERGE (a)-[:R]->(b)")
    assert (report.relationships, messages) == (9, [])
    assert db.run("MATCH ()-[r]->() RETURN count(r)") == [[9]]


@pytest.mark.parametrize("deliver", [False, True])
def test_lost_connection_says_how_far_and_replace_comes_last(db, relay, build, monkeypatch, deliver):
    monkeypatch.setattr(batcher, "MOST_ROWS", 2)
    db.run(LOOK_ALIKES, count=9)
    db.run("CREATE (:Fan:Former)")
    snapshot = build(relay.uri)
    relay.on(COMMIT, relay.go_down, skip=2, deliver=deliver)
    with pytest.raises(WriteError, match="lost the connection.*got through 4 of 9 nodes.*running it again"):
        snapshot.write("MATCH (n:Item) SET n:Fan", replace=True)
    assert fans(db) == 1 + (6 if deliver else 4)
    relay.come_up()
    with told() as messages:
        report = snapshot.write("MATCH (n:Item) SET n:Fan", replace=True)
    assert (report.written, report.replaced, fans(db)) == (9, 1, 9)
    assert messages == ["an earlier write from this snapshot stopped after 4 of 9 nodes"]


def test_killed_command_is_finished_by_running_it_again(db, relay, build, tmp_path):
    db.run(LOOK_ALIKES, count=25)
    snapshot = build(relay.uri)
    program = "from gramsim.adapters.cli.main import main; main()"
    command = [
        sys.executable,
        "-c",
        program,
        "write",
        str(tmp_path / "g.gram"),
        "MATCH (n:Item) SET n:Fan",
        "--batch-size",
        "20",
    ]
    relay.on(COMMIT, lambda: process.kill(), deliver=True)
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    assert process.wait(300) != 0
    assert fans(db) in (5, 20)
    with pytest.warns(gramsim.GramsimWarning, match="an earlier write from this snapshot stopped after 0 of 25"):
        assert snapshot.write("MATCH (n:Item) SET n:Fan").skipped == 0
    assert fans(db) == 25


def test_interrupt_says_how_far(db, build, monkeypatch):
    create_people(db, "Ann")
    snapshot = build()

    def interrupt(*arguments, **ids):
        raise KeyboardInterrupt

    monkeypatch.setattr("gramsim.adapters.neo4j.target.Batch.run", interrupt)
    with told() as messages, pytest.raises(KeyboardInterrupt):
        snapshot.write("MATCH (n) SET n:Fan")
    assert messages == ["interrupted; the write got through 0 of 1 nodes, and running it again finishes the job"]
