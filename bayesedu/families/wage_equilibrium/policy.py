"""The economy under a policy, solved again for each draw, and what is reported of it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesedu.data.text import label
from bayesedu.errors import InputError, suggestion
from bayesedu.families import scenarios
from bayesedu.families.wage_equilibrium.inputs import Inputs, read_inputs
from bayesedu.families.wage_equilibrium.program import Program
from bayesedu.families.wage_equilibrium.spec import EquilibriumPolicy
from bayesedu.solvers import equilibrium
from bayesedu.solvers.equilibrium import Path
from custom_samplers.jit import Floats

PREMIUM, WAGE = "the college premium", "E[wage]"
ATTENDS, ATTENDS_AT_OLD_WAGES = (
    "P(a youth attends college)",
    "P(a youth attends college, at unchanged earnings)",
)
NEEDS = {"hold_home": "population", "hold_college_taste": "college", "tuition_subsidy": "college"}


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
    def __init__(self, program: Program, policy: EquilibriumPolicy) -> None:
        self.program, self.policy, inputs = program, policy, program.inputs
        _check(inputs, policy)
        spec, cohorts, tables = inputs.spec, inputs.cohorts, dict(inputs.tables)
        for column, name in settable(inputs).items():
            if column in policy.set:
                scenarios.check_readable(policy, tables[name], policy.expressions()[column].columns)
                tables[name] = scenarios.apply_policy(policy, tables[name], [column])
        changed = read_inputs(spec, tables) if policy.set else inputs
        started = (inputs.years >= (policy.start or inputs.years[0]))[:, None]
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
        return (frame[self.program.inputs.spec.sex] == label(self.policy.only)).to_numpy()

    def flat(self, vector: Floats) -> Floats:
        program, policy, first = self.program, self.policy, self.program.inputs.years[0]
        flat, ledger = program.parameters.flat(vector), program.ledger
        p = equilibrium.primitives(flat, self.economy)
        price = ledger.of(vector, "college_tuition").sum()
        fees = price * program.inputs.cohorts.tuition  # Holding tastes leaves these free to move.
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
        self, vector: Floats, groups: Mapping[str, tuple[np.ndarray, np.ndarray]]
    ) -> dict[str, Floats]:
        """Each quantity by (group, year)."""
        program, flat = self.program, self.flat(vector)
        path = program.path(
            flat, self.economy, f'Under the policy "{self.policy.name}", for one draw'
        )
        found = summaries(program.inputs, path, groups)
        if program.inputs.spec.college:
            p, before = (
                equilibrium.primitives(flat, self.economy),
                program.path(program.parameters.flat(vector)),
            )
            found[ATTENDS_AT_OLD_WAGES] = _attendance(
                program.inputs, expit(p.college + p.college_money * before.gain), groups
            )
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
    for lever in ("hold_shares", "hold_home", "hold_college_taste", "start"):
        if (year := getattr(policy, lever)) is not None and year not in years:
            raise InputError(
                f"{who} has {lever} = {year}. Name a year from {years[0]} to {years[-1]}."
            )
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
    employment, members = (
        np.exp(path.x[:, :count]).T,
        np.array([cells for cells, _ in groups.values()]),
    )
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
