"""A model's own design and priors, put through simulation-based calibration."""

from collections import Counter
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu.errors import InputError, counted
from bayesedu.inference import calibration, samplers
from bayesedu.inference.diagnostics import summarise
from bayesedu.inference.remote import in_order
from bayesedu.report.blocks import Grid, Text
from bayesedu.report.calibration import Calibrated, write_calibration
from . import jobs
from .contract import Relabelling
from .parts import Parts
from .sampling import sampler
from .spec import Sampling
from .telling import quietly

LIKELIHOOD = "log likelihood"  # It exposes a sampler that ignores the data (Modrak et al., 2025).
DRAWS, MOST_R_HAT, GROWTH = 300, 1.05, 4
MOST_TRIES = 20  # draws from the prior, for each replication


class Replication(NamedTuple):
    ranks: pd.Series
    mixed: bool


@dataclass(frozen=True, repr=False)
class Calibration:
    """The result of `model.calibrate`: whether the sampler recovered known parameters from
    simulated data.

    Attributes:
        title: The model's title.
        ranks: A DataFrame with a row for each replication and a column for each parameter. It holds
            the rank of the true value among the posterior draws, from 0 to 1.
        notes: A list of sentences that say what was run, and give any reasons for care.
    """

    title: str
    ranks: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *self.notes])

    def _repr_html_(self) -> str:
        from bayesedu.report.render import html

        verdict = Text(self.verdict, "good" if self.passed else "bad")
        return html([verdict, *map(Text, self.notes), Grid.of(self.summary().reset_index())])

    def summary(self) -> pd.DataFrame:
        """Give the table of `calibration.csv`, with a row for each parameter.

        `coverage_50` and `coverage_95` are the shares of the replications in which the 50% and 95%
        intervals held the true value. `mean_rank` should be near 0.5, and `p_value` tests that the
        ranks are uniform. `verdict` is "calibrated", or says how the posterior is wrong.
        """
        return calibration.assess(self.ranks)

    @property
    def passed(self) -> bool:
        """Whether every parameter is calibrated."""
        return bool((self.summary()["verdict"] == calibration.FINE).all())

    @property
    def verdict(self) -> str:
        """A few sentences that give the result, and name any parameters that failed."""
        return calibration.verdict(self.summary())

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the verdict, the table and plots of the ranks as one HTML page, and return its
        path.

        Args:
            path: The file to write, such as "calibration.html".
        """
        judged = self.summary(), self.verdict, self.passed, calibration.LEVEL
        return write_calibration(
            Calibrated(self.title, self.notes, self.ranks, *judged), Path(path)
        )


def calibrate(
    parts: Parts, count: int, sampling: Sampling, executor: Executor | None
) -> Calibration:
    """Data that the model refuses are drawn again. That choice rests on the data alone, so it
    leaves the ranks uniform."""
    graph, parcel, seed = parts.prior_graph, jobs.packed(parts), sampling.seed or 0
    names = [variable.name for variable in graph.free_RVs + graph.deterministics]
    done, refusals = list[Replication](), list[str]()
    while len(done) < count:
        if (tried := len(done) + len(refusals)) >= MOST_TRIES * (len(done) + 5):
            raise InputError(
                f"The priors give data that cannot be fitted in {len(refusals):,} of {tried:,} draws. "
                "Tighten them, under [priors]. The commonest problem: "
                f"{Counter(refusals).most_common(1)[0][0]}"
            )
        truths = samplers.draw_prior(
            graph, names, count - len(done), np.random.default_rng([seed, tried])
        )
        each = (truths.isel(draw=[k]) for k in range(count - len(done)))
        work = [(parcel, truth, sampling, [seed, k]) for k, truth in enumerate(each, tried)]
        results = in_order(executor, "Calibrating", replicate, work)
        done += [result for result in results if isinstance(result, Replication)]
        refusals += [result for result in results if isinstance(result, str)]

    notes = [
        f"Each replication draws parameters from the priors, simulates data on the model's own design, and "
        f'fits them by the sampler "{sampling.sampler}". The seed is {seed}. This checks the computation, '
        "and not whether the model suits the real data."
    ]
    if refusals:
        notes.append(
            f"{counted(len(refusals), 'simulated data set')} could not be fitted, and gave way to "
            f"others. The first: {refusals[0]}"
        )
    if unmixed := sum(not replication.mixed for replication in done):
        notes.append(
            f"In {counted(unmixed, 'replication')} the chains mixed poorly, even when lengthened. "
            "They count all the same."
        )
    return Calibration(
        parts.title, pd.DataFrame([replication.ranks for replication in done]), notes
    )


def replicate(
    parcel: bytes, truth: xr.Dataset, sampling: Sampling, seed: list[int]
) -> Replication | str:
    """Or why the simulated data were refused."""
    rng = np.random.default_rng(seed)
    data_seed, sampler_seed = rng.integers(2**31, size=2).tolist()
    with jobs.BUILDING, threadpool_limits(1), quietly():
        original = jobs.unpacked(parcel)
        try:
            parts = original.on(original.simulate(truth.isel(chain=0, draw=0), data_seed))
            runner = sampler(parts, sampling.model_copy(update={"seed": sampler_seed, "cores": 1}))
        except InputError as error:
            return str(error)
        thin = 1
        while True:
            posterior = _comparable(
                parts, runner.sample(sampling.draws or DRAWS, thin)["posterior"]
            )
            summary = summarise(parts.reported.flatten(posterior))
            enough = summary["ess_bulk"].min() >= calibration.KEPT / 2
            mixed = enough and not summary["r_hat"].max() > MOST_R_HAT
            if mixed or sampling.draws or thin == runner.longest:
                break
            thin = min(GROWTH * thin, runner.longest)
        draws, true = _quantities(parts, posterior), _quantities(parts, _comparable(parts, truth))
    ranks = calibration.ranks(draws.to_numpy(), true.to_numpy()[0], rng)
    return Replication(pd.Series(ranks, draws.columns), mixed)


def _comparable(parts: Parts, posterior: xr.Dataset) -> xr.Dataset:
    own = parts.likelihood
    return own.relabelled(posterior) if isinstance(own, Relabelling) else posterior


def _quantities(parts: Parts, posterior: xr.Dataset) -> pd.DataFrame:
    entries = parts.reported.flatten(posterior).to_dataset("parameter")
    table = samplers.evenly_spaced(entries, calibration.KEPT).reset_coords(drop=True).to_pandas()
    by_unit = parts.likelihood.pointwise(parts.parameters.drawn(posterior, calibration.KEPT))
    table[LIKELIHOOD] = [by_unit(k).sum() for k in range(len(table))]
    return table.loc[:, ~table.columns.str.startswith(parts.simulator.uncalibrated)]
