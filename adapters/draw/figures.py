"""The pattern, the schema and the rules as figures: plain nodes and edges with the text that goes on them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...grammar_engine.base.arrays import Ints
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Edge, Pairs, Pattern
from ...grammar_engine.graph.suffixes import most_used_rules
from ...grammar_engine.simulation.simulate import simulate
from ..base.request import Found, Request
from ..reports.info import Info, prefixed, prefixes_of

Figure = dict[str, Any]
"""`nodes` with id, text, kind (which picks the colour) and details; `edges` with from, to and text; and a `note`."""

_CAPTION_KEYS = ("name", "title", "label", "firstName")
_MOST_LINKS = 40
_MOST_RULES = 4
_MOST_PLACES = 40


def pattern_figure(graph: CompressedGraph, pattern: Pattern, found: Found, request: Request) -> Figure:
    """Each variable, with the number of nodes at it if it has a name."""
    nodes, survivors = [], simulate(graph, pattern, "dual", request.context)
    for number, (name, candidates) in enumerate(zip(pattern.names, pattern.candidates, strict=True)):
        members = found.sets.get(name)
        kind = kind_text(graph, _shared_labels(graph, (members or survivors[number] or candidates).indices()))
        if name.startswith(" ") and len(candidates) == 1:  # a constant, or as good as one
            lines = captions(graph, candidates.indices())
        else:
            lines = [
                "" if name.startswith(" ") else name,
                kind,
                "" if members is None else _counted(len(members), "node"),
            ]
        nodes.append({"id": number, "text": "\n".join(filter(None, lines)) or "any", "kind": kind})
    edges = [pattern_edge(graph, edge) for edge in pattern.edges]
    edges += [pattern_edge(graph, edge, "no ") | {"dashes": True} for edge in pattern.absent]
    note = (
        "exact counts" if found.exact else f"{request.semantics} counts, which may include nodes that are in no match"
    )
    return {"nodes": nodes, "edges": edges, "note": note}


def schema_figure(info: Info) -> Figure:
    """The commonest links between label sets, and the commonest labels that are in none of them."""
    links = info.links[:_MOST_LINKS]
    label_sets = dict.fromkeys(end for link in links for end in (link.source, link.target))
    linked = {label for labels in label_sets for label in labels}
    label_sets |= dict.fromkeys([(label,) for label in info.labels if label not in linked][: _MOST_LINKS - len(links)])
    numbers = {labels: number for number, labels in enumerate(label_sets)}
    nodes = []
    for labels, number in numbers.items():
        kind = _joined(labels, info.prefixes)
        details = [[prefixed(label, info.prefixes), _counted(info.labels[label], "node")] for label in labels]
        nodes.append({"id": number, "text": kind or "no label", "kind": kind, "details": details})
    edges = [
        {
            "from": numbers[link.source],
            "to": numbers[link.target],
            "text": prefixed(link.type, info.prefixes),
            "details": [["type", link.type], ["edges", f"{link.edges:,}"]],
        }
        for link in links
    ]
    cut = len(info.links) > len(links)
    return {"nodes": nodes, "edges": edges, "note": f"the {len(links)} commonest of {len(info.links):,} links" * cut}


def rule_figures(graph: CompressedGraph) -> list[Figure]:
    """What each of the most used rules derives."""
    figures = []
    for rule in most_used_rules(graph, _MOST_RULES):
        kinds = [kind_text(graph, labels) for labels in rule.labels[:_MOST_PLACES]]
        nodes = [{"id": place, "text": kind or "no label", "kind": kind} for place, kind in enumerate(kinds)]
        edges = [
            {"from": source, "to": target, "text": short_name(graph, name) + (f" ×{count}" if count > 1 else "")}
            for (source, name, target), count in Counter(rule.edges).items()
            if max(source, target) < _MOST_PLACES
        ]
        cut = f", {_MOST_PLACES} of its {len(rule.labels):,} nodes shown" * (len(rule.labels) > _MOST_PLACES)
        figures.append({"nodes": nodes, "edges": edges, "note": f"{rule.name}: {_counted(rule.instances, 'use')}{cut}"})
    return figures


def pattern_edge(graph: CompressedGraph, edge: Edge | Pairs, before: str = "") -> dict[str, Any]:
    """A figure's edge for a pattern's, labelled with its types and lengths."""
    ends = {"from": edge.source, "to": edge.target}
    if isinstance(edge, Pairs):
        return ends | {"text": _counted(len(edge.sources), "pair"), "dashes": True}
    names = [short_name(graph, graph.edge_types[number]) for number in edge.types or ()]
    names += [f"^{short_name(graph, graph.edge_types[number])}" for number in edge.inverse_types]
    text = "|".join(names[:4]) + "|…" * (len(names) > 4) or ("any" if edge.types is None else "unknown type")
    if edge.hops:
        text += f" *{edge.hops[0]}..{'' if edge.hops[1] is None else edge.hops[1]}"
    return ends | {"text": before + text, "undirected": not edge.directed}


def kind_text(graph: CompressedGraph, labels: Iterable[str]) -> str:
    """A label set as one text."""
    return _joined(labels, prefixes_of(graph))


def short_name(graph: CompressedGraph, name: str) -> str:
    return prefixed(name, prefixes_of(graph))


def captions(graph: CompressedGraph, nodes: Ints) -> list[str]:
    """What people would call each node: its name or title if it has one, and else its id."""
    texts = [short_name(graph, str(own)) for own in graph.ids.values.take(nodes).to_pylist()]
    for key in reversed(_CAPTION_KEYS):
        if key in graph.node_properties:
            values = graph.node_properties[key].to_python(nodes)
            texts = [new if isinstance(new, str) and new else old for old, new in zip(texts, values, strict=True)]
    return texts


def _joined(labels: Iterable[str], prefixes: Mapping[str, str]) -> str:
    return " & ".join(prefixed(label, prefixes) for label in labels)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _shared_labels(graph: CompressedGraph, nodes: Ints) -> list[str]:
    label_sets = [set(graph.label_sets[number]) for number in np.unique(graph.label_sets_of(nodes))]
    return sorted(set.intersection(*label_sets)) if label_sets else []
