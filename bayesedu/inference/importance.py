"""How far draws from an approximation are from the posterior, by importance sampling (Yao et al., 2018)."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from bayesedu.arrays import Floats
from bayesedu.late import array_stats

MOST_K, FEWEST_DRAWS = 0.7, 25
LEAST_SHARE = 0.5  # of the draws that their weights must leave, for the approximation to be close


def judged(log_weights: Floats) -> dict[str, float]:
    """From the log of the posterior's density over the approximation's, at each of its draws."""
    logs = np.nan_to_num(log_weights - np.nanmax(log_weights), nan=-np.inf, neginf=-1e300)
    weights, k = softmax(logs), np.inf
    if len(logs) >= FEWEST_DRAWS and np.count_nonzero(weights) > len(logs) / 2:
        with np.errstate(all="ignore"):
            k = float(array_stats.psislw(-logs)[1]) if np.ptp(logs) > 1e-6 else 0.0
    return {"weighed": len(logs), "effective": 1 / float(weights @ weights), "pareto_k": k}


def is_close(record: Mapping[Hashable, Any]) -> bool:
    return record["pareto_k"] <= MOST_K and record["effective"] >= LEAST_SHARE * record["weighed"]


def diagnosis(record: Mapping[Hashable, Any]) -> str:
    k = f"is {record['pareto_k']:.2f}" if np.isfinite(record["pareto_k"]) else "cannot be estimated"
    return (
        f"By importance sampling against the real posterior, {record['weighed']:,} of the draws are "
        f"worth {record['effective']:,.0f}, and Pareto k {k} (at most {MOST_K} is asked), so the two "
        f"are {'close' if is_close(record) else 'not close'}."
    )
