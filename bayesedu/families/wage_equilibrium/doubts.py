"""Signs, in a fit, that this family's model does not suit the data."""

import numpy as np
import pandas as pd
from scipy import stats

from bayesedu.arrays import Floats
from bayesedu.errors import listing
from bayesedu.findings import Finding
from bayesedu.inference.power_scaling import FEWEST_DRAWS
from bayesedu.report.exhibits import number
from .elasticities import to_one_cell
from .noise import OF_CELLS
from .solver import Solver

FALSE_ALARMS = 0.01  # of all the tests together
LEAST_RATIO = 1.5  # of a variance to the model's, below which intervals hardly change
MOST_SHIFT = 0.5  # in posterior s.d.


def of_common_shocks(solver: Solver, vectors: Floats) -> list[Finding]:
    """Whether a year's errors move together more than chance allows, in all cells or by education.
    Those are the errors that an aggregate, such as the premium, does not average out."""
    spec, seen = solver.inputs.spec, solver.seen
    each = [solver.noise.innovations(solver.errors(v), solver.structure.noise @ v) for v in vectors]
    rows = pd.DataFrame({"kind": seen.kind, "time": seen.time, "unit": seen.unit})
    rows["z"] = np.mean(each, axis=0)
    levels = [level for level in {None: 0, spec.education: 0} if level not in spec.shock_levels]
    found: dict[str | None, float] = {}
    for kind in range(len(OF_CELLS)):
        own = rows[rows["kind"] == kind]
        z = own["z"] / own["z"].std()
        for level in levels if len(own) else ():
            groups = [own["time"]]
            if level:
                groups.append(solver.inputs.tree.cells[level].to_numpy()[own["unit"]])
            squares, free = _between(z, groups), z.groupby(groups).ngroups
            if level:
                squares, free = squares - _between(z, groups[:1]), free - own["time"].nunique()
            chance = stats.chi2.sf(squares, max(free, 1)) * len(levels) * len(OF_CELLS)
            if chance < FALSE_ALARMS and squares > LEAST_RATIO * free:
                found[level] = max(found.get(level, 0), squares / free)
    if not found:
        return []
    columns = [f'"{c}"' for c in dict.fromkeys([*spec.shock_levels, *found]) if c]
    among = listing(f"cells of one {level}" if level else "all cells" for level in found)
    problem = (
        f"A year's errors move together across {among}, as in a recession: their mean varies up to "
        f"{number(max(found.values()))} times as much as the model allows. Intervals are too narrow."
    )
    setting = f"[{', '.join(columns)}]" if columns else "true"
    return [Finding(problem, f"Set common_shocks = {setting}.")]


def _between(z: pd.Series, groups: list) -> float:
    return float((z.groupby(groups).transform("mean") ** 2).sum())


def of_habit(solver: Solver, vectors: Floats) -> list[Finding]:
    habit = solver.parameters.of(vectors, "habit")
    if not (habit.size and np.ptp(habit) and np.quantile(habit, 0.975) < 0):
        return []
    problem = (
        f"habit is {number(habit.mean())}, so people would shun an occupation because their group "
        "chose it last year. More likely it makes up for something that the model lacks."
    )
    return [Finding(problem, "Try home_trends or tastes_by_age, and free any held elasticity.")]


def of_supply_response(solver: Solver, vectors: Floats) -> list[Finding]:
    """That key scales the weights' priors. If it is far from the truth, a wider range of weights fits at
    some elasticities than at others, which favours those. The shift is reckoned to first order."""
    s, p, stated = solver.structure, solver.parameters, solver.inputs.spec.supply_response
    if not (solver.inputs.spec.population and stated and len(vectors) >= FEWEST_DRAWS):
        return []
    fitted = float(np.mean([to_one_cell(solver, v).mean() for v in vectors[:: len(vectors) // 10]]))
    elasticity, response = vectors[:, s.partner[p.free]], s.response[p.free]
    ratio = (elasticity + response) / (elasticity + response * fitted / stated)
    values, scaled = vectors[:, p.free], response > 0
    squares = ((ratio * values - p.mean) ** 2 - (values - p.mean) ** 2) / p.sd**2
    log_weight = (np.log(ratio) - squares / 2)[:, scaled].sum(axis=1)
    logs = pd.DataFrame(np.log(p.of(vectors, "elasticity")), columns=p.of(p.names, "elasticity"))
    shifts = (
        logs.loc[:, logs.nunique() > 1].corrwith(pd.Series(log_weight)) * log_weight.std()
    ).dropna()
    if not (shifts.abs() > MOST_SHIFT).any():
        return []
    name = shifts.abs().idxmax()
    problem = (
        f"supply_response is {stated:g}, but the fitted elasticity of supply to a cell is {fitted:.1f}. "
        f"Through the weights' priors, that pulls {name} {'down' if shifts[name] > 0 else 'up'} by "
        f"roughly {abs(shifts[name]):.1f} posterior s.d."
    )
    return [Finding(problem, f"Set supply_response = {fitted:.1f}, and fit again.")]
