"""Parameters that enter the graph as one vector, with a normal prior for each once it is unconstrained.

A *vector* holds every entry's natural value. A *point* holds the free entries on the unconstrained
scale, in prior standard deviations from the prior mean. An entry whose prior is on an `Index` is
divided by its unit first.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from bayesedu.arrays import Floats, Tensor, Values
from bayesedu.errors import InputError
from bayesedu.inference.modes import Mode
from bayesedu.inference.samplers import evenly_spaced
from bayesedu.late import pm, pt
from .blocks import CORRELATION, POSITIVE, Block, Draws
from .entries import Given
from .fractions import Fraction
from .parameters import Parameters
from .priors import Beta, Prior, scaled
from .spec import Spec

FREE = "unconstrained"  # the graph's one free variable
INDEX = "_index"  # ends the key of a block's priors on indices


class Index(NamedTuple):
    """A default prior on an entry over a unit: the geometric mean of the positive entries that the
    keys `over` name, with `floor` added in quadrature, which is the same for a whole block. It gives way
    to any prior that the user states for the entry itself."""

    centre: float
    sd: float
    over: tuple[str, ...]
    floor: float = 0.0


class ParameterVector(Parameters):
    """Its blocks are made by `Block.normal`, or are scalars with a beta prior. What a user's prior
    leaves unsaid keeps its default.

    A label may have parts, as in "children, 2" for a term and a type. A key may then name its first.

    Attributes:
        free: The positions of the entries that are not held.
        mean, sd: Of their priors, on the unconstrained scale.
        prior_keys: The key of `priors` that each of them falls under.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        spec: Spec,
        key: Sequence[str] = (),
        indices: Mapping[str, Index] | None = None,
    ) -> None:
        blocks, indices = [block for block in blocks if all(block.shape)], indices or {}
        self._block_of = {f"{(b := name.partition('[')[0])}{INDEX}": b for name in indices}
        super().__init__(blocks, spec, [*key, *(block.name for block in blocks)])
        self._centre, self._sd = np.nan_to_num(self.constant), np.zeros(len(self.held))
        betas = {n: x for n, x in (self._defaults | self._stated).items() if isinstance(x, Beta)}
        self._fractions = {name: Fraction(prior) for name, prior in betas.items()}
        for name, default in self._defaults.items():
            if name in betas:
                self._centre[self.spans[name]] = self._fractions[name].natural(np.zeros(1), np)
                self._sd[self.spans[name]] = 1.0
                continue
            centre = getattr(default, "median", None) or default.mean
            self._centre[self.spans[name]] = list(centre.values())
            self._sd[self.spans[name]] = list(default.sd.values())
        relative, self._floor_of = self._with_indices(indices), self._floors_by_key(indices)
        self.check(self._centre)
        self.free = np.flatnonzero(np.isnan(self.held))
        supports = [block.support for block in blocks for _ in block.labels]
        self.logged = np.array([supports[k] is POSITIVE for k in self.free])
        self._bounded = np.array([supports[k] is CORRELATION for k in self.free])
        self.mean, self.sd = self._unconstrained(self._centre[self.free]), self._sd[self.free]
        owners = np.array([block.name for block in blocks for _ in block.labels])
        self.prior_keys = np.where(relative, np.char.add(owners, INDEX), owners)[self.free]
        powers = np.zeros((len(self.held), len(self.held)))
        for k in np.flatnonzero(relative):
            over = np.concatenate([self.positions(key) for key in indices[self.names[k]].over])
            powers[k, over] = 1 / len(over)
        self._powers = powers[np.ix_(self.free, self.free)]
        self._floors = np.array([self._floor_of.get(key, 0.0) for key in self.prior_keys])
        self._held_units = powers[self.free] @ np.log(np.where(self.held > 0, self.held, 1))
        self._has_units = relative[self.free].any()

    def of(self, vector: Tensor, key: str) -> Tensor:
        """A block's part of a vector, or of vectors along their last axis; empty if it has none."""
        return vector[..., np.array(self._keys.get(key, []), int)]

    def vector(self, point: Floats) -> Floats:
        return self.vectors(self.mean + self.sd * point)

    def vectors(self, unconstrained: Floats) -> Floats:
        vectors = np.broadcast_to(self.held, (*unconstrained.shape[:-1], len(self.held))).copy()
        vectors[..., self.free] = self._natural(unconstrained, np.where, np)
        return vectors

    def tensor(self, unconstrained: Tensor) -> Tensor:
        """`vectors`, for one PyTensor vector."""
        natural = self._natural(unconstrained, pt.switch, pt)
        return pt.as_tensor(np.nan_to_num(self.held))[self.free].set(natural)

    def point(self, vector: Floats) -> Floats:
        free = vector[self.free]
        return (self._unconstrained(free / self._units(free)) - self.mean) / self.sd

    def pull(self, vector: Floats, by_vector: Floats) -> Floats:
        """From a gradient in the vector to that in the point."""
        free = vector[self.free]
        slopes = np.where(self._bounded, 1 - free**2, self._units(free))
        for own, fraction in self._free_fractions:
            slopes[own] = fraction.slope(free[own])
        by_point = by_vector[self.free] * (self.sd * np.where(self.logged, free, slopes))
        if self._has_units:
            moving = 1 - (self._floors / self._units(free)) ** 2
            by_point += self.sd * ((by_vector[self.free] * free * moving) @ self._powers)
        return by_point

    @np.errstate(all="ignore")
    def units_at(self, point: Floats) -> tuple[Floats, Floats]:
        """Each free entry's unit, which is 1 without an `Index`; and its elasticities, by (entry that
        moves, entry whose unit it is)."""
        units = self._units_of_logs(self.mean + self.sd * point, np)
        return units, self._powers.T * (1 - (self._floors / units) ** 2)

    def log_priors(self, unconstrained: Floats) -> dict[str, Floats]:
        """Up to a constant, by the key of each prior, for draws of the graph's free variable."""
        logs = -0.5 * ((unconstrained - self.mean) / self.sd) ** 2
        return {key: logs[..., self.prior_keys == key].sum(axis=-1) for key in self.priors}

    def scaled_prior(self, key: str, power: float) -> Prior:
        """The prior under this key, raised to a power on the unconstrained scale."""
        prior, widening = self.priors[key], power**-0.5
        if isinstance(prior, Beta):
            return scaled(prior, power)
        if isinstance(prior.sd, dict):
            return prior.model_copy(update={"sd": {k: x * widening for k, x in prior.sd.items()}})
        return prior.model_copy(update={"sd": prior.sd * widening})

    def named(self, vector: Floats) -> dict[str, float]:
        return dict(zip(self.names.tolist(), vector.tolist(), strict=True))

    def in_full(self, values: Given) -> dict[str, float]:
        return self.named(self.vector_of(values))

    def start(self, rng: np.random.Generator) -> Values:
        return {FREE: self.mean + self.sd * (0.1 * rng.standard_normal(len(self.free)))}

    def drawn(self, posterior: xr.Dataset, most: int) -> Draws:
        vectors = self.vectors(evenly_spaced(posterior, most)[FREE].to_numpy().astype(float))
        blocks = {n: self.of(vectors, n).reshape(-1, *b.shape) for n, b in self.blocks.items()}
        return Draws(blocks, self.vectors(posterior[FREE].mean(("chain", "draw")).to_numpy()))

    def axes_at(self, mode: Mode | None) -> tuple[Floats, Floats]:
        """The centre and the root of the covariance of the graph's free variable."""
        if mode is None:
            return self.mean, np.diag(self.sd)
        return self.mean + self.sd * mode.point, self.sd[:, None] * mode.root

    def in_graph(self, mode: Mode | None = None, whitening: Any = None) -> Tensor:
        """The vector, in the current PyMC model. NUTS sees it in the prior's coordinates, in those of
        a mode, or in those given."""
        from bayesedu.inference.transforms import Affine

        graph = pm.modelcontext(None)
        whitening = whitening or Affine(*self.axes_at(mode))
        graph.add_coord("free", list(self.names[self.free]))
        free = pm.Normal(FREE, self.mean, self.sd, dims="free", default_transform=whitening)
        vector = self.tensor(free)
        for name in self.reported.blocks:
            graph.add_coords(axes := self.blocks[name].axes)
            own = self.positions(name) if axes else self.spans[name].start
            pm.Deterministic(name, vector[own], dims=list(axes) or None)
        return vector

    @cached_property
    def priors(self) -> dict[str, Any]:
        """Those of the free entries, written out in full."""
        written: dict[str, Any] = {}
        for key in dict.fromkeys(self.prior_keys.tolist()):
            if key in self._fractions:
                written[key] = self._fractions[key].prior
                continue
            name, own = self._block_of.get(key, key), self.free[self.prior_keys == key]
            block = self.blocks[name]
            labels = np.array(block.labels)[own - self.spans[name].start].tolist()
            centre, sd = (
                dict(zip(labels, x[own].tolist(), strict=True)) if block.axes else x[own].item()
                for x in (self._centre, self._sd)
            )
            location = "median" if block.support is POSITIVE else "mean"
            more = {"floor": self._floor_of[key]} if key in self._floor_of else {}
            written[key] = self._defaults[name].parse({location: centre, "sd": sd, **more})
        return written

    @cached_property
    def _free_fractions(self) -> list[tuple[np.ndarray, Fraction]]:
        """Each with a mask of the free entries."""
        masks = ((self.names[self.free] == name, each) for name, each in self._fractions.items())
        return [(own, each) for own, each in masks if own.any()]

    @cached_property
    def _keys(self) -> dict[str, list[int]]:
        keys: dict[str, list[int]] = {}
        for name, block in self.blocks.items():
            for position, label in enumerate(block.labels, self.spans[name].start):
                parts = label.split(", ") if label else []
                stems = (f"{name}[{', '.join(parts[: n + 1])}]" for n in range(len(parts)))
                for key in [name, *stems]:
                    keys.setdefault(key, []).append(position)
        return keys

    def _check_terms(self, block: Block, prior: Prior) -> None:
        """They are checked as the default is amended."""

    def _check_prior(self, name: str, prior: Prior) -> None:
        if name in self._block_of:
            name, prior = self._block_of[name], prior.model_copy(update={"floor": None})
        super()._check_prior(name, prior)

    def _with_indices(self, indices: Mapping[str, Index]) -> np.ndarray:
        """Amend the defaults by what is stated, and return which entries have priors on indices."""
        relative = np.isin(self.names, list(indices))
        for key in self._stated.keys() - self._block_of.keys() - self._fractions.keys():
            relative[self._amend(key)] = False
        for k in np.flatnonzero(relative):
            self._centre[k], self._sd[k], *_ = indices[self.names[k]]
        for key in self._stated.keys() & self._block_of.keys():
            for name in self.names[[k for k in self._amend(key) if not relative[k]]]:
                raise InputError(
                    f"priors.{key} and priors.{self._block_of[key]} both cover {name}. "
                    "Name each term in one of them, and give neither a default."
                )
        return relative

    def _floors_by_key(self, indices: Mapping[str, Index]) -> dict[str, float]:
        own = {name.partition("[")[0] + INDEX: x.floor for name, x in indices.items() if x.floor}
        stated = {key: getattr(prior, "floor", None) for key, prior in self._stated.items()}
        return own | {key: floor for key, floor in stated.items() if floor is not None}

    def _amend(self, prior_key: str) -> list[int]:
        """Returns the positions that the stated prior speaks of."""
        name, prior, touched = self._block_of.get(prior_key, prior_key), self._stated[prior_key], []
        for field in prior.model_fields_set - {"distribution", "floor"}:
            values, target = getattr(prior, field), self._sd if field == "sd" else self._centre
            by_term = values if isinstance(values, dict) else {"default": values}
            for term in sorted(by_term, key=lambda term: (term != "default", len(term))):
                key = name if term == "default" else f"{name}[{term}]"
                target[own := self.positions(key, f"priors.{prior_key}")] = by_term[term]
                touched += own.tolist()
        return touched

    def _natural(self, x: Tensor, choose: Callable[..., Tensor], xp: ModuleType) -> Tensor:
        free = choose(self.logged, xp.exp(x * self.logged), choose(self._bounded, xp.tanh(x), x))
        for own, fraction in self._free_fractions:
            free = choose(own, fraction.natural(x[..., np.flatnonzero(own)], xp), free)
        return free * self._units_of_logs(x, xp) if self._has_units else free

    def _units(self, free: Floats) -> Floats | float:
        if not self._has_units:
            return 1.0
        return self._units_of_logs(np.log(np.where(self.logged, free, 1)), np)

    def _units_of_logs(self, x: Tensor, xp: ModuleType) -> Tensor:
        means = xp.exp(x @ self._powers.T + self._held_units)
        return xp.sqrt(means**2 + self._floors**2) if self._floors.any() else means

    def _unconstrained(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = np.where(self.logged, np.log(x), np.where(self._bounded, np.arctanh(x), x))
        for own, fraction in self._free_fractions:
            found[own] = fraction.score(x[own])
        return found


def linear_in_graph(mapping: sparse.csr_array, vector: Tensor) -> Tensor:
    """A sparse matrix times a PyTensor vector."""
    entries = mapping.tocoo()
    rows, columns = entries.coords
    return pt.zeros(mapping.shape[0])[rows].inc(entries.data * vector[columns])
