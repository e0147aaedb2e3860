"""The polynomial that stands for next year's value, and the states at which it is fitted.

A term is the product of a function of the stocks (grade and experience), of last year's time use, and
of that of the year before. Last year's is, next year, the choice now being made: so the future is a
cubic in this year's hours.

Each grade has a polynomial of its own, since the worth of having been in school or at work changes
abruptly where a degree is near. The "pooled" basis has one for all grades, and misses that.
"""

import re
from collections.abc import Iterable
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers

AGE, GRADE, EXPERIENCE, HOURS_1, STUDY_1, HOURS_2, STUDY_2 = range(7)  # of a state
NEGLIGIBLE = 1e-6  # a singular value of a design, over the largest

type Name = Literal["pooled", "by_grade", "rich"]
type Term = tuple[str, Use, Use]  # stocks, last year, and the year before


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


ONE, WORKED, ENROLLED = Use(), Use(worked=True), Use(enrolled=True)
H, S = Use(worked=True, p=1), Use(enrolled=True, q=1)
MAIN = [WORKED, ENROLLED, H, S]
OLDER = [ONE, *MAIN, H * H, H * S, H * H * H]  # as `futures.older` computes them
# Of last year's time use, in the order of their powers of hours.
KINDS = sorted([*OLDER, S * S, WORKED * ENROLLED, H * ENROLLED], key=lambda use: (use.p, use))

# Stocks are products of the grade G, experience E, its root R, and being skilled K or liable for
# tuition C. X is experience about the middle of its range.
_STOCKS = ["1", "G", "E", "K", "GG", "GE", "EE"]
_POOLED: list[Term] = [
    *product(["E", "GE", "EE", "KE", "EEE", "GGE", "GEE", "KEE"], [ONE], [ONE]),
    *product(["R", "GR", "KR", "KGE", "KEEE"], [ONE], [ONE]),
    *product(_STOCKS, MAIN, [ONE]),
    *product(_STOCKS[:4], [ONE], MAIN),
    *product(["1"], [H, S], [H, S]),
    *product(["1"], [H * S, S * S, WORKED * ENROLLED, H * ENROLLED, H * H * H], [ONE]),
    *product(_STOCKS[:3], [H * H], [ONE]),
    *product(["1"], [ONE], OLDER[5:]),
    *[("1", WORKED, WORKED), ("1", ENROLLED, ENROLLED), ("1", H, WORKED), ("1", WORKED, H)],
    *[("1", ENROLLED, H), ("1", WORKED, S), ("KG", H, ONE)],
    *product(["KE", "R"], [WORKED], [ONE]),
    *product(["KE", "R"], [ONE], [WORKED]),
    *product(["GGG", "C", "KG"], [ENROLLED], [ONE]),
    *[("G", H, H), ("E", H, H), ("1", H * H, H), ("1", H, H * H)],
]
_BY_GRADE: list[Term] = [("1", ONE, ONE)]
_BY_GRADE += [(re.sub("[GKC]", "", name) or "1", last, older) for name, last, older in _POOLED]
_LAGS = [
    *((last, older) for _, last, older in _POOLED),
    *product([ONE, *MAIN], repeat=2),
    *product([H * H], [WORKED, ENROLLED]),
]
_RICH: list[Term] = [
    *_BY_GRADE,
    *((name, last, older) for name in ("1", "E") for last, older in _LAGS),
    *product(["EE", "R"], MAIN, [ONE]),
    *product(["EE", "R"], [ONE], MAIN),
    *product(["EEE", "XXXX"], [ONE, WORKED, ENROLLED, H], [ONE]),
    *product(["XXXXX", "XXXXXX"], [ONE], [ONE]),
    *product(["E=0", "E=1", "E=2"], [ONE, WORKED], [ONE]),
    *product(["E=1", "E=2"], [ONE], [WORKED]),
]


class Reach(NamedTuple):
    """The grades and years of experience that a basis must serve."""

    lowest_grade: int
    highest_grade: int
    most_experience: int
    level_from: int  # More experience than this makes no difference.
    skilled_from: int
    tuition_from: int


class Basis(NamedTuple):
    """As kernels read it. Terms are in the order of `KINDS`."""

    terms: Integers  # by term: its place in `OLDER`, and that of its function of the stocks
    starts: Integers  # where each kind's terms begin
    stocks: Floats  # by (grade, experience, function), with one more of each for the year after
    blocks: Integers  # by grade: which polynomial is its own

    @classmethod
    def named(cls, name: Name, reach: Reach) -> "Basis":
        grades = np.arange(reach.highest_grade + 2)
        constants = ((f"G={grade - 12}", ONE, ONE) for grade in grades)
        listed = {"pooled": [*_POOLED, *constants], "by_grade": _BY_GRADE, "rich": _RICH}[name]
        terms = sorted(dict.fromkeys(listed), key=lambda term: KINDS.index(term[1]))
        functions = sorted({function for function, _, _ in terms})
        return cls(
            np.array([[OLDER.index(older), functions.index(f)] for f, _, older in terms]),
            np.cumsum([0, *(sum(term[1] == kind for term in terms) for kind in KINDS)]),
            _stock_table(functions, reach),
            np.maximum(grades - reach.lowest_grade, 0) * (name != "pooled"),
        )

    def design(self, states: Floats) -> Floats:
        """By (state, term)."""
        grade, years = states[:, [GRADE, EXPERIENCE]].T.astype(int)
        last = np.array([use.of(states[:, HOURS_1], states[:, STUDY_1]) for use in KINDS])
        older = np.array([use.of(states[:, HOURS_2], states[:, STUDY_2]) for use in OLDER])
        uses = np.repeat(last, np.diff(self.starts), axis=0) * older[self.terms[:, 0]]
        return self.stocks[grade, years][:, self.terms[:, 1]] * uses.T


def _stock_table(functions: Iterable[str], reach: Reach) -> Floats:
    grade, years = np.mgrid[: reach.highest_grade + 2, : reach.most_experience + 2].astype(float)
    years = np.minimum(years, reach.level_from)
    letters = {"G": grade - 12, "E": years, "R": np.sqrt(years), "1": np.ones(grade.shape)}
    letters |= {"K": grade >= reach.skilled_from, "C": grade >= reach.tuition_from}
    letters["X"] = 2 * years / years.max() - 1

    def function(name: str) -> np.ndarray:
        product_of, equals, value = name.partition("=")
        found = np.prod([letters[c] for c in product_of], axis=0)
        return found == int(value) if equals else found

    return np.stack([function(name) for name in functions], -1, dtype=float)


def _sizes(design: Floats) -> Floats:
    sizes = np.linalg.norm(design, axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def projection(design: Floats, weights: Floats) -> Floats:
    """By (state, term): what each state's value adds to the least-squares coefficients."""
    roots, sizes = np.sqrt(weights)[:, None], _sizes(design)
    return np.linalg.pinv(roots * design / sizes, NEGLIGIBLE).T * roots / sizes


def first_of_the_best(scores: Floats) -> int:
    """Rounding differs between machines, and so must not settle a tie."""
    return int(np.argmax(scores >= (1 - 1e-7) * scores.max()))


def most_telling(design: Floats, per_term: float) -> tuple[Integers, Floats]:
    """A few rows, and their weights, at which a regression does nearly as well as at all of them.

    A row's weight is the inverse of its leverage (Cohen and Migliorati, 2017), and each next row is
    the one that most reduces the variance of the fit. Rows taken at random would have to be several
    times as many.
    """
    left, values, _ = np.linalg.svd(design / _sizes(design), full_matrices=False)
    rows = left[:, values > NEGLIGIBLE * values[0]]
    weights = 1 / (rows**2).sum(axis=1)
    rows = rows * np.sqrt(len(rows) * weights / weights.mean())[:, None]
    spread, chosen = rows.copy(), list[int]()  # The first is the rows times the fit's covariance.
    for _ in range(min(round(per_term * rows.shape[1]), len(rows))):
        variances = np.einsum("ij,ij->i", spread, rows)
        gains = np.einsum("ij,ij->i", spread, spread) / (1 + variances)
        gains[chosen] = -1
        chosen.append(best := first_of_the_best(gains))
        spread -= np.outer(spread @ rows[best], spread[best] / (1 + variances[best]))
    return np.array(chosen), weights[chosen]
