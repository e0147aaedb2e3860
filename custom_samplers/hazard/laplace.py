"""A Poisson likelihood averaged over one log-normal frailty, for many people at once."""

import math

import numpy as np

from custom_samplers.numerics.batches import WIDTH, largest, maximum, spread, take
from custom_samplers.numerics.jit import Floats, kernel, unsigned, vector_kernel
from custom_samplers.numerics.linalg import dot
from .conditionals import weights_of

# From values at -2 to 3 to the coefficients of the polynomial through them.
TO_POWERS = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True))


@kernel
def _table(lowest: float, step: float, stride: int, nodes: int, sd: float) -> Floats:
    """For each cell of so many steps, the polynomial in the place within it."""
    reach = int(8.0 * sd / step) + 1
    risk, heights = np.empty(stride * nodes + 2 * reach), np.empty(2 * reach + 1 + stride * nodes)
    for k in range(risk.size):
        risk[k] = lowest + (k - reach) * step
    for k in range(heights.size):
        heights[k] = -0.5 * ((k - stride * nodes - reach) * (step / sd)) ** 2
    risk, weights = weights_of(risk), weights_of(heights)
    for k in range(risk.size):
        risk[k] = -risk[k]
    survival, powers = weights_of(risk), np.zeros((nodes, 6))
    for j in range(nodes):  # Far to the right, the mass lies beyond the normal's reach on the left.
        mean = dot(survival[: stride * j + 2 * reach], weights[stride * (nodes - j) :])
        value = math.log(mean * step / (sd * math.sqrt(2.0 * math.pi)))
        for cell in range(max(j - 3, 0), min(j + 3, nodes)):
            for k in range(6):
                powers[cell, k] += TO_POWERS[k, j - cell + 2] * value
    return powers


@vector_kernel
def log_laplace(points: Floats, sd: float) -> Floats:
    """log E[exp(-exp(u + sd z))] for standard normal z, at each u, to about seven digits.

    On an even grid the trapezoid rule is a convolution, and converges geometrically. Its values
    are interpolated through six points.
    """
    top = bottom = spread(0.0)
    for i in range(0, points.size, WIDTH):
        top, bottom = maximum(take(points, i), top), maximum(-take(points, i), bottom)
    step, stride = min(0.2, sd / 1.3), 1 + int(sd / 1.2)
    highest, cell = min(largest(top), 60.0 + sd * sd), step * stride
    lowest = -min(largest(bottom), 30.0 + sd * sd) - 3.0 * cell
    nodes = int((highest - lowest) / cell) + 5
    powers, out = _table(lowest, step, stride, nodes, sd).ravel(), np.empty(points.size)
    for i in range(out.size):
        place = (points[i] - lowest) * (1.0 / cell)
        if not place < nodes - 3:
            out[i] = math.nan
            continue
        place = max(place, 2.0)
        j, t, value = 6 * int(place), place - int(place), 0.0
        for k in range(6):
            value = value * t + powers[unsigned(j + 5 - k)]
        out[i] = value
    return out
