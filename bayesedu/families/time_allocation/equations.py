"""Each formula as the sum of a part that depends on the state and a part that depends on the person."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data.design import Design
from bayesedu.data.table import Table
from bayesedu.solvers.allocation.basis import AGE, HOURS_1, HOURS_2, STUDY_1, STUDY_2
from .inputs import EFFECTS, LAGS, STOCKS, Inputs

TREND = "year"
TYPICAL_EFFECT = 0.3


class Located(NamedTuple):
    """States as the equations read them."""

    cells: Integers  # of the lattice
    before_lags: Integers  # the same with the experience of two years before
    clock: Floats  # age, until prices stop moving
    lags: list[np.ndarray]


class Lattice:
    """Every combination of age, grade and experience that a life may pass through, up to the plateau."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, spec = inputs, inputs.spec
        self.youngest = {
            name: int((inputs.age - getattr(inputs, name)).min()) for name in STOCKS[1:]
        }
        self.least = np.array([inputs.age.min(), inputs.grade.min(), 0])
        oldest = max(spec.plateau.age, int(self.least[0]) + 3)
        plateau: list[int] = [oldest, spec.highest_grade, spec.plateau.experience]
        greatest = np.minimum([spec.last_age, *map(int, self.most(spec.last_age))], plateau)
        self.shape = tuple(greatest - self.least + 1)
        cells = np.indices(self.shape).reshape(3, -1).T + self.least
        self.table = Table(
            pd.DataFrame(cells, columns=STOCKS), "the ages, grades and years of experience"
        )

    def most(self, age: int | Integers) -> tuple[Integers, Integers]:
        """The highest grade and the longest experience at an age."""
        grade = np.minimum(age - self.youngest["grade"], self.inputs.spec.highest_grade)
        return grade, np.asarray(age - self.youngest["experience"])

    @cached_property
    def typical(self) -> np.ndarray:
        """Which cells the sample's ages allow."""
        age, *stocks = self.table.frame.to_numpy().T
        return (age <= self.inputs.age.max()) & (np.array(stocks) <= self.most(age)).all(axis=0)

    def locate(self, states: Floats) -> Located:
        age, grade, years = (states[:, k].astype(int) - self.least[k] for k in range(3))
        hours = [states[:, HOURS_1], states[:, HOURS_2]]
        lags = [*hours, *(h > 0 for h in hours), states[:, STUDY_1] > 0, states[:, STUDY_2] > 0]
        cells, before_lags = (
            np.ravel_multi_index((age, grade, e), self.shape, mode="clip")
            for e in (years, years - lags[2] - lags[3])
        )
        return Located(
            cells, before_lags, np.minimum(states[:, AGE], self.inputs.spec.plateau.age), lags
        )


class Equation:
    """Terms come in the order: the intercept and covariates, the effects, the trend, functions of
    the stocks, and lags. The trend belongs to both parts, since a year is a birth year and an age."""

    def __init__(
        self, name: str, lattice: Lattice, *, trend: bool = False, empty: bool = False
    ) -> None:
        self.name, self.lattice, self.trend, inputs = name, lattice, trend, lattice.inputs
        formula = inputs.formulas[name].part([]) if empty else inputs.formulas[name]
        reads = formula.reads()
        stocks = [term for term, columns in reads.items() if set(columns) & set(STOCKS)]
        self.design = Design(formula.part(reads.keys() - {*stocks, *LAGS, *EFFECTS}), inputs.table)
        stock_design = Design(formula.part(stocks), lattice.table)
        self._stocks = stock_design.matrix[:, 1:]
        self._effects = [k for k, effect in enumerate(EFFECTS) if effect in reads]
        self._lags = [k for k, lag in enumerate(LAGS) if lag in reads]
        own = [*self.design.names, *(EFFECTS[k] for k in self._effects), *[TREND] * trend]
        self.labels = [*own, *stock_design.names[1:], *(LAGS[k] for k in self._lags)]
        self.own, self.of_state = slice(len(own)), slice(len(own) - trend, len(self.labels))
        self.of_effects = np.zeros((2, len(self.labels)))
        self.of_effects[self._effects, len(self.design.names) + np.arange(len(self._effects))] = 1

    def state_terms(self, states: Located) -> Floats:
        """In the wage, experience is that of two years before, since those years have their own terms."""
        stocks = self._stocks.take(states.before_lags if self.name == "wage" else states.cells, 0)
        return np.column_stack(
            [*[states.clock] * self.trend, stocks, *(states.lags[k] for k in self._lags)]
        )

    def own_terms(self, covariates: Floats, person: Integers) -> Floats:
        """With effects of zero."""
        inputs = self.lattice.inputs
        born = np.repeat(inputs.birth[person, None] - inputs.middle_year, self.trend, axis=1)
        return np.hstack([covariates, np.zeros((len(person), len(self._effects))), born])

    def at_rows(self, states: Floats, rows: Integers) -> Floats:
        """All the terms at rows of the data, with effects of zero."""
        inputs, terms = self.lattice.inputs, np.zeros((len(rows), len(self.labels)))
        terms[:, self.own] = self.own_terms(self.design.matrix[rows], inputs.person[rows])
        terms[:, self.of_state] += self.state_terms(self.lattice.locate(states[rows]))
        return terms

    @cached_property
    def scales(self) -> tuple[Floats, Floats]:
        """Each term's typical value and spread. They do not depend on anyone's choices."""
        inputs = self.lattice.inputs
        lags = np.repeat([inputs.spec.most_hours / 4, 0.5, 0.5], 2)[self._lags]
        stocks, covariates = self._stocks[self.lattice.typical], self.design.matrix
        others = [*[TYPICAL_EFFECT] * len(self._effects), *[inputs.year.std()] * self.trend]
        centres = np.r_[covariates.mean(axis=0), np.zeros(len(others)), stocks.mean(axis=0), lags]
        spreads = np.r_[covariates.std(axis=0), others, stocks.std(axis=0), lags]
        return centres, np.where(spreads > 1e-12, spreads, 1.0)

    @cached_property
    def chosen(self) -> np.ndarray:
        """Which terms depend on earlier choices, and not on age alone."""
        by_age = self._stocks.reshape(
            self.lattice.shape[0], len(self._stocks) // self.lattice.shape[0], -1
        )
        moved = np.ptp(by_age, axis=1).any(axis=0)
        return np.r_[np.zeros(self.own.stop, bool), moved, np.ones(len(self._lags), bool)]
