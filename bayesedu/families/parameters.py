"""Parameter values given by a user, under the names of `summary.csv`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.data.text import label
from bayesedu.errors import InputError, listing, suggestion
from custom_samplers.jit import Floats

type Given = Mapping[str, Any] | pd.Series | pd.DataFrame | xr.Dataset


class NamedValues:
    """Reads `{"outcome[age]": 1}`, `{"outcome": {"age": 1}}`, `{"outcome": [0, 1]}`, a fit's
    summary (its means) or one draw from a posterior, all alike.

    `dims` gives the axes of every block that may be named, and `coords` their labels.
    """

    def __init__(
        self, given: Given, dims: Mapping[str, Sequence[str]], coords: Mapping[str, Sequence[str]]
    ) -> None:
        self.axes = axes = {block: [coords[dim] for dim in names] for block, names in dims.items()}
        self.values: dict[str, float] = {}
        for key, value in self.pairs(given, axes):
            self._add(key, self.numbers(key, value))
        known = {name for block in axes for name in self.names(block).flat}
        for name in self.values.keys() - known:
            raise InputError(f'There is no parameter "{name}". {suggestion(name, sorted(known))}')

    def names(self, block: str) -> np.ndarray:
        axes = self.axes[block]
        names = np.full([len(axis) for axis in axes], block, dtype=object)
        for index in np.ndindex(names.shape) if axes else ():
            names[index] += f"[{', '.join(a[i] for a, i in zip(axes, index, strict=True))}]"
        return names

    def partial(self, block: str) -> Floats:
        """A block, with NaN where no value was given. A covariance needs only one half."""
        names = self.names(block)
        values = np.array([self.values.get(n, np.nan) for n in names.flat]).reshape(names.shape)
        return np.where(np.isnan(values), values.T, values) if block.endswith("_cov") else values

    def complete(self, block: str, values: Floats | None = None) -> Floats:
        values = self.partial(block) if values is None else values
        if np.isnan(values).any():
            absent = listing(self.names(block)[np.isnan(values)])
            raise InputError(f"The parameter values lack {absent}. Give a value for each.")
        if block.endswith("_cov") and values.size:
            valid = np.allclose(values, values.T) and np.linalg.eigvalsh(values)[0] > 0
            self.require(valid, f"{block} must be symmetric and positive definite")
        return values

    def optional(self, block: str) -> Floats | None:
        return None if np.isnan(self.partial(block)).all() else self.complete(block)

    def covariance(
        self, block: str, corr: str, correlated: bool, cov: Floats | None = None
    ) -> Floats:
        """A covariance of order one or two. The block `corr` may stand in for its corner."""
        cov = self.partial(block) if cov is None else cov
        if len(cov) == 2 and np.isnan(cov[0, 1]):
            correlation = self.partial(corr) if correlated else 0.0
            cov[0, 1] = cov[1, 0] = correlation * np.sqrt(abs(cov[0, 0] * cov[1, 1]))
        cov = self.complete(block, cov)
        diagonal = not np.triu(cov, 1).any()
        self.require(correlated or diagonal, f"with correlated = false, {block} must be diagonal")
        return cov

    @staticmethod
    def require(condition: object, rule: str) -> None:
        if not condition:
            raise InputError(f"The parameter values are not valid: {rule}. Correct them.")

    @staticmethod
    def pairs(given: Given, blocks: Iterable[str]) -> Iterator[tuple[str, Any]]:
        """Each name with its number or numbers."""
        if isinstance(given, pd.DataFrame):
            given = (given.set_index("parameter") if "parameter" in given else given)["mean"]
        if isinstance(given, xr.Dataset | xr.DataTree):
            given = {name: given[name].to_numpy() for name in blocks if name in given}
        for key, value in given.items():
            if isinstance(value, Mapping | pd.Series):
                yield from ((f"{key}[{label(term)}]", item) for term, item in value.items())
            else:
                yield str(key), value

    @staticmethod
    def numbers(key: str, value: Any) -> Floats:
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            array = np.array(np.nan)
        if not np.isfinite(array).all():
            raise InputError(f"The parameter {key} must be a finite number, not {value!r}.")
        return array

    def _add(self, key: str, array: Floats) -> None:
        if key not in self.axes:
            if array.ndim:
                raise InputError(f'There is no block "{key}". {suggestion(key, self.axes)}')
            self.values[key] = float(array)
        elif array.size != (names := self.names(key)).size:
            raise InputError(f"{key} needs one value for each of {listing(names.flat)}.")
        else:
            self.values.update(zip(names.flat, array.flat, strict=True))
