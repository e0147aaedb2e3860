"""Draws in which each type keeps its number."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats, Integers
from bayesedu.inference.gibbs import deterministics
from bayesedu.inference.mixtures import Labelling
from bayesedu.inference.samplers import Sampler, as_dataset
from bayesedu.late import pm
from bayesedu.modelling.vector import FREE
from .parameters import DynamicParameters


def _places(p: DynamicParameters) -> Integers:
    """Of the terms that differ, in the graph's free variable, by (type, term). Wages come first."""
    own = p.by_type[:, np.isnan(p.held[p.by_type[0]])]
    wages = np.isin(own[0], p.of(np.arange(len(p.held)), "wage"))
    return np.searchsorted(p.free, own[:, np.argsort(~wages, kind="stable")])


def renumbered(
    p: DynamicParameters, posterior: xr.Dataset, order: Callable[[Floats], Integers]
) -> xr.Dataset:
    """`order` gives each draw's, from the types' terms by (chain, draw, type, term)."""
    if not (p.exchangeable and (places := _places(p)).size):
        return posterior
    free = posterior[FREE].to_numpy().astype(float)
    traits = free[..., places]
    odds = np.isin(p.free[places[0]], p.of(np.arange(len(p.held)), "type_odds"))
    relative = traits - odds * traits.mean(axis=2, keepdims=True)
    free[..., places] = np.take_along_axis(traits, order(relative)[..., None], axis=2)
    with pm.Model(model=None) as graph:
        p.in_graph()
    return as_dataset(graph, {FREE: free} | deterministics(graph)({FREE: free}))


def by_first(traits: Floats) -> Integers:
    return np.argsort(traits[..., 0])


def by_likeness(traits: Floats) -> Integers:
    return Labelling.of(traits).order(traits)


class Relabelled:
    """A sampler whose draws are relabelled, with the types numbered by their first term."""

    def __init__(self, inner: Sampler, p: DynamicParameters) -> None:
        self.inner, self.parameters = inner, p
        self.tune, self.longest, self.advance = inner.tune, inner.longest, inner.advance

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        groups = self.inner.sample(draws, thin)
        return groups | {"posterior": renumbered(self.parameters, groups["posterior"], by_likeness)}
