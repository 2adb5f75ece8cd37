"""The property graphs that the benchmarks use: public ones where they are present, and otherwise generated ones."""

from pathlib import Path

from benchmarks.access_graphs import write_access_graph
from benchmarks.harness import DATA, cached
from benchmarks.stand_ins import STAND_INS, write_stand_in

SNB = "snb-sf0.1"


def data_folder(name: str) -> Path:
    """The files of a public set or of its stand-in, or of an access graph such as `access-3000000`."""
    if name.startswith("access-"):
        return cached(f"data/{name}", lambda folder: write_access_graph(folder, int(name.removeprefix("access-"))))
    if is_stand_in(name):
        return cached(f"data/generated-{name}", lambda folder: write_stand_in(folder, name))
    return DATA / name


def is_stand_in(name: str) -> bool:
    return name in STAND_INS and not (DATA / name).exists()
