"""APOC's functions of nodes and relationships."""

from functools import partial
from typing import Any

import numpy as np

from .....grammar_engine.simulation.adjacent import degrees
from ...values.assemble import column_of, spelled_out
from ...values.columns import Column, Constant, Nodes, Numbers
from .. import access
from ..access import PROPERTIES
from ..rules import applied, with_options
from ..table import MAP_LIKE, Reads
from .base import declare, on_columns
from .hops import hops_of, typed_hops


def _degrees(arrow: str, column: Column, types: Column | None = None) -> Column:
    """With an `arrow`, `types` is one name; without, it is in the notation of `hops_of`."""
    nodes, notation = spelled_out(column), types.value if isinstance(types, Constant) else ""
    assert isinstance(nodes, Nodes)
    found, present = np.zeros(len(nodes), np.int64), nodes.numbers >= 0
    for hop in typed_hops(nodes.catalog, notation or None, arrow) if arrow else hops_of(nodes.catalog, notation):
        found[present] += degrees(hop, nodes.numbers[present])
    return Numbers(found, nodes.nulls())


def _degree(arrow: str, node: Any, types: str = "") -> Any:
    return _degrees(arrow, column_of([node]), Constant(types, 1)).to_python()[0]


def _property(subjects: Column, keys: Column) -> Column:
    return applied(access.INDEX, subjects, keys) if subjects.kind in MAP_LIKE else Constant(None, len(subjects))


def _properties(subjects: Column) -> Column:
    return applied(PROPERTIES, subjects) if subjects.kind in MAP_LIKE else Constant(None, len(subjects))


for _ending, _arrow in (("", ""), (".in", "<"), (".out", ">")):
    _rule = with_options(partial(_degree, _arrow), partial(_degrees, _arrow))
    declare(f"node.degree{_ending}", "node string? -> integer", _rule, Reads.GRAPH)
declare("any.property", "any string -> any", on_columns(_property))
declare("any.properties", "any -> map", on_columns(_properties))
declare("convert.toMap", "any -> map", on_columns(_properties))
