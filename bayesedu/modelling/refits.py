"""A short second fit under a wider prior, for when the first one's draws cannot be reweighted."""

from collections.abc import Collection
from typing import NamedTuple

import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu.arrays import smallest_ess
from bayesedu.inference.diagnostics import summarise
from bayesedu.inference.samplers import DEFAULT_DRAWS
from . import doubts, priors
from .blocks import Draws
from .parts import Parts
from .sampling import sampler
from .spec import Sampling
from .vector import ParameterVector

POWER = 0.25  # twice as wide: a smaller change would be lost in a short run's Monte Carlo error
CHAINS, SHORTER, POLICY_DRAWS = 2, 4, 200
MOST_R_HAT, LEAST_ESS = 1.1, 30


class Refit(NamedTuple):
    parts: Parts
    draws: Draws
    mixed: bool


def wider(parts: Parts, keys: Collection[str]) -> dict[str, priors.Prior]:
    """Those of these priors that a model file can state in a wider form."""
    p = parts.parameters
    if isinstance(p, ParameterVector):
        return {key: p.scaled_prior(key, POWER) for key in keys}
    stated = (key for key in keys if key in p.priors)
    found = {key: priors.scaled(p.priors[key], POWER, p.blocks[key].shape) for key in stated}
    return {key: prior for key, prior in found.items() if prior != p.priors[key]}


def refit(parts: Parts, idata: xr.DataTree, sampling: Sampling, keys: Collection[str]) -> Refit:
    changed = {key: prior.model_dump() for key, prior in wider(parts, keys).items()}
    other = parts.with_keys({"priors": parts.settings(priors=True)["priors"] | changed})
    other.likelihood.start_from(idata["posterior"].to_dataset())
    draws = min(idata["posterior"].sizes["draw"], DEFAULT_DRAWS) // SHORTER
    with threadpool_limits(1):
        runner = sampler(other, sampling.model_copy(update={"chains": CHAINS}))
        groups = runner.sample(draws, int(idata.attrs["thin"]))
    summary = summarise(other.reported.flatten(groups["posterior"]))
    lost = any(f.severity == "failure" for f in doubts.of_sampler(xr.DataTree.from_dict(groups)))
    mixed = summary["r_hat"].max() <= MOST_R_HAT and smallest_ess(summary).min() >= LEAST_ESS
    most = min(other.likelihood.budget.policies, POLICY_DRAWS)
    return Refit(other, other.parameters.drawn(groups["posterior"], most), mixed and not lost)
