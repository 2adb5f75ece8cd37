"""Finds the likely cause when tables give no edges, or edges whose ends are no nodes."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath

import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Ints
from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.graph.properties import Property
from ..base.builder import GraphBuilder
from ..base.column_names import find_ends, words_of
from ..base.header import EDGES, NODES, no_header_reason
from ..base.names import shell_word, side_named
from ..base.options import LoadOptions
from ..base.rows import Rows
from ..base.table import SAMPLE_ROWS, Table
from ..delimited.edge_list import are_neighbours
from .schema import is_key_name, thing_of

_SHARE = 0.9  # of a column's first values that must be found, since real data has a few stray ids
_END_WORDS = {"id", "from", "to", "source", "target", "src", "dst", "node", "a", "b", "1", "2", "parent", "child"}
_END_WORDS |= {"origin", "destination", "dest", "sender", "receiver", "recipient", "follower", "followee"}
_AS_ADJACENCY = "if each line is a node and its neighbours, give --adjacency-list"
_NUMBER = re.compile(r"-?\d+")


class SamplingBuilder(GraphBuilder):
    """Remembers the ends of each source's first edges."""

    def __init__(self, skip_bad_rows: bool) -> None:
        super().__init__(skip_bad_rows)
        self.first_ends: dict[str, list[set[str]]] = {}

    def add_edges(self, rows: Rows, spaces: Sequence[str], ends: Sequence[pa.Array], types: Ints) -> Ints:
        if rows.source not in self.first_ends:
            self.first_ends[rows.source] = [set(map(str, ids[:SAMPLE_ROWS].drop_null().to_pylist())) for ids in ends]
        return super().add_edges(rows, spaces, ends, types)


def column_of_ends(ends: Sequence[set[str]], properties: Mapping[str, Property], reason: str | None) -> str | None:
    """The property of nodes whose values these ends are. With an error's `reason`, it has the id named there."""
    both = set[str]().union(*ends)
    # Small numbers are in many columns by chance, so one end alone counts only if it is text.
    samples = [both, *(values for values in ends if not any(map(_NUMBER.fullmatch, values)))]
    best: tuple[float, str] | None = None
    for key, found in properties.items():
        parts = [part.values for part in found.parts if part.kind in ("string", "integer")]
        hits = set[str]().union(*(among(values, both) for values in parts))
        if reason is None or any(f"id {hit!r}" in reason for hit in hits):
            share = max((len(hits & values) / len(values) for values in samples if values), default=0)
            best = max(best or (0, ""), (share + len(hits) / max(len(both), 1), key)) if share >= _SHARE else best
    return best and best[1]


def edges_taken_for_nodes(tables: Sequence[Table], graph: Graph) -> Iterator[str]:
    """A warning for each table of nodes that has two columns of other nodes' ids."""
    doubted = {
        (table.stem, table.header.names): table
        for table in tables
        if NODES in table.header.columns and table.header.dialect == "plain" and not table.side
    }
    columns = [(table, _possible_ends(table, not graph.edge_count)) for table in doubted.values()]
    columns = [(table, found) for table, found in columns if len(found) > 1]
    if not columns:
        return
    ids = among(graph.ids.values, {value for _, found in columns for values in found.values() for value in values})
    for table, found in columns:
        likely = [name for name, values in found.items() if len(values & ids) >= _SHARE * len(values)]
        if len(likely) > 1:
            source, target = sorted(likely, key=lambda name: not _END_WORDS & set(words_of(name)))[:2]
            yield (
                f"{table.source} was read as nodes, but its columns {source!r} and {target!r} hold the ids of other "
                f"nodes; if its rows are edges, give --source-column {shell_word(source)} "
                f"--target-column {shell_word(target)}"
            )


def neighbours_taken_for_values(tables: Sequence[Table], graph: Graph) -> Iterator[str]:
    """A warning for each edge list whose lines all begin with another node, and whose further columns hold ids."""
    for table in (table for table in tables if EDGES in table.header.columns and has_no_header(table)):
        rows, ends = table.sample(), [table.header.with_role(EDGES, role)[0].position for role in ("source", "target")]
        later = [field for row in rows for field in row[2:] if field]
        are_lists = len({row[0] for row in rows}) == len(rows) > 2 and all(
            len(set(row[1:])) == len(row) - 1 for row in rows
        )
        if ends != [0, 1] or not are_lists or 2 * len(set(later)) <= min(len(later), len(rows)):
            continue
        if are_neighbours(rows) or len(among(graph.ids.values, set(later))) >= 0.6 * len(set(later)):
            yield (
                f"{table.source} was read as edges, but its column 3 holds the ids of nodes too; {_AS_ADJACENCY}; "
                "if not, --no-header --source-column 1 --target-column 2 says so"
            )


def sides_taken_for_one(tables: Sequence[Table]) -> Iterator[str]:
    """A warning for each table of edges, in a load without nodes, whose `user_id` and `item_id` share a number."""
    for table in (table for table in tables if table.header.dialect == "plain" and EDGES in table.header.columns):
        ends = [table.header.with_role(EDGES, role)[0] for role in ("source", "target")]
        names = [end.name for end in ends]
        things = [thing_of(name).capitalize() if is_key_name(name) else "" for name in names]
        if (
            ends[0].space
            or not all(things)
            or things[0] == things[1]
            or find_ends(names, LoadOptions(), are_edges=True)
        ):
            continue
        source, target = (set(filter(_NUMBER.fullmatch, table.first_values(end.position))) for end in ends)
        if source & target and table.stem:
            values = {"table": PurePath(table.source).name, "source": names[0], "from": things[0]}
            values |= {"target": names[1], "to": things[1]}
            yield (
                f"{table.source}: the id {min(source & target)} in {names[0]!r} and in {names[1]!r} became one node. "
                "If those columns number different things, save this as mapping.toml, and in place of the column "
                "options give --mapping mapping.toml\n\n[[relationships]]\n"
                + "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items())
            )


def adjacency_advice(table: Table) -> str:
    """A clause for an error about a file whose lines of several lengths look like an adjacency list, or else ""."""
    first = [] if has_no_header(table) else [list(table.header.names)]
    return f"; {_AS_ADJACENCY}" if table.delimiter and are_neighbours(first + table.sample()) else ""


def has_no_header(table: Table) -> bool:
    """Whether the columns have only the names that gramsim gave them."""
    return table.header.names[:1] == ("column1",)


def why_unexplained(table: Table) -> str:
    """Why a table's header was not understood, and what settles it."""
    names, cells = table.header.names, [cell for row in table.sample()[:5] for cell in row]
    if any(re.match(r'\(:\w.*\)$|\{\s*"(identity|start)":', cell, re.DOTALL) for cell in cells):
        return "holds whole nodes in its cells, as Neo4j Browser's CSV does; export the result as JSON instead"
    reason = no_header_reason(names, table.side)
    if table.delimiter is None:
        return reason
    if advice := adjacency_advice(table):
        return f"has no header, and its lines differ in length{advice}"
    if has_no_header(table):
        return (
            "has no header, so there is no id column and no source and target columns; give --no-header with "
            "--id-column, or with --source-column and --target-column, which then take numbers from 1"
        )
    if len(names) == 1:
        return f"{reason}; if it has several columns, give its --delimiter"
    return f"{reason}; if its first line is a row and not a header, give --no-header instead"


def _possible_ends(table: Table, has_no_edges: bool) -> dict[str, set[str]]:
    """Numbers are ids by chance too often, so they count only where something else points to edges."""
    own = [table.first_values(column.position) for column in table.header.with_role(NODES, "id")]
    found = {}
    for column in table.header.columns[NODES]:
        values = [] if column.role else table.first_values(column.position)
        is_named = _END_WORDS & set(words_of(column.name)) or side_named(table.stem) == EDGES
        is_narrow = has_no_edges and len(table.header.names) <= 4 and len(values) > 2
        if values and values not in own and (is_named or is_narrow or not all(map(_NUMBER.fullmatch, values))):
            found[column.name] = set(values)
    return found


def among(values: pa.Array, wanted: set[str]) -> set[str]:
    """Those of the wanted texts that are among integers or texts."""
    if pa.types.is_integer(values.type):
        sought = pa.array([int(one) for one in wanted if re.fullmatch(r"-?[0-9]{1,18}", one)], pa.int64())
    else:
        sought = pa.array(list(wanted), values.type)
    return set(map(str, values.filter(pc.is_in(values, sought)).unique().to_pylist()))
