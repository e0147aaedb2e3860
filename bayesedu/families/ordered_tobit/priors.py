"""Default priors on the data's scale, and priors in the form that the Gibbs kernels read."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayesedu.errors import InputError
from bayesedu.families.ordered_tobit.inputs import Inputs
from bayesedu.families.ordered_tobit.spec import Priors
from bayesedu.families.ordered_tobit.start import Guess
from bayesedu.families.priors import (
    Dirichlet,
    InverseWishart,
    Normal,
    Zellner,
    check_blocks,
    gaussian,
    inverse_wishart_scale,
)
from custom_samplers.jit import Floats
from custom_samplers.ordered_tobit import Prior

COEFFICIENT_WIDTH = 2.5  # in standard deviations of the latent variable
GROUP_SD = 0.25  # the root of a group variance's prior mean, in error standard deviations


def blocks(inputs: Inputs) -> dict[str, list[str]]:
    """The priors that this model has, each with its terms."""
    coords = inputs.coords
    terms = {
        "schooling": coords["schooling_term"],
        "outcome": coords["outcome_term"],
        "returns": coords["level"],
        "cutpoint": coords["free_cut"],
        "error_cov": coords["equation"] if inputs.outcome or len(inputs.levels) > 2 else [],
        "group_cov": coords["varying"],
    }
    return {name: labels for name, labels in terms.items() if labels}


def check_priors(given: Priors, inputs: Inputs) -> None:
    check_blocks(given, blocks(inputs))
    if isinstance(given.returns, Zellner):
        raise InputError('priors.returns cannot be "zellner". Use "normal" or "student_t".')


def with_defaults(given: Priors, inputs: Inputs, guesses: dict[str, Guess]) -> Priors:
    defaults: dict[str, Any] = {
        role: Zellner(
            distribution="zellner", mean=guess.centre, sd=COEFFICIENT_WIDTH * guess.spread
        )
        for role, guess in guesses.items()
    }
    defaults["cutpoint"] = Dirichlet(distribution="dirichlet")
    df = len(guesses) + 1  # which makes the correlation uniform
    scale = [df * guess.error_sd**2 for guess in guesses.values()]
    defaults["error_cov"] = InverseWishart(distribution="inverse_wishart", df=df, scale=scale)
    if guess := guesses.get("outcome"):
        defaults["returns"] = Normal(distribution="normal", sd=COEFFICIENT_WIDTH * guess.spread)
        defaults["group_cov"] = InverseWishart(
            distribution="inverse_wishart",
            df=inputs.sample.levels + 2,  # the fewest for which the mean exists
            scale=(GROUP_SD * guess.error_sd) ** 2,
        )
    return Priors(**{name: getattr(given, name) or defaults[name] for name in blocks(inputs)})


def error_variances(prior: InverseWishart, inputs: Inputs) -> tuple[Floats, Floats, float]:
    """The inverse Wishart as inverse gammas for (schooling_var, residual_var), and a normal slope.

    Returns their shapes, their scales, and the slope's precision in units of 1 / residual_var.
    Uncorrelated errors get Li's independent inverse gammas, each with shape df / 2.
    """
    scale = inverse_wishart_scale(prior, inputs.coords["equation"], "error_cov")[[0, -1]]
    shape = np.array([prior.df - inputs.correlated, prior.df]) / 2
    return shape, scale / 2, float(scale[0]) if inputs.correlated else 0.0


def kernel_prior(priors: Priors, inputs: Inputs) -> Prior:
    def normal(block: str, design: Floats, dim: str) -> tuple[Floats, Floats]:
        if (prior := getattr(priors, block)) is None:
            return np.empty(0), np.empty((0, 0))
        return gaussian(prior, design, inputs.coords[dim], block)

    schooling = normal("schooling", inputs.sample.schooling_x, "schooling_term")
    outcome = normal("outcome", inputs.sample.outcome_x, "outcome_term")
    returns = normal("returns", inputs.dummies(), "level")
    variances: tuple[Floats, Floats, float] = np.ones(2), np.ones(2), 0.0
    if isinstance(priors.error_cov, InverseWishart):
        variances = error_variances(priors.error_cov, inputs)
    group_df, group_scale = 0.0, np.empty(0)
    if isinstance(priors.group_cov, InverseWishart):
        group_df = float(priors.group_cov.df)
        group_scale = inverse_wishart_scale(priors.group_cov, inputs.coords["varying"], "group_cov")
    return Prior(
        schooling_mean=schooling[0],
        schooling_root=schooling[1],
        outcome_mean=np.concatenate([outcome[0], returns[0]]),
        outcome_root=block_diag(outcome[1], returns[1]),
        gap_concentration=priors.cutpoint.concentration if priors.cutpoint else 1.0,
        variance_shape=variances[0],
        variance_scale=variances[1],
        slope_precision=variances[2],
        group_df=group_df,
        group_scale=group_scale,
    )
