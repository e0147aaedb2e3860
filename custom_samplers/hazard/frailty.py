"""The prior and the conditional of the frailties' covariance."""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import dot, draw_wishart, inverse
from .system import FrailtyPrior


@kernel
def regression(precision: Floats, own: int) -> tuple[float, float, float]:
    """The slope and residual variance of one frailty on the other, and the other's variance."""
    variance = 1.0 / precision[own, own]
    if len(precision) == 1:
        return 0.0, variance, 1.0
    slope = -precision[own, 1 - own] * variance
    return slope, variance, 1.0 / (precision[1 - own, 1 - own] - slope * slope / variance)


@kernel
def set_regression(
    precision: Floats, own: int, slope: float, variance: float, other_var: float
) -> None:
    precision[own, own] = 1.0 / variance
    if len(precision) == 2:
        precision[0, 1] = precision[1, 0] = -slope / variance
        precision[1 - own, 1 - own] = 1.0 / other_var + slope * slope / variance


@kernel
def regression_prior(
    prior: FrailtyPrior, own: int, other_var: float, sd: float, loading: float
) -> tuple[float, float, float]:
    """The log prior of the residual s.d. and the loading (the slope times the other frailty's
    s.d.), given the other's variance; and its two derivatives."""
    if sd <= 0.0:
        return -math.inf, 0.0, 0.0
    if prior.eta == 0.0:
        stiffness = prior.scale[1 - own] / other_var if prior.correlated else 0.0
        squares = prior.scale[own] + stiffness * loading**2
        power = prior.df + 1.0 + prior.correlated
        value = -power * math.log(sd) - 0.5 * squares / sd**2
        return value, (squares / sd**2 - power) / sd, -stiffness * loading / sd**2
    total = sd**2 + loading**2
    value, pull, by_sd = -0.5 * total / prior.scale[own], -1.0 / prior.scale[own], 0.0
    if prior.correlated:
        value += (2.0 * prior.eta - 1.0) * math.log(sd) - prior.eta * math.log(total)
        pull, by_sd = pull - 2.0 * prior.eta / total, (2.0 * prior.eta - 1.0) / sd
    return value, by_sd + pull * sd, pull * loading


@kernel
def log_prior_of_cov(
    prior: FrailtyPrior, own: int, var: float, cov: float, other_var: float
) -> float:
    """In the entries of the covariance. Without a correlation, only `var` may vary."""
    own_scale, other_scale = prior.scale[own], prior.scale[prior.scale.size - 1 - own]
    rest = 1.0 - cov * cov / (var * other_var)
    if not prior.correlated:
        if prior.eta:
            return -0.5 * (math.log(var) + var / own_scale)
        return -0.5 * ((prior.df + 2.0) * math.log(var) + own_scale / var)
    if prior.eta:
        squares = var / own_scale + other_var / other_scale
        return (prior.eta - 1.0) * math.log(rest) - math.log(var * other_var) - 0.5 * squares
    squares = (own_scale / var + other_scale / other_var) / rest
    return -0.5 * ((prior.df + 3.0) * math.log(var * other_var * rest) + squares)


@kernel
def _lkj_weight(prior: FrailtyPrior, precision: Floats) -> float:
    """The log of the LKJ and half-normal prior over an inverse Wishart(1, 0)."""
    cov, total = inverse(precision), 0.0
    for k in range(len(cov)):
        total += math.log(cov[k, k]) - 0.5 * cov[k, k] / prior.scale[k]
    if prior.correlated:
        total += (prior.eta + 1.0) * math.log1p(-(cov[0, 1] ** 2) / (cov[0, 0] * cov[1, 1]))
    return total


@kernel
def draw_frailty_precision(
    rng: Generator, prior: FrailtyPrior, frailties: tuple[Floats, Floats], precision: Floats
) -> None:
    """A conjugate draw. Under an LKJ prior it is a proposal, accepted on the ratio of priors."""
    people, conjugate = frailties[0].size, prior.eta == 0.0
    df, scale = (prior.df, prior.scale) if conjugate else (1.0, np.zeros(len(precision)))
    drawn = np.zeros(precision.shape)
    if prior.correlated:
        scatter = np.zeros((2, 2))
        for j in range(2):
            for k in range(j + 1):
                scatter[j, k] = dot(frailties[j], frailties[k]) + scale[j] * (j == k)
        draw_wishart(rng, df + people, scatter, drawn)
    else:
        for k in range(len(drawn)):
            gamma = rng.standard_gamma(0.5 * (df + people))
            drawn[k, k] = 2.0 * gamma / (scale[k] + dot(frailties[k], frailties[k]))
    if conjugate or -rng.standard_exponential() < _lkj_weight(prior, drawn) - _lkj_weight(
        prior, precision
    ):
        for j in range(len(drawn)):
            for k in range(len(drawn)):
                precision[j, k] = drawn[j, k]
