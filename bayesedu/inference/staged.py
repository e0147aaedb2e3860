"""A posterior with a costly solve inside, and coordinates in which it is more nearly normal."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bayesedu.arrays import Floats


class Chart(NamedTuple):
    """Between points and the natural values, in which the solution is nearly linear."""

    natural: Callable[[Floats], Floats]
    point: Callable[[Floats], Floats]
    pull: Callable[[Floats, Floats], Floats]  # at a point, from a gradient in the natural values


AS_THEY_ARE = Chart(lambda point: point, lambda values: values, lambda _, by: by)


class Staged(Protocol):
    """A log posterior that reads its parameters both directly and through a solution."""

    chart: Chart

    def solve(self, point: Floats) -> Floats: ...

    def given(self, point: Floats, solution: Floats) -> float: ...

    def given_with_gradient(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats]:
        """The value, and its derivatives in the point and in the solution."""

    def density(self, point: Floats) -> tuple[float, Floats]:
        """The exact value and gradient."""


class Ridges(NamedTuple):
    """Scales along which a posterior may run far. The matrices are by (scale, coordinate).

    Attributes:
        logs: Each scale's log, as a linear function of a point.
        powers: Of the scale, in which each coordinate is nearly linear along it; 0 is its log.
        units: At a point, each coordinate's unit, and that unit's elasticities in the scales. What is
            nearly linear is then the coordinate, measured from `zero`, times its unit.
    """

    logs: Floats
    powers: Floats
    units: Callable[[Floats], tuple[Floats | float, Floats | float]] = lambda _: (1.0, 0.0)
    zero: Floats | float = 0.0


class Straightened:
    """A posterior whose ridges are bent straight. Each coordinate's regression on the log of a scale,
    at the mode, is carried on as one on a power of that scale. This is a shear, and has no Jacobian,
    so long as the scales themselves have the power 0."""

    def __init__(self, inner: Staged, ridges: Ridges, centre: Floats, root: Floats) -> None:
        self.inner, self.centre, self.logs = inner, centre, ridges.logs
        bent, self.powers = ridges.powers != 0, np.where(ridges.powers, ridges.powers, 1.0)
        crossed = self.logs @ root @ root.T
        self.slopes = np.linalg.solve(crossed @ self.logs.T, crossed) * bent
        self.units, self.level = ridges.units, centre - ridges.zero
        self.unit, elasticities = ridges.units(centre)
        self.rises = self.slopes + self.level * elasticities
        natural, point, pull = inner.chart
        self.chart = Chart(
            lambda x: natural(self.inward(x)),
            lambda values: self.outward(point(values)),
            lambda x, by: self._pull(x, pull(self.inward(x), by)),
        )

    def inward(self, point: Floats) -> Floats:
        return point + self._bend(point)

    def outward(self, inside: Floats) -> Floats:
        return inside - self._bend(inside)

    def solve(self, point: Floats) -> Floats:
        return self.inner.solve(self.inward(point))

    def given(self, point: Floats, solution: Floats) -> float:
        return self.inner.given(self.inward(point), solution)

    def given_with_gradient(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, by_solution = self.inner.given_with_gradient(self.inward(point), solution)
        return value, self._pull(point, gradient), by_solution

    def density(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = self.inner.density(self.inward(point))
        return value, self._pull(point, gradient)

    def _gaps(self, point: Floats) -> Floats:
        return (self.logs @ (point - self.centre)).clip(-30, 30)[:, None]

    def _ridge(self, gaps: Floats) -> Floats:
        """In the centre's units."""
        return self.level + (self.rises * np.expm1(self.powers * gaps) / self.powers).sum(axis=0)

    def _bend(self, point: Floats) -> Floats:
        gaps, (unit, _) = self._gaps(point), self.units(point)
        return self._ridge(gaps) * (self.unit / unit) - self.level - gaps[:, 0] @ self.slopes

    def _pull(self, point: Floats, gradient: Floats) -> Floats:
        gaps, (unit, elasticities) = self._gaps(point), self.units(point)
        along = self.rises * np.exp(self.powers * gaps) - self._ridge(gaps) * elasticities
        return gradient + (along * (self.unit / unit) - self.slopes) @ gradient @ self.logs
