"""Shows a small report as text or, in a notebook, as HTML."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from .terminal import Columns, printable

Cell = str | int | float


class Section(NamedTuple):
    """One table of a report. It is left out if it has no rows."""

    title: str
    header: Sequence[str]  # empty for a list of names and values
    rows: Sequence[Sequence[Cell]]
    note: str = ""


class Report:
    """Gives `print` and notebooks the tables that a subclass lists."""

    __slots__ = ()

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return "".join(_html_table(section) for section in self._sections() if section.rows)


def as_text(sections: Sequence[Section]) -> str:
    """The sections as aligned tables, with an empty line between them."""
    return "\n\n".join(_text_table(section) for section in sections if section.rows)


def shortened(title: str, header: Sequence[str], rows: Sequence[Sequence[Cell]], most: int = 40) -> Section:
    """A section with only the first rows of a long table, and a note of the rest."""
    return Section(title, header, rows[:most], f"... and {len(rows) - most:,} more" if len(rows) > most else "")


def _text_table(section: Section) -> str:
    rows = [[_cell_text(cell) for cell in row] for row in section.rows]
    header = [section.header] if section.header else []
    columns = Columns(header + rows, _numeric_columns(section))
    heading = [columns.line(section.header), columns.rule()] if header else []
    return "\n".join(filter(None, [section.title, *heading, *map(columns.line, rows), section.note]))


def _html_table(section: Section) -> str:
    sides = ["right" if numeric else "left" for numeric in _numeric_columns(section)]

    def row(tag: str, cells: Sequence[Cell]) -> str:
        texts = zip(sides, map(_cell_text, cells), strict=False)
        return "".join(f'<{tag} style="text-align:{side}">{escape(text)}</{tag}>' for side, text in texts)

    head = f"<thead><tr>{row('th', section.header)}</tr></thead>" if section.header else ""
    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in section.rows)
    title = section.title and f"<p><b>{escape(section.title)}</b></p>"
    note = section.note and f"<p>{escape(section.note)}</p>"
    # The classes keep a notebook from reading dollar signs in the data as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}<table>{head}<tbody>{body}</tbody></table>{note}</div>'


def _numeric_columns(section: Section) -> list[bool]:
    return [bool(section.header) and not isinstance(cell, str) for cell in section.rows[0]]


def _cell_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return printable(cell)
    return f"{cell:,.2f}" if isinstance(cell, float) else f"{cell:,}"
