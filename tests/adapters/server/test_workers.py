"""A server of several processes, started as its users start it."""

import base64
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import gramsim
from gramsim.adapters.server.bolt import messages as m
from gramsim.adapters.server.loop import ready
from tests.adapters.server.test_http import fetch
from tests.support.serving import ENDLESS, RawBolt, code_in, eventually, serving

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")

PROGRAM = [sys.executable, "-c", "from gramsim.adapters.cli.main import main; main()"]
COUNT = "MATCH (p:Person) RETURN count(p)"


class Command:
    def __init__(self, process):
        self.process, self.log = process, []
        self._reader = threading.Thread(target=lambda: self.log.extend(process.stderr), daemon=True)
        self._reader.start()
        eventually(lambda: self.said("serving") or process.poll() is not None, 600)
        self.bolt, self.http = re.search(r"at neo4j://(\S+) and (http://[^/]+)", "".join(self.log)).groups()

    def said(self, words):
        return [line for line in self.log if words in line]

    def metric(self, name):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{self.http}/metrics") as response:
            return float(re.search(rf"(?m)^gramsim_{re.escape(name)} (\S+)", response.read().decode())[1])

    def workers(self):
        return [pid for child in children_of(self.process.pid) for pid in children_of(child)]


@contextmanager
def command(*arguments, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "GRAMSIM_AUTH"}
    environment |= {"GRAMSIM_WORKERS": "2", "GRAMSIM_BOLT": "0", "GRAMSIM_HTTP": "0", **variables}
    arguments = [*PROGRAM, "serve", *map(str, arguments)]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield Command(process)
        finally:
            process.kill()


def children_of(pid):
    return [int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in text_of(path).split()]


def text_of(path):
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def is_running(pid):
    return text_of(f"/proc/{pid}/stat").rpartition(") ")[2][:1] not in ("", "Z")


def status(client, column):
    return client.run(f"CALL gramsim.status() YIELD {column} RETURN {column}")[0][0][0]


def answered(client):
    return sum(row["answered"] for row in status(client, "queries") if row["shape"] == COUNT)


def works(client):
    try:
        return client.ask((m.RESET,))[0] is not None
    except OSError:
        return False


@pytest.fixture(scope="module")
def store(social, tmp_path_factory):
    return shutil.copytree(social, tmp_path_factory.mktemp("workers") / "social.gram")


@pytest.fixture(scope="module")
def server(store):
    with command(store, GRAMSIM_MEMORY="64M") as running:
        yield running
        processes = [*running.workers(), *children_of(running.process.pid)]
    assert len(processes) == 3 and not running.said("error")
    eventually(lambda: not any(map(is_running, processes)))  # none outlives a server that is killed


@pytest.fixture
def clients(server):
    """Two for each worker, in turns."""
    eventually(lambda: server.metric("workers") == 2 and server.metric("connections") == 1)
    with ExitStack() as stack:
        yield [stack.enter_context(RawBolt(server.bolt)) for _ in range(4)]


def test_workers_count_as_one_server(server, clients, social):
    before = answered(clients[0])
    for client in clients:
        assert client.run(COUNT)[0] == [[gramsim.open(social).query(COUNT).column(0)[0].as_py()]]
    assert [answered(client) - before for client in clients] == [4] * 4
    assert [status(client, "connections") for client in clients] == [4] * 4
    assert server.metric("memory_budget_bytes") == 64 << 20
    assert server.metric('query_seconds_count{language="cypher",answered_by="snapshot"}') >= 12


def test_memory_that_one_worker_holds_is_missed_by_all(clients):
    sort = "UNWIND range(1, 400000) AS i WITH i ORDER BY -i RETURN i"
    assert clients[0].ask((m.RUN, sort, {}, {}))[0][0] == m.SUCCESS
    held = {status(client, "memoryBytes") for client in clients[1:]}
    assert min(held) > 1 << 20 and max(held) - min(held) < 1 << 20
    clients[0].ask((m.RESET,))
    assert status(clients[1], "memoryBytes") < 1 << 20


def test_heavy_queries_hold_up_no_look_up(clients):
    for client in clients[:2]:
        client.send((m.RUN, ENDLESS, {}, {}), (m.PULL, {"n": -1}))
    assert all(client.run("RETURN $n", {"n": n})[0] == [[n]] for n in range(30) for client in clients[2:])
    for client in clients[:2]:
        client.send((m.RESET,))
        assert client.replies(3)[-1][0] == m.SUCCESS


def test_a_worker_that_dies_takes_only_its_own_connections(server, clients):
    for client in clients:
        client.run(COUNT)
    before, (victim, survivor) = answered(clients[0]), server.workers()
    os.kill(victim, signal.SIGKILL)
    eventually(lambda: server.said("starting another") and server.metric("workers") == 2)
    assert len(left := list(filter(works, clients))) == 2 and survivor in server.workers()
    assert server.metric("replaced_workers_total") == 1
    with RawBolt(server.bolt) as client:
        client.run(COUNT)
        assert answered(left[0]) == before + 1


def test_a_frozen_worker_does_not_freeze_the_status(server, clients):
    frozen = server.workers()[0]
    before = answered(clients[0])
    os.kill(frozen, signal.SIGSTOP)
    try:
        for client in clients[:2]:
            client.send((m.RUN, "CALL gramsim.status() YIELD queries RETURN queries", {}, {}), (m.PULL, {"n": -1}))
        sockets = {client.socket.fileno(): client for client in clients[:2]}
        (descriptor,) = ready(sockets, 120)
        rows = sockets[descriptor].replies(2)[1][1][0]
    finally:
        os.kill(frozen, signal.SIGCONT)
    assert sum(row["answered"] for row in rows if row["shape"] == COUNT) == before


def test_every_worker_takes_up_a_new_store_and_the_log_says_so_once(server, clients, store, tmp_path):
    (tmp_path / "one.ttl").write_text("<http://e/a> <http://e/p> <http://e/b> .")
    gramsim.build(tmp_path / "one.ttl", store).close()
    eventually(lambda: [status(client, "relationships") for client in clients] == [1] * 4)
    assert len(eventually(lambda: server.said("switched"))) == 1 and server.metric("refreshes_total") == 1


def test_the_limit_on_connections_is_the_whole_servers(social):
    with serving(social, {"connections": 3}, workers=2) as server, ExitStack() as stack:
        clients = [stack.enter_context(RawBolt(server.addresses["bolt"])) for _ in range(3)]
        with RawBolt(server.addresses["bolt"], log_in=False) as extra:
            assert code_in(extra.ask((m.HELLO, {}))[0]).startswith("Neo.TransientError")
        clients[0].send((m.GOODBYE,))
        eventually(lambda: server.figures().connections == 2)
        with RawBolt(server.addresses["bolt"]) as client:
            client.run(COUNT)
    assert server.figures().refused == 1 and [row["shape"] for row in server.figures().report.shapes()] == [COUNT]


def who_answers(client, text=COUNT):
    rows, summary = client.run(text)
    return rows[0][0], summary["gramsim"]["answered_by"]


def test_a_uri_is_served_without_a_build_and_no_worker_gives_a_stale_answer(db, tmp_path):
    db.run("CREATE (:Person)")
    with command(db.uri, "--max-lag", "600", TMPDIR=str(tmp_path)) as server, ExitStack() as stack:
        clients = [stack.enter_context(RawBolt(server.bolt, auth=db.auth, version=(4, 4))) for _ in range(2)]
        for count, writer in enumerate(clients, 1):
            eventually(lambda n=count: [who_answers(client) for client in clients] == [(n, "snapshot")] * 2)
            writer.run("CREATE (:Person)")
            assert [who_answers(client)[0] for client in clients] == [count + 1] * 2
        assert list(tmp_path.glob("gramsim-*/snapshot.gram"))
        server.process.terminate()
        assert server.process.wait(120) == 0 and not list(tmp_path.glob("gramsim-*"))
        assert db.auth[1] not in "".join(server.log) and not server.said("error")


def test_health_and_metrics_while_neo4j_is_not_up(tmp_path, monkeypatch):
    monkeypatch.setenv("NEO4J_USERNAME", "ada")
    monkeypatch.setenv("NEO4J_PASSWORD", "a-password")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"neo4j://127.0.0.1:{closed.getsockname()[1]}"
        with serving(tmp_path / "g.gram", source=uri, upstream=True, http=0, workers=2) as server:
            assert json.loads(fetch(server, "/health").body)["status"] == "degraded"
            login = {"Authorization": f"Basic {base64.b64encode(b'ada:a-password').decode()}"}
            assert b"\ngramsim_refresh_failing 1\n" in fetch(server, "/metrics", headers=login).body
            assert fetch(server, "/metrics").status == 401


def test_a_store_that_the_workers_cannot_open(cli, social, tmp_path):
    damaged = shutil.copytree(social, tmp_path / "damaged.gram")
    next(damaged.glob("**/*.parquet")).write_bytes(b"")
    code, _, err = cli("serve", damaged, "--bolt", "0", "--workers", "2")
    assert code == 1 and "damaged" in err and "Traceback" not in err
