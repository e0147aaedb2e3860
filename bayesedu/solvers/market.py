"""One year's market-clearing wages, by a safeguarded Newton method.

The unknowns are log employment x in each cell, log home time h in each group of people, and the
share of graduates m in each occupation. With wages w(x) equal to marginal products:

    x - h = taste + money w - mismatch (graduate - m)^2 + habit * last year's share   (each cell)
    employment + home = people                                                        (each group)
    m = graduates / workers                                                           (each occupation)

Rented capital has its marginal product equal to the rental price instead. The first block of the
Jacobian is solved on the tree, which leaves a small dense system in h and m.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.jit import kernel, leaf_kernel
from .nested_ces import Nodes, aggregate, respond, set_slopes

GIVEN, SUPPLIED, RENTED = range(3)  # how an input's quantity is set
NODE, KIND, GROUP, OCCUPATION, GRADUATE = range(5)  # the columns of `inputs`
MONEY, MISMATCH, HABIT = range(3)
TOLERANCE = 1e-12
MOST_STEPS, MOST_HALVINGS, LONGEST_STEP = 60, 25, 2.0
ELASTIC = 1e13  # stands for the infinite supply elasticity of rented capital


class Year(NamedTuple):
    """What one year's market takes as given."""

    tree: Integers
    inputs: Integers  # An occupation is numbered after the groups, like its unknown.
    reference: Floats  # the log quantity of each input that counts as one unit
    productivity: float
    taste: Floats  # for capital, minus the log rental price
    supply: Floats
    log_people: Floats
    lagged: Floats
    steady: bool  # Last year's shares are this year's.


class Work(NamedTuple):
    """The first two hold every unknown; the others are by input, unless they say otherwise."""

    x: Floats
    errors: Floats
    log_wage: Floats
    level: Floats  # exp(x)
    own: Floats  # an equation's slope in its own x, wages aside
    pull: Floats  # minus its slope in its own log wage
    totals: Floats  # by group, then by occupation
    means: Floats
    shifts: Floats  # by (node, small unknown or the errors)
    prices: Floats
    small: Floats


@kernel
def new_work(nodes: int, inputs: int, extra: int) -> Work:
    a, b = np.zeros((8, inputs + extra)), np.zeros((2, nodes, extra + 1))
    small = np.zeros((extra, extra + 1))
    return Work(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], b[0], b[1], small)


@kernel
def measure(y: Year, v: Nodes, w: Work) -> float:
    """Fill in wages and each equation's error at `w.x`, and return the errors' sum of squares."""
    count, groups, extra = len(y.inputs), len(y.log_people), len(w.small)
    for i in range(count):
        v.quantity[y.inputs[i, NODE]] = w.x[i] - y.reference[i]
    aggregate(y.tree, v)
    for j in range(extra):
        w.level[count + j] = w.totals[j] = math.exp(w.x[count + j]) if j < groups else 0.0
        w.means[j] = 0.0
    for i in range(count):
        node, kind = y.inputs[i, NODE], y.inputs[i, KIND]
        w.log_wage[i] = y.productivity + v.quantity[0] + v.log_share[node] - w.x[i]
        w.errors[i], w.own[i], w.pull[i] = 0.0, 1.0, 0.0
        if kind == RENTED:
            w.errors[i], w.own[i], w.pull[i] = -y.taste[i] - w.log_wage[i], 1 / ELASTIC, 1.0
        elif kind == SUPPLIED:
            g, k, graduate = y.inputs[i, GROUP], y.inputs[i, OCCUPATION], y.inputs[i, GRADUATE]
            w.level[i], w.pull[i] = math.exp(w.x[i]), y.supply[MONEY] * math.exp(w.log_wage[i])
            if y.steady:
                y.lagged[i] = math.exp(w.x[i] - y.log_people[g])
                w.own[i] -= y.supply[HABIT] * y.lagged[i]
            utility = y.taste[i] + w.pull[i] + y.supply[HABIT] * y.lagged[i]
            utility -= y.supply[MISMATCH] * (graduate - w.x[count + k]) ** 2
            w.errors[i] = w.x[i] - w.x[count + g] - utility
            w.totals[g] += w.level[i]
            w.totals[k] += w.level[i]
            w.means[k] += w.level[i] * graduate
    for j in range(extra):
        w.means[j] /= w.totals[j]
        own = math.log(w.totals[j]) - y.log_people[j] if j < groups else w.x[count + j] - w.means[j]
        w.errors[count + j] = own
    squares = 0.0
    for error in w.errors:
        squares += error * error
    return squares


@leaf_kernel
def _sums_slopes(y: Year, w: Work, i: int) -> tuple[float, float]:
    """Of a cell's group's and occupation's equations, in its x."""
    g, k = y.inputs[i, GROUP], y.inputs[i, OCCUPATION]
    return w.level[i] / w.totals[g], (w.means[k] - y.inputs[i, GRADUATE]) * w.level[i] / w.totals[k]


@kernel
def linearise(y: Year, v: Nodes, w: Work) -> None:
    """`shifts` gets x's response to each small unknown and, last, its step if they stood still.
    `small` gets their system once x is eliminated, with its right-hand side."""
    count, groups, extra = len(y.inputs), len(y.log_people), len(w.small)
    w.shifts[:], w.small[:] = 0.0, 0.0
    for i in range(count):
        node, k = y.inputs[i, NODE], y.inputs[i, OCCUPATION]
        v.slope[node], w.shifts[node, extra] = w.pull[i] / w.own[i], -w.errors[i] / w.own[i]
        if y.inputs[i, KIND] == SUPPLIED:
            w.shifts[node, y.inputs[i, GROUP]] = 1 / w.own[i]
            gap = y.inputs[i, GRADUATE] - w.x[count + k]
            w.shifts[node, k] = 2 * y.supply[MISMATCH] * gap / w.own[i]
    set_slopes(y.tree, v)
    respond(y.tree, v, w.shifts, w.prices)
    for j in range(extra):
        w.small[j, j] = w.level[count + j] / w.totals[j] if j < groups else 1.0
        w.small[j, extra] = w.errors[count + j]
    for i in range(count):
        if y.inputs[i, KIND] == SUPPLIED:
            node, g, k = y.inputs[i, NODE], y.inputs[i, GROUP], y.inputs[i, OCCUPATION]
            first, second = _sums_slopes(y, w, i)
            for j in range(extra + 1):
                w.small[g, j] += first * w.shifts[node, j]
            for j in range(extra + 1):
                w.small[k, j] += second * w.shifts[node, j]


@kernel
def _eliminate(a: Floats) -> None:
    """Gaussian elimination with partial pivoting. The last column becomes the solution."""
    size = len(a)
    for p in range(size):
        best = p
        for i in range(p + 1, size):
            best = i if abs(a[i, p]) > abs(a[best, p]) else best
        for j in range(size + 1):
            a[p, j], a[best, j] = a[best, j], a[p, j]
        for i in range(p + 1, size):
            factor = a[i, p] / a[p, p]
            for j in range(size + 1):
                a[i, j] -= factor * a[p, j]
    for p in range(size - 1, -1, -1):
        for j in range(p + 1, size):
            a[p, size] -= a[p, j] * a[j, size]
        a[p, size] /= a[p, p]


@kernel
def clear(y: Year, v: Nodes, w: Work) -> bool:
    """Move `w.x` to the equilibrium. A step is capped, then halved until the errors shrink."""
    count, extra = len(y.inputs), len(w.small)
    squares, step, before = measure(y, v, w), np.empty(len(w.x)), np.empty(len(w.x))
    for _ in range(MOST_STEPS):
        if squares < TOLERANCE**2:
            return True
        linearise(y, v, w)
        _eliminate(w.small)
        for j in range(extra):
            step[count + j] = -w.small[j, extra]
        longest = LONGEST_STEP
        for i in range(count):
            node = y.inputs[i, NODE]
            change = w.shifts[node, extra]
            for j in range(extra):
                change += w.shifts[node, j] * step[count + j]
            step[i], longest = change, max(longest, abs(change))
        for i in range(len(step)):
            before[i] = w.x[i]
        length, last = LONGEST_STEP / longest, squares
        for _ in range(MOST_HALVINGS):
            for i in range(len(step)):
                w.x[i] = before[i] + length * step[i]
            squares = measure(y, v, w)
            if squares < (1 - 1e-4 * length) * last:
                break
            if squares < (100 * TOLERANCE) ** 2:  # Rounding allows no better.
                return True
            length /= 2
        else:
            return False
    return False


@kernel
def multipliers(y: Year, v: Nodes, w: Work, by_x: Floats) -> Floats:
    """Solve the transposed Jacobian at the equilibrium for an objective's derivative in x.

    Weighted by income shares the first block is symmetric, so the same pass over the tree serves.
    """
    count, extra = len(y.inputs), len(w.small)
    linearise(y, v, w)
    for j in range(extra):
        for k in range(j):
            w.small[j, k], w.small[k, j] = w.small[k, j], w.small[j, k]
        w.small[j, extra] = 0.0
        for i in range(count):
            w.small[j, extra] += w.shifts[y.inputs[i, NODE], j] * by_x[i]
    _eliminate(w.small)
    found, one = np.zeros(count + extra), np.zeros((2, len(y.tree), 1))
    for j in range(extra):
        found[count + j] = w.small[j, extra]
    for i in range(count):
        node, rest = y.inputs[i, NODE], by_x[i]
        if y.inputs[i, KIND] == SUPPLIED:
            first, second = _sums_slopes(y, w, i)
            rest -= (
                first * found[count + y.inputs[i, GROUP]]
                + second * found[count + y.inputs[i, OCCUPATION]]
            )
        if w.pull[i]:
            found[i] = math.exp(v.log_share[node]) / w.pull[i]
            one[0, node, 0] = rest / (found[i] * w.own[i])
    respond(y.tree, v, one[0], one[1])
    for i in range(count):
        found[i] *= one[0, y.inputs[i, NODE], 0]
    return found
