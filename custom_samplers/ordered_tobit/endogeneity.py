"""A move along the ridge on which the returns to schooling trade off against the errors' correlation.

A person's level tells of their schooling error, and the level's dummies can stand in for most of what
that adds to the outcome. Drawn latents would pin the error slope where it stands, so this move
integrates the schooling latents out. They are stale after it. Its direction affects speed only.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from custom_samplers.numerics import batches, intervals
from custom_samplers.numerics.batches import WIDTH, take
from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import REBOUND, add_multiple, combine, dot
from .system import Data, Prior, State

TIMID = (
    0.15  # how often a step is of any size down to a hundredth, in case the curvature is far out
)
SCORING_STEPS = 6


class Ridge(NamedTuple):
    """The regression on the outcome's design of the expected schooling error, in its s.d.s."""

    coefficients: Floats
    fitted: Floats
    explained: float  # the mean square of the fitted values
    left: float  # the sum of squares of the residuals

    @classmethod
    def of(cls, data: Data) -> "Ridge":
        if not (len(data.schooling_x) and len(data.outcome_x)):
            return cls(np.empty(0), np.empty(0), 0.0, 0.0)
        x, errors = data.outcome_x, _expected_errors(data)
        coefficients = np.linalg.lstsq(x @ x.T, x @ errors)[0]
        fitted = coefficients @ x
        return cls(coefficients, fitted, np.mean(fitted**2), np.sum((errors - fitted) ** 2))


def _expected_errors(data: Data) -> Floats:
    """By a rough ordered probit, whose cuts match the shares if its index is normal."""
    x, counts = data.schooling_x, np.diff(data.level_start)
    level, index = np.repeat(np.arange(len(counts)), counts), np.zeros(x.shape[1])
    quantiles = ndtri(np.r_[0, np.cumsum(counts)] / counts.sum())
    for _ in range(SCORING_STEPS):
        cuts = quantiles * np.sqrt(1 + index.var())
        ends = np.clip([cuts[level] - index, cuts[level + 1] - index], [[-7], [-6]], [[6], [7]])
        heights, chance = (
            np.exp(-0.5 * ends**2) / math.sqrt(2 * math.pi),
            np.diff(ndtr(ends), axis=0),
        )
        errors = (heights[0] - heights[1]) / np.maximum(chance[0], 1e-12)
        information = errors**2 + np.diff(ends * heights, axis=0)[0] / np.maximum(chance[0], 1e-12)
        curvature = np.array([x @ (row * information) for row in x]) + 1e-3 * data.schooling_gram
        index += np.linalg.lstsq(curvature, x @ errors)[0] @ x
    return errors


@kernel
def _height(
    data: Data, prior: Prior, ridge: Ridge, state: State, errors: Floats, step: float
) -> tuple[float, float, float]:
    """The log posterior so far along, its slope in the likelihood, and the residual variance there.
    A step is one in the covariance of the outcome's error with the standardised schooling error."""
    sd, fitted = math.sqrt(state.schooling_var[0]), ridge.fitted
    shared = state.error_slope[0] * sd + step
    rest = state.residual_var[0] - step * (2.0 * shared - step) * (1.0 - ridge.explained)
    if not rest > 0.0:
        return -math.inf, 0.0, rest
    var = rest + shared * shared
    weight, scale = shared / var, math.sqrt(var / rest)
    value = by_error = by_fitted = by_scale = batches.spread(0.0)
    top, places = state.cuts.size - 2, np.arange(float(WIDTH))
    for level in range(top + 1):
        lower, upper, last = state.cuts[level], state.cuts[level + 1], data.level_start[level + 1]
        for i in range(data.level_start[level], last, WIDTH):
            error = take(errors, i) + step * take(fitted, i)
            mean = take(state.schooling_mean, i) * (1.0 / sd) + weight * error
            a = intervals.finite((lower / sd - mean) * scale)
            b = intervals.finite((upper / sd - mean) * scale)
            own, by_a, by_b, _ = intervals.log_probability(a, b, 0 < level < top)
            live = batches.if_greater(float(last - i), batches.load(places, 0), 1.0, 0.0)
            by_mean = (by_a + by_b) * live
            value += own * live
            by_error += by_mean * error
            by_fitted += by_mean * take(fitted, i)
            by_scale += (a * by_a + b * by_b) * live

    people, crossed = fitted.size, dot(errors, fitted) + step * fitted.size * ridge.explained
    squares = dot(errors, errors) + step * (2.0 * crossed - step * people * ridge.explained)
    height = batches.total(value) - 0.5 * (people * math.log(var) + squares / var)
    var_slope, rest_slope = 2.0 * shared * ridge.explained, 2.0 * shared * (ridge.explained - 1.0)
    slope = 0.5 * var_slope * (squares / var - people) / var - crossed / var
    slope -= scale * (1.0 - weight * var_slope) / var * batches.total(by_error)
    slope -= scale * weight * batches.total(by_fitted)
    slope += 0.5 * (var_slope / var - rest_slope / rest) * batches.total(by_scale)

    spread = prior.variance_scale[1] + 0.5 * prior.slope_precision * (shared / sd) ** 2
    height -= (prior.variance_shape[1] + 1.5) * math.log(rest) + spread / rest
    offset = combine(combine(state.outcome, -step, ridge.coefficients), -1.0, prior.outcome_mean)
    for k in range(offset.size):
        height -= 0.5 * dot(prior.outcome_root[k], offset) ** 2
    return height, slope, rest


@kernel
def trade(rng: Generator, data: Data, prior: Prior, ridge: Ridge, state: State) -> None:
    """An overrelaxed Newton step, which is then accepted or not."""
    errors = combine(state.outcome_latent, -1.0, state.outcome_mean)
    sd = math.sqrt(state.schooling_var[0])
    shared = state.error_slope[0] * sd
    kept = state.residual_var[0] + shared * shared * (1.0 - ridge.explained)  # along the ridge
    drift = (1.0 + REBOUND) * (0.01 ** rng.random() if rng.random() < TIMID else 1.0)

    def unit(rest: float) -> float:
        """The variance of a step, if the posterior along the ridge were normal."""
        return rest * rest / (kept * (ridge.left + 4.0) + (kept - rest) * 0.1 * ridge.left)

    height, slope, rest = _height(data, prior, ridge, state, errors, 0.0)
    noise, spread = rng.standard_normal(), drift * (2.0 - drift)
    step = drift * unit(rest) * slope + math.sqrt(spread * unit(rest)) * noise
    new_height, new_slope, new_rest = _height(data, prior, ridge, state, errors, step)
    back = (step + drift * unit(new_rest) * new_slope) ** 2 / (spread * unit(new_rest))
    log_ratio = (
        new_height - height + 0.5 * (noise**2 - back + math.log(unit(rest) / unit(new_rest)))
    )
    if -rng.standard_exponential() < log_ratio:
        state.error_slope[0], state.residual_var[0] = (shared + step) / sd, new_rest
        add_multiple(-step, ridge.coefficients, state.outcome)
        add_multiple(-step, ridge.fitted, state.outcome_mean)
