"""The solver and the likelihood set up for one data set, and the log posterior that they make."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_softmax, logsumexp, softmax

from bayesedu.families.household_schooling.inputs import Inputs
from bayesedu.families.household_schooling.parameters import Parameters
from bayesedu.solvers.household import basis, emax, likelihood
from bayesedu.solvers.household.layout import UNKNOWN
from custom_samplers.jit import Floats

DRAW_SETS = 101  # Rows take turns among these, so that their simulation errors are unrelated.
NEGLIGIBLE = 1e-12  # the posterior probability of a type whose gradient is not worth computing
REMEMBERED = 400  # solutions


class Solved(NamedTuple):
    coefficients: Floats
    log_likelihood: Floats  # by household
    before: Floats  # by (row, type): the chances of each type, given the household's earlier years
    after: Floats  # by (household, type), given all its years


class Program:
    """Its methods of a point are those of `inference.staged.Staged`."""

    def __init__(self, inputs: Inputs, parameters: Parameters) -> None:
        self.inputs, self.parameters, self.ledger = inputs, parameters, parameters.ledger
        self.observed = inputs.outcomes.view(float).reshape(len(inputs.outcomes), -1)
        rows = np.arange(len(self.observed))
        self.members = sparse.csr_array((np.ones(len(rows)), (inputs.household, rows)))
        self._remembered = lru_cache(REMEMBERED)(self._solved)

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.inputs.spec.solver.seed, purpose])

    @cached_property
    def grid(self) -> emax.Grid:
        inputs, spec, rng = self.inputs, self.inputs.spec, self.generator(0)
        ages, rules = (
            range(inputs.first_age + 1, spec.last_age + 1),
            (inputs.last_pregnancy, spec.most_children),
        )
        states = basis.sample_states(
            inputs.newlyweds(inputs.states), ages, spec.solver.states, rules, rng
        )
        return emax.Grid.of(states, len(inputs.market_names), spec.solver.draws, rng)

    @cached_property
    def panel(self) -> likelihood.Panel:
        inputs, spec = self.inputs, self.inputs.spec
        informative = np.flatnonzero((self.observed != UNKNOWN).any(axis=1))
        return likelihood.Panel(
            inputs.states.view(np.int64),
            informative[np.argsort(inputs.states["wife_age"][informative], kind="stable")],
            basis.normal_draws(DRAW_SETS, spec.solver.likelihood_draws, 4, self.generator(1)),
            inputs.first_age,
            int(spec.correlated),
            *self.grid.terms,
        )

    def log_shares(self, vector: Floats) -> Floats:
        return log_softmax(
            (self.parameters.odds @ vector).reshape(-1, self.inputs.spec.types), axis=1
        )

    def solved(self, vector: Floats) -> Solved:
        return self._remembered(vector.tobytes())

    def _solved(self, key: bytes) -> Solved:
        vector, inputs = np.frombuffer(key), self.inputs
        flat, order = self.parameters.flat(vector), inputs.chronology
        coefficients = emax.solve(flat, self.grid)
        yearly = likelihood.yearly(flat, coefficients, self.observed, *self.panel)
        shares, earlier = self.log_shares(vector), np.empty_like(yearly)
        earlier[order] = yearly[order].cumsum(axis=0) - yearly[order]
        before = softmax((shares - earlier[inputs.first])[inputs.household] + earlier, axis=1)
        joint = shares + self.members @ yearly
        return Solved(
            coefficients,
            logsumexp(joint, axis=1),
            before.astype("f4"),
            softmax(joint, axis=1).astype("f4"),
        )

    def r_squared(self, vector: Floats) -> Floats:
        """Of the Emax regressions, by (age, type). NaN where Emax does not vary."""
        coefficients, values = emax.solve_with_values(self.parameters.flat(vector), *self.grid)
        mapping = basis.terms(len(self.inputs.market_names))[0]
        fitted = [
            own @ basis.design(states, mapping).T
            for own, states in zip(coefficients, self.grid.records, strict=False)
        ]
        variance = values.var(axis=2)
        return 1 - np.mean((values - fitted) ** 2, axis=2) / np.where(
            variance > 1e-12, variance, np.nan
        )

    def solve(self, point: Floats) -> Floats:
        return emax.solve(self.parameters.flat(self.ledger.vector(point)), self.grid)

    def given(self, point: Floats, solution: Floats) -> float:
        return self._given(point, solution)[0]

    def given_with_gradient(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats]:
        vector = self.ledger.vector(point)
        value, yearly, by_odds, chances = self._given(point, solution)
        if not np.isfinite(value):
            return -np.inf, np.zeros(len(point)), np.zeros(solution.shape)
        seeds = np.where(chances > NEGLIGIBLE, chances, 0)[self.inputs.household]
        by_flat, by_solution = likelihood.yearly_reverse(
            self.parameters.flat(vector), solution, self.observed, *self.panel, yearly, seeds
        )
        by_vector = by_flat @ self.parameters.mapping + by_odds.ravel() @ self.parameters.odds
        return value, self.ledger.pull(vector, by_vector) - point, by_solution

    def density(self, point: Floats) -> tuple[float, Floats]:
        vector, solution = self.ledger.vector(point), self.solve(point)
        value, gradient, by_solution = self.given_with_gradient(point, solution)
        flat = self.parameters.flat(vector)
        (by_flat,) = emax.solve_reverse(flat, *self.grid, solution, solution, by_solution)
        return value, gradient + self.ledger.pull(vector, by_flat @ self.parameters.mapping)

    def _given(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats, Floats]:
        vector = self.ledger.vector(point)
        yearly = likelihood.yearly(
            self.parameters.flat(vector), solution, self.observed, *self.panel
        )
        with np.errstate(all="ignore"):
            shares = self.log_shares(vector)
            joint = shares + self.members @ yearly
            top = joint.max(axis=1, keepdims=True)
            odds = np.exp(joint - top)
            summed = odds.sum(axis=1, keepdims=True)
            value = float(np.sum(top + np.log(summed)) - 0.5 * point @ point)
            return (
                value if value < np.inf else -np.inf,
                yearly,
                odds / summed - np.exp(shares),
                odds / summed,
            )
