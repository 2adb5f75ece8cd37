"""Following a real Neo4j through the plugin. The oracle is a fresh pull, which shares no code with the feed."""

import pickle
import random
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import neo4j
import pytest
from neo4j.exceptions import ClientError, Neo4jError

import gramsim
from gramsim.adapters.server.upstream import delta, jobs
from gramsim.adapters.server.upstream.replica import Replica
from gramsim.adapters.store_version import StoreVersion
from gramsim.loaders.neo4j import pull
from tests.support.feed_soak import soak
from tests.support.following import answer, contents, current, following, pulled, rows
from tests.support.neo4j_fixtures import new_server
from tests.support.serving import eventually

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")

FEED = "CALL gramsim.changes($after, 1000, -1) YIELD epoch, oldest, position, changes"
PEOPLE = """
UNWIND range(0, 29) AS i CREATE (p:Person {i: i, name: 'p' + i}) WITH collect(p) AS ps
UNWIND range(0, 29) AS i WITH ps[i] AS a, ps[i * 7 % 30] AS b, i CREATE (a)-[:KNOWS {since: i}]->(b)"""
VALUES = [
    *(
        "-9223372036854775808",
        "1.0",
        "1e300",
        "-0.0",
        "0.0 / 0",
        "toFloat('-Infinity')",
        "false",
        "''",
        "$text",
        "$bytes",
    ),
    *("[]", "[1, 2]", "[1, 2.5]", "[true]", "['+n', $text]", "[date('2020-02-29')]", "[point({x: 1, y: 2})]"),
    *("date('-12000-01-01')", "localtime('23:59:59.999999999')", "time('03:00-02:30')", "duration('P1M-2DT-0.5S')"),
    *("localdatetime('1900-01-01T00:00:00.000000001')", "point({longitude: 1, latitude: 2, height: 3})"),
    *(f"datetime({{year: 1960, month: 7, timezone: '{zone}'}})" for zone in ("Europe/Paris", "+05:45", "Z", "UTC")),
]
TWO = "MATCH (a {i: $a}) WITH a LIMIT 1 MATCH (b {i: $b}) WITH a, b LIMIT 1"
WRITES = [
    "CREATE (:Person {i: $a, name: 'new'})",
    "CREATE (:Robot:Alien {i: $a})-[:OWNS {n: $b}]->()",
    f"{TWO} CREATE (a)-[:KNOWS {{since: $a}}]->(b), (b)-[:LIKES]->(b)",
    f"{TWO} SET a.score = $b, b.name = null, a:Star",
    f"{TWO} SET a = {{i: $b, name: $b}} REMOVE b:Star, b:Alien",
    "MATCH (a {i: $a}) REMOVE a:Person",
    "MATCH ({i: $a})-[r]->() SET r.since = null, r.n = 'again'",
    "MATCH ({i: $a})-[r]-() WITH r LIMIT 1 DELETE r",
    "MATCH (a {i: $a}) WITH a LIMIT 1 DETACH DELETE a",
    "CREATE (a:Gone {x: 1})-[r:GONE {x: 1}]->(b:Person {i: $b}) DELETE r, a",
    "CREATE (a:Gone) DELETE a",
    "MATCH (a {i: $a}) WITH a, a.name AS name REMOVE a.name SET a.name = name, a.brief = 1 REMOVE a.brief",
]


@pytest.fixture(scope="module")
def plugged(tmp_path_factory):
    with new_server(tmp_path_factory.mktemp("neo4j"), plugin=True) as server:
        yield server


@pytest.fixture
def db(plugged, monkeypatch):
    monkeypatch.setenv("NEO4J_USERNAME", plugged.auth[0])
    monkeypatch.setenv("NEO4J_PASSWORD", plugged.auth[1])
    for name in ("NEO4J_DATABASE", "NEO4J_URI", "NEO4J_AUTH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(delta, "_OLDEST_UNSTAMPED_SECONDS", 600)
    plugged.configure_plugin(buffer_megabytes=1)
    plugged.clear()
    plugged.run(PEOPLE)
    return plugged


@pytest.fixture
def store(build):
    with build() as snapshot:
        return snapshot.path


def write(db, chance, count=1):
    for _ in range(count):
        try:
            db.run(chance.choice(WRITES), a=chance.randrange(30), b=chance.randrange(30))
        except Neo4jError as error:  # a deadlock, or a node that another client has deleted
            assert "SyntaxError" not in error.code


@contextmanager
def writers(db, count=3):
    done = threading.Event()

    def work(chance):
        while not done.wait(0.005):
            write(db, chance)

    with ThreadPoolExecutor(count) as pool:
        running = [pool.submit(work, random.Random(seed)) for seed in range(count)]
        try:
            yield
        finally:
            done.set()
    for future in running:
        future.result()


def pulls(caplog):
    return sum(message.startswith("the pull took") for message in caplog.messages)


@pytest.fixture(autouse=True)
def informative(caplog):
    caplog.set_level("INFO", "gramsim.server")


def test_every_kind_of_value_arrives_as_a_pull_gives_it(db, store, caplog):
    given = ", ".join(f"v{number}: {value}" for number, value in enumerate(VALUES))
    with following(store, db) as follower:
        db.run(
            f'CREATE (:Zebra:`An "odd\\ one` {{{given}}})-[:`é😀` {{{given}}}]->({{unknown: []}})',
            text='é😀"\\\n\x00["+n",1],',
            bytes=b"\x00\xff",
        )
        db.run("CREATE INDEX by_i IF NOT EXISTS FOR (p:Person) ON (p.i)")  # which uses up an id, and changes nothing
        served = current(follower)
        assert contents(served.version) == pulled(db)
        odd = "MATCH (n:Zebra) RETURN labels(n), n.v22.z"
        assert rows(served.version, odd) == db.run(odd) == [[["Zebra", 'An "odd\\ one'], 3.0]]
        status = follower.progress()
        assert (status["following"], status["feedLag"], status["deltaSize"], pulls(caplog)) == (True, 0, 3, 0)


def test_each_read_holds_the_write_before_it_and_an_old_version_stays(db, store, caplog):
    with following(store, db) as follower:
        first, before = current(follower), pulled(db)
        for count in range(1, 25):
            with db.driver.session() as session:
                session.run("CREATE (:Counted)").consume()
                bookmarks = session.last_bookmarks().raw_values
            served = eventually(lambda: (found := answer(follower, bookmarks=bookmarks)) != "stale" and found)  # noqa: B023
            assert rows(served.version, "MATCH (n:Counted) RETURN count(n)") == [[count]]
            assert {served.bookmark} == bookmarks
            for _ in range(count // 20 * 20):  # enough for the questions to go over to the bookmark alone
                assert answer(follower, preferred=first) is served
        assert contents(first.version) == before and not pulls(caplog)


def test_concurrent_writes_are_followed_through_compactions_and_a_restart(db, store, caplog, monkeypatch):
    monkeypatch.setattr(delta, "_FEWEST_CHANGES", 60)
    with following(store, db) as follower:
        current(follower)
        with writers(db):
            eventually(lambda: current(follower) and follower.switches >= 2)
            late = Replica(store, follower.upstream, db.auth, lambda moment: follower.leader.ask(send, moment))
            follower.leader.subscribe(send := lambda event: late.apply(pickle.loads(pickle.dumps(event))))
            eventually(lambda: current(late) and follower.progress()["compactions"] >= 3)
        assert contents(current(follower).version) == contents(current(late).version) == pulled(db)
        monkeypatch.setattr(delta, "_FEWEST_CHANGES", 10**6)
        eventually(lambda: follower.leader._job is None)
    write(db, random.Random(0), 20)
    with following(store, db) as again:
        assert contents(current(again).version) == pulled(db)
    assert not pulls(caplog)
    gramsim.verify(store)


def test_a_pull_during_writes_is_made_whole_by_the_feed(db, tmp_path, caplog, monkeypatch):
    chance, fetch = random.Random(1), pull.Fetcher.relationships

    def interrupted(*arguments):
        write(db, chance, 60)
        found = fetch(*arguments)
        write(db, chance, 20)
        return found

    monkeypatch.setattr(delta, "_OLDEST_UNSTAMPED_SECONDS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(pull.Fetcher, "relationships", interrupted)
        with following(tmp_path / "g.gram", db, builds=True) as follower:
            served = current(follower)
            patch.undo()
            assert served.source["changed_during_pull"] or follower.progress()["compactions"]
            assert contents(served.version) == (expected := pulled(db)) and not served.may_be_torn
            eventually(lambda: follower.progress()["compactions"])
    assert contents(StoreVersion(tmp_path / "g.gram")) == expected and pulls(caplog) == 1


def test_a_compaction_of_a_large_store_has_its_own_process_and_frees_the_old_one(db, store, monkeypatch):
    monkeypatch.setattr(jobs, "_SMALL", 0)
    monkeypatch.setattr(delta, "_FEWEST_CHANGES", 1)
    with following(store, db) as follower:
        old = weakref.ref(follower.served.version.graph)
        contents(current(follower).version)
        db.run("CREATE (:Zebra:Person)")
        eventually(lambda: follower.switches and old() is None)
        assert contents(current(follower).version) == contents(StoreVersion(store)) == pulled(db)
        assert follower.progress()["deltaSize"] == 0


def test_a_partial_snapshot_stays_partial(db, build, caplog):
    part = {"labels": ["Person", "Robot"], "types": ["KNOWS", "OWNS"], "properties": ["i", "since"]}
    with following(build(**part).path, db) as follower:
        current(follower)
        write(db, random.Random(2), 80)
        db.run("MATCH (p:Person) WITH p LIMIT 3 SET p:Robot REMOVE p:Person")
        assert contents(current(follower).version) == pulled(db, **part) and not pulls(caplog)
        db.run("MATCH (n) WHERE NOT n:Robot SET n:Person")  # whose relationships the feed does not tell
        assert contents(current(follower).version) == pulled(db, **part) and pulls(caplog) == 1


def test_a_bulk_load_commits_and_is_a_loss_that_a_pull_mends(db, store, caplog):
    with following(store, db) as follower:
        current(follower)
        follower.leader.next_job_at = float("inf")
        db.run("UNWIND range(1, 300) AS i CREATE (:Bulk {text: $text})", text="x" * 1000)
        assert answer(follower) == "stale" and not follower.progress()["following"]
        follower.leader.next_job_at = 0
        current(follower)
        db.run("MATCH (n:Bulk) DELETE n")
        assert contents(current(follower).version) == pulled(db) and pulls(caplog) == 1


def test_a_batch_that_cannot_be_applied_is_mended_by_a_pull(db, store, caplog, monkeypatch):
    def refuse(*_):
        raise gramsim.ResultTooLargeError("there is no room")

    with following(store, db) as follower:
        current(follower)
        with monkeypatch.context() as patch:
            follower.leader.next_job_at = float("inf")
            patch.setattr(StoreVersion, "changed", refuse)
            db.run("CREATE (:Person)")
            assert answer(follower) == "stale" and follower.problem == "there is no room"
        follower.leader.next_job_at = 0
        assert contents(current(follower).version) == pulled(db) and (pulls(caplog), follower.problem) == (1, None)


def test_the_buffer_is_bounded_and_pages_leave_nothing_out(db):
    [[epoch, _, start, _]] = db.run(FEED, after=-1)
    for number in range(12):
        db.run("MATCH (p {i: 0}) SET p.text = $text", text=chr(97 + number) * 200_000)
    [[same, oldest, position, nothing]] = db.run(FEED, after=start)
    assert (same, nothing) == (epoch, b"") and oldest == position - 5
    lines = db.run(FEED, after=oldest)[0][3].splitlines()
    assert [int(line.split()[0]) for line in lines] == list(range(oldest + 1, position + 1))


def test_a_lost_link_loses_no_change(db, store, relay, caplog):
    with following(store, db, relay.uri) as follower:
        current(follower)
        relay.go_down()
        assert answer(follower) == "unreachable"
        write(db, random.Random(3), 20)
        relay.come_up()
        assert contents(current(follower).version) == pulled(db) and not pulls(caplog)


@pytest.mark.parametrize("missed", [0, 1])
def test_a_new_epoch_takes_a_pull_only_if_commits_were_missed(db, store, relay, caplog, missed):
    def pauses():
        return (db.home / "console.log").read_text().count("has no follower any more")

    with following(store, db, relay.uri) as follower:
        db.run("CREATE (:Before)")
        current(follower)
        relay.go_down()
        earlier = pauses()
        db.configure_plugin(idle_seconds=1)
        while pauses() == earlier:  # a read makes it look at its settings
            db.run(FEED, after=-1)
            with suppress(AssertionError):
                eventually(lambda: pauses() > earlier, 2.5)
        db.configure_plugin(buffer_megabytes=1)
        db.run("UNWIND range(1, $count) AS i MATCH (n:Before) SET n.unheard = true", count=missed)
        relay.come_up()
        current(follower)
        db.run("CREATE (:After)")
        assert contents(current(follower).version) == pulled(db) and pulls(caplog) == missed


def test_only_the_named_users_read_the_feed(db, store, caplog):
    other = ("other", "another-password")
    db.run("CREATE OR REPLACE USER other SET PASSWORD $password CHANGE NOT REQUIRED", password=other[1])
    with (
        pytest.raises(ClientError, match="may not read gramsim's feed"),
        neo4j.GraphDatabase.driver(db.uri, auth=other, telemetry_disabled=True) as driver,
    ):
        driver.execute_query(FEED, after=0)
    with following(store, db, login=other) as follower:
        assert contents(current(follower).version) == pulled(db) and not follower.progress()["following"]
        assert sum("add the name to `users`" in message for message in caplog.messages) == 1
        db.configure_plugin(users="neo4j, other", buffer_megabytes=1)
        follower.leader._tracker.feed._next_try = 0
        eventually(lambda: follower.progress()["following"])


def test_a_short_soak(db, tmp_path):
    db.clear()
    outcome = soak(db, tmp_path, seconds=3, accounts=50, seed=0, restarts=False)
    assert not +outcome.harm and outcome.answered
