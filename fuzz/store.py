"""Fuzzes the store reader: `python -m fuzz.store -max_total_time=300` from the root of the repository.

Each input harms a copy of a store in tests/stores. Most then have their checksums made right again, so that the
harm reaches Parquet's reader and our own checks. A store that still opens is queried with bounds checks on.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / "build" / "checked-kernels")

import atheris

# Kernels are compiled from their bytecode, so their modules are imported before atheris can instrument them.
import gramsim.grammar_engine.compression.compress  # noqa: F401

with atheris.instrument_imports(include=["gramsim"]):
    from gramsim.grammar_engine.store.open import open_store
    from gramsim.grammar_engine.store.verify import verify_store

from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.base.errors import StoreError
from gramsim.grammar_engine.graph.pattern import Edge, Pattern
from gramsim.grammar_engine.graph.suffixes import grammar_text
from gramsim.grammar_engine.simulation.simulate import simulate
from tests.support.stores import reseal, rewrite

STORES = sorted((Path(__file__).parents[1] / "tests" / "stores").glob("v*"))
NUMBERS = [None, -(2**31), -1, 0, 1, 2, 3, 5, 39, 40, 41, 63, 64, 2**30, 2**31 - 1]
JSON_VALUES = [*NUMBERS, 2**70, 1.5, True, "", "ids", "node_date", "integer", [], [0, 0], {}, [{}]]


def harm_bytes(file, choose):
    data = bytearray(file.read_bytes())
    for _ in range(choose.ConsumeIntInRange(1, 3)):
        data[choose.ConsumeIntInRange(0, len(data) - 1)] ^= choose.ConsumeIntInRange(1, 255)
    file.write_bytes(data if choose.ConsumeIntInRange(0, 7) else data[: choose.ConsumeIntInRange(0, len(data))])


def harm_cells(columns, choose):
    for _ in range(choose.ConsumeIntInRange(1, 3)):
        column = choose.PickValueInList(list(columns.values()))
        if not column:
            return
        row, other = (choose.ConsumeIntInRange(0, len(column) - 1) for _ in range(2))
        how = choose.ConsumeIntInRange(0, 4)
        if how < 2:
            for values in columns.values():
                values.insert(other, values[row]) if how else values.pop(row)
        elif type(column[row]) is int and how < 4:
            column[row] = choose.PickValueInList(NUMBERS)
        else:
            column[row] = column[other] if choose.ConsumeBool() else None


def harm_manifest(entry, choose):
    key = choose.PickValueInList(list(entry if isinstance(entry, dict) else range(len(entry))))
    key = "shards" if isinstance(entry, dict) and "shards" in entry and choose.ConsumeIntInRange(0, 3) else key
    if entry[key] and isinstance(entry[key], dict | list) and choose.ConsumeIntInRange(0, 7):
        harm_manifest(entry[key], choose)
    elif choose.ConsumeBool():
        entry[key] = choose.PickValueInList(JSON_VALUES)
    else:
        del entry[key]


def use(store):
    graph = open_store(store).graph
    edges = (Edge(0, 1, None), Edge(1, 0, None, directed=False, hops=(1, None)))
    simulate(graph, Pattern(("a", "b"), (graph.all_nodes,) * 2, edges), "dual", QueryContext())
    list(grammar_text(graph))
    for found in graph.expand().node_properties.values():
        found.to_python(graph.all_nodes.indices())
    verify_store(store)


def run(data):
    choose = atheris.FuzzedDataProvider(data)
    with tempfile.TemporaryDirectory() as folder:
        store = shutil.copytree(choose.PickValueInList(STORES), Path(folder) / "store")
        files = sorted(store.glob("*.parquet"))
        structure = [file for file in files if not file.name.split("-")[-2].startswith(("node_", "edge_"))]
        file, how = choose.PickValueInList(files + 5 * structure), choose.ConsumeIntInRange(0, 7)
        if how == 0:
            harm_bytes(choose.PickValueInList([file, store / "manifest.json"]), choose)
        elif how < 3:
            reseal(store, lambda manifest: harm_manifest(manifest, choose))
        else:
            harm_bytes(file, choose) if how < 5 else rewrite(file, lambda columns: harm_cells(columns, choose))
            reseal(store)
        try:
            use(store)
        except StoreError:
            return


if __name__ == "__main__":
    for intact in STORES:
        use(intact)  # compiles the kernels before libFuzzer starts to count time
    atheris.Setup([*sys.argv, "-len_control=0", "-max_len=64"], run)
    atheris.Fuzz()
