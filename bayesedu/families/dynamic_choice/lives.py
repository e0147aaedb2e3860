"""Lives simulated from people's first states."""

from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.dynamic.program import CHANCE, NEXT, NONE, PRESENT, REWARD, SCALE, WAGE
from .solver import Solver


class Lives(NamedTuple):
    """By (person, step), and NONE or NaN once a life has ended."""

    state: Integers
    choice: Integers
    outcome: Integers
    log_wage: Floats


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
