"""How to read a file, what it is found to hold, and the limits on what is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from bayesedu.findings import Finding

MOST_BYTES = 4 * 2**30  # of a file, once decompressed
MOST_ROWS = 5_000_000
MOST_HEADER_ROWS = 10
MOST_TERMS = 1000  # columns of a design
DESIGN_COPIES = 8  # that a fit holds at its peak
MOST_CELLS = 250_000_000  # rows times columns of a design: 2 GB
MOST_TEXT_CATEGORIES = 100  # dummies made from text without being asked for by C()
MOST_CHARACTERS = 10_000  # in a formula or an expression
MOST_DEGREE = 50  # of a polynomial or a spline basis

type Code = float | str
type ValueLabels = dict[str, dict[int, str]]


@dataclass(frozen=True)
class Reading:
    names: frozenset[str] = frozenset()  # words of the model that may be columns
    ids: frozenset[str] = frozenset()  # columns in which letter case matters
    missing_codes: Sequence[Code] | Mapping[str, Sequence[Code]] = field(default_factory=list)
    categorical: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    no_codes: bool = False  # whether the model says outright that there are none
    header_rows: int | None = None  # from the row of names down

    def codes(self, column: str) -> Sequence[Code]:
        if isinstance(self.missing_codes, Mapping):
            return self.missing_codes.get(column, self.missing_codes.get("default", ()))
        return self.missing_codes

    def has_no_codes(self, column: str) -> bool:
        """Whether the model vouches for every value in this column."""
        return isinstance(self.missing_codes, Mapping) and self.missing_codes.get(column) == []


class Contents(NamedTuple):
    """A file's cells, and what its format says about them."""

    frame: pd.DataFrame
    labels: ValueLabels = {}
    delimiter: str | None = None
    nulls: bool = True  # whether the format has a missing value of its own
    quoted_na: bool = False
    dates: frozenset[str] = frozenset()  # columns of dates that are written as text
    code_page: str | None = None  # if it was guessed
    findings: Sequence[Finding] = ()
    variable_labels: Mapping[str, str] = {}  # what each column holds, in the file's own words
    unusable: Mapping[str, str] = {}  # why a column is not in the frame
    flagged: Mapping[str, Mapping[float, str]] = {}  # codes that a codebook says are no amounts

    def noting(self, found: Finding) -> "Contents":
        return self._replace(findings=[found, *self.findings])

    def renamed(self, names: Mapping[str, str]) -> "Contents":
        def moved[T](by_column: Mapping[str, T]) -> dict[str, T]:
            return {names.get(column, column): value for column, value in by_column.items()}

        return self._replace(
            frame=self.frame.rename(columns=names),
            labels=moved(self.labels),
            dates=frozenset(names.get(column, column) for column in self.dates),
            variable_labels=moved(self.variable_labels),
            unusable=moved(self.unusable),
            flagged=moved(self.flagged),
        )


def nested(column: str) -> str:
    return f'column "{column}" holds lists. Give each row one value.'
