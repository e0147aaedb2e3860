"""Marginal effects: each covariate moved by one step, with every term that holds it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, interval
from bayesedu.data.design import Design
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.findings import Finding
from . import doubts, row_samples
from .blocks import Draws

COLUMNS = ["variable", "change", "quantity", "effect", "lower", "upper"]


class Change(NamedTuple):
    """To a value, or else by a step."""

    value: Any = None
    step: float = 0.0


class Effect(NamedTuple):
    variable: str
    change: str
    draws: Floats  # by (draw, quantity)
    reached: Any  # picks out the quantities that it can move


def effects(
    designs: Sequence[Design], reached: Mapping[str, Any], under: Callable[[str, Change], Floats]
) -> Iterator[Effect]:
    """A number rises by one step, and a category moves from its base. `under` gives the quantities
    once a column is changed, or with the column "" as they are."""
    baseline = under("", Change())
    for column, kept in reached.items():
        owners = [design for design in designs if column in design.covariates]
        values = owners[0].covariates[column]
        if any(design.is_discrete(column) for design in owners):
            base, *others = values.drop_duplicates().sort_values()
            before = under(column, Change(base))
            for value in others:
                yield Effect(
                    column,
                    f"{label(base)} to {label(value)}",
                    under(column, Change(value)) - before,
                    kept,
                )
        else:
            step = unit_step(values)
            yield Effect(column, f"+{step:g}", under(column, Change(step=step)) - baseline, kept)


def averaged(
    effects: Callable[[Draws, int | None], list[Effect]], draws: Draws, rows: int
) -> list[Effect]:
    """Over a part of the rows, if there are many."""
    named: list[Effect] = []

    def average(some: Draws, size: int | None) -> Floats:
        named[:] = effects(some, size)
        return np.stack([x.draws for x in named], axis=1) if named else np.zeros((len(some), 0))

    values = row_samples.estimated(average, draws, rows).values
    return [effect._replace(draws=values[:, k]) for k, effect in enumerate(named)]


def changed(rows: Table, column: str, change: Change) -> Table:
    if not column:
        return rows
    values = rows.numbers(column) + change.step if change.step else change.value
    return replace(rows, frame=rows.frame.assign(**{column: values}))


def table(found: Iterable[Effect], quantities: Sequence[str]) -> pd.DataFrame:
    parts = []
    for variable, change, draws, kept in found:
        labels = {"variable": variable, "change": change, "quantity": np.array(quantities)[kept]}
        parts.append(
            pd.DataFrame(
                labels | {"effect": draws[:, kept].mean(axis=0), **interval(draws[:, kept])}
            )
        )
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COLUMNS)


def left_behind(rows: Table, covariates: Sequence[str]) -> list[Finding]:
    """A marginal effect moves one column at a time."""
    return [
        found
        for c in covariates
        for found in doubts.left_behind("A marginal effect", rows, [c], covariates, False)
    ]


def unit_step(values: pd.Series) -> float:
    """One unit, unless that is huge or tiny beside the variable's spread: then a power of ten."""
    sd = values.std()
    return 1.0 if 0.3 <= sd <= 30 else float(10 ** np.floor(np.log10(sd)))
