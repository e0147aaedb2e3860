"""The interface of samplers, Gibbs chains behind it, and the rule for how long to run."""

import copy
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.replace import vectorize_graph
from threadpoolctl import threadpool_limits

from bayesedu.inference.diagnostics import Reported, failures, smallest_ess, summarise
from bayesedu.inference.progress import progress_bar
from custom_samplers.jit import Floats
from custom_samplers.step import GibbsStep, Values

DEFAULT_DRAWS = 1000
LARGE = 500  # A variable with more entries than this is stored in single precision.


class Sampler(Protocol):
    tune: int
    longest: int  # the cap on `thin`

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        """Groups of a DataTree, with `draws` per chain kept from a run `thin` times as long."""


class Gibbs:
    """Chains of a numba step method, in threads. Each call carries on from where they stand."""

    longest = 64

    def __init__(
        self,
        step: GibbsStep,
        start: Callable[[np.random.Generator], Values],
        *,
        chains: int,
        tune: int | None,
        seed: int,
        cores: int,
    ) -> None:
        self.graph, self.cores = step.model, cores
        self.tune = self._untuned = step.default_tune_steps if tune is None else tune
        self.chains = [copy.copy(step) for _ in range(chains)]
        with progress_bar("Compiling the sampler (slow the first time only)"):
            for chain, rng in zip(
                self.chains, np.random.default_rng(seed).spawn(chains), strict=True
            ):
                chain.setup_chain(rng, self.tune, DEFAULT_DRAWS)
                chain.start(start(rng))
                chain.advance(0)
            self._derive = _deterministics(self.graph)

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        tune, self._untuned = self._untuned, 0
        trace: dict[str, Floats] = {
            name: np.empty((len(self.chains), draws, *value.shape), stored_type(value.size))
            for name, value in self.chains[0].values().items()
        }
        interrupted = threading.Event()

        def run(number: int) -> None:
            chain = self.chains[number]
            for draw in range(-tune, draws):
                if interrupted.is_set():
                    return
                if draw == 0:
                    chain.stop_tuning()
                chain.advance(chain.sweeps * thin)
                if draw >= 0:
                    for name, value in chain.values().items():
                        trace[name][number, draw] = value
                advance(1)

        with (
            threadpool_limits(1),
            progress_bar(title(thin), len(self.chains) * (tune + draws)) as advance,
            ThreadPoolExecutor(self.cores) as pool,
        ):
            try:
                list(pool.map(run, range(len(self.chains))))
            finally:
                interrupted.set()
        return {"posterior": as_dataset(self.graph, trace | self._derive(trace))}


def run(sampler: Sampler, reported: Reported, draws: int | None) -> xr.DataTree:
    """Make so many draws; or, with `draws` unset, ever longer runs until one has converged.

    A longer run is thinned to the same number of draws, so memory does not grow with it.
    """
    thin, started = 1, time.perf_counter()
    while True:
        groups = sampler.sample(draws or DEFAULT_DRAWS, thin)
        seconds = time.perf_counter() - started
        if draws or thin == sampler.longest:
            break
        summary = summarise(reported.flatten(groups["posterior"]))
        if groups["posterior"].sizes["chain"] == 1:
            summary["r_hat"] = 1.0  # No length of run gives one chain an R-hat.
        if failures(summary).empty:
            break
        growth = math.ceil(1000 / max(smallest_ess(summary).min(), 125))
        thin = min(thin * max(growth, 2), sampler.longest)
    attributes = {"sampling_time": seconds, "tuning_steps": sampler.tune, "thin": thin}
    for group in groups.values():
        group.attrs.update(attributes)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})


def as_dataset(graph: pm.Model, draws: dict[str, Floats]) -> xr.Dataset:
    """Arrays by (chain, draw, ...), labelled with the graph's dims and coords."""
    variables = {}
    for name, values in draws.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        variables[name] = (("chain", "draw", *graph.named_vars_to_dims.get(name, unnamed)), values)
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {dim: np.array(graph.coords.get(dim) or range(n)) for dim, n in dataset.sizes.items()}
    )


def draw_prior(graph: pm.Model, names: list[str], draws: int) -> xr.Dataset:
    values = pm.draw([graph[name] for name in names], draws, random_seed=0, mode="FAST_COMPILE")
    return as_dataset(graph, {name: value[None] for name, value in zip(names, values, strict=True)})


def observed_data(graph: pm.Model) -> xr.Dataset:
    observed = {rv.name: graph.rvs_to_values[rv].data[None, None] for rv in graph.observed_RVs}
    return as_dataset(graph, observed).isel(chain=0, draw=0, drop=True)


def _deterministics(graph: pm.Model) -> Callable[[dict[str, Floats]], dict[str, Floats]]:
    """A function from draws of the free variables to those of the graph's deterministics."""
    batches = {
        variable: pytensor.tensor.tensor(variable.name, shape=(None, None, *variable.type.shape))
        for variable in graph.free_RVs
    }
    outputs = vectorize_graph(graph.deterministics, batches)
    inputs = list(pytensor.graph.traversal.explicit_graph_inputs(outputs))
    function = pytensor.function(inputs, outputs, mode="FAST_COMPILE")

    def derive(trace: dict[str, Floats]) -> dict[str, Floats]:
        values = function(*(trace[variable.name] for variable in inputs))
        return {v.name: value for v, value in zip(graph.deterministics, values, strict=True)}

    return derive


def stored_type(size: int) -> type:
    return np.float32 if size > LARGE else np.float64


def title(thin: int) -> str:
    return "Sampling" if thin == 1 else f"Not converged yet: sampling {thin} times as long"
