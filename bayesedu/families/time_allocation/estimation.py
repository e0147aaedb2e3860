"""The two-stage posterior: the first stage from its own data, and the preferences given the first.

The choices' likelihood is maximised with the first stage at its mode. About that point the
preferences are normal, with the sandwich covariance of the people's scores, and with a mean that is
linear in the first stage (Murphy and Topel, 1985). The choices therefore never pull on the first stage.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from bayesedu.arrays import Floats
from bayesedu.inference.densities import density_of
from bayesedu.inference.modes import Density, Mode, ascend, covariance_root
from bayesedu.progress import in_threads, progress_bar
from . import choices, probabilities
from .choices import Choices, FixedFutures, Rows, Solved
from .solver import Economy, Solver

KERNEL, TWO_YEARS, FULL = "kernel, two years", "model, two years", "model, whole life"
NUDGE = 0.02  # of a posterior s.d., for the slopes of the gradient and of each person's likelihood
SAME_HEIGHT = 1.0  # of two maxima, in log density
LOW_MONEY = 1.0  # in prior s.d. below its median
DAMPINGS = (1e3,)  # for a first round that starts far from the mode

type Evidence = tuple[Rows, FixedFutures | Solved]


class Estimate(NamedTuple):
    """Points and matrices are in the coordinates of a `ParameterVector`'s points."""

    mode: Mode  # of both stages
    response: Floats  # of the preferences to the first stage
    root: Floats  # of the preferences' covariance, given the first stage
    evidence: Evidence | None
    record: xr.Dataset


def estimate(solver: Solver, likelihood: Choices) -> Estimate:
    parameters, late, method = solver.parameters, solver.structure.preferred, solver.spec.method
    point, first_root = _first_mode(solver)
    if not late.any():
        mode = Mode(point, 0, 0, 1, first_root)
        return Estimate(mode, np.zeros((0, len(point))), np.zeros((0, 0)), None, xr.Dataset())

    def whole(own: Floats, shift: Floats | float = 0.0) -> Floats:
        moved = point.copy()
        moved[late], moved[~late] = own, point[~late] + shift
        return parameters.vector(moved)

    def density(evidence: Evidence) -> Density:
        def at(own: Floats) -> tuple[float, Floats]:
            value, gradient = likelihood.with_gradient(vector := whole(own), *evidence)
            return value - 0.5 * float(own @ own), parameters.pull(vector, gradient)[late] - own

        return at

    def climb(evidence: Evidence, start: Floats, dampings: tuple[float, ...] = ()) -> Mode:
        at = density(evidence)
        return ascend(at, lambda own: covariance_root(at, own, 1e-6, True), start, dampings)

    economy = Economy(solver, parameters.vector(point))
    rows = choices.rows_of(economy)
    with progress_bar("Estimating choice probabilities"):
        kernels = probabilities.from_kernels(economy, rows)

    def evidence(economy: Economy) -> Evidence:
        if method == "kernel":
            return probabilities.with_habits(solver, choices.rows_of(economy)), kernels
        return choices.rows_of(economy), choices.solved(economy, anchors)

    short = probabilities.with_habits(solver, rows)
    found = {KERNEL: (best := climb((short, kernels), point[late]))}
    # The likelihood is flat in the log of a tiny value of money, so no climb would leave one.
    lost = (parameters.names[parameters.free[late]] == "money") & (best.point < -LOW_MONEY)
    start = np.where(lost, 0.0, best.point)
    anchors = economy.anchors(solver.structure.tastes(whole(start)))
    final, gap = evidence(economy), 0.0
    if isinstance(source := final[1], Solved):
        first, second = (climb(final, own, DAMPINGS) for own in (start, 0 * start))
        gap = second.log_density - first.log_density
        found[FULL] = best = second if gap > SAME_HEIGHT else first
        tastes = solver.structure.tastes(vector := whole(best.point))
        habit = parameters.of(vector, "habit")
        exact = probabilities.from_solution(solver, tastes, habit, rows, source)
        found[TWO_YEARS] = climb((short, exact), best.point)

    slope = density(final)(best.point)[1]

    def change(direction: Floats) -> Floats:
        moved = evidence(Economy(solver, whole(best.point, NUDGE * direction)))
        return (density(moved)(best.point)[1] - slope) / NUDGE

    changes = in_threads("Following the first stage", change, list(first_root.T))
    carried = best.root @ best.root.T @ np.reshape(changes, (len(changes), len(slope))).T
    root = best.root
    if method != "solution":
        root = _calibrated(lambda own: likelihood.by_person(whole(own), *final), best)

    point[late], joint = best.point, np.zeros((len(point), len(point)))
    joint[np.ix_(~late, ~late)] = first_root
    joint[np.ix_(late, ~late)] = carried
    joint[np.ix_(late, late)] = root
    preferences = parameters.free[late]
    values = [whole(mode.point)[preferences] for mode in found.values()]
    heights = [mode.log_density for mode in found.values()]
    share = float(np.max((carried**2).sum(axis=1) / (joint[late] ** 2).sum(axis=1)))
    distance = float(np.linalg.norm(slope @ best.root))
    record = xr.Dataset(
        {"estimate": (("step", "preference"), values), "log_density": ("step", heights)},
        {"step": list(found), "preference": parameters.names[preferences]},
        {"between_maxima": abs(gap), "distance": distance, "from_first_stage": share},
    )
    return Estimate(
        Mode(point, 0, 0, 1, joint), carried @ np.linalg.inv(first_root), root, final, record
    )


def _first_mode(solver: Solver) -> tuple[Floats, Floats]:
    """A point with the first stage at its mode, and the root of that stage's covariance."""
    parameters, early = solver.parameters, ~solver.structure.preferred
    point = np.zeros(len(early))
    if not early.any():
        return point, np.zeros((0, 0))
    with pm.Model(model=None) as graph:
        solver.first_stage.observe(parameters.in_graph())
    of_both = density_of(graph)

    def density(own: Floats) -> tuple[float, Floats]:
        point[early] = own
        value, gradient = of_both(point)
        return value, gradient[early]

    mode = ascend(density, lambda own: covariance_root(density, own), point[early], DAMPINGS)
    point[early] = mode.point
    return point, mode.root


def _calibrated(by_person: Callable[[Floats], Floats], mode: Mode) -> Floats:
    """The root of the sandwich covariance, with the prior as one more person. It is never let be
    narrower than the likelihood's own, in any direction."""

    def score(direction: Floats) -> Floats:
        step = NUDGE * direction
        return (by_person(mode.point + step) - by_person(mode.point - step)) / (2 * NUDGE)

    scores = np.array(in_threads("Calibrating", score, list(mode.root.T)))
    scores -= scores.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(scores @ scores.T + mode.root.T @ mode.root)
    return mode.root @ directions * np.sqrt(np.maximum(variances, 1))
