"""Optimal stopping with interruptions and an employment rate, solved for sixteen people at a time.

The state is the grade s and the delay d, which counts the years of interruption so far. With chance
q a year is interrupted. W[s, d] is the value of work, and N[s, d] the value of being in school less
that. With G as in `stopping`, and everything in units of sigma,

    z[s, d] = index + school[s] + discount * (W + N)[s + 1, d] - W[s, d],
    B[s, d] = (1 - q) G(z[s, d]) + q (index + pause[s] + discount * W[s, d + 1] - W[s, d]),
    N[s, d] = B[s, d] + q * discount * N[s, d + 1],

and N is 0 at the top grade. Beyond the last delay that is solved for, B goes on in a straight line.
A record gives the number of interruptions but not when they fell, so the likelihood sums over that.

W depends on the type and, through the employment rate, on one `trait` of the person. It is given at
a few `nodes` of that trait, as work[type, node, s, d], and interpolated.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics import batches
from custom_samplers.numerics.batches import WIDTH, add_to, aligned_zeros, load, spread, store
from custom_samplers.numerics.jit import kernel
from custom_samplers.numerics.normal import LOG_SQRT_2PI
from .ops import numba_op

TOLERANCE = 3e-4  # It leaves a typical person's log-likelihood within about 2e-5.
DENSITY = math.exp(-LOG_SQRT_2PI)
# The rows of a solution, each by (grade, delay, slot): W, N, z, Phi(z) and G(z).
WORK, NET, GAIN, STAY, OPTION = range(5)


class Program(NamedTuple):
    index: Floats  # type: ignore[assignment]  # by person; it hides tuple.index
    offset: Floats  # by type
    trait: Floats
    work: Floats
    school: Floats  # the utility of attending the next grade
    pause: Floats  # that of an interrupted year
    discount: float
    chance: float  # q
    nodes: Floats


@kernel
def delays_needed(p: Program, most: int) -> int:
    """How far to look beyond a person's own delay. The error grows with what a year's delay does to
    the gains from school, and each further delay that is solved for cuts it to about 2q of itself."""
    work, change = p.work, 0.0
    for k in range(len(work) * (most > 0)):
        own = 0.0
        for s in range(p.school.size):
            later = work[k, 0, s + 1, 1] - work[k, 0, s + 1, 0]
            own += abs(p.discount * later - work[k, 0, s, 1] + work[k, 0, s, 0])
        change = max(change, own)
    ahead = min(1, most)
    while ahead < most and change * (2.0 * p.chance) ** (ahead + 1) > TOLERANCE:
        ahead += 1
    return ahead


@kernel
def scratch(rows: int, grades: int, delays: int) -> Floats:
    return aligned_zeros(rows * grades * delays * WIDTH).reshape((rows, grades, delays, WIDTH))


@kernel
def gather(values: Floats, who: Integers, out: Floats) -> None:
    for slot in range(WIDTH):
        out[slot] = values[who[slot]]


@kernel
def weigh(nodes: Floats, trait: Floats, basis: Floats) -> None:
    """Lagrange's weight of each node for a batch of traits, and its slope, by (2, node, slot)."""
    for j in range(nodes.size):
        weight, slope = spread(1.0), spread(0.0)
        for other in range(nodes.size):
            if other != j:
                scale = 1.0 / (nodes[j] - nodes[other])
                factor = (load(trait, 0) - nodes[other]) * scale
                weight, slope = weight * factor, slope * factor + weight * scale
        store(basis, (0, j), weight)
        store(basis, (1, j), slope)


@kernel
def solve(p: Program, kind: int, index: Floats, basis: Floats, delays: int, out: Floats) -> None:
    """For one type and a batch of people, at so many delays. One delay means no interruptions."""
    last, q, beta, work = p.school.size, p.chance, p.discount, p.work
    base, carry, school, pause = load(index, 0) + p.offset[kind], q * beta, p.school, p.pause
    for s in range(last + 1):
        for d in range(delays + (delays > 1)):
            value = spread(0.0)
            for j in range(work.shape[1]):
                value = value + work[kind, j, s, d] * load(basis, (0, j))
            store(out, (WORK, s, d), value)
    for s in range(last - 1, -1, -1):
        for d in range(delays):
            now = load(out, (WORK, s, d))
            later = load(out, (WORK, s + 1, d)) + load(out, (NET, s + 1, d))
            z = base + school[s] + beta * later - now
            stay = batches.cdf(z)
            option = z * stay + DENSITY * batches.exp(-0.5 * z * z)
            waiting = base + pause[s] + beta * load(out, (WORK, s, d + 1)) - now
            store(out, (GAIN, s, d), z)
            store(out, (STAY, s, d), stay)
            store(out, (OPTION, s, d), option)
            store(out, (NET, s, d), (1.0 - q) * option + q * waiting)
        if delays > 1:
            end, share = load(out, (NET, s, delays - 1)), 1.0 / (1.0 - carry)
            net = share * (end + carry * share * (end - load(out, (NET, s, delays - 2))))
            store(out, (NET, s, delays - 1), net)
            for d in range(delays - 2, -1, -1):
                net = load(out, (NET, s, d)) + carry * net
                store(out, (NET, s, d), net)


@kernel
def solve_reverse(
    p: Program, kind: int, index: Floats, delays: int, solved: Floats, by: Floats, sums: Floats
) -> None:
    """From `by[GAIN]`, the derivatives in z, to `by[WORK]`. Those in the index, the discount factor,
    q, and each grade's school and pause are added to the rows of `sums`, in that order."""
    last, q, beta = p.school.size, p.chance, p.discount
    base, carry, pause = load(index, 0) + p.offset[kind], q * beta, p.pause
    by_base, by_beta, by_q, by_carry = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    for d in range(delays + 1):
        store(by, (NET, 0, d), 0.0)
        store(by, (WORK, 0, d), 0.0)
    for s in range(last):
        if delays > 1:  # from the derivatives in N to those in B
            flow = load(by, (NET, s, 0))
            for d in range(1, delays):
                by_carry += flow * load(solved, (NET, s, d))
                flow = load(by, (NET, s, d)) + carry * flow
                store(by, (NET, s, d), flow)
            share = 1.0 / (1.0 - carry)
            end = load(solved, (NET, s, delays - 1))
            rise = end - load(solved, (NET, s, delays - 2))  # N goes on in a straight line too
            by_carry += flow * share * (end + share * rise)
            store(by, (NET, s, delays - 1), flow * share * share)
            add_to(by, (NET, s, delays - 2), -carry * share * share * flow)
        by_school, by_pause = spread(0.0), spread(0.0)
        for d in range(delays):
            by_net = load(by, (NET, s, d))
            by_z = load(by, (GAIN, s, d)) + (1.0 - q) * by_net * load(solved, (STAY, s, d))
            older, by_waiting = load(solved, (WORK, s, d + 1)), q * by_net
            waiting = base + pause[s] + beta * older - load(solved, (WORK, s, d))
            later = load(solved, (WORK, s + 1, d)) + load(solved, (NET, s + 1, d))
            by_q += by_net * (waiting - load(solved, (OPTION, s, d)))
            by_beta += by_z * later + by_waiting * older
            by_school, by_pause = by_school + by_z, by_pause + by_waiting
            add_to(by, (WORK, s, d), -by_z - by_waiting)
            add_to(by, (WORK, s, d + 1), beta * by_waiting)
            store(by, (WORK, s + 1, d), beta * by_z)
            store(by, (NET, s + 1, d), beta * by_z)
            store(by, (GAIN, s, d), 0.0)
        store(by, (WORK, s + 1, delays), 0.0)
        add_to(sums, 3 + s, by_school)
        add_to(sums, 3 + last + s, by_pause)
        by_base += by_school + by_pause
    add_to(sums, 0, by_base)
    add_to(sums, 1, by_beta + q * by_carry)
    add_to(sums, 2, by_q + beta * by_carry)


@kernel
def prepare(p: Program, who: Integers, index: Floats, basis: Floats) -> None:
    gather(p.trait, who, index)
    weigh(p.nodes, index, basis)
    gather(p.index, who, index)


@kernel
def batch_of(order: Integers, first: int, who: Integers) -> int:
    """The next people in this order, and how many there are. The last fills any spare slots."""
    for slot in range(WIDTH):
        who[slot] = order[min(first + slot, order.size - 1)]
    return min(WIDTH, order.size - first)


@kernel
def gains(
    index: Floats,
    offset: Floats,
    trait: Floats,
    work: Floats,
    school: Floats,
    pause: Floats,
    discount: float,
    chance: float,
    nodes: Floats,
    kind: Integers,
) -> Floats:
    """z by (grade, delay, person), for people whose types are known."""
    p = Program(index, offset, trait, work, school, pause, discount, chance, nodes)
    last, delays = school.size, work.shape[3] - 1
    solved, basis = scratch(5, last + 1, delays + 1), scratch(1, 2, nodes.size)[0]
    out, who, own = np.empty((last, delays, index.size)), np.empty(WIDTH, np.int64), np.empty(WIDTH)
    for k in range(offset.size):
        order = np.flatnonzero(kind == k)
        for first in range(0, order.size, WIDTH):
            count = batch_of(order, first, who)
            prepare(p, who, own, basis)
            solve(p, k, own, basis, delays, solved)
            for s in range(last):
                for d in range(delays):
                    for slot in range(count):
                        out[s, d, who[slot]] = solved[GAIN, s, d, slot]
    return out


@kernel
def grade_probabilities(p: Program, compulsory: int) -> Floats:
    """By (person, type, final grade), if nobody may leave at the first `compulsory` decisions.
    Anyone who is delayed beyond the last delay decides as if at that one."""
    last, delays, q = p.school.size, p.work.shape[3] - 1, p.chance
    solved, basis = scratch(5, last + 1, delays + 1), scratch(1, 2, p.nodes.size)[0]
    out, order = np.empty((p.index.size, p.offset.size, last + 1)), np.arange(p.index.size)
    who, own = np.empty(WIDTH, np.int64), np.empty(WIDTH)
    arriving, leaving = np.empty((delays, WIDTH)), np.empty(WIDTH)
    for first in range(0, order.size, WIDTH):
        count = batch_of(order, first, who)
        prepare(p, who, own, basis)
        for k in range(p.offset.size):
            solve(p, k, own, basis, delays, solved)
            for d in range(delays):
                store(arriving, d, 1.0 * (d == 0))
            for s in range(last + 1):
                waiting, left = spread(0.0), spread(0.0)
                for d in range(delays):
                    here = load(arriving, d) + waiting
                    waiting = here * (q if d < delays - 1 else 0.0)
                    stay = (
                        load(solved, (STAY, s, d)) if s >= compulsory else spread(1.0 * (s < last))
                    )
                    store(arriving, d, (here - waiting) * stay)
                    left += (here - waiting) * (1.0 - stay)
                store(leaving, 0, left)
                for slot in range(count):
                    out[who[slot], k, s] = leaving[slot]
    return out


gains_op = numba_op(gains, ndims=(3,))
