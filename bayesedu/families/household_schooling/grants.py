"""The schedule of grants, by grade and sex, that buys the most schooling for a budget.

The objective is mean completed grades at the posterior mean. Simulated lives make it a fine
staircase, so the search uses wide steps and no derivatives. It has random numbers of its own: the
gain that is reported for the schedule is not the one that was maximised.
"""

from functools import cache

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.late import optimize
from bayesedu.modelling import scenarios
from bayesedu.progress import progress_bar
from .forecasts import COST, GRADES_DONE, Forecaster, Scenario, attended
from .keys import HouseholdPolicy
from .solver import Solver

TRIALS_PER_AMOUNT = 15


def best_grants(solver: Solver, vector: Floats, policy: HouseholdPolicy) -> HouseholdPolicy:
    """The policy with its budget spent. Its other levers stay, and count against the budget."""
    inputs, forecaster, budget = solver.inputs, Forecaster(solver, stream=3), policy.budget
    assert budget
    grades = attended(inputs.school)
    grades = grades[scenarios.in_range(grades, policy.budget_grades, "budget_grades is")]
    chances, weights = solver.solved(vector).before[inputs.last], inputs.weights[inputs.last]

    def spent(amounts: Floats) -> HouseholdPolicy:
        girls, boys = (
            {str(g): float(f"{x:.4g}") for g, x in zip(grades, row, strict=True) if x > 0}
            for row in amounts.reshape(2, -1)
        )
        return policy.model_copy(update={"budget": None, "grant_girls": girls, "grant_boys": boys})

    @cache
    def measure(*amounts: float) -> tuple[float, float]:
        scenario = Scenario(solver, spent(np.array(amounts)))
        ratios = forecaster.lifetime(scenario, *scenario.solve(vector), chances)
        done, cost = (
            weights @ ratios[name][0] / (weights @ ratios[name][1]) for name in (GRADES_DONE, COST)
        )
        return float(done), float(cost / budget)

    def affordable(shape: Floats) -> Floats:
        def excess(scale: float) -> float:
            return measure(*(scale * shape))[1] - 1

        high = next((scale for scale in 2.0 ** np.arange(1, 30) if excess(scale) > 0), None)
        if high is None or excess(0) >= 0:
            raise InputError(
                f'Policy "{policy.name}": no grant spends exactly this budget. Its other levers may '
                "cost more already, or no child reaches these grades. Change budget or budget_grades."
            )
        return shape * optimize.brentq(excess, 0, high, rtol=1e-3)

    with progress_bar("Searching for the best grants"):
        flat = affordable(np.full(2 * len(grades), budget / len(grades) / 4))
        found = optimize.minimize(
            lambda x: -measure(*(x * flat))[0],
            np.ones(len(flat)),
            method="COBYQA",
            bounds=[(0, None)] * len(flat),
            constraints=optimize.NonlinearConstraint(lambda x: measure(*(x * flat))[1], -np.inf, 1),
            options={
                "maxfev": TRIALS_PER_AMOUNT * len(flat),
                "initial_tr_radius": 1.0,
                "final_tr_radius": 0.1,
                "feasibility_tol": 0.01,
            },
        )
        kept = np.where(found.x > 0.02, found.x, 0)
        best = affordable(kept * flat) if kept.any() else flat
    return spent(max(best, flat, key=lambda amounts: measure(*amounts)[0]))
