"""A chain's state, and the sweeps that move it."""

import numpy as np

from custom_samplers.numerics.jit import Floats
from . import groups, moves
from .density import Target, evaluate
from .patterns import KNOWN, SEEN
from .state import Basins, State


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
