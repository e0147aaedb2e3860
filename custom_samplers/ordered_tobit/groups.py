"""Group effects for the tuned sampler: integrated out, redrawn, and interwoven.

The effects touch the data only through cell means. Those of one group have covariance
V = Q cov Q' + diag(residual_var / cell size), whose order is the number of levels seen in the
group, often one or two. All work here is per cell, not per person.
"""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, kernel, unsigned
from custom_samplers.numerics.linalg import cholesky, dot, fill_index, overwrite, project
from custom_samplers.numerics.normal import standard_normals
from custom_samplers.scaling import ScaleDensity, draw_scale
from .system import Data, Prior, State


@kernel
def by_levels(data: Data, cov: Floats) -> tuple[Floats, Floats]:
    """Q cov, and Q cov Q'."""
    loaded_cov, level_cov = np.empty(cov.shape), np.empty(cov.shape)
    for j in range(len(cov)):
        fill_index(cov, data.loading[j], loaded_cov[j])
        project(data.loading, loaded_cov[j], level_cov[j])
    return loaded_cov, level_cov


@kernel
def factor_cells(data: Data, level_cov: Floats, residual_var: float) -> Floats:
    """Each group's Cholesky factor of V, one row per cell, with its diagonal inverted."""
    levels = len(level_cov)
    cell_level, cell_size, group_start = data.cell_level, data.cell_size, data.group_start
    factor = np.empty((cell_size.size, levels))
    for group in range(group_start.size - 1):
        first = group_start[group]
        for c in range(first, group_start[group + 1]):
            for b in range(first, c + 1):
                rest = level_cov[cell_level[c], cell_level[b]]
                for k in range(b - first):
                    rest -= factor[c, k] * factor[b, k]
                if b < c:
                    factor[c, b - first] = rest * factor[b, b - first]
                else:
                    factor[c, b - first] = 1.0 / math.sqrt(rest + residual_var / cell_size[c])
    return factor


@kernel
def whiten(data: Data, factor: Floats, rows: Floats) -> None:
    """Turn rows of cell means into uncorrelated ones of unit variance, in place."""
    group_start = data.group_start
    for group in range(group_start.size - 1):
        first = group_start[group]
        for c in range(first, group_start[group + 1]):
            for b in range(first, c):
                weight = factor[c, b - first]
                for row in range(rows.shape[0]):
                    rows[row, c] -= weight * rows[row, b]
            weight = factor[c, c - first]
            for row in range(rows.shape[0]):
                rows[row, c] *= weight


@kernel
def draw_effects(
    rng: Generator,
    data: Data,
    cov: Floats,
    loaded_cov: Floats,
    factor: Floats,
    residuals: Floats,
    state: State,
    effects: Floats,
) -> None:
    """Effects, by (term, group), given the cells' mean residuals: a prior draw, corrected by kriging."""
    cell_level, cell_group, group_start = data.cell_level, data.cell_group, data.group_start
    root, (groups, size) = cholesky(cov), state.group_effect.shape
    # By group: the prior draw's normals, and then the correction at each level.
    parts, weights = np.zeros((2 * size, groups)), np.empty(2 * size)
    overwrite(standard_normals(rng, size * groups), parts.ravel())
    by_level, miss = np.empty((size, groups)), standard_normals(rng, residuals.size)
    for level in range(size):
        fill_index(root, data.loading[level], weights[:size])
        fill_index(parts, weights[:size], by_level[level])
    for c in range(miss.size):
        miss[c] = residuals[c] - math.sqrt(state.residual_var[0] / data.cell_size[c]) * miss[c]
    for c in range(miss.size):
        level, group = unsigned(cell_level[c]), unsigned(cell_group[c])
        first, rest = group_start[group], miss[c] - by_level[level, group]
        for b in range(first, c):
            rest -= factor[c, b - first] * miss[b]
        miss[c] = rest * factor[c, c - first]
    for c in range(miss.size - 1, -1, -1):
        level, group = unsigned(cell_level[c]), unsigned(cell_group[c])
        place, rest = c - group_start[group], miss[c]
        for b in range(c + 1, group_start[cell_group[c] + 1]):
            rest -= factor[b, place] * miss[b]
        miss[c] = parts[size + cell_level[c], group] = rest * factor[c, place]
    for i in range(size):
        for k in range(size):
            weights[k], weights[size + k] = root[i, k], loaded_cov[k, i]
        fill_index(parts, weights, effects[i])


@kernel
def shear(matrix: Floats, target: int, source: int, amount: float) -> None:
    """matrix <- A matrix A', where A adds `amount` times row `source` to row `target`."""
    for k in range(matrix.shape[0]):
        matrix[target, k] += amount * matrix[source, k]
    for k in range(matrix.shape[0]):
        matrix[k, target] += amount * matrix[k, source]


@kernel
def interweave(
    rng: Generator, data: Data, prior: Prior, residuals: Floats, effects: Floats, state: State
) -> None:
    """Update the covariance in the non-centred form (Yu and Meng, 2011).

    Each move is u -> A u, cov -> A cov A' for an elementary A, which keeps the standardised effects
    fixed. Adding a multiple of one effect to another has a normal conditional; rescaling one is a
    scale move. `residuals` are cell means that still contain the effects. The moved effects go to
    the state.
    """
    precision, loading = state.group_precision, data.loading
    cell_size, size = data.cell_size, precision.shape[0]
    squares, products = np.zeros((size, size, size)), np.zeros((size, size))  # by level
    cells, cell_group, first = data.cells_by_level, data.cell_group, data.level_cells
    for level in range(size):
        some = cells[first[level] : first[level + 1]]
        columns = np.empty((size + 1, some.size))
        for a in range(some.size):
            c = unsigned(some[a])
            weight, group = math.sqrt(cell_size[c]), unsigned(cell_group[c])
            columns[size, a] = weight * residuals[c]
            for i in range(size):
                columns[i, a] = weight * effects[i, group]
        for i in range(size):
            products[level, i] = dot(columns[i], columns[size]) / state.residual_var[0]
            for k in range(i + 1):
                square = dot(columns[i], columns[k]) / state.residual_var[0]
                squares[level, i, k] = squares[level, k, i] = square

    total = np.zeros((size, size))
    for i in range(size):
        total[i, i] = 1.0
    for i in range(size):
        for k in range(size):
            linear = quadratic = 0.0
            for level in range(size):
                if loading[level, i] != 0.0:
                    linear += products[level, k] - dot(squares[level, k], loading[level])
                    quadratic += squares[level, k, k]
            prior_linear = prior.group_scale[k] * precision[k, i]
            prior_quadratic = prior.group_scale[k] * precision[i, i]
            if i == k:
                power = -prior.group_df
                density = ScaleDensity(power, linear, quadratic, -prior_linear, prior_quadratic)
                amount = draw_scale(rng, density) - 1.0
                undo = -amount / (1.0 + amount)
            else:
                variance = 1.0 / (quadratic + prior_quadratic)
                amount = (linear + prior_linear) * variance
                amount += math.sqrt(variance) * rng.standard_normal()
                undo = -amount
            shear(precision, k, i, undo)
            for level in range(size):
                shear(squares[level], i, k, amount)
                products[level, i] += amount * products[level, k]
            for column in range(size):
                total[i, column] += amount * total[k, column]

    moved = np.empty(effects.shape[1])
    for i in range(size):
        fill_index(effects, total[i], moved)
        for group in range(moved.size):
            state.group_effect[group, i] = moved[group]
