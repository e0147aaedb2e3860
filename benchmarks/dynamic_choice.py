"""A declared dynamic model: Keane and Wolpin's (1994) first, and a logit with 30,000 rows."""

import time

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu import testing
from bayesedu.arrays import Floats
from bayesedu.data import studies
from bayesedu.families.dynamic_choice.solver import Solver
from bayesedu.modelling.model import Model
from bayesedu.solvers.dynamic.program import NEXT, NONE, REWARD, WAGE, Values
from benchmarks.measure import describe, in_new_process, milliseconds, model_of, peak_gigabytes
from benchmarks.printing import judge, say, table


def numpy_solve(solver: Solver, v: Values, block: int | None = None) -> Floats:
    """A period's states at once or, to stay in the processor's cache, in blocks. It works in place.
    The rewards, the successors and the draws are given to it."""
    links, waged = solver.program.links, solver.program.waged
    value, shocks = np.zeros(len(links)), v.shocks.reshape(len(waged), -1)
    for layer in reversed(solver.inputs.space.layers[:-1]):
        own = links[layer]
        base = v.linear[0, own[..., REWARD]] + 0.95 * value[own[..., NEXT]]
        base, wage = np.where(own[..., REWARD] == NONE, -np.inf, base), v.level[0, own[..., WAGE]]
        for first in range(0, len(own), block or len(own)):
            rows = slice(first, first + (block or len(own)))
            best, worth = np.empty((2, len(base[rows]), shocks.shape[1]))
            for j, draws in enumerate(shocks):
                own_draws = (
                    np.multiply(wage[rows, j, None], draws, out=worth) if waged[j] else draws
                )
                np.add(own_draws, base[rows, j, None], out=worth if j else best)
                if j:
                    np.maximum(best, worth, out=best)
            value[layer][rows] = best.mean(axis=1)
    return value


def _converged(model: Model) -> None:
    started = time.perf_counter()
    fit = model.fit(seed=1)
    assert fit.converged, fit.verdict
    describe(model)
    say(f"It took {time.perf_counter() - started:.0f} s.")


def _logit() -> float:
    example = testing.example("dynamic_choice")
    keys, few = example.parts.settings(), example.parts.tables["data"].frame
    people = pd.concat([few.assign(id=few["id"] + 1000 * k) for k in range(4)])
    people = people.query("age == 16").drop(columns=["activity", "pay"])
    data = be.DynamicChoice.for_simulation(people, **keys).simulate(seed=2)
    say(f"The logit has {len(data):,} rows.")
    started = time.perf_counter()
    _converged(be.DynamicChoice(data, **keys))
    return time.perf_counter() - started


def _posterior() -> None:
    started = time.perf_counter()
    _converged(model_of("keane_wolpin"))
    judge("Minutes to Keane and Wolpin's posterior", (time.perf_counter() - started) / 60, most=60)


def kernels() -> None:
    model = model_of("keane_wolpin")
    solver = model.parts.likelihood.solver
    vector = model.parts.given(studies.module("keane_wolpin").MODELS["one"]).centre
    v, value = solver.solved(vector)
    assert np.allclose(numpy_solve(solver, v, 64), value[0], rtol=1e-12)
    jobs = {
        "solve": lambda: solver.solved(vector),
        "NumPy": lambda: numpy_solve(solver, v),
        "NumPy in blocks": lambda: numpy_solve(solver, v, 64),
        "value": lambda: solver.log_likelihood(vector),
        "value and gradient": lambda: solver.gradient(vector),
    }
    times = milliseconds(jobs, rounds=15, calls=1)
    say(f"{solver.inputs.space.size:,} states, {solver.draws} draws")
    table(times)
    for peer in "NumPy", "NumPy in blocks":
        judge(f"The solve over {peer}", times[peer] / times["solve"], least=20)
    judge("Value and gradient over the value", times["value and gradient"] / times["value"], most=3)


def main() -> None:
    kernels()
    judge(
        "Seconds to the logit's posterior, from empty caches",
        in_new_process(_logit, cold=True),
        most=120,
    )
    judge("Peak memory of Keane and Wolpin's posterior, GB", peak_gigabytes(_posterior), most=4)
