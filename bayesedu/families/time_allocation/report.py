"""This family's part of the report."""

import numpy as np

from bayesedu.families.exhibits import Exhibit, Panel, Series, estimate
from bayesedu.families.scenarios import EVERYONE
from bayesedu.families.time_allocation.estimation import FULL, TWO_YEARS
from bayesedu.families.time_allocation.fit import AllocationFit
from bayesedu.families.time_allocation.policy import GRADES, WAGE
from bayesedu.families.time_allocation.simulation import OPTIONS, bands
from bayesedu.inference.diagnostics import INTERVAL

CONVENTIONS = {
    "integrated": "The problem is solved again for each draw, and each life is followed from its first "
    "year in the data, with the policy always in force. Prices stay on their trends."
}
POSTERIORS = {
    "iterated": "are a normal approximation, widened to allow for dependence within a person",
    "kernel": "are a normal approximation, widened to allow for dependence within a person",
    "solution": "come from the likelihood of the full solution",
}


def main_estimates(fit: AllocationFit) -> list[str]:
    spec, model = fit.model.spec, fit.model
    hours, vectors = spec.most_hours / 4, model._ledger.from_draws(fit._draws(4000))
    change = model._ledger.of(vectors, "promotion_working")[:, -2:] @ [hours, 3 * hours**2]
    ratio = np.exp(change)
    found = [
        f"For a working student, going from {hours:,.0f} hours a year to {2 * hours:,.0f} multiplies the "
        f"odds of completing the grade by {estimate(ratio.mean(), *np.quantile(ratio, INTERVAL))}.",
        "Wages, consumption, study time and promotion are estimated from their own data. Given them, the "
        f"preferences {POSTERIORS[spec.method]}. The intervals carry the uncertainty of both stages.",
        "The future is valued by a polynomial, an approximation whose R-squared is at least "
        f"{np.floor(1e4 * fit._accuracy.r_squared) / 1e4:.4f} at every age.",
    ]
    if not spec.columns.consumption:
        found.append(
            "The data have no consumption. Everyone is taken to value money alike, and the trend in that "
            "value rests on its prior or fixed value."
        )
    if not spec.columns.study:
        found.append(
            "The data have no study time. Its level, and its effect on promotion, rest on priors or fixed "
            "values, and so does any policy that changes it."
        )
    return found


def exhibits(fit: AllocationFit) -> list[Exhibit]:
    return [*_by_age(fit), *_steps(fit), *_choices(fit)]


def _by_age(fit: AllocationFit) -> list[Exhibit]:
    effects, ages = fit.policy(), sorted(fit.model.spec.forecast.ages)
    if effects.empty or len(ages) < 2:
        return []
    overall, panels = effects[effects["group"] == EVERYONE].set_index("quantity"), []
    for title, quantity in {"Gain in grades": GRADES, "Gain in hourly wage": WAGE}.items():
        series = [
            Series(ages, rows["effect"], rows["lower"], rows["upper"], str(name))
            for name, all_rows in overall.groupby("policy", sort=False)
            for rows in [all_rows.reindex([quantity.format(age) for age in ages])]
        ]
        panels.append(Panel(title, series, "age"))
    return [
        Exhibit("policies", "policies", "The policies by age", "With 95% intervals.", panels=panels)
    ]


def _steps(fit: AllocationFit) -> list[Exhibit]:
    if FULL not in (table := fit.steps()):
        return []
    bias = (table[TWO_YEARS] - table[FULL]) / fit.summary()["sd"][table.index]
    text = (
        "Gayle's formula looks two years ahead, though a grade or a year of work counts for life. The "
        "first column is that formula with kernel probabilities, which starts the search. The second has "
        "the model's own probabilities, so its gap from the third is the formula's bias: up to "
        f"{bias.abs().max():.1f} posterior s.d. The results in this report look over the whole life."
    )
    table = table.assign(**{"bias, in s.d.": bias}).reset_index()
    return [Exhibit("estimates", "", "The bias of finite dependence", text, table)]


def _choices(fit: AllocationFit) -> list[Exhibit]:
    checks, names, panels = fit.predictive_checks(), list(bands(fit.model._program.inputs)), []
    ages = [np.mean([int(age) for age in name.split("-")]) for name in names]
    for option in OPTIONS:
        rows = checks.reindex([f"share choosing {option}, ages {name}" for name in names])
        series = [
            Series(
                ages, rows["predicted"], rows["lower"], rows["upper"], "Model, with 95% interval"
            ),
            Series(ages, rows["observed"], label="Observed", style="observed"),
        ]
        panels.append(Panel(option.capitalize(), series, "age", "share"))
    text = (
        "Whole lives are simulated from each person's first year, so errors can build up with age."
    )
    return [Exhibit("fit", "choices", "The four choices by age", text, panels=panels)]
