"""The group `log_likelihood` that ArviZ asks for, computed only when it is read."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.core import indexing

from bayesedu.arrays import Floats
from bayesedu.progress import in_threads

GROUP, MARK = "log_likelihood", "computed_when_read"
MOST_VALUES = 50_000_000  # draws times people: 400 MB, for whoever reads or saves them all


class _Values(xr.backends.BackendArray):
    def __init__(self, shape: tuple[int, int, int], at: Callable[[int], Floats]) -> None:
        self.shape, self.dtype, self.at = shape, np.dtype(float), at

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> Floats:
        chains, draws, people = (np.arange(n)[k] for n, k in zip(self.shape, key, strict=True))
        places = np.add.outer(chains * self.shape[1], draws)
        wanted = np.ravel(places).tolist()
        found = in_threads("Computing the likelihood", lambda k: self.at(k)[people], wanted)
        return np.reshape(found, np.shape(places) + np.shape(people))


def attach(idata: xr.DataTree, like: xr.Dataset, people: int, at: Callable[[int], Floats]) -> None:
    """`at` takes the position of one of the draws of `like`, chain after chain."""
    shape = like.sizes["chain"], like.sizes["draw"], people
    if np.prod(shape) <= MOST_VALUES:
        values = indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Values(shape, at)))
        variable = xr.Variable(("chain", "draw", "person"), values)
        coords = {name: like[name] for name in ("chain", "draw")}
        idata[GROUP] = xr.Dataset({"observed": variable}, coords, {MARK: 1})


def detached(idata: xr.DataTree) -> xr.DataTree:
    """Without the group, unless the user made it."""
    ours = GROUP in idata.children and MARK in idata[GROUP].attrs
    return idata.drop_nodes(GROUP) if ours else idata
