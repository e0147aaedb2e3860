"""Schooling, experience, hours and wages by age, under a policy that is always in force."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.errors import InputError, suggestion
from bayesedu.findings import Finding
from bayesedu.modelling import doubts, scenarios
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Data, Policies
from bayesedu.progress import in_threads
from bayesedu.solvers.allocation import stage
from bayesedu.solvers.allocation.basis import EXPERIENCE, GRADE
from .economy import Economy
from .graph import AllocationLikelihood
from .keys import AllocationPolicy
from .lives import Kinds, Lives, live
from .solver import Solver

GRADES, WAGE = "E[grades at {}]", "E[a worker's hourly wage at {}]"
QUANTITIES = (
    GRADES,
    "E[years of experience at {}]",
    "E[a worker's hours at {}]",
    WAGE,
    "P(he is in school and has no job at {})",
    "P(he is in school and has a job at {})",
)


@dataclass
class AllocationPolicies(Policies[AllocationPolicy]):
    likelihood: AllocationLikelihood
    levers = AllocationPolicy
    conventions = {
        "integrated": "The problem is solved again for each draw, and each life is followed from its first "
        "year in the data, with the policy always in force. Prices stay on their trends."
    }

    def check(self, policy: AllocationPolicy) -> None:
        if policy.extra_study > self.likelihood.solver.spec.endowment / 8:
            raise InputError(
                f'Policy "{policy.name}": extra_study is over an eighth of the endowment, beyond the '
                "study times at which the model is solved. Lower it."
            )
        Scenario(self.likelihood.solver, policy)

    def findings(self, policy: AllocationPolicy, data: Data) -> list[Finding]:
        spec = self.likelihood.solver.spec
        given = [*data.covariates, spec.columns.age, spec.year]
        return doubts.of_groups(policy, data.tables["data"].frame, given, data.explained)

    def beyond_the_data(self, policy: AllocationPolicy, data: Data) -> list[str]:
        solver = self.likelihood.solver
        last, furthest = solver.inputs.age.max(), max(solver.spec.forecast.ages)
        later = f"The data end at age {last}, and the forecast at {furthest}."
        return super().beyond_the_data(policy, data) + [later] * bool(last < furthest)

    def outcomes(self, draws: Draws, policy: AllocationPolicy) -> scenarios.Outcomes:
        return Scenario(self.likelihood.solver, policy).outcomes(draws)


class Scenario:
    def __init__(self, solver: Solver, policy: AllocationPolicy) -> None:
        self.solver, self.policy, inputs = solver, policy, solver.inputs
        designs = {name: equation.design for name, equation in solver.structure.equations.items()}
        moved = (design for name, design in designs.items() if name != "consumption")
        settable = [column for design in moved for column in design.formula.columns]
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
        self.covariates: Mapping[str, Floats] = solver.covariates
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
        order = self.solver.generator(1).permutation(len(self.solver.inputs.first))
        return np.resize(order, self.solver.spec.forecast.lives)

    def outcomes(self, draws: Draws) -> scenarios.Outcomes:
        """Any part of the draws is solved for the same people, chosen at the posterior mean."""
        solver, ages = self.solver, self.solver.spec.forecast.ages
        typical = Kinds.of(solver, draws.centre, self.policy, self.covariates)
        shares = self.shares[:, self.person] / np.bincount(self.person)[self.person]
        at = np.array(ages) - solver.first_age

        def one(vector: Floats) -> Floats:
            economy, kinds = (
                Economy(solver.structure, vector, self.policy),
                typical.at(solver, vector),
            )
            lives = Lives.drawn(solver, economy, self.person, solver.generator(3))
            years = live(solver, economy, kinds, lives, max(ages), solver.generator(2))
            option, working = years.option[at], np.where(years.hours[at] > 0, 1, np.nan)
            students = [(option == k) + 0 * option for k in (stage.SCHOOL, stage.BOTH)]
            stocks = [years.states[at, :, k] for k in (GRADE, EXPERIENCE)]
            of_workers = years.hours[at] * working, np.exp(years.log_wage[at]) * working
            values = np.vstack([*stocks, *of_workers, *students])
            with np.errstate(invalid="ignore"):
                return shares @ np.nan_to_num(values).T / (shares @ ~np.isnan(values).T)

        values = in_threads(f'Solving "{self.policy.name}"', one, list(draws.vectors))
        return scenarios.Outcomes(
            self.groups, [q.format(age) for q in QUANTITIES for age in ages], np.array(values)
        )
