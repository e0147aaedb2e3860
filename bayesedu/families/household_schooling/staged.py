"""The graph's log posterior in two stages, for the surrogate: the solution, and all the rest.

It calls the graph's own kernels, and a test holds it to the graph. Cutting the graph in two would
save this file, but slow every step: on the `init` example a gradient through the graph takes about
9% longer, compiled or not, and compiling adds half a minute.
"""

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.inference.staged import Staged
from bayesedu.solvers.household import emax, likelihood
from .solver import Solver

NEGLIGIBLE = 1e-12  # the posterior probability of a type whose gradient is not worth computing


class StagedPosterior(Staged):
    def __init__(self, solver: Solver) -> None:
        self.solver, self.parameters, self.structure = solver, solver.parameters, solver.structure

    def solve(self, point: Floats) -> Floats:
        return emax.solve(self.structure.flat(self.parameters.vector(point)), self.solver.grid)

    def given(self, point: Floats, solution: Floats) -> float:
        return self._given(point, solution)[0]

    def given_with_gradient(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats]:
        vector = self.parameters.vector(point)
        value, yearly, by_odds, chances = self._given(point, solution)
        if not np.isfinite(value):
            return -np.inf, np.zeros(len(point)), np.zeros(solution.shape)
        seeds = np.where(chances > NEGLIGIBLE, chances, 0)[self.solver.inputs.household]
        given = self.structure.flat(vector), solution, self.solver.observed, *self.solver.panel
        by_flat, by_solution = likelihood.yearly_reverse(*given, yearly, seeds)
        by_vector = by_flat @ self.structure.mapping + by_odds.ravel() @ self.structure.odds
        return value, self.parameters.pull(vector, by_vector) - point, by_solution

    def density(self, point: Floats) -> tuple[float, Floats]:
        vector, solution = self.parameters.vector(point), self.solve(point)
        value, gradient, by_solution = self.given_with_gradient(point, solution)
        flat = self.structure.flat(vector)
        (by_flat,) = emax.solve_reverse(flat, *self.solver.grid, solution, solution, by_solution)
        return value, gradient + self.parameters.pull(vector, by_flat @ self.structure.mapping)

    def _given(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats, Floats]:
        vector = self.parameters.vector(point)
        yearly = likelihood.yearly(
            self.structure.flat(vector), solution, self.solver.observed, *self.solver.panel
        )
        with np.errstate(all="ignore"):
            shares = self.solver.log_shares(vector)
            joint = shares + self.solver.members @ yearly
            top = joint.max(axis=1, keepdims=True)
            odds = np.exp(joint - top)
            summed = odds.sum(axis=1, keepdims=True)
            value = float(np.sum(top + np.log(summed)) - 0.5 * point @ point)
            chances = odds / summed
            return value if value < np.inf else -np.inf, yearly, chances - np.exp(shares), chances
