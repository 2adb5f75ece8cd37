"""`apoc.path.subgraphNodes` and `subgraphAll`: a breadth-first search with filters, which meets each node once."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....grammar_engine.base.arrays import Ints, Mask, as_ints, offsets_of
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.simulation.adjacent import adjacent
from ..catalog import Catalog
from ..functions.apoc.hops import BLANKS, hops_of
from ..syntax.tree import Labels
from ..values.columns import Column, Constant, Lists, Nodes, Relationships
from ..values.compare import as_list
from ..values.frame import Execution
from ..values.identity import node_with_id
from ..values.scalars import EvaluationError, Node, UnsupportedValueError, mismatch, whole_number
from .procedure import Argument, Output, procedure

_NONE = np.empty(0, np.int32)


class _Search:
    """What one map of settings asks for."""

    def __init__(self, catalog: Catalog, config: Any) -> None:
        if config is not None and type(config) is not dict:
            raise mismatch("a map of settings", config)
        config = config or {}
        if unset := [key for key in ("minLevel", "maxLevel", "limit", "bfs") if config.get(key, 0) is None]:
            raise UnsupportedValueError(f"null as {unset[0]} is not supported")
        config = {key: value for key, value in config.items() if value is not None}
        types, labels = (_text(config, key).strip(BLANKS) for key in ("relationshipFilter", "labelFilter"))
        is_sequence = "sequence" in config or "," in types + labels or not _flag(config, "beginSequenceAtStart", True)
        if is_sequence or not _flag(config, "bfs", True):
            raise UnsupportedValueError("sequences of filters, and bfs: false, are not supported")
        self._catalog, self._hops = catalog, hops_of(catalog, types)
        self._least, self._most, self._limit = (
            whole_number(config.get(key, -1)) for key in ("minLevel", "maxLevel", "limit")
        )
        if "minLevel" in config and self._least not in (0, 1):
            raise EvaluationError("minLevel must be 0 or 1")
        if min(self._most, self._limit) < -1 or self._most >= 2**31:
            raise UnsupportedValueError("maxLevel and limit must be -1 or more, and maxLevel must fit 32 bits")
        self._filters_start, self.optional = (_flag(config, key, False) for key in ("filterStartNode", "optional"))
        self._labels = self._label_masks(labels)
        self._ends, self._stops = (nodes_in(catalog, config.get(key)) for key in ("endNodes", "terminatorNodes"))
        self._allowed, self._denied = (
            nodes_in(catalog, config.get(f"{new}listNodes") or config.get(f"{old}listNodes"))
            for new, old in (("allow", "white"), ("deny", "black"))
        )

    def nodes_from(self, starts: Ints, seen: Mask, run: Execution) -> Ints:
        """The nodes of the answer, nearest first. `seen` is false throughout, before and after.

        A start node comes as often as it is listed.
        """
        frontier, level, met, found, count = starts, 0, [_NONE], [_NONE], 0
        while len(frontier) and not 0 <= self._limit <= count:
            run.context.check()
            seen[frontier] = True
            met.append(frontier)
            included, continued = self._judge(frontier, level)
            found.append(frontier[included])
            count += len(found[-1])
            if level == self._most:
                break
            fars = np.concatenate([_NONE, *(adjacent(hop, frontier[continued])[0] for hop in self._hops)])
            frontier, level = _distinct(fars[~seen[fars]]), level + 1
        seen[np.concatenate(met)] = False
        return np.concatenate(found)[: self._limit if self._limit >= 0 else None]

    def _judge(self, nodes: Ints, level: int) -> tuple[Mask, Mask]:
        """Which nodes are part of the answer, and from which the search goes on."""
        labels, is_low, everything = self._labels, level < self._least, np.ones(len(nodes), np.bool_)
        has_end_labels, has_end_nodes = "/" in labels or ">" in labels, len(self._ends) + len(self._stops) > 0
        if not level and not self._filters_start:
            return everything & (not (is_low or has_end_labels or has_end_nodes)), everything
        sets = self._catalog.graph.label_sets_of(nodes)
        denied, stops, ends = (labels[sign][sets] if sign in labels else ~everything for sign in "-/>")
        passes = ~denied & (stops | ends | (labels["+"][sets] if "+" in labels else everything))
        included = (stops | ends) if has_end_labels else everything
        if len(self._denied):
            passes &= ~np.isin(nodes, self._denied)
        if len(self._allowed):
            passes &= np.isin(nodes, np.concatenate([self._allowed, self._ends, self._stops]))
        if has_end_nodes:
            included = included & np.isin(nodes, np.concatenate([self._ends, self._stops]))
            stops = stops | np.isin(nodes, self._stops)
        return passes & included & (not is_low), passes & (~stops | is_low)

    def _label_masks(self, notation: str) -> dict[str, Mask]:
        """The label sets that are allowed (+), denied (-), or wanted as ends that stop the search (/) or not (>)."""
        masks: dict[str, Mask] = {}
        for part in filter(None, notation.split("|")):
            sign, names = (part[0], part[1:]) if part[0] in "+-/>" else ("+", part)
            if names == "*":  # APOC lists no label for it, though / and > still leave only ends in the answer
                if sign in "/>":
                    masks.setdefault(sign, np.zeros(len(self._catalog.graph.label_sets), np.bool_))
                continue
            labels = [name.replace("\\:", ":") for name in re.split(r"(?<!\\):", names.removeprefix(":"))]
            if not all(labels):
                raise UnsupportedValueError(f"the label filter {part!r} has an empty label")
            mask = self._catalog.label_set_mask(Labels("&", tuple(Labels("name", name=name) for name in labels)))
            masks[sign] = masks[sign] | mask if sign in masks else mask
        return masks


def nodes_in(catalog: Catalog, given: Any) -> Ints:
    """The nodes that an argument names: itself or its items, each a node, an id or an element id."""
    numbers = []
    for item in [] if given is None else as_list(given):
        if type(item) is Node and item.catalog.is_virtual:
            raise UnsupportedValueError("a search from a virtual node is not supported")
        if type(item) not in (Node, int, str):
            raise mismatch("a node or the id of one", item)
        numbers.append(item.number if type(item) is Node else node_with_id(catalog, item))
    return as_ints(numbers)


def _searches(catalog: Catalog, arguments: Sequence[Column], run: Execution) -> list[tuple[_Search, Ints]]:
    starts, configs = arguments
    shared = _Search(catalog, configs.value) if isinstance(configs, Constant) and len(configs) else None
    seen, found, size = np.zeros(catalog.graph.node_count, np.bool_), [], 0
    for start, config in zip(starts.to_python(), configs.to_python(), strict=True):
        search = shared or _Search(catalog, config)
        found.append((search, search.nodes_from(nodes_in(catalog, start), seen, run)))
        size += len(found[-1][1])
        run.context.require_memory(16 * size, "these subgraphs")
    return found


def _subgraph_nodes(catalog: Catalog, arguments: Sequence[Column], count: int, run: Execution) -> Output:
    found = [
        as_ints([-1]) if search.optional and not len(nodes) else nodes
        for search, nodes in _searches(catalog, arguments, run)
    ]
    rows = np.arange(count).repeat(as_ints(list(map(len, found))))
    return rows, {"node": Nodes(catalog, np.concatenate([_NONE, *found]))}


def _subgraph_all(catalog: Catalog, arguments: Sequence[Column], count: int, run: Execution) -> Output:
    """The relationships are all those among the nodes, whatever the filter that found the nodes."""
    nodes, edges, (outgoing,) = [found for _, found in _searches(catalog, arguments, run)], [], hops_of(catalog, ">")
    for found in nodes:
        run.context.check()
        fars, numbers = adjacent(outgoing, found)
        edges.append(numbers[np.isin(fars, found)])
    columns: dict[str, Column] = {
        name: Lists.of(offsets_of(as_ints(list(map(len, lists)))), entities(catalog, np.concatenate([_NONE, *lists])))
        for name, entities, lists in (("nodes", Nodes, nodes), ("relationships", Relationships, edges))
    }
    return np.arange(count), columns


def _distinct(nodes: Ints) -> Ints:
    return nodes.take(group_rows([nodes])[1])


def _text(config: dict[str, Any], key: str) -> str:
    text = config.get(key, "")
    if type(text) is not str:
        raise mismatch(f"a string as {key}", text)
    return text


def _flag(config: dict[str, Any], key: str, default: bool) -> bool:
    value = config.get(key, default)
    return value.lower() not in ("", "false", "no", "0") if type(value) is str else bool(value)


_ARGUMENTS = Argument("startNode", "ANY"), Argument("config", "MAP")

PATH_PROCEDURES = (
    procedure(
        "apoc.path.subgraphNodes",
        "The nodes that can be reached from the start nodes.",
        "node:NODE",
        _subgraph_nodes,
        *_ARGUMENTS,
    ),
    procedure(
        "apoc.path.subgraphAll",
        "The nodes that can be reached from the start nodes, and the relationships among them.",
        "nodes:LIST<NODE> relationships:LIST<RELATIONSHIP>",
        _subgraph_all,
        *_ARGUMENTS,
    ),
)
