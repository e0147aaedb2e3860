"""The steps for group effects. Each group's log likelihood is nearly a quadratic in its effects, which
the pilot run has measured. That shapes the proposals, and the true likelihood judges them."""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics import stacked
from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import add_multiple, dot, overwrite
from custom_samplers.scaling import MOST_SHRINKS
from .density import Target, evaluate
from .errors import fill_row
from .state import State, accept, copy_of, effects_of, scores_of

MOST_COLLAPSED = 6  # coordinates of the covariance that one collapsed step moves
WINDOW = 4.0  # of a slice
DAMPED, KEPT = 0.3, 0.7  # how often a proposal keeps this much of the scores' deviation


@kernel
def _factors(root: Floats, information: Floats) -> Floats:
    """Of each group's precision in its scores: I + M' information M."""
    terms, size = len(information), len(root) - len(information)
    half, factors = np.zeros(information.shape), np.zeros(information.shape)
    for j in range(terms):
        factors[j, j].fill(1.0)
        for k in range(j, terms):
            add_multiple(root[size + k, size + j], information[k].ravel(), half[j].ravel())
        for k in range(j + 1):
            for m in range(k, terms):
                add_multiple(root[size + m, size + k], half[j, m], factors[j, k])
    stacked.factorise(factors)
    return factors


@kernel
def _centres(root: Floats, factors: Floats, pull: Floats) -> Floats:
    """Of the scores, whitened by their factors."""
    centres, size = np.zeros(pull.shape), len(root) - len(pull)
    for j in range(len(pull)):
        for k in range(j, len(pull)):
            add_multiple(root[size + k, size + j], pull[k], centres[j])
    stacked.solve_lower(factors, centres)
    return centres


@kernel
def _height(target: Target, state: State, given: Floats, information: Floats) -> float:
    """The log density of the covariance's coordinates. With no `information`, it is given the effects'
    sums of products. Otherwise they are integrated out of the quadratic whose pull is `given`."""
    data, root, height = target.data, state.root, 0.0
    for term in range(len(given)):
        j = len(root) - len(given) + term
        height += fill_row(
            target.prior, j, state.point[data.row_start[j] : data.row_start[j + 1]], root[j]
        )
        if not information.size:
            height -= data.groups[data.varying[term, 1]] * math.log(root[j, j])
    if information.size:
        factors = _factors(root, information)
        centres = _centres(root, factors, given).ravel()
        return height + 0.5 * dot(centres, centres) - stacked.log_determinant(factors)
    whitened = scores_of(root, scores_of(root, given).T.copy())
    for term in range(len(given)):
        height -= 0.5 * whitened[term, term]
    return height


@kernel
def _slice(
    rng: Generator,
    target: Target,
    state: State,
    place: int,
    height: float,
    given: Floats,
    information: Floats,
) -> float:
    """One coordinate's update (Neal, 2003), from the `_height` before to that after."""
    now, level = state.point[place], height - rng.standard_exponential()
    left = now - WINDOW * rng.random()
    right = left + WINDOW
    for _ in range(MOST_SHRINKS):
        new = left + (right - left) * rng.random()
        state.point[place] = new
        height = _height(target, state, given, information)
        if height > level:
            return height
        left, right = (new, right) if new < now else (left, new)
    state.point[place] = now
    return _height(target, state, given, information)


@kernel
def draw_cov_given_effects(rng: Generator, target: Target, state: State) -> None:
    effects, starts, none = (
        effects_of(state.root, state.scores),
        target.data.row_start,
        np.empty((0, 0, 0)),
    )
    scatter = np.empty((len(effects), len(effects)))
    for j in range(len(effects)):
        for k in range(len(effects)):
            scatter[j, k] = dot(effects[j], effects[k])
    height = _height(target, state, scatter, none)
    for place in range(starts[len(state.root) - len(effects)], starts[-1]):
        height = _slice(rng, target, state, place, height, scatter, none)
    overwrite(scores_of(state.root, effects).ravel(), state.scores.ravel())
    evaluate(target, state)


@kernel
def draw_cov_collapsed(
    rng: Generator, target: Target, pull: Floats, information: Floats, state: State
) -> None:
    """Under the quadratic, with each group's scores keeping their place in their conditional normal.
    The coordinates come in random order, which makes the proposal reversible."""
    first, last = target.data.row_start[len(state.root) - len(pull)], target.data.row_start[-1]
    proposed, factors = copy_of(state, True), _factors(state.root, information)
    places = stacked.times_upper(factors, state.scores)
    add_multiple(-1.0, _centres(state.root, factors, pull).ravel(), places.ravel())
    height = _height(target, proposed, pull, information)
    ratio = height + stacked.log_determinant(factors) - state.height[0]
    for _ in range(min(last - first, MOST_COLLAPSED)):
        place = first + int(rng.random() * (last - first))
        height = _slice(rng, target, proposed, place, height, pull, information)
    factors = _factors(proposed.root, information)
    add_multiple(1.0, _centres(proposed.root, factors, pull).ravel(), places.ravel())
    stacked.solve_upper(factors, places)
    overwrite(places.ravel(), proposed.scores.ravel())
    evaluate(target, proposed)
    accept(
        rng, ratio + proposed.height[0] - height - stacked.log_determinant(factors), proposed, state
    )


@kernel
def draw_scores(
    rng: Generator, target: Target, information: Floats, grouping: int, state: State
) -> None:
    """By a Metropolis step that aims at Newton's. Groups are independent given the point, so one
    evaluation judges all their proposals."""
    data, factors, proposed = target.data, _factors(state.root, information), copy_of(state, True)
    keep, groups = KEPT if rng.random() < DAMPED else 0.0, data.groups[grouping]
    noise, ratio = math.sqrt(1.0 - keep * keep), np.zeros(groups)
    moves = state.by_scores.copy()
    stacked.solve_lower(factors, moves)
    for term in range(len(moves)):
        for g in range(moves.shape[1]):
            if data.varying[term, 1] == grouping and g < groups:
                normal = rng.standard_normal()
                moves[term, g] = (1.0 - keep) * moves[term, g] + noise * normal
                ratio[g] += 0.5 * normal * normal
            else:
                moves[term, g] = 0.0
    steps = moves.copy()
    stacked.solve_upper(factors, steps)
    add_multiple(1.0, steps.ravel(), proposed.scores.ravel())
    evaluate(target, proposed)
    stacked.solve_lower(factors, proposed.by_scores)
    for i in range(data.live.size):
        ratio[data.member[grouping, i]] += data.live[i] * (proposed.values[i] - state.values[i])
    for g in range(groups):
        for term in range(len(moves)):
            if data.varying[term, 1] == grouping:
                back = (moves[term, g] + (1.0 - keep) * proposed.by_scores[term, g]) / noise
                ratio[g] -= 0.5 * back * back + steps[term, g] * (
                    state.scores[term, g] + 0.5 * steps[term, g]
                )
        if -rng.standard_exponential() < ratio[g]:
            for term in range(len(moves)):
                state.scores[term, g] = proposed.scores[term, g]
    evaluate(target, state)
