"""What a family hands to the report: text, tables and descriptions of charts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from bayesedu.inference.diagnostics import interval


@dataclass(frozen=True)
class Series:
    """Arrays of values against x, with an optional interval. With text for x, they are drawn as points."""

    x: Any
    y: Any
    lower: Any = None
    upper: Any = None
    label: str | None = None
    style: Literal["line", "dashed", "observed"] = "line"

    @classmethod
    def of_draws(cls, x: Any, draws: Any, label: str | None = None) -> "Series":
        """The mean and 95% interval of draws by (draw, x)."""
        bounds = interval(draws)
        return cls(x, draws.mean(axis=0), bounds["lower"], bounds["upper"], label)


@dataclass(frozen=True)
class Panel:
    title: str
    series: Sequence[Series]
    x_label: str = ""
    y_label: str = ""
    zero_line: bool = False


@dataclass(frozen=True)
class Exhibit:
    part: Literal["policies", "estimates", "fit"]
    name: str  # names the figure's file
    title: str
    text: str
    table: pd.DataFrame | None = None
    panels: Sequence[Panel] = ()


def number(value: float) -> str:
    """Three significant digits, without an exponent at any size that people write out."""
    if not math.isfinite(value):
        return str(value)
    if value != 0 and not 1e-6 <= abs(value) < 1e12:
        return f"{value:.2e}"
    decimals = 2 - int(f"{value:.2e}".partition("e")[2]) if value else 0
    return f"{value:,.{max(decimals, 0)}f}"


def estimate(mean: float, lower: float, upper: float, unit: str = "") -> str:
    return f"{number(mean)}{unit} (95% interval {number(lower)}{unit} to {number(upper)}{unit})"


def correlation_finding(row: pd.Series) -> str:
    """What a summary's row for the correlation of the unobservables says about endogeneity."""
    reading = (
        "the data cannot rule out that schooling is exogenous"
        if row["lower"] < 0 < row["upper"]
        else "treating schooling as exogenous would bias its effect"
    )
    return (
        "The correlation between the unobserved causes of schooling and of the outcome is "
        f"{estimate(row['mean'], row['lower'], row['upper'])}: {reading}."
    )
