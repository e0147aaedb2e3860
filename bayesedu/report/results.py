"""What a report is made from. Nothing here can be asked to compute anything."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesedu.arrays import Floats
from bayesedu.findings import Finding
from bayesedu.late import CrossValidation
from .exhibits import Exhibit
from .labels import Labels

EVERYONE = "all"  # the group of a policy table that is the whole sample


@dataclass(frozen=True)
class Tables:
    """What every fit can give, with or without its data."""

    summary: pd.DataFrame
    effects: pd.DataFrame
    labels: Labels
    provenance: Sequence[str]  # If the data are simulated, the first line says so.
    converged: bool
    verdict: str
    findings: Sequence[Finding]
    sensitivity: pd.DataFrame


@dataclass(frozen=True)
class Plotted:
    """What the figures show, which is quicker to compute than the whole report."""

    summary: pd.DataFrame
    effects: pd.DataFrame
    labels: Labels
    converged: bool
    simulated: bool
    exhibits: Sequence[Exhibit]
    headline: Sequence[str]  # the quantities by which a policy is judged
    effect_draws: Mapping[tuple[str, str], Floats]  # on those, by policy and quantity
    key: Sequence[str]  # the blocks or parameters to plot
    draws: xr.DataArray  # by (chain, draw, parameter), and so is the prior
    prior: xr.DataArray


@dataclass(frozen=True)
class Results(Tables, Plotted):
    title: str
    sentences: Sequence[str]  # the main estimates
    reservations: Sequence[str]  # in a few words, what else they depend on, beside the findings
    charted: Collection[
        str
    ]  # the quantities that an exhibit draws, and a policy's table leaves out
    levers: Mapping[str, Mapping[str, object]]  # by policy, and so are the conventions
    conventions: Mapping[str, str]
    checks: pd.DataFrame
    loo: CrossValidation | None
    units: str  # what was left out, one at a time
    run: Mapping[str, Any]  # sampler, thin, sampling_time and bayesedu_version
    outline: Sequence[str]
    variables: pd.DataFrame
    model_file: Mapping[str, Any]
