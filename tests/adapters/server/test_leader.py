"""Keeping up with a real Neo4j that has no plugin, and all that can go wrong with the link to it."""

import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from time import monotonic

import pytest

import gramsim
from gramsim.adapters.server.upstream import jobs, watch
from gramsim.adapters.server.upstream.link import Link
from gramsim.adapters.server.upstream.replica import NotCurrent
from gramsim.grammar_engine.store.open import open_store
from gramsim.grammar_engine.store.save import save
from gramsim.loaders.neo4j import pull
from gramsim.loaders.neo4j.bookmarks import moved, position
from tests.support.following import answer, current, following, rows
from tests.support.serving import eventually

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")

COUNT = "MATCH (n) RETURN count(n)"


@pytest.fixture
def store(db, build, caplog):
    caplog.set_level("INFO", "gramsim.server")
    db.run("CREATE (:Person)-[:KNOWS]->(:Person)")
    with build() as snapshot:
        return snapshot.path


def count(follower):
    return rows(current(follower).version, COUNT)[0][0]


def rewrite_source(store, **changes):
    """Make a store say of its source what it would after a restore or an import on the other side."""
    graph = open_store(store).graph.expand()
    source = graph.metadata["source"]
    changes = {name: change(source[name]) for name, change in changes.items()}
    save(replace(graph, metadata={**graph.metadata, "source": source | changes}), store, True)


def test_the_facts_are_those_of_the_upstream(db, store, caplog):
    with following(store, db) as follower:
        facts, [[release]] = follower.facts, db.run("CALL dbms.components() YIELD versions RETURN versions[0] LIMIT 1")
        assert facts.release == tuple(map(int, release.split(".")[:2]))
        assert (facts.zone, facts.transaction_timeout, facts.has_plugin, facts.apoc) == ("Z", None, False, frozenset())
        assert abs(facts.clock_offset) < 5 and facts.language == 5
        served = current(follower)
        assert position(served.bookmark) and answer(follower, bookmarks=[moved(served.bookmark, 2**40)]) == "bookmark"
        db.run("CREATE ()")
        assert answer(follower, preferred=served) is not served and count(follower) == 3
    assert sum("with the plugin" in message for message in caplog.messages) == 1
    assert any(message.startswith("the pull took") for message in caplog.messages)


def test_one_question_serves_all_the_reads_that_wait(db, store, monkeypatch):
    monkeypatch.setattr("gramsim.adapters.server.snapshot_manager._TICK_SECONDS", 600)
    asked, go_on, bookmark = [], threading.Event(), Link.bookmark

    def held_up(link, database):
        asked.append(database)
        go_on.wait(60)
        return bookmark(link, database)

    with following(store, db) as follower, ThreadPoolExecutor(20) as pool:
        monkeypatch.setattr(Link, "bookmark", held_up)
        follower.ask(monotonic())
        eventually(lambda: asked)
        moment = monotonic()  # too late for the question that is on its way
        reads = [pool.submit(follower.current, moment, deadline=moment + 60) for _ in range(20)]
        go_on.set()
        assert {read.result() for read in reads} == {follower.served} and len(asked) == 2


@pytest.mark.parametrize(
    "changes",
    [
        {"database_id": lambda _: "of the database before the import"},
        {"relationships": lambda number: number + 1},
        {"bookmark": lambda own: moved(own, position(own) + 1000)},
    ],
    ids=["imported", "restored and written to", "restored"],
)
def test_a_store_of_another_history_is_never_served(db, store, changes):
    rewrite_source(store, **changes)
    with following(store, db, max_lag=600) as follower:
        first = follower.served
        assert answer(follower, lagging=True) is not first
        assert current(follower).source["pull_id"] != first.source["pull_id"]


def test_a_refresh_does_not_wait_for_a_lost_future(db, store):
    rewrite_source(store, bookmark=lambda own: moved(own, position(own) + 1000))
    with gramsim.open(store) as snapshot, ThreadPoolExecutor() as pool:
        assert pool.submit(snapshot.refresh).result(25)  # Neo4j itself would wait for 30 seconds


def test_a_changed_password_is_tried_once(db, store, monkeypatch, caplog):
    own, tries, log_in = ("own", "first-password"), [], Link.log_in
    db.run("CREATE OR REPLACE USER own SET PASSWORD $password CHANGE NOT REQUIRED", password=own[1])
    with following(store, db, login=own) as follower:
        current(follower)
        monkeypatch.setattr(Link, "log_in", lambda *arguments: (tries.append(1), log_in(*arguments)))
        db.run("ALTER USER own SET PASSWORD 'second-password' CHANGE NOT REQUIRED")
        assert "the next try is in 60 seconds" in eventually(lambda: follower.problem)
        looked = follower.leader._next_look
        eventually(lambda: follower.leader._next_look > looked + 0.5)
        assert len(tries) == 1 and answer(follower) == "unreachable"
    db.run("DROP USER own")
    assert sum("did not accept the server's login" in message for message in caplog.messages) == 1


def test_a_frozen_upstream_holds_up_nothing(db, store, relay, monkeypatch):
    thaw = threading.Event()
    monkeypatch.setattr(watch, "_QUESTION_SECONDS", 2)
    with following(store, db, relay.uri) as follower:
        current(follower)
        relay.on(b"mode", lambda: thaw.wait(120))
        with pytest.raises(NotCurrent) as refusal:
            follower.current(monotonic(), deadline=monotonic() + 0.1)
        assert refusal.value.reason == "unreachable"
        assert count(follower) == 2  # over a new link, while the first is still frozen
        relay.go_down()
        assert follower.admits(*db.auth)
    thaw.set()


def test_with_no_build_it_waits_for_neo4j_and_pulls_again_for_a_deleted_store(db, relay, tmp_path):
    db.run("CREATE ()")
    relay.go_down()
    with following(store := tmp_path / "new.gram", db, relay.uri, builds=True) as follower:
        assert answer(follower) == "unreachable" and "cannot reach" in follower.problem
        assert rows(follower.served.version, COUNT) == [[0]] and not store.exists()
        relay.come_up()
        assert count(follower) == 1 and follower.problem is None
        shutil.rmtree(store)
        eventually(lambda: follower.switches == 2)
        assert count(follower) == 1
    gramsim.verify(store)


def test_a_store_from_elsewhere_is_not_overwritten(db, store):
    with following(store, db) as follower:
        graph = open_store(store).graph.expand()
        save(replace(graph, metadata={"source": {"kind": "changed"}}), store, True)
        eventually(lambda: "no longer a copy" in (follower.problem or "") and follower.leader.next_job_at > 0)
        assert answer(follower) == "stale" and open_store(store).graph.metadata["source"] == {"kind": "changed"}


def test_a_torn_pull_is_known_and_said(db, build, monkeypatch, caplog):
    fetch = pull.Fetcher.relationships
    monkeypatch.setattr(pull.Fetcher, "relationships", lambda *given: (db.run("CREATE ()"), fetch(*given))[1])
    with following(build().path, db, max_lag=600) as follower:
        assert eventually(lambda: getattr(answer(follower, lagging=True), "may_be_torn", False))
        assert not follower.progress()["wholeTransactions"] and answer(follower) == "stale"
        monkeypatch.undo()
        assert not current(follower).may_be_torn
    assert sum("half a transaction" in message for message in caplog.messages) == 1


def test_labels_keep_neo4js_order(db, build):
    db.run("CREATE (:Zulu)")
    db.run("CREATE (:Mike:Zulu)")
    db.run("CREATE (:Alfa:Zulu:Mike), (:Alfa:Zulu)")
    text = "MATCH (n) RETURN labels(n) AS labels ORDER BY id(n)"
    assert [[labels] for labels in build().query(text)["labels"].to_pylist()] == db.run(text)


def test_a_large_pull_has_its_own_process_and_keeps_the_stores_address(db, store, relay, monkeypatch):
    monkeypatch.setattr(jobs, "_SMALL", 0)
    with following(store, db, relay.uri) as follower:
        db.run("CREATE ()")
        assert count(follower) == 3 and follower.served.source["uri"] == db.uri


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="it looks into /proc")
def test_a_job_does_not_outlive_a_killed_server():
    program = (
        f"import functools, time; from {jobs.__name__} import Job; "
        "print(Job(functools.partial(time.sleep, 300), 10**9)._process.pid, flush=True); time.sleep(300)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as server:
        job = Path("/proc", str(int(server.stdout.readline())))
        eventually(lambda: len(os.listdir(job / "task")) > 1)
        time.sleep(0.1)
        server.kill()

    def has_ended():
        try:
            return "zombie" in (job / "status").read_text()
        except OSError:
            return True

    eventually(has_ended)
