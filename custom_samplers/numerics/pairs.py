"""Log probabilities of rectangles under a standard bivariate normal, and their derivatives, a batch at
a time. Plackett's formula serves most, and any that is too small for it is done again on its own."""

import math

from . import batches
from .batches import WIDTH, Batch, add_to, if_greater, load, store
from .bivariate import SMALLEST_DIRECT, corner_density, edge_slope, log_rectangle
from .intervals import FAR
from .jit import Floats, Integers, kernel, leaf_kernel

# The rows of the work array. Its first four are the lower and upper ends of X, and then those of Y.
VALUE, BY_RHO, BY_ENDS, EDGES, SIGNS, ROWS = 4, 5, 6, 10, 14, 18


@kernel
def integrate(work: Floats, two_sided: Integers, rho: float, rule: Floats) -> None:
    """Unless a variable is `two_sided`, one of its ends must be `FAR` away."""
    for axis in range(2):  # The finite ends, each with 1 if it is an upper end and -1 if a lower.
        lower, upper = load(work, 2 * axis), load(work, 2 * axis + 1)
        store(work, EDGES + 2 * axis, if_greater(lower, -upper, lower, upper))
        store(work, EDGES + 2 * axis + 1, if_greater(lower, -upper, upper, lower))
        store(work, SIGNS + 2 * axis, if_greater(lower, -upper, -1.0, 1.0))
        store(work, SIGNS + 2 * axis + 1, if_greater(lower, -upper, 1.0, -1.0))
    s, zero = math.sqrt(1.0 - rho * rho), batches.spread(0.0)
    chance, by_rho = batches.spread(1.0), zero
    for axis in range(2):
        chance *= _between(work, axis, two_sided[axis], zero, 1.0)
    for j in range(1 + two_sided[0]):
        for k in range(2, 3 + two_sided[1]):
            x, y, total = load(work, EDGES + j), load(work, EDGES + k), zero
            product, squares = 2.0 * x * y, x * x + y * y
            for node in range(len(rule)):
                total += rule[node, 2] * batches.exp(
                    (product * rule[node, 0] - squares) * rule[node, 1]
                )
            sign = load(work, SIGNS + j) * load(work, SIGNS + k)
            chance += sign * total
            by_rho += sign * batches.exp((product * rho - squares) * (0.5 / (s * s)))
    chance = batches.maximum(chance, 1e-300)
    inverse = 1.0 / (math.sqrt(math.tau) * chance)
    store(work, VALUE, batches.log(chance))
    store(work, BY_RHO, by_rho * inverse * (1.0 / (math.sqrt(math.tau) * s)))
    for axis in range(2):
        store(work, BY_ENDS + 2 * axis, 0.0)
        store(work, BY_ENDS + 2 * axis + 1, 0.0)
        for j in range(2 * axis, 2 * axis + 1 + two_sided[axis]):
            x, sign = load(work, EDGES + j), load(work, SIGNS + j)
            slope = _between(work, 1 - axis, two_sided[1 - axis], rho * x, 1.0 / s)
            slope *= batches.exp(-0.5 * x * x) * inverse
            add_to(work, BY_ENDS + 2 * axis, if_greater(sign, 0.0, 0.0, -slope))
            add_to(work, BY_ENDS + 2 * axis + 1, if_greater(sign, 0.0, slope, 0.0))
    for i in range(WIDTH):
        if work[VALUE, i] < math.log(SMALLEST_DIRECT) or not len(rule):
            _in_the_tails(work, i, rho, rule)


@leaf_kernel
def _between(work: Floats, axis: int, two_sided: int, mean: Batch, precision: float) -> Batch:
    """The probability of an axis's interval, for a normal whose s.d. is one over `precision`."""
    chance, scale = batches.spread(0.0), load(work, SIGNS + 2 * axis) * precision
    for j in range(1 + two_sided):
        chance += (1.0 - 2.0 * j) * batches.cdf((load(work, EDGES + 2 * axis + j) - mean) * scale)
    return chance


@kernel
def _in_the_tails(work: Floats, i: int, rho: float, rule: Floats) -> None:
    a, b = _unbounded(work[0, i]), _unbounded(work[1, i])
    c, d = _unbounded(work[2, i]), _unbounded(work[3, i])
    value = log_rectangle(a, b, c, d, rho, rule)
    work[VALUE, i] = value if value < 1e-9 else math.nan  # A million s.d.s out, its sums overflow.
    work[BY_RHO, i] = corner_density(a, c, rho, value) + corner_density(b, d, rho, value)
    work[BY_RHO, i] -= corner_density(a, d, rho, value) + corner_density(b, c, rho, value)
    work[BY_ENDS, i] = -edge_slope(a, c, d, rho, value)
    work[BY_ENDS + 1, i] = edge_slope(b, c, d, rho, value)
    work[BY_ENDS + 2, i] = -edge_slope(c, a, b, rho, value)
    work[BY_ENDS + 3, i] = edge_slope(d, a, b, rho, value)


@kernel
def _unbounded(x: float) -> float:
    return x if abs(x) < FAR else x * math.inf
