"""Policies and marginal effects: the same people, under the same draws, before and after."""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Table
from bayesedu.findings import Finding
from bayesedu.modelling import doubts, marginal, row_samples, scenarios
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Data, Policies, RowAverages
from bayesedu.modelling.scenarios import Outcomes
from bayesedu.modelling.spec import PolicyCore
from .graph import TobitLikelihood
from .inputs import Inputs
from .parameters import ParameterValues
from .prediction import UNKNOWN, People, expectations, quantities
from .suitability import tells_of_schooling


class TobitPolicies(Policies[PolicyCore], RowAverages):
    """A policy may change any covariate, or the level of schooling itself."""

    levers, takes_profiles = PolicyCore, True
    conventions = {
        "integrated": "Outcomes are averaged over the errors, correlation included, and any group effects.",
        "paper": "As in Li's Table IV, outcomes ignore the error correlation and the group effects.",
    }

    def __init__(self, likelihood: TobitLikelihood) -> None:
        self.inputs = inputs = likelihood.inputs
        self.rows = len(inputs.table)
        self.profiles = inputs.profiles(inputs.spec.profiles)
        if len(self.profiles):
            People.of(inputs, self.profiles)

    def check(self, policy: PolicyCore) -> None:
        inputs = self.inputs
        level = [inputs.schooling.formula.response] if inputs.schooling else []
        scenarios.check_settable(policy, inputs.covariates + level)
        scenarios.check_readable(policy, inputs.table, policy.columns())
        for table in filter(len, [inputs.table, self.profiles]):
            under_policy(inputs, table, policy)

    def outcomes(self, draws: Draws, policy: PolicyCore) -> Outcomes:
        return self.on_some(draws, policy, None)

    def on_some(self, draws: Draws, policy: PolicyCore, size: int | None) -> Outcomes:
        inputs, profiles, sample = self.inputs, self.profiles, self.inputs.sample
        values, groups = (
            ParameterValues.of(draws, inputs),
            scenarios.groups_of(inputs.table, policy.by),
        )
        rows, weights = scenarios.averaging_some(groups, inputs.weights, size)
        expect = partial(expectations, inputs, values, convention=policy.convention)
        people = under_policy(inputs, inputs.table, policy, rows)
        levels, effects = _known(inputs, policy)
        parts = [expect(people, reduce=lambda v: weights @ v)]
        if levels:
            people = people._replace(seen=sample.level[rows], seen_x=sample.schooling_x[rows])
        if effects:
            people = people._replace(group=sample.group[rows])
        if levels or effects:
            own = values.effects if effects else UNKNOWN
            parts[0][:, 1:] = expect(people, effects=own, reduce=lambda v: weights[1:] @ v)
        if len(profiles):
            parts.append(expect(under_policy(inputs, profiles, policy)))
        return Outcomes([*groups, *profiles.frame.index], quantities(inputs), np.hstack(parts))

    def needs_effects(self, policy: PolicyCore) -> bool:
        return _known(self.inputs, policy)[1]

    def findings(self, policy: PolicyCore, data: Data) -> list[Finding]:
        inputs = self.inputs
        known, frame, found = _known(inputs, policy), inputs.table.frame, []
        if (
            policy.by
            and inputs.outcome
            and not known[1]
            and not (inputs.schooling and policy.by == inputs.schooling.formula.response)
        ):
            name = inputs.outcome.formula.response
            frame = frame.assign(
                **{name: inputs.sample.outcome, "": pd.Categorical(inputs.sample.level)}
            )
            found = doubts.of_groups(policy, frame, [*inputs.covariates, ""], [name])
        what = [
            "the level of schooling that each of its members reached",
            f"each {inputs.group}'s own effects",
        ]
        if not (given := list(compress(what, known))):
            return found
        problem = (
            f'In policy "{policy.name}", the results for each "{policy.by}" are conditional on '
            f"{' and '.join(given)}."
        )
        remedy = 'The row "all" is not, so it may differ a little from their average.'
        return [*found, Finding(problem, remedy, "note")]


def under_policy(
    inputs: Inputs, table: Table, policy: PolicyCore, rows: Integers | slice = slice(None)
) -> People:
    changes = (
        value for column, value in policy.expressions().items() if column in inputs.covariates
    )
    read = {name for value in changes for name in value.columns}
    scenarios.check_exogenous(policy, read, [d.formula.response for d in inputs.designs.values()])
    people = People.of(inputs, scenarios.apply_policy(policy, table, inputs.covariates).part(rows))
    if inputs.schooling and (column := inputs.schooling.formula.response) in policy.set:
        outcome = inputs.outcome.formula.response if inputs.outcome else None
        scenarios.check_exogenous(policy, policy.expressions()[column].columns, [outcome])
        for code, level in enumerate(inputs.levels):
            values = pd.Categorical([level] * len(table), inputs.levels, ordered=True)
            chosen = replace(table, frame=table.frame.assign(**{column: values}))
            changed = scenarios.apply_policy(policy, chosen, [column])
            people.assigned[:, code] = inputs.level_codes(changed)[rows]
    return people


def _known(inputs: Inputs, policy: PolicyCore) -> tuple[bool, bool]:
    """Whether being in one of a policy's groups tells of a person's level, and of their group effects."""
    if (by := policy.by) is None:
        return False, False
    by_group = inputs.table.frame[by].groupby(inputs.sample.group)
    nested = by == inputs.group or (by not in inputs.covariates and (by_group.nunique() == 1).all())
    effects = bool(inputs.groups) and nested and policy.convention == "integrated"
    return tells_of_schooling(inputs, by), bool(effects)


def marginal_effects(
    inputs: Inputs, draws: Draws, table: Table, weights: Floats, convention: str
) -> pd.DataFrame:
    """Effects averaged over the rows of `table`. Every term that holds a variable moves with it."""
    of_schooling = inputs.schooling.formula.columns if inputs.schooling else []
    last = slice(-1, None)
    reached = {c: slice(None) if c in of_schooling else last for c in inputs.covariates}

    def effects(draws: Draws, size: int | None) -> list[marginal.Effect]:
        rows, values = (
            row_samples.some_of(np.arange(len(table)), size),
            ParameterValues.of(draws, inputs),
        )
        some, shares = table.part(rows), weights[rows] / weights[rows].sum()
        mean = partial(
            expectations, inputs, values, convention=convention, reduce=lambda v: shares @ v
        )

        def under(column: str, change: marginal.Change) -> Floats:
            return mean(People.of(inputs, marginal.changed(some, column, change)))

        found = list(marginal.effects(list(inputs.designs.values()), reached, under))
        if inputs.schooling and inputs.outcome:
            people, column = People.of(inputs, some), inputs.schooling.formula.response
            *lower, top = (
                mean(people._replace(assigned=np.full_like(people.assigned, code)))
                for code in range(len(inputs.levels))
            )
            for name, outcome in zip(inputs.level_names, lower, strict=False):
                change = f"{inputs.level_names[-1]} to {name}"
                found.append(marginal.Effect(column, change, outcome - top, last))
        return found

    return marginal.table(marginal.averaged(effects, draws, len(table)), quantities(inputs))
