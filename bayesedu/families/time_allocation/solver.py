"""The solver set up for one data set: its sampled states, and the indices of states and of people."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import qmc

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.solvers.allocation import basis, stage
from bayesedu.solvers.allocation.basis import AGE, GRADE, HOURS_1, HOURS_2, STUDY_1, STUDY_2
from bayesedu.solvers.allocation.induction import Life
from .first_stage import FirstStage
from .keys import AllocationPolicy
from .parameters import PROMOTIONS, SECTORS, USUAL_STUDY, Structure, Tastes
from .population import Anchors

AS_IT_IS = AllocationPolicy(name="As it is")
TASTE_EQUATIONS = ("school_taste", "work_taste", "leisure")


class Indices(NamedTuple):
    """The part of each index that states, or people, account for. A person's has a first axis for
    the sector in `offsets` and `wage`."""

    terms: Floats  # that the preferences multiply
    offsets: Floats  # of the tastes
    technology: Floats
    wage: Floats  # in logs

    def tastes(self, tastes: Tastes) -> Tensor:
        return self.offsets + self.terms @ tastes.loadings

    def plus(self, own: "Indices", who: Integers, sector: Integers) -> "Indices":
        return Indices(
            self.terms + own.terms[who],
            self.offsets + own.offsets[sector, who],
            self.technology + own.technology[who],
            self.wage + own.wage[sector, who],
        )


class Problem(NamedTuple):
    """The solver's arguments, but for the preferences."""

    life: Life
    state_terms: Floats
    own_terms: Floats

    def under(self, tastes: Tastes) -> Life:
        by_state = (self.state_terms @ tastes.loadings).reshape(self.life.tastes.shape)
        own = self.life.own_tastes + self.own_terms @ tastes.loadings
        return self.life._replace(
            tastes=self.life.tastes + by_state, own_tastes=own, shape=tastes.shape
        )


class Solver:
    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.parameters = structure.parameters
        self.inputs = structure.inputs
        self.spec, self.lattice = self.inputs.spec, structure.lattice
        self.level_from = self.spec.plateau.experience + 2  # The wage looks two years back.
        self.first_age = int(self.lattice.least[0])
        person = self.inputs.person
        self.averaging = sparse.csr_array(
            (1 / np.bincount(person)[person], (person, np.arange(len(person))))
        )
        self.covariates = {name: e.design.matrix for name, e in structure.equations.items()}

    @cached_property
    def first_stage(self) -> FirstStage:
        return FirstStage(self.structure)

    def ahead(
        self, coefficients: Floats, mix: Floats, who: Integers, states: Floats, powers: Floats
    ) -> Floats:
        return basis.ahead(coefficients, mix, who, states, powers, self.stocks, self.first_age)

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.spec.solver.seed, purpose])

    @cached_property
    def stocks(self) -> Floats:
        grade, years = map(int, self.lattice.most(self.spec.last_age))
        return basis.stock_table(
            grade, years, self.level_from, self.spec.skilled_from, self.spec.tuition_from
        )

    @cached_property
    def states(self) -> Floats:
        """By (age, state, column): an even spread over all that each age allows."""
        spec, count = self.spec, self.spec.solver.states
        ages = np.arange(self.first_age + 1, spec.last_age + 1)[:, None]
        even = qmc.Halton(10, seed=self.generator(0)).random(len(ages) * count)
        u = even.reshape(len(ages), count, 10).transpose(2, 0, 1)
        top, longest = self.lattice.most(ages)
        longest = np.minimum(longest, self.level_from + 1)
        grade = np.floor(self.lattice.least[1] + u[0] * (top + 1 - self.lattice.least[1]))
        lags = []
        for lag, (works, hours, studies, study) in enumerate([u[[2, 4, 6, 8]], u[[3, 5, 7, 9]]], 1):
            in_school = (studies < 0.5) & (ages - lag <= spec.last_school_age)
            lags += [(works < 0.7) * hours * spec.most_hours]
            lags += [in_school * (0.4 + 1.5 * study) * USUAL_STUDY * spec.endowment]
        years = np.clip(
            np.floor(u[1] * (longest + 1)), 1.0 * (lags[0] > 0) + (lags[2] > 0), longest
        )
        return np.stack([ages + 0 * grade, grade, years, *lags], axis=-1)

    @cached_property
    def projections(self) -> Floats:
        return self.spec.discount * np.array(
            [basis.projection(s, self.stocks) for s in self.states]
        )


class Economy:
    """The first stage's parameters and the people's effects, under a policy."""

    def __init__(
        self,
        solver: Solver,
        vector: Floats,
        effects: Floats | None = None,
        policy: AllocationPolicy = AS_IT_IS,
        covariates: Mapping[str, Floats] | None = None,
    ) -> None:
        self.solver, self.spec, self.policy = solver, solver.spec, policy
        self.effects = solver.first_stage.effects(vector) if effects is None else effects
        self.covariates = covariates or solver.covariates
        self.equations = solver.structure.equations
        self.slopes = {
            name: solver.parameters.of(vector, name) for name in solver.parameters.blocks
        }
        count, design = len(self.equations["promotion"].labels), self.equations["promotion"].design
        for column in policy.equal_promotion:
            for name in PROMOTIONS:
                self.slopes[name][design.terms_with(column)] = 0
        self.study = np.r_[
            policy.extra_study, *(self.slopes[name][count : count + 2] for name in PROMOTIONS)
        ]
        self.drag = -self.slopes["promotion_working"][-2:]

    def rules(self, cells: int | None = None) -> stage.Rules:
        """With Gauss-Legendre points for hours, or the midpoints of so many cells."""
        points, weights = np.polynomial.legendre.leggauss(self.spec.solver.hours)
        if cells:
            points, weights = (2 * np.arange(cells) + 1) / cells - 1, np.full(cells, 2 / cells)
        hours = (points + 1) / 2 * self.spec.most_hours
        drag = np.exp(np.clip(hours * (self.drag[0] + hours * self.drag[1]), -300, 300))
        return stage.Rules(
            np.array([hours, weights / 2, drag]), self.spec.endowment, self.policy.subsidy
        )

    def of_states(self, states: Floats) -> Indices:
        spec, age, grade = self.spec, states[:, AGE], states[:, GRADE]
        located = self.solver.lattice.locate(states)
        terms = {n: e.state_terms(located) for n, e in self.equations.items() if n != "consumption"}
        leisure = spec.endowment - states[:, [HOURS_1, HOURS_2]] - states[:, [STUDY_1, STUDY_2]]
        year = located.clock
        part = self._indices("of_state", terms, leisure, self._trend * year, year, 0.0)
        sector, rows = self.sector(states), np.arange(len(states))
        offsets = part.offsets[sector, rows]
        offsets[(age > spec.last_school_age) | (grade >= spec.highest_grade), stage.FOR_SCHOOL] = (
            stage.CLOSED
        )
        part.technology[:, stage.TUITION - stage.TASTES] = spec.tuition * (
            grade >= spec.tuition_from
        )
        return part._replace(offsets=offsets, wage=part.wage[sector, rows])

    @cached_property
    def of_people(self) -> Indices:
        """As they expect to be: with covariates at their own means, and prices on their trends."""
        means = {name: self.solver.averaging @ x for name, x in self.covariates.items()}
        return self._of_own(means, np.arange(len(self.effects)), np.zeros((3, 1)))

    @cached_property
    def of_rows(self) -> Indices:
        """As they were in each row's year."""
        inputs, years = self.solver.inputs, self.solver.structure.years
        shocks = [self.slopes.get(f"{name}_year", 0 * years) for name in (*SECTORS, "consumption")]
        return self._of_own(
            self.covariates, inputs.person, np.array(shocks)[:, inputs.year - years[0]]
        )

    def anchors(self, tastes: Tastes, times: int = 1) -> Anchors:
        """People are told apart by their indices, each in rough units of a year's utility."""
        own, hours = self.of_people, self.spec.most_hours / 2
        by_sector = own.tastes(tastes) * [1.5, 0.3, 1, 1, hours]
        traits = np.hstack([by_sector[0], by_sector[1, :, :1], own.technology * [1, 0.2, 0.2, 0]])
        return Anchors.among(traits, times * self.spec.solver.people)

    def sector(self, states: Floats) -> Integers:
        return (states[:, GRADE] >= self.spec.skilled_from).astype(int)

    def at(self, states: Floats, own: Indices, who: Integers) -> Indices:
        """Whole indices, with the technology as a year's choice takes it."""
        whole = self.of_states(states).plus(own, who, self.sector(states))
        whole.technology[:, 0] = s = np.exp(whole.technology[:, 0]) + self.study[0]
        whole.technology[:, 1:3] += s[:, None] * (self.study[1::2] + s[:, None] * self.study[2::2])
        return whole

    def log_odds(self, technology: Floats, hours: Floats) -> Floats:
        """Of promotion."""
        working = technology[:, 2] - hours * (self.drag[0] + hours * self.drag[1])
        return np.where(hours > 0, working, technology[:, 1])

    def problem(self, people: Integers) -> Problem:
        solver, own = self.solver, self.of_people
        shape, common = solver.states.shape[:2], self.of_states(solver.states.reshape(-1, 7))
        life = Life(
            common.offsets.reshape(*shape, -1),
            np.ascontiguousarray(own.offsets[:, people]),
            np.zeros(2),
            common.technology.reshape(*shape, -1),
            own.technology[people],
            solver.states,
            solver.projections,
            solver.stocks,
            self.study,
            self.spec.skilled_from,
            *self.rules(),
        )
        return Problem(life, common.terms, own.terms[people])

    @property
    def _trend(self) -> float:
        at = self.equations["consumption"].of_state.start if self.spec.columns.consumption else 0
        return float(self.slopes["consumption"][at])

    def _of_own(
        self, covariates: Mapping[str, Floats], person: Integers, shocks: Floats
    ) -> Indices:
        inputs = self.solver.inputs
        terms = {
            n: e.own_terms(covariates[n], person, self.effects) for n, e in self.equations.items()
        }
        born = inputs.birth[person].astype(float) - inputs.middle_year
        wage, consumption = self.effects[person].T
        level = consumption + self._trend * born + shocks[2]
        part = self._indices("own", terms, np.zeros((len(person), 2)), level, born, 1.0)
        part.offsets[..., stage.EARNINGS] += wage + shocks[:2]
        return part._replace(wage=part.wage + wage + shocks[:2])

    def _indices(
        self,
        span: str,
        terms: Mapping[str, Floats],
        leisure: Floats,
        level: Floats,
        year: Floats,
        constant: float,
    ) -> Indices:
        """The log marginal utility of money is log(money) - (1 - curvature) * level of consumption."""

        def index(name: str, block: str) -> Floats:
            return terms[name] @ self.slopes[block][getattr(self.equations[name], span)]

        columns = []
        for name in TASTE_EQUATIONS:
            columns.append(np.zeros((len(year), len(self.equations[name].labels))))
            columns[-1][:, getattr(self.equations[name], span)] = terms[name]
        columns += [leisure, *[level] * ("curvature" in self.slopes), np.full(len(year), constant)]
        wage = np.array([index("wage", block) for block in SECTORS])
        offsets = np.zeros((2, len(year), stage.TASTES))
        offsets[..., stage.EARNINGS] = wage - level
        offsets[..., stage.PRICE] = self.spec.tuition_growth * year - level
        promotion = (index("promotion", block) for block in PROMOTIONS)
        technology = [index("study", "study"), *promotion, np.zeros(len(year))]
        return Indices(np.column_stack(columns), offsets, np.column_stack(technology), wage)
