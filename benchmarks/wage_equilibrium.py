"""The equilibrium at Johnson and Keane's size, beside damped fixed-point iteration in NumPy."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import bayesedu as be
from bayesedu.arrays import Floats
from bayesedu.data import studies
from bayesedu.inference.densities import density_of
from bayesedu.solvers import equilibrium
from bayesedu.solvers.equilibrium import Economy, Primitives
from bayesedu.solvers.market import GRADUATE, GROUP, NODE, OCCUPATION
from benchmarks.measure import describe, milliseconds, peak_gigabytes
from benchmarks.printing import judge, say, table

TOLERANCE, MOST_STEPS = 1e-10, 3000


class Plain:
    """The same economy, with each level of the tree as one array operation."""

    def __init__(self, e: Economy, p: Primitives) -> None:
        self.e, self.p = e, p
        self.power = np.where(e.tree[:, 1] - e.tree[:, 0] > 1, 1 - 1 / p.elasticity, 1.0)
        self.levels, nodes = [], np.array([0])
        while len(nests := nodes[e.tree[nodes, 0] < e.tree[nodes, 1]]):
            first, end = e.tree[nests].T
            nodes = np.arange(first[0], end[-1])
            self.levels.append((nests, nodes, first - first[0], np.repeat(nests, end - first)))
        self.group, self.graduate = e.inputs[:-1, GROUP], e.inputs[:-1, GRADUATE]
        self.occupation = e.inputs[:-1, OCCUPATION] - e.people.shape[1]

    def wages(self, t: int, weights: Floats, x: Floats) -> Floats:
        e, logs = self.e, np.append(x, self.e.given[t, -1])
        q, share = np.ones(len(e.tree)), np.ones(len(e.tree))
        q[e.inputs[:, NODE]] = np.exp(logs - e.reference)
        for nests, children, starts, parents in self.levels[::-1]:
            parts = weights[children] * q[children] ** self.power[parents]
            q[nests] = np.add.reduceat(parts, starts)
            share[children] = parts / q[parents]
            q[nests] = q[nests] ** (1 / self.power[nests])
        for _, children, _, parents in self.levels:
            share[children] *= share[parents]
        return np.exp(self.p.productivity[t] - x) * q[0] * share[e.inputs[:-1, NODE]]

    def solve(self, damping: float, start: Floats | None = None) -> tuple[Floats, float]:
        """Log employment, and the largest gap between log supply and demand. Given a start for every
        year, it only measures that gap."""
        e, p, group = self.e, self.p, self.group
        money, mismatch, habit = p.supply
        x, path, worst = e.given[0, :-1], [], 0.0
        rates, lagged = np.zeros((len(e.given), e.group_sex.max() + 1)), None
        for t in range(len(e.given)):
            people = (e.people[t] + np.einsum("gc,cg->g", e.flows[t], rates[:, e.group_sex]))[group]
            weights = np.exp(p.logits[t])
            for _, children, starts, _ in self.levels:
                sums = np.add.reduceat(weights[children], starts)
                weights[children] /= np.repeat(sums, np.diff([*starts, len(children)]))
            x = x if start is None else start[t]
            for _ in range(MOST_STEPS):
                wage, workers = self.wages(t, weights, x), np.exp(x)
                mean = np.bincount(self.occupation, workers * self.graduate) / np.bincount(
                    self.occupation, workers
                )
                utility = (
                    p.taste[t, :-1]
                    + money * wage
                    - mismatch * (self.graduate - mean[self.occupation]) ** 2
                )
                odds = np.exp(utility + habit * (workers / people if lagged is None else lagged))
                gap = np.log(people * odds / (1 + np.bincount(group, odds)[group])) - x
                if not abs(gap).max() > TOLERANCE or start is not None:
                    break
                x = x + damping * gap.clip(-1, 1)
            worst, lagged = np.maximum(worst, abs(gap).max()), workers / people
            gain = np.bincount(e.group_sex[group], e.lifetime[group] * lagged * wage)[
                e.background_sex
            ]
            rates[t] = np.bincount(
                e.background_sex, e.mix[t] / (1 + np.exp(-p.college[t] - p.college_money * gain))
            )
            path.append(x)
            if not worst <= TOLERANCE:
                break
        return np.array(path), worst


def _a_short_fit() -> None:
    fit = be.read_model(studies.folder("johnson_keane") / "model.toml").fit(
        draws=100, tune=50, chains=2
    )
    with tempfile.TemporaryDirectory() as folder:
        fit.report(Path(folder) / "report.html")


def main() -> None:
    model, values = studies.module("johnson_keane").truth()
    solver, vector = model.parts.likelihood.solver, model.parts.parameters.vector_of(values)
    flat, e = solver.structure.flat(vector), solver.economy
    plain, result = Plain(e, equilibrium.primitives(flat, e)), equilibrium.solve(flat, e)
    ours = equilibrium.path(result, e).x[:, : len(e.inputs) - 1]
    judge(
        "Largest gap between supply and demand, by NumPy", plain.solve(0, ours)[1], most=TOLERANCE
    )
    with np.errstate(all="ignore"):
        damping = next(d for d in 0.9 ** np.arange(1, 50) if plain.solve(d)[1] <= TOLERANCE)
    jobs = {
        f"NumPy, damping {d:.2f}": (lambda d=d: plain.solve(d))
        for d in damping * 0.9 ** np.arange(3)
    }
    peer = milliseconds(jobs, rounds=1, calls=1).idxmin()

    fitted: Any = be.read_model(studies.folder("johnson_keane") / "model.toml")
    point = fitted.parts.parameters.point(vector)
    density = density_of(fitted.graph)
    density(point)
    times = milliseconds(
        {
            str(peer): jobs[str(peer)],
            "solve": lambda: equilibrium.solve(flat, e),
            "value": lambda: fitted.parts.likelihood.solver.log_likelihood(vector),
            "value and gradient": lambda: density(point),
        },
        rounds=9,
        calls=1,
    )
    describe(fitted)
    say(f"It has {len(vector)} parameters.")
    table(times)
    judge("Value and gradient over the value", times["value and gradient"] / times["value"], most=3)
    judge("Solve over NumPy at its best damping", times[peer] / times["solve"], least=10)
    judge("Peak memory of a fit and its report, GB", peak_gigabytes(_a_short_fit), most=2)
