"""Covariates along whole spells, as they are or under a policy, ready to be lived through."""

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Table
from bayesedu.modelling import scenarios
from bayesedu.modelling.spec import PolicyCore
from custom_samplers.numerics.jit import kernel
from .inputs import Hazard, Inputs, derive
from .keys import ELAPSED
from .rows import Rows

GRID = 65  # points at which a term that is not linear in school duration is tabulated


class Lives(NamedTuple):
    """For each spell: means over its lives, and the end of each life."""

    survival: Floats  # by (spell, interval), at the interval's end
    duration: Floats  # the expected stop, had the spell ended by its limit at the latest
    first_hazard: Floats
    stop: Floats  # by (spell, life)
    event: np.ndarray


@dataclass(frozen=True)
class Paths:
    hazard: Hazard
    rows: Rows
    x: Floats  # centred, with zeros in the terms that hold school duration
    linked: Integers  # those terms
    grid: Floats
    linked_x: Floats  # by (row, grid point, linked term)

    @classmethod
    def of(cls, hazard: Hazard, rows: Rows, policy: PolicyCore | None = None) -> "Paths":
        rows = _changed(hazard, rows, policy)
        nothing = np.empty(0, np.int64), np.empty(0), np.empty((len(rows.spell), 0, 0))
        return cls(hazard, rows, _design(hazard, rows.table), *nothing)

    @classmethod
    def linked_to_school(
        cls, inputs: Inputs, role: str, rows: Rows, policy: PolicyCore | None = None
    ) -> "Paths":
        """Paths whose column for the time in school, if they have one, follows each life."""
        hazard, link = inputs.hazards[role], inputs.link
        paths = cls.of(hazard, rows, policy)
        if link is None or role != "outcome":
            return paths
        linked, table = hazard.design.terms_with(link) - 1, paths.rows.table
        grid = np.array([hazard.table.numbers(link).min(), inputs.hazards["schooling"].breaks[-1]])
        if not all(link in hazard.terms[k].split(":") for k in linked):
            # A term that is not linear may jump at any number in it, so those get a point each side.
            numbers = re.findall(r"\d+\.?\d*", " ".join(hazard.terms[k] for k in linked))
            edges = np.outer(np.array(numbers, float), [1 - 1e-9, 1, 1 + 1e-9]).ravel()
            grid = np.union1d(np.linspace(grid[0], grid[1], GRID), edges.clip(grid[0], grid[1]))
        tables = (replace(table, frame=table.frame.assign(**{link: value})) for value in grid)
        linked_x = np.stack([_design(hazard, each)[:, linked] for each in tables], axis=1)
        paths.x[:, linked] = 0
        return replace(paths, linked=linked, grid=grid, linked_x=linked_x)

    def live(
        self,
        coefficients: Floats,
        log_hazard: Floats,
        frailty: Floats,
        thresholds: Floats,
        school: Floats | None = None,
    ) -> Lives:
        """Arrays are by (spell, life). A life ends when its cumulative hazard passes its threshold."""
        rows = self.rows
        index = (self.x @ coefficients)[:, None] + frailty[rows.spell]
        if len(self.linked):
            assert school is not None
            table = self.linked_x @ coefficients[self.linked]
            durations = school[rows.spell]
            below = np.searchsorted(self.grid[1:-1], durations, "right")
            low, high = (np.take_along_axis(table, below + k, axis=1) for k in (0, 1))
            index += low + (durations - self.grid[below]) / np.diff(self.grid)[below] * (high - low)
        times = rows.spell, rows.start, rows.stop, self.hazard.breaks
        return Lives(*_live(*times, np.exp(log_hazard), np.exp(index), thresholds))


def _design(hazard: Hazard, table: Table) -> Floats:
    return hazard.design.on(table)[:, 1:] - hazard.spells.centre


def _changed(hazard: Hazard, rows: Rows, policy: PolicyCore | None) -> Rows:
    """The rows with their varying columns and the policy's, split where those change in time."""
    columns = [*hazard.fixed_columns, *hazard.varying]
    expressions = {
        c: e for c, e in (policy.expressions() if policy else {}).items() if c in columns
    }

    def change(table: Table) -> Table:
        table = derive(table, hazard.varying)
        if policy is None:
            return table
        table = scenarios.apply_policy(policy, table, columns)
        return derive(table, {c: e for c, e in hazard.varying.items() if c not in expressions})

    evaluated = [*hazard.varying.items(), *expressions.items()]
    if any(ELAPSED in expression.columns for _, expression in evaluated):
        return rows.following(change, evaluated, np.ptp(hazard.breaks))
    return replace(rows, table=change(rows.table))


@kernel
def _live(
    spell: Integers,
    start: Floats,
    stop: Floats,
    breaks: Floats,
    baseline: Floats,
    risk: Floats,
    thresholds: Floats,
) -> tuple[Floats, Floats, Floats, Floats, np.ndarray]:
    spells, lives = thresholds.shape
    survival = np.zeros((spells, baseline.size))
    duration, first_hazard = np.zeros(spells), np.zeros(spells)
    end, event = np.empty((spells, lives)), np.zeros((spells, lives), np.bool_)
    alive, left, m = np.empty(lives), np.empty(lives), 0
    for row in range(spell.size):
        s, time = spell[row], start[row]
        if row == 0 or spell[row - 1] != s:
            m = 0
            while breaks[m + 1] <= time:
                m += 1
            duration[s] = time
            for life in range(lives):
                alive[life], left[life] = 1.0, thresholds[s, life]
                first_hazard[s] += baseline[m] * risk[row, life] / lives
        while time < stop[row]:
            until = min(stop[row], breaks[m + 1])
            length, lived, surviving = until - time, 0.0, 0.0
            for life in range(lives):
                total = baseline[m] * risk[row, life] * length
                staying = math.exp(-total)
                lived += alive[life] * (
                    (1.0 - staying) / total if total > 1e-6 else 1.0 - 0.5 * total
                )
                alive[life] *= staying
                surviving += alive[life]
                if not event[s, life]:
                    event[s, life] = left[life] < total
                    end[s, life] = time + length * left[life] / total if event[s, life] else until
                    left[life] -= total
            duration[s] += length * lived / lives
            survival[s, m] = surviving / lives
            time = until
            if until == breaks[m + 1]:
                m += 1
    return survival, duration, first_hazard, end, event
