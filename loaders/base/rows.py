"""Where a batch of rows came from, and what becomes of the bad ones."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...grammar_engine.base.arrays import AnyInts
from ...grammar_engine.base.errors import SourceError, warn

SKIP_HINT = "; --skip-bad-lines leaves out and counts such rows"

_EXAMPLES = 3
_MOSTLY = "; most rows there have this fault, so the file is probably not read as it was meant"


@dataclass(frozen=True)
class Rows:
    """The place of each row in a batch: a line of a file, or, with a `unit` such as "row", a number in a table."""

    source: str
    numbers: range | AnyInts
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, positions: AnyInts) -> "Rows":
        """The rows at these positions."""
        if isinstance(self.numbers, range):
            return Rows(self.source, positions.astype(np.int64) + self.numbers.start, self.unit)
        return Rows(self.source, self.numbers[positions], self.unit)

    def place(self, position: int) -> str:
        """Such as "people.csv, line 7"."""
        return f"{self.source}, {self.unit} {self.numbers[position]}"

    def error(self, position: int, reason: str) -> SourceError:
        """An error about one row."""
        if self.unit == "line":
            return SourceError(reason, self.source, int(self.numbers[position]))
        return SourceError(reason, self.place(position))


class BadRowError(SourceError):
    """A row that --skip-bad-lines would leave out. `kind` is the plural under which it would be counted."""

    kind = ""
    cause = ""  # the reason without the hint
    hint = ""  # SKIP_HINT, unless skipping would leave out most rows


def is_most(bad: int, count: int) -> bool:
    """Whether so many bad rows point to a misreading. A single one never does."""
    return bad > 1 and 2 * bad > count


class BadRows:
    """Stops at the first bad row or, if asked to skip them, counts them by kind."""

    def __init__(self, skip: bool) -> None:
        self.skip = skip
        self.counts: Counter[str] = Counter()
        self._examples: dict[str, list[str]] = defaultdict(list)
        self._messages: dict[str, str] = {}
        self.notes: dict[str, None] = {}  # warnings about a file as a whole

    def found(
        self,
        kind: str,
        rows: Rows,
        positions: Sequence[int] | AnyInts,
        reason: Callable[[int], str],
        are_most: Callable[[], bool] | None = None,
    ) -> None:
        """Note the bad rows at `positions`. `kind` is a plural, and `reason` explains the row at one position.

        `are_most` says whether most rows are bad, where `rows` are too few to tell.
        """
        if not len(positions):
            return
        if not self.skip:
            first = int(positions[0])
            hint = "" if (are_most() if are_most else is_most(len(positions), len(rows))) else SKIP_HINT
            found = rows.error(first, reason(first) + (hint or _MOSTLY))
            error = BadRowError(found.reason, found.path, found.line)
            error.kind, error.cause, error.hint = kind, reason(first), hint
            raise error
        self._count(kind, rows, positions)

    def mention(self, what: str, advice: str, rows: Rows, positions: AnyInts) -> None:
        """Count rows that are not bad, but were read in a way of which the user should know."""
        if len(positions):
            self._messages[what] = advice
            self._count(what, rows, positions)

    def _count(self, kind: str, rows: Rows, positions: Sequence[int] | AnyInts) -> None:
        self.counts[kind] += len(positions)
        examples = self._examples[kind]
        places = dict.fromkeys(rows.place(int(position)) for position in positions[: _EXAMPLES - len(examples)])
        examples += [place for place in places if place not in examples]

    def report(self) -> None:
        """Warn of what was skipped or mentioned."""
        for note in self.notes:
            warn(note)
        for kind, count in self.counts.items():
            more = "; ..." if count > len(self._examples[kind]) else ""
            found = f"{kind}: {count:,} ({'; '.join(self._examples[kind])}{more})"
            warn(f"{found}; {self._messages[kind]}" if kind in self._messages else f"skipped {found}")
