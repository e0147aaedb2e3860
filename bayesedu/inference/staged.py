"""A posterior with a costly solve inside, and coordinates in which it is more nearly normal."""

from typing import Protocol

import numpy as np

from bayesedu.arrays import Floats


class Staged(Protocol):
    """A log posterior that reads its parameters both directly and through a solution."""

    def solve(self, point: Floats) -> Floats: ...

    def given(self, point: Floats, solution: Floats) -> float: ...

    def given_with_gradient(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats]:
        """The value, and its derivatives in the point and in the solution."""

    def density(self, point: Floats) -> tuple[float, Floats]:
        """The exact value and gradient."""


class Unlogged:
    """A posterior with its positive parameters on their own scale, where `inner` has their logs.
    Tastes move in proportion to the s.d. of their shocks, and this makes that ridge straight.

    A point of `inner` is (free variable - mean) / sd. The two agree to first order at `centre`.
    """

    def __init__(
        self, inner: Staged, mean: Floats, sd: Floats, logged: np.ndarray, centre: Floats
    ) -> None:
        self.inner, self.mean, self.sd, self.logged, self.centre = inner, mean, sd, logged, centre

    def free(self, point: Floats) -> Floats:
        return self.mean + self.sd * self._inward(point)[0]

    def point(self, free: Floats) -> Floats:
        gap = free - self.mean - self.sd * self.centre
        return self.centre + np.where(self.logged, np.expm1(gap * self.logged), gap) / self.sd

    def solve(self, point: Floats) -> Floats:
        return self.inner.solve(self._inward(point)[0])

    def given(self, point: Floats, solution: Floats) -> float:
        inside, _, log_jacobian = self._inward(point)
        return self.inner.given(inside, solution) + log_jacobian

    def given_with_gradient(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats]:
        inside, ratio, log_jacobian = self._inward(point)
        value, gradient, by_solution = self.inner.given_with_gradient(inside, solution)
        return value + log_jacobian, (gradient - self.sd * self.logged) / ratio, by_solution

    def density(self, point: Floats) -> tuple[float, Floats]:
        inside, ratio, log_jacobian = self._inward(point)
        value, gradient = self.inner.density(inside)
        return value + log_jacobian, (gradient - self.sd * self.logged) / ratio

    def _inward(self, point: Floats) -> tuple[Floats, Floats, float]:
        """The inner point, each parameter over its value at the centre, and the log Jacobian."""
        ratio = 1 + self.logged * self.sd * (point - self.centre)
        if not (ratio > 0).all():
            return self.centre, np.ones(len(point)), -np.inf
        logs = np.log(ratio)
        return np.where(self.logged, self.centre + logs / self.sd, point), ratio, -float(logs.sum())
