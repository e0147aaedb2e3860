"""Rows at risk over (start, stop]: how they chain into spells, and how they are split in time."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data.expressions import Expression
from bayesedu.data.table import Table
from .keys import ELAPSED

CELLS = 240  # a column that changes continuously is constant over cells this many to the horizon
HALVINGS = 44  # of a cell, in locating a jump
CHUNK = 2000  # rows probed at a time

type Probe = Callable[[Integers, Floats], np.ndarray]  # a hash of the values of rows at times


@dataclass(frozen=True)
class Rows:
    """Sorted by spell and then by time."""

    table: Table
    source: Integers  # each row's position in the table as it was read
    spell: Integers
    start: Floats
    stop: Floats

    @property
    def is_first(self) -> np.ndarray:
        return np.diff(self.spell, prepend=-1) != 0

    @property
    def is_last(self) -> np.ndarray:
        return np.diff(self.spell, append=-1) != 0

    def take(self, rows: Integers) -> "Rows":
        table = replace(self.table, frame=self.table.frame.iloc[rows])
        return Rows(table, self.source[rows], self.spell[rows], self.start[rows], self.stop[rows])

    def spanning(self, start: Floats | float, stop: Floats | float) -> "Rows":
        """Each spell's first row carried back to `start`, and its last forward to `stop`."""
        first, last = self.start.copy(), self.stop.copy()
        first[self.is_first], last[self.is_last] = start, stop
        return replace(self, start=first, stop=last)

    def at(self, times: Floats) -> Table:
        return replace(self.table, frame=self.table.frame.assign(**{ELAPSED: times}))

    def following(
        self,
        change: Callable[[Table], Table],
        expressions: list[tuple[str, Expression]],
        span: float,
    ) -> "Rows":
        """The rows with `change` applied, and split wherever that alters a column over time.

        `expressions` are what `change` evaluates, by column. If they only compare the time with other
        values, as `elapsed > 24` does, a row can change only at those. If not, it is probed on a grid,
        and a jump between two probes is located by bisection.
        """
        columns = list(dict.fromkeys(column for column, _ in expressions))
        read = [column for _, expression in expressions for column in expression.columns]
        frame = self.table.frame.filter(dict.fromkeys([*read, *columns]))
        narrow = replace(self, table=replace(self.table, frame=frame))
        step = span / CELLS

        def probe(row: Integers, times: Floats) -> np.ndarray:
            frame = change(narrow.take(row).at(times)).frame[columns]
            return pd.util.hash_pandas_object(frame, index=False).to_numpy()

        if (candidates := _thresholds(narrow, change, expressions)) is not None:
            row, time = _jumps_among(self, probe, _rounded(candidates, step))
        else:
            each = np.split(np.arange(len(self.spell)), range(CHUNK, len(self.spell), CHUNK))
            parts = [_jumps(self, some, probe, step) for some in each]
            row, time = (np.concatenate(part) for part in zip(*parts, strict=True))
        row, start = np.r_[np.arange(len(self.spell)), row], np.r_[self.start, time]
        order = np.lexsort((start, row))
        row, start = row[order], start[order]
        stop = np.where(np.diff(row, append=-1) != 0, self.stop[row], np.roll(start, -1))
        pieces = replace(self.take(row), start=start, stop=stop)
        return replace(pieces, table=change(pieces.at((start + stop) / 2)))


def _thresholds(
    rows: Rows, change: Callable[[Table], Table], expressions: list[tuple[str, Expression]]
) -> Floats | None:
    """By (row, comparison), before the change and after it; None if time may act in any other way."""
    timed, before = {ELAPSED}, rows.table
    for _ in expressions:
        timed |= {column for column, value in expressions if timed & set(value.columns)}
    after, found = change(rows.at(rows.start)), []
    for _, expression in expressions:
        if (sides := expression.compared_with(ELAPSED)) is None:
            return None
        for side in sides:
            if not set(expression.read_by(side)) <= set(before.frame) - timed:
                return None
            found += [expression.evaluate(x.frame, side, x.labels) for x in (before, after)]
    if any(values.dtype.kind not in "fiub" for values in found):
        return None
    return np.array(found, float).reshape(-1, len(rows.start)).T


def _jumps_among(rows: Rows, probe: Probe, candidates: Floats) -> tuple[Integers, Floats]:
    """Those that lie inside their rows, and at which the values do change."""
    inside = (candidates > rows.start[:, None]) & (candidates < rows.stop[:, None])
    edges = np.sort(np.c_[rows.start, np.where(inside, candidates, rows.stop[:, None]), rows.stop])
    row, place = np.nonzero(np.diff(edges) > 0)
    seen = probe(row, (edges[row, place] + edges[row, place + 1]) / 2)
    at = np.flatnonzero((seen[1:] != seen[:-1]) & (row[1:] == row[:-1])) + 1
    return row[at], edges[row[at], place[at]]


def _rounded(times: Floats, step: float) -> Floats:
    """This puts a jump at 24 on 24, and not a hair beside a break there."""
    return times.round(9 - int(np.floor(np.log10(step))))


def _jumps(rows: Rows, some: Integers, probe: Probe, step: float) -> tuple[Integers, Floats]:
    """Those of these rows in which the values change, and when."""
    length = (rows.stop - rows.start)[some]
    probes = np.ceil(length / step).astype(int) + 1
    own = np.repeat(np.arange(len(probes)), probes)
    share = (np.arange(len(own)) - (np.cumsum(probes) - probes)[own]) / (probes[own] - 1)
    row = some[own]
    times = rows.start[row] + length[own] * share.clip(1e-7, 1 - 1e-7)
    seen = probe(row, times)
    at = np.flatnonzero((seen[1:] != seen[:-1]) & (row[1:] == row[:-1]))
    low, high = times[at], times[at + 1]
    parts = int(
        np.clip(CHUNK // max(len(at), 1), 2, 64)
    )  # A probe costs little more for more points.
    for _ in range(int(np.ceil(HALVINGS / np.log2(parts))) if len(at) else 0):
        grid = np.linspace(low, high, parts + 1)[1:-1]
        value = probe(np.tile(row[at], parts - 1), grid.ravel()).reshape(grid.shape)
        before, after = value == seen[at], value == seen[at + 1]
        if not (before | after).any():
            break
        low, high = np.where(before, grid, low).max(axis=0), np.where(after, grid, high).min(axis=0)
    return row[at], _rounded((low + high) / 2, step)


def chain(
    table: Table, owner: Integers, start: Floats, stop: Floats, event: Floats, columns: list[str]
) -> Rows:
    """A row continues a spell of the same owner that stopped, without an event, where it starts.

    Among several such spells it takes the one most like it in these columns, and then the latest.
    Rows are tried in the file's order and in order of time: the reading with fewer spells wins.
    """
    values = table.frame[columns].to_numpy()

    def spells_in(order: Integers) -> Integers:
        spell, count = np.empty(len(owner), np.int64), 0
        unfinished: dict[tuple[int, float], list[int]] = defaultdict(list)
        for row in order.tolist():
            if waiting := unfinished.get((owner[row], start[row])):
                likeness = (values[waiting] == values[row]).sum(axis=1)
                spell[row] = spell[waiting.pop(len(waiting) - 1 - int(likeness[::-1].argmax()))]
            else:
                spell[row], count = count, count + 1
            if not event[row]:
                unfinished[owner[row], stop[row]].append(row)
        return spell

    spell = np.arange(len(owner))
    if np.ptp(start) > 0:
        spell = min(spells_in(spell), spells_in(np.argsort(start, kind="stable")), key=np.max)
    return Rows(table, np.arange(len(spell)), spell, start, stop).take(np.lexsort((start, spell)))
