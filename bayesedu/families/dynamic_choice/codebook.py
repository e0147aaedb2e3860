"""Variables as whole-number codes, so that an expression is computed once for each distinct case."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesedu.arrays import Integers
from bayesedu.data.expressions import Expression
from bayesedu.data.options import ValueLabels
from bayesedu.data.table import Table
from bayesedu.data.text import label, label_key
from bayesedu.errors import InputError, counted

type Coded = Mapping[str, Integers]  # by variable, all of one length

DECIMALS = 6  # to which two values of a state are told apart


def distinct(columns: Iterable[Integers], size: int) -> tuple[Integers, Integers]:
    """One row of each distinct kind, in the order of their codes, and each row's kind."""
    key, kinds = np.zeros(size, int), 1
    for column in columns:
        if kinds * (width := int(column.max(initial=0)) + 2) > 2**62:
            key, kinds = pd.factorize(key, sort=True)[0], size
        key, kinds = key * width + column + 1, kinds * width
    kind, found = pd.factorize(key, sort=True)
    rows = np.zeros(len(found), int)
    rows[kind[::-1]] = np.arange(size)[::-1]
    return rows, kind


def key_of(value: Any) -> str | float:
    return label_key(value) if isinstance(value, str) else round(float(value), DECIMALS)


def _tidy(x: float) -> float:
    """So that eight steps of 0.1 make 0.8, and three of a third still make 1."""
    short = round(x, 4)
    return short + 0.0 if abs(x - short) < 2e-7 * max(abs(x), 1) else x


def in_words(row: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {label(value)}" for name, value in row.items()) or "any state"


@dataclass(frozen=True)
class States(Table):
    """A table whose rows are states, and are named by their values."""

    def rows(self, mask: ArrayLike) -> str:
        first = in_words(self.frame.iloc[np.flatnonzero(mask)[0]].to_dict())
        return f"{counted(int(np.count_nonzero(mask)), 'kind')} of state (first: {first})"


class Codebook:
    def __init__(self, labels: ValueLabels) -> None:
        self.labels = labels
        self._fixed: dict[str, pd.Series] = {}
        self._found: dict[str, dict[str | float, tuple[int, Any]]] = {}

    def fix(self, name: str, values: pd.Series) -> Integers:
        """The codes of a variable that will take no other values. It keeps its type."""
        codes, found = pd.factorize(values)
        self._fixed[name] = pd.Series(found)
        return codes

    def encode(self, name: str, values: ArrayLike | pd.Series) -> Integers:
        """New values get new codes, and a missing one gets -1."""
        (kind, found), known = pd.factorize(pd.Series(values)), self._found.setdefault(name, {})
        own = (x if isinstance(x, str) else _tidy(float(x)) for x in found)
        return np.array([*(known.setdefault(key_of(x), (len(known), x))[0] for x in own), -1])[kind]

    def values(self, name: str) -> pd.Series:
        if name in self._fixed:
            return self._fixed[name]
        return pd.Series([value for _, value in self._found[name].values()])

    def is_text(self, name: str) -> bool:
        return isinstance(next(iter(self._found[name])), str)

    def frame(self, coded: Coded, rows: Integers | slice = slice(None)) -> pd.DataFrame:
        columns = {name: self.values(name).array[codes[rows]] for name, codes in coded.items()}
        return pd.DataFrame(
            columns, None if columns or isinstance(rows, slice) else range(len(rows))
        )

    def table(self, coded: Coded, names: Iterable[str], size: int) -> tuple[States, Integers]:
        """The distinct values of these variables together, and which each row has."""
        own = {name: coded[name] for name in names}
        rows, kind = distinct(own.values(), size)
        return States(self.frame(own, rows), "The reachable states", labels=self.labels), kind

    def evaluate(
        self, expression: Expression, coded: Coded, size: int
    ) -> tuple[np.ndarray, Integers]:
        """Its distinct results, and which each row has."""
        table, kind = self.table(coded, expression.columns, size)
        results = expression.evaluate(table.frame, labels=self.labels)
        if results.dtype.kind not in "OUT" and (undefined := ~np.isfinite(results)).any():
            raise table.error(
                f'"{expression.text}" is undefined in {table.rows(undefined)}. Change it.'
            )
        return results, kind

    def numbers(self, expression: Expression, coded: Coded, size: int) -> np.ndarray:
        results, kind = self.evaluate(expression, coded, size)
        if results.dtype.kind in "OUT":
            raise InputError(
                f'"{expression.text}" gives a label, where a number or a test is needed.'
            )
        return results.astype(float)[kind]
