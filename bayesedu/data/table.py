"""A table of data that knows where it came from, so that its errors can say so."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Literal, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_bool_dtype, is_numeric_dtype, is_string_dtype

from bayesedu.data.cleaning import ValueLabels, clean, renaming, suspect_codes
from bayesedu.data.files import read_data
from bayesedu.data.options import MOST_ROWS, Reading
from bayesedu.data.text import label, label_key, readable_as, show
from bayesedu.errors import InputError, counted, listing, suggestion
from bayesedu.findings import Finding
from custom_samplers.jit import Floats

type Source = str | PathLike[str] | pd.DataFrame | Table


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    path: str | None = None  # the file's name, if there is one
    dropped: int = 0
    labels: ValueLabels = field(default_factory=dict)
    section: str | None = None  # of a model with several tables
    remark: str = ""  # how the rows differ from the file's
    findings: tuple[Finding, ...] = ()  # from reading it
    format_version: int | None = None  # of the saved fit that it comes from

    @classmethod
    def read(cls, source: Source, reading: Reading | None = None) -> "Table":
        """The source with its columns named as the model names them, typed, and missing codes gone."""
        reading, usual_mark = reading or Reading(), cast(str | None, ".")
        if isinstance(source, Table):
            table = source
        elif isinstance(source, pd.DataFrame):
            table = cls(source.rename(columns=str))
        elif isinstance(source, str | PathLike):
            frame, labels, usual_mark = read_data(Path(source), reading)
            table = cls(frame, Path(source).name, labels=labels)
        else:
            raise InputError(f"data must be a path or a DataFrame, not {type(source).__name__}.")
        if repeated := list(table.frame.columns[table.frame.columns.duplicated()]):
            raise table.error(f"several columns are named {listing(repeated)}. Rename them.")
        if len(table) > MOST_ROWS:
            raise table.error(f"there are {len(table):,} rows, and the limit is {MOST_ROWS:,}.")
        names = renaming(list(table.frame.columns), reading.names)
        frame, labels = clean(table.frame.rename(columns=names), reading, usual_mark)
        labels |= {names.get(column, column): codes for column, codes in table.labels.items()}
        return replace(table, frame=frame, labels=labels)

    @property
    def name(self) -> str:
        return (self.path or " ".join(filter(None, ["the", self.section, "data"]))) + self.remark

    def __len__(self) -> int:
        return len(self.frame)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def rows(self, mask: ArrayLike) -> str:
        """Where a problem is, as in "4 rows (first: row 212)"."""
        positions = np.flatnonzero(mask)
        return f"{counted(len(positions), 'row')} (first: row {self.frame.index[positions[0]]})"

    def first(self, column: str, mask: ArrayLike) -> str:
        """The first offending value and where the problem is."""
        value = self.frame[column].iloc[np.flatnonzero(mask)[0]]
        same = np.asarray(mask) & (self.frame[column] == value).to_numpy(bool, na_value=False)
        others = np.count_nonzero(mask) - int(same.sum())
        also = f", and other such values in {counted(int(others), 'row')}" if others else ""
        return f'column "{column}" has the value {show(value)} in {self.rows(same)}{also}'

    def require(self, columns: Iterable[str], user: str) -> None:
        for column in columns:
            if column not in self.frame:
                choices = suggestion(column, self.frame.columns)
                raise self.error(f'there is no column "{column}", which {user} uses. {choices}')

    def complete(self, columns: Iterable[str], missing: Literal["error", "drop"]) -> Self:
        """The rows in which all these columns are known."""
        absent = self.frame[list(dict.fromkeys(columns))].isna()
        incomplete = absent.any(axis=1).to_numpy()
        counts = listing(
            f'"{name}" in {self.rows(absent[name])}' for name in absent if absent[name].any()
        )
        if incomplete.any() and missing == "error":
            raise self.error(
                f"values are missing from {counts}. Fill them in, or set "
                f'missing = "drop" to leave out {counted(incomplete.sum(), "row")}.'
            )
        if incomplete.all():
            raise self.error(
                f"no row is complete: values are missing from {counts}. Use fewer columns."
                if len(self)
                else "there are no rows."
            )
        return self.keep(~incomplete)

    def keep(self, mask: np.ndarray) -> Self:
        """These rows, with the others counted as dropped."""
        return replace(self, frame=self.frame[mask], dropped=self.dropped + int((~mask).sum()))

    def numbers(self, column: str) -> Floats:
        values = self.frame[column]
        if not is_numeric_dtype(values):
            self._require_numbers(column)
            values = values.astype(object)
        numbers = values.to_numpy(float)
        if np.isinf(numbers).any():
            raise self.error(f"{self.first(column, np.isinf(numbers))}. Recode it.")
        return numbers

    def _require_numbers(self, column: str) -> None:
        """Say why a column is still text, and which setting would settle it."""
        if self.frame[column].dtype.kind in "mM":
            raise self.error(
                f'column "{column}" holds dates or times. Convert it to a number, such as months.'
            )
        cells = self.frame[column].astype(object).map(label).astype(str)
        absent = self.frame[column].isna().to_numpy()
        by_point, by_comma = (readable_as(cells, mark).to_numpy() | absent for mark in ".,")
        if (words := ~by_point & ~by_comma).any():
            raise self.error(
                f"{self.first(column, words)}, where numbers are needed. If it stands for a missing "
                f"value, set missing_codes = [{show(cells[words].iloc[0])}]. If the column is a set "
                f'of categories, set categorical = ["{column}"].'
            )
        if (
            is_string_dtype(self.frame[column].dtype)
            and (marked := cells.str.contains("[.,' ]")).any()
        ):
            if by_point.all() and by_comma.all():
                raise self.error(
                    f"{self.first(column, marked)}, where the mark could be a decimal mark or a "
                    'thousands separator. Set decimal = "." or decimal = "," to say which is decimal.'
                )
            odd = ~by_point if by_point.mean() >= by_comma.mean() else ~by_comma
            raise self.error(
                f"{self.first(column, odd if odd.any() else marked)}, which does not fit the decimal "
                "mark of the other values, or the setting decimal. Correct one of them."
            )

    def weights(self, column: str | None) -> Floats:
        """Survey weights, scaled to a mean of one. Without a column, all are one."""
        if column is None:
            return np.ones(len(self))
        values = self.numbers(column)
        if (values < 0).any():
            raise self.error(f"{self.first(column, values < 0)}, but a weight cannot be negative.")
        if not values.any():
            raise self.error(
                f'the weights in column "{column}" are all zero. Choose another column.'
            )
        return values / values.mean()

    def indicator(self, column: str, remedy: str) -> np.ndarray:
        values = self.numbers(column)
        if (neither := ~np.isin(values, [0, 1])).any():
            raise self.error(f"{self.first(column, neither)}, but it must be 0 or 1. {remedy}")
        return values == 1

    def covariate(self, column: str) -> pd.Series:
        """A column as floats or as a categorical. Text that is mostly numbers counts as numbers."""
        values = self.frame[column]
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_unused_categories()
        if is_numeric_dtype(values) or is_bool_dtype(values):
            return pd.Series(self.numbers(column), index=values.index)
        if not is_string_dtype(values.dtype):
            raise self.error(f'column "{column}" holds {values.dtype}. Convert it to numbers.')
        if values.astype(str).str.fullmatch(r"[-+\u2212($€£]*[\d.,' ]*\d ?[%)€]?").mean() > 0.3:
            return pd.Series(self.numbers(column), index=values.index)
        categories = sorted(values.astype(str).unique(), key=label_key)
        return values.astype(str).astype(pd.CategoricalDtype(categories))

    def suspect_codes(self, ids: Collection[str]) -> list[str]:
        return [
            f'{self.name}: column "{column}" has {listing(map(label, codes))} in '
            f"{self.rows(values.isin(codes))}, which may be a survey's code for a missing value. "
            f"If so, set missing_codes = {{ {column} = [{listing(map(label, codes))}] }}."
            for column, values in self.frame.items()
            if column not in ids and (codes := suspect_codes(values))
        ]

    def describe(self, ids: Collection[str] = ()) -> pd.DataFrame:
        """Each variable's type, and its mean and range or its levels."""
        rows = []
        for column, values in self.frame.items():
            if column in ids:
                kind, text = "id", f"{values.nunique():,} different values"
            elif is_numeric_dtype(values):
                x = values.astype(float)
                kind = "0/1" if x.isin([0, 1]).all() else "number"
                text = f"mean {x.mean():.4g}, s.d. {x.std():.4g}, {x.min():.4g} to {x.max():.4g}"
                if kind == "number" and (named := self.labels.get(column)):
                    text += f"; labelled ({listing((f'{k} {v}' for k, v in named.items()), 3)})"
            else:
                counts = values.value_counts(sort=False)
                kind = "category"
                text = listing(f"{label(name)} ({n:,})" for name, n in counts.items() if n)
            rows.append((column, kind, text))
        return pd.DataFrame(rows, columns=["variable", "type", "values"])
