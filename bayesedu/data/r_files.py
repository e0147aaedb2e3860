"""R's data frames: which one holds the data, and what its columns are."""

import codecs
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.errors import InputError, listing, suggestion
from bayesedu.findings import Finding
from . import encodings, limits
from .options import Contents, Reading, ValueLabels, nested
from .r_objects import Saved, Text, Value, as_floats, parse, value_of
from .text import name_key

SECONDS = {"Date": 86_400, "POSIXct": 1}  # in a unit of each class of dates
UNITS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def read_r(content: bytes, wanted: str | int | None, reading: Reading) -> Contents:
    """The named data frame, or the one with the most of the model's columns."""
    saved = parse(content)
    page, guessed = _code_page(saved, reading)
    reader = _Reader(page, saved.exact)
    frames = reader.frames(saved)
    if list(frames) == [""]:
        return reader.contents(frames[""], reading)._replace(code_page=guessed)
    columns = {name: reader.texts(frame["names"]) for name, frame in frames.items()}
    chosen = _best(columns, reading) if wanted is None else _named(wanted, list(frames))
    found = []
    if wanted is None and (others := [name for name in frames if name != chosen]):
        problem = f'the data frame "{chosen}" was read, and not {listing(others)}.'
        found.append(
            Finding(problem, f'To read another, name it, as in sheet = "{others[0]}".', "note")
        )
    return reader.contents(frames[chosen], reading)._replace(code_page=guessed, findings=found)


def _code_page(saved: Saved, reading: Reading) -> tuple[str, str | None]:
    """Of the strings that R did not mark; and the same again, if it was guessed."""
    if reading.encoding or not (guess := encodings.guess(b" ".join(saved.unmarked), reading.names)):
        return reading.encoding or "utf-8", None
    with suppress(LookupError):
        if codecs.lookup(saved.encoding or "ascii").name not in ("ascii", "utf-8"):
            return str(saved.encoding), None
    return guess, guess


def _named(wanted: str | int, names: list[str]) -> str:
    known = {str(place): name for place, name in enumerate(names, 1)}
    known |= {name.casefold(): name for name in names} | {name: name for name in names}
    if not (found := known.get(str(wanted), known.get(str(wanted).casefold()))):
        raise InputError(f'it has no data frame "{wanted}". {suggestion(str(wanted), names)}')
    return found


def _best(columns: dict[str, list[Any]], reading: Reading) -> str:
    """A workspace has no order that means anything, so a tie is not settled by it."""
    keys = {name_key(name) for name in reading.names} - {""}
    found = {name: len(keys & {name_key(c or "") for c in own}) for name, own in columns.items()}
    best = [name for name, count in found.items() if count == max(found.values())]
    if best[1:]:
        raise InputError(
            f"the data frames {listing(best)} fit the model's columns equally well. Name the one to "
            f'read, as in sheet = "{best[0]}".'
        )
    return best[0]


def _is_frame(value: Value) -> bool:
    return value.kind == "VEC" and "data.frame" in value["class"]


def _rows(frame: Value) -> int:
    """R writes the row names 1 to n as NA and -n."""
    names = frame["row.names"]
    compact = isinstance(names, np.ma.MaskedArray) and len(names) == 2
    return abs(int(names[1])) if compact else len(names)


class _Reader:
    def __init__(self, page: str, exact: bool) -> None:
        self.page, self.exact = page, exact

    def texts(self, items: Iterable[Text]) -> list[Any]:
        return [t.decode(self.page, "replace") if isinstance(t, bytes) else t for t in items]

    def frames(self, saved: Saved) -> dict[str, Value]:
        """By name, with those that stand in a plain list."""
        found = {}
        for own, each in saved.objects:
            name, value = self.texts([own])[0] or "", value_of(each)
            if _is_frame(value):
                found[name] = value
            elif value.kind == "VEC" and not value["class"]:
                parts = self.texts(value["names"]) or [None] * len(value.items)
                for k, (part, item) in enumerate(zip(parts, value.items, strict=True), 1):
                    if _is_frame(inner := value_of(item)):
                        key = f"{name}${part or k}".removeprefix("$")
                        found[f"{key}${k}" if key in found else key] = inner
        if not found:
            raise InputError(
                'it holds no data frame. In R, save one with saveRDS(as.data.frame(x), "data.rds").'
            )
        return found

    def contents(self, frame: Value, reading: Reading) -> Contents:
        names, rows = [name or "" for name in self.texts(frame["names"])], _rows(frame)
        rows = rows or (len(value_of(frame.items[0]).items) if frame.items else 0)
        unusable = limits.beyond_memory(dict.fromkeys(names, limits.CELL_BYTES), rows, reading)
        limits.require_bytes(limits.CELL_BYTES * rows * sum(n not in unusable for n in names))
        described = self._descriptions(frame, names)
        columns: list[pd.Series] = []
        labels: ValueLabels = {}
        for name, saved in zip(names, frame.items, strict=True):
            if name in unusable or not name:
                continue
            column = value_of(saved)
            if why := self._why_not(name, column, rows):
                unusable[name] = why
                continue
            columns.append(pd.Series(self._cells(column), name=name))
            if named := self._value_labels(column):
                labels[name] = named
            if (about := column.attributes.get("label")) and about.kind == "STR":
                described[name] = " ".join(filter(None, self.texts(about.items)))
        table = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=range(rows))
        return Contents(table, labels, variable_labels=described, unusable=unusable)

    def _descriptions(self, frame: Value, names: list[str]) -> dict[str, str]:
        """As the package foreign leaves them. Stata's go by place, so must be as many as columns."""
        if spss := frame.attributes.get("variable.labels"):
            return dict(zip(self.texts(spss["names"]), self.texts(spss.items), strict=False))
        stata = self.texts(frame["var.labels"])
        return dict(zip(names, stata, strict=True)) if len(stata) == len(names) else {}

    def _why_not(self, name: str, column: Value, rows: int) -> str | None:
        if "POSIXlt" in column["class"] or {"Period", "Interval"} & {*column["class"]}:
            return f'column "{name}" holds dates or times. Convert it to a number, such as months.'
        if column.kind == "VEC":
            return nested(name)
        if column.kind not in ("LGL", "INT", "REAL", "STR"):
            return f'column "{name}" holds neither numbers nor text. Convert it to numbers.'
        if len(column.items) != rows:
            return f'column "{name}" has several values in a row. Make a column of each.'
        if "integer64" in column["class"] and not self.exact:
            return f'column "{name}" lost digits when R saved it. Save it without ascii = TRUE.'
        return None

    def _cells(self, column: Value) -> Any:
        classes = column["class"]
        if column.kind == "STR":
            cells = pd.Series(self.texts(column.items), dtype=str)
            return cells.mask(cells.isin(self.texts(column["na_values"])))
        if "integer64" in classes:
            exact = np.asarray(column.items).view(np.int64)
            return pd.arrays.IntegerArray(exact, exact == np.iinfo(np.int64).min)
        numbers = as_floats(column.items)
        if "factor" in classes:
            codes, levels = pd.factorize(pd.Series(self.texts(column["levels"]), dtype=str))
            places = np.append(-1, codes)[np.nan_to_num(numbers).astype(int)]
            return pd.Categorical.from_codes(places, levels, ordered="ordered" in classes)
        for kind in (kind for kind in SECONDS if kind in classes):
            return np.datetime64(0, "s") + _as_times(numbers * SECONDS[kind])
        if "difftime" in classes:
            return _as_times(numbers * UNITS.get(next(iter(column["units"]), ""), 1))
        numbers[np.isin(numbers, as_floats(column["na_values"]))] = np.nan
        if len(span := as_floats(column["na_range"])) == 2:
            numbers[(numbers >= span[0]) & (numbers <= span[1])] = np.nan
        whole = column.kind != "REAL" and not np.isnan(numbers).any()
        return numbers.astype(bool if column.kind == "LGL" else np.int64) if whole else numbers

    def _value_labels(self, column: Value) -> dict[int, str]:
        """Those of haven and of foreign, for whole numbers."""
        named = column.attributes.get("labels") or column.attributes.get("value.labels")
        if not named or {named.kind, column.kind} - {"INT", "REAL"} or column["levels"]:
            return {}
        pairs = zip(as_floats(named.items).tolist(), self.texts(named["names"]), strict=False)
        return dict(sorted((int(code), text) for code, text in pairs if code % 1 == 0 and text))


def _as_times(seconds: np.ndarray) -> np.ndarray:
    return np.where(np.abs(seconds) < 2e11, seconds, np.nan).round().astype("m8[s]")
