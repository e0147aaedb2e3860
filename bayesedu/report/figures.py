"""Drawing a family's charts, and ArviZ's diagnostics, in one style that also reads in grey."""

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
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from PIL import Image

from .exhibits import Panel, Series

COLOURS = ["#17486b", "#d9694a", "#2f7d5b", "#a58fc7", "#7a5c12", "#8c8c8c", "#8f1d4a"]
DASHES: list[Any] = ["-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5))]
MARKERS = "os^DvPX"
STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.handlelength": 3,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # TrueType, which journals accept
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
}
DIAGNOSTICS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "trace": ("draw", "value", {"visuals": {"trace": {"linewidth": 0.5, "alpha": 0.8}}}),
    # Its test of uniformity takes the draws to be independent.
    "rank": ("rank among all draws", "gap from uniform", {"thin": True}),
}
WIDTH, DPI = 9.0, 130
LETTERS = 90  # that fit across a figure


@contextmanager
def styled() -> Iterator[None]:
    with plt.style.context(["default", STYLE]):
        yield


class Chart(Figure):
    """A Matplotlib figure that keeps its style when it is saved, and shows itself in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with plt.rc_context(STYLE):
            super().savefig(*arguments, **options)

    def contents(self, file_type: str) -> bytes:
        full, small = io.BytesIO(), io.BytesIO()
        with styled():
            self.savefig(full, format=file_type, dpi=DPI)
        if file_type != "png":
            return full.getvalue()
        palette = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        palette.save(small, format="png", optimize=True)
        return small.getvalue()

    def _repr_png_(self) -> bytes:
        return self.contents("png")


def chart(panels: Sequence[Panel], stamp: str = "") -> Chart:
    """`stamp` stands in the corner, where it cannot be parted from the figure."""
    listed = [_listed(panel) for panel in panels]
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    alike = all(names == listed[0] for names in listed)
    columns = columns if alike or not any(listed) else min(columns, 2)
    rows = math.ceil(len(panels) / columns)
    lines = max(
        len(names) * (1 + 0.6 * max(x.count("\n") for x in ["", *names])) for names in listed
    )
    height = max(2.6 if rows > 1 or lines else 3.3, 1.3 + 0.26 * lines)
    looks = _Looks(panels)
    with styled():
        figure = Chart(figsize=(WIDTH if columns > 1 else 7.5, height * rows + 0.3))
        legend: dict[str, Any] = {}
        for k, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, k + 1)
            taken = max(map(len, "\n".join(listed[k]).split("\n"))) * (1 if alike else columns)
            _draw(axes, panel, (LETTERS - taken) // columns, looks)
            if alike and listed[k] and k % columns:
                axes.tick_params(labelleft=False)
            handles, names = axes.get_legend_handles_labels()
            legend |= dict(zip(names, handles, strict=True))
        _finish(figure, legend, stamp)
    return figure


def diagnostic(kind: str, parameters: xr.DataArray, titles: Sequence[str], stamp: str) -> Chart:
    """ArviZ's `plot_trace` or `plot_rank`, for draws by (chain, draw, parameter)."""
    count, chains = parameters.sizes["parameter"], range(parameters.sizes["chain"])
    tree = xr.DataTree.from_dict({"posterior": parameters.to_dataset(name="value")})
    colours = [COLOURS[k % len(COLOURS)] for k in chains]
    dashes = [DASHES[k % len(DASHES)] for k in chains]
    x_label, y_label, options = DIAGNOSTICS[kind]
    size = WIDTH, 0.7 + 2.3 * math.ceil(count / 3)
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dataset.to_array")  # ArviZ's own call to xarray
        plot = getattr(arviz_plots, f"plot_{kind}")(
            tree,
            backend="matplotlib",
            col_wrap=min(count, 3),
            color=colours,
            figure_kwargs={"figsize": size, "FigureClass": Chart},
            **options,
        )
        figure: Chart = plot.viz["figure"].item()
        plt.close(figure)
        for axes, title in zip(figure.axes, titles, strict=False):
            for line, dash in zip(axes.lines, dashes, strict=False):
                line.set_linestyle(dash)
            axes.spines["left"].set_visible(True)
            axes.yaxis.set_visible(True)
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axes.tick_params(left=True, labelleft=True, labelbottom=True)
            axes.set(title=_wrapped(title, 32), xlabel=x_label, ylabel=y_label)
        lines = (Line2D([], [], color=c, ls=d) for c, d in zip(colours, dashes, strict=True))
        _finish(figure, {f"Chain {k + 1}": x for k, x in enumerate(lines) if k < 8}, stamp)
    return figure


class _Looks:
    """A label has one colour, dash and marker throughout a figure."""

    def __init__(self, panels: Sequence[Panel]) -> None:
        main = (s for panel in panels for s in panel.series if s.style in ("line", "points"))
        self.labels = list(dict.fromkeys(series.label for series in main if series.label))

    def of(self, panel: Panel) -> Iterator[tuple[Series, dict[str, Any]]]:
        """Data and dashed lines take the colour of the series before them. Alone, data are black."""
        observed, main = sum(series.style == "observed" for series in panel.series), -1
        for series in panel.series:
            if series.style in ("line", "points"):
                main = self.labels.index(series.label) if series.label else main + 1
            k = max(main, 0)
            look: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "label": series.label}
            marker, x = MARKERS[k % len(MARKERS)], np.asarray(series.x)
            if series.style == "observed":
                look |= {"color": look["color"] if observed > 1 else "black", "lw": 0.7}
                look |= {"marker": marker if observed > 1 else "x", "ms": 4, "mfc": "white"}
                if _is_listing(series) or len(np.unique(x)) == len(x) <= 60:
                    look["ls"] = "none"
                else:
                    look["markevery"] = 0.08
            elif _is_listing(series):
                look |= {"marker": marker, "ms": 5, "ls": "none"}
            elif series.style == "points":
                look |= {"marker": marker, "ms": 3.5, "ls": "none", "alpha": 0.45, "mew": 0}
            elif series.style == "dashed":
                look |= {"ls": (0, (3, 3)), "lw": 0.9}
            else:
                look |= {"ls": DASHES[k % len(DASHES)], "lw": 1.7}
                if k >= len(DASHES):
                    look |= {"marker": marker, "ms": 4, "markevery": 0.15}
            yield series, look


def _is_listing(series: Series) -> bool:
    return np.asarray(series.x).dtype.kind in "OUT"


def _listed(panel: Panel) -> list[str]:
    """The names down its side, if it has any."""
    first = next(filter(_is_listing, panel.series), None)
    return [_wrapped(str(name), 28) for name in np.asarray(first.x)] if first else []


def _wrapped(text: str, width: int, lines: int = 3) -> str:
    return textwrap.fill(text, max(width, 12), max_lines=lines, placeholder="...")


def _draw(axes: Axes, panel: Panel, width: int, looks: _Looks) -> None:
    names, bands = _listed(panel), sum(series.lower is not None for series in panel.series)
    for series, look in looks.of(panel):
        x, y = np.asarray(series.x), np.asarray(series.y)
        lower, upper = np.asarray(series.lower), np.asarray(series.upper)
        if names:
            x, y = y, np.arange(len(names))
            if series.lower is not None:
                axes.hlines(y, lower, upper, color=look["color"])
        elif series.lower is not None:
            axes.fill_between(x, lower, upper, color=look["color"], alpha=0.18, linewidth=0)
            for edge in (lower, upper) if bands > 1 else ():  # In grey, overlapping bands merge.
                axes.plot(x, edge, color=look["color"], ls=look.get("ls", "-"), lw=0.5)
        axes.plot(x, y, **look)
    if names:
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.4, -0.6)
    if panel.zero_line:
        (axes.axvline if names else axes.axhline)(0, color="#999999", linewidth=0.8, zorder=0)
    whole = not names and all(np.asarray(s.x).dtype.kind in "iu" for s in panel.series)
    ticks = 3 if width < 26 else 4 if width < 40 else 5 if width < 60 else 7
    axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole))
    axes.set_title(_wrapped(panel.title, width, 4))
    axes.set(xlabel=_wrapped(panel.x_label, width), ylabel=_wrapped(panel.y_label, 26))


def _finish(figure: Figure, legend: dict[str, Any], stamp: str) -> None:
    if legend:
        names = [_wrapped(name, LETTERS - 20) for name in legend]
        across = min(max(int(figure.get_figwidth() * 12) // (max(map(len, names)) + 8), 1), 4)
        figure.legend(legend.values(), names, loc="outside lower center", ncols=across)
        figure.set_figheight(figure.get_figheight() + 0.2 * ((len(names) - 1) // across))
    if stamp:
        figure.suptitle(stamp, x=0.995, ha="right", fontsize=8.5, color="#8a5a00")
