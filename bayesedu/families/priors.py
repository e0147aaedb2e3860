"""Priors as data, and the PyMC variables that they stand for."""

from collections.abc import Sequence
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


def covariance(stem: str, prior: CovariancePrior, dims: tuple[str, str]) -> Any:
    """The matrix `{stem}_cov`. Under an inverse Wishart its free variable is `{stem}_precision`."""
    name, terms = f"{stem}_cov", pm.modelcontext(None).coords[dims[0]]
    if isinstance(prior, InverseWishart):
        scale = inverse_wishart_scale(prior, terms, name)
        precision = pm.Wishart(
            f"{stem}_precision",
            nu=prior.df,
            scale_chol=np.diag(scale**-0.5),
            dims=dims,
            default_transform=ScaledCholesky(prior.df / scale),
        )
        return pm.Deterministic(name, pt.linalg.inv(precision), dims=dims)
    sd = pm.HalfNormal(f"{stem}_sd", by_term(prior.sd, terms, name), dims=dims[0])
    root = sd[:, None]
    if len(terms) > 1:
        root = root * pm.LKJCorr(f"{stem}_corr_root", n=len(terms), eta=prior.eta, dims=dims)
    return pm.Deterministic(name, root @ root.T, dims=dims)


def inverse_wishart_scale(prior: InverseWishart, terms: Sequence[str], block: str) -> Floats:
    if prior.df < len(terms):
        raise InputError(f"priors.{block}.df must be at least {len(terms)}, the matrix's order.")
    return by_term(prior.scale, terms, block)
