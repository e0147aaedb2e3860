"""Backward induction for sixteen people at a time, and its reverse pass.

At each age, Emax is computed at sampled states and regressed on the basis. The states are the same
for everyone, so the regression is one fixed matrix. Every index is a part that depends on the state
plus a part that depends on the person.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.solvers.ops import numba_op
from custom_samplers.numerics.batches import (
    WIDTH,
    Batch,
    add_to,
    aligned_zeros,
    exp,
    load,
    log,
    maximum,
    spread,
    store,
    total,
)
from custom_samplers.numerics.jit import kernel, leaf_kernel
from .basis import GRADE, add_future, pull_future
from .stage import (
    BY_CONCAVITY,
    BY_SCALE,
    CLOSED,
    FOR_SCHOOL,
    FUTURE,
    FUTURES,
    ODDS,
    OPTIONS,
    STUDY,
    TASTES,
    Rules,
    new_points,
    new_table,
    pull_options,
    value_options,
)


class Life(NamedTuple):
    """The solver's arguments. Ages begin with the one after the first, and people come in
    multiples of `WIDTH`. The technology has log study time, and odds before study counts."""

    tastes: Floats  # by (age, state, taste)
    own_tastes: Floats  # by (sector, person, taste)
    shape: Floats
    technology: Floats  # by (age, state, row)
    own_technology: Floats  # by (person, row)
    states: Floats  # by (age, state, column)
    projections: Floats  # by (age, coefficient, state), times the discount factor
    stocks: Floats
    study: Floats  # extra hours; then the odds' linear and square terms, without work and with it
    skilled_from: int
    grid: Floats
    endowment: float
    subsidy: float


class _Room(NamedTuple):
    table: Floats
    points: Floats
    own: Floats  # by (group of people, sector, row, slot)
    spare: Floats
    next: Floats  # by (coefficient, slot)


@kernel
def _room(life: Life) -> _Room:
    people, size = len(life.own_technology), life.projections.shape[1]
    own = aligned_zeros(people * 2 * FUTURE).reshape((people // WIDTH, 2, FUTURE, WIDTH))
    for person, sector, row in np.ndindex((people, 2, FUTURE)):
        own[person // WIDTH, sector, row, person % WIDTH] = (
            life.own_tastes[sector, person, row]
            if row < TASTES
            else life.own_technology[person, row - TASTES]
        )
    coefficients = aligned_zeros(size * WIDTH).reshape((size, WIDTH))
    return _Room(new_table(), new_points(life.grid), own, np.zeros(8), coefficients)


@leaf_kernel
def _is_open(life: Life, age: int, state: int) -> bool:
    return life.tastes[age, state, FOR_SCHOOL] > CLOSED / 2


@kernel
def _to_batch(coefficients: Floats, group: int, batch: Floats) -> None:
    for slot in range(WIDTH):
        for k in range(len(batch)):
            batch[k, slot] = coefficients[group * WIDTH + slot, k]


@kernel
def _add_batch(batch: Floats, group: int, coefficients: Floats) -> None:
    for slot in range(WIDTH):
        for k in range(len(batch)):
            coefficients[group * WIDTH + slot, k] += batch[k, slot]


@leaf_kernel
def _emax(life: Life, age: int, state: int, group: int, room: _Room, chances: Floats) -> Batch:
    """It leaves the odds of each option in `chances`, with their sum in the row before."""
    table, school, s = room.table, _is_open(life, age, state), spread(0.0)
    sector = int(life.states[age, state, GRADE] >= life.skilled_from)
    for k in range(TASTES):
        store(table, k, load(room.own, (group, sector, k)) + life.tastes[age, state, k])
    if school:
        for k in range(TASTES, FUTURE):
            store(table, k, load(room.own, (group, 0, k)) + life.technology[age, state, k - TASTES])
        s = exp(load(table, STUDY)) + life.study[0]
        store(table, STUDY, s)
        for k in range(2):
            add_to(table, ODDS + k, s * (life.study[1 + 2 * k] + s * life.study[2 + 2 * k]))

    for k in range(FUTURES):
        store(table, FUTURE + k, 0.0)
    powers = (spread(1.0), s, s * s)
    add_future(
        room.next, life.states[age, state], powers, life.stocks, school, room.spare, table[FUTURE:]
    )

    value_options(
        table, life.shape, Rules(life.grid, life.endowment, life.subsidy), room.points, school
    )
    top, mass, count = spread(-np.inf), spread(0.0), 4 if school else 2
    for k in range(count):
        top = maximum(top, load(table, OPTIONS + k))
    for k in range(count):
        odds = exp(load(table, OPTIONS + k) - top)
        store(chances, OPTIONS + k, odds)
        mass += odds
    store(chances, OPTIONS - 1, mass)
    return top + log(mass)


@leaf_kernel
def _value_states(
    life: Life, age: int, group: int, room: _Room, chances: Floats, values: Floats
) -> None:
    for state in range(len(values)):
        store(values, state, _emax(life, age, state, group, room, chances))


@kernel
def induct(life: Life, kept: Floats) -> Floats:
    """By (age, person, coefficient), the discounted value of the year after. Unless `kept` is
    empty, it gets Emax by (age, state, person)."""
    ages, size, count = life.projections.shape
    room, chances, people = _room(life), new_table(), len(life.own_technology)
    coefficients, values = np.zeros((ages + 1, people, size)), np.zeros((count, WIDTH))
    for age in range(ages - 1, -1, -1):
        for group in range(people // WIDTH):
            _to_batch(coefficients[age + 1], group, room.next)
            _value_states(life, age, group, room, chances, values)
            _add_batch(np.dot(life.projections[age], values), group, coefficients[age])
            if kept.size:
                for state, slot in np.ndindex(values.shape):
                    kept[age, state, group * WIDTH + slot] = values[state, slot]
    return coefficients


@leaf_kernel
def _pull_states(
    life: Life, age: int, group: int, room: _Room, by_values: Floats, sums: tuple[Floats, ...]
) -> None:
    by, by_next, by_tastes, by_own = sums
    rules = Rules(life.grid, life.endowment, life.subsidy)
    for state in range(len(by_values)):
        _emax(life, age, state, group, room, by)
        school, at = _is_open(life, age, state), life.states[age, state]
        unit, s = load(by_values, state) / load(by, OPTIONS - 1), load(room.table, STUDY)
        for k in range(4 if school else 2):
            store(by, OPTIONS + k, unit * load(by, OPTIONS + k))
        pull_options(room.table, rules, room.points, school, by)
        for k in range(TASTES):
            by_tastes[age, state, k] += total(load(by, k))
            add_to(by_own, (group, int(at[GRADE] >= life.skilled_from), k), load(by, k))
        pull_future(
            by_next, at, (spread(1.0), s, s * s), life.stocks, school, room.spare, by[FUTURE:]
        )


@kernel
def _pull(life: Life, coefficients: Floats, seeds: Floats) -> tuple[Floats, Floats, Floats]:
    room, by = _room(life), new_table()
    by_coefficients, by_next, by_own = seeds.copy(), _room(life).next, np.zeros(room.own.shape)
    by_tastes = np.zeros(life.tastes.shape)
    for age in range(len(life.states)):
        for group in range(len(room.own)):
            _to_batch(coefficients[age + 1], group, room.next)
            _to_batch(by_coefficients[age], group, by_next)
            by_values = np.dot(life.projections[age].T, by_next)
            by_next.fill(0.0)
            _pull_states(life, age, group, room, by_values, (by, by_next, by_tastes, by_own))
            _add_batch(by_next, group, by_coefficients[age + 1])
    by_people = np.zeros(life.own_tastes.shape)
    for sector, person, k in np.ndindex(by_people.shape):
        by_people[sector, person, k] = by_own[person // WIDTH, sector, k, person % WIDTH]
    return by_tastes, by_people, np.array([by[BY_CONCAVITY].sum(), by[BY_SCALE].sum()])


@kernel
def solve(*life: Any) -> Floats:
    return induct(Life(*life), np.zeros((0, 0, 0)))


@kernel
def solve_reverse(*arguments: Any) -> tuple[Floats, Floats, Floats]:
    return _pull(Life(*arguments[:-2]), arguments[-2], arguments[-1])


solve_op = numba_op(solve, solve_reverse, ndims=[3], differentiable=3)
