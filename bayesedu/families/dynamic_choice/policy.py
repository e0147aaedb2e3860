"""The family's policies: their checks, and their forecasts."""

import numpy as np

from bayesedu.findings import Finding
from bayesedu.modelling import scenarios
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Data, Policies
from bayesedu.progress import in_threads
from .forecasts import Scenario
from .graph import DynamicLikelihood
from .keys import DynamicPolicy

HUGE = 50.0  # typical rewards, in one period


class DynamicPolicies(Policies[DynamicPolicy]):
    levers = DynamicPolicy
    conventions = {
        "integrated": "A policy's reward is added to the option's own, and its wage multiplies the "
        "option's. The model is solved again for each draw, and everyone is followed from their "
        "first state with the policy in force. Cost and welfare are per person, in the units of the "
        "rewards. Welfare is expected lifetime utility, before anyone pays for the policy. Wages and "
        "the shares of any types do not respond."
    }

    def __init__(self, likelihood: DynamicLikelihood) -> None:
        self.solver, self.inputs = likelihood.solver, likelihood.inputs
        self._last: tuple[DynamicPolicy, Scenario] | None = None

    def scenario(self, policy: DynamicPolicy) -> Scenario:
        """The last one is kept, since its states may have taken seconds to find."""
        if (last := self._last) is None or last[0] != policy:
            self._last = last = policy, Scenario(self.solver, policy)
        return last[1]

    def check(self, policy: DynamicPolicy) -> None:
        model = self.inputs.model
        scenarios.check_settable(policy, model.traits)
        scenarios.check_exogenous(policy, policy.columns(), [*model.explained, *model.events])
        self.scenario(policy)

    def findings(self, policy: DynamicPolicy, data: Data) -> list[Finding]:
        inputs, spec, found = self.inputs, self.inputs.spec, list[Finding]()
        fixed = [*inputs.model.traits, *inputs.model.states, spec.period]
        if policy.by and policy.by not in fixed:
            found += super().findings(policy, data)
        in_money = bool(inputs.model.wages) and spec.utility == "linear"
        largest, unit = abs(self.scenario(policy).paid).max(), self.solver.parameters.scales.unit
        known = len(self.solver.parameters.scales.seen) or not in_money
        if known and largest > HUGE * unit and not (spec.fixed or spec.free):
            units = (
                "those of the wage"
                if in_money
                else "log wages"
                if inputs.model.wages
                else "those of the shocks, since the model has no wage"
            )
            problem = (
                f'Policy "{policy.name}" changes a reward by {largest:,.0f}, which is over {HUGE:.0f} times '
                f"the size of a typical one. The units of a reward are {units}."
            )
            found.append(
                Finding(
                    problem,
                    "Give the amount in those units, or set a trait such as a fee.",
                    gist="a policy may be in the wrong units",
                )
            )
        if inputs.model.wages and not in_money and policy.reward and policy.wage:
            problem = f'The cost of "{policy.name}" adds rewards, in log wages, to wages in money.'
            found.append(
                Finding(
                    problem,
                    "Read each part's cost from a policy of its own.",
                    gist="a policy's cost mixes units",
                )
            )
        return found

    def beyond_the_data(self, policy: DynamicPolicy, data: Data) -> list[str]:
        spec, last = self.inputs.spec, self.inputs.panel.period.max()
        found = super().beyond_the_data(policy, data)
        if spec.periods and last < spec.periods[1]:
            found.append(
                f"The data end at {spec.period} {last}, and the forecast at {spec.periods[1]}."
            )
        return found

    def outcomes(self, draws: Draws, policy: DynamicPolicy) -> scenarios.Outcomes:
        scenario = self.scenario(policy)
        values = in_threads(policy.name, scenario.outcomes, list(draws.vectors))
        return scenarios.Outcomes(scenario.groups, scenario.quantities, np.array(values))
