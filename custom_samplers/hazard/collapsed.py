"""The posterior of one hazard's coefficients, with its baseline integrated out.

With R[m] the weighted exposure in interval m and d[m] its events, both with the prior's included,

    log p = sum over events of the index  -  sum over m of d[m] log R[m]  +  the normal prior.
"""

import math

import numpy as np

from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import add_multiple, combine, dot, fill_index, project
from .conditionals import expected_events, exposure, prior_exposure, weights_of
from .system import HazardPrior, Spells

LONGEST = 10.0  # of a Newton step, in any row's log hazard. A longer one can underflow an exposure.


@kernel
def log_density(
    spells: Spells, prior: HazardPrior, extra: Floats, point: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """Its value and gradient, each row's weight, and the exposure.

    `point` holds the coefficients, then those of the `extra` columns, which have no prior here.
    """
    terms = prior.mean.size
    coefficients = point[:terms]
    index = np.empty(spells.event.size)
    fill_index(spells.x, coefficients, index)
    for k in range(len(extra)):
        add_multiple(point[terms + k], extra[k], index)
    weight = weights_of(index)

    at_risk, prior_time = exposure(spells, weight), prior_exposure(prior, coefficients)
    hazard = np.empty(at_risk.size)
    pull = prior.shape * hazard.size
    value = dot(spells.event, index) + pull * dot(prior.reference, coefficients)
    for m in range(hazard.size):
        events, time = prior.shape + spells.interval_events[m], prior_time + max(at_risk[m], 0.0)
        value -= events * math.log(time)
        hazard[m] = events / time
        pull -= hazard[m] * prior_time

    residuals = combine(spells.event, -1.0, expected_events(spells, hazard, weight))
    gradient = np.empty(point.size)
    project(spells.x, residuals, gradient)
    project(extra, residuals, gradient[terms:])
    add_multiple(pull, prior.reference, gradient[:terms])
    for k in range(terms):
        distance = dot(prior.root[k], coefficients) - dot(prior.root[k], prior.mean)
        value -= 0.5 * distance * distance
        add_multiple(-distance, prior.root[k], gradient[:terms])
    return value, gradient, weight, at_risk


def mode(spells: Spells, prior: HazardPrior) -> tuple[Floats, Floats, Floats]:
    """The coefficients, log hazards and curvature at the mode without frailty, by Newton's method."""
    none, point = np.empty((0, len(spells.event))), np.zeros(len(prior.mean))
    events = prior.shape + spells.interval_events
    value, gradient, weight, at_risk = log_density(spells, prior, none, point)
    for _ in range(100):
        prior_time = prior_exposure(prior, point)
        time = prior_time + np.maximum(at_risk, 0)
        means = np.array([exposure(spells, weight * x) for x in spells.x]).reshape(-1, len(time))
        means = (means + prior_time * prior.reference[:, None]) / time
        curvature = (
            (spells.x * expected_events(spells, events / time, weight)) @ spells.x.T
            + prior_time * (events / time).sum() * np.outer(prior.reference, prior.reference)
            - (means * events) @ means.T
            + prior.root.T @ prior.root
        )
        step = np.linalg.solve(curvature, gradient)
        if step @ gradient < 1e-8:
            break
        step /= max(1.0, np.abs(step @ spells.x).max() / LONGEST)
        while not value <= (trial := log_density(spells, prior, none, point + step))[0] < np.inf:
            step /= 2
        point, (value, gradient, weight, at_risk) = point + step, trial
    return point, np.log(events / time), curvature
