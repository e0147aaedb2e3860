"""Drawing a family's charts, and ArviZ's diagnostics, in one style."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import arviz_plots
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from arviz_base.labels import NoVarLabeller
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from .exhibits import Panel, Series

COLOURS = ["#1f5f8b", "#c8553d", "#3a8f6b", "#8a6fb0", "#b8912f", "#666666"]
STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # TrueType, which journals accept
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
}
DIAGNOSTIC_OPTIONS: dict[str, dict[str, Any]] = {
    "trace": {"visuals": {"trace": {"linewidth": 0.4, "alpha": 0.7}}},
    "rank": {"thin": True},  # Its test of uniformity takes the draws to be independent.
}
WIDTH, DPI = 9.0, 130


@contextmanager
def styled() -> Iterator[None]:
    with plt.style.context(["default", STYLE]):
        yield


def chart(panels: Sequence[Panel], simulated: bool, file_type: str) -> bytes:
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows = math.ceil(len(panels) / columns)
    labels = max(np.size(s.y) if _is_listing(s) else 0 for panel in panels for s in panel.series)
    height = max(2.5 if rows > 1 else 3.2, 0.9 + 0.24 * labels)
    with styled():
        figure = Figure(figsize=(WIDTH if columns > 1 else 7.5, height * rows + 0.3))
        legend: dict[str, Any] = {}
        for position, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, position + 1)
            _draw(axes, panel, width=84 // columns)
            handles, names = axes.get_legend_handles_labels()
            legend |= dict(zip(names, handles, strict=True))
        if legend:
            figure.legend(legend.values(), list(legend), loc="outside lower center", ncols=3)
        return _saved(figure, simulated, file_type)


def diagnostic(kind: str, parameters: xr.DataArray, simulated: bool, file_type: str) -> bytes:
    """ArviZ's `plot_trace` or `plot_rank`, for draws by (chain, draw, parameter)."""
    count = parameters.sizes["parameter"]
    tree = xr.DataTree.from_dict({"posterior": parameters.to_dataset(name="value")})
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dataset.to_array")  # ArviZ's own call to xarray
        plot = getattr(arviz_plots, f"plot_{kind}")(
            tree,
            backend="matplotlib",
            col_wrap=min(count, 3),
            labeller=NoVarLabeller(),
            **DIAGNOSTIC_OPTIONS[kind],
            figure_kwargs={"figsize": (WIDTH, 0.3 + 2.0 * math.ceil(count / 3))},
        )
        figure = plot.viz["figure"].item()
        for axes, name in zip(figure.axes, parameters["parameter"].values, strict=False):
            axes.set_title(textwrap.fill(name, 34))
        try:
            return _saved(figure, simulated, file_type)
        finally:
            plt.close(figure)


def _is_listing(series: Series) -> bool:
    return np.asarray(series.x).dtype.kind in "OUT"


def _draw(axes: Axes, panel: Panel, width: int) -> None:
    colour = -1
    for series in panel.series:
        colour += series.style not in ("dashed", "observed")
        ink = "black" if series.style == "observed" else COLOURS[colour % len(COLOURS)]
        x, y = np.asarray(series.x), np.asarray(series.y)
        bounds = np.asarray(series.lower), np.asarray(series.upper)
        if _is_listing(series):
            places = np.arange(len(x))
            axes.set_yticks(places, [textwrap.shorten(str(name), 34) for name in x])
            axes.set_ylim(len(x) - 0.4, -0.6)
            if series.lower is not None:
                axes.hlines(places, bounds[0], bounds[1], color=ink)
            marker = "x" if series.style == "observed" else "o"
            axes.plot(y, places, marker, color=ink, markersize=5, label=series.label)
        elif series.style == "points":
            axes.plot(x, y, "o", color=ink, alpha=0.45, markersize=3.5, mew=0, label=series.label)
        else:
            if series.lower is not None:
                axes.fill_between(x, bounds[0], bounds[1], color=ink, alpha=0.15, linewidth=0)
            thin = series.style in ("dashed", "observed")
            dashes = "--" if series.style == "dashed" else "-"
            axes.plot(x, y, dashes, color=ink, linewidth=0.9 if thin else 1.7, label=series.label)
    if panel.zero_line:
        line = axes.axvline if any(map(_is_listing, panel.series)) else axes.axhline
        line(0, color="#999999", linewidth=0.8, zorder=0)
    axes.xaxis.set_major_locator(MaxNLocator(4 if width < 40 else 5, steps=[1, 2, 5, 10]))
    axes.set(
        title=textwrap.fill(panel.title, width + 6), xlabel=panel.x_label, ylabel=panel.y_label
    )


def _saved(figure: Figure, simulated: bool, file_type: str) -> bytes:
    if simulated:
        figure.suptitle("Simulated data", x=0.995, ha="right", fontsize=8.5, color="#8a5a00")
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format=file_type, dpi=DPI)
    if file_type != "png":
        return full.getvalue()
    palette = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    palette.save(small, format="png", optimize=True)
    return small.getvalue()
