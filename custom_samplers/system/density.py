"""The log posterior of a point and the groups' scores, with every latent variable integrated out."""

import math
from typing import NamedTuple

import numpy as np

from custom_samplers.numerics import batches
from custom_samplers.numerics.batches import WIDTH, add_to, load, store
from custom_samplers.numerics.jit import Floats, Integers, kernel
from custom_samplers.numerics.linalg import add_multiple, dot, overwrite
from . import errors
from .patterns import FIRST, LAST, ORDER, SEEN, Rule
from .rectangles import log_likelihood
from .state import State, effects_of
from .system import Data, Prior

STRETCH = 4096  # slots at a time, so that their ends stay in the processor's cache


class Target(NamedTuple):
    data: Data
    prior: Prior
    rule: Rule


@kernel
def evaluate(target: Target, state: State) -> None:
    """A state with no room for the gradient is spared it."""
    data, prior, point = target.data, target.prior, state.point
    size, terms, first = data.term_start.size - 1, data.term_start[-1], data.row_start[-1]
    root, by_point, height = state.root, state.by_point, 0.0
    pull = np.zeros(terms)
    for k in range(terms):
        add_multiple(prior.mean[k] - point[k], prior.precision[k], pull)
    for k in range(terms):
        height += 0.5 * pull[k] * (point[k] - prior.mean[k])
    for j in range(len(root)):
        height += errors.fill_row(
            prior, j, point[data.row_start[j] : data.row_start[j + 1]], root[j]
        )
    raw = np.empty((prior.mixed.size, 3, prior.components))
    shapes, length = np.empty(raw.shape), 3 * prior.components - 1
    for m in range(len(raw)):
        height += errors.fill_mixture(prior, point[first + m * length :], raw[m], shapes[m])

    by_point.fill(0.0)
    height += _cuts_prior(data, prior, point, by_point)
    normals, effects = errors.normals_of(prior, root, shapes, size), effects_of(root, state.scores)
    by_root, by_shapes = np.zeros(root.shape), np.zeros(shapes.shape)
    by_effects = np.zeros(effects.shape)
    for start in range(0, data.live.size, STRETCH):
        stop = min(start + STRETCH, data.live.size)
        table, ends = _patterns(data.table, start, stop), np.empty((2, size, stop - start))
        shifts, values = np.empty((len(state.shifts), stop - start)), state.values[start:stop]
        for k in range(len(shifts)):
            overwrite(state.shifts[k, start:stop], shifts[k])
        _subtract_index(data, table, start, point, ends)
        _add_cuts(data, start, point, ends)
        _subtract_effects(data, start, effects, ends)
        weights = data.live[start : stop if by_point.size else start]
        by = log_likelihood(table, target.rule, shifts, normals, ends, weights, values)
        height += dot(data.live[start:stop], values)
        if by_point.size:
            _pull_index(data, table, start, ends, by_point)
            _pull_cuts(data, start, point, ends, by_point)
            _pull_effects(data, start, ends, by_effects)
            pulled = errors.pull_normals(prior, root, shapes, by, by_root)
            add_multiple(1.0, pulled.ravel(), by_shapes.ravel())
    scores = state.scores.ravel()
    state.height[0] = height - 0.5 * dot(scores, scores)
    if not by_point.size:
        return

    add_multiple(1.0, pull, by_point[:terms])
    _pull_scores(state, by_effects, by_root)
    for m in range(len(raw)):
        errors.pull_mixture(prior, raw[m], shapes[m], by_shapes[m], by_point[first + m * length :])
    for j in range(len(root)):
        own = slice(data.row_start[j], data.row_start[j + 1])
        errors.pull_row(prior, j, point[own], root[j], by_root[j], by_point[own])


@kernel
def _patterns(table: Integers, start: int, stop: int) -> Integers:
    """Those that have some of these slots, which are counted from the first of them."""
    before = through = 0
    for pattern in table:
        before += pattern[LAST] <= start
        through += pattern[FIRST] < stop
    own = table[before:through].copy()
    for pattern in own:
        pattern[FIRST] = max(pattern[FIRST], start) - start
        pattern[LAST] = min(pattern[LAST], stop) - start
    return own


@kernel
def _subtract_index(data: Data, table: Integers, start: int, point: Floats, ends: Floats) -> None:
    x, size = data.x[start // WIDTH :], ends.shape[1]
    for pattern in table:
        for place in range(size):
            j = pattern[ORDER + place]
            first = data.term_start[j]
            last = data.term_start[j + 1] if place < pattern[SEEN] else first
            for slot in range(pattern[FIRST], pattern[LAST], WIDTH):
                index = batches.spread(0.0)
                for k in range(first, last):
                    index += point[k] * load(x, (slot // WIDTH, k))
                store(ends, (0, j, slot), load(data.ends, (0, j, start + slot)) - index)
                store(ends, (1, j, slot), load(data.ends, (1, j, start + slot)) - index)


@kernel
def _pull_index(data: Data, table: Integers, start: int, by_ends: Floats, by_point: Floats) -> None:
    x = data.x[start // WIDTH :]
    sums = batches.aligned_zeros(x.shape[1] * WIDTH).reshape((x.shape[1], WIDTH))
    for pattern in table:
        for j in pattern[ORDER : ORDER + pattern[SEEN]]:
            for slot in range(pattern[FIRST], pattern[LAST], WIDTH):
                by_index = load(by_ends, (0, j, slot)) + load(by_ends, (1, j, slot))
                for k in range(data.term_start[j], data.term_start[j + 1]):
                    add_to(sums, k, by_index * load(x, (slot // WIDTH, k)))
    for k in range(len(sums)):
        by_point[k] -= batches.total(load(sums, k))


@kernel
def _cuts(own: Floats) -> Floats:
    """Between two zeros, which an infinite end absorbs."""
    cuts = np.zeros(own.size + 2)
    for k in range(own.size):
        cuts[k + 1] = cuts[k] + math.exp(own[k]) if k else own[k]
    return cuts


@kernel
def _cuts_prior(data: Data, prior: Prior, point: Floats, by_point: Floats) -> float:
    """Its gradient is added, if there is room for one."""
    height = 0.0
    for j in range(data.cut_start.size - 1):
        first = data.cut_start[j]
        own = point[first : data.cut_start[j + 1]]
        cuts, above = _cuts(own), 0.0
        for k in range(own.size - 1, -1, -1):
            z = (cuts[k + 1] - prior.cut[0]) / prior.cut[1]
            height += (own[k] if k else 0.0) - 0.5 * z * z
            above -= z / prior.cut[1]
            if by_point.size:
                by_point[first + k] += above * math.exp(own[k]) + 1.0 if k else above
    return height


@kernel
def _add_cuts(data: Data, start: int, point: Floats, ends: Floats) -> None:
    for j in range(ends.shape[1]):
        own = point[data.cut_start[j] : data.cut_start[j + 1]]
        cuts, level, lower, upper = _cuts(own), data.level[j, start:], ends[0, j], ends[1, j]
        for i in range(lower.size if own.size else 0):
            lower[i] += cuts[level[i]]
            upper[i] += cuts[level[i] + 1]


@kernel
def _pull_cuts(data: Data, start: int, point: Floats, by_ends: Floats, by_point: Floats) -> None:
    for j in range(by_ends.shape[1]):
        first = data.cut_start[j]
        own, level = point[first : data.cut_start[j + 1]], data.level[j, start:]
        by_lower, by_upper = np.zeros(own.size + 1), np.zeros(own.size + 1)
        for i in range(by_ends.shape[2] if own.size else 0):
            by_lower[level[i]] += by_ends[0, j, i]
            by_upper[level[i]] += by_ends[1, j, i]
        above = 0.0
        for k in range(own.size - 1, -1, -1):
            above += by_upper[k] + by_lower[k + 1]
            by_point[first + k] += above * math.exp(own[k]) if k else above


@kernel
def _subtract_effects(data: Data, start: int, effects: Floats, ends: Floats) -> None:
    for term in range(len(effects)):
        j, member = data.varying[term, 0], data.member[data.varying[term, 1], start:]
        own, loading = effects[term], data.loading[term, start:]
        lower, upper = ends[0, j], ends[1, j]
        for i in range(lower.size):
            effect = loading[i] * own[member[i]]
            lower[i] -= effect
            upper[i] -= effect


@kernel
def _pull_effects(data: Data, start: int, by_ends: Floats, by_effects: Floats) -> None:
    for term in range(len(by_effects)):
        j, member = data.varying[term, 0], data.member[data.varying[term, 1], start:]
        own, loading = by_effects[term], data.loading[term, start:]
        lower, upper = by_ends[0, j], by_ends[1, j]
        for i in range(lower.size):
            own[member[i]] -= loading[i] * (lower[i] + upper[i])


@kernel
def _pull_scores(state: State, by_effects: Floats, by_root: Floats) -> None:
    size, scores = len(by_root) - len(by_effects), state.scores
    state.by_scores.fill(0.0)
    for term in range(len(scores)):
        add_multiple(-1.0, scores[term], state.by_scores[term])
        for k in range(term + 1):
            add_multiple(state.root[size + term, size + k], by_effects[term], state.by_scores[k])
            by_root[size + term, size + k] = dot(by_effects[term], scores[k])
