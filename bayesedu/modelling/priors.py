"""Priors as data."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Discriminator, Field, FiniteFloat, Tag

from bayesedu.arrays import Floats
from bayesedu.errors import InputError, listing, suggestion
from .settings import Settings

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Distribution(Settings):
    def model_post_init(self, _: object) -> None:
        """Its name is written out wherever it is, even if code that made it left that unsaid."""
        self.model_fields_set.add("distribution")


class Normal(Distribution):
    """Independent normals. A table gives values by term, with `default` for the rest. `floor` is for
    a prior on entries over a scale: it joins that divisor in quadrature."""

    distribution: Literal["normal"] = "normal"
    mean: FiniteFloat | dict[str, FiniteFloat] = 0.0
    sd: Positive | dict[str, Positive]
    floor: FiniteFloat | None = Field(default=None, ge=0, exclude_if=lambda x: x is None)


class StudentT(Distribution):
    distribution: Literal["student_t"] = "student_t"
    df: Positive
    mean: FiniteFloat | dict[str, FiniteFloat] = 0.0
    scale: Positive | dict[str, Positive]


class Zellner(Distribution):
    """Zellner's g-prior: N((mean, 0, ..., 0), sd^2 (X'X / n)^-1), for a design with an intercept.

    It is a prior on the fitted values, so no rescaling or recoding of covariates changes it.
    """

    distribution: Literal["zellner"] = "zellner"
    mean: FiniteFloat = 0.0
    sd: Positive


class InverseWishart(Distribution):
    """`scale` is the diagonal of the scale matrix: one number, or one for each row."""

    distribution: Literal["inverse_wishart"] = "inverse_wishart"
    df: Annotated[int, Field(gt=0)]
    scale: Positive | list[Positive]


class Lkj(Distribution):
    """LKJ(eta) correlations, and standard deviations that are half-normal with scale `sd`. A
    block of correlations alone takes no `sd`."""

    distribution: Literal["lkj"] = "lkj"
    eta: Positive = 2.0
    sd: Positive | list[Positive] | None = None


class Gamma(Distribution):
    """A baseline hazard in each interval, for covariates at zero or at their means."""

    distribution: Literal["gamma"] = "gamma"
    shape: Positive
    rate: Positive
    at: Literal["zero", "mean"] = "zero"


class LogNormal(Distribution):
    distribution: Literal["lognormal"] = "lognormal"
    median: Positive | dict[str, Positive] = 1.0
    sd: Positive | dict[str, Positive]  # of the log


class HalfNormal(Distribution):
    distribution: Literal["half_normal"] = "half_normal"
    sd: Positive | dict[str, Positive]


class Beta(Distribution):
    distribution: Literal["beta"]
    alpha: Positive
    beta: Positive


def _number_or_prior(value: Any) -> str:
    return "beta" if isinstance(value, dict | Beta) else "float"


EITHER = Discriminator(_number_or_prior)
TaggedBeta = Annotated[Beta, Tag("beta")]
Discount = Annotated[Annotated[float, Field(gt=0, le=1), Tag("float")] | TaggedBeta, EITHER]


class Dirichlet(Distribution):
    distribution: Literal["dirichlet"] = "dirichlet"
    concentration: Positive = 1.0


Prior = (
    Normal
    | StudentT
    | Zellner
    | InverseWishart
    | Lkj
    | Gamma
    | LogNormal
    | HalfNormal
    | Beta
    | Dirichlet
)
CoefficientPrior = Normal | StudentT | Zellner
CovariancePrior = InverseWishart | Lkj


class Priors(Settings):
    """By the name of a block of parameters."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[Prior, Field(discriminator="distribution")] | None]


def scaled(prior: Prior, power: float, shape: Sequence[int] = ()) -> Prior:
    """Its density on the unconstrained scale, raised to a power. For a Student t, a half-normal, an LKJ or
    an inverse Wishart that is not of the same kind, and this is the nearest that is. `shape` is its
    block's."""

    def times(values: Any, factor: float) -> Any:
        if isinstance(values, dict):
            return {term: value * factor for term, value in values.items()}
        return (np.array(values) * factor).tolist()

    match prior:
        case Lkj(sd=None):
            changes = {"eta": prior.eta * power}
        case Normal() | Zellner() | LogNormal() | HalfNormal() | Lkj():
            changes = {"sd": times(prior.sd, power**-0.5)}
        case StudentT():
            changes = {"scale": times(prior.scale, power**-0.5)}
        case InverseWishart():
            df = max(round(prior.df * power), *shape, 1)
            changes = {"df": df, "scale": times(prior.scale, df / prior.df)}
        case _:  # Their log densities are linear in their parameters.
            changes = {name: x * power for name, x in prior if isinstance(x, float)}
    return prior.model_copy(update=changes)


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


def inverse_wishart_scale(prior: InverseWishart, terms: Sequence[str], block: str) -> Floats:
    if prior.df < len(terms):
        raise InputError(f"priors.{block}.df must be at least {len(terms)}, the matrix's order.")
    return by_term(prior.scale, terms, block)
