"""What a report is made from. Nothing here can be asked to compute anything."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesedu.findings import Finding
from bayesedu.late import CrossValidation
from .exhibits import Exhibit

EVERYONE = "all"  # the group of a policy table that is the whole sample


@dataclass(frozen=True)
class Tables:
    """What every fit can give, with or without its data."""

    summary: pd.DataFrame
    effects: pd.DataFrame
    provenance: Sequence[str]  # If the data are simulated, the first line says so.
    converged: bool
    verdict: str
    findings: Sequence[Finding]
    sensitivity: pd.DataFrame


@dataclass(frozen=True)
class Results(Tables):
    title: str
    simulated: bool
    sentences: Sequence[str]  # the main estimates
    exhibits: Sequence[Exhibit]
    headline: Sequence[str]  # the quantities by which a policy is judged
    charted: Collection[str]  # those that an exhibit draws, and a policy's table leaves out
    levers: Mapping[str, Mapping[str, object]]  # by policy, and so are the conventions
    conventions: Mapping[str, str]
    meanings: Mapping[str, str]  # by block of parameters
    key: Sequence[str]  # the blocks or parameters to plot
    checks: pd.DataFrame
    check_findings: Sequence[Finding]
    loo: CrossValidation | None
    units: str  # what was left out, one at a time
    draws: xr.DataArray  # by (chain, draw, parameter), and so is the prior
    prior: xr.DataArray
    run: Mapping[str, Any]  # sampler, thin, sampling_time and bayesedu_version
    outline: Sequence[str]
    variables: pd.DataFrame
    model_file: Mapping[str, Any]
