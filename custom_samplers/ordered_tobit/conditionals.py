"""Full conditionals that Li's sampler and the tuned one have in common."""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, Integers, kernel, unsigned, vector_kernel
from custom_samplers.numerics.linalg import BLOCK, dot, fill_index
from custom_samplers.numerics.normal import fill_truncated
from .system import Data, Prior, State


@kernel
def add_group_effects(data: Data, effects: Floats, factor: float, out: Floats) -> None:
    """out += factor * each person's q'u."""
    by_cell = np.empty(data.cell_size.size)
    cell, cell_level, group_start = data.cell, data.cell_level, data.group_start
    last = effects.shape[1] - 1
    for group in range(effects.shape[0]):
        for c in range(group_start[group], group_start[group + 1]):
            level = cell_level[c]
            by_cell[c] = effects[group, last] + (effects[group, level] if level < last else 0.0)
    for i in range(cell.size):
        out[i] += factor * by_cell[unsigned(cell[i])]


@kernel
def cell_means(cell: Integers, cell_size: Floats, values: Floats) -> Floats:
    means = np.zeros(cell_size.size)
    for i in range(cell.size):
        means[unsigned(cell[i])] += values[i]
    for c in range(means.size):
        means[c] /= cell_size[c]
    return means


@kernel
def add_schooling_effects(data: Data, state: State) -> None:
    for i in range(data.member.size):
        state.schooling_mean[i] += state.schooling_effect[unsigned(data.member[i])]


@kernel
def refresh_means(data: Data, state: State) -> None:
    fill_index(data.schooling_x, state.schooling, state.schooling_mean)
    add_schooling_effects(data, state)
    fill_index(data.outcome_x, state.outcome, state.outcome_mean)
    add_group_effects(data, state.group_effect, 1.0, state.outcome_mean)


@kernel
def normal_prior(mean: Floats, root: Floats, extra: int) -> tuple[Floats, Floats]:
    """A prior's precision and precision @ mean, padded with `extra` rows and columns of zeros."""
    size = mean.size
    precision, shift = np.zeros((size + extra, size + extra)), np.zeros(size + extra)
    for k in range(size):
        projected = dot(root[k], mean)
        for i in range(size):
            shift[i] += root[k, i] * projected
            for j in range(size):
                precision[i, j] += root[k, i] * root[k, j]
    return precision, shift


@kernel
def schooling_given_outcome(state: State, base: Floats, sign: float) -> tuple[Floats, float]:
    """The regression of the schooling error on the outcome error: its fitted values, added to a base
    with this sign, and its residual s.d."""
    slope, variance = state.error_slope[0], state.schooling_var[0]
    outcome_var = state.residual_var[0] + slope * slope * variance
    weight, out = sign * slope * variance / outcome_var, np.empty(base.size)
    latent, mean = state.outcome_latent, state.outcome_mean
    for i in range(out.size):
        out[i] = base[i] + weight * (latent[i] - mean[i])
    return out, math.sqrt(variance * state.residual_var[0] / outcome_var)


@kernel
def draw_schooling_latents(
    rng: Generator, level_start: Integers, cuts: Floats, mean: Floats, sd: float, out: Floats
) -> None:
    for level in range(cuts.size - 1):
        first, last = level_start[level], level_start[level + 1]
        fill_truncated(rng, mean[first:last], sd, cuts[level], cuts[level + 1], out[first:last])


@kernel
def draw_outcome_latents(rng: Generator, data: Data, state: State) -> None:
    slope, sd, latent = state.error_slope[0], math.sqrt(state.residual_var[0]), state.outcome_latent
    mean, first, first_mean = state.outcome_mean, state.schooling_latent, state.schooling_mean
    for side in range(2):
        people = data.at_upper if side else data.at_lower
        lower, upper = (data.limits[1], math.inf) if side else (-math.inf, data.limits[0])
        for start in range(0, people.size, BLOCK):
            some = people[start : start + BLOCK]
            values = np.empty(some.size)
            for k in range(some.size):
                i = unsigned(some[k])
                values[k] = mean[i] + slope * (first[i] - first_mean[i])
            fill_truncated(rng, values, sd, lower, upper, values)
            for k in range(some.size):
                latent[unsigned(some[k])] = values[k]


@vector_kernel
def error_products(state: State) -> tuple[float, float, float]:
    """The sums of the schooling error's squares, of its products with the outcome's, and of those squares."""
    first, first_mean = state.schooling_latent, state.schooling_mean
    second, second_mean = state.outcome_latent, state.outcome_mean
    squares = products = other_squares = 0.0
    for i in range(first.size):
        e, f = first[i] - first_mean[i], second[i] - second_mean[i]
        squares, products, other_squares = squares + e * e, products + e * f, other_squares + f * f
    return squares, products, other_squares


@kernel
def draw_error_cov(rng: Generator, prior: Prior, state: State) -> None:
    """The inverse Wishart conditional, as a variance, a regression slope and a residual variance.

    The first is independent of the other two, so fixing it at 1 (two levels) or the slope at 0
    (uncorrelated errors) leaves the other draws exact.
    """
    squares, products, other_squares = error_products(state)
    half_count = 0.5 * state.schooling_latent.size
    if state.cuts.size > 3:
        gamma = rng.standard_gamma(prior.variance_shape[0] + half_count)
        state.schooling_var[0] = (prior.variance_scale[0] + 0.5 * squares) / gamma
    if state.outcome.size == 0:
        return
    precision = prior.slope_precision + squares
    slope = products / precision if prior.slope_precision > 0.0 else 0.0
    unexplained = other_squares - slope * slope * precision
    gamma = rng.standard_gamma(prior.variance_shape[1] + half_count)
    state.residual_var[0] = (prior.variance_scale[1] + 0.5 * unexplained) / gamma
    if prior.slope_precision > 0.0:
        sd = math.sqrt(state.residual_var[0] / precision)
        state.error_slope[0] = slope + sd * rng.standard_normal()


@kernel
def outcome_residuals(state: State) -> Floats:
    """The part of the outcome's error that the schooling error does not explain."""
    slope = state.error_slope[0]
    out = np.empty(state.outcome_latent.size)
    for i in range(out.size):
        error = state.schooling_latent[i] - state.schooling_mean[i]
        out[i] = state.outcome_latent[i] - state.outcome_mean[i] - slope * error
    return out
