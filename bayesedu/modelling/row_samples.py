"""Averages over a large sample, at every draw, from a random part of its rows.

A part's average misses the whole one by an amount that hardly changes from draw to draw. So that gap is
measured on all the rows at a few draws, and its mean is added at every draw. What the gap does change is
the error that is left, and the part grows until that is small beside the posterior s.d.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from .blocks import Draws

FIRST, GROWTH = 8000, 2  # rows. With p parameters, a part of m rows leaves about sqrt(p / m) s.d.
ANCHORS = 6  # the draws at which all the rows are used
MOST_ERROR = 0.06  # in posterior s.d. It is measured roughly, and must be under a tenth.
STATEMENT = (
    "Averages over the sample may be taken over a random part of it, and corrected by the whole. The "
    "error that this leaves is measured, and is under a tenth of a posterior s.d."
)

# At these draws, over parts of so many rows, or over all of them.
type Average = Callable[[Draws, int | None], Floats]


class Estimate(NamedTuple):
    values: Floats  # by draw
    size: int | None = None
    error: float = 0.0  # the largest, in posterior s.d.


def sizes(rows: int) -> Iterator[int]:
    """Those that are worth trying."""
    size = FIRST
    while 2 * size < rows:
        yield size
        size *= GROWTH


def some_of(rows: Integers, size: int | None) -> Integers:
    """The same ones in every scenario, in their order."""
    if size is None or len(rows) <= size:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), size, replace=False))]


def estimated(average: Average, draws: Draws, rows: int) -> Estimate:
    """Every entry of the result is held to the bound, so it should hold any contrast that is wanted."""
    anchors, tried = anchors_of(draws), list(sizes(rows)) if len(draws) > 4 * ANCHORS else []
    whole = average(draws.part(anchors), None) if tried else np.empty(0)
    sd = whole.std(axis=0, ddof=1) if tried else 0.0
    for size in tried:
        # A look at the anchors alone spares a pass that would plainly fail.
        if _error(whole - average(draws.part(anchors), size), whole, sd) > 2 * MOST_ERROR:
            continue
        values = average(draws, size)
        if np.isfinite(values[anchors]).sum() < np.isfinite(whole).sum():
            continue
        gaps = whole - values[anchors]
        if (error := _error(gaps, whole, values.std(axis=0))) <= MOST_ERROR:
            return Estimate(values + gaps.mean(axis=0), size, error)
    return Estimate(average(draws, None))


def anchors_of(draws: Draws) -> slice:
    step = len(draws) // ANCHORS
    return slice(step // 2, step * ANCHORS, step)


@np.errstate(all="ignore")
def _error(gaps: Floats, whole: Floats, sd: Floats | float) -> float:
    """Rounding does not count, as in the effect on a group that a policy leaves alone."""
    left = gaps.std(axis=0, ddof=1) * np.sqrt(1 + 1 / ANCHORS)
    rounding = 1e-12 * np.nanmax(abs(whole), initial=0)
    return float(np.max(np.where(left > rounding, left / sd, 0.0), initial=0))
