"""The standard normal distribution: probabilities in log space, and truncated draws."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from . import batches
from .jit import Floats, kernel

SQRT_HALF = math.sqrt(0.5)
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
TAIL = 1e-4  # the probability at each end that is drawn by rejection
EDGE = -float(ndtri(TAIL))


@kernel
def log_pdf(x: float) -> float:
    return -0.5 * x * x - LOG_SQRT_2PI


@kernel
def pdf(x: float) -> float:
    return math.exp(log_pdf(x))


@kernel
def cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * SQRT_HALF)


@kernel
def log_cdf(x: float) -> float:
    if x > 0.0:
        return math.log1p(-cdf(-x))
    if x > -35.0:
        return math.log(cdf(x))
    # erfc is about to underflow; here the series for Mills' ratio is exact to rounding.
    u = 1.0 / (x * x)
    series = u * (-1.0 + u * (3.0 + u * (-15.0 + u * (105.0 - 945.0 * u))))
    return log_pdf(x) - math.log(-x) + math.log1p(series)


@kernel
def log_interval(lower: float, upper: float) -> float:
    """log P(lower < X <= upper); either end may be infinite."""
    if lower > -upper:
        lower, upper = -upper, -lower
    if lower == -math.inf:
        return log_cdf(upper)
    if upper > -30.0:
        return math.log(cdf(upper) - cdf(lower))
    top = log_cdf(upper)
    return top + math.log(-math.expm1(log_cdf(lower) - top))


@kernel
def truncated(rng: Generator, lower: float, upper: float) -> float:
    """A standard normal draw within (lower, upper), by rejection (Robert, 1995).

    The envelope is uniform, normal or exponential, so that few draws are wasted anywhere.
    """
    sign = 1.0
    if lower < -upper:
        lower, upper, sign = -upper, -lower, -1.0
    peak = max(lower, 0.0)
    x = math.nan
    if (upper - lower) * (1.0 + peak) < 2.0:
        while True:
            x = lower + (upper - lower) * rng.random()
            if 2.0 * rng.standard_exponential() >= x * x - peak * peak:
                break
    elif lower < 0.6:
        while True:
            x = rng.standard_normal()
            if lower >= 0.0:
                x = abs(x)
            if lower <= x <= upper:
                break
    elif lower < 1e100:  # Anything else returns NaN rather than looping for ever.
        rate = 0.5 * (lower + math.sqrt(lower * lower + 4.0))
        while True:
            x = lower + rng.standard_exponential() / rate
            if x <= upper and 2.0 * rng.standard_exponential() >= (x - rate) ** 2:
                break
    return sign * x


@kernel
def fill_truncated(
    rng: Generator, mean: Floats, sd: float, lower: float, upper: float, out: Floats
) -> None:
    """out[i] ~ N(mean[i], sd**2), truncated to (lower, upper).

    Draws invert the distribution function, sixteen at a time. One that falls in either far tail,
    where that would lose precision, is made again by rejection within that tail.
    """
    key, scale, size = rng.random(), 1.0 / sd, out.size
    draws = np.zeros(size + batches.WIDTH)
    for i in range(size):
        draws[i] = mean[i]
    for i in range(0, size, batches.WIDTH):
        centre = batches.load(draws, i)
        below = batches.cdf((lower - centre) * scale) if lower > -math.inf else batches.spread(0.0)
        above = batches.cdf((upper - centre) * scale) if upper < math.inf else batches.spread(1.0)
        batches.store(draws, i, below + (above - below) * batches.uniform(key, i))
    for i in range(0, size, batches.WIDTH):
        p = batches.load(draws, i)
        x = batches.if_greater(p, 1.0 - TAIL, math.inf, batches.quantile(p))
        batches.store(draws, i, batches.if_greater(TAIL, p, -math.inf, x))
    for i in range(size):
        centre, x = mean[i], draws[i]
        if abs(x) == math.inf:
            first, last = (lower - centre) * scale, (upper - centre) * scale
            first, last = (max(first, EDGE), last) if x > 0.0 else (first, min(last, -EDGE))
            x = truncated(rng, first, last)
        out[i] = min(max(centre + sd * x, lower), upper)


@kernel
def standard_normals(rng: Generator, count: int) -> Floats:
    key, out = rng.random(), np.empty(count)
    for i in range(0, count, batches.WIDTH):
        batches.put(out, i, batches.normal(key, i))
    return out
