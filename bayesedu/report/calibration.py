"""The page of a calibration."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.late import stats
from .blocks import Block, Grid, Heading, Picture, Text
from .exhibits import Panel, Series

IN_A_PICTURE, MOST_PLOTTED = 12, 48
READING = (
    "The share of true values below each posterior quantile, less that quantile; the least uniform "
    "come first. The band holds a correct line 95% of the time at each point, so some stray by chance. "
    "A hump means that the posterior is too high, and a dip too low. A hump and then a dip means too narrow."
)


class Calibrated(NamedTuple):
    title: str
    notes: list[str]
    ranks: pd.DataFrame  # by (replication, parameter)
    table: pd.DataFrame
    verdict: str
    passed: bool
    level: float  # of the test


def write_calibration(result: Calibrated, path: Path) -> Path:
    from . import figures
    from .render import write_html

    table, least_uniform = result.table, result.table["p_value"].nsmallest(MOST_PLOTTED).index
    panels = [_panel(name, result.ranks[name].dropna().to_numpy()) for name in least_uniform]
    verdict = Text(result.verdict, "good" if result.passed else "bad")
    blocks: list[Block] = [Heading("The verdict", 2), verdict]
    blocks += [*map(Text, result.notes), Heading("Rank plots", 2), Text(READING)]
    for k in range(0, len(panels), IN_A_PICTURE):
        draw = partial(figures.chart, panels[k : k + IN_A_PICTURE], "Simulated data")
        blocks.append(Picture(f"ranks_{k}", "Rank plots", draw))
    coverage = (
        "How often the central 50% and 95% intervals held the truth. A quantity fails if its p-value "
        f"is below {result.level:g} over the {len(table)} that were tested."
    )
    blocks += [Heading("Coverage", 2), Text(coverage), Grid.of(table.reset_index())]
    return write_html(f"Calibration: {result.title}", blocks, path)


def _panel(name: str, ranks: np.ndarray) -> Panel:
    grid = np.linspace(0, 1, 101)
    band = np.array(stats.binom.interval(0.95, len(ranks), grid)) / len(ranks) - grid
    series = Series(grid, (ranks[:, None] < grid).mean(axis=0) - grid, *band)
    return Panel(name, [series], "quantile", "gap from uniform")
