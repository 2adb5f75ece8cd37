"""The other ways in which programs spell an id that is a whole number."""

import unicodedata
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from .exported import replace_matching

_POINTED = r"^(-?\d+)\.0+$"
_RARE = r"^-?\d(\.\d{1,9})?[eE]\+(0?\d|10)$|^[０-９]{1,18}$"  # a larger exponent may stand for digits that were cut off


def respelt_numbers(ids: pa.Array) -> pa.Array | None:
    """The ids with pandas' `2.0`, R's `1e+05` and full-width digits as plain integers; None if there are no such."""
    if not pc.any(pc.match_substring_regex(ids, f"{_POINTED}|{_RARE}")).as_py():
        return None
    return replace_matching(pc.replace_substring_regex(ids, _POINTED, r"\1"), _RARE, _plain)


def _plain(text: str) -> str:
    if not text.isascii():
        return unicodedata.normalize("NFKC", text)
    number = Decimal(text)
    return str(int(number)) if number == int(number) else text
