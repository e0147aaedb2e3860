"""NUTS for a finite mixture: started at its modes, and with its types relabelled.

A mixture's posterior is the same under every permutation of the labels. Relabelling removes those
copies. If the chains still disagree after it, they are in modes that really differ.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from arviz_stats.base import array_stats
from scipy.optimize import linear_sum_assignment

from bayesedu.arrays import Floats, Integers, Values
from .diagnostics import MOST_R_HAT
from .modes import Mode, find_modes
from .nuts import Compiled, Nuts
from .samplers import Chains, Start

TYPE = "type"  # the dimension that is permuted
REAL_DISAGREEMENT = 1.05  # in R-hat
NEGLIGIBLE = np.log(100)  # No chain starts at a mode with under a hundredth of the best one's mass.


class MixtureNuts(Nuts):
    """`traits` name the variables that tell types apart. Types are numbered by the first,
    unless they are not `exchangeable` because a value is held for one of them."""

    default_tune = 600
    adaptation = "low_rank"

    def __init__(
        self,
        graph: pm.Model | Compiled,
        chains: Chains,
        start: Start,
        traits: Sequence[str],
        starts: int,
        exchangeable: bool = True,
    ) -> None:
        super().__init__(graph, chains, start)
        self.traits, self.starts, self.exchangeable = traits, starts, exchangeable

    @cached_property
    def modes(self) -> list[Mode]:
        rng = np.random.default_rng(self.seed)
        return find_modes(
            self.density, [self.unconstrained(self.start(rng)) for _ in range(self.starts)]
        )

    def initial_point(self, chain: int, rng: np.random.Generator) -> Floats:
        serious = [m for m in self.modes if m.log_mass > self.modes[0].log_mass - NEGLIGIBLE]
        return serious[chain % len(serious)].near(rng)

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        modes = self.modes  # found first, under a progress bar of their own
        groups = super().sample(draws, thin)
        raw = groups["posterior"]
        traits = np.stack([raw[name].to_numpy() for name in self.traits], axis=-1)
        order = permutations(traits) if self.exchangeable else np.indices(traits.shape[:3])[2]
        groups["posterior"] = relabelled = relabel(raw, order)
        columns: dict[str, Any] = {
            name: ("mode", [getattr(mode, name) for mode in modes])
            for name in ("log_density", "log_mass", "starts")
        }
        at_modes = [self.expanded(mode.point) for mode in modes]
        for name in self.traits:
            rows = [values[name][self._numbering(values)] for values in at_modes]
            columns[name] = (("mode", TYPE), rows)
        attributes = {
            "searches": self.starts,
            "r_hat_before": worst_r_hat(raw, self.traits),
            "r_hat_after": worst_r_hat(relabelled, self.traits),
            "switched_within_chains": float((order[:, 1:] != order[:, :-1]).any(axis=-1).mean()),
        }
        coords = {"mode": np.arange(len(modes)) + 1, TYPE: raw[TYPE]}
        return groups | {"modes": xr.Dataset(columns, coords, attributes)}

    def _numbering(self, values: Values) -> Integers | slice:
        return np.argsort(values[self.traits[0]]) if self.exchangeable else slice(None)


def permutations(traits: Floats) -> Integers:
    """From traits by (chain, draw, type, trait), the order that best lines each draw up.

    Each type is given a normal distribution with a diagonal covariance, and each draw the
    assignment that is likeliest under them, in turn until nothing changes (Celeux, 1998).
    """
    flat = traits.reshape(-1, *traits.shape[2:])
    centre = flat[0]
    spread = np.broadcast_to(flat.std(axis=(0, 1)) + 1e-12, centre.shape)
    order = np.zeros(flat.shape[:2], np.int64)
    for _ in range(50):
        costs = (((flat[:, None] - centre[:, None]) / spread[:, None]) ** 2).sum(axis=-1)
        order, previous = np.array([linear_sum_assignment(cost)[1] for cost in costs]), order
        if (order == previous).all():
            break
        aligned = np.take_along_axis(flat, order[..., None], axis=1)
        centre, spread = aligned.mean(axis=0), aligned.std(axis=0) + 1e-12
    return order[:, np.argsort(centre[:, 0])].reshape(traits.shape[:3])


def relabel(posterior: xr.Dataset, order: Integers) -> xr.Dataset:
    positions = xr.Variable(("chain", "draw", TYPE), order)
    permuted = {
        name: variable.variable.isel({TYPE: positions}).transpose(*variable.dims)
        for name, variable in posterior.items()
        if TYPE in variable.dims
    }
    return posterior.assign(permuted)


def diagnosis(modes: xr.Dataset) -> str:
    """Whether any disagreement between chains is only in the labels."""
    before, after = modes.attrs["r_hat_before"], modes.attrs["r_hat_after"]
    if np.isnan(after):
        return "One chain cannot show whether other chains would find the same types."
    if after > REAL_DISAGREEMENT:
        return (
            f"The chains describe different types even after relabelling (R-hat {after:.2f}). That "
            "is real multimodality, not label switching: use fewer types, or report each mode."
        )
    if before > max(MOST_R_HAT, after + 0.01):
        return (
            f"The chains disagreed only in how they numbered the types (R-hat {before:.2f} before "
            f"relabelling, {after:.3f} after). That label switching is harmless."
        )
    return "The chains agree on the types and on their numbering."


def worst_r_hat(posterior: xr.Dataset, names: Sequence[str]) -> float:
    if posterior.sizes["chain"] == 1:
        return np.nan
    draws = np.concatenate([posterior[name].values for name in names], axis=-1)
    varying = draws[..., np.ptp(draws, axis=(0, 1)) > 0]
    return float(np.max(array_stats.rhat(varying, 0, 1))) if varying.size else 1.0
