"""Transactions and bookmarks through a server: what they read, where they run, and what an operator sees of them."""

from concurrent.futures import ThreadPoolExecutor

import neo4j
import pytest
from neo4j.exceptions import ClientError, Neo4jError

from gramsim.adapters.server.bolt import messages as m
from gramsim.loaders.neo4j.bookmarks import positions
from tests.support.fronting import ALL, COUNT, asked, asked_in, status, who, without_refreshing
from tests.support.serving import ENDLESS, RawBolt, code_in, eventually

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")

BALANCE = "MATCH (p:Person {i: 0}) RETURN p.balance"
SET_BALANCE = "MATCH (p:Person {i: 0}) SET p.balance = $balance"


def test_a_transaction_that_writes_has_not_read_a_lagging_snapshot(people, front):
    people.run(SET_BALANCE, balance=100)
    server, driver = front(max_lag=600)
    with without_refreshing(server), driver.session() as session:
        people.run(SET_BALANCE, balance=150)
        assert asked(driver, BALANCE) == asked_in(session, BALANCE) == (100, "snapshot")
        assert session.execute_read(asked_in, BALANCE) == (100, "snapshot")
        session.execute_write(lambda tx: tx.run(SET_BALANCE, balance=asked_in(tx, BALANCE)[0] - 10).consume())
    assert people.run(BALANCE) == [[140]]


@pytest.mark.parametrize("changed", [False, True])
def test_a_write_after_a_read_that_came_with_its_begin_is_refused_if_that_lagged(people, front, changed):
    people.run(SET_BALANCE, balance=100)
    server, _ = front(max_lag=600)

    def withdraw():
        balance = raw.ask((m.BEGIN, {}), (m.RUN, BALANCE, {}, {}), ALL)[2][1][0]
        return raw.ask((m.RUN, SET_BALANCE, {"balance": balance - 10}, {}), ALL, (m.COMMIT,))

    with without_refreshing(server), RawBolt(server.addresses["bolt"], auth=people.auth) as raw:
        if changed:
            people.run(SET_BALANCE, balance=150)
            assert code_in(withdraw()[0]) == "Neo.TransientError.Transaction.Outdated"
            raw.ask((m.RESET,))
        assert [tag for tag, _ in withdraw()] == [m.SUCCESS] * 3
    assert people.run(BALANCE) == [[140 if changed else 90]]


def test_a_bookmark_never_goes_back(people, front):
    server, driver = front(max_lag=600, limits={"parameter_bytes": 1000})
    with without_refreshing(server):
        with people.driver.session() as direct:
            direct.run("CREATE (:Person)").consume()
        with driver.session(bookmarks=direct.last_bookmarks()) as session:
            assert asked_in(session, "RETURN size($x)", x="x" * 2000) == (2000, "parameters")
            session.execute_read(asked_in, "CALL gramsim.status()")
            assert asked_in(session) == (41, "stale")


def test_a_bookmark_of_two_databases_is_answered_and_kept(people, front):
    _, driver = front()

    def databases(manager):
        return {database for bookmark in manager.get_bookmarks() for database in positions(bookmark)}

    driver.execute_query("SHOW DATABASES", database_="system")
    driver.execute_query("SHOW DATABASES")
    named = databases(driver.execute_query_bookmark_manager)
    assert [asked(driver) for _ in range(2)] == [(40, "snapshot")] * 2
    assert named and named <= databases(driver.execute_query_bookmark_manager)
    unreadable = neo4j.Bookmarks.from_raw_values(["nonsense"])
    with driver.session(bookmarks=unreadable) as session, pytest.raises(ClientError, match="(?i)bookmark"):
        session.begin_transaction()


def test_a_relayed_read_does_not_keep_its_transaction_upstream(people, front):
    _, driver = front()
    with driver.session(fetch_size=1) as session:
        with session.begin_transaction() as tx:
            assert asked_in(tx, "CALL db.labels()")[1] == "procedure"
            assert asked_in(tx) == (40, "snapshot")
            unread = tx.run("PROFILE UNWIND [1, 2, 3] AS i RETURN i")
            assert asked_in(tx) == (40, "transaction")  # Neo4j has not said yet what that one did
            assert unread.value() == [1, 2, 3] and asked_in(tx) == (40, "snapshot")
            tx.run("CREATE (:Person)").consume()
            assert asked_in(tx) == (41, "transaction")
            tx.rollback()
        with session.begin_transaction() as tx:
            tx.run("CALL db.awaitIndexes()").consume()  # it is not known to write nothing
            assert asked_in(tx) == (40, "transaction")


@pytest.mark.parametrize("late", [[(m.RUN, "CREATE (:Person)", {}, {}), ALL, (m.COMMIT,)], [(m.COMMIT,)]])
def test_a_timeout_counts_from_begin(people, front, late):
    server, driver = front()
    with RawBolt(server.addresses["bolt"], auth=people.auth) as raw:
        raw.ask((m.BEGIN, {"tx_timeout": 100}), (m.RUN, ENDLESS.replace("100000", "2"), {}, {}), ALL)
        with pytest.raises(ClientError):  # by which the 100 ms are over
            driver.execute_query(neo4j.Query(ENDLESS, timeout=0.12))
        replies = raw.ask(*late)
        assert all(tag != m.SUCCESS for tag, _ in replies)
        assert all("TimedOut" in code_in(reply) for reply in replies if reply[0] == m.FAILURE)
        assert raw.ask((m.RESET,))[0][0] == m.SUCCESS and raw.run(COUNT)[0] == [[40]]


def listed(database, condition):
    return database.run(f"SHOW TRANSACTIONS YIELD * WHERE {condition} RETURN transactionId, currentQuery")


def test_neo4j_learns_of_a_transaction_that_stays_open(people, front):
    _, driver = front()
    with driver.session() as session, session.begin_transaction(metadata={"app": "idle"}) as tx:
        assert asked_in(tx) == (40, "snapshot")
        eventually(lambda: listed(people, "metaData.app = 'idle'"))
        assert asked_in(tx) == (40, "snapshot")
    assert not listed(people, "metaData.app = 'idle'")


@pytest.mark.parametrize("way", ["neo4j", "neo4j, in a transaction", "gramsim"])
def test_an_operator_lists_and_ends_a_query_on_the_snapshot(people, front, way):
    _, driver = front(limits={"query_seconds": 30})
    text = f"WITH 'secret' AS `*/ \\\\` {ENDLESS}"

    def run():
        with driver.session() as session:
            runner = session.begin_transaction() if "transaction" in way else session
            with pytest.raises(Neo4jError) as failure:
                runner.run(text).consume()
            return failure.value.code, asked_in(session)

    with ThreadPoolExecutor() as pool:
        running = pool.submit(run)
        [row] = eventually(lambda: [each for each in status(driver, "running") if "UNWIND" in each["shape"]])
        assert row["user"] == people.auth[0] and "secret" not in row["shape"]
        if way == "gramsim":
            ending = "UNWIND $ids AS one CALL gramsim.terminate(one) YIELD terminated RETURN collect(terminated)"
            assert asked(driver, ending, ids=[row["id"], "other"])[0] == [True, False]
        else:
            [[name, query]] = eventually(lambda: listed(people, "currentQuery STARTS WITH 'RETURN 1 // gramsim'"))
            assert "UNWIND range(?) AS a" in query and "secret" not in query
            people.run("TERMINATE TRANSACTIONS $name", name=name)
        code, afterwards = running.result(120)
    assert code.endswith("Terminated") and afterwards == (40, "snapshot")
    assert not listed(people, "currentQuery STARTS WITH 'RETURN 1 // gramsim'")


def test_a_long_query_leaves_its_transaction_as_it_found_it(people, front, monkeypatch):
    monkeypatch.setattr("gramsim.adapters.server.sessions.stand_in._LONG_SECONDS", 0)
    _, driver = front()
    long = ENDLESS.replace("100000", "200")
    with driver.session() as session:
        assert asked_in(session, long) == (0, "snapshot")
        with session.begin_transaction() as tx:
            assert asked_in(tx, long) == (0, "snapshot")
            assert who(tx.run("CREATE (:Person)").consume()) == "write"
    assert people.run(COUNT) == [[41]]


def test_a_reset_does_not_overtake_a_begin_that_was_held_back(people, front):
    server, _ = front()
    with RawBolt(server.addresses["bolt"], auth=people.auth) as raw:
        for _ in range(30):
            raw.ask((m.BEGIN, {}))
            raw.send((m.RUN, "CREATE (:Person)", {}, {}))
            raw.send((m.RESET,))
            assert raw.replies(2)[1][0] == m.SUCCESS
        assert raw.run(COUNT)[0] == [[40]]
