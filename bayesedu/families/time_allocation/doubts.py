"""What puts a fit of this family in doubt."""

from collections.abc import Iterator

from bayesedu.findings import Finding
from bayesedu.inference import importance
from bayesedu.modelling.costly import accuracy_of, of_unvisited_modes
from bayesedu.modelling.vector import FREE
from .results import AllocationFit

SAME_HEIGHT = 1.0  # of two maxima, in log density
MOST_DISTANCE, MOST_UNFINISHED = 0.5, 0.01
SIMPLIFY = "Simplify the tastes, or tighten their priors."
EXACTLY = 'For the real posterior, fit with method = "solution".'


def approximation_of(fit: AllocationFit) -> str:
    if not fit.analysis.likelihood.solver.spec.in_two_steps:
        return ""
    record, opening = fit.analysis.idata["steps"].attrs, "These results are approximate"
    if "weighed" not in record:
        return f"{opening}: the release that saved them took the preferences to be linear in the first stage."
    return f"{opening}, since they come from two steps. {importance.diagnosis(record)}"


def doubts_of(fit: AllocationFit) -> Iterator[Finding]:
    likelihood, p = fit.analysis.likelihood, fit.analysis.likelihood.parameters
    if likelihood.solver.spec.in_two_steps:
        yield from _of_two_steps(fit)
    money = p.names[p.free] == "money"
    estimate = fit.analysis.idata["posterior"][FREE].to_numpy()[..., money].mean(axis=(0, 1))
    if (estimate < (p.mean - 3 * p.sd)[money]).any():
        remedy = (
            "Check that wages vary between people with the same tastes, or state a prior for money."
        )
        yield Finding(
            "The value of money is estimated near zero, so no subsidy can matter.",
            remedy,
            gist="the value of money is estimated near zero",
        )
    yield from of_unvisited_modes(fit.analysis.idata)
    remedy = 'Raise solver.people and solver.states, or set solver.basis = "rich", and fit again.'
    yield from accuracy_of(fit.analysis).doubts(remedy)


def _of_two_steps(fit: AllocationFit) -> Iterator[Finding]:
    record = fit.analysis.idata["steps"].attrs
    problem = (
        "The posterior is approximate: the choices do not inform the first stage, and given it the "
        "preferences are taken to be normal."
    )
    close = "weighed" in record and importance.is_close(record)
    yield Finding(
        problem, EXACTLY, "note" if close else "warning", gist="the posterior is an approximation"
    )
    if fit.analysis.likelihood.solver.spec.method == "kernel":
        problem = (
            "The preferences rest on kernel probabilities and look two years ahead, as Gayle's first "
            "step does. Both bias them, and the intervals allow for neither."
        )
        yield Finding(problem, EXACTLY, gist="the method that was chosen is biased")
    if (distance := record.get("distance", 0)) > MOST_DISTANCE:
        problem = f"The search for the preferences stopped {distance:.2g} s.d. short of a maximum"
        yield Finding(
            f"{problem}, so their posterior is not to be trusted.",
            SIMPLIFY,
            gist="the preferences are poorly estimated",
        )
    if (unfinished := record.get("unfinished", 0)) > MOST_UNFINISHED:
        problem = (
            f"For {unfinished:.0%} of the first stage's draws, the preferences reached no maximum."
        )
        yield Finding(problem, EXACTLY, gist="the preferences are poorly estimated")
    if (gap := record.get("between_maxima", 0)) > SAME_HEIGHT:
        problem = f"The searches for the preferences ended at different maxima, {gap:,.0f} apart"
        yield Finding(
            f"{problem} in log density. The highest is used, but there may be others.",
            SIMPLIFY,
            gist="a better fit may have been missed",
        )
