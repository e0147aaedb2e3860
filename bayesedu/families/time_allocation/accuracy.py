"""How good the solution and the two-stage estimate are, and the doubts that follow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayesedu.arrays import Floats
from bayesedu.findings import Finding
from bayesedu.modelling.vector import FREE
from bayesedu.solvers.allocation import basis, induction, stage
from . import choices
from .estimation import SAME_HEIGHT
from .results import AllocationFit
from .solver import Economy, Solver

LEAST_R_SQUARED, MOST_GAP, MOST_DISTANCE, MOST_SHARE = 0.99, 0.01, 0.5, 0.95


SIMPLIFY = "Simplify the tastes, or tighten their priors."
TRIED = 64  # people whose own solution is compared with their mix of the anchors'


class Accuracy(NamedTuple):
    r_squared: float  # the least of any age and person
    gap: float  # in a choice's probability, on average, between a person's own solution and his mix

    @classmethod
    def at(cls, solver: Solver, vector: Floats) -> "Accuracy":
        economy, tastes = Economy(solver, vector), solver.structure.tastes(vector)
        rows, anchors = choices.rows_of(economy), economy.anchors(tastes)
        tried = np.resize(solver.generator(3).permutation(np.unique(rows.person)), TRIED)
        values = np.zeros((*solver.states.shape[:2], TRIED))
        own = induction.induct(economy.problem(tried).under(tastes), values)
        fitted = [
            basis.design(s, solver.stocks) @ c.T for s, c in zip(solver.states, own, strict=False)
        ]
        unexplained = np.var(solver.spec.discount * values - fitted, axis=1)
        spread = np.var(solver.spec.discount * values, axis=1)

        mixed = induction.solve(*economy.problem(anchors.people).under(tastes))
        selected, technology = np.isin(rows.person, tried), rows.indices.technology
        himself = np.eye(TRIED)[(np.arange(len(anchors.mix))[:, None] == tried).argmax(axis=1)]
        study, own_tastes = choices.powers_of(technology[:, 0]), rows.indices.tastes(tastes)

        def chances(coefficients: Floats, mix: Floats) -> Floats:
            future = solver.ahead(coefficients, mix, rows.person, rows.states, study)
            values = stage.options(own_tastes, future, tastes.shape, technology, *rows.rules)
            return softmax(values[selected], axis=1)

        gap = float(abs(chances(own, himself) - chances(mixed, anchors.mix)).mean())
        return cls(1 - float(np.max(unexplained / np.maximum(spread, 1e-9))), gap)


def accuracy_of(fit: AllocationFit) -> Accuracy:
    analysis = fit.analysis
    return analysis.remember(
        "accuracy", lambda: Accuracy.at(analysis.likelihood.solver, analysis.draws().centre)
    )


def doubts_of(fit: AllocationFit) -> Iterator[Finding]:
    steps = fit.idata["steps"].attrs
    parameters = fit.analysis.likelihood.parameters
    accuracy = accuracy_of(fit)
    distance, share, gap = (
        steps.get(k, 0) for k in ("distance", "from_first_stage", "between_maxima")
    )
    money = parameters.names[parameters.free] == "money"
    estimate = fit.idata["posterior"][FREE].to_numpy()[..., money].mean(axis=(0, 1))
    if fit.analysis.likelihood.solver.spec.method == "kernel":
        problem = "The preferences rest on kernel probabilities and look two years ahead, as Gayle's first"
        problem += " step does. Both bias them, and the intervals allow for neither."
        yield Finding(problem, 'Use method = "iterated".')
    if distance > MOST_DISTANCE:
        problem = f"The search for the preferences stopped {distance:.2g} s.d. short of a maximum"
        yield Finding(f"{problem}, so their posterior is not to be trusted.", SIMPLIFY)
    if share > MOST_SHARE:
        yield Finding(
            f"The first stage accounts for up to {share:.0%} of a preference's variance. That is carried to "
            "first order only, so some draws may fit the choices badly, and policy results may be far off.",
            "Use fewer wage terms, or fix the poorly known ones, such as wage_skilled[year].",
        )
    if gap > SAME_HEIGHT:
        problem = (
            f"The two searches for the preferences ended at different maxima, {gap:,.0f} apart"
        )
        yield Finding(
            f"{problem} in log density. The higher is used, but there may be others.", SIMPLIFY
        )
    if (estimate < (parameters.mean - 3 * parameters.sd)[money]).any():
        remedy = (
            "Check that wages vary between people with the same tastes, or state a prior for money."
        )
        yield Finding(
            "The value of money is estimated near zero, so no subsidy can matter.", remedy
        )
    if accuracy.r_squared < LEAST_R_SQUARED:
        problem = (
            "The polynomial that stands in for the value of the future has an R-squared as low as"
        )
        remedy = "See whether more solver.states move the results."
        yield Finding(f"{problem} {accuracy.r_squared:.3f}.", remedy)
    if accuracy.gap > MOST_GAP:
        problem = (
            f"Interpolating between people puts choice probabilities out by {accuracy.gap:.3f}"
        )
        yield Finding(f"{problem} on average.", "Raise solver.people.")
