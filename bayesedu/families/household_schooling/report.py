"""This family's part of the report."""

import numpy as np
import pandas as pd

from bayesedu.families.exhibits import Exhibit, Panel, Series, number
from bayesedu.families.household_schooling.fit import HouseholdFit
from bayesedu.families.household_schooling.policy import ATTENDED, COST, GRADES_DONE, SEXES
from bayesedu.families.scenarios import EVERYONE, by_grade
from bayesedu.solvers.household.layout import UNKNOWN

CONVENTIONS = {
    "integrated": 'The couples\' problem is solved again for each draw. "This year" is each '
    "household's last. The other rows follow it from marriage, with the policy always in force. "
    "Wages do not respond."
}


def main_estimates(fit: HouseholdFit) -> list[str]:
    wages = int((fit.model._inputs.outcomes["log_wage"] != UNKNOWN).sum())
    source = (
        f"rests on how households respond to child wages, of which {wages:,} are observed"
        if wages
        else "rests on the priors and fixed values for child wages and tastes, since "
        "no child's wage is observed"
    )
    return [
        f"The model has seen no grant. Its response to money {source}.",
        "The future is valued by a regression on sampled states, an approximation whose R-squared "
        f"is at least {np.floor(1e4 * fit._r_squared) / 1e4:.4f} at every age.",
    ]


def exhibits(fit: HouseholdFit) -> list[Exhibit]:
    return [*_comparison(fit), *_schedules(fit), *_types(fit), *_attendance(fit)]


def _comparison(fit: HouseholdFit) -> list[Exhibit]:
    effects = fit.policy().query("group == @EVERYONE", local_dict={"EVERYONE": EVERYONE})
    if effects["policy"].nunique() < 2:
        return []
    panels = [
        Panel(
            title,
            [Series(list(rows["policy"]), rows["effect"], rows["lower"], rows["upper"])],
            zero_line=True,
        )
        for title, name in {
            "Gain in completed grades": GRADES_DONE,
            "Lifetime cost per family": COST,
        }.items()
        for rows in [effects[effects["quantity"] == name]]
    ]
    return [
        Exhibit(
            "policies",
            "policies",
            "The policies side by side",
            "With 95% intervals.",
            panels=panels,
        )
    ]


def _schedules(fit: HouseholdFit) -> list[Exhibit]:
    found = []
    for name, policy in fit._policies.items():
        if budget := getattr(policy, "budget", None):
            spent = fit._spent(fit.model._checked(policy))
            amounts = {f"{sex}s": by_grade(ATTENDED, spent, f"grant_{sex}s") for sex in SEXES}
            text = (
                f"The yearly grants that the search found for a lifetime cost per family "
                f"of {number(budget)}. "
                "Many schedules do nearly as well, so read its shape and not each amount."
            )
            table = pd.DataFrame({"grade": ATTENDED} | amounts)
            found.append(Exhibit("policies", "", f"The schedule of {name}", text, table))
    return found


def _types(fit: HouseholdFit) -> list[Exhibit]:
    if fit.model.spec.types == 1:
        return []
    inputs = fit.model._inputs
    shares = np.average(fit.type_probabilities(), 0, inputs.weights[inputs.first])
    table = pd.DataFrame({"type": np.arange(len(shares)) + 1, "share of households": shares})
    text = "The chains explore the one mode that the search found, so types keep their numbers."
    return [Exhibit("estimates", "", "Types", text, table)]


def _attendance(fit: HouseholdFit) -> list[Exhibit]:
    checks, ages, panels = fit.predictive_checks(), ["6-11", "12", "13", "14", "15"], []
    for sex in SEXES:
        rows = checks.reindex([f"{sex}s aged {age} in school" for age in ages])
        series = [
            Series(
                ages, rows["predicted"], rows["lower"], rows["upper"], "Model, with 95% interval"
            ),
            Series(ages, rows["observed"], label="Observed", style="observed"),
        ]
        panels.append(Panel(f"{sex.capitalize()}s", series, "share in school", "age"))
    text = "Each year is predicted from the household's state at its start."
    return [Exhibit("fit", "attendance", "Attendance by age", text, panels=panels)]
