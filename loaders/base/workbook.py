"""Writes the sheets of a workbook as CSV, so that titles, empty rows and types are dealt with in one place."""

import datetime as dt
from typing import Any, BinaryIO, NamedTuple

from ...grammar_engine.base.errors import SourceError


class Sheet(NamedTuple):
    csv: bytes
    number_columns: frozenset[int]  # those with a fraction in a cell of the type number, whose point leaves no doubt


def sheets_as_csv(file: BinaryIO, source: str) -> dict[str, Sheet]:
    """Each sheet that has cells, by its name. A formula gives the value that was saved with it."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum

    sheets = {}
    try:
        workbook = CalamineWorkbook.from_filelike(file)
        for number, about in enumerate(workbook.sheets_metadata):
            if about.typ == SheetTypeEnum.WorkSheet and (sheet := workbook.get_sheet_by_index(number)).start:
                rows = sheet.to_python()
                lines = (",".join(map(_field, row)) + "\n" for row in rows)
                numbers = (at for row in rows for at, cell in enumerate(row) if type(cell) is float and cell % 1)
                name = about.name.replace("/", "_") if about.name.strip(".") else f"Sheet{number + 1}"
                sheets[name] = Sheet(("\n" * sheet.start[0] + "".join(lines)).encode(), frozenset(numbers))
    except PasswordError:
        raise SourceError("is a workbook with a password; save a copy without one", source) from None
    except BaseException as error:
        # A panic in the reader's Rust is no Exception, and its class cannot be imported.
        if not isinstance(error, CalamineError | OverflowError) and type(error).__name__ != "PanicException":
            raise
        raise SourceError(f"is damaged or is not a workbook: {error}", source) from None
    return sheets


def _field(value: Any) -> str:
    if isinstance(value, str):
        return value and '"' + value.replace('"', '""') + '"'
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        return str(int(value))  # a spreadsheet has no other kind of number
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return (
        f"PT{value.total_seconds():f}".rstrip("0").rstrip(".") + "S" if isinstance(value, dt.timedelta) else repr(value)
    )
