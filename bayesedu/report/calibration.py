"""The page of a calibration."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from bayesedu.families.calibration import Calibration
from bayesedu.families.exhibits import Panel, Series
from bayesedu.inference.calibration import LEVEL
from bayesedu.report import figures
from bayesedu.report.blocks import Block, Grid, Heading, Picture, Text
from bayesedu.report.render import write_html

IN_A_PICTURE, MOST_PLOTTED = 12, 48


def write_calibration(result: Calibration, path: Path) -> Path:
    table = result.summary()
    panels = [
        _panel(name, result.ranks[name].dropna().to_numpy())
        for name in table["p_value"].nsmallest(MOST_PLOTTED).index
    ]
    blocks: list[Block] = [
        Heading("The verdict", 2),
        Text(result.verdict, "good" if result.passed else "bad"),
        *map(Text, result.notes),
        Heading("Rank plots", 2),
        Text(
            "The share of true values below each posterior quantile, less that quantile; the least uniform "
            "come first. The band holds a correct line 95% of the time at each point, so some "
            "stray by chance. "
            "A hump means that the posterior is too high, and a dip too low. A hump and then a "
            "dip means too narrow."
        ),
        *(
            Picture(
                f"ranks_{k}",
                "Rank plots",
                partial(figures.chart, panels[k : k + IN_A_PICTURE], True),
            )
            for k in range(0, len(panels), IN_A_PICTURE)
        ),
        Heading("Coverage", 2),
        Text(
            "How often the central 50% and 95% intervals held the truth. A quantity fails if its p-value "
            f"is below {LEVEL:g} over the {len(table)} that were tested."
        ),
        Grid.of(table.reset_index()),
    ]
    return write_html(f"Calibration: {result.title}", blocks, path)


def _panel(name: str, ranks: np.ndarray) -> Panel:
    grid = np.linspace(0, 1, 101)
    band = np.array(stats.binom.interval(0.95, len(ranks), grid)) / len(ranks) - grid
    return Panel(
        name, [Series(grid, (ranks[:, None] < grid).mean(axis=0) - grid, *band)], "quantile"
    )
