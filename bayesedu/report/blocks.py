"""The pieces of a report, which render as HTML or as Markdown."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd
from pandas.api.types import is_float_dtype, is_numeric_dtype

from .exhibits import number

HEADINGS = {
    "sd": "s.d.",
    "p_positive": "P(> 0)",
    "lower": "2.5%",
    "upper": "97.5%",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "r_hat": "R-hat",
    "coverage_50": "in the 50%",
    "coverage_95": "in the 95%",
    "p_value": "p",
}
FORMATS = {"p_positive": "{:.3f}", "r_hat": "{:.3f}", "ess_bulk": "{:,.0f}", "ess_tail": "{:,.0f}"}


@dataclass(frozen=True)
class Heading:
    kind: ClassVar = "heading"
    text: str
    level: int = 3


@dataclass(frozen=True)
class Text:
    kind: ClassVar = "text"
    text: str
    tone: str = ""  # "good", "caution" or "bad" sets it apart


@dataclass(frozen=True)
class Code:
    kind: ClassVar = "code"
    text: str
    language: str = ""


@dataclass(frozen=True)
class Picture:
    kind: ClassVar = "picture"
    name: str
    description: str
    draw: Callable[[str], bytes]  # from "png" or "pdf"


@dataclass(frozen=True)
class Grid:
    kind: ClassVar = "grid"
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Grid":
        """A table as text. A first column that repeats is written once for each run."""
        cells = []
        for name, values in table.items():
            write = FORMATS[name].format if name in FORMATS else number
            shown = write if is_float_dtype(values) else str
            cells.append(["" if pd.isna(value) else shown(value) for value in values])
        cells[0] = [text * (i == 0 or text != cells[0][i - 1]) for i, text in enumerate(cells[0])]
        return cls(
            [HEADINGS.get(name, name.replace("_", " ")) for name in table],
            [is_numeric_dtype(values) for _, values in table.items()],
            [list(row) for row in zip(*cells, strict=True)],
        )


type Block = Heading | Text | Code | Picture | Grid
