"""A Poisson likelihood averaged over one or two log-normal frailties.

With v = root @ z and z standard normal, the integrand exp(sum of d v - c exp(v)) is log-concave in
z. So is the factor 1 - exp(-w exp(v)) of a grouped event, whose window holds the hazard w.
Gauss-Hermite nodes are placed about the mode, and scaled by the curvature there.
"""

import math

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.batches import (
    WIDTH,
    Batch,
    exp,
    if_greater,
    largest,
    load,
    log,
    spread,
    store,
    total,
)
from custom_samplers.numerics.jit import kernel, leaf_kernel

NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(WIDTH)
LOG_WEIGHTS = np.log(_WEIGHTS / math.sqrt(2 * math.pi)) + 0.5 * NODES**2


@leaf_kernel
def _height(
    v: Batch, risk: Batch, d: float, c: float, within: Floats, first: int, last: int
) -> Batch:
    """`risk` is exp(v)."""
    value = d * v - c * risk
    for w in range(first, last):
        x = within[w] * risk
        ending = if_greater(x, 1e-4, 1.0 - exp(-x), x * (1.0 - x * (0.5 - x * (1 / 6))))
        value += if_greater(x, 1e-300, log(ending), -math.inf)
    return value


@leaf_kernel
def _shape(
    v: float, d: float, c: float, within: Floats, first: int, last: int
) -> tuple[float, float]:
    """The height's slope in v, and minus its second derivative."""
    risk = math.exp(v)
    slope, bend = d - c * risk, c * risk
    for w in range(first, last):
        total = min(max(within[w] * risk, 1e-300), 700.0)
        share = total / math.expm1(total)
        slope, bend = slope + share, bend + share * (total + share - 1.0)
    return slope, bend


@kernel
def log_mean_likelihood(
    events: Floats, expected: Floats, root: Floats, within: Floats, first: Integers
) -> Floats:
    """For each row of d and c, the log of that average. `first` has the place in `within` of the
    first w of each (row, hazard), and then their number."""
    two = len(root) == 2
    a, b, c = root[0, 0], root[1, 0] if two else 0.0, root[1, 1] if two else 0.0
    out, room = np.empty(len(events)), np.empty(WIDTH)
    nodes, weights = load(NODES, 0), load(LOG_WEIGHTS, 0)
    for i in range(out.size):
        d1, c1 = events[i, 0], expected[i, 0]
        d2, c2 = (events[i, 1], expected[i, 1]) if two else (0.0, 0.0)
        w1, w2, w3 = first[len(root) * i], first[len(root) * i + 1], first[len(root) * (i + 1)]
        x = y = 0.0
        xx = yy = 1.0
        xy = 0.0
        for _ in range(200):
            s1, e1 = _shape(a * x, d1, c1, within, w1, w2)
            s2, e2 = _shape(b * x + c * y, d2, c2, within, w2, w3)
            gx, gy = a * s1 + b * s2 - x, c * s2 - y
            xx, xy, yy = 1.0 + a * a * e1 + b * b * e2, b * c * e2, 1.0 + c * c * e2
            determinant = xx * yy - xy * xy
            dx, dy = (yy * gx - xy * gy) / determinant, (xx * gy - xy * gx) / determinant
            if dx * gx + dy * gy < 1e-8:
                break
            damping = max(
                1.0, abs(a * dx), abs(b * dx + c * dy)
            )  # Newton overshoots an exponential.
            x, y = x + dx / damping, y + dy / damping
        x_sd, y_sd = 1.0 / math.sqrt(xx - xy * xy / yy), 1.0 / math.sqrt(yy)
        u = x + x_sd * nodes
        outer = weights + _height(a * u, exp(a * u), d1, c1, within, w1, w2) - 0.5 * u * u
        if not two:
            peak = largest(outer)
            summed = total(exp(outer - peak))
        else:
            middle = y - xy / yy * x_sd * nodes
            v, across = b * u + c * middle, exp(c * y_sd * nodes)
            risk = exp(v)
            peak = largest(outer + _height(v, risk, d2, c2, within, w2, w3) - 0.5 * middle * middle)
            store(room, 0, across)
            sums = spread(0.0)
            for k in range(WIDTH):
                w, own = middle + y_sd * NODES[k], v + c * y_sd * NODES[k]
                inner = _height(own, risk * room[k], d2, c2, within, w2, w3) - 0.5 * w * w
                sums += exp(outer + inner + (LOG_WEIGHTS[k] - peak))
            summed = total(sums)
        out[i] = peak + math.log(summed * x_sd * y_sd) if peak > -math.inf else peak
    return out
