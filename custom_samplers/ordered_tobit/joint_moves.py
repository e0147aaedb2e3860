"""Moves that carry the latent variables along with a cut or a scale.

Given the latents, a cut is pinned between its nearest neighbours and a scale is known to within
1/sqrt(n), far more tightly than the data know either. These moves change parameter and latents
together, so that no observation changes, and need only a few sums over people.
"""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, Integers, kernel, vector_kernel
from custom_samplers.numerics.linalg import combine, dot
from custom_samplers.scaling import MOST_SHRINKS, ScaleDensity, draw_scale
from .conditionals import error_products
from .system import Data, Prior, State


@kernel
def move_cuts(
    rng: Generator,
    level_start: Integers,
    concentration: float,
    mean: Floats,
    sd: float,
    cuts: Floats,
    latent: Floats,
) -> None:
    """Slice-sample each free cut while every latent keeps its relative place between its cuts.

    With latent = (1 - t) cuts[j] + t cuts[j + 1], the log density of the cuts is a tridiagonal
    quadratic plus (count + concentration - 1) log gap for each inner level.
    """
    top = cuts.size - 2
    diagonal, beside, linear = np.zeros(top + 1), np.zeros(top + 1), np.zeros(top + 1)
    for level in range(1, top):
        scale = 1.0 / (cuts[level + 1] - cuts[level])
        for i in range(level_start[level], level_start[level + 1]):
            t = latent[i] = (latent[i] - cuts[level]) * scale
            diagonal[level] += (1.0 - t) ** 2
            diagonal[level + 1] += t * t
            beside[level] += t * (1.0 - t)
            linear[level] += (1.0 - t) * mean[i]
            linear[level + 1] += t * mean[i]

    for _ in range(top - 2):  # Neighbouring cuts hold each other, so more cuts need more scans.
        for j in range(2, top):
            below, now, above = cuts[j - 1], cuts[j], cuts[j + 1]
            power_below = level_start[j] - level_start[j - 1] + concentration - 1.0
            power_above = level_start[j + 1] - level_start[j] + concentration - 1.0
            pull = linear[j] - beside[j - 1] * below - beside[j] * above
            height = -rng.standard_exponential()
            left, right = below, above
            for _ in range(MOST_SHRINKS):
                new = left + (right - left) * rng.random()
                gain = (
                    power_below * math.log((new - below) / (now - below))
                    + power_above * math.log((above - new) / (above - now))
                    + (new - now) * (pull - 0.5 * diagonal[j] * (new + now)) / (sd * sd)
                )
                if gain > height:
                    cuts[j] = new
                    break
                left, right = (new, right) if new < now else (left, new)

    for level in range(1, top):
        gap = cuts[level + 1] - cuts[level]
        for i in range(level_start[level], level_start[level + 1]):
            latent[i] = cuts[level] + gap * latent[i]


@vector_kernel
def clipped_sums(
    state: State, latent: Floats, lower: float, upper: float
) -> tuple[float, float, float, float]:
    """The mean of the latents clipped to [lower, upper]. Then, less that mean, the sums of their squares,
    and of their products with the schooling error and with the part of the outcome's that it leaves."""
    first, first_mean, slope = state.schooling_latent, state.schooling_mean, state.error_slope[0]
    second, second_mean = state.outcome_latent, state.outcome_mean
    origin = min(max(latent[0], lower), upper)  # so that large values lose no digits
    total = squares = errors = rests = by_error = by_rest = 0.0
    for i in range(latent.size):
        x, error = min(max(latent[i], lower), upper) - origin, first[i] - first_mean[i]
        rest = second[i] - second_mean[i] - slope * error
        total, squares, errors, rests = total + x, squares + x * x, errors + error, rests + rest
        by_error, by_rest = by_error + x * error, by_rest + x * rest
    mean = total / latent.size
    return origin + mean, squares - mean * total, by_error - mean * errors, by_rest - mean * rests


@kernel
def prior_along_rescaling(
    mean: Floats, root: Floats, coefficients: Floats, anchor: float
) -> tuple[float, float]:
    """The linear and quadratic terms in g - 1 of a normal prior, as `rescale` moves through it."""
    direction = coefficients.copy()
    direction[0] -= anchor
    offset = combine(coefficients, -1.0, mean)
    linear = quadratic = 0.0
    for k in range(mean.size):
        projected = dot(root[k], direction)
        linear -= projected * dot(root[k], offset)
        quadratic += projected * projected
    return linear, quadratic


@kernel
def rescale(
    factor: float,
    anchor: float,
    lower: float,
    upper: float,
    coefficients: Floats,
    mean: Floats,
    latent: Floats,
) -> None:
    """Scale the index about the anchor, and each latent's excess beyond [lower, upper].

    In units of the new s.d., an error then changes by (1/factor - 1) (clipped latent - anchor).
    """
    for term in range(coefficients.size):
        coefficients[term] *= factor
    coefficients[0] += (1.0 - factor) * anchor
    for i in range(latent.size):
        mean[i] = anchor + factor * (mean[i] - anchor)
        clipped = min(max(latent[i], lower), upper)
        latent[i] = clipped + factor * (latent[i] - clipped)


@kernel
def rescale_schooling(rng: Generator, data: Data, prior: Prior, state: State) -> None:
    """Scale the schooling equation against its outer cuts; with two levels, against its s.d."""
    latent, variance, slope = state.schooling_latent, state.schooling_var[0], state.error_slope[0]
    ordered = state.cuts.size > 3
    upper = 1.0 if ordered else 0.0
    anchor, spread, by_error, by_rest = clipped_sums(state, latent, 0.0, upper)
    linear, quadratic = prior_along_rescaling(
        prior.schooling_mean, prior.schooling_root, state.schooling, anchor
    )
    power = float(state.schooling.size) - (1.0 if prior.slope_precision > 0.0 else 0.0)
    if data.member.size:  # The effects scale with their s.d., whose prior is half-normal.
        relative = (state.schooling_group_sd[0] / prior.schooling_group_scale) ** 2
        power, linear, quadratic = power + 1.0, linear - relative, quadratic + relative
    inverse = prior.slope_precision * slope * slope / state.residual_var[0]
    if ordered:
        inner = data.level_start[-2] - data.level_start[1]
        inverse += 2.0 * prior.variance_scale[0] / variance
        weight = slope / state.residual_var[0]
        pull = weight * by_rest - by_error / variance
        stiffness = spread * (1.0 / variance + slope * weight)
        power -= inner + 2.0 * prior.variance_shape[0]
        density = ScaleDensity(power, linear, quadratic, pull - inverse, stiffness + inverse)
    else:
        squares = error_products(state)[0]
        power += latent.size
        density = ScaleDensity(power, linear - squares, quadratic + squares, -inverse, inverse)
    factor = draw_scale(rng, density)
    rescale(factor, anchor, 0.0, upper, state.schooling, state.schooling_mean, latent)
    state.error_slope[0] /= factor
    state.schooling_group_sd[0] *= factor
    for group in range(state.schooling_effect.size):
        state.schooling_effect[group] *= factor
    if ordered:
        state.schooling_var[0] *= factor * factor


@kernel
def rescale_outcome(rng: Generator, data: Data, prior: Prior, state: State) -> None:
    """Scale the whole outcome equation, group effects included, against the observed outcomes."""
    latent, variance = state.outcome_latent, state.residual_var[0]
    lower, upper = data.limits[0], data.limits[1]
    anchor, spread, _, by_rest = clipped_sums(state, latent, lower, upper)
    linear, quadratic = prior_along_rescaling(
        prior.outcome_mean, prior.outcome_root, state.outcome, anchor
    )
    uncensored = latent.size - data.at_lower.size - data.at_upper.size
    power = state.outcome.size - uncensored - 2.0 * prior.variance_shape[1]
    inverse = 2.0 * prior.variance_scale[1] / variance
    for i in range(state.group_precision.shape[0]):
        power -= prior.group_df
        inverse += prior.group_scale[i] * state.group_precision[i, i]
    pull = -by_rest / variance
    stiffness = spread / variance
    density = ScaleDensity(power, linear, quadratic, pull - inverse, stiffness + inverse)
    factor = draw_scale(rng, density)

    rescale(factor, anchor, lower, upper, state.outcome, state.outcome_mean, latent)
    state.error_slope[0] *= factor
    state.residual_var[0] *= factor * factor
    for i in range(state.group_precision.shape[0]):
        for j in range(state.group_precision.shape[0]):
            state.group_precision[i, j] /= factor * factor
        for group in range(state.group_effect.shape[0]):
            state.group_effect[group, i] *= factor
