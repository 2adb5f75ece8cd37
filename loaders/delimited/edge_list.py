"""Gives a meaning to the columns of a file that has no header, as most published edge lists have none."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..base.header import EDGES, NODES, Column, Header
from ..base.options import LoadOptions
from .layout import Layout

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_BIPARTITE = re.compile(r"%\s*bip\b")  # KONECT's mark of a graph whose two sides are numbered apart
_SIDES = {0: "Left", 1: "Right"}
_ROLE_OPTIONS = {NODES: ("id", "label"), EDGES: ("source", "target", "type")}


def begins_with_an_edge(layout: Layout) -> bool:
    """Whether the first line of a layout `without_header` is plainly a row: its ends are like those of the others."""
    rows = [row for row in layout.rows if len(row) == len(layout.header.names) > 1]
    if not rows or rows[0] != layout.rows[0] or 2 * len(rows) <= len(layout.rows):
        return False
    source, target = _ends(rows)
    first, others = (rows[0][source], rows[0][target]), {row[at] for row in rows[1:] for at in (source, target)}
    if not all(first) or any(map(_NUMBER.fullmatch, first)):
        return all(re.fullmatch(r"-?\d+", end) for end in first)
    if any(_NUMBER.fullmatch(field) for field in rows[0][2:]):
        return True
    shapes = {_shape(end) for end in others}
    return bool(others & set(first)) or all("0" in _shape(end) and shapes == {_shape(end)} for end in first)


def begins_with_a_row(layout: Layout, others: Iterable[Layout] = ()) -> bool:
    """Whether the header is like the rows below it, or is among values that they share with `others`."""
    names = layout.header.names
    rows = [row for row in layout.rows if len(row) == len(names) and tuple(row) != names]
    numbers = [int(name) for name in names if re.fullmatch(r"[0-9]{1,4}", name)]
    are_years = bool(numbers) and all(1900 <= number <= 2100 for number in numbers)
    if not rows or names == tuple(map(str, range(len(names)))):  # as pandas names columns
        return False
    columns = [(name, {row[at] for row in rows} - {""}) for at, name in enumerate(names)]
    numeric = [name for name, values in columns if values and all(map(_NUMBER.fullmatch, values))]
    if any(name not in ("", "NULL", "\\N") and not _NUMBER.fullmatch(name) for name in numeric):
        return False
    known = [set(values) for other in others for values in zip(*other.rows, strict=False)]
    known += [values for _, values in columns]
    for name, values in columns:
        if _NUMBER.fullmatch(name):
            is_like = name in numeric and (not are_years or name in values or {*map(len, values)} == {4})
        else:
            is_like = "0" in _shape(name) and set(map(_shape, values)) == {_shape(name)}
        if is_like or (name and any(name in found and found & values for found in known)):
            return True
    return False


def are_neighbours(rows: Sequence[Sequence[str]]) -> bool:
    """Whether lines of several lengths each name another node, and then some of the nodes that others name."""
    firsts, later = {row[0] for row in rows}, {field for row in rows for field in row[2:]} - {""}
    commonest = max(Counter(map(len, rows)).values(), default=0)
    is_ragged = commonest <= 0.8 * len(rows) and len(firsts) == len(rows)
    shapes = {_shape(field) for row in rows for field in row[1:] if field}
    return is_ragged and bool(later) and (2 * len(later & firsts) >= len(later) or shapes == {*map(_shape, firsts)})


def with_roles(layout: Layout, side: str, options: LoadOptions) -> Layout:
    """The layout of nodes with their id first, or of edges with their ends first or around their type.

    The column options may name other columns by their numbers, from 1.
    """
    names, rows = layout.header.names, [row for row in layout.rows if len(row) == len(layout.header.names)]
    source, target = _ends(rows)
    positions = {"id": 0} if side == NODES else {"source": source, "target": target}
    if side == EDGES and target == 2:
        positions["type"] = 1
    for role in _ROLE_OPTIONS[side]:
        given = str(getattr(options, f"{role}_column")).removeprefix("column")
        if f"column{given}" in names:
            positions = {other: at for other, at in positions.items() if other != "type"} | {role: int(given) - 1}
    roles = {position: role for role, position in positions.items()}
    if len(roles) < len(positions) or max(roles) >= len(names):
        return layout
    is_weighted = side == EDGES and len(names) == 3 and all(_NUMBER.fullmatch(row[2].replace(",", ".")) for row in rows)
    spaces = _SIDES if _BIPARTITE.match(layout.lines[0]) else {}
    columns = (
        Column(
            at,
            name,
            role,
            "id" if role == "id" else None if role else "weight" if is_weighted and at == 2 else name,
            space=spaces.get(at, ""),
        )
        for at, name in enumerate(names)
        for role in [roles.get(at, "")]
    )
    return replace(layout, header=Header("plain", names, {side: tuple(columns)}))


def _ends(rows: list[list[str]]) -> tuple[int, int]:
    """The first two columns, or the outer two of triples such as `Ada knows Bo`."""
    if not rows or len(rows[0]) != 3:
        return 0, 1
    first, second, third = ({row[at] for row in rows} for at in range(3))
    if first & second or any(map(_NUMBER.fullmatch, second)):
        return 0, 1
    are_numbers = all(map(_NUMBER.fullmatch, third))
    if are_numbers:
        return (0, 2) if all(map(_NUMBER.fullmatch, first)) and (first & third or len(second) < len(rows)) else (0, 1)
    return (0, 2) if first & third or len(second) < len(third) else (0, 1)


def _shape(text: str) -> str:
    """`n12` and `n7` have one shape."""
    return re.sub(r"\d+", "0", text)
