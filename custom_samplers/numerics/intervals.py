"""A standard normal within an interval, a batch at a time: its log probability, and its quantiles.

An interval is mirrored if need be, so that it lies mostly below zero, where the distribution function
keeps its digits.
"""

from . import batches
from .batches import Batch, if_greater, maximum
from .jit import leaf_kernel

FAR = 1e8  # stands for infinity
EDGE = 1e-10  # No quantile is taken nearer than this to 0 or 1.


@leaf_kernel
def finite(x: Batch) -> Batch:
    return maximum(if_greater(x, FAR, FAR, x), -FAR)


@leaf_kernel
def log_probability(a: Batch, b: Batch, two_sided: bool) -> tuple[Batch, Batch, Batch, Batch]:
    """Of (a, b), with its derivatives in a and b, and the odds against it of the tail that it leaves
    on the far side from zero. Unless `two_sided`, one end must be `FAR` away."""
    value, by_near = batches.log_cdf_and_slope(if_greater(a, -b, -a, b))
    by_far = odds = batches.spread(0.0)
    if two_sided:
        beyond, by_far = batches.log_cdf_and_slope(if_greater(a, -b, -b, a))
        ratio = batches.exp(beyond - value)
        inverse = 1.0 / maximum(1.0 - ratio, 1e-15)
        value, odds = value - batches.log(inverse), ratio * inverse
        by_near, by_far = by_near * inverse, by_far * odds
    return value, -if_greater(a, -b, by_near, by_far), if_greater(a, -b, by_far, by_near), odds


@leaf_kernel
def quantile(a: Batch, b: Batch, value: Batch, odds: Batch, u: Batch) -> Batch:
    """The point below which lies the share u of the interval, from `log_probability`'s results."""
    share = odds + maximum(if_greater(a, -b, 1.0 - u, u), EDGE)
    above = 1.0 - batches.exp(value) * share
    log_tail = batches.log(if_greater(above, 0.5, share, maximum(above, EDGE)))
    z = batches.quantile_of_log(log_tail + if_greater(above, 0.5, value, 0.0))
    z = z * if_greater(above, 0.5, 1.0, -1.0) * if_greater(a, -b, -1.0, 1.0)
    return maximum(if_greater(z, b, b, z), a)
