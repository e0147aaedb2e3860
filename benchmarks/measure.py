"""Timing samplers side by side, by one ESS estimator, once their posteriors are seen to agree."""

import contextlib
import io
import multiprocessing
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from timeit import timeit
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu import command
from bayesedu.data import studies
from bayesedu.inference.diagnostics import summarise
from bayesedu.modelling import sampling
from bayesedu.modelling.model import Model
from bayesedu.modelling.registry import read_model
from bayesedu.modelling.spec import Sampling
from benchmarks.printing import judge, not_measured, say, table

CHAINS = 2


class Run(NamedTuple):
    summary: pd.DataFrame
    cpu_seconds: float  # warm-up included, compilation not


def ours(model: Model, sampler: str, draws: int) -> Run:
    compiled = sampling.sampler(
        model.parts, Sampling.parse({"sampler": sampler, "chains": CHAINS, "seed": 1})
    )
    started = time.process_time()
    posterior = compiled.sample(draws, 1)["posterior"]
    return _finish(model, posterior, started)


def plain(model: Model, graph: pm.Model, draws: int = 1500, **options: Any) -> Run:
    """nutpie at its defaults, on a graph that names its variables as `model` does. A variable with a
    starting value is not jittered."""
    names = [name for name in model.parts.reported.blocks if name in graph.named_vars]
    unset = {rv for rv, start in graph.rvs_to_initial_values.items() if start is None}
    compiled = nutpie.compile_pymc_model(graph, var_names=names, jitter_rvs=unset)
    started = time.process_time()
    with threadpool_limits(1):
        trace = nutpie.sample(
            compiled,
            draws=draws,
            chains=CHAINS,
            seed=1,
            progress_bar=False,
            save_warmup=False,
            **options,
        )
    return _finish(model, trace["posterior"].to_dataset(), started)


def _finish(model: Model, posterior: xr.Dataset, started: float) -> Run:
    seconds = time.process_time() - started
    return Run(summarise(model.parts.reported.flatten(posterior)), seconds)


def compare(runs: dict[str, Run], peers: Sequence[str], least: float) -> None:
    """Each run's worst parameter, and its largest gap from the tuned sampler in Monte Carlo errors.
    A peer that has no run is not installed."""
    rows, base = {}, runs["gibbs"].summary
    for name, (summary, seconds) in runs.items():
        errors = [each["sd"] / np.sqrt(each["ess_bulk"]) for each in (summary, base)]
        gaps = (summary["mean"] - base["mean"]).abs()
        rows[name] = {
            "CPU seconds": seconds,
            "worst parameter": summary["ess_bulk"].idxmin(),
            "its ESS": summary["ess_bulk"].min(),
            "ESS per second": summary["ess_bulk"].min() / seconds,
            "largest z": (gaps / np.hypot(*errors)).max(),
            "largest gap, posterior s.d.": (gaps / base["sd"]).max(),
        }
    found = pd.DataFrame.from_dict(rows, orient="index")
    speed, present = found["ESS per second"], [peer for peer in peers if peer in runs]
    table(found.assign(ratio=speed["gibbs"] / speed))
    for peer in present:
        judge(f"Largest gap from the posterior of {peer}, z", found.at[peer, "largest z"], most=4.5)
    if not present:
        not_measured("Tuned sampler over the fastest peer", "No peer is installed.")
        return
    fastest = speed[present].idxmax()
    judge(f"Tuned sampler over {fastest}", speed["gibbs"] / speed[fastest], least=least)


def against_pymc(
    study: str,
    model: Model,
    graphs: Mapping[str, tuple[Callable[[Any], pm.Model], int]],
    least: float,
    **others: Run,
) -> None:
    """Each graph comes with enough draws a chain for an ESS of 100."""
    describe(model)
    runs = {name: plain(model, graph(model), draws) for name, (graph, draws) in graphs.items()}
    runs |= others | {"paper": ours(model, "paper", 1000), "gibbs": ours(model, "gibbs", 4000)}
    compare(runs, [*graphs, *others], least)
    for name in graphs:
        judge(f"The ESS of {name}", runs[name].summary["ess_bulk"].min(), least=100)
    judge("Peak memory of the whole demo, GB", peak_gigabytes(_demo, study), most=1.5)


def describe(model: Model) -> None:
    """What it is, and its size."""
    say(f"```text\n{model.parts.heading}\n```")


def model_of(study: str) -> Model:
    return read_model(studies.folder(study) / "model.toml")


def _demo(study: str) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        command.run(["demo", study, "--out", folder])


def milliseconds(
    jobs: Mapping[str, Callable[[], Any]], rounds: int = 30, calls: int = 10
) -> pd.Series:
    """The median time of a call. Jobs take turns, so that a busy machine slows them alike."""
    with threadpool_limits(1):
        times = [
            {name: timeit(job, number=calls) for name, job in jobs.items()} for _ in range(rounds)
        ]
    return (pd.DataFrame(times).median() * 1000 / calls).rename("milliseconds")


def in_new_process[R](work: Callable[..., R], *arguments: Any, cold: bool = False) -> R:
    """If `cold`, with nothing in numba's cache or PyTensor's."""
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        with (
            mock.patch.dict(os.environ, caches if cold else {}),
            ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool,
        ):
            return pool.submit(work, *arguments).result()


def peak_gigabytes(work: Callable[..., Any], *arguments: Any) -> float:
    """The peak resident memory of a fresh process that does `work`."""
    return in_new_process(_peak, work, *arguments)


def _peak(work: Callable[..., Any], *arguments: Any) -> float:
    warnings.simplefilter("ignore")
    work(*arguments)
    # Not getrusage, whose peak a new process inherits from its parent.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e9
