"""The solver and the kernel probabilities at Gayle's size, beside vectorised NumPy."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import bayesedu as be
from bayesedu.arrays import Floats
from bayesedu.data import studies
from bayesedu.families.time_allocation import choices, probabilities
from bayesedu.families.time_allocation.solver import Economy
from bayesedu.solvers.allocation import basis, induction, stage
from bayesedu.solvers.allocation.induction import Life
from bayesedu.solvers.allocation.smoothing import Regression, smooth
from benchmarks.measure import judge, milliseconds, peak_gigabytes

type Piece = tuple[int, int, np.ndarray, Floats]


def pieces(states: Floats, stocks: Floats) -> list[Piece]:
    """For each ending and kind of term: a row of the future, a power of study time, the coefficients
    that count, and their multipliers. They do not depend on the parameters, so they are not timed."""
    kinds, found = [last for _, last, _ in basis.TERMS] + [basis.ONE] * len(stocks), []
    for e in basis.ENDINGS:
        uses = np.tile([1.0 * e.worked, 1.0 * e.enrolled], (len(states), 1))
        design = basis.design(
            np.hstack([states[:, :3] + [1, e.passed, e.worked], uses, states[:, 3:5]]), stocks
        )
        for p, q in {(kind.p, kind.q) for kind in kinds}:
            columns = np.flatnonzero(
                [(kind.p, kind.q) == (p, q) for kind in kinds] & design.any(axis=0)
            )
            found += [(e.row + p, q, columns, design[:, columns])] * bool(len(columns))
    return found


def numpy_solve(life: Life, prepared: list[list[Piece]]) -> Floats:
    """Arrays are by (state, person), with the points of hours in front."""
    (concavity, scale), time = life.shape, life.endowment
    h, weight, drag = life.grid[..., None, None]
    coefficients = np.zeros(
        (len(prepared) + 1, len(life.own_technology), life.projections.shape[1])
    )

    def soft_maximum(values: Floats, weights: Any = 1.0) -> Floats:
        top = values.max(axis=0)
        return top + np.log((weights * np.exp(values - top)).sum(axis=0))

    def cubic(c: Floats) -> Floats:
        return c[0] + h * (c[1] + h * (c[2] + h * c[3]))

    for age in reversed(range(len(prepared))):
        sector = (life.states[age, :, basis.GRADE] >= life.skilled_from).astype(int)
        earn, price, for_school, for_work, leisure = np.moveaxis(
            life.tastes[age, :, None] + life.own_tastes[sector], 2, 0
        )
        study, odds, odds_working, tuition = np.moveaxis(
            life.technology[age, :, None] + life.own_technology, 2, 0
        )
        school, s = for_school.max() > stage.CLOSED / 2, np.exp(study)
        future = np.zeros((stage.FUTURES, *s.shape))
        for row, q, columns, multipliers in prepared[age]:
            if school or row < 5:
                part = multipliers @ coefficients[age + 1][:, columns].T
                future[row] += part * s**q if q else part

        def with_work(first: int, constant: Floats, busy: Any) -> Floats:
            c, free = future[first : first + 4].copy(), time - busy  # noqa: B023
            c[0] += constant + for_work + free * (leisure + concavity * free)  # noqa: B023
            c[1] += np.exp(earn) - leisure - 2 * concavity * free  # noqa: B023
            c[2] += concavity
            return cubic(c / scale)

        options = [
            time * (leisure + concavity * time) + future[0],
            scale * soft_maximum(with_work(1, 0 * s, 0), weight),
        ]
        if school:
            student = for_school - np.exp(price) * tuition
            alone = 1 / (1 + np.exp(-odds - s * (life.study[1] + s * life.study[2])))
            working = 1 / (
                1 + drag * np.exp(-odds_working - s * (life.study[3] + s * life.study[4]))
            )
            both = with_work(7, student, s) + working * cubic((future[11:] - future[7:11]) / scale)
            rest = (time - s) * (leisure + concavity * (time - s))
            options += [
                student + rest + future[5] + alone * (future[6] - future[5]),
                scale * soft_maximum(both, weight),
            ]
        coefficients[age] = (life.projections[age] @ soft_maximum(np.array(options))).T
    return coefficients


def numpy_smooth(regression: Regression) -> tuple[Floats, Floats, Floats]:
    """The same algebra by matrix products, a few points at a time so that the weights stay in the cache."""
    knots, points, sample, outcome, widths = regression
    points, others = ((x - points.mean(axis=0)) / widths[1:] for x in (points, sample[:, 1:]))
    left = np.column_stack([points, -0.5 * (points**2).sum(axis=1), np.ones(len(points))])
    right = np.vstack([others.T, np.ones(len(others)), -0.5 * (others**2).sum(axis=1)])
    gaps = (sample[:, :1] - knots) / widths[0]
    factors = np.hstack([np.exp(-0.5 * gaps**2) * x for x in (1, gaps, others[:, :1])])
    factors = np.hstack([factors, factors * outcome[:, None]])
    blocks = np.array_split(left, 1 + len(points) * len(sample) // 400_000)
    sums = np.vstack([np.exp(block @ right) @ factors for block in blocks])
    weights, hits = sums.T.reshape(2, 3, len(knots), -1)
    chance = (hits[0] + (outcome.sum() + 0.5) / (len(outcome) + 1)) / (weights[0] + 1)
    excess = (hits - chance * weights) / (weights[0] + 1)
    return chance, excess[1] / widths[0], (excess[2] - points[:, 0] * excess[0]) / widths[1]


def _a_short_fit() -> None:
    fit = be.read_model(studies.folder("gayle") / "model.toml").fit(draws=100, chains=2)
    with tempfile.TemporaryDirectory() as folder:
        fit.report(Path(folder) / "report.html")


def main() -> None:
    model: Any = be.read_model(studies.folder("gayle") / "model.toml")
    vector, solver = model.parts.given(None).centre, model.parts.likelihood.solver
    economy, tastes = Economy(solver, vector), solver.structure.tastes(vector)
    life = economy.problem(economy.anchors(tastes).people).under(tastes)
    prepared = [pieces(states, solver.stocks) for states in solver.states]
    ours, theirs = (
        c[0] @ basis.design(solver.states[0], solver.stocks).T
        for c in (induction.solve(*life), numpy_solve(life, prepared))
    )
    judge("Largest relative gap between the two solvers", abs(ours / theirs - 1).max(), most=1e-6)
    times = milliseconds(
        {"NumPy": lambda: numpy_solve(life, prepared), "solver": lambda: induction.solve(*life)},
        5,
        1,
    )
    print(times.round(0).to_string())
    judge("Solver over NumPy", times["NumPy"] / times["solver"], least=10)

    # Every tenth point, against the whole sample: the cost is in proportion to the points.
    jobs = [
        r._replace(points=r.points[::10])
        for _, _, r in probabilities.regressions(economy, choices.rows_of(economy))
    ]
    gap = max(abs(smooth(job)[0] - numpy_smooth(job)[0]).max() for job in jobs)
    judge("Largest gap between the two kernel estimates", gap, most=1e-3)
    times = milliseconds(
        {
            "NumPy": lambda: [numpy_smooth(j) for j in jobs],
            "kernels": lambda: [smooth(j) for j in jobs],
        },
        3,
        1,
    )
    print(times.round(0).to_string())
    judge("Kernel probabilities over NumPy", times["NumPy"] / times["kernels"], least=3)
    judge("Peak memory of a fit and its report, GB", peak_gigabytes(_a_short_fit), most=2)
