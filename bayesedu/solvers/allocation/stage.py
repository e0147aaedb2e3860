"""One year's choice among home, work, school and both, for sixteen people at a time.

With hours h, study time s and leisure l = endowment - h - s, a choice is worth

    v = tastes + leisure * l + concavity * l^2 + earnings * h - fees + the future,

where the future is a cubic in h for each way in which the year can end. Hours have a density in
proportion to exp(v / scale), so an option with work is worth scale * log(mean of exp(v / scale)).
"""

from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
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
    quick_exp2,
    spread,
    store,
)
from custom_samplers.numerics.jit import kernel, leaf_kernel

HOME, WORK, SCHOOL, BOTH = range(4)  # the options

# The rows of a year's table. First the tastes: the log utility of an hour's pay and of a unit of
# fees, the tastes for school and for work, and the linear term in leisure.
EARNINGS, PRICE, FOR_SCHOOL, FOR_WORK, LEISURE = range(TASTES := 5)
# The technology: study time, the log odds of promotion before hours of work count, and tuition.
STUDY, ODDS, ODDS_WORKING, TUITION = range(TASTES, FUTURE := TASTES + 4)
# The future. An ending with work has four rows, for the powers of hours.
AFTER_HOME, AFTER_WORK, FAILED, PASSED, FAILED_WORKING, PASSED_WORKING = (
    FUTURE + k for k in (0, 1, 5, 6, 7, 11)
)
OPTIONS = FUTURE + (FUTURES := 15)  # the four values
BY_CONCAVITY, BY_SCALE = OPTIONS + 4, OPTIONS + 5  # in a table of derivatives
ROWS = OPTIONS + 6

HOURS, WEIGHT, DRAG = range(3)  # of a grid; an hour's drag divides the odds of promotion
CHANCE, VALUE, PROMOTED, TOP = range(4)  # what is kept about the grid; values are logs to base 2
LOG_2 = float(np.log(2))
CLOSED = -1e6  # a taste for school that rules it out


class Rules(NamedTuple):
    grid: Floats
    endowment: float
    subsidy: float  # to students who do not work


@kernel
def new_table() -> Floats:
    return aligned_zeros(ROWS * WIDTH).reshape((ROWS, WIDTH))


@kernel
def new_points(grid: Floats) -> Floats:
    return aligned_zeros(8 * grid.shape[1] * WIDTH).reshape((2, 4, grid.shape[1], WIDTH))


@leaf_kernel
def _over_hours(
    table: Floats,
    studying: int,
    flow: tuple[Batch, Batch, float],
    scale: float,
    grid: Floats,
    points: Floats,
) -> Batch:
    """The value of an option with work. `flow` is this year's utility, as a quadratic in hours."""
    first, inverse = FAILED_WORKING if studying else AFTER_WORK, 1 / (scale * LOG_2)
    c0, c1 = (flow[0] + load(table, first)) * inverse, (flow[1] + load(table, first + 1)) * inverse
    c2, c3 = (flow[2] + load(table, first + 2)) * inverse, load(table, first + 3) * inverse
    g0 = g1 = g2 = g3 = against = spread(0.0)
    if studying:
        g0 = (load(table, PASSED_WORKING) - load(table, first)) * inverse
        g1 = (load(table, PASSED_WORKING + 1) - load(table, first + 1)) * inverse
        g2 = (load(table, PASSED_WORKING + 2) - load(table, first + 2)) * inverse
        g3 = (load(table, PASSED_WORKING + 3) - load(table, first + 3)) * inverse
        against = exp(-load(table, ODDS_WORKING))
    top, mass = spread(-np.inf), spread(0.0)
    for k in range(grid.shape[1]):
        h = grid[HOURS, k]
        value = c0 + h * (c1 + h * (c2 + h * c3))
        if studying:
            promoted = 1.0 / (1.0 + against * grid[DRAG, k])
            value += promoted * (g0 + h * (g1 + h * (g2 + h * g3)))
            store(points, (1, PROMOTED, k), promoted)
        store(points, (studying, VALUE, k), value)
        top = maximum(top, value)
    for k in range(grid.shape[1]):
        chance = grid[WEIGHT, k] * quick_exp2(load(points, (studying, VALUE, k)) - top)
        store(points, (studying, CHANCE, k), chance)
        mass += chance
    store(points, (studying, TOP, 0), top)
    return scale * (top * LOG_2 + log(mass))


@leaf_kernel
def _chance_of_promotion(table: Floats) -> Batch:
    return 1.0 / (1.0 + exp(-load(table, ODDS)))


@leaf_kernel
def value_options(table: Floats, shape: Floats, rules: Rules, points: Floats, school: bool) -> None:
    """Fill in the values of the options: without `school`, of the first two. `shape` is the
    concavity and the scale."""
    concavity, scale, time = shape[0], shape[1], rules.endowment
    idle = time * (load(table, LEISURE) + concavity * time)
    toil = load(table, LEISURE) + 2 * concavity * time  # the cost of the first busy hour
    hourly, taste = exp(load(table, EARNINGS)) - toil, load(table, FOR_WORK)
    store(table, OPTIONS + HOME, idle + load(table, AFTER_HOME))
    flow = (idle + taste, hourly, concavity)
    store(table, OPTIONS + WORK, _over_hours(table, 0, flow, scale, rules.grid, points))
    if school:
        s, price = load(table, STUDY), exp(load(table, PRICE))
        student = idle + load(table, FOR_SCHOOL) - price * load(table, TUITION)
        student += s * (concavity * s - toil)
        gain = _chance_of_promotion(table) * (load(table, PASSED) - load(table, FAILED))
        store(table, OPTIONS + SCHOOL, student + price * rules.subsidy + load(table, FAILED) + gain)
        flow = (student + taste, hourly + 2 * concavity * s, concavity)
        store(table, OPTIONS + BOTH, _over_hours(table, 1, flow, scale, rules.grid, points))


@leaf_kernel
def _pull_hours(by: Floats, studying: int, grid: Floats, points: Floats) -> None:
    """The derivatives in the futures of an option with work are the moments of its hours."""
    first, mass, entropy = FAILED_WORKING if studying else AFTER_WORK, spread(0.0), spread(0.0)
    for k in range(grid.shape[1]):
        mass += load(points, (studying, CHANCE, k))
    seed = load(by, OPTIONS + WORK + 2 * studying)
    unit = seed / mass
    m0 = m1 = m2 = m3 = p0 = p1 = p2 = p3 = spread(0.0)
    for k in range(grid.shape[1]):
        h, chance = grid[HOURS, k], unit * load(points, (studying, CHANCE, k))
        entropy += chance * (load(points, (studying, TOP, 0)) - load(points, (studying, VALUE, k)))
        m0, m1, m2, m3 = m0 + chance, m1 + chance * h, m2 + chance * h**2, m3 + chance * h**3
        if studying:
            chance *= load(points, (1, PROMOTED, k))
            p0, p1, p2, p3 = p0 + chance, p1 + chance * h, p2 + chance * h**2, p3 + chance * h**3
    add_to(by, BY_SCALE, entropy * LOG_2 + seed * log(mass))
    for power, moment in enumerate((m0 - p0, m1 - p1, m2 - p2, m3 - p3)):
        store(by, first + power, moment)
    if studying:
        for power, moment in enumerate((p0, p1, p2, p3)):
            store(by, PASSED_WORKING + power, moment)


@leaf_kernel
def pull_options(table: Floats, rules: Rules, points: Floats, school: bool, by: Floats) -> None:
    """After `value_options`: from the derivatives in the options, fill in those in the tastes and
    the futures, and add to those in the shape."""
    _pull_hours(by, 0, rules.grid, points)
    workers, hours = load(by, OPTIONS + WORK), load(by, AFTER_WORK + 1)
    everyone, busy, squares = load(by, OPTIONS + HOME) + workers, hours, load(by, AFTER_WORK + 2)
    students = fees = spread(0.0)
    if school:
        _pull_hours(by, 1, rules.grid, points)
        s, alone, both = load(table, STUDY), load(by, OPTIONS + SCHOOL), load(by, OPTIONS + BOTH)
        theirs = load(by, FAILED_WORKING + 1) + load(by, PASSED_WORKING + 1)
        students, workers, hours = alone + both, workers + both, hours + theirs
        everyone, busy = everyone + students, hours + students * s
        squares += load(by, FAILED_WORKING + 2) + load(by, PASSED_WORKING + 2)
        squares += s * (2.0 * theirs + students * s)
        fees = exp(load(table, PRICE)) * (students * load(table, TUITION) - alone * rules.subsidy)
        store(by, PASSED, alone * _chance_of_promotion(table))
        store(by, FAILED, alone - load(by, PASSED))
    time = rules.endowment
    store(by, AFTER_HOME, load(by, OPTIONS + HOME))
    store(by, EARNINGS, exp(load(table, EARNINGS)) * hours)
    store(by, PRICE, -fees)
    store(by, FOR_SCHOOL, students)
    store(by, FOR_WORK, workers)
    store(by, LEISURE, everyone * time - busy)
    add_to(by, BY_CONCAVITY, everyone * time**2 - 2 * time * busy + squares)


@leaf_kernel
def _gather(source: Floats, start: int, table: Floats, first: int) -> None:
    for slot in range(min(WIDTH, len(source) - start)):
        for k in range(source.shape[1]):
            table[first + k, slot] = source[start + slot, k]


@leaf_kernel
def _scatter(table: Floats, first: int, target: Floats, start: int) -> None:
    for slot in range(min(WIDTH, len(target) - start)):
        for k in range(target.shape[1]):
            target[start + slot, k] = table[first + k, slot]


@kernel
def _value_rows(
    tastes: Floats,
    future: Floats,
    shape: Floats,
    technology: Floats,
    rules: Rules,
    start: int,
    table: Floats,
    points: Floats,
) -> None:
    _gather(tastes, start, table, 0)
    _gather(technology, start, table, TASTES)
    _gather(future, start, table, FUTURE)
    value_options(table, shape, rules, points, True)


@kernel
def options(
    tastes: Floats,
    future: Floats,
    shape: Floats,
    technology: Floats,
    grid: Floats,
    endowment: float,
    subsidy: float,
) -> Floats:
    """The value of each option, by row."""
    rules, table, points = Rules(grid, endowment, subsidy), new_table(), new_points(grid)
    values = np.empty((len(tastes), 4))
    for start in range(0, len(tastes), WIDTH):
        _value_rows(tastes, future, shape, technology, rules, start, table, points)
        _scatter(table, OPTIONS, values, start)
    return values


@kernel
def options_reverse(
    tastes: Floats,
    future: Floats,
    shape: Floats,
    technology: Floats,
    grid: Floats,
    endowment: float,
    subsidy: float,
    _: Floats,
    by_values: Floats,
) -> tuple[Floats, Floats, Floats]:
    rules, table, points = Rules(grid, endowment, subsidy), new_table(), new_points(grid)
    by, by_tastes, by_future = new_table(), np.empty(tastes.shape), np.empty(future.shape)
    for start in range(0, len(tastes), WIDTH):
        _value_rows(tastes, future, shape, technology, rules, start, table, points)
        for option in range(4):
            store(by, OPTIONS + option, 0.0)
        _gather(by_values, start, by, OPTIONS)
        pull_options(table, rules, points, True, by)
        _scatter(by, 0, by_tastes, start)
        _scatter(by, FUTURE, by_future, start)
    return by_tastes, by_future, np.array([by[BY_CONCAVITY].sum(), by[BY_SCALE].sum()])


options_op = numba_op(options, options_reverse, ndims=[2], differentiable=3)


@kernel
def choose(
    tastes: Floats,
    future: Floats,
    shape: Floats,
    technology: Floats,
    rules: Rules,
    shocks: Floats,
    ranks: Floats,
) -> tuple[Integers, Floats]:
    """Each row's option, given its four shocks, and its hours, at the quantile `ranks`. The grid
    must hold the midpoints of equal cells."""
    table, points, width = new_table(), new_points(rules.grid), 2 * rules.grid[HOURS, 0]
    chosen, hours = np.zeros(len(tastes), np.int64), np.zeros(len(tastes))
    for row in range(len(tastes)):
        slot = row % WIDTH
        if slot == 0:
            _value_rows(tastes, future, shape, technology, rules, row, table, points)
        best = -np.inf
        for option in range(4):
            value = table[OPTIONS + option, slot] + shocks[row, option]
            if value > best:
                best, chosen[row] = value, option
        if chosen[row] % 2:
            chances, cell = points[chosen[row] // 2, CHANCE, :, slot], 0
            left = ranks[row] * chances.sum()
            while left > chances[cell] and cell < len(chances) - 1:
                left, cell = left - chances[cell], cell + 1
            hours[row] = width * (cell + left / chances[cell])
    return chosen, hours
