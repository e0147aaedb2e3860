"""The states at which the problem is solved."""

from typing import NamedTuple, Self

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.late import stats
from bayesedu.solvers.allocation.basis import GRADE, Basis, most_telling, projection
from .equations import Lattice
from .parameters import USUAL_STUDY

LEAST_PER_TERM = 1.25  # states, at each age and grade
CANDIDATES = 12  # for each of those


class Grid(NamedTuple):
    """As `induction.Life` describes its parts."""

    states: Floats
    plan: Integers
    points: Floats
    projections: Floats

    @classmethod
    def of(cls, lattice: Lattice, basis: Basis, rng: np.random.Generator) -> Self:
        spec, (first_age, lowest, _) = lattice.inputs.spec, lattice.least
        pooled, count, size = not basis.blocks.any(), spec.solver.states, len(basis.terms)
        per_term = max(count / size / (spec.highest_grade + 1 - lowest), LEAST_PER_TERM)
        even = stats.qmc.Halton(10, seed=rng)
        states, points, projections = list[Floats](), list[Floats](), list[Floats]()
        for age in range(first_age + 1, spec.last_age + 1):
            drawn = even.random(count if pooled else round(CANDIDATES * per_term * size))
            design = basis.design(candidates := _spread(lattice, age, drawn.T))
            chosen, weights = (
                (np.arange(count), np.ones(count)) if pooled else most_telling(design, per_term)
            )
            points.append(candidates[chosen])
            projections.append(spec.discount * projection(design[chosen], weights))
            grades = np.arange(lowest, int(lattice.most(age)[0]) + 1)
            states.append(np.tile(points[-1], (1 if pooled else len(grades), 1)))
            if not pooled:
                states[-1][:, GRADE] = np.repeat(grades, len(chosen))
        sizes = np.array([[len(x) for x in each] for each in (states, points)])
        plan = np.column_stack([*(sizes.cumsum(axis=1) - sizes), sizes[1], sizes[0] // sizes[1]])
        arrays = np.vstack(states), plan, np.vstack(points), np.vstack(projections)
        return cls(*map(np.ascontiguousarray, arrays))


def level_from(lattice: Lattice) -> int:
    """The experience beyond which nothing changes. The wage looks two years back."""
    return lattice.inputs.spec.plateau.experience + 2


def _spread(lattice: Lattice, age: int, u: Floats) -> Floats:
    """Over all that an age allows, from uniform numbers by (dimension, state)."""
    spec, lowest, (top, longest) = lattice.inputs.spec, lattice.least[1], lattice.most(age)
    longest = np.minimum(longest, level_from(lattice) + 1)
    grade, lags = np.floor(lowest + u[0] * (top + 1 - lowest)), []
    for lag, (works, hours, studies, study) in enumerate([u[[2, 4, 6, 8]], u[[3, 5, 7, 9]]], 1):
        in_school = (studies < 0.5) & (age - lag <= spec.last_school_age)
        lags += [(works < 0.7) * hours * spec.most_hours]
        lags += [in_school * (0.4 + 1.5 * study) * USUAL_STUDY * spec.endowment]
    years = np.clip(np.floor(u[1] * (longest + 1)), 1.0 * (lags[0] > 0) + (lags[2] > 0), longest)
    return np.column_stack([age + 0 * grade, grade, years, *lags])
