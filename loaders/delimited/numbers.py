"""Numbers as people write them: with a decimal point or a decimal comma, and with marks between the thousands."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import Cells

_SPECIAL = r"(?i:[+-]?(?:nan|inf|infinity))"
TYPESET_GROUP_MARKS = "\u2019\u00a0\u202f"
_SCIENTIFIC = r"[+-]?\d(?:[.,]\d{1,30})?[eE][+-]?\d{1,2}"
_ROUNDED_FROM = 10**11  # a spreadsheet saves a larger number with only the digits that it shows
_OTHER_GROUP_MARKS = " '" + TYPESET_GROUP_MARKS


def number_pattern(decimal: str, more_group_marks: str = "") -> str:
    """An RE2 pattern for the numbers that have this decimal mark."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{_group_mark(decimal)}{more_group_marks}]\d{{3}})+"
    return rf"[+\-−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?[fFdD]?|{_SPECIAL}"


def decimal_mark(cells: Cells, given: str | None, *, doubt_points: bool) -> str:
    """The mark that all cells agree on. Raises SourceError for a cell that is no number, or where 1,234 is unclear.

    Without `doubt_points`, a column of numbers such as 1.234 has decimal points.
    """
    fits = {mark: cells.matching(number_pattern(mark, _OTHER_GROUP_MARKS)) for mark in given or ".,"}
    marks = [mark for mark, good in fits.items() if good.all()]
    if not marks:
        any_fit = np.logical_or.reduce(list(fits.values()))
        cells.require(any_fit, "is not a number" + (f" with the decimal mark {given!r}" if given else ""))
        raise cells.error(
            max(int(np.argmin(good)) for good in fits.values()), "has another decimal mark than earlier rows"
        )
    if len(marks) == 2 and cells.any_contains("[.,]" if doubt_points else ","):
        reason = "has either a decimal mark or a mark between thousands; give --decimal . or --decimal ,"
        cells.require(cells.matching("[^.,]*"), reason)
    return marks[0]


def read_floats(cells: Cells, decimal: str) -> pa.Array:
    """The values of cells that are all numbers with this decimal mark."""
    return _plain(cells, decimal).cast(pa.float64())


def read_integers(cells: Cells, decimal: str | None) -> pa.Array:
    """The integers in `cells`, which may end in `.0`. Raises SourceError for any other cell."""
    try:
        return cells.text.cast(pa.int64())
    except pa.ArrowInvalid:
        cells = _without_exponents(cells.trimmed())
    plain = _plain(cells, decimal_mark(cells, decimal, doubt_points=True))
    digits = pc.replace_substring_regex(plain, r"\.0*$", "")
    cells.require(Cells(cells.name, digits, cells.fail).matching(r"-?\d+"), "is not an integer")
    try:
        return digits.cast(pa.int64())
    except pa.ArrowInvalid:
        position = next(at for at, text in enumerate(digits.to_pylist()) if text and not _fits_64_bits(text))
        raise cells.error(position, "is too large for a 64-bit integer") from None


def _without_exponents(cells: Cells) -> Cells:
    """`2.02E+03` as 2020."""
    chosen = cells.matching(_SCIENTIFIC) & cells.text.is_valid().to_numpy(zero_copy_only=False)
    spelt = []
    for position, text in zip(np.flatnonzero(chosen).tolist(), cells.text.filter(chosen).to_pylist(), strict=True):
        number = Decimal(text.replace(",", "."))
        if number != int(number):
            raise cells.error(position, "is not an integer")
        if abs(number) >= _ROUNDED_FROM and int(number.as_tuple().exponent) > 0:
            raise cells.error(position, "has an exponent in place of its last digits; save it with all of them")
        spelt.append(str(int(number)))
    return replace(cells, text=pc.replace_with_mask(cells.text, pa.array(chosen), pa.array(spelt, cells.text.type)))


def _fits_64_bits(digits: str) -> bool:
    return len(digits) < 100 and -(2**63) <= int(digits) < 2**63


def _group_mark(decimal: str) -> str:
    return "," if decimal == "." else "."


def _plain(cells: Cells, decimal: str) -> pa.Array:
    text = pc.replace_substring_regex(cells.text, rf"^\+|[{_group_mark(decimal)}{_OTHER_GROUP_MARKS}]", "")
    text = pc.replace_substring_regex(text, r"([\d.,])[fFdD]$", r"\1")  # Java's suffixes, which neo4j-admin takes
    return pc.replace_substring(pc.replace_substring(text, "−", "-"), decimal, ".")
