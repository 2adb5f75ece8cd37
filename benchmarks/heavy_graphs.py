"""Two generated graphs for an analyst's queries, as tables with integer keys: a shop, and papers that cite papers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gramsim.grammar_engine.graph.plain import Graph, Ids
from gramsim.grammar_engine.graph.properties import Property

_KINDS = {pa.int64(): "integer", pa.float64(): "float", pa.large_string(): "string"}


class Link(NamedTuple):
    """An edge type, and the table and columns that hold it. That is a label's own table if each row has one edge."""

    type: str
    table: str
    source: tuple[str, str]  # a column, and the label whose ids it holds
    target: tuple[str, str]
    properties: tuple[str, ...] = ()


class Tables(NamedTuple):
    tables: dict[str, pa.Table]
    labels: dict[str, tuple[str, ...]]  # the properties of each; its table is named after it
    links: list[Link]

    def graph(self) -> Graph:
        """The same data as a property graph."""
        own = {label: self.tables.get(f"{label.lower()}s") or self.tables[label.lower()] for label in self.labels}
        sizes = [table.num_rows for table in own.values()]
        first = dict(zip(own, np.cumsum([0, *sizes]).tolist(), strict=False))
        counts = [self.tables[link.table].num_rows for link in self.links]

        def ends(side: str) -> Any:
            columns = ((self.tables[link.table], *getattr(link, side)) for link in self.links)
            found = [table[column].to_numpy() + first[label] for table, column, label in columns]
            return np.concatenate(found, dtype=np.int32, casting="unsafe")

        on_edges = zip(self.links, np.cumsum([0, *counts]).tolist(), strict=False)
        return Graph(
            tuple((label,) for label in own),
            np.repeat(np.arange(len(own), dtype=np.int32), sizes),
            Ids(pa.array(np.arange(sum(sizes))), ("",), np.zeros(sum(sizes), np.int32)),
            tuple(link.type for link in self.links),
            np.repeat(np.arange(len(counts), dtype=np.int32), counts),
            ends("source"),
            ends("target"),
            _properties([(own[label], keys, first[label]) for label, keys in self.labels.items()]),
            _properties([(self.tables[link.table], link.properties, start) for link, start in on_edges]),
        )


def shop(edges: int) -> Tables:
    """At 20M edges: 400,000 customers, 2M orders, 5M lines, 200,000 products, 6M skewed views and 1.8M follows."""
    rng = np.random.default_rng(1)
    customers, orders, lines, products, views, follows = (edges * n // 100 for n in (2, 10, 25, 1, 30, 9))
    pick = _picker(rng)
    tables = {
        "customers": {"age": rng.integers(18, 80, customers), "country": _names("country", pick(40, customers, 2))},
        "orders": {"customer": pick(customers, orders), "year": rng.integers(2015, 2025, orders)},
        "lines": {"ord": pick(orders, lines), "product": pick(products, lines, 2), "qty": rng.integers(1, 10, lines)},
        "products": {"category": pick(500, products), "price": rng.integers(100, 20_000, products) / 100},
        "category": {"name": _names("category", np.arange(500))},
    }
    pairs = {
        "views": {"customer": pick(customers, views), "product": pick(products, views, 3), "seconds": pick(600, views)},
        "follows": {"fan": pick(customers, follows), "idol": pick(customers, follows, 2)},
    }
    labels = {
        "Customer": ("id", "age", "country"),
        "Order": ("year",),
        "Line": ("qty",),
        "Product": ("id", "price"),
        "Category": ("name",),
    }
    links = [
        Link("PLACED", "orders", ("customer", "Customer"), ("id", "Order")),
        Link("HAS", "lines", ("ord", "Order"), ("id", "Line")),
        Link("OF", "lines", ("id", "Line"), ("product", "Product")),
        Link("IN", "products", ("id", "Product"), ("category", "Category")),
        Link("VIEWED", "views", ("customer", "Customer"), ("product", "Product"), ("seconds",)),
        Link("FOLLOWS", "follows", ("fan", "Customer"), ("idol", "Customer")),
    ]
    return Tables(_tables(tables, pairs), labels, links)


def papers(edges: int) -> Tables:
    """Mostly many-to-many: papers cite recent or famous ones, and share authors and topics. A tenth have no score."""
    rng = np.random.default_rng(2)
    count, authors, cites, wrote, about = (edges * n // 200 for n in (15, 6, 113, 40, 26))
    pick = _picker(rng)
    citing, famous, topics = 1 + pick(count - 1, cites), rng.random(cites) < 0.3, max(edges // 4000, 10)
    recent = np.maximum(citing - rng.geometric(0.002, cites), 0)
    written = pick(count, wrote)
    tables = {
        "papers": {
            "year": 1980 + np.arange(count) * 45 // count,
            "venue": pick(1000, count, 2),
            "score": pa.array(rng.random(count), mask=rng.random(count) < 0.1),
        },
        "authors": {"institute": pick(2000, authors, 2)},
        "venues": {"name": _names("venue", np.arange(1000))},
        "institutes": {"country": _names("country", pick(60, 2000, 2))},
        "topics": {"name": _names("topic", np.arange(topics))},
    }
    pairs = {
        "cites": {"citing": citing, "cited": np.where(famous, (citing * rng.random(cites) ** 3).astype(int), recent)},
        "wrote": {"author": (written * authors // count + rng.geometric(0.005, wrote)) % authors, "paper": written},
        "about": {"paper": pick(count, about), "topic": pick(topics, about, 2)},
    }
    labels = {
        "Paper": ("id", "year", "score"),
        "Author": ("id",),
        "Venue": ("name",),
        "Institute": ("country",),
        "Topic": ("name",),
    }
    links = [
        Link("CITES", "cites", ("citing", "Paper"), ("cited", "Paper")),
        Link("WROTE", "wrote", ("author", "Author"), ("paper", "Paper")),
        Link("ABOUT", "about", ("paper", "Paper"), ("topic", "Topic")),
        Link("IN", "papers", ("id", "Paper"), ("venue", "Venue")),
        Link("AT", "authors", ("id", "Author"), ("institute", "Institute")),
    ]
    return Tables(_tables(tables, pairs), labels, links)


GRAPHS: dict[str, Callable[[int], Tables]] = {"shop": shop, "papers": papers}


def _picker(rng: np.random.Generator) -> Any:
    def pick(among: int, count: int, skew: int = 1) -> Any:
        """Random ids. With a `skew` above 1, a few are far more common, and those are not the lowest."""
        if skew == 1:
            return rng.integers(among, size=count)
        return np.random.default_rng(among).permutation(among)[(among * rng.random(count) ** skew).astype(np.int64)]

    return pick


def _names(prefix: str, numbers: Any) -> pa.Array:
    return pa.array([f"{prefix} {number}" for number in range(numbers.max() + 1)], pa.large_string()).take(numbers)


def _tables(*groups: dict[str, dict[str, Any]]) -> dict[str, pa.Table]:
    """Each with its rows' numbers as `id`."""
    tables = {name: pa.table(columns) for group in groups for name, columns in group.items()}
    return {name: table.append_column("id", pa.array(np.arange(table.num_rows))) for name, table in tables.items()}


def _properties(sources: list[tuple[pa.Table, tuple[str, ...], int]]) -> dict[str, Property]:
    pieces: dict[str, list[Any]] = {}
    for table, keys, first in sources:
        for key in keys:
            pieces.setdefault(key, []).append((_KINDS[table[key].type], first + np.arange(len(table)), table[key]))
    return {key: Property.of(found) for key, found in pieces.items()}
