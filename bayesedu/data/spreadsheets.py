"""Excel and OpenDocument workbooks: which sheet holds the data, and what its cells are."""

import datetime
import io
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from bayesedu.errors import listing, suggestion
from bayesedu.findings import Finding
from . import delimited
from .headers import SAMPLE, whole_header
from .options import Contents, Reading
from .text import label


def read_spreadsheet(content: bytes, sheet: str | int | None, reading: Reading) -> Contents:
    """The named sheet, or the first visible one with the most of the model's columns."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    visible = [
        each.name
        for each in book.sheets_metadata
        if each.visible == SheetVisibleEnum.Visible and each.typ == SheetTypeEnum.WorkSheet
    ]
    if sheet is not None:
        visible = [_named(sheet, book.sheet_names, visible)]

    def rows(name: str, most: int | None = None) -> list[list[Any]]:
        cells = book.get_sheet_by_name(name).to_python(nrows=most)
        return [row for row in cells if any(str(cell).strip() for cell in row)]

    def written(cells: list[list[Any]]) -> list[list[str]]:
        return [[_written(cell, reading.decimal or ".") for cell in row] for row in cells]

    heads = {name: written(rows(name, 1000)[: delimited.HEAD]) for name in visible}
    headers = {
        name: delimited.header_of(head, reading.names) for name, head in heads.items() if head
    }
    if not headers:
        raise ValueError("it is empty")
    most = max(found for _, (found, _) in headers.values())
    chosen, *others = (name for name, (_, (found, _)) in headers.items() if found == most)
    cells, first = rows(chosen), headers[chosen][0]
    names, end, described, found = whole_header(written(cells[: first + SAMPLE]), first, reading)
    body = cells[end:]
    if chosen != visible[0] or (others and most):
        also = f" Its columns are also in {listing(others)}." if others and most else ""
        remedy = f'To read another, name it, as in sheet = "{[*others, visible[0]][0]}".'
        found.append(Finding(f'the sheet "{chosen}" was read.{also}', remedy, "note"))
    timed = datetime.date | datetime.time | datetime.timedelta
    dated = (name for k, name in enumerate(names) if any(isinstance(row[k], timed) for row in body))
    dates = {" ".join(name.split()) for name in dated}
    frame = delimited.under(names, written(body))
    return Contents(
        frame, nulls=False, dates=frozenset(dates), findings=found, variable_labels=described
    )


def _named(sheet: str | int, names: list[str], visible: list[str]) -> str:
    """By its name, or by its place among the visible sheets."""
    places = {str(place): name for place, name in enumerate(visible, 1)}
    known = places | {name.casefold(): name for name in names}
    if str(sheet).casefold() not in known:
        raise ValueError(f'it has no sheet "{sheet}". {suggestion(str(sheet), names)}')
    return known[str(sheet).casefold()]


def _written(cell: object, mark: str) -> str:
    """A trailing zero keeps the stored number 1.234 from reading as 1,234."""
    if isinstance(cell, float) and not cell.is_integer():
        three = "e" not in repr(cell) and len(repr(cell).partition(".")[2]) == 3
        return (repr(cell) + "0" * three).replace(".", mark)
    return label(cell)
