"""A cheap stand-in for a posterior with a costly solve inside, and the search for its modes.

The solution is taken to be linear in the natural parameters.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.progress import in_threads
from .modes import Density, Mode, ascend, covariance_root
from .staged import Staged

RESTARTS = 3


class Linearised(NamedTuple):
    """solution = intercept + slopes @ (values - centre), over the entries and values that move."""

    intercept: Floats
    slopes: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    centre: Floats

    @classmethod
    def at(cls, posterior: Staged, point: Floats, steps: Floats | None = None) -> Self:
        """Tangent to the solution; or, given steps, through it at that distance on either side."""
        (natural, point_of, _), size = posterior.chart, len(point)
        centre, units = natural(point), np.eye(size)
        middle = posterior.solve(point_of(centre))

        def slope(k: int) -> np.ndarray:
            half = units[k] * (1e-4 if steps is None else steps[k])
            step = min(abs(natural(point + h) - centre)[k] for h in (half, -half))
            above = posterior.solve(point_of(centre + step * units[k]))
            if np.array_equal(above, middle):
                return np.zeros(middle.size, np.float32)
            if steps is None:
                return ((above - middle) / step).astype(np.float32).ravel()
            below = posterior.solve(point_of(centre - step * units[k]))
            return ((above - below) / (2 * step)).astype(np.float32).ravel()

        slopes = np.array(in_threads("Linearising the solution", slope, range(size)))
        rows, columns = np.flatnonzero(slopes.any(axis=0)), np.flatnonzero(slopes.any(axis=1))
        slopes = np.ascontiguousarray(slopes[columns][:, rows])
        return cls(middle, slopes, rows, columns, centre)

    @classmethod
    def unused(cls) -> Self:
        return cls(*np.zeros((len(cls._fields), 0)))

    def solution(self, values: Floats) -> Floats:
        solution, gap = self.intercept.copy(), (values - self.centre)[self.columns]
        solution.ravel()[self.rows] += gap.astype(np.float32) @ self.slopes
        return solution

    def density(self, posterior: Staged) -> Density:
        @np.errstate(all="ignore")
        def density(point: Floats) -> tuple[float, Floats]:
            solution, by_values = (
                self.solution(posterior.chart.natural(point)),
                np.zeros(len(point)),
            )
            value, gradient, by_solution = posterior.given_with_gradient(point, solution)
            by_values[self.columns] = self.slopes @ by_solution.ravel()[self.rows].astype(
                np.float32
            )
            return value, gradient + posterior.chart.pull(point, by_values)

        return density

    def centred(self, posterior: Staged, points: Sequence[Floats]) -> Self:
        """With no error on average over these points. In many dimensions that is most of it."""

        def error(point: Floats) -> Floats:
            return posterior.solve(point) - self.solution(posterior.chart.natural(point))

        errors = in_threads("Centring", error, points)
        return self._replace(intercept=self.intercept + np.mean(errors, axis=0))


def climb(posterior: Staged, start: Floats) -> Mode:
    """A maximum by the exact gradient, with the stand-in's curvature. A kink of the solution can stop
    a climb on a slope. It then starts again nearby."""

    def root(point: Floats) -> Floats:
        return covariance_root(
            Linearised.at(posterior, point).density(posterior), point, 1e-3, True
        )

    def highest(modes: Iterable[Mode]) -> Mode:
        return max(modes, key=lambda mode: mode.log_density)

    mode, rng = ascend(posterior.density, root, start), np.random.default_rng(0)
    for _ in range(RESTARTS):
        if np.mean((posterior.density(mode.point)[1] @ mode.root) ** 2) < 1:
            break
        mode = highest([mode, ascend(posterior.density, root, mode.near(rng, 3.0))])
    return mode
