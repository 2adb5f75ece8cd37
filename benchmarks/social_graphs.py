"""Social and shop graphs of any size with skewed degrees, and some awkward shapes, as folders of Parquet tables."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gramsim.grammar_engine.base.arrays import Longs


def write_social_graph(folder: Path, edge_count: int, seed: int = 0) -> None:
    """People, posts, comments, tags and cities, with about 4.6 edges a node."""
    rng = np.random.default_rng(seed)
    people = edge_count // 200
    sizes = {"Person": people, "Post": 20 * people, "Comment": 22 * people, "Tag": people, "City": people // 50 + 1}
    first = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
    popularity = {label: rng.permutation(size) for label, size in sizes.items()}

    def each(label: str) -> Longs:
        return first[label] + np.arange(sizes[label])

    def skewed(label: str, count: int, power: float = 2.5) -> Longs:
        """Degrees follow a power law: at 2.5, the busiest hundredth of the nodes gets a sixth of the edges."""
        return first[label] + popularity[label][(sizes[label] * rng.random(count) ** power).astype(np.int64)]

    for label, size in sizes.items():
        columns: dict[str, Any] = {"number": np.arange(size)}
        if label == "Person":
            columns["age"] = rng.integers(16, 90, size)
        elif label in ("Post", "Comment"):
            columns["length"] = rng.integers(1, 2000, size)
        _write_nodes(folder, label, each(label), label, **columns)
    edges: list[tuple[str, Callable[[], tuple[Longs, Longs]]]] = [
        ("LIVES_IN", lambda: (each("Person"), skewed("City", people))),
        ("KNOWS", lambda: (skewed("Person", 20 * people, 1.5), skewed("Person", 20 * people, 1.5))),
        ("HAS_INTEREST", lambda: (skewed("Person", 15 * people, 1), skewed("Tag", 15 * people))),
        ("HAS_CREATOR", lambda: (each("Post"), skewed("Person", sizes["Post"]))),
        ("HAS_CREATOR", lambda: (each("Comment"), skewed("Person", sizes["Comment"]))),
        ("REPLY_OF", lambda: (each("Comment"), skewed("Post", sizes["Comment"]))),
        ("HAS_TAG", lambda: (skewed("Post", 25 * people, 1), skewed("Tag", 25 * people))),
        ("HAS_TAG", lambda: (skewed("Comment", 20 * people, 1), skewed("Tag", 20 * people))),
        ("LIKES", lambda: (skewed("Person", 55 * people, 2), skewed("Post", 55 * people))),
    ]
    for number, (edge_type, make) in enumerate(edges):
        _write_edges(folder, str(number), *make(), edge_type)


def write_shop_graph(folder: Path, edge_count: int, seed: int = 0) -> None:
    """Customers have orders and orders have lines, as trees. The other edges are random, with skewed degrees."""
    rng, customers = np.random.default_rng(seed), edge_count // 36
    sizes = {"Customer": customers, "Order": 7 * customers // 2, "Line": 21 * customers // 2}
    sizes["Product"] = customers // 10 + 1
    first = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
    popularity = {label: rng.permutation(sizes[label]) for label in ("Customer", "Product")}
    described = {"Customer": ("age", 90), "Order": ("day", 3650), "Line": ("quantity", 10), "Product": ("price", 1000)}

    def each(label: str) -> Longs:
        return first[label] + np.arange(sizes[label])

    def evenly(label: str, count: int) -> Longs:
        return first[label] + np.sort(rng.integers(sizes[label], size=count))

    def skewed(label: str, count: int) -> Longs:
        return first[label] + popularity[label][(sizes[label] * rng.random(count) ** 2.5).astype(np.int64)]

    for label, (key, bound) in described.items():
        columns = {"id": np.arange(sizes[label]), key: rng.integers(bound, size=sizes[label])}
        _write_nodes(folder, label, each(label), label, **columns)
    _write_edges(folder, "placed", evenly("Customer", sizes["Order"]), each("Order"), "PLACED")
    _write_edges(folder, "lines", evenly("Order", sizes["Line"]), each("Line"), "HAS_LINE")
    _write_edges(folder, "products", each("Line"), skewed("Product", sizes["Line"]), "OF")
    for name, label, count in (("VIEWED", "Product", 13 * customers // 2), ("KNOWS", "Customer", 5 * customers)):
        _write_edges(folder, name, evenly("Customer", count), skewed(label, count), name)


def write_hub(folder: Path, size: int) -> None:
    """One node with an edge to each of the others."""
    _write_nodes(folder, "hub", np.arange(1), "Hub")
    _write_nodes(folder, "rest", np.arange(1, size + 1), "Leaf")
    _write_edges(folder, "all", np.zeros(size, np.int64), np.arange(1, size + 1), "R")


def write_chain(folder: Path, size: int) -> None:
    """One path through all nodes, in shuffled order."""
    nodes = np.random.default_rng(0).permutation(size)
    _write_nodes(folder, "all", np.arange(size), "N", number=np.argsort(nodes))
    _write_edges(folder, "all", nodes[:-1], nodes[1:], "R")


def write_wide(folder: Path, size: int, label_sets: int = 1, types: int = 1, keys: int = 0) -> None:
    """A random graph with many label sets, edge types or sparse property keys."""
    rng, ids = np.random.default_rng(0), np.arange(size)
    labels = pa.array([[f"A{n % 100}", f"B{n // 100}"] for n in range(label_sets)]).take(ids % label_sets)
    for part, chosen in enumerate(np.array_split(ids, max(1, keys // 50))):
        sparse = {f"k{key}": pa.array(chosen, mask=chosen % 50 != key % 50) for key in range(keys)[50 * part :][:50]}
        _write_nodes(folder, str(part), chosen, labels.take(chosen), **sparse)
    names = pa.array([f"R{n}" for n in range(types)]).take(rng.integers(types, size=3 * size))
    _write_edges(folder, "all", *rng.integers(size, size=(2, 3 * size)), names)


def _write_nodes(folder: Path, name: str, ids: Longs, labels: Any, **properties: Any) -> None:
    _write(folder / f"nodes-{name}.parquet", {":ID": ids, ":LABEL": labels, **properties})


def _write_edges(folder: Path, name: str, source: Longs, target: Longs, types: Any) -> None:
    _write(folder / f"edges-{name}.parquet", {":START_ID": source, ":END_ID": target, ":TYPE": types})


def _write(path: Path, columns: dict[str, Any]) -> None:
    count = len(next(iter(columns.values())))
    filled = {name: pa.repeat(values, count) if isinstance(values, str) else values for name, values in columns.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(filled), path, use_dictionary=[":LABEL", ":TYPE"])
