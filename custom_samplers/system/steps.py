"""The PyMC step method over the sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from custom_samplers.numerics.jit import Floats
from custom_samplers.step import GibbsStep, Values
from . import groups, moves
from .coordinates import Coordinates
from .density import Target, evaluate
from .patterns import KNOWN, SEEN
from .state import Basins, State

SLOT_SWEEPS = 300_000  # in one call, which then takes well under a second
FIRST_SHIFTS = 20  # proposals for each person's shift, before a chain's first sweep


def state_at(target: Target, point: Floats, scores: Floats, rng: np.random.Generator) -> State:
    """With the lattices shifted at random."""
    table, slots, rows = target.data.table, len(target.data.live), len(target.prior.kind)
    intervals = (table[:, SEEN] - table[:, KNOWN]).max()
    shifts = rng.random((intervals - 1 if intervals > 2 else 0, slots))
    blank = np.zeros(1), np.zeros(slots), np.zeros(point.shape), np.zeros(scores.shape)
    state = State(point.copy(), scores.copy(), shifts, *blank, np.zeros((rows, rows)))
    evaluate(target, state)
    return state


def advance(
    rng: np.random.Generator,
    target: Target,
    basins: Basins,
    state: State,
    count: int,
    sweeps: int = 1,
) -> tuple[Floats, Floats, Floats]:
    """So many draws of the point and of the scores, and each chart's mean acceptance."""
    points, scores = np.empty((count, state.point.size)), np.empty((count, *state.scores.shape))
    if not (state.shifts.size or state.scores.size or len(basins.centre) > 1):
        return points, scores, moves.follow_paths(rng, target, basins, state, sweeps, points)
    accepted = np.zeros(basins.steps.shape[1])
    for draw in range(count):
        for _ in range(sweeps):
            accepted += _sweep(rng, target, basins, state) / (count * sweeps)
        points[draw], scores[draw] = state.point, state.scores
    return points, scores, accepted


def _sweep(rng: np.random.Generator, target: Target, basins: Basins, state: State) -> Floats:
    """In Python, so that a model compiles only the steps that it takes."""
    if state.shifts.size:
        moves.renew_shifts(rng, target, state)
    if state.scores.size:
        k = rng.integers(len(basins.centre))
        moved = (state.point - basins.centre[k]) @ basins.crossed[k]
        pull, information = (
            basins.pull[k] + moved.reshape(state.scores.shape),
            basins.information[k],
        )
        groups.draw_cov_given_effects(rng, target, state)
        groups.draw_cov_collapsed(rng, target, pull, information, state)
        for grouping in range(len(target.data.groups)):
            groups.draw_scores(rng, target, information, grouping, state)
    if len(basins.centre) > 1:
        moves.jump(rng, target, basins, state)
    return moves.follow_paths(rng, target, basins, state, 1, np.empty((1, state.point.size)))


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
