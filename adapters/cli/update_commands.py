"""The commands that let a store take changes, and that compare two stores."""

import inspect
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...grammar_engine.base.errors import UsageError
from .. import stores
from ..output.formats import Format
from . import arguments as arg
from . import build_command
from .arguments import option, switch
from .failures import exit_if
from .printing import destination, json_text, print_lines, print_report, result_format, write_report_text
from .session import opened, with_login

if TYPE_CHECKING:
    from ..snapshot import Snapshot

Texts = list[str] | None

_ONLY_OF_BUILD = ("context", "output", "sources", "no_compress", "spark", "shards", "dry_run", "warnings", "infer")
_LISTS = ("labels", "types", "properties", "text_columns", "list_columns", "kind_columns")


def update(
    store: arg.Store,
    sources: Annotated[
        Texts, typer.Argument(metavar="[SOURCE]...", help="What to add: whatever `build` reads.")
    ] = None,
    delete: Annotated[
        Texts, option("The nodes, edges or triples to delete first; may be repeated.", "[NAME=]SOURCE")
    ] = None,
    output: Annotated[
        str | None, option("Write a new store, and leave STORE as it is.", "NEW", "-o", "--output")
    ] = None,
    dry_run: Annotated[bool, switch("--dry-run", "Show the counts, and write nothing.")] = False,
    again: Annotated[bool, switch("--again", "Also take the files that the store has taken before.")] = False,
    format: Annotated[arg.ReportFormatName | None, option("Of the report. Default: table.")] = None,
    warnings: arg.Warnings = "show",
    **loading: Any,
) -> None:
    """Add files to a store, or delete what they name.

    A node with a known id gets its row's properties and labels, and keeps its others. The options and the mapping of
    the build apply unless others are given. The store is replaced atomically, or not at all.

    \b
    Examples:
      gramsim update bank.gram 2026-03-01/ --delete Account=closed.csv
      gramsim update library.gram new.ttl --dry-run
    """
    options = {name: value for name, value in loading.items() if value not in (None, (), [], False)}
    for name in options.keys() & _LISTS:
        options[name] = [item.strip() for listed in options[name] for item in listed.split(",") if item.strip()]
    with opened(store, warnings=warnings) as snapshot:
        deleted = _deletions(delete, snapshot) if delete else None
        report = with_login(
            lambda password: snapshot.update(
                sources or None, delete=deleted, to=output, dry_run=dry_run, again=again, password=password, **options
            )
        )
    print_lines((json_text(report) if format == "json" else write_report_text(report, in_store=True)).split("\n"))


def _deletions(named: list[str], snapshot: "Snapshot") -> dict[str, list[str]]:
    """`Account=closed.csv` says what a file holds, as the values of --nodes and --relationships do."""
    info = snapshot.info(links=False)
    groups: dict[str, list[str]] = {"nodes": [], "relationships": [], "sources": []}
    for one in named:
        name = one.partition("=")[0] if "=" in one else None
        if name in info.labels and name in info.types:
            raise UsageError(f"{name} is both a label and a type; give the file without a name")
        groups["nodes" if name in info.labels else "relationships" if name in info.types else "sources"].append(one)
    return groups


def _with_the_flags_of_build(command: Any) -> None:
    own = [one for one in inspect.signature(command).parameters.values() if one.kind is not one.VAR_KEYWORD]
    shared = [
        one for one in inspect.signature(build_command.build).parameters.values() if one.name not in _ONLY_OF_BUILD
    ]
    command.__signature__ = inspect.Signature([*own, *shared])
    command.__annotations__ = {one.name: one.annotation for one in (*own, *shared)}


_with_the_flags_of_build(update)


def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier store.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later store.")],
    listed: Annotated[bool, switch("--list", "Give a row for each difference, in place of the counts.")] = False,
    format: arg.PlainFormat = None,
    output: arg.Output = None,
    raw: arg.Raw = False,
    fail_if: arg.FailIf = None,
) -> None:
    """Count what was added, removed and changed between two stores.

    Nodes are paired by their ids, and edges by their type and ends.

    \b
    Example:
      gramsim diff monday.gram tuesday.gram --list -o changes.csv
    """
    chosen = result_format(format, output, raw)
    if not listed and chosen not in (Format.TABLE, Format.JSON):
        raise UsageError(f"the counts come as table or json; add --list for the differences as {chosen}")
    with opened(old) as before, stores.open(new) as after:
        difference = before.diff(after)
        if listed:
            from ..output.rows import write_rows

            with destination(output) as stream:
                write_rows([difference.table()], stream, chosen, raw)
        else:
            print_report(difference, chosen is Format.JSON, output)
    exit_if(fail_if, bool(difference), "difference")
