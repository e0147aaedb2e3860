"""A table's rows laid out by year and unit, with errors that name the unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import listing
from bayesedu.findings import Finding
from .tree import cell_name

MOST_YEARS = 300


def whole_numbers(table: Table, column: str) -> Integers:
    values = table.numbers(column)
    if (wrong := (values != values.round()) | (abs(values) > 1e6)).any():
        raise table.error(
            f"{table.first(column, wrong)}, but it must be a whole number. Correct it."
        )
    return values.astype(np.int64)


def calendar(table: Table, column: str) -> Integers:
    seen = np.unique(whole_numbers(table, column))
    if not 3 <= seen[-1] - seen[0] + 1 <= MOST_YEARS:
        raise table.error(
            f'column "{column}" runs from {seen[0]} to {seen[-1]}, but 3 to {MOST_YEARS} years are needed.'
        )
    years = np.arange(seen[0], seen[-1] + 1)
    if len(gaps := np.setdiff1d(years, seen)):
        raise table.error(
            f'column "{column}" has no row for {listing(gaps)}. Each year leads to the next, so add a '
            "row for each, with its wage and employment left empty if they are unknown."
        )
    return years


def levels_of(table: Table, column: str) -> list[str]:
    return [label(value) for value in pd.factorize(table.frame[column], sort=True)[1]]


def labels(table: Table, columns: list[str]) -> pd.DataFrame:
    return table.frame[columns].astype(object).map(label)


class Panel:
    """`units` has a row of labels for each unit. A table's row outside the years or units is ignored."""

    def __init__(self, table: Table, year: str, years: Integers, units: pd.DataFrame) -> None:
        self.table, self.years, self.units = table, years, units
        self.time, self.keys = whole_numbers(table, year) - years[0], labels(table, list(units))
        known = {tuple(unit): k for k, unit in enumerate(units.to_numpy())}
        self.unit = np.array([known.get(tuple(key), -1) for key in self.keys.to_numpy()], int)
        self.inside = (self.unit >= 0) & (self.time >= 0) & (self.time < len(years))
        if (repeated := self.keys.assign(**{year: self.time}).duplicated().to_numpy()).any():
            raise table.error(
                f"{self._first(repeated)} has a second row: {table.rows(repeated)}. Keep one."
            )

    def counted(self, reason: str, until: int = 0) -> Table:
        """The table, with a count of the rows that are ignored. Projections to `until` use later ones."""
        return replace(self.table, idle={reason: int(self._idle(until).sum())})

    def _idle(self, until: int) -> np.ndarray:
        projected = (self.unit >= 0) & (self.time >= 0) & (self.time <= until - self.years[0])
        return ~(self.inside | projected)

    def unmatched(self, until: int) -> list[Finding]:
        """Of a table that is joined to the cells: its years that they lack, and theirs that it lacks."""
        found, table, inside = [], self.table, self.inside
        if (idle := self._idle(until)).any():
            problem = f"{table.rows(idle)} match no year or age of the cells, and are left out."
            found.append(table.warning(problem, "If they should count, add their cells.", "note"))
        if lacking := np.setdiff1d(self.years, self.years[self.time[inside]]).tolist():
            problem = (
                f"there is no row for {listing(lacking)}, which the cells have. What the model needs "
                "is carried forward from earlier years, and the rest counts as unobserved."
            )
            found.append(table.warning(problem, "Add those years if you have them."))
        return found

    def values(self, column: str, zero: bool = False, most: float = np.inf) -> Floats:
        """Positive numbers, or with `zero` also zeros."""
        numbers = self.table.numbers(column)
        if (wrong := (numbers < 0) | ((numbers == 0) & (not zero)) | (numbers > most)).any():
            rule = (
                f"from 0 to {most:g}" if most < np.inf else "zero or more" if zero else "positive"
            )
            raise self.table.error(
                f"{self.table.first(column, wrong)}, for {self._first(wrong)}. It must be {rule}: "
                "correct it, or leave it empty."
            )
        out = np.full((len(self.years), len(self.units)), np.nan)
        out[self.time[self.inside], self.unit[self.inside]] = numbers[self.inside]
        return out

    def rows(self, values: Floats) -> Floats:
        """The reverse of `values`."""
        out = np.full(len(self.table), np.nan)
        out[self.inside] = values[self.time[self.inside], self.unit[self.inside]]
        return out

    def require(self, values: Floats, column: str, remedy: str) -> None:
        for t, k in np.argwhere(np.isnan(values)):
            where = self._named(self.units.iloc[k], t)
            raise self.table.error(f'there is no usable "{column}" for {where}. {remedy}.')

    def _first(self, mask: np.ndarray) -> str:
        return self._named(self.keys.iloc[mask.argmax()], self.time[mask.argmax()])

    def _named(self, unit: pd.Series, t: int) -> str:
        if len(unit):
            return f"{cell_name(unit.to_dict())} in {self.years[0] + t}"
        return f"the year {self.years[0] + t}"
