"""The commands that ask a snapshot something."""

import itertools
import os
from collections.abc import Generator, Iterator
from contextlib import closing, nullcontext
from typing import TYPE_CHECKING, Annotated, cast
from warnings import catch_warnings

import typer

from ...grammar_engine.base import progress
from ...grammar_engine.base.context import QueryContext
from ...grammar_engine.base.errors import UsageError
from ..base.detect_language import is_sparql
from ..output.formats import Format, rdf_format
from . import arguments as arg
from .arguments import option, parse_params, query_text, switch
from .failures import exit_if
from .printing import destination, print_lines, print_report, result_format, wants_json
from .session import opened

if TYPE_CHECKING:
    import pyarrow as pa

    from ..output.matched import Listing
    from ..spark.matches import SparkMatches


def match(
    store: arg.Store,
    pattern: arg.PatternText,
    semantics: arg.SemanticsChoice = "exact",
    count: Annotated[bool, switch("--count", "Give only the number of nodes at each variable.")] = False,
    suffixes: Annotated[bool, switch("--suffixes", "Give the nodes as grammar path suffixes.")] = False,
    since: Annotated[str | None, option("Only the nodes that did not match in this earlier store.", "OLD")] = None,
    param: arg.Params = None,
    format: arg.PlainFormat = None,
    output: arg.Output = None,
    raw: arg.Raw = False,
    timeout: arg.Timeout = None,
    memory: arg.Memory = None,
    encoding: arg.TextEncoding = None,
    spark: arg.SparkMaster = None,
    fail_if: arg.FailIf = None,
    warnings: arg.Warnings = "show",
) -> None:
    """Find the nodes that take part in a pattern.

    The table shows the first few ids of each variable; the other formats list them all.

    \b
    Example:
      gramsim match social.gram '(p:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(:Tag {name: $n})' --param 'n="Mozart"'
    """
    if count and suffixes:
        raise UsageError("--count and --suffixes do not go together")
    if since and spark:
        raise UsageError("--since does not work on Spark")
    chosen, text, params = result_format(format, output, raw), query_text(pattern, encoding), parse_params(param)
    listing: Listing = "counts" if count else "suffixes" if suffixes else "nodes"
    earlier = {"since": since} if since else {}
    by_executors = spark and output and chosen is Format.PARQUET and listing == "nodes"
    with opened(store, spark, warnings) as snapshot, destination(None if by_executors else output) as stream:
        from ..output.matched import write_matches

        with progress.task("Matching"):
            matches = snapshot.match(text, params, semantics=semantics, timeout=timeout, **earlier)
        if by_executors:
            cast("SparkMatches", matches).to_parquet(str(output))
        else:
            write_matches(matches, listing, stream, chosen, raw)
    exit_if(fail_if, bool(matches), "match")


def query(
    store: arg.Store,
    query: arg.QueryText,
    param: arg.Params = None,
    format: arg.RowFormat = None,
    output: arg.Output = None,
    raw: arg.Raw = False,
    terms: Annotated[bool, switch("--terms", "SPARQL: keep each value's kind, datatype and language tag.")] = False,
    timeout: arg.Timeout = None,
    memory: arg.Memory = None,
    encoding: arg.TextEncoding = None,
    spark: arg.SparkMaster = None,
    fail_if: arg.FailIf = None,
    warnings: arg.Warnings = "show",
) -> None:
    """Give the rows of a Cypher or SPARQL query.

    Rows are written as they are found, so a result need not fit in memory. The triples of a CONSTRUCT can be RDF.

    \b
    Example:
      gramsim query social.gram 'MATCH (p:Person)-[:LIKES]->(m) RETURN p.name, count(m)' -o likes.csv
    """
    syntax, text, params = rdf_format(format, output), query_text(query, encoding), parse_params(param)
    if syntax and not is_sparql(text):
        raise UsageError("only CONSTRUCT and DESCRIBE give triples; `export` writes a whole graph as RDF")
    chosen = result_format("sparql-json" if syntax else format, output, raw)
    with opened(store, spark, warnings) as snapshot, destination(output) as stream:
        from ..output.rows import write_rows

        tables = _Noticing(snapshot.batches(text, params, terms=terms or chosen.needs_terms, timeout=timeout))
        with closing(_with_progress(_in_time(iter(tables), timeout), to_the_end=output is not None)) as watched:
            if syntax:
                from ..rdf.constructed import write_constructed

                write_constructed(watched, stream, syntax, output)
            else:
                write_rows(watched, stream, chosen, raw)
    exit_if(fail_if, tables.has_any, "result")


class _Noticing:
    """Passes a query's tables on, and notes whether they have a row. An ASK has a result if it is true."""

    def __init__(self, tables: Iterator["pa.Table"]) -> None:
        self._tables, self.has_any = tables, False

    def __iter__(self) -> Iterator["pa.Table"]:
        for table in self._tables:
            is_ask = (table.schema.metadata or {}).get(b"form") == b"ask"
            self.has_any |= bool(table.column(0)[0].as_py() if is_ask else table.num_rows)
            yield table


def explain(
    store: arg.Store,
    pattern: arg.PatternText,
    semantics: arg.SemanticsChoice = "exact",
    param: arg.Params = None,
    format: arg.ReportFormat = None,
    output: arg.Output = None,
    timeout: arg.Timeout = None,
    memory: arg.Memory = None,
    encoding: arg.TextEncoding = None,
) -> None:
    """Show how a pattern or a query is answered.

    It is run, to give each variable's candidates before and after sharpening, the steps with their times, and why a
    search was needed if it was.

    \b
    Example:
      gramsim explain social.gram '(a)-[:KNOWS]->(b)-[:KNOWS]->(c)-[:KNOWS]->(a)'
    """
    as_json, text, params = wants_json(format, output), query_text(pattern, encoding), parse_params(param)
    with opened(store) as snapshot, progress.task("Explaining"):
        # The first run loads parsers, kernels and columns, and their time would pass for that of the steps.
        snapshot.explain(text, params, semantics=semantics, timeout=timeout)
        with catch_warnings(action="ignore"):
            explanation = snapshot.explain(text, params, semantics=semantics, timeout=timeout)
    print_report(explanation, as_json, output)


def draw(
    store: arg.Store,
    pattern: arg.PatternText,
    output: Annotated[
        str | None, option("Default: the store's name with .html; - is standard output.", "FILE", "-o", "--output")
    ] = None,
    sample: Annotated[int, typer.Option(help="How many matches to show.", metavar="N")] = 20,
    semantics: arg.SemanticsChoice = "exact",
    param: arg.Params = None,
    timeout: arg.Timeout = None,
    memory: arg.Memory = None,
    encoding: arg.TextEncoding = None,
) -> None:
    """Draw a pattern and its matches as an HTML page.

    The page needs no network. It also shows the schema and the most used grammar rules.

    \b
    Example:
      gramsim draw social.gram '(p:Person)-[:LIKES]->(m:Post)-[:HAS_TAG]->(t:Tag)' -o likes.html
    """
    text, params = query_text(pattern, encoding), parse_params(param)
    with opened(store) as snapshot:
        if output is None:
            output = _unused_name(snapshot.path.stem)
        with progress.task("Drawing"):
            page = snapshot.draw(text, params=params, sample=sample, semantics=semantics, timeout=timeout)
    with destination(output) as stream:
        stream.write(page.encode())
    if output != "-":
        print_lines([f"Wrote {output}"])


def shell(store: arg.Store, timeout: arg.Timeout = None, memory: arg.Memory = None) -> None:
    """Keep a snapshot open and ask it one thing after another.

    Tab completes labels, types and property keys, and :help lists the shell's own commands.

    \b
    Example:
      gramsim shell social.gram
    """
    with opened(store) as snapshot:
        from .shell import Shell

        if not Shell(snapshot, timeout).run():
            raise typer.Exit(1)


def _in_time(tables: Iterator["pa.Table"], timeout: float | None) -> Iterator["pa.Table"]:
    """Spelling a large table takes longer than finding it, so the clock is also read between its slices."""
    from ..output.rows import in_slices

    return in_slices(tables, QueryContext(timeout))


def _with_progress(tables: Iterator["pa.Table"], to_the_end: bool) -> Generator["pa.Table", None, None]:
    with progress.task("Running the query"):
        first = next(tables)
    # On standard output a bar would get between the rows, or into a pager.
    with progress.task("Writing rows") if to_the_end else nullcontext(lambda count: None) as advance:
        for table in itertools.chain([first], tables):
            yield table
            advance(table.num_rows)


def _unused_name(stem: str) -> str:
    """The user did not choose this name, so no file of theirs may be lost to it."""
    names = (f"{stem}-{number}.html" if number > 1 else f"{stem}.html" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
