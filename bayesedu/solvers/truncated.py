"""A standard normal within intervals, for arrays."""

import numpy as np

from bayesedu.arrays import Floats
from custom_samplers.numerics import batches, intervals
from custom_samplers.numerics.batches import WIDTH, if_greater, load, store
from custom_samplers.numerics.jit import kernel


def within(lower: Floats, upper: Floats, share: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Each interval's probability, the point below which lies this share of it, and its mean. With no
    share, the point is the mean. An empty interval has no probability, and stand-ins for the rest."""
    shares = 0.5 if share is None else share
    shape = np.broadcast_shapes(np.shape(lower), np.shape(upper), np.shape(shares))
    size = int(np.prod(shape))
    work = np.zeros((3, size + WIDTH))
    rows = [row[:size].reshape(shape) for row in work]
    rows[0][...], rows[1][...], rows[2][...] = lower, upper, shares
    _fill(work, size, not (np.isinf(lower).all() or np.isinf(upper).all()), share is not None)
    return rows[0], rows[2 if share is None else 1], rows[2]


def cdf(x: Floats) -> Floats:
    work = np.append(x, np.zeros(WIDTH))
    _fill_cdf(work)
    return work[: x.size].reshape(x.shape)


@kernel
def _fill(work: Floats, size: int, two_sided: bool, placing: bool) -> None:
    for i in range(0, size, WIDTH):
        low, high = intervals.finite(load(work, (0, i))), intervals.finite(load(work, (1, i)))
        a, b = (
            if_greater(high, low, low, -intervals.FAR),
            if_greater(high, low, high, intervals.FAR),
        )
        value, by_a, by_b, odds = intervals.log_probability(a, b, two_sided)
        if placing:
            store(work, (1, i), intervals.quantile(a, b, value, odds, load(work, (2, i))))
        store(work, (0, i), if_greater(high, low, batches.exp(value), 0.0))
        store(work, (2, i), -by_a - by_b)


@kernel
def _fill_cdf(work: Floats) -> None:
    for i in range(0, work.size - WIDTH, WIDTH):
        store(work, i, batches.cdf(intervals.finite(load(work, i))))
