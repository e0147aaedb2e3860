"""The wait for each family's example: `init`, `check`, a fit from empty caches, and a second fit."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import measure, samples

EARLIER = "BAYESEDU_EARLIER"  # a checkout whose first fit is to be halved, if one is given


def seconds(checkout: Path, caches: Path, *arguments: object) -> float:
    """On the clock. A fit must converge."""
    folders = {"NUMBA_CACHE_DIR": str(caches), "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    command, started = [sys.executable, "-m", "bayesedu", *map(str, arguments)], time.perf_counter()
    environment = os.environ | folders | {"PYTHONPATH": str(checkout)}
    subprocess.run(command, env=environment, cwd=checkout, check=True, capture_output=True)
    return time.perf_counter() - started


def main(*families: str) -> None:
    here = Path(__file__).parents[1]
    for family in families or samples.families():
        with tempfile.TemporaryDirectory() as name:
            folder, caches = Path(name), Path(name) / "caches"
            fit = ["fit", folder / "model.toml", "--out", folder / "results", "--overwrite"]
            print(family)
            measure.judge("init, seconds", seconds(here, caches, "init", family, folder), most=3)
            measure.judge("check, seconds", seconds(here, caches, "check", fit[1]), most=3)
            first, second = (seconds(here, caches, *fit) for _ in range(2))
            print(f"The first fit takes {first:.0f} seconds, and the second {second:.0f}")
            if earlier := os.environ.get(EARLIER):
                before = seconds(Path(earlier), folder / "earlier", *fit)
                measure.judge("The first over the earlier checkout's", first / before, most=0.5)
