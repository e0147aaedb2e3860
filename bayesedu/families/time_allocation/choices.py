"""The likelihood of the choices, given the first stage.

The options' probabilities are a logit in their values, which is Gayle's three discrete conditions.
The density of hours peaks where his Euler condition for work holds, and its score is that condition.
His Euler condition for study, if it is asked for, has a normal residual.
"""

import threading
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.special import expit

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.solvers.allocation import basis, stage
from bayesedu.solvers.allocation.basis import STUDY_1, STUDY_2
from bayesedu.solvers.allocation.induction import solve_op
from custom_samplers.step import python_function
from .parameters import Tastes
from .population import Anchors
from .solver import Economy, Indices, Problem, Solver


class Rows(NamedTuple):
    """The rows whose choices count."""

    indices: Indices
    states: Floats
    person: Integers
    option: Integers
    hours: Floats
    study: Floats  # zero out of school
    endings: (
        Floats  # what multiplies each row of the future, in the value of the choice that was made
    )
    by_study: Floats  # the slopes of those in study time
    rules: stage.Rules


class FixedFutures(NamedTuple):
    """Futures that do not move with the preferences, and their slopes in study time."""

    future: Floats
    slopes: Floats


class Solved(NamedTuple):
    problem: Problem
    mix: Floats


def data_states(economy: Economy) -> Floats:
    """Every row's state, with the study time that its equation predicts for the years before."""
    inputs = economy.solver.inputs
    states = inputs.states.copy()
    study = economy.at(states, economy.of_rows, np.arange(len(states))).technology[:, 0]
    states[:, [STUDY_1, STUDY_2]] *= np.where(
        inputs.earlier < 0, study[:, None], study[inputs.earlier]
    )
    return states


def rows_of(economy: Economy) -> Rows:
    inputs = economy.solver.inputs
    rows = inputs.choosing
    states, option, hours = data_states(economy)[rows], inputs.option[rows], inputs.hours[rows]
    indices = economy.at(states, economy.of_rows, rows)
    study, chance = indices.technology[:, 0], expit(economy.log_odds(indices.technology, hours))
    linear, square = economy.study[1:].reshape(2, 2)[option % 2].T
    slope = chance * (1 - chance) * (linear + 2 * square * study)
    endings, by_study = np.zeros((2, len(rows), stage.FUTURES))
    for e in basis.ENDINGS:
        mine = np.flatnonzero(option == e.worked + 2 * e.enrolled)
        powers = np.vander(hours[mine], 1 + 3 * e.worked, True)
        span = slice(e.row, e.row + 1 + 3 * e.worked)
        likely = (chance if e.passed else 1 - chance)[mine, None] if e.enrolled else 1
        endings[mine, span] = likely * powers
        by_study[mine, span] = e.enrolled * (2 * e.passed - 1) * slope[mine, None] * powers
    study = study * (option >= stage.SCHOOL)
    chosen = option, hours, study, endings, by_study
    return Rows(indices, states, inputs.person[rows], *chosen, economy.rules())


def solved(economy: Economy, anchors: Anchors) -> Solved:
    return Solved(economy.problem(anchors.people), anchors.mix)


def powers_of(study: Tensor, xp: ModuleType = np, *, slopes: bool = False) -> Tensor:
    one = xp.ones_like(study)
    return xp.stack([0 * one, one, 2 * study] if slopes else [one, study, study * study], axis=1)


def log_likelihood(
    solver: Solver, tastes: Tastes, rows: Rows, source: FixedFutures | Solved
) -> Tensor:
    """By row, as a PyTensor variable."""
    spec, technology = solver.spec, rows.indices.technology
    if isinstance(source, Solved):
        life = source.problem.under(tastes)
        shared = (solve_op(*life), source.mix, rows.person, rows.states)
        powers = (powers_of(technology[:, 0], pt, slopes=k) for k in (False, True))
        future, slopes = (basis.ahead_op(*shared, x, life.stocks, solver.first_age) for x in powers)
    else:
        future, slopes = source
    own = rows.indices.tastes(tastes)
    values = stage.options_op(own, future, tastes.shape, technology, *rows.rules)
    top = disconnected_grad(values.max(axis=1))
    emax = top + pt.log(pt.exp(values - top[:, None]).sum(axis=1))
    chosen = values[pt.arange(values.shape[0]), rows.option]

    concavity, scale = tastes.shape[0], tastes.shape[1]
    leisure = spec.endowment - rows.hours - rows.study
    fees = pt.exp(own[:, stage.PRICE]) * technology[:, stage.TUITION - stage.TASTES]
    at_hours = own[:, stage.FOR_WORK] + pt.exp(own[:, stage.EARNINGS]) * rows.hours
    at_hours += (rows.study > 0) * (own[:, stage.FOR_SCHOOL] - fees)
    at_hours += leisure * (own[:, stage.LEISURE] + concavity * leisure) + (
        rows.endings * future
    ).sum(axis=1)
    total = (
        chosen - emax + (rows.hours > 0) * ((at_hours - chosen) / scale - np.log(spec.most_hours))
    )
    if not spec.study_condition:
        return total
    gain = (rows.by_study * future + rows.endings * slopes).sum(axis=1)
    gap = (gain - own[:, stage.LEISURE] - 2 * concavity * leisure) / tastes.study_gap
    return total - (rows.study > 0) * (0.5 * gap**2 + pt.log(np.sqrt(2 * np.pi) * tastes.study_gap))


class Choices:
    """`log_likelihood` as functions of arrays. Nothing is compiled: the work is all in the ops."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._functions: dict[tuple[object, ...], Callable[..., Any]] = {}

    def by_person(self, vector: Floats, rows: Rows, source: FixedFutures | Solved) -> Floats:
        (by_row,) = self._call(False, vector, rows, source)
        return np.bincount(rows.person, by_row, len(self.solver.inputs.first))

    def with_gradient(
        self, vector: Floats, rows: Rows, source: FixedFutures | Solved
    ) -> tuple[float, Floats]:
        value, gradient = self._call(True, vector, rows, source)
        return float(value), gradient

    def _call(self, gradient: bool, *arguments: Any) -> list[Floats]:
        # A function holds its own storage, so each thread has its own.
        key = threading.get_ident(), gradient, type(arguments[2])
        if key not in self._functions:
            vector, rows, source = blanks = tuple(map(_blank, arguments))
            by_row = log_likelihood(
                self.solver, self.solver.structure.tastes(vector, pt), rows, source
            )
            outputs = [total := by_row.sum(), pt.grad(total, vector)] if gradient else [by_row]
            self._functions[key] = python_function(list(_leaves(blanks)), outputs)
        with np.errstate(all="ignore"):
            return self._functions[key](*map(np.asarray, _leaves(arguments)))


def _leaves(tree: Any) -> Iterator[Any]:
    for branch in tree:
        yield from _leaves(branch) if isinstance(branch, tuple) else [branch]


def _blank(tree: Any) -> Tensor:
    if isinstance(tree, tuple):
        return type(tree)(*map(_blank, tree))
    return pt.tensor(dtype=np.asarray(tree).dtype, shape=(None,) * np.ndim(tree))
