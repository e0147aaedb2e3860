"""The model in a few lines, and this family's part of the report."""

from functools import partial

import numpy as np
import pandas as pd

from bayesedu.errors import counted
from bayesedu.findings import Finding
from bayesedu.modelling.contract import Description
from bayesedu.modelling.scenarios import by_grade
from bayesedu.report.exhibits import Exhibit, Panel, Series, beside, number
from bayesedu.report.results import EVERYONE
from bayesedu.solvers.household.layout import UNKNOWN
from .forecasts import ATTENDED, ATTENDS, COST, GRADES_DONE, SEXES
from .graph import HouseholdLikelihood
from .results import HouseholdFit

LEAST_R_SQUARED = 0.99
SIDE_BY_SIDE = {"Gain in completed grades": GRADES_DONE, "Lifetime cost per family": COST}


class HouseholdDescription(Description[HouseholdFit]):
    headline, units = (ATTENDS, GRADES_DONE), "households"

    def __init__(self, likelihood: HouseholdLikelihood) -> None:
        self.solver, self.inputs = likelihood.solver, likelihood.solver.inputs

    def r_squared(self, fit: HouseholdFit) -> float:
        """The least of any age and type, at the posterior mean."""
        by_age = partial(self.solver.r_squared, fit.analysis.draws().centre)
        return float(np.nanmin(fit.analysis.remember("r squared", by_age)))

    def doubts(self, fit: HouseholdFit) -> list[Finding]:
        problem = (
            f"The regression that stands in for Emax has an R-squared as low as {self.r_squared(fit):.3f}, "
            "so the solution may be poor."
        )
        found = Finding(problem, "See whether more solver.states move the results.")
        return [found] if self.r_squared(fit) < LEAST_R_SQUARED else []

    def outline(self) -> list[str]:
        inputs, spec, parameters = self.inputs, self.inputs.spec, self.solver.parameters
        outcomes = inputs.outcomes
        seen = {name: int((outcomes[name] != UNKNOWN).sum()) for name in outcomes.dtype.names}
        return [
            f"households: {len(inputs.first):,}, of which {inputs.states['newlywed'][inputs.first].sum():,} "
            f"seen from marriage; {len(inputs.years):,} household-years",
            f"observed: {seen['school']:,} school choices, {seen['passed']:,} grade results, "
            f"{seen['log_wage']:,} child wages, {seen['log_income']:,} incomes, {seen['pregnant']:,} "
            "pregnancy choices; any other outcome is integrated out",
            f"{counted(spec.types, 'type')}; {len(parameters.free)} of {len(parameters.names)} "
            f"parameters free; discount factor {spec.discount}; utility in units of an "
            f"income of {inputs.reference:,.6g}",
            f"solver: {spec.solver.states:,} states an age and {spec.solver.draws} draws, "
            f"to the wife's age {spec.last_age}",
        ]

    def estimates(self, fit: HouseholdFit) -> list[str]:
        wages = int((self.inputs.outcomes["log_wage"] != UNKNOWN).sum())
        source = f"rests on how households respond to child wages, of which {wages:,} are observed"
        if not wages:
            source = "rests on the priors and fixed values for child wages and tastes, since "
            source += "no child's wage is observed"
        return [
            f"The model has seen no grant. Its response to money {source}.",
            "The future is valued by a regression on sampled states, an approximation whose R-squared "
            f"is at least {np.floor(1e4 * self.r_squared(fit)) / 1e4:.4f} at every age.",
        ]

    def exhibits(self, fit: HouseholdFit) -> list[Exhibit]:
        return (
            self._comparison(fit) + self._schedules(fit) + self._types(fit) + self._attendance(fit)
        )

    def _comparison(self, fit: HouseholdFit) -> list[Exhibit]:
        effects = fit.policy().query("group == @EVERYONE", local_dict={"EVERYONE": EVERYONE})
        if effects["policy"].nunique() < 2:
            return []
        panels = []
        for title, name in SIDE_BY_SIDE.items():
            rows = effects[effects["quantity"] == name]
            series = Series.of_rows(list(rows["policy"]), rows, "effect")
            panels.append(Panel(title, [series], zero_line=True))
        title = "The policies side by side"
        return [Exhibit("policies", "policies", title, "With 95% intervals.", panels=panels)]

    def _schedules(self, fit: HouseholdFit) -> list[Exhibit]:
        found = []
        for name, policy in fit.analysis.policies.items():
            if budget := getattr(policy, "budget", None):
                spent = fit.analysis.settled(policy)
                amounts = {f"{sex}s": by_grade(ATTENDED, spent, f"grant_{sex}s") for sex in SEXES}
                text = (
                    f"The yearly grants that the search found for a lifetime cost per family "
                    f"of {number(budget)}. "
                    "Many schedules do nearly as well, so read its shape and not each amount."
                )
                table = pd.DataFrame({"grade": ATTENDED} | amounts)
                found.append(Exhibit("policies", "", f"The schedule of {name}", text, table))
        return found

    def _types(self, fit: HouseholdFit) -> list[Exhibit]:
        if self.inputs.spec.types == 1:
            return []
        inputs = self.inputs
        shares = np.average(fit.type_probabilities(), 0, inputs.weights[inputs.first])
        table = pd.DataFrame({"type": np.arange(len(shares)) + 1, "share of households": shares})
        text = "The chains explore the one mode that the search found, so types keep their numbers."
        return [Exhibit("estimates", "", "Types", text, table)]

    def _attendance(self, fit: HouseholdFit) -> list[Exhibit]:
        checks, ages, panels = fit.predictive_checks(), ["6-11", "12", "13", "14", "15"], []
        for sex in SEXES:
            rows = checks.reindex([f"{sex}s aged {age} in school" for age in ages])
            series = beside(ages, rows, "predicted")
            panels.append(Panel(f"{sex.capitalize()}s", series, "share in school", "age"))
        text = "Each year is predicted from the household's state at its start."
        return [Exhibit("fit", "attendance", "Attendance by age", text, panels=panels)]
