"""Reads statements one after another and answers them from one open snapshot."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import pyarrow as pa

from ...grammar_engine.base.errors import UsageError, suggest
from ..base.outline import outline
from ..output.formats import Format
from ..output.matched import write_matches
from ..output.rows import write_rows
from ..snapshot import Snapshot
from .arguments import parse_params, query_text
from .completion import DELIMITERS, completions
from .failures import Terminated, report_failure, tell
from .printing import destination, print_lines, print_report

_HISTORY_LINES = 2000
_COMMAND = re.compile(r":(\w+)(?:\s+(.*?))?\s*;?", re.DOTALL)
_HELP = """\
A pattern gives the nodes at its variables, and a query gives rows. One that fits on a line runs on Enter;
a longer one ends with a semicolon or an empty line. @FILE runs a file. Ctrl-C stops a query.

:explain TEXT     show how a pattern or a query is answered
:info             show counts and the schema
:param NAME=JSON  fill $NAME from now on; alone, list the parameters
:semantics NAME   exact, dual or simulation, for patterns
:format NAME      table, json, jsonl or csv
:limit N          show at most N rows; 0 shows all
:quit             leave, as Ctrl-D does"""


class Shell:
    """The state of one session. Where its input is no terminal it runs as a script, without prompts."""

    def __init__(self, snapshot: Snapshot, timeout: float | None) -> None:
        self._snapshot, self._timeout = snapshot, timeout
        self._interactive = sys.stdin.isatty()
        self._params: dict[str, Any] = {}
        self._semantics: Any = "exact"
        self._format, self._limit = Format.TABLE, 100 if self._interactive else 0
        self._lines: list[str] = []
        self._rows_seen = 0
        self._commands: dict[str, Callable[[str], None]] = {
            "explain": self._explain,
            "format": self._set_format,
            "help": lambda _: print_lines(_HELP.split("\n")),
            "info": lambda _: print_report(snapshot.info(), as_json=False),
            "limit": self._set_limit,
            "param": self._set_param,
            "semantics": self._set_semantics,
        }

    def run(self) -> bool:
        """Go on until the input ends. False if a statement of a script failed."""
        succeeded = True
        with self._line_editing() if self._interactive else nullcontext():
            while (statement := self._read()) is not None and statement.strip(":; ").lower() not in ("quit", "exit"):
                try:
                    self._execute(statement)
                except (BrokenPipeError, Terminated):
                    raise
                except (Exception, KeyboardInterrupt) as error:
                    if isinstance(error, KeyboardInterrupt) and not self._interactive:
                        raise
                    report_failure(error)
                    succeeded = False
        return succeeded or self._interactive

    def _read(self) -> str | None:
        """The next whole statement, or None at the end of the input."""
        self._lines = []
        while True:
            prompt = "     ... " if self._lines else "gramsim> "
            try:
                line = input(prompt if self._interactive else "").lstrip("\ufeff").rstrip("\r")
            except EOFError:
                print(end="\n" if self._interactive else "")
                return "\n".join(self._lines) or None
            except KeyboardInterrupt as interrupt:
                if not self._interactive or isinstance(interrupt, Terminated):
                    raise
                print()
                self._lines = []
                continue
            if self._lines or (line.strip() and not line.lstrip().startswith(("//", "#"))):
                self._lines.append(line)
                if _is_finished(self._lines):
                    return "\n".join(self._lines).strip()

    def _execute(self, statement: str) -> None:
        command = _COMMAND.fullmatch(statement)
        if command and command[1] in self._commands:
            self._commands[command[1]](command[2] or "")
        elif command and "?" not in statement:  # with a variable, it is a SPARQL triple pattern
            raise UsageError(f"there is no command :{command[1]}{suggest(command[1], self._commands) or '; try :help'}")
        else:
            self._answer(query_text(statement.removesuffix(";")))

    def _answer(self, text: str) -> None:
        started, note = perf_counter(), ""
        with destination(None) as stream:
            if outline(text).is_query:
                tables = self._snapshot.batches(text, self._params, timeout=self._timeout)
                write_rows(self._limited(tables), stream, self._format)
                note = f"{self._rows_seen:,} row{'s' * (self._rows_seen != 1)}, "
                if 0 < self._limit < self._rows_seen:
                    note = f"the first {self._limit:,} rows (:limit 0 shows all), "
            else:
                matches = self._snapshot.match(text, self._params, semantics=self._semantics, timeout=self._timeout)
                write_matches(matches, "nodes", stream, self._format)
        if self._interactive:
            tell(f"({note}{(perf_counter() - started) * 1e3:,.1f} ms)")

    def _limited(self, tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
        """The tables up to the limit. `_rows_seen` ends above it if some rows were cut."""
        self._rows_seen = 0
        for table in tables:
            yield table.slice(0, self._limit - self._rows_seen) if self._limit else table
            self._rows_seen += table.num_rows
            if 0 < self._limit < self._rows_seen:
                return

    def _explain(self, text: str) -> None:
        settings = {"semantics": self._semantics, "timeout": self._timeout}
        print_report(self._snapshot.explain(query_text(text), self._params, **settings), as_json=False)

    def _set_param(self, assignment: str) -> None:
        if assignment:
            self._params |= parse_params([assignment])
        else:
            print_lines(f"{name} = {value!r}" for name, value in self._params.items())

    def _set_semantics(self, name: str) -> None:
        self._semantics = _one_of(name, "exact", "dual", "simulation")

    def _set_format(self, name: str) -> None:
        self._format = Format(_one_of(name, "table", "json", "jsonl", "csv"))

    def _set_limit(self, number: str) -> None:
        if not number.isdecimal():
            raise UsageError("the limit is a number of rows, or 0 for all")
        self._limit = min(int(number), sys.maxsize)

    @contextmanager
    def _line_editing(self) -> Iterator[None]:
        tell(f"{self._snapshot!r}\nType a pattern or a query. Tab completes names, :help says more, Ctrl-D leaves.")
        try:
            import readline
        except ImportError:  # some builds of Python have none
            yield
            return
        info = self._snapshot.info(links=False)
        offered: list[str] = []

        def complete(word: str, position: int) -> str | None:
            if position == 0:
                before = "\n".join([*self._lines, readline.get_line_buffer()[: readline.get_begidx()]])
                offered[:] = completions(info, [*self._commands, "quit"], before.removeprefix(":explain "), word)
            return offered[position] if position < len(offered) else None

        readline.set_completer(complete)
        readline.set_completer_delims(DELIMITERS)
        readline.parse_and_bind("bind ^I rl_complete" if "libedit" in (readline.__doc__ or "") else "tab: complete")
        readline.set_history_length(_HISTORY_LINES)
        history = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "gramsim" / "history"
        with suppress(OSError):
            readline.read_history_file(history)
        try:
            yield
        finally:
            with suppress(OSError):  # a home that cannot be written costs only the history
                history.parent.mkdir(parents=True, exist_ok=True)
                history.touch(mode=0o600)
                readline.write_history_file(history)


def _is_finished(lines: list[str]) -> bool:
    if not lines[-1].strip() or lines[0].strip(":; ").lower() in ("quit", "exit"):
        return True
    text = "\n".join(lines).strip()
    shape = outline(text.removeprefix(":explain"))
    if not shape.is_closed:
        return False
    if shape.outside.endswith(";") or text.startswith(("@", ":")):
        return True
    if len(lines) > 1:
        return False
    # MATCH without RETURN, PREFIX without a query, and SELECT without its braces all wait for more.
    if re.match(r"SELECT\b[^{]*$", shape.outside, re.IGNORECASE):
        return False
    return shape.is_query or not re.match(r"(MATCH|OPTIONAL|WITH|UNWIND|PREFIX|BASE)\b", text, re.IGNORECASE)


def _one_of(name: str, *choices: str) -> str:
    if name not in choices:
        raise UsageError(f"choose one of {', '.join(choices)}")
    return name
