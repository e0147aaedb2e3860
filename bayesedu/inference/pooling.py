"""One posterior from several imputations of the data, by mixing their draws (Zhou and Reiter, 2010).

Every chain visits every imputation, so R-hat compares chains, and not imputations.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Self

import numpy as np
import xarray as xr

from .checkpoint import Compartment, Entry, Key
from .remote import finishing
from .samplers import Chains, Sampler, title

IMPUTATION = "imputation"  # the variable that says which a draw is of, from 0


type Groups = dict[str, xr.Dataset]
type ImputationJob = Callable[
    [Mapping[Key, Entry], int, int, int], tuple[Groups, Mapping[Key, Entry]]
]


class Pooled:
    def __init__(self, makers: Sequence[Callable[[Chains], Sampler]], chains: Chains) -> None:
        self.makers, self.chains, self.seed = makers, chains, chains.seed
        self._made: dict[int, Sampler] = {}
        self._elsewhere: tuple[Executor, ImputationJob] | None = None

    @property
    def tune(self) -> int:
        return self.sampler_of(0).tune

    @property
    def longest(self) -> int:
        return self.sampler_of(0).longest

    def sampler_of(self, k: int) -> Sampler:
        """Made on first use, since that may take a search for modes."""
        if k not in self._made:
            seed = np.random.SeedSequence(self.seed).generate_state(len(self.makers))[k]
            own = self.chains._replace(seed=int(seed), checkpoint=self._compartment(k))
            self._made[k] = self.makers[k](own)
        return self._made[k]

    def on(self, executor: Executor, job: ImputationJob) -> Self:
        """With each imputation as one job, from its checkpoint to its draws and a later checkpoint."""
        self._elsewhere = executor, job
        return self

    def advance(self, numbers: Sequence[int], draws: int, thin: int) -> None:
        for k in range(len(self.makers)):
            self.sampler_of(k).advance(numbers, self._share(draws), thin)

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        """The imputations take turns, in a new random order each time, so that evenly spaced draws
        favour none."""
        count, share = len(self.makers), self._share(draws)
        runs = self._runs(share, thin)
        shape = runs[0]["posterior"].sizes["chain"], share, count
        turns = np.random.default_rng(self.seed).permuted(np.indices(shape)[2], axis=2)
        which = xr.Variable(("chain", "draw"), turns.reshape(len(turns), -1)[:, :draws])
        places = {IMPUTATION: which, "own": xr.Variable("draw", np.arange(draws) // count)}

        def mixed(name: str) -> xr.Dataset:
            stacked = xr.concat([run[name] for run in runs], IMPUTATION, data_vars="all")
            chosen = stacked.rename(draw="own").isel(places).drop_vars("own")
            return chosen.transpose("chain", "draw", ...).assign_coords(draw=np.arange(draws))

        groups = {name: mixed(name) for name in runs[0]}
        return groups | {"posterior": groups["posterior"].assign({IMPUTATION: which})}

    def _runs(self, draws: int, thin: int) -> list[Groups]:
        each, saved = range(len(self.makers)), self.chains.checkpoint
        if self._elsewhere is None:
            return [self.sampler_of(k).sample(draws, thin) for k in each]
        (executor, job), runs = self._elsewhere, {}
        jobs = [(self._compartment(k).contents(), k, draws, thin) for k in each]
        for k, (groups, entries) in finishing(executor, title(thin), job, jobs):
            runs[k] = groups
            for key, entry in entries.items():
                saved.save(key, *entry)
        return [runs[k] for k in each]

    def _compartment(self, k: int) -> Compartment:
        return Compartment(self.chains.checkpoint, f"{IMPUTATION} {k}")

    def _share(self, draws: int) -> int:
        return -(-draws // len(self.makers))
