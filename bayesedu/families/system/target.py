"""The posterior in the form that the kernels read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayesedu.arrays import Floats
from bayesedu.late import stats
from bayesedu.modelling.priors import Normal, StudentT, by_term, gaussian, triangle
from custom_samplers.system import Coordinates, Prior
from custom_samplers.system.density import Target
from custom_samplers.system.patterns import Rule
from custom_samplers.system.system import HALF_NORMAL, LOG_NORMAL, UNIT, lay_out
from .covariances import Triangle
from .equations import Equation
from .inputs import Inputs
from .parameters import coords_of

FIRST_GROUP_SD = 0.3  # of its prior's scale


def centred(reference: Equation, design: Floats) -> Floats:
    """An ordered equation's terms about their means, to which its free cuts belong."""
    return (
        (design - reference.design.matrix.mean(axis=0))[:, 1:] if reference.is_ordered else design
    )


def target_of(
    inputs: Inputs, reference: Inputs, priors: Mapping[str, Any]
) -> tuple[Target, Coordinates]:
    """`reference` has the designs on which the priors are stated. Its lattices have one point."""
    designs, bases, means, roots = [], [], [], []
    for e, own, x in zip(reference.equations, inputs.equations, inputs.designs, strict=True):
        x, basis, mean, root = centred(e, x), np.empty((0, 0)), np.empty(0), np.empty((0, 0))
        if e.terms:
            basis = own.guess.error_sd * np.linalg.inv(triangle(x[own.seen]))
            mean, root = _normal(priors[e.name], e)
        designs.append(x @ basis * own.seen[:, None])
        bases.append(basis)
        means.append(np.linalg.solve(basis, mean))
        roots.append(root @ basis)
    size, errors, groups = len(designs), Triangle.of_errors(inputs), Triangle.of_groups(inputs)
    pairs = np.array(
        [*errors.pairs, *(np.add(pair, size) for pair in groups.pairs)], np.int64
    ).reshape(-1, 2)
    kind = np.r_[
        np.where(inputs.sample.discrete, UNIT, LOG_NORMAL), [HALF_NORMAL] * len(inputs.varying)
    ].astype(np.int64)
    free, (unit, spread) = np.zeros((len(kind), len(kind)), np.int64), np.ones((2, len(kind)))
    free[*pairs.T], coords = 1, coords_of(inputs)
    if sd := priors.get("sd"):
        unit[kind == LOG_NORMAL] = by_term(sd.median, coords["sd_term"], "sd")
        spread[kind == LOG_NORMAL] = by_term(sd.sd, coords["sd_term"], "sd")
    if sd := priors.get("group_sd"):
        unit[kind == HALF_NORMAL] = by_term(sd.sd, coords["group_term"], "group_sd")
    etas = (priors[name].eta if name in priors else 1.0 for name in ("corr", "group_corr"))
    cut, shape, root = priors.get("cutpoint", Normal(sd=1)), [1.0] * 5, block_diag(*roots)
    if inputs.mixed:
        weight, mean_, sd = (priors[f"mixture_{part}"] for part in ("weight", "mean", "sd"))
        shape = [weight.concentration, mean_.mean, mean_.sd, np.log(sd.median), sd.sd]
    prior = Prior(
        mean=np.concatenate(means),
        precision=root.T @ root,
        cut=np.array([cut.mean, cut.sd], float),
        free=free,
        shear=np.pad(_unknown(inputs), (0, len(inputs.varying))),
        kind=kind,
        unit=unit,
        spread=spread,
        power=np.concatenate(
            [own.powers(eta) for own, eta in zip((errors, groups), etas, strict=True)]
        ),
        mixed=np.array(inputs.mixed, np.int64),
        components=inputs.spec.components,
        shape=np.array(shape, float),
    )
    data = lay_out(inputs.sample._replace(designs=designs), prior)
    names = [e.name for e in inputs.equations]
    return Target(data, prior, Rule.to_shift(size, 1)), Coordinates(names, bases, pairs)


def guessed(inputs: Inputs, reference: Inputs, prior: Prior) -> dict[str, Floats]:
    """The free variables, from each equation alone."""
    values: dict[str, Floats] = {}
    for e, first in zip(inputs.equations, reference.equations, strict=True):
        values |= {e.name: e.guess.coefficients[e.is_ordered :]}
        if e.is_ordered:
            centre = first.design.matrix.mean(axis=0) @ e.guess.coefficients
            values |= {f"{e.name}_cuts": np.r_[0, e.guess.gaps.cumsum()] - centre}
    shape = len(inputs.mixed), prior.components
    return {
        **values,
        "sd": np.array([e.guess.error_sd for e in inputs.equations if not e.is_discrete]),
        "corr_unit": np.full(len(Triangle.of_errors(inputs).pairs), 0.5),
        "group_sd": FIRST_GROUP_SD * prior.unit[prior.kind == HALF_NORMAL],
        "group_corr_unit": np.full(len(Triangle.of_groups(inputs).pairs), 0.5),
        "group_score": np.zeros(
            sum(len(inputs.groupings[v.grouping].names) for v in inputs.varying)
        ),
        "mixture_weight": np.full(shape, 1 / prior.components),
        "mixture_mean": np.broadcast_to(np.linspace(-0.7, 0.7, prior.components), shape),
        "mixture_sd": np.ones(shape),
    }


def _unknown(inputs: Inputs) -> Floats:
    """By (equation, other equation): the share of the other's error variance that the data leave
    unknown, on average over the first one's rows."""
    shares = []
    for e, x in zip(inputs.equations, inputs.designs, strict=True):
        ends = np.array([e.lower, e.upper])
        if e.is_discrete:
            ends = np.r_[-np.inf, 0, e.guess.gaps.cumsum(), np.inf][e.value.astype(int) + np.c_[:2]]
        ends = np.clip((ends - x @ e.guess.coefficients) / e.guess.error_sd, -6, 6)
        chance, first, second = (
            np.diff(f, axis=0)[0]
            for f in (stats.norm.cdf(ends), stats.norm.pdf(ends), ends * stats.norm.pdf(ends))
        )
        with np.errstate(all="ignore"):
            share = np.nan_to_num(1 - second / chance - (first / chance) ** 2).clip(0, 1)
        shares.append(np.where(e.seen, share, 1.0))
    seen = inputs.sample.seen
    return seen @ np.transpose(shares) / seen.sum(axis=1, keepdims=True)


def _normal(prior: Any, equation: Equation) -> tuple[Floats, Floats]:
    """A Student t is left to NUTS, and a normal stands in for it in the search for modes."""
    if isinstance(prior, StudentT):
        prior = Normal(mean=prior.mean, sd=prior.scale)
    return gaussian(prior, centred(equation, equation.design.matrix), equation.terms, equation.name)
