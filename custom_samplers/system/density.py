"""The log posterior of a point and the groups' scores, with every latent variable integrated out."""

import math
from typing import NamedTuple

import numpy as np

from custom_samplers.numerics import batches
from custom_samplers.numerics.batches import WIDTH, add_to, load, store
from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import add_multiple, dot
from . import errors
from .patterns import FIRST, LAST, ORDER, SEEN, Rule
from .rectangles import log_likelihood
from .state import State
from .system import Data, Prior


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

    ends = np.empty(data.ends.shape)
    _subtract_index(data, point, ends)
    height += _add_cuts(data, prior, point, ends)
    _subtract_effects(data, root, state.scores, ends)
    normals = errors.normals_of(prior, root, shapes, size)
    weights = data.live if by_point.size else by_point
    by = log_likelihood(data.table, target.rule, state.shifts, normals, ends, weights, state.values)
    scores = state.scores.ravel()
    state.height[0] = height + dot(data.live, state.values) - 0.5 * dot(scores, scores)
    if not by_point.size:
        return

    by_root = np.zeros(root.shape)
    _pull_index(data, ends, pull, by_point)
    _pull_cuts(data, prior, point, ends, by_point)
    _pull_effects(data, state, ends, by_root)
    by_shapes = errors.pull_normals(prior, root, shapes, by, by_root)
    for m in range(len(raw)):
        errors.pull_mixture(prior, raw[m], shapes[m], by_shapes[m], by_point[first + m * length :])
    for j in range(len(root)):
        own = slice(data.row_start[j], data.row_start[j + 1])
        errors.pull_row(prior, j, point[own], root[j], by_root[j], by_point[own])


@kernel
def _subtract_index(data: Data, point: Floats, ends: Floats) -> None:
    x, size = data.x, ends.shape[1]
    for pattern in data.table:
        for place in range(size):
            j = pattern[ORDER + place]
            first = data.term_start[j]
            last = data.term_start[j + 1] if place < pattern[SEEN] else first
            for slot in range(pattern[FIRST], pattern[LAST], WIDTH):
                index = batches.spread(0.0)
                for k in range(first, last):
                    index += point[k] * load(x, (slot // WIDTH, k))
                store(ends, (0, j, slot), load(data.ends, (0, j, slot)) - index)
                store(ends, (1, j, slot), load(data.ends, (1, j, slot)) - index)


@kernel
def _pull_index(data: Data, by_ends: Floats, by_prior: Floats, by_point: Floats) -> None:
    x = data.x
    sums = batches.aligned_zeros(x.shape[1] * WIDTH).reshape((x.shape[1], WIDTH))
    for pattern in data.table:
        for j in pattern[ORDER : ORDER + pattern[SEEN]]:
            for slot in range(pattern[FIRST], pattern[LAST], WIDTH):
                by_index = load(by_ends, (0, j, slot)) + load(by_ends, (1, j, slot))
                for k in range(data.term_start[j], data.term_start[j + 1]):
                    add_to(sums, k, by_index * load(x, (slot // WIDTH, k)))
    for k in range(len(sums)):
        by_point[k] = by_prior[k] - batches.total(load(sums, k))


@kernel
def _cuts(own: Floats) -> Floats:
    """Between two zeros, which an infinite end absorbs."""
    cuts = np.zeros(own.size + 2)
    for k in range(own.size):
        cuts[k + 1] = cuts[k] + math.exp(own[k]) if k else own[k]
    return cuts


@kernel
def _add_cuts(data: Data, prior: Prior, point: Floats, ends: Floats) -> float:
    """Returns their log prior."""
    height = 0.0
    for j in range(ends.shape[1]):
        own = point[data.cut_start[j] : data.cut_start[j + 1]]
        cuts, level, lower, upper = _cuts(own), data.level[j], ends[0, j], ends[1, j]
        for k in range(own.size):
            height += (own[k] if k else 0.0) - 0.5 * (
                (cuts[k + 1] - prior.cut[0]) / prior.cut[1]
            ) ** 2
        for i in range(level.size if own.size else 0):
            lower[i] += cuts[level[i]]
            upper[i] += cuts[level[i] + 1]
    return height


@kernel
def _pull_cuts(data: Data, prior: Prior, point: Floats, by_ends: Floats, by_point: Floats) -> None:
    for j in range(by_ends.shape[1]):
        first = data.cut_start[j]
        own, level = point[first : data.cut_start[j + 1]], data.level[j]
        cuts, by_lower, by_upper = _cuts(own), np.zeros(own.size + 1), np.zeros(own.size + 1)
        for i in range(level.size if own.size else 0):
            by_lower[level[i]] += by_ends[0, j, i]
            by_upper[level[i]] += by_ends[1, j, i]
        above = 0.0
        for k in range(own.size - 1, -1, -1):
            above += (
                by_upper[k] + by_lower[k + 1] - (cuts[k + 1] - prior.cut[0]) / prior.cut[1] ** 2
            )
            by_point[first + k] = above * math.exp(own[k]) + 1.0 if k else above


@kernel
def _subtract_effects(data: Data, root: Floats, scores: Floats, ends: Floats) -> None:
    size = ends.shape[1]
    for term in range(len(scores)):
        effects = np.zeros(scores.shape[1])
        for k in range(term + 1):
            add_multiple(root[size + term, size + k], scores[k], effects)
        j, member, loading = (
            data.varying[term, 0],
            data.member[data.varying[term, 1]],
            data.loading[term],
        )
        lower, upper = ends[0, j], ends[1, j]
        for i in range(member.size):
            effect = loading[i] * effects[member[i]]
            lower[i] -= effect
            upper[i] -= effect


@kernel
def _pull_effects(data: Data, state: State, by_ends: Floats, by_root: Floats) -> None:
    size, scores = by_ends.shape[1], state.scores
    state.by_scores.fill(0.0)
    for term in range(len(scores)):
        j, member, loading = (
            data.varying[term, 0],
            data.member[data.varying[term, 1]],
            data.loading[term],
        )
        by_effects, lower, upper = np.zeros(scores.shape[1]), by_ends[0, j], by_ends[1, j]
        for i in range(member.size):
            by_effects[member[i]] -= loading[i] * (lower[i] + upper[i])
        add_multiple(-1.0, scores[term], state.by_scores[term])
        for k in range(term + 1):
            add_multiple(state.root[size + term, size + k], by_effects, state.by_scores[k])
            by_root[size + term, size + k] = dot(by_effects, scores[k])
