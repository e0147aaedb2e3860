"""The few people whose problem is solved, and everyone's solution as a mix of theirs."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.allocation.basis import first_of_the_best
from custom_samplers.numerics.batches import WIDTH
from .keys import SolverSettings

REACH = 1.5  # of the interpolating kernel, in s.d.s of the traits' first principal component
TREND = (
    10.0  # the variance of its linear part, without which unusual people's futures shrink to zero
)


class Anchors(NamedTuple):
    people: Integers  # a multiple of the solver's width
    mix: Floats  # by (person, anchor)

    @classmethod
    def among(cls, traits: Floats, solver: SolverSettings, times: int = 1) -> "Anchors":
        """Kriging in the traits. Each next anchor is the person whom the earlier ones explain least,
        with a leaning to common kinds. In a small sample everyone is one."""
        count = -(-min(times * solver.people, len(traits)) // WIDTH) * WIDTH
        trend = 0.0 if solver.basis == "pooled" else TREND  # as saved fits of format 1 had it
        if count >= len(traits):
            return cls(np.arange(count) % len(traits), np.eye(len(traits), count))
        directions, sizes, _ = np.linalg.svd(traits - traits.mean(axis=0), full_matrices=False)
        points = np.sqrt(len(traits)) * directions * (sizes > 1e-6 * np.sqrt(len(traits)))
        common = np.exp(-0.3 * (points**2).sum(axis=1))
        points *= (sizes / max(sizes[0], 1e-9)) ** 0.7 / REACH

        factor = np.zeros((count, len(traits)))
        unexplained, rounding = 1 + trend * (1 + (points**2).sum(axis=1)), 1e-12 + 1e-11 * trend
        people = list[int]()
        while len(people) < count and unexplained.max() > rounding:
            k, scores = len(people), unexplained * common * (unexplained > rounding)
            person = first_of_the_best(scores) if trend else int(scores.argmax())
            similar = np.exp(-0.5 * ((points - points[person]) ** 2).sum(axis=1))
            similar += trend * (1 + points @ points[person])
            factor[k] = (similar - factor[:k, person] @ factor[:k]) / np.sqrt(unexplained[person])
            unexplained -= factor[k] ** 2
            people.append(person)
        factor, spare = factor[: len(people)], -len(people) % WIDTH
        mix = solve_triangular(factor[:, people], factor).T
        return cls(
            np.pad(people, (0, spare)), np.ascontiguousarray(np.pad(mix, [(0, 0), (0, spare)]))
        )
