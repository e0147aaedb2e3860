"""Text files and spreadsheets: finding the delimiter, the rows and the header."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

import pandas as pd

from bayesedu.errors import counted
from bayesedu.findings import Finding
from . import limits
from .headers import Row, whole_header
from .options import Contents, Reading
from .text import MISSING, name_key

DELIMITERS = ",;\t|"
HEAD = 30  # rows in which the header is sought


def read_text(text: str, reading: Reading) -> Contents:
    """The cells under their header."""
    limits.require_rows(text.count("\n") + 1 - HEAD, at_least=True)
    lines, names = text.split("\n"), reading.names
    if lines[0].startswith("```"):  # pasted from a page of Markdown
        lines = [line for line in lines if not re.fullmatch(r"```\w*\s*", line)] or [""]
    with _cells_of_any_length():
        delimiter, width = _layout(lines[:1000], names)
        if delimiter == " ":
            lines = [line.replace("\t", " ").strip() for line in lines]
        rows, stray = _rows(lines, delimiter, width)
    if not rows:
        raise ValueError("it is empty")
    first, found = header_of(rows[:HEAD], names)[0], []
    header, body = rows[first], rows[first + 1 :]
    quoted = bool(re.match(r'\s*"', next(filter(str.strip, reversed(lines)))))
    if (quoted or delimiter != ",") and _has_row_names(header, body):
        header = ["", *header]
        problem = "the header is one cell short, so the first column was taken for R's row names."
        remedy = "If a later column lacks its name instead, add that to the header."
        found.append(Finding(problem, remedy, "note" if quoted else "warning"))
    rows[first] = header
    header, end, described, told = whole_header(rows, first, reading, titled=delimiter != " ")
    body, found = rows[end:], found + told
    for number, row in enumerate(body if delimiter == " " else [], 1):
        if len(row) < len(header):
            raise ValueError(
                f"row {number} has {len(row)} cells and the header has {len(header)}; between "
                "spaces, a missing value must be written NA"
            )
    if stray := [number - end + 1 for number in stray if number >= end]:
        problem = (
            f"a quotation mark is never closed in {counted(len(stray), 'row')} (first: row "
            f"{stray[0]}), and was read as part of the text."
        )
        found.append(Finding(problem, "If the cell runs on to the next line, close it.", "note"))
    found_na, frame = bool(re.search(r'"NA"', text)), under(header, body)
    return Contents(
        frame,
        delimiter=delimiter,
        nulls=False,
        quoted_na=found_na,
        findings=found,
        variable_labels=described,
    )


def under(header: Row, body: list[Row]) -> pd.DataFrame:
    """A table, less any column with no name."""
    header = [" ".join(name.split()) for name in header]
    for number, row in enumerate(body, 1):
        if len(row) > len(header) and any(map(str.strip, row[len(header) :])):
            raise ValueError(
                f"row {number} has {len(row)} cells and the header has {len(header)}; a cell that "
                "holds the delimiter needs quotes"
            )
    cells = pd.DataFrame(body, dtype=str).reindex(columns=range(len(header)))
    named = [k for k, name in enumerate(header) if name]
    return cells[named].set_axis([header[k] for k in named], axis=1)


def header_of(rows: Sequence[Row], names: frozenset[str]) -> tuple[int, tuple[int, int]]:
    """The first row with the most of the model's names, then the most cells; and those two counts."""
    keys = {name_key(name) for name in names} - {""}
    found = [len(keys & {name_key(cell) for cell in row}) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not rows:
        return 0, (0, 0)
    if max(found):
        best = max(range(len(rows)), key=lambda k: (found[k], filled[k] > 1))
    else:
        best = next(k for k, count in enumerate(filled) if 2 * count > max(filled))
    return best, (found[best], filled[best])


def _layout(lines: list[str], names: frozenset[str]) -> tuple[str, int]:
    """The delimiter, and the usual number of cells. Labels have spaces too, so those come last."""
    lines = [line for line in lines if "ImportId" not in line]  # Qualtrics's row is full of commas.

    def head(delimiter: str) -> list[Row]:
        spaced = (line.replace("\t", " ").strip() if delimiter == " " else line for line in lines)
        rows = (_cells(line, delimiter) for line in spaced)
        return list(islice((row for row in rows if any(map(str.strip, row))), HEAD))

    heads = {delimiter: head(delimiter) for delimiter in f"{DELIMITERS} "}
    merits = {delimiter: header_of(rows, names)[1] for delimiter, rows in heads.items()}
    best = max(DELIMITERS, key=merits.__getitem__)
    (found, filled), (found_apart, filled_apart) = merits[best], merits[" "]
    even = len({len(row) for row in heads[" "][len(heads[" "]) // 2 :]}) == 1
    if (filled == 1 or found == 0) and filled_apart > filled and even:
        best = " " if found_apart > found or (not found and filled == 1) else best
    widths = Counter(len(row) for row in heads[best])
    return best, max(widths, key=lambda width: (widths[width], width), default=0)


def _rows(lines: list[str], delimiter: str, width: int) -> tuple[list[Row], list[int]]:
    """The rows that are not blank, and the positions of those with a stray quotation mark.

    Left to itself, a reader takes all up to the next such mark for one cell, and the rows are lost.
    """
    rows: list[Row] = []
    stray, at = [], 0
    while at < len(lines):
        origin = at
        rest = (f"{lines[k]}\n" for k in range(origin, len(lines)))
        for row in (reader := csv.reader(rest, delimiter=delimiter, skipinitialspace=True)):
            taken, at = lines[at : origin + reader.line_num], origin + reader.line_num
            runs_on = len(taken) > 1 or (row and row[-1].endswith("\n"))
            if runs_on and not _is_one_row(taken, delimiter, len(rows)):
                stray.append(len(rows))
                rows.append(_with_mark_kept(taken[0], delimiter))
                at -= len(taken) - 1
                break
            whole = len(row) < width == taken[0].count(delimiter) + 1
            if whole and len(taken) == 1 and not _well_quoted(taken[0], delimiter):
                stray.append(len(rows))
                row = taken[0].split(delimiter)
            if any(map(str.strip, row)):
                rows.append(row)
    return rows, stray


def _is_one_row(lines: list[str], delimiter: str, number: int) -> bool:
    """Whether these lines are one row with line breaks in a cell, and not rows of their own."""
    if not _well_quoted("\n".join(lines), delimiter):
        return False
    first, *later = (_with_mark_kept(line, delimiter) for line in lines)
    numeric = [k for k, cell in enumerate(first) if _is_number(cell)]
    alike = [
        len(row) == len(first) > 1
        and all(_is_number(row[k]) or re.fullmatch(MISSING, row[k].strip()) for k in numeric)
        for row in later
        if any(map(str.strip, row))
    ]
    if numeric and all(alike) and alike:
        return False
    if sum(alike) > 1 and 2 * sum(alike) >= len(alike):
        raise ValueError(
            f"a quotation mark opens in row {number} and closes {len(later):,} lines later, and "
            "the lines between look like rows of their own; remove that mark, or the line breaks"
        )
    return True


def _well_quoted(record: str, delimiter: str) -> bool:
    gap = "" if delimiter == " " else " *+"
    cell = rf'(?:{gap}"(?:[^"]++|"")*+"{gap}|(?!{gap}")[^{re.escape(delimiter)}\n]*+)'
    return bool(re.fullmatch(rf"{cell}(?:{re.escape(delimiter)}{cell})*+", record))


def _with_mark_kept(line: str, delimiter: str) -> Row:
    """One line's cells, with a mark that it leaves open as text."""
    *cells, last = _cells(f"{line}\n", delimiter) or [""]
    return [*cells, *(f'"{last[:-1]}'.split(delimiter) if last.endswith("\n") else [last])]


def _cells(line: str, delimiter: str) -> Row:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*[-+]?[\d.,]*\d\s*", cell))


def _has_row_names(header: Row, body: list[Row]) -> bool:
    longer = all(len(row) == len(header) + 1 for row in body)
    return (
        longer and any(row[-1].strip() for row in body) and len({r[0] for r in body}) == len(body)
    )


@contextmanager
def _cells_of_any_length() -> Iterator[None]:
    usual = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(usual)
