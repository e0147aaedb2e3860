"""The model in a few lines, and this family's part of the report."""

import numpy as np

from bayesedu.errors import counted, listing
from bayesedu.findings import Finding
from bayesedu.modelling import doubts, scenarios
from bayesedu.modelling.contract import Description
from bayesedu.report.exhibits import Exhibit, Panel, Series, correlation_finding
from bayesedu.report.labels import Labels, Measure
from bayesedu.report.numbers import estimate
from .graph import HazardLikelihood
from .policy import quantities
from .results import HazardFit
from .simulation import kaplan_meier, observed_ends


class HazardDescription(Description[HazardFit]):
    def __init__(self, likelihood: HazardLikelihood) -> None:
        self.inputs = inputs = likelihood.inputs
        self.headline = [quantities(hazard)[1] for hazard in inputs.hazards.values()]
        self.reference, self.who = scenarios.reference(inputs.spec)

    def outline(self) -> list[str]:
        inputs = self.inputs
        lines = [f"people: {len(inputs.people):,}"]
        for role, hazard in inputs.hazards.items():
            lines += [
                f"{role}: {hazard.section.formula}",
                f"  {counted(len(hazard.spell_event), 'spell')}, {hazard.spell_event.sum():,} ending "
                f"in the event; breaks at {listing((f'{b:g}' for b in hazard.breaks), 30)}",
                f"  times: {hazard.periods or 'exact'}",
                *(f"  {name} = {text}" for name, text in hazard.section.varying.items()),
            ]
        if len(inputs.hazards) == 2:
            lines.append(f"school duration in the outcome hazard: {inputs.link or 'none'}")
        kind = "correlated" if inputs.correlated else "independent" if inputs.frailty else "none"
        return [*lines, f"frailties: {kind}"]

    def doubts(self, fit: HazardFit) -> list[Finding]:
        if not (self.inputs.correlated and self.inputs.link):
            return []
        return doubts.of_endogeneity(fit.summary(), "frailty_corr", "frailty_cov")

    def estimates(self, fit: HazardFit) -> list[str]:
        inputs, labels = self.inputs, fit.analysis.labels
        sentences = [
            f"If none is counted beyond {row['up_to']:g}, the mean {self._spell(str(role), labels)} lasts "
            f"{estimate(row['mean'], row['lower'], row['upper'], self._unit(str(role), labels))}."
            for role, row in fit.expected_durations().iterrows()
        ]
        if inputs.link in getattr(inputs.hazards.get("outcome"), "terms", []):
            row = 100 * (fit.hazard_ratios().loc[f"outcome[{inputs.link}]"] - 1)
            sentences.append(
                f"One more unit of {labels.term(str(inputs.link))} changes the rate at which each "
                f"{self._spell('outcome', labels)} ends by "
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
            sentences.append(correlation_finding(fit.summary(), "frailty_corr"))
        return sentences

    def reservations(self, fit: HazardFit) -> list[str]:
        assumed = bool(self.inputs.link) and not self.inputs.correlated
        return ["the time in school is assumed to be exogenous"] * assumed

    def measures(self, labels: Labels) -> dict[str, Measure]:
        found: dict[str, Measure] = {}
        for role, hazard in self.inputs.hazards.items():
            spell, unit = self._spell(role, labels), self._unit(role, labels)
            end = f"{hazard.breaks[-1]:g} {unit}".strip()
            words = [
                Measure(f"chance that each {spell} outlasts {end}", scale="share"),
                Measure(f"mean length of each {spell} (counted up to {end})", unit),
                Measure(f"mean hazard at the start of each {spell}"),
            ]
            found |= dict(zip(quantities(hazard), words, strict=True))
        return found

    def _spell(self, role: str, labels: Labels) -> str:
        return labels.blocks.get(role, f"{role} spell")

    def _unit(self, role: str, labels: Labels) -> str:
        stop = self.inputs.hazards[role].section.stop
        return labels.unit(stop) or (stop if stop in ("days", "weeks", "months", "years") else "")

    def exhibits(self, fit: HazardFit) -> list[Exhibit]:
        found = [self._hazards(fit), self._survival(fit)]
        if len(ratios := fit.hazard_ratios()):
            text = (
                "The factor by which one more unit of each term multiplies the hazard, for a given "
                "frailty, and the same as an exact percentage, as in Table VI of Li (2006)."
            )
            found.insert(
                0, Exhibit("estimates", "ratios", "Hazard ratios", text, ratios.reset_index())
            )
        return found

    def _hazards(self, fit: HazardFit) -> Exhibit:
        """Li's Figures 3 and 4."""
        curves, panels = fit.curves(self.reference, "paper"), []
        for role, rows in curves[curves["curve"] == "hazard"].groupby("table", sort=False):
            mean, lower, upper = (
                np.repeat(rows[column].to_numpy(), 2) for column in ["mean", "lower", "upper"]
            )
            series = Series(rows[["start", "stop"]].to_numpy().ravel(), mean, lower, upper)
            panels.append(
                Panel(
                    f"End of each {self._spell(role, fit.analysis.labels)}",
                    [series],
                    self.inputs.hazards[role].section.stop,
                    "hazard",
                )
            )
        text = (
            f"Each hazard, with its 95% band, for {self.who} with a frailty of 1, as in Figures 3 "
            "and 4 of Li (2006)."
        )
        return Exhibit("estimates", "hazards", "Hazards over time", text, panels=panels)

    def _survival(self, fit: HazardFit) -> Exhibit:
        inputs, curves, panels = self.inputs, fit.curves(), []
        for role, rows in curves[curves["curve"] == "survival"].groupby("table", sort=False):
            hazard = inputs.hazards[role]
            mean, lower, upper = (np.r_[1, rows[column]] for column in ["mean", "lower", "upper"])
            times, survival = kaplan_meier(
                hazard.spell_start, observed_ends(inputs)[role], hazard.weights
            )
            corners = np.r_[hazard.breaks[0], np.repeat(times, 2), hazard.spell_stop.max()]
            model = Series(hazard.breaks, mean, lower, upper, "Model at each break, with 95% band")
            steps = np.repeat(np.r_[1, survival], 2)
            series = [model, Series(corners, steps, label="Kaplan-Meier", style="observed")]
            panels.append(
                Panel(
                    f"Length of each {self._spell(role, fit.analysis.labels)}",
                    series,
                    hazard.section.stop,
                    "share still running",
                )
            )
        text = "The model's survival curve, averaged over the sample's spells, beside that of the data."
        return Exhibit("fit", "survival", "Survival", text, panels=panels)
