"""Writing to the results folder and to the terminal."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from bayesedu.data.writing import write_text
from bayesedu.errors import InputError
from bayesedu.report.blocks import Grid


def say(text: object) -> None:
    print(text, flush=True)


def show(table: pd.DataFrame) -> None:
    grid, console = Grid.of(table), Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    shown = Table(box=box.SIMPLE_HEAD)
    for heading, numeric in zip(grid.headings, grid.numeric, strict=True):
        shown.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in grid.padded("\N{NO-BREAK SPACE}", "\N{NO-BREAK SPACE}").rows:
        shown.add_row(*row)
    console.print(shown)


def claim(
    folder: Path,
    names: Iterable[str],
    overwrite: bool,
    remedy: str = "Add --overwrite to replace it, or choose another folder",
) -> None:
    """Make sure, before any long work, that these files can be written and that none is lost."""
    for name in names:
        if (folder / name).exists() and not overwrite:
            raise InputError(f"{folder / name} already exists. {remedy}.")
    write_text(probe := folder / ".bayesedu-probe", "")
    probe.unlink()
