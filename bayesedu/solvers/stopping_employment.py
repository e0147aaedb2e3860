"""The employment rate of the stopping model: its likelihood, and its part in the value of work.

y = log(log(1 / rate)) is normal with mean m and s.d. v, and is censored at a low and a top value.
The log of the rate is -exp(min(y, top)). With a = (m - top) / v, its mean is

    -exp(top) (Phi(a) + P),        P = exp(a v + v^2 / 2) Phi(-a - v),

which tends to -exp(m + v^2 / 2) as the top rises. Its slopes are -exp(top) P in m, and
-exp(top) (v P - phi(a)) in v.
"""

import math

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics import batches
from custom_samplers.numerics.batches import WIDTH, load, store
from custom_samplers.numerics.jit import kernel
from custom_samplers.numerics.normal import LOG_SQRT_2PI
from .ops import numba_op

TOLERANCE, MOST_NODES = 1e-5, 32


@kernel
def padded(values: Floats) -> Floats:
    out = np.zeros((values.size + WIDTH - 1) // WIDTH * WIDTH)
    for i in range(values.size):
        out[i] = values[i]
    return out


@kernel
def rates(
    gap: Floats, offset: Floats, sd: float, side: Floats, person: Integers, people: int
) -> tuple[Floats, Floats]:
    """The log-likelihood of each person's rates, by (person, type); and each row's slope in its
    standard residual, by (type, row).

    `gap` is a row's y, or the bound at which it is censored, less all its mean but the type's
    `offset`. `side` is 1 if y is below that bound, -1 if it is above, and otherwise 0.
    """
    gaps, sides, constant = padded(gap), padded(side), LOG_SQRT_2PI + math.log(sd)
    out, slope = np.zeros((people, offset.size)), np.empty((offset.size, gaps.size))
    values = np.empty(gaps.size)
    for k in range(offset.size):
        own = slope[k]
        for i in range(0, gaps.size, WIDTH):
            residual, sign = (load(gaps, i) - offset[k]) * (1.0 / sd), load(sides, i)
            power, tail = -0.5 * residual * residual, batches.log_cdf(sign * residual)
            mills = sign * batches.exp(power - LOG_SQRT_2PI - tail)
            store(values, i, batches.if_equal(sign, 0.0, power - constant, tail))
            store(own, i, batches.if_equal(sign, 0.0, -residual, mills))
        for i in range(gap.size):
            out[person[i], k] += values[i]
    return out, slope


@kernel
def rates_reverse(
    gap: Floats,
    offset: Floats,
    sd: float,
    side: Floats,
    person: Integers,
    people: int,
    out: Floats,
    slope: Floats,
    by_out: Floats,
) -> tuple[Floats, Floats, float]:
    by_gap, by_offset, by_sd, scale = np.zeros(gap.size), np.zeros(offset.size), 0.0, 1.0 / sd
    for k in range(offset.size):
        for i in range(gap.size):
            weight = by_out[person[i], k] * scale
            pull = weight * slope[k, i]
            by_gap[i] += pull
            by_offset[k] -= pull
            by_sd -= pull * (gap[i] - offset[k]) * scale + weight * (side[i] == 0.0)
    return by_gap, by_offset, by_sd


@kernel
def nodes_over(trait: Floats, sd: float) -> Floats:
    """Chebyshev's nodes, enough of them to interpolate the mean log rate over these values of m."""
    middle, half = 0.5 * (trait.max() + trait.min()), max(0.5 * (trait.max() - trait.min()), 0.01)
    count, error = 0, 1.0
    while count < 3 or (error > TOLERANCE and count < MOST_NODES):
        count += 1
        error *= 0.5 * half / (sd * math.sqrt(count))
    nodes = np.empty(count)
    for j in range(count):
        nodes[j] = middle + half * math.cos(math.pi * (j + 0.5) / count)
    return nodes


@kernel
def nodes_reverse(
    trait: Floats, sd: float, nodes: Floats, by_nodes: Floats
) -> tuple[Floats, float]:
    """Where the nodes lie makes no difference to what is interpolated."""
    return np.zeros(trait.size), 0.0


@kernel
def lifetime(
    level: Floats, growth: Floats, weight: Floats, sd: float, top: float, years: Integers
) -> tuple[Floats, Floats]:
    """The mean log rates of a working life, added up with `weight`, by (case, grade, delay); and
    each year's mean and its two slopes. m is `level`, by (case, grade), plus the year's `growth`.
    `years` is the length of that life, by (grade, delay)."""
    (grades, delays), levels, scale = years.shape, padded(level.ravel()), -math.exp(top)
    kept = np.empty((3, growth.size, levels.size))
    sums = np.zeros((growth.size + 1, levels.size))
    for t in range(growth.size):
        for i in range(0, levels.size, WIDTH):
            a = (load(levels, i) + (growth[t] - top)) * (1.0 / sd)
            within = batches.exp(a * sd + 0.5 * sd * sd + batches.log_cdf(-a - sd))
            mean = scale * (batches.cdf(a) + within)
            density = batches.exp(-0.5 * a * a) * math.exp(-LOG_SQRT_2PI)
            store(kept, (0, t, i), mean)
            store(kept, (1, t, i), scale * within)
            store(kept, (2, t, i), scale * (sd * within - density))
            store(sums, (t + 1, i), load(sums, (t, i)) + weight[t] * mean)
    out = np.empty((len(level), grades, delays))
    for case in range(len(level)):
        for s in range(grades):
            for d in range(delays):
                out[case, s, d] = sums[years[s, d], case * grades + s]
    return out, kept


@kernel
def lifetime_reverse(
    level: Floats,
    growth: Floats,
    weight: Floats,
    sd: float,
    top: float,
    years: Integers,
    out: Floats,
    kept: Floats,
    by_out: Floats,
) -> tuple[Floats, Floats, Floats, float]:
    (grades, delays), size = years.shape, kept.shape[2]
    by_sums, later, by_levels = np.zeros((growth.size + 1, size)), np.zeros(size), np.zeros(size)
    for case in range(len(level)):
        for s in range(grades):
            for d in range(delays):
                by_sums[years[s, d], case * grades + s] += by_out[case, s, d]
    by_growth, by_weight, by_sd = np.zeros(growth.size), np.zeros(growth.size), 0.0
    for t in range(growth.size - 1, -1, -1):
        for i in range(0, size, WIDTH):
            lives = load(later, i) + load(by_sums, (t + 1, i))  # those that last beyond year t
            store(later, i, lives)
            pull = lives * weight[t] * load(kept, (1, t, i))
            batches.add_to(by_levels, i, pull)
            by_growth[t] += batches.total(pull)
            by_weight[t] += batches.total(lives * load(kept, (0, t, i)))
            by_sd += weight[t] * batches.total(lives * load(kept, (2, t, i)))
    return by_levels[: level.size].copy().reshape(level.shape), by_growth, by_weight, by_sd


rates_op = numba_op(rates, rates_reverse, ndims=(2, 2), differentiable=3)
nodes_op = numba_op(nodes_over, nodes_reverse, ndims=(1,))
lifetime_op = numba_op(lifetime, lifetime_reverse, ndims=(3, 3), differentiable=4)
