"""A model's arrays, and the rewards, chances and shocks that a vector of parameters gives them."""

import math
from typing import NamedTuple

import numpy as np

from custom_samplers.numerics.batches import WIDTH, aligned_zeros
from custom_samplers.numerics.jit import Floats, Integers, kernel

REWARD, WAGE, CHANCE, NEXT = range(4)  # along the last axis of `links`
FIRST_WAGE, FIRST_CHANCE, FIRST_SHARE, LOGIT, LOGGED, ENDLESS, SOPHISTICATED = range(7)  # in `form`
DISCOUNT, BIAS, SCALE = range(3)  # in `places`
PLANNED, PRESENT, FORESEEN = 0, 1, 3  # in `scalars`, beside SCALE
ZERO, ONE = -2, -1  # places that stand for these numbers
NONE = -1


class Program(NamedTuple):
    """Every formula is a block of rows in one sparse matrix: rewards, log wages, the log odds of
    each state's outcomes, and those of types. States that a formula cannot tell apart share a row.

    Attributes:
        links: By (state, option): its rows, and then the next state after each outcome. NONE marks
            what is unavailable or impossible. With a last period, states lead only to later ones.
        entries: By (type, column of the matrix): a position in the vector.
        places: The positions of the three scalars.
        sds, correlations: Those of each option's shock, and then of its wage's measurement error.
        normals, weights: The draws of an expected maximum, by (option, batch, slot) and (batch, slot).
        fill_starts, fill: Without a last period, the pattern of the factors in `fixed_point`.
    """

    links: Integers
    starts: Integers
    columns: Integers
    terms: Floats
    offsets: Floats
    entries: Integers
    form: Integers
    places: Integers
    sds: Integers
    correlations: Integers
    waged: Integers
    normals: Floats
    weights: Floats
    fill_starts: Integers
    fill: Integers


class Values(NamedTuple):
    """What the parameters make of a program, or the derivatives in that.

    Attributes:
        linear: The index of each (type, row). An outcome's is its log probability.
        level: The exponential of a wage's or an outcome's index.
        scalars: The weight of the future when values are PLANNED, and when the PRESENT choice is
            made; the logit's SCALE; and what a FORESEEN bias adds back to the first.
        factors: What multiplies a wage in each draw. Their mean is made exact.
        shocks: A draw as it enters utility: the factor if a wage enters in levels, and else normal.
        bounds: By option, the least, the mean and the greatest of those.
    """

    linear: Floats
    level: Floats
    scalars: Floats
    cov: Floats
    factors: Floats
    shocks: Floats
    bounds: Floats


@kernel
def blank(p: Program) -> Values:
    rows, options, batches = (len(p.entries), len(p.offsets)), len(p.waged), len(p.weights)
    size, shape = options * batches * WIDTH, (options, batches, WIDTH)
    return Values(
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(4),
        np.zeros((2 * options, 2 * options)),
        aligned_zeros(size).reshape(shape),
        aligned_zeros(size).reshape(shape),
        np.zeros((options, 3)),
    )


@kernel
def at(vector: Floats, place: int) -> float:
    return vector[place] if place >= 0 else place - ZERO


@kernel
def root_of(cov: Floats, root: Floats) -> None:
    """Cholesky's factor of the top left corner. A variable with no variance gets zeros."""
    for i in range(len(root)):
        for j in range(i + 1):
            rest = cov[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if cov[j, j]:
                root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]


@kernel
def root_reverse(root: Floats, by_root: Floats, by_cov: Floats) -> None:
    """It spoils `by_root`."""
    for i in range(len(root) - 1, -1, -1):
        for j in range(i, -1, -1):
            if not root[j, j]:
                continue
            by_rest = by_root[i, j] / root[j, j] * (0.5 if i == j else 1.0)
            by_root[j, j] -= by_rest * root[i, j] * (i != j)
            by_cov[i, j] += by_rest
            for k in range(j):
                by_root[i, k] -= by_rest * root[j, k]
                by_root[j, k] -= by_rest * root[i, k]


@kernel
def prepare(p: Program, vector: Floats) -> Values:
    v, outcomes = blank(p), p.links.shape[2] - NEXT
    for t in range(len(p.entries)):
        for row in range(len(p.offsets)):
            total = p.offsets[row]
            for k in range(p.starts[row], p.starts[row + 1]):
                total += p.terms[k] * vector[p.entries[t, p.columns[k]]]
            v.linear[t, row] = total
        for first in range(p.form[FIRST_CHANCE], p.form[FIRST_SHARE], outcomes):
            top, total = -math.inf, 0.0
            for row in range(first, first + outcomes):
                top = max(top, v.linear[t, row])
            for row in range(first, first + outcomes):
                total += math.exp(v.linear[t, row] - top)
            for row in range(first, first + outcomes):
                v.linear[t, row] -= top + math.log(total)
        for row in range(p.form[FIRST_WAGE], p.form[FIRST_SHARE]):
            v.level[t, row] = math.exp(v.linear[t, row])
    discount, bias = at(vector, p.places[DISCOUNT]), at(vector, p.places[BIAS])
    v.scalars[PRESENT], v.scalars[SCALE] = bias * discount, at(vector, p.places[SCALE])
    v.scalars[PLANNED] = bias * discount if p.form[SOPHISTICATED] else discount
    v.scalars[FORESEEN] = discount - v.scalars[PLANNED]
    for i in range(len(v.cov)):
        for j in range(len(v.cov)):
            sds = at(vector, p.sds[i]) * at(vector, p.sds[j])
            v.cov[i, j] = sds * at(vector, p.correlations[i, j])
    _draw(p, v)
    return v


@kernel
def _draw(p: Program, v: Values) -> None:
    options, count = len(p.waged), p.weights.size
    root, weights = np.zeros((options, options)), p.weights.reshape(count)
    normals = p.normals.reshape((options, count))
    root_of(v.cov, root)
    for j in range(options):
        shocks, factors, mean = v.shocks[j].reshape(count), v.factors[j].reshape(count), 0.0
        for k in range(j + 1):
            for d in range(count):
                shocks[d] += root[j, k] * normals[k, d]
        if p.waged[j]:
            for d in range(count):
                factors[d] = math.exp(shocks[d])
                mean += weights[d] * factors[d]
            exact = math.exp(0.5 * v.cov[j, j])
            for d in range(count):
                factors[d] *= exact / mean
                shocks[d] = shocks[d] if p.form[LOGGED] else factors[d]
            mean = 0.0 if p.form[LOGGED] else exact
        v.bounds[j, 0], v.bounds[j, 1], v.bounds[j, 2] = shocks.min(), mean, shocks.max()


@kernel
def _draw_reverse(p: Program, v: Values, by: Values) -> None:
    options, count = len(p.waged), p.weights.size
    root, by_root = np.zeros((options, options)), np.zeros((options, options))
    normals, weights = p.normals.reshape((options, count)), p.weights.reshape(count)
    root_of(v.cov, root)
    for j in range(options):
        shocks, by_shocks = v.shocks[j].reshape(count), by.shocks[j].reshape(count)
        if p.waged[j] and not p.form[LOGGED]:
            mean, by_scale = v.bounds[j, 1], 0.0
            for d in range(count):
                by_scale += by_shocks[d] * shocks[d]
            by.cov[j, j] += 0.5 * (by_scale + by.bounds[j, 1] * mean)
            for d in range(count):
                by_shocks[d] = shocks[d] * (by_shocks[d] - by_scale * weights[d] / mean)
        for k in range(j + 1):
            for d in range(count):
                by_root[j, k] += by_shocks[d] * normals[k, d]
    root_reverse(root, by_root, by.cov)


@kernel
def prepare_reverse(p: Program, vector: Floats, v: Values, by: Values) -> Floats:
    """Of `by`, it reads neither `level` nor `factors`, and spoils the rest."""
    out, outcomes = np.zeros(len(vector) + 2), p.links.shape[2] - NEXT  # ZERO and ONE go to waste.
    _draw_reverse(p, v, by)
    for i in range(len(v.cov)):
        for j in range(len(v.cov)):
            first, second = at(vector, p.sds[i]), at(vector, p.sds[j])
            by_sds = by.cov[i, j] * at(vector, p.correlations[i, j])
            out[p.sds[i]] += by_sds * second
            out[p.sds[j]] += by_sds * first
            out[p.correlations[i, j]] += by.cov[i, j] * first * second
    by_planned = by.scalars[PLANNED] - by.scalars[FORESEEN]
    by_product = by.scalars[PRESENT] + by_planned * p.form[SOPHISTICATED]
    by_discount = by.scalars[FORESEEN] + by_planned * (1 - p.form[SOPHISTICATED])
    out[p.places[DISCOUNT]] += by_discount + by_product * at(vector, p.places[BIAS])
    out[p.places[BIAS]] += by_product * at(vector, p.places[DISCOUNT])
    out[p.places[SCALE]] += by.scalars[SCALE]
    for t in range(len(p.entries)):
        for first in range(p.form[FIRST_CHANCE], p.form[FIRST_SHARE], outcomes):
            total = 0.0
            for row in range(first, first + outcomes):
                total += by.linear[t, row]
            for row in range(first, first + outcomes):
                by.linear[t, row] -= total * v.level[t, row]
        for row in range(len(p.offsets)):
            by_row = by.linear[t, row]
            if by_row:
                for k in range(p.starts[row], p.starts[row + 1]):
                    out[p.entries[t, p.columns[k]]] += by_row * p.terms[k]
    return out[:-2].copy()
