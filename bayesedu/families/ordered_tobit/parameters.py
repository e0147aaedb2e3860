"""Parameter values, for one draw or many."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bayesedu.families.ordered_tobit.inputs import Inputs
from bayesedu.families.parameters import Given, NamedValues
from custom_samplers.jit import Floats

DIMS = {
    "schooling": ["schooling_term"],
    "probit": ["schooling_term"],
    "cutpoint": ["free_cut"],
    "probit_cutpoint": ["cut"],
    "outcome": ["outcome_term"],
    "returns": ["level"],
    "outcome_sd": [],
    "error_corr": [],
    "error_cov": ["equation", "equation_"],
    "group_cov": ["varying", "varying_"],
    "group_effect": ["group", "varying"],
}


@dataclass(frozen=True)
class Parameters:
    """The first axis runs over draws. Whatever the model leaves out is filled in neutrally:
    one level, no terms, a unit variance, or no group variance."""

    probit: Floats  # schooling coefficients, for an error of unit variance
    cuts: Floats  # on the same scale, from -inf to inf
    outcome: Floats
    returns: Floats  # for every level, the top one included
    outcome_sd: Floats
    error_corr: Floats
    level_var: Floats  # the variance across groups of the effect at each level
    group_cov: Floats
    group_effect: Floats | None

    def __len__(self) -> int:
        return len(self.cuts)

    def __getitem__(self, draws: slice) -> Self:
        return replace(self, **{k: v[draws] for k, v in vars(self).items() if v is not None})

    @classmethod
    def from_draws(cls, draws: xr.Dataset, inputs: Inputs) -> Self:
        coords, count = inputs.coords, draws.sizes["sample"]
        blocks = {
            name: draws[name].to_numpy()
            if name in draws
            else np.ones((count, *(len(coords[dim]) for dim in dims)))
            for name, dims in DIMS.items()
        }  # An absent block has no entries, but for the unit variance of a plain binary probit.
        return cls._assemble(inputs, blocks)

    @classmethod
    def from_values(cls, given: Given, inputs: Inputs) -> Self:
        """`outcome_sd` and `error_corr` stand in for entries of `error_cov` that are not given."""
        values = NamedValues(given, DIMS, inputs.coords)
        cov = values.partial("error_cov")
        if len(inputs.levels) == 2:
            cov[0, 0] = 1.0
        if inputs.outcome and np.isnan(cov[-1, -1]):
            cov[-1, -1] = values.partial("outcome_sd") ** 2
        blocks = {"error_cov": values.covariance("error_cov", "error_corr", inputs.correlated, cov)}
        for name in ["schooling", "cutpoint", "outcome", "returns", "group_cov"]:
            blocks[name] = values.complete(name)
        if (effects := values.optional("group_effect")) is not None:
            blocks["group_effect"] = effects
        values.require(
            bool((np.diff([0, *blocks["cutpoint"], 1]) > 0).all()),
            "cutpoint must rise strictly between 0 and 1",
        )
        return cls._assemble(inputs, {name: block[None] for name, block in blocks.items()})

    @classmethod
    def _assemble(cls, inputs: Inputs, blocks: dict[str, Floats]) -> Self:
        cov, levels = blocks["error_cov"], inputs.sample.levels
        sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
        zero, infinity = np.zeros((len(cov), 1)), np.full((len(cov), 1), np.inf)
        cuts = np.hstack([zero, blocks["cutpoint"], zero + 1])[:, : levels - 1] / sd[:, :1]
        level_var = np.zeros((len(cov), levels))
        if inputs.groups:
            level_var = np.einsum("ja,dab,jb->dj", q := loading(levels), blocks["group_cov"], q)
        return cls(
            probit=blocks["schooling"] / sd[:, :1],
            cuts=np.hstack([-infinity, cuts, infinity]),
            outcome=blocks["outcome"],
            returns=np.hstack([blocks["returns"], zero])
            if inputs.outcome
            else zero + np.zeros(levels),
            outcome_sd=sd[:, -1].copy() if inputs.outcome else np.ones(len(cov)),
            error_corr=cov[:, 0, 1] / sd.prod(axis=1) if inputs.correlated else np.zeros(len(cov)),
            level_var=level_var,
            group_cov=blocks["group_cov"],
            group_effect=blocks.get("group_effect") if inputs.groups else None,
        )

    def new_effects(self, rng: np.random.Generator, groups: int) -> Floats:
        """Effects of groups never seen, by (draw, group, varying coefficient)."""
        noise = rng.standard_normal((len(self), groups, self.group_cov.shape[-1]))
        return noise @ np.linalg.cholesky(self.group_cov).mT

    def by_level(self, effects: Floats | None) -> Floats:
        """Each level's return plus a group's effect there, by (draw, group, level)."""
        if effects is None:
            return self.returns[:, None, :].copy()
        return self.returns[:, None, :] + effects @ loading(effects.shape[-1]).T


def loading(levels: int) -> Floats:
    """The vector q of each level: its dummy, unless it is the top, and a constant."""
    return np.hstack([np.eye(levels)[:, :-1], np.ones((levels, 1))])
