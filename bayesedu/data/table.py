"""A table of data that knows where it came from, so that its errors can say so."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_bool_dtype, is_numeric_dtype, is_string_dtype

from bayesedu.data.files import ValueLabels, read_data
from bayesedu.errors import InputError, counted, listing, suggestion
from custom_samplers.jit import Floats

type Source = str | PathLike[str] | pd.DataFrame | Table


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    path: str | None = None  # the file's name, if there is one
    dropped: int = 0
    labels: ValueLabels = field(default_factory=dict)
    remark: str = ""  # how the rows differ from the file's

    @classmethod
    def read(cls, source: Source) -> "Table":
        if isinstance(source, Table):
            return source
        if isinstance(source, pd.DataFrame):
            if repeated := list(source.columns[source.columns.duplicated()]):
                raise InputError(f"The data have several columns named {listing(repeated)}.")
            return cls(source.rename(columns=str))
        if not isinstance(source, str | PathLike):
            raise InputError(f"data must be a path or a DataFrame, not {type(source).__name__}.")
        frame, labels = read_data(Path(source))
        return cls(frame, Path(source).name, labels=labels)

    @property
    def name(self) -> str:
        return (self.path or "the data") + self.remark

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
            words = pd.to_numeric(values.astype(object), errors="coerce").isna().to_numpy()
            if words.any():
                raise self.error(
                    f"{self.first(column, words)}, where numbers are needed. Write numbers with a "
                    "decimal point and no other marks, and leave missing values empty."
                )
            values = values.astype(object)
        numbers = values.to_numpy(float)
        if np.isinf(numbers).any():
            raise self.error(f"{self.first(column, np.isinf(numbers))}. Recode it.")
        return numbers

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
        if values.astype(str).str.fullmatch(r"[-+\u2212($]*[\d.,' ]*\d[%)]?").mean() > 0.5:
            return pd.Series(self.numbers(column), index=values.index)
        return values.astype(str).astype("category")

    def describe(self) -> pd.DataFrame:
        """Each variable's type, and its mean and range or its levels."""
        rows = []
        for column, values in self.frame.items():
            if is_numeric_dtype(values):
                x = values.astype(float)
                kind = "0/1" if x.isin([0, 1]).all() else "number"
                text = f"mean {x.mean():.4g}, s.d. {x.std():.4g}, {x.min():.4g} to {x.max():.4g}"
            else:
                counts = values.value_counts(sort=False)
                kind = "category"
                text = listing(f"{label(name)} ({n:,})" for name, n in counts.items() if n)
            rows.append((column, kind, text))
        return pd.DataFrame(rows, columns=["variable", "type", "values"])


def label(value: object) -> str:
    """A level or id as text, the same whether it was read as 9 or as 9.0. True is 1."""
    if isinstance(value, float | np.floating | bool | np.bool_) and float(value).is_integer():
        return str(int(value))
    return str(value)


def show(value: object) -> str:
    return f'"{value}"' if isinstance(value, str) else label(value)
