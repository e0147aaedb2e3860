"""Backward recursion by simulation and regression (Keane and Wolpin, 1994), and its reverse pass.

At each age and for each type, Emax is averaged over fixed draws at fixed states, and regressed on
the terms of `basis`. The result is the coefficients by (age, type, term). Row t is the Emax that a
wife aged `first_age + t` expects for the year after, so the last row is zero.

The reverse pass runs forward in age. A coefficient's derivative goes back through the regression to
each state's Emax, and from there to the alternative that is best at each draw.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.ops import numba_op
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
from .choices import (
    NOW,
    begin_reverse,
    describe,
    evaluate,
    evaluate_reverse,
    prepare,
    prepare_reverse,
    survey,
)
from .layout import (
    BOYS,
    GIRLS,
    INCOME,
    PREGNANCY,
    PRIMITIVES,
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

    states: Integers  # records by (age, sample), as words, which an op can carry
    roots: Floats
    draws: Floats
    place: Integers
    term: Integers
    weight: Floats

    @classmethod
    def of(cls, states: Record, covariates: int, draws: int, rng: np.random.Generator) -> "Grid":
        mapping, is_dummy = basis.terms(covariates)
        roots = [basis.inverse_root(basis.design(row, mapping), is_dummy) for row in states]
        entries = mapping.tocoo()
        return cls(
            states.view(np.int64),
            np.ascontiguousarray(roots),
            basis.normal_draws(len(states), draws, 5, rng),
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
    """By (type, block, row, slot): the five shocks, then the exponentials that `evaluate` takes."""
    shocks = aligned_zeros(len(types) * len(draws) * 8 * WIDTH).reshape((len(types), -1, 8, WIDTH))
    for k, p in enumerate(types):
        for b in range(len(draws)):
            for i in range(5):
                shock = spread(0.0)
                for j in range(i + 1):
                    shock += p.root[i, j] * load(draws, (b, j))
                store(shocks, (k, b, i), shock)
            income = load(shocks, (k, b, INCOME))
            store(shocks, (k, b, EXPONENTIALS), exp(income))
            store(shocks, (k, b, EXPONENTIALS + 1), exp(p.curvature * income))
            store(shocks, (k, b, EXPONENTIALS + 2), exp(load(shocks, (k, b, WAGE))))
    return shocks


@leaf_kernel
def block_of(shocks: Floats, k: int, b: int) -> tuple[Batch, ...]:
    return (
        load(shocks, (k, b, EXPONENTIALS)),
        load(shocks, (k, b, EXPONENTIALS + 1)),
        load(shocks, (k, b, EXPONENTIALS + 2)),
        load(shocks, (k, b, BOYS)),
        load(shocks, (k, b, GIRLS)),
    )


@leaf_kernel
def _expected_maxima(
    states: Record, types: Record, tables: Floats, shocks: Floats, draws: Floats, w: Record,
    emax: Floats, moments: Floats,
) -> None:  # fmt: skip
    """Emax by (type, state), and its products with each cell's modifiers."""
    for n in range(len(states)):
        s = states[n]
        survey(s, types[0], w)
        for k in range(len(types)):
            prepare(s, types[k], tables[k], w)
            mean = spread(0.0)
            for b in range(len(draws)):
                evaluate(types[k], w, block_of(shocks, k, b))
                first = second = spread(-np.inf)
                for a in range(w.count):
                    first = maximum(first, load(w.value, a) + w.parts[a, 0])
                    second = maximum(second, load(w.value, a) + w.parts[a, 1])
                if w.options == 2:
                    first = maximum(first, second + load(shocks, (k, b, PREGNANCY)))
                mean += first * load(draws, (b, WEIGHT))
            emax[k, n] = total(mean)
            weighted = load(w.modifiers, NOW) * emax[k, n]
            add_to(moments, (k, w.family_cell[NOW]), weighted)
            for i in range(s.children):
                add_to(moments, (k, s.cells[i]), weighted)


@kernel
def _refine(
    states: Record, emax: Floats, root: Floats, terms: Terms, w: Record, coefficients: Floats
) -> None:
    """Add the regression of the residuals, which is zero but for rounding. Some terms are nearly
    collinear, and without this step the rounding of the first sums reaches the likelihood."""
    tables, moments = new_tables(len(emax)), new_tables(len(emax))
    tabulate(coefficients, terms, tables)
    for n in range(len(states)):
        s = states[n]
        describe(s, w, NOW)
        for k in range(len(emax)):
            summed = load(tables, (k, w.family_cell[NOW]))
            for i in range(s.children):
                summed += load(tables, (k, s.cells[i]))
            modifiers = load(w.modifiers, NOW)
            weighted = modifiers * (emax[k, n] - total(summed * modifiers))
            add_to(moments, (k, w.family_cell[NOW]), weighted)
            for i in range(s.children):
                add_to(moments, (k, s.cells[i]), weighted)
    products, step = np.zeros(coefficients.shape), np.empty(coefficients.shape)
    for k, j in np.ndindex(len(emax), basis.DUMMIES):
        products[k, j] = -basis.DUMMY_PENALTY * coefficients[k, j]
    tabulate_reverse(moments, terms, products)
    _regress(root, products, step)
    for k, j in np.ndindex(step.shape):
        coefficients[k, j] += step[k, j]


@kernel
def solve_with_values(flat: Floats, *fields: Any) -> tuple[Floats, Floats]:
    """The coefficients, and the values by (age, type, state) to which they were fitted."""
    grid = Grid(*fields)
    types, states, w = derived(flat), grid.states.view(STATE), new_room()
    terms, size = Terms(grid.place, grid.term, grid.weight), grid.roots.shape[1]
    coefficients = np.zeros((len(states) + 1, len(types), size))
    emax = np.empty((len(states), len(types), states.shape[1]))
    tables = new_tables(len(types))
    for t in range(len(states) - 1, -1, -1):
        tabulate(coefficients[t + 1], terms, tables)
        shocks, moments = shocks_of(types, grid.draws[t]), new_tables(len(types))
        _expected_maxima(states[t], types, tables, shocks, grid.draws[t], w[0], emax[t], moments)
        products = np.zeros((len(types), size))
        tabulate_reverse(moments, terms, products)
        _regress(grid.roots[t], products, coefficients[t])
        _refine(states[t], emax[t], grid.roots[t], terms, w[0], coefficients[t])
    return coefficients, emax


@leaf_kernel
def _expected_maxima_reverse(
    states: Record, types: Record, tables: Floats, shocks: Floats, draws: Floats, w: Record,
    by_moments: Floats, by_types: Record, by_tables: Floats, by_shocks: Floats,
) -> None:  # fmt: skip
    for n in range(len(states)):
        s = states[n]
        survey(s, types[0], w)
        for k in range(len(types)):
            summed = load(by_moments, (k, w.family_cell[NOW]))
            for i in range(s.children):
                summed += load(by_moments, (k, s.cells[i]))
            by_emax = total(summed * load(w.modifiers, NOW))
            prepare(s, types[k], tables[k], w)
            begin_reverse(w)
            for b in range(len(draws)):
                block, weight = block_of(shocks, k, b), load(draws, (b, WEIGHT)) * by_emax
                evaluate(types[k], w, block)
                first = second = spread(-np.inf)
                best_first = best_second = spread(0.0)
                for a in range(w.count):
                    one, two = load(w.value, a) + w.parts[a, 0], load(w.value, a) + w.parts[a, 1]
                    best_first, first = if_greater(one, first, a, best_first), maximum(first, one)
                    best_second = if_greater(two, second, a, best_second)
                    second = maximum(second, two)
                second += load(shocks, (k, b, PREGNANCY))
                pregnant = if_greater(second, first, weight, 0.0) * (w.options - 1)
                for a in range(w.count):
                    store(w.by_value, (a, 0), if_equal(best_first, a, weight - pregnant, 0.0))
                    store(w.by_value, (a, 1), if_equal(best_second, a, pregnant, 0.0))
                pulled = evaluate_reverse(types[k], w, block, load(shocks, (k, b, INCOME)))
                add_to(by_shocks, (k, b, INCOME), pulled[0])
                add_to(by_shocks, (k, b, WAGE), pulled[1])
                add_to(by_shocks, (k, b, BOYS), pulled[2])
                add_to(by_shocks, (k, b, GIRLS), pulled[3])
                add_to(by_shocks, (k, b, PREGNANCY), pregnant)
            prepare_reverse(s, types[k], w, by_types[k], by_tables[k])


@kernel
def solve_reverse(flat: Floats, *rest: Any) -> tuple[Floats]:
    """The derivative in `flat`, for a model without payments. `rest` is the grid's fields, the two
    results (of which only the first is read), and the derivative in the coefficients."""
    grid, coefficients, by_coefficients = Grid(*rest[:-3]), rest[-3], rest[-1].copy()
    types, states, w = derived(flat), grid.states.view(STATE), new_room()
    terms, by_flat = Terms(grid.place, grid.term, grid.weight), np.zeros(len(flat))
    by_types: Record = by_flat.view(PRIMITIVES)
    tables, by_moments = new_tables(len(types)), new_tables(len(types))
    by_products = np.empty(coefficients.shape[1:])
    for t in range(len(states)):
        draws = grid.draws[t]
        _regress(grid.roots[t], by_coefficients[t], by_products)
        tabulate(by_products, terms, by_moments)
        tabulate(coefficients[t + 1], terms, tables)
        shocks = shocks_of(types, draws)
        by_tables = new_tables(len(types))
        by_shocks = aligned_zeros(shocks.size).reshape(shocks.shape)
        _expected_maxima_reverse(
            states[t],
            types,
            tables,
            shocks,
            draws,
            w[0],
            by_moments,
            by_types,
            by_tables,
            by_shocks,
        )
        tabulate_reverse(by_tables, terms, by_coefficients[t + 1])
        for k, b, i, j in np.ndindex(len(types), len(draws), 5, 5):
            by_types[k].root[i, j] += total(load(by_shocks, (k, b, i)) * load(draws, (b, j)))
    derived_reverse(types, by_types)
    return (by_flat,)


def solve(flat: Floats, grid: Grid) -> Floats:
    return solve_with_values(flat, *grid)[0]


solve_op = numba_op(solve_with_values, solve_reverse, ndims=[3, 3], differentiable=1)
