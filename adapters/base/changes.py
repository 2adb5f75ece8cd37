"""What a Cypher write statement asks for, worked out on a snapshot. Nodes are the snapshot's node numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...grammar_engine.base.arrays import Ints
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


Change = LabelChange | PropertyChange | RelationshipMerge
