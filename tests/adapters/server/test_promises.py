"""What a Neo4j's settings promise its clients holds through a server too, and so does the server's own timeout."""

import os
import signal
import time
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from neo4j.exceptions import ClientError, DriverError

import gramsim
from gramsim.adapters.server.bolt import messages as m
from tests.support.fronting import ALL, COUNT, PEOPLE, asked
from tests.support.neo4j_fixtures import new_server
from tests.support.serving import ENDLESS, RawBolt, code_in, driver_for, eventually, serving

TIMEOUT = 4


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """A Neo4j in Paris with a transaction timeout, whose drivers put up with 2 seconds of silence, and its store."""
    folder = tmp_path_factory.mktemp("strict")
    server = new_server(folder / "neo4j", settings={"db.temporal.timezone": "Europe/Paris"})
    bolt = "dbms.connector.bolt" if server.version.startswith("4.") else "server.bolt"
    server.settings |= {f"{bolt}.connection_keep_alive": "1s", f"{bolt}.connection_keep_alive_probes": "2"}
    server.settings |= {f"{bolt}.connection_keep_alive_streaming_scheduling_interval": "100ms"}
    server.settings["db.transaction.timeout"] = f"{TIMEOUT}s"
    with server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("NEO4J_USERNAME", server.auth[0])
        patch.setenv("NEO4J_PASSWORD", server.auth[1])
        with RawBolt(server.uri, auth=server.auth) as raw:
            raw.run(PEOPLE, tx_timeout=600_000)
        gramsim.build(server.uri, folder / "g.gram").close()
        server.store = folder / "g.gram"
        yield server


@contextmanager
def frozen(server):
    os.kill(server._process.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(server._process.pid, signal.SIGCONT)


@contextmanager
def fronted(strict, **options):
    with serving(strict.store, upstream=True, **options) as server, driver_for(server, strict.auth) as driver:
        eventually(lambda: asked(driver) == (40, "snapshot"))
        yield server, driver


def test_the_clock_and_the_zone_are_neo4js(strict, monkeypatch):
    true_time = time.time
    monkeypatch.setattr(time, "time", lambda: true_time() - 3600)  # this machine's clock is an hour slow
    monkeypatch.setattr("gramsim.grammar_engine.base.context.time_ns", lambda: int(time.time() * 1e9))
    with fronted(strict) as (_, driver):
        for text in ("RETURN datetime('2020-07-01T12:00').offset", "RETURN datetime().timezone"):
            assert asked(driver, text) == (strict.run(text)[0][0], "snapshot")
        for text in ("RETURN datetime()", "RETURN datetime($m)", "WITH $m AS m RETURN datetime(m)"):
            now, answerer = asked(driver, text, m={"timezone": "Asia/Tokyo"})
            assert answerer == "snapshot"
            assert abs((now.to_native() - datetime.now(UTC)).total_seconds()) < 60
            assert now.tzinfo.zone == ("Asia/Tokyo" if "m)" in text else "Europe/Paris")


def test_neo4js_timeout_ends_a_query_on_the_snapshot_and_signs_of_life_follow_its_hint(strict):
    with fronted(strict) as (server, _), RawBolt(server.addresses["bolt"], auth=strict.auth) as raw:
        hints = raw.greetings[0][1]["hints"]
        hinted = None if strict.is_4 else hints["connection.recv_timeout_seconds"]  # 4.4 gives none
        assert hinted is None or hinted < TIMEOUT
        with RawBolt(server.addresses["bolt"], auth=strict.auth) as late:
            late.ask((m.BEGIN, {}), (m.RUN, COUNT, {}, {}), ALL)
            raw.socket.settimeout(hinted or 120)  # as a driver does
            assert "TransactionTimedOut" in code_in(raw.ask((m.RUN, ENDLESS, {}, {}))[0])
            replies = late.ask((m.RUN, "CREATE (:Person)", {}, {}), ALL, (m.COMMIT,))
            assert "TransactionTimedOut" in code_in(replies[0])
        assert server.service.statistics.shapes()[0]["relayed"] == 0
    assert strict.run(COUNT) == [[40]]


def test_a_frozen_upstream_fails_a_liveness_check_and_times_a_read_out(strict):
    with fronted(strict, limits={"query_seconds": 1.5}) as (server, driver):
        with RawBolt(server.addresses["bolt"], auth=strict.auth) as raw:
            assert raw.ask((m.RESET,))[0][0] == m.SUCCESS
            with frozen(strict):
                raw.send((m.RESET,))
                began = time.monotonic()
                with pytest.raises((ClientError, DriverError), match="timed out"), driver.session() as session:
                    session.run(COUNT).consume()
                assert time.monotonic() - began < 15
                assert raw.reply() is None
        eventually(lambda: asked(driver) == (40, "snapshot"))
