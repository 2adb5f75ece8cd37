"""A server without an upstream, through the Python driver and message by message."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import neo4j
import pyarrow as pa
import pytest
from neo4j.exceptions import AuthError, ClientError, CypherSyntaxError, TransientError
from neo4j.vector import Vector

import gramsim
from gramsim.adapters.base.request import Request
from gramsim.adapters.server.bolt import messages as m
from gramsim.adapters.server.bolt.packstream import Structure
from gramsim.adapters.store_version import StoreVersion
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.base.memory import BUDGET
from tests.support.serving import ENDLESS, RawBolt, code_in, driver_for, eventually, serving

ALL = (m.PULL, {"n": -1})
NAMES = "MATCH (p:Person) RETURN p.name AS name ORDER BY name"


@pytest.fixture(scope="module")
def server(social):
    with serving(social) as running:
        yield running


@pytest.fixture
def driver(server):
    with driver_for(server) as opened:
        yield opened


@pytest.fixture
def raw(server):
    with RawBolt(server.addresses["bolt"]) as client:
        yield client


@pytest.fixture(scope="module")
def names(social):
    return gramsim.open(social).query(NAMES)["name"].to_pylist()


@pytest.mark.parametrize("scheme", ["bolt", "neo4j"])
def test_every_way_to_run_a_query(server, names, scheme):
    with driver_for(server, scheme=scheme) as driver, driver.session(fetch_size=2) as session:
        records, summary, _ = driver.execute_query(NAMES)
        assert [record["name"] for record in records] == names
        assert (summary.database, summary.query_type) == ("neo4j", "r")
        assert summary.metadata["gramsim"] == {"answered_by": "snapshot"}
        assert session.run(NAMES).value() == names
        assert session.execute_read(lambda tx: tx.run(NAMES).value()) == names
        with session.begin_transaction() as tx:
            first, second = tx.run(NAMES), tx.run("UNWIND range(1, 9) AS i RETURN i")
            assert list(zip(first.value(), second.value(), strict=False)) == list(
                zip(names, range(1, 10), strict=False)
            )
        assert session.last_bookmarks().raw_values


def test_nodes_relationships_and_paths(driver):
    text = "MATCH p = (a:Person {name: 'Ada'})-[r:LIKES]->(m)<-[:LIKES]-(b) RETURN p, a, r, properties(a), elementId(m)"
    records = driver.execute_query(text).records
    assert records
    for path, ada, likes, properties, post in records:
        assert "Person" in ada.labels and dict(ada) == properties
        assert (likes.type, likes.start_node, likes.end_node.element_id) == ("LIKES", ada, post)
        assert path.start_node == ada and path.relationships[0] == likes
        assert path.relationships[1].start_node == path.end_node


def test_long_results_and_long_records(driver):
    text = "UNWIND range(1, 40000) AS i RETURN i * i, CASE WHEN i % 9000 = 0 THEN $long ELSE toString(i) END"
    long = "é" * 70_000
    records = driver.execute_query(text, long=long).records
    assert [tuple(record) for record in records] == [(i * i, str(i) if i % 9000 else long) for i in range(1, 40_001)]
    assert driver.execute_query("RETURN range(1, 70000)").records[0][0] == list(range(1, 70_001))


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("CREATE (:Person)", "Statement.AccessMode"),
        ("MATCH (p:Person) SET p.x = 1 RETURN p", "Statement.AccessMode"),
        ("RETURN 1 +", "Statement.SyntaxError"),
        ("RETURN $missing", "Statement.ParameterMissing"),
        ("UNWIND [1, 0] AS i RETURN 1 / i", "Statement.ArithmeticError"),
        ("MATCH (p:Person) RETURN p.name * 2", "Statement.TypeError"),
        ("CALL no.such()", "Procedure.ProcedureNotFound"),
    ],
)
def test_errors_have_neo4js_codes(driver, text, code):
    with pytest.raises(ClientError) as failure:
        driver.execute_query(text)
    assert failure.value.code == f"Neo.ClientError.{code}" and not failure.value.is_retryable()
    assert isinstance(failure.value, CypherSyntaxError) == code.endswith("SyntaxError")
    assert driver.execute_query("RETURN 1").records[0][0] == 1


def test_other_databases_and_users(driver):
    with pytest.raises(ClientError, match="no database other"):
        driver.execute_query("RETURN 1", database_="other")
    with pytest.raises(ClientError, match="impersonate"):
        driver.execute_query("RETURN 1", impersonated_user_="somebody")
    assert driver.execute_query("SHOW DATABASES YIELD name", database_="system").records[0]["name"] == "neo4j"


def test_notifications(server, driver):
    text = "MATCH (p:Persn)-[:NO]->() RETURN p.nme"
    statuses = driver.execute_query(text).summary.gql_status_objects
    assert {status.gql_status for status in statuses} == {"02000", "01N50", "01N51", "01N52"}
    with driver.session(notifications_min_severity="OFF") as session:
        assert [status.gql_status for status in session.run(text).consume().gql_status_objects] == ["02000"]
    with RawBolt(server.addresses["bolt"], (4, 4)) as old:
        (notification,) = old.run("MATCH (p:Persn) RETURN p")[1]["notifications"]
    assert notification["code"].endswith("UnknownLabelWarning") and "did you mean Person" in notification["description"]


def test_explain_and_profile(driver, names):
    records, summary, keys = driver.execute_query(f"EXPLAIN {ENDLESS}")
    assert (records, keys) == ([], ["count(sum)"])
    operators, plan = [], summary.plan
    while plan:
        operators.append(plan["operatorType"])
        plan = plan["children"] and plan["children"][0]
    assert operators.count("Unwind") == 3 and "count(" in str(summary.plan)
    records, summary, _ = driver.execute_query(f"PROFILE {NAMES}")
    assert len(records) == summary.profile["rows"] == len(names) and summary.profile["children"]


@pytest.mark.parametrize("version", m.VERSIONS)
def test_each_version(server, version):
    with RawBolt(server.addresses["bolt"], version) as raw:
        assert raw.agreed == version
        [[node, moment]], _ = raw.run("MATCH (p:Person) RETURN p, datetime('1970-01-01T02:00+02:00') LIMIT 1")
        assert len(node.fields) == (3 if version == (4, 4) else 4)
        assert moment == (
            Structure(ord("F"), [7200, 0, 7200]) if version == (4, 4) else Structure(ord("I"), [0, 0, 7200])
        )


def test_other_protocols_are_turned_away(server):
    with RawBolt(server.addresses["bolt"], (3, 0), log_in=False) as raw:
        assert raw.agreed == (0, 0) and raw.reply() is None
    host, port = server.addresses["bolt"].split(":")
    with socket.create_connection((host, port)) as plain:
        plain.sendall(b"GET /")
        assert plain.recv(10) == b""


def test_batches_discarding_and_pipelining(raw):
    count = (m.RUN, "UNWIND range(1, 6) AS i RETURN i", {}, {})
    replies = raw.ask(
        count, (m.PULL, {"n": 2}), (m.DISCARD, {"n": 2}), (m.PULL, {"n": 2}), count, (m.DISCARD, {"n": -1})
    )
    told = [value[0] if tag == m.RECORD else value.get("has_more", "end") for tag, value in replies]
    assert told == ["end", 1, 2, True, True, 5, 6, "end", "end", "end"]

    _, (_, first), _, _, _ = raw.ask((m.BEGIN, {}), count, count, (m.PULL, {"n": 1}))
    assert raw.ask((m.DISCARD, {"n": 5, "qid": first["qid"]}), (m.PULL, {"n": 9, "qid": first["qid"]}))[1] == (
        m.RECORD,
        [6],
    )
    assert raw.ask((m.PULL, {"n": 1}))[0] == (m.RECORD, [2])
    assert "bookmark" in raw.ask((m.COMMIT,))[0][1]


@pytest.mark.parametrize(
    "request_",
    [
        (m.RUN, "RETURN", {}, {}),
        ALL,
        (m.COMMIT,),
        (0x42,),
        (m.RUN, 1, {}, {}),
        (m.BEGIN, {"tx_timeout": "soon"}),
        (m.PULL, {"n": 0}),
        (m.RUN, "RETURN $x", {"x": Structure(ord("i"), [0, 0, "No/Where"])}, {}),
        (m.RUN, "RETURN $x", {"x": Structure(ord("D"), [2**62])}, {}),
        (m.RUN, "RETURN $x", {"x": Structure(ord("N"), [1, [], {}, ""])}, {}),
    ],
)
def test_after_a_failure_all_is_ignored_until_reset(raw, request_):
    one = (m.RUN, "RETURN 1", {}, {})
    replies = raw.ask(request_, one, ALL, (m.RESET,), one, ALL)
    assert [tag for tag, _ in replies] == [m.FAILURE, m.IGNORED, m.IGNORED, m.SUCCESS, m.SUCCESS, m.RECORD, m.SUCCESS]


def test_reset_and_disconnecting_stop_a_query(server, raw):
    raw.send((m.RUN, ENDLESS, {}, {}), ALL)
    time.sleep(0.2)
    raw.send((m.RESET,))
    stopped, *rest = raw.replies(3)
    assert code_in(stopped).endswith("Terminated") and [tag for tag, _ in rest] == [m.IGNORED, m.SUCCESS]
    with RawBolt(server.addresses["bolt"]) as leaving:
        leaving.send((m.RUN, ENDLESS, {}, {}), ALL)
        time.sleep(0.2)
        assert raw.run("RETURN 1")[0] == [[1]]
    eventually(lambda: server.service.listener.connections == 1 and not BUDGET.reserved)


def test_timeouts(social, driver):
    with pytest.raises(ClientError) as failure:
        driver.execute_query(neo4j.Query(ENDLESS, timeout=0.1))
    assert failure.value.code.endswith("TransactionTimedOutClientConfiguration")
    with serving(social, {"query_seconds": 0.1}) as server, RawBolt(server.addresses["bolt"]) as raw:
        assert code_in(raw.ask((m.RUN, ENDLESS, {}, {"tx_timeout": 600_000}))[0]).endswith("TransactionTimedOut")


def test_a_timeout_keeps_its_class_wherever_a_first_query_meets_it(social):
    """A server would relay any other error, and a client would not know it for a timeout."""

    class Expiring(QueryContext):
        def check(self):
            self.checks -= 1
            if self.checks < 0:
                raise gramsim.QueryTimeoutError("the query timed out")

    text, outcomes = "MATCH (p:Person {name: 'Ada'})-[r]->(m) WHERE any(x IN [1] WHERE p.name > '') RETURN m, r", []
    while "answered" not in outcomes:
        context = Expiring()
        context.checks = len(outcomes)
        try:
            context.call(StoreVersion(social).table, Request(text, {}, context))
            outcomes.append("answered")
        except gramsim.QueryError as error:
            outcomes.append(type(error).__name__)
    assert set(outcomes) == {"QueryTimeoutError", "answered"}


def test_a_query_that_does_not_fit_fails_alone(server, raw, monkeypatch):
    large = (m.RUN, "UNWIND range(1, 1000000) AS i RETURN i", {}, {})
    assert raw.ask(large)[0][0] == m.SUCCESS
    monkeypatch.setattr(BUDGET, "chosen", BUDGET.reserved * 3 // 2)  # room for one, and not for two
    with RawBolt(server.addresses["bolt"]) as other:
        assert code_in(other.ask(large)[0]) == "Neo.TransientError.General.MemoryPoolOutOfMemoryError"
        other.ask((m.RESET,))
        assert other.run(NAMES)[0]
        assert raw.ask((m.PULL, {"n": 1}), (m.DISCARD, {"n": -1}))[0] == (m.RECORD, [1])
        assert other.ask(large, (m.DISCARD, {"n": -1}))[0][0] == m.SUCCESS
    assert code_in(raw.ask((m.RUN, "RETURN range(1, 900000000)", {}, {}))[0]).endswith("TransactionOutOfMemoryError")
    assert BUDGET.reserved == 0


def test_unread_results_count_against_the_memory_and_show_in_the_status(server, raw, driver, monkeypatch):
    monkeypatch.setattr(BUDGET, "chosen", 64 << 20)
    raw.ask((m.BEGIN, {}), *[(m.RUN, "UNWIND range(1, 50) AS i RETURN $x", {"x": "x" * 10_000}, {})] * 10)
    (status,) = driver.execute_query("CALL gramsim.status()").records
    unread = [row["memoryBytes"] for row in status["running"] if "UNWIND" in row["shape"]]
    assert len(unread) == 10 and 10 * 500_000 < sum(unread) <= status["memoryBytes"]
    replies = raw.ask(*[(m.RUN, "RETURN 1", {}, {})] * 240)
    assert code_in(next(reply for reply in replies if reply[0] != m.SUCCESS)).endswith("MemoryPoolOutOfMemoryError")
    assert BUDGET.reserved == 0


def test_an_unread_result_lets_go_of_its_memory_when_its_time_is_up(social):
    with serving(social, {"query_seconds": 1}) as server, RawBolt(server.addresses["bolt"]) as raw:
        assert raw.ask((m.RUN, "RETURN $x", {"x": "x" * 100_000}, {}))[0][0] == m.SUCCESS and BUDGET.reserved
        eventually(lambda: not BUDGET.reserved)
        assert code_in(raw.ask(ALL)[0]).endswith("TransactionTimedOut")


def test_vectors_need_bolt_6(server, driver):
    vector = Vector([1.5, -2.0], "f32")
    assert driver.get_server_info().protocol_version >= (6, 0)
    assert repr(driver.execute_query("UNWIND range(1, 30) AS i RETURN $v", v=vector).records[-1][0]) == repr(vector)
    with RawBolt(server.addresses["bolt"]) as old:
        assert old.run("RETURN $v", {"v": Structure(ord("V"), [b"\xc8", b"\x01\xff"])})[0] == [[[1, -1]]]
        assert (
            "no whole number" in old.ask((m.RUN, "", {"v": Structure(ord("V"), [b"\xc9", b"1"])}, {}))[0][1]["message"]
        )


def test_a_reader_that_stalls_holds_little_and_is_dropped(social):
    rows = "UNWIND range(1, 30000) AS a UNWIND range(1, 30000) AS b RETURN a, b, $text"
    with serving(social, {"stall_seconds": 0.5}) as server, RawBolt(server.addresses["bolt"]) as raw:
        before, most = pa.total_allocated_bytes(), 0
        raw.send((m.RUN, rows, {"text": "x" * 1000}, {}), ALL)
        while server.service.listener.connections:
            most = max(most, pa.total_allocated_bytes() - before)
            time.sleep(0.01)
        assert 0 < most < 32 << 20


def test_limits_on_messages(social):
    with serving(social, {"message_bytes": 100_000, "open_results": 2}) as server:
        address = server.addresses["bolt"]
        with RawBolt(address, log_in=False) as raw:
            assert "16,384 bytes" in raw.ask((m.HELLO, {"user_agent": "x" * 20_000}))[0][1]["message"]
            assert raw.reply() is None
        with RawBolt(address, log_in=False) as raw:
            assert "must first send HELLO" in raw.ask((m.RUN, NAMES, {}, {}))[0][1]["message"]
        with RawBolt(address) as raw:
            deep = []
            for _ in range(80):
                deep = [deep]
            assert "nested more than 64" in raw.ask((m.RUN, "RETURN 1", {"x": deep}, {}), (m.RESET,))[0][1]["message"]
            replies = raw.ask((m.BEGIN, {}), *[(m.RUN, NAMES, {}, {})] * 3) + raw.ask((m.RESET,))
            assert "at most 2 unread results" in replies[3][1]["message"]
            assert "100,000 bytes" in raw.ask((m.RUN, "RETURN $x", {"x": "x" * 5_000_000}, {}))[0][1]["message"]


def test_limits_on_connections(social):
    with serving(social, {"connections": 1}) as server:
        refused = pytest.raises(TransientError, match="limit of 1 connections")
        with RawBolt(server.addresses["bolt"]), driver_for(server) as driver, refused:
            driver.verify_connectivity()
        eventually(lambda: not server.service.listener.connections)
        with RawBolt(server.addresses["bolt"]) as raw:
            assert raw.run("RETURN 1")[0] == [[1]]
    for limit, log_in in (("idle_seconds", True), ("login_seconds", False)):
        with serving(social, {limit: 0.3}) as server, RawBolt(server.addresses["bolt"], log_in=log_in) as raw:
            assert raw.reply() is None


def test_login(social, monkeypatch):
    monkeypatch.setenv("GRAMSIM_AUTH", "ada/pass/wörd")
    with serving(social) as server:
        for auth in (None, ("ada", "pass"), ("bob", "pass/wörd"), neo4j.bearer_auth("pass/wörd")):
            with driver_for(server, auth) as driver, pytest.raises(AuthError):
                driver.verify_connectivity()
        with driver_for(server, ("ada", "pass/wörd"), max_connection_pool_size=1) as driver:
            assert driver.execute_query("CALL dbms.showCurrentUser()").records[0]["username"] == "ada"
            with pytest.raises(AuthError):
                driver.execute_query(NAMES, auth_=("ada", "wrong"))
        with RawBolt(server.addresses["bolt"], auth=("ada", "pass/wörd")) as raw:
            assert code_in(raw.ask((m.LOGOFF,), (m.RUN, NAMES, {}, {}))[1]).endswith("Request.Invalid")


def test_tls(social, certificate, names):
    with serving(social, **certificate) as server:
        with driver_for(server, scheme="neo4j+ssc") as driver:
            assert [record[0] for record in driver.execute_query(NAMES).records] == names
            assert driver.execute_query("RETURN $x", x="x" * 9_000_000).records[0][0] == "x" * 9_000_000
        with driver_for(server) as driver, pytest.raises(neo4j.exceptions.ServiceUnavailable):
            driver.verify_connectivity()


def test_status_has_shapes_and_no_values(social):
    with serving(social) as server, driver_for(server) as driver:
        for secret in ("alpha", "beta"):
            driver.execute_query(f"MATCH (p {{name: '{secret}'}}) RETURN p, $given", given="gamma")
        (status,) = driver.execute_query("CALL gramsim.status()").records
    assert status["nodes"] == 27 and status["ageSeconds"] > 0 and status["current"]
    (row,) = status["queries"]
    assert (row["shape"], row["answered"], row["relayed"]) == ("MATCH (p {name: ?}) RETURN p, $given", 2, 0)


@pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")
def test_a_rebuilt_store_is_picked_up_without_dropping_a_query(tmp_path):
    def build(count):
        gramsim.build(pa.table({"source": range(count), "target": range(count)}), tmp_path / "g.gram").close()

    build(1)
    with serving(tmp_path / "g.gram") as server, driver_for(server) as driver, ThreadPoolExecutor() as pool:

        def counts():
            seen = [0]
            while seen[-1] < 3:
                seen.append(driver.execute_query("MATCH (n) RETURN count(n)").records[0][0])
            return seen

        with driver.session() as session, session.begin_transaction() as tx:
            watching = pool.submit(counts)
            build(2)
            build(3)
            assert (seen := watching.result(120)) == sorted(seen)
            assert tx.run("MATCH (n) RETURN count(n)").value() == [1]

        (tmp_path / "g.gram" / "manifest.json").write_text("{")
        eventually(lambda: server.service.snapshots.problem)
        assert counts() == [0, 3]


def test_stopping_lets_a_transaction_finish(social, names):
    with serving(social, {"shutdown_seconds": 100}) as server:
        with RawBolt(server.addresses["bolt"]) as busy, RawBolt(server.addresses["bolt"]) as idle:
            busy.ask((m.BEGIN, {}))
            stopping = threading.Thread(target=server.__exit__)
            stopping.start()
            assert idle.reply() is None
            assert busy.run(NAMES)[0] == [[name] for name in names]
            assert busy.ask((m.COMMIT,))[0][0] == m.SUCCESS and busy.reply() is None
        stopping.join()
