"""The graph's log posterior, straight from its kernels. A small model's gradient takes a few
milliseconds, which the graph's own steps would double, and with the interpreter locked."""

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.inference.staged import AS_THEY_ARE, Staged
from .solver import FLOOR, Solver


class Posterior(Staged):
    """Up to a constant, and in one stage: what it calls the solution is empty."""

    chart = AS_THEY_ARE

    def __init__(self, solver: Solver, floor: float = FLOOR) -> None:
        self.solver, self.floor = solver, floor

    @np.errstate(all="ignore")
    def density(self, point: Floats) -> tuple[float, Floats]:
        p = self.solver.parameters
        value, gradient = self.solver.gradient(vector := p.vector(point), self.floor)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return -np.inf, np.zeros(len(point))
        try:
            return value - 0.5 * float(point @ point), p.pull(vector, gradient) - point
        except np.linalg.LinAlgError:  # A correlation has been rounded to 1.
            return -np.inf, np.zeros(len(point))

    def solve(self, point: Floats) -> Floats:
        return np.zeros(0)

    @np.errstate(all="ignore")
    def given(self, point: Floats, solution: Floats) -> float:
        try:
            value = self.solver.log_likelihood(self.solver.parameters.vector(point)).sum()
        except InputError:
            return -np.inf
        return float(value - 0.5 * point @ point) if np.isfinite(value) else -np.inf

    def given_with_gradient(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats]:
        return *self.density(point), solution
