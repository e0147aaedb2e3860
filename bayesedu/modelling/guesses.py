"""One equation fitted alone by maximum likelihood: a scale for its priors, and a place to start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Table
from bayesedu.late import optimize
from .priors import Zellner, triangle

LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)
RIDGE = 0.1  # on whitened coefficients; keeps them finite when a covariate predicts perfectly
COEFFICIENT_WIDTH = 2.5  # of a default prior, in standard deviations of the latent variable


class Guess(NamedTuple):
    coefficients: Floats
    error_sd: float
    centre: float  # the mean of the latent variable
    spread: float  # its standard deviation
    gaps: Floats = np.empty(0)

    def scaled(self, factor: float) -> "Guess":
        return Guess._make(factor * field for field in self)

    def prior(self) -> Zellner:
        return Zellner(mean=self.centre, sd=COEFFICIENT_WIDTH * self.spread)


def ordered_probit(design: Floats, level: Integers) -> Guess:
    """With a unit error, and the lowest cut at zero."""
    basis = np.linalg.inv(triangle(design))
    x = design @ basis
    terms, zeros = x.shape[1], np.zeros(len(x))

    def objective(point: Floats) -> tuple[float, Floats]:
        slopes, gaps = point[:terms], np.exp(point[terms:])
        cuts, index = np.r_[-np.inf, 0, np.cumsum(gaps), np.inf], x @ slopes
        value, (lower, upper, _) = _likelihood(cuts[level] - index, cuts[level + 1] - index, zeros)
        by_cut = np.bincount(level, lower, len(cuts)) + np.bincount(level + 1, upper, len(cuts))
        by_gap = np.cumsum(by_cut[-2:1:-1])[::-1] * gaps
        gradient = np.r_[-(lower + upper) @ x - RIDGE * slopes, by_gap]
        return value - 0.5 * RIDGE * float(slopes @ slopes), gradient

    quantiles = ndtri(np.cumsum(np.bincount(level))[:-1] / len(level))
    start = np.r_[-quantiles[0], np.zeros(terms - 1), np.log(np.diff(quantiles))]
    best = _maximise(objective, start, len(x))
    slopes, gaps = best[:terms], np.exp(best[terms:])
    return Guess(basis @ slopes, 1.0, slopes[0], float(np.sqrt(1 + slopes[1:] @ slopes[1:])), gaps)


def interval_regression(
    table: Table, column: str, design: Floats, lower: Floats, upper: Floats
) -> Guess:
    """Of values that lie between these ends, which may be equal or open, in Olsen's (1978) concave form."""
    basis = np.linalg.inv(triangle(design))
    x, exact, values = design @ basis, lower == upper, middle(lower, upper)
    least_squares = x.T @ values / len(x)
    fitted = x @ least_squares
    if not (unit := (values - fitted).std()) > 1e-7 * values.std():
        raise table.error(
            f'the covariates explain "{column}" exactly, so there is nothing to estimate. Remove '
            "the one that restates it."
        )
    low, high, y = (np.array([lower, upper, values]) - fitted) / unit
    ends = np.array([np.where(exact, -np.inf, low), np.where(exact, np.inf, high), y * exact])
    finite, moves = np.nan_to_num(ends, posinf=0, neginf=0), np.array([~exact, ~exact, exact])

    def objective(point: Floats) -> tuple[float, Floats]:
        slopes, precision = point[:-1], np.exp(point[-1])
        value, pulls = _likelihood(*(precision * ends - moves * (x @ slopes)))
        by_slopes = -(moves * pulls).sum(axis=0) @ x - RIDGE * slopes
        gradient = np.r_[by_slopes, precision * np.sum(pulls * finite) + exact.sum()]
        return value + exact.sum() * point[-1] - 0.5 * RIDGE * slopes @ slopes, gradient

    best = _maximise(objective, np.zeros(x.shape[1] + 1), len(x))
    sd = unit * np.exp(-best[-1])
    slopes = least_squares + sd * best[:-1]
    return Guess(basis @ slopes, sd, slopes[0], np.sqrt(sd**2 + slopes[1:] @ slopes[1:]))


def middle(lower: Floats, upper: Floats) -> Floats:
    """Of each interval; of an open one, its end."""
    return 0.5 * (np.where(np.isinf(lower), upper, lower) + np.where(np.isinf(upper), lower, upper))


def _likelihood(lower: Floats, upper: Floats, y: Floats) -> tuple[float, Floats]:
    """Of one standard normal between these ends and another at y, with its slope in each."""
    flipped = lower > -upper
    top = log_ndtr(np.where(flipped, -lower, upper))
    with np.errstate(divide="ignore"):
        values = top + np.log(-np.expm1(log_ndtr(np.where(flipped, -upper, lower)) - top))
    below, above = (np.exp(-0.5 * end**2 - LOG_SQRT_2PI - values) for end in (lower, upper))
    return values.sum() - 0.5 * y @ y, np.array([-below, above, -y])


def _maximise(objective: Callable[[Floats], tuple[float, Floats]], start: Floats, n: int) -> Floats:
    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point)
        return -value / n, -gradient / n

    return optimize.minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-7}).x
