"""Columns that sort people: into ordered levels, or into groups such as schools."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype
from pydantic import FiniteFloat

from bayesedu.arrays import Integers
from bayesedu.errors import InputError, listing
from .records import ids_of
from .table import Table
from .text import label, label_key, show

Level = int | FiniteFloat | str
MOST_LEVELS = 50
FEWEST_TO_JUDGE, UNEVEN_LOSS = 20, 0.3  # rows at a level; a gap between shares that are missing


def ordered_levels(
    table: Table, column: str, given: Sequence[Level] | None
) -> tuple[Table, list[Level]]:
    """The levels, lowest first. A column of labelled codes becomes text if the levels are text."""
    values, named = table.frame[column], table.labels.get(column, {})
    if is_bool_dtype(values):
        values = values.astype(int)
    elif is_numeric_dtype(values) and {*map(label_key, given or [])} & {
        *map(label_key, named.values())
    }:
        as_codes = {*map(label, values.unique())} <= {*map(label, given or [])}
        values = values if as_codes else values.map(lambda code: named.get(code, label(code)))
    if given is not None:
        levels = list(given)
    elif isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        levels = values.cat.categories.tolist()
    elif pd.to_numeric(values.astype(object), errors="coerce").notna().mean() > 0.5:
        values = pd.Series(table.numbers(column), values.index)
        levels = [int(x) if x.is_integer() else x for x in np.unique(values).tolist()]
    else:
        raise table.error(
            f'column "{column}" is text, so its order is unknown. List its values from lowest to '
            f"highest: levels = [{listing(map(show, values.unique()))}]."
        )
    if len({label_key(level) for level in levels}) < len(levels):
        raise InputError(f"levels = {_written(levels)} repeats a level. List each once.")
    if not 2 <= len(levels) <= MOST_LEVELS:
        raise table.error(
            f'column "{column}" has the levels {_written(levels)}, but 2 to {MOST_LEVELS} are '
            "needed. Recode it, or change levels."
        )
    return replace(table, frame=table.frame.assign(**{column: values})), levels


def level_codes(table: Table, column: str, levels: Sequence[Level]) -> Integers:
    known = {label_key(level): code for code, level in enumerate(levels)}
    found, values = pd.factorize(table.frame[column])
    codes = np.array([known.get(label_key(value), -1) for value in values], np.int64)[found]
    if (outside := codes < 0).any():
        value = show(values[found[outside][0]])
        raise table.error(
            f"{table.first(column, outside)}, but levels = {_written(levels)}. "
            f"Add {value} to levels, or recode it."
        )
    return codes


def require_occupied(table: Table, column: str, levels: Sequence[Level], codes: Integers) -> None:
    for empty in np.flatnonzero(np.bincount(codes, minlength=len(levels)) == 0).tolist():
        raise table.error(
            f'the level {show(levels[empty])} of column "{column}" is empty: nobody in the rows '
            "used has it. Remove it from levels."
        )


def missing_by_level(rows: pd.DataFrame, outcome: str, level: str) -> tuple[pd.Series, str] | None:
    """The share of each level that lacks an outcome, and that in words, if they differ as much as
    they do for wages between those who work and those who do not."""
    lost = rows[outcome].isna().groupby(rows[level], observed=True).agg(["mean", "size"])
    lost = lost.loc[lost["size"] >= FEWEST_TO_JUDGE, "mean"]
    if len(lost) < 2 or lost.max() - lost.min() < UNEVEN_LOSS:
        return None
    return lost, (
        f'"{outcome}" is missing for {lost.max():.0%} of those with {level} = '
        f"{label(lost.idxmax())}, and {lost.min():.0%} of those with {level} = "
        f"{label(lost.idxmin())}."
    )


def group_key(name: str) -> str:
    """A group's name counts whatever its case or spacing. A code with digits is taken exactly."""
    return name if any(map(str.isdigit, name)) else label_key(name)


def group_codes(table: Table, column: str) -> tuple[Integers, list[str]]:
    ids = ids_of(table, column)
    in_order = ids[np.argsort(pd.factorize(table.frame[column], sort=True)[0], kind="stable")]
    names: dict[str, str] = {}
    for name in pd.unique(in_order):
        names.setdefault(group_key(name), name)
    if not 1 < len(names) < len(table):
        raise table.error(
            f'group "{column}" has {len(names):,} different values in {len(table):,} rows. '
            "Use a column that puts people into two or more groups, or remove group."
        )
    return pd.Index(names).get_indexer(list(map(group_key, ids))), list(names.values())


def _written(values: Sequence[Level]) -> str:
    return f"[{listing(map(show, values))}]"
