"""Priors in the form that the Gibbs kernels read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayesedu.arrays import Floats
from bayesedu.modelling.priors import InverseWishart, gaussian, inverse_wishart_scale
from custom_samplers.ordered_tobit import Prior
from .inputs import Inputs


def error_variances(prior: InverseWishart, inputs: Inputs) -> tuple[Floats, Floats, float]:
    """The inverse Wishart as inverse gammas for (schooling_var, residual_var), and a normal slope.

    Returns their shapes, their scales, and the slope's precision in units of 1 / residual_var.
    Uncorrelated errors get Li's independent inverse gammas, each with shape df / 2.
    """
    scale = inverse_wishart_scale(prior, inputs.coords["equation"], "error_cov")[[0, -1]]
    shape = np.array([prior.df - inputs.correlated, prior.df]) / 2
    return shape, scale / 2, float(scale[0]) if inputs.correlated else 0.0


def kernel_prior(priors: Mapping[str, Any], inputs: Inputs) -> Prior:
    def normal(block: str, design: Floats, dim: str) -> tuple[Floats, Floats]:
        if (prior := priors.get(block)) is None:
            return np.empty(0), np.empty((0, 0))
        return gaussian(prior, design, inputs.coords[dim], block)

    schooling = normal("schooling", inputs.sample.schooling_x, "schooling_term")
    outcome = normal("outcome", inputs.sample.outcome_x, "outcome_term")
    returns = normal("returns", inputs.dummies(), "level")
    variances: tuple[Floats, Floats, float] = np.ones(2), np.ones(2), 0.0
    if isinstance(priors.get("error_cov"), InverseWishart):
        variances = error_variances(priors["error_cov"], inputs)
    group_df, group_scale = 0.0, np.empty(0)
    if isinstance(priors.get("group_cov"), InverseWishart):
        group_df = float(priors["group_cov"].df)
        group_scale = inverse_wishart_scale(
            priors["group_cov"], inputs.coords["varying"], "group_cov"
        )
    return Prior(
        schooling_mean=schooling[0],
        schooling_root=schooling[1],
        outcome_mean=np.concatenate([outcome[0], returns[0]]),
        outcome_root=block_diag(outcome[1], returns[1]),
        gap_concentration=priors["cutpoint"].concentration if "cutpoint" in priors else 1.0,
        variance_shape=variances[0],
        variance_scale=variances[1],
        slope_precision=variances[2],
        group_df=group_df,
        group_scale=group_scale,
        schooling_group_scale=float(priors["schooling_group_sd"].sd)
        if inputs.sample.schooling_groups
        else 1.0,
    )
