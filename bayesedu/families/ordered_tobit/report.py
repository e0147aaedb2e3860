"""This family's part of the report."""

from dataclasses import replace

import arviz_stats
import numpy as np

from bayesedu.families.exhibits import Exhibit, Panel, Series, correlation_finding, estimate
from bayesedu.families.ordered_tobit.fit import OrderedTobitFit
from bayesedu.families.ordered_tobit.prediction import People, expectations, quantities

GLOSSARY = {
    "schooling": "Schooling equation on Li's scale, where the outer cutpoints are 0 and 1",
    "probit": "The same coefficients for an error of unit variance, as Stata and R print them",
    "cutpoint": "Cutpoints between levels, on Li's scale",
    "probit_cutpoint": "Cutpoints as Stata and R print them: unit variance and no intercept",
    "outcome": "Outcome equation, before any censoring",
    "returns": "The outcome at each level of schooling less that at the top level, before any censoring",
    "outcome_sd": "Standard deviation of the outcome's error",
    "error_corr": "Correlation of the two errors: zero if schooling is exogenous",
    "error_cov": "Variances and covariance of the errors",
    "group_cov": "How the returns and the intercept vary and covary across groups",
}
CONVENTIONS = {
    "integrated": "Outcomes are averaged over the errors, correlation included, and any group effects.",
    "paper": "As in Li's Table IV, outcomes ignore the error correlation and the group effects.",
}
MOST_CURVES, MOST_CAUTIONS = 2, 3
FEWEST_FOR_DENSITY = 30


def main_estimates(fit: OrderedTobitFit) -> list[str]:
    inputs, summary = fit.model._inputs, fit.summary()
    if not (inputs.schooling and inputs.outcome):
        return []
    column, names = inputs.schooling.formula.response, inputs.level_names
    effects = fit._marginal_effects(fit.model._reference)
    lowest = effects[effects["variable"] == column].iloc[0]
    sentences = [
        f"For {fit.model._who}, {column} = {names[0]} rather than {names[-1]} changes the "
        f"mean of {inputs.outcome.formula.quantity} by "
        f"{estimate(lowest['effect'], lowest['lower'], lowest['upper'])}."
    ]
    if inputs.correlated:
        sentences.append(correlation_finding(summary.loc["error_corr"]))
    else:
        sentences.append("The errors are taken to be uncorrelated: that effect assumes exogeneity.")
    return sentences


def exhibits(fit: OrderedTobitFit) -> list[Exhibit]:
    found = [*_response_curves(fit), _marginal_effects(fit)]
    return [*found, _group_returns(fit)] if fit.model._inputs.groups else found


def _response_curves(fit: OrderedTobitFit) -> list[Exhibit]:
    """Li's Figure 1, for the continuous variables that policies move, or else the instruments."""
    inputs = fit.model._inputs
    moved = [column for policy in fit._policies.values() for column in policy.set]
    continuous = [
        column
        for column in dict.fromkeys(moved or inputs.excluded)
        for design in list(inputs.designs.values())[:1]
        if column in design.covariates and not design.is_discrete(column)
    ]
    person, names = fit.model._people_at(fit.model._reference), quantities(inputs)
    found: list[Exhibit] = []
    for column in continuous[:MOST_CURVES]:
        low, high = np.quantile(inputs.table.numbers(column), [0.01, 0.99])
        grid = np.linspace(low, high, 60)
        frame = person.frame.iloc[[0] * len(grid)].assign(**{column: grid})
        values = expectations(
            inputs, fit._parameters, People.of(inputs, replace(person, frame=frame))
        )
        panels = []
        for k in range(-len(inputs.designs), 0):
            mean, sd = values[..., k].mean(axis=0), values[..., k].std(axis=0)
            series = [
                Series.of_draws(grid, values[..., k], label="Mean and 95% interval"),
                Series(grid, mean + sd, style="dashed", label="Mean \N{PLUS-MINUS SIGN} one s.d."),
                Series(grid, mean - sd, style="dashed"),
            ]
            panels.append(Panel(names[k], series, column))
        text = (
            f"Predictions for {fit.model._who} as {column} runs from its 1st to its 99th percentile, "
            "all else fixed. This is Figure 1 of Li (2006), drawn for these data."
        )
        name = f"response_{len(found) + 1}"
        found.append(Exhibit("policies", name, f"Response to {column}", text, panels=panels))
    return found


def _marginal_effects(fit: OrderedTobitFit) -> Exhibit:
    effects = fit._marginal_effects(fit.model._reference)
    shown = fit.model._headline_quantities
    table = effects[effects["quantity"].isin(shown)].sort_values(
        "quantity", key=lambda names: names.map(shown.index), kind="stable"
    )
    text = (
        f"The effect of each change for {fit.model._who}. A polynomial or interaction moves as a whole, "
        "and an effect on the outcome includes the part that passes through schooling."
    )
    if fit.model._reference == "typical":
        text += " A typical person has the mean of each number and the commonest of each category."
    text += "".join(f" {found}" for found in fit._left_behind[:MOST_CAUTIONS])
    columns = ["quantity", "variable", "change", "effect", "lower", "upper"]
    return Exhibit("estimates", "marginal_effects", "Marginal effects", text, table[columns])


def _group_returns(fit: OrderedTobitFit) -> Exhibit:
    """Li's Figure 2; with few groups, each one's estimate instead of a density."""
    inputs, panels = fit.model._inputs, []
    many = len(inputs.groups) >= FEWEST_FOR_DENSITY
    for name, rows in fit.group_effects().groupby("parameter", sort=False):
        if many:
            grid, density, _ = arviz_stats.kde(
                rows["mean"].to_numpy(), bw="scott", bound_correction=False, extend=True
            )
            panels.append(Panel(name, [Series(grid, density)], "posterior mean", "density"))
        else:
            points = Series(list(rows["group"]), rows["mean"], rows["lower"], rows["upper"])
            panels.append(Panel(name, [points]))
    text = (
        f"The density of the posterior means of all {len(inputs.groups):,} groups, as in Figure 2 of "
        "Li (2006). Each mean is shrunk towards the common one, so they vary less than the effects "
        "themselves, whose variances are in group_cov."
        if many
        else "Each group's posterior mean and 95% interval, shrunk towards the common mean."
    )
    return Exhibit("estimates", "group_returns", f"Returns by {inputs.group}", text, panels=panels)
