"""Lives simulated from people's first states."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.dynamic.program import CHANCE, NEXT, NONE, PRESENT, REWARD, SCALE, WAGE
from .panel import Rows
from .solver import Solver


class Lives(NamedTuple):
    """By (person, step), and NONE or NaN once a life has ended; or by row."""

    state: Integers
    choice: Integers
    outcome: Integers
    log_wage: Floats

    def at(self, person: Integers, step: Integers) -> "Lives":
        return Lives._make(x[person, step] for x in self)


def lives(solver: Solver, vector: Floats, steps: int, rng: np.random.Generator) -> Lives:
    """Each person's type is drawn afresh, and shocks from their own distributions."""
    inputs, (v, value) = solver.inputs, solver.solved(vector)
    model, links, state = inputs.model, solver.program.links, inputs.space.first
    size, person = len(model.options), np.arange(len(state))
    kind = _drawn(solver.shares(v), rng)
    random = np.flatnonzero(v.cov.diagonal())
    root = np.linalg.cholesky(v.cov[np.ix_(random, random)])
    found = Lives._make(np.full((len(state), steps), x) for x in (NONE, NONE, NONE, np.nan))
    for step in range(steps):
        living = inputs.space.available[state].any(axis=1)
        person, state = person[living], state[living]
        own, t, rows = links[state], kind[person, None], np.arange(len(state))
        chances = v.level[t[..., None], own[..., CHANCE, None] + np.arange(len(model.outcomes))]
        future = (chances * value[t[..., None], own[..., NEXT:]]).sum(axis=2)
        shocks = np.zeros((len(state), 2 * size))
        shocks[:, random] = rng.standard_normal((len(state), len(random))) @ root.T
        log_wage = np.where(model.waged, v.linear[t, own[..., WAGE]] + shocks[:, :size], np.nan)
        with np.errstate(over="ignore"):
            pay = log_wage if inputs.spec.utility == "log" else np.exp(log_wage)
        worth = v.linear[t, own[..., REWARD]] + v.scalars[PRESENT] * future
        worth += np.where(model.waged, pay, shocks[:, :size])
        if model.logit:
            worth += v.scalars[SCALE] * rng.gumbel(size=worth.shape)
        choice = np.where(own[..., REWARD] == NONE, -np.inf, worth).argmax(axis=1)
        outcome = _drawn(chances[rows, choice], rng)
        seen = (log_wage + shocks[:, size:])[rows, choice]
        for array, values in zip(found, (state, choice, outcome, seen), strict=True):
            array[person, step] = values
        state = own[rows, choice, NEXT + outcome]
    return found


def _drawn(chances: Floats, rng: np.random.Generator) -> Integers:
    sums = chances.cumsum(axis=1)
    return (sums <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)


def replicate(solver: Solver, vector: Floats, rng: np.random.Generator) -> Lives:
    """By row, with the data's gaps in choices and wages, unless the data have none of those at all."""
    panel = solver.inputs.panel
    new = lives(solver, vector, panel.step.max() + 1, rng).at(panel.person, panel.step)
    if (panel.choice == NONE).all():
        return new
    choice = np.where(panel.choice == NONE, NONE, new.choice)
    return new._replace(choice=choice, log_wage=np.where(asked(panel, rng), new.log_wage, np.nan))


def asked(rows: Rows, rng: np.random.Generator) -> np.ndarray:
    """Where a wage would be seen. For someone who had none to report, that is as likely as it was for
    the earners of that period."""
    known, seen = rows.choice != NONE, ~np.isnan(rows.log_wage)
    if not seen.any():
        return known
    earning, period = known & rows.model.waged[rows.choice], pd.factorize(rows.period)[0]
    earners = np.bincount(period, earning)
    rates = np.where(
        earners, np.bincount(period, seen) / earners.clip(1), seen.sum() / earning.sum()
    )
    return known & np.where(earning, seen, rng.random(len(seen)) < rates[period])
