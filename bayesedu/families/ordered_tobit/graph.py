"""The model as a PyMC graph, with the latent indices integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesedu.families.ordered_tobit.inputs import Inputs
from bayesedu.families.ordered_tobit.parameters import DIMS, loading
from bayesedu.families.ordered_tobit.priors import error_variances
from bayesedu.families.ordered_tobit.spec import Priors
from bayesedu.families.ordered_tobit.start import Guess
from bayesedu.families.priors import InverseWishart, Lkj, by_term, coefficients, covariance
from bayesedu.inference.transforms import Affine, NonCentred
from bayesedu.solvers.bivariate_normal import log_likelihood_op


def build_graph(inputs: Inputs, priors: Priors, guesses: dict[str, Guess]) -> pm.Model:
    sample = inputs.sample
    people = len(sample.level)
    coords = {dim: labels for dim, labels in inputs.coords.items() if labels}
    with pm.Model(coords=coords | {"person": range(people)}) as graph:
        schooling_sd, outcome_sd, corr = _errors(inputs, priors, guesses)
        index, cuts = pt.zeros(people), pt.zeros(1)
        if inputs.schooling:
            index, cuts = _schooling(inputs, priors, guesses["schooling"], schooling_sd)
        means = pt.zeros((people, sample.levels))
        if inputs.outcome:
            means = _outcome(inputs, priors, guesses["outcome"])
        _observe(inputs, index, cuts, means, outcome_sd, corr)
    return graph


def _report(name: str, value: Any) -> Any:
    return pm.Deterministic(name, value, dims=DIMS[name] or None)


def _errors(inputs: Inputs, priors: Priors, guesses: dict[str, Guess]) -> tuple[Any, Any, Any]:
    """The two error standard deviations and their correlation."""
    schooling_sd, outcome_sd, corr = pt.ones(()), pt.ones(()), pt.zeros(())
    free_scale, prior = len(inputs.levels) > 2, priors.error_cov
    if isinstance(prior, InverseWishart):
        shape, scale, slope_precision = error_variances(prior, inputs)
        if free_scale:
            schooling_sd = pt.sqrt(pm.InverseGamma("schooling_var", shape[0], scale[0]))
        if inputs.outcome:
            outcome_sd = pt.sqrt(pm.InverseGamma("residual_var", shape[1], scale[1]))
        if inputs.correlated:
            unit = Affine(0.0, 0.3 * guesses["outcome"].error_sd / guesses["schooling"].error_sd)
            spread = outcome_sd / np.sqrt(slope_precision)
            shared = pm.Normal("error_slope", 0, spread, default_transform=unit) * schooling_sd
            outcome_sd = pt.sqrt(outcome_sd**2 + shared**2)
            corr = shared / outcome_sd
    elif isinstance(prior, Lkj):
        scale = by_term(prior.sd, inputs.coords["equation"], "error_cov")
        if free_scale:
            schooling_sd = pm.HalfNormal("schooling_scale", scale[0])
        if inputs.outcome:
            outcome_sd = pm.HalfNormal("outcome_scale", scale[-1])
        if inputs.correlated:
            corr = 2 * pm.Beta("error_corr_unit", prior.eta, prior.eta) - 1

    if inputs.outcome:
        _report("outcome_sd", outcome_sd)
    if inputs.correlated:
        _report("error_corr", corr)
    if prior is not None:
        sd = pt.stack(
            [schooling_sd if role == "schooling" else outcome_sd for role in inputs.designs]
        )
        identity = np.eye(len(inputs.designs))
        _report("error_cov", sd[:, None] * sd * (identity + corr * (1 - identity)))
    return schooling_sd, outcome_sd, corr


def _schooling(inputs: Inputs, priors: Priors, guess: Guess, sd: Any) -> tuple[Any, Any]:
    """Each person's index and the finite cuts, for an error of unit variance."""
    assert priors.schooling
    x, levels = inputs.sample.schooling_x, inputs.sample.levels
    slopes = coefficients(
        "schooling", priors.schooling, x, guess.coefficients, guess.error_sd, "schooling_term"
    )
    cuts = pt.as_tensor(np.array([0.0, 1.0])[: levels - 1])
    if priors.cutpoint:
        concentration = np.full(levels - 2, priors.cutpoint.concentration)
        gaps = pm.Dirichlet("cutpoint_gaps", concentration, dims="inner_level")
        cuts = pt.concatenate([[0.0], _report("cutpoint", pt.cumsum(gaps)[:-1]), [1.0]])
    _report("probit_cutpoint", (cuts - slopes[0]) / sd)
    return x @ _report("probit", slopes / sd), cuts / sd


def _outcome(inputs: Inputs, priors: Priors, guess: Guess) -> Any:
    """Each person's mean latent outcome at every level."""
    assert priors.outcome
    sample, sd = inputs.sample, guess.error_sd
    first, rest = np.split(guess.coefficients, [sample.outcome_x.shape[1]])
    slopes = coefficients("outcome", priors.outcome, sample.outcome_x, first, sd, "outcome_term")
    means = (sample.outcome_x @ slopes)[:, None]
    if priors.returns:
        returns = coefficients("returns", priors.returns, inputs.dummies(), rest, sd, "level")
        means = means + pt.concatenate([returns, [0.0]])
    if priors.group_cov:
        root = pt.linalg.cholesky(covariance("group", priors.group_cov, ("varying", "varying_")))
        effects = pm.MvNormal(
            "group_effect", chol=root, dims=DIMS["group_effect"], default_transform=NonCentred()
        )
        means = means + (effects @ loading(sample.levels).T)[sample.group]
    return means


def _observe(inputs: Inputs, *parameters: Any) -> None:
    """One row per person: the level's position from 0, and the outcome. Either may be absent."""
    sample, people = inputs.sample, np.arange(len(inputs.sample.level))
    lower, upper = sample.limits
    roles = list(inputs.designs)

    def draw(index: Any, cuts: Any, means: Any, sd: Any, corr: Any, size: Any) -> Any:
        first, second = (pm.Normal.dist(shape=len(people)) for _ in range(2))
        level = ((index + first)[:, None] > cuts[: sample.levels - 1]).sum(axis=1)
        latent = means[people, level] + sd * (corr * first + pt.sqrt(1 - corr**2) * second)
        columns = {"schooling": level.astype("float64"), "outcome": pt.clip(latent, lower, upper)}
        return pt.stack([columns[role] for role in roles], axis=1)

    def logp(value: Any, index: Any, cuts: Any, means: Any, sd: Any, corr: Any) -> Any:
        level = value[:, 0].astype("int64") if inputs.schooling else pt.zeros(len(people), "int64")
        padded = pt.concatenate([[0.0], cuts, [0.0]])
        below = pt.switch(level > 0, padded[level] - index, -np.inf)
        above = pt.switch(level < sample.levels - 1, padded[level + 1] - index, np.inf)
        y = value[:, -1]
        if inputs.outcome:
            side = (y >= upper).astype("int64") - (y <= lower).astype("int64")
            standardised = (y - means[people, level]) / sd
            jacobian = pt.switch(pt.eq(side, 0), pt.log(sd), 0.0)
        else:  # an outcome seen at its mean, whose density is taken out again
            side, standardised = pt.zeros_like(level), pt.zeros_like(y)
            jacobian = -0.5 * np.log(2 * np.pi)
        return log_likelihood_op(below, above, standardised, corr, side) - jacobian

    columns = {"schooling": sample.level.astype(float), "outcome": sample.outcome}
    pm.CustomDist(
        "observed",
        *parameters,
        dist=draw,
        logp=logp,
        signature="(),(cut),(level),(),()->(equation)",
        observed=np.column_stack([columns[role] for role in roles]),
        dims=("person", "equation"),
    )
