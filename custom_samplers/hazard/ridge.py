"""Moves along the two ridges that a hazard has when nobody has more than one event.

More frailty, larger coefficients and a steeper baseline then fit almost equally well. That ridge is
traced once, as the mode for each frailty s.d.

And all that is known of such a frailty follows from the length of its spell. If that length is a
covariate of the other hazard, its coefficient there trades off against the correlation.

Draws of the frailty would pin both where they stand, so these moves integrate it out. The directions
in which they go affect speed, not validity.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag
from scipy.optimize import minimize

from custom_samplers.numerics.batches import WIDTH, put, take
from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import add_multiple, combine, dot, fill_index, overwrite, total
from . import collapsed
from .conditionals import (
    expected_events,
    exposure,
    log_expected,
    log_prior,
    person_totals,
    prior_exposure,
    weights_of,
)
from .frailty import log_prior_of_cov, set_regression
from .laplace import log_laplace
from .people import Constants, frailty_mode, regressed, shifted
from .system import FrailtyPrior, HazardPrior, HazardState, Spells

SPACING, POINTS = 0.4, 19  # the frailty standard deviations, from 0, at which the curve is found
FINE = 0.02  # the spacing at which it is kept
NARROWEST, WIDEST = 0.1, 15.0  # The other updates take the s.d. outside this range.


class Cov(NamedTuple):
    """Of the frailty that is integrated out, and the other."""

    var: float
    cov: float
    other_var: float


def trace(spells: Spells, prior: HazardPrior) -> Floats:
    """The coefficients and log hazards at the mode, for each s.d. on the grid."""
    coefficients, log_hazard, curvature = collapsed.mode(spells, prior)
    terms, events = len(coefficients), prior.shape + spells.interval_events
    whiten = np.linalg.inv(np.linalg.cholesky(block_diag(curvature, np.diag(events)))).T

    def loss(step: Floats, start: Floats, sd: float) -> tuple[float, Floats]:
        slopes, logs = np.split(start + whiten @ step, [terms])
        weight, hazard = np.exp(slopes @ spells.x), np.exp(logs)
        by_row = expected_events(spells, hazard, weight)
        where = np.log(np.maximum(person_totals(spells, by_row), 1e-300))
        where += spells.person_events * sd**2
        marginal, tilted = log_laplace(where, sd), log_laplace(where + sd**2, sd)
        mean = np.exp(tilted - marginal + (spells.person_events + 0.5) * sd**2)[spells.person]
        value = marginal.sum() + log_prior(prior, slopes, logs)
        value += spells.event @ (slopes @ spells.x) + spells.interval_events @ logs
        surplus = prior.shape - hazard * prior_exposure(prior, slopes)
        by_slope = spells.x @ (spells.event - mean * by_row) + prior.reference * surplus.sum()
        by_slope -= prior.root.T @ prior.root @ (slopes - prior.mean)
        by_log = spells.interval_events - hazard * exposure(spells, weight * mean) + surplus
        return -value, -whiten.T @ np.r_[by_slope, by_log]

    curve = [np.r_[coefficients, log_hazard]]
    with np.errstate(all="ignore"):
        for sd in SPACING * np.arange(1, POINTS):
            start = 2 * curve[-1] - curve[max(len(curve) - 2, 0)]
            options = {"gtol": 0.02, "maxiter": 100}
            found = minimize(loss, 0 * start, (start, sd), "L-BFGS-B", True, options=options)
            curve.append(start + whiten @ np.nan_to_num(found.x))
    grid = SPACING * np.arange(POINTS)
    return CubicSpline(grid, curve)(np.arange(0, grid[-1], FINE))


@kernel
def hop(rng: Generator) -> float:
    """A symmetric step that is seldom wasted on a tiny move (Yang and Rodriguez, 2013)."""
    return (0.95 if rng.random() < 0.5 else -0.95) + 0.31 * rng.standard_normal()


@kernel
def _along_curve(curve: Floats, sd: float, factor: float, out: Floats) -> None:
    below = min(int(sd / FINE), len(curve) - 2)
    add_multiple(factor * (below + 1 - sd / FINE), curve[below], out)
    add_multiple(factor * (sd / FINE - below), curve[below + 1], out)


@kernel
def log_marginal(
    prior: FrailtyPrior, own: int, cov: Cov, events: Floats, log_count: Floats, other: Floats
) -> float:
    """The terms of the log posterior that hold either frailty, with this one integrated out."""
    slope = cov.cov / cov.other_var
    rest = cov.var - slope * cov.cov
    if not (cov.other_var > 0.0 and NARROWEST**2 < rest < WIDEST**2):
        return -math.inf
    where = np.empty(other.size)
    for i in range(where.size):
        where[i] = log_count[i] + slope * other[i] + rest * events[i]
    value = slope * dot(events, other) + 0.5 * rest * dot(events, events)
    if prior.correlated:
        value -= 0.5 * (other.size * math.log(cov.other_var) + dot(other, other) / cov.other_var)
    value += total(log_laplace(where, math.sqrt(rest)))
    return value + log_prior_of_cov(prior, own, cov.var, cov.cov, cov.other_var)


@kernel
def set_cov(precision: Floats, own: int, cov: Cov) -> None:
    slope = cov.cov / cov.other_var
    set_regression(precision, own, slope, cov.var - slope * cov.cov, cov.other_var)


@kernel
def slide(
    rng: Generator,
    spells: Spells,
    prior: HazardPrior,
    frailty_prior: FrailtyPrior,
    curve: Floats,
    own: int,
    other: Floats,
    weight: Floats,
    log_count: Floats,
    state: HazardState,
    cov: Cov,
    value: float,
) -> tuple[Cov, float]:
    """A Metropolis step in the frailty's s.d., from where `log_marginal` has this value. It keeps
    `log_count` up to date, and leaves the frailties and the weights stale."""
    log_factor = hop(rng) * min(0.45, 25.0 / math.sqrt(other.size)) * (0.2 + rng.random())
    factor, terms = math.exp(log_factor), state.coefficients.size
    new, step = Cov(factor**2 * cov.var, factor * cov.cov, cov.other_var), np.zeros(curve.shape[1])
    _along_curve(curve, math.sqrt(new.var), 1.0, step)
    _along_curve(curve, math.sqrt(cov.var), -1.0, step)
    moved = combine(state.coefficients, 1.0, step), combine(state.log_hazard, 1.0, step[terms:])
    change = np.empty(weight.size)
    fill_index(spells.x, step[:terms], change)
    new_weight = weights_of(change)
    for row in range(weight.size):
        new_weight[row] *= weight[row]
    new_count = log_expected(spells, moved[1], new_weight, state.frailty)
    new_value = log_marginal(frailty_prior, own, new, spells.person_events, new_count, other)
    log_ratio = new_value - value + (2.0 + frailty_prior.correlated) * log_factor
    log_ratio += dot(spells.event, change) + dot(spells.interval_events, step[terms:])
    log_ratio += log_prior(prior, *moved) - log_prior(prior, state.coefficients, state.log_hazard)
    if not -rng.standard_exponential() < log_ratio < math.inf:
        return cov, value
    overwrite(moved[0], state.coefficients)
    overwrite(moved[1], state.log_hazard)
    overwrite(new_count, log_count)
    return new, new_value


@kernel
def trade(
    rng: Generator,
    frailty_prior: FrailtyPrior,
    own: int,
    events: Floats,
    log_count: Floats,
    other_prior: HazardPrior,
    constants: Constants,
    other: HazardState,
    cov: Cov,
    value: float,
) -> Cov:
    """A Metropolis step in the other frailty's slope on this one. That frailty gains what the slope
    adds to its mean, as far as its own hazard's terms can give it up, so no hazard changes."""
    guess = np.empty(events.size)
    for i in range(0, guess.size, WIDTH):
        put(guess, i, frailty_mode(cov.var * take(events, i), cov.var, take(log_count, i)))
    mean = total(guess) / guess.size
    for i in range(guess.size):
        guess[i] -= mean
    shift, gained = regressed(constants, guess), np.empty(guess.size)
    fill_index(constants.x, shift, gained)
    for i in range(gained.size):
        gained[i] += (1.0 - constants.x[0, i]) * guess[i]
    squares = dot(gained, gained)
    spread, slope = squares / gained.size, cov.cov / cov.var
    kept = cov.other_var - spread * slope**2
    if not kept > 0.0:
        return cov
    width = 2.0 * math.sqrt(kept / (dot(guess, guess) - squares + 4.0 * cov.var))
    step = width * hop(rng) * (0.3 + rng.random())
    new = Cov(cov.var, (slope + step) * cov.var, kept + spread * (slope + step) ** 2)
    frailty, moved = combine(other.frailty, step, gained), shifted(constants, -step, shift, other)
    log_ratio = log_marginal(frailty_prior, own, new, events, log_count, frailty) - value
    log_ratio += log_prior(other_prior, *moved)
    log_ratio -= log_prior(other_prior, other.coefficients, other.log_hazard)
    if not -rng.standard_exponential() < log_ratio < math.inf:
        return cov
    overwrite(moved[0], other.coefficients)
    overwrite(moved[1], other.log_hazard)
    overwrite(frailty, other.frailty)
    return new
