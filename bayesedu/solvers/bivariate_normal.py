"""Standard normal X and Y with correlation rho, where X is seen to lie in an interval."""

import math

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics import batches, intervals
from custom_samplers.numerics.batches import WIDTH, Batch, if_greater, put, take
from custom_samplers.numerics.bivariate import SMALLEST_DIRECT, log_strip, plackett_rule
from custom_samplers.numerics.jit import kernel, leaf_kernel
from custom_samplers.numerics.linalg import dot
from custom_samplers.numerics.normal import LOG_SQRT_2PI, log_cdf, log_interval, log_pdf
from .ops import numba_op

MOST_TERMS = 5000
FAR = 20.0  # standard deviations


@kernel
def _in_the_tails(a: float, b: float, c: float, side: int, rho: float, rule: Floats) -> float:
    s = math.sqrt(1.0 - rho * rho)
    if side == 0:
        return log_pdf(c) + log_interval((a - rho * c) / s, (b - rho * c) / s)
    return log_strip(a, b, c, rho, rule) if side < 0 else log_strip(-b, -a, -c, rho, rule)


@kernel
def log_likelihood(lower: Floats, upper: Floats, y: Floats, side: Integers, rho: float) -> Floats:
    """log P(lower < X <= upper, and Y <= y, Y = y or Y >= y as side is -1, 0 or 1)."""
    s = math.sqrt(1.0 - rho * rho)
    rule, out = plackett_rule(rho), np.empty(y.size)
    sides = side.astype(np.float64)
    for i in range(0, y.size, WIDTH):
        a, b, c = intervals.finite(take(lower, i)), intervals.finite(take(upper, i)), take(y, i)
        flip = if_greater(take(sides, i), 0.0, -1.0, 1.0)
        seen = if_greater(take(sides, i) * take(sides, i), 0.0, 0.0, 1.0)
        # An interval is mirrored if need be, so that it lies mostly below zero.
        shift, scale = seen * rho * c, if_greater(seen, 0.0, 1.0 / s, 1.0)
        first, last = (a - shift) * scale, (b - shift) * scale
        chance = batches.cdf(if_greater(first, -last, -first, last))
        chance -= batches.cdf(if_greater(first, -last, -last, first))
        dependence = batches.spread(0.0)
        for end, sign in ((a, -1.0), (b, 1.0)):
            if batches.largest((1.0 - seen) * (FAR * FAR - end * end)) > 0.0:
                product, squares = 2.0 * end * c, end * end + c * c
                for k in range(len(rule) if rho else 0):
                    power = (product * rule[k, 0] - squares) * rule[k, 1]
                    dependence += (sign * rule[k, 2]) * batches.exp(power)
        chance = if_greater(seen, 0.0, chance, chance * batches.cdf(flip * c) + flip * dependence)
        value = batches.log(batches.maximum(chance, SMALLEST_DIRECT))
        value -= seen * (0.5 * c * c + LOG_SQRT_2PI)
        put(out, i, if_greater(chance, SMALLEST_DIRECT if len(rule) else 2.0, value, math.nan))
    for i in range(y.size):
        if math.isnan(out[i]):  # It is too far out for that.
            out[i] = _in_the_tails(lower[i], upper[i], y[i], side[i], rho, rule)
    return out


@kernel
def log_likelihood_gradient(
    lower: Floats, upper: Floats, y: Floats, side: Integers, rho: float, value: Floats
) -> Floats:
    """Derivatives of each `value` in (lower, upper, y, rho), one row for each."""
    s = math.sqrt(1.0 - rho * rho)
    out = np.zeros((4, y.size))
    for i in range(y.size):
        c, flip = y[i], -float(side[i])
        for end in range(2):
            x, sign = (upper[i], 1.0) if end else (lower[i], -1.0)
            if not math.isfinite(x):
                continue
            t = (x - rho * c) / s
            density = sign * math.exp(log_pdf(c) + log_pdf(t) - value[i]) / s
            if side[i] == 0:
                out[end, i] = density
                out[2, i] -= rho * density
                out[3, i] += density * (rho * t / s - c)
            else:
                log_edge = log_pdf(x) + log_cdf(flip * (c - rho * x) / s)
                out[end, i] = sign * math.exp(log_edge - value[i])
                out[3, i] += flip * density
        if side[i] == 0:
            out[2, i] -= c
        else:
            log_edge = log_pdf(c) + log_interval((lower[i] - rho * c) / s, (upper[i] - rho * c) / s)
            out[2, i] = flip * math.exp(log_edge - value[i])
    return out


@leaf_kernel
def bell(x: Batch) -> Batch:
    """The normal density, and exactly zero beyond `FAR`."""
    return if_greater(FAR * FAR, x * x, batches.exp(-0.5 * x * x) * (1 / math.sqrt(math.tau)), 0.0)


@leaf_kernel
def expected_excess(a: Batch, b: Batch, c: Batch, rho: Batch, probability: Batch) -> Batch:
    """E[max(Y - c, 0); a < X <= b], given that interval's probability, by Mehler's expansion. The ends
    must be finite.

    With h_k = phi He_k / sqrt(k!), the term in rho^k, for k >= 2, is
    (h_{k-1}(a) - h_{k-1}(b)) h_{k-2}(c) / (k sqrt(k - 1)).
    """
    at_a, at_b, at_c, tail = bell(a), bell(b), bell(c), batches.cdf(-c)
    total = probability * (at_c - c * tail) + rho * (at_a - at_b) * tail
    before_a = before_b = before_c = batches.spread(0.0)
    power, root, previous_root = rho, 1.0, 0.0
    size = left = batches.largest(batches.maximum(rho, -rho))
    for k in range(2, MOST_TERMS):
        power, left = power * rho, left * size
        if not left >= 1e-9:
            break
        scale = 1.0 / root
        at_a, before_a = (a * at_a - previous_root * before_a) * scale, at_a
        at_b, before_b = (b * at_b - previous_root * before_b) * scale, at_b
        total += power * (at_a - at_b) * at_c * (scale / k)
        at_c, before_c = (c * at_c - previous_root * before_c) * scale, at_c
        previous_root, root = root, math.sqrt(k)
    return total


@kernel
def _forward(lower: Floats, upper: Floats, y: Floats, rho: float, side: Integers) -> Floats:
    return log_likelihood(lower, upper, y, side, rho)


@kernel
def _reverse(
    lower: Floats,
    upper: Floats,
    y: Floats,
    rho: float,
    side: Integers,
    value: Floats,
    by_value: Floats,
) -> tuple[Floats, Floats, Floats, float]:
    partials = log_likelihood_gradient(lower, upper, y, side, rho, value)
    for row in range(3):
        for i in range(y.size):
            partials[row, i] *= by_value[i]
    return partials[0], partials[1], partials[2], dot(partials[3], by_value)


log_likelihood_op = numba_op(_forward, _reverse, ndims=(1,), differentiable=4)
