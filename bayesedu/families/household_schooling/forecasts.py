"""Forecasts for this year and for a lifetime, with the program solved again for each draw.

This year is each household's last row, and its outcome is not used. A lifetime starts at marriage,
with the policy in force throughout. Types have their chances given the household's earlier years.
"""

from functools import cached_property, partial

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.errors import InputError
from bayesedu.modelling import scenarios
from bayesedu.progress import in_threads
from bayesedu.solvers.household import basis, emax, layout, sampling
from bayesedu.solvers.household.lives import TALLY, draw_luck, expect_a_year, live_a_year
from . import payments
from .keys import HouseholdPolicy, School
from .parameters import taste_sd
from .solver import DRAW_SETS, Solver, by_age, draw_types
from .terms import SEXES

GRADES_DONE, COST = "E[completed grades]", "E[lifetime cost per family]"
COST_NOW = "E[cost per family this year]"

type Ratios = dict[str, tuple[Floats, Floats]]  # a numerator and a denominator for each household


def attends(school: School, who: str = "child") -> str:
    return f"P(a {who} aged {school.teens} attends this year)"


def attended(school: School) -> Integers:
    return np.arange(school.top_grade) + 1


class Scenario:
    """Households and incentives under a policy. Its amounts add to any that the data have."""

    def __init__(self, solver: Solver, policy: HouseholdPolicy) -> None:
        self.solver, self.policy, inputs = solver, policy, solver.inputs
        who, spec = f'Policy "{policy.name}"', inputs.spec
        if policy.budget:
            if policy.grant or policy.grant_girls or policy.grant_boys:
                raise InputError(f"{who} has both a budget and grants. Keep one.")
            if not inputs.has_births:
                raise InputError(f"{who} has a budget, which needs births. Raise last_pregnancy.")
            grades = attended(spec.school)
            scenarios.in_range(grades, policy.budget_grades, f"{who} has budget_grades =")
        changed = scenarios.apply_policy(policy, inputs.years, inputs.settable)
        plain = payments.plain_rules(spec, len(inputs.covariates))
        plain["compulsory"], plain["no_work"] = policy.compulsory, policy.ban_work
        self.regimes = payments.regimes(spec, plain, changed, [spec.paid, policy], who)
        self.rules, self.states = self.regimes.rules, inputs.under(changed)
        self.states["regime"] = self.regimes.of_row
        change = np.zeros(spec.types, layout.PRIMITIVES)
        change["child"][:, :, layout.LOG_WAGE, layout.ALONE] = np.log(policy.wage_factor)
        self.change = change.view(float)

    def solve(self, vector: Floats) -> tuple[Floats, Floats]:
        solver = self.solver
        flat = solver.structure.flat(vector) + self.change
        if self.change.any() or not np.array_equal(self.rules, solver.inputs.rules):
            return flat, emax.solve(flat, self.rules, solver.grid)
        return flat, solver.solved(vector).coefficients

    def misfit(self, vector: Floats) -> float:
        """The regression's typical error in the value of a grade, for the sample's mix of regimes
        and types, over the s.d. of the taste shocks."""
        solver, last = self.solver, self.solver.inputs.last
        flat = solver.structure.flat(vector) + self.change
        solution = emax.solve_with_values(flat, self.rules.view(np.int64), *solver.grid)
        squares = basis.misfit(solver.grid.records, self.rules, solver.basis, *solution)
        faced = squares.reshape(len(self.rules), -1)[self.states["regime"][last]]
        mean = (faced * solver.solved(vector).before[last]).sum(axis=1).mean()
        return float(np.sqrt(mean) / taste_sd(solver.parameters, vector[None])[0])


class Forecaster:
    """Holds the random numbers, which every policy and every draw shares."""

    def __init__(self, solver: Solver, stream: int = 2) -> None:
        self.solver, self.inputs, self.stream = solver, solver.inputs, stream
        self.copies = -(-self.inputs.spec.forecast.lives // len(self.inputs.first))

    @cached_property
    def chance(self) -> tuple[Floats, layout.Record, Floats]:
        """Uniforms that pick each life's type, the lives' luck, and draws for this year."""
        rng, count = self.solver.generator(self.stream), len(self.inputs.first)
        picks = (np.arange(self.copies)[:, None] + rng.random(count)).ravel() / self.copies
        years = self.inputs.spec.last_age - self.inputs.first_age + 1
        luck = draw_luck((years, len(picks) * self.inputs.has_births), rng)
        return picks, luck, sampling.normal_draws(DRAW_SETS, 64, 5, rng)

    def outcomes(self, vectors: Floats, policy: HouseholdPolicy) -> scenarios.Outcomes:
        inputs, scenario = self.inputs, Scenario(self.solver, policy)
        groups, weights = scenarios.averaging(inputs.years, policy.by, inputs.weights)
        weights, has_births = weights[:, inputs.last], inputs.has_births

        def compute(vector: Floats) -> dict[str, Floats]:
            chances = self.solver.solved(vector).before[inputs.last]
            solved = scenario.solve(vector)
            ratios = self.this_year(scenario, *solved, chances)
            if has_births:
                ratios |= self.lifetime(scenario, *solved, chances)
            with np.errstate(invalid="ignore"):
                return {
                    name: (weights @ top) / (weights @ bottom)
                    for name, (top, bottom) in ratios.items()
                }

        found = [compute(vectors[0])]  # alone, so that the threads find everything set up
        found += in_threads(f"Solving for each draw: {policy.name}", compute, list(vectors[1:]))
        values = np.array([np.column_stack(list(draw.values())) for draw in found])
        return scenarios.Outcomes(groups, list(found[0]), values)

    def year_tallies(
        self, scenario: Scenario, flat: Floats, solution: Floats, chances: Floats
    ) -> layout.Record:
        states, model = scenario.states[self.inputs.last], (layout.derived(flat), scenario.rules)
        tallies, terms = np.zeros(len(states), TALLY), self.solver.grid.terms
        chances, draws = chances.astype(float), self.chance[2]
        for t, who in by_age(self.inputs, states):
            expect_a_year(*model, solution[t], terms, who, chances, draws, states, tallies)
        return tallies

    def this_year(
        self, scenario: Scenario, flat: Floats, solution: Floats, chances: Floats
    ) -> Ratios:
        tallies, school = self.year_tallies(scenario, flat, solution, chances), self.inputs.school
        young, teens = tallies["children"][:, :, 0].sum(axis=1), tallies["children"][:, :, 1]
        one = np.ones(len(tallies))
        ratios = {
            attends(school): _share(teens.sum(axis=1), layout.SCHOOL),
            **{
                attends(school, sex): _share(teens[:, k], layout.SCHOOL) for sex, k in SEXES.items()
            },
            f"P(a child aged {school.young} attends this year)": _share(young, layout.SCHOOL),
            f"P(a child aged {school.teens} works this year)": _share(
                teens.sum(axis=1), layout.WORK
            ),
        }
        if self.inputs.has_births:
            ratios["P(the wife becomes pregnant this year)"] = (tallies["pregnancies"], one)
        return ratios | {COST_NOW: (tallies["cost"] * self.inputs.reference, one)}

    def lives(
        self, scenario: Scenario, flat: Floats, solution: Floats, chances: Floats
    ) -> tuple[layout.Record, layout.Record]:
        """The final state and the tallies of each copy of each household."""
        inputs, (picks, luck, _) = self.inputs, self.chance
        model = layout.derived(flat), scenario.rules
        states = np.tile(inputs.newlyweds(scenario.states), self.copies)
        kinds = draw_types(np.tile(chances, (self.copies, 1)), picks)
        outcomes, tallies = np.zeros(len(states), layout.OUTCOME), np.zeros(len(states), TALLY)
        married, terms = states["wife_age"] - inputs.first_age, self.solver.grid.terms
        for t, coefficients in enumerate(solution):
            who = np.flatnonzero(married <= t)
            live_a_year(*model, coefficients, terms, who, kinds, luck[t], states, outcomes, tallies)
        return states, tallies

    def lifetime(
        self, scenario: Scenario, flat: Floats, solution: Floats, chances: Floats
    ) -> Ratios:
        states, tallies = self.lives(scenario, flat, solution, chances)
        born = np.arange(layout.MOST_CHILDREN) < states["children"][:, None]
        one, school = np.ones(len(states)), self.inputs.school
        grade = layout.GRADE[states["cells"]]
        grown = born & (layout.AGE[states["cells"]] == school.leaves)  # all, unless last_age is low
        ratios = {GRADES_DONE: ((grade * grown).sum(axis=1), grown.sum(axis=1))}
        for sex, k in SEXES.items():
            own = grown & (layout.BOY[states["cells"]] == k)
            counts = {f"E[a {sex}'s completed grades]": grade}
            counts |= {f"P(a {sex} completes grade {n})": grade >= n for n in school.milestones}
            ratios |= {name: ((own * x).sum(axis=1), own.sum(axis=1)) for name, x in counts.items()}
            ratios[f"P(a {sex} aged {school.teens} attends, in the long run)"] = _share(
                tallies["children"][:, k, 1], layout.SCHOOL
            )
        ratios["E[children ever born]"] = (states["children"], one)
        ratios[COST] = (tallies["cost"] * self.inputs.reference, one)
        by_household = partial(np.reshape, shape=(self.copies, -1))
        return {
            name: (by_household(a).sum(0), by_household(b).sum(0))
            for name, (a, b) in ratios.items()
        }


def _share(counts: Floats, activity: int) -> tuple[Floats, Floats]:
    return counts[:, activity], counts.sum(axis=1)
