"""Pareto-smoothed leave-one-out cross-validation (Vehtari, Gelman and Gabry, 2017), in one pass.

Smoothing changes only each person's lowest likelihoods. So those are kept, with two sums over the rest,
and memory does not grow with draws times people. The tails of many people are then fitted at once. The
result is ArviZ's, which takes a hundred times as long.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.late import CrossValidation, arviz_stats
from bayesedu.progress import in_threads, progress_bar

FEWEST_DRAWS = 40
CHUNK = 4_000_000  # new log likelihoods at a time, or else `LEAST_AT_ONCE` draws of them
LEAST_AT_ONCE = 50
CACHED = 100_000  # values that one job works on
PRIOR_WEIGHT = 10  # of the prior that pulls Pareto's k towards a half


class _Tails:
    """Values are measured from each person's first, so that single precision can serve a large sample."""

    def __init__(self, first: Floats, size: int) -> None:
        self.origin = np.nan_to_num(first, neginf=0)
        self.kind = np.float32 if len(first) * size > CHUNK else np.float64
        self.lowest = np.empty((len(first), size), self.kind)
        self.log_sum, self.log_inverses = np.full((2, len(first)), -np.inf)  # of the others
        self.seen = 0

    def add(self, log_likelihood: Callable[[int], Floats], draws: range) -> None:
        block = np.empty((len(draws), len(self.origin)), self.kind)

        def fill(k: int) -> None:
            block[k] = log_likelihood(draws[k]) - self.origin

        in_threads("", fill, range(len(draws)))
        in_threads("", partial(self._merge, block), _slices(len(self.origin), len(block)))
        self.seen += len(draws)

    @np.errstate(all="ignore")
    def _merge(self, block: Floats, people: slice) -> None:
        size = self.lowest.shape[1]
        both = np.hstack([self.lowest[people, : self.seen], block[:, people].T])
        if both.shape[1] > size:
            both.partition(size, axis=1)
            for sums, sign in (self.log_sum, 1), (self.log_inverses, -1):
                sums[people] = np.logaddexp(sums[people], _log_sum(sign * both[:, size:]))
        self.lowest[people, : both.shape[1]] = both[:, :size]

    @np.errstate(all="ignore")
    def smoothed(self, people: slice) -> Floats:
        """Each one's log predictive density when left out and when not, and their Pareto k."""
        values = -np.sort(-self.lowest[people].astype(float), axis=1)
        raw = np.exp(values[:, -1:] - values)  # the weights, which rise to 1
        weights, k = _smoothed(raw)
        others = self.seen - raw.shape[1]
        products = others + np.where(raw > 0, weights / raw, 1.0).sum(axis=1)
        total = np.exp(self.log_inverses[people] + values[:, -1]) + weights.sum(axis=1)
        within = np.logaddexp(self.log_sum[people], _log_sum(values)) - np.log(self.seen)
        left_out = values[:, -1] + np.log(products / total)
        return np.array([self.origin[people] + left_out, self.origin[people] + within, k])


def loo(log_likelihood: Callable[[int], Floats], draws: int, efficiency: float) -> CrossValidation:
    if draws < FEWEST_DRAWS:
        raise InputError(
            f"Cross-validation needs at least {FEWEST_DRAWS} draws in all. Fit with more."
        )
    size = int(3 * np.sqrt(draws / efficiency) if draws * efficiency > 225 else draws / 5)
    tails = _Tails(log_likelihood(0), size + 1)
    people = len(tails.origin)
    step = max(CHUNK // people, LEAST_AT_ONCE)
    with progress_bar("Cross-validating", draws + draws // 4) as advance:
        for first in range(0, draws, step):
            tails.add(log_likelihood, some := range(draws)[first : first + step])
            advance(len(some))
        left_out, within, k = np.hstack(in_threads("", tails.smoothed, _slices(people, size)))
    good_k, coords = min(1 - 1 / np.log10(draws), 0.7), {"person": np.arange(people)}
    return arviz_stats.utils.ELPDDataLOO(
        elpd=float(left_out.sum()),
        se=float(np.sqrt(people * left_out.var(ddof=1))),
        p=float(np.sum(within - left_out)),
        n_samples=draws,
        n_data_points=people,
        scale="log",
        warning=bool((k > good_k).any()),
        good_k=good_k,
        elpd_i=xr.DataArray(left_out, coords),
        pareto_k=xr.DataArray(k, coords),
        p_loo_i=xr.DataArray(within - left_out, coords),
    )


def _slices(people: int, each: int) -> list[slice]:
    step = max(CACHED // each, 1)
    return [slice(first, first + step) for first in range(0, people, step)]


def _log_sum(logs: Floats) -> Floats:
    top = logs.max(axis=1)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1, dtype=float))


def _smoothed(raw: Floats) -> tuple[Floats, Floats]:
    """All but the first of each row of rising weights become quantiles of a generalised Pareto
    distribution, fitted as by Zhang and Stephens (2009). A flat tail has a k of 0, and stays as it is."""
    excess = raw[:, 1:] - raw[:, :1]
    size = excess.shape[1]
    quartile, points = excess[:, int(size / 4 - 0.5)], 30 + int(size**0.5)
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = grid[:, None] / (3 * quartile) + 1 / excess[:, -1]
    shapes = np.array([np.log1p(-rate[:, None] * excess).mean(axis=1) for rate in rates])
    heights = size * (np.log(-rates / shapes) - shapes - 1)
    shares = np.exp(heights - heights.max(axis=0))
    rate = (rates * shares).sum(axis=0) / shares.sum(axis=0)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    k = (size * shape + PRIOR_WEIGHT / 2) / (size + PRIOR_WEIGHT)
    logs = np.log1p(-(np.arange(size) + 0.5) / size)
    quantiles = raw[:, :1] - (shape / rate / k)[:, None] * np.expm1(-k[:, None] * logs)
    flat = raw[:, 0] > 1 - 1e-9
    fitted = np.isfinite(quantiles).all(axis=1) & ~flat
    tail = np.where(fitted[:, None], np.minimum(quantiles, 1), raw[:, 1:])
    return np.hstack([raw[:, :1], tail]), np.select([fitted, flat], [k, 0.0], np.inf)
