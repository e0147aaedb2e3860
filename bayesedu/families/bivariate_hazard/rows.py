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
CHUNK = 2000  # rows split at a time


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

        Each row is probed on a grid. A jump between two probes is then located by bisection, so
        the split is exact for a step such as `elapsed > 24`. `expressions` are what `change`
        evaluates, by column: only what they read is copied for the probes.
        """
        columns = list(dict.fromkeys(column for column, _ in expressions))
        read = [column for _, expression in expressions for column in expression.columns]
        frame = self.table.frame.filter(dict.fromkeys([*read, *columns]))
        narrow = replace(self, table=replace(self.table, frame=frame))
        parts = []
        for first in range(0, len(self.spell), CHUNK):
            some = narrow.take(np.arange(first, min(first + CHUNK, len(self.spell))))
            row, time = _jumps(some, lambda table: change(table).frame[columns], span / CELLS)
            parts.append((first + row, time))
        row, time = (np.concatenate(part) for part in zip(*parts, strict=True))
        row, start = np.r_[np.arange(len(self.spell)), row], np.r_[self.start, time]
        order = np.lexsort((start, row))
        row, start = row[order], start[order]
        stop = np.where(np.diff(row, append=-1) != 0, self.stop[row], np.roll(start, -1))
        pieces = replace(self.take(row), start=start, stop=stop)
        return replace(pieces, table=change(pieces.at((start + stop) / 2)))


def _jumps(
    rows: Rows, values: Callable[[Table], pd.DataFrame], step: float
) -> tuple[Integers, Floats]:
    """The rows in which the values change, and when."""

    def probe(row: Integers, times: Floats) -> np.ndarray:
        frame = values(rows.take(row).at(times))
        return pd.util.hash_pandas_object(frame, index=False).to_numpy()

    length = rows.stop - rows.start
    probes = np.ceil(length / step).astype(int) + 1
    row = np.repeat(np.arange(len(probes)), probes)
    share = (np.arange(len(row)) - (np.cumsum(probes) - probes)[row]) / (probes[row] - 1)
    times = rows.start[row] + length[row] * share.clip(1e-7, 1 - 1e-7)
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
    # Rounding puts a jump at 24 on 24, and not a hair beside a break there.
    return row[at], ((low + high) / 2).round(9 - int(np.floor(np.log10(step))))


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
