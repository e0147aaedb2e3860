"""nutpie on a model's graph, one run per chain so that each can start where it should."""

import dataclasses
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu.arrays import Floats, Values
from bayesedu.late import Graph, gradients, nutpie, stepping
from bayesedu.progress import progress_bar
from .checkpoint import GROWING
from .samplers import Chains, Start, as_dataset, stored_type, title

STATISTICS = ("diverging", "energy", "logp", "depth", "n_steps", "step_size")


class Compiled(NamedTuple):
    """A graph, its gradient as nutpie calls it, and the map from its variables to a point."""

    graph: Graph
    gradient: Any
    unconstrain: Callable[..., Any]

    @classmethod
    def of(cls, graph: Graph) -> "Compiled":
        with progress_bar("Compiling the gradient"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Loop fusion failed")  # It only forgoes a speed-up.
            return cls(graph, gradients.compiled(graph), stepping.translators(graph)[1])

    def density(self, point: Floats) -> tuple[float, Floats]:
        return gradients.density(self.gradient, point)

    def given(self, data: Mapping[str, Floats]) -> "Compiled":
        """With new values in the graph's `pm.Data`. This spoils any earlier result."""
        for name, values in data.items():
            self.graph[name].set_value(values)
        return self._replace(gradient=gradients.with_current_data(self.gradient))


class Nuts:
    """nutpie cannot carry a run on, so each call to `sample` starts afresh. For the same reason a
    resumed chain keeps its draws, and warms up again from the last of them before it adds more."""

    longest = 4
    default_tune = 1000
    adaptation = "diag"
    target_accept, deepest = 0.9, 10
    records: Mapping[str, xr.Dataset] = {}  # any further groups for the fit to keep
    stream: tuple[int, ...] = ()  # tells apart the random numbers of runs with one seed

    def __init__(
        self, graph: Graph | Compiled, chains: Chains, start: Start = lambda _: {}
    ) -> None:
        self.start, self.chains, self.seed = start, chains.number, chains.seed
        self.cores, self.checkpoint = chains.cores, chains.checkpoint
        self.tune = self.default_tune if chains.tune is None else max(chains.tune, 1)
        if chains.target_accept:  # Shorter steps need more of them to go as far.
            self.deepest += chains.target_accept > self.target_accept
            self.target_accept = chains.target_accept
        ready = graph if isinstance(graph, Compiled) else Compiled.of(graph)
        self.graph, self.compiled, self._unconstrain = ready
        self.density = ready.density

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
        return gradients.variables(self.compiled, point)

    def initial_point(self, chain: int, rng: np.random.Generator) -> Floats:
        return self.unconstrained(self.start(rng))

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        return self.groups(self.advance(range(self.chains), draws, thin))

    def groups(self, kept: Sequence[Mapping[str, Floats]]) -> dict[str, xr.Dataset]:
        """From each chain's arrays."""
        stacked = {name: np.stack([arrays[name] for arrays in kept]) for name in kept[0]}
        statistics = {name: stacked.pop(name) for name in (*STATISTICS, "failed")}
        return {
            "posterior": as_dataset(self.graph, stacked),
            "sample_stats": as_dataset(self.graph, statistics),
            **{name: record.copy() for name, record in self.records.items()},
        }

    def advance(self, numbers: Sequence[int], draws: int, thin: int) -> list[dict[str, Floats]]:
        saved = [self.checkpoint.load(chain) for chain in range(self.chains)]
        kept = [arrays if progress.get("thin") == thin else {} for progress, arrays in saved]
        have = [len(arrays.get("energy", ())) for arrays in kept]
        waiting = [chain for chain in numbers if have[chain] < draws]
        total = sum(self.tune + (draws - have[chain]) * thin for chain in waiting)
        running: dict[int, Any] = {}

        def save(chain: int, trace: Any) -> dict[str, Floats]:
            new = self._thinned(trace, thin)
            old = kept[chain]
            joined = (
                {k: np.concatenate([old[k], v]) for k, v in new.items()} if have[chain] else new
            )
            arrays = joined or old
            self.checkpoint.save(chain, {"thin": thin, GROWING: list(arrays)}, arrays)
            return joined

        with (
            threadpool_limits(1),
            progress_bar(title(thin), total) as advance,
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Found chain dimension")  # of a run with no draw yet
            try:
                while waiting or running:
                    if waiting and len(running) < self.cores:
                        chain = waiting.pop(0)
                        rng = np.random.default_rng(
                            [self.seed, thin, chain, have[chain], *self.stream]
                        )
                        last = {
                            name: block[-1] for name, block in kept[chain].items() if len(block)
                        }
                        point = self.unconstrained(last) if last else self.initial_point(chain, rng)
                        running[chain] = self._launch(
                            point, (draws - have[chain]) * thin, rng, advance
                        )
                    for chain, run in list(running.items()):
                        try:
                            kept[chain] = save(chain, run.wait(timeout=0.02))
                            del running[chain]
                        except TimeoutError:
                            if self.checkpoint.is_due(chain):
                                save(chain, run.inspect())
            finally:
                for chain, run in running.items():
                    with suppress(Exception):  # Whatever stopped the run matters more.
                        save(chain, run.abort())
        return kept

    def _launch(
        self, point: Floats, draws: int, rng: np.random.Generator, advance: Callable[[int], None]
    ) -> Any:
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
            seed=int(rng.integers(2**31)),
            adaptation=self.adaptation,
            target_accept=self.target_accept,
            maxdepth=self.deepest,
            save_warmup=False,
            blocking=False,
            progress_bar=False,
            progress_callback=update,
        )

    def _thinned(self, trace: Any, thin: int) -> dict[str, Floats]:
        """The last of every `thin` draws so far; nothing during warm-up."""
        if not (count := trace["posterior"].sizes.get("draw", 0) // thin):
            return {}
        chosen, stats = slice(thin - 1, count * thin, thin), trace["sample_stats"]
        kept = {name: stats[name].values[0, chosen] for name in STATISTICS}
        kept["diverging"] = (
            stats["diverging"].values[0, : count * thin].reshape(count, thin).any(axis=1)
        )
        kept["failed"] = _failures(stats, count * thin).reshape(count, thin).sum(axis=1)
        for variable in self.graph.free_RVs + self.graph.deterministics:
            values = trace["posterior"][variable.name].to_numpy()[0, chosen]
            kept[variable.name] = values.astype(stored_type(values[0].size))
        return kept


def _failures(stats: Any, draws: int) -> np.ndarray:
    """Which draws' trajectories ended at a point with no finite density, such as a failed solve."""
    messages = stats["divergence_message"].values[0, :draws]
    return np.array([bool(m) and not re.search(r"energy error: \d", m) for m in messages])


class PreconditionedNuts(Nuts):
    """For a graph whose transform has put the mode at zero, and made the posterior round."""

    default_tune = 300
    target_accept, deepest = 0.8, 6

    def initial_point(self, chain: int, rng: np.random.Generator) -> Floats:
        return 0.5 * rng.standard_normal(self.compiled.n_dim)


class CarefulNuts(PreconditionedNuts):
    """With shorter steps, for a posterior whose tails are far from that round shape."""

    target_accept, deepest = 0.95, 7
