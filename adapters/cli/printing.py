"""Sends a command's result to standard output or to its -o file."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, BinaryIO

from ...grammar_engine.base.errors import UsageError
from ..base.locations import output_path
from ..base.report import Section, as_text
from ..base.terminal import printable
from ..output.formats import Format, choose_format

if TYPE_CHECKING:
    from ..reports.write_report import WriteReport
    from ..snapshot import Snapshot


def result_format(name: str | None, output: str | None, raw: bool = False) -> Format:
    """The format to use, once it is known to fit the other options."""
    format = choose_format(name, output)
    if raw and format not in (Format.CSV, Format.SPARQL_CSV):
        raise UsageError("--raw applies only to CSV")
    if format is Format.PARQUET and output in (None, "-") and sys.stdout is not None and sys.stdout.isatty():
        raise UsageError("Parquet is not for a terminal; name a file with -o")
    return format


def wants_json(name: str | None, output: str | None) -> bool:
    """Whether a report is to be JSON rather than text."""
    format = choose_format(name, output)
    if format not in (Format.TABLE, Format.JSON):
        raise UsageError(f"this report comes as table or json, not as {format}")
    return format is Format.JSON


@contextmanager
def destination(output: str | None) -> Iterator[BinaryIO]:
    """A stream to standard output, or to a file that gets its name only once it is whole."""
    if output is not None and output != "-":
        from ..output.files import whole_file

        with whole_file(output_path(output)) as stream:
            yield stream
        return
    if sys.stdout is None:
        raise BrokenPipeError
    sys.stdout.flush()
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


def print_lines(lines: Iterable[str], output: str | None = None) -> None:
    with destination(output) as stream:
        write_lines(lines, stream)


def write_lines(lines: Iterable[str], stream: BinaryIO) -> None:
    for line in lines:
        stream.write(f"{printable(line)}\n".encode())


def print_report(report: Any, as_json: bool, output: str | None = None) -> None:
    """Print a report, which is a dataclass, as its tables or as JSON."""
    print_lines((json_text(report) if as_json else str(report)).split("\n"), output)


def json_text(report: Any) -> str:
    return json.dumps(asdict(report), indent=2)


def write_report_text(report: WriteReport, in_store: bool = False) -> str:
    """What a write or an update did, for people."""
    if in_store:
        return _changes_text(report)
    counts = {
        "matched": report.matched,
        "to write" if report.dry_run else "written": report.written,
        "skipped": report.skipped or None,
        "of those, locked": report.locked or None,
        "replaced": report.replaced or None,
        "not replaced": report.replace_skipped or None,
        "relationships": report.relationships or None,
        "relationships skipped": report.relationships_skipped or None,
    }
    rows: list[tuple[str, str | int]] = [("target", report.target)]
    rows += [(name, count) for name, count in counts.items() if count is not None]
    rows += [("first skipped", ", ".join(report.skipped_ids))] if report.skipped_ids else []
    rows += [("first locked", ", ".join(report.locked_ids))] if report.locked_ids else []
    rows += [("suggested --key", ", ".join(report.suggested_keys))] if report.suggested_keys else []
    summary = as_text([Section("Dry run: nothing was written." if report.dry_run else "", (), rows)])
    return "\n\n".join([summary, *(report.statements if report.dry_run else ())])


def _changes_text(report: WriteReport) -> str:
    words = ("added", "changed", "removed")
    rows = [(noun, *(getattr(report, f"{noun}_{word}") for word in words)) for noun in ("nodes", "edges")]
    title = (
        "Dry run: nothing was written."
        if report.dry_run
        else f"Wrote {report.target}"
        if report.written
        else "Nothing changed."
    )
    notes = [f"{name} was already taken, and is left out; --again takes it again" for name in report.already_taken]
    return as_text([Section(title, ("", *words), rows, "\n".join(notes))])


def store_summary(snapshot: Snapshot) -> str:
    """A store's counts and size, on one line."""
    from ..reports.info import size_text

    info = snapshot.info(links=False)
    counts = f"{info.nodes:,} nodes, {info.edges:,} edges in {info.runs:,} runs, {info.rules:,} rules"
    return f"{counts}, {size_text(info.bytes)}"
