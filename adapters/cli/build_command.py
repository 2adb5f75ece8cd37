"""The command that loads a graph into a store."""

import os
from contextlib import closing
from typing import Annotated

import typer

from ...grammar_engine.base.errors import UsageError
from .. import stores
from ..base.locations import public_name
from . import arguments as arg
from .arguments import option, switch
from .printing import print_lines, store_summary
from .session import with_login, working

Text = str | None
Texts = list[str] | None


def build(
    context: typer.Context,
    output: Annotated[
        Text, option("The store to write. An earlier one is replaced.", "STORE", "-o", "--output")
    ] = None,
    sources: Annotated[
        Texts, typer.Argument(metavar="SOURCE...", help="Files, folders, or a Neo4j URI. Default: NEO4J_URI.")
    ] = None,
    dry_run: Annotated[bool, switch("--dry-run", "Show how each file is read, and write nothing.")] = False,
    no_compress: Annotated[bool, switch("--no-compress", "Keep every edge single, for comparison.")] = False,
    encoding: Annotated[Text, option("Of text files that are neither UTF-8 nor UTF-16.", "NAME")] = None,
    skip_bad_lines: Annotated[
        bool, switch("--skip-bad-lines", "Leave out and count bad lines, repeated ids and dangling edges.")
    ] = False,
    unpack_limit: Annotated[Text, option("The most that a zip archive or a workbook may unpack to.", "SIZE")] = None,
    mapping: Annotated[Text, option("Tables: what each holds, in TOML or as a Data Importer model.", "FILE")] = None,
    nodes: Annotated[Texts, option("Tables: node files; may be repeated.", "[LABEL=]FILE,...")] = None,
    relationships: Annotated[Texts, option("Tables: edge files; may be repeated.", "[TYPE=]FILE,...")] = None,
    id_type: Annotated[Text, option("Tables, JSON: what the ids are.", "string|integer")] = None,
    id_column: Annotated[Text, option("Tables, JSON: the column of a node's id.", "NAME")] = None,
    label_column: Annotated[Text, option("Tables, JSON: the column of a node's labels.", "NAME")] = None,
    source_column: Annotated[Text, option("Tables, JSON: the column of an edge's start.", "NAME")] = None,
    target_column: Annotated[Text, option("Tables, JSON: the column of an edge's end.", "NAME")] = None,
    type_column: Annotated[Text, option("Tables, JSON: the column of an edge's type.", "NAME")] = None,
    kind_columns: Annotated[
        Texts, option("Tables, JSON: the columns of the ends' kinds, if ids repeat across kinds; or `none`.", "A,B")
    ] = None,
    adjacency_list: Annotated[bool, switch("--adjacency-list", "Each line is a node and its neighbours.")] = False,
    delimiter: Annotated[Text, option("CSV: between fields, or `tab`. Default: detected.", "CHAR")] = None,
    array_delimiter: Annotated[Text, option("CSV: between labels and list items. Default: ;", "CHAR")] = None,
    quote: Annotated[Text, option('CSV: around fields, or `none`. Default: "', "CHAR")] = None,
    escape: Annotated[Text, option("CSV: before a quote inside quotes, if it is not doubled.", "CHAR")] = None,
    decimal: Annotated[Text, option("CSV, Excel: the decimal mark, a point or a comma.", "CHAR")] = None,
    date_order: Annotated[Text, option("CSV: how to read 01/02/2024.", "dmy|mdy")] = None,
    text_columns: Annotated[Texts, option("CSV: untyped columns that stay text, or * for all.", "A,B")] = None,
    list_columns: Annotated[Texts, option("CSV: columns of lists, such as [a, b] or a;b.", "A,B")] = None,
    null: Annotated[Texts, option("CSV: what stands for no value, such as NULL; may be repeated.", "TEXT")] = None,
    comment: Annotated[Text, option("CSV: what begins a line to leave out, or `none`.", "CHAR")] = None,
    no_header: Annotated[bool, switch("--no-header", "CSV: a file with no known header begins with a row.")] = False,
    short_rows: Annotated[bool, switch("--short-rows", "CSV: a row's missing last fields have no value.")] = False,
    unquoted_commas: Annotated[
        bool, switch("--unquoted-commas", "CSV: in a row that is too long, a comma before a space is text.")
    ] = False,
    base: Annotated[Text, option("RDF: what relative IRIs are resolved against.", "IRI")] = None,
    strict: Annotated[bool, switch("--strict", "RDF: refuse invalid IRIs and language tags.")] = False,
    parser: Annotated[Text, option("RDF: `rdflib` forces that parser.", "NAME")] = None,
    syntax: Annotated[Text, option("RDF: the syntax, if the suffix does not tell it.", "NAME")] = None,
    allow_remote_contexts: Annotated[
        bool, switch("--allow-remote-contexts", "RDF: fetch the JSON-LD contexts that the data names.")
    ] = False,
    infer: Annotated[Text, option("RDF: add the triples that the ontology entails.", "rdfs|owl-rl")] = None,
    database: arg.Database = None,
    username: arg.Username = None,
    labels: Annotated[Texts, option("Neo4j: only nodes with one of these labels.", "A,B")] = None,
    types: Annotated[Texts, option("Neo4j: only relationships of these types.", "A,B")] = None,
    properties: Annotated[Texts, option("Neo4j: only these properties; '' for none.", "A,B")] = None,
    keys: arg.Keys = None,
    spark: arg.SparkMaster = None,
    shards: Annotated[int | None, option("Spark: how many grammars to split the edges into.", "N")] = None,
    warnings: arg.Warnings = "show",
) -> None:
    """Load a graph and write it as a store.

    Sources are tables in CSV, Excel, Parquet and Arrow; JSON; GraphML, GEXF, GML and Pajek; RDF in any common syntax;
    and a running Neo4j. Files may be compressed, or in a zip archive.

    \b
    Examples:
      gramsim build examples/social -o social.gram
      gramsim build examples/library.ttl -o library.gram
      gramsim build --nodes Person=people.csv --relationships KNOWS=knows.csv -o people.gram
      gramsim build examples/social --dry-run
      gramsim build dump/ --mapping shop.toml --null NULL -o shop.gram
      gramsim build neo4j://localhost:7687 --labels Person,Post -o live.gram
    """
    # Each remaining flag is the keyword of `gramsim.build` with the same name.
    own = ("output", "sources", "dry_run", "no_compress", "spark", "warnings")
    options = {name: value for name, value in context.params.items() if name not in own and value not in (None, ())}
    for name in options.keys() & {"labels", "types", "properties", "text_columns", "list_columns", "kind_columns"}:
        options[name] = [item.strip() for listed in options[name] for item in listed.split(",") if item.strip()]
    source = _source(sources or [], has_tables=bool(nodes or relationships or mapping))
    if dry_run and (spark or shards):
        raise UsageError("--dry-run reads on this machine, so it does not apply to a build on Spark")
    if not dry_run and output is None:
        raise UsageError("name the store to write with -o or --output, or give --dry-run")
    from ...loaders.base.options import options_of
    from ...loaders.base.readings import collecting
    from ..base.report import as_text
    from ..reports import readings as report

    with working(spark, warnings) as session, collecting() as readings:
        if dry_run or output is None:
            found = with_login(lambda password: report.dry_run(source, options_of(options | {"password": password})))
            print_lines(str(found).split("\n"))
            return
        snapshot = with_login(
            lambda password: stores.build(
                source, output, compress=not no_compress, spark=session, password=password, **options
            )
        )
        with closing(snapshot):
            print_lines([f"Built {public_name(output)}" + ("" if spark else f": {store_summary(snapshot)}")])
        if readings:
            print_lines(["", *as_text([report.reading_section(readings)]).split("\n")])


def _source(sources: list[str], has_tables: bool) -> str | list[str] | None:
    if sources:
        return sources[0] if len(sources) == 1 else sources
    if has_tables:
        return None
    if not os.environ.get("NEO4J_URI"):
        raise UsageError("name a source: files, a folder or a Neo4j URI, or --nodes and --relationships")
    return os.environ["NEO4J_URI"]
