"""The model in a few lines, and this family's part of the report."""

from dataclasses import replace

import numpy as np

from bayesedu.data.text import label
from bayesedu.errors import listing
from bayesedu.findings import Finding
from bayesedu.late import arviz_stats
from bayesedu.modelling import doubts, scenarios
from bayesedu.modelling.contract import Description
from bayesedu.report.exhibits import Exhibit, Panel, Series, correlation_finding
from bayesedu.report.numbers import estimate
from .graph import TobitLikelihood
from .inputs import Inputs
from .keys import SYSTEM
from .parameters import Effects
from .prediction import People, expectations, quantities
from .results import OrderedTobitFit, left_behind, marginal_effects, people_at, values_of

MOST_CURVES, MOST_CAUTIONS = 2, 3
FEWEST_FOR_DENSITY = 30
MOST_Z = 2.5


class TobitDescription(Description[OrderedTobitFit]):
    def __init__(self, likelihood: TobitLikelihood) -> None:
        self.inputs = inputs = likelihood.inputs
        self.headline = quantities(inputs)[-len(inputs.designs) :]
        responses = (design.formula.response for design in inputs.designs.values())
        self.named = [*responses, *filter(None, [inputs.group])]
        if inputs.schooling:
            blocks = "returns", "cutpoint", "probit_cutpoint"
            self.coded = dict.fromkeys(blocks, inputs.schooling.formula.response)
        self.reference, self.who = scenarios.reference(inputs.spec)

    def outline(self) -> list[str]:
        inputs, sample = self.inputs, self.inputs.sample
        lines = [f"{role}: {design.formula.text}" for role, design in inputs.designs.items()]
        if inputs.schooling:
            counts = zip(inputs.level_names, np.bincount(sample.level), strict=True)
            lines.append(f"levels: {' < '.join(f'{name} ({n:,})' for name, n in counts)}")
        if inputs.spec.limits:
            limits = filter(np.isfinite, sample.limits)
            at = (f"{label(x)} ({np.sum(sample.outcome == x):,} rows)" for x in limits)
            lines.append(f"censored at: {listing(at) or 'neither side'}")
        if inputs.groups:
            has = {"schooling": sample.schooling_groups, "outcome": sample.groups}
            where = (
                "both equations"
                if all(has.values())
                else f"the {max(has, key=has.__getitem__)} equation only"
            )
            lines.append(f"group: {inputs.group} ({len(inputs.groups):,} groups, in {where})")
        if len(inputs.designs) == 2:
            lines.append(f"errors: {'correlated' if inputs.correlated else 'uncorrelated'}")
            lines.append(f"excluded from the outcome: {listing(inputs.excluded) or 'nothing'}")
        return lines

    def doubts(self, fit: OrderedTobitFit) -> list[Finding]:
        found = doubts.of_endogeneity(fit.summary(), "error_corr", "error_cov")
        return found + (
            _related_effects(self.inputs, values_of(fit.analysis.with_effects).effects)
            if self.inputs.groups
            else []
        )

    def estimates(self, fit: OrderedTobitFit) -> list[str]:
        inputs, summary = self.inputs, fit.summary()
        if not (inputs.schooling and inputs.outcome):
            return []
        column, names = inputs.schooling.formula.response, inputs.level_names
        effects = marginal_effects(fit.analysis, self.reference)
        lowest = effects[effects["variable"] == column].iloc[0]
        labels = fit.analysis.labels
        low, high = (labels.value(column, name) for name in (names[0], names[-1]))
        outcome = labels.measure(self.headline[-1])
        effect = (
            f"For {self.who}, the {outcome.words} changes by "
            f"{estimate(lowest['effect'], lowest['lower'], lowest['upper'], outcome.unit)} if "
            f"{labels.of(column)} is {low} rather than {high}."
        )
        if inputs.correlated:
            return [effect, correlation_finding(summary, "error_corr")]
        return [effect, "The errors are taken to be uncorrelated: that effect assumes exogeneity."]

    def reservations(self, fit: OrderedTobitFit) -> list[str]:
        assumed = len(self.inputs.designs) == 2 and not self.inputs.correlated
        return ["schooling is assumed to be exogenous"] * assumed

    def exhibits(self, fit: OrderedTobitFit) -> list[Exhibit]:
        found = [*self._response_curves(fit), self._marginal_effects(fit)]
        return [*found, self._group_returns(fit)] if self.inputs.groups else found

    def _response_curves(self, fit: OrderedTobitFit) -> list[Exhibit]:
        """Li's Figure 1, for the continuous variables that policies move, or else the instruments."""
        inputs = self.inputs
        moved = [column for policy in fit.analysis.policies.values() for column in policy.set]
        first = next(iter(inputs.designs.values()))
        columns = dict.fromkeys(moved or inputs.excluded)
        continuous = [c for c in columns if c in first.covariates and not first.is_discrete(c)]
        labels = fit.analysis.labels
        person, names = people_at(inputs, self.reference), quantities(inputs)
        found: list[Exhibit] = []
        for column in continuous[:MOST_CURVES]:
            low, high = np.quantile(inputs.table.numbers(column), [0.01, 0.99])
            grid = np.linspace(low, high, 60)
            frame = person.frame.iloc[[0] * len(grid)].assign(**{column: grid})
            values = expectations(
                inputs, values_of(fit.analysis), People.of(inputs, replace(person, frame=frame))
            )
            panels = []
            for k in range(-len(inputs.designs), 0):
                mean, sd = values[..., k].mean(axis=0), values[..., k].std(axis=0)
                band = Series.of_draws(grid, values[..., k], label="Mean and 95% interval")
                above = Series(
                    grid, mean + sd, style="dashed", label="Mean \N{PLUS-MINUS SIGN} one s.d."
                )
                series = [band, above, Series(grid, mean - sd, style="dashed")]
                unit = labels.measure(names[k]).unit or (
                    "probability" if names[k][0] == "P" else "mean"
                )
                panels.append(Panel(names[k], series, column, unit))
            text = (
                f"Predictions for {self.who} as {labels.of(column)} runs from its 1st to its "
                "99th percentile, all else fixed. This is Figure 1 of Li (2006), drawn for these data."
            )
            name = f"response_{len(found) + 1}"
            found.append(
                Exhibit("policies", name, f"Response to {labels.of(column)}", text, panels=panels)
            )
        return found

    def _marginal_effects(self, fit: OrderedTobitFit) -> Exhibit:
        effects = marginal_effects(fit.analysis, self.reference)
        shown = self.headline
        table = effects[effects["quantity"].isin(shown)].sort_values(
            "quantity", key=lambda names: names.map(shown.index), kind="stable"
        )
        text = (
            f"The effect of each change for {self.who}. A polynomial or interaction moves as a whole, "
            "and an effect on the outcome includes the part that passes through schooling."
        )
        if self.reference == "typical":
            text += (
                " A typical person has the mean of each number and the commonest of each category."
            )
        text += "".join(f" {found}" for found in left_behind(fit.analysis)[:MOST_CAUTIONS])
        columns = ["quantity", "variable", "change", "effect", "lower", "upper"]
        return Exhibit("estimates", "marginal_effects", "Marginal effects", text, table[columns])

    def _group_returns(self, fit: OrderedTobitFit) -> Exhibit:
        """Li's Figure 2; with few groups, each one's estimate instead of a density."""
        inputs, labels, panels = self.inputs, fit.analysis.labels, []
        many = len(inputs.groups) >= FEWEST_FOR_DENSITY
        for name, rows in fit.group_effects().groupby("parameter", sort=False):
            title = labels.parameter(name)
            if many:
                grid, density, _ = arviz_stats.kde(
                    rows["mean"].to_numpy(), bw="scott", bound_correction=False, extend=True
                )
                panels.append(Panel(title, [Series(grid, density)], "posterior mean", "density"))
            else:
                points = Series.of_rows(
                    [labels.value(str(inputs.group), x) for x in rows["group"]], rows
                )
                panels.append(Panel(title, [points], "mean and 95% interval", str(inputs.group)))
        text = (
            f"The density of the posterior means of all {len(inputs.groups):,} groups, as in Figure 2 of "
            "Li (2006). Each mean is shrunk towards the common one, so they vary less than the effects "
            "themselves, whose spread is among the parameters."
            if many
            else "Each group's posterior mean and 95% interval, shrunk towards the common mean."
        )
        return Exhibit(
            "estimates",
            "group_returns",
            f"{'Returns' if inputs.outcome else 'Intercepts'} by {labels.of(str(inputs.group))}",
            text,
            panels=panels,
        )


def _related_effects(inputs: Inputs, effects: Effects) -> list[Finding]:
    """The model takes a group's two intercepts to be independent. Under each draw, their correlation
    over the groups is then about normal, with a variance of one over the groups."""
    if effects.outcome is None or effects.schooling is None:
        return []
    with np.errstate(invalid="ignore", divide="ignore"):
        both = effects.schooling, effects.outcome[..., -1]
        x, y = (each - each.mean(axis=1, keepdims=True) for each in both)
        corr = np.mean(np.vecdot(x, y) / np.sqrt(np.vecdot(x, x) * np.vecdot(y, y)))
    if not abs(corr) * np.sqrt(len(inputs.groups) - 1) > MOST_Z:
        return []
    problem = (
        f'The effects of "{inputs.group}" on schooling and on the outcome are related (their draws have a '
        f"correlation of {corr:.2f}), but the model takes them to be independent. That can bias the returns."
    )
    return [
        Finding(
            problem,
            f"Use {SYSTEM}, where group effects are correlated across equations.",
            gist="the groups' effects on schooling and on the outcome are related, which the model ignores",
        )
    ]
