"""The log likelihood of errors from a mixture of multivariate normals, each known exactly, within an
interval, or not at all; and its gradient.

With cov = LL', the errors are taken in turn, each given those before. An exact one adds its density.
One in an interval adds its probability and, unless it is the last, is placed at a quantile of that
interval. The average over a rule's quantiles is the simulator of Geweke, Hajivassiliou and Keane.
It needs no rule for one interval, and two can be integrated exactly.

The forward pass writes each step's partial derivatives on a tape, which the reverse pass reads.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_samplers.numerics import batches, intervals, pairs
from custom_samplers.numerics.batches import WIDTH, add_to, if_greater, load, store
from custom_samplers.numerics.bivariate import (
    plackett_rule,
)
from custom_samplers.numerics.jit import Floats, Integers, kernel, leaf_kernel
from custom_samplers.numerics.linalg import cholesky, solve_upper
from custom_samplers.numerics.normal import LOG_SQRT_2PI
from .patterns import FIRST, KNOWN, LAST, ORDER, SEEN, Rule

# A step's standardised ends and point, and the derivatives of its log weight and its point in the ends.
A, B, Z, WEIGHT_BY_A, WEIGHT_BY_B, Z_BY_A, Z_BY_B, BY_Z = range(8)


class Normals(NamedTuple):
    """A mixture, by component; or the derivatives in one."""

    log_weight: Floats
    mean: Floats
    cov: Floats


@kernel
def log_likelihood(
    table: Integers,
    rule: Rule,
    shifts: Floats,
    normals: Normals,
    ends: Floats,
    weights: Floats,
    values: Floats,
) -> Normals:
    """Fill in each slot's value, and give the derivatives of their weighted sum.

    Args:
        table: Of the patterns.
        shifts: Of each slot's points, by (dimension, slot); or empty.
        ends: Of the errors' intervals, by (lower or upper, equation, slot). An exact error is its
            lower end. Their derivatives replace them.
        weights: Of the slots; if empty, no derivative is computed.
    """
    components, size = normals.mean.shape
    by = Normals(np.zeros(components), np.zeros((components, size)), np.zeros(normals.cov.shape))
    terms = components * rule.points.shape[1]
    tape = batches.aligned_zeros(terms * size * 8 * WIDTH).reshape((terms, size, 8, WIDTH))
    heights, pair = np.zeros((terms, WIDTH)), np.zeros((pairs.ROWS, WIDTH))
    for pattern in table:
        order, known, seen = pattern[ORDER : ORDER + size], pattern[KNOWN], pattern[SEEN]
        steps = _steps(normals, order[:seen])
        by_steps = np.zeros((components, seen + 1, seen + 2, WIDTH))
        paired = rule.counts[seen - known] == 0
        points = rule.points[seen - known, : max(rule.counts[seen - known], 1)]
        sides = pattern[ORDER + size + known :]
        rules = [plackett_rule(_tilt(own, known)[2]) for own in steps[: components * paired]]
        for slot in range(pattern[FIRST], pattern[LAST], WIDTH):
            _forward(pattern, points, shifts, steps, ends, slot, paired, tape, heights)
            for c in range(len(rules)):
                _integrate_pair(steps[c], sides, rules[c], tape[c], known, heights[c], pair)
            _average(heights, components * len(points), values, slot)
            if weights.size:
                _reverse(pattern, len(points), steps, tape, heights, weights, slot, ends, by_steps)
        if weights.size:
            _pull_back(steps, by_steps, order[:seen], known, by)
    return by


@kernel
def _steps(normals: Normals, order: Integers) -> Floats:
    """By (component, step): the row of L, the inverse of its diagonal, and the mean. A last row holds
    the log weight."""
    components, seen = normals.log_weight.size, order.size
    steps, cov = np.zeros((components, seen + 1, seen + 2)), np.empty((seen, seen))
    for c in range(components):
        for j in range(seen):
            for k in range(j + 1):
                cov[j, k] = normals.cov[c, order[j], order[k]]
        root = cholesky(cov)
        for j in range(seen):
            for k in range(j + 1):
                steps[c, j, k] = root[j, k]
            steps[c, j, seen], steps[c, j, seen + 1] = 1.0 / root[j, j], normals.mean[c, order[j]]
            steps[c, seen, j + 1] = -math.log(root[j, j]) - LOG_SQRT_2PI
        steps[c, seen, 0] = normals.log_weight[c]
    return steps


@leaf_kernel
def _forward(
    pattern: Integers,
    points: Floats,
    shifts: Floats,
    steps: Floats,
    ends: Floats,
    slot: int,
    paired: bool,
    tape: Floats,
    heights: Floats,
) -> None:
    known, seen, size = pattern[KNOWN], pattern[SEEN], ends.shape[1]
    for c in range(len(steps)):
        for r in range(len(points)):
            t = c * len(points) + r
            height = batches.spread(steps[c, seen, 0] + points[r, size - 1])
            for j in range(seen):
                mean, equation = batches.spread(steps[c, j, seen + 1]), pattern[ORDER + j]
                for k in range(j):
                    mean += steps[c, j, k] * load(tape, (t, k, Z))
                a = (load(ends, (0, equation, slot)) - mean) * steps[c, j, seen]
                b = z = by_a = by_b = z_by_a = z_by_b = batches.spread(0.0)
                if j < known:
                    height += steps[c, seen, j + 1] - 0.5 * a * a
                    z, by_a, z_by_a = a, -a, batches.spread(1.0)
                else:
                    b = (load(ends, (1, equation, slot)) - mean) * steps[c, j, seen]
                    a, b = intervals.finite(a), intervals.finite(b)
                if j >= known and not paired:
                    two_sided = pattern[ORDER + size + j] > 0
                    value, by_a, by_b, odds = intervals.log_probability(a, b, two_sided)
                    height += value
                    if j < seen - 1:
                        u = batches.spread(points[r, j - known])
                        if shifts.size:  # around the circle, and then folded in half
                            u = 2.0 * (u + load(shifts, (j - known, slot)))
                            u = if_greater(u, 2.0, u - 2.0, u)
                            u = if_greater(u, 1.0, 2.0 - u, u)
                        z = intervals.quantile(a, b, value, odds, u)
                        width = batches.exp(value + 0.5 * z * z + LOG_SQRT_2PI)
                        z_by_a, z_by_b = (u - 1.0) * by_a * width, u * by_b * width
                store(tape, (t, j, A), a)
                store(tape, (t, j, B), b)
                store(tape, (t, j, Z), z)
                store(tape, (t, j, WEIGHT_BY_A), by_a)
                store(tape, (t, j, WEIGHT_BY_B), by_b)
                store(tape, (t, j, Z_BY_A), z_by_a)
                store(tape, (t, j, Z_BY_B), z_by_b)
                store(tape, (t, j, BY_Z), 0.0)
            store(heights, t, height)


@kernel
def _tilt(steps: Floats, first: int) -> tuple[float, float, float]:
    """How many of its s.d.s the second's mean moves for each of the first's; the ratio of its s.d.
    given the first to that without; and their correlation."""
    tilt = steps[first + 1, first] / steps[first + 1, first + 1]
    shrink = 1.0 / math.sqrt(1.0 + tilt * tilt)
    return tilt, shrink, tilt * shrink


@kernel
def _integrate_pair(
    steps: Floats,
    sides: Integers,
    rule: Floats,
    tape: Floats,
    first: int,
    height: Floats,
    pair: Floats,
) -> None:
    """The last two steps at once. The derivative in the tilt is left in the second's BY_Z, which is
    otherwise unused."""
    tilt, shrink, rho = _tilt(steps, first)
    for end in range(2):
        store(pair, end, load(tape, (first, A + end)))
        x = load(tape, (first + 1, A + end))
        store(pair, 2 + end, if_greater(intervals.FAR, batches.maximum(x, -x), x * shrink, x))
    pairs.integrate(pair, sides, rho, rule)
    add_to(height, 0, load(pair, pairs.VALUE))
    by_tilt = load(pair, pairs.BY_RHO) * shrink
    for end in range(2):
        store(tape, (first, WEIGHT_BY_A + end), load(pair, pairs.BY_ENDS + end))
        by_end = load(pair, pairs.BY_ENDS + 2 + end) * shrink
        store(tape, (first + 1, WEIGHT_BY_A + end), by_end)
        by_tilt -= tilt * by_end * load(tape, (first + 1, A + end))
    store(tape, (first + 1, BY_Z), by_tilt * shrink * shrink)


@leaf_kernel
def _average(heights: Floats, terms: int, values: Floats, slot: int) -> None:
    """The log of the terms' sum goes to `values`, and each term's share of it to `heights`."""
    top = load(heights, 0)
    if terms == 1:
        store(heights, 0, 1.0)
    else:
        total = batches.spread(0.0)
        for t in range(1, terms):
            top = batches.maximum(load(heights, t), top)
        for t in range(terms):
            store(heights, t, batches.exp(load(heights, t) - top))
            total += load(heights, t)
        top, total = top + batches.log(total), 1.0 / total
        for t in range(terms):
            store(heights, t, load(heights, t) * total)
    store(values, slot, top)


@leaf_kernel
def _reverse(
    pattern: Integers,
    points: int,
    steps: Floats,
    tape: Floats,
    shares: Floats,
    weights: Floats,
    slot: int,
    ends: Floats,
    by_steps: Floats,
) -> None:
    seen = pattern[SEEN]
    for j in range(ends.shape[1]):
        store(ends, (0, pattern[ORDER + j], slot), 0.0)
        store(ends, (1, pattern[ORDER + j], slot), 0.0)
    for c in range(len(steps)):
        for t in range(c * points, (c + 1) * points):
            share = load(shares, t) * load(weights, slot)
            add_to(by_steps, (c, seen, 0), share)
            if seen > 1:
                by_tilt = share * load(tape, (t, seen - 1, BY_Z))
                add_to(by_steps, (c, seen - 1, seen), by_tilt)
            for j in range(seen - 1, -1, -1):
                by_z, inverse = load(tape, (t, j, BY_Z)), steps[c, j, seen]
                by_a = share * load(tape, (t, j, WEIGHT_BY_A)) + by_z * load(tape, (t, j, Z_BY_A))
                by_b = share * load(tape, (t, j, WEIGHT_BY_B)) + by_z * load(tape, (t, j, Z_BY_B))
                by_a, by_b = by_a * inverse, by_b * inverse
                add_to(ends, (0, pattern[ORDER + j], slot), by_a)
                add_to(ends, (1, pattern[ORDER + j], slot), by_b)
                by_mean = -(by_a + by_b)
                add_to(by_steps, (c, j, seen + 1), by_mean)
                stretch = by_a * load(tape, (t, j, A)) + by_b * load(tape, (t, j, B))
                add_to(by_steps, (c, j, j), -stretch)
                for k in range(j):
                    add_to(by_steps, (c, j, k), by_mean * load(tape, (t, k, Z)))
                    add_to(tape, (t, k, BY_Z), by_mean * steps[c, j, k])


@kernel
def _pull_back(steps: Floats, by_steps: Floats, order: Integers, known: int, by: Normals) -> None:
    """From the derivatives in L to those in its square, as in Murray (2016)."""
    seen = order.size
    by_root, inner = np.zeros((seen, seen)), np.empty((seen, seen))
    for c in range(len(steps)):
        share, root = batches.total(load(by_steps, (c, seen, 0))), steps[c, :seen, :seen].copy()
        by.log_weight[c] += share
        for j in range(seen):
            by.mean[c, order[j]] += batches.total(load(by_steps, (c, j, seen + 1)))
            for k in range(j + 1):
                by_root[j, k] = batches.total(load(by_steps, (c, j, k)))
            by_root[j, j] -= share / root[j, j] if j < known else 0.0
        if seen > 1:
            j = seen - 1
            by_tilt = batches.total(load(by_steps, (c, j, seen))) / root[j, j]
            by_root[j, j - 1] += by_tilt
            by_root[j, j] -= by_tilt * root[j, j - 1] / root[j, j]
        for j in range(seen):
            for k in range(j + 1):
                total = 0.0
                for m in range(j, seen):
                    total += root[m, j] * by_root[m, k]
                inner[j, k] = inner[k, j] = 0.5 * total
        for j in range(seen):
            solve_upper(root, inner[j])
        outer = inner.T.copy()
        for j in range(seen):
            solve_upper(root, outer[j])
            for k in range(seen):
                by.cov[c, order[j], order[k]] += outer[j, k]
