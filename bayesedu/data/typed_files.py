"""Files whose columns have types of their own: Stata, SPSS and SAS."""

# This needs pandas' internals, so pyproject.toml caps its version.
# ruff: noqa: SLF001

import io
import re
from collections.abc import Callable
from typing import Any

import pandas as pd
from pandas.api.types import is_string_dtype

from . import encodings, limits
from .options import Contents, Reading, ValueLabels

PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year, by the letter of Stata's format


def _read_stata(stream: io.BytesIO, reading: Reading) -> Contents:
    """Days and clock times are dates. Years, months and the like stay the numbers that Stata stores."""
    options = {"convert_categoricals": False, "convert_dates": False}
    # pandas has no public record of the row count, the formats, or which column has which labels.
    with pd.read_stata(stream, iterator=True, **options) as reader:
        reader._encoding, reader._set_encoding = "latin-1", lambda: None  # which keeps every byte
        described = reader.variable_labels()  # reads the header
        limits.require_rows(reader._nobs)
        frame, label_sets = reader.read(), reader.value_labels()
    labels = {
        column: label_sets[name]
        for column, name in zip(frame.columns, reader._lbllist, strict=True)
        if name in label_sets
    }
    for column, layout in zip(frame.columns, reader._fmtlist, strict=True):
        unit = re.match(r"%-?(?:t(\w)|(d))", layout)
        letter = "" if not unit or is_string_dtype(frame[column].dtype) else unit[1] or unit[2]
        if letter in ("d", "c", "C"):
            days = frame[column].astype(float) / (1 if letter == "d" else 86_400_000)
            since = (86_400 * days.where(days.abs() < 3e6)).round().to_numpy().astype("m8[s]")
            frame[column] = pd.Timestamp("1960-01-01").as_unit("s") + pd.Series(since)
        elif letter in PERIODS and column not in labels:
            labels[column] = {
                n: f"{1960 + n // PERIODS[letter]}{letter}{n % PERIODS[letter] + 1}"
                for n in map(int, frame[column].dropna().unique())
            }
    return _recoded(frame, _codes(labels), described, reading)


def _recoded(
    frame: pd.DataFrame, labels: ValueLabels, described: dict[str, str], reading: Reading
) -> Contents:
    """From text that was read a byte to a letter.

    Variable labels are often cut short within a letter, so they decide the code page only where
    no other text can.
    """
    cells = {
        name: values.unique() for name, values in frame.items() if is_string_dtype(values.dtype)
    }
    texts = [*frame.columns, *(cell for some in cells.values() for cell in some)]
    texts += [text for named in labels.values() for text in named.values()]
    foreign = (text for text in texts if isinstance(text, str) and not text.isascii())
    raw = {text: text.encode("latin-1") for text in foreign}
    about = {text: text.encode("latin-1") for text in described.values() if not text.isascii()}
    sample = b" ".join(raw.values() or map(encodings.without_cut_letter, about.values()))
    guessed = None if reading.encoding else encodings.guess(sample, reading.names)
    page = reading.encoding or guessed or "utf-8"
    plain = {text: content.decode(page, "replace") for text, content in (about | raw).items()}
    for name, distinct in cells.items():
        frame[name] = frame[name].map({cell: plain.get(cell, cell) for cell in distinct})
    labels = {
        plain.get(name, name): {code: plain.get(text, text) for code, text in named.items()}
        for name, named in labels.items()
    }
    described = {
        plain.get(name, name): plain.get(text, text).rstrip(encodings.DAMAGED)
        for name, text in described.items()
    }
    frame = frame.rename(columns=plain)
    return Contents(frame, labels, code_page=guessed, variable_labels=described)


def _readstat(function: str) -> Callable[[io.BytesIO, Reading], Contents]:
    """SPSS and SAS. Their user-defined and special missing values arrive as NaN."""

    def read(stream: io.BytesIO, reading: Reading) -> Contents:
        import pyreadstat

        def attempt(**options: Any) -> tuple[pd.DataFrame, Any]:
            stream.seek(0)
            return getattr(pyreadstat, function)(stream, encoding=reading.encoding, **options)

        about = attempt(metadataonly=True)[1]
        limits.require_rows(about.number_rows)
        try:
            frame, about = attempt()
        except (
            pyreadstat.ReadstatError,
            ValueError,
            OverflowError,
        ):  # An unused column may be why.
            frame, about = attempt(usecols=limits.used(about.column_names, reading))
        described = {name: text for name, text in about.column_names_to_labels.items() if text}
        return Contents(frame, _codes(about.variable_value_labels), variable_labels=described)

    return read


def _codes(labels: dict[str, dict[Any, str]]) -> ValueLabels:
    def whole(codes: dict[Any, str]) -> dict[int, str]:
        kept = (code for code in codes if not isinstance(code, str) and float(code).is_integer())
        return dict(sorted((int(code), codes[code]) for code in kept))

    return {column: whole(codes) for column, codes in labels.items()}


READERS: dict[str, Callable[[io.BytesIO, Reading], Contents]] = {
    ".dta": _read_stata,
    ".sav": _readstat("read_sav"),
    ".zsav": _readstat("read_sav"),
    ".sas7bdat": _readstat("read_sas7bdat"),
    ".xpt": _readstat("read_xport"),
}
