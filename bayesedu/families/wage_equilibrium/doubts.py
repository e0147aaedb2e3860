"""Signs, in a fit, that this family's model does not suit the data."""

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.errors import listing
from bayesedu.findings import Finding
from bayesedu.inference.power_scaling import FEWEST_DRAWS
from bayesedu.late import stats
from bayesedu.report.numbers import number
from .noise import OF_CELLS
from .solver import Solver

FALSE_ALARMS = 0.01  # of all the tests together
LEAST_RATIO = 1.5  # of a variance to the model's, below which intervals hardly change
MOST_SHIFT, LEAST_CHANGE = 1.0, 0.1  # of a log elasticity: in posterior s.d., and in itself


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
    return [
        Finding(
            problem,
            f"Set common_shocks = {setting}.",
            gist="the intervals are too narrow, since they ignore shocks that hit many cells at once",
        )
    ]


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
    return [
        Finding(
            problem,
            "Try home_trends or tastes_by_age, and free any held elasticity.",
            gist="the effect of habit has the wrong sign",
        )
    ]


def of_supply_response(solver: Solver, vectors: Floats, mode: Floats) -> list[Finding]:
    """That key scales the weights' priors. Unless it is right, a wider range of weights fits at some
    elasticities than at others. That draws the posterior to those, and leaves the mode where it was."""
    s, p, found = solver.structure, solver.parameters, []
    for k in (
        np.intersect1d(p.positions("elasticity"), p.free) if len(vectors) >= FEWEST_DRAWS else ()
    ):
        responses = s.response[p.free][s.partner[p.free] == k]
        logs, count = np.log(vectors[:, k]), np.count_nonzero(responses)
        shift = logs.mean() - np.log(mode[k])
        if not (count and abs(shift) > max(MOST_SHIFT * logs.std(), LEAST_CHANGE)):
            continue
        # The log prior gains count * log((x + old) / (x + new)), whose slope must undo the shift.
        x, old = mode[k] * np.exp(shift / 2), responses.max()
        new = 1 / max(1 / (x + old) + shift / logs.var() / (count * x), 1 / (x + 2 * old)) - x
        problem = (
            f"{p.names[k]} is {number(mode[k])} at the mode, but about {number(np.exp(logs.mean()))} "
            "in the posterior. The priors of its weights have pulled it there, and not the data."
        )
        split = p.names[k].removeprefix("elasticity[").removesuffix("]")
        remedy = (
            f"Try {split} = {max(new, 0):.1f} in the table supply_response, where it is {old:g}."
        )
        found.append(Finding(problem, remedy, gist="an elasticity has been pulled by the priors"))
    return found
