"""Covariates along whole spells, as they are or under a policy, ready to be lived through."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Table
from bayesedu.modelling import scenarios
from bayesedu.modelling.spec import PolicyCore
from bayesedu.solvers import lifetimes
from .inputs import Hazard, Inputs, derive
from .keys import ELAPSED
from .rows import Rows

GRID = 65  # points at which a term that is not linear in school duration is tabulated


class Means(NamedTuple):
    """Over lives."""

    survival: Floats  # by (group, interval), at the interval's end
    duration: Floats  # by spell: the expected stop, had the spell ended by its limit at the latest
    first_hazard: Floats
    outlasting: Floats  # by spell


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

    def part(self, spells: Integers) -> "Paths":
        """Of these spells, which are in order, and are numbered afresh."""
        own = np.flatnonzero(np.isin(self.rows.spell, spells))
        rows = replace(self.rows.take(own), spell=np.searchsorted(spells, self.rows.spell[own]))
        return replace(self, rows=rows, x=self.x[own], linked_x=self.linked_x[own])

    @cached_property
    def spans(self) -> lifetimes.Spans:
        return lifetimes.Spans.of(
            self.rows.spell, self.rows.start, self.rows.stop, self.hazard.breaks
        )

    def risk(self, coefficients: Floats, frailty: Floats, school: Floats | None = None) -> Floats:
        """By (row, life), from arrays by (spell, life)."""
        spell = self.rows.spell
        index = (self.x @ coefficients)[:, None] + frailty.take(spell, axis=0)
        if len(self.linked):
            assert school is not None
            table = np.tensordot(self.linked_x, coefficients[self.linked], 1)
            durations = school.take(spell, axis=0)
            below = np.searchsorted(self.grid[1:-1], durations, "right")
            places = below + len(self.grid) * np.arange(len(spell))[:, None]
            low, high = table.take(places), table.take(places + 1)
            index += low + (durations - self.grid[below]) / np.diff(self.grid)[below] * (high - low)
        return np.exp(index, out=index)

    def ends(
        self, log_hazard: Floats, risk: Floats, thresholds: Floats
    ) -> tuple[Floats, np.ndarray]:
        """By (spell, life): its stop, and whether its cumulative hazard passed its threshold."""
        return lifetimes.walk(self.spans, np.exp(log_hazard), risk, thresholds)[1:]

    def averaging(self, weights: Floats, lives: int) -> Callable[[Floats, Floats], Means]:
        """A function of the log hazard and the risk, for whole spells with weights by (group, spell)."""
        rows, spans, none = self.rows, self.spans, np.empty((0, 0))
        times = np.repeat(rows.start, lives), np.repeat(rows.stop, lives), spans.breaks
        shares = np.ascontiguousarray(np.repeat(weights[:, rows.spell], lives, axis=1) / lives)
        first, last = np.flatnonzero(rows.is_first), np.flatnonzero(rows.is_last)
        spell, each = np.repeat(rows.spell, lives), np.full(lives, 1 / lives)

        def means(log_hazard: Floats, risk: Floats) -> Means:
            baseline = np.exp(log_hazard)
            spent = lifetimes.walk(spans, baseline, risk, none)[0].ravel()
            survival, lived, left = lifetimes.survive(*times, baseline, risk.ravel(), spent, shares)
            return Means(
                survival,
                spans.breaks[0] + np.bincount(spell, lived) / lives,
                baseline[0] * (risk.take(first, axis=0) @ each),
                left.reshape(-1, lives).take(last, axis=0) @ each,
            )

        return means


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
