"""What the surrogate sampler is given, and what it says of its run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats
from bayesedu.late import Graph
from .hamiltonian import LONGEST
from .modes import Mode
from .staged import Ridges, Staged


class Target(NamedTuple):
    """A graph with one free variable, and what the sampler must know of it."""

    graph: Graph
    posterior: Staged
    free: Callable[[Floats], Floats]  # from points to that variable
    ridges: Ridges
    modes: Callable[[int], list[Mode]]  # from a seed, those with real mass
    turn: float = LONGEST  # of a trajectory, at most


def diagnosis(record: xr.DataTree | xr.DataArray) -> str:
    if np.isinf(record.attrs["log_weight_sd"]):
        return "The chains followed the exact gradient."
    spread = f"The log weights of exact over surrogate density have s.d. {record.attrs['log_weight_sd']:.2f}"
    if record.attrs["exact"]:
        return f"{spread}, which is too much, so the chains followed the exact gradient."
    rate = float(record["passed"].sum() / np.maximum(record["accepted"].sum(), 1))
    return (
        f"The exact model checked every proposal of the surrogate, and passed {rate:.0%}. {spread}."
    )
