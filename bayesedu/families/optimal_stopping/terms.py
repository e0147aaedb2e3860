"""The further terms of the wage and employment equations, which may read either table."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data import rank, records
from bayesedu.data.design import Design
from bayesedu.data.formula import Formula
from bayesedu.data.records import ids_of
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import suggestion


class Wording:
    """A `terms` key, with the table from which each of its columns is read."""

    def __init__(
        self, key: str, text: str | None, response: str, tables: Sequence[Table], person: str
    ) -> None:
        self.key, (people, wages) = key, tables
        self.formula = Formula(f"`{response}` ~ {(text or '1').strip().lstrip('~')}", key)
        for column in self.formula.columns:
            if not any(column in [*table.frame, *table.unusable] for table in tables):
                raise wages.error(
                    f'there is no column "{column}" here or in {people.name}, and {key} uses it. '
                    + suggestion(column, [*wages.frame, *people.frame])
                )
        self.of_people = [c for c in self.formula.columns if _is_personal(c, people, wages, person)]
        self.of_rows = [c for c in self.formula.columns if c not in self.of_people]

    def require_exogenous(self, explained: Collection[str]) -> None:
        for column in (column for column in self.formula.columns if column in explained):
            raise self.formula.error(
                f'reads "{column}", which the model explains. Use only columns that are fixed '
                "beforehand; the final grade is in the equation already"
            )


def _is_personal(column: str, people: Table, wages: Table, person: str) -> bool:
    """A column of both tables is the person's, unless some row has another value."""
    if column not in people.frame or column not in wages.frame:
        return column not in wages.frame and column not in wages.unusable

    def by_id(table: Table) -> pd.Series:
        values = table.frame[column].astype(object).map(label, na_action="ignore")
        return values.set_axis(ids_of(table, person)).dropna()

    own, rows = by_id(people), by_id(records.spelt_as(wages, person, people))
    theirs = own[~own.index.duplicated()].reindex(rows.index)
    return bool((theirs.isna().to_numpy() | (theirs.to_numpy() == rows.to_numpy())).all())


class Terms:
    """An equation's terms on the rows that it describes. A trait reads the schooling table alone.

    Attributes:
        matrix: By (row, term).
        varying: The positions of the terms that are not traits.
        traits: By (person, term), with 0 for those terms.
        row_mean: Their means over rows, with 0 for the traits.
        mean: Those, and the traits' means over people.
    """

    def __init__(
        self, wording: Wording, people: Table, rows: Table, person: Integers, experience: Floats
    ) -> None:
        self.wording, self.design, self.names = wording, None, list[str]()
        self.matrix, self.varying = np.empty((len(rows), 0)), np.empty(0, np.int64)
        if wording.formula.columns:
            own = {c: people.frame[c].array.take(person) for c in wording.of_people}
            joined = replace(
                rows, frame=rows.frame.assign(**own), labels=people.labels | rows.labels
            )
            self.design = design = Design(wording.formula, joined)
            self.names, self.matrix = design.names[1:], design.matrix[:, 1:]
            read = (design.terms_with(column) - 1 for column in wording.of_rows)
            self.varying = np.unique(np.concatenate([self.varying, *read]))
            powers = range(min(len(np.unique(experience)), 3))
            whole = np.column_stack([*(experience**k for k in powers), self.matrix])
            names = [*["Intercept", "experience", "experience^2"][: len(powers)], *self.names]
            rank.require_full_rank(whole, names, joined, wording.key)
        self.traits = self.traits_of(people)
        self.row_mean = np.zeros(len(self.names))
        self.row_mean[self.varying] = self.matrix[:, self.varying].mean(axis=0)
        self.mean = self.row_mean + self.traits.mean(axis=0)

    @property
    def has_traits(self) -> bool:
        return len(self.names) > len(self.varying)

    @property
    def settable(self) -> list[str]:
        """The columns that the traits read."""
        reads, personal = self.wording.formula.reads().values(), set(self.wording.of_people)
        return list(dict.fromkeys(c for read in reads if set(read) <= personal for c in read))

    def traits_of(self, people: Table) -> Floats:
        if not (self.design and self.has_traits):
            return np.zeros((len(people), len(self.names)))
        any_row = {c: self.design.covariates[c].iloc[0] for c in self.wording.of_rows}
        traits = self.design.on(replace(people, frame=people.frame.assign(**any_row)))[:, 1:].copy()
        traits[:, self.varying] = 0
        return traits
