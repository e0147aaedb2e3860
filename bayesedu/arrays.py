"""The types of arrays, and the summaries of draws that every layer shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
type Values = Mapping[str, Floats]  # by the name of a variable
type Tensor = Any  # a PyTensor variable; in a formula that serves both, perhaps an array

INTERVAL = (0.025, 0.975)


def interval(draws: Floats) -> dict[str, Floats]:
    """The equal-tailed 95% interval along the first axis."""
    lower, upper = np.quantile(draws, INTERVAL, axis=0)
    return {"lower": lower, "upper": upper}


def describe(draws: Floats) -> dict[str, Floats]:
    return {"mean": draws.mean(axis=0), **interval(draws)}


def smallest_ess(summary: pd.DataFrame) -> pd.Series:
    return summary[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False).fillna(0)
