"""The model in a few lines, what its types leave in doubt, and this family's part of the report."""

from collections.abc import Iterator

import numpy as np

from bayesedu.errors import counted, listing
from bayesedu.findings import Finding
from bayesedu.inference import mixtures
from bayesedu.modelling.contract import Description
from bayesedu.report.exhibits import Exhibit, Panel, beside
from bayesedu.report.labels import Labels, Measure
from bayesedu.report.numbers import estimate, number
from .graph import StoppingLikelihood
from .policy import MEAN_GRADE, MEAN_WAGE
from .results import StoppingFit

FEWEST_IN_A_TYPE = 10
MOST_LEFT_OUT = 0.05  # of the posterior's mass, in modes that were not sampled
APART = 0.99  # Two types differ if one trait orders them the same way in this share of draws.


class StoppingDescription(Description[StoppingFit]):
    headline = (MEAN_GRADE, MEAN_WAGE)

    def __init__(self, likelihood: StoppingLikelihood) -> None:
        self.inputs, self.parameters = likelihood.inputs, likelihood.parameters
        self.traits = likelihood.traits

    def outline(self) -> list[str]:
        inputs, spec = self.inputs, self.inputs.spec
        counts = np.bincount(inputs.completed, minlength=len(inputs.grades))
        discount = (
            "estimated" if np.isnan(held := self.parameters.held_in("discount")) else float(held)
        )
        return [
            f"schooling: {spec.schooling.formula}",
            f"grades: {', '.join(f'{g} ({n:,})' for g, n in zip(inputs.grades, counts, strict=True))}",
            f"people: {len(inputs.people):,}, of whom {inputs.enrolled.sum():,} still enrolled and "
            f"{np.sum(inputs.record.wages == 0):,} with no wage",
            f"wages: {len(inputs.log_wage):,}, of which {inputs.is_entry.sum():,} at entry",
            *self._extras(),
            f"{counted(spec.types, 'type')}; discount factor {discount}; first decision at age "
            f"{spec.entry_age}; work stops at {spec.horizon}",
        ]

    def _extras(self) -> Iterator[str]:
        inputs = self.inputs
        if rates := inputs.rates:
            full, none = np.sum(rates.rate >= 1 - rates.margin), np.sum(rates.rate <= rates.margin)
            yield (
                f"employment rates: {len(rates.rate):,}, of which {full:,} censored at "
                f"{1 - rates.margin:g} and {none:,} at {rates.margin:g}"
            )
        for terms in inputs.equations:
            varying = [terms.names[k] for k in terms.varying]
            if traits := [name for name in terms.names if name not in varying]:
                yield f"{terms.wording.key} that are a person's traits: {', '.join(traits)}"
            if varying:
                yield f"{terms.wording.key} that belong to the row: {', '.join(varying)}"
        if inputs.interrupted:
            yield (
                f"interruptions: {counted(int(inputs.delay.sum()), 'year')}, among "
                f"{np.sum(inputs.delay > 0):,} of the people"
            )

    def doubts(self, fit: StoppingFit) -> list[Finding]:
        found, modes = list[Finding](), fit.analysis.idata["modes"].to_dataset()
        if self.inputs.spec.types == 1:
            return found
        if modes.attrs["r_hat_after"] > mixtures.REAL_DISAGREEMENT:
            found.append(
                Finding(mixtures.diagnosis(modes), "", gist="the chains disagree about the types")
            )
        if (left_out := modes.attrs.get("mass_left_out", 0.0)) > MOST_LEFT_OUT:
            problem = (
                f"The posterior has more modes than the {modes.attrs['runs']} at which chains were "
                f"run. The others hold about {left_out:.0%} of its mass, and the intervals may be "
                "too narrow without them."
            )
            found.append(
                Finding(
                    problem, "Fit fewer types.", gist="some modes of the posterior were not sampled"
                )
            )
        draws = fit.analysis.draws()
        sizes = draws["type_share"].mean(axis=0) * len(self.inputs.people)
        traits = np.stack([draws[name] for name in self.traits])
        above = (traits[..., :, None] > traits[..., None, :]).mean(axis=1)
        alike = np.triu(np.maximum(above, 1 - above).max(axis=0) < APART, 1)
        faults = [
            f"type {k + 1} has about {sizes[k]:.0f} people"
            for k in np.flatnonzero(sizes < FEWEST_IN_A_TYPE)
        ]
        faults += [f"types {j + 1} and {k + 1} cannot be told apart" for j, k in np.argwhere(alike)]
        if faults:
            problem = f"There may be more types than the data support: {listing(faults, 4)}."
            found.append(
                Finding(
                    problem,
                    "Fit fewer, and compare the fits by LOO.",
                    gist="there may be more types than the data support",
                )
            )
        return found

    def estimates(self, fit: StoppingFit) -> list[str]:
        bias = fit.ability_bias()
        sentences = [
            f"Least squares puts the return to a grade at {number(bias['mean'].iloc[0])}. The model "
            f"attributes {estimate(*bias.loc['return caused'])} to schooling, and "
            f"{estimate(*bias.loc['ability bias'])} to who stays on: the ability bias."
        ]
        if self.inputs.spec.types > 1:
            correlation = estimate(*bias.loc["correlation of ability and schooling"])
            sentences.append(f"The correlation of market ability with schooling is {correlation}.")
        size = "held at a given value"
        if "taste_sd" in (summary := fit.summary()).index:
            size = estimate(*summary.loc["taste_sd", ["mean", "lower", "upper"]])
            size += "; see below how much of that is prior"
        sentences.append(f"Responses to money shrink as the taste shock grows. Its s.d. is {size}.")
        return sentences

    def measures(self, labels: Labels) -> dict[str, Measure]:
        return {
            MEAN_GRADE: Measure("mean final grade", "grades"),
            MEAN_WAGE: Measure("mean log starting wage", scale="log"),
        }

    def exhibits(self, fit: StoppingFit) -> list[Exhibit]:
        returns = fit.local_returns()
        shares = fit.schooling_distribution()
        modes = fit.analysis.idata["modes"]
        grades, fitted = list(returns.index), [str(grade) for grade in shares.index]
        by_grade = beside(grades, returns, "mean", "ols", "Least squares")
        distribution = beside(fitted, shares, "mean")
        search = (
            f"A search from {modes.attrs['searches']} starts found {counted(modes.sizes['mode'], 'mode')} "
            "worth listing. Chains start at those with at least a hundredth of the best one's mass, "
            "which is Laplace's approximation."
        )
        if "membership" in modes and modes.sizes["mode"] > 1:
            search += (
                " Modes between which the chains pass freely count as one. Their draws stand under "
                "the first of them, and the others show a share of 0."
            )
        if modes.attrs.get("runs", 1) > 1:
            search += (
                f" Every chain was run at each of {modes.attrs['runs']} modes, and keeps draws from "
                "them in proportion to their masses, which bridge sampling gives."
            )
        if self.inputs.spec.types > 1:
            search += f" {mixtures.diagnosis(modes.to_dataset())}"
        text = (
            "Beside pooled least squares of log wages on the same grades, experience and any terms."
        )
        table = returns.reset_index().rename(columns={"ols": "least squares"})
        panel = Panel(
            "Return to one grade, by grade", by_grade, "log-wage gain", "grade", zero_line=True
        )
        found = [Exhibit("estimates", "returns", "The return to each grade", text, table, [panel])]
        text = "The return caused is the least-squares slope that the estimated returns alone would give."
        found.append(
            Exhibit("estimates", "bias", "Ability bias", text, fit.ability_bias().reset_index())
        )
        found.append(Exhibit("estimates", "modes", "Modes", search, fit.modes().reset_index()))
        text = "The observed shares allow for those still enrolled, by Kaplan-Meier."
        title, panel = (
            "The distribution of schooling",
            Panel("Final grade", distribution, "share of people", "grade"),
        )
        return [*found, Exhibit("fit", "schooling", title, text, panels=[panel])]
