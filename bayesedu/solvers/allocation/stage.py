"""One year's choice among home, work, school and both, for sixteen people at a time.

With hours h, study time s and leisure l = endowment - h - s, a choice is worth

    v = tastes + leisure * l + concavity * l^2 + earnings * h - fees + the future,

where the future is a cubic in h for each way in which the year can end. Hours have a density in
proportion to exp(v / scale), so an option with work is worth scale * log(mean of exp(v / scale)).

The derivatives in the futures are the moments of the choice, and all others follow from those.
"""

from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats
from custom_samplers.numerics.batches import (
    WIDTH,
    Batch,
    add_to,
    aligned_zeros,
    exp,
    if_greater,
    load,
    log,
    maximum,
    quick_exp2,
    spread,
    store,
)
from custom_samplers.numerics.jit import kernel, leaf_kernel

HOME, WORK, SCHOOL, BOTH = range(4)  # the options

# The rows of a year's table. First the indices: the log utility of an hour's pay and of a unit of
# fees, the tastes for school and for work, the linear term in leisure, log study time, the log odds
# of promotion before time use counts, and tuition. `prepare` takes the logs out.
EARNINGS, PRICE, FOR_SCHOOL, FOR_WORK, LEISURE, STUDY, ODDS, ODDS_WORKING, TUITION = range(
    INDICES := 9
)
# The future. An ending with work has four rows, for the powers of hours.
AFTER_HOME, AFTER_WORK, FAILED, PASSED, FAILED_WORKING, PASSED_WORKING = (
    INDICES + k for k in (0, 1, 5, 6, 7, 11)
)
OPTIONS = INDICES + (FUTURES := 15)  # the four values
BY_SHAPE = OPTIONS + 4  # in a table of derivatives

# The shape, which is the same for all. The odds of promotion have a linear and a square term in
# study time, without work and with it, and in hours.
CONCAVITY, SCALE, OF_STUDY, OF_STUDY_WORKING, OF_HOURS = 0, 1, 2, 4, 6
ROWS = BY_SHAPE + (SHAPES := 8)

HOURS, WEIGHT, DRAG = range(3)  # of a grid; the drag divides the odds of promotion
CHANCE, VALUE, PROMOTED, TOP = range(4)  # what is kept about the grid; values are logs to base 2
LOG_2 = float(np.log(2))
CLOSED = -1e6  # a taste for school that rules it out


class Rules(NamedTuple):
    grid: Floats  # by (hours or weight, point)
    endowment: float
    subsidy: float  # to students who do not work
    extra_study: float


class Desk(NamedTuple):
    """All that a year's choice is worked out from, and on."""

    table: Floats
    by: Floats  # the derivatives in the table's rows
    points: Floats
    shape: Floats
    grid: Floats
    rules: Rules


@kernel
def new_desk(shape: Floats, rules: Rules) -> Desk:
    count = rules.grid.shape[1]
    grid, tables = np.empty((3, count)), aligned_zeros(2 * ROWS * WIDTH).reshape((2, ROWS, WIDTH))
    for k in range(count):
        h = rules.grid[HOURS, k]
        odds = min(max(h * (shape[OF_HOURS] + h * shape[OF_HOURS + 1]), -300.0), 300.0)
        grid[HOURS, k], grid[WEIGHT, k], grid[DRAG, k] = h, rules.grid[WEIGHT, k], np.exp(-odds)
    points = aligned_zeros(8 * count * WIDTH).reshape((2, 4, count, WIDTH))
    return Desk(tables[0], tables[1], points, shape, grid, rules)


@kernel
def by_shape(desk: Desk) -> Floats:
    sums = np.zeros(SHAPES)
    for k, slot in np.ndindex((SHAPES, WIDTH)):
        sums[k] += desk.by[BY_SHAPE + k, slot]
    return sums


@leaf_kernel
def is_log(index: int) -> bool:
    return index in (EARNINGS, PRICE, STUDY)


@leaf_kernel
def count_study(desk: Desk) -> None:
    """Once the indices are out of logs: add any extra study time, and all of it to the odds."""
    table, shape = desk.table, desk.shape
    s = load(table, STUDY) + desk.rules.extra_study
    store(table, STUDY, s)
    for k in range(2):
        add_to(table, ODDS + k, s * (shape[OF_STUDY + 2 * k] + s * shape[OF_STUDY + 2 * k + 1]))


@leaf_kernel
def prepare(desk: Desk) -> None:
    """From the indices as they are given to the amounts that a choice turns on."""
    for k in range(INDICES):
        if is_log(k):
            store(desk.table, k, exp(load(desk.table, k)))
    count_study(desk)


@leaf_kernel
def _flow(desk: Desk, studying: bool) -> tuple[Batch, Batch]:
    """This year's utility at no hours, before any taste for work, and its slope in hours there."""
    table, concavity, time = desk.table, desk.shape[CONCAVITY], desk.rules.endowment
    idle = time * (load(table, LEISURE) + concavity * time)
    toil = load(table, LEISURE) + 2 * concavity * time  # the cost of the first busy hour
    hourly = load(table, EARNINGS) - toil
    if studying:
        s, fees = load(table, STUDY), load(table, PRICE) * load(table, TUITION)
        idle += load(table, FOR_SCHOOL) - fees + s * (concavity * s - toil)
        hourly += 2 * concavity * s
    return idle, hourly


@leaf_kernel
def _cubics(desk: Desk, studying: bool, unit: float) -> tuple[tuple[Batch, ...], tuple[Batch, ...]]:
    """In hours: the value of an option with work if no grade is gained, and what a grade adds."""
    table, first = desk.table, FAILED_WORKING if studying else AFTER_WORK
    level, hourly = _flow(desk, studying)
    value = (
        (level + load(table, FOR_WORK) + load(table, first)) * unit,
        (hourly + load(table, first + 1)) * unit,
        (desk.shape[CONCAVITY] + load(table, first + 2)) * unit,
        load(table, first + 3) * unit,
    )
    gain = (
        (load(table, PASSED_WORKING) - load(table, first)) * unit,
        (load(table, PASSED_WORKING + 1) - load(table, first + 1)) * unit,
        (load(table, PASSED_WORKING + 2) - load(table, first + 2)) * unit,
        (load(table, PASSED_WORKING + 3) - load(table, first + 3)) * unit,
    )
    return value, gain


@leaf_kernel
def _at(cubic: tuple[Batch, ...], h: Batch) -> Batch:
    return cubic[0] + h * (cubic[1] + h * (cubic[2] + h * cubic[3]))


@leaf_kernel
def _over_hours(desk: Desk, studying: bool) -> Batch:
    """The value of an option with work."""
    scale, grid, points, option = desk.shape[SCALE], desk.grid, desk.points, int(studying)
    cubic, gain = _cubics(desk, studying, 1 / (scale * LOG_2))
    against = exp(-load(desk.table, ODDS_WORKING)) if studying else spread(0.0)
    top, mass = spread(-np.inf), spread(0.0)
    for k in range(grid.shape[1]):
        value = _at(cubic, grid[HOURS, k])
        if studying:
            promoted = 1.0 / (1.0 + against * grid[DRAG, k])
            value += promoted * _at(gain, grid[HOURS, k])
            store(points, (1, PROMOTED, k), promoted)
        store(points, (option, VALUE, k), value)
        top = maximum(top, value)
    for k in range(grid.shape[1]):
        chance = grid[WEIGHT, k] * quick_exp2(load(points, (option, VALUE, k)) - top)
        store(points, (option, CHANCE, k), chance)
        mass += chance
    log_mass = log(mass)
    store(points, (option, TOP, 0), top)
    store(points, (option, TOP, 1), mass)
    store(points, (option, TOP, 2), log_mass)
    return scale * (top * LOG_2 + log_mass)


@leaf_kernel
def value_options(desk: Desk, school: bool) -> None:
    """After `prepare`, fill in the values of the options: without `school`, of the first two."""
    table = desk.table
    store(table, OPTIONS + HOME, _flow(desk, False)[0] + load(table, AFTER_HOME))
    store(table, OPTIONS + WORK, _over_hours(desk, False))
    if school:
        promoted = 1.0 / (1.0 + exp(-load(table, ODDS)))
        store(desk.points, (0, PROMOTED, 0), promoted)
        future = load(table, FAILED) + promoted * (load(table, PASSED) - load(table, FAILED))
        paid = load(table, PRICE) * desk.rules.subsidy
        store(table, OPTIONS + SCHOOL, _flow(desk, True)[0] + paid + future)
        store(table, OPTIONS + BOTH, _over_hours(desk, True))


@leaf_kernel
def emax(desk: Desk, school: bool) -> tuple[Batch, Batch]:
    """And the sum of the options' odds, which it leaves in their rows of `by`."""
    home, work = load(desk.table, OPTIONS + HOME), load(desk.table, OPTIONS + WORK)
    top, mass = maximum(home, work), spread(0.0)
    if not school:
        odds = quick_exp2(maximum(home - work, work - home) * (-1 / LOG_2))
        store(desk.by, OPTIONS + HOME, if_greater(home, work, 1.0, odds))
        store(desk.by, OPTIONS + WORK, if_greater(home, work, odds, 1.0))
        return top + log(1.0 + odds), 1.0 + odds
    top = maximum(
        top, maximum(load(desk.table, OPTIONS + SCHOOL), load(desk.table, OPTIONS + BOTH))
    )
    for k in range(4):
        odds = quick_exp2((load(desk.table, OPTIONS + k) - top) * (1 / LOG_2))
        store(desk.by, OPTIONS + k, odds)
        mass += odds
    return top + log(mass), mass


@leaf_kernel
def _promoted(desk: Desk, h: Batch) -> Batch:
    time = h * (desk.shape[OF_HOURS] + h * desk.shape[OF_HOURS + 1])
    return 1.0 / (1.0 + exp(-(load(desk.table, ODDS_WORKING) + time)))


@leaf_kernel
def at_hours(desk: Desk, h: Batch) -> tuple[Batch, Batch]:
    """The values of work, and of both, with just these hours."""
    cubic, gain = _cubics(desk, True, 1.0)
    return _at(_cubics(desk, False, 1.0)[0], h), _at(cubic, h) + _promoted(desk, h) * _at(gain, h)


@leaf_kernel
def _powers(weight: Batch, h: Batch, sums: tuple[Batch, ...]) -> tuple[Batch, ...]:
    once, square = weight * h, h * h
    return sums[0] + weight, sums[1] + once, sums[2] + weight * square, sums[3] + once * square


@leaf_kernel
def _pull_hours(desk: Desk, studying: bool, worked: Batch, by_worked: Batch | None) -> None:
    by, grid, points, option, zero = desk.by, desk.grid, desk.points, int(studying), spread(0.0)
    seed, top = load(by, OPTIONS + WORK + 2 * option), load(points, (option, TOP, 0))
    unit, gain = seed / load(points, (option, TOP, 1)), _cubics(desk, studying, 1.0)[1]
    every = passing = swings = (zero, zero, zero, zero)
    entropy = zero
    if by_worked is not None:
        every = _powers(by_worked, worked, every)
        if studying:
            promoted = _promoted(desk, worked)
            passing = _powers(by_worked * promoted, worked, passing)
            swings = _powers(
                by_worked * promoted * (1.0 - promoted) * _at(gain, worked), worked, swings
            )
    for k in range(grid.shape[1]):
        h, chance = grid[HOURS, k], unit * load(points, (option, CHANCE, k))
        entropy += chance * (top - load(points, (option, VALUE, k)))
        every = _powers(chance, h, every)
        if studying:
            promoted = load(points, (1, PROMOTED, k))
            passing = _powers(chance * promoted, h, passing)
            swings = _powers(chance * promoted * (1.0 - promoted) * _at(gain, h), h, swings)
    add_to(by, BY_SHAPE + SCALE, entropy * LOG_2 + seed * load(points, (option, TOP, 2)))
    for power in range(4):
        store(
            by, (FAILED_WORKING if studying else AFTER_WORK) + power, every[power] - passing[power]
        )
        if studying:
            store(by, PASSED_WORKING + power, passing[power])
    if studying:
        store(by, ODDS_WORKING, swings[0])
        add_to(by, BY_SHAPE + OF_HOURS, swings[1])
        add_to(by, BY_SHAPE + OF_HOURS + 1, swings[2])


@leaf_kernel
def pull_options(
    desk: Desk, school: bool, h: Batch, by_work: Batch | None, by_both: Batch | None
) -> None:
    """After `value_options`: from the derivatives in the options, and any in the values `at_hours`,
    fill in those in the futures and in the odds."""
    table, by = desk.table, desk.by
    store(by, AFTER_HOME, load(by, OPTIONS + HOME))
    _pull_hours(desk, False, h, by_work)
    if school:
        _pull_hours(desk, True, h, by_both)
        promoted = load(desk.points, (0, PROMOTED, 0))
        passing, gain = (
            load(by, OPTIONS + SCHOOL) * promoted,
            load(table, PASSED) - load(table, FAILED),
        )
        store(by, PASSED, passing)
        store(by, FAILED, load(by, OPTIONS + SCHOOL) - passing)
        store(by, ODDS, passing * (1.0 - promoted) * gain)


@leaf_kernel
def pull_indices(desk: Desk, school: bool, by_study: Batch) -> None:
    """Last, fill in the derivatives in the indices as they were given, and add to those in the shape.
    `by_study` is what study time does through the future."""
    table, by, shape, time = desk.table, desk.by, desk.shape, desk.rules.endowment
    workers, hours, squares = (
        load(by, AFTER_WORK),
        load(by, AFTER_WORK + 1),
        load(by, AFTER_WORK + 2),
    )
    everyone, busy = load(by, AFTER_HOME) + workers, hours
    if school:
        s, alone = load(table, STUDY), load(by, FAILED) + load(by, PASSED)
        both = load(by, FAILED_WORKING) + load(by, PASSED_WORKING)
        theirs = load(by, FAILED_WORKING + 1) + load(by, PASSED_WORKING + 1)
        students, workers, hours = alone + both, workers + both, hours + theirs
        everyone, busy = everyone + students, hours + students * s
        squares += load(by, FAILED_WORKING + 2) + load(by, PASSED_WORKING + 2)
        squares += s * (2.0 * theirs + students * s)
        net = alone * desk.rules.subsidy - students * load(table, TUITION)
        store(by, PRICE, load(table, PRICE) * net)
        store(by, FOR_SCHOOL, students)
        by_study += 2 * shape[CONCAVITY] * (theirs + students * (s - time))
        by_study -= students * load(table, LEISURE)
        for k in range(2):
            odds, linear = load(by, ODDS + k), OF_STUDY + 2 * k
            by_study += odds * (shape[linear] + 2 * shape[linear + 1] * s)
            add_to(by, BY_SHAPE + linear, odds * s)
            add_to(by, BY_SHAPE + linear + 1, odds * s * s)
        store(by, STUDY, by_study * (s - desk.rules.extra_study))
    store(by, EARNINGS, load(table, EARNINGS) * hours)
    store(by, FOR_WORK, workers)
    store(by, LEISURE, everyone * time - busy)
    add_to(by, BY_SHAPE + CONCAVITY, everyone * time**2 - 2 * time * busy + squares)
