"""The PyMC step method over the sweep."""

from collections.abc import Sequence
from typing import Any

from custom_samplers.numerics.jit import Floats
from custom_samplers.step import GibbsStep, Values
from . import moves
from .coordinates import Coordinates
from .density import Target
from .state import Basins
from .sweeps import advance, state_at

SLOT_SWEEPS = 300_000  # in one call, which then takes well under a second
FIRST_SHIFTS = 20  # proposals for each person's shift, before a chain's first sweep


class CollapsedStep(GibbsStep):
    """It does not adapt: all its tuning is in `basins`."""

    name = "collapsed_system"
    default_sweeps = 1
    default_tune_steps = 100

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        target: Target,
        coordinates: Coordinates,
        basins: Basins,
        **options: Any,
    ) -> None:
        super().__init__(vars, **options)
        self.target, self.coordinates, self.basins = target, coordinates, basins
        work = (
            len(target.data.live)
            * (1 if basins.bends.size else basins.steps.max())
            * target.rule.counts.max()
        )
        self.sweeps_at_once = max(int(SLOT_SWEEPS // work), 1)

    def start(self, values: Values) -> None:
        position = self.coordinates.position(self.target, values)
        self.state = state_at(self.target, *position, self.rng)
        for _ in range(FIRST_SHIFTS if self.state.shifts.size else 0):
            moves.renew_shifts(self.rng, self.target, self.state)

    def advance(self, sweeps: int) -> None:
        advance(self.rng, self.target, self.basins, self.state, 1, sweeps)

    def draws(self, count: int, sweeps: int) -> dict[str, Floats]:
        points, scores, _ = advance(self.rng, self.target, self.basins, self.state, count, sweeps)
        found = self.coordinates.values(self.target, points, scores)
        return {name: found[name] for name in self.names}

    def position(self) -> Values:
        state = self.state
        found = self.coordinates.values(self.target, state.point[None], state.scores[None])
        return {name: values[0] for name, values in found.items()}

    def memory(self) -> list[Floats]:
        return list(self.state)
