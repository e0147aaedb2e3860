"""A chain's position, and the shapes of its steps."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, Integers, kernel
from custom_samplers.numerics.linalg import add_multiple, overwrite


class State(NamedTuple):
    """A chain's position, and what `evaluate` last found there."""

    point: Floats
    scores: Floats  # by (varying term, group), padded with zeros
    shifts: Floats  # by (dimension, slot)
    height: Floats  # the log posterior, in an array of one
    values: Floats  # each slot's log likelihood
    by_point: Floats
    by_scores: Floats
    root: Floats


class Basins(NamedTuple):
    """A normal approximation at each mode, and the charts that go with it. They stay as they are
    while a chain runs, and only its speed depends on them."""

    centre: Floats
    axes: Floats  # by (basin, axis, coordinate): a point is centre + w @ axes, for a standard normal w
    inverse: Floats
    log_volume: Floats
    effects: Floats  # their centre, by (basin, varying term, group)
    carried: Floats  # how they move with the point, by (basin, coordinate, term and group)
    information: Floats  # about them, by (basin, term, term, group)
    pull: Floats  # the gradient at zero of the quadratic that stands for their log likelihood
    crossed: Floats  # how that moves with the point, like `carried`
    chart_axes: (
        Floats  # by (basin, chart, axis, coordinate); the first chart is the one that carries
    )
    chart_inverse: Floats  # zero, for a chart whose paths are straight
    bends: (
        Floats  # the force that the circle leaves, as a quadratic in w, if that serves in its place
    )
    angle: Floats  # of a step, by (basin, chart)
    steps: Integers


@kernel
def copy_of(state: State, with_gradient: bool) -> State:
    return State(
        state.point.copy(),
        state.scores.copy(),
        state.shifts,
        state.height.copy(),
        state.values.copy(),
        state.by_point[: state.point.size * with_gradient].copy(),
        state.by_scores.copy(),
        state.root.copy(),
    )


@kernel
def accept(rng: Generator, log_ratio: float, proposed: State, state: State) -> float:
    """Returns the probability that it had."""
    if -rng.standard_exponential() < log_ratio:
        overwrite(proposed.point, state.point)
        overwrite(proposed.scores.ravel(), state.scores.ravel())
        overwrite(proposed.height, state.height)
        overwrite(proposed.values, state.values)
        overwrite(proposed.by_point, state.by_point)
        overwrite(proposed.by_scores.ravel(), state.by_scores.ravel())
        overwrite(proposed.root.ravel(), state.root.ravel())
    return math.exp(min(log_ratio, 0.0)) if log_ratio == log_ratio else 0.0


@kernel
def effects_of(root: Floats, scores: Floats) -> Floats:
    effects, size = np.zeros(scores.shape), len(root) - len(scores)
    for term in range(len(scores)):
        for k in range(term + 1):
            add_multiple(root[size + term, size + k], scores[k], effects[term])
    return effects


@kernel
def scores_of(root: Floats, effects: Floats) -> Floats:
    scores, size = np.zeros(effects.shape), len(root) - len(effects)
    for term in range(len(effects)):
        row = root[size + term, size:]
        add_multiple(1.0 / row[term], effects[term], scores[term])
        for k in range(term):
            add_multiple(-row[k] / row[term], scores[k], scores[term])
    return scores
