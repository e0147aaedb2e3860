"""Samplers in R, from the scripts in `r/`. Their draws come back, for the same ESS estimator as ours."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.inference.diagnostics import summarise
from benchmarks.measure import CHAINS, Run

SCRIPTS = Path(__file__).with_name("r")
PACKAGES = "r-cran-mcmcpack r-cran-bayesm jags r-cran-rjags"


def in_r(script: str, **inputs: Any) -> tuple[pd.DataFrame, float]:
    """The draws of the chains, one after another, and their CPU seconds."""
    if not shutil.which("Rscript"):
        raise SystemExit(f"This benchmark needs R. On Debian: apt-get install {PACKAGES}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, values in (inputs | {"chains": CHAINS}).items():
            np.savetxt(folder / f"{key}.csv", np.atleast_1d(values), delimiter=",")
        code = f"source('common.R'); source('{script}.R')"
        done = subprocess.run(
            ["Rscript", "-e", code, name], cwd=SCRIPTS, capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"{script}.R failed. It needs {PACKAGES}.\n{done.stderr}")
        return pd.read_csv(folder / "draws.csv"), float((folder / "seconds").read_text())


def as_run(draws: np.ndarray, names: list[str], seconds: float) -> Run:
    by_chain = draws.reshape(CHAINS, -1, len(names))
    labelled = xr.DataArray(
        by_chain, dims=("chain", "draw", "parameter"), coords={"parameter": names}
    )
    return Run(summarise(labelled), seconds)
