"""Says what went wrong, without a traceback and without a password."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress

import typer

from ...grammar_engine.base.errors import GramsimError, GramsimWarning, QueryError, UsageError
from ..base.terminal import printable

_PASSWORD_IN_URI = re.compile(r"(\w://[^/\s:@]*:)\S*@")
_PASSWORD_IN_ARGUMENT = re.compile(r"\w://[^/\s:@]*(:.*@)")


class Terminated(KeyboardInterrupt):
    """A signal that ends the program, even a shell. Its number is the only argument."""


def report_failure(error: BaseException, arguments: Sequence[str] = ()) -> int:
    """Print the error to standard error, and give the exit status that goes with it."""
    if os.environ.get("GRAMSIM_TRACEBACK"):
        import traceback

        tell("".join(traceback.format_exception(error)).rstrip(), arguments)
    if isinstance(error, typer.TyperException):
        tell(_usage_message(error), arguments)
        return error.exit_code
    # A kernel or a driver may wrap the interrupt; gramsim's own errors add how far the work got.
    interrupted = any(isinstance(cause, KeyboardInterrupt | typer.Abort) for cause in causes(error))
    if interrupted and not isinstance(error, GramsimError):
        tell(" ".join(["interrupted", *getattr(error, "__notes__", ())]), arguments)
    else:
        tell(f"error: {_message(error)}", arguments)
    if isinstance(error, Terminated):
        return 128 + int(error.args[0])
    return 130 if interrupted else 2 if isinstance(error, UsageError) else 1


def exit_if(condition: str | None, has_any: bool, noun: str) -> None:
    """End a command whose work is done with the status of --fail-if, if its condition holds."""
    if condition == ("any" if has_any else "none"):
        tell(f"--fail-if {condition}: there is {'at least one' if has_any else 'no'} {noun}")
        raise typer.Exit(3)


def tell(message: str, arguments: Sequence[str] = ()) -> None:
    """Print a line to standard error, with control characters spelt out and passwords in URIs hidden."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(printable(without_password(message, arguments), keep="\n"), file=sys.stderr, flush=True)


def without_password(text: str, arguments: Sequence[str] = ()) -> str:
    """`text` with the passwords of URIs hidden. Only `arguments` can tell where one with a space in it ends."""
    for found in filter(None, map(_PASSWORD_IN_ARGUMENT.search, arguments)):
        text = text.replace(found[1], ":***@")
    return _PASSWORD_IN_URI.sub(r"\1***@", text)


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error, and then those that led to it."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _usage_message(error: typer.TyperException) -> str:
    context = getattr(error, "ctx", None)
    message = error.format_message()
    if message.startswith("Usage:"):  # no command at all
        return message
    if getattr(error, "option_name", None) in ("--password", "-p"):
        message = "other users could see a password here; set NEO4J_PASSWORD, or type it when asked"
    return f"error: {message}" + (f" (see `{context.command_path} --help`)" if context else "")


def _message(error: BaseException) -> str:
    if isinstance(error, QueryError):
        return str(error)
    if isinstance(error, GramsimWarning):
        return f"{printable(str(error))} (a failure because of --warnings error)"
    if isinstance(error, GramsimError):
        has_mapping = "\n\n[[" in str(error)  # a build may suggest one, in TOML
        return printable(str(error), keep="\n" if has_mapping else "")
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    first_line = str(error).strip().partition("\n")[0]
    return f"unexpected {type(error).__name__}: {first_line} (set GRAMSIM_TRACEBACK=1 to see where)"
