"""The solver and the kernel probabilities at Gayle's size, beside vectorised NumPy."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import bayesedu as be
from bayesedu.arrays import Floats
from bayesedu.data import studies
from bayesedu.families.time_allocation import probabilities
from bayesedu.families.time_allocation.economy import Economy
from bayesedu.solvers.allocation import basis, futures, induction, stage
from bayesedu.solvers.allocation.basis import Basis
from bayesedu.solvers.allocation.induction import Life
from bayesedu.solvers.allocation.smoothing import Regression, smooth
from benchmarks.measure import describe, milliseconds, peak_gigabytes
from benchmarks.printing import judge, table

type Piece = tuple[int, int, int, np.ndarray, Floats]


def pieces(points: Floats, terms: Basis) -> list[Piece]:
    """For each ending and kind of term: a row of the future, a power of study time, the grades gained,
    the coefficients that count, and their multipliers. They do not depend on the parameters, so they
    are not timed."""
    powers, found = np.repeat(np.array(basis.KINDS)[:, 2:], np.diff(terms.starts), axis=0), []
    for e in futures.ENDINGS:
        uses = np.tile([1.0 * e.worked, 1.0 * e.enrolled], (len(points), 1))
        design = terms.design(np.hstack([points[:, :3] + [1, 0, e.worked], uses, points[:, 3:5]]))
        for p, q in np.unique(powers, axis=0):
            columns = np.flatnonzero((powers == (p, q)).all(axis=1) & design.any(axis=0))
            found += [(e.row + p, q, int(e.passed), columns, design[:, columns])] * bool(
                len(columns)
            )
    return found


def numpy_solve(life: Life, prepared: list[list[Piece]]) -> Floats:
    """Arrays are by (grade, point, person), with the points of hours in front."""
    (concavity, scale, *of_time), time = life.shape, life.endowment
    h, weight = life.grid[..., None, None, None]
    drag = np.exp(-h * (of_time[4] + h * of_time[5]))
    coefficients = np.zeros(
        (len(prepared) + 1, life.blocks[-1] + 1, len(life.terms), life.own.shape[2])
    )

    def soft_maximum(values: Floats, weights: Any = 1.0) -> Floats:
        top = values.max(axis=0)
        return top + np.log((weights * np.exp(values - top)).sum(axis=0))

    def cubic(c: Floats) -> Floats:
        return c[0] + h * (c[1] + h * (c[2] + h * c[3]))

    for age, (first, point, count, grades) in reversed(list(enumerate(life.plan))):
        common = life.common[first : first + grades * count].reshape(grades, count, -1, 1)
        own = life.own[life.sectors[first : first + grades * count : count]][:, None]
        earn, price, for_school, for_work, leisure, study, odds, odds_working, tuition = (
            common[:, :, k] + own[:, :, k] for k in range(stage.INDICES)
        )
        school = for_school.max() > stage.CLOSED / 2
        s, future = np.exp(study) if school else study, np.zeros((stage.FUTURES, *earn.shape))
        for row, q, gain, columns, multipliers in prepared[age]:
            if school or row < 5:
                part = multipliers @ coefficients[age + 1, gain : gain + grades][:, columns]
                future[row] += part * s**q if q else part

        def with_work(first: int, constant: Any, busy: Any) -> Floats:
            c, free = future[first : first + 4].copy(), time - busy  # noqa: B023
            c[0] += constant + for_work + free * (leisure + concavity * free)  # noqa: B023
            c[1] += np.exp(earn) - leisure - 2 * concavity * free  # noqa: B023
            c[2] += concavity
            return cubic(c / scale)

        options = [
            time * (leisure + concavity * time) + future[0],
            scale * soft_maximum(with_work(1, 0, 0), weight),
        ]
        if school:
            student = for_school - np.exp(price) * tuition
            alone = 1 / (1 + np.exp(-odds - s * (of_time[0] + s * of_time[1])))
            working = 1 / (1 + drag * np.exp(-odds_working - s * (of_time[2] + s * of_time[3])))
            both = with_work(7, student, s) + working * cubic((future[11:] - future[7:11]) / scale)
            rest = (time - s) * (leisure + concavity * (time - s))
            options += [
                student + rest + future[5] + alone * (future[6] - future[5]),
                scale * soft_maximum(both, weight),
            ]
        projection = life.projections[point : point + count].T
        coefficients[age, :grades] = projection @ soft_maximum(np.array(options))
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
    describe(model)
    vector, solver = model.parts.given(None).centre, model.parts.likelihood.solver
    choices = model.parts.likelihood.choices
    life = Life(*choices.problem(Economy(solver.structure, vector), solver.first_age))
    points = np.split(life.points, life.plan[1:, induction.FIRST_POINT])
    prepared = [pieces(each, solver.basis) for each in points]
    ours, theirs = (
        solver.basis.design(points[0]) @ c[0, 0]
        for c in (induction.solve(*life)[0], numpy_solve(life, prepared))
    )
    judge("Largest relative gap between the two solvers", abs(ours / theirs - 1).max(), most=1e-6)
    times = milliseconds(
        {"NumPy": lambda: numpy_solve(life, prepared), "solver": lambda: induction.solve(*life)},
        5,
        1,
    )
    table(times)
    judge("Solver over NumPy", times["NumPy"] / times["solver"], least=10)

    # Every tenth point, against the whole sample: the cost is in proportion to the points.
    jobs = [
        r._replace(points=r.points[::10]) for _, _, r in probabilities.regressions(choices, vector)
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
    table(times)
    judge("Kernel probabilities over NumPy", times["NumPy"] / times["kernels"], least=3)
    judge("Peak memory of a fit and its report, GB", peak_gigabytes(_a_short_fit), most=2)
