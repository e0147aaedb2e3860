"""A model's parameters: their priors, which of them are held, and their values, given or drawn."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats, Values
from bayesedu.errors import InputError, listing, suggestion
from bayesedu.inference.diagnostics import Reported
from bayesedu.inference.samplers import evenly_spaced
from .blocks import COVARIANCE, Block, Draws
from .entries import Entries, Given, entry, first_known
from .holding import held_by
from .priors import InverseWishart, Lkj, LogNormal, Prior, by_term, inverse_wishart_scale
from .settings import tag_of
from .spec import Spec


class Parameters(Entries):
    """The blocks of one model, under the keys `priors`, `fixed` and `free` of its settings.

    Attributes:
        held: Every entry's value if it is held, and otherwise NaN.
        key: The blocks or entries that matter most, for the report's plots.
    """

    def __init__(self, blocks: Iterable[Block], spec: Spec, key: Sequence[str] = ()) -> None:
        super().__init__(blocks)
        self.key, self._stated = key, {name: prior for name, prior in spec.priors if prior}
        varying = (
            b for name, b in self.blocks.items() if np.isnan(self.view(self.constant, name)).any()
        )
        self._defaults: dict[str, Any] = {
            block.name: block.prior for block in varying if block.prior
        }
        for name, prior in self._stated.items():
            self._check_prior(name, prior)
        self.held = held_by(spec, self) if spec.fixed or spec.free is not None else self.constant

    def held_in(self, block: str) -> Floats:
        """A block's held values, with NaN for its free entries."""
        return self.view(self.held, block)

    def holds_part_of(self, *blocks: str) -> bool:
        """Whether the user holds an entry of these blocks or of their stand-ins."""
        names = [name for block in blocks for name in (block, *self.blocks[block].stand_ins)]
        extra = ~np.isnan(self.held) & np.isnan(self.constant)
        return any(self.view(extra, name).any() for name in names if self.blocks[name].meaning)

    @cached_property
    def priors(self) -> dict[str, Any]:
        """Those in force, by block."""
        in_force = self._defaults | self._stated
        return {name: prior() if callable(prior) else prior for name, prior in in_force.items()}

    @property
    def reported(self) -> Reported:
        free = {name: np.isnan(self.held_in(name)).ravel() for name in self.blocks}
        shown = [block for name, block in self.blocks.items() if block.meaning and free[name].any()]
        fixed = {
            entry(b.name, str(text)) for b in shown for text in np.array(b.labels)[~free[b.name]]
        }
        return Reported({block.name: block.meaning for block in shown}, fixed, self.key)

    def start(self, rng: np.random.Generator) -> Values:
        """Where a chain starts, for the variables that should not start at their prior's centre."""
        return {}

    def vector_of(self, values: Given) -> Floats:
        """Entries that the model holds need not be given, and nor need blocks that it does not estimate."""
        vector = self.completed(first_known(self.read(values), self.held, self.usual))
        self.check(vector)
        absent = np.isnan(vector)
        for name, block in self.blocks.items():
            if block.role == "computed" or (
                block.role == "optional" and self.view(absent, name).all()
            ):
                absent[self.spans[name]] = False
        if absent.any():
            raise InputError(
                f"The parameter values lack {listing(self.names[absent])}. Give a value for each."
            )
        return vector

    def in_full(self, values: Given) -> Given:
        """These values, with any others that a model file needs beside them."""
        return values

    def given(self, values: Given) -> Draws:
        vector = self.vector_of(values)
        return Draws(self._whole_blocks(vector, 1), vector)

    @property
    def held_by_user(self) -> list[str]:
        """In words, what `fixed` and `free` hold."""
        chosen, found = ~np.isnan(self.held) & np.isnan(self.constant), []
        for name, block in self.blocks.items():
            own = self.view(chosen, name).ravel()
            if not (block.meaning and own.any()):
                continue
            if own.all():
                found.append(name)
            elif own.sum() == 1:
                found.append(f"{name}[{block.labels[own.argmax()]}]")
            else:
                found.append(f"{own.sum()} of the {own.size} entries of {name}")
        return found

    def drawn(self, posterior: xr.Dataset, most: int) -> Draws:
        """At most so many draws, spread over all chains, of the graph's variables and the held blocks."""
        if (count := posterior.sizes["chain"] * posterior.sizes["draw"]) <= most:  # with no copy
            found = {k: x.to_numpy().reshape(count, *x.shape[2:]) for k, x in posterior.items()}
        else:
            found = {k: x.to_numpy() for k, x in evenly_spaced(posterior, most).items()}
        held = self._whole_blocks(self.held, min(count, most))
        return Draws(held | {str(name): values for name, values in found.items()})

    def _whole_blocks(self, vector: Floats, count: int) -> dict[str, Floats]:
        blocks = {name: self.view(vector, name) for name in self.blocks}
        whole = (name for name, values in blocks.items() if not np.isnan(values).any())
        return {name: np.repeat(blocks[name][None], count, 0) for name in whole}

    def _check_prior(self, name: str, prior: Prior) -> None:
        if name not in self._defaults:
            if (block := name.partition("[")[0]) in self._defaults:
                raise InputError(
                    f'priors."{name}" is for one entry, but a prior is for a whole block. Give it as '
                    f"priors.{block}, with a table by entry for any value that allows one."
                )
            raise InputError(
                f"priors.{name} is given, but this model has no {name} with a prior. Remove it. "
                + suggestion(name, self._defaults)
            )
        kinds = self.blocks[name].accepts or [type(self._defaults[name])]
        if type(prior) not in kinds:
            choices = " or ".join(f'"{tag_of(kind)}"' for kind in kinds)
            raise InputError(
                f'priors.{name} cannot be "{prior.distribution}": it needs distribution = {choices}.'
            )
        if getattr(prior, "floor", None) is not None:
            raise InputError(f"priors.{name} takes no floor. Remove it.")
        self._check_terms(self.blocks[name], prior)

    def _check_terms(self, block: Block, prior: Prior) -> None:
        """One prior serves all the types of a mixture, whose numbering is arbitrary."""
        *_, terms = ["default"], *(labels for dim, labels in block.axes.items() if dim != "type")
        for _field, values in prior:
            if isinstance(values, dict | list):
                by_term(values, terms, block.name)
        if isinstance(prior, InverseWishart):
            inverse_wishart_scale(prior, terms, block.name)
        if isinstance(prior, Lkj) and (prior.sd is None) == (block.support is COVARIANCE):
            wrong = (
                "is missing. Add" if prior.sd is None else "does not apply to correlations. Remove"
            )
            raise InputError(f'The key "priors.{block.name}.sd" {wrong} it.')
        if isinstance(prior, LogNormal) and "median" not in prior.model_fields_set:
            raise InputError(f'The key "priors.{block.name}.median" is missing. Add it.')
