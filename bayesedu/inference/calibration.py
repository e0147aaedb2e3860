"""Simulation-based calibration (Talts et al., 2018).

If parameters come from the prior and data from the model, then each true value is one more draw from
the posterior, and its rank among the others is uniform. The test of that is Neyman's (1937) smooth
test, whose first two components say whether the posterior is off centre, or of the wrong width.
"""

from functools import lru_cache

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.errors import listing
from bayesedu.late import stats

KEPT = 199  # draws among which a true value is ranked
COMPONENTS = 4
LEVEL = 0.01  # the chance that a correct sampler fails, over all the parameters together
SIMULATED = 1_000_000  # sets of uniform ranks, from which p-values come
FINE = "calibrated"


def ranks(draws: Floats, truth: Floats, rng: np.random.Generator) -> Floats:
    """Of the truth among evenly spaced draws, by (draw, parameter), from 0 to 1. Ties fall at random."""
    kept = draws[np.linspace(0, len(draws) - 1, min(KEPT, len(draws))).round().astype(int)]
    place = (kept < truth).sum(axis=0) + rng.integers(1 + (kept == truth).sum(axis=0))
    return (place + 0.5) / (len(kept) + 1)


def assess(ranks: pd.DataFrame) -> pd.DataFrame:
    """One row for each parameter, from ranks by (replication, parameter)."""
    count = ranks.count()
    scores = np.nansum(_components(ranks.to_numpy()), axis=0) / np.sqrt(count.to_numpy()[:, None])
    p_value = np.array(list(map(_p_value, (scores**2).sum(axis=1), count)))
    worst = abs(scores).argmax(axis=1)
    misshapen = [["misshapen"] * 2] * (COMPONENTS - 2)
    faults = np.array([["too high", "too low"], ["too wide", "too narrow"], *misshapen])
    fault = faults[worst, 1 * (scores[np.arange(len(worst)), worst] > 0)]
    inside = {level: (ranks - 0.5).abs() < level / 200 for level in (50, 95)}
    columns = {"replications": count} | {
        f"coverage_{k}": x.sum() / count for k, x in inside.items()
    }
    columns |= {"mean_rank": ranks.mean(), "p_value": p_value}
    columns["verdict"] = np.where(p_value < LEVEL / len(count), fault, FINE)
    return pd.DataFrame(columns).rename_axis("parameter")


def verdict(table: pd.DataFrame) -> str:
    count = table["replications"].max()
    failed = table[table["verdict"] != FINE].sort_values("p_value")
    covered = f"the 95% intervals held the truth {table['coverage_95'].mean():.1%} of the time"
    if failed.empty:
        shift = (stats.norm.isf(LEVEL / len(table) / 2) + 1.5) / np.sqrt(count)
        return (
            f"The posterior is calibrated: in {count:,} replications {covered}, and no parameter's ranks "
            f"depart from uniform by more than chance. A bias of about {shift:.2g} posterior s.d. "
            "would have shown."
        )
    faults = listing((f"{name} ({fault})" for name, fault in failed["verdict"].items()), 5)
    return (
        f"The posterior is not calibrated: in {count:,} replications {covered}, and {len(failed)} "
        f"of {len(table)} "
        f"quantities fail: {faults}. Try more draws or another sampler. If the priors allow "
        "absurd data, tighten them."
    )


def _components(ranks: Floats) -> Floats:
    """Legendre polynomials, along a new last axis, with unit variance for uniform ranks."""
    legendre = np.polynomial.legendre.legvander(2 * ranks - 1, COMPONENTS)[..., 1:]
    return np.multiply(legendre, np.sqrt(2 * np.arange(1, COMPONENTS + 1) + 1))


def _p_value(statistic: float, count: int) -> float:
    """By simulation, since the chi-squared limit has far too thin a tail for few replications.
    That limit only orders the statistics that lie beyond every simulated one."""
    beyond = SIMULATED - np.searchsorted(_null(count), statistic)
    return float(beyond / SIMULATED or min(stats.chi2.sf(statistic, COMPONENTS), 1 / SIMULATED))


@lru_cache(maxsize=4)
def _null(count: int) -> Floats:
    """The statistics of sets of so many uniform ranks, in order. Shuffled sets are joined in pairs,
    so the cost grows with the log of their size."""
    rng = np.random.default_rng(0)
    single = _components((np.arange(SIMULATED) % (KEPT + 1) + 0.5) / (KEPT + 1))
    sums = np.zeros_like(single)
    for digit in f"{count:b}":
        sums += sums[rng.permutation(SIMULATED)]
        if digit == "1":
            sums += single[rng.permutation(SIMULATED)]
    return np.sort((sums**2).sum(axis=1) / count)
