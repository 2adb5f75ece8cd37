"""Describes a store: its counts, its schema and where its bytes go."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.store.index_folder import IndexFolder
from ...grammar_engine.store.manifest import COUNTS, Manifest, file_entries
from ...grammar_engine.store.open import Store
from ...loaders.rdf.model import RDF, XSD
from ..base.report import Report, Section, shortened
from .schema import Link, links_of

_PARTS = {"runs": "runs", "ids": "ids", "id_spaces": "ids", "node_map": "shard maps"}


@dataclass(frozen=True, kw_only=True, repr=False)
class Info(Report):
    """What a store holds. `print` shows it as tables."""

    path: str
    format_version: int
    model: str  # "property graph" or "rdf"
    source: str
    nodes: int
    edges: int
    inference: str | None = None  # "rdfs" or "owl-rl"
    inferred: int = 0  # of the edges; the others were asserted
    rules: int
    runs: int  # single edges count too
    shards: int
    bytes: int
    bytes_by_part: dict[str, int]
    index_bytes: int = 0  # in the index files that queries have made so far, which `bytes` leaves out
    labels: dict[str, int]  # how many nodes have each
    types: dict[str, int]  # how many edges have each
    links: tuple[Link, ...]  # each with source, type, target and edges
    node_properties: dict[str, dict[str, int]]  # for each key, how many values of each kind it has
    edge_properties: dict[str, dict[str, int]]
    prefixes: dict[str, str]

    def _sections(self) -> list[Section]:
        def short(name: str) -> str:
            return prefixed(name, self.prefixes)

        def node(labels: tuple[str, ...]) -> str:
            return f"({' & '.join(map(short, labels))})"

        runs = f"{self.runs:,}" + (f" ({self.edges / self.runs:,.1f} edges a run)" if self.runs else "")
        triples = [("asserted", self.edges - self.inferred), (f"inferred ({self.inference})", self.inferred)]
        overview: list[tuple[str, str | int]] = [
            ("store", f"{self.path} ({self.model}, format {self.format_version})"),
            ("source", self.source),
            ("nodes", self.nodes),
            ("edges", self.edges),
            *(triples if self.inference else ()),
            ("rules", self.rules),
            ("runs", runs),
            *[("shards", self.shards)] * (self.shards > 1),
            ("size", size_text(self.bytes)),
            *[("index files", f"{size_text(self.index_bytes)} more, made as needed")] * (self.index_bytes > 0),
        ]
        links = [(node(link.source), short(link.type), node(link.target), link.edges) for link in self.links]
        sizes = [(part, size, 100 * size / self.bytes) for part, size in self.bytes_by_part.items()]
        return [
            Section("", (), overview),
            shortened("Labels", ("label", "nodes"), [(short(name), count) for name, count in self.labels.items()]),
            shortened("Edge types", ("type", "edges"), [(short(name), count) for name, count in self.types.items()]),
            shortened("Schema", ("from", "type", "to", "edges"), links),
            _property_section("Node properties", self.node_properties),
            _property_section("Edge properties", self.edge_properties),
            Section("Where the bytes go", ("part", "bytes", "%"), sizes),
        ]


def describe(store: Store, with_links: bool = True) -> Info:
    """A store's description. Only the links take a pass over the runs; no id or property is read."""
    graph, manifest = store.graph, store.manifest
    label_set_sizes = np.diff(graph.grammar.label_offsets)
    labels = {label: int(label_set_sizes[numbers].sum()) for label, numbers in graph.label_sets_with.items()}
    types = dict(zip(graph.edge_types, np.diff(graph.runs.type_offsets).tolist(), strict=True))
    size, inference = sum(store.file_sizes.values()), graph.metadata.get("inference", {})
    return Info(
        path=str(store.path),
        format_version=manifest["format_version"],
        model=graph.metadata.get("model", "property graph"),
        source=_source_text(graph.metadata.get("source") or {}),
        **{name: manifest[name] for name in COUNTS},
        inference=inference.get("profile"),
        inferred=inference.get("inferred", 0),
        shards=len(manifest["shards"]),
        bytes=size,
        bytes_by_part=_bytes_by_part(manifest, size),
        index_bytes=IndexFolder(store.path, manifest).size(),
        labels=_commonest_first(labels),
        types=_commonest_first(types),
        links=links_of(graph) if with_links else (),
        node_properties=_property_counts(manifest, "node_"),
        edge_properties=_property_counts(manifest, "edge_"),
        prefixes=prefixes_of(graph),
    )


def prefixes_of(graph: CompressedGraph) -> dict[str, str]:
    """An RDF graph's own prefixes, and the two that its classes and literals need even where it declares neither."""
    return (
        {"rdf": RDF, "xsd": XSD, **graph.metadata.get("prefixes", {})} if graph.metadata.get("model") == "rdf" else {}
    )


def prefixed(iri: str, prefixes: Mapping[str, str]) -> str:
    """An IRI with the longest namespace that fits replaced by its prefix; any other name as it is."""
    fitting = [(len(space), prefix) for prefix, space in prefixes.items() if space and iri.startswith(space)]
    length, prefix = max(fitting, default=(0, ""))
    return f"{prefix}:{iri[length:]}" if length else iri


def size_text(size: int) -> str:
    """A number of bytes, such as `3.1 MB`."""
    power = min((len(str(size)) - 1) // 3, 4)
    return f"{size / 1000**power:.1f} {' kMGT'[power]}B" if power else f"{size} bytes"


def _commonest_first(counts: Mapping[str, int]) -> dict[str, int]:
    return dict(sorted(counts.items(), key=lambda item: (-item[1], item[0])))


def _source_text(source: Mapping[str, Any]) -> str:
    kind = source.get("kind", "memory")
    if kind == "changed":
        times = "once" if source["changes"] == 1 else f"{source['changes']:,} times"
        return f"{_source_text(source['origin'])}; changed {times} since"
    places = source.get("paths") or [source[name] for name in ("uri", "database") if source.get(name)]
    return f"{kind}: {', '.join(places[:3])}{', ...' * (len(places) > 3)}" if places else str(kind)


def _bytes_by_part(manifest: Manifest, total: int) -> dict[str, int]:
    parts: Counter[str] = Counter()
    for file in file_entries(manifest):
        owner, _, kind = file["table"].partition("_")
        part = f"{owner} properties: {_kind_name(kind)}" if file.get("keys") else _PARTS.get(file["table"], "grammar")
        parts[part] += file["bytes"]
    parts["manifest"] = total - parts.total()
    return _commonest_first(parts)


def _property_counts(manifest: Manifest, table_prefix: str) -> dict[str, dict[str, int]]:
    counts: dict[str, dict[str, int]] = {}
    for file in file_entries(manifest):
        for entry in file.get("keys", ()) if file["table"].startswith(table_prefix) else ():
            kinds, kind = counts.setdefault(entry["key"], {}), _kind_name(file["table"].removeprefix(table_prefix))
            kinds[kind] = kinds.get(kind, 0) + entry["rows"]
    return dict(sorted(counts.items()))


def _kind_name(table_suffix: str) -> str:
    return table_suffix.replace("_list", "[]")


def _property_section(title: str, properties: dict[str, dict[str, int]]) -> Section:
    rows = [(key, ", ".join(kinds), sum(kinds.values())) for key, kinds in properties.items()]
    return shortened(title, ("key", "kinds", "values"), sorted(rows, key=lambda row: -row[2]))
