"""Group effects for the tuned sampler: integrated out, redrawn, and interwoven.

The effects touch the data only through cell means. Those of one group have covariance
V = Q cov Q' + diag(residual_var / cell size), whose order is the number of levels seen in the
group, often one or two. All work here is per cell, not per person.
"""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import cholesky, dot
from custom_samplers.scaling import ScaleDensity, draw_scale
from .system import Data, Prior, State


@kernel
def factor_cells(data: Data, loaded_cov: Floats, residual_var: float) -> Floats:
    """Each group's Cholesky factor of V, one row per cell, with its diagonal inverted.

    `loaded_cov` is Q cov.
    """
    levels = loaded_cov.shape[0]
    level_cov = np.empty((levels, levels))
    for j in range(levels):
        for k in range(levels):
            level_cov[j, k] = dot(loaded_cov[j], data.loading[k])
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
) -> None:
    """Effects given the cells' mean residuals: a prior draw, corrected by kriging."""
    effects, residual_var = state.group_effect, state.residual_var[0]
    cell_level, cell_size, group_start = data.cell_level, data.cell_size, data.group_start
    size = cov.shape[0]
    root, noise, miss = cholesky(cov), np.empty(size), np.empty(size)
    for group in range(effects.shape[0]):
        for i in range(size):
            noise[i] = rng.standard_normal()
            total = 0.0
            for k in range(i + 1):
                total += root[i, k] * noise[k]
            effects[group, i] = total
        first = group_start[group]
        cells = group_start[group + 1] - first
        for a in range(cells):
            c = first + a
            rest = residuals[c] - effects[group, size - 1]
            if cell_level[c] < size - 1:
                rest -= effects[group, cell_level[c]]
            rest -= math.sqrt(residual_var / cell_size[c]) * rng.standard_normal()
            for k in range(a):
                rest -= factor[c, k] * miss[k]
            miss[a] = rest * factor[c, a]
        for a in range(cells - 1, -1, -1):
            for k in range(a + 1, cells):
                miss[a] -= factor[first + k, a] * miss[k]
            miss[a] *= factor[first + a, a]
            for i in range(size):
                effects[group, i] += loaded_cov[cell_level[first + a], i] * miss[a]


@kernel
def shear(matrix: Floats, target: int, source: int, amount: float) -> None:
    """matrix <- A matrix A', where A adds `amount` times row `source` to row `target`."""
    for k in range(matrix.shape[0]):
        matrix[target, k] += amount * matrix[source, k]
    for k in range(matrix.shape[0]):
        matrix[k, target] += amount * matrix[k, source]


@kernel
def interweave(rng: Generator, data: Data, prior: Prior, residuals: Floats, state: State) -> None:
    """Update the covariance in the non-centred form (Yu and Meng, 2011).

    Each move is u -> A u, cov -> A cov A' for an elementary A, which keeps the standardised effects
    fixed. Adding a multiple of one effect to another has a normal conditional; rescaling one is a
    scale move. `residuals` are cell means that still contain the effects.
    """
    effects, precision, loading = state.group_effect, state.group_precision, data.loading
    cell_level, cell_size, group_start = data.cell_level, data.cell_size, data.group_start
    size = precision.shape[0]
    squares, products = np.zeros((size, size, size)), np.zeros((size, size))  # by level
    noise_precision = 1.0 / state.residual_var[0]
    for group in range(effects.shape[0]):
        for c in range(group_start[group], group_start[group + 1]):
            level, weight = cell_level[c], cell_size[c] * noise_precision
            for i in range(size):
                weighted = weight * effects[group, i]
                products[level, i] += weighted * residuals[c]
                for k in range(size):
                    squares[level, i, k] += weighted * effects[group, k]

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

    old = np.empty(size)
    for group in range(effects.shape[0]):
        for i in range(size):
            old[i] = effects[group, i]
        for i in range(size):
            moved = 0.0
            for k in range(size):
                moved += total[i, k] * old[k]
            effects[group, i] = moved
