"""A Poisson likelihood averaged over one or two log-normal frailties.

With v = root @ z and z standard normal, the integrand exp(sum of d v - c exp(v)) is log-concave in
z. Gauss-Hermite nodes are placed about its mode, and scaled by its curvature there.
"""

import math

import numpy as np

from custom_samplers.jit import Floats, kernel

NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
LOG_WEIGHTS = np.log(_WEIGHTS / math.sqrt(2 * math.pi)) + 0.5 * NODES**2
NEGLIGIBLE = 50.0  # Pairs of nodes with a larger squared radius carry no weight.


@kernel
def log_mean_likelihood(events: Floats, expected: Floats, root: Floats) -> Floats:
    """For each row of d and c, the log of that average."""
    two = len(root) == 2
    a, b, c = root[0, 0], root[1, 0] if two else 0.0, root[1, 1] if two else 0.0
    out = np.empty(len(events))
    for i in range(out.size):
        d1, c1 = events[i, 0], expected[i, 0]
        d2, c2 = (events[i, 1], expected[i, 1]) if two else (0.0, 0.0)
        x = y = e1 = e2 = 0.0
        xx = yy = 1.0
        xy = 0.0
        for _ in range(200):
            e1, e2 = c1 * math.exp(a * x), c2 * math.exp(b * x + c * y)
            gx, gy = a * (d1 - e1) + b * (d2 - e2) - x, c * (d2 - e2) - y
            xx, xy, yy = 1.0 + a * a * e1 + b * b * e2, b * c * e2, 1.0 + c * c * e2
            determinant = xx * yy - xy * xy
            dx, dy = (yy * gx - xy * gy) / determinant, (xx * gy - xy * gx) / determinant
            if dx * gx + dy * gy < 1e-8:
                break
            damping = max(1.0, a * dx, b * dx + c * dy)  # Newton overshoots up an exponential.
            x, y = x + dx / damping, y + dy / damping
        peak = d1 * a * x - e1 + d2 * (b * x + c * y) - e2 - 0.5 * (x * x + y * y)

        x_sd, y_sd, total = 1.0 / math.sqrt(xx - xy * xy / yy), 1.0 / math.sqrt(yy), 0.0
        for j in range(NODES.size):
            u = x + x_sd * NODES[j]
            outer = LOG_WEIGHTS[j] + d1 * a * u - c1 * math.exp(a * u) - 0.5 * u * u - peak
            if not two:
                total += math.exp(outer)
                continue
            for k in range(NODES.size):
                if NODES[j] ** 2 + NODES[k] ** 2 < NEGLIGIBLE:
                    w = y - xy / yy * (u - x) + y_sd * NODES[k]
                    v = b * u + c * w
                    total += math.exp(
                        outer + LOG_WEIGHTS[k] + d2 * v - c2 * math.exp(v) - 0.5 * w * w
                    )
        out[i] = peak + math.log(total * x_sd * y_sd)
    return out
