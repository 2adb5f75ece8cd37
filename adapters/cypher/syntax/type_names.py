"""Finds where a type ends, as in `x IS :: LIST<INTEGER NOT NULL> | STRING`. The compiler works out what it means."""

from collections.abc import Sequence

_SPELLINGS = """
    NOTHING, NULL, BOOL, BOOLEAN, VARCHAR, STRING, INT, INTEGER, SIGNED INTEGER, FLOAT, DATE, DURATION, POINT, MAP,
    LOCAL TIME, ZONED TIME, TIME WITH TIME ZONE, TIME WITH TIMEZONE, TIME WITHOUT TIME ZONE, TIME WITHOUT TIMEZONE,
    LOCAL DATETIME, ZONED DATETIME, TIMESTAMP WITH TIME ZONE, TIMESTAMP WITH TIMEZONE, TIMESTAMP WITHOUT TIME ZONE,
    TIMESTAMP WITHOUT TIMEZONE, NODE, VERTEX, RELATIONSHIP, EDGE, PATH, PATHS, PROPERTY VALUE, LIST, ARRAY, ANY,
    ANY NODE, ANY VERTEX, ANY RELATIONSHIP, ANY EDGE, ANY MAP, ANY PROPERTY VALUE, ANY VALUE
"""
_NAMES = sorted((spelling.split() for spelling in _SPELLINGS.split(",")), key=len, reverse=True)


def end_of_type(words: Sequence[str], place: int) -> int:
    """The position after the longest type that starts at `place`, which is `place` itself if none does."""
    end, depth = place, 0
    while name := next((name for name in _NAMES if list(words[place : place + len(name)]) == name), None):
        place += len(name)
        if name[-1] in ("LIST", "ARRAY", "ANY", "VALUE") and list(words[place : place + 1]) == ["<"]:
            place, depth = place + 1, depth + 1
            continue
        while place < len(words):
            if list(words[place : place + 2]) == ["NOT", "NULL"]:
                place += 2
            elif words[place] in ("!", "LIST", "ARRAY") or (depth and words[place] == ">"):
                place, depth = place + 1, depth - (words[place] == ">")
            else:
                break
        end = end if depth else place
        if list(words[place : place + 1]) != ["|"]:
            break
        place += 1
    return end
