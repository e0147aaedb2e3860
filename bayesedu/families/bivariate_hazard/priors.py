"""Priors in the form that the kernels read, and starting values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.modelling.priors import Lkj, Normal, Zellner, by_term, gaussian, inverse_wishart_scale
from custom_samplers.hazard import FrailtyPrior, HazardPrior, collapsed
from custom_samplers.hazard.system import Spells
from .inputs import Hazard, Inputs

COEFFICIENT_SD = 2.5  # of the log hazard, for each direction of the standardised covariates


class Guess(NamedTuple):
    """The mode without frailty."""

    coefficients: Floats
    log_hazard: Floats
    curvature: Floats


def hazard_prior(
    priors: Mapping[str, Any], hazard: Hazard, stated_for: Spells | None = None
) -> HazardPrior:
    """A prior that only NUTS can handle is replaced by the default: it then sets the start only.
    A prior in terms of the covariates' means and spreads takes those of `stated_for`."""
    spells, baseline = stated_for or hazard.spells, priors[f"{hazard.role}_baseline"]
    mean, root = np.empty(0), np.empty((0, 0))
    if prior := priors.get(hazard.role):
        if not isinstance(prior, Normal | Zellner):
            prior = Zellner(sd=COEFFICIENT_SD)
        mean, root = gaussian(prior, spells.x.T, hazard.terms, hazard.role)
    reference = spells.centre * (baseline.at == "mean") - hazard.spells.centre
    return HazardPrior(mean, np.ascontiguousarray(root), baseline.shape, baseline.rate, reference)


def frailty_prior(priors: Mapping[str, Any], inputs: Inputs) -> FrailtyPrior:
    prior, roles = priors.get("frailty_cov"), list(inputs.hazards)
    if prior is None:
        return FrailtyPrior(0.0, 0.0, np.empty(0), False)
    if isinstance(prior, Lkj):
        squares = by_term(prior.sd or [], roles, "frailty_cov") ** 2
        return FrailtyPrior(0.0, prior.eta, squares, inputs.correlated)
    scale = inverse_wishart_scale(prior, roles, "frailty_cov")
    return FrailtyPrior(float(prior.df), 0.0, scale, inputs.correlated)


def guess(priors: Mapping[str, Any], hazard: Hazard) -> Guess:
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
