"""Reads the tables and documents of a plan into one property graph, nodes first."""

from contextlib import suppress

import pyarrow as pa

from ..grammar_engine.base import progress
from ..grammar_engine.base.errors import SourceError, warn
from ..grammar_engine.graph.plain import Graph
from .base.column_names import find_name
from .base.header import EDGES, NODES
from .base.kinds import DOUBTED_KIND, kind_option
from .base.names import shell_word
from .base.rows import BadRowError
from .base.table import Table
from .documents.read import read_documents
from .existing import Existing
from .inputs import Inputs
from .plan import Plan
from .tables import doubts
from .tables.doubts import SamplingBuilder, among, column_of_ends
from .tables.read import TableReader
from .tables.remembered import remember

_DANGLING, _REPEATED, _UNTYPED = "edges to a missing node", "nodes with a repeated id", "edges without a type"
_RAGGED = "ragged rows"


def read_property_graph(plan: Plan, existing: Existing | None = None) -> Graph:
    """The graph in all files and tables of the plan. With `existing`, they are an update of that store."""
    builder = SamplingBuilder(plan.options.skip_bad_lines)
    found = Inputs(plan, builder.note, existing)
    reader = TableReader(builder, existing.options_for(found.tables, plan.options) if existing else plan.options)
    builder.text_ids = plan.options.id_type == "string"
    if existing:
        existing.prepare(builder)
    with progress.task("Reading nodes and edges") as advance:
        try:
            with_nodes = [table for table in found.tables if NODES in table.header.columns]
            for table in sorted(with_nodes, key=lambda table: EDGES in table.header.columns):
                reader.read(table, advance)
            followed, records = read_documents(found.documents, plan.options, builder, advance)
            is_implied = not with_nodes and not builder.integer_spaces
            builder.close_nodes(implied=is_implied)
            for table in found.tables:
                if NODES not in table.header.columns:
                    reader.read(table, advance)
            reader.finish()
            found.check_named_columns(followed)
            named = [(table, reader.names[id(table)]) for table in found.unmapped if id(table) in reader.names]
            remembered = remember(found.mapping, named) | ({"implies_nodes": True} if is_implied else {})
            graph = builder.finish(found.exports.metadata() | {"tables": remembered})
        except BadRowError as error:
            raise _with_cause(error, found, builder, reader) from None
    _warn_of_doubts(graph, found, builder, records)
    if not plan.options.no_header or not plan.options.source_column:
        for message in doubts.neighbours_taken_for_values(found.unmapped, graph):
            warn(message)
    for message in doubts.sides_taken_for_one(found.unmapped) if is_implied else ():
        warn(message)
    pa.default_memory_pool().release_unused()  # the compressor allocates through numpy, which cannot reuse it
    return graph


def _with_cause(error: BadRowError, found: Inputs, builder: SamplingBuilder, reader: TableReader) -> SourceError:
    """The error about a row, with a remedy in place of --skip-bad-lines where the fault is not that row's."""
    reason, remedy = error.cause, ""
    table = next((table for table in found.tables if f"{error.path},".startswith(f"{table.source},")), None)
    ends = [
        one for table in found.tables for one in table.header.columns.get(EDGES, ()) if DOUBTED_KIND in one.settings
    ]
    if error.kind == _REPEATED and ends:
        kinds = [one.settings[DOUBTED_KIND] for one in sorted(ends[:2], key=lambda one: one.role)]
        reason = reason.partition(" (headers such as")[0]
        remedy = f"; if ids are unique only within a kind, give {kind_option(kinds)}"
    elif error.kind == _REPEATED and "keep each file's ids apart" in reason:
        remedy = found.mapping_hint()
        reason = reason.partition(" (headers such as")[0] + "."
    elif error.kind == _RAGGED and table and doubts.has_no_header(table):
        remedy = doubts.adjacency_advice(table)
        reason = "the lines differ in length"
    elif error.kind == _UNTYPED and not found.mapping:
        remedy = f"; --type-column none takes all types from the file's name{error.hint}"
    elif error.kind == _DANGLING:
        with suppress(SourceError):
            reader.finish()
        values = next(
            (ends for source, ends in builder.first_ends.items() if f"{error.path},".startswith(f"{source},")), []
        )
        if key := column_of_ends(values, builder.node_values.finish(None), reason):
            remedy = f"; {_ends_advice(key, found)}"
        elif found.has_hinted:
            remedy = f"; it may be in a table that could not be read.{found.mapping_hint()}"
        elif error.hint and (marker := next((word for word in ("NULL", "\\N") if f"id {word!r}" in reason), None)):
            remedy = f"; if that stands for no node, give --null {shell_word(marker)} --skip-bad-lines"
    return SourceError(reason + remedy if remedy else error.reason, error.path, error.line)


def _ends_advice(key: str, found: Inputs) -> str:
    advice = f"the edges' ends match the nodes' column {key!r}"
    ids = [column for table in found.tables for column in table.header.with_role(NODES, "id")]
    spaces = list(dict.fromkeys(one.space for one in ids if find_name([one.key or one.name], key) is not None))
    if any(spaces):  # that column is the id already, so only its space can be wrong
        advice += f", which is their id in the ID space {' or '.join(filter(None, spaces))}"
        if found.mapping:
            return f'{advice}; name the right one with from and to, or give all nodes id_space = ""'
        return (
            f"{advice}.{found.mapping_hint()}" if found.mapping_hint() else f"{advice}; name the right one for each end"
        )
    if found.mapping:
        return f"{advice}, so make that their id in the mapping"
    if any(table.header.dialect != "plain" for table in found.tables if NODES in table.header.columns):
        return f"{advice}, so mark that one as the id in its header"
    return f"{advice}, so give --id-column {shell_word(key)}"


def _warn_of_doubts(graph: Graph, found: Inputs, builder: SamplingBuilder, records: list[Table]) -> None:
    """What was read without an error, but is unlikely to be what the user meant."""
    if builder.bad_rows.counts[_DANGLING] > graph.edge_count:
        missing = (
            [values - among(graph.ids.values, values) for values in ends] for ends in builder.first_ends.values()
        )
        keys = (column_of_ends(ends, graph.node_properties, None) for ends in missing)
        if key := next(filter(None, keys), None):
            warn(f"most edges were skipped; {_ends_advice(key, found)}")
    for message in doubts.edges_taken_for_nodes(found.tables + records, graph):
        warn(message)
    plain = {(table.stem, table.header.names) for table in found.tables if table.header.dialect == "plain"}
    has_edges = found.documents or any(EDGES in table.header.columns for table in found.tables)
    if len(plain) > 1 and not has_edges and not found.has_hinted and not found.mapping:
        advice = (
            found.mapping_hint()
            or " --source-column and --target-column name an edge's ends, and --mapping foreign keys"
        )
        warn(f"all {len(plain)} tables were read as nodes, so the graph has no edges.{advice}")
