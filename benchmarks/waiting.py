"""The wait for a family's example: `init`, `check`, a fit from empty caches, and a second fit."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from benchmarks.printing import judge, not_measured, say
from benchmarks.release import earlier_code
from provenance.code import ROOT, Refused

RATIO = "CPU time of init and the first fit, over the release's"


class Wait(NamedTuple):
    seconds: float  # on the clock
    cpu_seconds: float
    status: int


def wait(checkout: Path, folder: Path, *arguments: object) -> Wait:
    caches = folder / "caches"
    folders = {"NUMBA_CACHE_DIR": str(caches), "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    command, before = [sys.executable, "-m", "bayesedu", *map(str, arguments)], os.times()
    environment = os.environ | folders | {"PYTHONPATH": str(checkout)}
    done = subprocess.run(command, env=environment, cwd=checkout, check=False, capture_output=True)
    after = os.times()
    if done.returncode not in (0, 3):  # 3 is a fit that did not converge
        raise SystemExit(f"bayesedu {arguments[0]} failed:\n{done.stderr.decode()}")
    return Wait(after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4]), done.returncode)


def fit(checkout: Path, folder: Path, name: str) -> Wait:
    arguments = "fit", folder / "model.toml", "--out", folder / "results", "--overwrite"
    found = wait(checkout, folder, *arguments)
    with xr.open_datatree(folder / "results" / "fit.nc") as saved:
        thin = saved.attrs.get("thin", 1)
    say(
        f"{name} took {found.seconds:.0f} seconds, and {found.cpu_seconds:.0f} of CPU. It was "
        f"thinned by {thin}, and {'did not converge' if found.status else 'converged'}."
    )
    return found


def against_the_release(family: str, folder: Path, cpu_seconds: float) -> None:
    try:
        earlier, commit = earlier_code(folder / "code")
    except Refused as refusal:
        not_measured(RATIO, str(refusal))
        return
    if not (earlier / "bayesedu" / "families" / family).is_dir():
        say(f"The release, at commit {commit}, does not have this family.")
        return
    init = wait(earlier, folder / "earlier", "init", family, folder / "earlier")
    say(f"In the release, at commit {commit}, init took {init.cpu_seconds:.1f} CPU seconds.")
    first = fit(earlier, folder / "earlier", "Its first fit")
    judge(RATIO, cpu_seconds / (init.cpu_seconds + first.cpu_seconds), most=0.5)


def main(family: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        own = Path(name) / "now"
        init = wait(ROOT, own, "init", family, own)
        check = wait(ROOT, own, "check", own / "model.toml")
        judge("init, seconds", init.seconds, most=3)
        judge("check, seconds", check.seconds, most=3)
        first = fit(ROOT, own, "The first fit")
        fit(ROOT, own, "The second")
        against_the_release(family, Path(name), init.cpu_seconds + first.cpu_seconds)
