"""A server in front of a real Neo4j, which must not be told from that Neo4j by its answers."""

import base64
import http.client
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import neo4j
import pytest
from neo4j.exceptions import AuthError, ClientError, IncompleteCommit

import gramsim
from gramsim.adapters.server.bolt import messages as m
from gramsim.adapters.server.bolt.packstream import Structure
from tests.support.bolt_relay import COMMIT
from tests.support.fronting import ALL, COUNT, PEOPLE, asked, catch_up, who, without_refreshing
from tests.support.serving import RawBolt, code_in, driver_for, eventually, serving

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")

VALUES = """
MATCH (p:Person) WITH p, p.i AS i
SET p.integer = toInteger((-3) ^ i), p.float = i / 7.0, p.flag = i % 2 = 0, p.text = left('é😀' + $long, i * i),
    p.date = date('1950-01-01') + duration({days: 999 * i}), p.clock = localtime({hour: i % 24}),
    p.time = time({hour: 3, timezone: '-02:30'}),
    p.local = localdatetime({year: 1900 + 9 * i}) + duration('PT0.000000001S'),
    p.moment = datetime({year: 1960 + 3 * i, month: 7, timezone: ['Europe/Paris', '+05:45', 'Z', 'UTC'][i % 4]}),
    p.span = duration({months: i, days: -i, seconds: -0.5}), p.bytes = $bytes, p.list = range(0, i),
    p.texts = [x IN range(1, i % 3) | 't' + x], p.dates = [date('2020-02-29')],
    p.place = CASE WHEN i % 3 = 0 THEN point({x: i, y: 2}) ELSE point({longitude: i, latitude: 2, height: 3}) END,
    p.mixed = [1, 'one', 1.5, null, [true]][i % 5]
FOREACH (x IN CASE WHEN i % 3 = 0 THEN [1] ELSE [] END | SET p:Special)"""


def plain(value):
    """A decoded value, without the freedom that Bolt leaves in the order of labels and the layout of a path."""
    if isinstance(value, Structure) and value.tag == ord("P"):
        nodes, relationships, walk = value.fields
        steps = [
            (hop > 0, relationships[abs(hop) - 1], nodes[to]) for hop, to in zip(walk[::2], walk[1::2], strict=True)
        ]
        loops = [step[2] == before for step, before in zip(steps, [nodes[0], *(s[2] for s in steps)], strict=False)]
        return plain(
            [nodes[0], *([forward or loop, *rest] for (forward, *rest), loop in zip(steps, loops, strict=True))]
        )
    if isinstance(value, Structure):
        fields = plain(value.fields)
        return value.tag, [fields[0], sorted(fields[1]), *fields[2:]] if value.tag == ord("N") else fields
    if isinstance(value, dict):
        return {key: plain(value[key]) for key in sorted(value)}
    return [plain(item) for item in value] if isinstance(value, list) else repr(value)


def same_rows(rows):
    return sorted(map(repr, plain(rows)))


def test_every_kind_of_value_is_sent_as_neo4j_sends_it(people, front):
    people.run(VALUES, long="x" * 2000, bytes=b"\x00\xff")
    server, _ = front()
    keys = people.run("MATCH (p) UNWIND keys(p) AS key RETURN collect(DISTINCT key)")[0][0]
    texts = [
        "RETURN p, id(p), elementId(p), " + ", ".join(f"p.{key}" for key in keys),
        "OPTIONAL MATCH (p)-[r]->(q:Special) RETURN r, q, id(r), elementId(r), [p, r, 1, null], {a: q, b: {}, c: [r]}",
        "OPTIONAL MATCH path = (p)-[*0..2]-(:Special) RETURN path, relationships(path)",
        "RETURN CASE p.i % 3 WHEN 0 THEN p WHEN 1 THEN p.moment END, [], properties(p), 0.0 / 0, -0.0",
        "WITH p ORDER BY p.i RETURN collect(p), collect(p.list), collect(p.place)",
    ]
    texts = [text.replace("elementId", "-id") if people.is_4 else text for text in texts]
    for version, hello in (((5, 8), {}), ((4, 4), {}), ((4, 4), {"patch_bolt": ["utc"]}))[people.is_4 :]:
        with (
            RawBolt(people.uri, version, people.auth, **hello) as direct,
            RawBolt(server.addresses["bolt"], version, people.auth, **hello) as through,
        ):
            for text in texts:
                for most in (4, 40):  # few rows are encoded one by one, and many by the column
                    query = f"MATCH (p:Person) WHERE p.i < $most {text}"
                    (got, summary), (expected, _) = (each.run(query, {"most": most}) for each in (through, direct))
                    assert who(summary) == "snapshot" and same_rows(got) == same_rows(expected), text
            for [given] in direct.run("MATCH (p) WHERE p.i < 4 RETURN properties(p)")[0]:
                query = "MATCH (p:Person) RETURN $given, p.moment = $given.moment, p.place = $given.place"
                (got, summary), (expected, _) = (each.run(query, {"given": given}) for each in (through, direct))
                assert who(summary) == "snapshot" and same_rows(got) == same_rows(expected)


@pytest.mark.parametrize("scheme", ["bolt", "neo4j"])
def test_a_read_is_never_stale(people, front, scheme):
    server, driver = front(scheme=scheme)
    assert asked(driver) == (40, "snapshot")
    with without_refreshing(server):
        people.run("CREATE (:Person)")
        assert asked(driver) == (41, "stale")
    assert asked(driver) == (41, "snapshot")
    with without_refreshing(server):
        records, summary, _ = driver.execute_query("CREATE (p:Person {name: 'new'}) RETURN p")
        assert (who(summary), summary.counters.nodes_created) == ("write", 1)
        assert asked(driver) == (42, "stale")
    found, answerer = asked(driver, "MATCH (p {name: 'new'}) RETURN p")
    assert (found.element_id, answerer) == (records[0][0].element_id, "snapshot")

    relationship, _ = asked(driver, "MATCH ()-[r {since: 5}]->() RETURN r")
    update = f"MATCH ()-[n]->() WHERE {people.element_id} = $id SET n.seen = true RETURN n.since"
    assert asked(driver, update, id=relationship.element_id) == (5, "write")


def test_what_is_relayed_and_why(people, front):
    server, driver = front(notify=True, limits={"parameter_bytes": 1000})
    for text, options, reason in [
        ("CALL db.labels()", {}, "procedure"),
        ("SHOW DATABASES", {"database_": "system", "bookmark_manager_": None}, "database"),
        ("PROFILE RETURN 1", {}, "plan"),
        ("RETURN datetime.transaction()", {}, "clock"),
        ("RETURN datetime({epochMillis: $x}), date($day)", {"x": 5, "day": "2020-02-29"}, "snapshot"),
        ("CYPHER planner=dp USE neo4j CALL dbms.listConfig()", {}, "unsupported"),
        ("RETURN size($x)", {"x": "x" * 2000}, "parameters"),
        ("RETURN 'private'", {"database_": "NEO4J"}, "snapshot"),
    ]:
        assert asked(driver, text, **options)[1] == reason, text
    for text, options in [("RETURN 1 / 0", {}), ("RETRUN 1", {}), ("RETURN $x", {}), (COUNT, {"database_": "none"})]:
        with pytest.raises(ClientError) as direct:
            people.driver.execute_query(text, **options)
        with pytest.raises(ClientError) as through:
            driver.execute_query(text, **options)
        assert (through.value.code, through.value.message) == (direct.value.code, direct.value.message)
    notice = driver.execute_query("CALL db.labels()").summary.gql_status_objects[-1]
    assert notice.status_description.endswith("procedure (db.labels)")

    with without_refreshing(server):
        driver.execute_query("CREATE ({secret: 'private'})")
        queries = asked(driver, "CALL gramsim.status() YIELD queries RETURN queries")[0]
        assert asked(driver, "CALL gramsim.status() YIELD current RETURN 1")[1] == "snapshot"
        with pytest.raises(ClientError, match="cannot also read"):
            asked(driver, "CALL gramsim.status() YIELD current MATCH (n) RETURN count(n)")
    reasons = {row["shape"]: row["reasons"] for row in queries}
    assert reasons["CALL db.labels()"] == {"procedure": 2} and reasons["CREATE ({secret: ?})"] == {"write": 1}
    assert "private" not in str(queries)


def test_a_transaction_goes_upstream_at_its_first_write(people, front):
    server, driver = front()
    with driver.session(fetch_size=3) as session:
        with session.begin_transaction(metadata={"app": "test"}) as tx:
            before = tx.run("MATCH (p:Person) RETURN p.i ORDER BY p.i")
            created = tx.run("UNWIND range(1, 10) AS i CREATE (:Person) RETURN i ORDER BY -i DESC")
            after = tx.run(COUNT)
            assert people.run("SHOW TRANSACTIONS YIELD metaData WHERE metaData.app = 'test' RETURN count(*)") == [[1]]
            assert (before.value(), created.value(), after.value()) == (list(range(40)), list(range(1, 11)), [50])
            assert [who(result.consume()) for result in (before, created, after)] == [
                "snapshot",
                "write",
                "transaction",
            ]
            tx.rollback()
        assert session.run(COUNT).value() == [40]

    with RawBolt(server.addresses["bolt"], auth=people.auth) as raw:
        read, write = (m.RUN, COUNT, {}, {}), (m.RUN, "CREATE (:Person)", {}, {})
        replies = raw.ask(
            write, ALL, read, ALL, (m.BEGIN, {}), write, ALL, (m.RUN, "?", {}, {}), ALL, (m.COMMIT,), read
        )
        assert replies[3] == (m.RECORD, [41]) and [tag for tag, _ in replies[-4:]] == [m.FAILURE, *[m.IGNORED] * 3]
        assert raw.ask((m.RESET,))[0][0] == m.SUCCESS and raw.run(COUNT)[0] == [[41]]


def test_a_random_mix_gives_what_neo4j_gives(people, front):
    """Three clients take turns. Each works on its own people, so that no transaction waits for another's locks."""
    reads = [
        "MATCH (p:Person) WHERE p.i % 3 = $own RETURN p.i, p.score",
        "MATCH (a)-[r:KNOWS]->(b) RETURN count(r), sum(r.since), count(DISTINCT b)",
        "MATCH (a:Person {i: $i})-[:KNOWS*1..2]->(b) RETURN labels(b), properties(b)",
        "MATCH (p:Person {i: $i}) RETURN 10 / (p.i % 5)",
    ]
    writes = [
        "MATCH (p:Person {i: $i}) SET p.score = coalesce(p.score, 0) + 1 RETURN p.score",
        "MERGE (a:Person {i: $i}) MERGE (b:Person {i: $i + 3}) CREATE (a)-[:KNOWS {since: $i}]->(b)",
        "MATCH (p:Person {i: $i}) DETACH DELETE p",
    ]

    def play(address, pause):
        people.clear()
        people.run(PEOPLE)
        people.run("MATCH (a)-[r]->(b) WHERE a.i % 3 <> b.i % 3 DELETE r")
        rng, told, answerers, is_open = random.Random(5), [], [], [False] * 3
        with ExitStack() as stack:
            clients = [stack.enter_context(RawBolt(address, auth=people.auth)) for _ in range(3)]
            for step in range(300):
                own, chance = rng.randrange(3), rng.random()
                client, params = clients[own], {"own": own, "i": 3 * rng.randrange(13) + own}
                if step % 30 == 0:
                    pause()
                if chance < 0.2:
                    request = (rng.choice([m.COMMIT, m.COMMIT, m.ROLLBACK]),) if is_open[own] else (m.BEGIN, {})
                    told.append(client.ask(request)[0][0])
                    is_open[own] = not is_open[own]
                elif chance < 0.22 and not is_open[own]:
                    people.run(rng.choice(writes), **params)
                else:
                    text = rng.choice(writes if chance < 0.3 else reads)
                    replies = client.ask((m.RUN, text, params, {}), ALL)
                    if replies[-1][0] == m.SUCCESS:
                        told.append((same_rows([row for _, row in replies[1:-1]]), replies[-1][1].get("stats")))
                        answerers.append(replies[-1][1].get("gramsim", {}).get("answered_by"))
                    else:
                        told.append([code_in(reply) for reply in replies if reply[0] == m.FAILURE])
                        client.ask((m.RESET,))
                        is_open[own] = False
            for client in clients:
                client.ask((m.RESET,))
        return told, answerers

    expected, _ = play(people.uri, lambda: None)
    server, _ = front()
    told, answerers = play(server.addresses["bolt"], lambda: catch_up(server))
    assert told == expected
    assert min(answerers.count("snapshot"), answerers.count("upstream")) > 30


def test_concurrent_clients_see_their_own_writes_under_a_lag(people, front):
    server, driver = front(max_lag=600)

    def work(own):
        for score in range(8):
            driver.execute_query("MATCH (p {i: $i}) SET p.score = $s", i=own, s=score, bookmark_manager_=None)
            for _ in range(5):
                assert asked(driver, "MATCH (p {i: $i}) RETURN p.score", i=own, bookmark_manager_=None)[0] == score
                time.sleep(0.02)

    with ThreadPoolExecutor() as pool:
        list(pool.map(work, range(4)))
    catch_up(server)
    assert server.service.snapshots.switches


def test_a_lag_is_allowed_up_to_its_limit_and_never_against_a_bookmark(people, front):
    server, driver = front(max_lag=600)
    with without_refreshing(server):
        with people.driver.session() as session:
            session.run("CREATE (:Person)").consume()
            written = session.last_bookmarks()
        assert asked(driver) == (40, "snapshot")
        assert asked(driver, "CALL db.labels()")[1] == "procedure"
        assert asked(driver) == (40, "snapshot")  # the relayed read has not left it with a later bookmark
        with driver.session(bookmarks=written) as session:
            assert [session.run(COUNT).value() for _ in range(2)] == [[41], [41]]
        server.service.snapshots.max_lag = 0.001
        assert asked(driver) == (41, "stale")


def test_a_partial_snapshot_answers_only_what_it_holds(people, front):
    people.run("MATCH (p {i: 1}) CREATE (p)-[:OWNS]->(:Thing), (p)-[:KNOWS]->(:Robot)")
    _, driver = front(pull={"labels": ["Person"], "types": ["KNOWS"], "properties": ["i"]})
    for text, answerer in [
        ("MATCH (:Person)-[:KNOWS]->(b:Person) RETURN sum(b.i)", "snapshot"),
        ("MATCH (:Person)-[:KNOWS]->(b) RETURN count(b)", "partial"),
        ("MATCH (n) RETURN count(n)", "partial"),
        ("MATCH (p:Person {i: 1}) RETURN p.name", "partial"),
        ("MATCH (p:Person {i: 1}) RETURN p", "partial"),
        ("MATCH (p:Person {i: 1}) RETURN size(keys(p))", "partial"),
        ("MATCH (p:Person {i: 1}) RETURN p['na' + 'me']", "partial"),
        ("MATCH (p:Person {i: 1}) RETURN size([(p)--() | 1])", "partial"),
    ]:
        assert repr(asked(driver, text)) == repr((people.run(text)[0][0], answerer)), text


def test_the_upstream_decides_who_gets_in(people, front, monkeypatch):
    other = ("other", "another-password")
    people.run("CREATE OR REPLACE USER other SET PASSWORD $password CHANGE NOT REQUIRED", password=other[1])
    people.run("CREATE OR REPLACE USER fresh SET PASSWORD $password CHANGE REQUIRED", password=other[1])
    server, driver = front(http=0, users=["fresh"])

    def asked_as(auth, text=COUNT):
        if not people.is_4:
            return asked(driver, text, auth_=auth)
        with driver_for(server, auth) as own:  # a connection cannot change its user
            return asked(own, text)

    assert asked_as(other) == (40, "user")
    with pytest.raises(ClientError, match="no procedure"):
        asked_as(other, "CALL gramsim.status()")
    with pytest.raises(ClientError, match="must be changed"):
        asked_as(("fresh", other[1]))
    for auth in (None, ("other", "wrong"), neo4j.Auth("bearer", "neo4j", "token")):
        with driver_for(server, auth) as refused, pytest.raises(AuthError):
            refused.verify_connectivity()
    for login, status in ((other, 200), (("other", ""), 401), (("nobody", "x"), 401)):
        connection = http.client.HTTPConnection(server.addresses["http"])
        connection.request(
            "GET", "/metrics", headers={"Authorization": b"Basic " + base64.b64encode(":".join(login).encode())}
        )
        assert connection.getresponse().status == status
        connection.close()

    # What another login has pulled is pulled again, and so is a snapshot from before a change of privileges.
    monkeypatch.setenv("NEO4J_USERNAME", other[0])
    monkeypatch.setenv("NEO4J_PASSWORD", other[1])
    server.__exit__()
    with (
        serving(server.service.snapshots.path, upstream=True, refresh_share=1) as second,
        driver_for(second, other) as later,
    ):
        eventually(lambda: asked(later)[1] == "snapshot")
        assert second.service.snapshots.switches == 1
        people.run("DROP USER fresh")
        eventually(lambda: second.service.snapshots.switches == 2)
    people.run("DROP USER other")


def test_reset_and_disconnecting_stop_a_relayed_query(people, front):
    server, _ = front()
    # Neo4j 4.4 notices a termination only when it reads the graph.
    endless = "MATCH (a), (b), (c), (d), (e), (f), (g) WHERE a.i + b.i + c.i + d.i + e.i + f.i + g.i < 0 RETURN a"
    slow = (m.RUN, f"PROFILE {endless}", {}, {})

    def running():
        return people.run("SHOW TRANSACTIONS YIELD currentQuery WHERE currentQuery STARTS WITH 'PROFILE' RETURN 1")

    with RawBolt(server.addresses["bolt"], auth=people.auth) as raw:
        raw.send(slow, ALL)
        eventually(running)
        raw.send((m.RESET,))
        tags = [tag for tag, _ in raw.replies(3)]
        assert tags[1] != m.SUCCESS and tags[2] == m.SUCCESS and who(raw.run(COUNT)[1]) == "snapshot"
        raw.send(slow, ALL)
        eventually(running)
    eventually(lambda: not running())


def test_a_lost_upstream_is_retried_and_recovered_from(people, front, relay):
    server, _ = front(relay.uri)
    with driver_for(server, people.auth, initial_retry_delay=0.05) as driver, ThreadPoolExecutor() as pool:
        assert asked(driver) == (40, "snapshot")
        relay.go_down()
        waiting = pool.submit(asked, driver)
        assert "cannot reach" in eventually(lambda: server.service.snapshots.problem)
        assert not waiting.done()
        people.run("CREATE (:Person)")
        relay.come_up()
        assert waiting.result()[0] == 41
        eventually(lambda: asked(driver) == (41, "snapshot") and server.service.snapshots.problem is None)

        # A COMMIT whose answer is lost must not be tried again.
        server.service.snapshots.stop()
        with driver.session() as session, pytest.raises(IncompleteCommit):
            session.execute_write(
                lambda tx: (tx.run("CREATE (:Person)").consume(), relay.on(COMMIT, relay.cut, deliver=True))
            )
    assert people.run(COUNT) == [[42]]


def test_a_wrong_login_of_the_server_itself(people, build, monkeypatch):
    store = build().path
    monkeypatch.setenv("NEO4J_USERNAME", "nobody")
    with pytest.raises(gramsim.SourceError, match="did not accept the server's login"), serving(store, upstream=True):
        pass
