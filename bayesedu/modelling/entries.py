"""The entries of some blocks, under the names of `summary.csv`, and values that a user gives them.

Values may be written `{"outcome[age]": 1}`, `{"outcome": {"age": 1}}` or `{"outcome": [0, 1]}`, or be
a fit's summary (its means) or one posterior draw. A *vector* has every entry's value, or NaN.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.arrays import Floats, Integers
from bayesedu.data.text import label
from bayesedu.errors import InputError, listing, suggestion
from .blocks import COVARIANCE, Block

type Given = Mapping[str, Any] | pd.Series | pd.DataFrame | xr.Dataset


class Entries:
    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks = {block.name: block for block in blocks}
        ends = np.cumsum([math.prod(block.shape) for block in self.blocks.values()])
        self.spans = dict(zip(self.blocks, map(slice, [0, *ends], ends), strict=False))
        self.constant, self.usual = self._by_entry("constant"), self._by_entry("usual")
        self.estimated = self._by_entry("role") == "estimated"
        self.covariances = [
            b for b in self.blocks.values() if b.support is COVARIANCE and b.shape[0]
        ]

    @cached_property
    def names(self) -> np.ndarray:
        return np.array([entry(b.name, text) for b in self.blocks.values() for text in b.labels])

    def positions(self, key: str, user: str = "The model") -> Integers:
        """Of a block or of one entry."""
        if key not in self._keys:
            raise InputError(
                f'{user} names "{key}", which is no parameter. {suggestion(key, self._keys)}'
            )
        return np.array(self._keys[key], int)

    def view(self, vector: np.ndarray, block: str) -> np.ndarray:
        """A block's part of a vector, in its own shape, and not a copy."""
        return vector[self.spans[block]].reshape(self.blocks[block].shape)

    def read(self, given: Given) -> Floats:
        """A key takes one number for all its entries, or a list."""
        vector = np.full(len(self.constant), np.nan)
        for key, numbers in pairs(given, self.blocks):
            if len(numbers) not in (1, len(positions := self.positions(key))):
                raise InputError(
                    f"{key} needs one value for each of {listing(self.names[positions])}, or one for all."
                )
            vector[positions] = numbers
        return self.completed(vector)

    def completed(self, vector: Floats) -> Floats:
        """With what follows in each covariance from its other half, its stand-ins and its constants."""
        for block in self.covariances:
            cov, constant = self.view(vector, block.name), self.view(self.constant, block.name)
            corr, sd, *_ = [*(self.view(vector, name) for name in block.stand_ins), np.nan, np.nan]
            cov[:] = first_known(np.where(np.eye(len(cov)), constant, np.nan), cov, cov.T, constant)
            cov[-1, -1] = first_known(cov[-1, -1], sd**2)
            if len(cov) == 2 and np.isnan(cov[0, 1]):
                cov[0, 1] = cov[1, 0] = corr * np.sqrt(abs(cov[0, 0] * cov[1, 1])) if corr else 0.0
            if (abs(cov - constant) > 0).any():
                raise _invalid(f"with correlated = false, {block.name} must be diagonal")
        return vector

    def check(self, vector: Floats) -> None:
        """That the values which it has are allowed."""
        for name, block in self.blocks.items():
            values, (rule, allows, joint) = self.view(vector, name), block.support
            known = ~np.isnan(values)
            for k in () if joint else np.flatnonzero(known & np.logical_not(allows(values))):
                wrong = f"{self.names[self.spans[name]][k]} is {values.flat[k]:g}"
                raise InputError(f"{wrong}, but it must {rule}. Correct it.")
            negative = block.support is COVARIANCE and (values.diagonal() <= 0).any()
            if negative or (joint and values.size and known.all() and not allows(values)):
                raise _invalid(f"{name} must {rule}")

    def _by_entry(self, attribute: str) -> np.ndarray:
        parts = (np.broadcast_to(getattr(b, attribute), b.shape) for b in self.blocks.values())
        return np.concatenate([part.ravel() for part in parts])

    @cached_property
    def _keys(self) -> dict[str, list[int]]:
        keys = {name: list(range(span.start, span.stop)) for name, span in self.spans.items()}
        return keys | {name: [position] for position, name in enumerate(self.names.tolist())}


def entry(block: str, label: str) -> str:
    return f"{block}[{label}]" if label else block


def first_known(*choices: Floats | float) -> Floats:
    """Entry by entry, the first that is not NaN."""
    return np.select([~np.isnan(choice) for choice in choices], choices, np.nan)


def pairs(given: Given, blocks: Iterable[str]) -> Iterator[tuple[str, Floats]]:
    """Each key with its numbers."""
    if isinstance(given, pd.DataFrame):
        given = (given.set_index("parameter") if "parameter" in given else given)["mean"]
    if isinstance(given, xr.Dataset | xr.DataTree):
        given = {name: given[name].to_numpy() for name in blocks if name in given}
    for block, values in given.items():
        for term, value in (
            values.items() if isinstance(values, Mapping | pd.Series) else [("", values)]
        ):
            key = entry(str(block), label(term))
            try:
                numbers = np.asarray(value, dtype=float).ravel()
            except (TypeError, ValueError):
                numbers = np.array([np.nan])
            if not np.isfinite(numbers).all():
                raise InputError(f"The parameter {key} must be a finite number, not {value!r}.")
            yield key, numbers


def _invalid(rule: str) -> InputError:
    return InputError(f"The parameter values are not valid: {rule}. Correct them.")
