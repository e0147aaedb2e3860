"""Elasticities of the whole economy, by year, which no single parameter gives."""

from itertools import permutations

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.solvers import equilibrium
from bayesedu.solvers.market import MONEY
from .policy import more_people
from .solver import Solver

NUDGE = 1e-4
PER_HEAD = ", per head"


def substitution(solver: Solver, vector: Floats) -> dict[str, Floats]:
    """Minus the change in two groups' log relative employment over that in their log relative mean
    wage, after a small drop of one group. Workers choose occupations again; college choices stay.

    For groups of people it is also given `PER_HEAD`: with people in place of employment, and their mean
    earnings, zeros included, in place of wages."""
    inputs, e, flat = solver.inputs, solver.economy, solver.structure.flat(vector)
    spec, tree, count, before = inputs.spec, inputs.tree, len(inputs.reference), solver.path(flat)
    p = equilibrium.primitives(flat, e)
    p.college[:] += p.college_money * before.gain
    p.college_money[:] = 0

    pairs = {}  # by (group added, the other): its cells, and whether they are a set of occupations
    for column, values in tree.cells.items():
        for added, other in permutations(values.unique()) if values.nunique() == 2 else ():
            pairs[added, other] = ((values == added).to_numpy(), column == spec.occupation)
        for added in values.unique() if column == spec.age and values.nunique() > 2 else ():
            pairs[added, "other ages"] = ((values == added).to_numpy(), False)
    sides = {tree.nodes[n].name: tree.under(n) for n in range(*tree.spans[0])}
    if len(sides) == 2 and all(side.any() for side in sides.values()):
        for added, other in permutations(sides):
            pairs[added, other] = (sides[added], spec.cells.by[0] == spec.occupation)

    def ratios(path: equilibrium.Path, first: np.ndarray) -> Floats:
        employment, both = np.exp(path.x[:, :count]), np.column_stack([first, ~first])
        workers = np.log(employment @ both)
        bill = np.log((employment * np.exp(path.log_wage[:, :count])) @ both)
        return np.array([workers, bill - workers]) @ [1, -1]

    found, per_head = {}, {}
    for (added, other), (first, chosen) in pairs.items():
        moved, economy = flat.copy(), e
        if chosen and spec.population:  # Occupations have no people of their own, so tastes move.
            equilibrium.primitives(moved, e).taste[:, :count] += NUDGE * first
        else:
            economy = more_people(inputs, e, first, np.full((len(inputs.years), 1), 1 + NUDGE))
        quantity, price = ratios(solver.path(moved, economy), first) - ratios(before, first)
        found[name := f"substitution of {added} for {other}"] = -quantity / price
        if spec.population and not chosen:
            people = np.log1p(NUDGE)
            per_head[name + PER_HEAD] = -people / (quantity + price - people)
    return found | per_head


def supply(solver: Solver, vector: Floats) -> dict[str, Floats]:
    """Within the year, and at given shares of graduates and last year's shares."""
    inputs, flat = solver.inputs, solver.structure.flat(vector)
    if not inputs.spec.population:
        return {}
    spec, cells, group = inputs.spec, inputs.tree.cells, inputs.cohorts.group
    p, path = equilibrium.primitives(flat, solver.economy), solver.path(flat)
    employment = np.exp(path.x[:, : len(cells)])
    pull = p.supply[MONEY] * np.exp(path.log_wage[:, : len(cells)])
    chance = employment / path.people[:, group]
    home, found = 1 - chance @ (group[:, None] == group), {}
    if spec.occupation:
        found["supply to one occupation"] = np.average(pull * (1 - chance), 1, employment)
    for name, own in cells.groupby([c for c in (spec.education, spec.sex) if c]).indices.items():
        found[f"supply to the market: {'/'.join(np.atleast_1d(name))}"] = np.average(
            (pull * home)[:, own], 1, employment[:, own]
        )
    cohorts, rates = inputs.cohorts, np.sin(path.angle) ** 2
    for sex in np.unique(cohorts.background_sex):
        own = cohorts.background_sex == sex
        name = f": {cohorts.backgrounds[spec.sex][own].iloc[0]}" if spec.sex else ""
        response = p.college_money * path.gain * (1 - rates)
        found[f"college attendance, to its lifetime gain{name}"] = np.average(
            response[:, own], 1, (cohorts.mix * rates)[:, own]
        )
    return found
