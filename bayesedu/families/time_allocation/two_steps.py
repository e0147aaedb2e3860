"""Gayle's estimators as an approximate posterior, in which the choices never pull on the first stage.

NUTS draws the first stage from its own data. For each draw the preferences are maximised again, and
scattered about that maximum with the sandwich covariance of the people's scores.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats
from bayesedu.inference import importance
from bayesedu.inference.gibbs import deterministics
from bayesedu.inference.modes import Density, Mode
from bayesedu.inference.nuts import PreconditionedNuts
from bayesedu.inference.samplers import Chains, as_dataset
from bayesedu.late import optimize
from bayesedu.modelling.vector import FREE
from bayesedu.progress import in_threads
from .estimation import KERNEL, Steps, part_of

NUDGE = 0.02  # of a posterior s.d., for the slopes of the gradient and of each person's likelihood
NEAR = 0.3  # in s.d.: a refit ends with a Newton step from this near its maximum
MOST_STEPS = 100
WEIGHED = 500  # draws, against the real posterior


class Estimate(NamedTuple):
    density: Density  # that the preferences maximise
    mode: Mode
    response: Floats  # of the preferences to the first stage, to first order
    scatter: Floats  # the root of their covariance, given the first stage
    record: xr.Dataset


def estimate(steps: Steps, seed: int) -> Estimate:
    first, early = steps.first, ~steps.late
    density, by_person = steps.two_years(steps.kernels(first.point))
    best = steps.climb(density, first.point)
    record = steps.record({KERNEL: best})
    if steps.choices.spec.method == "iterated":
        kernel, (best, *others) = best, steps.maxima(best, seed)
        density, by_person = steps.posterior, lambda x: steps.by_person(steps.parameters.vector(x))
        record = steps.beside(best, kernel)
        record.attrs["between_maxima"] = best.log_density - (others or [best])[0].log_density

    points = [best.point, *(best.point + NUDGE * first.root.T[early])]
    here, *moved = in_threads(
        "Following the first stage", lambda x: density(x)[1][steps.late], points
    )
    changes = np.reshape(moved, (-1, len(here))) - here
    inverse = np.linalg.inv(first.root[np.ix_(early, early)])
    record.attrs["distance"] = float(np.linalg.norm(here @ best.root))
    scatter = _sandwich(
        lambda step: by_person(best.point + np.r_[np.zeros(early.sum()), step]), best.root
    )
    return Estimate(
        density, best, best.root @ best.root.T @ changes.T / NUDGE @ inverse, scatter, record
    )


def _sandwich(by_person: Callable[[Floats], Floats], root: Floats) -> Floats:
    """The root of the sandwich covariance, with the prior as one more person. It is never let be
    narrower than the likelihood's own, in any direction."""

    def score(direction: Floats) -> Floats:
        return (by_person(NUDGE * direction) - by_person(-NUDGE * direction)) / (2 * NUDGE)

    scores = np.array(in_threads("Calibrating", score, list(root.T)))
    scores -= scores.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(scores @ scores.T + root.T @ root)
    return root @ directions * np.sqrt(np.maximum(variances, 1))


def refitted(found: Estimate, late: np.ndarray, point: Floats) -> tuple[Floats, bool]:
    """The preferences' maximum at this point's first stage, and whether it was reached."""
    mode, density = found.mode, part_of(found.density, point, late)
    start = mode.point[late] + found.response @ (point - mode.point)[~late]

    def loss(step: Floats) -> tuple[float, Floats]:
        value, gradient = density(start + mode.root @ step)
        return (-value, -gradient @ mode.root) if np.isfinite(value) else (np.inf, 0 * step)

    options = {"gtol": NEAR, "maxiter": MOST_STEPS}
    best = optimize.minimize(loss, 0 * start, method="BFGS", jac=True, options=options)
    last = best.x - best.success * best.hess_inv @ best.jac
    return start + mode.root @ last, bool(best.success and np.isfinite(best.fun))


class TwoSteps(PreconditionedNuts):
    """In the graph that it samples the preferences are standard normal, and serve as the scatter."""

    def __init__(self, steps: Steps, chains: Chains) -> None:
        self.steps, self.found = steps, estimate(steps, chains.seed) if steps.late.any() else None
        super().__init__(steps.first_graph(steps.first), chains)

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        groups, p, late = super().sample(draws, thin), self.steps.parameters, self.steps.late
        points = (groups["posterior"][FREE].to_numpy().reshape(-1, len(late)) - p.mean) / p.sd
        record, reached = xr.Dataset(), (True,)
        if (found := self.found) is not None:
            maxima, record = [(found.mode.point, True)], found.record.copy()
            if not late.all():
                maxima = in_threads(
                    "Refitting the preferences", lambda x: refitted(found, late, x), list(points)
                )
            centres, reached = zip(*maxima, strict=True)
            points[:, late] = np.array(centres) + points[:, late] @ found.scatter.T

        some = np.unique(np.linspace(0, len(points) - 1, WEIGHED).astype(int))
        exact = in_threads("Weighing the draws", self._height, list(points[some]))
        record.attrs |= importance.judged(
            exact - groups["sample_stats"]["logp"].to_numpy().ravel()[some]
        )
        record.attrs["unfinished"] = 1 - float(np.mean(reached))
        trace = {FREE: (p.mean + p.sd * points).reshape(self.chains, draws, -1)}
        posterior = as_dataset(self.graph, trace | deterministics(self.graph)(trace))
        return groups | {"posterior": posterior, "steps": record}

    def _height(self, point: Floats) -> float:
        logs = self.steps.by_person(self.steps.parameters.vector(point))
        return float(logs.sum() - 0.5 * point @ point)
