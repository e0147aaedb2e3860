"""Metropolis steps in the covariance of the group effects, with those effects integrated out.

Two rare levels seldom meet in one group, so the data say little of how their effects covary, while any
drawn effects say much. Groups whose cells have the same levels and sizes are of one *kind*, and share
the covariance of their cells' means. So a step costs the same however many groups there are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, Integers, kernel, leaf_kernel
from custom_samplers.numerics.linalg import cholesky, inverse, overwrite
from .system import Data, Prior

ROWS_FOR_A_KIND = 8  # in the cost of a step
FEWEST_STEPS, MOST_STEPS = 10, 200  # in a sweep. A sample that affords fewer does better with none.


class Kinds(NamedTuple):
    sizes: Floats  # by (kind, level); zero where it has no cell
    groups: Floats  # how many are of each kind
    of_group: Integers
    information: Floats  # on each entry of the levels' covariance, if the effects are small
    steps: int

    @classmethod
    def of(cls, data: Data) -> "Kinds":
        sizes = np.zeros((len(data.group_start) - 1, len(data.loading)))
        sizes[data.cell_group, data.cell_level] = data.cell_size
        information = sizes.T @ sizes / (1 + np.eye(sizes.shape[1]))
        kinds, of_group, count = np.unique(sizes, axis=0, return_inverse=True, return_counts=True)
        steps = len(data.order) // (ROWS_FOR_A_KIND * max(len(kinds), 1))
        steps = min(steps, MOST_STEPS, 4 * sizes.shape[1] ** 2) * (steps >= FEWEST_STEPS)
        return cls(kinds, count.astype(float), of_group, information, steps)


@leaf_kernel
def _height(
    sizes: Floats, count: float, scatter: Floats, by_level: Floats, noise: float, room: Floats
) -> float:
    """Of one kind. The root of its precision is built a row at a time."""
    product, squares = 1.0, 0.0
    for j in range(sizes.size):
        if not sizes[j]:
            continue
        rest = by_level[j, j] + noise / sizes[j]
        for b in range(j + 1):
            room[j, b] = 1.0 * (b == j)
        for a in range(j):
            if sizes[a]:
                shared = 0.0
                for b in range(a + 1):
                    shared += room[a, b] * by_level[j, b]
                rest -= shared * shared
                for b in range(a + 1):
                    room[j, b] -= shared * room[a, b]
        product *= rest / noise
        for a in range(j + 1):
            room[j, a] /= math.sqrt(rest)
            squares += room[j, a] * room[j, a] * scatter[a, a]
            for b in range(a):
                squares += 2.0 * room[j, a] * room[j, b] * scatter[a, b]
    return -0.5 * (count * math.log(product) + squares)


@kernel
def _of_effects(by_level: Floats) -> Floats:
    """From the covariance of the levels' effects to that of the returns and the intercept."""
    cov, top = by_level.copy(), len(by_level) - 1
    for j in range(top):
        for k in range(top + 1):
            cov[j, k] -= cov[top, k]
    for j in range(top + 1):
        for k in range(top):
            cov[j, k] -= cov[j, top]
    return cov


@kernel
def _log_prior(prior: Prior, cov: Floats) -> float:
    """NaN, unless it is a covariance."""
    root, precision, total = cholesky(cov), inverse(cov), 0.0
    for j in range(len(cov)):
        total -= (prior.group_df + len(cov) + 1.0) * math.log(root[j, j])
        total -= 0.5 * prior.group_scale[j] * precision[j, j]
    return total


@kernel
def walk(
    rng: Generator,
    data: Data,
    prior: Prior,
    kinds: Kinds,
    residuals: Floats,
    noise: float,
    by_level: Floats,
) -> Floats:
    """From the cells' mean residuals, and the covariance of the levels' effects, which it moves one
    entry at a time. It returns that of the returns and the intercept."""
    sizes, count, level, size = kinds.sizes, kinds.groups, data.cell_level, len(by_level)
    scatter, room = np.zeros((len(count), size, size)), np.empty((size, size))
    for c in range(residuals.size):
        kind = kinds.of_group[data.cell_group[c]]
        for b in range(data.group_start[data.cell_group[c]], c + 1):
            scatter[kind, level[c], level[b]] += residuals[c] * residuals[b]
    heights, before = np.empty(len(count)), _log_prior(prior, _of_effects(by_level))
    for m in range(len(count)):
        heights[m] = _height(sizes[m], count[m], scatter[m], by_level, noise, room)
    for _ in range(kinds.steps):
        j, k = int(rng.random() * size), int(rng.random() * size)
        old, width = by_level[j, k], noise / math.sqrt(kinds.information[j, k] + 1.0)
        by_level[j, k] = by_level[k, j] = old + 3.0 * width * rng.random() * rng.standard_normal()
        after, new = _log_prior(prior, _of_effects(by_level)), heights.copy()
        log_ratio = after - before
        for m in range(len(count) if math.isfinite(after) else 0):
            if sizes[m, j] and sizes[m, k]:
                new[m] = _height(sizes[m], count[m], scatter[m], by_level, noise, room)
                log_ratio += new[m] - heights[m]
        if -rng.standard_exponential() < log_ratio < math.inf:
            before = after
            overwrite(new, heights)
        else:
            by_level[j, k] = by_level[k, j] = old
    return _of_effects(by_level)
