"""A move along the ridge that a hazard has when nobody has more than one event.

More frailty, larger coefficients and a steeper baseline then fit almost equally well, and neither
the centred nor the non-centred update can travel far. The ridge is traced once, as the mode for
each frailty s.d. A move slides the parameters along it, with the frailties integrated out.
The curve affects speed, not validity.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag
from scipy.optimize import minimize

from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import combine, dot, fill_index
from custom_samplers.numerics.normal import pdf
from . import collapsed
from .conditionals import (
    expected_events,
    exponentials,
    exposure,
    log_prior,
    person_totals,
    prior_exposure,
)
from .frailty import regression, regression_prior, set_regression
from .system import FrailtyPrior, HazardPrior, HazardState, Spells

SPACING, POINTS = 0.4, 19  # the curve's grid of frailty standard deviations, from 0
NARROWEST, WIDEST = 0.1, 15.0  # The other updates take the s.d. outside this range.
STEPS = 3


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
    return np.array(curve)


@kernel
def _on_curve(curve: Floats, sd: float) -> Floats:
    below = min(int(sd / SPACING), len(curve) - 2)
    return combine(
        curve[below], sd / SPACING - below, combine(curve[below + 1], -1.0, curve[below])
    )


@kernel
def log_laplace(points: Floats, sd: float) -> Floats:
    """log E[exp(-exp(u + sd z))] for standard normal z, at each u, to about seven digits.

    On an even grid the trapezoid rule is a convolution, and converges geometrically. Its values
    are interpolated through six points.
    """
    if not points.max() > -math.inf:  # A search for the mode has strayed into NaN.
        return np.full(points.size, math.nan)
    step = min(0.2, sd / 1.3)
    reach = int(8.0 * sd / step) + 1
    highest = min(points.max(), 60.0 + sd * sd)
    lowest = min(max(points.min(), -30.0 - sd * sd), highest) - 3.0 * step
    nodes = int((highest - lowest) / step) + 5
    size = nodes + 2 * reach
    survival, weights = np.empty(size), np.empty(size + nodes)
    for k in range(size):
        survival[k] = math.exp(-math.exp(min(lowest + (k - reach) * step, 7.0)))
    for k in range(weights.size):
        weights[k] = pdf((k - nodes - reach) * step / sd) * step / sd
    table = np.empty(nodes)
    for j in range(nodes):
        table[j] = math.log(dot(survival, weights[nodes - j : nodes - j + size]))

    out = np.empty(points.size)
    for i in range(out.size):
        place = max((points[i] - lowest) / step, 2.0)
        if not place < nodes - 3:
            out[i] = math.nan
            continue
        j = int(place)
        t = place - j
        a, b, c, d, e, f = t + 2.0, t + 1.0, t, t - 1.0, t - 2.0, t - 3.0
        out[i] = (
            c * d * e * f * (5.0 * a * table[j - 1] - b * table[j - 2])
            + a * b * e * f * 10.0 * (c * table[j + 1] - d * table[j])
            + a * b * c * d * (e * table[j + 3] - 5.0 * f * table[j + 2])
        ) / 120.0
    return out


@kernel
def _log_marginal(
    spells: Spells, prior: HazardPrior, point: Floats, other: Floats, slope: float, sd: float
) -> float:
    """The log posterior of the coefficients and log hazards, with this frailty integrated out."""
    coefficients, log_hazard = point[: prior.mean.size], point[prior.mean.size :]
    index, events = np.empty(spells.event.size), spells.person_events
    fill_index(spells.x, coefficients, index)
    value = dot(spells.event, index) + dot(spells.interval_events, log_hazard)
    where = person_totals(
        spells, expected_events(spells, exponentials(log_hazard), exponentials(index))
    )
    for i in range(where.size):
        tilt = events[i] * sd * sd
        value += events[i] * (slope * other[i] + 0.5 * tilt)
        where[i] = math.log(max(where[i], 0.0)) + slope * other[i] + tilt
    return value + log_laplace(where, sd).sum() + log_prior(prior, coefficients, log_hazard)


@kernel
def slide(
    rng: Generator,
    spells: Spells,
    prior: HazardPrior,
    frailty_prior: FrailtyPrior,
    curve: Floats,
    own: int,
    other: Floats,
    state: HazardState,
    precision: Floats,
) -> None:
    """Metropolis steps in the frailty's s.d. and its correlation. The frailties are stale after it."""
    slope, variance, other_var = regression(precision, own)
    sd, other_sd = math.sqrt(variance), math.sqrt(other_var)
    if not NARROWEST < sd < WIDEST:
        return
    point, terms = np.concatenate((state.coefficients, state.log_hazard)), state.coefficients.size
    total, angle = math.hypot(sd, slope * other_sd), math.atan2(slope * other_sd, sd)
    value = _log_marginal(spells, prior, point, other, slope, sd)
    value += regression_prior(frailty_prior, own, other_var, sd, slope * other_sd)[0]
    for _ in range(STEPS):
        width = min(1.0, 30.0 / math.sqrt(other.size)) * rng.random()
        log_factor, new_angle = width * rng.standard_normal(), angle
        if frailty_prior.correlated:
            new_angle += 0.2 * width * rng.standard_normal()
        new_total = total * math.exp(log_factor)
        new_sd, loading = new_total * math.cos(new_angle), new_total * math.sin(new_angle)
        if not NARROWEST < new_sd < WIDEST:
            continue
        new = combine(
            combine(point, 1.0, _on_curve(curve, new_total)), -1.0, _on_curve(curve, total)
        )
        new_value = _log_marginal(spells, prior, new, other, loading / other_sd, new_sd)
        new_value += regression_prior(frailty_prior, own, other_var, new_sd, loading)[0]
        log_ratio = new_value - value + (1.0 + frailty_prior.correlated) * log_factor
        if math.isfinite(log_ratio) and -rng.standard_exponential() < log_ratio:
            point, value, total, angle = new, new_value, new_total, new_angle
            set_regression(precision, own, loading / other_sd, new_sd**2, other_var)
    for k in range(terms):
        state.coefficients[k] = point[k]
    for m in range(state.log_hazard.size):
        state.log_hazard[m] = point[terms + m]
