"""The dynamic program set up for one data set: its solution, its likelihood, and a year lived by it."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_softmax, logsumexp, softmax

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.household import basis, emax, likelihood, sampling
from bayesedu.solvers.household.layout import OUTCOME, UNKNOWN, Record, derived
from bayesedu.solvers.household.lives import TALLY, draw_luck, live_a_year
from .inputs import Inputs
from .parameters import Structure

DRAW_SETS = 101  # Rows take turns among these, so that their simulation errors are unrelated.
EMAX_SETS = 32  # and clusters of states among these
REMEMBERED = 400  # solutions


class Solved(NamedTuple):
    coefficients: Floats
    log_likelihood: Floats  # by household
    before: Floats  # by (row, type): the chances of each type, given the household's earlier years
    after: Floats  # by (household, type), given all its years


class Solver:
    def __init__(self, inputs: Inputs, structure: Structure) -> None:
        self.inputs, self.structure, self.parameters = inputs, structure, structure.parameters
        self.observed = inputs.outcomes.view(float).reshape(len(inputs.outcomes), -1)
        rows = np.arange(len(self.observed))
        self.members = sparse.csr_array((np.ones(len(rows)), (inputs.household, rows)))
        self._remembered = lru_cache(REMEMBERED)(self._solved)

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.inputs.spec.solver.seed, purpose])

    @cached_property
    def basis(self) -> basis.Basis:
        return basis.Basis.of(self.inputs.rules[0], self.inputs.school.milestones)

    @cached_property
    def grid(self) -> emax.Grid:
        """With clusters of one, as in fits of format 1, the states of an age share one set of draws."""
        inputs, own, rng = self.inputs, self.inputs.spec.solver, self.generator(0)
        ages = range(inputs.first_age + 1, inputs.spec.last_age + 1)
        shape, couples = (own.states, own.cluster), inputs.newlyweds(inputs.states)
        states = sampling.sample_states(
            couples, ages, shape, inputs.rules, inputs.last_pregnancy, rng
        )
        if own.cluster == 1:
            draws = sampling.normal_draws(len(ages), own.draws, 5, rng)[:, None]
        else:
            draws = np.array([sampling.shared_draws(EMAX_SETS, own.draws, 5, rng) for _ in ages])
        return emax.Grid.of(states, np.ascontiguousarray(draws), inputs.rules, self.basis)

    @cached_property
    def panel(self) -> likelihood.Panel:
        inputs, spec = self.inputs, self.inputs.spec
        informative = np.flatnonzero((self.observed != UNKNOWN).any(axis=1))
        return likelihood.Panel(
            inputs.rules.view(np.int64),
            inputs.states.view(np.int64),
            informative[np.argsort(inputs.states["wife_age"][informative], kind="stable")],
            sampling.normal_draws(DRAW_SETS, spec.solver.likelihood_draws, 4, self.generator(1)),
            inputs.first_age,
            int(spec.correlated),
            *self.grid.terms,
        )

    def log_shares(self, vector: Floats) -> Floats:
        return log_softmax(
            (self.structure.odds @ vector).reshape(-1, self.inputs.spec.types), axis=1
        )

    def solved(self, vector: Floats) -> Solved:
        return self._remembered(vector.tobytes())

    def score(self, vector: Floats) -> Floats:
        """The likelihood's gradient in the point, without the seconds that a graph takes to build."""
        inputs, flat = self.inputs, self.structure.flat(vector)
        problem = flat, inputs.rules.view(np.int64), *self.grid
        solution = emax.solve_with_values(*problem)
        years = flat, solution[0], self.observed, *self.panel
        shares, yearly = self.log_shares(vector), likelihood.yearly(*years)
        after = softmax(shares + self.members @ yearly, axis=1)
        by_flat, by_solution = likelihood.yearly_reverse(*years, yearly, after[inputs.household])
        by_flat += emax.solve_reverse(*problem, *solution, by_solution)[0]
        by_odds = (after - np.exp(shares)).ravel()
        by_vector = by_flat @ self.structure.mapping + by_odds @ self.structure.odds
        return self.parameters.pull(vector, by_vector)

    def _solved(self, key: bytes) -> Solved:
        vector, inputs = np.frombuffer(key), self.inputs
        flat, order = self.structure.flat(vector), inputs.chronology
        coefficients = emax.solve(flat, inputs.rules, self.grid)
        yearly = likelihood.yearly(flat, coefficients, self.observed, *self.panel)
        shares, earlier = self.log_shares(vector), np.empty_like(yearly)
        earlier[order] = yearly[order].cumsum(axis=0) - yearly[order]
        before = softmax((shares - earlier[inputs.first])[inputs.household] + earlier, axis=1)
        joint = shares + self.members @ yearly
        after = softmax(joint, axis=1).astype("f4")
        return Solved(coefficients, logsumexp(joint, axis=1), before.astype("f4"), after)


def draw_types(chances: Floats, uniforms: Floats) -> Integers:
    return (uniforms[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def by_age(inputs: Inputs, states: Record) -> Iterator[tuple[int, Integers]]:
    """Each row of the solution, with the states that it serves."""
    rows = states["wife_age"] - inputs.first_age
    return ((int(t), np.flatnonzero(rows == t)) for t in np.unique(rows))


def advance(
    solver: Solver, vector: Floats, states: Record, kinds: Integers, rng: np.random.Generator
) -> Record:
    """This year's outcomes. The states become next year's."""
    types, solution = derived(solver.structure.flat(vector)), solver.solved(vector).coefficients
    outcomes, tallies = np.zeros(len(states), OUTCOME), np.zeros(len(states), TALLY)
    luck, terms, rules = draw_luck(states.shape, rng), solver.grid.terms, solver.inputs.rules
    for t, who in by_age(solver.inputs, states):
        live_a_year(types, rules, solution[t], terms, who, kinds, luck, states, outcomes, tallies)
    return outcomes


def replicate(solver: Solver, vector: Floats, rng: np.random.Generator) -> Record:
    """Each observed year again from its observed state, with the same things unknown."""
    seen, before = solver.inputs.outcomes, solver.solved(vector).before
    kinds = draw_types(before, rng.random(len(before)))
    new = advance(solver, vector, solver.inputs.states.copy(), kinds, rng)
    spec, unseen = solver.inputs.spec, seen["school"] == UNKNOWN
    hidden = {name: seen[name] == UNKNOWN for name in ("pregnant", "log_income", "school")}
    hidden["work"] = unseen | (spec.children.work is None)
    hidden["log_wage"] = unseen | (spec.children.wage is None)
    hidden["passed"] = unseen | (seen["passed"] == UNKNOWN).all(axis=1, keepdims=True)
    for name, mask in hidden.items():
        new[name][mask] = UNKNOWN
    return new
