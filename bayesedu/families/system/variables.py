"""The priors, as variables of the current PyMC model."""

from typing import Any

import numpy as np

from bayesedu.arrays import Floats, Tensor
from bayesedu.late import pm, pt
from bayesedu.modelling.parameters import Parameters
from bayesedu.modelling.priors import by_term
from bayesedu.modelling.variables import coefficients, holding
from .covariances import Triangle, shape_of, standardised
from .equations import Equation
from .inputs import Inputs
from .target import centred


def slopes(reference: Equation, p: Parameters) -> Tensor:
    name, guess = reference.name, reference.guess
    if not np.isnan(held := p.held_in(name)).size:
        return pt.zeros(0)
    design, start = (
        centred(reference, reference.design.matrix),
        guess.coefficients[reference.is_ordered :],
    )
    return coefficients(name, p.priors[name], design, start, guess.error_sd, f"{name}_term", held)


def cuts(reference: Inputs, by_equation: list[Tensor], p: Parameters) -> list[Tensor]:
    """Each equation's. The free ones are those of a person at the mean of every term."""
    counts, held = reference.sample.cuts, p.held_in("cutpoint")
    found = [pt.as_tensor(own) for own in np.split(held, np.cumsum(counts)[:-1])]
    for j, e in enumerate(reference.equations):
        if e.is_ordered and np.isnan(held).any():
            free = _sorted_normals(f"{e.name}_cuts", p.priors["cutpoint"], int(counts[j]))
            found[j] = free + (e.design.matrix.mean(axis=0)[1:] * by_equation[j]).sum()
    if held.size:
        pm.Deterministic("cutpoint", pt.concatenate(found), dims="cut")
    return found


def error_root(inputs: Inputs, p: Parameters) -> tuple[Tensor, list[Tensor]]:
    """And the standardised mixtures."""
    root, sd = (
        _unit_root("corr", "pair", Triangle.of_errors(inputs), p),
        pt.ones(len(inputs.equations)),
    )
    if prior := p.priors.get("sd"):
        median, spread = (by_term(x, p.blocks["sd"].labels, "sd") for x in (prior.median, prior.sd))

        def make(name: str, free: np.ndarray, dim: str) -> Tensor:
            return pm.LogNormal(name, np.log(median[free]), spread[free], dims=dim)

        sd = sd[np.flatnonzero(~inputs.sample.discrete)].set(
            holding("sd", "sd_term", p.held_in("sd"), make)
        )
    if not inputs.mixed:
        return sd[:, None] * root, []
    weight, mean, scale = (p.priors[f"mixture_{part}"] for part in ("weight", "mean", "sd"))
    dims, shape = ("mixture", "component"), (len(inputs.mixed), inputs.spec.components)
    shapes = standardised(
        pm.Dirichlet("mixture_weight", np.full(shape, weight.concentration), dims=dims),
        pm.Normal("mixture_mean", mean.mean, mean.sd, dims=dims),
        pm.LogNormal("mixture_sd", np.log(scale.median), scale.sd, dims=dims),
    )
    for name, value in zip(
        ("skewness", "kurtosis"), shape_of(root, inputs.mixed, shapes), strict=True
    ):
        pm.Deterministic(name, value, dims="mixture")
    return sd[:, None] * root, list(shapes)


def group_effects(inputs: Inputs, p: Parameters) -> list[Tensor]:
    """For each varying term, by group."""
    if not (varying := inputs.varying):
        return []
    scale = by_term(p.priors["group_sd"].sd, p.blocks["group_sd"].labels, "group_sd")

    def make(name: str, free: np.ndarray, dim: str) -> Tensor:
        return pm.HalfNormal(name, scale[free], dims=dim)

    sd = holding("group_sd", "group_term", p.held_in("group_sd"), make)
    root = sd[:, None] * _unit_root("group_corr", "group_pair", Triangle.of_groups(inputs), p)
    flat = pm.Normal("group_score", dims="group")
    starts = np.cumsum([0, *(len(inputs.groupings[v.grouping].names) for v in varying)]).tolist()
    return [
        sum(
            root[t, k] * flat[starts[k] : starts[k + 1]]
            for k in range(t + 1)
            if varying[k].grouping == v.grouping
        )
        for t, v in enumerate(varying)
    ]


def _unit_root(name: str, dim: str, triangle: Triangle, p: Parameters) -> Tensor:
    """The free correlations are made from partial ones, which are independent under an LKJ prior."""
    held = p.held_in(name)
    free = [pair for pair in triangle.pairs if np.isnan(held[triangle.place(pair)])]
    partials = {}
    if free:
        shapes = triangle.beta_shapes(p.priors[name].eta)[[*map(triangle.pairs.index, free)]]
        own = f"{name}_unit" if free == triangle.pairs else f"{name}_free_unit"
        unit = pm.Beta(own, shapes, shapes, shape=len(free))
        partials = {pair: 2 * unit[k] - 1 for k, pair in enumerate(free)}
    rows = triangle.rows(lambda pair: held[triangle.place(pair)], partials.get)
    root = pt.stack([pt.stack([pt.as_tensor(x, dtype="float64") for x in row]) for row in rows])
    if triangle.shown:
        first, second = map(list, zip(*triangle.shown, strict=True))
        pm.Deterministic(name, (root[first] * root[second]).sum(axis=-1), dims=dim)
    return root


def _sorted_normals(name: str, prior: Any, count: int) -> Tensor:
    def draw(mean: Tensor, size: Tensor) -> Tensor:
        return pt.sort(pm.Normal.dist(mean, prior.sd, shape=count))

    def logp(value: Tensor, mean: Tensor) -> Tensor:
        return pm.logp(pm.Normal.dist(mean, prior.sd), value).sum(axis=-1)

    def support_point(_: Tensor, size: Tensor, mean: Tensor) -> Tensor:
        return mean + np.linspace(-1, 1, count)

    mean: Floats = np.full(count, float(prior.mean))
    functions = {
        "dist": draw,
        "logp": logp,
        "support_point": support_point,
        "signature": "(n)->(n)",
    }
    return pm.CustomDist(
        name, mean, **functions, default_transform=pm.distributions.transforms.ordered
    )
