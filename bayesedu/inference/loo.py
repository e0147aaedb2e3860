"""Leave-one-out cross-validation by ArviZ, in memory that does not grow with draws times people."""

import dataclasses
import tempfile
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.late import CrossValidation, arviz_stats
from bayesedu.progress import in_threads, progress_bar

FEWEST_DRAWS = 40
CHUNK = 4_000_000  # log-likelihood values in memory at a time


def loo(log_likelihood: Callable[[int], Floats], draws: int, efficiency: float) -> CrossValidation:
    """The likelihood comes a draw at a time, and smoothing needs a person at a time. A temporary
    file, which small problems never touch, turns the one into the other."""
    if draws < FEWEST_DRAWS:
        raise InputError(
            f"Cross-validation needs at least {FEWEST_DRAWS} draws in all. Fit with more."
        )
    people = len(log_likelihood(0))
    size = max(CHUNK // people, 1)
    blocks = [range(draws)[k : k + size] for k in range(0, draws, size)]
    parts = []
    with tempfile.SpooledTemporaryFile(8 * CHUNK) as file:
        for block in blocks:
            file.write(
                np.column_stack(in_threads("Likelihood of each person", log_likelihood, block)).data
            )

        def read(block: range, some: range) -> Floats:
            file.seek(8 * (block.start * people + some.start * len(block)))
            return np.frombuffer(file.read(8 * len(some) * len(block))).reshape(len(some), -1)

        with progress_bar("Cross-validating", people) as advance, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter")  # See `.warning`.
            for first in range(0, people, CHUNK // draws):
                some = range(people)[first : first + CHUNK // draws]
                values = np.hstack([read(block, some) for block in blocks]).T[None]
                # ArviZ cannot smooth a flat tail, as for a household with no outcome observed.
                flat = np.ptp(np.partition(values, 4, axis=1)[:, :5], axis=1) < 1e-12
                values += flat * np.linspace(0, 1e-9, draws)[:, None]
                observed = xr.DataArray(values, {"person": some}, ("chain", "draw", "person"))
                tree = xr.DataTree.from_dict({"log_likelihood": xr.Dataset({"observed": observed})})
                part = arviz_stats.loo(tree, pointwise=True, reff=efficiency)
                parts.append(dataclasses.replace(part, log_weights=None))
                advance(len(some))

    pointwise = {
        name: xr.concat([getattr(part, name) for part in parts], "person")
        for name, value in vars(parts[0]).items()
        if isinstance(value, xr.DataArray)
    }
    return dataclasses.replace(
        parts[0],
        **pointwise,
        elpd=sum(part.elpd for part in parts),
        se=float(np.sqrt(people * pointwise["elpd_i"].var(ddof=1))),
        p=sum(part.p for part in parts),
        n_data_points=people,
        warning=any(part.warning for part in parts),
    )
