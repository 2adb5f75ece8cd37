"""What the engine must list for some variables of a MATCH, and how its rows become columns."""

from ....grammar_engine.graph.pattern import Rows
from ..catalog import Catalog
from ..values.assemble import make_paths
from ..values.columns import Column, Lists, Nodes, Relationships
from ..values.frame import Frame
from .lower import Lowering


class MatchOutput:
    """With `all_trails`, relationships of variable length are listed even if they are not `wanted`."""

    def __init__(self, lowering: Lowering, wanted: frozenset[str], all_trails: bool = False) -> None:
        match = lowering.match
        self.paths = {name: path for name, path in match.paths.items() if name in wanted}
        for start, relationships in self.paths.values():
            wanted |= {start, *(relationship.name for relationship in relationships)}
        self.nodes = {name: number for name, number in lowering.numbers.items() if name in wanted}
        self.relationships = {
            position: relationship
            for position, relationship in enumerate(match.relationships)
            if relationship.name in wanted or (relationship.hops and all_trails)
        }
        self.node_numbers, self.relationship_positions = tuple(self.nodes.values()), tuple(self.relationships)

    def frame(self, rows: Rows, catalog: Catalog) -> Frame:
        columns: dict[str, Column] = {name: Nodes(catalog, rows.nodes[number]) for name, number in self.nodes.items()}
        for position, relationship in self.relationships.items():
            if relationship.hops:
                offsets, edges = rows.trails[position]
                trails = Lists.of(offsets, Relationships(catalog, edges))
                columns[relationship.name] = trails.reversed() if relationship.direction == "left" else trails
            else:
                columns[relationship.name] = Relationships(catalog, rows.edges[position])
        for name, (start, relationships) in self.paths.items():
            columns[name] = make_paths(columns[start], [columns[relationship.name] for relationship in relationships])
        return Frame(columns, rows.count, rows.weights)
