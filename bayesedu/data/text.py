"""Names, labels and numbers as people type them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

MISSING = r"(?i:n/a|#n/a|nan|null|<na>)|NA|\.[a-z]?|"
TRUTH = {"no": 0, "yes": 1, "false": 0, "true": 1}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/]\d\d(?:\d\d)?|\d\d?\.\d\d?\.(?:\d\d){1,2}"
    r"|\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d(?:\d\d)?|[A-Za-z]{3,9} \d\d?, \d{4}|(?:19|20)\d\d-(?:0\d|1[012]))"
    r"(?:[ T]\d\d?:.*)?|\d\d?:\d\d(?::\d\d)?"
)

PLAIN = str.maketrans(  # the minus sign, and the full-width figures of Asian keyboards
    {"\u2212": "-"} | {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+-"}
)

_GAP = "[ '\u00a0\u202f\u2019]"
NUMBER = {
    mark: rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:{group}|{_GAP})\d{{3}})+)(?:{point}\d*)?|{point}\d+)"
    r"(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)"
    for mark, point, group in [(".", r"\.", ","), (",", ",", r"\.")]
}


def label(value: object) -> str:
    """A level or id as text, the same whether it was read as 9 or as 9.0. True is 1."""
    if isinstance(value, float | np.floating | bool | np.bool_) and float(value).is_integer():
        return str(int(value))
    return str(value)


def show(value: object) -> str:
    return f'"{value}"' if isinstance(value, str) else label(value)


def label_key(value: object) -> str:
    """The same for labels that differ only in letter case, spacing or a final full stop."""
    return "".join(unicodedata.normalize("NFKC", label(value)).split()).casefold().removesuffix(".")


def name_key(name: str) -> str:
    """The same for column names that differ only in case, accents, or the marks between words."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return "_".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))


def words_in(texts: Iterable[str]) -> frozenset[str]:
    """Whatever in these settings could name a column."""
    words = set()
    for text in texts:
        words |= {text, *re.findall(r"`([^`]+)`", text)}
        words |= {*re.findall(r"\b[^\W\d][\w.]*+(?!\s*\()", text)}
    return frozenset(words)


def readable_as(cells: pd.Series, mark: str) -> pd.Series:
    """Which cells are numbers, if this is the decimal mark."""
    return cells.str.translate(PLAIN).str.fullmatch(NUMBER[mark])


def are_dates(cells: pd.Series) -> bool:
    return bool(pd.Series(cells.dropna().unique()).astype(str).str.fullmatch(DATE).mean() > 0.5)


def are_ticked_boxes(cells: pd.Series) -> bool:
    """Whether these distinct cells are lists of choices, such as 1,2, more than decimals."""
    if not len(cells) or not cells.str.fullmatch(r"(?:\d|1[0-2])(?:, ?(?:\d|1[0-2]))*").all():
        return False
    chosen = [[int(box) for box in cell.split(",")] for cell in cells]
    lists, alone = [c for c in chosen if c[1:]], {c[0] for c in chosen if not c[1:]}
    if (
        not alone
        or {boxes[-1] for boxes in lists} <= {0, 5}
        or any(len(set(c)) < len(c) for c in lists)
    ):
        return False  # halves, or 2,2
    return all(c == sorted(c) and c[0] > 0 for c in lists) or all(set(c) <= alone for c in lists)


def as_numbers(cells: pd.Series, mark: str) -> pd.Series:
    separators = f"{_GAP}|" + ("," if mark == "." else r"\.")
    plain = cells.str.translate(PLAIN).str.replace(separators, "", regex=True).str.replace(",", ".")
    return plain.astype("int64" if plain.str.fullmatch(r"[+-]?\d{1,15}").all() else "float64")


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula, behind the apostrophe that stops it."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{cell}" if risky and not re.fullmatch(NUMBER["."], str(cell)) else cell
