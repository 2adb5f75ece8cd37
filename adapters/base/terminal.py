"""Text for a terminal: data cannot steer it, and columns line up."""

import re
from collections.abc import Sequence

# Control characters, line separators, the marks that reorder text, and halves of surrogate pairs.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_WIDEST_PADDING = 60


def printable(text: str, keep: str = "") -> str:
    """`text` with every character that a terminal would act on spelt as an escape, except those in `keep`."""
    return _UNPRINTABLE.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


class Columns:
    """Lines up rows of printable cells. Widths come from a sample; a longer cell is never cut, it pushes on."""

    def __init__(self, sample: Sequence[Sequence[str]], right_aligned: Sequence[bool]) -> None:
        self._right_aligned = right_aligned
        self._widths = [min(_WIDEST_PADDING, max(map(_width, cells))) for cells in zip(*sample, strict=True)]

    def line(self, cells: Sequence[str]) -> str:
        padded = []
        for cell, width, right in zip(cells, self._widths, self._right_aligned, strict=True):
            padding = " " * (width - _width(cell))
            padded.append(padding + cell if right else cell + padding)
        return "  ".join(padded).rstrip(" ")

    def rule(self) -> str:
        return "  ".join("-" * width for width in self._widths)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
