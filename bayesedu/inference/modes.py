"""The modes of a posterior, from many starts, and a normal approximation at each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesedu.inference.progress import progress_bar
from custom_samplers.jit import Floats

type Density = Callable[[Floats], tuple[float, Floats]]

SAME_HEIGHT = 0.02  # Maxima this close are taken for one mode, perhaps with its labels permuted.
MOST_MODES = 8


class Mode(NamedTuple):
    point: Floats  # unconstrained
    log_density: float
    log_mass: float  # by Laplace's approximation
    starts: int  # how many reached it
    root: Floats  # of the approximation's covariance

    def near(self, rng: np.random.Generator) -> Floats:
        return self.point + self.root @ rng.standard_normal(len(self.point))


def find_modes(density: Density, starts: Sequence[Floats]) -> list[Mode]:
    """The highest distinct maxima, in order of their mass."""

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = density(point)
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient) if finite else (np.inf, np.zeros(len(point)))

    found, scaling = [], None
    with progress_bar("Searching for modes", len(starts)) as advance, np.errstate(all="ignore"):
        for start in starts:
            if scaling is None:  # The curvature at one start gives every search its scale.
                root = _covariance_root(density, start)
                scaling = 0.5 * (root @ root.T + (root @ root.T).T)
            options = {"gtol": 1e-3, "hess_inv0": scaling, "maxiter": 2000}
            found.append(minimize(loss, start, jac=True, method="BFGS", options=options))
            advance(1)
    groups: list[list] = []
    for result in sorted(found, key=lambda result: result.fun):
        if groups and result.fun - groups[-1][0].fun < SAME_HEIGHT:
            groups[-1].append(result)
        elif np.isfinite(result.fun):
            groups.append([result])
    modes = []
    for best, *others in groups[:MOST_MODES]:
        root = _covariance_root(density, best.x)
        volume = np.linalg.slogdet(root)[1]
        modes.append(Mode(best.x, -best.fun, volume - best.fun, 1 + len(others), root))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _covariance_root(density: Density, point: Floats) -> Floats:
    """From differences of the exact gradient. A direction that is flat or convex gets s.d. one."""
    steps = 1e-5 * np.eye(len(point))
    hessian = np.array([density(point - h)[1] - density(point + h)[1] for h in steps]) / 2e-5
    curvatures, directions = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), 1.0))
