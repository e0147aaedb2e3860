"""Each equation fitted alone by maximum likelihood: a scale for the priors, and a place to start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from bayesedu.arrays import Floats, Integers
from bayesedu.modelling.priors import triangle
from bayesedu.solvers.bivariate_normal import log_likelihood, log_likelihood_gradient
from custom_samplers.ordered_tobit import Sample
from .inputs import Inputs

RIDGE = 0.1  # on whitened coefficients; keeps them finite when a covariate predicts perfectly


class Guess(NamedTuple):
    coefficients: Floats
    error_sd: float
    centre: float  # the mean of the latent variable
    spread: float  # its standard deviation
    gaps: Floats = np.empty(0)


def sides(sample: Sample) -> Integers:
    """-1 at the lower limit, 1 at the upper and 0 between."""
    lower, upper = sample.limits
    return (sample.outcome >= upper).astype(np.int64) - (sample.outcome <= lower)


def guess_schooling(sample: Sample) -> Guess:
    basis = np.linalg.inv(triangle(sample.schooling_x))
    x, level = sample.schooling_x @ basis, sample.level
    terms, zeros = x.shape[1], np.zeros(len(x))
    side = np.zeros(len(x), np.int64)

    def objective(point: Floats) -> tuple[float, Floats]:
        slopes, gaps = point[:terms], np.exp(point[terms:])
        cuts, index = np.r_[-np.inf, 0, np.cumsum(gaps), np.inf], x @ slopes
        value, (lower, upper, _, _) = _likelihood(
            cuts[level] - index, cuts[level + 1] - index, zeros, side
        )
        by_cut = np.bincount(level, lower, len(cuts)) + np.bincount(level + 1, upper, len(cuts))
        by_gap = np.cumsum(by_cut[-2:1:-1])[::-1] * gaps
        gradient = np.r_[-(lower + upper) @ x - RIDGE * slopes, by_gap]
        return value - 0.5 * RIDGE * float(slopes @ slopes), gradient

    quantiles = ndtri(np.cumsum(np.bincount(level))[:-1] / len(level))
    start = np.r_[-quantiles[0], np.zeros(terms - 1), np.log(np.diff(quantiles))]
    best = _maximise(objective, start, len(x))
    slopes, gaps = best[:terms], np.exp(best[terms:])
    sd = 1 / gaps.sum() if gaps.size else 1.0
    spread = sd * float(np.sqrt(1 + slopes[1:] @ slopes[1:]))
    return Guess(sd * basis @ slopes, sd, sd * slopes[0], spread, sd * gaps)


def guess_outcome(inputs: Inputs) -> Guess:
    """A tobit on the covariates and the schooling dummies, in Olsen's (1978) concave form."""
    assert inputs.outcome
    sample = inputs.sample
    design = np.hstack([sample.outcome_x, inputs.dummies()])
    basis = np.linalg.inv(triangle(design))
    x, side = design @ basis, sides(sample)
    least_squares = x.T @ sample.outcome / len(x)
    residuals = sample.outcome - x @ least_squares
    if (unit := residuals.std()) < 1e-7 * sample.outcome.std():
        raise inputs.table.error(
            f'the covariates explain "{inputs.outcome.formula.response}" exactly, so there is '
            "nothing to estimate. Remove the one that restates it."
        )
    y, unbounded, observed = residuals / unit, np.full(len(x), np.inf), np.sum(side == 0)

    def objective(point: Floats) -> tuple[float, Floats]:
        slopes, precision = point[:-1], np.exp(point[-1])
        value, (_, _, pull, _) = _likelihood(
            -unbounded, unbounded, precision * y - x @ slopes, side
        )
        gradient = np.r_[-pull @ x - RIDGE * slopes, precision * pull @ y + observed]
        return value + observed * point[-1] - 0.5 * RIDGE * slopes @ slopes, gradient

    best = _maximise(objective, np.zeros(x.shape[1] + 1), len(x))
    sd = unit * np.exp(-best[-1])
    slopes = least_squares + sd * best[:-1]
    return Guess(basis @ slopes, sd, slopes[0], np.sqrt(sd**2 + slopes[1:] @ slopes[1:]))


def _likelihood(lower: Floats, upper: Floats, y: Floats, side: Integers) -> tuple[float, Floats]:
    values = log_likelihood(lower, upper, y, side, 0.0)
    return values.sum(), log_likelihood_gradient(lower, upper, y, side, 0.0, values)


def _maximise(objective: Callable[[Floats], tuple[float, Floats]], start: Floats, n: int) -> Floats:
    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point)
        return -value / n, -gradient / n

    return minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-7}).x


def starting_values(
    inputs: Inputs, guesses: dict[str, Guess], rng: np.random.Generator
) -> dict[str, Floats]:
    """The guesses as the graph's free variables, scattered well beyond the
    posterior's spread, so that R-hat can tell when chains have not met."""

    def noise(*shape: int) -> Floats:
        return rng.uniform(-1, 1, shape)

    def scattered(guess: Guess, design: Floats) -> Floats:
        step = guess.error_sd * noise(design.shape[1]) * 5 / np.sqrt(len(design))
        return guess.coefficients + np.linalg.solve(triangle(design), step)

    sample, values = inputs.sample, {}
    if guess := guesses.get("schooling"):
        values["schooling"] = scattered(guess, sample.schooling_x)
        if sample.levels > 2:
            values["schooling_var"] = guess.error_sd**2 * np.exp(0.5 * noise())
        if sample.levels > 3:
            gaps = guess.gaps * np.exp(0.3 * noise(len(guess.gaps)))
            values["cutpoint_gaps"] = gaps / gaps.sum()
    if guess := guesses.get("outcome"):
        both = scattered(guess, np.hstack([sample.outcome_x, inputs.dummies()]))
        values["outcome"], values["returns"] = np.split(both, [sample.outcome_x.shape[1]])
        values["residual_var"] = guess.error_sd**2 * np.exp(0.5 * noise())
        if inputs.correlated:
            values["error_slope"] = 0.6 * noise() * guess.error_sd / guesses["schooling"].error_sd
        if inputs.groups:
            sd = 0.2 * guess.error_sd * np.exp(noise(sample.levels))
            values["group_precision"] = np.diag(sd**-2.0)
            values["group_effect"] = sd * noise(sample.groups, sample.levels)
    return values
