"""Probabilities of strips and rectangles, for standard normal X and Y with correlation rho.

The strip probability P(a < X <= b, Y <= c) comes from Plackett's formula, by Gauss-Legendre
quadrature in arcsin(rho) (Genz, 2004). That has a small absolute error, which is no use in the
tails. There, and for |rho| all but 1, the log-concave integrand phi(x) Phi((c - rho x) / s), with
s^2 = 1 - rho^2, is integrated outwards from its mode in log space.
"""

import math

import numpy as np

from .jit import Floats, kernel
from .normal import cdf, log_cdf, log_interval, log_pdf

_RULES = [np.polynomial.legendre.leggauss(points) for points in (6, 12, 20)]
NODES = np.concatenate([0.5 * (nodes + 1) for nodes, _ in _RULES])
WEIGHTS = np.concatenate([0.5 * weights for _, weights in _RULES])
BEND = math.asin(0.925)
SMALLEST_DIRECT = 1e-6  # Above this, Plackett's formula keeps nine digits.


@kernel
def plackett_rule(rho: float) -> Floats:
    """Rows of (sin t, 1 / (2 cos^2 t), weight); none when |rho| is too near 1. Past `BEND`, the
    integrand changes on the scale of cos t, so each further panel goes part of the way to that end."""
    size, angle = abs(rho), math.asin(abs(rho))
    if not size < 0.99999:
        return np.empty((0, 3))
    first, last = (0, 6) if size < 0.3 else (6, 18) if size < 0.75 else (18, 38)
    panels = max(
        math.ceil(math.log((0.5 * math.pi - BEND) / (0.5 * math.pi - angle)) / math.log(3.0)), 0
    )
    rule = np.empty((last - first + 12 * panels, 3))
    start, end, row = 0.0, min(angle, BEND), 0
    for _ in range(panels + 1):
        for k in range(first, last):
            sine = math.sin(start + (end - start) * NODES[k])
            rule[row, 0], rule[row, 1] = math.copysign(sine, rho), 0.5 / (1.0 - sine * sine)
            rule[row, 2] = math.copysign(end - start, rho) * WEIGHTS[k] / (2.0 * math.pi)
            row += 1
        start, end, first, last = end, min(angle, (math.pi + end) / 3.0), 6, 18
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
def log_rectangle(a: float, b: float, c: float, d: float, rho: float, rule: Floats) -> float:
    """log P(a < X <= b, c < Y <= d), as the difference of the two strips that cancel least."""
    if c == -math.inf:
        return log_strip(a, b, d, rho, rule)
    above = log_strip(-b, -a, -c, rho, rule)
    if d == math.inf:
        return above
    below = log_strip(a, b, d, rho, rule)
    if below < above:
        return below + math.log(-math.expm1(log_strip(a, b, c, rho, rule) - below))
    return above + math.log(-math.expm1(log_strip(-b, -a, -d, rho, rule) - above))


@kernel
def edge_slope(x: float, c: float, d: float, rho: float, value: float) -> float:
    """How fast a rectangle's log probability, `value`, grows as its edge at X = x moves outwards."""
    if not math.isfinite(x):
        return 0.0
    s = math.sqrt(1.0 - rho * rho)
    return math.exp(log_pdf(x) + log_interval((c - rho * x) / s, (d - rho * x) / s) - value)


@kernel
def corner_density(x: float, y: float, rho: float, value: float) -> float:
    """The density at a corner, over the rectangle's probability. With their signs, the corners add
    up to the derivative in rho."""
    if not (math.isfinite(x) and math.isfinite(y)):
        return 0.0
    s = math.sqrt(1.0 - rho * rho)
    return math.exp(log_pdf(x) + log_pdf((y - rho * x) / s) - value) / s
