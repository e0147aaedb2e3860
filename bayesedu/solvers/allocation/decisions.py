"""The likelihood of the choices that people made, and new choices, given their futures.

The options' probabilities are a logit in their values, which is Gayle's three discrete conditions.
The density of hours peaks where his Euler condition for work holds, and its score is that condition.

A person's effects are integrated out at a few *nodes*. His futures are known at fixed *probes* about
them, and a node's are a linear blend of those.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.ops import sparing_op
from custom_samplers.numerics.batches import WIDTH, Batch, add_to, if_equal, load, spread, store
from custom_samplers.numerics.jit import kernel, leaf_kernel
from . import stage
from .futures import weighed
from .stage import (
    BOTH,
    BY_SHAPE,
    CHANCE,
    FUTURES,
    HOURS,
    INDICES,
    OPTIONS,
    SCALE,
    WORK,
    Desk,
    Rules,
)

TINY = 1e-100  # stands for a chance that has underflowed


class Record(NamedTuple):
    """The arguments of `likelihood`."""

    indices: Floats  # by (index, node, batch, slot)
    futures: Floats  # by (probe, batch, type, row, slot)
    blend: Floats  # by (node, probe, batch, slot)
    shifts: Floats  # by (type, index)
    shape: Floats
    choices: Floats  # by (option or hours, batch, slot)
    person: Integers  # by (batch, slot), with -1 for a filling
    people: int
    log_range: float  # of hours
    grid: Floats
    endowment: float
    subsidy: float
    extra_study: float


@kernel
def _value(r: Record, batch: int, node: int, kind: int, desk: Desk) -> None:
    for k in range(INDICES):
        store(desk.table, k, load(r.indices, (k, node, batch)) + r.shifts[kind, k])
    for k in range(FUTURES):
        future = spread(0.0)
        for probe in range(len(r.futures)):
            future += load(r.blend, (node, probe, batch)) * load(r.futures, (probe, batch, kind, k))
        store(desk.table, INDICES + k, future)
    stage.prepare(desk)
    stage.value_options(desk, True)


@leaf_kernel
def _chosen(r: Record, batch: int, desk: Desk) -> tuple[Batch, Batch]:
    """The value of the option that was chosen, and by how much it is more at the hours worked."""
    option, chosen = load(r.choices, (0, batch)), spread(0.0)
    for k in range(4):
        chosen = if_equal(option, k, load(desk.table, OPTIONS + k), chosen)
    work, both = stage.at_hours(desk, load(r.choices, (1, batch)))
    return chosen, if_equal(option, WORK, work, if_equal(option, BOTH, both, chosen)) - chosen


@leaf_kernel
def _working(option: Batch) -> Batch:
    return if_equal(option, WORK, 1.0, if_equal(option, BOTH, 1.0, 0.0))


@kernel
def likelihood(*arguments: Any) -> Floats:
    """In logs, by (node, type, person)."""
    r = Record(*arguments)
    desk = stage.new_desk(r.shape, Rules(r.grid, r.endowment, r.subsidy, r.extra_study))
    sums, logs = np.zeros((len(r.blend), len(r.shifts), r.people)), np.zeros((1, WIDTH))
    for batch, node, kind in np.ndindex((len(r.person), len(r.blend), len(r.shifts))):
        _value(r, batch, node, kind, desk)
        chosen, excess = _chosen(r, batch, desk)
        hours = excess / r.shape[SCALE] - _working(load(r.choices, (0, batch))) * r.log_range
        store(logs, 0, chosen - stage.emax(desk, True)[0] + hours)
        for slot in range(WIDTH):
            if r.person[batch, slot] >= 0:
                sums[node, kind, r.person[batch, slot]] += logs[0, slot]
    return sums


@kernel
def _pull_choice(r: Record, batch: int, seeds: Floats, desk: Desk) -> None:
    option, seed, scale = load(r.choices, (0, batch)), load(seeds, 0), r.shape[SCALE]
    unit, own = seed / stage.emax(desk, True)[1], seed * (1.0 - _working(option) / scale)
    for k in range(4):
        store(
            desk.by, OPTIONS + k, if_equal(option, k, own, 0.0) - unit * load(desk.by, OPTIONS + k)
        )
    add_to(desk.by, BY_SHAPE + SCALE, -seed * _chosen(r, batch, desk)[1] / scale**2)
    by_work, by_both = (
        if_equal(option, WORK, seed / scale, 0.0),
        if_equal(option, BOTH, seed / scale, 0.0),
    )
    stage.pull_options(desk, True, load(r.choices, (1, batch)), by_work, by_both)
    stage.pull_indices(desk, True, spread(0.0))


@kernel
def _pull(r: Record, by_sums: Floats) -> tuple[Floats, ...]:
    desk = stage.new_desk(r.shape, Rules(r.grid, r.endowment, r.subsidy, r.extra_study))
    by_indices, by_futures = np.zeros(r.indices.shape), np.zeros(r.futures.shape)
    by_blend, seeds = np.zeros(r.blend.shape), np.zeros((1, WIDTH))
    by_shifts, by_future = np.zeros((len(r.shifts), INDICES, WIDTH)), desk.by[INDICES:]
    for batch, node, kind in np.ndindex((len(r.person), len(r.blend), len(r.shifts))):
        for slot, person in enumerate(r.person[batch]):
            seeds[0, slot] = by_sums[node, kind, person] if person >= 0 else 0.0
        _value(r, batch, node, kind, desk)
        _pull_choice(r, batch, seeds, desk)
        for k in range(INDICES):
            add_to(by_indices, (k, node, batch), load(desk.by, k))
            add_to(by_shifts, (kind, k), load(desk.by, k))
        for probe in range(len(r.futures)):
            add_to(
                by_blend, (node, probe, batch), weighed(r.futures[probe, batch, kind], by_future)
            )
            weight = load(r.blend, (node, probe, batch))
            for k in range(FUTURES):
                add_to(by_futures, (probe, batch, kind, k), weight * load(by_future, k))
    shifts = np.zeros(r.shifts.shape)
    for kind, k, slot in np.ndindex(by_shifts.shape):
        shifts[kind, k] += by_shifts[kind, k, slot]
    return by_indices, by_futures, by_blend, shifts, stage.by_shape(desk)


@kernel
def likelihood_reverse(*arguments: Any) -> tuple[Floats, ...]:
    return _pull(Record(*arguments[:-2]), arguments[-1])


likelihood_op = sparing_op(likelihood, likelihood_reverse, ndims=[3], differentiable=5)


@kernel
def _hours(chances: Floats, rank: float, sloped: bool) -> float:
    """In cells. Within one, the log density is flat, or has the slope between its neighbours."""
    cell, left = 0, rank * chances.sum()
    while left > chances[cell] and cell < len(chances) - 1:
        left, cell = left - chances[cell], cell + 1
    low, high, share = max(cell - 1, 0), min(cell + 1, len(chances) - 1), left / chances[cell]
    slope = sloped * np.log(max(chances[high], TINY) / max(chances[low], TINY)) / (high - low)
    return cell + (np.log1p(min(share, 1.0) * np.expm1(slope)) / slope if slope else share)


@kernel
def choose(
    indices: Floats, futures: Floats, shape: Floats, rules: Rules, luck: Floats, sloped: bool
) -> Floats:
    """The option and the hours, by (batch, slot, those two). The arguments are by (batch, column,
    slot), and `luck` has the options' four shocks and the quantile of hours. The grid must hold the
    midpoints of equal cells."""
    desk, chosen = stage.new_desk(shape, rules), np.zeros((len(indices), WIDTH, 2))
    for batch in range(len(indices)):
        for k in range(INDICES):
            store(desk.table, k, load(indices, (batch, k)))
        for k in range(FUTURES):
            store(desk.table, INDICES + k, load(futures, (batch, k)))
        stage.prepare(desk)
        stage.value_options(desk, True)
        for slot in range(WIDTH):
            best, option = -np.inf, 0
            for k in range(4):
                value = desk.table[OPTIONS + k, slot] + luck[batch, k, slot]
                if value > best:
                    best, option = value, k
            chosen[batch, slot, 0] = option
            if option % 2:
                chances = desk.points[option // 2, CHANCE, :, slot]
                cells = _hours(chances, luck[batch, 4, slot], sloped)
                chosen[batch, slot, 1] = 2 * rules.grid[HOURS, 0] * cells
    return chosen
