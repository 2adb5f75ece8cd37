"""The text of one column, able to name the line of any of its cells."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import AnyInts, Mask
from ...grammar_engine.base.errors import SourceError
from ..base.python_values import Fail

_SAMPLE = 256
_SPACES = " \t\r\n\u00a0\u202f"


@dataclass(frozen=True)
class Cells:
    name: str
    text: pa.Array
    fail: Fail

    def __len__(self) -> int:
        return len(self.text)

    def take(self, positions: AnyInts) -> "Cells":
        """The cells at these positions."""
        return Cells(self.name, self.text.take(positions), lambda at, reason: self.fail(int(positions[at]), reason))

    def trimmed(self) -> "Cells":
        """The cells without spaces around their text, and with full-width digits as ordinary ones."""
        text = pc.utf8_trim(self.text, _SPACES)
        if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
            text = pc.if_else(pc.match_substring_regex(text, "[０-９]"), pc.utf8_normalize(text, "NFKC"), text)
        return replace(self, text=text)

    def matching(self, pattern: str) -> Mask:
        """Whether all of each cell matches an RE2 pattern. A null does."""
        found = pc.match_substring_regex(self.text, f"^(?:{pattern})$")
        matches: Mask = found.fill_null(True).to_numpy(zero_copy_only=False)
        return matches

    def all_match(self, pattern: str) -> bool:
        """Whether every cell matches. The first few usually say no."""
        return bool(replace(self, text=self.text[:_SAMPLE]).matching(pattern).all() and self.matching(pattern).all())

    def any_contains(self, pattern: str) -> bool:
        """Whether the pattern is found in some cell."""
        return bool(pc.any(pc.match_substring_regex(self.text, pattern)).as_py())

    def error(self, position: int, reason: str) -> SourceError:
        """An error that quotes the cell and goes on with `reason`, such as "is not a number"."""
        value = self.text[int(position)].as_py()
        return self.fail(
            int(position), f"{value[:60] + '...' * (len(value) > 60)!r} in the column {self.name!r} {reason}"
        )

    def require(self, good: Mask, reason: str) -> None:
        """Raise an error about the first cell that is not good."""
        if not good.all():
            raise self.error(int(np.argmin(good)), reason)
