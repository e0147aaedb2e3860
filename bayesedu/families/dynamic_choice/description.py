"""The model in a few lines, what its fit leaves in doubt, and this family's part of the report."""

from collections.abc import Iterator

import numpy as np

from bayesedu.errors import counted, listing
from bayesedu.findings import Finding
from bayesedu.modelling import costly
from bayesedu.modelling.contract import Description
from bayesedu.report.exhibits import Exhibit, Panel, Series, beside
from bayesedu.report.labels import Labels, Measure
from bayesedu.report.numbers import estimate
from bayesedu.report.results import EVERYONE
from . import effort, forecasts
from .graph import DynamicLikelihood
from .results import DynamicFit
from .search import starts_of

FRACTIONS = {"discount": "discount factor", "present_bias": "present bias"}
FEWEST_IN_A_TYPE = 10
APART = 0.99  # Two types differ if one term orders them the same way in this share of draws.


class DynamicDescription(Description[DynamicFit]):
    def __init__(self, likelihood: DynamicLikelihood) -> None:
        self.solver, self.inputs = likelihood.solver, likelihood.inputs
        totals = forecasts.totals(self.inputs)
        self.headline = (*totals[: 1 if len(totals) == 2 else 3], forecasts.WELFARE)
        self.named = [*self.inputs.spec.choices, *self.inputs.spec.states]
        self.charted = forecasts.by_period(self.inputs)

    def outline(self) -> list[str]:
        spec, panel, lines = self.inputs.spec, self.inputs.panel, []
        for j, (name, option) in enumerate(spec.choices.items()):
            parts = {"reward": option.reward, "wage": option.wage, "available if": option.available}
            said = "; ".join(f"{key} {text}" for key, text in parts.items() if text is not None)
            lines.append(
                f"option {name} (chosen {np.count_nonzero(panel.choice == j):,} times): {said}"
            )
        lines += [f"state {name}: next {state.next}" for name, state in spec.states.items()]
        for name, event in spec.events.items():
            when = f"; when {event.when}" * bool(event.when)
            lines.append(
                f"event {name}: one of {listing(event.values)}, with log odds {event.formula}{when}"
            )
        return [
            *lines,
            f"traits: {listing(self.inputs.model.traits) or 'none'}",
            f"people: {len(panel.ids):,}, with {counted(len(self.solver.parameters.scales.seen), 'wage')}",
            "; ".join(self._form()),
            effort.in_words(self.solver),
        ]

    def _form(self) -> Iterator[str]:
        spec, p = self.inputs.spec, self.solver.parameters
        first, last = spec.periods or (0, 0)
        yield f"{spec.period} {first} to {last}" if spec.periods else "no last period"
        yield f"{spec.shocks} shocks"
        yield from ["wages enter in logs"] * (spec.utility == "log")
        for name, words in FRACTIONS.items():
            if (held := float(p.held_in(name))) != 1 or name == "discount":
                yield f"{words} {'estimated' if np.isnan(held) else held}"
        yield from ["people foresee that bias"] * spec.sophisticated
        yield (
            "solved exactly"
            if self.solver.exact
            else f"approximated by {self.solver.draws} draws a state"
        )
        differences = f", differing in {listing(p.shifted)}, with shares by {spec.shares}"
        yield counted(spec.types, "type") + differences * (spec.types > 1)

    def doubts(self, fit: DynamicFit) -> list[Finding]:
        remedy = "Raise solver.draws and solver.likelihood_draws, and fit again."
        found = costly.accuracy_of(fit.analysis).doubts(remedy)
        found += costly.of_unvisited_modes(fit.analysis.idata)
        record, starts = fit.analysis.idata.children.get("surrogate"), starts_of(self.solver)[1]
        if record and record.attrs["reached"] == 1 and max(starts, self.inputs.spec.types) > 1:
            problem = (
                f"The search for modes had {counted(starts, 'start')}, and only one reached the "
                "highest. A higher mode may have been missed."
            )
            found.append(
                Finding(
                    problem,
                    "Raise solver.starts, and see whether the results move.",
                    gist="a better fit may have been missed",
                )
            )
        return found + (self._of_types(fit) if self.inputs.spec.types > 1 else [])

    def _of_types(self, fit: DynamicFit) -> list[Finding]:
        p, sizes = self.solver.parameters, fit.type_shares()["mean"] * len(self.inputs.panel.ids)
        traits = fit.analysis.draws().vectors[:, p.by_type[:, : len(p.shifted)]]
        above = (traits[:, :, None] > traits[:, None]).mean(axis=0).max(axis=2)
        alike = np.triu(np.maximum(above, above.T) < APART, 1)
        faults = [
            f"type {t} has about {n:.0f} people" for t, n in sizes.items() if n < FEWEST_IN_A_TYPE
        ]
        faults += [f"types {j + 1} and {k + 1} cannot be told apart" for j, k in np.argwhere(alike)]
        problem = f"There may be more types than the data support: {listing(faults, 4)}."
        return (
            [
                Finding(
                    problem,
                    "Fit fewer, and compare the fits by LOO.",
                    gist="there may be more types than the data support",
                )
            ]
            if faults
            else []
        )

    def search(self, fit: DynamicFit) -> str:
        found = "One mode with real mass was found"
        if record := fit.analysis.idata.children.get("surrogate"):
            found += f", from {counted(int(record.attrs['reached']), 'start')}"
        return f"{found}."

    def estimates(self, fit: DynamicFit) -> list[str]:
        inputs, summary, found = self.inputs, fit.summary()[["mean", "lower", "upper"]], []
        if not inputs.model.wages:
            found.append(
                "With no wage in the model, rewards are in units of the shocks, and not of money."
            )
        if "discount" not in summary.index:
            held = float(self.solver.parameters.held_in("discount"))
            found.append(
                f"The discount factor is set at {held:g}, and no interval allows for doubt about it."
            )
        for name in summary.index.intersection(list(FRACTIONS)):
            found.append(f"The {FRACTIONS[name]} is {estimate(*summary.loc[name])}.")
        if inputs.spec.types > 1:
            shares = listing(f"{share:.0%}" for share in fit.type_shares()["mean"])
            found.append(f"The {inputs.spec.types} types have shares of {shares}.")
        return found

    def measures(self, labels: Labels) -> dict[str, Measure]:
        model, spec = self.inputs.model, self.inputs.spec
        money = next(
            filter(None, (labels.unit(wage.response) for wage in model.wages.values())), ""
        )
        utility = money if spec.utility == "linear" else "log points" if model.wages else ""
        found = {
            total: Measure(f'mean number of periods in "{labels.of(option)}"', "periods")
            for total, option in zip(forecasts.totals(self.inputs), model.options, strict=True)
        }
        return found | {
            forecasts.EARNINGS: Measure("mean of total earnings", money),
            forecasts.COST: Measure("cost per person", utility),
            forecasts.DISCOUNTED_COST: Measure("discounted cost per person", utility),
            forecasts.WELFARE: Measure("mean discounted welfare", utility),
        }

    def exhibits(self, fit: DynamicFit) -> list[Exhibit]:
        spec, found = self.inputs.spec, list(self._policies(fit))
        if spec.types > 1:
            text = "Types are numbered by the first term in which they differ, a wage's if there is one."
            found.append(
                Exhibit("estimates", "types", "Types", text, fit.type_shares().reset_index())
            )
        panels = [
            Panel(
                fit.analysis.labels.phrase(str(name)),
                beside(rows.index.get_level_values(0), rows, "predicted"),
                spec.period,
                "share" if str(name).startswith("share") else "log wage",
            )
            for name, rows in fit.choice_shares().groupby("quantity", sort=False)
        ]
        text = (
            "Each person's life is simulated from their first state alone, so errors build up as they "
            "would in a forecast. The band is for a sample of this size."
        )
        return [
            *found,
            Exhibit("fit", "shares", "Choices and wages by period", text, panels=panels),
        ]

    def _policies(self, fit: DynamicFit) -> Iterator[Exhibit]:
        spec, effects = self.inputs.spec, fit.policy()
        steps, first = len(forecasts.periods_of(self.inputs)), self.inputs.panel.first_period.min()
        x = np.arange(steps) + (first if spec.periods else 1)
        axis, overall = spec.period if spec.periods else "period", effects["group"] == EVERYONE
        for k, (name, rows) in enumerate(effects[overall].groupby("policy", sort=False)):
            rows, panels = rows.set_index("quantity").reindex(list(self.charted)), []
            for j, option in enumerate(spec.choices):
                series = Series.of_rows(x, rows.iloc[j * steps : (j + 1) * steps], "effect")
                panels.append(Panel(option, [series], axis, "change in share", zero_line=True))
            text = "The change in each option's share, with its 95% interval. policies.csv has the figures."
            yield Exhibit(
                "policies", f"by_period_{k + 1}", f"{name}, by period", text, panels=panels
            )
