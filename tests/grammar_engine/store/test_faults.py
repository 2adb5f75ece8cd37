import errno
import itertools
import json
import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from gramsim.grammar_engine.base.errors import StoreError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.store import open as read
from gramsim.grammar_engine.store import staging
from gramsim.grammar_engine.store.open import open_store
from gramsim.grammar_engine.store.write import check_target, write_store
from tests.support.graphs import describe, random_graph

OLD, NEW = random_graph(3), random_graph(5)


def graph_in(path):
    return describe(open_store(path).graph.expand())


def strays(store):
    """What lies in or beside a store without being part of it."""
    own = {store.name, *open_store(store).file_sizes} if store.exists() else set()
    return [path.name for path in store.parent.rglob("*") if path.name not in own]


@pytest.fixture
def store(tmp_path):
    write_store(compress(OLD), tmp_path / "store")
    return tmp_path / "store"


def test_kills_leave_the_old_store_or_the_new_one(tmp_path):
    kills = 500 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 54
    script = Path(__file__).with_name("kill_builds.py")
    report = json.loads(subprocess.check_output([sys.executable, script, tmp_path, str(kills)]))
    outcomes = set(map(tuple, report["outcomes"]))
    assert len(report["outcomes"]) == kills
    assert outcomes <= {("first build", False), ("first build", 30), *itertools.product(["build", "refresh"], [20, 30])}
    assert {edges for _, edges in outcomes} == {False, 20, 30}
    assert report["left"] == ["store"]


@pytest.mark.parametrize("replacing", [False, True])
def test_a_disk_that_fills_at_any_step_leaves_the_old_store_or_the_new_one(tmp_path, monkeypatch, replacing):
    store, old, new = tmp_path / "store", compress(OLD), compress(NEW)

    def failing(function, steps, last):
        def step(*arguments, **keywords):
            if next(steps) >= last:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return function(*arguments, **keywords)

        return step

    for last in itertools.count():
        if replacing:
            write_store(old, store)
        with monkeypatch.context() as patch:
            steps = itertools.count()
            for owner, name in [
                (staging.StagingFolder, "put"),
                (os, "fsync"),
                (os, "replace"),
                (os, "rename"),
                (os, "mkdir"),
            ]:
                patch.setattr(owner, name, failing(getattr(owner, name), steps, last))
            try:
                write_store(new, store)
                break
            except StoreError as error:
                assert "No space left on device" in str(error)
        assert not (replacing or store.exists()) or graph_in(store) in (describe(OLD), describe(NEW))
        assert not strays(store) or graph_in(store) == describe(NEW)
    assert last > 20 and graph_in(store) == describe(NEW) and not strays(store)


def test_a_write_that_the_system_cuts_short_leaves_the_old_store(store):
    new, limits = compress(NEW), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1500, limits[1]))
    try:
        with pytest.raises(StoreError, match="File too large"):
            write_store(new, store)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert graph_in(store) == describe(OLD) and not strays(store)


def test_builds_at_once_leave_one_whole_store_and_readers_always_get_one(tmp_path):
    graphs, expected = [compress(OLD), compress(NEW)], [describe(OLD), describe(NEW)]

    def build_and_read(graph, store):
        for _ in range(3):
            write_store(graph, store)
            assert graph_in(store) in expected

    for attempt in range(5):
        store = tmp_path / str(attempt) / "store"
        with ThreadPoolExecutor(4) as pool:  # each holds its own descriptor, so they lock as processes do
            list(pool.map(build_and_read, 2 * graphs, 4 * [store]))
        assert graph_in(store) in expected and not strays(store)


def test_an_open_store_keeps_its_graph_when_it_is_replaced(store):
    opened = open_store(store)
    write_store(compress(NEW), store)
    assert describe(opened.graph.expand()) == describe(OLD)
    assert graph_in(store) == describe(NEW)


def test_a_store_that_is_replaced_while_it_is_opened_gives_the_new_graph(store, monkeypatch):
    def replaced_after_reading(folder):
        monkeypatch.undo()
        manifest = read.read_manifest(folder)
        write_store(compress(NEW), store)
        return manifest

    monkeypatch.setattr(read, "read_manifest", replaced_after_reading)
    assert graph_in(store) == describe(NEW)


def test_a_store_that_is_dropped_lets_go_of_its_files(store):
    before = len(os.listdir("/dev/fd"))
    for _ in range(20):
        graph_in(store)
    assert len(os.listdir("/dev/fd")) <= before


@pytest.mark.parametrize("name", ["notes.txt", "manifest.json", "runs.parquet", ".hidden", "folder/ids.parquet"])
def test_what_is_not_a_store_is_never_overwritten(tmp_path, name):
    file = tmp_path / name
    file.parent.mkdir(exist_ok=True)
    file.write_text('{"format": "mine"}')
    for target in (tmp_path, file, file / "below"):
        with pytest.raises(StoreError, match="will not be overwritten|is not a folder"):
            write_store(compress(NEW), target)
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ['{"format": "mine"}']


def test_other_files_in_a_store_outlive_its_replacement(store):
    (store / "notes.parquet").write_text("mine")
    write_store(compress(NEW), store)
    assert graph_in(store) == describe(NEW) and strays(store) == ["notes.parquet"]


@pytest.mark.parametrize("name", ["manifest.json", "runs-*"])
def test_building_again_mends_a_damaged_store(store, name):
    os.truncate(next(store.glob(name)), 3)
    write_store(compress(OLD), store)
    assert graph_in(store) == describe(OLD)


def test_a_store_of_a_later_format_is_not_replaced(store):
    (store / "manifest.json").write_text('{"format": "gramsim", "format_version": 2}')
    with pytest.raises(StoreError, match="too new"):
        check_target(store)


def test_a_link_to_a_store_stays_a_link(store):
    link = store.with_name("link")
    link.symlink_to(store)
    write_store(compress(NEW), link)
    assert link.is_symlink() and graph_in(store) == describe(NEW)
