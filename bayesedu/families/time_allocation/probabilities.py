"""Futures from the probability of choosing home (Hotz and Miller, 1993; Gayle, 2006, section 10).

With logit shocks V = u(home) - log p(home) + discount * V(after home). Applied twice, that gives the
value of each ending from two probabilities, one term in leisure, and a tail: the value three years
on. Gayle drops the tail, but it differs with the grade and the experience that the ending brings.
"""

from collections.abc import Iterator

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.solvers.allocation import induction, stage
from bayesedu.solvers.allocation.basis import (
    AGE,
    ENDINGS,
    EXPERIENCE,
    GRADE,
    HOURS_1,
    HOURS_2,
    STUDY_1,
    STUDY_2,
    Ending,
)
from bayesedu.solvers.allocation.smoothing import Regression, smooth
from .choices import FixedFutures, Rows, Solved, powers_of
from .parameters import Tastes
from .solver import TASTE_EQUATIONS, Economy, Solver

KNOTS = np.array([0.15, 0.45, 0.75])  # of most_hours: where the slopes and probabilities are taken


def with_habits(solver: Solver, rows: Rows) -> Rows:
    """With leisure's effect on the two years at home, which futures from probabilities leave out."""
    first = sum(len(solver.structure.equations[name].labels) for name in TASTE_EQUATIONS)
    terms = rows.indices.terms.copy()
    terms[:, first : first + 2] += solver.spec.endowment * solver.spec.discount ** np.array([1, 2])
    return rows._replace(indices=rows.indices._replace(terms=terms))


def regressions(economy: Economy, rows: Rows) -> Iterator[tuple[Ending, int, Regression]]:
    """For each ending and lag, the rows that followed that ending, with a year at home between if the
    lag is 2; and the states to which it would lead each row.
    The first two coordinates are the hours and study time of the ending."""
    solver, inputs, states = economy.solver, economy.solver.inputs, rows.states
    own = economy.of_people.offsets[0, :, stage.EARNINGS], economy.of_people.technology[:, 1]
    covariates = np.hstack([solver.covariates[name] for name in TASTE_EQUATIONS])
    traits = np.column_stack([*own, np.unique(solver.averaging @ covariates, axis=1)])[rows.person]
    before = inputs.earlier[inputs.choosing].T
    for lag, columns in enumerate([[HOURS_1, STUDY_1, HOURS_2, STUDY_2], [HOURS_2, STUDY_2]], 1):
        sample = np.hstack([states[:, [*columns, AGE, GRADE, EXPERIENCE]], traits])
        spread = sample.std(axis=0)
        kept = (spread > 1e-9) | (np.arange(len(spread)) < 2)
        between = (inputs.option[before[0]] == stage.HOME) | (lag == 1)
        option, passed = inputs.option[before[lag - 1]], inputs.passed[before[lag - 1]] == 1
        for e in ENDINGS:
            followed = between & (option == e.worked + 2 * e.enrolled) & (passed == e.passed)
            study = e.enrolled * rows.indices.technology[:, 0]
            older = states[:, [HOURS_1, STUDY_1][: len(columns) - 2]]
            stocks = states[:, :3] + [lag, e.passed, e.worked]
            points = np.column_stack([study, older, stocks, traits])
            knots = KNOTS * solver.spec.most_hours if e.worked else np.zeros(1)
            scott = max(followed.sum(), 1) ** (-1 / (kept.sum() + 4))
            widths = solver.spec.solver.bandwidth * scott * np.maximum(spread[kept], 1e-9)
            home = rows.option[followed] == stage.HOME
            neighbours = sample[followed][:, kept]
            yield e, lag, Regression(knots, points[:, kept[1:]], neighbours, home, widths)


def from_kernels(economy: Economy, rows: Rows) -> FixedFutures:
    """In hours, -log p(home) is the quadratic that best fits its values and slopes at the knots."""
    spec, given = economy.spec, FixedFutures(*np.zeros((2, len(rows.option), stage.FUTURES)))
    knots, step = KNOTS * spec.most_hours, 0.5 * (KNOTS[1] - KNOTS[0]) * spec.most_hours
    shapes = np.vstack(
        [np.vander(knots, 3, True), step * np.column_stack([0 * knots, 1 + 0 * knots, 2 * knots])]
    )
    for e, lag, regression in regressions(economy, rows):
        chance, *slopes = smooth(regression)
        value, by_hours, by_study = -(spec.discount**lag) * np.array(
            [np.log(chance), *(slopes / chance)]
        )
        if e.worked:
            value = np.linalg.pinv(shapes) @ np.vstack([value, step * by_hours])
        given.future[:, e.row : e.row + len(value)] += value.T
        given.slopes[:, e.row] += e.enrolled * by_study.mean(axis=0)
    return given


def from_solution(
    solver: Solver, tastes: Tastes, habit: Floats, rows: Rows, source: Solved
) -> FixedFutures:
    """What the same two years would give if the probabilities were exactly the model's own."""
    spec, life, study = solver.spec, source.problem.under(tastes), rows.indices.technology[:, 0]
    shared = (induction.solve(*life), source.mix, rows.person)
    future, slopes = (
        solver.ahead(*shared, rows.states, powers_of(study, slopes=k)) for k in (False, True)
    )
    toil = spec.endowment * habit @ spec.discount ** np.array([1, 2])
    for e in ENDINGS:
        later = np.zeros(rows.states.shape)
        later[:, :3] = rows.states[:, :3] + [2, e.passed, e.worked]
        later[:, GRADE] = np.minimum(later[:, GRADE], spec.highest_grade)
        tail = solver.ahead(*shared, later, powers_of(study))[:, 0]
        future[:, e.row] += e.enrolled * toil * study - spec.discount**2 * tail
        future[:, e.row + 1] += e.worked * toil
        slopes[:, e.row] += e.enrolled * toil
    return FixedFutures(future, slopes)
