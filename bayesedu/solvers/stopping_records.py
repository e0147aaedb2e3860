"""The likelihood of schooling records under `stopping_delays`, with the types summed out.

R[s, d] is the log of the sum, over every way to reach that state, of the chances of staying:

    R[s, d] = log(exp(R[s - 1, d]) Phi(z[s - 1, d]) + exp(R[s, d - 1])).

Every way has the same powers of q and of 1 - q, so they are left to the caller. A record ends with one
last decision, whose chance is Phi(t): t is z for someone who stayed, -z for someone who left, and as
in `stopping` given an entry wage.

The solutions of a whole sample are too large to keep, so each batch is differentiated as soon as it
is solved. The op does that for the sum over people, which is what a posterior needs.
"""

import math
from typing import Any

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics import batches
from custom_samplers.numerics.batches import WIDTH, add_to, load, spread, store, total
from custom_samplers.numerics.jit import kernel
from custom_samplers.numerics.normal import LOG_SQRT_2PI
from .ops import numba_op
from .stopping import LEFT_WITH_WAGE, NOT_LEFT
from .stopping_delays import (
    GAIN,
    WORK,
    Program,
    batch_of,
    delays_needed,
    prepare,
    scratch,
    solve,
    solve_reverse,
)

NEGLIGIBLE = 1e-14  # a type's probability, below which it adds nothing to a derivative
# Further rows of a solution: R, log Phi(z), and the part of exp(R) that came from the grade below.
REACH, LOG_STAY, PROMOTED = 5, 6, 7
# What is known of a batch's last decisions: t = SIGN * z + PAID * noise * the wage's shock.
INDEX, SIGN, PAID, ENTRY, MEAN, WAGES, WEIGHT = range(7)


@kernel
def in_batches(grade: Integers, delay: Integers) -> Integers:
    """People in order of delay and then of grade, so that those of a batch need the same work."""
    keys = delay * (grade.max() + 1) + grade
    starts, order = np.zeros(keys.max() + 2, np.int64), np.empty(keys.size, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(1, starts.size):
        starts[key] += starts[key - 1]
    for i in range(keys.size):
        order[starts[keys[i]]] = i
        starts[keys[i]] += 1
    return order


@kernel
def reach(solved: Floats, grades: int, delays: int) -> None:
    for s in range(1, grades):
        for d in range(delays):
            log_stay = batches.log_cdf(load(solved, (GAIN, s - 1, d)))
            store(solved, (LOG_STAY, s - 1, d), log_stay)
            value, share = load(solved, (REACH, s - 1, d)) + log_stay, spread(1.0)
            if d:
                other = load(solved, (REACH, s, d - 1))
                ratio = batches.exp(-batches.maximum(value - other, other - value))
                share = batches.if_greater(value, other, 1.0, ratio) / (1.0 + ratio)
                value = batches.maximum(value, other) + batches.log(1.0 + ratio)
            store(solved, (REACH, s, d), value)
            store(solved, (PROMOTED, s, d), share)


@kernel
def reach_reverse(solved: Floats, grades: int, delays: int, by: Floats) -> None:
    """Moves the derivatives in R to those in z."""
    for s in range(grades - 1, 0, -1):
        for d in range(delays - 1, -1, -1):
            flow, z = load(by, (REACH, s, d)), load(solved, (GAIN, s - 1, d))
            promoted = flow * load(solved, (PROMOTED, s, d))
            mills = batches.exp(-0.5 * z * z - LOG_SQRT_2PI - load(solved, (LOG_STAY, s - 1, d)))
            add_to(by, (GAIN, s - 1, d), promoted * mills)
            add_to(by, (REACH, s - 1, d), promoted)
            store(by, (REACH, s, d), 0.0)
            if d:
                add_to(by, (REACH, s, d - 1), flow - promoted)


@kernel
def spread_to_nodes(
    work: Floats, basis: Floats, delays: int, by: Floats, by_work: Floats, by_trait: Floats
) -> None:
    """For one type, from the derivatives in W to those in its values at the nodes, and in the trait."""
    for j in range(work.shape[0]):
        weight, pull = load(basis, (0, j)), spread(0.0)
        for s in range(work.shape[1]):
            along = spread(0.0)
            for d in range(delays + (delays > 1)):
                flow = load(by, (WORK, s, d))
                add_to(by_work, (j, s, d), flow * weight)
                along += flow * work[j, s, d]
            pull += along
        add_to(by_trait, 0, pull * load(basis, (1, j)))


@kernel
def sweep(
    p: Program,
    log_prior: Floats,
    mean_wage: Floats,
    entry_wage: Floats,
    ability: Floats,
    noise: float,
    wages: Floats,
    grade: Integers,
    ending: Integers,
    delay: Integers,
    ahead: int,
    by_out: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Each person's log-likelihood and type probabilities, as `stopping.mixture` gives them; and,
    unless `by_out` is empty, the derivatives of their weighted sum, in one vector.

    `log_prior`, by (person, type), holds the log shares and whatever else bears on the type. The
    program is solved for as many delays beyond a person's own as are needed, up to `ahead`.
    """
    people, types, last = p.index.size, p.offset.size, p.school.size
    nodes, columns, widening = p.nodes.size, p.work.shape[3], math.sqrt(1.0 + noise * noise)
    out, chance = np.empty(people), np.empty((people, types))
    by_person, by_type, by_noise = np.zeros((4, people)), np.zeros((2, types)), 0.0
    solved = scratch(8 * types, last + 1, columns).reshape((types, 8, last + 1, columns, WIDTH))
    by_work = scratch(types * nodes * (by_out.size > 0), last + 1, columns)
    by, basis = scratch(6, last + 1, columns), scratch(1, 2, nodes)[0]
    sums, own, lanes = np.zeros((3 + 2 * last, WIDTH)), np.empty((7, WIDTH)), np.empty((4, WIDTH))
    value, gain, mills = (
        np.empty((types, WIDTH)),
        np.empty((types, WIDTH)),
        np.empty((types, WIDTH)),
    )
    who, place = np.empty(WIDTH, np.int64), np.empty(WIDTH, np.int64)
    order, ahead = in_batches(grade, delay), delays_needed(p, ahead)
    for first in range(0, people, WIDTH):
        count, grades, reached = batch_of(order, first, who), 0, 0
        prepare(p, who, own[INDEX], basis)
        for slot in range(WIDTH):
            i = who[slot]
            stayed, paid = ending[i] == NOT_LEFT, ending[i] == LEFT_WITH_WAGE
            place[slot] = grade[i] - stayed
            own[SIGN, slot] = 1.0 if stayed else -widening if paid else -1.0
            own[PAID, slot], own[ENTRY, slot] = paid, entry_wage[i]
            own[MEAN, slot], own[WAGES, slot] = mean_wage[i], wages[i]
            own[WEIGHT, slot] = by_out[i] if slot < count and by_out.size else 0.0
            grades, reached = max(grades, place[slot] + 1), max(reached, delay[i] + 1)
        delays, top = min(reached + ahead, columns - 1), spread(-math.inf)
        for k in range(types):
            solve(p, k, own[INDEX], basis, delays, solved[k])
            reach(solved[k], grades, reached)
            for slot in range(WIDTH):
                s, d = place[slot], delay[who[slot]]
                value[k, slot] = log_prior[who[slot], k] + solved[k, REACH, s, d, slot]
                gain[k, slot] = solved[k, GAIN, s, d, slot]
            shock, gap = load(own, ENTRY) - ability[k], load(own, MEAN) - ability[k]
            t = load(own, SIGN) * load(gain, k) + noise * load(own, PAID) * shock
            log_last = batches.log_cdf(t)
            store(mills, k, batches.exp(-0.5 * t * t - LOG_SQRT_2PI - log_last))
            add_to(value, k, log_last - 0.5 * load(own, WAGES) * gap * gap)
            top = batches.maximum(top, load(value, k))
        whole, check = spread(0.0), spread(0.0)
        for k in range(types):
            check += 0.0 * load(value, k)  # The batch's exp and log would hide a NaN.
            store(value, k, batches.exp(load(value, k) - top))
            whole += load(value, k)
        store(lanes, 0, top + batches.log(whole) + check)
        for k in range(types):
            store(value, k, load(value, k) / whole)
        for slot in range(count):
            out[who[slot]] = lanes[0, slot]
            for k in range(types):
                chance[who[slot], k] = value[k, slot]
        for k in range(types * (by_out.size > 0)):
            if batches.largest(load(value, k)) < NEGLIGIBLE:
                continue
            weight = load(own, WEIGHT) * load(value, k)
            by_t = weight * load(mills, k)
            store(lanes, 0, weight)
            store(lanes, 1, by_t * load(own, SIGN))
            for slot in range(count):
                s, d = place[slot], delay[who[slot]]
                by[REACH, s, d, slot], by[GAIN, s, d, slot] = lanes[0, slot], lanes[1, slot]
            reach_reverse(solved[k], grades, reached, by)
            store(sums, 0, 0.0)
            solve_reverse(p, k, own[INDEX], delays, solved[k], by, sums)
            store(lanes, 1, 0.0)
            spread_to_nodes(p.work[k], basis, delays, by, by_work[k * nodes :], lanes[1])
            by_shock = by_t * load(own, PAID)
            pull = weight * load(own, WAGES) * (load(own, MEAN) - ability[k])
            shock = load(own, ENTRY) - ability[k]
            by_noise += total(by_shock * (shock - load(gain, k) * (noise / widening)))
            by_type[0, k] += total(load(sums, 0))
            by_type[1, k] += total(pull - noise * by_shock)
            store(lanes, 0, load(sums, 0))
            store(lanes, 2, -pull)
            store(lanes, 3, noise * by_shock)
            for row in range(4):
                for slot in range(count):
                    by_person[row, who[slot]] += lanes[row, slot]
    store(sums, 0, by_noise / WIDTH)
    totals = _totals(sums.reshape((-1, WIDTH))), _totals(by_work.reshape((-1, WIDTH)))
    return out, chance, np.concatenate((by_person.ravel(), by_type.ravel(), *totals))


@kernel
def _totals(rows: Floats) -> Floats:
    out = np.empty(len(rows))
    for row in range(len(rows)):
        out[row] = total(load(rows, row))
    return out


@kernel
def mixture(
    index: Floats,
    offset: Floats,
    trait: Floats,
    work: Floats,
    school: Floats,
    pause: Floats,
    discount: float,
    chance: float,
    log_prior: Floats,
    mean_wage: Floats,
    entry_wage: Floats,
    ability: Floats,
    noise: float,
    nodes: Floats,
    wages: Floats,
    grade: Integers,
    ending: Integers,
    delay: Integers,
    ahead: int,
) -> tuple[Floats, Floats, Floats]:
    p = Program(index, offset, trait, work, school, pause, discount, chance, nodes)
    record = wages, grade, ending, delay, ahead
    return sweep(p, log_prior, mean_wage, entry_wage, ability, noise, *record, np.ones(index.size))


def value(*arguments: Any) -> tuple[Floats, Floats]:
    """`mixture`, without the work for its reverse pass."""
    p = Program._make([*arguments[:8], arguments[13]])
    given: Any = p, *arguments[8:13], *arguments[14:], np.empty(0)
    return sweep(*given)[:2]


@kernel
def mixture_reverse(
    index: Floats,
    offset: Floats,
    trait: Floats,
    work: Floats,
    school: Floats,
    pause: Floats,
    discount: float,
    chance: float,
    log_prior: Floats,
    mean_wage: Floats,
    entry_wage: Floats,
    ability: Floats,
    noise: float,
    nodes: Floats,
    wages: Floats,
    grade: Integers,
    ending: Integers,
    delay: Integers,
    ahead: int,
    out: Floats,
    of_type: Floats,
    packed: Floats,
    by_out: Floats,
) -> tuple[Floats | float, ...]:
    """Sweeps again only if people are not all weighted by one."""
    if by_out.min() != 1.0 or by_out.max() != 1.0:
        p = Program(index, offset, trait, work, school, pause, discount, chance, nodes)
        record = wages, grade, ending, delay, ahead
        packed = sweep(p, log_prior, mean_wage, entry_wage, ability, noise, *record, by_out)[2]
    people, types, last, by_prior = index.size, offset.size, school.size, of_type.copy()
    for i in range(people):
        for k in range(types):
            by_prior[i, k] *= by_out[i]
    by_person, rest = packed[: 4 * people].reshape((4, people)), packed[4 * people :]
    by_type, sums = rest[: 2 * types].reshape((2, types)), rest[2 * types :]
    return (
        by_person[0].copy(),
        by_type[0].copy(),
        by_person[1].copy(),
        sums[3 + 2 * last :].copy().reshape(work.shape),
        sums[3 : 3 + last].copy(),
        sums[3 + last : 3 + 2 * last].copy(),
        sums[1],
        sums[2],
        by_prior,
        by_person[2].copy(),
        by_person[3].copy(),
        by_type[1].copy(),
        sums[0],
        np.zeros(nodes.size),  # as in `nodes_reverse`
    )


mixture_op = numba_op(mixture, mixture_reverse, ndims=(1, 2, 1), differentiable=14)
