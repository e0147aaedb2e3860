"""This family's part of the report."""

from bayesedu.families.exhibits import Exhibit, Panel, Series, estimate
from bayesedu.families.scenarios import EVERYONE
from bayesedu.families.wage_equilibrium import policy
from bayesedu.families.wage_equilibrium.fit import EquilibriumFit

CONVENTIONS = {
    "integrated": "Every year's equilibrium is solved again for each draw, and the figures are for the "
    "last year. The premium is the ratio of graduates' mean wage to that of others."
}
SHOWN = {
    policy.PREMIUM: "College premium",
    policy.WAGE: "Mean wage",
    "P(a person is employed)": "Employment rate",
    policy.ATTENDS: "College attendance",
}


def main_estimates(fit: EquilibriumFit) -> list[str]:
    name, sentences = f"substitution of {fit.model.spec.graduate} for ", []
    for full, row in fit.elasticities().filter(like=name, axis=0).iterrows():
        sentences.append(
            f"The elasticity of {full} is {estimate(row['mean'], row['lower'], row['upper'])}."
        )
    effects = (
        fit.policy()
        .query(f"group == '{EVERYONE}'")
        .set_index(["policy", "quantity"])[["effect", "lower", "upper"]]
    )
    for name, change in fit._policies.items():
        if getattr(change, "tuition_subsidy", 0):
            partial, general = (
                estimate(*effects.loc[name, q])
                for q in (policy.ATTENDS_AT_OLD_WAGES, policy.ATTENDS)
            )
            sentences.append(
                f'"{name}" changes college attendance by {partial} in partial equilibrium, '
                f"and by {general} once wages respond."
            )
    return sentences


def exhibits(fit: EquilibriumFit) -> list[Exhibit]:
    text = (
        "Substitution is measured after a small drop of the first group into the economy, with occupations "
        "chosen again. Intervals are for the mean over years; least and greatest are over years."
    )
    found = [Exhibit("estimates", "", "Elasticities", text, fit.elasticities().reset_index())]
    return [*_counterfactuals(fit), *found[: len(fit.elasticities())], _against_the_data(fit)]


def _counterfactuals(fit: EquilibriumFit) -> list[Exhibit]:
    quantity, panels = fit.model._headline_quantities[0], []
    for name, change in fit._policies.items():
        series = [
            Series(
                rows.index.get_level_values("year"),
                rows["effect"],
                rows["lower"],
                rows["upper"],
                str(group) if change.by else None,
            )
            for group, rows in fit.paths(change.by, change)
            .loc[quantity]
            .groupby("group", sort=False)
            if group != EVERYONE or change.by is None
        ]
        panels += [Panel(name, series, "year", f"effect on {SHOWN[quantity].lower()}")] * bool(
            series
        )
    return [
        Exhibit("policies", "over_time", "Effects over time", "With 95% intervals.", panels=panels)
    ] * bool(panels)


def _against_the_data(fit: EquilibriumFit) -> Exhibit:
    by, panels = fit.model.spec.sex, []
    for quantity, table in fit.paths(by).groupby("quantity", sort=False):
        series = []
        for group, rows in table.groupby("group", sort=False):
            if group != EVERYONE or by is None:
                years = rows.index.get_level_values("year")
                series.append(
                    Series(years, rows["mean"], rows["lower"], rows["upper"], f"Model, {group}")
                )
                series.append(Series(years, rows["observed"], label="Observed", style="observed"))
        if quantity in SHOWN:
            panels.append(Panel(SHOWN[str(quantity)], series, "year"))
    text = "The equilibrium with its 95% interval, which leaves out measurement error. "
    text += "Gaps in the data are filled from the model."
    return Exhibit("fit", "paths", "Wages and employment over time", text, panels=panels)
