"""Chains of a numba step method, in threads."""

import copy
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu.arrays import Floats
from bayesedu.late import GibbsStep, Graph, graphs, pt, stepping
from bayesedu.progress import progress_bar
from .samplers import DEFAULT_DRAWS, Chains, Start, as_dataset, stored_type, title


class Gibbs:
    """Each call to `sample` carries on from where the chains stand. A checkpoint holds a chain's
    whole state and generator, so a resumed run gives the draws of an uninterrupted one."""

    longest = 64

    def __init__(self, step: GibbsStep, chains: Chains, start: Start) -> None:
        self.graph, self.cores, self.checkpoint = step.model, chains.cores, chains.checkpoint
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
        trace = self.advance(range(len(self.chains)), draws, thin)
        return {"posterior": as_dataset(self.graph, trace | self._derive(trace))}

    def advance(self, numbers: Sequence[int], draws: int, thin: int) -> dict[str, Floats]:
        tune = self.tune if thin == 1 else 0  # The first run is the warm-up of any later one.
        trace: dict[str, Floats] = {
            name: np.empty((len(self.chains), draws, *value.shape), stored_type(value.size))
            for name, value in self.chains[0].values().items()
        }
        interrupted = threading.Event()

        def run(number: int) -> None:
            chain, own = self.chains[number], {name: block[number] for name, block in trace.items()}
            draw = first = self._restore(number, thin, own, -tune)
            advance(first + tune)
            while draw < draws and not interrupted.is_set():
                count = max(chain.sweeps_at_once // (chain.sweeps * thin), 1)
                count = min(count, -draw if draw < 0 else draws - draw)
                made = chain.draws(count, chain.sweeps * thin)
                for name, values in made.items() if draw >= 0 else ():
                    own[name][draw : draw + count] = values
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

    def _save(self, number: int, thin: int, trace: dict[str, Floats], draw: int) -> None:
        chain = self.chains[number]
        arrays = {f"state_{k}": array for k, array in enumerate(chain.memory())}
        arrays |= {f"draws_{name}": block[: max(draw, 0)] for name, block in trace.items()}
        progress = {"thin": thin, "draw": draw, "generator": chain.rng.bit_generator.state}
        self.checkpoint.save(number, progress, arrays)

    def _restore(self, number: int, thin: int, trace: dict[str, Floats], first: int) -> int:
        """Put a chain where its checkpoint left it, and return the draw that comes next."""
        chain, (progress, arrays) = self.chains[number], self.checkpoint.load(number)
        if not progress:
            return first
        chain.rng.bit_generator.state = progress["generator"]
        for k, array in enumerate(chain.memory()):
            array[...] = arrays[f"state_{k}"]
        if progress["thin"] != thin:
            return first
        for name, block in trace.items():
            block[: max(progress["draw"], 0)] = arrays[f"draws_{name}"]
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
