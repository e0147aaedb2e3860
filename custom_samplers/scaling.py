"""Scale moves: multiply a set of variables by one factor g (Liu and Sabatti, 2000).

Such a move leaves the posterior unchanged if log g is drawn from the posterior at the moved point,
times the Jacobian. In a Gaussian model that density has one form, with t = g - 1 and s = 1/g - 1:

    power * log g  +  linear * t - quadratic * t**2 / 2
                   +  inverse_linear * s - inverse_quadratic * s**2 / 2
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from custom_samplers.numerics.jit import kernel

MOST_SHRINKS = 200  # Reached only when the density is NaN.


class ScaleDensity(NamedTuple):
    power: float
    linear: float
    quadratic: float
    inverse_linear: float
    inverse_quadratic: float


@kernel
def log_density(density: ScaleDensity, log_factor: float) -> float:
    t = math.expm1(log_factor)
    s = -t / (1.0 + t)
    return (
        density.power * log_factor
        + t * (density.linear - 0.5 * density.quadratic * t)
        + s * (density.inverse_linear - 0.5 * density.inverse_quadratic * s)
    )


@kernel
def draw_scale(rng: Generator, density: ScaleDensity) -> float:
    """One slice-sampling update of g from 1 (Neal, 2003), in a window of fixed width."""
    height = -rng.standard_exponential()
    left = -3.0 * rng.random()
    right = left + 3.0
    for _ in range(MOST_SHRINKS):
        log_factor = left + (right - left) * rng.random()
        if log_density(density, log_factor) > height:
            return math.exp(log_factor)
        if log_factor < 0.0:
            left = log_factor
        else:
            right = log_factor
    return 1.0
