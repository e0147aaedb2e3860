"""Several fits in one table, as in a paper."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesedu.data.writing import write_bytes
from bayesedu.errors import InputError, counted, listing
from bayesedu.findings import Finding
from . import office, render
from .blocks import Block, Grid, Heading, Text
from .labels import Labels
from .latex import latex
from .numbers import rounded, spread
from .summaries import OTHERS

SUFFIXES = (".tex", ".md", ".docx", ".xlsx", ".html")
DAGGER = "\N{DAGGER}"


class Score(NamedTuple):
    """Of leave-one-out cross-validation. Two compare only if their `outcomes` are the same."""

    elpd: float
    se: float
    unreliable: int
    outcomes: str


@dataclass(frozen=True)
class Column:
    """One fit. `effects` are those to show, with a column `caveat` if any has one."""

    summary: pd.DataFrame
    effects: pd.DataFrame
    labels: Labels
    observations: int | None
    units: str
    score: Score | None
    converged: bool
    reservations: Sequence[str]
    findings: Sequence[Finding]
    simulated: bool
    dropped: int


class _Cell(NamedTuple):
    text: str = ""
    value: float = math.nan


class Table:
    """Fits side by side, as `be.table` returns them. Print it, or show it in a notebook."""

    def __init__(
        self, columns: Mapping[str, Column], order: Sequence[str], title: str, intervals: bool
    ) -> None:
        self._columns, self._order, self._title, self._intervals = columns, order, title, intervals
        rows, sections = list[list[_Cell]](), {}
        for heading, body in [*self._parameters(), *self._policies(), ("", list(self._footer()))]:
            sections[len(rows)] = heading
            rows += body
        texts = [[cell.text for cell in row] for row in rows]
        self._grid = Grid(["", *columns], [False] + [True] * len(columns), texts, sections)
        cells = (((k, j), cell.value) for k, row in enumerate(rows) for j, cell in enumerate(row))
        self._values = {place: value for place, value in cells if math.isfinite(value)}
        self._notes = list(self._remarks())

    def __repr__(self) -> str:
        grid = self._grid.padded(" ", " ")
        widths = [max(map(len, column)) for column in zip(grid.headings, *grid.rows, strict=True)]
        rule, lines = "-" * (sum(widths) + 2 * len(self._columns)), [self._title]
        for k, (name, *cells) in enumerate([grid.headings, *grid.rows], -1):
            lines += [rule] * (k <= 0 or grid.sections.get(k) == "")
            lines += filter(None, [grid.sections.get(k)])
            right = (text.rjust(size) for text, size in zip(cells, widths[1:], strict=True))
            lines.append("  ".join([name.ljust(widths[0]), *right]).rstrip())
        return "\n".join([*lines, rule, *self._notes])

    def _repr_html_(self) -> str:
        return render.html([Heading(self._title), *self._blocks()])

    def to_latex(self) -> str:
        """Give the table as LaTeX, which needs the packages booktabs and longtable."""
        return latex(self._grid, self._title, self._notes)

    def to_markdown(self) -> str:
        """Give the table as Markdown."""
        return render.markdown([Heading(self._title, 1), *self._blocks()])

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the table to a file, and return its path.

        Args:
            path: The file, whose ending chooses the format: .tex, .md, .docx, .xlsx or .html.
        """
        path, parts = checked_path(path), (self._grid, self._title, self._notes)
        match path.suffix.lower():
            case ".html":
                return render.write_html(self._title, self._blocks(), path)
            case ".docx":
                write_bytes(path, office.word(*parts))
            case ".xlsx":
                write_bytes(path, office.excel(*parts, self._values))
            case suffix:
                write_bytes(
                    path, (self.to_latex() if suffix == ".tex" else self.to_markdown()).encode()
                )
        return path

    def _blocks(self) -> list[Block]:
        return [self._grid, *map(Text, self._notes)]

    def _parameters(self) -> Iterator[tuple[str, list[list[_Cell]]]]:
        """Parameters share a row if their blocks have one name or label, and so have they."""
        found: dict[str, dict[str, dict[str, Any]]] = {}
        captions: dict[str, dict[str, None]] = {}
        places = {
            name: dict(
                zip(
                    column.summary.index,
                    column.labels.places(list(column.summary.index)),
                    strict=True,
                )
            )
            for name, column in self._columns.items()
        }
        for parameter, (name, column) in product(self._order, self._columns.items()):
            if parameter in places[name]:
                block, entry = places[name][parameter]
                key, row = (
                    column.labels.blocks.get(block, block),
                    next(column.summary.loc[[parameter]].itertuples()),
                )
                captions.setdefault(key, {})[column.labels.block(block) if block else OTHERS] = None
                found.setdefault(key, {}).setdefault(entry, {})[name] = row
        for key in sorted(found, key=lambda key: not key):
            rows = [row for entry, own in found[key].items() for row in self._pair(entry, own)]
            yield next(iter(captions[key])) if len(captions[key]) == 1 else key, rows

    def _policies(self) -> Iterator[tuple[str, list[list[_Cell]]]]:
        found: dict[str, dict[str, dict[str, Any]]] = {}
        for name, column in self._columns.items():
            effects = column.labels.table(column.effects)
            for row in effects.rename(columns={"effect": "mean", "effect_sd": "sd"}).itertuples():
                found.setdefault(str(row.policy), {}).setdefault(str(row.quantity), {})[name] = row
        for policy, own in found.items():
            rows = [row for quantity, each in own.items() for row in self._pair(quantity, each)]
            yield f'Effects of "{policy}"', rows

    def _pair(self, label: str, by_fit: Mapping[str, Any]) -> list[list[_Cell]]:
        above, below = [_Cell(label)], [_Cell()]
        for row in map(by_fit.get, self._columns):
            if row is None:
                above.append(_Cell())
                below.append(_Cell())
                continue
            scale = spread(row.lower, row.upper, row.sd), abs(getattr(row, "baseline", 0.0))
            mean, sd, lower, upper = (
                rounded(x, *scale) for x in (row.mean, row.sd, row.lower, row.upper)
            )
            above.append(_Cell(mean + DAGGER * bool(getattr(row, "caveat", "")), row.mean))
            as_interval = self._intervals or math.isnan(row.sd)
            below.append(_Cell(f"[{lower}, {upper}]") if as_interval else _Cell(f"({sd})", row.sd))
        return [above, below]

    def _footer(self) -> Iterator[list[_Cell]]:
        columns = self._columns.values()
        counts = (column.observations for column in columns)
        yield [_Cell("Observations"), *(_Cell(f"{n:,}", n) if n else _Cell() for n in counts)]
        scores = [column.score for column in columns]
        yield [_Cell("LOO"), *(_Cell(f"{s.elpd:,.1f}", s.elpd) if s else _Cell() for s in scores)]
        yield [_Cell(), *(_Cell(f"({s.se:,.1f})", s.se) if s else _Cell() for s in scores)]
        yield [
            _Cell("Verdict"),
            *(_Cell("not " * (not c.converged) + "converged") for c in columns),
        ]
        yield [_Cell("Warnings"), *(_Cell(str(n := len(_warnings(c))), n) for c in columns)]

    def _remarks(self) -> Iterator[str]:
        columns = self._columns
        below = "95% intervals in brackets" if self._intervals else "posterior s.d.s in parentheses"
        units = " or ".join(dict.fromkeys(column.units for column in columns.values()))
        yield (
            f"Posterior means, with {below}. Observations are {units}. LOO is the expected log "
            "predictive density by leave-one-out cross-validation, with its standard error; higher is better."
        )
        if len({column.score.outcomes for column in columns.values() if column.score}) > 1:
            yield "The fits are not all of the same outcomes and rows, so their LOO cannot all be compared."
        for name, column in columns.items():
            if said := list(_reservations(column)):
                yield f"{name}: {'; '.join(said)}."
        if any(DAGGER in cell for row in self._grid.rows for cell in row[1:]):
            yield f"{DAGGER} The effect rests on a prior, or differs between modes of the posterior."


def checked_path(path: str | PathLike[str]) -> Path:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{Path(path).name} is in no format that a table can be written in. "
            f"End its name in one of {listing(SUFFIXES)}."
        )
    return Path(path)


def _warnings(column: Column) -> list[Finding]:
    return [found for found in column.findings if found.severity == "warning"]


def _reservations(column: Column) -> Iterator[str]:
    if not column.converged:
        yield "the chains did not converge, so do not rely on these numbers"
    if column.simulated:
        yield "the data are simulated"
    gists = (found.gist or found.problem.rstrip(".") for found in _warnings(column))
    yield from dict.fromkeys([*column.reservations, *gists])
    if column.dropped:
        yield f"{counted(column.dropped, 'row')} dropped for missing values"
    if column.score is None:
        yield "LOO needs the data, and at least 40 draws"
    elif column.score.unreliable:
        yield f"LOO is unreliable for {column.score.unreliable:,} of the {column.units}"
