"""Chains of a numba step method, in threads."""

import copy
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu.arrays import Floats, Values
from bayesedu.late import GibbsStep, Graph, graphs, pt, stepping
from bayesedu.progress import progress_bar
from .checkpoint import GROWING
from .keeping import EFFECTS, stride, sums_of
from .samplers import DEFAULT_DRAWS, Chains, Start, as_dataset, stored_type, title


class _Record(NamedTuple):
    """One chain's part of a trace. A variable with no stride is summarised."""

    blocks: dict[str, Floats]
    strides: dict[str, int]

    def add(self, made: Values, first: int) -> None:
        for name, values in made.items():
            if every := self.strides.get(name):
                kept = values[-first % every :: every]
                self.blocks[name][-(-first // every) :][: len(kept)] = kept
            else:
                self.blocks[name] += sums_of(values)

    def before(self, draw: int) -> dict[str, Floats]:
        """Views of all that has been written, by their names in a checkpoint."""
        ends = {name: -(-max(draw, 0) // every) for name, every in self.strides.items()}
        return {f"draws_{name}": x[: ends.get(name)] for name, x in self.blocks.items()}


class Gibbs:
    """Each call to `sample` carries on from where the chains stand. A checkpoint holds a chain's
    whole state and generator, so a resumed run gives the draws of an uninterrupted one."""

    longest = 64

    def __init__(self, step: GibbsStep, chains: Chains, start: Start) -> None:
        self.graph, self.cores, self.checkpoint = step.model, chains.cores, chains.checkpoint
        self.keeping = chains.keeping
        self.tune = step.default_tune_steps if chains.tune is None else chains.tune
        self.chains = [copy.copy(step) for _ in range(chains.number)]
        generators = np.random.default_rng(chains.seed).spawn(chains.number)
        with progress_bar("Compiling the sampler (slow the first time only)"):
            for chain, rng in zip(self.chains, generators, strict=True):
                chain.setup_chain(rng, self.tune, DEFAULT_DRAWS)
                chain.start(start(rng))
                chain.advance(0)
            self._derive = deterministics(self.graph)

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        trace, found = self.advance(range(len(self.chains)), draws, thin), {}
        for name in self.keeping.summarised:
            mean, square = trace.pop(name).sum(axis=0) / (len(self.chains) * draws)
            moments = as_dataset(self.graph, {name: np.array([[mean, np.sqrt(square - mean**2)]])})
            for k, moment in enumerate(["mean", "sd"]):
                found[f"{name}_{moment}"] = moments[name].isel(chain=0, draw=k, drop=True)
        if (every := self._stride(draws)) > 1:
            thinned = as_dataset(
                self.graph, {name: trace.pop(name) for name in self.keeping.thinned}
            )
            thinned = thinned.assign_coords(draw=thinned["draw"] * every)
            found |= {name: thinned[name] for name in self.keeping.thinned}
        groups = {"posterior": as_dataset(self.graph, trace | self._derive(trace))}
        return groups | ({EFFECTS: xr.Dataset(found)} if found else {})

    def advance(self, numbers: Sequence[int], draws: int, thin: int) -> dict[str, Floats]:
        """By chain: the draws that are kept of each variable, or the sums of a summarised one."""
        tune = self.tune if thin == 1 else 0  # The first run is the warm-up of any later one.
        values, interrupted = self.chains[0].values(), threading.Event()
        strides = {name: 1 for name in values if name not in self.keeping.summarised}
        strides |= dict.fromkeys(self.keeping.thinned, self._stride(draws))
        trace: dict[str, Floats] = {
            name: np.empty(
                (len(self.chains), -(-draws // strides[name]), *x.shape), stored_type(x.size)
            )
            if name in strides
            else np.zeros((len(self.chains), 2, *x.shape))
            for name, x in values.items()
        }

        def run(number: int) -> None:
            chain = self.chains[number]
            own = _Record({name: block[number] for name, block in trace.items()}, strides)
            draw = first = self._restore(number, thin, own, -tune)
            advance(first + tune)
            while draw < draws and not interrupted.is_set():
                count = max(chain.sweeps_at_once // (chain.sweeps * thin), 1)
                count = min(count, -draw if draw < 0 else draws - draw)
                made = chain.draws(count, chain.sweeps * thin)
                if draw >= 0:
                    own.add(made, draw)
                draw += count
                advance(count)
                if self.checkpoint.is_due(number):
                    self._save(number, thin, own, draw)
            if draw > first:
                self._save(number, thin, own, draw)

        with (
            threadpool_limits(1),
            progress_bar(title(thin), len(numbers) * (tune + draws)) as advance,
            ThreadPoolExecutor(self.cores) as pool,
        ):
            try:
                list(pool.map(run, numbers))
            finally:
                interrupted.set()
        return trace

    def _stride(self, draws: int) -> int:
        values = self.chains[0].values()
        entries = sum(values[name].size for name in self.keeping.thinned)
        return stride(entries, len(self.chains) * draws)

    def _save(self, number: int, thin: int, record: _Record, draw: int) -> None:
        chain = self.chains[number]
        arrays = {f"state_{k}": array for k, array in enumerate(chain.memory())}
        progress = {"thin": thin, "draw": draw, "generator": chain.rng.bit_generator.state}
        progress[GROWING] = [f"draws_{name}" for name in record.strides]
        self.checkpoint.save(number, progress, arrays | record.before(draw))

    def _restore(self, number: int, thin: int, record: _Record, first: int) -> int:
        """Put a chain where its checkpoint left it, and return the draw that comes next."""
        chain, (progress, arrays) = self.chains[number], self.checkpoint.load(number)
        if not progress:
            return first
        chain.rng.bit_generator.state = progress["generator"]
        for k, array in enumerate(chain.memory()):
            array[...] = arrays[f"state_{k}"]
        if progress["thin"] != thin:
            return first
        for name, block in record.before(progress["draw"]).items():
            block[...] = arrays[name]
        return progress["draw"]


def deterministics(graph: Graph) -> Callable[[dict[str, Floats]], dict[str, Floats]]:
    """A function from draws of the free variables to those of the graph's deterministics."""
    batches = {rv: pt.tensor(rv.name, shape=(None, None, *rv.type.shape)) for rv in graph.free_RVs}
    outputs = graphs.vectorize_graph(graph.deterministics, batches)
    inputs = list(graphs.traversal.explicit_graph_inputs(outputs))
    function = stepping.python_function(inputs, outputs)

    def derive(trace: dict[str, Floats]) -> dict[str, Floats]:
        values = function(*(trace[variable.name] for variable in inputs))
        return {v.name: value for v, value in zip(graph.deterministics, values, strict=True)}

    return derive
