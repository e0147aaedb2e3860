"""The model in a few lines, and this family's part of the report."""

import numpy as np
import pandas as pd

from bayesedu.errors import counted, listing
from bayesedu.findings import Finding
from bayesedu.inference.power_scaling import FEWEST_DRAWS, response
from bayesedu.inference.samplers import evenly_spaced
from bayesedu.modelling.analysis import POSTERIOR_DRAWS
from bayesedu.modelling.contract import Description
from bayesedu.modelling.costly import Accuracy, accuracy_of, of_unvisited_modes
from bayesedu.modelling.reliance import evidence, rests, weight
from bayesedu.modelling.scenarios import by_grade
from bayesedu.modelling.vector import FREE
from bayesedu.report.exhibits import Exhibit, Panel, Series, beside
from bayesedu.report.labels import Labels, Measure
from bayesedu.report.numbers import number
from bayesedu.report.results import EVERYONE
from bayesedu.solvers.household.layout import UNKNOWN
from .forecasts import COST, COST_NOW, GRADES_DONE, attended, attends
from .graph import HouseholdLikelihood
from .parameters import taste_sd
from .results import HouseholdFit
from .search import starts_of
from .terms import SEXES

UNPRICED = (
    "The model counts only what is paid to families. It has no price for building a school, for "
    "enforcing a rule or for teaching more pupils, so a policy that pays nothing is not free"
)


class HouseholdDescription(Description[HouseholdFit]):
    units = "households"

    def __init__(self, likelihood: HouseholdLikelihood) -> None:
        self.solver, self.inputs = likelihood.solver, likelihood.solver.inputs
        self.headline = attends(self.inputs.school), GRADES_DONE

    def accuracy(self, fit: HouseholdFit) -> Accuracy:
        return accuracy_of(fit.analysis)

    def doubts(self, fit: HouseholdFit) -> list[Finding]:
        remedy = "Raise solver.states and solver.likelihood_draws, and fit again."
        found = self.accuracy(fit).doubts(remedy)
        return found + of_unvisited_modes(fit.analysis.idata) + self._taste_doubts(fit)

    def _taste_doubts(self, fit: HouseholdFit) -> list[Finding]:
        """The priors on utility are in units of this s.d., so together they can pull on it, and
        leave it an interval far narrower than its own prior and the likelihood would."""
        p, posterior = self.solver.parameters, fit.analysis.idata["posterior"].to_dataset()
        free = evenly_spaced(posterior, POSTERIOR_DRAWS)[FREE].to_numpy().astype(float)
        sds = taste_sd(p, p.vectors(free))
        if len(sds) < FEWEST_DRAWS or not np.ptp(sds):
            return []
        responses = {key: response(np.log(sds), x) for key, x in p.log_priors(free).items()}
        key = max(responses, key=lambda k: (rests(responses[k]), weight(responses[k])))
        problem = (
            f"The s.d. of the taste shocks, {number(sds.mean())}, rests on the prior on {key}: "
            f"{evidence(responses[key]).rstrip('.')}. The intervals of shock_sd and of the utility "
            "terms may therefore miss the truth."
        )
        remedy = "Report them under other priors too. Each policy's effect is checked separately."
        return (
            [Finding(problem, remedy, gist="the size of the taste shocks rests on a prior")]
            if rests(responses[key])
            else []
        )

    def search(self, fit: HouseholdFit) -> str:
        if (starts := starts_of(self.solver)) == 1:
            return "The search had one start. To look for other modes, raise solver.starts."
        return f"A search from {starts} starts found one mode with real mass."

    def outline(self) -> list[str]:
        inputs, spec, parameters = self.inputs, self.inputs.spec, self.solver.parameters
        outcomes, school = inputs.outcomes, spec.school
        seen = {name: int((outcomes[name] != UNKNOWN).sum()) for name in outcomes.dtype.names}
        return [
            f"households: {len(inputs.first):,}, of which {inputs.states['newlywed'][inputs.first].sum():,} "
            f"seen from marriage; {len(inputs.years):,} household-years",
            f"observed: {seen['school']:,} school choices, {seen['passed']:,} grade results, "
            f"{seen['log_wage']:,} child wages, {seen['log_income']:,} incomes, {seen['pregnant']:,} "
            "pregnancy choices; any other outcome is integrated out",
            f"{counted(spec.types, 'type')}; {len(parameters.free)} of {len(parameters.names)} "
            f"parameters free; discount factor {spec.discount}; utility in units of an "
            f"income of {inputs.reference:,.6g}",
            f"school: ages {school.starts} to {school.leaves - 1}, with work from {school.works_from}; "
            f"{school.top_grade} grades",
            f"solver: {spec.solver.states:,} families an age and {spec.solver.draws} draws, "
            f"to the wife's age {spec.last_age}",
        ]

    def estimates(self, fit: HouseholdFit) -> list[str]:
        inputs, (t, move, *_) = self.inputs, self.accuracy(fit)
        wages = int((inputs.outcomes["log_wage"] != UNKNOWN).sum())
        paid = inputs.rules["pays"][inputs.states["regime"]] > 0
        paid = int(np.sum(paid & (inputs.outcomes["school"] != UNKNOWN).any(axis=1)))
        source = "The model has seen no grant. Its response to money rests on "
        if paid:
            source = f"The model has seen {paid:,} household-years with a payment on offer. Its "
            source += "response to money rests on those"
            source += f", and on {wages:,} observed child wages." if wages else "."
        elif wages:
            source += f"how households respond to child wages, of which {wages:,} are observed."
        else:
            source += (
                "the priors and fixed values for child wages and tastes, since no child's wage "
            )
            source += "is observed."
        return [
            source,
            "The future is valued by a regression on sampled states. A finer solver would change the "
            f"likelihood's slope by at most {t:.1f} standard errors, and move no parameter by more "
            f"than {np.ceil(10 * move) / 10:.1f} posterior s.d.",
        ]

    def reservations(self, fit: HouseholdFit) -> list[str]:
        inputs = self.inputs
        seen = (inputs.outcomes["log_wage"] != UNKNOWN).any() or inputs.rules["pays"].any()
        return [] if seen else ["the data hold no grant or child's wage to show how money matters"]

    def measures(self, labels: Labels) -> dict[str, Measure]:
        money = labels.unit(self.inputs.spec.households.income)
        return {
            GRADES_DONE: Measure("mean of completed grades", "grades"),
            COST: Measure("lifetime payments per family", money),
            COST_NOW: Measure("payments per family this year", money),
        }

    def exhibits(self, fit: HouseholdFit) -> list[Exhibit]:
        parts = self._ridge, self._comparison, self._schedules, self._types, self._attendance
        return [exhibit for part in parts for exhibit in part(fit)]

    def _ridge(self, fit: HouseholdFit) -> list[Exhibit]:
        p, quantity, panels = self.solver.parameters, attends(self.inputs.school), []
        sds = taste_sd(p, fit.analysis.draws().vectors)
        for name, policy in list(fit.analysis.policies.items())[:3] if np.ptp(sds) else []:
            after, before = (x.of(EVERYONE, quantity) for x in fit.analysis.scenarios(policy, None))
            effect = after - before
            if np.ptp(effect) > 0:
                cloud = Series(sds, effect, style="points")
                labels = (
                    "s.d. of the taste shocks",
                    f"effect on attendance at {self.inputs.school.teens}",
                )
                panels.append(Panel(name, [cloud], *labels))
        text = (
            "The larger the shocks to tastes, the less money matters beside them. Each point is one draw "
            "of the posterior, with the geometric mean of the boys' and the girls' s.d. If the points "
            "fall along a line, that s.d. is what the forecast turns on."
        )
        title = "The forecast along the size of the taste shocks"
        return [Exhibit("policies", "ridge", title, text, panels=panels)] * bool(panels)

    def _comparison(self, fit: HouseholdFit) -> list[Exhibit]:
        """Of the policies that pay something. The others have costs that the model does not know."""
        effects = fit.policy().query("group == @EVERYONE", local_dict={"EVERYONE": EVERYONE})
        costs = effects[effects["quantity"].isin([COST, COST_NOW])]
        pays = (costs["effect"] != 0).groupby(costs["policy"], sort=False).any()
        paying, panels = effects[effects["policy"].isin(pays.index[pays])], []
        for name in (GRADES_DONE, COST) if pays.sum() > 1 else ():
            if len(rows := paying[paying["quantity"] == name]):
                series = Series.of_rows(list(rows["policy"]), rows, "effect")
                panels.append(Panel(name, [series], "effect, with 95% interval", "policy", True))
        unpaid = listing(f'"{name}"' for name in pays.index[~pays])
        text = UNPRICED + (f", and no cost is given for {unpaid}." if unpaid else ".")
        return [
            Exhibit("policies", "policies", "What the policies cost", text, panels=panels)
        ] * bool(len(pays))

    def shown(self, effects: pd.DataFrame) -> pd.DataFrame:
        """A policy that pays nothing has a cost that the model does not know, rather than none."""
        unpaid = effects["effect"] == 0
        return effects[~(effects["quantity"].isin([COST, COST_NOW]) & unpaid)]

    def _schedules(self, fit: HouseholdFit) -> list[Exhibit]:
        found, grades = [], attended(self.inputs.school)
        for name, policy in fit.analysis.policies.items():
            if budget := getattr(policy, "budget", None):
                spent = fit.analysis.settled(policy)
                amounts = {f"{sex}s": by_grade(grades, spent, f"grant_{sex}s") for sex in SEXES}
                text = (
                    f"The yearly grants that the search found for a lifetime cost per family "
                    f"of {number(budget)}. "
                    "Many schedules do nearly as well, so read its shape and not each amount."
                )
                table = pd.DataFrame({"grade": grades} | amounts)
                found.append(Exhibit("policies", "", f"The schedule of {name}", text, table))
        return found

    def _types(self, fit: HouseholdFit) -> list[Exhibit]:
        if self.inputs.spec.types == 1:
            return []
        inputs = self.inputs
        shares = np.average(fit.type_probabilities(), 0, inputs.weights[inputs.first])
        table = pd.DataFrame({"type": np.arange(len(shares)) + 1, "share of households": shares})
        text = "Types have the numbers that the search gave them, which began in rising order of failure."
        return [Exhibit("estimates", "", "Types", text, table)]

    def _attendance(self, fit: HouseholdFit) -> list[Exhibit]:
        checks, school, panels = fit.predictive_checks(), self.inputs.school, []
        ages = [school.young, *map(str, range(school.works_from, school.leaves))]
        for sex in SEXES:
            rows = checks.reindex([f"{sex}s aged {age} in school" for age in ages])
            series = beside(ages, rows, "predicted")
            panels.append(Panel(f"{sex.capitalize()}s", series, "share in school", "age"))
        text = "Each year is predicted from the household's state at its start."
        return [Exhibit("fit", "attendance", "Attendance by age", text, panels=panels)]
