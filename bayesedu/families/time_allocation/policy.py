"""Schooling, experience, hours and wages by age, under a policy that is always in force."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesedu.errors import InputError, suggestion
from bayesedu.families import scenarios
from bayesedu.families.time_allocation.program import Economy, Program
from bayesedu.families.time_allocation.simulation import live
from bayesedu.families.time_allocation.spec import AllocationPolicy
from bayesedu.inference.progress import in_threads
from bayesedu.solvers.allocation import stage
from bayesedu.solvers.allocation.basis import EXPERIENCE, GRADE
from custom_samplers.jit import Floats

GRADES, WAGE = "E[grades at {}]", "E[a worker's hourly wage at {}]"
QUANTITIES = (
    GRADES,
    "E[years of experience at {}]",
    "E[a worker's hours at {}]",
    WAGE,
    "P(he is in school and has no job at {})",
    "P(he is in school and has a job at {})",
)


class Scenario:
    def __init__(self, program: Program, policy: AllocationPolicy) -> None:
        self.program, self.policy, inputs = program, policy, program.inputs
        designs = {name: equation.design for name, equation in program.parameters.equations.items()}
        settable = [
            c
            for name, design in designs.items()
            if name != "consumption"
            for c in design.formula.columns
        ]
        scenarios.check_settable(policy, list(dict.fromkeys(settable)))
        scenarios.check_readable(policy, inputs.table, policy.columns())
        explained = [column for key, column in inputs.spec.columns if key != "age"]
        scenarios.check_exogenous(policy, policy.columns(), explained)
        for column in set(policy.equal_promotion) - set(
            choices := designs["promotion"].formula.columns
        ):
            raise InputError(
                f'Policy "{policy.name}" has "{column}" in equal_promotion, but it is no covariate of '
                f"the promotion formula. {suggestion(column, choices)}"
            )
        self.covariates: Mapping[str, Floats] = program.covariates
        if policy.set:
            changed = scenarios.apply_policy(policy, inputs.table, settable)
            self.covariates = {name: design.on(changed) for name, design in designs.items()}
        firsts = inputs.table.frame.iloc[inputs.first]
        self.groups, self.shares = scenarios.averaging(
            replace(inputs.table, frame=firsts), policy.by, inputs.weights
        )

    @cached_property
    def person(self) -> np.ndarray:
        """Whose each life is. Everyone has the same number, give or take one."""
        order = self.program.generator(1).permutation(len(self.program.inputs.first))
        return np.resize(order, self.program.spec.forecast.lives)

    def outcomes(
        self, vectors: Floats, effects: Floats | None = None, centre: Floats | None = None
    ) -> scenarios.Outcomes:
        """People's effects are their expectations under each vector, unless they are given."""
        program, ages = self.program, self.program.spec.forecast.ages
        centre = vectors.mean(axis=0) if centre is None else centre
        typical = Economy(program, centre, effects, self.policy, self.covariates)
        anchors = typical.anchors(program.parameters.tastes(centre))
        shares = self.shares[:, self.person] / np.bincount(self.person)[self.person]
        at = np.array(ages) - program.first_age

        def one(vector: Floats) -> Floats:
            economy = Economy(program, vector, effects, self.policy, self.covariates)
            tastes = program.parameters.tastes(vector)
            years = live(economy, tastes, anchors, self.person, max(ages), program.generator(2))
            option, working = years.option[at], np.where(years.hours[at] > 0, 1, np.nan)
            students = [(option == k) + 0 * option for k in (stage.SCHOOL, stage.BOTH)]
            stocks = [years.states[at, :, k] for k in (GRADE, EXPERIENCE)]
            values = np.vstack(
                [
                    *stocks,
                    years.hours[at] * working,
                    np.exp(years.log_wage[at]) * working,
                    *students,
                ]
            )
            with np.errstate(invalid="ignore"):
                return shares @ np.nan_to_num(values).T / (shares @ ~np.isnan(values).T)

        values = in_threads(f'Solving "{self.policy.name}"', one, list(vectors))
        return scenarios.Outcomes(
            self.groups, [q.format(age) for q in QUANTITIES for age in ages], np.array(values)
        )
