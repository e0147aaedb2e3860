"""Backward induction for sixteen people at a time, and its reverse pass.

At each age and grade, Emax is computed at a few points of experience and past time use, and regressed
on the basis. The points are the same for every person and grade, so the regression is one fixed
matrix, and its errors largely cancel between passing a grade and failing it. Every index is a part
that depends on the state plus a part that depends on the person.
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
    load,
    spread,
    store,
    total,
)
from custom_samplers.numerics.jit import kernel, leaf_kernel
from . import stage
from .basis import EXPERIENCE, GRADE, HOURS_1, STUDY_1
from .futures import Polynomial, older, pull_future, set_future, weighed
from .stage import (
    CLOSED,
    EARNINGS,
    FOR_SCHOOL,
    FOR_WORK,
    FUTURES,
    INDICES,
    LEISURE,
    OPTIONS,
    STUDY,
    Desk,
    Rules,
)

FIRST_STATE, FIRST_POINT, POINTS, BLOCKS = range(4)  # of an age's plan


class Life(NamedTuple):
    """The solver's arguments. Ages begin with the one after the first, and an age's states are its
    points in each block in turn. People come in multiples of `WIDTH`."""

    common: Floats  # by (state, index)
    own: Floats  # by (sector, index, person)
    shape: Floats
    sectors: Integers  # by state
    plan: Integers  # by age
    points: Floats  # as states, of the first block
    projections: Floats  # by (point, term), times the discount factor
    kept: int  # how many ages' coefficients are wanted
    terms: Integers
    starts: Integers
    stocks: Floats
    blocks: Integers
    grid: Floats
    endowment: float
    subsidy: float
    extra_study: float


class _Room(NamedTuple):
    desk: Desk
    common: Floats  # out of logs, as `own` is: their product then spares each state an exponential
    own: Floats  # by (sector, index, group of people, slot)
    multipliers: Floats  # by (point, term, how the stocks rise)
    values: Floats  # by (point, group, slot)
    slopes: Floats  # of the future in study time


@leaf_kernel
def _amount(index: int, value: float) -> float:
    return np.exp(min(max(value, -150.0), 150.0)) if stage.is_log(index) else value


@kernel
def _room(life: Life) -> _Room:
    desk = stage.new_desk(
        life.shape, Rules(life.grid, life.endowment, life.subsidy, life.extra_study)
    )
    groups, most = life.own.shape[2] // WIDTH, life.plan[:, POINTS].max()
    common, own = life.common.copy(), aligned_zeros(life.own.size).reshape(life.own.shape)
    for state, k in np.ndindex(len(common), INDICES):
        common[state, k] = _amount(k, float(common[state, k]))
    for sector, k, person in np.ndindex(2, INDICES, groups * WIDTH):
        own[sector, k, person] = _amount(k, float(life.own[sector, k, person]))
    return _Room(
        desk,
        common,
        own.reshape((2, INDICES, groups, WIDTH)),
        np.empty((most, len(life.terms), 4)),
        aligned_zeros(most * groups * WIDTH).reshape((most, groups, WIDTH)),
        aligned_zeros(FUTURES * WIDTH).reshape((FUTURES, WIDTH)),
    )


@kernel
def _new_coefficients(life: Life, ages: int) -> Floats:
    """By (age, block, term, group, slot)."""
    shape = (ages, life.blocks[-1] + 1, len(life.terms), life.own.shape[2] // WIDTH, WIDTH)
    return aligned_zeros(ages * shape[1] * shape[2] * life.own.shape[2]).reshape(shape)


@kernel
def _set_multipliers(life: Life, age: int, multipliers: Floats) -> None:
    for point in range(life.plan[age, POINTS]):
        state = life.points[life.plan[age, FIRST_POINT] + point]
        g, e, h, s = int(state[GRADE]), int(state[EXPERIENCE]), state[HOURS_1], state[STUDY_1]
        olders = older(h, s, 1.0 * (h > 0), 1.0 * (s > 0), 1.0)
        for t in range(len(life.terms)):
            factor, f = olders[life.terms[t, 0]], life.terms[t, 1]
            for k in range(4):
                multipliers[point, t, k] = factor * life.stocks[g + k // 2, e + k % 2, f]


@kernel
def _regression(life: Life, age: int, values: Floats) -> tuple[Floats, Floats]:
    """The age's projection, and the values that it is of, by (point, person)."""
    first, count = life.plan[age, FIRST_POINT], life.plan[age, POINTS]
    return life.projections[first : first + count], values[:count].reshape((count, -1))


@kernel
def _polynomial(life: Life, coefficients: Floats, block: int, group: int) -> Polynomial:
    return Polynomial(coefficients, block, block + min(life.blocks[-1], 1), group, life.starts)


@leaf_kernel
def _counts(index: int, school: bool) -> bool:
    return school or index in (EARNINGS, FOR_WORK, LEISURE)


@leaf_kernel
def _emax(
    life: Life, state: int, point: int, p: Polynomial, room: _Room, school: bool
) -> tuple[Batch, Batch]:
    table, sector = room.desk.table, life.sectors[state]
    for k in range(INDICES):
        if _counts(k, school):
            own, common = load(room.own, (sector, k, p.group)), room.common[state, k]
            store(table, k, own * common if stage.is_log(k) else own + common)
    if school:
        stage.count_study(room.desk)
    set_future(p, room.multipliers[point], load(table, STUDY), 0, school, table[INDICES:])
    stage.value_options(room.desk, school)
    return stage.emax(room.desk, school)


@kernel
def _value_block(life: Life, age: int, block: int, later: Floats, room: _Room) -> None:
    count = life.plan[age, POINTS]
    first = life.plan[age, FIRST_STATE] + block * count
    for group in range(later.shape[2]):
        p = _polynomial(life, later, block, group)
        for point in range(count):
            if life.common[first + point, FOR_SCHOOL] > CLOSED / 2:
                value, _ = _emax(life, first + point, point, p, room, True)
            else:
                value, _ = _emax(life, first + point, point, p, room, False)
            store(room.values, (point, group), value)


@kernel
def _induct(life: Life) -> Floats:
    room, coefficients = _room(life), _new_coefficients(life, len(life.plan) + 1)
    for age in range(len(life.plan) - 1, -1, -1):
        _set_multipliers(life, age, room.multipliers)
        projection, values = _regression(life, age, room.values)
        for block in range(life.plan[age, BLOCKS]):
            _value_block(life, age, block, coefficients[age + 1], room)
            np.dot(projection.T, values, coefficients[age, block].reshape((len(life.terms), -1)))
    return coefficients


@leaf_kernel
def _pull_state(
    life: Life,
    state: int,
    point: int,
    p: Polynomial,
    room: _Room,
    school: bool,
    sums: tuple[Any, ...],
) -> None:
    (by_p, by_common, by_own), desk, multipliers = sums, room.desk, room.multipliers[point]
    unit = load(room.values, (point, p.group)) / _emax(life, state, point, p, room, school)[1]
    for k in range(4 if school else 2):
        store(desk.by, OPTIONS + k, unit * load(desk.by, OPTIONS + k))
    stage.pull_options(desk, school, unit, None, None)
    s, by_study = load(desk.table, STUDY), spread(0.0)
    pull_future(by_p, multipliers, s, 0, school, desk.by[INDICES:])
    if school:
        set_future(p, multipliers, s, 1, True, room.slopes)
        by_study = weighed(room.slopes, desk.by[INDICES:])
    stage.pull_indices(desk, school, by_study)
    for k in range(stage.TUITION):
        if _counts(k, school):
            by_common[state, k] += total(load(desk.by, k))
            add_to(by_own, (life.sectors[state], k, p.group), load(desk.by, k))


@kernel
def _pull_block(
    life: Life, age: int, block: int, later: Floats, room: _Room, sums: tuple[Floats, ...]
) -> None:
    count = life.plan[age, POINTS]
    first = life.plan[age, FIRST_STATE] + block * count
    for group in range(later.shape[2]):
        p = _polynomial(life, later, block, group)
        own = (_polynomial(life, sums[0], block, group), sums[1], sums[2])
        for point in range(count):
            if life.common[first + point, FOR_SCHOOL] > CLOSED / 2:
                _pull_state(life, first + point, point, p, room, True, own)
            else:
                _pull_state(life, first + point, point, p, room, False, own)


@kernel
def _pull(life: Life, coefficients: Floats, seeds: Floats) -> tuple[Floats, Floats, Floats]:
    room, rolling = _room(life), _new_coefficients(life, 2)
    by_common, by_own = np.zeros(life.common.shape), np.zeros(room.own.shape)
    for age in range(len(life.plan)):
        now, later = rolling[age % 2], rolling[1 - age % 2]
        later.fill(0.0)
        if age < len(seeds):
            target, source = now.ravel(), seeds[age].ravel()
            for k in range(len(source)):
                target[k] += source[k]
        _set_multipliers(life, age, room.multipliers)
        projection, values = _regression(life, age, room.values)
        for block in range(life.plan[age, BLOCKS]):
            np.dot(projection, now[block].reshape((len(life.terms), -1)), values)
            _pull_block(life, age, block, coefficients[age + 1], room, (later, by_common, by_own))
    return by_common, by_own.reshape(life.own.shape), stage.by_shape(room.desk)


@kernel
def solve(*arguments: Any) -> tuple[Floats, Floats]:
    """By (age, block, term, person), the discounted value of the year after: for the ages that are
    kept, and for all."""
    life = Life(*arguments)
    every = _induct(life)
    return every[: life.kept].reshape((life.kept, every.shape[1], every.shape[2], -1)), every


@kernel
def solve_reverse(*arguments: Any) -> tuple[Floats, Floats, Floats]:
    return _pull(Life(*arguments[:-3]), arguments[-2], arguments[-1])


solve_op = sparing_op(solve, solve_reverse, ndims=[4, 5], differentiable=3)
