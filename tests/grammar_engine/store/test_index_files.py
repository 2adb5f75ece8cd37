"""A store that keeps its indexes in files gives the answers of one that does not, whatever happens to the files."""

import errno
import fcntl
import os
import random
import resource
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gramsim
from gramsim.grammar_engine.base import stoppable
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.base.errors import DamagedStoreError, QueryCancelledError, QueryTimeoutError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.store import (
    encoding,
    grammar_tables,
    index_folder,
    mapped_file,
    property_tables,
    shards,
    stored_properties,
    stored_runs,
    user_cache,
)
from gramsim.grammar_engine.store.files import ShardFiles
from gramsim.grammar_engine.store.open import open_store
from gramsim.grammar_engine.store.verify import verify_store
from gramsim.grammar_engine.store.write import write_store
from tests.grammar_engine.store.samples import every_kind
from tests.support.graphs import describe, make_graph, random_graph
from tests.support.stores import write_sharded

QUERIES = [
    "MATCH (a:A {id: 8})-[r]->(b) RETURN a.name, type(r), r.weight, b.id, endNode(r).name, elementId(b)",
    "MATCH (a:B)-[:S]->(b)-[:R]->(c) WHERE a.size > 3 AND c.name STARTS WITH 'n1' RETURN count(DISTINCT b)",
    "MATCH (a)<-[r:R]-(b) WHERE r.weight < 3 AND a.size IS NULL RETURN a.id, b.size",
    "MATCH (a) WHERE a.size IN [2, 'x', 4.0] RETURN a.id, a.size",
    "MATCH (a:C {id: -1}) RETURN a.id, a.name",
    "MATCH (a:C) RETURN a.size, count(*)",
]


def sample(seed=0):
    rng = random.Random(seed)

    def node(i):
        size = {"size": rng.choice([1, 2, 4, 9, "x" if i % 4 else 3])} if i % 4 < 2 and i % 7 else {}
        return ["ABCD"[i % 4]], {"id": i, "name": f"n{rng.randrange(50)}"} | size

    edges = [(i % 300, "RS"[i % 2 if i % 5 else 0], rng.randrange(300), {"weight": i % 11}) for i in range(2000)]
    return make_graph({i: node(i) for i in range(300)}, edges)


def answers(store):
    snapshot = store if isinstance(store, gramsim.Snapshot) else gramsim.open(store)
    tables = [snapshot.query(query) for query in QUERIES]
    return [(str(table.schema), sorted(map(repr, table.to_pylist()))) for table in tables]


def index_files(folder):
    return {path: path.stat().st_ino for path in sorted(folder.rglob("*-*")) if path.is_file()}


def overwrite(path, data):
    path.chmod(0o644)
    path.write_bytes(data)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "store"
    write_store(compress(sample()), path)
    found = answers(path)
    assert not (path / ".index").exists()
    return found


@pytest.fixture(autouse=True)
def small_counts_as_large(expected, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(index_folder, "FEWEST_KEPT", 1)
    monkeypatch.setattr(stored_properties, "FEWEST_IN_SECTIONS", 1)
    monkeypatch.setattr(stored_properties, "SMALLEST_SECTION", 5)
    monkeypatch.setattr(mapped_file, "_CHUNK", 1024)
    for module in (encoding, grammar_tables, property_tables):
        monkeypatch.setattr(module, "ROW_GROUP", 128)


@pytest.fixture
def store(small_counts_as_large, tmp_path):
    write_store(compress(sample()), tmp_path / "store")
    return tmp_path / "store"


@pytest.mark.parametrize("graph", [every_kind(), *map(random_graph, range(8))])
def test_the_whole_graph_comes_back_from_new_and_from_kept_files(graph, tmp_path):
    write_store(compress(graph), tmp_path / "store")
    for _ in range(2):
        assert describe(open_store(tmp_path / "store").graph.expand()) == describe(graph)
    verify_store(tmp_path / "store")


def test_a_second_opener_decodes_no_large_table(store, expected, monkeypatch):
    assert answers(store) == expected
    files, tables, read = index_files(store / ".index"), set(), ShardFiles.read
    monkeypatch.setattr(ShardFiles, "read", lambda *given: tables.add(given[1]["table"]) or read(*given))
    assert answers(store) == expected and index_files(store / ".index") == files
    assert tables <= {"labels", "types", "rules", "start_rule", "rule_edges", "id_spaces"}


def test_a_look_up_reads_one_label(store):
    graph = open_store(store).graph
    start, end = graph.grammar.label_offsets[1:3].tolist()
    found = graph.node_properties["id"]
    labelled = graph.nodes_of([1])
    (part,) = found.parts_among(labelled)
    (node,) = owners = part.index.within([part.pool.ranking.equal_to(value) for value in (9, 8)], labelled).indices()
    assert start <= node < end and found.to_python(owners) == [9]
    assert [part.owners.tolist() for part in found.parts_for(owners)] == [list(range(start, end))]


def test_the_same_graph_gives_the_same_index(store, tmp_path):
    write_store(compress(sample()), tmp_path / "again")
    one, other = ({p.name: p.read_bytes() for p in index_files(path)} for path in (store, tmp_path / "again"))
    assert one == other and any(index_files(store / ".index"))


def test_flipped_cut_and_exchanged_files_are_made_again(store, expected, tmp_path):
    write_store(compress(sample(1)), tmp_path / "other")
    answers(tmp_path / "other"), answers(store)
    rng, right = random.Random(0), {path: path.read_bytes() for path in index_files(store / ".index")}
    strangers = [path.read_bytes() for path in index_files(tmp_path / "other" / ".index")] + list(right.values())
    for _ in range(12):
        for path, data in right.items():
            place = rng.randrange(len(data))
            flipped = data[:place] + bytes([data[place] ^ 1 << rng.randrange(8)]) + data[place + 1 :]
            harms = [
                data,
                flipped,
                flipped,
                flipped,
                data[:place],
                data[place:],
                bytes(len(data)),
                rng.choice(strangers),
            ]
            overwrite(path, rng.choice(harms))
        assert answers(store) == expected


def test_damage_to_a_lane_is_noticed_when_that_lane_is_first_read(store, expected):
    (path,) = index_files(store / ".index")
    data = path.read_bytes()
    for place in range(0, len(data), 1024):
        overwrite(path, data[:place] + bytes(byte ^ 255 for byte in data[place : place + 64]) + data[place + 64 :])
        snapshot = gramsim.open(store)
        assert answers(snapshot) == expected
        assert snapshot.query("MATCH (a)--(b) RETURN count(DISTINCT a) AS n")["n"].to_pylist() == [300]
        assert path.read_bytes() == data


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("files_written", [0, 1, 4, 9])
def test_a_kill_while_a_file_is_written_does_no_harm(store, expected, files_written):
    shutil.rmtree(store / ".index")
    if not (child := os.fork()):
        turns, write = iter(range(files_written)), index_folder.write_arrays

        def dying(file, *more):
            write(file, *more)
            if next(turns, None) is None:
                file.truncate(file.tell() // 2)
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            index_folder.write_arrays = dying
            answers(store)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL and any(store.glob(".index/*.partial"))
    assert answers(store) == expected and not any(store.glob(".index/*.partial"))


def test_a_full_disk_leaves_the_indexes_in_memory(store, expected, tmp_path):
    shutil.rmtree(store / ".index")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (600, limits[1]))
    try:
        found = answers(store)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == expected and not any(tmp_path.rglob("*.partial"))
    assert answers(store) == expected


def test_a_read_only_store_has_its_indexes_in_the_cache(store, expected, tmp_path, monkeypatch):
    (damaged,) = index_files(store / ".index")
    overwrite(damaged, b"\xff" * 64 + damaged.read_bytes()[64:])
    before, real = index_files(store), os.open

    def refusing(path, flags, *more, **named):  # permissions do not stop root
        if flags & os.O_CREAT and Path(path).is_relative_to(store):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return real(path, flags, *more, **named)

    monkeypatch.setattr(os, "open", refusing)
    assert answers(store) == expected
    cached = index_files(user_cache.cache_of(store))
    assert answers(store) == expected
    assert cached and index_files(user_cache.cache_of(store)) == cached and index_files(store) == before
    shutil.rmtree(store)
    user_cache.make_cache(tmp_path / "another store")
    assert not user_cache.cache_of(store).exists()


def test_first_openers_at_once_build_the_index_once(store, expected, monkeypatch):
    shutil.rmtree(store / ".index")
    builds, pack = [], stored_runs.pack_runs
    monkeypatch.setattr(stored_runs, "pack_runs", lambda runs: builds.append(1) or pack(runs))
    with ThreadPoolExecutor(4) as pool:  # each holds its own descriptors, so they lock as processes do
        assert list(pool.map(answers, [store] * 4)) == [expected] * 4
    assert len(builds) == 1 and not any(store.glob(".index/*.partial"))


def test_a_query_that_waits_for_another_builder_can_time_out(store, expected):
    (path,) = index_files(store / ".index")
    with open(path.rename(f"{path}.partial")) as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        os.fchmod(held.fileno(), 0o644)
        with pytest.raises(QueryTimeoutError):
            gramsim.open(store).query("MATCH (a)-->(b)-->(c) RETURN count(DISTINCT a)", timeout=0.2)
    assert answers(store) == expected


def test_a_build_that_is_stopped_at_any_check_leaves_nothing_half_made(store, expected, monkeypatch):
    check, left = QueryContext.check, [0]

    def counting(context):
        left[0] -= 1
        if left[0] == 0:
            context.cancel()
        check(context)

    monkeypatch.setattr(QueryContext, "check", counting)
    for checks in range(1, 120, 9):
        shutil.rmtree(store / ".index")
        snapshot, left[0] = gramsim.open(store), checks
        with pytest.raises(QueryCancelledError):
            answers(snapshot)
        assert not any(store.glob(".index/*.partial")) and answers(snapshot) == expected


def test_a_query_does_not_wait_for_a_long_call():
    context, release = QueryContext(), threading.Event()
    with pytest.raises(QueryCancelledError):
        context.call(stoppable.stoppable, lambda: context.cancel() or release.wait(60), 10**9)
    release.set()


def test_a_new_store_drops_the_old_indexes_and_an_open_snapshot_goes_on(store, expected):
    old, before = gramsim.open(store), index_files(store / ".index")
    write_store(compress(sample(1)), store)
    after = index_files(store / ".index")
    assert answers(old) == expected != answers(shutil.copytree(store, store.with_name("copy")))
    assert index_files(store / ".index") == after and not before.keys() & after.keys()


def test_an_unchanged_file_is_not_hashed_again_and_a_changed_one_is(store, monkeypatch):
    hashed, check = [], ShardFiles._check
    monkeypatch.setattr(user_cache, "_FEWEST_BYTES", 0)
    monkeypatch.setattr(user_cache, "_clock_step", lambda status: 0)
    open_store(store)
    monkeypatch.setattr(ShardFiles, "_check", lambda self, file: hashed.append(file["table"]) or check(self, file))
    open_store(store)
    assert "labels" in hashed and "runs" not in hashed
    runs = next(store.glob("runs-*"))
    status, data = runs.stat(), runs.read_bytes()
    while runs.stat().st_ctime_ns == status.st_ctime_ns:
        runs.write_bytes(data[:9] + bytes([data[9] ^ 1]) + data[10:])
        os.utime(runs, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(DamagedStoreError, match="runs.*was altered"):
        open_store(store)


def test_shards_are_joined_once_and_again_after_damage(expected, tmp_path, monkeypatch):
    store, joins, join = tmp_path / "sharded", [], shards.join_shards
    write_sharded(sample(), store, 3)
    monkeypatch.setattr(shards, "join_shards", lambda *given: joins.append(1) or join(*given))
    assert answers(store) == answers(store) == expected and len(joins) == 1
    os.truncate(next(store.glob(".index/*-joined/runs-*")), 10)
    assert answers(store) == answers(store) == expected and len(joins) == 2
    os.truncate(next(store.glob("shard1-runs-*")), 10)
    with pytest.raises(DamagedStoreError, match="cut short"):
        open_store(store)
