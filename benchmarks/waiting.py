"""The wait for each family's example: `init`, `check`, a fit from empty caches, and a second fit."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import measure, samples

EARLIER = "BAYESEDU_EARLIER"  # a checkout whose first fit is to be halved, if one is given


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
    return Wait(after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4]), done.returncode)


def fit(checkout: Path, folder: Path, name: str) -> Wait:
    arguments = "fit", folder / "model.toml", "--out", folder / "results", "--overwrite"
    found = wait(checkout, folder, *arguments)
    print(
        f"{name}: {found.seconds:.0f} seconds, {found.cpu_seconds:.0f} of CPU, status {found.status}"
    )
    return found


def main(*families: str) -> None:
    here, earlier = Path(__file__).parents[1], os.environ.get(EARLIER)
    for family in families or samples.families():
        with tempfile.TemporaryDirectory() as name:
            own, other = Path(name) / "now", Path(name) / "earlier"
            print(family)
            init, check = (
                wait(here, own, "init", family, own),
                wait(here, own, "check", own / "model.toml"),
            )
            assert init.status == check.status == 0
            measure.judge("init, seconds", init.seconds, most=3)
            measure.judge("check, seconds", check.seconds, most=3)
            first = fit(here, own, "The first fit")
            fit(here, own, "The second")
            if earlier and not (old := wait(Path(earlier), other, "init", family, other)).status:
                before = fit(Path(earlier), other, "The first in the earlier checkout")
                ratio = (init.cpu_seconds + first.cpu_seconds) / (
                    old.cpu_seconds + before.cpu_seconds
                )
                print(f"Its init took {old.cpu_seconds:.0f} CPU seconds")
                measure.judge(
                    "CPU time of init and the first fit, over that one's", ratio, most=0.5
                )
