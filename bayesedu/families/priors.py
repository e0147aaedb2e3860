"""Priors as data, and the PyMC variables that they stand for."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pydantic import Field, FiniteFloat

from bayesedu.errors import InputError, listing, suggestion
from bayesedu.families.spec import Settings
from bayesedu.inference.transforms import Affine, ScaledCholesky
from custom_samplers.jit import Floats

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Normal(Settings):
    """Independent normals. A table gives values by term, with `default` for the rest."""

    distribution: Literal["normal"]
    mean: FiniteFloat | dict[str, FiniteFloat] = 0.0
    sd: Positive | dict[str, Positive]


class StudentT(Settings):
    distribution: Literal["student_t"]
    df: Positive
    mean: FiniteFloat | dict[str, FiniteFloat] = 0.0
    scale: Positive | dict[str, Positive]


class Zellner(Settings):
    """Zellner's g-prior: N((mean, 0, ..., 0), sd^2 (X'X / n)^-1), for a design with an intercept.

    It is a prior on the fitted values, so no rescaling or recoding of covariates changes it.
    """

    distribution: Literal["zellner"]
    mean: FiniteFloat = 0.0
    sd: Positive


class InverseWishart(Settings):
    """`scale` is the diagonal of the scale matrix: one number, or one for each row."""

    distribution: Literal["inverse_wishart"]
    df: Annotated[int, Field(gt=0)]
    scale: Positive | list[Positive]


class Lkj(Settings):
    """LKJ(eta) correlations, and standard deviations that are half-normal with scale `sd`."""

    distribution: Literal["lkj"]
    eta: Positive = 2.0
    sd: Positive | list[Positive]


class Gamma(Settings):
    """A baseline hazard in each interval, for covariates at zero or at their means."""

    distribution: Literal["gamma"]
    shape: Positive
    rate: Positive
    at: Literal["zero", "mean"] = "zero"


class LogNormal(Settings):
    distribution: Literal["lognormal"]
    median: Positive
    sd: Positive  # of the log


class Beta(Settings):
    distribution: Literal["beta"]
    alpha: Positive
    beta: Positive


class Dirichlet(Settings):
    distribution: Literal["dirichlet"]
    concentration: Positive = 1.0


CoefficientPrior = Annotated[Normal | StudentT | Zellner, Field(discriminator="distribution")]
CovariancePrior = Annotated[InverseWishart | Lkj, Field(discriminator="distribution")]


def by_term(
    values: float | Sequence[float] | dict[str, float], terms: Sequence[str], block: str
) -> Floats:
    if isinstance(values, dict):
        for term in values.keys() - {*terms, "default"}:
            raise InputError(f'priors.{block} names the term "{term}". {suggestion(term, terms)}')
        if "default" not in values and (absent := [t for t in terms if t not in values]):
            raise InputError(f'priors.{block} leaves out {listing(absent)}. Add a "default".')
        values = [values[term if term in values else "default"] for term in terms]
    if np.ndim(values) and np.size(values) != len(terms):
        raise InputError(f"priors.{block} needs one number, or one for each of {listing(terms)}.")
    return np.full(len(terms), values, dtype=float)


def check_blocks(given: Settings, terms: Mapping[str, Sequence[str]]) -> None:
    """Each given prior must be for one of the model's blocks, and fit that block's terms."""
    for block, prior in given:
        if prior is not None and block not in terms:
            raise InputError(f"priors.{block} is given, but this model has no {block}. Remove it.")
        for _, values in prior or ():
            if isinstance(values, dict | list):
                by_term(values, terms[block], block)
        if isinstance(prior, InverseWishart):
            inverse_wishart_scale(prior, terms[block], block)


def triangle(design: Floats) -> Floats:
    """The upper triangular R, with a positive diagonal, for which R'R = X'X / n."""
    factor = np.linalg.qr(design / np.sqrt(len(design)), mode="r")
    return factor * np.sign(np.diag(factor))[:, None]


def gaussian(
    prior: Normal | Zellner, design: Floats, terms: Sequence[str], block: str
) -> tuple[Floats, Floats]:
    """The mean, and a root of the precision: root'root."""
    if isinstance(prior, Zellner):
        return prior.mean * np.eye(len(terms))[0], triangle(design) / prior.sd
    return by_term(prior.mean, terms, block), np.diag(1 / by_term(prior.sd, terms, block))


def coefficients(
    name: str, prior: CoefficientPrior, design: Floats, guess: Floats, scale: float, dim: str
) -> Any:
    """A regression's coefficients. NUTS sees them whitened, about `guess`, in units of `scale`."""
    terms = pm.modelcontext(None).coords[dim]
    whitening = Affine(guess, 0.1 * scale * np.linalg.inv(triangle(design)))
    options = {"dims": dim, "default_transform": whitening}
    if isinstance(prior, StudentT):
        mean, spread = by_term(prior.mean, terms, name), by_term(prior.scale, terms, name)
        return pm.StudentT(name, nu=prior.df, mu=mean, sigma=spread, **options)
    mean, root = gaussian(prior, design, terms, name)
    if isinstance(prior, Normal):
        return pm.Normal(name, mean, 1 / np.diag(root), **options)
    # The lower Cholesky factor of the covariance, without squaring the condition number.
    lower = triangle(np.linalg.inv(root).T).T * np.sqrt(len(terms))
    return pm.MvNormal(name, mean, chol=lower, **options)


def covariance(
    stem: str, prior: CovariancePrior, dims: tuple[str, str], correlated: bool = True
) -> Any:
    """The matrix `{stem}_cov`. Under an inverse Wishart its free variable is `{stem}_precision` or,
    if it is diagonal, the inverse gamma `{stem}_var`."""
    name, terms = f"{stem}_cov", pm.modelcontext(None).coords[dims[0]]
    if isinstance(prior, InverseWishart):
        scale = inverse_wishart_scale(prior, terms, name)
        if not correlated:
            variance = pm.InverseGamma(f"{stem}_var", prior.df / 2, scale / 2, dims=dims[0])
            return pm.Deterministic(name, variance * np.eye(len(terms)), dims=dims)
        precision = pm.Wishart(
            f"{stem}_precision",
            nu=prior.df,
            scale_chol=np.diag(scale**-0.5),
            dims=dims,
            default_transform=ScaledCholesky(prior.df / scale),
        )
        return pm.Deterministic(name, pt.linalg.inv(precision), dims=dims)
    sd = pm.HalfNormal(f"{stem}_sd", by_term(prior.sd, terms, name), dims=dims[0])
    root = sd * np.eye(len(terms))
    if correlated and len(terms) > 1:
        root = sd[:, None] * pm.LKJCorr(f"{stem}_corr_root", n=len(terms), eta=prior.eta, dims=dims)
    return pm.Deterministic(name, root @ root.T, dims=dims)


def log_gamma(name: str, shape: float, log_rate: Any, dim: str) -> Any:
    """Logs of gamma variables, which stay finite for a shape so small that the gamma underflows."""
    count = len(pm.modelcontext(None).coords[dim])

    def draw(log_rate: Any, size: Any) -> Any:
        larger, shrink = (
            pm.Gamma.dist(shape + 1, 1, size=size),
            pm.Exponential.dist(shape, size=size),
        )
        return pt.log(larger) - shrink - log_rate

    def logp(value: Any, log_rate: Any) -> Any:
        return shape * (value + log_rate) - pt.exp(value + log_rate) - math.lgamma(shape)

    def support_point(_: Any, size: Any, log_rate: Any) -> Any:
        return pt.full(size, np.log(shape) - log_rate)

    functions = {"dist": draw, "logp": logp, "support_point": support_point}
    return pm.CustomDist(name, log_rate, **functions, shape=count, dims=dim)


def inverse_wishart_scale(prior: InverseWishart, terms: Sequence[str], block: str) -> Floats:
    if prior.df < len(terms):
        raise InputError(f"priors.{block}.df must be at least {len(terms)}, the matrix's order.")
    return by_term(prior.scale, terms, block)
