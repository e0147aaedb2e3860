"""Lives under a proportional hazard whose baseline is constant between breaks.

A spell is a run of rows, each at risk over (start, stop], and is lived several times over. `risk`, by
(row, life), multiplies the baseline.
"""

from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.batches import (
    WIDTH,
    add_to,
    exp,
    if_greater,
    load,
    maximum,
    put,
    spread,
    take,
    total,
)
from custom_samplers.numerics.jit import kernel


class Spans(NamedTuple):
    spell: Integers
    start: Floats
    stop: Floats
    first: Integers  # the interval that holds the start
    last: Integers
    breaks: Floats

    @classmethod
    def of(cls, spell: Integers, start: Floats, stop: Floats, breaks: Floats) -> "Spans":
        first, last = np.searchsorted(breaks[1:-1], [start, stop], "right")
        return cls(spell, start, stop, first, last, breaks)


@kernel
def walk(
    spans: Spans, baseline: Floats, risk: Floats, thresholds: Floats
) -> tuple[Floats, Floats, np.ndarray]:
    """The hazard that is spent before each (row, life). Then, by (spell, life), when it passes each
    threshold or the spell stops, and whether it passes."""
    spell, start, stop, first, last, breaks = spans
    before = np.zeros(breaks.size)  # the baseline's integral up to each break
    for m in range(baseline.size):
        before[m + 1] = before[m] + baseline[m] * (breaks[m + 1] - breaks[m])
    spent, end = np.zeros(risk.shape), np.empty(thresholds.shape)
    event = np.zeros(thresholds.shape, np.bool_)
    for row in range(spell.size):
        s, a, b = spell[row], first[row], last[row]
        low = before[a] + baseline[a] * (start[row] - breaks[a])
        high = before[b] + baseline[b] * (stop[row] - breaks[b])
        for life in range(risk.shape[1] if row + 1 < spell.size and spell[row + 1] == s else 0):
            spent[row + 1, life] = spent[row, life] + risk[row, life] * (high - low)
        for life in range(thresholds.shape[1]):
            if not event[s, life]:
                reached = low + (thresholds[s, life] - spent[row, life]) / risk[row, life]
                event[s, life], end[s, life], m = reached < high, stop[row], a
                if reached < high:
                    while before[m + 1] <= reached:
                        m += 1
                    end[s, life] = min(breaks[m] + (reached - before[m]) / baseline[m], stop[row])
    return spent, end, event


@kernel
def survive(
    start: Floats,
    stop: Floats,
    breaks: Floats,
    baseline: Floats,
    risk: Floats,
    spent: Floats,
    weights: Floats,
) -> tuple[Floats, Floats, Floats]:
    """For rows of one life each: the sums, by (row of `weights`, interval), of survival to the
    interval's end; and each row's expected time at risk, and its survival to its stop."""
    sums = np.zeros((baseline.size, len(weights), WIDTH))
    lived, left, shares = np.empty(risk.size), np.empty(risk.size), np.empty((len(weights), WIDTH))
    for i in range(0, risk.size, WIDTH):
        opens, closes, own = take(start, i), take(stop, i), take(risk, i)
        alive, time = exp(-take(spent, i)), spread(0.0)
        for group in range(len(weights)):
            put(shares[group], 0, take(weights[group], i))
        for m in range(baseline.size):
            ending = if_greater(breaks[m + 1], closes, closes, breaks[m + 1])
            length = maximum(ending - maximum(opens, breaks[m]), 0.0)
            x = own * baseline[m] * length
            staying = exp(-x)
            time += alive * length * if_greater(x, 1e-6, (1.0 - staying) / x, 1.0 - 0.5 * x)
            alive = if_greater(alive * staying, 1e-150, alive * staying, 0.0)
            counted = if_greater(breaks[m + 1], closes, 0.0, if_greater(length, 0.0, alive, 0.0))
            for group in range(len(weights)):
                add_to(sums, (m, group), counted * load(shares, group))
        put(lived, i, time)
        put(left, i, alive)
    survival = np.empty((len(weights), baseline.size))
    for group in range(len(weights)):
        for m in range(baseline.size):
            survival[group, m] = total(load(sums, (m, group)))
    return survival, lived, left
