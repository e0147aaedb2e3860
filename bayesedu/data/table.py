"""A table of data that knows where it came from, so that its errors can say so."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype, is_string_dtype

from bayesedu.arrays import Floats
from bayesedu.errors import InputError, counted, listing, suggestion
from bayesedu.findings import Finding, Severity
from .arrow_tables import from_memory
from .cleaning import Cleaned, coding, renaming
from .codes import suspect_codes
from .encodings import DAMAGED
from .files import read_data
from .options import MOST_ROWS, Contents, Reading, ValueLabels
from .text import are_dates, are_ticked_boxes, label, label_key, readable_as, show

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
    format_version: int | None = None  # of the saved fit that first held it
    doubts: dict[str, list[Finding]] = field(default_factory=dict)  # about how a column was read
    unusable: dict[str, str] = field(default_factory=dict)  # why a column was left out
    dates: frozenset[str] = frozenset()  # columns of dates that are held as text
    is_clean: bool = False
    left_out: dict[str, int] = field(default_factory=dict)  # rows that were removed, by reason
    idle: dict[str, int] = field(default_factory=dict)  # rows still here that the model ignores
    variable_labels: Mapping[str, str] = field(default_factory=dict)  # from the file, by column
    flagged: Mapping[str, Mapping[float, str]] = field(default_factory=dict)  # by its codebook

    @classmethod
    def read(cls, source: Source, reading: Reading | None = None) -> "Table":
        """The source with its columns named as the model names them, typed, and missing codes gone."""
        reading = reading or Reading()
        if isinstance(source, Table):
            if source.is_clean:
                return source
            table, contents = source, Contents(source.frame, source.labels)
            contents = contents._replace(variable_labels=source.variable_labels)
        elif isinstance(source, str | PathLike):
            contents = read_data(Path(source), reading)
            table = cls(contents.frame, Path(source).name)
        else:
            contents = from_memory(source)
            table = cls(contents.frame)
        if len(table) > MOST_ROWS:
            raise table.error(f"there are {len(table):,} rows, and the limit is {MOST_ROWS:,}.")
        names = renaming([*table.frame.columns, *contents.unusable], reading.names)
        named = contents.renamed(names)
        cleaned = Cleaned(named, reading)
        for reason in (
            why for why in cleaned.unusable.values() if DAMAGED in why and not reading.names
        ):
            raise table.error(reason)  # No model says which columns it can do without.
        frame = pd.DataFrame(cleaned.columns, index=table.frame.index)
        frame.attrs = table.frame.attrs
        dates = named.dates | {
            n for n, v in named.frame.items() if infer_dtype(v) in ("date", "datetime", "time")
        }
        return replace(
            table,
            frame=frame,
            labels=cleaned.labels,
            findings=tuple(map(table.about, contents.findings)),
            doubts=cleaned.doubts,
            unusable=cleaned.unusable,
            dates=dates,
            is_clean=True,
            flagged=named.flagged,
            variable_labels={
                column: " ".join(text.split())
                for column, text in named.variable_labels.items()
                if text and text.strip()
            },
        )

    @property
    def name(self) -> str:
        return (self.path or " ".join(filter(None, ["the", self.section, "data"]))) + self.remark

    def __len__(self) -> int:
        return len(self.frame)

    def part(self, rows: np.ndarray | slice) -> "Table":
        return replace(self, frame=self.frame.iloc[rows])

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def warning(
        self, problem: str, remedy: str, severity: Severity = "warning", gist: str = ""
    ) -> Finding:
        gist = gist or "some of the data need checking"
        return Finding(f"{self.name}: {problem}", remedy, severity, gist)

    def with_absent(self, columns: Mapping[str | None, object]) -> "Table":
        """With these values in any of these columns that it lacks."""
        absent = {
            name: values for name, values in columns.items() if name and name not in self.frame
        }
        return replace(self, frame=self.frame.assign(**absent))

    def with_finding(self, found: Finding) -> Self:
        return replace(self, findings=(*self.findings, found))

    @property
    def account(self) -> str:
        """What became of the rows."""
        others = (
            f", {n:,} left out as {why}" for why, n in (self.left_out | self.idle).items() if n
        )
        return (
            f"From {self.name}: {counted(len(self) - sum(self.idle.values()), 'row')} used, "
            f"{self.dropped:,} dropped for missing values{''.join(others)}."
        )

    def about(self, found: Finding) -> Finding:
        return self.warning(found.problem, found.remedy, found.severity, found.gist)

    def rows(self, mask: ArrayLike) -> str:
        """Where a problem is, as in "4 rows (first: row 212)"."""
        positions = np.flatnonzero(mask)
        return f"{counted(len(positions), 'row')} (first: row {self.frame.index[positions[0]]})"

    def first(self, column: str, mask: ArrayLike) -> str:
        """The first offending value and where the problem is."""
        value = self.frame[column].iloc[np.flatnonzero(mask)[0]]
        same = np.asarray(mask) & (self.frame[column] == value).to_numpy(bool, na_value=False)
        same = same if same.any() else np.asarray(mask) & self.frame[column].isna().to_numpy()
        others = np.count_nonzero(mask) - int(same.sum())
        also = f", and other such values in {counted(int(others), 'row')}" if others else ""
        return f'column "{column}" has the value {show(value)} in {self.rows(same)}{also}'

    def require(self, columns: Iterable[str], user: str) -> None:
        for column in columns:
            if column in self.unusable and column not in self.frame:
                raise self.error(self.unusable[column])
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
            doubts = (found for name in absent for found in self.doubts.get(name, []))
            causes = "".join(
                f" The {found}" for found in doubts if "read as a missing" in found.problem
            )
            raise self.error(
                f"values are missing from {counts}. Fill them in, or set "
                f'missing = "drop" to leave out {counted(incomplete.sum(), "row")}.{causes}'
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

    def _holds_dates(self, column: str) -> bool:
        values = self.frame[column]
        if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
            return True
        return column in self.dates and is_string_dtype(values.dtype) and are_dates(values)

    def dates_error(self, column: str) -> InputError:
        return self.error(
            f'column "{column}" holds dates or times. Convert it to a number, such as months.'
        )

    def _require_numbers(self, column: str) -> None:
        """Say why a column is still text, and which setting would settle it."""
        if self._holds_dates(column) or are_dates(self.frame[column]):
            raise self.dates_error(column)
        cells = self.frame[column].astype(object).map(label).astype(str)
        absent = self.frame[column].isna().to_numpy()
        if are_ticked_boxes(cells[~absent].drop_duplicates()):
            raise self.error(
                f"{self.first(column, cells.str.contains(','))}, which looks like a list of ticked "
                f'boxes. Make a 0/1 column for each box, or set categorical = ["{column}"]. If the '
                'commas are decimal marks, set decimal = ",".'
            )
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

    def covariate(self, column: str, coded: bool = False) -> pd.Series:
        """A column as floats or as a categorical. Text that is mostly numbers counts as numbers.
        Dates are categories only if they are `coded` as such."""
        values = self.frame[column]
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_unused_categories()
        if is_numeric_dtype(values) or is_bool_dtype(values):
            return pd.Series(self.numbers(column), index=values.index)
        if self._holds_dates(column) and not (coded and column in self.dates):
            raise self.dates_error(column)
        if not is_string_dtype(values.dtype):
            raise self.error(f'column "{column}" holds {values.dtype}. Convert it to numbers.')
        if values.astype(str).str.fullmatch(r"[-+\u2212($€£]*[\d.,' ]*\d ?[%)€]?").mean() > 0.3:
            return pd.Series(self.numbers(column), index=values.index)
        categories = sorted(values.astype(str).unique(), key=label_key)
        return values.astype(str).astype(pd.CategoricalDtype(categories))

    def column_findings(self, reading: Reading) -> list[Finding]:
        """Readings that could be wrong, and values that could be codes for missing ones."""
        found = [self.about(each) for column in self.frame for each in self.doubts.get(column, [])]
        for column, values in self.frame.items():
            if column not in reading.ids and _ends_in_total(values):
                problem = f'the last row of column "{column}" is the sum of all the others.'
                found.append(self.warning(problem, "If it is a row of totals, delete it."))
            trusted = column in reading.ids or reading.has_no_codes(column)
            known = self.labels.get(column, {}), self.flagged.get(column)
            if codes := {} if trusted else suspect_codes(values, *known):
                found.append(
                    self.warning(
                        f'column "{column}" has {listing(codes.values())} in '
                        f"{self.rows(values.isin(list(codes)))}, which may be a survey's code for "
                        "a missing value. It is used as it stands.",
                        f'If it is one, {coding(reading, column, list(codes))} and missing = "drop". '
                        "If not, give the column an empty list there.",
                    )
                )
        return found

    def describe(self, ids: Collection[str] = ()) -> pd.DataFrame:
        """Each variable's type, and its mean and range or its levels."""
        rows = []
        for column, values in self.frame.items():
            if column in ids:
                kind, text = "id", f"{values.nunique():,} different values"
            elif is_numeric_dtype(values):
                x = values.astype(float)
                kind = "0/1" if x.isin([0, 1]).all() else "number"
                mean, sd, low, high = map(_brief, x.agg(["mean", "std", "min", "max"]))
                text = f"mean {mean}, s.d. {sd}, {low} to {high}"
                if kind == "number" and (named := self.labels.get(column)):
                    text += f"; labelled ({listing((f'{k} {v}' for k, v in named.items()), 3)})"
            else:
                counts = values.value_counts(sort=False)
                kind = "category"
                text = listing(f"{label(name)} ({n:,})" for name, n in counts.items() if n)
            rows.append((column, kind, text))
        return pd.DataFrame(rows, columns=["variable", "type", "values"])


def _brief(value: float) -> str:
    """Four significant digits, or all those of a whole number that people would write out."""
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e12 else f"{value:.4g}"


def _ends_in_total(values: pd.Series) -> bool:
    if len(values) < 10 or not is_numeric_dtype(values) or is_bool_dtype(values):
        return False
    numbers = values.to_numpy(float, na_value=0.0)
    last, rest = numbers[-1], numbers[:-1]
    return bool(last > 2 * np.abs(rest).max() and np.isclose(last, rest.sum(), rtol=1e-4))
