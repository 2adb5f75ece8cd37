"""What adding a day's rows to a large store costs, against building everything again."""

import argparse
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import pyarrow.parquet as pq

import gramsim

from .harness import markdown_table, save
from .scale import SOCIAL_QUERIES, build, in_new_process, peak_bytes
from .social_graphs import write_social_graph

_NODES_FOR_EACH_NEW_ONE = 200  # an edge has two ends, so a hundredth of the edges are new


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=float, default=20, help="the size of the whole graph, in millions")
    edges = int(1e6 * parser.parse_args().edges)
    measure(600_000)  # so that no figure includes compiling
    save("updating", results := measure(edges))
    print(report(results))


def measure(edges: int) -> dict[str, Any]:
    """Each stage has a process of its own, so that its peak memory is its own."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        in_new_process(_write_sources, folder, edges)
        whole = in_new_process(build, folder / "all", folder / "all.gram")
        in_new_process(build, folder / "old", folder / "old.gram")
        updated = in_new_process(_update, folder / "old.gram", folder / "day")
        answers = [in_new_process(_answers, folder / name) for name in ("all.gram", "old.gram")]
        assert answers[0] == answers[1], "the updated store differs from one that was built from everything"
        return {"build": whole, "update": updated}


def _write_sources(folder: Path, edges: int) -> None:
    """The day has some of the nodes, and every edge that touches one of them."""
    write_social_graph(folder / "all", edges)
    for name in "old", "day":
        (folder / name).mkdir()
    for file in (folder / "all").iterdir():
        table = pq.read_table(file)
        is_new = [table[name].to_numpy() % _NODES_FOR_EACH_NEW_ONE == 1 for name in table.column_names if "ID" in name]
        for name, rows in ("day", is_new[0] | is_new[-1]), ("old", ~(is_new[0] | is_new[-1])):
            pq.write_table(table.filter(rows), folder / name / file.name, use_dictionary=[":LABEL", ":TYPE"])


def _update(store: Path, source: Path) -> dict[str, Any]:
    start = perf_counter()
    snapshot = gramsim.open(store)
    added = snapshot.update(source).edges_added
    seconds, peak, info = perf_counter() - start, peak_bytes(), snapshot.info(links=False)
    return {"build": seconds, "build memory": peak, "runs": info.runs, "bytes": info.bytes, "added": added}


def _answers(store: Path) -> list[Any]:
    snapshot = gramsim.open(store)
    info = snapshot.info()
    rows = [sorted(snapshot.query(query)[0].to_pylist()) for query in SOCIAL_QUERIES]
    return [info.labels, info.types, sorted(map(repr, info.links)), info.node_properties, rows]


def report(results: dict[str, Any]) -> str:
    whole, updated = results["build"], results["update"]
    figures = [
        ("Time, s", "build", 1),
        ("Peak memory, MB", "build memory", 1e6),
        ("Store, MB", "bytes", 1e6),
        ("Runs, millions", "runs", 1e6),
    ]
    rows = [(name, whole[key] / unit, updated[key] / unit, updated[key] / whole[key]) for name, key, unit in figures]
    header = [
        "",
        f"Building {whole['edges'] / 1e6:.3g}M edges",
        f"Adding {updated['added']:,} of them",
        "Ratio",
    ]
    return markdown_table(header, rows)


if __name__ == "__main__":
    main()
