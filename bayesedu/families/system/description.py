"""The model in a few lines, and this family's part of the report."""

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.data.text import label
from bayesedu.errors import listing
from bayesedu.findings import Finding
from bayesedu.modelling import scenarios
from bayesedu.modelling.contract import Description
from bayesedu.report.exhibits import Exhibit, Panel, Series
from bayesedu.report.numbers import estimate
from custom_samplers.system.patterns import Patterns
from . import diagnosis
from .equations import Equation
from .graph import SystemLikelihood
from .quantities import quantities_of
from .results import SystemFit, effects_of, marginal_effects, treatment_of
from .treatment import treatments

MOST_SENTENCES, MOST_CURVES = 3, 3
ESTIMANDS = (
    "ATE is the average effect over the sample. ATT and ATU are those on the people who did and did not "
    "take the treatment. LATE is that on the people whom the instrument moves, which is what two-stage "
    "least squares aims at."
)


class SystemDescription(Description[SystemFit]):
    def __init__(self, likelihood: SystemLikelihood) -> None:
        self.inputs = likelihood.inputs
        self.headline = [q.name for q in quantities_of(self.inputs) if q.is_main]
        self.named = [name for e in self.inputs.equations for name in (e.name, e.column)]
        self.reference, self.who = scenarios.reference(self.inputs.spec)

    def outline(self) -> list[str]:
        inputs, lines = self.inputs, []
        for j, e in enumerate(inputs.equations):
            lines.append(f"{e.name}: {e.formula.text}")
            lines += [f"  {line}" for line in self._details(e)]
            for column in (column for column in e.reads if column in inputs.explained):
                instruments = listing(inputs.instruments(column, [j])) or "nothing"
                lines.append(f"  excluded from it, and moving {column}: {instruments}")
        if len(inputs.equations) > 1:
            lines.append(f"errors: {'correlated' if inputs.spec.correlated else 'uncorrelated'}")
        return lines

    def doubts(self, fit: SystemFit) -> list[Finding]:
        return diagnosis.findings(fit)

    def approximation(self, fit: SystemFit) -> str:
        if (
            fit.analysis.sampling.sampler != "nuts"
            or Patterns.of(self.inputs.sample.status).intervals < 3
        ):
            return ""
        return (
            "With three or more discrete or censored outcomes, NUTS samples an approximation, whose "
            "probabilities are integrated on a fixed lattice. The Gibbs sampler is exact."
        )

    def estimates(self, fit: SystemFit) -> list[str]:
        found, summary, labels = [], fit.summary(), fit.analysis.labels
        for column in treatments(self.inputs):
            table = effects_of(fit.analysis, column)
            rows = table[(table["estimand"] == "ATE") & table["quantity"].isin(self.headline)]
            for row in rows.tail(MOST_SENTENCES)[::-1].itertuples():
                cause, result = (
                    self.inputs.explained[column].formula.quantity,
                    labels.measure(row.quantity),
                )
                move = (
                    f"One more unit of {labels.term(cause)}"
                    if row.change == "+1"
                    else f"Moving {labels.of(column)} from {labels.change(column, row.change)}"
                )
                found.append(
                    f"{move} changes the {result.words} by "
                    f"{estimate(row.effect, row.lower, row.upper, result.unit)}, on average over the sample."
                )
        if len(self.inputs.equations) > 1 and not self.inputs.spec.correlated:
            return [
                *found,
                "The errors are taken to be uncorrelated, so the results assume exogeneity.",
            ]
        for name, (first, second) in diagnosis.links(self.inputs).items():
            if name in summary.index:
                mean, lower, upper = summary.loc[name, ["mean", "lower", "upper"]]
                what = (
                    f"{labels.of(first.column)} is exogenous"
                    if first.column in second.formula.columns
                    else "selection is harmless"
                )
                reading = (
                    f"the data cannot rule out that {what}"
                    if lower < 0 < upper
                    else f"to assume that {what} would bias the results"
                )
                found.append(
                    f"The unobserved causes of {labels.of(first.column)} and {labels.of(second.column)} "
                    f"have a correlation of {estimate(mean, lower, upper)}: {reading}."
                )
        return found

    def reservations(self, fit: SystemFit) -> list[str]:
        assumed = len(self.inputs.equations) > 1 and not self.inputs.spec.correlated
        return ["the earlier outcomes are assumed to be exogenous"] * assumed

    def exhibits(self, fit: SystemFit) -> list[Exhibit]:
        found = [
            exhibit
            for k, column in enumerate(treatments(self.inputs), 1)
            for exhibit in self._treatment(fit, column, k)
        ]
        return [*found, *self._least_squares(fit), *self._marginal_effects(fit), *self._modes(fit)]

    def _details(self, e: Equation) -> list[str]:
        lines = []
        if e.is_discrete:
            counts = zip(e.level_names, np.bincount(e.value[e.seen].astype(int)), strict=True)
            lines.append(f"{e.keys.type}: {' < '.join(f'{name} ({n:,})' for name, n in counts)}")
        if e.condition:
            lines.append(f"observed where {e.condition.text} ({e.seen.sum():,} rows)")
        if e.keys.limits:
            sides = zip(e.keys.limits, (e.lower, e.upper), strict=True)
            at = (
                f"{label(x)} ({np.isinf(end).sum():,} rows)"
                for x, end in sides
                if x not in (-np.inf, np.inf)
            )
            lines.append(f"censored at: {listing(at) or 'neither side'}")
        if e.keys.interval:
            lines.append(
                f"between {' and '.join(e.keys.interval)} ({np.sum(e.lower < e.upper):,} rows in brackets)"
            )
        for g in (g for g in self.inputs.groupings if g.column == e.keys.group):
            lines.append(
                f"varying by {g.column} ({len(g.names):,} groups): "
                f"{listing(e.design.names[k] for k in e.varying)}"
            )
        return lines + [f"error: a mixture of {self.inputs.spec.components} normals"] * (
            e.keys.errors == "mixture"
        )

    def _treatment(self, fit: SystemFit, column: str, position: int) -> list[Exhibit]:
        table, labels = effects_of(fit.analysis, column), fit.analysis.labels
        name = labels.of(column)
        curves = table[(table["estimand"] == "MTE") & table["quantity"].isin(self.headline)]
        shown = table[table["estimand"] != "MTE"].drop(
            columns=["treatment", "resistance", "supported"]
        )
        found = [
            Exhibit("estimates", f"treatment_{position}", f"Effects of {name}", ESTIMANDS, shown)
        ]
        panels, treatment = [], treatment_of(fit.analysis, column)
        for step, (change, own) in list(enumerate(curves.groupby("change", sort=False)))[
            -MOST_CURVES:
        ]:
            move = f"{name} from {labels.change(column, str(change))}"
            for quantity, rows in own.groupby("quantity", sort=False):
                inside = rows[rows["supported"].astype(bool)]
                series = [
                    Series.of_rows(
                        inside["resistance"],
                        inside,
                        "effect",
                        "Where both arms have data, with 95% interval",
                    )
                ]
                series += [
                    Series(
                        rows["resistance"],
                        rows[y],
                        style="dashed",
                        label="From the model alone" if y == "effect" else None,
                    )
                    for y in ("effect", "lower", "upper")
                ]
                panels.append(
                    Panel(
                        f"{labels.measure(str(quantity)).title}: {move}",
                        series,
                        "resistance to the treatment",
                        "marginal effect",
                    )
                )
            panels.append(
                _support(
                    f"Support: {move}",
                    *treatment.propensities(step),
                )
            )
        text = (
            "The effect on people at each resistance: 0 is the most inclined to the treatment for unobserved "
            "reasons, and 1 the least. People take it if their resistance is below their "
            "propensity score, so "
            "the data speak only where treated and untreated people both have such scores. "
            "Elsewhere the curve "
            "is dashed. Its shape follows from the model's errors everywhere: for a continuous outcome it is "
            "flat unless each arm has its own equation."
        )
        if panels:
            found.append(
                Exhibit(
                    "estimates",
                    f"marginal_treatment_{position}",
                    f"Marginal treatment effects of {name}",
                    text,
                    panels=panels,
                )
            )
        return found

    def _least_squares(self, fit: SystemFit) -> list[Exhibit]:
        if (table := fit.least_squares()).empty:
            return []
        names = {
            "ols": "OLS",
            "ols_se": "OLS s.e.",
            "tsls": "2SLS",
            "tsls_se": "2SLS s.e.",
            "first_stage_f": "first-stage F",
        }
        text = (
            "The posterior mean and s.d. stand beside least squares (OLS) and, where there are enough "
            "instruments, two-stage least squares (2SLS), by the linearmodels package. Standard errors "
            "and F are robust, and clustered if the equation has a group. Both use only the rows in which "
            "the outcome is observed. They take censored values as they stand, and a bracket at its "
            "midpoint or its one end. "
            "For a binary or ordered outcome they fit a line to the level's position, so compare them "
            "with the treatment effects, and not with the probit coefficient."
        )
        shown = table.dropna(axis=1, how="all").rename(columns=names)
        return [Exhibit("estimates", "least_squares", "Beside least squares", text, shown)]

    def _marginal_effects(self, fit: SystemFit) -> list[Exhibit]:
        effects = marginal_effects(fit.analysis, self.reference)
        table = effects[effects["quantity"].isin(self.headline)]
        table = table.sort_values(
            "quantity", key=lambda names: names.map(self.headline.index), kind="stable"
        )
        text = (
            f"The effect of each change for {self.who}, with the part that passes through earlier outcomes. "
            "A polynomial or interaction moves as a whole."
        )
        columns = ["quantity", "variable", "change", "effect", "lower", "upper"]
        return [
            Exhibit("estimates", "marginal_effects", "Marginal effects", text, table[columns])
        ] * bool(len(table))

    def _modes(self, fit: SystemFit) -> list[Exhibit]:
        if (table := diagnosis.modes(fit)) is None:
            return []
        text = (
            "The modes that the search found, with their log posterior density less the best "
            "one's. The chains "
            "jump between any that have real mass, so the results average over those."
            + " The search leaves out the group effects."
            * bool(self.inputs.varying)
        )
        return [Exhibit("fit", "modes", "Modes", text, table)]


def _support(title: str, untreated: Floats, treated: Floats) -> Panel:
    edges = np.linspace(0, 1, 21)
    x = np.repeat(edges, 2)[1:-1]
    first, second = (
        np.repeat(np.histogram(scores, edges)[0], 2) for scores in (untreated, treated)
    )
    series = [
        Series(x, first, label="Untreated", style="observed"),
        Series(x, second, label="Treated"),
    ]
    return Panel(title, series, "propensity score", "people")
