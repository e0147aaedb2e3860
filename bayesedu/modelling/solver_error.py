"""The error that an approximate solver leaves in a policy's effects, and how intervals take it in."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesedu.arrays import Floats
from bayesedu.errors import listing
from .spec import Spec

FEW = 2  # draws at which the finer solvers are tried
NODES = 64  # of the normal error
MOST_INSIDE, MOST_OUTSIDE = 0.5, 0.2  # in posterior s.d., by whether the intervals take it in


def few_of(count: int) -> slice:
    """Draws far apart, and so from different chains."""
    step = max(count // FEW, 1)
    return slice(step // 2, step * FEW, step)


def widening(effects: Floats, gaps: Floats) -> Floats:
    """What to add to effects by (draw, ...) for them to have the quantiles of their sum with an
    independent normal error, whose s.d. is the root mean square of `gaps`, by (solver, ...).

    No random number is used: each draw keeps its rank, and the mean stays as it was.
    """
    added, errors = np.zeros(effects.shape), np.sqrt(np.mean(gaps**2, axis=0))
    normal = ndtri((np.arange(NODES) + 0.5) / NODES)
    for cell in np.argwhere((errors > 0) & np.isfinite(effects).all(axis=0)):
        own = effects[:, *cell]
        sums = np.sort(own[:, None] + errors[*cell] * normal / normal.std(), axis=None)
        order = np.argsort(own, kind="stable")
        added[order, *cell] = sums.reshape(-1, NODES).mean(axis=1) - own[order]
    return added


def finer_keys(own: Spec, finer: Spec) -> str:
    """As a user would write those that differ, less the seeds."""
    before, after = (dict(_flat(spec.model_dump(exclude={"priors"}))) for spec in (own, finer))
    changed = (key for key, x in after.items() if x != before.get(key) and "seed" not in key)
    return listing(f"{key} = {json.dumps(after[key])}" for key in changed)


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, int | float | str):
            yield f"{prefix}{key}", value
