"""Columns that someone computed from other columns: squares, logs, thresholds and interactions."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.special import chdtrc, gammaln

from bayesedu.arrays import Floats

MOST_ROWS = 1500  # evenly spaced rows are taken from a table with twice as many
FEWEST_ROWS = 20
ROUNDING = 0.005  # what may be left unexplained, as a share of a column's s.d.
FEW, SOME, MANY = 6, 12, 30  # distinct values
MUCH = 0.08  # of a variance
CHANCE = np.log(1e-6)


def functions_of(
    frame: pd.DataFrame, source: str, candidates: Sequence[str], partners: Sequence[str]
) -> dict[str, str | None]:
    """The candidates that `source` determines, each with the partner that it takes, if any."""
    step = max(len(frame) // MOST_ROWS, 1)
    names = list(dict.fromkeys([source, *candidates, *partners]))
    rows = frame[names].iloc[::step]
    values = {name: _numbers(rows[name]) for name in names}
    labels = {name for name in names if not is_numeric_dtype(rows[name])}
    x, found = values[source], dict[str, str | None]()

    def complete(*columns: str) -> np.ndarray:
        return np.isfinite([values[name] for name in (source, *columns)]).all(axis=0)

    waiting = [name for name in dict.fromkeys(candidates) if name != source]
    for partner in [None, *(name for name in partners if name != source)]:
        wanted = [name for name in waiting if name not in found and name != partner]
        by_rows: dict[bytes, list[str]] = {}
        for name in wanted:
            by_rows.setdefault(complete(name, partner or source).tobytes(), []).append(name)
        for known, some in ((np.frombuffer(key, bool), some) for key, some in by_rows.items()):
            if known.sum() < FEWEST_ROWS or np.ptp(x[known]) == 0:
                continue
            y = np.column_stack([values[name][known] for name in some])
            other = values[partner][known] if partner else np.zeros(known.sum())
            hit = _fitted(y, x[known], source in labels, other, partner in labels)
            if partner is None:
                hit |= [_follows(column, x[known], source in labels) for column in y.T]
            elif len(kinds := np.unique(other)) <= FEW and source not in labels:
                members = other == kinds[:, None]
                hit |= [_follows_within(column, x[known], members) for column in y.T]
            found |= {name: partner for name, yes in zip(some, hit, strict=True) if yes}
    for name in (name for name in waiting if name not in found):
        y = values[name][known := complete(name)]
        on = known & (
            values[name] != 0
        )  # as in a product with a 0/1 column that is not among these
        part = FEWEST_ROWS <= on.sum() < len(y) and len(np.unique(values[name][on])) > 2
        if _switched_off(y, x[known]) or (
            part
            and source not in labels
            and (np.allclose(values[name][on], x[on]) or _follows(values[name][on], x[on], False))
        ):
            found[name] = None
    return found


def _numbers(values: pd.Series) -> Floats:
    if is_numeric_dtype(values):
        return values.to_numpy(float, na_value=np.nan)
    codes = pd.factorize(values)[0]
    return np.where(codes < 0, np.nan, codes)


def _forms(x: Floats, is_label: bool) -> Iterator[Floats]:
    """Small bases, each with a constant, in which a function of x may be written."""
    distinct, ones = np.unique(x), np.ones(len(x))
    if is_label or len(distinct) <= 3:
        if len(distinct) <= MANY:
            yield (x[:, None] == distinct).astype(float)
        return
    scaled = (x - x.mean()) / x.std()
    yield np.vander(scaled, 2)
    yield np.vander(scaled, 3 if len(distinct) < SOME else 5)
    if distinct[0] > 0:
        yield np.column_stack([ones, np.log(x / x.mean()), x.mean() / x])
    if len(distinct) <= FEW:
        yield (x[:, None] == distinct).astype(float)


def _fitted(y: Floats, x: Floats, x_label: bool, other: Floats, other_label: bool) -> np.ndarray:
    """Which columns of y are a product of simple forms in x and in `other`, and need x."""

    def left(basis: Floats) -> tuple[Floats, int]:
        weights, _, rank, _ = np.linalg.lstsq(basis.T @ basis, basis.T @ y, rcond=1e-12)
        return (y - basis @ weights).std(axis=0), int(rank)

    y = y - y.mean(axis=0)
    cells, spread = len(np.unique(x + 1j * other)), y.std(axis=0)
    hit, seconds = np.zeros(y.shape[1], bool), list(_forms(other, other_label))
    without = np.min([spread, *(left(second)[0] for second in seconds)], axis=0)
    for first in _forms(x, x_label):
        for second in seconds:
            if first.shape[1] * second.shape[1] > min(len(x) / 5, 4 * MANY):
                continue
            error, rank = left((first[:, :, None] * second[:, None, :]).reshape(len(x), -1))
            if cells <= FEW or cells >= rank + 3:  # Or else any trait of a few places would fit.
                hit |= (error <= ROUNDING * spread) & (without > 10 * error + 1e-6 * spread)
    return hit


def _follows(y: Floats, x: Floats, is_label: bool) -> bool:
    """Whether y has one value for each x, and moves with x in a few steps or smoothly."""
    _, first, position = np.unique(x, return_index=True, return_inverse=True)
    along, size = y[first], len(first)
    if np.ptp(y) == 0 or np.abs(y - along[position]).max() > ROUNDING * y.std():
        return False
    if is_label:
        return len(x) >= 5 * size
    counts, steps = np.unique(along, return_counts=True)[1], np.count_nonzero(np.diff(along))
    if size <= SOME:
        return steps == len(counts) - 1 and 2 * len(counts) <= size and len(x) >= 3 * size
    # The share of all orders of these values that have so few steps.
    orders = gammaln(size + 1) - gammaln(counts + 1).sum()
    as_few = gammaln(size) - gammaln(steps + 1) - gammaln(size - steps)
    if as_few + (steps + 1) * np.log(len(counts)) - orders < CHANCE / 3 and steps <= 2 * len(
        counts
    ):
        return True
    ranks = pd.Series(along).rank().to_numpy()
    roughness = (
        np.mean(np.diff(ranks) ** 2) / ranks.var()
    )  # 2 if unrelated, 12 / size**2 if in order
    return len(counts) > SOME and roughness < 100 / size**2 + 0.002


def _follows_within(y: Floats, x: Floats, members: np.ndarray) -> bool:
    """Whether y follows x in some of these groups, and is constant in the rest."""
    varying = [own for own in members if np.ptp(y[own])]
    return 0 < len(varying) < len(members) and all(
        _follows(y[own], x[own], False) for own in varying
    )


def told_by(frame: pd.DataFrame, groups: str, column: str, given: Sequence[str]) -> bool:
    """Whether these groups clearly account for much of what the given columns leave of a column."""
    rows = frame[list(dict.fromkeys([groups, column, *given]))].dropna()
    rows = rows.iloc[:: max(len(rows) // MOST_ROWS, 1)]
    if len(rows) < FEWEST_ROWS or not is_numeric_dtype(rows[column]):
        return False
    y, bases = _numbers(rows[column]), [np.ones((len(rows), 1))]
    for name in given:
        x = _numbers(rows[name])
        bases += list(_forms(x, not is_numeric_dtype(rows[name])))[:2] if np.ptp(x) else []
    codes = pd.factorize(rows[groups])[0]
    if (count := codes.max() + 1) > 2 * MANY:
        return False
    designs = (np.hstack(parts) for parts in (bases, [*bases, np.eye(count)[codes]]))
    before, after = (np.var(y - x @ np.linalg.lstsq(x, y)[0]) for x in designs)
    share = 1 - after / before if before > 1e-9 * y.var() else 0.0
    return bool(share > MUCH and chdtrc(max(count - 1, 1), len(y) * share) < np.exp(CHANCE))


def _switched_off(y: Floats, x: Floats) -> bool:
    """Whether y is zero wherever an indicator is off, as is its product with an unseen column."""
    if len(y) < FEWEST_ROWS or not np.isin(x, [0, 1]).all() or np.ptp(x) == 0 or y[x == 0].any():
        return False
    return bool(np.sum(x == 0) * np.log(max(np.mean(y == 0), 1e-9)) < CHANCE and y.any())
