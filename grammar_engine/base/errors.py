"""Every error and warning that gramsim raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable


class GramsimError(Exception):
    """The root of all errors. The message names the cause and, where there is one, the remedy."""


class UsageError(GramsimError):
    """Arguments that are wrong or do not fit together."""


class SourceError(GramsimError):
    """Input that cannot be read, with its file and line where they are known."""

    def __init__(self, reason: str, path: str | None = None, line: int | None = None) -> None:
        super().__init__(reason, path, line)
        self.reason, self.path, self.line = reason, path, line

    def __str__(self) -> str:
        place = ", ".join(filter(None, [self.path, self.line and f"line {self.line}" or ""]))
        return f"{place}: {self.reason}" if place else self.reason


class WriteError(GramsimError):
    """A write-back or an export that was refused or did not finish."""


class StoreError(GramsimError):
    """A store that cannot be found, read or written."""


class DamagedStoreError(StoreError):
    """A store whose files are missing, cut or altered."""


class StoreVersionError(StoreError):
    """A store written by a later release."""


class QueryError(GramsimError):
    """A query that cannot be answered. `line` and `column` count from 1 and are None where no place is known."""

    def __init__(self, reason: str, text: str | None = None, offset: int | None = None) -> None:
        super().__init__(reason, text, offset)
        self.reason, self.text, self.offset = reason, text, offset
        self.line: int | None = None
        self.column: int | None = None
        if text is not None and offset is not None:
            self.line = text.count("\n", 0, offset) + 1
            self.column = offset - text.rfind("\n", 0, offset)

    def __str__(self) -> str:
        if self.text is None or self.line is None or self.column is None:
            return self.reason
        start = max(0, self.column - 61)
        shown = self.text.split("\n")[self.line - 1][start : start + 100].replace("\t", " ").rstrip()
        caret = " " * (self.column - 1 - start) + "^"
        return f"line {self.line}, column {self.column}: {self.reason}\n  {shown}\n  {caret}"


class QuerySyntaxError(QueryError):
    """Text that is not a valid query."""


class UnsupportedError(QueryError):
    """A valid query that uses something gramsim does not implement. `construct` names that, and quotes no value."""

    def __init__(
        self, reason: str, text: str | None = None, offset: int | None = None, construct: str | None = None
    ) -> None:
        super().__init__(reason, text, offset)
        named, is_plain, _ = reason.partition(" is not supported")
        self.construct = construct or (named if is_plain and "'" not in named and '"' not in named else "other")


class QueryTimeoutError(QueryError):
    """A query that ran past its time limit."""


class QueryCancelledError(QueryTimeoutError):
    """A query whose caller no longer wants its answer."""


class ResultTooLargeError(QueryError):
    """A result, or a step toward it, that does not fit in memory."""


class MemoryInUseError(ResultTooLargeError):
    """A query that might fit in memory once the other running queries have ended."""


class GramsimWarning(UserWarning):
    """Something the user should know about a result that was still produced."""


def warn(message: str) -> None:
    """Tell the user through `warnings`; the command line prints it to standard error."""
    warnings.warn(message, GramsimWarning, stacklevel=2)


def suggest(name: str, known: Iterable[str]) -> str:
    """A clause such as "; did you mean Person?", or nothing where no known name is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f"; did you mean {by_folded[nearest[0]]}?" if nearest else ""
