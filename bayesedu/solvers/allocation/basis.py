"""The polynomial that stands for next year's value, and the states at which it is fitted.

Each grade has its own constant. The other terms are of up to third order, each the product of a
function of the stocks (grade and experience), of last year's time use, and of that of the year before.
Last year's is, next year, the choice now being made: so the future is a cubic in this year's hours.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.ops import numba_op
from custom_samplers.numerics.batches import load, store
from custom_samplers.numerics.jit import kernel, leaf_kernel
from . import stage
from .stage import FUTURE, FUTURES

AGE, GRADE, EXPERIENCE, HOURS_1, STUDY_1, HOURS_2, STUDY_2 = range(7)  # of a state


class Use(NamedTuple):
    """worked * enrolled * hours^p * study^q, with the indicators that it needs."""

    worked: bool = False
    enrolled: bool = False
    p: int = 0
    q: int = 0

    def __mul__(self, other: "Use") -> "Use":  # type: ignore[override]
        flags = (self.worked or other.worked, self.enrolled or other.enrolled)
        return Use(*flags, self.p + other.p, self.q + other.q)

    def of(self, hours: Floats, study: Floats) -> Floats:
        active = (hours > 0) ** self.worked * (study > 0) ** self.enrolled
        return active * hours**self.p * study**self.q


class Ending(NamedTuple):
    row: int  # of the future
    worked: bool
    enrolled: bool
    passed: bool


ENDINGS = [
    Ending(stage.AFTER_HOME - FUTURE, False, False, False),
    Ending(stage.AFTER_WORK - FUTURE, True, False, False),
    Ending(stage.FAILED - FUTURE, False, True, False),
    Ending(stage.PASSED - FUTURE, False, True, True),
    Ending(stage.FAILED_WORKING - FUTURE, True, True, False),
    Ending(stage.PASSED_WORKING - FUTURE, True, True, True),
]

ONE, WORKED, ENROLLED = Use(), Use(worked=True), Use(enrolled=True)
H, S = Use(worked=True, p=1), Use(enrolled=True, q=1)
OLDER = [ONE, WORKED, ENROLLED, H, S, H * H, H * S, H * H * H]  # as `_older` computes them
# Products of the grade G, experience E, its root R, and being skilled K or liable for tuition C.
STOCKS = [
    "1",
    "G",
    "E",
    "K",
    "GG",
    "GE",
    "EE",
    "KE",
    "EEE",
    "GGE",
    "GEE",
    "KEE",
    "R",
    "GR",
    "KR",
    "KGE",
    "KEEE",
]
_TERMS = [  # (stocks, last year, the year before)
    *product(["E", *STOCKS[5:]], [ONE], [ONE]),
    *product(STOCKS[:7], [WORKED, ENROLLED, H, S], [ONE]),
    *product(STOCKS[:4], [ONE], [WORKED, ENROLLED, H, S]),
    *product(["1"], [H, S], [H, S]),
    *product(["1"], [H * S, S * S, WORKED * ENROLLED, H * ENROLLED, H * H * H], [ONE]),
    *product(STOCKS[:3], [H * H], [ONE]),
    *product(["1"], [ONE], OLDER[5:]),
    *[("1", WORKED, WORKED), ("1", ENROLLED, ENROLLED), ("1", H, WORKED), ("1", WORKED, H)],
    *[
        ("1", ENROLLED, H),
        ("1", WORKED, S),
        ("KG", H, ONE),
        ("KE", WORKED, ONE),
        ("KE", ONE, WORKED),
        ("R", WORKED, ONE),
        ("R", ONE, WORKED),
    ],
    *product(["GGG", "C", "KG"], [ENROLLED], [ONE]),
    *[("G", H, H), ("E", H, H), ("1", H * H, H), ("1", H, H * H)],
]
KINDS = sorted({last for _, last, _ in _TERMS})  # of last year's time use
TERMS = sorted(_TERMS, key=lambda term: term[1])
FUNCTIONS = sorted({name for name, _, _ in TERMS})
FIRST_GRADE = len(TERMS)  # the position of grade 0's constant

# The same for kernels: where each kind's terms begin, and each term's other two functions.
_STARTS = np.cumsum([0, *(sum(t[1] == kind for t in TERMS) for kind in KINDS)]).astype(np.uint64)
_OLDER = np.array([OLDER.index(older) for _, _, older in TERMS], np.uint64)
_STOCK = np.array([FUNCTIONS.index(name) for name, _, _ in TERMS], np.uint64)
_KINDS = np.array(KINDS, np.int64)
_HOME, _WORK, _FAILED, _PASSED, _FAILED_WORKING, _PASSED_WORKING = (e.row for e in ENDINGS)


def stock_table(
    highest_grade: int, most_experience: int, level_from: int, skilled_from: int, tuition_from: int
) -> Floats:
    """By (grade, experience, function), with one more of each for the year after. Experience
    beyond `level_from` makes no difference."""
    grade, years = np.mgrid[: highest_grade + 2, : most_experience + 2].astype(float)
    years = np.minimum(years, level_from)
    letters = {"G": grade - 12, "E": years, "K": grade >= skilled_from, "R": np.sqrt(years)}
    letters |= {"C": grade >= tuition_from, "1": np.ones(grade.shape)}
    return np.stack(
        [np.prod([letters[c] for c in name], axis=0) for name in FUNCTIONS], -1, dtype=float
    )


def design(states: Floats, stocks: Floats) -> Floats:
    """By (state, coefficient): the terms, and then a constant for each grade."""
    grade, years = states[:, [GRADE, EXPERIENCE]].T.astype(int)
    columns = [
        stocks[grade, years, FUNCTIONS.index(name)]
        * last.of(states[:, HOURS_1], states[:, STUDY_1])
        * older.of(states[:, HOURS_2], states[:, STUDY_2])
        for name, last, older in TERMS
    ]
    return np.column_stack([*columns, np.eye(len(stocks))[grade]])


def projection(states: Floats, stocks: Floats) -> Floats:
    """The matrix that turns values at these states into least-squares coefficients."""
    matrix = design(states, stocks)
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1
    scaled = matrix / sizes
    return np.linalg.pinv(scaled.T @ scaled, 1e-12, hermitian=True) @ scaled.T / sizes[:, None]


def _get(array: Floats, k: int) -> Any:
    """A number from a vector, or a batch from a matrix: so one kernel serves one person or sixteen."""


def _add(array: Floats, k: int, value: Any) -> None: ...


@overload(_get, jit_options={"forceinline": True, "_nrt": False})
def _get_in_numba(array: Any, k: Any) -> Any:
    def number(array: Any, k: Any) -> Any:
        return array[k]

    def batch(array: Any, k: Any) -> Any:
        return load(array, k)

    return number if array.ndim == 1 else batch


@overload(_add, jit_options={"forceinline": True, "_nrt": False})
def _add_in_numba(array: Any, k: Any, value: Any) -> Any:
    def number(array: Any, k: Any, value: Any) -> None:
        array[k] += value

    def batch(array: Any, k: Any, value: Any) -> None:
        store(array, k, load(array, k) + value)

    return number if array.ndim == 1 else batch


@leaf_kernel
def _older(state: Floats) -> tuple[float, ...]:
    h, s = state[HOURS_1], state[STUDY_1]
    return 1.0, 1.0 * (h > 0), 1.0 * (s > 0), h, s, h * h, h * s, h * h * h


@leaf_kernel
def add_future(
    own: Floats,
    state: Floats,
    powers: tuple[Any, Any, Any],
    stocks: Floats,
    school: bool,
    room: Floats,
    future: Floats,
) -> None:
    """`own` holds the coefficients, `powers` are those of study time, and `room` takes eight numbers."""
    g, e = np.uint64(state[GRADE]), np.uint64(state[EXPERIENCE])
    g1, e1, zero = g + np.uint64(1), e + np.uint64(1), 0.0 * _get(own, 0)
    for j, value in enumerate(_older(state)):
        room[j] = value
    for kind in range(len(_KINDS)):
        worked, enrolled, p, q = _KINDS[kind, 0], _KINDS[kind, 1], _KINDS[kind, 2], _KINDS[kind, 3]
        if enrolled and not school:
            continue
        same = longer = higher = both = zero  # as grade and experience stay or rise
        if kind == 0:
            same = longer = _get(own, FIRST_GRADE + int(state[GRADE]))
            higher = both = _get(own, FIRST_GRADE + int(state[GRADE]) + 1)
        for t in range(_STARTS[kind], _STARTS[kind + 1]):
            term, k = _get(own, t), _STOCK[t]
            if _OLDER[t]:
                term *= room[_OLDER[t]]
            same, longer = same + term * stocks[g, e, k], longer + term * stocks[g, e1, k]
            if school:
                higher, both = higher + term * stocks[g1, e, k], both + term * stocks[g1, e1, k]
        power = powers[0] if q == 0 else powers[1] if q == 1 else powers[2]
        if not enrolled:
            _add(future, _WORK + p, longer * power)
            if not worked:
                _add(future, _HOME, same * power)
        if school:
            _add(future, _FAILED_WORKING + p, longer * power)
            _add(future, _PASSED_WORKING + p, both * power)
            if not worked:
                _add(future, _FAILED, same * power)
                _add(future, _PASSED, higher * power)


@leaf_kernel
def pull_future(
    by_own: Floats,
    state: Floats,
    powers: tuple[Any, Any, Any],
    stocks: Floats,
    school: bool,
    room: Floats,
    by: Floats,
) -> None:
    g, e = np.uint64(state[GRADE]), np.uint64(state[EXPERIENCE])
    g1, e1, zero = g + np.uint64(1), e + np.uint64(1), 0.0 * _get(by, 0)
    for j, value in enumerate(_older(state)):
        room[j] = value
    for kind in range(len(_KINDS)):
        worked, enrolled, p, q = _KINDS[kind, 0], _KINDS[kind, 1], _KINDS[kind, 2], _KINDS[kind, 3]
        if enrolled and not school:
            continue
        same = longer = higher = both = zero
        if not enrolled:
            longer, same = _get(by, _WORK + p), zero if worked else _get(by, _HOME)
        if school:
            longer, both = longer + _get(by, _FAILED_WORKING + p), _get(by, _PASSED_WORKING + p)
            if not worked:
                same, higher = same + _get(by, _FAILED), _get(by, _PASSED)
        power = powers[0] if q == 0 else powers[1] if q == 1 else powers[2]
        same, longer, higher, both = same * power, longer * power, higher * power, both * power
        if kind == 0:
            _add(by_own, FIRST_GRADE + int(state[GRADE]), same + longer)
            _add(by_own, FIRST_GRADE + int(state[GRADE]) + 1, higher + both)
        for t in range(_STARTS[kind], _STARTS[kind + 1]):
            k = _STOCK[t]
            term = same * stocks[g, e, k] + longer * stocks[g, e1, k]
            if school:
                term += higher * stocks[g1, e, k] + both * stocks[g1, e1, k]
            _add(by_own, t, term * room[_OLDER[t]])


@kernel
def _rows_of_age(states: Floats, start: int) -> int:
    end = start
    while end < len(states) and states[end, AGE] == states[start, AGE]:
        end += 1
    return end


@kernel
def _rows(matrix: Floats, rows: Integers) -> Floats:
    taken = np.empty((len(rows), matrix.shape[1]))
    for i, row in enumerate(rows):
        for k in range(matrix.shape[1]):
            taken[i, k] = matrix[row, k]
    return taken


@kernel
def ahead(
    coefficients: Floats,
    mix: Floats,
    person: Integers,
    states: Floats,
    powers: Floats,
    stocks: Floats,
    first_age: int,
) -> Floats:
    """The future of each state, by (state, row of the future). It is quickest with ages together.

    Args:
        coefficients: By (age, solved person, coefficient).
        mix: Each person's weights on the solved people.
        powers: Each state's study time to the powers 0, 1 and 2; or their slopes, for the future's.
    """
    future, room, start = np.zeros((len(states), FUTURES)), np.zeros(8), 0
    while start < len(states):
        end, age = _rows_of_age(states, start), int(states[start, AGE]) - first_age
        mixed = np.dot(_rows(mix, person[start:end]), coefficients[age])
        for row in range(start, end):
            own = (powers[row, 0], powers[row, 1], powers[row, 2])
            add_future(mixed[row - start], states[row], own, stocks, True, room, future[row])
        start = end
    return future


@kernel
def ahead_reverse(
    coefficients: Floats,
    mix: Floats,
    person: Integers,
    states: Floats,
    powers: Floats,
    stocks: Floats,
    first_age: int,
    _: Floats,
    by_future: Floats,
) -> tuple[Floats]:
    by, room, start = np.zeros(coefficients.shape), np.zeros(8), 0
    while start < len(states):
        end, age = _rows_of_age(states, start), int(states[start, AGE]) - first_age
        by_mixed = np.zeros((end - start, by.shape[2]))
        for row in range(start, end):
            own = (powers[row, 0], powers[row, 1], powers[row, 2])
            pull_future(by_mixed[row - start], states[row], own, stocks, True, room, by_future[row])
        change = np.dot(_rows(mix, person[start:end]).T, by_mixed)
        for anchor, k in np.ndindex(change.shape):
            by[age, anchor, k] += change[anchor, k]
        start = end
    return (by,)


ahead_op = numba_op(ahead, ahead_reverse, ndims=[2], differentiable=1)
