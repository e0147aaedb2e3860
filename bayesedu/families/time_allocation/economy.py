"""From the parameters to the indices that the solver reads, as arrays or as PyTensor variables.

Each index is the sum of a part that depends on the state, a part that depends on the person's
covariates, his effects times their loadings, and his type's shift. The log marginal utility of money
is log(money) - (1 - curvature) * level of consumption - the terms of wealth.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.solvers.allocation import stage
from bayesedu.solvers.allocation.basis import AGE, GRADE, HOURS_1, HOURS_2, STUDY_1, STUDY_2
from bayesedu.solvers.allocation.stage import EARNINGS, FOR_SCHOOL, INDICES, LEISURE, PRICE, TUITION
from .first_stage import Effects
from .inputs import TASTES
from .keys import AllocationPolicy
from .parameters import PROMOTIONS, SECTORS, Structure

AS_IT_IS = AllocationPolicy(name="As it is")
WAGE = INDICES  # The log wage follows the solver's indices.
# For each index from FOR_SCHOOL to ODDS_WORKING, its equation and its block.
PLAIN = [*((name, name) for name in (*TASTES, "study")), *(("promotion", b) for b in PROMOTIONS)]

type Indices = list[Tensor]


class States(NamedTuple):
    """All that the indices read of some states."""

    terms: Mapping[str, Floats]  # by equation
    clock: Floats
    skilled: Floats
    leisure: Floats  # by (state, lag)
    closed: Floats  # what is added to the taste for school
    tuition: Floats

    @classmethod
    def of(cls, structure: Structure, states: Floats) -> Self:
        spec, located = structure.inputs.spec, structure.lattice.locate(states)
        age, grade = states[:, AGE], states[:, GRADE]
        names = dict.fromkeys(["wage", *(name for name, _ in PLAIN)])
        return cls(
            {name: structure.equations[name].state_terms(located) for name in names},
            located.clock,
            (grade >= spec.skilled_from).astype(float),
            spec.endowment - states[:, [HOURS_1, HOURS_2]] - states[:, [STUDY_1, STUDY_2]],
            np.where((age > spec.last_school_age) | (grade >= spec.highest_grade), stage.CLOSED, 0),
            np.where(grade >= spec.tuition_from, spec.tuition, 0),
        )


class Own(NamedTuple):
    """All that the indices read of some people."""

    terms: Mapping[str, Floats]
    born: Floats  # from the middle year
    year: Integers | None  # if prices are those of a year of the data, and not on their trends

    @classmethod
    def of(
        cls,
        structure: Structure,
        covariates: Mapping[str, Floats],
        person: Integers,
        year: Integers | None = None,
    ) -> Self:
        inputs, equations = structure.inputs, structure.equations
        terms = {name: each.own_terms(covariates[name], person) for name, each in equations.items()}
        terms["wealth"] = (terms["wealth"] - equations["wealth"].scales[0])[:, 1:]
        years = None if year is None else year - structure.years[0]
        return cls(terms, inputs.birth[person].astype(float) - inputs.middle_year, years)


class Economy:
    """One vector of parameters, under a policy."""

    def __init__(
        self,
        structure: Structure,
        vector: Tensor,
        policy: AllocationPolicy = AS_IT_IS,
        xp: ModuleType = np,
    ) -> None:
        self.spec, self.equations, self.policy, self.xp = (
            structure.inputs.spec, structure.equations, policy, xp
        )  # fmt: skip
        p = structure.parameters
        self.slopes = {name: p.of(vector, name) for name in p.blocks}
        for column in policy.equal_promotion:
            for name in PROMOTIONS:
                self.slopes[name][self.equations["promotion"].design.terms_with(column)] = 0
        self._risk = 1 - self.slopes["curvature"][0] if "curvature" in self.slopes else 1.0
        trend = self.equations["consumption"].of_state.start if self.spec.columns.consumption else 0
        self._trend = self.slopes["consumption"][trend]

    @property
    def shape(self) -> Tensor:
        time = (self.slopes[name][len(self.equations["promotion"].labels) :] for name in PROMOTIONS)
        return self.xp.concatenate(
            [self.slopes["leisure_squared"], self.slopes["hours_scale"], *time]
        )

    @property
    def shifts(self) -> Tensor:
        """By (type, index)."""
        types = self.spec.types
        if types == 1:
            return np.zeros((1, INDICES))
        tastes = self.slopes["type_taste"].reshape((-1, types - 1))
        return np.eye(types)[:, 1:] @ tastes.T @ np.eye(INDICES)[FOR_SCHOOL : LEISURE + 1]

    def log_shares(self, entry: Floats) -> Tensor:
        """Of the types, by (type, person), from the people's first states."""
        types, xp = self.spec.types, self.xp
        if types == 1:
            return np.zeros((1, len(entry)))
        odds = (
            entry @ self.slopes["type_sorting"].reshape((-1, types - 1)) + self.slopes["type_odds"]
        )
        return (odds := np.eye(types)[:, 1:] @ odds.T) - xp.log(xp.exp(odds).sum(axis=0))

    def rules(self, cells: int | None = None) -> stage.Rules:
        """With Gauss-Legendre points for hours, or the midpoints of so many cells."""
        points, weights = np.polynomial.legendre.leggauss(self.spec.solver.hours)
        if cells:
            points, weights = (2 * np.arange(cells) + 1) / cells - 1, np.full(cells, 2 / cells)
        grid = np.array([(points + 1) / 2 * self.spec.most_hours, weights / 2])
        return stage.Rules(grid, self.spec.endowment, self.policy.subsidy, self.policy.extra_study)

    def of_states(self, states: States) -> Indices:
        found = self._linear("of_state", states.terms, states.skilled, states.clock, 0.0, 0.0)
        found[FOR_SCHOOL] = found[FOR_SCHOOL] + states.closed
        found[LEISURE] = found[LEISURE] + states.leisure @ self.slopes["habit"]
        found[TUITION] = states.tuition
        return found

    def of_people(self, own: Own, skilled: Floats | float) -> Indices:
        value, wage = self.xp.log(self.slopes["money"][0]), 0.0
        if "wealth" in self.slopes:
            value = value - own.terms["wealth"] @ self.slopes["wealth"]
        if own.year is not None:
            low, high = (self.slopes[f"{name}_year"][own.year] for name in SECTORS)
            wage = low + skilled * (high - low)
            if "consumption_year" in self.slopes:
                value = value - self._risk * self.slopes["consumption_year"][own.year]
        return self._linear("own", own.terms, skilled, own.born, value, wage)

    def with_effects(self, indices: Indices, effects: Effects) -> Indices:
        found = list(indices)
        for k, effect in enumerate(effects):
            for index, loading in self.loadings(k).items():
                found[index] = found[index] + loading * effect
        return found

    def loadings(self, effect: int) -> dict[int, Tensor]:
        """Of the indices that an effect enters."""
        found = {
            index: self.slopes[block][term]
            for index, (name, block) in enumerate(PLAIN, FOR_SCHOOL)
            for term in np.flatnonzero(self.equations[name].of_effects[effect])
        }
        if effect:
            return found | dict.fromkeys([EARNINGS, PRICE], -self._risk)
        for term in np.flatnonzero(self.equations["wealth"].of_effects[effect]):
            found[PRICE] = -self.slopes["wealth"][term - 1]
        return found | {EARNINGS: 1 + found.get(PRICE, 0), WAGE: 1.0}

    def log_odds(self, indices: Indices | Floats, study: Tensor, hours: Tensor) -> Tensor:
        """Of promotion."""
        shape = self.shape
        alone, working, drag = (
            x * (shape[k] + x * shape[k + 1])
            for x, k in [
                (study, stage.OF_STUDY),
                (study, stage.OF_STUDY_WORKING),
                (hours, stage.OF_HOURS),
            ]
        )
        working = indices[stage.ODDS_WORKING] + working + drag
        return self.xp.where(hours > 0, working, indices[stage.ODDS] + alone)

    def _linear(
        self,
        span: str,
        terms: Mapping[str, Floats],
        skilled: Floats | float,
        time: Floats,
        value: Tensor,
        wage: Tensor,
    ) -> Indices:
        """`value` and `wage` are any further parts of the logs of money's utility and of the wage."""

        def index(name: str, block: str) -> Tensor:
            if not terms[name].size:
                return np.zeros(len(time))
            return terms[name] @ self.slopes[block][getattr(self.equations[name], span)]

        low, high = (index("wage", block) for block in SECTORS)
        wage, value = wage + low + skilled * (high - low), value - self._risk * self._trend * time
        price = value + self.spec.tuition_growth * time
        return [wage + value, price, *(index(*pair) for pair in PLAIN), np.zeros(len(time)), wage]
