"""The model in a few lines, and this family's part of the report."""

import numpy as np

from bayesedu.errors import counted, listing
from bayesedu.findings import Finding
from bayesedu.modelling.contract import Description
from bayesedu.report.exhibits import Exhibit, Panel, Series
from bayesedu.report.labels import Labels, Measure
from bayesedu.report.numbers import estimate
from bayesedu.report.results import EVERYONE
from . import policy
from .doubts import of_common_shocks, of_habit, of_supply_response
from .elasticities import PER_HEAD
from .graph import MODE, EquilibriumLikelihood
from .observations import KINDS
from .results import EquilibriumFit

SHOWN = {
    policy.PREMIUM: "College premium",
    policy.WAGE: "Mean wage",
    "P(a person is employed)": "Employment rate",
    policy.ATTENDS: "College attendance",
}


class EquilibriumDescription(Description[EquilibriumFit]):
    units = "observations"

    def __init__(self, likelihood: EquilibriumLikelihood) -> None:
        self.solver, self.inputs = likelihood.solver, likelihood.solver.inputs
        first = policy.PREMIUM if self.inputs.spec.education else policy.WAGE
        self.headline = [first, policy.ATTENDS]

    def outline(self) -> list[str]:
        inputs, spec, parameters = self.inputs, self.inputs.spec, self.solver.parameters
        nests = [
            f"{node.name}({listing(child.name for child in node.children)})"
            for node in inputs.tree.nodes
            if node.children and not node.place
        ]
        counts = np.bincount(self.solver.seen.kind, minlength=len(KINDS))
        shocks = [f"by {column}" if column else "to all cells" for column in spec.shock_levels]
        capital = "none" if not spec.capital else "rented" if spec.capital.rented else "given"
        return [
            f"{counted(len(inputs.reference), 'open cell')} by {listing(spec.cells.by)}, "
            f"{inputs.years[0]} to {inputs.years[-1]}",
            f"nests: {'; '.join(nests)}",
            f"employment: {'chosen' if spec.population else 'given'}; "
            f"education: {'chosen' if spec.college else 'given'}; capital: {capital}",
            "observations: "
            + listing(f"{n:,} of {kind}" for kind, n in zip(KINDS, counts, strict=True) if n),
            *[f"common shocks: {listing(shocks)}"] * bool(shocks),
            f"{len(parameters.free)} of {len(parameters.names)} parameters free",
        ]

    def doubts(self, fit: EquilibriumFit) -> list[Finding]:
        few, vectors = (fit.analysis.draws(most).vectors for most in (20, None))
        found = [*of_common_shocks(self.solver, few), *of_habit(self.solver, vectors)]
        if MODE in fit.analysis.idata.children:
            found += of_supply_response(
                self.solver, vectors, fit.analysis.idata[MODE]["value"].to_numpy()
            )
        return found

    def estimates(self, fit: EquilibriumFit) -> list[str]:
        name, sentences = f"substitution of {self.inputs.spec.graduate} for ", []
        for full, row in fit.elasticities().filter(like=name, axis=0).iterrows():
            if not str(full).endswith(PER_HEAD):
                value = estimate(row["mean"], row["lower"], row["upper"])
                sentences.append(f"The elasticity of {full} is {value}.")
        overall = fit.policy().query(f"group == '{EVERYONE}'")
        effects = overall.set_index(["policy", "quantity"])[["effect", "lower", "upper"]]
        for name, change in fit.analysis.policies.items():
            if getattr(change, "tuition_subsidy", 0):
                partial = estimate(*effects.loc[name, policy.ATTENDS_AT_OLD_WAGES])
                general = estimate(*effects.loc[name, policy.ATTENDS])
                sentences.append(
                    f'"{name}" changes college attendance by {partial} in partial equilibrium, '
                    f"and by {general} once wages respond."
                )
        return sentences

    def measures(self, labels: Labels) -> dict[str, Measure]:
        money = labels.unit(self.inputs.spec.cells.wage)
        return {
            policy.PREMIUM: Measure("college premium (the ratio of graduates' wages to others')"),
            policy.WAGE: Measure("mean wage", money),
            "E[a graduate's wage]": Measure("mean wage of graduates", money),
            "E[a non-graduate's wage]": Measure("mean wage of non-graduates", money),
        }

    def exhibits(self, fit: EquilibriumFit) -> list[Exhibit]:
        text = (
            "Substitution is measured after a small drop of the first group into the economy, with "
            "occupations chosen again. It compares employment with wages or, per head, people with "
            "their mean earnings. Intervals are for the mean over years; least and greatest are over years."
        )
        table = fit.elasticities().reset_index()
        found = [Exhibit("estimates", "", "Elasticities", text, table)] if len(table) else []
        ahead = self._projections(fit)
        return [*self._counterfactuals(fit), *ahead, *found, self._against_the_data(fit)]

    def _projections(self, fit: EquilibriumFit) -> list[Exhibit]:
        quantity, panels = self.headline[0], []
        for name, change in fit.analysis.policies.items():
            if until := getattr(change, "until", None):
                seen, before, after = (
                    table.loc[quantity].loc[EVERYONE]
                    for table in (
                        fit.paths(),
                        fit.project(until),
                        fit.project(until, policy=change),
                    )
                )
                series = [
                    Series.of_rows(before.index, before, label="Without it"),
                    Series.of_rows(after.index, after, label="With the policy"),
                    Series(seen.index, seen["observed"], label="Observed", style="observed"),
                ]
                panels.append(Panel(name, series, "year", SHOWN[quantity].lower()))
        text = (
            "With 95% intervals, which allow for trends to change pace and for new shocks. Both "
            "futures share those, so a policy's effect is known better than either."
        )
        return [Exhibit("policies", "projections", "Projections", text, panels=panels)] * bool(
            panels
        )

    def _counterfactuals(self, fit: EquilibriumFit) -> list[Exhibit]:
        quantity, panels = self.headline[0], []
        split = any(change.by for change in fit.analysis.policies.values())
        for name, change in fit.analysis.policies.items():
            series, effects = [], fit.paths(change.by, change).loc[quantity]
            for group, rows in effects.groupby("group", sort=False):
                if group != EVERYONE or change.by is None:
                    years = rows.index.get_level_values("year")
                    label = fit.analysis.labels.group(str(group)) if split else None
                    series.append(Series.of_rows(years, rows, "effect", label))
            if series:
                panels.append(Panel(name, series, "year", f"effect on {SHOWN[quantity].lower()}"))
        title, text = "Effects over time", "With 95% intervals."
        return [Exhibit("policies", "over_time", title, text, panels=panels)] if panels else []

    def _against_the_data(self, fit: EquilibriumFit) -> Exhibit:
        by, labels, panels = self.inputs.spec.sex, fit.analysis.labels, []
        for quantity, table in fit.paths(by).groupby("quantity", sort=False):
            series = []
            for group, rows in table.groupby("group", sort=False):
                if group != EVERYONE or by is None:
                    years = rows.index.get_level_values("year")
                    who = f", {labels.group(str(group))}" * bool(by)
                    series.append(Series.of_rows(years, rows, label=f"Model{who}"))
                    series.append(
                        Series(years, rows["observed"], label=f"Observed{who}", style="observed")
                    )
            if quantity in SHOWN:
                own = labels.measure(str(quantity))
                axis = "ratio of wages" if quantity == policy.PREMIUM else own.unit or "wage"
                axis = "share" if own.scale == "share" else axis
                panels.append(Panel(SHOWN[str(quantity)], series, "year", axis))
        text = "The equilibrium with its 95% interval, which leaves out measurement error. "
        text += "Gaps in the data are filled from the model."
        return Exhibit("fit", "paths", "Wages and employment over time", text, panels=panels)
