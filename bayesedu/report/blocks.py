"""The pieces of a report, which render as HTML, Markdown, LaTeX, Word or Excel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import pandas as pd
from pandas.api.types import is_float_dtype, is_numeric_dtype

from .numbers import number, paddings, rounded, spread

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
# The columns that are on the scale of a row's interval or s.d., and take their decimals from it.
ESTIMATES = {"mean", "sd", "lower", "upper", "effect", "ratio", "observed", "predicted", "true"}
ESTIMATES |= {"least", "greatest", "least squares", "OLS", "OLS s.e.", "2SLS", "2SLS s.e."}
LEVELS = {"baseline", "counterfactual"}
UNSEEN = ["baseline_sd", "effect_sd"]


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
    figure: Callable[[], Any]  # draws it, as a `figures.Chart`

    def draw(self, file_type: str) -> bytes:
        return bytes(self.figure().contents(file_type))


@dataclass(frozen=True)
class Grid:
    """A table as text. `sections` has a heading by the row that it stands above; an empty one is a rule."""

    kind: ClassVar = "grid"
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    sections: Mapping[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Grid":
        """A first column that repeats is written once for each run."""
        shown = table.drop(columns=UNSEEN, errors="ignore")
        fractional = {name for name, values in shown.items() if is_float_dtype(values)}
        rows = [
            [_cell(row, name, name in fractional) for name in shown]
            for row in table.to_dict("records")
        ]
        for row, above in zip(rows[1:], [row[0] for row in rows], strict=False):
            row[0] *= row[0] != above
        return cls(
            [HEADINGS.get(name, name.replace("_", " ")) for name in shown],
            [is_numeric_dtype(values) for _, values in shown.items()],
            rows,
        )

    @property
    def footer(self) -> int:
        """The first row below a rule."""
        return next((k for k, text in self.sections.items() if k and not text), len(self.rows))

    @property
    def pads(self) -> list[list[str]]:
        """By (row, column), the unseen characters that line the decimal points up."""
        columns = [
            paddings(column[: self.footer]) + paddings(column[self.footer :])
            if numeric
            else [""] * len(column)
            for numeric, column in zip(self.numeric, zip(*self.rows, strict=True), strict=False)
        ]
        return [list(row) for row in zip(*columns, strict=True)]

    def padded(
        self, digit: str = "\N{FIGURE SPACE}", mark: str = "\N{PUNCTUATION SPACE}"
    ) -> "Grid":
        """With spaces for those characters."""
        rows = [
            [
                text + "".join(digit if c.isalnum() else mark for c in pad)
                for text, pad in zip(*both, strict=True)
            ]
            for both in zip(self.rows, self.pads, strict=True)
        ]
        return replace(self, rows=rows)

    def lifted(self, columns: int) -> "Grid":
        """With its first columns as the headings of sections."""
        sections, above = {}, [""] * columns
        for k, row in enumerate(self.rows):
            if (own := [text or last for text, last in zip(row, above, strict=False)]) != above:
                sections[k] = ": ".join(filter(None, above := own))
        rows = [row[columns:] for row in self.rows]
        return Grid(self.headings[columns:], self.numeric[columns:], rows, sections)


def _cell(row: Mapping[Any, Any], name: str, is_fractional: bool) -> str:
    value = row[name]
    if pd.isna(value) or not is_fractional:
        return "" if pd.isna(value) else str(value)
    if name in FORMATS:
        return FORMATS[name].format(value)
    lower, upper, sd, base, base_sd = (
        x if isinstance(x := row.get(key), float) else float("nan")
        for key in ("lower", "upper", "sd", "baseline", "baseline_sd")
    )
    own, size = spread(lower, upper, sd), 0.0 if pd.isna(base) else abs(base)
    if name in LEVELS and not pd.isna(base_sd):
        return rounded(value, max(base_sd, own), size)
    return rounded(value, own, size) if name in ESTIMATES else number(value)


type Block = Heading | Text | Code | Picture | Grid
