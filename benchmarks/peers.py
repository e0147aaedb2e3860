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
from benchmarks.printing import not_measured, say

SCRIPTS = Path(__file__).with_name("r")
PACKAGES = "r-cran-mcmcpack r-cran-bayesm jags r-cran-rjags"


def installed(package: str) -> bool:
    """Whether R can load it. The result gives its version, or says that it was not measured."""
    if shutil.which("Rscript"):
        code = f"library({package}); cat('\\n', packageDescription('{package}')$Version)"
        done = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True)
        if not done.returncode:
            say(f"R's {package} is version {done.stdout.split()[-1]}.")
            return True
    not_measured(f"R's {package}", f"It is not installed. On Debian: apt-get install {PACKAGES}")
    return False


def in_r(script: str, **inputs: Any) -> tuple[pd.DataFrame, float]:
    """The draws of the chains, one after another, and their CPU seconds."""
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
