"""Blocks of parameters as variables of the current PyMC model, with any held entries left out."""

import math
from collections.abc import Callable

import numpy as np

from bayesedu.arrays import Floats, Tensor, Values
from bayesedu.late import Graph, pm, pt
from . import priors
from .parameters import Parameters

type Make = Callable[
    [str, np.ndarray, str], Tensor
]  # from a name, which entries, and their dimension


def holding(name: str, dim: str, held: Floats, make: Make, values: Tensor = None) -> Tensor:
    """A vector whose free entries, where `held` is NaN, are the variable that `make` makes. The
    others are as in `held`, or as in `values` if they depend on other variables."""
    if (free := np.isnan(held)).all():
        return make(name, free, dim)
    graph = pm.modelcontext(None)
    vector = pt.as_tensor(np.nan_to_num(held) if values is None else values)
    if free.any():
        graph.add_coord(f"{name}_free_term", np.compress(free, graph.coords[dim]).tolist())
        vector = vector[np.flatnonzero(free)].set(make(f"{name}_free", free, f"{name}_free_term"))
    return pm.Deterministic(name, vector, dims=dim)


def with_free_parts(graph: Graph, values: Values) -> Values:
    """Starting values, with those of the variables that `holding` made."""
    parts = {}
    for name in (name for name in values if f"{name}_free" in graph.named_vars):
        terms = graph.coords[graph.named_vars_to_dims[name][0]]
        parts[f"{name}_free"] = values[name][np.isin(terms, graph.coords[f"{name}_free_term"])]
    return {**values, **parts}


def normal(
    name: str, prior: priors.Normal, dim: str, held: Floats, values: Tensor = None
) -> Tensor:
    terms = pm.modelcontext(None).coords[dim]
    mean, sd = priors.by_term(prior.mean, terms, name), priors.by_term(prior.sd, terms, name)

    def make(own: str, free: np.ndarray, dim: str) -> Tensor:
        return pm.Normal(own, mean[free], sd[free], dims=dim)

    return holding(name, dim, held, make, values)


def coefficients(
    name: str,
    prior: priors.CoefficientPrior,
    design: Floats,
    guess: Floats,
    scale: float,
    dim: str,
    held: Floats,
) -> Tensor:
    """A regression's coefficients, with the prior of the free ones given the held ones. NUTS sees
    them whitened, about `guess`, in units of `scale`."""
    from bayesedu.inference.transforms import Affine

    terms = pm.modelcontext(None).coords[dim]

    def make(own: str, free: np.ndarray, dim: str) -> Tensor:
        whitening = Affine(
            guess[free], 0.1 * scale * np.linalg.inv(priors.triangle(design[:, free]))
        )
        options = {"dims": dim, "default_transform": whitening}
        if isinstance(prior, priors.StudentT):
            mean = priors.by_term(prior.mean, terms, name)
            spread = priors.by_term(prior.scale, terms, name)
            return pm.StudentT(own, nu=prior.df, mu=mean[free], sigma=spread[free], **options)
        mean, root = priors.gaussian(prior, design, terms, name)
        if isinstance(prior, priors.Normal):
            return pm.Normal(own, mean[free], 1 / np.diag(root)[free], **options)
        if not free.all():
            mean = mean[free] - np.linalg.lstsq(root[:, free], root @ np.nan_to_num(held - mean))[0]
            root = priors.triangle(root[:, free]) * np.sqrt(len(root))
        # The lower Cholesky factor of the covariance, without squaring the condition number.
        lower = priors.triangle(np.linalg.inv(root).T).T * np.sqrt(len(root))
        return pm.MvNormal(own, mean, chol=lower, **options)

    return holding(name, dim, held, make)


def covariance(stem: str, parameters: Parameters, correlated: bool = True) -> Tensor:
    """The matrix `{stem}_cov`. Under an inverse Wishart its free variable is `{stem}_precision` or,
    if it is diagonal, the inverse gamma `{stem}_var`."""
    from bayesedu.inference.transforms import ScaledCholesky

    name = f"{stem}_cov"
    prior = parameters.priors[name]
    axes = parameters.blocks[name].axes
    held = parameters.held_in(name)
    dims, terms = tuple(axes), next(iter(axes.values()))
    if not np.isnan(held).any():
        return pm.Deterministic(name, pt.as_tensor(held), dims=dims)
    if parameters.holds_part_of(name):
        sd, corr = separately(stem, parameters, correlated)
        identity = np.eye(len(terms))
        return pm.Deterministic(
            name, sd[:, None] * sd * (identity + corr * (1 - identity)), dims=dims
        )
    if isinstance(prior, priors.InverseWishart):
        scale = priors.inverse_wishart_scale(prior, terms, name)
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
    sd = pm.HalfNormal(f"{stem}_sd", priors.by_term(prior.sd, terms, name), dims=dims[0])
    root = sd * np.eye(len(terms))
    if correlated and len(terms) > 1:
        root = sd[:, None] * pm.LKJCorr(f"{stem}_corr_root", n=len(terms), eta=prior.eta, dims=dims)
    return pm.Deterministic(name, root @ root.T, dims=dims)


def separately(stem: str, parameters: Parameters, correlated: bool) -> tuple[Tensor, Tensor]:
    """The s.d.s and the correlation of a covariance of two, some of which are held. The others are
    independent, each with the prior that it would have had alone."""
    block = parameters.blocks[name := f"{stem}_cov"]
    prior, (dim, terms) = parameters.priors[name], next(iter(block.axes.items()))

    def make(own: str, free: np.ndarray, dim: str) -> Tensor:
        if not isinstance(prior, priors.InverseWishart):
            return pm.HalfNormal(own, priors.by_term(prior.sd, terms, name)[free], dims=dim)
        scale = priors.inverse_wishart_scale(prior, terms, name)[free]
        return pt.sqrt(
            pm.InverseGamma(f"{stem}_variances", (prior.df - correlated) / 2, scale / 2, dims=dim)
        )

    sd = holding(f"{stem}_sds", dim, np.sqrt(parameters.held_in(name).diagonal()), make)
    if not np.isnan(corr := parameters.held_in(block.stand_ins[0]) if correlated else 0.0):
        return sd, pt.as_tensor(corr, dtype="float64")
    shape = (prior.df - 1) / 2 if isinstance(prior, priors.InverseWishart) else prior.eta
    return sd, 2 * pm.Beta(f"{stem}_corr_unit", shape, shape) - 1


def log_gamma(name: str, shape: float, log_rate: Tensor, dim: str) -> Tensor:
    """Logs of gamma variables, which stay finite for a shape so small that the gamma underflows."""
    count = len(pm.modelcontext(None).coords[dim])

    def draw(log_rate: Tensor, size: Tensor) -> Tensor:
        larger = pm.Gamma.dist(shape + 1, 1, size=size)
        shrink = pm.Exponential.dist(shape, size=size)
        return pt.log(larger) - shrink - log_rate

    def logp(value: Tensor, log_rate: Tensor) -> Tensor:
        return shape * (value + log_rate) - pt.exp(value + log_rate) - math.lgamma(shape)

    def support_point(_: Tensor, size: Tensor, log_rate: Tensor) -> Tensor:
        return pt.full(size, np.log(shape) - log_rate)

    functions = {"dist": draw, "logp": logp, "support_point": support_point}
    return pm.CustomDist(name, log_rate, **functions, shape=count, dims=dim)
