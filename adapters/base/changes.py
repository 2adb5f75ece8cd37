"""What a Cypher write statement asks for, worked out on a snapshot. Nodes are the snapshot's node numbers."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...grammar_engine.base.arrays import Ints, as_ints, sorted_set
from ...grammar_engine.base.errors import UsageError
from ...grammar_engine.graph.properties import Property

Reads = Mapping[str | None, Ints]
"""For each property, the changed nodes whose own value of it went into the change. None stands for any property."""


@dataclass(frozen=True, eq=False)
class LabelChange:
    """Put a label on distinct nodes, or take it off."""

    label: str
    nodes: Ints
    remove: bool = False


@dataclass(frozen=True, eq=False)
class PropertyChange:
    """Set a property on distinct nodes, in ascending order. A node with no value in `values` loses the property."""

    key: str
    nodes: Ints
    values: Property  # its owners are node numbers
    remove: bool = False  # written as REMOVE, to which `--replace` does not apply
    reads: Reads = field(default_factory=dict)
    is_copy: bool = False  # written as `SET n.key = n.key`


@dataclass(frozen=True, eq=False)
class RelationshipMerge:
    """Make sure that a relationship with these properties joins each source to its target."""

    type: str
    sources: Ints
    targets: Ints
    properties: Mapping[str, Property]  # their owners are positions in `sources`
    directed: bool = True
    reads: Reads = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Deletion:
    """Delete distinct nodes and relationships. Only with `detach` may a node have others left."""

    nodes: Ints
    edges: Ints
    detach: bool


Change = LabelChange | PropertyChange | RelationshipMerge | Deletion


def replaced_by(changes: Sequence[Change]) -> list[tuple[LabelChange | PropertyChange, Ints]]:
    """For `--replace`: the removal, from no node yet, of each label and property that is set, and who keeps it."""
    labelled, keyed, nobody = defaultdict(list), defaultdict(list), as_ints([])
    for change in changes:
        if isinstance(change, LabelChange) and not change.remove:
            labelled[change.label].append(change.nodes)
        elif isinstance(change, PropertyChange) and not change.remove:
            keyed[change.key].append(change.nodes)
    if not labelled and not keyed:
        raise UsageError("--replace takes off what a SET puts on, and this statement sets no label or property")
    removals: list[tuple[LabelChange | PropertyChange, list[Ints]]] = [
        *((LabelChange(label, nobody, remove=True), nodes) for label, nodes in labelled.items()),
        *((PropertyChange(key, nobody, Property(()), remove=True), nodes) for key, nodes in keyed.items()),
    ]
    return [(removal, sorted_set(np.concatenate(nodes))) for removal, nodes in removals]
