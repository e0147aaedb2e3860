"""The checks that every family makes of panels and of tables that it joins.

A row that the likelihood does not see is counted, and is never reported as used. A fit that was saved
in format 1 keeps the rows that it was fitted to.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

from bayesedu.arrays import Floats
from bayesedu.errors import listing
from .table import Table
from .text import label


def ids_of(table: Table, person: str | None) -> np.ndarray:
    """Each row's id as text. Without an id column, each row is a person."""
    if person is None:
        return np.arange(len(table)).astype(str)
    values = table.frame[person]
    if (
        is_float_dtype(values)
        and (rounded := (values.abs() > 2**53).to_numpy(bool, na_value=False)).any()
    ):
        raise table.error(
            f"{table.first(person, rounded)}, too long for a floating-point number, so different "
            "ids may have merged. Save the ids as text."
        )
    return values.astype(object).map(label, na_action="ignore").to_numpy(object)


def require_unique(table: Table, keys: Sequence[str], unit: str) -> None:
    """`unit` is what a row stands for, such as "person and year"."""
    repeated = table.frame.duplicated(list(keys)) & table.frame[list(keys)].notna().all(axis=1)
    if repeated.any():
        also = f', with the same "{keys[1]}",' if keys[1:] else ""
        raise table.error(
            f"{table.first(keys[0], repeated)}, which{also} already has a row. The table needs one "
            f"row per {unit}: keep one, and look for a merge that repeated them."
        )


def without_copies(table: Table, keys: Sequence[str], amount: str, remedy: str) -> Table:
    """For a table whose keys may recur, less the rows that repeat an amount too, up to rounding."""
    values = pd.Series(table.numbers(amount)).sort_values(kind="stable")
    owner = pd.Series(table.frame.groupby(list(keys), observed=True).ngroup().to_numpy())
    copies = (values.groupby(owner).diff() <= 1e-5 * values.abs() + 6e-5).sort_index().to_numpy()
    names = listing(f'"{column}"' for column in [*keys, amount])
    problem = f"{table.rows(copies)} repeat another row in {names}" if copies.any() else ""
    return leave_out(
        table, copies, "repeated", problem, f"Look for a merge that doubled them. {remedy}"
    )


def leave_out(table: Table, rows: np.ndarray, reason: str, problem: str, remedy: str) -> Table:
    if not rows.any():
        return table
    if table.format_version == 1:
        found = table.warning(
            f"{problem}, and this fit used them.", "Fit again from the data file."
        )
        return table.with_finding(found)
    left_out = table.left_out | {reason: table.left_out.get(reason, 0) + int(rows.sum())}
    found = table.warning(f"{problem}, and are left out.", remedy)
    return replace(table, frame=table.frame[~rows], left_out=left_out).with_finding(found)


def _unpadded(ids: np.ndarray) -> pd.Series:
    return pd.Series(ids, dtype=str).str.replace(r"^0+(?=\d+$)", "", regex=True)


def spelt_as(table: Table, column: str, other: Table) -> Table:
    """With ids that the other table has only with more or fewer leading zeros written its way."""
    own, theirs = ids_of(table, column), pd.Series(ids_of(other, column)).dropna().unique()
    keys = _unpadded(theirs)
    spelling = pd.Series(theirs, keys)[~keys.duplicated(keep=False).to_numpy()]
    matched = _unpadded(own).map(spelling)
    respelt = (~pd.Series(own).isin(theirs) & matched.notna()).to_numpy()
    return _respelt(table, column, respelt, matched, f" in {other.name}")


def one_spelling(table: Table, column: str, year: str) -> Table:
    """Waves may write an id with and without leading zeros. If both are in one year, they are two."""
    ids = pd.Series(ids_of(table, column), dtype=str)
    keys, years = _unpadded(ids.to_numpy()), table.frame[year].to_numpy()
    pairs = pd.DataFrame({"id": ids, "key": keys, "year": years}).dropna().drop_duplicates()
    if table.format_version == 1 or pairs.duplicated(["key", "year"]).any():
        return table
    first = ids.groupby(keys).transform("first")
    return _respelt(
        table, column, (ids.notna() & (ids != first)).to_numpy(), first, " of other years"
    )


def _respelt(table: Table, column: str, rows: np.ndarray, ids: pd.Series, where: str) -> Table:
    if not rows.any():
        return table
    own = ids_of(table, column)
    problem = (
        f'column "{column}" is matched without its leading zeros in {table.rows(rows)}: '
        f"{own[rows][0]} is taken to be the {ids[rows].iloc[0]}{where}."
    )
    found = table.warning(problem, "If they differ, give them distinct ids.", "note")
    written = pd.Series(np.where(rows, ids.to_numpy(object), own), table.frame.index, dtype=str)
    return replace(table, frame=table.frame.assign(**{column: written})).with_finding(found)


def require_matched(table: Table, keys: Sequence[str], other: Table) -> None:
    """Each row must have one in the other table. The first key is an id, and any second a year."""

    def index(rows: Table) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([ids_of(rows, keys[0]), *map(rows.numbers, keys[1:])])

    placed = table.frame[list(keys)].notna().all(axis=1).to_numpy()
    if not (unknown := placed & ~index(table).isin(index(other))).any():
        return
    for key in keys[1:]:
        if (wave := unknown & ~np.isin(table.numbers(key), other.numbers(key))).any():
            raise table.error(
                f"{table.first(key, wave)}, a wave that {other.name} lacks. Add that wave there, or "
                "drop those rows."
            )
    examples = listing(pd.Series(ids_of(other, keys[0])).dropna().unique()[:3])
    if keys[1:]:
        problem = f"{other.name} has no row for that {keys[0]} in that {keys[1]}"
    else:
        problem = f"no such id is in {other.name}"
    raise table.error(
        f"{table.first(keys[0], unknown)}, but {problem} (its ids begin {examples}). Make the ids "
        "match, add what is lacking there, or drop those rows."
    )


def positive(table: Table, column: str, among: np.ndarray | bool = True) -> tuple[Floats, Table]:
    """An amount whose log is modelled, with NaN where it is zero, and the table with a word on that."""
    values = table.numbers(column)
    if (values < 0).any():
        raise table.error(
            f"{table.first(column, values < 0)}, but it cannot be negative. If that stands for a "
            "missing value, add it to missing_codes. If the column holds logs, give the amounts."
        )
    if (zero := (values == 0) & among).any():
        problem = f'column "{column}" is zero in {table.rows(zero)}, and counts as missing there.'
        table = table.with_finding(
            table.warning(problem, "If that is right, leave those cells empty.")
        )
    return np.where(values > 0, values, np.nan), table
