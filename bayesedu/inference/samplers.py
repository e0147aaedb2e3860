"""The interface of samplers, the labelling of their draws, and the rule for how long to run."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats, Values, smallest_ess
from bayesedu.late import Graph, pm, stepping
from .checkpoint import Checkpoint
from .diagnostics import Reported, failures, summarise
from .keeping import EVERYTHING, Keeping, summarised

DEFAULT_DRAWS = 1000
LARGE = 500  # A variable with more entries than this is stored in single precision.


class Chains(NamedTuple):
    """How to run them. Unset, `tune` and `target_accept` are the sampler's own."""

    number: int
    tune: int | None
    seed: int
    cores: int
    checkpoint: Checkpoint
    target_accept: float | None = None
    keeping: Keeping = EVERYTHING


type Start = Callable[[np.random.Generator], Values]


class Sampler(Protocol):
    @property
    def tune(self) -> int: ...

    @property
    def longest(self) -> int:
        """The cap on `thin`."""

    @property
    def advance(self) -> Callable[[Sequence[int], int, int], object]:
        """Does the work of `sample` for these chains only, and saves them in the checkpoint."""

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        """Groups of a DataTree, with `draws` per chain kept from a run `thin` times as long."""


def run(
    sampler: Sampler,
    reported: Reported,
    draws: int | None,
    checkpoint: Checkpoint,
    usual: int | None = None,
    keeping: Keeping = EVERYTHING,
) -> xr.DataTree:
    """Make so many draws; or, with `draws` unset, ever longer runs until one has converged.

    A longer run is thinned to the same number of draws, so memory does not grow with it.
    """
    thin = checkpoint.record["thin"]
    checkpoint.start_clock()
    while True:
        groups = summarised(sampler.sample(draws or usual or DEFAULT_DRAWS, thin), keeping)
        seconds = checkpoint.seconds
        if draws or thin == sampler.longest:
            break
        summary = summarise(reported.flatten(groups["posterior"]))
        if groups["posterior"].sizes["chain"] == 1:
            summary["r_hat"] = 1.0  # No length of run gives one chain an R-hat.
        if failures(summary).empty:
            break
        growth = math.ceil(1000 / max(smallest_ess(summary).min(), 125))
        thin = min(thin * max(growth, 2), sampler.longest)
        checkpoint.lengthen(thin)
        del groups  # or two runs would be in memory at once
    attributes = {"sampling_time": seconds, "tuning_steps": sampler.tune, "thin": thin}
    for group in groups.values():
        group.attrs.update(attributes)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})


def as_dataset(graph: Graph, draws: dict[str, Floats]) -> xr.Dataset:
    """Arrays by (chain, draw, ...), labelled with the graph's dims and coords."""
    variables = {}
    for name, values in draws.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        variables[name] = (("chain", "draw", *graph.named_vars_to_dims.get(name, unnamed)), values)
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {dim: np.array(graph.coords.get(dim) or range(n)) for dim, n in dataset.sizes.items()}
    )


def draw_prior(
    graph: Graph, names: list[str], draws: int, seed: int | np.random.Generator = 0
) -> xr.Dataset:
    with stepping.without_c():
        values = pm.draw(
            [graph[name] for name in names], draws, random_seed=seed, mode="FAST_COMPILE"
        )
    arrays = (value if draws > 1 else np.array([value]) for value in values)
    return as_dataset(graph, {name: x[None] for name, x in zip(names, arrays, strict=True)})


def evenly_spaced(posterior: xr.Dataset, most: int) -> xr.Dataset:
    """At most so many draws, spread over all chains, along one dimension `sample`."""
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    count = min(most, total)
    chain, draw = np.divmod(np.arange(count) * total // count, posterior.sizes["draw"])
    return posterior.isel(chain=xr.Variable("sample", chain), draw=xr.Variable("sample", draw))


def observed_data(graph: Graph) -> xr.Dataset:
    observed = {rv.name: graph.rvs_to_values[rv].data[None, None] for rv in graph.observed_RVs}
    return as_dataset(graph, observed).isel(chain=0, draw=0, drop=True)


def stored_type(size: int) -> type:
    return np.float32 if size > LARGE else np.float64


def title(thin: int) -> str:
    return "Sampling" if thin == 1 else f"Not converged yet: sampling {thin} times as long"
