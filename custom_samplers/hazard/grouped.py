"""Events that are known only to the period: whole years, terms or months.

Such an event has the likelihood S(window's start) (1 - exp(-W)), where W is the hazard accumulated
over its window. Each sweep draws the exact times within the windows, and then goes on as if they
had been seen.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, Integers, kernel
from .conditionals import exponentials, exposure, prior_exposure, row_index, weights_of
from .system import HazardPrior, HazardState, Spells

CROWDED = 0.8  # the share of those at risk in an interval who end in it
STEPS = 3


class Windows(NamedTuple):
    """The period of each event, cut into cells over which the hazard is constant."""

    first: Integers  # each window's first cell, and then the number of cells
    row: Integers
    interval: Integers
    begin: Floats  # how far into its interval the cell starts
    length: Floats
    crowded: Integers  # intervals

    @classmethod
    def none(cls) -> "Windows":
        nothing = np.empty(0, np.int64)
        return cls(np.zeros(1, np.int64), nothing, nothing, np.empty(0), np.empty(0), nothing)

    @classmethod
    def of(cls, spells: Spells, spell: Integers, opens: Floats, breaks: Floats) -> "Windows":
        """For rows in order of spell and time. `opens` is when each row's spell enters its window,
        and is infinite for a spell without an event."""
        start = np.maximum(breaks[spells.first] + spells.first_rest, opens)
        stop = breaks[spells.last] + spells.last_rest
        rows = np.flatnonzero((stop - start > 1e-9 * np.ptp(breaks)) | (spells.event == 1))
        lowest = np.minimum(np.searchsorted(breaks, start[rows], "right") - 1, spells.last[rows])
        count = spells.last[rows] - lowest + 1
        row = np.repeat(rows, count)
        interval = np.repeat(lowest - np.cumsum(count) + count, count) + np.arange(len(row))
        begin = np.maximum(start[row], breaks[interval])
        length = np.minimum(stop[row], breaks[interval + 1]) - begin
        first = np.flatnonzero(np.diff(spell[row], prepend=-1, append=-1))
        size = len(spells.width)
        at_risk = np.cumsum(np.bincount(spells.first, minlength=size))
        at_risk[1:] -= np.cumsum(np.bincount(spells.last, minlength=size))[:-1]
        passing = spell[1:] == spell[:-1]  # The next row of a spell is the same person again.
        again = passing & (spells.first[1:] == spells.last[:-1])
        at_risk -= np.bincount(spells.first[1:][again], minlength=size)
        crowded = np.flatnonzero(spells.interval_events > CROWDED * at_risk)
        return cls(first, row, interval, begin - breaks[interval], length, crowded)

    @property
    def event_row(self) -> Integers:
        return self.row[self.first[1:] - 1]


def own_times(spells: Spells) -> Spells:
    """With copies of all that `place_events` writes."""
    names = ("event", "last", "last_rest", "interval_events")
    return spells._replace(**{name: getattr(spells, name).copy() for name in names})


def at_midpoints(spells: Spells, windows: Windows) -> Spells:
    """For rough estimates."""
    if not len(windows.row):
        return spells
    spells, slight = own_times(spells), np.full(len(spells.width), 1e-6 / spells.width.sum())
    place_events(
        spells, windows, slight, np.ones(len(spells.event)), np.full(len(windows.first) - 1, 0.5)
    )
    return spells


@kernel
def window_hazards(windows: Windows, hazard: Floats, weight: Floats) -> Floats:
    first, row, interval, length = windows.first, windows.row, windows.interval, windows.length
    totals = np.zeros(first.size - 1)
    for w in range(totals.size):
        for c in range(first[w], first[w + 1]):
            totals[w] += hazard[interval[c]] * weight[row[c]] * length[c]
    return totals


@kernel
def place_events(
    spells: Spells, windows: Windows, hazard: Floats, weight: Floats, quantiles: Floats
) -> None:
    """Put each event at this quantile of its time, given that it falls in its window."""
    event = spells.event
    last = spells.last
    last_rest = spells.last_rest
    counts = spells.interval_events
    first, rows, interval = windows.first, windows.row, windows.interval
    begin, length, totals = windows.begin, windows.length, window_hazards(windows, hazard, weight)
    for m in range(counts.size):
        counts[m] = 0.0
    for w in range(totals.size):
        left, ended_in = -math.log1p(quantiles[w] * math.expm1(-totals[w])), -1
        for c in range(first[w], first[w + 1]):
            row, m = rows[c], interval[c]
            if ended_in < 0:
                within = hazard[m] * weight[row] * length[c]
                event[row], last[row], last_rest[row] = 0.0, m, begin[c] + length[c]
                if left <= within or c == first[w + 1] - 1:
                    share = left / within if left < within else 1.0
                    event[row], last_rest[row] = 1.0, begin[c] + share * length[c]
                    counts[m], ended_in = counts[m] + 1.0, row
                left -= within
            elif row != ended_in:  # It is never reached.
                event[row] = 0.0
                last[row] = spells.first[row]
                last_rest[row] = spells.first_rest[row]


@kernel
def _log_ending(windows: Windows, hazard: Floats, weight: Floats) -> float:
    total = 0.0
    for accumulated in window_hazards(windows, hazard, weight):
        total += math.log(-math.expm1(-accumulated))
    return total


@kernel
def draw_times(
    rng: Generator, spells: Spells, windows: Windows, prior: HazardPrior, state: HazardState
) -> None:
    """Where nearly everyone ends, the data hardly bound the hazard from above, and drawn times would
    pin it where it stands. So it first takes Metropolis steps with the times integrated out."""
    quantiles = np.zeros(windows.first.size - 1)
    if quantiles.size == 0:
        return
    weight = weights_of(row_index(spells, state.coefficients, state.frailty))
    hazard = exponentials(state.log_hazard)
    if windows.crowded.size:
        place_events(spells, windows, hazard, weight, quantiles)
        survived, value = exposure(spells, weight), _log_ending(windows, hazard, weight)
        for m in windows.crowded:
            time = max(survived[m], 0.0) + prior_exposure(prior, state.coefficients)
            for _ in range(STEPS):
                step, old = 2.0 * rng.random() * rng.standard_normal(), hazard[m]
                hazard[m] = math.exp(state.log_hazard[m] + step)
                new_value = _log_ending(windows, hazard, weight)
                log_ratio = new_value - value + prior.shape * step - time * (hazard[m] - old)
                if -rng.standard_exponential() < log_ratio:
                    state.log_hazard[m], value = state.log_hazard[m] + step, new_value
                else:
                    hazard[m] = old
    for w in range(quantiles.size):
        quantiles[w] = rng.random()
    place_events(spells, windows, hazard, weight, quantiles)
