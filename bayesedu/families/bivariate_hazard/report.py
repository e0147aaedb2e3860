"""This family's part of the report."""

import numpy as np

from bayesedu.families.bivariate_hazard.fit import HazardFit
from bayesedu.families.bivariate_hazard.simulation import kaplan_meier, observed_ends
from bayesedu.families.exhibits import Exhibit, Panel, Series, correlation_finding, estimate

GLOSSARY = {
    "schooling": "Effects on the log hazard of leaving school",
    "outcome": "Effects on the log hazard that an outcome spell ends",
    "schooling_baseline": "The schooling hazard in each interval, with covariates at 0 and a frailty of 1",
    "outcome_baseline": "The outcome hazard in each interval, with covariates at 0 and a frailty of 1",
    "frailty_cov": "Variances and covariance of the log frailties",
    "frailty_corr": "Correlation of the log frailties: zero if school duration is exogenous",
}
CONVENTIONS = {
    "integrated": "Results are averaged over frailties and school durations, approximately: by "
    "quasi-random simulation, with the same lives before and after.",
    "paper": "As in Li's Table VIII, frailties are 1 and school duration is at its mean.",
}


def main_estimates(fit: HazardFit) -> list[str]:
    inputs = fit.model._inputs
    sentences = [
        f"Counted up to {row['up_to']:g}, the mean {role} spell lasts "
        f"{estimate(row['mean'], row['lower'], row['upper'])}."
        for role, row in fit.expected_durations().iterrows()
    ]
    if inputs.link in getattr(inputs.hazards.get("outcome"), "terms", []):
        row = 100 * (fit.hazard_ratios().loc[f"outcome[{inputs.link}]"] - 1)
        sentences.append(
            f"One more unit of {inputs.link} changes the hazard that an outcome spell ends by "
            f"{estimate(row['ratio'], row['lower'], row['upper'], '%')}."
        )
    if len(inputs.hazards) == 2 and not inputs.link:
        sentences.append(
            "School duration is not a covariate of the outcome hazard, so no policy passes through it."
        )
    for role, hazard in inputs.hazards.items():
        if inputs.frailty and not hazard.repeats:
            sentences.append(
                f"Nobody has two {role} events, so only proportional hazards and the prior tell how "
                f"much that frailty varies. The {role} coefficients grow with its variance; results "
                "that are averaged over frailty depend on it much less."
            )
    if inputs.correlated:
        sentences.append(correlation_finding(fit.summary().loc["frailty_corr"]))
    return sentences


def exhibits(fit: HazardFit) -> list[Exhibit]:
    found = [_hazards(fit), _survival(fit)]
    if len(ratios := fit.hazard_ratios()):
        text = (
            "The factor by which one more unit of each term multiplies the hazard, for a given "
            "frailty, and the same as an exact percentage, as in Table VI of Li (2006)."
        )
        found.insert(0, Exhibit("estimates", "ratios", "Hazard ratios", text, ratios.reset_index()))
    return found


def _hazards(fit: HazardFit) -> Exhibit:
    """Li's Figures 3 and 4."""
    curves, panels = fit.curves(fit.model._reference, "paper"), []
    for role, rows in curves[curves["curve"] == "hazard"].groupby("table", sort=False):
        mean, lower, upper = (
            np.repeat(rows[column].to_numpy(), 2) for column in ["mean", "lower", "upper"]
        )
        series = Series(rows[["start", "stop"]].to_numpy().ravel(), mean, lower, upper)
        panels.append(
            Panel(f"{role} hazard", [series], fit.model._inputs.hazards[role].section.stop)
        )
    text = (
        f"Each hazard, with its 95% band, for {fit.model._who} with a frailty of 1, as in Figures 3 "
        "and 4 of Li (2006)."
    )
    return Exhibit("estimates", "hazards", "Hazards over time", text, panels=panels)


def _survival(fit: HazardFit) -> Exhibit:
    inputs, curves, panels = fit.model._inputs, fit.curves(), []
    for role, rows in curves[curves["curve"] == "survival"].groupby("table", sort=False):
        hazard = inputs.hazards[role]
        mean, lower, upper = (np.r_[1, rows[column]] for column in ["mean", "lower", "upper"])
        times, survival = kaplan_meier(
            hazard.spell_start, observed_ends(inputs)[role], hazard.weights
        )
        corners = np.r_[hazard.breaks[0], np.repeat(times, 2), hazard.spell_stop.max()]
        series = [
            Series(hazard.breaks, mean, lower, upper, label="Model at each break, with 95% band"),
            Series(
                corners, np.repeat(np.r_[1, survival], 2), label="Kaplan-Meier", style="observed"
            ),
        ]
        panels.append(Panel(f"{role} spells still running", series, hazard.section.stop))
    text = "The model's survival curve, averaged over the sample's spells, beside that of the data."
    return Exhibit("fit", "survival", "Survival", text, panels=panels)
