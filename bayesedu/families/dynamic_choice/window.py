"""What the data show of people's lives, and the same view of simulated ones."""

from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.dynamic.program import NONE
from .lives import Lives
from .panel import Rows

FEWEST_ENDINGS = 10


class Seen(NamedTuple):
    """By (person, step), with NONE or NaN for the unknown. Events have a further axis."""

    choice: Integers
    log_wage: Floats
    events: Integers


class Window:
    """
    Attributes:
        period: By (person, step).
        endings: Options after which nobody has a row, as if the survey followed people until then.
    """

    def __init__(self, rows: Rows, person: Integers, first_period: Integers) -> None:
        self.model, self.rows = rows.model, (person, rows.period - first_period[person])
        self.steps = int(self.rows[1].max()) + 1
        self.period = first_period[:, None] + np.arange(self.steps)
        blanks = zip((rows.choice, rows.log_wage, rows.events), (NONE, np.nan, NONE), strict=True)
        self.data = Seen._make(self._spread(*each) for each in blanks)
        known = self.data.choice != NONE
        followed = self.data.choice[known[:, ::-1].cumsum(axis=1)[:, ::-1] > known]
        early = np.bincount(rows.choice[(rows.choice != NONE) & (rows.period < rows.period.max())])
        often = np.flatnonzero(early >= FEWEST_ENDINGS).tolist()
        self.endings = [j for j in often if len(followed) and j not in followed]

    def of(self, lives: Lives, rng: np.random.Generator, in_its_rows: bool = False) -> Seen:
        """With the data's gaps. Unless it must stay `in_its_rows`, a life is followed up to its own
        ending, and not that of the person in the data. Data with no choice at all hide nothing."""
        data, events = self.data, self.model.outcomes[lives.outcome]
        if not (known := data.choice != NONE).any():
            return Seen(lives.choice, lives.log_wage, events)
        told = data.events != NONE
        if self.endings and not in_its_rows:
            on, off = self._after_ending(data.choice), self._after_ending(lives.choice)
            on &= self.period <= self.period[known].max()
            known = (known | on) & ~off
            told = (told | (on[..., None] & told.any(axis=(0, 1)))) & ~off[..., None]
        log_wage = np.where(known & self._asked(rng), lives.log_wage, np.nan)
        return Seen(np.where(known, lives.choice, NONE), log_wage, np.where(told, events, NONE))

    def _spread(self, values: np.ndarray, blank: float) -> np.ndarray:
        grid = np.full((*self.period.shape, *values.shape[1:]), blank, values.dtype)
        grid[self.rows] = values
        return grid

    def _after_ending(self, choice: Integers) -> np.ndarray:
        ending = np.isin(choice, self.endings)
        return ending.cumsum(axis=1) > ending

    def _asked(self, rng: np.random.Generator) -> np.ndarray:
        """Where a wage would be seen. For someone who had none to report, that is as likely as it was
        for the earners of that period."""
        choice, seen = self.data.choice, ~np.isnan(self.data.log_wage)
        if not seen.any():
            return ~seen
        earning = (choice != NONE) & self.model.waged[choice]
        period = np.unique(self.period, return_inverse=True)[1]
        earners, told = (np.bincount(period.ravel(), x.ravel()) for x in (earning, seen))
        rates = np.where(earners, told / earners.clip(1), told.sum() / earners.sum())
        return np.where(earning, seen, rng.random(seen.shape) < rates[period])
