"""The clock of one hazard: when rows are at risk, how exactly that is known, and the baseline's breaks."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError, counted
from .keys import Section

MOST_INTERVALS, MOST_DEFAULT_INTERVALS = 500, 40
FEWEST_EVENTS = 3  # in a default interval, on average
FEWEST_TIED, MOST_PERIODS = 10, 1000  # for times to count as plainly grouped
ROUNDING = 0.06  # of a period: a month is written as 0.08 or 0.083 of a year


class Periods(NamedTuple):
    """Periods of one length, whose ends are written as the data write them."""

    length: float
    known: Floats  # zero and, if people share their periods, the ends of those with events

    def __str__(self) -> str:
        return f"grouped in periods of {self.length:.4g}"

    def before(self, times: Floats) -> Floats:
        return self._snapped(times - self.length)

    def ending(self, times: Floats, anchor: Floats | float) -> Floats:
        """The end of the period that holds each time, where one period ends at `anchor`."""
        return self._snapped(anchor + np.ceil((times - anchor) / self.length - 1e-9) * self.length)

    def _snapped(self, times: Floats) -> Floats:
        middles = (self.known[1:] + self.known[:-1]) / 2
        nearest = self.known[np.searchsorted(middles, times)]
        return np.where(np.abs(nearest - times) < 2 * ROUNDING * self.length, nearest, times)


def are_tied(ends: Floats) -> bool:
    return len(ends) >= max(FEWEST_TIED, 2 * len(np.unique(ends)))


def period_of(ends: Floats, offset: float = 0.0) -> float | None:
    """The usual gap between these times, if each is a whole number of them and this offset."""
    distinct = np.unique(ends)
    gaps = np.diff(distinct)
    if not len(gaps):
        return None
    length, steps = float(gaps[gaps < 1.5 * gaps.min()].mean()), np.zeros(len(distinct))
    if np.mean(gaps < 1.5 * gaps.min()) < 0.25:
        return None
    for k, time in enumerate(distinct):  # The estimate sharpens as the times grow.
        if (count := round(time / length - offset) + offset) > 0:
            steps[k] = count
            length = time / count if count > 3 else length
    if not steps.all() or steps[-1] > MOST_PERIODS:
        return None
    length = float(f"{distinct @ steps / (steps @ steps):.12g}")
    return length if np.abs(distinct / length - steps).max() < ROUNDING else None


def _usual_period(times: Floats) -> float | None:
    """A few stray times, each of which occurs once or twice, do not change it."""
    distinct, counts = np.unique(times.round(9), return_counts=True)
    common = distinct[counts > 2] if counts[counts > 2].sum() >= 0.9 * len(times) else distinct
    return period_of(common) or period_of(distinct)


def off_period(times: Floats, length: float) -> np.ndarray:
    return np.abs(times / length - np.round(times / length)) > ROUNDING


def read_periods(
    role: str, section: Section, table: Table, start: Floats, stop: Floats, event: Floats
) -> Periods | None:
    """None for exact times. Periods may be counted from zero, or from each row's start."""
    ends, lengths = stop[event == 1], (stop - start)[event == 1].round(9)
    length = float(section.grouped or 0)
    if section.grouped is None or section.grouped is True:
        tried = [times for times in (ends, lengths) if section.grouped or are_tied(times)]
        whole = section.grouped and not (lengths % 1).any()
        length = next(filter(None, map(_usual_period, tried)), 1.0 if whole else 0.0)
    if section.grouped and not length:
        raise table.error(
            f'the events in column "{section.stop}" are not whole numbers of one period. Give '
            f"its length, as in {role}.grouped = 1, or set that to false for exact times."
        )
    if not length:
        return None
    usual = pd.Series(ends).mode().iloc[0]
    aligned = ends[~off_period(ends - usual, length)]
    return Periods(length, np.union1d(aligned if len(aligned) >= 0.9 * len(ends) else [], [0.0]))


def default_breaks(start: Floats, stop: Floats, event: Floats, periods: Periods | None) -> Floats:
    """Fine enough to agree with a Cox model: a break for each period if there are few, and otherwise
    equal numbers of events. A long stretch without events at either end is an interval of its own."""
    ends, span = np.sort(stop[event == 1]), [start.min(), stop.max()]
    most = max(len(ends) // FEWEST_EVENTS, 1)
    if periods and len(distinct := periods.known[1:]):
        every = np.unique(np.r_[span, distinct, periods.before(distinct)].clip(*span))
        if len(every) - 1 <= min(most, MOST_DEFAULT_INTERVALS):
            return every
    count = min(most, int(np.clip(1.2 * np.sqrt(len(ends)), 10, MOST_DEFAULT_INTERVALS)))
    inner = np.quantile(ends, np.arange(1, count) / count, method="inverted_cdf")
    if len(inner):
        spacing = (inner[0] - ends[0]) * count / len(ends)
        opening = periods.before(ends[:1])[0] if periods else ends[0] - spacing
        idle = opening < ends[0] and opening - span[0] > 2 * (inner[0] - opening)
        extra = [opening] * bool(idle) + [ends[-1]] * bool(
            span[1] - ends[-1] > ends[-1] - inner[-1]
        )
        inner = np.r_[inner, extra]
    return np.unique([*span, *inner])


def read_times(section: Section, table: Table) -> tuple[Floats, Floats]:
    stop = table.numbers(section.stop)
    start = table.numbers(section.start) if section.start else np.zeros(len(stop))
    for column, values in [(section.stop, stop), (section.start or "", start)]:
        if (values < 0).any():
            raise table.error(
                f"{table.first(column, values < 0)}, but a time cannot be negative. If it is a "
                "code for a missing value, leave the cell empty."
            )
    origin = f'"{section.start}"' if section.start else "the start, 0"
    if (stop < start).any():
        raise table.error(
            f"{table.first(section.stop, stop < start)}, before {origin}. Correct it."
        )
    if (stop == start).any():
        raise table.error(
            f"{table.first(section.stop, stop == start)}, the same as {origin}, so the spell has "
            "zero length. If times count completed periods, add one period to every spell that "
            "ends in the event, and drop the rest of these rows. If they are exact, drop them all."
        )
    return start, stop


def stated_breaks(role: str, section: Section, table: Table, start: Floats, stop: Floats) -> Floats:
    breaks = np.array(section.breaks)
    if len(breaks) > 1 and breaks[-1] == np.inf:
        breaks = np.r_[breaks[:-1], [stop.max()] * int(stop.max() > breaks[-2])]
    rising = np.isfinite(breaks).all() and (np.diff(breaks) > 0).all()
    if not (rising and 2 <= len(breaks) <= MOST_INTERVALS + 1):
        raise InputError(
            f"{role}.breaks must rise strictly and make 1 to {counted(MOST_INTERVALS, 'interval')}, "
            "as in [0, 6, 12]. Correct it."
        )
    if (stop > breaks[-1]).any():
        raise table.error(
            f"{table.first(section.stop, stop > breaks[-1])}, beyond the last of {role}.breaks, "
            f"{label(breaks[-1])}. Add a break at {label(stop.max())}, or censor the spells earlier."
        )
    if (start < breaks[0]).any():
        raise table.error(
            f"spells start before the first of {role}.breaks, {label(breaks[0])}, in "
            f"{table.rows(start < breaks[0])}. Begin the breaks at {label(start.min())}."
        )
    return breaks
