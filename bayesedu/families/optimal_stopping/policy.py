"""The distribution of final grades, with the dynamic program solved again for each draw."""

from dataclasses import dataclass

import numpy as np

from bayesedu.data.table import Table
from bayesedu.errors import InputError
from bayesedu.families import scenarios
from bayesedu.families.optimal_stopping.inputs import Inputs
from bayesedu.families.optimal_stopping.parameters import Parameters, premiums, program
from bayesedu.families.optimal_stopping.spec import StoppingPolicy
from bayesedu.inference.progress import in_threads
from bayesedu.solvers.stopping import grade_probabilities
from custom_samplers.jit import Floats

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
        changed = scenarios.apply_policy(policy, table, inputs.design.formula.columns)
        share_x = np.empty((len(table), 0))
        if design := inputs.share_design:
            share_x = (design.on(table) - design.matrix.mean(axis=0))[:, 1:]
        low, high = inputs.spec.grades
        if (least := low if policy.minimum_grade is None else policy.minimum_grade) > high:
            raise InputError(f'Policy "{policy.name}" has a minimum_grade above {high}. Lower it.')
        returns, subsidy = (
            scenarios.by_grade(inputs.grades[1:], policy, lever) for lever in ("returns", "subsidy")
        )
        return cls(inputs.design.on(changed)[:, 1:], share_x, returns, subsidy, max(least - low, 0))

    def joint(self, inputs: Inputs, p: Parameters) -> Floats:
        """Probabilities by (person, type, final grade)."""
        changed = p._replace(
            returns=p.returns + self.returns, grade_taste=p.grade_taste + self.subsidy
        )
        grades = grade_probabilities(*program(inputs, changed, self.x), self.compulsory)
        return grades * np.exp(p.log_shares(self.share_x))[..., None]


def outcomes(
    inputs: Inputs, draws: list[Parameters], policy: StoppingPolicy, profiles: Table
) -> scenarios.Outcomes:
    groups, weights = scenarios.averaging(inputs.people, policy.by, inputs.weights)
    parts = [(Scenario.of(inputs, inputs.people, policy), weights)]
    if len(profiles):
        parts.append((Scenario.of(inputs, profiles, policy), np.eye(len(profiles))))

    def compute(p: Parameters) -> Floats:
        joint = np.concatenate(
            [np.tensordot(w, scenario.joint(inputs, p), 1) for scenario, w in parts]
        )
        grades = joint.sum(axis=1)
        premium = premiums(p.returns + parts[0][0].returns, len(p.returns))
        wage = grades @ premium + joint.sum(axis=2) @ p.type_ability
        at_least = grades[:, ::-1].cumsum(axis=1)[:, -2::-1]
        return np.column_stack([grades @ inputs.grades, wage, at_least])

    names = [MEAN_GRADE, MEAN_WAGE, *(f"P(final grade >= {g})" for g in inputs.grades[1:])]
    values = np.array(in_threads("Solving for each draw", compute, draws))
    return scenarios.Outcomes([*groups, *profiles.frame.index], names, values)
