"""The value of each way in which a year can end, read off the polynomial of `basis`.

A term's *multipliers* are all its factors but this year's time use, as neither stock rises, experience
does, the grade does, and both do. They are numbers where sixteen people share a state, as in the
solver, and batches where each has his own, as in the data. One kernel serves both.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.ops import sparing_op
from custom_samplers.numerics.batches import (
    WIDTH,
    Batch,
    add_to,
    aligned_zeros,
    if_greater,
    load,
    spread,
    store,
)
from custom_samplers.numerics.jit import kernel, leaf_kernel
from . import stage
from .basis import AGE, EXPERIENCE, GRADE, HOURS_1, KINDS, OLDER
from .stage import FUTURES, INDICES


class Ending(NamedTuple):
    row: int  # of the future
    worked: bool
    enrolled: bool
    passed: bool


ENDINGS = [
    Ending(stage.AFTER_HOME - INDICES, False, False, False),
    Ending(stage.AFTER_WORK - INDICES, True, False, False),
    Ending(stage.FAILED - INDICES, False, True, False),
    Ending(stage.PASSED - INDICES, False, True, True),
    Ending(stage.FAILED_WORKING - INDICES, True, True, False),
    Ending(stage.PASSED_WORKING - INDICES, True, True, True),
]
_HOME, _WORK, _FAILED, _PASSED, _FAILED_WORKING, _PASSED_WORKING = (e.row for e in ENDINGS)
_KINDS, OLDERS = np.array(KINDS, np.int64), len(OLDER)
WORKED, ENROLLED, OF_HOURS, OF_STUDY = range(4)  # of a kind
_POWERS = np.searchsorted(
    _KINDS[:, OF_HOURS], range(5)
)  # where the kinds with each power of hours begin


class Polynomial(NamedTuple):
    """Sixteen people's, at their grade and the next."""

    coefficients: Floats  # by (block, term, group of people, slot)
    own: int  # the block
    above: int
    group: int
    starts: Integers


def _get(multipliers: Floats, term: int, k: int) -> Any: ...


@overload(_get, jit_options={"forceinline": True, "_nrt": False})
def _get_in_numba(multipliers: Any, term: Any, k: Any) -> Any:
    def number(multipliers: Any, term: Any, k: Any) -> Any:
        return multipliers[term, k]

    def batch(multipliers: Any, term: Any, k: Any) -> Any:
        return load(multipliers, (term, k))

    return number if multipliers.ndim == 2 else batch


@leaf_kernel
def older(h: Any, s: Any, worked: Any, enrolled: Any, one: Any) -> tuple[Any, ...]:
    return one, worked, enrolled, h, s, h * h, h * s, h * h * h


@leaf_kernel
def _power(s: Batch, q: int, order: int) -> Batch:
    """The derivative of that order of s^q, for q from `order` to 2."""
    if q == order:
        return spread(2.0 if q == 2 else 1.0)
    return s * s if q - order == 2 else (2.0 if order else 1.0) * s


@leaf_kernel
def _terms(p: Polynomial, kind: int) -> range:
    return range(np.uint64(p.starts[kind]), np.uint64(p.starts[kind + 1]))


@leaf_kernel
def _of_kind(
    p: Polynomial, multipliers: Floats, kind: int, block: int, k: int
) -> tuple[Batch, Batch]:
    """One kind's terms at a grade, as experience stays and rises. If he worked, it cannot stay."""
    same = longer = spread(0.0)
    for t in _terms(p, kind):
        term = load(p.coefficients, (block, t, p.group))
        longer += term * _get(multipliers, t, k + 1)
        if not _KINDS[kind, WORKED]:
            same += term * _get(multipliers, t, k)
    return same, longer


@leaf_kernel
def _set_rows(
    p: Polynomial, multipliers: Floats, s: Batch, order: int, school: bool, row: int, future: Floats
) -> None:
    """Those of one power of hours."""
    home = work = failed = passed = failed_working = passed_working = spread(0.0)
    for kind in range(_POWERS[row], _POWERS[row + 1]):
        enrolled, q = _KINDS[kind, ENROLLED], _KINDS[kind, OF_STUDY]
        if q < order or (enrolled and not school):
            continue
        power, (same, longer) = _power(s, q, order), _of_kind(p, multipliers, kind, p.own, 0)
        if not enrolled:
            home, work = home + same, work + longer
        if school:
            higher, both = _of_kind(p, multipliers, kind, p.above, 2)
            failed, failed_working = failed + power * same, failed_working + power * longer
            passed, passed_working = passed + power * higher, passed_working + power * both
    store(future, _WORK + row, work)
    if row == 0:
        store(future, _HOME, home)
    if school:
        store(future, _FAILED_WORKING + row, failed_working)
        store(future, _PASSED_WORKING + row, passed_working)
    if school and row == 0:
        store(future, _FAILED, failed)
        store(future, _PASSED, passed)


@leaf_kernel
def set_future(
    p: Polynomial, multipliers: Floats, s: Batch, order: int, school: bool, future: Floats
) -> None:
    """Or its derivative of that order in study time. Without `school`, its rows stay as they are."""
    row = 0 * len(future)  # Four calls let LLVM unroll each; a literal would be compiled apart.
    _set_rows(p, multipliers, s, order, school, row, future)
    _set_rows(p, multipliers, s, order, school, row + 1, future)
    _set_rows(p, multipliers, s, order, school, row + 2, future)
    _set_rows(p, multipliers, s, order, school, row + 3, future)


@leaf_kernel
def pull_future(
    p: Polynomial, multipliers: Floats, s: Batch, order: int, school: bool, by: Floats
) -> None:
    """Add to the derivatives in the coefficients, which `p` holds."""
    for kind in range(len(_KINDS)):
        enrolled, row, q = _KINDS[kind, ENROLLED], _KINDS[kind, OF_HOURS], _KINDS[kind, OF_STUDY]
        if q < order or (enrolled and not school):
            continue
        same = longer = higher = both = spread(0.0)
        if not enrolled:
            longer, same = load(by, _WORK + row), same if _KINDS[kind, WORKED] else load(by, _HOME)
        if school:
            longer, both = longer + load(by, _FAILED_WORKING + row), load(by, _PASSED_WORKING + row)
            if not _KINDS[kind, WORKED]:
                same, higher = same + load(by, _FAILED), load(by, _PASSED)
        if q:
            power = _power(s, q, order)
            same, longer, higher, both = same * power, longer * power, higher * power, both * power
        for t in _terms(p, kind):
            term = same * _get(multipliers, t, 0) + longer * _get(multipliers, t, 1)
            add_to(p.coefficients, (p.own, t, p.group), term)
            if school:
                term = higher * _get(multipliers, t, 2) + both * _get(multipliers, t, 3)
                add_to(p.coefficients, (p.above, t, p.group), term)


@leaf_kernel
def weighed(future: Floats, by: Floats) -> Batch:
    total = spread(0.0)
    for k in range(FUTURES):
        total += load(future, k) * load(by, k)
    return total


class Ahead(NamedTuple):
    """The arguments of `ahead`. The sixteen states of a batch have one age and one grade."""

    solution: Floats  # by (age, block, term, type and solved person)
    study: Floats  # by (batch, slot): this year's, if he is in school
    studied: Floats  # and last year's
    states: Floats  # by (batch, column, slot), with ages counted from the first
    mix: Floats  # by (batch, solved person, slot): the weights on their solutions
    order: int  # of the derivative in study time
    moving: int  # whether derivatives in `study` and `studied` are wanted
    terms: Integers
    starts: Integers
    stocks: Floats
    blocks: Integers


class _Room(NamedTuple):
    mixed: Floats  # by (grade or the next, term, type, slot)
    multipliers: Floats
    functions: Floats  # of the stocks, by (function, how they rise, slot)
    olders: Floats
    future: Floats


@kernel
def _room(a: Ahead) -> _Room:
    size, types, count = len(a.terms), a.solution.shape[3] // a.mix.shape[1], a.stocks.shape[2]
    return _Room(
        aligned_zeros(2 * size * types * WIDTH).reshape((2, size, types, WIDTH)),
        aligned_zeros(size * 4 * WIDTH).reshape((size, 4, WIDTH)),
        aligned_zeros(count * 4 * WIDTH).reshape((count, 4, WIDTH)),
        aligned_zeros(OLDERS * WIDTH).reshape((OLDERS, WIDTH)),
        aligned_zeros(FUTURES * WIDTH).reshape((FUTURES, WIDTH)),
    )


@kernel
def _set_multipliers(a: Ahead, batch: int, slopes: bool, room: _Room) -> None:
    """Or their slopes in last year's study time."""
    g, zero, one = np.uint64(a.states[batch, GRADE, 0]), spread(0.0), spread(1.0)
    for slot in range(WIDTH):
        e = np.uint64(a.states[batch, EXPERIENCE, slot])
        for k in range(4):
            for f in range(len(room.functions)):
                room.functions[f, k, slot] = a.stocks[
                    g + np.uint64(k // 2), e + np.uint64(k % 2), f
                ]
    h, s = load(a.states, (batch, HOURS_1)), load(a.studied, batch)
    values = older(h, s, if_greater(h, 0.0, 1.0, 0.0), if_greater(s, 0.0, 1.0, 0.0), one)
    if slopes:
        values = (zero, zero, zero, zero, one, zero, h, zero)
    for k in range(OLDERS):
        store(room.olders, k, values[k])
    for t in range(len(a.terms)):
        factor = load(room.olders, a.terms[t, 0])
        for k in range(4):
            store(room.multipliers, (t, k), factor * load(room.functions, (a.terms[t, 1], k)))


@kernel
def _block(a: Ahead, solution: Floats, batch: int, above: int) -> Floats:
    """By (term and type, solved person)."""
    age, grade = int(a.states[batch, AGE, 0]), int(a.states[batch, GRADE, 0])
    return solution[age, a.blocks[grade + above]].reshape((-1, a.mix.shape[1]))


@kernel
def _mix(a: Ahead, batch: int, room: _Room) -> None:
    for above in range(2):
        target = room.mixed[above].reshape((-1, WIDTH))
        np.dot(_block(a, a.solution, batch, above), a.mix[batch], target)


@kernel
def _set(a: Ahead, batch: int, kind: int, order: int, room: _Room, future: Floats) -> None:
    p = Polynomial(room.mixed, 0, 1, kind, a.starts)
    set_future(p, room.multipliers, load(a.study, batch), order, True, future)


@kernel
def ahead(*arguments: Any) -> Floats:
    """The futures, by (batch, type, row, slot)."""
    a = Ahead(*arguments)
    room = _room(a)
    future = np.empty((len(a.states), room.mixed.shape[2], FUTURES, WIDTH))
    for batch in range(len(future)):
        _mix(a, batch, room)
        _set_multipliers(a, batch, False, room)
        for kind in range(future.shape[1]):
            _set(a, batch, kind, a.order, room, future[batch, kind])
    return future


@kernel
def _pull(a: Ahead, by: Floats) -> tuple[Floats, Floats, Floats]:
    room, by_solution = _room(a), np.zeros(a.solution.shape)
    by_study, by_studied = np.zeros(a.study.shape), np.zeros(a.study.shape)
    change = np.empty(_block(a, by_solution, 0, 0).shape)
    for batch in range(len(by)):
        if a.moving:
            _mix(a, batch, room)
            _set_multipliers(a, batch, True, room)
            for kind in range(by.shape[1]):
                _set(a, batch, kind, a.order, room, room.future)
                add_to(by_studied, batch, weighed(room.future, by[batch, kind]))
        _set_multipliers(a, batch, False, room)
        for kind in range(by.shape[1] * a.moving):
            _set(a, batch, kind, a.order + 1, room, room.future)
            add_to(by_study, batch, weighed(room.future, by[batch, kind]))
        room.mixed.fill(0.0)
        for kind in range(by.shape[1]):
            p = Polynomial(room.mixed, 0, 1, kind, a.starts)
            pull_future(p, room.multipliers, load(a.study, batch), a.order, True, by[batch, kind])
        for above in range(2):
            np.dot(room.mixed[above].reshape((-1, WIDTH)), a.mix[batch].T, change)
            target, source = _block(a, by_solution, batch, above).ravel(), change.ravel()
            for k in range(len(source)):
                target[k] += source[k]
    return by_solution, by_study, by_studied


@kernel
def ahead_reverse(*arguments: Any) -> tuple[Floats, Floats, Floats]:
    return _pull(Ahead(*arguments[:-2]), arguments[-1])


ahead_op = sparing_op(ahead, ahead_reverse, ndims=[4], differentiable=3)


class Batches(NamedTuple):
    """States sorted by age and grade, with each group filled up to whole batches by its last."""

    rows: Integers  # by (batch, slot)
    real: np.ndarray  # whether a slot is no such filling

    @classmethod
    def of(cls, states: Floats) -> "Batches":
        keys = (states[:, AGE] * 64 + states[:, GRADE]).astype(np.int16)
        order, counts = np.argsort(keys, kind="stable"), np.bincount(keys)
        lengths = -(-counts // WIDTH) * WIDTH
        places = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
        first, count = np.repeat([counts.cumsum() - counts, counts], lengths, axis=1)
        rows = order[first + np.minimum(places, count - 1)]
        return cls(rows.reshape(-1, WIDTH), (places < count).reshape(-1, WIDTH))

    def laid_out(self, by_row: Floats) -> Floats:
        """From (row, column) to (batch, column, slot)."""
        return np.ascontiguousarray(by_row[self.rows].swapaxes(1, 2))

    def back(self, by_slot: np.ndarray) -> np.ndarray:
        """From (batch, slot, ...) to (row, ...)."""
        by_row = np.empty_like(kept := by_slot[self.real])
        by_row[self.rows[self.real]] = kept
        return by_row
