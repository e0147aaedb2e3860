"""The household solver at Todd and Wolpin's size, beside the same recursion in vectorised NumPy."""

from collections import defaultdict
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesedu.arrays import Floats
from bayesedu.data import studies
from bayesedu.solvers.household import basis, emax
from bayesedu.solvers.household.layout import (
    AGE,
    BOY,
    CELLS,
    COVARIATE,
    FAILURE,
    GRADE,
    GRADES,
    HOME,
    LOG_WAGE,
    MEAN_GRADE,
    SCHOOL,
    WORK,
    YEAR,
    Record,
    derived,
)
from benchmarks.measure import describe, milliseconds, peak_gigabytes
from benchmarks.printing import judge, table

GROWN, TOP_GRADE, TRAITS = 16, 10, COVARIATE + 1


class Age(NamedTuple):
    """All that NumPy can work out once for one age. There is a row for each state and alternative."""

    states: Record
    design: sparse.csr_array
    starts: np.ndarray  # each state's first row
    state: np.ndarray
    doing: list[sparse.csr_array]  # children in each cell, for each activity
    others: sparse.csr_array  # by state: children who are not of school age
    following: list[sparse.csr_array]  # by state: next year's regressors, without and with a birth
    gains: list[sparse.csr_array]  # by pupil: what a pass adds to them
    attending: sparse.csr_array  # by (row, pupil)
    pupil_cells: np.ndarray


def _menu(pattern: tuple[tuple[int, int], ...]) -> np.ndarray:
    options = [(SCHOOL, HOME, WORK)[: 2 + (group == 2)] for group, _ in pattern]
    allowed = [
        doing
        for doing in product(*options)
        if not any(
            (pattern[i][0] and pattern[i][1] == pattern[j][1] and doing[j] == SCHOOL != doing[i])
            or doing[i] == WORK != doing[j]
            for j in range(len(doing))
            for i in range(j)
        )
    ]
    return np.array(allowed, int).reshape(len(allowed), len(pattern))


def _prepare(
    states: Record, rules: Record, mapping: sparse.csr_array, menus: dict[Any, np.ndarray]
) -> Age:
    cells, present = states["cells"], np.arange(8) < states["children"][:, None]
    pupil = present & (AGE[cells] >= 6) & (AGE[cells] < GROWN)
    who, place = np.nonzero(pupil)
    entries, starts = defaultdict(list), [0]
    for n, own in enumerate(np.split(np.arange(len(who)), np.cumsum(pupil.sum(axis=1))[:-1])):
        mine = cells[n, place[own]]
        pattern = tuple(zip(np.searchsorted([8, 12], AGE[mine], "right"), BOY[mine], strict=True))
        if pattern not in menus:
            menus[pattern] = _menu(pattern)
        for activity in range(3):
            row, child = np.nonzero(menus[pattern] == activity)
            entries[activity].append([starts[-1] + row, own[child]])
        starts.append(starts[-1] + len(menus[pattern]))

    def counts(rows: Any, columns: Any, shape: tuple[int, int]) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)

    def regressors(rows: Any, baby: int | None, passer: Any = None) -> Floats:
        later = states[rows]
        if passer is not None:
            own = (np.arange(len(later)), passer)
            later["cells"][own] += GRADE[later["cells"][own]] < TOP_GRADE
        later["cells"] += YEAR * (AGE[later["cells"]] < GROWN)
        if baby is not None:
            room = np.flatnonzero(later["children"] < 8)
            later["cells"][room, later["children"][room]] = GRADES * baby
            later["children"][room] += 1
        return basis.design(later, rules, mapping)

    everyone, pupil_cells = np.arange(len(states)), cells[who, place]
    pairs = [np.hstack(entries[a]) for a in range(3)]
    doing = [counts(row, child, (starts[-1], len(who))) for row, child in pairs]
    in_cell = counts(np.arange(len(who)), pupil_cells, (len(who), CELLS))
    born = (regressors(everyone, 0) + regressors(everyone, 1)) / 2
    return Age(
        states,
        sparse.csr_array(basis.design(states, rules, mapping)),
        np.array(starts[:-1]),
        np.repeat(everyone, np.diff(starts)),
        [matrix @ in_cell for matrix in doing],
        counts(np.nonzero(present & ~pupil)[0], cells[present & ~pupil], (len(states), CELLS)),
        [sparse.csr_array(x) for x in (regressors(everyone, None), born)],
        [sparse.csr_array(regressors(who, b, place) - regressors(who, b)) for b in (None, 0)],
        doing[SCHOOL],
        pupil_cells,
    )


def _emax(age: Age, p: Record, r: Record, following: Floats, draws: Floats, turn: Any) -> Floats:
    """`draws` are by (set, shock, draw), and `turn` is each state's set."""
    s, row = age.states, age.state
    present = np.arange(8) < s["children"][:, None]
    little, infants, newborn = ((present & (AGE[s["cells"]] < n)).sum(axis=1) for n in (6, 3, 1))
    mean_grade = (present * GRADE[s["cells"]]).sum(axis=1) / np.maximum(s["children"], 1)
    factors = np.column_stack([np.ones(len(s)), little, s["distance"], s["covariates"][:, 0]])
    child, family = p["child"][..., :TRAITS], p["family"][s["children"], infants]
    now = family[:, 0] + family[:, MEAN_GRADE] * mean_grade
    now += (age.others @ child[:, HOME] * factors).sum(axis=1)
    now = now[row] + (sum(age.doing[a] @ child[:, a] for a in range(3)) * factors[row]).sum(axis=1)
    passing = 1 / (1 + np.exp(child[age.pupil_cells, FAILURE, 0]))
    ahead = [
        (stock @ following)[row] + age.attending @ (passing * (gain @ following))
        for stock, gain in zip(age.following, age.gains, strict=True)
    ]
    shocks = p["root"] @ draws
    levels = np.exp([shocks[:, 0], shocks[:, 1], p["curvature"] * shocks[:, 0]])
    income = np.exp((p["income"][s["husband_age"], :TRAITS] * factors).sum(axis=1))
    market = np.exp(child[15 * YEAR, LOG_WAGE, COVARIATE] * factors[:, -1])
    earnings = (age.doing[WORK] @ np.exp(child[:, LOG_WAGE, 0])) * market[row]
    alone = (income ** p["curvature"] / p["curvature"])[:, None] * levels[2, turn]
    utility, works = alone[row], row[earnings > 0]
    spending = income[works, None] * levels[0, turn[works]]
    spending += earnings[earnings > 0, None] * levels[1, turn[works]]
    utility[earnings > 0] = spending ** p["curvature"] / p["curvature"]
    tilt = (p["consumption"][0] * (s["children"] - newborn) + p["consumption"][1] * mean_grade)[row]
    utility *= 1 + np.exp(tilt + p["consumption"][2] * (age.doing[HOME] @ (AGE >= 12)))[:, None]
    for k, sex in enumerate([BOY, 1 - BOY], 2):
        utility += (age.doing[HOME] @ (p["home_shock"] * sex))[:, None] * shocks[turn[row], k]
    best = np.maximum.reduceat(utility + (now + r["discount"] * ahead[0])[:, None], age.starts)
    if s["wife_age"][0] <= r["last_pregnancy"]:
        joy = p["pregnancy"][s["wife_age"], 0, newborn, 0] - 1e9 * (
            s["children"] == r["most_children"]
        )
        pregnant = np.maximum.reduceat(
            utility + (now + r["discount"] * ahead[1])[:, None], age.starts
        )
        best = np.maximum(best, pregnant + joy[:, None] + shocks[turn, 4])
    return (best - 2 * alone).mean(axis=1)


def numpy_solve(flat: Floats, rules: Record, grid: emax.Grid, ages: list[Age]) -> Floats:
    types, (clusters, members) = derived(flat), grid.records.shape[1:]
    coefficients = np.zeros((len(ages) + 1, len(types), grid.roots.shape[1]))
    turn = np.repeat(np.arange(clusters) % grid.draws.shape[1], members)
    for t in reversed(range(len(ages))):
        draws = np.concatenate(list(grid.draws[t].swapaxes(0, 1)), axis=-1)[:, :5]
        for k, p in enumerate(types):
            values = _emax(ages[t], p, rules[0], coefficients[t + 1, k], draws, turn)
            values -= (1 - grid.between) * values.reshape(clusters, -1).mean(axis=1).repeat(members)
            coefficients[t, k] = grid.roots[t] @ (values @ ages[t].design) @ grid.roots[t]
    return coefficients


def _set_up() -> tuple[Any, Floats]:
    study = studies.module("todd_wolpin")
    model = study.model(*study.tables().values(), solver={})
    parameters = model.parts.parameters
    centre = parameters.named(parameters.vector(0 * parameters.mean))
    return model, parameters.point(parameters.vector_of(centre | study.truth()))


def _a_fit_in_brief() -> None:
    """The most that a fit holds at once: the surrogate, and the solutions behind a report."""
    from bayesedu.inference.linearised import Linearised

    model, point = _set_up()
    parts, p = model.parts, model.parts.parameters
    surrogate = Linearised.at(parts.likelihood.staged, point)
    vectors = p.vectors(p.mean + np.outer(np.linspace(0.9, 1, 400), p.sd * point))
    for vector in vectors:
        parts.likelihood.solver.solved(vector)
    parts.policies.forecaster.outcomes(vectors[:4], parts.policies.levers(name="As it is"))
    surrogate.solution(surrogate.centre)


def main() -> None:
    model, point = _set_up()
    describe(model)
    staged = model.parts.likelihood.staged
    solver, vector = model.parts.likelihood.solver, model.parts.parameters.vector(point)
    flat, rules, menus = solver.structure.flat(vector), solver.inputs.rules, dict[Any, np.ndarray]()
    ages = [
        _prepare(row.ravel(), rules, solver.basis.mapping, menus) for row in solver.grid.records
    ]
    solution, plain = staged.solve(point), partial(numpy_solve, flat, rules, solver.grid, ages)
    gap = np.abs(ages[15].design @ (plain() - solution)[15].T).max()
    judge("Largest gap between the two solvers' Emax", gap, most=1e-6)
    staged.density(point)
    jobs: dict[str, Any] = {
        "NumPy solver": plain,
        "solver": lambda: staged.solve(point),
        "value": lambda: staged.given(point, staged.solve(point)),
        "value and gradient": lambda: staged.density(point),
        "the same, given the solution": lambda: staged.given_with_gradient(point, solution),
    }
    times = milliseconds(jobs, rounds=15, calls=1)
    table(times)
    judge("Value and gradient over the value", times["value and gradient"] / times["value"], most=4)
    judge("Solver over NumPy", times["NumPy solver"] / times["solver"], least=10)
    judge("Peak memory, GB", peak_gigabytes(_a_fit_in_brief), most=4)
