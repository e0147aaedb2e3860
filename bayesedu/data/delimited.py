"""Text files and spreadsheets: finding the encoding, the delimiter and the header."""

import codecs
import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

import pandas as pd

from bayesedu.data.options import MOST_ROWS
from bayesedu.data.text import name_key
from bayesedu.errors import listing

DELIMITERS = ",;\t|"
HEAD = 30  # rows in which the header is sought
MARKED = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends. What is not marked, and is not UTF-8, is taken as Windows-1252."""
    encoding = next((name for name, marks in MARKED.items() if content.startswith(marks)), encoding)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        odd = content[1:200:2].count(0) > content[:200:2].count(0)
        encoding = "utf-16-le" if odd else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or not content.decode("utf-8", "ignore").isascii():  # UTF-8, but damaged
            raise
        text = content.decode("cp1252")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(text: str, names: frozenset[str]) -> tuple[pd.DataFrame, str]:
    """The cells under their header, and the delimiter."""
    if text.count("\n") > MOST_ROWS + HEAD:
        raise ValueError(f"it has over {MOST_ROWS:,} rows, which is the limit")

    def rows(source: str, delimiter: str) -> Iterable[list[str]]:
        reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        return (row for row in reader if any(map(str.strip, row)))

    def merit(delimiter: str) -> tuple[int, int]:
        return _header(list(islice(rows(text[:1_000_000], delimiter), HEAD)), names)[1]

    delimiter = max(DELIMITERS, key=merit)
    return from_rows(list(rows(text, delimiter)), names), delimiter


def from_rows(rows: list[list[str]], names: frozenset[str]) -> pd.DataFrame:
    """A table from rows that are not blank, less any title above it and any column with no name."""
    if not rows:
        raise ValueError("it is empty")
    first = _header(rows[:HEAD], names)[0]
    header, body = [" ".join(name.split()) for name in rows[first]], rows[first + 1 :]
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise ValueError(f"its header names {listing(repeated)} more than once")
    for number, row in enumerate(body, 1):
        if len(row) > len(header) and any(map(str.strip, row[len(header) :])):
            raise ValueError(
                f"row {number} has {len(row)} cells and the header has {len(header)}; a cell that "
                "holds the delimiter needs quotes"
            )
    cells = pd.DataFrame(body, dtype=str).reindex(columns=range(len(header)))
    return pd.DataFrame({name: cells[k] for k, name in enumerate(header) if name})


def _header(rows: Sequence[Sequence[str]], names: frozenset[str]) -> tuple[int, tuple[int, int]]:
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
