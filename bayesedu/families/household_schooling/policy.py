"""The family's policies: their checks, any grants that are left to be chosen, and their forecasts."""

import numpy as np
import pandas as pd

from bayesedu.findings import Finding
from bayesedu.modelling import doubts, extrapolation, scenarios
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Data, Policies
from bayesedu.solvers.household.layout import UNKNOWN
from .forecasts import Forecaster, Scenario
from .grants import best_grants
from .graph import HouseholdLikelihood
from .keys import HouseholdPolicy
from .payments import rounding_finding

# A policy may raise the regression's misfit by this much without a warning. Against exact solutions,
# the error in its effect on attendance is up to about a quarter of the rise.
MOST_MISFIT, ERROR_PER_MISFIT = 0.02, 0.25


class HouseholdPolicies(Policies[HouseholdPolicy]):
    levers = HouseholdPolicy
    conventions = {
        "integrated": 'The couples\' problem is solved again for each draw. "This year" is each '
        "household's last. Any other rows follow it from marriage, with the policy always in force. "
        "Wages do not respond."
    }

    def __init__(self, likelihood: HouseholdLikelihood) -> None:
        self.solver, self.inputs = likelihood.solver, likelihood.solver.inputs
        self.forecaster = Forecaster(self.solver)

    def check(self, policy: HouseholdPolicy) -> None:
        scenarios.check_settable(policy, self.inputs.settable)
        scenarios.check_readable(policy, self.inputs.years, policy.columns())
        scenarios.check_exogenous(policy, policy.columns(), self.inputs.explained)
        Scenario(self.solver, policy)

    def findings(self, policy: HouseholdPolicy, data: Data) -> list[Finding]:
        inputs, own = self.inputs, self.inputs.spec.households
        seen = {
            name: pd.DataFrame(inputs.outcomes[name]).replace(UNKNOWN, np.nan)
            for name in ("school", "work")
        }
        shares = {f"children's {name}": values.mean(axis=1).array for name, values in seen.items()}
        given = [*inputs.settable, inputs.spec.year, own.wife_age, own.husband_age]
        given.append(own.marriage_age)
        frame = inputs.years.frame.assign(**shares)
        found = doubts.of_groups(policy, frame, given, [*inputs.explained, *shares])
        if (regimes := Scenario(self.solver, policy).regimes).rounding:
            found.append(rounding_finding(f'Policy "{policy.name}"', regimes))
        return found

    def doubts(self, policy: HouseholdPolicy, draws: Draws) -> list[Finding]:
        """Finer solvers have the same terms, so they cannot show what the terms leave out."""
        if policy.compulsory:  # No choice of school then turns on what a grade is worth.
            return []
        under, without = (
            Scenario(self.solver, own).misfit(draws.centre)
            for own in (policy, HouseholdPolicy(name=policy.name))
        )
        if under - without <= MOST_MISFIT:
            return []
        problem = (
            f'Under "{policy.name}", what a child\'s grade is worth depends on the siblings more than '
            f"the solver can follow. It misses that worth by about {under:.2f} s.d. of the taste "
            f"shocks, against {without:.2f} without the policy. To judge from small models that can "
            f"be solved exactly, the effect on attendance may be off by up to "
            f"{ERROR_PER_MISFIT * (under - without):.3f}. The intervals leave this out."
        )
        remedy = (
            "More states will not help. Allow for that error, or try payments that are smaller or "
            "spread over more grades."
        )
        return [Finding(problem, remedy, gist="the solver follows a policy only roughly")]

    def beyond_the_data(self, policy: HouseholdPolicy, data: Data) -> list[str]:
        """Grants are within the data if the data have some as large for the same children."""
        seen = self.inputs.rules
        if not seen["pays"].any():
            return super().beyond_the_data(policy, data)
        found = extrapolation.of_columns(policy, data.tables.values())
        found += extrapolation.of_levers(policy, ["grant", "grant_girls", "grant_boys"])
        grants = Scenario(self.solver, policy).rules["grant"]
        if ((grants > seen["grant"].max(axis=0) + 1e-9) | (grants < 0)).any():
            found.append("Some children's grants are outside the range of those in the data.")
        return found

    def settled(self, policy: HouseholdPolicy, draws: Draws) -> HouseholdPolicy:
        return best_grants(self.solver, draws.centre, policy) if policy.budget else policy

    def outcomes(self, draws: Draws, policy: HouseholdPolicy) -> scenarios.Outcomes:
        return self.forecaster.outcomes(draws.vectors, policy)
