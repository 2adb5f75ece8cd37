"""Reads the words between SHOW and YIELD."""

import re

Only = tuple[str, bool | str] | None
"""A column, and the value that the rows to be shown have in it."""

_EXECUTABLE = r"(?: EXECUTABLE(?: BY CURRENT USER)?)?"
_CONSTRAINT_WORD = "ALL|NODE|REL|RELATIONSHIP|PROPERTY|UNIQUE|UNIQUENESS|EXIST|EXISTENCE|KEY|TYPE"


def read_show(words: list[str]) -> tuple[str, Only] | None:
    """Which of the five commands this is, and what it is limited to. None for any other."""
    text = " ".join(words).upper()
    if found := re.fullmatch(r"(?:ALL |(RANGE|TEXT|POINT|LOOKUP|FULLTEXT|VECTOR|BTREE) )?INDEX(?:ES)?", text):
        return "indexes", ("type", found[1]) if found[1] else None
    if re.fullmatch(rf"(?:(?:{_CONSTRAINT_WORD}) )*CONSTRAINTS?", text):
        return "constraints", None  # a snapshot has none of any kind
    if re.fullmatch(rf"PROCEDURES?{_EXECUTABLE}", text):
        return "procedures", None
    if found := re.fullmatch(rf"(?:ALL |(BUILT IN|USER DEFINED) )?FUNCTIONS?{_EXECUTABLE}", text):
        return "functions", ("isBuiltIn", found[1] == "BUILT IN") if found[1] else None
    if re.fullmatch(r"DATABASES?|(?:DEFAULT|HOME) DATABASE", text):
        return "databases", None
    if re.fullmatch(r"DATABASES?", words[0].upper()) and (len(words) == 2 or set(words[2::2]) == {"."}):
        return "databases", ("name", "".join(words[1:]).lower())
    return None
