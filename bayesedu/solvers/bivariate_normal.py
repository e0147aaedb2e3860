"""Standard normal X and Y with correlation rho, where X is seen to lie in an interval."""

import math

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.bivariate import log_strip, plackett_rule
from custom_samplers.numerics.jit import kernel
from custom_samplers.numerics.linalg import dot
from custom_samplers.numerics.normal import cdf, log_cdf, log_interval, log_pdf, pdf
from .ops import numba_op

MOST_TERMS = 5000


@kernel
def log_likelihood(lower: Floats, upper: Floats, y: Floats, side: Integers, rho: float) -> Floats:
    """log P(lower < X <= upper, and Y <= y, Y = y or Y >= y as side is -1, 0 or 1)."""
    s = math.sqrt(1.0 - rho * rho)
    rule = plackett_rule(rho)
    out = np.empty(y.size)
    for i in range(y.size):
        a, b, c = lower[i], upper[i], y[i]
        if side[i] == 0:
            out[i] = log_pdf(c) + log_interval((a - rho * c) / s, (b - rho * c) / s)
        elif side[i] < 0:
            out[i] = log_strip(a, b, c, rho, rule)
        else:
            out[i] = log_strip(-b, -a, -c, rho, rule)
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


@kernel
def expected_excess(a: float, b: float, c: float, rho: float, probability: float) -> float:
    """E[max(Y - c, 0); a < X <= b], given that interval's probability, by Mehler's expansion.

    With h_k = phi He_k / sqrt(k!), the term in rho^k, for k >= 2, is
    (h_{k-1}(a) - h_{k-1}(b)) h_{k-2}(c) / (k sqrt(k - 1)).
    """
    a, b = max(a, -40.0), min(b, 40.0)
    at_a, at_b, at_c, tail = pdf(a), pdf(b), pdf(c), cdf(-c)
    total = probability * (at_c - c * tail) + rho * (at_a - at_b) * tail
    before_a = before_b = before_c = 0.0
    power, root, previous_root = rho, 1.0, 0.0
    for k in range(2, MOST_TERMS):
        power *= rho
        if abs(power) < 1e-9:
            break
        scale = 1.0 / root
        at_a, before_a = (a * at_a - previous_root * before_a) * scale, at_a
        at_b, before_b = (b * at_b - previous_root * before_b) * scale, at_b
        total += power * (at_a - at_b) * at_c * scale / k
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
