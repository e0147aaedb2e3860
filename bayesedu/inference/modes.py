"""The modes of a posterior, from many starts, and a normal approximation at each."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.late import optimize
from bayesedu.progress import in_threads, in_turn, progress_bar

type Density = Callable[[Floats], tuple[float, Floats]]

SAME_HEIGHT = 0.02  # Maxima this close are taken for one mode, perhaps with its labels permuted.
MOST_MODES = 12
ROUNDS, ROUND_LENGTH = 12, 60
NEGLIGIBLE = np.log(1000)  # in Laplace's log mass, which can be a few points out
NUDGE = 1e-3  # in s.d.


class Mode(NamedTuple):
    point: Floats  # unconstrained
    log_density: float
    log_mass: float  # by Laplace's approximation
    starts: int  # how many reached it
    root: Floats  # of the approximation's covariance

    def near(self, rng: np.random.Generator, spread: float = 1.0) -> Floats:
        return self.point + spread * self.root @ rng.standard_normal(len(self.point))


class Start(NamedTuple):
    point: Floats
    scaling: Floats  # a guess at the inverse of the curvature


def maximise(density: Density, start: Start) -> Any:
    """SciPy's result, for minus the density."""

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = density(point)
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient) if finite else (np.inf, np.zeros(len(point)))

    options = {"gtol": 1e-3, "hess_inv0": start.scaling, "maxiter": 2000}
    with np.errstate(all="ignore"):
        return optimize.minimize(loss, start.point, jac=True, method="BFGS", options=options)


def find_modes(
    density: Density,
    starts: Sequence[Floats],
    alike: Callable[[Floats, Floats], bool] = lambda *_: True,
    climbs: Callable[[Sequence[Start]], list[Any]] | None = None,
) -> list[Mode]:
    """The highest distinct maxima, in order of their mass. Two of one height are one if `alike`.
    `climbs` may stand in for `maximise` from each start."""
    with np.errstate(all="ignore"):  # The curvature at one start gives every search its scale.
        root = covariance_root(density, starts[0])
    scaled = [Start(point, 0.5 * (root @ root.T + (root @ root.T).T)) for point in starts]
    found = (climbs or partial(in_turn, "Searching for modes", partial(maximise, density)))(scaled)
    groups: list[list] = []
    for result in sorted(found, key=lambda result: result.fun):
        level = (group for group in groups if result.fun - group[0].fun < SAME_HEIGHT)
        if same := next((group for group in level if alike(group[0].x, result.x)), None):
            same.append(result)
        elif np.isfinite(result.fun):
            groups.append([result])
    modes = []
    for best, *others in groups[:MOST_MODES]:
        root = covariance_root(density, best.x)
        volume = np.linalg.slogdet(root)[1]
        modes.append(Mode(best.x, -best.fun, volume - best.fun, 1 + len(others), root))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def distinct(modes: Sequence[Mode], by_unit: Callable[[Floats], Floats]) -> list[Mode]:
    """The highest first. A mode that gives every unit nearly the log likelihood that a higher one
    does is the same, perhaps with its types renumbered."""
    found = sorted(modes, key=lambda mode: -mode.log_density)
    fits = [by_unit(mode.point) for mode in found]
    return [
        mode
        for k, mode in enumerate(found)
        if all(np.sum((fits[k] - other) ** 2) > len(mode.point) for other in fits[:k])
    ]


def serious(modes: Sequence[Mode]) -> list[Mode]:
    """Those with real mass, the greatest first."""
    ranked = sorted(modes, key=lambda mode: -mode.log_mass)
    return [mode for mode in ranked if not mode.log_mass < ranked[0].log_mass - NEGLIGIBLE]


def ascend(
    density: Density,
    curvature: Callable[[Floats], Floats],
    start: Floats,
    dampings: Sequence[float] = (),
) -> Mode:
    """One maximum, by rounds of BFGS. Each is in coordinates that `curvature`, which gives the root
    of a covariance, makes round at its start. In the first rounds, each of `dampings` is a precision
    that ties the search to that start, so that a poor fit cannot throw it far."""

    def loss(step: Floats, point: Floats, root: Floats, damping: float) -> tuple[float, Floats]:
        value, gradient = density(point + (move := root @ step))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(len(step))
        return float(0.5 * damping * move @ move - value), (damping * move - gradient) @ root

    point, root, height = start, curvature(start), -np.inf
    for damping in [*dampings, *[0.0] * ROUNDS]:
        if damping:
            root = root_of_precision(np.linalg.inv(root @ root.T) + damping * np.eye(len(root)))
        options = {"gtol": 0.02, "maxiter": ROUND_LENGTH}
        with progress_bar("Climbing to the mode"), np.errstate(all="ignore"):
            found = optimize.minimize(
                loss, 0 * point, (point, root, damping), "BFGS", jac=True, options=options
            )
        point, gain, height = point + root @ found.x, -found.fun - height, -found.fun
        root = curvature(point)
        if not damping and (found.success or not gain > 0.5):
            break
    return Mode(point, height, height + np.linalg.slogdet(root)[1], 1, root)


def covariance_root(
    density: Density, point: Floats, step: float = 1e-5, threaded: bool = False
) -> Floats:
    """From differences of the exact gradient. A direction that is flat or convex gets s.d. one."""

    def column(h: Floats) -> Floats:
        return (density(point - h)[1] - density(point + h)[1]) / (2 * step)

    steps = list(step * np.eye(len(point)))
    columns = in_threads("Measuring curvature", column, steps) if threaded else map(column, steps)
    return root_of_precision(np.array(list(columns)))


def remeasuring(density: Density, root: Floats, nudge: float = NUDGE) -> Callable[[Floats], Floats]:
    """`covariance_root` at half the cost, for a climb. Its differences are one-sided, and so must be
    along the axes of a root that is roughly right: the one given, and then the last that it found."""

    def measured(point: Floats) -> Floats:
        nonlocal root
        points = [point, *(point + nudge * root.T)]
        here, *moved = in_threads("Measuring curvature", lambda x: density(x)[1], points)
        hessian = np.nan_to_num((here - np.array(moved)) @ root / nudge)
        curvatures, directions = np.linalg.eigh(hessian + hessian.T)
        half = np.linalg.solve(root.T, directions * np.sqrt(abs(curvatures) / 2))
        root = root_of_precision(half @ half.T)
        return root

    return measured


def root_of_precision(hessian: Floats) -> Floats:
    curvatures, directions = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), 1.0))
