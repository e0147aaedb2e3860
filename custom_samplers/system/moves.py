"""The steps of a sweep. None draws a latent variable, which is what holds a correlation back.

1. Where a person has several intervals, their probability is estimated without bias from a few
   points of a shifted lattice. The shift is part of the chain, and is proposed afresh for each person,
   so the posterior stays exact (Andrieu and Roberts, 2009).
2. The covariance of the group effects, given the effects, by slice sampling.
3. Each group's scores, by a Metropolis step that aims at Newton's.
4. The whole point, along a Hamiltonian path in each of a basin's charts. The path through the
   posterior's normal approximation is a circle, and is followed exactly (Shahbaba et al., 2014), so
   one gradient often gives an independent draw.
5. A jump between modes, by the linear map from one's approximation to another's.

With groups there are two charts. One holds the scores, so that the effects follow their covariance,
and with step 2 this interweaves the two forms (Yu and Meng, 2011). The other holds the covariance,
and moves the effects as their conditional means move with the point.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, Integers, kernel
from custom_samplers.numerics.linalg import (
    add_multiple,
    cholesky,
    combine,
    dot,
    fill_index,
    solve_lower,
    solve_upper,
)
from custom_samplers.scaling import MOST_SHRINKS
from .density import State, Target, evaluate
from .errors import fill_row

CAREFUL, SHORTER = 0.1, 3  # how often a path takes so many times shorter steps, to leave a tail
ANY_BASIN = 0.1  # how often a basin is picked whatever the point


class Basins(NamedTuple):
    """A normal approximation at each mode, and the charts that go with it. They stay as they are
    while a chain runs, and only its speed depends on them."""

    centre: Floats
    axes: Floats  # by (basin, axis, coordinate): a point is centre + w @ axes, for a standard normal w
    inverse: Floats
    log_volume: Floats
    effects: Floats  # their centre, by (basin, varying term, group)
    carried: Floats  # how they move with the point, by (basin, coordinate, term and group)
    information: Floats  # about them, by (basin, group, term, term)
    chart_axes: (
        Floats  # by (basin, chart, axis, coordinate); the first chart is the one that carries
    )
    chart_inverse: Floats  # zero, for a chart whose paths are straight
    angle: Floats  # of a step, by (basin, chart)
    steps: Integers


@kernel
def copy_of(state: State) -> State:
    return State(
        state.point.copy(),
        state.scores.copy(),
        state.shifts,
        state.height.copy(),
        state.values.copy(),
        state.by_point.copy(),
        state.by_scores.copy(),
        state.root.copy(),
    )


@kernel
def _overwrite(source: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = source[i]


@kernel
def _accept(rng: Generator, log_ratio: float, proposed: State, state: State) -> float:
    """Returns the probability that it had."""
    if -rng.standard_exponential() < log_ratio:
        _overwrite(proposed.point, state.point)
        _overwrite(proposed.scores.ravel(), state.scores.ravel())
        _overwrite(proposed.height, state.height)
        _overwrite(proposed.values, state.values)
        _overwrite(proposed.by_point, state.by_point)
        _overwrite(proposed.by_scores.ravel(), state.by_scores.ravel())
        _overwrite(proposed.root.ravel(), state.root.ravel())
    return math.exp(min(log_ratio, 0.0)) if log_ratio == log_ratio else 0.0


@kernel
def renew_shifts(rng: Generator, target: Target, state: State) -> None:
    shifts, kept, before = state.shifts, state.shifts.copy(), state.values.copy()
    for k in range(len(shifts)):
        for i in range(before.size):
            shifts[k, i] = rng.random()
    evaluate(target, state)
    for i in range(before.size):
        if not -rng.standard_exponential() < state.values[i] - before[i]:
            for k in range(len(shifts)):
                shifts[k, i] = kept[k, i]
    evaluate(target, state)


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


@kernel
def _given_effects(target: Target, state: State, term: int, scatter: Floats) -> float:
    """The log density of one row's coordinates, given the effects' sums of products."""
    data, j = target.data, len(state.root) - len(scatter) + term
    own = state.point[data.row_start[j] : data.row_start[j + 1]]
    height = fill_row(target.prior, j, own, state.root[j])
    height -= data.groups[data.varying[term, 1]] * math.log(state.root[j, j])
    whitened = scores_of(state.root, scores_of(state.root, scatter).T.copy())
    for k in range(len(scatter)):
        height -= 0.5 * whitened[k, k]
    return height


@kernel
def draw_group_cov(rng: Generator, target: Target, state: State) -> None:
    effects, point = effects_of(state.root, state.scores), state.point
    terms, starts = len(effects), target.data.row_start[len(state.root) - len(effects) :]
    scatter = np.empty((terms, terms))
    for j in range(terms):
        for k in range(terms):
            scatter[j, k] = dot(effects[j], effects[k])
    for term in range(terms):
        for place in range(starts[term], starts[term + 1]):
            now = point[place]
            level = _given_effects(target, state, term, scatter) - rng.standard_exponential()
            left = now - 3.0 * rng.random()
            right = left + 3.0
            for attempt in range(MOST_SHRINKS + 1):
                new = left + (right - left) * rng.random() if attempt < MOST_SHRINKS else now
                point[place] = new
                if _given_effects(target, state, term, scatter) > level:
                    break
                left, right = (new, right) if new < now else (left, new)
    _overwrite(scores_of(state.root, effects).ravel(), state.scores.ravel())
    evaluate(target, state)


@kernel
def draw_scores(
    rng: Generator, target: Target, information: Floats, grouping: int, state: State
) -> None:
    """Groups are independent given the point, so one evaluation judges all their proposals."""
    data, size = target.data, len(state.root) - len(state.scores)
    terms = np.flatnonzero(data.varying[:, 1] == grouping)
    first, count, groups = terms[0], terms.size, data.groups[grouping]
    root = state.root[size + first :, size + first :]
    keep = 0.0 if rng.random() < 0.7 else 0.7  # of the old deviation
    noise = math.sqrt(1.0 - keep * keep)
    factors, moves = np.empty((groups, count, count)), np.empty((groups, count))
    ratio, proposed = np.zeros(groups), copy_of(state)
    precision, step = np.empty((count, count)), np.empty(count)
    for g in range(groups):
        for j in range(count):
            step[j] = (1.0 - keep) * state.by_scores[first + j, g]
            for k in range(j + 1):
                total = 1.0 if j == k else 0.0
                for a in range(j, count):
                    for b in range(k, count):
                        total += root[a, j] * information[g, first + a, first + b] * root[b, k]
                precision[j, k] = total
        factor = cholesky(precision)
        _overwrite(factor.ravel(), factors[g].ravel())
        solve_lower(factor, step)
        for j in range(count):
            normal = rng.standard_normal()
            moves[g, j] = step[j] = step[j] + noise * normal
            ratio[g] += 0.5 * normal * normal
        solve_upper(factor, step)
        for j in range(count):
            proposed.scores[first + j, g] += step[j]
            ratio[g] -= step[j] * (state.scores[first + j, g] + 0.5 * step[j])
    evaluate(target, proposed)
    for i in range(data.live.size):
        ratio[data.member[grouping, i]] += data.live[i] * (proposed.values[i] - state.values[i])
    for g in range(groups):
        for j in range(count):
            step[j] = (1.0 - keep) * proposed.by_scores[first + j, g]
        solve_lower(factors[g], step)
        for j in range(count):
            ratio[g] -= 0.5 * ((moves[g, j] + step[j]) / noise) ** 2
        if -rng.standard_exponential() < ratio[g]:
            for j in range(count):
                state.scores[first + j, g] = proposed.scores[first + j, g]
    evaluate(target, state)


@kernel
def _whitened(centre: Floats, inverse: Floats, point: Floats) -> Floats:
    position = np.empty(point.size)
    fill_index(inverse, combine(point, -1.0, centre), position)
    return position


@kernel
def chances(basins: Basins, point: Floats) -> Floats:
    """Of each basin's being picked at a point."""
    found = np.ones(len(basins.centre))
    if found.size > 1:
        for k in range(found.size):
            position = _whitened(basins.centre[k], basins.inverse[k], point)
            found[k] = -0.5 * dot(position, position) - basins.log_volume[k]
        found = np.exp(found - found.max())
        found = (1.0 - ANY_BASIN) * found / found.sum() + ANY_BASIN / found.size
    return found


@kernel
def _pick(rng: Generator, found: Floats) -> int:
    left, k = rng.random() - found[0], 0
    while left > 0.0 and k < found.size - 1:
        left, k = left - found[k + 1], k + 1
    return k


@kernel
def _carry(carried: Floats, move: Floats, state: State) -> None:
    """The scores' part of a move that leaves the effects' covariance as it is."""
    effects = np.empty(state.scores.shape)
    fill_index(carried, move, effects.ravel())
    add_multiple(1.0, scores_of(state.root, effects).ravel(), state.scores.ravel())


@kernel
def carried_gradient(carried: Floats, state: State) -> Floats:
    """In the point, with the effects carried along."""
    gradient, by_effects, root = state.by_point.copy(), np.zeros(state.scores.shape), state.root
    size = len(root) - len(by_effects)
    for term in range(len(by_effects) - 1, -1, -1):
        inverse = 1.0 / root[size + term, size + term]
        add_multiple(inverse, state.by_scores[term], by_effects[term])
        for k in range(term + 1, len(by_effects)):
            add_multiple(-root[size + k, size + term] * inverse, by_effects[k], by_effects[term])
    for k in range(gradient.size):
        gradient[k] += dot(carried[k], by_effects.ravel())
    return gradient


@kernel
def follow_path(
    rng: Generator, target: Target, basins: Basins, basin: int, chart: int, state: State
) -> float:
    """Returns the probability of acceptance."""
    axes, size = basins.chart_axes[basin, chart], state.point.size
    shorter = SHORTER if rng.random() < CAREFUL else 1
    angle = basins.angle[basin, chart] * (0.85 + 0.3 * rng.random()) / shorter
    steps = basins.steps[basin, chart] * shorter
    # A circle is split from the rest of the force; a straight line is a circle with no spring.
    spring, sine, cosine = (0.0, angle, 1.0) if chart else (1.0, math.sin(angle), math.cos(angle))
    kick = 0.5 * angle if chart else math.tan(0.5 * angle)
    position = _whitened(basins.centre[basin], basins.chart_inverse[basin, chart], state.point)
    momentum, change, move = np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        momentum[k] = rng.standard_normal() if dot(axes[k], axes[k]) > 0.0 else 0.0
    proposed, energy = copy_of(state), 0.5 * dot(momentum, momentum) - state.height[0]
    for step in range(steps + 1):
        gradient = proposed.by_point if chart else carried_gradient(basins.carried[basin], proposed)
        impulse = kick if step in (0, steps) else 2.0 * kick
        for k in range(size):
            momentum[k] += impulse * (dot(axes[k], gradient) + spring * position[k])
        if step == steps or not proposed.height[0] > state.height[0] - 1000.0:
            break
        for k in range(size):
            change[k] = (cosine - 1.0) * position[k] + sine * momentum[k]
            momentum[k] = cosine * momentum[k] - spring * sine * position[k]
            position[k] += change[k]
        fill_index(axes, change, move)
        add_multiple(1.0, move, proposed.point)
        if not chart:
            _carry(basins.carried[basin], move, proposed)
        evaluate(target, proposed)
    ratio = energy + proposed.height[0] - 0.5 * dot(momentum, momentum)
    ratio += math.log(chances(basins, proposed.point)[basin] / chances(basins, state.point)[basin])
    return _accept(rng, ratio, proposed, state)


@kernel
def jump(rng: Generator, target: Target, basins: Basins, state: State) -> None:
    data, count, proposed = target.data, len(basins.centre), copy_of(state)
    here = _pick(rng, chances(basins, state.point))
    there = (here + 1 + int(rng.random() * (count - 1))) % count
    position = _whitened(basins.centre[here], basins.inverse[here], state.point)
    fill_index(basins.axes[there], position, proposed.point)
    add_multiple(1.0, basins.centre[there], proposed.point)
    effects, part = effects_of(state.root, state.scores), np.empty(state.scores.size)
    for k, point, sign in ((here, state.point, -1.0), (there, proposed.point, 1.0)):
        fill_index(basins.carried[k], combine(point, -1.0, basins.centre[k]), part)
        add_multiple(sign, combine(part, 1.0, basins.effects[k].ravel()), effects.ravel())
    ratio = basins.log_volume[there] - basins.log_volume[here]
    for term in range(len(effects)):
        j = len(state.root) - len(effects) + term
        own = proposed.point[data.row_start[j] : data.row_start[j + 1]]
        fill_row(target.prior, j, own, proposed.root[j])
        ratio += data.groups[data.varying[term, 1]] * math.log(
            state.root[j, j] / proposed.root[j, j]
        )
    _overwrite(scores_of(proposed.root, effects).ravel(), proposed.scores.ravel())
    evaluate(target, proposed)
    ratio += math.log(chances(basins, proposed.point)[there] / chances(basins, state.point)[here])
    _accept(rng, ratio + proposed.height[0] - state.height[0], proposed, state)


@kernel
def run(
    rng: Generator,
    target: Target,
    basins: Basins,
    state: State,
    sweeps: int,
    points: Floats,
    scores: Floats,
) -> Floats:
    """Fill in draws that are so many sweeps apart. Returns each chart's mean acceptance."""
    accepted = np.zeros(basins.steps.shape[1])
    for draw in range(len(points)):
        for _ in range(sweeps):
            if state.shifts.size:
                renew_shifts(rng, target, state)
            if state.scores.size:
                draw_group_cov(rng, target, state)
            for grouping in range(target.data.groups.size):
                basin = int(rng.random() * len(basins.centre))
                draw_scores(rng, target, basins.information[basin], grouping, state)
            for chart in range(accepted.size):
                basin = _pick(rng, chances(basins, state.point))
                chance = follow_path(rng, target, basins, basin, chart, state)
                accepted[chart] += chance / (sweeps * len(points))
            if len(basins.centre) > 1:
                jump(rng, target, basins, state)
        _overwrite(state.point, points[draw])
        _overwrite(state.scores.ravel(), scores[draw].ravel())
    return accepted
