"""People sorted by what is known of their errors, and the points at which the rest is integrated.

In each equation a person's error is unseen, known exactly, or known to lie in an interval. Those
who are alike in this share a *pattern*, and fill whole batches of *slots*.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from custom_samplers.numerics.batches import WIDTH
from custom_samplers.numerics.jit import Floats, Integers

UNSEEN, EXACT, ONE_SIDED, TWO_SIDED = range(4)
FIRST, LAST, KNOWN, SEEN, ORDER = range(5)  # the columns of `Patterns.table`
FINE_POINTS = {3: 144, 4: 257, 5: 509, 6: 509}  # by the number of intervals


class Patterns(NamedTuple):
    """`table` has a row for each pattern: its slots, how many errors are exact and how many seen, the
    equations with the exact ones first, and in that order whether each is two-sided."""

    table: Integers
    person: Integers  # in each slot; a spare slot repeats someone
    slot: Integers  # of each person

    @classmethod
    def of(cls, status: Integers) -> "Patterns":
        """From what is known, by (equation, person)."""
        codes = 4 ** np.arange(len(status))[::-1] @ status
        _, first_of_each, kind = np.unique(codes, return_index=True, return_inverse=True)
        kinds = status.T[first_of_each]
        rows, people, slot, first = [], [], np.empty(len(kind), np.int64), 0
        members = np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])
        for own, who in zip(kinds, members, strict=True):
            order = np.argsort(np.select([own == EXACT, own == UNSEEN], [0, 2], 1), kind="stable")
            people.append(np.resize(who, -(-len(who) // WIDTH) * WIDTH))
            slot[who], last = first + np.arange(len(who)), first + len(people[-1])
            counts = np.sum(own == EXACT), np.sum(own != UNSEEN)
            rows.append([first, last, *counts, *order, *(own[order] == TWO_SIDED)])
            first = last
        return cls(np.array(rows, np.int64), np.concatenate(people), slot)

    @property
    def intervals(self) -> int:
        """The most that anyone has."""
        return int((self.table[:, SEEN] - self.table[:, KNOWN]).max())

    @property
    def live(self) -> Floats:
        """0 in the spare slots, and 1 in the rest."""
        return np.bincount(self.slot, minlength=len(self.person)).astype(float)


class Rule(NamedTuple):
    """By the number of intervals: points in the unit cube, with a log weight in the last column, and
    how many there are. Two intervals with no points are integrated exactly."""

    points: Floats
    counts: Integers

    @classmethod
    def of(cls, equations: int, rules: dict[int, tuple[Floats, Floats]]) -> "Rule":
        longest = max((len(weights) for _, weights in rules.values()), default=1)
        points = np.zeros((equations + 1, longest, equations))
        counts = np.array([1, 1, *[0] * (equations - 1)], np.int64)
        for intervals, (nodes, weights) in rules.items():
            counts[intervals] = len(weights)
            points[intervals, : len(weights), : intervals - 1] = nodes
            points[intervals, : len(weights), -1] = np.log(weights / weights.sum())
        return cls(points, counts)

    @classmethod
    def to_shift(cls, equations: int, count: int) -> "Rule":
        """Lattices, which give an unbiased estimate once they are shifted at random."""
        sizes = range(3, equations + 1)
        return cls.of(equations, {d: (lattice(count, d - 1), np.ones(count)) for d in sizes})

    @classmethod
    def fine(cls, equations: int, intervals: int) -> "Rule":
        """Fixed lattices. With few dimensions they are drawn towards the faces of the cube, where the
        integrand is steep (Sidi, 1993); with more, they are folded."""
        rules = {}
        for d in range(3, intervals + 1):
            x = lattice(count := FINE_POINTS[d], d - 1) + 0.25 / count
            if d <= 4:
                weights = np.prod(np.sin(np.pi * x) ** 2, axis=1)
                rules[d] = x - np.sin(2 * np.pi * x) / (2 * np.pi), weights
            else:
                rules[d] = 1 - abs(2 * x - 1), np.ones(count)
        return cls.of(equations, rules)


@cache
def lattice(count: int, dimensions: int) -> Floats:
    """Korobov's, with the generator that has the least worst-case error for smooth integrands."""

    def points(generator: int) -> Floats:
        powers = [pow(generator, k, count) for k in range(dimensions)]
        return np.outer(np.arange(count), powers) % count / count

    def error(generator: int) -> float:
        x = points(generator)
        return round(np.prod(1 + 2 * (x * x - x + 1 / 6), axis=1).mean(), 13)

    return points(min(range(1, count // 2 + 2), key=error))
