"""One posterior from several imputations of the data, by mixing their draws (Zhou and Reiter, 2010).

Every chain visits every imputation, so R-hat compares chains, and not imputations.
"""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from .checkpoint import Compartment
from .samplers import Chains, Sampler

IMPUTATION = "imputation"  # the variable that says which a draw is of, from 0


class Pooled:
    def __init__(self, samplers: Sequence[Callable[[Chains], Sampler]], chains: Chains) -> None:
        self.seed, seeds = (
            chains.seed,
            np.random.SeedSequence(chains.seed).generate_state(len(samplers)),
        )
        self.each = [
            make(
                chains._replace(
                    seed=int(seed), checkpoint=Compartment(chains.checkpoint, f"{IMPUTATION} {k}")
                )
            )
            for k, (make, seed) in enumerate(zip(samplers, seeds, strict=True))
        ]
        self.tune, self.longest = self.each[0].tune, self.each[0].longest

    def advance(self, numbers: Sequence[int], draws: int, thin: int) -> None:
        for sampler in self.each:
            sampler.advance(numbers, self._share(draws), thin)

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        """The imputations take turns, in a new random order each time, so that evenly spaced draws
        favour none."""
        count, share = len(self.each), self._share(draws)
        runs = [sampler.sample(share, thin) for sampler in self.each]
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

    def _share(self, draws: int) -> int:
        return -(-draws // len(self.each))
