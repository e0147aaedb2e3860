"""The distribution of final grades, with the dynamic program solved again for each draw."""

from dataclasses import dataclass

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.data.table import Table
from bayesedu.errors import InputError
from bayesedu.findings import Finding
from bayesedu.modelling import doubts, scenarios
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Data, Policies
from bayesedu.progress import in_threads
from .graph import StoppingLikelihood
from .inputs import Inputs
from .keys import StoppingPolicy
from .parameters import ParameterValues
from .program import grade_probabilities, premiums

MEAN_GRADE, MEAN_WAGE = "E[final grade]", "E[log wage at zero experience]"


@dataclass(frozen=True)
class Scenario:
    """People and incentives under a policy. Types are innate: shares follow unchanged covariates."""

    x: Floats
    share_x: Floats
    returns: Floats
    subsidy: Floats
    compulsory: int

    @classmethod
    def of(cls, inputs: Inputs, table: Table, policy: StoppingPolicy) -> "Scenario":
        changed = scenarios.apply_policy(policy, table, inputs.settable)
        share_x = np.empty((len(table), 0))
        if design := inputs.share_design:
            share_x = (design.on(table) - design.matrix.mean(axis=0))[:, 1:]
        low, high = inputs.spec.grades
        if (least := low if policy.minimum_grade is None else policy.minimum_grade) > high:
            raise InputError(f'Policy "{policy.name}" has a minimum_grade above {high}. Lower it.')
        returns, subsidy = (
            scenarios.by_grade(inputs.grades[1:], policy, lever) for lever in ("returns", "subsidy")
        )
        return cls(inputs.x_of(changed), share_x, returns, subsidy, max(least - low, 0))

    def joint(self, inputs: Inputs, p: ParameterValues) -> Floats:
        """Probabilities by (person, type, final grade)."""
        changed = p._replace(returns=p.returns + self.returns)
        grades = grade_probabilities(inputs, changed, self.x, self.subsidy, self.compulsory)
        return grades * np.exp(p.log_shares(self.share_x))[..., None]


class StoppingPolicies(Policies[StoppingPolicy]):
    levers, takes_profiles = StoppingPolicy, True
    conventions = {
        "integrated": "The students' problem is solved again for each draw. Wages leave out the shock, "
        "and the price of each grade does not respond to its supply."
    }

    def __init__(self, likelihood: StoppingLikelihood) -> None:
        self.inputs = inputs = likelihood.inputs
        typical = scenarios.typical_person(
            inputs.people, filter(None, [inputs.design, inputs.share_design])
        )
        own = [*inputs.design.formula.columns, *inputs.share_columns]
        for design, column in (
            (each.design, c) for each in inputs.equations for c in each.settable
        ):
            if design and column not in own and not design.is_discrete(column):
                typical[column] = inputs.people.numbers(column).mean()
        self.given = [*inputs.settable, *inputs.share_columns]
        self.profiles = scenarios.profile_table(
            inputs.spec.profiles, typical, self.given, inputs.people
        )
        self.check(StoppingPolicy(name="As it is"))

    def check(self, policy: StoppingPolicy) -> None:
        inputs = self.inputs
        scenarios.check_settable(policy, inputs.settable)
        scenarios.check_readable(policy, inputs.people, policy.columns())
        read = (column for each in policy.expressions().values() for column in each.columns)
        scenarios.check_exogenous(policy, read, inputs.explained)
        for table in filter(len, [inputs.people, self.profiles]):
            Scenario.of(inputs, table, policy)

    def findings(self, policy: StoppingPolicy, data: Data) -> list[Finding]:
        inputs, wage = self.inputs, f"mean {self.inputs.wage_formula.response}"
        means = np.where(inputs.record.wages > 0, inputs.record.means[:, 0], np.nan)
        frame = inputs.people.frame.assign(**{wage: means})
        return doubts.of_groups(policy, frame, self.given, [*inputs.explained, wage])

    def outcomes(self, draws: Draws, policy: StoppingPolicy) -> scenarios.Outcomes:
        inputs, profiles = self.inputs, self.profiles
        groups, weights = scenarios.averaging(inputs.people, policy.by, inputs.weights)
        parts = [(Scenario.of(inputs, inputs.people, policy), weights)]
        if len(profiles):
            parts.append((Scenario.of(inputs, profiles, policy), np.eye(len(profiles))))
        terms = np.concatenate([w @ inputs.split(scenario.x)[1] for scenario, w in parts])
        terms += inputs.wage_terms.row_mean

        def compute(p: ParameterValues) -> Floats:
            joint = np.concatenate(
                [np.tensordot(w, scenario.joint(inputs, p), 1) for scenario, w in parts]
            )
            grades = joint.sum(axis=1)
            premium = premiums(p.returns + parts[0][0].returns, len(p.returns))
            wage = grades @ premium + joint.sum(axis=2) @ p.type_ability + terms @ p.wage
            at_least = grades[:, ::-1].cumsum(axis=1)[:, -2::-1]
            return np.column_stack([grades @ inputs.grades, wage, at_least])

        names = [MEAN_GRADE, MEAN_WAGE, *(f"P(final grade >= {g})" for g in inputs.grades[1:])]
        values = np.array(
            in_threads("Solving for each draw", compute, ParameterValues.of(draws, inputs))
        )
        return scenarios.Outcomes([*groups, *profiles.frame.index], names, values)
