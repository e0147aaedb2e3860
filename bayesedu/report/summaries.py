"""A model or a fit at a glance, as a notebook shows it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bayesedu.findings import Finding
from .blocks import Block, Code, Grid, Heading, Text
from .labels import Labels

OTHERS = "Other parameters"
MOST_ROWS = 60


def estimates(summary: pd.DataFrame, labels: Labels) -> Grid:
    """Each block under its caption, and then the parameters that stand alone."""
    summary = summary.iloc[(~summary.index.str.contains("[", regex=False)).argsort(kind="stable")]
    grid = Grid.of(summary[["mean", "sd", "lower", "upper", "p_positive"]].reset_index())
    places = labels.places(list(summary.index))
    rows = [[entry, *row[1:]] for (_, entry), row in zip(places, grid.rows, strict=True)]
    blocks = [block for block, _ in places]
    sections = {
        k: labels.block(block) if block else OTHERS
        for k, block in enumerate(blocks)
        if not k or block != blocks[k - 1]
    }
    return replace(grid, rows=rows, sections=sections)


def told(findings: Iterable[Finding], words: Mapping[str, str] | None = None) -> list[Text]:
    """All but failures, which the verdict has. `words` take the place of the names in them."""
    tones, said = {"warning": "caution", "note": ""}, []
    for found in (found for found in findings if found.severity in tones):
        line = found.line
        for name, text in (words or {}).items():
            line = line.replace(name, text)
        said.append(Text(line, tones[found.severity]))
    return said


def of_model(title: str, outline: Sequence[str], provenance: Sequence[str]) -> list[Block]:
    return [Heading(title), *[Code("\n".join(outline))] * bool(outline), Text(" ".join(provenance))]


def of_fit(
    summary: pd.DataFrame,
    labels: Labels,
    converged: bool,
    verdict: str,
    findings: Sequence[Finding],
) -> list[Block]:
    clean = not any(found.severity == "warning" for found in findings)
    rest = Text(f"fit.summary() has all {len(summary):,} parameters.")
    return [
        Text(verdict, "good" * clean if converged else "bad"),
        *told(findings),
        estimates(summary.head(MOST_ROWS), labels),
        *[rest] * (len(summary) > MOST_ROWS),
    ]
