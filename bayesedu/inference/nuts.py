"""nutpie on a model's graph, one run per chain so that each can start where it should."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu.inference.progress import progress_bar
from bayesedu.inference.samplers import as_dataset, stored_type, title
from custom_samplers.jit import Floats
from custom_samplers.step import Values, translators

STATISTICS = ("diverging", "energy", "logp", "depth", "n_steps", "step_size")


class Nuts:
    """nutpie cannot carry a run on, so each call to `sample` starts afresh."""

    longest = 4
    default_tune = 1000
    adaptation = "diag"

    def __init__(
        self,
        graph: pm.Model,
        start: Callable[[np.random.Generator], Values],
        *,
        chains: int,
        tune: int | None,
        seed: int,
        cores: int,
    ) -> None:
        self.graph, self.start, self.chains, self.cores = graph, start, chains, cores
        self.tune = self.default_tune if tune is None else max(tune, 1)
        self.rng = np.random.default_rng(seed)
        with progress_bar("Compiling the gradient"):
            self.compiled = nutpie.compile_pymc_model(graph, jitter_rvs=set())
            self._unconstrain = translators(graph)[1]

    def density(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = self.compiled.logp_func(point)
        return float(value), gradient

    def unconstrained(self, values: Values) -> Floats:
        """A point from values by name. A variable that they leave out is at its support point."""
        variables = self.graph.free_RVs
        if any(variable.name not in values for variable in variables):
            values = {**self.expanded(self.compiled.initial_point_func(0)), **values}
        parts = self._unconstrain(
            *(np.asarray(values[variable.name], float) for variable in variables)
        )
        return np.concatenate([np.ravel(part) for part in parts])

    def expanded(self, point: Floats) -> dict[str, Floats]:
        """Every variable of the graph at a point."""
        [flat] = self.compiled.expand_func(point)
        return {
            name: flat[span].reshape(shape)
            for name, span, shape in zip(*self.compiled.shape_info, strict=True)
        }

    def initial_points(self) -> list[Floats]:
        return [self.unconstrained(self.start(self.rng)) for _ in range(self.chains)]

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        waiting = list(enumerate(self.initial_points()))
        running: dict[int, Any] = {}
        finished: dict[int, dict[str, Floats]] = {}
        total = self.chains * (self.tune + draws * thin)
        with threadpool_limits(1), progress_bar(title(thin), total) as advance:
            try:
                while waiting or running:
                    if waiting and len(running) < self.cores:
                        chain, point = waiting.pop(0)
                        running[chain] = self._launch(point, draws * thin, advance)
                    for chain in list(running):
                        with suppress(TimeoutError):
                            finished[chain] = self._thinned(running[chain].wait(timeout=0.02), thin)
                            del running[chain]
            finally:
                for run in running.values():
                    run.cancel()
        stacked = {
            name: np.stack([finished[c][name] for c in range(self.chains)]) for name in finished[0]
        }
        statistics = {name: stacked.pop(name) for name in STATISTICS}
        return {
            "posterior": as_dataset(self.graph, stacked),
            "sample_stats": as_dataset(self.graph, statistics),
        }

    def _launch(self, point: Floats, draws: int, advance: Callable[[int], None]) -> Any:
        done = 0

        def update(chains: list[Any]) -> None:
            nonlocal done
            advance(chains[0].finished_draws - done)
            done = chains[0].finished_draws

        def initial_point(seed: int) -> Floats:
            """nutpie asks again, with another seed, if the density or gradient is not usable."""
            return point + 1e-3 * np.random.default_rng(seed).standard_normal(len(point))

        return nutpie.sample(
            dataclasses.replace(self.compiled, initial_point_func=initial_point),
            draws=draws,
            tune=self.tune,
            chains=1,
            seed=int(self.rng.integers(2**31)),
            adaptation=self.adaptation,
            target_accept=0.9,
            save_warmup=False,
            blocking=False,
            progress_bar=False,
            progress_callback=update,
        )

    def _thinned(self, trace: Any, thin: int) -> dict[str, Floats]:
        kept = {name: trace["sample_stats"][name].values[0, ::thin] for name in STATISTICS}
        kept["diverging"] = trace["sample_stats"]["diverging"].values.reshape(-1, thin).any(axis=1)
        for variable in self.graph.free_RVs + self.graph.deterministics:
            values = trace["posterior"][variable.name].to_numpy()[0, ::thin]
            kept[variable.name] = values.astype(stored_type(values[0].size))
        return kept
