"""What one headline effect rests on: its priors, its solver and its modes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.errors import listing
from bayesedu.inference import power_scaling
from bayesedu.inference.power_scaling import Measured, Response

ALL_PRIORS = "all priors"
MOST_SHIFT, MOST_SHARE = (
    0.3,
    1 / 3,
)  # in s.d. for each doubling of a prior's power; of the precision
BEYOND_NOISE = 3.0  # in Monte Carlo standard errors
MOST_MODE_GAP, FEWEST_IN_A_MODE = 0.5, 5  # in s.d.; in draws


@dataclass(frozen=True)
class Effect:
    """A policy's effect on one quantity, for the whole sample.

    Attributes:
        draws: Under the fit's own solver. Their s.d. is the unit of every move.
        shown: The same draws as the policy table has them, with the solver's error.
        gaps: How far each finer solver moves the effect.
        log_priors: At each draw, by the prior's key.
        modes: Each draw's mode, if the sampler records that.
    """

    policy: str
    quantity: str
    draws: Floats
    shown: Floats
    gaps: Floats
    log_priors: Mapping[str, Floats]
    modes: Integers | None

    @property
    def mean(self) -> float:
        return float(self.draws.mean())

    @property
    def sd(self) -> float:
        return float(self.draws.std())

    @property
    def varies(self) -> bool:
        return self.sd > 1e-12 * abs(self.mean)

    @property
    def solver_error(self) -> float:
        return float(np.sqrt(np.mean(self.gaps**2))) if len(self.gaps) else 0.0

    @cached_property
    def responses(self) -> dict[str, Response]:
        priors = self.log_priors if self.varies else {}
        return {key: power_scaling.response(self.draws, x) for key, x in priors.items()}

    @cached_property
    def rests_on(self) -> list[str]:
        """The weightiest prior first. All priors together are named only if no single one is."""
        found = [key for key, response in self.responses.items() if rests(response)]
        single = [key for key in found if key != ALL_PRIORS]
        return sorted(single or found, key=lambda key: -weight(self.responses[key]))

    @cached_property
    def by_mode(self) -> dict[int, Floats]:
        """The draws of each mode that has enough of them."""
        if self.modes is None:
            return {}
        found = {int(mode): self.draws[self.modes == mode] for mode in np.unique(self.modes)}
        return {mode: own for mode, own in found.items() if len(own) >= FEWEST_IN_A_MODE}

    @property
    def modes_differ(self) -> bool:
        def differ(first: Floats, second: Floats) -> bool:
            error = math.hypot(*map(power_scaling.error_of_mean, (first, second)))
            gap = Measured(abs(first.mean() - second.mean()), error)
            return reaches(gap, MOST_MODE_GAP * self.sd)

        return self.varies and any(differ(*two) for two in combinations(self.by_mode.values(), 2))


def reaches(measured: Measured, bound: float) -> bool:
    """And is more than noise."""
    return measured.value >= max(bound, BEYOND_NOISE * measured.error)


def rests(response: Response) -> bool:
    return reaches(size(response.shift), MOST_SHIFT) or reaches(response.share, MOST_SHARE)


def might_rest(response: Response) -> bool:
    """For all that the draws can tell."""
    bounds = {MOST_SHIFT: size(response.shift), MOST_SHARE: response.share}
    return any(value + 2 * error >= bound for bound, (value, error) in bounds.items())


def weight(response: Response) -> float:
    """A prior's influence as a multiple of the bounds."""
    return max(abs(response.shift.value) / MOST_SHIFT, response.share.value / MOST_SHARE)


def size(measured: Measured) -> Measured:
    return measured._replace(value=abs(measured.value))


def evidence(response: Response) -> str:
    """Why an effect rests on a prior."""
    shift, share = response
    way = "raises" if shift.value > 0 else "lowers"
    part = f"about {share.value:.0%}" if share.value < 0.95 else "nearly all"
    reasons = {
        f"doubling the prior's weight {way} it by about {abs(shift.value):.1f} posterior s.d.": (
            reaches(size(shift), MOST_SHIFT)
        ),
        f"the prior supplies {part} of its precision": reaches(share, MOST_SHARE),
    }
    return ", and ".join(reason for reason, holds in reasons.items() if holds)


def priors_named(keys: list[str]) -> str:
    if keys == [ALL_PRIORS]:
        return "the priors taken together"
    return f"the prior{'s' * (len(keys) > 1)} on {listing(keys, 4)}"
