"""Each person's log likelihood under a mixture of multivariate normal errors, as a function and an op.

The kernel is the sampler's. Here it integrates two intervals exactly, and more on a fixed lattice.
"""

import numpy as np

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.late import pt
from custom_samplers.numerics.jit import kernel
from custom_samplers.system.patterns import Patterns, Rule
from custom_samplers.system.rectangles import Normals, log_likelihood
from .ops import numba_op


class Rectangles:
    """For people of whose errors this much is known, by (equation, person)."""

    def __init__(self, status: Integers) -> None:
        self.patterns = Patterns.of(status)
        self.rule = Rule.fine(len(status), self.patterns.intervals)

    def log_likelihood(self, ends: Floats, normals: Normals) -> Floats:
        """`ends` are by (lower or upper, equation, person)."""
        slotted, (log_weight, mean, cov) = (
            ends.take(self.patterns.person, axis=2),
            map(np.ascontiguousarray, normals),
        )
        return _forward(slotted, log_weight, mean, cov, self.patterns.table, *self.rule)[
            self.patterns.slot
        ]

    def in_graph(self, ends: Tensor, normals: Normals) -> Tensor:
        person, slot = pt.as_tensor(self.patterns.person), pt.as_tensor(self.patterns.slot)
        values = _op(ends[:, :, person], *normals, self.patterns.table, *self.rule)
        return values[slot]


@kernel
def _forward(
    ends: Floats,
    log_weight: Floats,
    mean: Floats,
    cov: Floats,
    table: Integers,
    points: Floats,
    counts: Integers,
) -> Floats:
    values, normals = np.empty(ends.shape[2]), Normals(log_weight, mean, cov)
    log_likelihood(
        table, Rule(points, counts), np.empty((0, 0)), normals, ends, np.empty(0), values
    )
    return values


@kernel
def _reverse(
    ends: Floats,
    log_weight: Floats,
    mean: Floats,
    cov: Floats,
    table: Integers,
    points: Floats,
    counts: Integers,
    values: Floats,
    by_values: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    rule, normals = Rule(points, counts), Normals(log_weight, mean, cov)
    by = log_likelihood(table, rule, np.empty((0, 0)), normals, ends, by_values, values)
    return ends, by.log_weight, by.mean, by.cov


_op = numba_op(_forward, _reverse, ndims=(1,), differentiable=4)
