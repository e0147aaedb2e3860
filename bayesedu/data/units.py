"""Amounts that look as if they were in the wrong unit: levels for logs, or a week for a year."""

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.findings import Finding
from .table import Table

CLEAR = 10.0  # log points by which one scale must be nearer to normal than the other


def _gain_from_logs(values: Floats) -> float:
    """For each value, how much better a lognormal fits than a normal."""
    logs = np.log(values)
    return float(np.log(values.std() / logs.std()) - logs.mean())


def levels_for_logs(table: Table, column: str, values: Floats, remedy: str) -> list[Finding]:
    spread = values.std() > 2.5 or np.abs(values).max() > 25
    gain = _gain_from_logs(values) if values.min() > 0 and np.ptp(values) else 0.0
    if not spread and gain < max(0.04, CLEAR / len(values)):
        return []
    problem = (
        f'column "{column}" runs from {values.min():.3g} to {values.max():.3g} with a median of '
        f"{np.median(values):.3g}, which looks like wages in levels, not logs."
    )
    return [table.warning(problem, remedy)]


def logs_for_levels(
    table: Table, column: str, values: Floats, remedy: str = "If so, give the amounts themselves."
) -> list[Finding]:
    """Logs of yearly amounts hardly vary beside their size. Those of hourly ones lack a level's skew."""
    values = values[values > 0]
    if len(values) < 10 or values.max() > 16 or not np.ptp(values):
        return []
    spread, gain = np.log(values).std(), _gain_from_logs(values)
    narrow = np.median(values) > 4 and spread < 0.12
    even = values.max() < 8 and (
        -gain > max(0.015, CLEAR / len(values))
        or (spread < 0.25 and gain < 0.03 and len(values) > 100)
    )
    if not (narrow or even):
        return []
    problem = (
        f'column "{column}" runs only from {values.min():.3g} to {values.max():.3g}, which looks '
        "like logs, where levels are needed."
    )
    return [table.warning(problem, remedy)]


def out_of_scale(
    table: Table,
    column: str,
    size: float,
    other: tuple[str, float],
    usual: tuple[float, float],
    unit: str,
) -> list[Finding]:
    """If a column's typical size, over that of another amount, is outside the usual range."""
    name, beside = other
    if not (size > 0 and beside > 0) or usual[0] <= size / beside <= usual[1]:
        return []
    problem = (
        f'column "{column}" is typically {size:,.4g}, beside {name} of {beside:,.4g}, so one of them '
        "may be for another period, such as a day or a week, or in another unit."
    )
    return [table.warning(problem, f"Give {unit}.")]


def typical(values: Floats) -> float:
    """The median of those above zero, or zero."""
    return float(np.median(values[values > 0])) if (values > 0).any() else 0.0


def odd_wave(table: Table, column: str, values: Floats, year: np.ndarray) -> list[Finding]:
    """A year in which a column is some fifteen times smaller or larger than in most."""
    waves = pd.Series(values).where(values > 0).groupby(year).agg(["median", "count"])
    medians = waves["median"][waves["count"] >= 20]
    odd = medians[np.abs(np.log(medians / medians.median())) > np.log(15)]
    if odd.empty:
        return []
    problem = (
        f'column "{column}" is typically {odd.iloc[0]:,.4g} in {odd.index[0]:g}, and '
        f"{medians.median():,.4g} in other years, so that wave may be in another unit."
    )
    return [table.warning(problem, "Give every year in one unit.")]
