"""What a family hands to the report: text, tables and descriptions of charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike

from bayesedu.arrays import Floats, interval
from .numbers import estimate


@dataclass(frozen=True)
class Series:
    """Arrays of values against x, with an optional interval. With text for x, they are drawn as
    points. The style "points" draws numbers so too, as a cloud."""

    x: ArrayLike
    y: ArrayLike
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    label: str | None = None
    style: Literal["line", "dashed", "observed", "points"] = "line"

    @classmethod
    def of_draws(cls, x: ArrayLike, draws: Floats, label: str | None = None) -> "Series":
        """The mean and 95% interval of draws by (draw, x)."""
        bounds = interval(draws)
        return cls(x, draws.mean(axis=0), bounds["lower"], bounds["upper"], label)

    @classmethod
    def of_rows(
        cls, x: ArrayLike, rows: pd.DataFrame, y: str = "mean", label: str | None = None
    ) -> "Series":
        """A column of a table, with its columns `lower` and `upper`."""
        return cls(x, rows[y], rows["lower"], rows["upper"], label)


def beside(
    x: ArrayLike, rows: pd.DataFrame, y: str, other: str = "observed", label: str = "Observed"
) -> list[Series]:
    """The model's column of a table, with its interval, and another to compare it with."""
    model = Series.of_rows(x, rows, y, "Model, with 95% interval")
    return [model, Series(x, rows[other], label=label, style="observed")]


@dataclass(frozen=True)
class Panel:
    """`x_label` is that of the horizontal axis, which has the values if the series list names."""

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


def correlation_finding(summary: pd.DataFrame, name: str) -> str:
    """What a summary's row for the correlation of the unobservables says about endogeneity."""
    if name not in summary.index:
        return f"The results take {name}, which measures the endogeneity of schooling, to be known."
    row = summary.loc[name]
    if row["lower"] < 0 < row["upper"]:
        reading = "the data cannot rule out that schooling is exogenous"
    else:
        reading = "treating schooling as exogenous would bias its effect"
    return (
        "The correlation between the unobserved causes of schooling and of the outcome is "
        f"{estimate(row['mean'], row['lower'], row['upper'])}: {reading}."
    )
