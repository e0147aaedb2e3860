"""Coordinates that straighten a posterior which lies along a thin, curved ridge.

A few entries, the `leading` ones, run along the ridge, and the others follow them. The mode's normal
approximation has them follow in straight lines. Three corrections are added to that:

1. Where a leading entry is the log of an x, each follower is nearly linear in x / (x + knee). An
   infinite knee stands for x, and zero for 1 / x.
2. What that leaves is measured, by climbing to the ridge at many points, and fitted by a polynomial.
3. The ridge twists: its narrow directions lean on its wide ones more or less as a leading entry moves.
   The curvature at one point for each leading entry shows by how much.

Each is a shear, and so leaves the Jacobian as it was. A poor one costs time, and no accuracy.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from scipy.optimize import minimize

from bayesedu.arrays import Floats, Integers
from bayesedu.progress import in_threads
from .modes import NUDGE, Density

POINTS_PER_TERM, STEPS = 3, 12  # of the climbs
REACH = 1.6  # how far they lie from the mode, in posterior s.d.


class Bent(Transform):
    """Its arrays are those of `Ridge.measured`, or a graph's `pm.Data` that hold them. A point has the
    leading entries' coordinates first, and then those across the ridge, from the widest direction."""

    name = "bent"
    ndim_supp = 1

    def __init__(self, leading: Integers, arrays: Mapping[str, Any]) -> None:
        self.leading, self.arrays = leading, arrays

    def forward(self, value: Any, *inputs: Any) -> Any:
        a, count = self.arrays, len(self.leading)
        gap = (value - a["centre"])[self.leading]
        point = pt.dot(a["inverse"], value - self.bend(gap, pt) - a["centre"])
        twist = pt.tensordot(self.turns(gap, pt), a["twists"], 1)
        across = pt.linalg.solve_triangular(twist, point[count:], lower=True, unit_diagonal=True)
        return pt.concatenate([point[:count], across])

    def backward(self, value: Any, *inputs: Any) -> Any:
        a, count = self.arrays, len(self.leading)
        gap = pt.dot(a["basis"][self.leading, :count], value[:count])
        size = a["twists"].type.shape[1]
        twisted = pt.dot(a["twists"].reshape((count * size, size)), value[count:])
        point = value[count:].inc(pt.dot(self.turns(gap, pt), twisted.reshape((count, size))))
        return a["centre"] + pt.dot(a["basis"], point) + self.bend(gap, pt)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.arrays["volume"][0]

    def bend(self, gap: Any, xp: ModuleType) -> Any:
        a, grown = self.arrays, xp.expm1(gap)[:, None]
        at_knees = (a["slopes"] * (grown / (1 + a["past"] * grown) - gap[:, None])).sum(axis=0)
        return at_knees + xp.dot(a["polynomial"], _terms(gap, len(self.leading), xp))

    def turns(self, gap: Any, xp: ModuleType) -> Any:
        """What each twist is proportional to: x if its knees are infinite, and otherwise a bounded curve."""
        return xp.expm1(gap) / (1 + self.arrays["bounds"] * xp.expm1(gap))


def _terms(gap: Any, count: int, xp: ModuleType) -> Any:
    """They are bounded, so that the polynomial stays tame far from its points."""
    t, (first, second) = xp.tanh(gap / 2), np.triu_indices(count)
    return xp.concatenate([t, t[first] * t[second], t**3, t**4])


class Ridge:
    """That of a density of the entries, each over its `unit`, whose mode and covariance are known.
    `knees` is by (leading entry, entry), with NaN for a leading entry that is no log."""

    def __init__(
        self,
        density: Density,
        centre: Floats,
        root: Floats,
        unit: Floats,
        leading: Integers,
        knees: Floats,
    ) -> None:
        self.density, self.centre, self.count = density, centre, len(leading)
        cov, following = root @ root.T, np.delete(np.arange(len(centre)), leading)
        self.scatter = np.linalg.cholesky(cov[np.ix_(leading, leading)])
        self.lines = np.linalg.solve(cov[np.ix_(leading, leading)], cov[leading])
        inverse = np.linalg.inv(root)[:, following] * unit[following]
        curvatures, directions = np.linalg.eigh(inverse.T @ inverse)
        self.across = np.zeros((len(centre), len(following)))
        self.across[following] = unit[following, None] * directions / np.sqrt(curvatures)
        basis = np.hstack([self.lines.T @ self.scatter, self.across])
        terms = len(_terms(np.zeros(self.count), self.count, np))
        self.arrays = {
            "centre": centre,
            "basis": basis,
            "inverse": np.linalg.inv(basis),
            "volume": np.linalg.slogdet(basis)[1][None],
            "slopes": self.lines * ~np.isnan(knees) * self.across.any(axis=1),
            "past": np.nan_to_num(1 / (1 + knees * np.exp(-centre[leading, None]))),
            "polynomial": np.zeros((len(centre), terms)),
            "bounds": np.where(np.isinf(knees).all(axis=1), 0.0, 0.5),
            "twists": np.zeros((self.count, len(following), len(following))),
        }
        self.bent = Bent(leading, self.arrays)

    def measured(self) -> dict[str, Floats]:
        a = self.arrays
        if a["twists"].size:
            with np.errstate(all="ignore"):
                a["polynomial"] = self._polynomial()
                a["twists"] = np.array(
                    in_threads("Measuring its twist", self._twist, range(self.count))
                )
        return {name: np.ascontiguousarray(x) for name, x in a.items()}

    def _section(self, gap: Floats) -> Density:
        """The density across the ridge, from where the bends so far put it."""
        start = self.centre + gap @ self.lines + self.bent.bend(gap, np)

        def density(step: Floats) -> tuple[float, Floats]:
            value, gradient = self.density(start + self.across @ step)
            return value, gradient @ self.across

        return density

    def _climb(self, gap: Floats) -> tuple[float, Floats]:
        section, options = self._section(gap), {"maxiter": STEPS, "maxfun": 2 * STEPS, "gtol": 0.1}

        def loss(step: Floats) -> tuple[float, Floats]:
            value, gradient = section(step)
            return -value, -gradient

        found = minimize(
            loss, np.zeros(self.across.shape[1]), jac=True, method="L-BFGS-B", options=options
        )
        return -found.fun, found.x

    def _polynomial(self) -> Floats:
        points = POINTS_PER_TERM * self.arrays["polynomial"].shape[1]
        gaps = (
            REACH * np.random.default_rng(0).standard_normal((points, self.count)) @ self.scatter.T
        )
        climbs = in_threads("Following the ridge", self._climb, list(gaps))
        heights, steps = map(np.array, zip(*climbs, strict=True))
        # A point far below the mode says little of where the ridge is.
        falls = (self.density(self.centre)[0] - heights[:, None]) / (3 * self.count)
        weights = np.nan_to_num(1 / (1 + falls**2))
        terms = np.array([_terms(gap, self.count, np) for gap in gaps])
        sizes = terms.std(axis=0)
        fitted = np.linalg.lstsq(weights * terms / sizes, weights * np.nan_to_num(steps))[0]
        return self.across @ fitted.T / sizes

    def _twist(self, k: int) -> Floats:
        gap = REACH * self.scatter[k, k] * np.eye(self.count)[k]
        section, top = self._section(gap), self._climb(gap)[1]
        here, identity = section(top)[1], np.eye(len(top))
        hessian = np.array([here - section(top + NUDGE * axis)[1] for axis in identity]) / NUDGE
        try:
            root = np.linalg.cholesky(np.linalg.inv((hessian + hessian.T) / 2))
        except np.linalg.LinAlgError:  # The ridge does not reach so far.
            return 0 * identity
        return (root / root.diagonal() - identity) / self.bent.turns(gap, np)[k]
