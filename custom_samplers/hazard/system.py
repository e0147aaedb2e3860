"""What the kernels read and write, for one or two proportional hazards.

    hazard of a row in interval m = exp(log_hazard[m] + x'b + frailty[person])
    a person's frailties ~ N(0, frailty_precision^-1)

Covariates are centred, so log_hazard is that of an average row. A row is at risk over
(start, stop]. It is never split by interval: each end is an interval and a time into it, and
sums over intervals are cumulative. The cost of a pass follows the rows, not the person-months.
"""

from typing import NamedTuple

import numpy as np

from custom_samplers.numerics.jit import Floats, Integers


class Spells(NamedTuple):
    """One hazard's rows."""

    x: Floats  # transposed, and centred
    centre: Floats
    person: Integers
    event: Floats
    first: Integers  # the interval that holds the start
    first_rest: Floats  # how far into it the start lies
    last: Integers
    last_rest: Floats
    width: Floats
    interval_events: Floats
    person_events: Floats

    @classmethod
    def of(
        cls,
        x: Floats,
        person: Integers,
        people: int,
        times: tuple[Floats, Floats],
        event: Floats,
        breaks: Floats,
    ) -> "Spells":
        """Intervals are open on the left: an event on a break is in the interval that it ends."""
        start, stop = times
        first, last = np.searchsorted(breaks, start, "right") - 1, np.searchsorted(breaks, stop) - 1
        centre = x.mean(axis=0)
        return cls(
            x=np.ascontiguousarray((x - centre).T),
            centre=centre,
            person=np.array(person, np.int64),
            event=np.array(event, float),
            first=first,
            first_rest=start - breaks[first],
            last=last,
            last_rest=stop - breaks[last],
            width=np.diff(breaks),
            interval_events=np.bincount(last, event, len(breaks) - 1),
            person_events=np.bincount(person, event, people),
        )

    def time_at_risk(self) -> Floats:
        """In each interval, over all the rows."""
        size = len(self.width)
        ends = (self.last, self.last_rest), (self.first, self.first_rest)
        until, before = (
            np.bincount(m, rest, size) + self.width * (len(m) - np.bincount(m, None, size).cumsum())
            for m, rest in ends
        )
        return until - before


class HazardPrior(NamedTuple):
    """Normal coefficients with precision root'root; a gamma hazard, in each interval, for a row
    whose centred covariates are `reference`."""

    mean: Floats
    root: Floats
    shape: float
    rate: float
    reference: Floats


class FrailtyPrior(NamedTuple):
    """With eta = 0, inverse Wishart(df, diag(scale)) or, uncorrelated, inverse gammas
    (df / 2, scale / 2). Otherwise LKJ(eta), and half-normal s.d.s whose mean squares are `scale`.

    Without frailties, `scale` is empty.
    """

    df: float
    eta: float
    scale: Floats
    correlated: bool


class HazardState(NamedTuple):
    coefficients: Floats
    log_hazard: Floats
    frailty: Floats  # by person; zeros without frailties
