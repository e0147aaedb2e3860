"""A Poisson likelihood averaged over one or two log-normal frailties.

With v = root @ z and z standard normal, the integrand exp(sum of d v - c exp(v)) is log-concave in
z. So is the factor 1 - exp(-w exp(v)) of a grouped event, whose window holds the hazard w.
Gauss-Hermite nodes are placed about the mode, and scaled by the curvature there.
"""

import math

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.jit import kernel, leaf_kernel

NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
LOG_WEIGHTS = np.log(_WEIGHTS / math.sqrt(2 * math.pi)) + 0.5 * NODES**2
NEGLIGIBLE = 50.0  # Pairs of nodes with a larger squared radius carry no weight.


@leaf_kernel
def _height(v: float, d: float, c: float, within: Floats, first: int, last: int) -> float:
    risk = math.exp(v)
    value = d * v - c * risk
    for w in range(first, last):
        value += math.log(-math.expm1(-within[w] * risk))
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
    out = np.empty(len(events))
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
        peak = _height(a * x, d1, c1, within, w1, w2) - 0.5 * (x * x + y * y)
        peak += _height(b * x + c * y, d2, c2, within, w2, w3)

        x_sd, y_sd, total = 1.0 / math.sqrt(xx - xy * xy / yy), 1.0 / math.sqrt(yy), 0.0
        for j in range(NODES.size):
            u = x + x_sd * NODES[j]
            outer = LOG_WEIGHTS[j] + _height(a * u, d1, c1, within, w1, w2) - 0.5 * u * u - peak
            if not two:
                total += math.exp(outer)
                continue
            for k in range(NODES.size):
                if NODES[j] ** 2 + NODES[k] ** 2 < NEGLIGIBLE:
                    w = y - xy / yy * (u - x) + y_sd * NODES[k]
                    inner = _height(b * u + c * w, d2, c2, within, w2, w3) - 0.5 * w * w
                    total += math.exp(outer + LOG_WEIGHTS[k] + inner)
        out[i] = peak + math.log(total * x_sd * y_sd) if peak > -math.inf else peak
    return out
