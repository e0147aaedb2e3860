"""The tuned sampler. It needs no tuning, and does not adapt during warm-up.

One sweep draws
1. the error slope, with the schooling latents integrated out; those latents;
   then the free cuts and the schooling scale along with them;
2. the schooling coefficients, and then any group effects on schooling;
3. the censored outcome latents, then the outcome's scale along with them;
4. with the group effects integrated out, their covariance; and then the outcome coefficients, the
   mean returns and the error slope in one block;
5. the group effects, then their covariance in the centred and the non-centred form;
6. the error covariance.

Steps 2 and 4 are overrelaxed, since the latents hold the coefficients near their last values. With
group effects on the outcome, steps 3 to 5 are taken twice, since their covariance mixes slowest.
"""

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, kernel, unsigned
from custom_samplers.numerics.linalg import (
    BLOCK,
    add_multiple,
    append,
    combine,
    dot,
    draw_wishart,
    fill_index,
    inverse,
    overrelax,
    project,
)
from . import schooling_groups
from .conditionals import (
    add_group_effects,
    draw_error_cov,
    draw_outcome_latents,
    draw_schooling_latents,
    normal_prior,
    schooling_given_outcome,
)
from .covariance import Kinds, walk
from .endogeneity import Ridge, trade
from .groups import by_levels, draw_effects, factor_cells, interweave, whiten
from .joint_moves import move_cuts, rescale_outcome, rescale_schooling
from .system import Data, Prior, State


@kernel
def draw_schooling_coefficients(rng: Generator, data: Data, prior: Prior, state: State) -> None:
    response, sd = schooling_given_outcome(state, state.schooling_latent, -1.0)
    precision, shift = normal_prior(prior.schooling_mean, prior.schooling_root, 0)
    projected = np.empty(shift.size)
    project(data.schooling_x, response, projected)
    for i in range(shift.size):
        shift[i] += projected[i] / (sd * sd)
        add_multiple(1.0 / (sd * sd), data.schooling_gram[i], precision[i])
    if data.member.size:
        schooling_groups.integrate_out(
            data, state.schooling_group_sd[0], sd, response, precision, shift
        )
    overrelax(rng, precision, shift, state.schooling)
    for i in range(shift.size):
        state.schooling[i] = shift[i]
    fill_index(data.schooling_x, state.schooling, state.schooling_mean)
    if data.member.size:
        residuals = combine(response, -1.0, state.schooling_mean)
        schooling_groups.draw_effects(rng, data, prior, residuals, sd, state)


@kernel
def _add_products(
    x: Floats, start: int, first: Floats, second: Floats, last: Floats, sign: float, sums: Floats
) -> None:
    """Of two vectors with a stretch of each row of x, and then with `last`."""
    for i in range(len(x) + 1):
        term = x[i, start : start + last.size] if i < len(x) else last
        sums[0, i] += sign * dot(term, first)
        sums[1, i] += sign * dot(term, second)


@kernel
def within_regression(
    data: Data, prior: Prior, state: State
) -> tuple[Floats, Floats, Floats, Floats]:
    """The normal equations of step 4, from the prior and the variation within cells.

    Returns the precision and shift of the coefficients followed by the error slope, and the cell
    means of the schooling error and of the outcome latent.
    """
    terms, cell, size = state.outcome.size, data.cell, data.cell_size
    cell_errors, cell_response = np.zeros(size.size), np.zeros(size.size)
    sums = np.zeros(
        (2, terms + 1)
    )  # of the response and of the error, times each term and the error
    for first in range(0, state.outcome_latent.size, BLOCK):
        some = slice(first, first + BLOCK)
        errors = combine(state.schooling_latent[some], -1.0, state.schooling_mean[some])
        response, cells = state.outcome_latent[some], cell[some]
        _add_products(data.outcome_x, first, response, errors, errors, 1.0, sums)
        for i in range(cells.size):
            cell_errors[unsigned(cells[i])] += errors[i]
            cell_response[unsigned(cells[i])] += response[i]
    for first in range(0, size.size, BLOCK):
        some = slice(first, first + BLOCK)
        errors, response, sizes = cell_errors[some].copy(), cell_response[some].copy(), size[some]
        mean_errors, mean_response = cell_errors[some], cell_response[some]
        for c in range(sizes.size):
            mean_errors[c], mean_response[c] = errors[c] / sizes[c], response[c] / sizes[c]
        _add_products(data.cell_x, first, response, errors, mean_errors, -1.0, sums)

    weight, correlated = 1.0 / state.residual_var[0], prior.slope_precision > 0.0
    precision, shift = normal_prior(prior.outcome_mean, prior.outcome_root, int(correlated))
    add_multiple(weight, sums[0], shift)
    for i in range(terms):
        add_multiple(weight, data.within_gram[i], precision[i, :terms])
    if correlated:
        add_multiple(weight, sums[1], precision[terms])
        precision[terms, terms] += weight * prior.slope_precision
    return precision, shift, cell_errors, cell_response


@kernel
def cell_residuals(data: Data, state: State, errors: Floats, response: Floats) -> Floats:
    """From the cells' means of those two. The group effects stay in them."""
    fitted = np.empty(response.size)
    fill_index(data.cell_x, state.outcome, fitted)
    return combine(combine(response, -state.error_slope[0], errors), -1.0, fitted)


@kernel
def draw_outcome_block(
    rng: Generator, data: Data, prior: Prior, kinds: Kinds, state: State
) -> None:
    """Steps 4 and 5. Without groups there are no cells, and it is a plain regression."""
    precision, drawn, cell_errors, cell_response = within_regression(data, prior, state)
    terms, size = state.outcome.size, state.group_precision.shape[0]
    cov = inverse(state.group_precision)
    if size and kinds.steps:
        residuals = cell_residuals(data, state, cell_errors, cell_response)
        cov = walk(
            rng, data, prior, kinds, residuals, state.residual_var[0], by_levels(data, cov)[1]
        )
    loaded_cov, level_cov = by_levels(data, cov)
    factor = factor_cells(data, level_cov, state.residual_var[0])

    rows = np.zeros((terms + 2, cell_errors.size))
    for i in range(terms):
        add_multiple(1.0, data.cell_x[i], rows[i])
    add_multiple(1.0, cell_errors, rows[terms])
    add_multiple(1.0, cell_response, rows[terms + 1])
    whiten(data, factor, rows)
    for first in range(0, cell_errors.size, BLOCK):
        some = slice(first, first + BLOCK)
        for i in range(drawn.size):
            drawn[i] += dot(rows[i, some], rows[terms + 1, some])
            for j in range(i + 1):
                precision[i, j] += dot(rows[i, some], rows[j, some])
    current = np.empty(drawn.size)
    for i in range(drawn.size):
        current[i] = state.outcome[i] if i < terms else state.error_slope[0]
    overrelax(rng, precision, drawn, current)
    for i in range(terms):
        state.outcome[i] = drawn[i]
    if drawn.size > terms:
        state.error_slope[0] = drawn[terms]
    fill_index(data.outcome_x, state.outcome, state.outcome_mean)

    if size:
        residuals = cell_residuals(data, state, cell_errors, cell_response)
        effects, scatter = np.empty((size, len(state.group_effect))), np.empty((size, size))
        draw_effects(rng, data, cov, loaded_cov, factor, residuals, state, effects)
        for i in range(size):
            project(effects[: i + 1], effects[i], scatter[i])
            scatter[i, i] += prior.group_scale[i]
        draw_wishart(rng, prior.group_df + effects.shape[1], scatter, state.group_precision)
        interweave(rng, data, prior, residuals, effects, state)
        add_group_effects(data, state.group_effect, 1.0, state.outcome_mean)


@kernel
def run(
    rng: Generator,
    data: Data,
    prior: Prior,
    ridge: Ridge,
    kinds: Kinds,
    state: State,
    sweeps: int,
    out: Floats,
) -> None:
    """After every so many sweeps, a row of `out` gets the state's `PARAMETERS`."""
    passes = int(state.outcome.size > 0) + int(state.group_effect.size * state.schooling.size > 0)
    for sweep in range(1, sweeps * len(out) + 1):
        if prior.slope_precision > 0.0:
            trade(rng, data, prior, ridge, state)
        if state.schooling.size:
            mean, sd = schooling_given_outcome(state, state.schooling_mean, 1.0)
            latent = state.schooling_latent
            draw_schooling_latents(rng, data.level_start, state.cuts, mean, sd, latent)
            if state.cuts.size > 4:
                concentration = prior.gap_concentration
                move_cuts(rng, data.level_start, concentration, mean, sd, state.cuts, latent)
            rescale_schooling(rng, data, prior, state)
            draw_schooling_coefficients(rng, data, prior, state)
        for _ in range(passes):
            if data.at_lower.size or data.at_upper.size:
                draw_outcome_latents(rng, data, state)
                rescale_outcome(rng, data, prior, state)
            draw_outcome_block(rng, data, prior, kinds, state)
        draw_error_cov(rng, prior, state)
        if sweep % sweeps == 0:
            row, place = out[sweep // sweeps - 1], 0
            for vector in state[:6]:
                place = append(vector, row, place)
            for matrix in state[6:8]:
                place = append(matrix.ravel(), row, place)
            append(state.schooling_effect, row, append(state.schooling_group_sd, row, place))
