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
    direct = "solved the model itself at every step"
    if np.isinf(spread := record.attrs["log_weight_sd"]):
        return f"The sampler {direct}."
    error = f"the error in its log density has an s.d. of {spread:.2f}"
    if record.attrs["exact"]:
        return f"A cheap stand-in for the model was too rough ({error}), so the sampler {direct}."
    rate = float(record["passed"].sum() / np.maximum(record["accepted"].sum(), 1))
    return (
        f"A cheap stand-in for the model proposed the draws ({error}). The model itself checked "
        f"each and passed {rate:.0%}, so the stand-in adds no error to the results."
    )
