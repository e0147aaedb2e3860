"""Backward recursion by simulation and regression (Keane and Wolpin, 1994), and its reverse pass.

At each age and for each type, Emax is averaged over fixed draws at fixed states, and regressed on
the terms of `basis`. The result is the coefficients by (age, regime and type, term). Row t is the Emax
that a wife aged `first_age + t` expects for the year after, so the last row is zero.

Schooling turns on what one more grade adds to Emax, which is tiny beside what a birth adds. So states
come in clusters that differ by single grades and share their draws, and the regression gives the
differences within a cluster most of its weight. Clusters take turns among sets of draws, so that the
errors of those cancel.

The reverse pass runs forward in age. A coefficient's derivative goes back through the regression to
each state's Emax, and from there to the alternative that is best at each draw.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.ops import sparing_op
from custom_samplers.numerics.batches import (
    WIDTH,
    Batch,
    add_to,
    aligned_zeros,
    exp,
    if_equal,
    if_greater,
    load,
    maximum,
    spread,
    store,
    total,
)
from custom_samplers.numerics.jit import kernel, leaf_kernel, vector_kernel
from . import basis
from .alternatives import NOW, describe, mean_grade, survey
from .choices import begin_reverse, evaluate, evaluate_reverse, prepare, prepare_reverse
from .layout import (
    BOYS,
    GIRLS,
    INCOME,
    PREGNANCY,
    PRIMITIVES,
    RULES,
    STATE,
    WAGE,
    Record,
    derived,
    derived_reverse,
    new_room,
    new_tables,
)

WEIGHT = 5  # the last dimension of the draws
EXPONENTIALS = 5  # where they begin, among a block's shocks


class Terms(NamedTuple):
    """`basis.terms` as triplets: table[place] += weight * coefficient[term]."""

    place: Integers
    term: Integers
    weight: Floats


class Grid(NamedTuple):
    """All of a solve that does not depend on the parameters."""

    states: Integers  # records by (age, cluster, member), as words, which an op can carry
    roots: Floats
    draws: Floats  # by (age, set, block, dimension, slot)
    between: float  # the weight of a cluster's mean
    penalties: Floats  # of the first terms
    place: Integers
    term: Integers
    weight: Floats

    @classmethod
    def of(cls, states: Record, draws: Floats, rules: Record, terms: basis.Basis) -> "Grid":
        between = basis.BETWEEN if states.shape[2] > 1 else 1.0
        roots = [basis.inverse_root(row, rules, terms, between) for row in states]
        entries = terms.mapping.tocoo()
        return cls(
            states.view(np.int64),
            np.ascontiguousarray(roots),
            draws,
            between,
            terms.penalties,
            entries.row.astype(np.int64),
            entries.col.astype(np.int64),
            entries.data,
        )

    @property
    def records(self) -> Record:
        return self.states.view(STATE)

    @property
    def terms(self) -> Terms:
        return Terms(self.place, self.term, self.weight)


@kernel
def tabulate(coefficients: Floats, terms: Terms, tables: Floats) -> None:
    """From coefficients by (type, term) to tables by (type, cell, modifier)."""
    for k in range(len(tables)):
        flat = tables[k].reshape(-1)
        flat[:] = 0.0
        for e in range(len(terms.place)):
            flat[np.uint64(terms.place[e])] += (
                terms.weight[e] * coefficients[k, np.uint64(terms.term[e])]
            )


@kernel
def tabulate_reverse(by_tables: Floats, terms: Terms, by_coefficients: Floats) -> None:
    for k in range(len(by_tables)):
        flat = by_tables[k].reshape(-1)
        for e in range(len(terms.place)):
            by_coefficients[k, np.uint64(terms.term[e])] += (
                terms.weight[e] * flat[np.uint64(terms.place[e])]
            )


@vector_kernel
def _regress(root: Floats, products: Floats, out: Floats) -> None:
    """out = root'root products, a row of `root` at a time. Forming root'root would lose digits."""
    out[:] = 0.0
    for i in range(len(root)):
        for k in range(len(products)):
            value = 0.0
            for j in range(root.shape[1]):
                value += root[i, j] * products[k, j]
            for j in range(root.shape[1]):
                out[k, j] += value * root[i, j]


@kernel
def shocks_of(types: Record, draws: Floats) -> Floats:
    """By (set, type, block, row, slot): the five shocks, then the exponentials that `evaluate` takes."""
    shape = (len(draws), len(types), draws.shape[1], 8, WIDTH)
    shocks = aligned_zeros(shape[0] * shape[1] * shape[2] * 8 * WIDTH).reshape(shape)
    for turn, k, b in np.ndindex(shape[:3]):
        p, out = types[k], shocks[turn, k, b]
        for i in range(5):
            shock = spread(0.0)
            for j in range(i + 1):
                shock += p.root[i, j] * load(draws, (turn, b, j))
            store(out, i, shock)
        store(out, EXPONENTIALS, exp(load(out, INCOME)))
        store(out, EXPONENTIALS + 1, exp(p.curvature * load(out, INCOME)))
        store(out, EXPONENTIALS + 2, exp(load(out, WAGE)))
    return shocks


@leaf_kernel
def block_of(shocks: Floats, b: int) -> tuple[Batch, ...]:
    return (
        load(shocks, (b, EXPONENTIALS)),
        load(shocks, (b, EXPONENTIALS + 1)),
        load(shocks, (b, EXPONENTIALS + 2)),
        load(shocks, (b, BOYS)),
        load(shocks, (b, GIRLS)),
    )


@leaf_kernel
def _weigh(values: Floats, between: float) -> None:
    """The values of a cluster, times the regression's matrix of weights."""
    mean = 0.0
    for j in range(len(values)):
        mean += values[j]
    for j in range(len(values)):
        values[j] -= (1 - between) * mean / len(values)


@leaf_kernel
def _fitted(s: Record, w: Record, table: Floats) -> float:
    summed = load(table, w.family_cell[NOW])
    for i in range(s.children):
        summed += load(table, s.cells[i])
    return total(summed * load(w.modifiers, NOW))


@leaf_kernel
def _add_moments(cluster: Record, values: Floats, between: float, w: Record, out: Floats) -> None:
    """The products of weighted values with each cell's modifiers."""
    _weigh(values, between)
    for j in range(len(cluster)):
        weighted = load(w.modifiers, NOW) * values[j]
        add_to(out, w.family_cell[NOW], weighted)
        for i in range(cluster[j].children):
            add_to(out, cluster[j].cells[i], weighted)


@leaf_kernel
def _expected_maximum(p: Record, r: Record, w: Record, shocks: Floats, draws: Floats) -> float:
    mean = spread(0.0)
    for b in range(len(draws)):
        evaluate(p, r, w, block_of(shocks, b))
        first = second = spread(-np.inf)
        for a in range(w.count):
            first = maximum(first, load(w.value, a) + w.parts[a, 0])
            second = maximum(second, load(w.value, a) + w.parts[a, 1])
        if w.options == 2:
            first = maximum(first, second + load(shocks, (b, PREGNANCY)))
        mean += first * load(draws, (b, WEIGHT))
    return total(mean)


@leaf_kernel
def _expected_maxima(
    states: Record, types: Record, rules: Record, tables: Floats, shocks: Floats, draws: Floats,
    between: float, w: Record, values: Floats, emax: Floats, moments: Floats,
) -> None:  # fmt: skip
    """Emax by (regime and type, cluster, member), and its moments."""
    for n in range(len(states)):
        cluster, turn = states[n], n % len(draws)
        survey(cluster[0], rules[0], w)
        for k in range(len(tables)):
            r, kind = rules[k // len(types)], k % len(types)
            for j in range(len(cluster)):
                if j and not cluster[j].varied:  # Nobody has a grade to vary.
                    values[j] = emax[k, n, j] = values[0]
                    continue
                w.mean_grade = mean_grade(cluster[j])
                prepare(cluster[j], types[kind], r, tables[k], w)
                values[j] = _expected_maximum(types[kind], r, w, shocks[turn, kind], draws[turn])
                emax[k, n, j] = values[j]
            _add_moments(cluster, values, between, w, moments[k])


@leaf_kernel
def _residual_moments(
    states: Record, r: Record, tables: Floats, between: float, w: Record, values: Floats,
    emax: Floats, moments: Floats,
) -> None:  # fmt: skip
    for n in range(len(states)):
        cluster = states[n]
        describe(cluster[0], r, w, NOW)
        for k in range(len(tables)):
            for j in range(len(cluster)):
                values[j] = emax[k, n, j] - _fitted(cluster[j], w, tables[k])
            _add_moments(cluster, values, between, w, moments[k])


@kernel
def _correct(moments: Floats, grid: Grid, t: int, coefficients: Floats) -> None:
    """Add the regression of the residuals that have these moments."""
    products, step = np.zeros(coefficients.shape), np.empty(coefficients.shape)
    for k, j in np.ndindex(len(coefficients), len(grid.penalties)):
        products[k, j] = -grid.penalties[j] * coefficients[k, j]
    tabulate_reverse(moments, Terms(grid.place, grid.term, grid.weight), products)
    _regress(grid.roots[t], products, step)
    for k, j in np.ndindex(step.shape):
        coefficients[k, j] += step[k, j]
    moments[:] = 0.0


@kernel
def solve_with_values(flat: Floats, words: Integers, *fields: Any) -> tuple[Floats, Floats]:
    """The coefficients, and the values to which they were fitted. `words` hold each regime's rules.

    Some terms are nearly collinear, and the rounding of the first sums would reach the likelihood.
    A second regression, of the residuals, removes it.
    """
    grid, rules, types, room = Grid(*fields), words.view(RULES), derived(flat), new_room()
    terms, states = Terms(grid.place, grid.term, grid.weight), grid.states.view(STATE)
    count, values = len(rules) * len(types), np.empty(states.shape[2])
    coefficients = np.zeros((len(states) + 1, count, grid.roots.shape[1]))
    emax = np.empty((len(states), count, states.shape[1], states.shape[2]))
    tables, moments = new_tables(count), new_tables(count)
    for t in range(len(states) - 1, -1, -1):
        shocks, sums = shocks_of(types, grid.draws[t]), (grid.between, room[0], values, emax[t])
        _expected_maxima(states[t], types, rules, tables, shocks, grid.draws[t], *sums, moments)
        _correct(moments, grid, t, coefficients[t])
        tabulate(coefficients[t], terms, tables)
        _residual_moments(states[t], rules[0], tables, *sums, moments)
        _correct(moments, grid, t, coefficients[t])
        tabulate(coefficients[t], terms, tables)
    return coefficients, emax


@leaf_kernel
def _expected_maximum_reverse(
    p: Record, r: Record, w: Record, shocks: Floats, draws: Floats, by: float, by_shocks: Floats
) -> None:
    begin_reverse(w)
    for b in range(len(draws)):
        block, weight = block_of(shocks, b), load(draws, (b, WEIGHT)) * by
        evaluate(p, r, w, block)
        first = second = spread(-np.inf)
        best_first = best_second = spread(0.0)
        for a in range(w.count):
            one, two = load(w.value, a) + w.parts[a, 0], load(w.value, a) + w.parts[a, 1]
            best_first, first = if_greater(one, first, a, best_first), maximum(first, one)
            best_second, second = if_greater(two, second, a, best_second), maximum(second, two)
        second += load(shocks, (b, PREGNANCY))
        pregnant = if_greater(second, first, weight, 0.0) * (w.options - 1)
        for a in range(w.count):
            store(w.by_value, (a, 0), if_equal(best_first, a, weight - pregnant, 0.0))
            store(w.by_value, (a, 1), if_equal(best_second, a, pregnant, 0.0))
        pulled = evaluate_reverse(p, w, block, load(shocks, (b, INCOME)))
        add_to(by_shocks, (b, INCOME), pulled[0])
        add_to(by_shocks, (b, WAGE), pulled[1])
        add_to(by_shocks, (b, BOYS), pulled[2])
        add_to(by_shocks, (b, GIRLS), pulled[3])
        add_to(by_shocks, (b, PREGNANCY), pregnant)


@leaf_kernel
def _expected_maxima_reverse(
    states: Record, types: Record, rules: Record, tables: Floats, shocks: Floats, draws: Floats,
    between: float, w: Record, by_emax: Floats, by_moments: Floats, by_types: Record,
    by_tables: Floats, by_shocks: Floats,
) -> None:  # fmt: skip
    for n in range(len(states)):
        cluster, turn = states[n], n % len(draws)
        survey(cluster[0], rules[0], w)
        members = len(cluster) if cluster[-1].varied else 1
        for k in range(len(tables)):
            r, kind = rules[k // len(types)], k % len(types)
            for j in range(len(cluster)):
                by_emax[j] = _fitted(cluster[j], w, by_moments[k])
            _weigh(by_emax, between)
            for j in range(members):
                w.mean_grade, by = mean_grade(cluster[j]), by_emax[j] * (len(cluster) // members)
                prepare(cluster[j], types[kind], r, tables[k], w)
                _expected_maximum_reverse(
                    types[kind], r, w, shocks[turn, kind], draws[turn], by, by_shocks[turn, kind]
                )
                prepare_reverse(cluster[j], r, w, by_types[kind], by_tables[k])


@kernel
def solve_reverse(flat: Floats, words: Integers, *rest: Any) -> tuple[Floats]:
    """The derivative in `flat`. `rest` is the grid's fields, the two results (of which only the
    first is read), and the derivative in the coefficients."""
    grid, coefficients, by_coefficients = Grid(*rest[:-3]), rest[-3], rest[-1].copy()
    types, rules, states, room = (
        derived(flat),
        words.view(RULES),
        grid.states.view(STATE),
        new_room(),
    )
    terms, by_flat = Terms(grid.place, grid.term, grid.weight), np.zeros(len(flat))
    by_types: Record = by_flat.view(PRIMITIVES)
    count, by_emax = coefficients.shape[1], np.empty(states.shape[2])
    tables, by_moments, by_tables = new_tables(count), new_tables(count), new_tables(count)
    by_products = np.empty(coefficients.shape[1:])
    for t in range(len(states)):
        draws = grid.draws[t]
        _regress(grid.roots[t], by_coefficients[t], by_products)
        tabulate(by_products, terms, by_moments)
        tabulate(coefficients[t + 1], terms, tables)
        shocks = shocks_of(types, draws)
        by_shocks = aligned_zeros(shocks.size).reshape(shocks.shape)
        _expected_maxima_reverse(
            states[t], types, rules, tables, shocks, draws, grid.between, room[0], by_emax,
            by_moments, by_types, by_tables, by_shocks,
        )  # fmt: skip
        tabulate_reverse(by_tables, terms, by_coefficients[t + 1])
        by_tables[:] = 0.0
        for turn, k, b, i, j in np.ndindex(len(draws), len(types), draws.shape[1], 5, 5):
            product = load(by_shocks, (turn, k, b, i)) * load(draws, (turn, b, j))
            by_types[k].root[i, j] += total(product)
    derived_reverse(types, by_types)
    return (by_flat,)


def solve(flat: Floats, rules: Record, grid: Grid) -> Floats:
    return solve_with_values(flat, rules.view(np.int64), *grid)[0]


solve_op = sparing_op(solve_with_values, solve_reverse, ndims=[3, 4], differentiable=1)
