"""Futures from the probability of choosing home (Hotz and Miller, 1993; Gayle, 2006, section 10).

With logit shocks V = u(home) - log p(home) + discount * V(after home). Applied twice, that gives the
value of each ending from two probabilities, one term in leisure, and a tail: the value three years
on. Gayle drops the tail, but it differs with the grade and the experience that the ending brings.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.allocation import stage
from bayesedu.solvers.allocation.basis import (
    AGE,
    EXPERIENCE,
    GRADE,
    HOURS_1,
    HOURS_2,
    STUDY_1,
    STUDY_2,
)
from bayesedu.solvers.allocation.futures import ENDINGS, Batches, Ending
from bayesedu.solvers.allocation.induction import solve
from bayesedu.solvers.allocation.smoothing import Regression, smooth
from .choices import Choices, Futures
from .economy import Economy
from .inputs import TASTES

KNOTS = np.array([0.15, 0.45, 0.75])  # of most_hours: where the slopes and probabilities are taken


class Rows(NamedTuple):
    """Those whose choices count, with the study times that their equation predicts."""

    states: Floats
    study: Floats
    person: Integers
    option: Integers

    @classmethod
    def of(cls, choices: Choices, vector: Floats) -> Self:
        solver, inputs, batches = choices.solver, choices.solver.inputs, choices.batches
        effects = [x[choices.person] for x in solver.first_stage.effects(vector)]
        times = choices.study_times(Economy(solver.structure, vector), effects)
        study, *past = (batches.back(x.reshape(batches.rows.shape)) for x in times)
        states = inputs.states[rows := inputs.choosing]
        states[:, STUDY_1], states[:, STUDY_2] = past
        return cls(states, study, inputs.person[rows], inputs.option[rows])


def as_futures(choices: Choices, by_row: Floats) -> Futures:
    """From (value or slope, row, type, row of the future)."""
    by_row = np.broadcast_to(by_row, (2, by_row.shape[1], choices.spec.types, stage.FUTURES))
    return Futures(*np.ascontiguousarray(np.moveaxis(by_row[:, None, choices.batches.rows], 3, -1)))


def regressions(choices: Choices, vector: Floats) -> Iterator[tuple[Ending, int, Regression]]:
    """For each ending and lag, the rows that followed that ending, with a year at home between if the
    lag is 2; and the states to which it would lead each row.
    The first two coordinates are the hours and study time of the ending."""
    solver, inputs, rows = choices.solver, choices.solver.inputs, Rows.of(choices, vector)
    economy, states = Economy(solver.structure, vector), rows.states
    people = economy.of_people(solver.people(np.arange(len(inputs.first))), 0.0)
    people = economy.with_effects(people, solver.first_stage.effects(vector))
    covariates = solver.averaging @ np.hstack([solver.covariates[name] for name in TASTES])
    own = people[stage.EARNINGS], people[stage.ODDS], np.unique(covariates, axis=1)
    traits = np.column_stack(own)[rows.person]
    before = inputs.earlier[inputs.choosing].T
    for lag, columns in enumerate([[HOURS_1, STUDY_1, HOURS_2, STUDY_2], [HOURS_2, STUDY_2]], 1):
        sample = np.hstack([states[:, [*columns, AGE, GRADE, EXPERIENCE]], traits])
        spread = sample.std(axis=0)
        kept = (spread > 1e-9) | (np.arange(len(spread)) < 2)
        between = (inputs.option[before[0]] == stage.HOME) | (lag == 1)
        option, passed = inputs.option[before[lag - 1]], inputs.passed[before[lag - 1]] == 1
        for e in ENDINGS:
            followed = between & (option == e.worked + 2 * e.enrolled) & (passed == e.passed)
            study = e.enrolled * rows.study
            older = states[:, [HOURS_1, STUDY_1][: len(columns) - 2]]
            stocks = states[:, :3] + [lag, e.passed, e.worked]
            points = np.column_stack([study, older, stocks, traits])
            knots = KNOTS * solver.spec.most_hours if e.worked else np.zeros(1)
            scott = max(followed.sum(), 1) ** (-1 / (kept.sum() + 4))
            widths = solver.spec.solver.bandwidth * scott * np.maximum(spread[kept], 1e-9)
            home = rows.option[followed] == stage.HOME
            neighbours = sample[followed][:, kept]
            yield e, lag, Regression(knots, points[:, kept[1:]], neighbours, home, widths)


def from_kernels(choices: Choices, vector: Floats) -> Futures:
    """In hours, -log p(home) is the quadratic that best fits its values and slopes at the knots."""
    spec, given = choices.spec, Futures(*np.zeros((2, len(choices.observed), stage.FUTURES)))
    knots, step = KNOTS * spec.most_hours, 0.5 * (KNOTS[1] - KNOTS[0]) * spec.most_hours
    shapes = np.vstack(
        [np.vander(knots, 3, True), step * np.column_stack([0 * knots, 1 + 0 * knots, 2 * knots])]
    )
    for e, lag, regression in regressions(choices, vector):
        chance, *slopes = smooth(regression)
        value, by_hours, by_study = -(spec.discount**lag) * np.array(
            [np.log(chance), *(slopes / chance)]
        )
        if e.worked:
            value = np.linalg.pinv(shapes) @ np.vstack([value, step * by_hours])
        given.values[:, e.row : e.row + len(value)] += value.T
        given.slopes[:, e.row] += e.enrolled * by_study.mean(axis=0)
    return as_futures(choices, np.array(given)[:, :, None])


def from_solution(choices: Choices, vector: Floats) -> Futures:
    """What the same two years would give if the probabilities were exactly the model's own."""
    solver, spec, rows = choices.solver, choices.spec, Rows.of(choices, vector)
    economy, nodes = Economy(solver.structure, vector), solver.first_stage.effects(vector)
    solution = solve(*choices.problem(economy, int(rows.states[:, AGE].max()) + 2))[0]
    blend = solver.integration.blend([x[None] for x in nodes])[0]
    mix = np.einsum("pi,pia->ia", blend, choices.anchors.mix.reshape(*blend.shape, -1))[rows.person]

    def ahead(states: Floats, order: int = 0) -> Floats:
        found = solver.ahead(
            solution, batches := Batches.of(states), states, rows.study, mix, order
        )
        return batches.back(np.moveaxis(found, -1, 1))

    future, slopes = given = np.array([ahead(rows.states, order) for order in (0, 1)])
    toil = spec.endowment * economy.slopes["habit"] @ spec.discount ** np.array([1, 2])
    for e in ENDINGS:
        later = np.zeros(rows.states.shape)
        later[:, :3] = rows.states[:, :3] + [2, e.passed, e.worked]
        later[:, GRADE] = np.minimum(later[:, GRADE], spec.highest_grade)
        tail = ahead(later)[..., 0]
        future[..., e.row] += e.enrolled * toil * rows.study[:, None] - spec.discount**2 * tail
        future[..., e.row + 1] += e.worked * toil
        slopes[..., e.row] += e.enrolled * toil
    return as_futures(choices, given)
