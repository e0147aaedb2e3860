"""Policies: the same people, under the same draws and quasi-random points, before and after."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.data.levels import level_codes
from bayesedu.data.table import Table
from bayesedu.errors import InputError
from bayesedu.findings import Finding
from bayesedu.modelling import doubts, scenarios
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Data, Policies, RowAverages
from bayesedu.modelling.row_samples import some_of
from bayesedu.modelling.scenarios import Outcomes
from bayesedu.modelling.spec import PolicyCore
from .equations import Equation
from .graph import SystemLikelihood
from .inputs import Inputs
from .prediction import Decree, People, expected
from .quantities import quantities_of
from .regressors import table_at
from .suitability import thresholds


class SystemPolicies(Policies[PolicyCore], RowAverages):
    """A policy may change any covariate, or set any outcome by decree."""

    levers, takes_profiles = PolicyCore, True
    conventions = {
        "integrated": "Each change passes through every later equation, and outcomes are averaged "
        "over the errors and any group effects."
    }

    def __init__(self, likelihood: SystemLikelihood) -> None:
        self.likelihood, self.inputs = likelihood, likelihood.inputs
        self.rows = len(self.inputs.table)
        self.profiles = self.inputs.profiles(self.inputs.spec.profiles)
        if len(self.profiles):
            People.of(self.inputs, self.profiles)

    def check(self, policy: PolicyCore) -> None:
        inputs = self.inputs
        settable = [column for column, e in inputs.explained.items() if not e.keys.interval]
        scenarios.check_settable(policy, inputs.covariates + settable)
        for column, value in policy.expressions().items():
            scenarios.check_exogenous(policy, set(value.columns) - {column}, list(inputs.explained))
        if policy.by in inputs.explained and inputs.table.frame[policy.by].isna().any():
            raise InputError(
                f'Policy "{policy.name}" has by = "{policy.by}", which is not observed for everyone. '
                "Split by a column that is."
            )
        own = set(policy.set) & set(inputs.explained) - {policy.by}
        scenarios.check_readable(policy, inputs.table, set(policy.columns()) - own)
        if (
            len({len(scenarios.groups_of(each.table, policy.by)) for each in self.likelihood.each})
            > 1
        ):
            raise InputError(
                f'Policy "{policy.name}" has by = "{policy.by}", whose values differ between '
                "imputations. Use another column."
            )
        for table in filter(len, [inputs.table, self.profiles]):
            under_policy(inputs, table, policy, None)

    def outcomes(self, draws: Draws, policy: PolicyCore) -> Outcomes:
        return self.on_some(draws, policy, None)

    def on_some(self, draws: Draws, policy: PolicyCore, size: int | None) -> Outcomes:
        def compute(inputs: Inputs, own: Draws) -> Floats:
            return np.stack(
                [_reported(inputs, own, people) for people in self._people(inputs, policy, size)],
                axis=1,
            )

        groups = [*scenarios.groups_of(self.inputs.table, policy.by), *self.profiles.frame.index]
        names = [quantity.name for quantity in quantities_of(self.inputs)]
        return Outcomes(groups, names, self.likelihood.by_imputation(draws, compute))

    def needs_effects(self, policy: PolicyCore) -> bool:
        return _is_of_groups(self.inputs, policy.by)

    def findings(self, policy: PolicyCore, data: Data) -> list[Finding]:
        found = thresholds(self.inputs, policy.expressions().values(), f'Policy "{policy.name}"')
        return found + self._of_groups(policy)

    def _of_groups(self, policy: PolicyCore) -> list[Finding]:
        inputs, by = self.inputs, policy.by
        given = ["the outcome that each of its members had"] * (by in inputs.explained)
        given += ["each group's own effects"] * _is_of_groups(inputs, by)
        if not given:
            frame = inputs.table.frame.assign(
                **{e.column: np.where(e.seen, e.value, np.nan) for e in inputs.equations}
            )
            return doubts.of_groups(policy, frame, inputs.covariates, list(inputs.explained))
        problem = (
            f'In policy "{policy.name}", the results for each "{by}" are conditional on '
            f"{' and '.join(given)}."
        )
        return [
            Finding(
                problem,
                'The row "all" is not, so it may differ a little from their average.',
                "note",
            )
        ]

    def _people(self, inputs: Inputs, policy: PolicyCore, size: int | None) -> Iterator[People]:
        known = {
            "observed": inputs.explaining(policy.by),
            "own_effects": _is_of_groups(inputs, policy.by),
        }
        for k, rows in enumerate(scenarios.groups_of(inputs.table, policy.by).values()):
            people = under_policy(inputs, inputs.table, policy, some_of(rows, size))
            yield replace(people, **known) if k else people  # type: ignore[arg-type]
        for k in range(len(self.profiles)):
            yield under_policy(
                inputs, replace(self.profiles, frame=self.profiles.frame.iloc[[k]]), policy, None
            )


def under_policy(
    inputs: Inputs, table: Table, policy: PolicyCore, rows: np.ndarray | None
) -> People:
    people = People.of(inputs, scenarios.apply_policy(policy, table, inputs.covariates), rows)
    before = table if rows is None else replace(table, frame=table.frame.iloc[rows])
    decreed = (e for column, e in inputs.explained.items() if column in policy.set)
    return replace(people, decrees={e.column: _decree(inputs, e, before, policy) for e in decreed})


def _reported(inputs: Inputs, draws: Draws, people: People) -> Floats:
    """A group whose known outcome rules out its being observed has no mean among the observed."""
    found = expected(inputs, draws, people)
    for k, q in enumerate(quantities_of(inputs) if people.observed else []):
        if q.where_observed and not inputs.sample.seen[q.equations][:, people.rows].any():
            found[:, k] = np.nan
    return found


def _decree(inputs: Inputs, equation: Equation, table: Table, policy: PolicyCore) -> Decree:
    column = equation.column
    read = policy.expressions()[column].columns

    def assigned(own: Any) -> Any:
        at, shape = table_at(
            inputs, table, [column, *(c for c in read if c != column)], {column: own}
        )
        changed = scenarios.apply_policy(policy, at, [column])
        if not equation.is_discrete:
            return equation.formula.response_values(changed, "Change the policy.").reshape(shape)
        codes = level_codes(changed, column, equation.levels)
        return int(codes[0]) if np.ptp(codes) == 0 else codes

    if column not in read:
        value = assigned(0)
        return Decree(lambda _: value)
    if equation.is_discrete:
        return Decree([assigned(level) for level in range(len(equation.levels))].__getitem__, True)
    assigned(equation.value[equation.seen][0])
    return Decree(assigned, True)


def _is_of_groups(inputs: Inputs, by: str | None) -> bool:
    """Whether the column puts whole groups together, and so may tell of their effects."""
    if by is None or by in inputs.explained:
        return False
    values = inputs.table.frame[by]
    return any(
        by == g.column
        or (by not in inputs.covariates and (values.groupby(g.member).nunique() == 1).all())
        for g in inputs.groupings
    )
