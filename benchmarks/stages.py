"""The time and the peak memory of each stage of `bayesedu fit`, with its default settings."""

import contextlib
import io
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import pandas as pd
import xarray as xr

from benchmarks.printing import heading, judge, say, table

type Writer = Callable[[Path, int], Path]  # of a model file, and of data of some size

FIT = ["start", "read", "set up", "sample", "save"]


class Command(NamedTuple):
    status: int
    stages: pd.DataFrame
    megabytes: float  # of fit.nc
    thin: int  # the run that converged was so many times as long as the first

    @property
    def minutes(self) -> float:
        return self.stages["seconds"].sum() / 60

    @property
    def gigabytes(self) -> float:
        return self.stages["peak GB"].max()

    @property
    def afterwards(self) -> float:
        """The CPU time of all that follows the fit, over that of the fit."""
        seconds = self.stages["CPU seconds"]
        return seconds.drop(FIT).sum() / seconds[FIT].sum()


class _Clock:
    """All time goes to the innermost stage that is running."""

    def __init__(self) -> None:
        self.running, self.rows = ["start"], list[tuple[Any, ...]]()
        self.last = time.perf_counter(), time.process_time()

    def lap(self) -> None:
        now = time.perf_counter(), time.process_time()
        status = Path("/proc/self/status").read_text()
        peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
        Path("/proc/self/clear_refs").write_text("5")  # which resets that peak
        self.rows.append((self.running[-1], now[0] - self.last[0], now[1] - self.last[1], peak))
        self.last, self.running[0] = now, "save"  # and whatever else lies between the stages

    def timed(self, stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any, **options: Any) -> Any:
            self.lap()
            self.running.append("sensitivity" if "sensitivity" in self.running else stage)
            try:
                return function(*arguments, **options)
            finally:
                self.lap()
                self.running.pop()

        return run


@contextlib.contextmanager
def _watching(clock: _Clock) -> Iterator[None]:
    from bayesedu.command import fitting
    from bayesedu.inference import samplers
    from bayesedu.modelling import analysis, fit, model

    owners: dict[str, list[tuple[Any, str]]] = {
        "read": [(fitting, "read_model")],
        "set up": [(model.Model, "fit")],
        "sample": [(samplers, "run")],
        "save": [(fit.Fit, "save")],
        "checks": [
            (vars(analysis.Analysis)["statistics"], "func"),
            (fit.Fit, "_draw_findings"),
            (fit.Fit, "_verdict"),
        ],
        "policies": [(fit.Fit, "policy")],
        "LOO": [(fit.Fit, "loo")],
        "sensitivity": [(fit.Fit, "sensitivity")],
        "report": [(fitting, "_write_results")],
    }
    with contextlib.ExitStack() as stack:
        for stage, (owner, name) in ((k, x) for k, places in owners.items() for x in places):
            own = getattr(owner, name)
            timed: Any = clock.timed(stage, getattr(own, "fget", own))
            timed = property(timed) if isinstance(own, property) else timed
            stack.enter_context(mock.patch.object(owner, name, timed))
        yield


def fitted(model_file: Path, *flags: str) -> Command:
    """To be run in a new process."""
    clock, out = _Clock(), model_file.with_name("results")
    from bayesedu.command import main

    arguments = ["bayesedu", "fit", str(model_file), "--out", str(out), "--overwrite", *flags]
    with (
        _watching(clock),
        mock.patch("sys.argv", arguments),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        try:
            main()
        except SystemExit as ending:
            status = int(ending.code or 0)
    clock.lap()
    laps = pd.DataFrame(clock.rows, columns=["stage", "seconds", "CPU seconds", "peak GB"])
    totals = {"seconds": "sum", "CPU seconds": "sum", "peak GB": "max"}
    stages = laps.groupby("stage", sort=False).agg(totals)
    with xr.open_datatree(out / "fit.nc") as saved:
        thin = int(saved.attrs.get("thin", 1))
    return Command(status, stages, (out / "fit.nc").stat().st_size / 1e6, thin)


def written_and_fitted(write: Writer, size: int, *flags: str) -> Command:
    from benchmarks import measure  # It loads PyMC, which the timed process must do for itself.

    with tempfile.TemporaryDirectory() as folder:
        model_file = measure.in_new_process(write, Path(folder), size)
        return measure.in_new_process(fitted, model_file, *flags)


def describe(run: Command) -> None:
    table(run.stages)
    say(
        f"It took {run.minutes:.2f} minutes, was thinned by {run.thin}, and ended with "
        f"status {run.status}. Its fit.nc has {run.megabytes:.0f} MB."
    )
    judge("CPU time after the fit, over that of the fit", run.afterwards, most=0.5)


def compare(tenth: Command, whole: Command) -> None:
    growth = (whole.stages / tenth.stages)[["CPU seconds", "peak GB"]]
    heading("Growth with ten times the data")
    table(growth.add_prefix("growth in "))
    for what, column in {"time": "CPU seconds", "memory": "peak GB"}.items():
        judge(f"Largest in {what} ({growth[column].idxmax()})", growth[column].max(), most=12)
