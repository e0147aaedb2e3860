"""NUTS for a finite mixture: run at each of its modes, and with its types relabelled.

A mixture's posterior is the same under every permutation of the labels. Relabelling removes those
copies. The modes that remain really differ, so every chain is run at each of them, and the draws are
averaged over them by mass.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayesedu.arrays import Floats, Integers, Values
from bayesedu.late import Graph, array_stats, optimize
from .averaging import Average, average
from .checkpoint import SHARED, Compartment
from .diagnostics import MOST_R_HAT
from .modes import Mode, find_modes
from .nuts import Compiled, Nuts
from .samplers import Chains, Start

TYPE = "type"  # the dimension that is permuted
REAL_DISAGREEMENT = 1.05  # in R-hat
NEGLIGIBLE = 0.01  # No chain is run at a mode with less than this part of the best one's mass.
MOST_RUNS = 4
SHALLOW = 3.0  # Chains cross a valley between two modes that is no deeper, in log density.


class Run(NamedTuple):
    modes: list[int]
    share: float  # of the posterior's mass, by Laplace's approximation


class RunAtMode(Nuts):
    """Its chains are dealt round `modes`, between which they should pass freely."""

    default_tune = 600
    adaptation = "low_rank"

    def __init__(self, graph: Compiled, chains: Chains, modes: Sequence[Mode], number: int) -> None:
        own = Compartment(chains.checkpoint, f"mode {number + 1}")
        super().__init__(graph, chains._replace(checkpoint=own))
        self.modes, self.stream = modes, (number,) if number else ()

    def initial_point(self, chain: int, rng: np.random.Generator) -> Floats:
        return self.modes[chain % len(self.modes)].near(rng)


class MixtureNuts(Nuts):
    """`traits` name the variables that tell types apart. Types are numbered by the first,
    unless they are not `exchangeable` because a value is held for one of them."""

    default_tune = RunAtMode.default_tune

    def __init__(
        self,
        graph: Graph | Compiled,
        chains: Chains,
        start: Start,
        traits: Sequence[str],
        starts: int,
        exchangeable: bool = True,
        climbs: Callable[[Sequence[Any]], list[Any]] | None = None,
    ) -> None:
        self.climbs = climbs
        self.ready = graph if isinstance(graph, Compiled) else Compiled.of(graph)
        super().__init__(self.ready, chains, start)
        self.plan, self.traits, self.starts, self.exchangeable = (
            chains,
            traits,
            starts,
            exchangeable,
        )

    @cached_property
    def modes(self) -> list[Mode]:
        """The checkpoint keeps them, so that no worker or resumed run searches again."""
        if saved := self.checkpoint.load(SHARED)[1]:
            return [Mode(*each) for each in zip(*map(saved.get, Mode._fields), strict=True)]
        rng = np.random.default_rng(self.seed)
        starts = [self.unconstrained(self.start(rng)) for _ in range(self.starts)]
        modes = find_modes(self.density, starts, climbs=self.climbs)
        columns = map(np.array, zip(*modes, strict=True))
        self.checkpoint.save(SHARED, {}, dict(zip(Mode._fields, columns, strict=True)))
        return modes

    @cached_property
    def runs(self) -> list[Run]:
        """The serious modes, with those together that only a shallow valley parts."""
        shares, groups = softmax([mode.log_mass for mode in self.modes]), list[list[int]]()
        for k in np.flatnonzero(shares > NEGLIGIBLE * shares[0]).tolist():
            near = [g for g in groups if any(self._valley(j, k) < SHALLOW for j in g)]
            groups = [g for g in groups if g not in near] + [sorted(sum(near, [k]))]
        runs = (Run(group, shares[group].sum()) for group in groups)
        return sorted(runs, key=lambda run: -run.share)[:MOST_RUNS]

    def advance(self, numbers: Sequence[int], draws: int, thin: int) -> list[dict[str, Floats]]:
        """Each chain's runs, laid end to end."""
        runs = []
        for k, length in enumerate(self._lengths(draws)):
            starts = [self.modes[j] for j in self.runs[k].modes]
            runs.append(RunAtMode(self.ready, self.plan, starts, k).advance(numbers, length, thin))
        return [
            {name: np.concatenate([run[chain][name] for run in runs]) for name in runs[0][chain]}
            for chain in numbers
        ]

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        groups = super().sample(draws, thin)
        raw, labelling = groups["posterior"], None
        traits = self._traits_in(raw)
        order = np.indices(traits.shape[:3])[2]
        if self.exchangeable:
            labelling = Labelling.of(traits)
            order = labelling.order(traits)
        groups["posterior"] = relabel(raw, order)
        switched = (order[:, 1:] != order[:, :-1]).any(axis=-1)
        switched = np.delete(switched, np.cumsum(self._lengths(draws))[:-1] - 1, axis=1)
        membership = np.zeros((self.chains, draws), np.int64)
        if len(self.runs) > 1:
            found = self._average(groups, labelling, draws)
            raw = _chosen(raw, found.kept)
            groups = {name: _chosen(group, found.kept) for name, group in groups.items()}
            membership = found.mode
        numbers = np.array([run.modes[0] + 1 for run in self.runs])
        columns = self._at_modes() | {"membership": (("chain", "draw"), numbers[membership])}
        attributes = {
            "searches": self.starts,
            "runs": len(self.runs),
            "mass_left_out": max(1 - float(sum(run.share for run in self.runs)), 0.0),
            "r_hat_before": worst_r_hat(raw, self.traits),
            "r_hat_after": worst_r_hat(groups["posterior"], self.traits),
            "switched_within_chains": float(switched.mean()),
        }
        coords = {"mode": np.arange(len(self.modes)) + 1, TYPE: raw[TYPE]}
        coords |= {"chain": raw["chain"], "draw": raw["draw"]}
        return groups | {"modes": xr.Dataset(columns, coords, attributes)}

    def _lengths(self, draws: int) -> list[int]:
        """A lesser mode has fewer draws to give, with room for its approximate mass to be wrong."""
        shares = np.array([run.share for run in self.runs])
        parts = np.clip(1.5 * shares / shares.sum(), 1 / 3, 1)
        return np.ceil(draws * parts).astype(int).tolist()

    def _valley(self, first: int, second: int) -> float:
        """How far the density falls below the lower of two modes, on the line between them."""
        start, values = self.modes[first].point, self.expanded(self.modes[second].point)
        if self.exchangeable:
            own, other = self._traits_in(self.expanded(start)), self._traits_in(values)
            spread = np.broadcast_to(own.std(axis=0) + 1e-12, own.shape)
            order = Labelling(own, spread).order(other)
            for name, dims in self.graph.named_vars_to_dims.items():
                if name in values and TYPE in dims:
                    values[name] = values[name].take(order, axis=dims.index(TYPE))
        line = np.linspace(start, self.unconstrained(values), 11)
        heights = np.array([self.density(point)[0] for point in line])
        return min(heights[0], heights[-1]) - heights.min()

    def _traits_in(self, values: Mapping[Any, Any]) -> Floats:
        return np.stack([values[name] for name in self.traits], axis=-1)

    def _average(
        self, groups: dict[str, xr.Dataset], labelling: "Labelling | None", draws: int
    ) -> Average:
        """Relabelled draws fill one of the posterior's copies, so the others are given no mass."""
        free = {v.name: groups["posterior"][v.name].to_numpy() for v in self.graph.free_RVs}
        heights = groups["sample_stats"]["logp"].to_numpy()
        points = np.array(
            [
                self.unconstrained({name: values[place] for name, values in free.items()})
                for place in np.ndindex(heights.shape)
            ]
        ).reshape(*heights.shape, -1)

        def log_density(point: Floats) -> float:
            if labelling:
                traits = self._traits_in(self.expanded(point))
                if not np.isfinite(traits).all() or (np.diff(labelling.order(traits)) < 0).any():
                    return -np.inf
            return self.density(point)[0]

        ends, rng = np.cumsum(self._lengths(draws))[:-1], np.random.default_rng([self.seed, 1])
        runs, known = (np.split(each, ends, axis=1) for each in (points, heights))
        return average(runs, log_density, draws, rng, heights=known)

    def _at_modes(self) -> dict[str, Any]:
        columns: dict[str, Any] = {
            name: ("mode", [getattr(mode, name) for mode in self.modes])
            for name in ("log_density", "log_mass", "starts")
        }
        at_modes = [self.expanded(mode.point) for mode in self.modes]
        for name in self.traits:
            rows = [values[name][self._numbering(values)] for values in at_modes]
            columns[name] = (("mode", TYPE), rows)
        return columns

    def _numbering(self, values: Values) -> Integers | slice:
        return np.argsort(values[self.traits[0]]) if self.exchangeable else slice(None)


def _chosen(group: xr.Dataset, kept: Integers) -> xr.Dataset:
    rows = np.arange(len(kept))[:, None]
    variables = {name: (x.dims, x.to_numpy()[rows, kept]) for name, x in group.items()}
    return xr.Dataset(variables, group.isel(draw=slice(kept.shape[1])).coords)


class Labelling(NamedTuple):
    """A normal distribution for each type's traits, by (type, trait), with a diagonal covariance."""

    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, traits: Floats) -> Self:
        """From traits by (chain, draw, type, trait). Each draw is given its likeliest order, and
        each type its distribution, in turn until nothing changes (Celeux, 1998)."""
        flat = traits.reshape(-1, *traits.shape[2:])
        found = cls(flat[0], np.broadcast_to(flat.std(axis=(0, 1)) + 1e-12, flat[0].shape))
        order = np.zeros(flat.shape[:2], np.int64)
        for _ in range(50):
            order, previous = found.order(flat), order
            if (order == previous).all():
                break
            aligned = np.take_along_axis(flat, order[..., None], axis=1)
            found = cls(aligned.mean(axis=0), aligned.std(axis=0) + 1e-12)
        by_first = np.argsort(found.centre[:, 0])
        return cls(found.centre[by_first], found.spread[by_first])

    def order(self, traits: Floats) -> Integers:
        """The one that best lines up each draw's traits, which are by (..., type, trait)."""
        flat = traits.reshape(-1, 1, *self.centre.shape)
        costs = (((flat - self.centre[:, None]) / self.spread[:, None]) ** 2).sum(axis=-1)
        return np.reshape(
            [optimize.linear_sum_assignment(cost)[1] for cost in costs], traits.shape[:-1]
        )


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
