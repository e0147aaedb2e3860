"""The probability of each level and the expected outcome, for given people. Nothing is simulated.

The expected outcome sums, over the levels j that a person might reach, E[clip(y_j); level j].
With clip(y) = y + max(lower - y, 0) - max(y - upper, 0), each term is a bivariate normal moment.
Knowing the level that a person chose confines their schooling error to an interval.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Table
from bayesedu.progress import in_threads
from bayesedu.solvers.bivariate_normal import FAR, bell, expected_excess
from custom_samplers.numerics.batches import (
    WIDTH,
    cdf,
    if_equal,
    if_greater,
    load,
    maximum,
    put,
    spread,
    take,
)
from custom_samplers.numerics.jit import kernel
from .inputs import Inputs
from .parameters import Effects, ParameterValues

UNKNOWN = Effects()
CHUNK = 100_000  # person-draws at a time
FARTHEST = 5.0  # An error known to lie further out is moved in to here, where it has digits left.


class People(NamedTuple):
    schooling_x: Floats
    outcome_x: Floats
    assigned: Integers  # by (person, level they would choose): the level that they get
    group: Integers
    seen: Integers  # the level that each is known to have chosen, or -1
    seen_x: Floats  # their schooling covariates when they did

    @classmethod
    def of(cls, inputs: Inputs, table: Table) -> "People":
        """People who get the level that they choose."""
        schooling_x, outcome_x = (
            design.on(table) if design else np.empty((len(table), 0))
            for design in (inputs.schooling, inputs.outcome)
        )
        assigned = np.tile(np.arange(inputs.sample.levels), (len(table), 1))
        first = np.zeros(len(table), np.int64)
        return cls(schooling_x, outcome_x, assigned, first, first - 1, schooling_x)

    def part(self, rows: Integers | slice) -> "People":
        return People._make(field[rows] for field in self)


def quantities(inputs: Inputs) -> list[str]:
    names = []
    if inputs.schooling:
        names += [f"P({inputs.schooling.formula.response} = {n})" for n in inputs.level_names]
    if inputs.outcome:
        names.append(f"E[{inputs.outcome.formula.quantity}]")
    return names


def expectations(
    inputs: Inputs,
    draws: ParameterValues,
    people: People,
    *,
    convention: str = "integrated",
    effects: Effects = UNKNOWN,
    reduce: Callable[[Floats], Floats] = lambda values: values,
) -> Floats:
    """The `quantities` by (draw, person, quantity), passed through `reduce` a chunk at a time.

    Group effects are integrated out unless `effects` gives them. The paper's convention sets them
    and the error correlation to zero.
    """
    integrated = convention == "integrated"
    variance = draws.outcome_sd[:, None] ** 2 + draws.level_var * (
        integrated and effects.outcome is None
    )
    sd, shift = np.sqrt(variance), draws.by_level(effects.outcome)
    width = draws.schooling_spread(effects.schooling) ** integrated
    group = people.group * (effects.outcome is not None)
    covariance = draws.error_corr * draws.outcome_sd * integrated / width
    limits = inputs.sample.limits
    kept = slice(0 if inputs.schooling else 1, None if inputs.outcome else -1)

    def compute(part: slice) -> Floats:
        def index_of(x: Floats) -> Floats:
            return (
                draws.schooling_index(x, people.group, effects.schooling, part) / width[part, None]
            )

        index = index_of(people.schooling_x)
        mean = draws.outcome[part] @ people.outcome_x.T
        out = np.zeros((len(index), inputs.sample.levels + 1, index.shape[1]))
        moments = mean, shift[part], sd[part], covariance[part]
        then = index_of(people.seen_x) if people.seen[0] >= 0 else index
        who = people.assigned, group, people.seen
        _fill(index, then, draws.cuts[part] / width[part, None], *moments, *who, *limits, out)
        return reduce(out[:, kept].mT)

    size = max(1, CHUNK // len(people.group))
    parts = [slice(first, first + size) for first in range(0, len(draws), size)]
    return np.concatenate(in_threads("Predicting", compute, parts))


@kernel
def _fill(
    index: Floats,
    then: Floats,
    cuts: Floats,
    mean: Floats,
    shift: Floats,
    sd: Floats,
    covariance: Floats,
    assigned: Integers,
    group: Integers,
    seen: Integers,
    lower: float,
    upper: float,
    out: Floats,
) -> None:
    levels, people = assigned.shape[1], index.shape[1]
    for d in range(index.shape[0]):
        room = np.full((5, WIDTH), sd[d, 0])  # It will do for the slots past the last person.
        for i in range(0, people, WIDTH):
            some = range(i, min(i + WIDTH, people))
            for k in some:
                known = seen[k] >= 0
                room[0, k - i] = cuts[d, seen[k]] - then[d, k] if known else -math.inf
                room[1, k - i] = cuts[d, seen[k] + 1] - then[d, k] if known else math.inf
            moved = maximum(load(room, 0) - FARTHEST, 0.0) - maximum(-load(room, 1) - FARTHEST, 0.0)
            a, top = maximum(load(room, 0) - moved, -FAR), -maximum(moved - load(room, 1), -FAR)
            cdf_a, pdf_a, outcome = cdf(a), bell(a), spread(0.0)
            scale = 1.0 / (cdf(top) - cdf_a)
            for chosen in range(levels):
                for k in some:
                    level = room[2, k - i] = assigned[k, chosen]
                    room[3, k - i], room[4, k - i] = shift[d, group[k], level], sd[d, level]
                b = cuts[d, chosen + 1] - take(index[d], i) - moved
                b = maximum(if_greater(b, top, top, b), a)
                cdf_b, pdf_b = cdf(b), bell(b)
                chance, m = cdf_b - cdf_a, take(mean[d], i) + load(room, 3)
                s = load(room, 4)
                outcome += chance * m + covariance[d] * (pdf_a - pdf_b)
                for limit, sign in ((lower, 1.0), (upper, -1.0)):
                    if math.isfinite(limit):
                        c, rho = sign * (m - limit) / s, -sign * covariance[d] / s
                        outcome += sign * s * expected_excess(a, b, c, rho, chance)
                for level in range(levels):
                    share = if_equal(load(room, 2), level, chance * scale, 0.0)
                    put(out[d, level], i, take(out[d, level], i) + share)
                a, cdf_a, pdf_a = b, cdf_b, pdf_b
            put(out[d, levels], i, outcome * scale)
