"""What the kernels read and write.

    latent[j] = x[j]'b[j] + q[j]'u[group] + e[j],    seen exactly, within an interval, or not at all
    e = L n,    where each n[j] is a standard normal, or a mixture of normals with mean 0 and s.d. 1
    u = M s,    where the scores s are standard normal

L and M are the diagonal blocks of one matrix, the *root*. A *point* holds every parameter but the
scores, unconstrained: the coefficients; each ordered equation's lowest cut and log gaps; the rows of
the root; and each mixture's log odds against its last component, means and log s.d.s.
"""

from typing import NamedTuple

import numpy as np

from custom_samplers.numerics.batches import WIDTH
from custom_samplers.numerics.jit import Floats, Integers
from .patterns import EXACT, ONE_SIDED, TWO_SIDED, UNSEEN, Patterns

# A row of the root has length 1, a log-normal length, or a half-normal length.
UNIT, LOG_NORMAL, HALF_NORMAL = range(3)


class Sample(NamedTuple):
    """The observations. The first axis of a table runs over equations, and the last over people."""

    designs: list[Floats]  # by (person, term)
    seen: np.ndarray
    lower: Floats  # of the latent variable; in a discrete equation, zero stands for a cut
    upper: Floats
    level: Integers  # from 0, in an equation that has cuts
    discrete: np.ndarray
    cuts: Integers  # how many each equation has; a binary one has none but zero
    loading: Floats  # q, by (varying term, person)
    varying: Integers  # by term: its equation, and the grouping that it belongs to
    member: Integers  # by (grouping, person)

    @property
    def status(self) -> Integers:
        bounded = np.isfinite(self.lower) & np.isfinite(self.upper)
        kinds = [~self.seen, (self.lower == self.upper) & ~self.discrete[:, None], bounded]
        return np.select(kinds, [UNSEEN, EXACT, TWO_SIDED], ONE_SIDED)


class Prior(NamedTuple):
    """The density of a point, and the shape of the root.

    A row's direction has a density proportional to its diagonal entry raised to `power`, which
    gives the correlations an LKJ prior.
    """

    mean: Floats  # of the coefficients, which are normal
    precision: Floats
    cut: Floats  # the mean and s.d. of normals which, sorted, are the cuts
    free: Integers  # by (row, column): whether an entry off the diagonal may differ from zero
    shear: Floats  # by (row, column): see `errors`
    kind: Integers
    unit: Floats  # a row's median length, or its half-normal scale
    spread: Floats  # the s.d. of the log of a log-normal length
    power: Floats
    mixed: Integers  # the equations with a mixture
    components: int
    shape: Floats  # the weights' concentration, then a centre and s.d. for the means and log s.d.s


class Data(NamedTuple):
    """A sample in slots, and where each part of a point starts."""

    table: Integers
    live: Floats
    x: Floats  # by (batch, term, slot in the batch)
    term_start: Integers  # by equation
    ends: Floats  # by (lower or upper, equation, slot)
    level: Integers
    cut_start: Integers
    loading: Floats
    varying: Integers
    member: Integers
    groups: Integers  # how many each grouping has
    row_start: Integers  # each row's place in a point, and then that of the mixtures


def lay_out(sample: Sample, prior: Prior) -> Data:
    patterns = Patterns.of(sample.status)
    person = patterns.person

    def slotted(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values[..., person])

    x = np.hstack(sample.designs)[person]
    term_start = np.cumsum([0, *(design.shape[1] for design in sample.designs)])
    cut_start = term_start[-1] + np.cumsum([0, *sample.cuts])
    return Data(
        table=patterns.table,
        live=patterns.live,
        x=np.ascontiguousarray(x.reshape(len(x) // WIDTH, WIDTH, -1).transpose(0, 2, 1)),
        term_start=term_start,
        ends=slotted(np.where(sample.seen, [sample.lower, sample.upper], 0.0)),
        level=slotted(sample.level),
        cut_start=cut_start,
        loading=slotted(sample.loading),
        varying=sample.varying,
        member=slotted(sample.member),
        groups=sample.member.max(axis=1) + 1,
        row_start=cut_start[-1] + np.cumsum([0, *(prior.free.sum(axis=1) + (prior.kind != UNIT))]),
    )
