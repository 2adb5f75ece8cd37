"""The commands that move data between a store and the world."""

import os
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...grammar_engine.base.errors import UsageError
from .. import stores
from ..base.locations import public_name
from . import arguments as arg
from .arguments import option, parse_params, query_text, switch
from .printing import destination, json_text, print_lines, wants_json, write_lines, write_report_text
from .session import opened, with_login, working

if TYPE_CHECKING:
    from ..snapshot import Snapshot

Text = str | None
Texts = list[str] | None


def build(
    context: typer.Context,
    output: Annotated[str, option("The store to write. An earlier one is replaced.", "STORE", "-o", "--output")],
    sources: Annotated[
        Texts, typer.Argument(metavar="SOURCE...", help="Files, folders, or a Neo4j URI. Default: NEO4J_URI.")
    ] = None,
    no_compress: Annotated[bool, switch("--no-compress", "Keep every edge single, for comparison.")] = False,
    encoding: Annotated[Text, option("Of text files that are neither UTF-8 nor UTF-16.", "NAME")] = None,
    skip_bad_lines: Annotated[
        bool, switch("--skip-bad-lines", "Leave out and count bad lines, repeated ids and dangling edges.")
    ] = False,
    nodes: Annotated[Texts, option("Tables: node files; may be repeated.", "[LABEL=]FILE,...")] = None,
    relationships: Annotated[Texts, option("Tables: edge files; may be repeated.", "[TYPE=]FILE,...")] = None,
    id_type: Annotated[Text, option("Tables: what the ids are.", "string|integer")] = None,
    id_column: Annotated[Text, option("Tables: the column of a node's id.", "NAME")] = None,
    label_column: Annotated[Text, option("Tables: the column of a node's labels.", "NAME")] = None,
    source_column: Annotated[Text, option("Tables: the column of an edge's start.", "NAME")] = None,
    target_column: Annotated[Text, option("Tables: the column of an edge's end.", "NAME")] = None,
    type_column: Annotated[Text, option("Tables: the column of an edge's type.", "NAME")] = None,
    delimiter: Annotated[Text, option("CSV: between fields, or `tab`. Default: detected.", "CHAR")] = None,
    array_delimiter: Annotated[Text, option("CSV: between labels and list items. Default: ;", "CHAR")] = None,
    quote: Annotated[Text, option('CSV: around fields, or `none`. Default: "', "CHAR")] = None,
    escape: Annotated[Text, option("CSV: before a quote inside quotes, if it is not doubled.", "CHAR")] = None,
    decimal: Annotated[Text, option("CSV: the decimal mark, a point or a comma.", "CHAR")] = None,
    date_order: Annotated[Text, option("CSV: how to read 01/02/2024.", "dmy|mdy")] = None,
    text_columns: Annotated[Texts, option("CSV: untyped columns that stay text, or * for all.", "A,B")] = None,
    base: Annotated[Text, option("RDF: what relative IRIs are resolved against.", "IRI")] = None,
    strict: Annotated[bool, switch("--strict", "RDF: refuse invalid IRIs and language tags.")] = False,
    parser: Annotated[Text, option("RDF: `rdflib` forces that parser.", "NAME")] = None,
    syntax: Annotated[Text, option("RDF: the syntax, if the suffix does not tell it.", "NAME")] = None,
    allow_remote_contexts: Annotated[
        bool, switch("--allow-remote-contexts", "RDF: fetch the JSON-LD contexts that the data names.")
    ] = False,
    database: arg.Database = None,
    username: arg.Username = None,
    labels: Annotated[Texts, option("Neo4j: only nodes with one of these labels.", "A,B")] = None,
    types: Annotated[Texts, option("Neo4j: only relationships of these types.", "A,B")] = None,
    properties: Annotated[Texts, option("Neo4j: only these properties; '' for none.", "A,B")] = None,
    keys: arg.Keys = None,
    spark: arg.SparkMaster = None,
    shards: Annotated[int | None, option("Spark: how many grammars to split the edges into.", "N")] = None,
) -> None:
    """Load a graph and write it as a store.

    Sources are neo4j-admin, plain, Gremlin and APOC CSV; APOC JSON; GraphML; Parquet and Arrow tables; RDF in any
    common syntax; and a running Neo4j. Files may be compressed.

    \b
    Examples:
      gramsim build examples/social -o social.gram
      gramsim build examples/library.ttl -o library.gram
      gramsim build --nodes Person=people.csv --relationships KNOWS=knows.csv -o people.gram
      gramsim build neo4j://localhost:7687 --labels Person,Post -o live.gram
    """
    # Each remaining flag is the keyword of `gramsim.build` with the same name.
    own = ("output", "sources", "no_compress", "spark")
    options = {name: value for name, value in context.params.items() if name not in own and value not in (None, ())}
    for name in options.keys() & {"labels", "types", "properties", "text_columns"}:
        options[name] = [item.strip() for listed in options[name] for item in listed.split(",") if item.strip()]
    source = _source(sources or [], has_tables=bool(nodes or relationships))
    with working(spark) as session:
        snapshot = with_login(
            lambda password: stores.build(
                source, output, compress=not no_compress, spark=session, password=password, **options
            )
        )
        with closing(snapshot):
            print_lines([f"Built {public_name(output)}" + ("" if spark else f": {_summary(snapshot)}")])


def refresh(
    store: arg.Store,
    force: Annotated[bool, switch("--force", "Read the source even if it seems unchanged.")] = False,
    username: arg.Username = None,
) -> None:
    """Build a store again if its source has changed.

    The options of the first build apply. The store is replaced atomically, or not at all.

    \b
    Example:
      gramsim refresh social.gram
    """
    with opened(store) as snapshot:
        if with_login(lambda password: snapshot.refresh(force=force, username=username, password=password)):
            print_lines([f"Refreshed {store}: {_summary(snapshot)}"])
        else:
            print_lines([f"{store} is up to date."])


def write(
    store: arg.Store,
    statement: arg.StatementText,
    to: Annotated[
        Text, option("A Neo4j URI, an RDF file or a SPARQL Update endpoint. Default: the source.", "TARGET")
    ] = None,
    dry_run: Annotated[bool, switch("--dry-run", "Show counts and statements, and write nothing.")] = False,
    replace: Annotated[
        bool, switch("--replace", "Then take the label or property off nodes that no longer match.")
    ] = False,
    keys: arg.Keys = None,
    semantics: arg.SemanticsChoice = "exact",
    param: arg.Params = None,
    database: arg.Database = None,
    username: arg.Username = None,
    format: arg.ReportFormat = None,
    output: arg.Output = None,
    timeout: arg.Timeout = None,
    encoding: arg.TextEncoding = None,
) -> None:
    """Write matches back to Neo4j, or as new triples.

    The store itself does not change; `refresh` brings the writes into it.

    \b
    Examples:
      gramsim write live.gram 'MATCH (p:Person)-[:LIKES]->(:Post) SET p:Fan' --dry-run
      gramsim write library.gram 'INSERT { ?r :reads ?a } WHERE { ?r :borrowed/:author ?a }' --to new.ttl
    """
    as_json, text, params = wants_json(format, output), query_text(statement, encoding), parse_params(param)
    # The report's file is opened first, so that a wrong path is found out before anything is written.
    with opened(store) as snapshot, destination(output) as stream:
        report = with_login(
            lambda password: snapshot.write(
                text,
                params,
                to=to,
                dry_run=dry_run,
                replace=replace,
                keys=keys or (),
                semantics=semantics,
                timeout=timeout,
                database=database,
                username=username,
                password=password,
            )
        )
        write_lines((json_text(report) if as_json else write_report_text(report)).split("\n"), stream)


def export(
    store: arg.Store,
    output: Annotated[
        str, option("A folder for tables, a file for RDF, or an empty Neo4j database's URI.", "OUT", "-o", "--output")
    ],
    format: Annotated[
        Literal["csv", "parquet", "nt", "nq", "ttl"] | None, option("Default: by OUT and the kind of graph.")
    ] = None,
    database: arg.Database = None,
    username: arg.Username = None,
) -> None:
    """Write the whole graph out again, losing nothing.

    `build` reads the result back. Nothing is overwritten that gramsim did not write.

    \b
    Example:
      gramsim export social.gram -o tables --format parquet
    """
    with opened(store) as snapshot:
        with_login(
            lambda password: snapshot.export(output, format, database=database, username=username, password=password)
        )
        counts = snapshot.info(links=False)
        print_lines([f"Exported {counts.nodes:,} nodes and {counts.edges:,} edges to {public_name(output)}"])


def _summary(snapshot: "Snapshot") -> str:
    from ..reports.info import size_text

    info = snapshot.info(links=False)
    counts = f"{info.nodes:,} nodes, {info.edges:,} edges in {info.runs:,} runs, {info.rules:,} rules"
    return f"{counts}, {size_text(info.bytes)}"


def _source(sources: list[str], has_tables: bool) -> str | list[str] | None:
    if sources:
        return sources[0] if len(sources) == 1 else sources
    if has_tables:
        return None
    if not os.environ.get("NEO4J_URI"):
        raise UsageError("name a source: files, a folder or a Neo4j URI, or --nodes and --relationships")
    return os.environ["NEO4J_URI"]
