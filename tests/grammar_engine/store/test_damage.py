import os
import random
import shutil

import pytest

from gramsim.grammar_engine.base.errors import DamagedStoreError, StoreError, StoreVersionError
from gramsim.grammar_engine.graph.suffixes import grammar_text
from gramsim.grammar_engine.store.open import open_store
from gramsim.grammar_engine.store.verify import verify_store
from tests.grammar_engine.store.samples import STORES, every_kind
from tests.support.graphs import describe
from tests.support.stores import reseal, rewrite


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(STORES / "v1-properties", tmp_path / "store")


def file_of(store, table):
    return next(store.glob(f"{table}*"))


def spoiled(data, rng):
    place = rng.randrange(len(data))
    if rng.random() < 0.3:
        return data[:place]
    return data[:place] + bytes([data[place] ^ 1 << rng.randrange(8)]) + data[place + 1 :]


@pytest.mark.parametrize(("name", "count"), [("v1-properties", 500), ("v1-sharded", 60)])
def test_every_bit_flip_and_cut_is_refused(name, count, tmp_path):
    store, rng = shutil.copytree(STORES / name, tmp_path / "store"), random.Random(0)
    files = sorted(store.iterdir()) + 8 * [store / "manifest.json"]
    for _ in range(count):
        file = rng.choice(files)
        data = file.read_bytes()
        file.write_bytes(spoiled(data, rng))
        with pytest.raises((DamagedStoreError, StoreVersionError)) as caught:
            open_store(store)
        assert file.name in str(caught.value) or caught.type is StoreVersionError
        file.write_bytes(data)


def test_a_file_altered_in_place_after_opening_gives_an_error_or_the_right_graph(store):
    rng, expected, refused = random.Random(1), describe(every_kind()), 0
    files = sorted([*store.glob("node_*"), *store.glob("edge_*"), *store.glob("id*")])
    for _ in range(40):
        file, graph = rng.choice(files), open_store(store).graph
        data = file.read_bytes()
        file.write_bytes(spoiled(data, rng))
        try:
            assert describe(graph.expand()) == expected
        except DamagedStoreError:
            refused += 1
        file.write_bytes(data)
    assert refused


@pytest.mark.parametrize("check", [open_store, verify_store])
@pytest.mark.parametrize(
    ("table", "harm", "message"),
    [
        ("runs", os.unlink, r"runs-\w+.parquet is missing"),
        ("ids", lambda file: os.truncate(file, 100), r"ids-\w+.parquet is cut short: it has 100 of"),
        ("rules", lambda file: file.write_bytes(file.read_bytes() + b"\0"), r"rules-\w+.parquet was altered"),
        ("manifest", os.unlink, "manifest.json is missing"),
        ("manifest", lambda file: os.truncate(file, 0), "manifest.json is cut short"),
        ("manifest", lambda file: file.write_text(file.read_text().replace('"rank"', '"age"')), "json was altered"),
    ],
)
def test_each_damage_has_its_own_message(store, check, table, harm, message):
    harm(file_of(store, table))
    with pytest.raises(DamagedStoreError, match=message):
        check(store)


def test_a_later_format_asks_for_an_upgrade(store):
    (store / "manifest.json").write_text('{"format": "gramsim", "format_version": 2}')
    with pytest.raises(StoreVersionError, match="version 2.*upgrade gramsim"):
        open_store(store)


def test_what_is_no_store_is_not_called_damaged(tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "a web app"}')
    for name, message in [("none", "there is no store"), ("manifest.json", "is a file"), ("", "not a gramsim store")]:
        with pytest.raises(StoreError, match=message) as caught:
            open_store(tmp_path / name)
        assert caught.type is StoreError


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("runs", "source", -1, "leaves the graph"),
        ("runs", "target", 2**31 - 1, "leaves the graph"),
        ("runs", "length", 0, "impossible length"),
        ("runs", "length", None, "missing"),
        ("runs", "shape", 9, "does not fit"),
        ("types", "single", 99, "not grouped"),
        ("types", "name", "Z", "out of order"),
        ("labels", "labels", None, "no name"),
        ("rules", "left", 99, "a later rule"),
        ("start_rule", "count", 2**31 - 1, "number of nodes"),
        ("rule_edges", "target_place", 99, "leaves its rule"),
        ("rule_edges", "type", 0, "not among the runs"),
        ("ids", "node", 1, "one for each node"),
        ("ids", "space", 1, "no id space"),
        ("ids", "text", "twice", "missing"),
        ("node_integer-", "node", 2**31 - 1, "out of order"),
        ("node_integer-", "key", "other", "does not hold"),
        ("edge_float-", "value", None, "missing"),
        ("edge_date-", "value", {"days": None}, "missing"),
    ],
)
def test_wrong_content_under_right_checksums_is_refused(store, table, column, value, message):
    rewrite(file_of(store, table), lambda columns: columns[column].__setitem__(0, value))
    reseal(store)
    with pytest.raises(DamagedStoreError, match=message):
        verify_store(store)


def test_a_grammar_whose_rules_do_not_fit_its_runs_is_not_printed(store):
    rewrite(file_of(store, "rule_edges"), lambda columns: columns["type"].__setitem__(0, 0))
    reseal(store)
    with pytest.raises(DamagedStoreError, match="not among the runs"):
        list(grammar_text(open_store(store).graph))


@pytest.mark.parametrize(
    "change",
    [
        lambda manifest: manifest["shards"][0]["files"][0].update(name="../elsewhere.parquet"),
        lambda manifest: manifest["shards"][0]["files"].pop(0),
        lambda manifest: manifest["shards"][0].update(owns=[0, 1]),
        lambda manifest: manifest.update(nodes=1),
        lambda manifest: manifest.update(shards=[]),
        lambda manifest: manifest.update(metadata=None),
    ],
)
def test_a_wrong_manifest_under_a_right_checksum_is_refused(store, change):
    reseal(store, change)
    with pytest.raises(DamagedStoreError, match="manifest"):
        open_store(store)
