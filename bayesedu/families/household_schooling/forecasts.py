"""Forecasts for this year and for a lifetime, with the program solved again for each draw.

This year is each household's last row, and its outcome is not used. A lifetime starts at marriage,
with the policy in force throughout. Types have their chances given the household's earlier years.
"""

from functools import cached_property, partial

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.modelling import scenarios
from bayesedu.progress import in_threads
from bayesedu.solvers.household import basis, emax, layout
from bayesedu.solvers.household.lives import TALLY, draw_luck, expect_a_year, live_a_year
from .keys import HouseholdPolicy
from .solver import DRAW_SETS, Solver, by_age, draw_types

ATTENDED = np.arange(layout.TOP_GRADE) + 1
GRADES_DONE, COST = "E[completed grades]", "E[lifetime cost per family]"
ATTENDS = "P(a child aged 12-15 attends this year)"
SEXES = {"girl": 0, "boy": 1}

type Ratios = dict[str, tuple[Floats, Floats]]  # a numerator and a denominator for each household


class Scenario:
    """Households and incentives under a policy."""

    def __init__(self, solver: Solver, policy: HouseholdPolicy) -> None:
        self.solver, self.policy, inputs = solver, policy, solver.inputs
        if policy.budget and (policy.grant or policy.grant_girls or policy.grant_boys):
            raise InputError(f'Policy "{policy.name}" has both a budget and grants. Keep one.')
        scenarios.in_range(
            ATTENDED, policy.budget_grades, f'Policy "{policy.name}" has budget_grades ='
        )
        self.states = inputs.under(scenarios.apply_policy(policy, inputs.years, inputs.settable))
        both, girls, boys, bonus = (
            np.append(scenarios.by_grade(ATTENDED, policy, lever), 0)[layout.GRADE]
            / inputs.reference
            for lever in ("grant", "grant_girls", "grant_boys", "bonus")
        )
        change = np.zeros(inputs.spec.types, layout.PRIMITIVES)
        change["grant"], change["bonus"] = both + np.where(layout.BOY, boys, girls), bonus
        change["transfer"] = policy.transfer / inputs.reference
        change["log_wage"] = np.log(policy.wage_factor)
        change["compulsory"], change["no_work"] = policy.compulsory, policy.ban_work
        self.change = change.view(float)

    def solve(self, vector: Floats) -> tuple[Floats, Floats]:
        flat = self.solver.structure.flat(vector) + self.change
        if self.change.any():
            return flat, emax.solve(flat, self.solver.grid)
        return flat, self.solver.solved(vector).coefficients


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
        return picks, draw_luck((years, len(picks)), rng), basis.normal_draws(DRAW_SETS, 64, 5, rng)

    def outcomes(self, vectors: Floats, policy: HouseholdPolicy) -> scenarios.Outcomes:
        inputs, scenario = self.inputs, Scenario(self.solver, policy)
        groups, weights = scenarios.averaging(inputs.years, policy.by, inputs.weights)
        weights = weights[:, inputs.last]

        def compute(vector: Floats) -> dict[str, Floats]:
            chances = self.solver.solved(vector).before[inputs.last]
            solved = scenario.solve(vector)
            ratios = self.this_year(scenario, *solved, chances) | self.lifetime(
                scenario, *solved, chances
            )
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
        self, states: layout.Record, flat: Floats, solution: Floats, chances: Floats
    ) -> layout.Record:
        tallies, terms = np.zeros(len(states), TALLY), self.solver.grid.terms
        chances, draws = chances.astype(float), self.chance[2]
        for t, who in by_age(self.inputs, states):
            expect_a_year(flat, solution[t], terms, who, chances, draws, states, tallies)
        return tallies

    def this_year(
        self, scenario: Scenario, flat: Floats, solution: Floats, chances: Floats
    ) -> Ratios:
        tallies = self.year_tallies(scenario.states[self.inputs.last], flat, solution, chances)
        young, teens = tallies["children"][:, :, 0].sum(axis=1), tallies["children"][:, :, 1]
        one = np.ones(len(tallies))
        return {
            ATTENDS: _share(teens.sum(axis=1), layout.SCHOOL),
            **{
                f"P(a {sex} aged 12-15 attends this year)": _share(teens[:, k], layout.SCHOOL)
                for sex, k in SEXES.items()
            },
            "P(a child aged 6-11 attends this year)": _share(young, layout.SCHOOL),
            "P(a child aged 12-15 works this year)": _share(teens.sum(axis=1), layout.WORK),
            "P(the wife becomes pregnant this year)": (tallies["pregnancies"], one),
            "E[cost per family this year]": (tallies["cost"] * self.inputs.reference, one),
        }

    def lives(
        self, scenario: Scenario, flat: Floats, solution: Floats, chances: Floats
    ) -> tuple[layout.Record, layout.Record]:
        """The final state and the tallies of each copy of each household."""
        inputs, types, (picks, luck, _) = self.inputs, layout.derived(flat), self.chance
        states = np.tile(inputs.newlyweds(scenario.states), self.copies)
        kinds = draw_types(np.tile(chances, (self.copies, 1)), picks)
        outcomes, tallies = np.zeros(len(states), layout.OUTCOME), np.zeros(len(states), TALLY)
        married, terms = states["wife_age"] - inputs.first_age, self.solver.grid.terms
        for t, coefficients in enumerate(solution):
            who = np.flatnonzero(married <= t)
            live_a_year(types, coefficients, terms, who, kinds, luck[t], states, outcomes, tallies)
        return states, tallies

    def lifetime(
        self, scenario: Scenario, flat: Floats, solution: Floats, chances: Floats
    ) -> Ratios:
        states, tallies = self.lives(scenario, flat, solution, chances)
        born = np.arange(layout.MOST_CHILDREN) < states["children"][:, None]
        one = np.ones(len(states))
        grade = layout.GRADE[states["cells"]]
        grown = born & (layout.AGE[states["cells"]] == layout.GROWN)  # all, unless last_age is low
        ratios = {GRADES_DONE: ((grade * grown).sum(axis=1), grown.sum(axis=1))}
        for sex, k in SEXES.items():
            own = grown & (layout.BOY[states["cells"]] == k)
            counts = {f"E[a {sex}'s completed grades]": grade}
            counts |= {f"P(a {sex} completes grade {n})": grade >= n for n in (6, 9)}
            ratios |= {name: ((own * x).sum(axis=1), own.sum(axis=1)) for name, x in counts.items()}
            ratios[f"P(a {sex} aged 12-15 attends, in the long run)"] = _share(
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
