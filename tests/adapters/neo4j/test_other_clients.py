"""Pulls and writes while a real second client changes the database, or holds locks in it."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import neo4j
import pytest

from gramsim import SourceError, UsageError, WriteError
from gramsim.adapters.cli.main import run
from gramsim.adapters.neo4j.watchdog import Watchdog
from gramsim.loaders.neo4j.fetch import Fetcher
from tests.support import neo4j_soak
from tests.support.bolt_relay import COMMIT
from tests.support.neo4j_scenes import told

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")

ADD_ONE = "MATCH (a:Account) SET a.balance = a.balance + 1"


def create_accounts(db, count):
    db.run("UNWIND range(0, $count - 1) AS i CREATE (:Account {id: i, balance: 100})", count=count)


def balances(db):
    return [balance for (balance,) in db.run("MATCH (a:Account) RETURN a.balance ORDER BY a.id")]


@contextmanager
def open_transaction(db, query):
    with db.driver.session() as session, session.begin_transaction() as transaction:
        transaction.run(query).consume()
        yield transaction


def await_blocked(db):
    deadline = time.monotonic() + 120
    while not db.run("SHOW TRANSACTIONS YIELD status WHERE status STARTS WITH 'Blocked' RETURN status"):
        assert time.monotonic() < deadline, "nothing waited for the lock"


def before_relationships(monkeypatch, action):
    relationships = Fetcher.relationships
    monkeypatch.setattr(Fetcher, "relationships", lambda *arguments: (action(), relationships(*arguments))[1])


def test_a_pull_invents_no_relationship(db, build, monkeypatch):
    db.run("CREATE (p:Person) WITH p UNWIND range(1, 300) AS i CREATE (:Visit)-[:BY]->(p)")

    def replace_visits():
        db.run("MATCH (v:Visit) DETACH DELETE v")
        for _ in range(16):  # long enough for Neo4j to reuse ids that nothing holds
            time.sleep(0.25)
            db.run("MATCH (p:Person) UNWIND range(1, 300) AS i CREATE (:Order)-[:PAID_BY]->(p)")

    before_relationships(monkeypatch, replace_visits)
    assert build().match("(v:Visit)-[:PAID_BY]->()").count("v") == 0


@pytest.mark.parametrize(("losses", "commits", "pulls"), [(2, 0, 1), (1, 2, 2), (2, 2, None)])
def test_a_pull_notices_that_its_open_transaction_is_lost(db, build, monkeypatch, losses, commits, pulls):
    db.run("CREATE (:Item)-[:R]->(:Item)")
    tries = []

    def terminate():
        tries.append(1)
        if len(tries) <= losses:
            [[idle]] = db.run(
                "SHOW TRANSACTIONS YIELD transactionId, currentQuery WHERE NOT coalesce(currentQuery, '') "
                "STARTS WITH 'SHOW' RETURN collect(transactionId)"
            )
            db.run("TERMINATE TRANSACTIONS $ids", ids=idle)
        for _ in range(commits):
            db.run("CREATE (:Item)")

    before_relationships(monkeypatch, terminate)
    if pulls:
        assert (build().match("(a)-->()").count("a"), len(tries)) == (1, pulls)
    else:
        with pytest.raises(SourceError, match="ended the transaction that keeps node ids from being reused"):
            build()


@pytest.mark.parametrize("rule", ["unchanged", "check", "key", "constraint"])
def test_an_update_that_commits_while_the_write_waits_is_not_lost(db, build, rule):
    create_accounts(db, 3)
    if rule == "constraint":
        db.run("CREATE CONSTRAINT FOR (a:Account) REQUIRE a.id IS UNIQUE")
    snapshot = build()
    if rule != "unchanged":
        db.run("CREATE (:Unrelated)")
    with (
        ThreadPoolExecutor() as pool,
        open_transaction(db, "MATCH (a {id: 1}) SET a.balance = a.balance + 1000") as other,
    ):
        writing = pool.submit(snapshot.write, ADD_ONE, keys=["id"] * (rule == "key"), lock_timeout=120)
        await_blocked(db)
        other.commit()
    assert (balances(db), writing.result().skipped, writing.result().locked) == ([101, 1100, 101], 1, 0)


@pytest.mark.parametrize(
    ("clauses", "skipped"),
    [
        ("SET a.balance = a.balance + 1", 1),  # the other client arrives at the same value
        ("WITH a, a.balance AS b SET a:Done, a += {twice: 2 * b}", 1),
        ("SET a.n = size(keys(a))", 2),
        ("SET a.hits = coalesce(a.hits, 0) + 1", 1),
        ("MERGE (a)-[:WORTH {amount: a.balance}]->(a)", 1),
        ("SET a.balance = 0", 0),
    ],
)
def test_a_key_does_not_write_what_was_computed_from_a_changed_property(db, build, clauses, skipped):
    create_accounts(db, 3)
    snapshot = build()
    db.run("MATCH (a {id: 1}), (b {id: 2}) SET a.balance = 101, b.hits = 7")
    for _ in range(2):
        report = snapshot.write(f"MATCH (a:Account) {clauses}", keys=["id"])
        assert (report.written, report.skipped) == (3 - skipped, skipped)
    assert db.run("MATCH (a {id: 1}) RETURN a:Done, size([(a)--() | 1])") == [[False, 0]]


def test_an_update_that_undoes_our_own_is_not_lost(db, build):
    create_accounts(db, 2)
    snapshot = build()
    snapshot.write(ADD_ONE)
    db.run("MATCH (a {id: 0}) SET a.balance = a.balance - 1")
    assert (snapshot.write(ADD_ONE, keys=["id"]).skipped, balances(db)) == (1, [100, 101])


@pytest.mark.parametrize("deliver", [False, True])
def test_a_commit_of_unknown_outcome_adds_once(db, relay, build, deliver):
    create_accounts(db, 2)
    snapshot = build(relay.uri)
    relay.on(COMMIT, relay.cut, deliver=deliver)
    with told() as messages:
        report = snapshot.write(ADD_ONE)
    assert (balances(db), report.skipped) == ([101, 101], 2 * deliver)
    assert ("answer was lost" in "".join(messages)) == deliver


@pytest.mark.parametrize("has_watchdog", [True, False])
def test_a_foreign_lock_stalls_nobody_else(db, build, monkeypatch, has_watchdog):
    count = 24 if has_watchdog else 2
    if not has_watchdog:
        monkeypatch.setattr(Watchdog, "_terminate", lambda self, tags: None)
    create_accounts(db, count)
    snapshot = build()
    ids = db.run(f"MATCH (n) RETURN n.id, {db.element_id} ORDER BY id(n)")
    touch = "MATCH (a:Account {id: $id}) SET a.balance = a.balance"
    db.run(touch, id=ids[0][0])
    with ThreadPoolExecutor() as pool, open_transaction(db, f"MATCH (a {{id: {ids[-1][0]}}}) SET a.held = true"):
        writing = pool.submit(snapshot.write, "MATCH (a) SET a:Fan", lock_timeout=0.2 * has_watchdog)
        await_blocked(db)
        start = time.monotonic()
        db.run(touch, id=ids[0][0])
        assert time.monotonic() - start < 10  # five at most on a machine that is not overloaded
        report = writing.result()
    assert (report.written, report.locked, report.locked_ids) == (count - 1, 1, (ids[-1][1],))
    assert db.run("MATCH (a:Fan) RETURN count(a)") == [[count - 1]]


def test_merge_and_replace_report_locked_nodes(db, build):
    create_accounts(db, 3)
    db.run("MATCH (a) SET a:Fan")
    snapshot = build()
    with open_transaction(db, "MATCH (a {id: 2}) SET a.held = true"):
        merged = snapshot.write("MATCH (a {id: 0}), (b) WHERE b.id > 0 MERGE (a)-[:R]->(b)", lock_timeout=0)
        replaced = snapshot.write("MATCH (a {id: 0}) SET a:Fan", replace=True, lock_timeout=0)
    assert (merged.relationships, merged.relationships_skipped, merged.locked) == (1, 1, 1)
    assert (replaced.replaced, replaced.replace_skipped) == (1, 1)


def test_ctrl_c_stops_a_blocked_write_and_nothing_commits_later(db, build):
    create_accounts(db, 1)
    program = "from gramsim.adapters.cli.main import main; main()"
    command = [sys.executable, "-c", program, "write", str(build().path), ADD_ONE, "--lock-timeout", "300"]
    with open_transaction(db, "MATCH (a) SET a.held = true"):
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )
        try:
            await_blocked(db)
            process.send_signal(signal.SIGINT)
            assert process.wait(10) == 130  # within two seconds on a machine that is not overloaded
        finally:
            process.kill()
    db.run("MATCH (a) SET a.held = false")  # waits for whatever got the lock next
    assert balances(db) == [100]


def test_busy_nodes_get_a_key_named_and_strict_fails(db, build, capsys):
    create_accounts(db, 5)
    db.run("MATCH (a) SET a.hits = a.id")
    snapshot = build()
    db.run("MATCH (a) WHERE a.id < 2 SET a.hits = a.hits + 10")
    with told() as messages, pytest.raises(WriteError, match="2 of 5 nodes were skipped") as caught:
        snapshot.write("MATCH (a) SET a:Fan", strict=True)
    assert caught.value.report.suggested_keys == ("Account.id",)
    assert "hits changed" in messages[-1] and "--key Account.id" in messages[-1]
    command = ["write", str(snapshot.path), "MATCH (a) SET a:Fan"]
    assert [run(command + more) for more in ([], ["--strict"], ["--strict", "--key", "Account.id"])] == [0, 1, 0]
    for wrong in ({"batch_size": 0}, {"lock_timeout": -1}):
        with pytest.raises(UsageError, match="must be"):
            snapshot.write("MATCH (a) SET a:Fan", **wrong)


def test_refresh_asks_the_leader_and_commits_count_nothing(db, relay, build):
    create_accounts(db, 4)
    snapshot, seen = build(relay.uri), []
    session, first = neo4j.Driver.session, []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(neo4j.Driver, "session", lambda self, **config: first.append(config) or session(self, **config))
        assert not snapshot.refresh()
    # The stored bookmark may be from a future that a restore has undone, so it is compared and not waited for.
    assert not first[0]["bookmarks"].raw_values and first[0]["default_access_mode"] == neo4j.WRITE_ACCESS
    assert first[-1]["bookmarks"].raw_values
    relay.on(b"MATCH (n) RETURN count(n)", lambda: seen.append("a second count"), skip=1)
    assert (snapshot.write("MATCH (a) SET a:Fan", batch_size=1).written, seen) == (4, [])


def test_an_older_server_is_told_which_versions_work(db, build, monkeypatch):
    monkeypatch.setattr("neo4j.ServerInfo.agent", "Neo4j/4.3.23")
    with pytest.raises(SourceError, match=r"is Neo4j 4\.3; gramsim works with Neo4j 4\.4, 5 and later"):
        build()


def test_short_soak(db, tmp_path):
    neo4j_soak.prepare(db, 400)
    harm, did, (clients, _) = neo4j_soak.soak(db, tmp_path / "soak.gram", seconds=4, accounts=400, seed=0)
    assert not any(harm.values()), harm
    assert did["written"] and clients["transactions"]
