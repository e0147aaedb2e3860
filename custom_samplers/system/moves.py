"""The steps of a sweep. None draws a latent variable, which is what holds a correlation back.

1. Where a person has three intervals or more, their probability is estimated without bias from a few
   points of a shifted lattice. The shift is part of the chain, and is proposed afresh for each person,
   so the posterior stays exact (Andrieu and Roberts, 2009).
2. The covariance of the group effects: given the effects, and then with them all but integrated out.
3. Each group's scores.
4. The whole point, along a Hamiltonian path in each of a basin's charts. The path through the
   posterior's normal approximation is a circle, and is followed exactly (Shahbaba et al., 2014).
   Where a quadratic can stand in for the rest of the force, a path takes one likelihood, at its end.
5. A jump between modes, by the linear map from one's approximation to another's.

With groups there are two charts. One holds the scores, so that the effects follow their covariance,
and with step 2 this interweaves the two forms (Yu and Meng, 2011). The other holds the covariance,
and moves the effects as their conditional means move with the point.
"""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, inline_kernel, kernel
from custom_samplers.numerics.linalg import (
    add_multiple,
    combine,
    dot,
    fill_index,
    overwrite,
)
from .density import Target, evaluate
from .errors import fill_row
from .state import Basins, State, accept, copy_of, effects_of, scores_of

CAREFUL, SHORTER = 0.15, 3  # how often steps are so many times shorter, and again, to leave a tail
ANY_BASIN = 0.1  # how often a basin is picked whatever the point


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
def _bend(bends: Floats, position: Floats, force: Floats) -> None:
    """Each row has the coefficients of the lower triangle of (w, 1) times its transpose."""
    terms, place = np.ones(bends.shape[1]), 0
    for j in range(position.size + 1):
        factor = position[j] if j < position.size else 1.0
        for k in range(min(j + 1, position.size)):
            terms[place + k] = factor * position[k]
        place += j + 1
    for k in range(force.size):
        force[k] = dot(bends[k], terms)


@inline_kernel
def _follow_path(
    rng: Generator, target: Target, basins: Basins, basin: int, chart: int, state: State
) -> float:
    """Returns the probability of acceptance."""
    axes, bends, size = basins.chart_axes[basin, chart], basins.bends[basin], state.point.size
    chance, has_quadratic = rng.random(), bends.size > 0
    exact = not has_quadratic or chance < CAREFUL**2
    shorter = (
        1 if has_quadratic or chance > CAREFUL else SHORTER if chance > CAREFUL**2 else SHORTER**2
    )
    angle = basins.angle[basin, chart] * (0.85 + 0.3 * rng.random()) / shorter
    steps = basins.steps[basin, chart] * shorter
    # A circle is split from the rest of the force; a straight line is a circle with no spring.
    spring, sine, cosine = (0.0, angle, 1.0) if chart else (1.0, math.sin(angle), math.cos(angle))
    kick = 0.5 * angle if chart else math.tan(0.5 * angle)
    position = _whitened(basins.centre[basin], basins.chart_inverse[basin, chart], state.point)
    momentum, force, change, move = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        momentum[k] = rng.standard_normal() if dot(axes[k], axes[k]) > 0.0 else 0.0
    proposed, energy = copy_of(state, exact), 0.5 * dot(momentum, momentum) - state.height[0]
    for step in range(steps + 1):
        if (exact and (step or has_quadratic)) or step == steps:
            evaluate(target, proposed)
        if exact:
            gradient = (
                proposed.by_point if chart else carried_gradient(basins.carried[basin], proposed)
            )
            for k in range(size):
                force[k] = dot(axes[k], gradient) + spring * position[k]
        else:
            _bend(bends, position, force)
        add_multiple(kick if step in (0, steps) else 2.0 * kick, force, momentum)
        if step == steps or not proposed.height[0] > state.height[0] - 1000.0:
            break
        for k in range(size):
            change[k] = (cosine - 1.0) * position[k] + sine * momentum[k]
            momentum[k] = cosine * momentum[k] - spring * sine * position[k]
            position[k] += change[k]
        fill_index(axes, change, move)
        add_multiple(1.0, move, proposed.point)
        if state.scores.size and not chart:
            _carry(basins.carried[basin], move, proposed)
    ratio = energy + proposed.height[0] - 0.5 * dot(momentum, momentum)
    ratio += math.log(chances(basins, proposed.point)[basin] / chances(basins, state.point)[basin])
    return accept(rng, ratio, proposed, state)


@kernel
def follow_paths(
    rng: Generator, target: Target, basins: Basins, state: State, sweeps: int, points: Floats
) -> Floats:
    """Fill in points that are so many paths apart in each chart. Returns each chart's mean acceptance."""
    accepted = np.zeros(basins.steps.shape[1])
    for sweep in range(sweeps * len(points)):
        for chart in range(accepted.size):
            basin = _pick(rng, chances(basins, state.point))
            accepted[chart] += _follow_path(rng, target, basins, basin, chart, state) / (
                sweeps * len(points)
            )
        overwrite(state.point, points[sweep // sweeps])
    return accepted


@kernel
def jump(rng: Generator, target: Target, basins: Basins, state: State) -> None:
    data, count, proposed = target.data, len(basins.centre), copy_of(state, True)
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
    overwrite(scores_of(proposed.root, effects).ravel(), proposed.scores.ravel())
    evaluate(target, proposed)
    ratio += math.log(chances(basins, proposed.point)[there] / chances(basins, state.point)[here])
    accept(rng, ratio + proposed.height[0] - state.height[0], proposed, state)
