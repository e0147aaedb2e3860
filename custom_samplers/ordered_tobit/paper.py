"""The eight steps of Li (2006, section 2.3), with his tuning.

Two things differ from the printed text. Step 3 integrates the schooling latents out, so it runs
before step 2 redraws them; and the sums of step 6 run over one school's students. With more than
four levels, his beta proposal for the one free cut becomes Nandram and Chen's (1996) Dirichlet.
"""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, Integers, kernel
from custom_samplers.numerics.linalg import combine, dot, draw_normal, draw_precision, fill_index
from custom_samplers.numerics.normal import log_interval
from . import schooling_groups
from .conditionals import (
    cell_means,
    draw_error_cov,
    draw_outcome_latents,
    draw_schooling_latents,
    normal_prior,
    outcome_residuals,
    refresh_means,
    schooling_given_outcome,
)
from .system import Data, Prior, State

CUT_TUNING = 0.1  # his alpha_1 and alpha_2


@kernel
def draw_coefficients(rng: Generator, data: Data, gram: Floats, prior: Prior, state: State) -> None:
    """Step 1: both equations' coefficients, less those that vary by group, as a change from now.

    `gram` holds the cross-products of the two designs, stacked.
    """
    split = state.schooling.size
    covariates = state.outcome.size - (data.loading.shape[1] - 1)
    grouped = state.group_effect.shape[0] > 0
    first = split + 1 if grouped else split
    size = split + (covariates - 1 if grouped else state.outcome.size)

    slope, residual_precision = state.error_slope[0], 1.0 / state.residual_var[0]
    error_precision = (
        1.0 / state.schooling_var[0] + slope * slope * residual_precision,
        -slope * residual_precision,
        residual_precision,
    )
    errors = combine(state.schooling_latent, -1.0, state.schooling_mean)
    residuals = outcome_residuals(state)
    schooling_prior, schooling_shift = normal_prior(prior.schooling_mean, prior.schooling_root, 0)
    outcome_prior, outcome_shift = normal_prior(prior.outcome_mean, prior.outcome_root, 0)

    precision, change = np.empty((size, size)), np.empty(size)
    for i in range(size):
        row = i if i < split else i - split + first
        if i < split:
            x = data.schooling_x[row]
            change[i] = schooling_shift[row] - dot(schooling_prior[row], state.schooling)
            change[i] += dot(x, errors) / state.schooling_var[0]
            change[i] += error_precision[1] * dot(x, residuals)
        else:
            term = row - split
            change[i] = outcome_shift[term] - dot(outcome_prior[term], state.outcome)
            change[i] += residual_precision * dot(data.outcome_x[term], residuals)
        for j in range(i + 1):
            column = j if j < split else j - split + first
            precision[i, j] = gram[row, column] * error_precision[int(i >= split) + int(j >= split)]
            if i < split:
                precision[i, j] += schooling_prior[row, column]
            elif j >= split:
                precision[i, j] += outcome_prior[row - split, column - split]
    draw_normal(rng, precision, change)
    for i in range(size):
        if i < split:
            state.schooling[i] += change[i]
        else:
            state.outcome[i - 2 * split + first] += change[i]


@kernel
def draw_cuts(
    rng: Generator,
    level_start: Integers,
    concentration: float,
    mean: Floats,
    sd: float,
    cuts: Floats,
) -> None:
    """Step 3: an independence Metropolis step for the free cuts, with the latents integrated out."""
    top = cuts.size - 2
    proposal = cuts.copy()
    for level in range(1, top):
        count = level_start[level + 1] - level_start[level]
        gap = rng.standard_gamma(CUT_TUNING * count + concentration)
        proposal[level + 1] = proposal[level] + gap
    for level in range(2, top + 1):
        proposal[level] /= proposal[top]

    log_ratio = 0.0
    for level in range(1, top):
        count = level_start[level + 1] - level_start[level]
        gaps = (cuts[level + 1] - cuts[level]) / (proposal[level + 1] - proposal[level])
        log_ratio += CUT_TUNING * count * math.log(gaps)
        for i in range(level_start[level], level_start[level + 1]):
            m = mean[i]
            log_ratio += log_interval((proposal[level] - m) / sd, (proposal[level + 1] - m) / sd)
            log_ratio -= log_interval((cuts[level] - m) / sd, (cuts[level + 1] - m) / sd)
    if -rng.standard_exponential() < log_ratio:
        for level in range(2, top):
            cuts[level] = proposal[level]


@kernel
def draw_group_effects(rng: Generator, data: Data, state: State) -> None:
    """Step 6: each group's coefficients, as a change from now."""
    residuals = cell_means(data.cell, data.cell_size, outcome_residuals(state))
    groups, size = state.group_effect.shape
    precision, change = np.empty((size, size)), np.empty(size)
    for group in range(groups):
        for i in range(size):
            change[i] = 0.0
            for j in range(size):
                precision[i, j] = state.group_precision[i, j]
                change[i] -= precision[i, j] * state.group_effect[group, j]
        for c in range(data.group_start[group], data.group_start[group + 1]):
            level, weight = data.cell_level[c], data.cell_size[c] / state.residual_var[0]
            for i in range(size):
                change[i] += weight * data.loading[level, i] * residuals[c]
                for j in range(i + 1):
                    precision[i, j] += weight * data.loading[level, i] * data.loading[level, j]
        draw_normal(rng, precision, change)
        for i in range(size):
            state.group_effect[group, i] += change[i]


@kernel
def draw_group_means(rng: Generator, prior: Prior, state: State) -> None:
    """Step 7: the common means, given each group's coefficients (mean plus effect)."""
    groups, size = state.group_effect.shape
    terms = np.zeros(size, np.int64)  # the dummies come last in the design, the intercept first
    totals = np.zeros(size)
    for i in range(size):
        if i < size - 1:
            terms[i] = state.outcome.size - (size - 1) + i
        for group in range(groups):
            totals[i] += state.group_effect[group, i]
    outcome_prior, shift = normal_prior(prior.outcome_mean, prior.outcome_root, 0)
    precision, change = np.empty((size, size)), np.empty(size)
    for i in range(size):
        change[i] = shift[terms[i]] - dot(outcome_prior[terms[i]], state.outcome)
        change[i] += dot(state.group_precision[i], totals)
        for j in range(size):
            precision[i, j] = outcome_prior[terms[i], terms[j]]
            precision[i, j] += groups * state.group_precision[i, j]
    draw_normal(rng, precision, change)
    for i in range(size):
        state.outcome[terms[i]] += change[i]
        for group in range(groups):
            state.group_effect[group, i] -= change[i]


@kernel
def run(rng: Generator, data: Data, gram: Floats, prior: Prior, state: State, sweeps: int) -> None:
    for _ in range(sweeps):
        refresh_means(data, state)
        draw_coefficients(rng, data, gram, prior, state)
        refresh_means(data, state)
        if state.schooling.size:
            mean, sd = schooling_given_outcome(state, state.schooling_mean, 1.0)
            if state.cuts.size > 4:
                draw_cuts(rng, data.level_start, prior.gap_concentration, mean, sd, state.cuts)
            latent = state.schooling_latent
            draw_schooling_latents(rng, data.level_start, state.cuts, mean, sd, latent)  # step 2
            if data.member.size:
                fill_index(data.schooling_x, state.schooling, state.schooling_mean)
                response = schooling_given_outcome(state, latent, -1.0)[0]
                residuals = combine(response, -1.0, state.schooling_mean)
                schooling_groups.draw_effects(rng, data, prior, residuals, sd, state)
        draw_outcome_latents(rng, data, state)  # step 4
        draw_error_cov(rng, prior, state)  # step 5
        if state.group_effect.shape[0]:
            draw_group_effects(rng, data, state)
            draw_group_means(rng, prior, state)
            effects, precision = state.group_effect, state.group_precision
            draw_precision(rng, prior.group_df, prior.group_scale, effects, precision)  # step 8
