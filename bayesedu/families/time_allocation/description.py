"""The model in a few lines, and this family's part of the report."""

import numpy as np

from bayesedu.arrays import INTERVAL
from bayesedu.errors import counted, listing
from bayesedu.findings import Finding
from bayesedu.modelling.contract import Description
from bayesedu.report.exhibits import Exhibit, Panel, Series, beside
from bayesedu.report.labels import Labels, Measure
from bayesedu.report.numbers import estimate, number
from bayesedu.report.results import EVERYONE
from .doubts import SAME_HEIGHT, approximation_of, doubts_of
from .economy import Economy
from .estimation import FULL, TWO_YEARS, starts_of
from .graph import AllocationLikelihood
from .policy import GRADES, WAGE
from .results import AllocationFit
from .simulation import OPTIONS, bands


class AllocationDescription(Description[AllocationFit]):
    def __init__(self, likelihood: AllocationLikelihood) -> None:
        self.solver, self.inputs = likelihood.solver, likelihood.solver.inputs
        self.headline = [
            name.format(max(self.inputs.spec.forecast.ages)) for name in (GRADES, WAGE)
        ]

    def doubts(self, fit: AllocationFit) -> list[Finding]:
        return list(doubts_of(fit))

    def approximation(self, fit: AllocationFit) -> str:
        return approximation_of(fit)

    def search(self, fit: AllocationFit) -> str:
        if not self.inputs.spec.in_two_steps:
            return f"One mode was found, from {counted(starts_of(self.inputs.spec), 'start')}."
        if (gap := fit.analysis.idata["steps"].attrs.get("between_maxima")) is None:
            return super().search(fit)
        if gap > SAME_HEIGHT:
            return "The searches found different modes, and the effects are those of the highest alone."
        return "One mode was found."

    def outline(self) -> list[str]:
        inputs, spec, parameters = self.inputs, self.inputs.spec, self.solver.parameters
        seen = {name: int((~np.isnan(x[inputs.known])).sum()) for name, x in inputs.logs.items()}
        return [
            f"people: {len(inputs.first):,}, aged {inputs.age.min()} to {inputs.age.max()}; "
            f"{len(inputs.choosing):,} choices; {(~inputs.known).sum():,} years that serve only as lags",
            f"observed: {seen['wage']:,} wages, "
            f"{sum(map(len, self.solver.first_stage.graded)):,} grade results, "
            f"{seen['consumption']:,} consumptions, {seen['study']:,} study times",
            f'method "{spec.method}"; {counted(spec.types, "type")}; {len(parameters.free)} of '
            f"{len(parameters.names)} parameters free; discount factor {spec.discount}; money and "
            f"tuition as of {inputs.middle_year:g}",
            f'solver: basis "{spec.solver.basis}", {spec.solver.states:,} states an age, '
            f"{spec.solver.people:,} people and {spec.solver.hours} points of hours, to age {spec.last_age}",
        ]

    def estimates(self, fit: AllocationFit) -> list[str]:
        spec = self.inputs.spec
        hours, vectors = spec.most_hours / 4, fit.analysis.draws(4000).vectors
        slopes = self.solver.parameters.of(vectors, "promotion_working")[:, -2:]
        change = slopes @ [hours, 3 * hours**2]
        ratio = np.exp(change)
        found = [
            f"For a working student, going from {hours:,.0f} hours a year to {2 * hours:,.0f} multiplies the "
            f"odds of completing the grade by {estimate(ratio.mean(), *np.quantile(ratio, INTERVAL))}.",
            *self._types(fit),
            *self._pull(fit),
        ]
        if not spec.columns.consumption:
            alike = (
                "alike"
                if "wealth" not in self.solver.parameters.blocks
                else "as the terms of wealth say"
            )
            found.append(
                f"The data have no consumption. Everyone is taken to value money {alike}, and the trend "
                "in that value rests on its prior or fixed value."
            )
        if not spec.columns.study:
            found.append(
                "The data have no study time. Its level, and its effect on promotion, rest on priors or "
                "fixed values, and so does any policy that changes it."
            )
        return found

    def reservations(self, fit: AllocationFit) -> list[str]:
        moved = any(getattr(policy, "extra_study", 0) for policy in fit.analysis.policies.values())
        unseen = moved and not self.inputs.spec.columns.study
        return ["the data hold no study time, which a policy changes"] * unseen

    def measures(self, labels: Labels) -> dict[str, Measure]:
        money, found = labels.unit(self.inputs.spec.columns.wage), {}
        for age in self.inputs.spec.forecast.ages:
            found[GRADES.format(age)] = Measure(f"mean of completed grades at age {age}", "grades")
            found[WAGE.format(age)] = Measure(f"mean hourly wage of workers at age {age}", money)
        return found

    def _pull(self, fit: AllocationFit) -> list[str]:
        p, early = self.solver.parameters, ~self.solver.structure.preferred
        if self.inputs.spec.in_two_steps or not early.any():
            return []
        alone = fit.analysis.likelihood.steps.first
        joint = p.point(fit.analysis.draws().centre)
        moves = early * abs(joint - alone.point) / np.linalg.norm(alone.root, axis=1)
        k = p.free[moves.argmax()]
        return [
            "Wages, consumption, study time and promotion are estimated together with the choices. Of their "
            f"parameters, the choices move {p.names[k]} the most, from {number(p.vector(alone.point)[k])} to "
            f"{number(p.vector(joint)[k])}, which is {moves.max():.1f} s.d. of its estimate without them. "
            "A move of several s.d. corrects for selection if the model is right, and is a bias if not."
        ]

    def _types(self, fit: AllocationFit) -> list[str]:
        if self.inputs.spec.types == 1:
            return []
        economies = (Economy(self.solver.structure, x) for x in fit.analysis.draws().vectors)
        shares = np.array(
            [np.exp(each.log_shares(self.solver.entry)).mean(axis=1) for each in economies]
        )
        said = (
            f"{estimate(x.mean(), *np.quantile(x, INTERVAL))} for type {k}"
            for k, x in enumerate(shares.T, 1)
        )
        return [f"The shares of the unobserved types are {listing(said)}."]

    def exhibits(self, fit: AllocationFit) -> list[Exhibit]:
        return [*self._by_age(fit), *self._steps(fit), *self._choices(fit)]

    def _by_age(self, fit: AllocationFit) -> list[Exhibit]:
        effects, ages = fit.policy(), sorted(self.inputs.spec.forecast.ages)
        if effects.empty or len(ages) < 2:
            return []
        overall, panels = effects[effects["group"] == EVERYONE].set_index("quantity"), []
        for title, quantity in {"Gain in grades": GRADES, "Gain in hourly wage": WAGE}.items():
            series = [
                Series.of_rows(ages, rows, "effect", str(name))
                for name, all_rows in overall.groupby("policy", sort=False)
                for rows in [all_rows.reindex([quantity.format(age) for age in ages])]
            ]
            panels.append(Panel(title, series, "age", "effect"))
        title = "The policies by age"
        return [Exhibit("policies", "policies", title, "With 95% intervals.", panels=panels)]

    def _steps(self, fit: AllocationFit) -> list[Exhibit]:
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

    def _choices(self, fit: AllocationFit) -> list[Exhibit]:
        checks, names, panels = fit.predictive_checks(), list(bands(self.inputs)), []
        ages = [np.mean([int(age) for age in name.split("-")]) for name in names]
        for option in OPTIONS:
            rows = checks.reindex([f"share choosing {option}, ages {name}" for name in names])
            series = beside(ages, rows, "predicted")
            panels.append(Panel(option.capitalize(), series, "age", "share"))
        text = "Whole lives are simulated from each person's third year, so errors can build up with age."
        return [Exhibit("fit", "choices", "The four choices by age", text, panels=panels)]
