"""The family's example, at any size."""

import tomllib
from functools import cache
from pathlib import Path

import bayesedu as be
from bayesedu.families import time_allocation
from bayesedu.families.time_allocation.example import example_covariates

SETTINGS = tomllib.loads(Path(time_allocation.__file__).with_name("example.toml").read_text())
del SETTINGS["family"], SETTINGS["data"]
SETTINGS["forecast"]["lives"] = 2400  # for speed


def blank(count=200, years=14, **changes):
    """The model, before any choice is simulated."""
    frame = example_covariates(count, years)["youths.csv"]
    return be.TimeAllocation.for_simulation(**SETTINGS | changes | {"data": frame})


@cache
def youths(count=200, seed=1):
    return blank(count).simulate(seed=seed)


def example(data=None, **changes):
    return be.TimeAllocation(youths() if data is None else data, **SETTINGS | changes)
