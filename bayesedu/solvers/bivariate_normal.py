"""Standard normal X and Y with correlation rho, where X is seen to lie in an interval.

The strip probability P(a < X <= b, Y <= c) comes from Plackett's formula, by Gauss-Legendre
quadrature in arcsin(rho) (Genz, 2004). That has a small absolute error, which is no use in the
tails. There, and for |rho| near 1, the log-concave integrand phi(x) Phi((c - rho x) / s), with
s^2 = 1 - rho^2, is integrated outwards from its mode in log space.
"""

import math

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.jit import kernel
from custom_samplers.numerics.linalg import dot
from custom_samplers.numerics.normal import cdf, log_cdf, log_interval, log_pdf, pdf
from .ops import numba_op

_RULES = [np.polynomial.legendre.leggauss(points) for points in (6, 12, 20)]
NODES = np.concatenate([0.5 * (nodes + 1) for nodes, _ in _RULES])
WEIGHTS = np.concatenate([0.5 * weights for _, weights in _RULES])
SMALLEST_DIRECT = 1e-6  # Above this, Plackett's formula keeps nine digits.
MOST_TERMS = 5000


@kernel
def plackett_rule(rho: float) -> Floats:
    """Rows of (sin t, 1 / (2 cos^2 t), weight); none when |rho| is too near 1 for the rule."""
    size = abs(rho)
    first, last = (0, 6) if size < 0.3 else (6, 18) if size < 0.75 else (18, 38)
    rule = np.empty((last - first if size < 0.925 else 0, 3))
    for k in range(rule.shape[0]):
        sine = math.sin(math.asin(rho) * NODES[first + k])
        rule[k, 0] = sine
        rule[k, 1] = 0.5 / (1.0 - sine * sine)
        rule[k, 2] = math.asin(rho) * WEIGHTS[first + k] / (2.0 * math.pi)
    return rule


@kernel
def _dependence(x: float, y: float, rule: Floats) -> float:
    """P(X <= x, Y <= y) - Phi(x) Phi(y)."""
    total = 0.0
    if math.isfinite(x):
        for k in range(rule.shape[0]):
            total += rule[k, 2] * math.exp((2.0 * x * y * rule[k, 0] - x * x - y * y) * rule[k, 1])
    return total


@kernel
def _log_strip_in_tails(a: float, b: float, c: float, rho: float) -> float:
    s = math.sqrt(1.0 - rho * rho)
    offset, tilt = c / s, -rho / s  # the integrand is phi(x) Phi(offset + tilt x)
    mode = min(max(0.0, a), b)
    for _ in range(100):
        t = offset + tilt * mode
        mills = math.exp(log_pdf(t) - log_cdf(t))
        curvature = 1.0 + tilt * tilt * min(max(mills * (t + mills), 0.0), 1.0)
        mode, previous = min(max(mode + (tilt * mills - mode) / curvature, a), b), mode
        if abs(mode - previous) < 1e-3 * s:
            break
    peak = log_pdf(mode) + log_cdf(offset + tilt * mode)

    total = 0.0
    for direction in (-1.0, 1.0):
        x, end = mode, a if direction < 0.0 else b
        for _ in range(100):
            t = offset + tilt * x
            if direction * (end - x) <= 0.0 or not log_pdf(x) + log_cdf(t) - peak > -32.0:
                break
            # A panel is short beside the decay length, and beside the bend in Phi if that is near.
            slope = tilt * math.exp(log_pdf(t) - log_cdf(t)) - x
            width = min(3.0, 10.0 / abs(slope), direction * (end - x))
            if t < 8.0 or direction * tilt < 0.0:
                width = min(width, max(3.0, t - 7.0) / abs(tilt))
            for k in range(6, 18):
                node = x + direction * width * NODES[k]
                height = log_pdf(node) + log_cdf(offset + tilt * node) - peak
                total += width * WEIGHTS[k] * math.exp(height)
            x = end if width == direction * (end - x) else x + direction * width
    return peak + math.log(total)


@kernel
def log_strip(a: float, b: float, c: float, rho: float, rule: Floats) -> float:
    """log P(a < X <= b, Y <= c), with `rule` from `plackett_rule(rho)`."""
    if rho == 0.0:
        return log_interval(a, b) + log_cdf(c)
    if rule.shape[0]:
        direct = (cdf(b) - cdf(a)) * cdf(c) + _dependence(b, c, rule) - _dependence(a, c, rule)
        if direct > SMALLEST_DIRECT:
            return math.log(direct)
    return _log_strip_in_tails(a, b, c, rho)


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
