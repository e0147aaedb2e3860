"""How much a fit keeps of the effects of persons and groups, which can far outnumber its parameters."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats

EFFECTS = "effects"  # the group of a fit that holds whatever of them is not in its posterior
MOST_VALUES, FEWEST_DRAWS = 20_000_000, 200  # of group effects, over all the chains
STRIDES = (1, 2, 4, 8, 20, 40, 100, 200, 1000)


class Keeping(NamedTuple):
    """The graph's variables that are not kept whole.

    Attributes:
        summarised: Only their means and s.d.s are kept.
        thinned: They are kept at every so many draws, if they would otherwise be too many.
    """

    summarised: tuple[str, ...] = ()
    thinned: tuple[str, ...] = ()


EVERYTHING = Keeping()


def stride(entries: int, draws: int) -> int:
    """Between the kept draws of so many thinned entries, out of so many in all the chains."""
    allowed = [x for x in STRIDES if x == 1 or draws >= x * FEWEST_DRAWS]
    return next((x for x in allowed if entries * draws <= x * MOST_VALUES), allowed[-1])


def sums_of(draws: Floats) -> Floats:
    """Of the values, and of their squares."""
    return np.array([draws.sum(axis=0), np.einsum("d...,d...->...", draws, draws)])


def summarised(groups: dict[str, xr.Dataset], keeping: Keeping) -> dict[str, xr.Dataset]:
    """For a sampler that had to hold every draw while it ran."""
    posterior = groups["posterior"]
    if not (names := [name for name in keeping.summarised if name in posterior]):
        return groups
    found = {
        f"{name}_{moment}": own(("chain", "draw"))
        for name in names
        for moment, own in {"mean": posterior[name].mean, "sd": posterior[name].std}.items()
    }
    return groups | {"posterior": posterior.drop_vars(names), EFFECTS: xr.Dataset(found)}


def with_effects(idata: xr.DataTree) -> xr.DataTree | None:
    """If group effects were thinned, a fit of just the draws that have them."""
    if EFFECTS not in idata.children or "draw" not in idata[EFFECTS].dims:
        return None
    effects = idata[EFFECTS].to_dataset()
    posterior = idata["posterior"].to_dataset().sel(draw=effects["draw"]).assign(effects)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=idata.attrs), "posterior": posterior})
