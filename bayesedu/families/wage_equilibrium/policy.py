"""The economy under a policy, solved again for each draw, and what is reported of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesedu.arrays import Floats
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError, suggestion
from bayesedu.findings import Finding
from bayesedu.modelling import extrapolation, scenarios
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Data, Policies
from bayesedu.progress import in_threads
from bayesedu.solvers import equilibrium
from bayesedu.solvers.equilibrium import Path
from .future import MOST_AHEAD, Future, extended
from .graph import EquilibriumLikelihood
from .inputs import Inputs, read_inputs
from .keys import EquilibriumPolicy
from .solver import Solver

PREMIUM, WAGE = "the college premium", "E[wage]"
ATTENDS = "P(a youth attends college)"
ATTENDS_AT_OLD_WAGES = "P(a youth attends college, at unchanged earnings)"
NEEDS = {"hold_home": "population", "hold_college_taste": "college", "tuition_subsidy": "college"}


@dataclass
class EquilibriumPolicies(Policies[EquilibriumPolicy]):
    likelihood: EquilibriumLikelihood
    levers = EquilibriumPolicy
    conventions = {
        "integrated": "Every year's equilibrium is solved again for each draw, and the figures are for the "
        "last year, or for that of until. The premium is the ratio of graduates' mean wage to that of others."
    }

    def check(self, policy: EquilibriumPolicy) -> None:
        Scenario(self.likelihood.solver, policy)

    def findings(self, policy: EquilibriumPolicy, data: Data) -> list[Finding]:
        subsidy, wage = policy.tuition_subsidy, float(np.nanmedian(data.inputs.wage))
        problem = (
            f'Policy "{policy.name}" has a tuition_subsidy of {subsidy:,g} a year, beside a typical '
            f"wage of {wage:,.4g}, so the wages may be for an hour or a week."
        )
        return [
            Finding(
                problem,
                "Give wages for a year, in the subsidy's currency.",
                gist="a policy may be in the wrong units",
            )
        ] * (abs(subsidy) > 3 * wage)

    def beyond_the_data(self, policy: EquilibriumPolicy, data: Data) -> list[str]:
        found = extrapolation.of_columns(policy, data.tables.values())
        found += extrapolation.of_levers(policy, ["until", "start"])
        projected = (
            f"The data end in {data.inputs.years[-1]}, so the figures for {policy.until} assume that "
            "trends go on at rates that were seen before then."
        )
        return found + [projected] * bool(policy.until)

    def outcomes(self, draws: Draws, policy: EquilibriumPolicy) -> scenarios.Outcomes:
        solver = self.likelihood.solver
        names, values = over_time(solver, draws, policy)
        return scenarios.Outcomes(
            list(groups_by(solver.inputs, policy.by)), names, values[..., -1].swapaxes(1, 2)
        )


def over_time(
    solver: Solver,
    draws: Draws,
    policy: EquilibriumPolicy,
    tables: Mapping[str, Table] | None = None,
) -> tuple[list[str], Floats]:
    """The quantities, and their values by (draw, quantity, group, year). `tables` may hold other rows
    than the model's for the years after its last."""
    scenario, groups = Scenario(solver, policy, tables), groups_by(solver.inputs, policy.by)

    def series(vector: Floats) -> dict[str, Floats]:
        central = np.array_equal(vector, draws.centre)
        return scenario.series(Future(solver, vector, scenario.inputs, central), groups)

    found = in_threads("Solving for each draw", series, list(draws.vectors))
    return list(found[0]), np.array([list(draw.values()) for draw in found])


def settable(inputs: Inputs) -> dict[str, str]:
    """The columns that a policy may set, each with its table."""
    spec, found = inputs.spec, {}
    if not spec.population:
        found[spec.cells.employment] = "cells"
    if spec.college and spec.college.tuition:
        found[spec.college.tuition] = "college"
    if spec.capital and not spec.capital.rented:
        found[spec.capital.stock] = "capital"
    return found


class Scenario:
    def __init__(
        self, solver: Solver, policy: EquilibriumPolicy, given: Mapping[str, Table] | None = None
    ) -> None:
        self.solver, self.policy, inputs = solver, policy, solver.inputs
        _check(inputs, policy)
        spec, tables = inputs.spec, dict(given or inputs.tables)
        start = policy.start or (inputs.years[-1] + 1 if policy.until else inputs.years[0])

        def read() -> Inputs:
            if policy.until:
                return extended(solver.inputs, dict(tables), policy.until)
            return read_inputs(spec, tables)

        self.inputs = inputs = read() if policy.until else inputs
        for column, name in settable(inputs).items():
            if column in policy.set:
                scenarios.check_readable(policy, tables[name], policy.expressions()[column].columns)
                tables[name] = scenarios.apply_policy(policy, tables[name], [column])
        changed, cohorts = read() if policy.set else inputs, inputs.cohorts
        started = (inputs.years >= start)[:, None]
        self.cells, self.backgrounds = (
            self._chosen(frame) for frame in (inputs.tree.cells, cohorts.backgrounds)
        )
        self.tuition = started * (changed.cohorts.tuition - cohorts.tuition)
        self.subsidy = started * self.backgrounds * policy.tuition_subsidy
        if spec.college:  # valued at the start of work, like lifetime earnings
            ahead = cohorts.entry_age - spec.college.age - np.arange(spec.college.years)
            self.subsidy = self.subsidy * np.sum(spec.discount ** -ahead.astype(float))
        e = inputs.economy
        self.economy = e._replace(given=np.where(started, changed.economy.given, e.given))
        self.economy = more_people(
            inputs, self.economy, self.cells & inputs.graduate, policy.graduates**started
        )

    def _chosen(self, frame: pd.DataFrame) -> np.ndarray:
        if self.policy.only is None or frame.empty:
            return np.ones(len(frame), bool)
        return (frame[self.solver.inputs.spec.sex] == label(self.policy.only)).to_numpy()

    def changed(self, flat: Floats, vector: Floats) -> Floats:
        """A copy of the primitives, with the policy in them."""
        policy, first, parameters = self.policy, self.inputs.years[0], self.solver.parameters
        p = equilibrium.primitives(flat := flat.copy(), self.economy)
        price = parameters.of(vector, "college_tuition").sum()
        fees = price * self.inputs.cohorts.tuition  # Holding tastes leaves these free to move.
        for year, values, chosen in [
            (policy.hold_shares, p.logits, np.arange(p.logits.shape[1])),
            (policy.hold_home, p.taste, np.flatnonzero(self.cells)),
            (policy.hold_college_taste, p.college, np.flatnonzero(self.backgrounds)),
        ]:
            if year is not None:
                values[year - first :, chosen] = values[year - first, chosen]
        if policy.hold_college_taste is not None:
            t = policy.hold_college_taste - first
            p.college[t:] += (fees[t:] - fees[t]) * self.backgrounds
        p.college[:] += price * self.tuition + p.college_money * self.subsidy
        return flat

    def series(
        self, future: Future, groups: Mapping[str, tuple[np.ndarray, np.ndarray]]
    ) -> dict[str, Floats]:
        """Each quantity by (group, year)."""
        solver, inputs, unchanged = self.solver, self.inputs, future.flat()
        flat, when = (
            self.changed(unchanged, future.vector),
            f'Under the policy "{self.policy.name}", for one draw',
        )
        future.measure(path := solver.path(flat, future.economy(self.economy), when))
        found = summaries(inputs, path, groups)
        if inputs.spec.college:
            p = equilibrium.primitives(flat, self.economy)
            before = solver.path(unchanged, future.economy(inputs.economy), when)
            rates = expit(p.college + p.college_money * before.gain)
            found[ATTENDS_AT_OLD_WAGES] = _attendance(inputs, rates, groups)
        return found


def more_people(
    inputs: Inputs, e: equilibrium.Economy, cells: np.ndarray, factor: np.ndarray
) -> equilibrium.Economy:
    """A helicopter drop of the people who fill these cells. `factor` is by (year, 1)."""
    if not inputs.spec.population:
        given = e.given.copy()
        given[:, : len(cells)] += np.log(factor) * cells
        return e._replace(given=given)
    scale = factor ** np.isin(np.arange(e.people.shape[1]), inputs.cohorts.group[cells])
    return e._replace(people=e.people * scale, flows=e.flows * scale[..., None])


def _check(inputs: Inputs, policy: EquilibriumPolicy) -> None:
    spec, years, who = inputs.spec, inputs.years, f'Policy "{policy.name}"'
    scenarios.check_settable(policy, list(settable(inputs)))
    scenarios.check_exogenous(policy, policy.columns(), [spec.cells.wage])
    for lever, table in NEEDS.items():
        if getattr(policy, lever) and not getattr(spec, table):
            raise InputError(f"{who} has {lever}, which needs a [{table}] table in the model.")
    allowed = {"until": (years[-1] + 1, years[-1] + MOST_AHEAD)}
    for lever in ("hold_shares", "hold_home", "hold_college_taste", "start"):
        allowed[lever] = years[0], policy.until or years[-1]
    for lever, (first, last) in allowed.items():
        if (year := getattr(policy, lever)) is not None and not first <= year <= last:
            raise InputError(f"{who} has {lever} = {year}. Name a year from {first} to {last}.")
    if policy.graduates != 1 and not spec.education:
        raise InputError(
            f"{who} has graduates, which needs the keys education and graduate in the model."
        )
    sexes = list(inputs.tree.cells[spec.sex].unique()) if spec.sex else []
    if policy.only is not None and label(policy.only) not in sexes:
        raise InputError(
            f'{who} has only = "{policy.only}", which is no sex of the model. '
            f"{suggestion(label(policy.only), sexes)}"
        )
    groups_by(inputs, policy.by)


def groups_by(inputs: Inputs, by: str | None) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each group's cells and backgrounds."""
    cells, backgrounds = inputs.tree.cells, inputs.cohorts.backgrounds
    groups = {scenarios.EVERYONE: (np.ones(len(cells), bool), np.ones(len(backgrounds), bool))}
    if by is not None and by not in cells:
        raise InputError(f'by = "{by}" is not in cells.by. {suggestion(by, cells.columns)}')
    for value in cells[by].unique() if by else ():
        own = backgrounds[by] == value if by in backgrounds else np.zeros(len(backgrounds), bool)
        groups[f"{by} = {value}"] = (np.asarray(cells[by] == value), np.asarray(own))
    return groups


def summaries(
    inputs: Inputs, path: Path, groups: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> dict[str, Floats]:
    count, spec = len(inputs.reference), inputs.spec
    employment = np.exp(path.x[:, :count]).T
    members = np.array([cells for cells, _ in groups.values()])
    bill = employment * np.exp(path.log_wage[:, :count]).T

    def wage(among: np.ndarray | bool) -> Floats:
        with np.errstate(invalid="ignore"):
            return ((members & among) @ bill) / ((members & among) @ employment)

    found = {PREMIUM: wage(inputs.graduate) / wage(~inputs.graduate)} if spec.education else {}
    found[WAGE] = wage(True)
    if spec.education:
        found |= {
            "E[a graduate's wage]": wage(inputs.graduate),
            "E[a non-graduate's wage]": wage(~inputs.graduate),
        }
    if spec.population:
        eligible = (members @ np.eye(path.people.shape[1])[inputs.cohorts.group]) > 0
        found["P(a person is employed)"] = (members @ employment) / (eligible @ path.people.T)
    if spec.college:
        found[ATTENDS] = _attendance(inputs, np.sin(path.angle) ** 2, groups)
    return found


def _attendance(
    inputs: Inputs, rates: Floats, groups: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> Floats:
    members, deciding = np.array([own for _, own in groups.values()]), inputs.cohorts.deciding
    with np.errstate(invalid="ignore"):
        return (members @ (deciding * rates).T) / (members @ deciding.T)
