"""Trying the server without risk: `--shadow`, `--relay` and `--fallback`."""

import pickle
import time

import numpy as np
import pytest

from gramsim.adapters.server import shared
from gramsim.adapters.server.bolt import messages as m
from gramsim.adapters.server.bolt.packstream import Structure
from gramsim.adapters.server.sessions import results
from gramsim.adapters.server.sessions.shadow import compare
from gramsim.adapters.server.statistics import Report, Statistics, Trials
from tests.support.fronting import COUNT, asked, asked_in, status, without_refreshing
from tests.support.serving import eventually

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")


@pytest.fixture
def unhurried(monkeypatch):
    monkeypatch.setattr(shared, "_SHARE", 1)


def tried(driver, text, **params):
    """What the status says of a read, once it has been tried."""

    def found():
        return next((row["shadow"] for row in status(driver, "queries") if row["shape"] == text), None)

    before = (found() or {"tried": 0})["tried"]
    assert asked(driver, text, **params)[1] == "shadow"
    return eventually(lambda: (now := found()) and now["tried"] > before and now)


def outcome(found):
    return [found[key] for key in ("answerable", "compared", "differed", "reordered")]


def test_neo4j_answers_and_the_snapshot_is_compared(people, front, unhurried, monkeypatch):
    server, driver = front(shadow=True)
    found = tried(driver, "MATCH p = (:Person {name: $name})--()--() RETURN p ORDER BY p", name="p3")
    assert outcome(found)[:3] == [1, 1, 0]
    assert found["savedMillis"] == pytest.approx(found["upstreamMillis"] - found["snapshotMillis"])
    assert outcome(tried(driver, COUNT)) == [1, 1, 0, 0]
    assert outcome(tried(driver, "RETURN datetime()")) == [1, 0, 0, 0]
    assert tried(driver, "CALL db.labels()")["reasons"] == {"procedure": 1}

    # A fault is put into the snapshot's answers.
    whole = results.blocks
    for text, spoil, expected in [
        ("MATCH (p) RETURN p.i ORDER BY p.i", lambda rows: rows[::-1], [1, 1, 0, 1]),
        ("MATCH (p) RETURN p.name ORDER BY p.i", lambda rows: rows[1:], [1, 1, 1, 0]),
    ]:

        def spoiled(batches, dialect, spoil=spoil):
            batches = list(batches)
            if len(batches[0][0]) < 40:  # the status
                return whole(batches, dialect)
            return whole(([each.take(spoil(np.arange(len(each)))) for each in batch] for batch in batches), dialect)

        monkeypatch.setattr(results, "blocks", spoiled)
        assert outcome(tried(driver, text)) == expected
    monkeypatch.setattr(results, "blocks", whole)

    with without_refreshing(server):
        assert asked(driver, "CREATE (p:Person {name: 'private'}) RETURN p.name") == ("private", "write")
        found = tried(driver, COUNT)
        assert (found["count"], found["reasons"], outcome(found)) == (2, {"stale": 1}, [1, 1, 0, 0])
    report = server.service.statistics.report()
    assert report.shadow_table().splitlines()[1].endswith("MATCH (p) RETURN p.name ORDER BY p.i")
    assert b"private" not in pickle.dumps(report) and b"p3" not in pickle.dumps(report)


def test_rows_are_never_compared_across_a_write(people, front, unhurried):
    server, driver = front(shadow=True)
    with driver.session() as session:
        for _ in range(15):
            people.run("CREATE (:Person)")
            for _ in range(5):
                asked_in(session)
    eventually(lambda: tried(driver, COUNT)["compared"])
    assert tried(driver, COUNT)["differed"] == 0


def test_the_background_keeps_to_its_share_and_has_room_for_rare_jobs(monkeypatch):
    monkeypatch.setattr(shared, "_BURST_SECONDS", 0)
    background, starts = shared.Background(), []

    def job():
        starts.append(time.monotonic())
        time.sleep(0.01)

    for kind in ["frequent"] * 100 + ["rare"]:
        background.add(kind, 0, job)
    eventually(lambda: not background._jobs)
    assert 5 <= len(starts) < 10 and starts[-1] - starts[0] >= 0.095 * (len(starts) - 1)


def records(*rows):
    return b"".join(m.message(m.RECORD, list(row)) for row in rows)


def path(nodes, steps):
    return Structure(ord("P"), [nodes, ["r"], steps])


@pytest.mark.parametrize(
    ("first", "second", "found"),
    [
        ([[{"a": 1, "b": float("nan")}]], [[{"b": float("nan"), "a": 1}]], "same"),
        ([[path(["a"], [1, 0])]], [[path(["a", "a"], [-1, 1])]], "same"),
        ([[path(["a", "b"], [1, 1])]], [[path(["a", "b"], [-1, 1])]], "different"),
        ([[1], [2]], [[2], [1]], "reordered"),
        ([[[1, 2]]], [[[2, 1]]], "reordered"),
        ([[0.1 + 0.2 + 0.3]], [[0.3 + 0.2 + 0.1]], "reordered"),
        ([[1, 2]], [[2, 1]], "different"),
        ([[1]], [[1.0]], "different"),
        ([[1], [1]], [[1]], "different"),
        ([], [], "same"),
    ],
)
def test_how_rows_differ(first, second, found):
    assert compare(records(*first), records(*second)) == found


def test_the_figures_of_several_processes_add_up():
    parts = [Statistics(), Statistics()]
    for part in parts:
        for _ in range(5):
            part.record("cypher", "RETURN ?", 0.004, "shadow", False)
        part.record_trial("RETURN ?", Trials(1, 1, 0.004, 0.001, 1, 0, 1))
    [row] = Report.merged(pickle.loads(pickle.dumps(part.report())) for part in parts).shapes()
    assert (row["relayed"], row["reasons"], row["shadow"]["reordered"]) == (10, {"shadow": 10}, 2)
    assert row["shadow"]["savedMillis"] == pytest.approx(30)


def test_chosen_shapes_stay_with_neo4j(front):
    _, driver = front(relay=[r"count\(p\)$", "secret"])
    assert asked(driver) == (40, "chosen")
    assert asked(driver, "MATCH (q:Person) WHERE q.name <> 'secret' RETURN count(q)") == (40, "snapshot")


def test_a_driver_goes_on_with_the_fallback_once_the_server_is_gone(people, front):
    server, driver = front(scheme="neo4j", fallback=people.uri.removeprefix("bolt://"))
    eventually(lambda: "gramsim" in driver.execute_query(COUNT, database_="neo4j").summary.metadata)
    server.__exit__()
    for _ in range(10):
        records, summary, _ = driver.execute_query(COUNT, database_="neo4j")
        assert records[0][0] == 40 and "gramsim" not in summary.metadata
