"""The commands that refresh a store, write its matches back and export it."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from ..base.locations import is_store_target, public_name
from . import arguments as arg
from .arguments import option, parse_params, query_text, switch
from .printing import destination, json_text, print_lines, store_summary, wants_json, write_lines, write_report_text
from .session import opened, with_login

if TYPE_CHECKING:
    from ..reports.write_report import WriteReport

Text = str | None
Texts = list[str] | None


def refresh(
    store: arg.Store,
    force: Annotated[bool, switch("--force", "Read the source even if it seems unchanged, and drop updates.")] = False,
    username: arg.Username = None,
    warnings: arg.Warnings = "show",
) -> None:
    """Build a store again if its source has changed.

    The options of the first build apply. The store is replaced atomically, or not at all.

    \b
    Example:
      gramsim refresh social.gram
    """
    with opened(store, warnings=warnings) as snapshot:
        if with_login(lambda password: snapshot.refresh(force=force, username=username, password=password)):
            print_lines([f"Refreshed {store}: {store_summary(snapshot)}"])
        else:
            print_lines([f"{store} is up to date."])


def write(
    store: arg.Store,
    statement: arg.StatementText,
    to: Annotated[
        Text, option("NEW.gram, a Neo4j URI, an RDF file or a SPARQL endpoint. Default: the source.", "TARGET")
    ] = None,
    in_place: Annotated[bool, switch("--in-place", "Change the store itself.")] = False,
    dry_run: Annotated[bool, switch("--dry-run", "Show counts and statements, and write nothing.")] = False,
    replace: Annotated[
        bool, switch("--replace", "Then take the label or property off nodes that no longer match.")
    ] = False,
    keys: arg.Keys = None,
    strict: Annotated[bool, switch("--strict", "Exit with status 1 if any node was skipped.")] = False,
    batch_size: Annotated[int | None, option("Neo4j: the most nodes in one transaction. Default: 5000.", "N")] = None,
    lock_timeout: Annotated[
        float | None, option("Neo4j: how long to try locked nodes again. Default: 10.", "SECONDS")
    ] = None,
    semantics: arg.SemanticsChoice = "exact",
    param: arg.Params = None,
    database: arg.Database = None,
    username: arg.Username = None,
    format: arg.ReportFormat = None,
    output: arg.Output = None,
    timeout: arg.Timeout = None,
    memory: arg.Memory = None,
    encoding: arg.TextEncoding = None,
    warnings: arg.Warnings = "show",
) -> None:
    """Write matches into a store, back to Neo4j, or as new triples.

    A write to Neo4j or to RDF does not change the store; `refresh` brings it in.

    \b
    Examples:
      gramsim write live.gram 'MATCH (p:Person)-[:LIKES]->(:Post) SET p:Fan' --dry-run
      gramsim write social.gram 'MATCH (t:Tag) WHERE NOT (t)--() DELETE t' --in-place
      gramsim write library.gram 'INSERT { ?r :reads ?a } WHERE { ?r :borrowed/:author ?a }' --to new.ttl
    """
    as_json, text, params = wants_json(format, output), query_text(statement, encoding), parse_params(param)
    in_store = in_place or is_store_target(to)
    # The report's file is opened first, so that a wrong path is found out before anything is written.
    with opened(store, warnings=warnings) as snapshot, destination(output) as stream:
        run = partial(
            snapshot.write,
            text,
            params,
            to=to,
            in_place=in_place,
            replace=replace,
            keys=keys or (),
            batch_size=batch_size,
            lock_timeout=lock_timeout,
            semantics=semantics,
            timeout=timeout,
            database=database,
            username=username,
        )

        def attempt(password: str | None) -> "WriteReport":
            if warnings == "error" and not (dry_run or in_store):  # Neo4j is written in batches, between warnings
                run(dry_run=True, password=password)
            return run(dry_run=dry_run, password=password)

        report = with_login(attempt)
        write_lines((json_text(report) if as_json else write_report_text(report, in_store)).split("\n"), stream)
    if strict:
        report.require_complete()


def export(
    store: arg.Store,
    output: Annotated[
        str, option("A folder for tables, a file for RDF, or an empty Neo4j database's URI.", "OUT", "-o", "--output")
    ],
    format: Annotated[
        Literal["csv", "parquet", "nt", "nq", "ttl"] | None, option("Default: by OUT and the kind of graph.")
    ] = None,
    asserted: Annotated[bool, arg.switch("--asserted", "Leave out the triples that --infer added.")] = False,
    database: arg.Database = None,
    username: arg.Username = None,
    warnings: arg.Warnings = "show",
) -> None:
    """Write the whole graph out again, losing nothing.

    `build` reads the result back. Nothing is overwritten that gramsim did not write.

    \b
    Example:
      gramsim export social.gram -o tables --format parquet
    """
    with opened(store, warnings=warnings) as snapshot:
        with_login(
            lambda password: snapshot.export(
                output, format, asserted=asserted, database=database, username=username, password=password
            )
        )
        counts = snapshot.info(links=False)
        print_lines([f"Exported {counts.nodes:,} nodes and {counts.edges:,} edges to {public_name(output)}"])
