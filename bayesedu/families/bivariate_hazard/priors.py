"""Default priors, priors in the form that the kernels read, and starting values."""

from typing import Any, NamedTuple

import numpy as np

from bayesedu.errors import InputError
from bayesedu.families.bivariate_hazard.inputs import Hazard, Inputs
from bayesedu.families.bivariate_hazard.spec import Priors
from bayesedu.families.priors import (
    Gamma,
    Lkj,
    Normal,
    Zellner,
    by_term,
    check_blocks,
    gaussian,
    inverse_wishart_scale,
)
from custom_samplers.hazard import FrailtyPrior, HazardPrior, collapsed
from custom_samplers.hazard.conditionals import exposure
from custom_samplers.hazard.system import Spells
from custom_samplers.jit import Floats

COEFFICIENT_SD = 2.5  # of the log hazard, for each direction of the standardised covariates
BASELINE_SHAPE = 0.1  # as much information as a tenth of an event
# By whether anyone has two events. If not, the data hardly bound the frailty from above, and the
# room that vague priors give to larger coefficients would otherwise carry it off.
FRAILTY_SD = {True: 1.0, False: 0.5}


class Guess(NamedTuple):
    """The mode without frailty."""

    coefficients: Floats
    log_hazard: Floats
    curvature: Floats


def blocks(inputs: Inputs) -> dict[str, list[str]]:
    """The priors that this model has, each with its terms."""
    present = {role: hazard.terms for role, hazard in inputs.hazards.items() if hazard.terms}
    present |= {f"{role}_baseline": hazard.intervals for role, hazard in inputs.hazards.items()}
    return present | ({"frailty_cov": list(inputs.hazards)} if inputs.frailty else {})


def check_priors(given: Priors, inputs: Inputs) -> None:
    check_blocks(given, blocks(inputs))
    for role in inputs.hazards:
        if isinstance(prior := getattr(given, role), Zellner) and prior.mean:
            raise InputError(f"priors.{role}.mean must be 0: the baseline carries the intercept.")


def with_defaults(given: Priors, inputs: Inputs) -> Priors:
    widths = [FRAILTY_SD[hazard.repeats] for hazard in inputs.hazards.values()]
    defaults: dict[str, Any] = {"frailty_cov": Lkj(distribution="lkj", eta=2.0, sd=widths)}
    for role, hazard in inputs.hazards.items():
        spells = hazard.rough
        time, events = exposure(spells, np.ones(len(spells.event))), spells.interval_events
        highest = (events[events > 0] / time[events > 0]).max()
        defaults[role] = Zellner(distribution="zellner", sd=COEFFICIENT_SD)
        defaults[f"{role}_baseline"] = Gamma(
            distribution="gamma", shape=BASELINE_SHAPE, rate=BASELINE_SHAPE / highest, at="mean"
        )
    return Priors(**{name: getattr(given, name) or defaults[name] for name in blocks(inputs)})


def hazard_prior(priors: Priors, hazard: Hazard, stated_for: Spells | None = None) -> HazardPrior:
    """A prior that only NUTS can handle is replaced by the default: it then sets the start only.
    A prior in terms of the covariates' means and spreads takes those of `stated_for`."""
    spells, baseline = stated_for or hazard.spells, getattr(priors, f"{hazard.role}_baseline")
    mean, root = np.empty(0), np.empty((0, 0))
    if prior := getattr(priors, hazard.role):
        if not isinstance(prior, Normal | Zellner):
            prior = Zellner(distribution="zellner", sd=COEFFICIENT_SD)
        mean, root = gaussian(prior, spells.x.T, hazard.terms, hazard.role)
    reference = spells.centre * (baseline.at == "mean") - hazard.spells.centre
    return HazardPrior(mean, np.ascontiguousarray(root), baseline.shape, baseline.rate, reference)


def frailty_prior(priors: Priors, inputs: Inputs) -> FrailtyPrior:
    prior, roles = priors.frailty_cov, list(inputs.hazards)
    if prior is None:
        return FrailtyPrior(0.0, 0.0, np.empty(0), False)
    if isinstance(prior, Lkj):
        squares = by_term(prior.sd, roles, "frailty_cov") ** 2
        return FrailtyPrior(0.0, prior.eta, squares, inputs.correlated)
    scale = inverse_wishart_scale(prior, roles, "frailty_cov")
    return FrailtyPrior(float(prior.df), 0.0, scale, inputs.correlated)


def guess(priors: Priors, hazard: Hazard) -> Guess:
    return Guess(*collapsed.mode(hazard.rough, hazard_prior(priors, hazard)))


def starting_values(
    inputs: Inputs, guesses: dict[str, Guess], rng: np.random.Generator
) -> dict[str, Floats]:
    """The guesses as the graph's free variables, scattered widely."""

    def noise(*shape: int) -> Floats:
        return rng.uniform(-1, 1, shape)

    values = {}
    for role, (coefficients, log_hazard, curvature) in guesses.items():
        step = np.linalg.solve(np.linalg.cholesky(curvature).T, 3 * noise(len(coefficients)))
        values[role] = coefficients + step
        values[f"{role}_log_hazard"] = log_hazard + 0.5 * noise(len(log_hazard))
    variance = 0.4 * np.exp(noise(len(guesses)))
    values |= {"frailty_var": variance, "frailty_precision": np.diag(1 / variance)}
    values |= {"frailty_sd": np.sqrt(variance), "frailty_corr_root": np.eye(2)}
    return values | {"frailty": np.sqrt(3 * variance) * noise(len(inputs.people), len(guesses))}
