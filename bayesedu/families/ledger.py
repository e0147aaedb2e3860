"""The parameters of a large structural model: named blocks, each entry free or held at a value.

Every prior is normal once its link is undone. A *point* holds the free entries on that scale, in
prior standard deviations from the prior mean. A *vector* holds every entry's natural value.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pydantic import ConfigDict, Field

from bayesedu.errors import InputError, listing, suggestion
from bayesedu.families.parameters import Given, NamedValues
from bayesedu.families.priors import Normal, Positive
from bayesedu.families.spec import Settings, Spec
from bayesedu.inference.diagnostics import Reported
from bayesedu.inference.modes import Mode
from bayesedu.inference.transforms import Affine, Bent
from custom_samplers.jit import Floats, Integers

FREE = "unconstrained"  # the graph's one free variable

type Link = Literal["identity", "log", "tanh"]
RULES = {"identity": "a number", "log": "positive", "tanh": "between -1 and 1"}


class LogNormals(Settings):
    distribution: Literal["lognormal"]
    median: Positive | dict[str, Positive] = 1.0
    sd: Positive | dict[str, Positive]  # of the log


class BlockPriors(Settings):
    """Priors by the name of a block. What one leaves unsaid keeps its default."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[
        str, Annotated[Normal | LogNormals, Field(discriminator="distribution")]
    ]


class LedgerSpec(Spec):
    fixed: dict[str, Any] = {}
    free: list[str] | None = None
    priors: BlockPriors = BlockPriors.parse({})


@dataclass(frozen=True)
class Block:
    """`priors` gives each label its mean, or under the log link its median, and its s.d. A scalar
    has the one label "". A label may have parts, as in "children, 2" for a term and a type."""

    name: str
    meaning: str
    priors: Mapping[str, tuple[float, float]]
    link: Link = "identity"
    usual: float = np.nan  # the value of an entry that is given none


class Ledger:
    def __init__(self, blocks: Iterable[Block], spec: LedgerSpec) -> None:
        self.blocks = {block.name: block for block in blocks if block.priors}
        entries = [(block, label) for block in self.blocks.values() for label in block.priors]
        self.names = np.array([f"{b.name}[{label}]" if label else b.name for b, label in entries])
        self._links = np.array([block.link for block, _ in entries])
        self._usual = np.array([block.usual for block, _ in entries])
        self._keys: dict[str, list[int]] = {}
        for position, (block, label) in enumerate(entries):
            parts = label.split(", ") if label else []
            stems = (f"{block.name}[{', '.join(parts[: n + 1])}]" for n in range(len(parts)))
            for key in [block.name, *stems]:
                self._keys.setdefault(key, []).append(position)

        self._centre, self._sd = np.array(
            [block.priors[label] for block, label in entries], float
        ).T
        for name, prior in spec.priors:
            self._override(name, prior)
        self.held = self._read(spec.fixed)
        if spec.free is not None:
            chosen = [position for key in spec.free for position in self.positions(key, "free")]
            for name in self.names[chosen][~np.isnan(self.held[chosen])]:
                raise InputError(f"{name} is both fixed and free. Remove it from one of them.")
            rest = np.isnan(self.held) & ~np.isin(np.arange(len(entries)), chosen)
            self.held[rest] = self._or_usual(self._read(spec.parameters))[rest]
            if (absent := rest & np.isnan(self.held)).any():
                raise InputError(
                    f"free leaves out {listing(self.names[absent], 6)}, so each needs a value. "
                    "Give it under [parameters] or [fixed], or add it to free."
                )
        self.free = np.flatnonzero(np.isnan(self.held))
        if not len(self.free):
            raise InputError("Every parameter is fixed. Leave at least one free.")
        links, centre = self._links[self.free], self._centre[self.free]
        self.logged, self._bounded = links == "log", links == "tanh"
        self.mean, self.sd = self._unlinked(centre), self._sd[self.free]

    def positions(self, key: str, user: str = "The model") -> Integers:
        """Of a block, a term for all its types, or one entry."""
        if key not in self._keys:
            raise InputError(
                f'{user} names "{key}", which is no parameter. {suggestion(key, self._keys)}'
            )
        return np.array(self._keys[key])

    def of(self, vector: Any, key: str) -> Any:
        """A block's part of a vector, or of vectors along their last axis; empty if it has none."""
        return vector[..., np.array(self._keys.get(key, []), int)]

    def vector(self, point: Floats) -> Floats:
        return self.vectors(self.mean + self.sd * point)

    def vectors(self, unconstrained: Floats) -> Floats:
        vectors = np.broadcast_to(self.held, (*unconstrained.shape[:-1], len(self.held))).copy()
        vectors[..., self.free] = self._linked(unconstrained, np.where, np)
        return vectors

    def tensor(self, unconstrained: Any) -> Any:
        """`vectors`, for one PyTensor vector."""
        linked = self._linked(unconstrained, pt.switch, pt)
        return pt.as_tensor(np.nan_to_num(self.held))[self.free].set(linked)

    def point(self, vector: Floats) -> Floats:
        return (self._unlinked(vector[self.free]) - self.mean) / self.sd

    def slopes(self, vector: Floats) -> Floats:
        """The derivative of each free entry in its coordinate of the point."""
        free = vector[self.free]
        return self.sd * np.where(self.logged, free, np.where(self._bounded, 1 - free**2, 1))

    def pull(self, vector: Floats, by_vector: Floats) -> Floats:
        return by_vector[self.free] * self.slopes(vector)

    def from_draws(self, draws: xr.Dataset) -> Floats:
        return self.vectors(draws[FREE].to_numpy().astype(float))

    def from_values(self, given: Given) -> Floats:
        """A whole vector. Entries that the model holds need not be given."""
        vector = self._read(given)
        vector = self._or_usual(np.where(np.isnan(vector), self.held, vector))
        if (absent := np.isnan(vector)).any():
            raise InputError(
                f"The parameter values lack {listing(self.names[absent])}. Give a value for each."
            )
        return vector

    def whitening(self, mode: Mode | None, knees: Mapping[int, Floats]) -> Affine:
        """The coordinates that NUTS sees: the prior's, or those of a mode. `knees` are the rows of
        `Bent`'s, by position in a vector."""
        if mode is None:
            return Affine(self.mean, np.diag(self.sd))
        centre, basis = self.mean + self.sd * mode.point, self.sd[:, None] * mode.root
        if not len(curved := np.flatnonzero(np.isin(self.free, list(knees)))):
            return Affine(centre, basis)
        return Bent(
            centre, basis, curved, np.array([knees[k][self.free] for k in self.free[curved]])
        )

    def in_graph(self, whitening: Affine) -> Any:
        """The vector, in the current PyMC model."""
        graph = pm.modelcontext(None)
        graph.add_coord("free", list(self.names[self.free]))
        free = pm.Normal(FREE, self.mean, self.sd, dims="free", default_transform=whitening)
        vector = self.tensor(free)
        for name in self.reported().blocks:
            if "" in (labels := list(self.blocks[name].priors)):
                pm.Deterministic(name, vector[self._keys[name][0]])
            else:
                graph.add_coord(f"{name}_term", labels)
                pm.Deterministic(name, vector[self.positions(name)], dims=f"{name}_term")
        return vector

    def reported(self, key: Sequence[str] = ()) -> Reported:
        held = ~np.isnan(self.held)
        blocks = {
            n: block.meaning for n, block in self.blocks.items() if not held[self._keys[n]].all()
        }
        return Reported(blocks, set(self.names[held].tolist()), [*key, *blocks])

    def priors(self) -> BlockPriors:
        """Those of the free entries, written out in full."""
        written = {}
        for name in self.reported().blocks:
            block = self.blocks[name]
            own = {
                label: k
                for label, k in zip(block.priors, self._keys[name], strict=True)
                if k in self.free
            }
            centre, sd = (
                float(values[own[""]])
                if "" in own
                else {label: float(values[k]) for label, k in own.items()}
                for values in (self._centre, self._sd)
            )
            kind, location = ("lognormal", "median") if block.link == "log" else ("normal", "mean")
            written[name] = {"distribution": kind, location: centre, "sd": sd}
        return BlockPriors.parse(written)

    def _or_usual(self, vector: Floats) -> Floats:
        return np.where(np.isnan(vector), self._usual, vector)

    def _linked(self, x: Any, choose: Callable[..., Any], xp: Any) -> Any:
        return choose(self.logged, xp.exp(x * self.logged), choose(self._bounded, xp.tanh(x), x))

    def _unlinked(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self.logged, np.log(x), np.where(self._bounded, np.arctanh(x), x))

    def _override(self, name: str, prior: Normal | LogNormals) -> None:
        if name not in self.blocks:
            raise InputError(
                f"priors.{name} is given, but this model has no {name}. {suggestion(name, self.blocks)}"
            )
        kind, location = (
            ("lognormal", "median") if self.blocks[name].link == "log" else ("normal", "mean")
        )
        if prior.distribution != kind:
            raise InputError(f'priors.{name} needs distribution = "{kind}".')
        for field, target in ((location, self._centre), ("sd", self._sd)):
            if field in prior.model_fields_set:
                values = getattr(prior, field)
                by_term = values if isinstance(values, dict) else {"default": values}
                for term in sorted(by_term, key=lambda term: (term != "default", len(term))):
                    key = name if term == "default" else f"{name}[{term}]"
                    target[self.positions(key, f"priors.{name}")] = by_term[term]
        self._check(self._centre)

    def _read(self, given: Given) -> Floats:
        """NaN where no value is given. A term takes one number for all its types, or a list."""
        vector = np.full(len(self.names), np.nan)
        for key, value in NamedValues.pairs(given, self.blocks):
            positions, numbers = self.positions(key), NamedValues.numbers(key, value).ravel()
            if len(numbers) not in (1, len(positions)):
                raise InputError(
                    f"{key} needs one value, or one for each of {listing(self.names[positions])}."
                )
            vector[positions] = numbers
        self._check(vector)
        return vector

    def _check(self, vector: Floats) -> None:
        wrong = ((self._links == "log") & (vector <= 0)) | (
            (self._links == "tanh") & (abs(vector) >= 1)
        )
        for k in np.flatnonzero(wrong):
            raise InputError(
                f"{self.names[k]} is {vector[k]:g}, but it must be {RULES[self._links[k]]}. Correct it."
            )


def linear_in_graph(mapping: Any, vector: Any) -> Any:
    """A SciPy sparse matrix times a PyTensor vector."""
    entries = mapping.tocoo()
    rows, columns = entries.coords
    return pt.zeros(mapping.shape[0])[rows].inc(entries.data * vector[columns])
