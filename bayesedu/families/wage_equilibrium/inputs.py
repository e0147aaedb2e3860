"""From settings and tables to panels by year and cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data import records
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError, counted, listing, suggestion
from bayesedu.findings import Finding
from bayesedu.solvers.equilibrium import Economy
from bayesedu.solvers.market import GIVEN, RENTED, SUPPLIED
from .cohorts import Cohorts, read_cohorts
from .keys import EquilibriumSpec
from .panels import Panel, calendar, levels_of
from .tree import Tree, build_tree, cell_name

ROLES = ("occupation", "education", "sex", "age")


@dataclass(frozen=True)
class Inputs:
    """Arrays are by (year, cell), with NaN for what is missing."""

    spec: EquilibriumSpec
    tables: Mapping[str, Table]
    years: Integers
    tree: Tree
    panel: Panel
    wage: Floats
    employment: Floats
    size: Floats
    reference: Floats  # by cell
    capital: Floats  # by (year, 1), or (year, 0) if there is none; likewise output
    output: Floats
    cohorts: Cohorts
    notes: list[Finding]

    @property
    def graduate(self) -> np.ndarray:
        if self.spec.education is None:
            return np.zeros(len(self.reference), bool)
        return (self.tree.cells[self.spec.education] == label(self.spec.graduate)).to_numpy()

    @property
    def is_blank(self) -> bool:
        """Whether its wages are yet to be simulated."""
        return bool(np.ptp(np.nan_to_num(self.wage, nan=1.0)) == 0)

    @cached_property
    def economy(self) -> Economy:
        spec, cohorts, cells = self.spec, self.cohorts, self.tree.cells
        occupation = (
            pd.factorize(cells[spec.occupation])[0]
            if spec.occupation
            else np.zeros(len(cells), int)
        )
        kind = np.full(len(cells), SUPPLIED if spec.population else GIVEN)
        columns = np.column_stack(
            [kind, cohorts.group, len(cohorts.groups) + occupation, self.graduate]
        )
        reference, given = np.log(self.reference), self.employment
        if spec.population:  # A first guess, from the inputs alone: equal shares of two thirds.
            given = (cohorts.stocks(0.5) / 1.5 / np.bincount(cohorts.group))[:, cohorts.group]
        if spec.capital:
            columns = np.vstack([columns, [RENTED if spec.capital.rented else GIVEN, 0, 0, 0]])
            typical = np.exp(np.nanmean(np.log(self.capital)))
            reference = np.append(reference, np.log(spec.capital.reference or typical))
            given = np.column_stack([given, pd.Series(self.capital[:, 0]).bfill().ffill()])
        return Economy(
            tree=self.tree.spans,
            inputs=np.ascontiguousarray(np.column_stack([self.tree.input_nodes, columns])),
            reference=reference,
            given=np.ascontiguousarray(np.log(given)),
            occupations=int(occupation.max()) + 1 if spec.population else 0,
            people=cohorts.people,
            flows=cohorts.flows,
            group_sex=cohorts.group_sex,
            lifetime=cohorts.lifetime,
            background_sex=cohorts.background_sex,
            mix=cohorts.mix,
        )


def read_inputs(spec: EquilibriumSpec, tables: Mapping[str, Table]) -> Inputs:
    own, table = spec.cells, tables["cells"]
    for key, column in [("year", spec.year), *(("cells.by", c) for c in own.by), *own]:
        table.require(
            [column] if isinstance(column, str) else [], key if "." in key else f"the key {key}"
        )
    table = table.complete([spec.year, *own.by], spec.missing)
    years = calendar(table, spec.year)
    levels = {column: levels_of(table, column) for column in own.by}
    _check_settings(spec, levels)
    tree = build_tree(spec, table, levels)
    panel = Panel(table, spec.year, years, tree.cells)
    employment, notes = panel.values(own.employment, zero=True), []
    if (shut := (panel.unit < 0) & (table.numbers(own.employment) > 0)).any():
        problem = f"the employment in closed cells is left out, in {table.rows(shut)}."
        notes.append(table.warning(problem, "To count it, take those cells out of closed."))
    table = records.positive(panel.counted("in closed cells"), own.employment, panel.inside)[1]
    employment[employment == 0] = np.nan
    if absent := employment.size - int(panel.inside.sum()):
        problem = (
            f"{absent:,} of {employment.size:,} cell-years have no row, and count as unobserved."
        )
        notes.append(table.warning(problem, "If a cell has no workers, add it to closed.", "note"))
    if not spec.population:
        remedy = "Without a [population] table, supply is taken as given: fill it in"
        panel.require(employment, own.employment, remedy)
    cohorts = read_cohorts(spec, tables, years, tree.cells)
    if spec.population:
        _check_room(table, years, cohorts, employment)

    typical = pd.DataFrame(np.log(employment)).mean().to_numpy()
    if own.reference:
        typical = pd.DataFrame(np.log(panel.values(own.reference))).mean().to_numpy()
    for i in np.flatnonzero(np.isnan(typical)):
        raise table.error(
            f'the cell {cell_name(tree.cells.iloc[i].to_dict())} has no "{own.reference or own.employment}" '
            "in any year. Add it to closed, or give it a typical employment in cells.reference."
        )
    table = records.positive(table, own.wage, panel.inside)[1]
    wage = panel.values(own.wage, zero=True)
    wage[wage == 0] = np.nan
    if (unpaid := np.isnan(wage).all(axis=0)).any():
        problem = (
            f"no year has a wage for {counted(int(unpaid.sum()), 'cell')}, such as "
            f"{cell_name(tree.cells.iloc[unpaid.argmax()].to_dict())}. A weight that no wage bears on "
            "rests on its prior, and slows the sampler."
        )
        notes.append(
            table.warning(
                problem,
                "If that happens, close those cells.",
                gist="some weights rest on their priors",
            )
        )
    size = np.broadcast_to(np.exp(typical), wage.shape)
    if own.size:
        size = panel.values(own.size, zero=True)
        needed = np.where(
            np.isnan(wage) & np.isnan(employment), 1, np.where(size > 0, size, np.nan)
        )
        panel.require(needed, own.size, "An observed cell needs a positive size")
    capital, output, joined = _capital(spec, tables, years)
    joined |= cohorts.joined
    ends = [end for policy in spec.policy if isinstance(end := getattr(policy, "until", 0), int)]
    until = max(ends, default=0)
    notes += [found for each in joined.values() for found in each.unmatched(until)]
    used = {
        name: each.counted("outside the cells' years or ages", until)
        for name, each in joined.items()
    }
    cells = panel, wage, employment, size, np.exp(typical)
    tables = {**tables, "cells": table, **used}
    return Inputs(spec, tables, years, tree, *cells, capital, output, cohorts, notes)


def _check_settings(spec: EquilibriumSpec, levels: Mapping[str, Sequence[str]]) -> None:
    by, roles = spec.cells.by, {role: column for role in ROLES if (column := getattr(spec, role))}
    if (
        len(levels) < len(by)
        or len(set(roles.values())) < len(roles)
        or {"nest", spec.year} & {*by}
    ):
        raise InputError(
            'cells.by must name each column once, and neither the year nor "nest". '
            "A column has at most one role."
        )
    if spec.weights:
        raise InputError(
            "Cells take no survey weights. Apply them when you compute the cells, and remove weights."
        )
    for role, column in roles.items():
        if column not in by:
            raise InputError(f'{role} = "{column}" is not in cells.by. {suggestion(column, by)}')
    for key, columns in [("common_shocks", spec.shock_levels), ("home_trends", spec.home_trends)]:
        known = [column for column in by if key == "common_shocks" or column != spec.occupation]
        for column in (column for column in columns or () if column and column not in known):
            raise InputError(
                f'{key} names "{column}", which is no column that it can vary with. '
                + suggestion(column, known)
            )
    if spec.home_trends is not None and not spec.population:
        raise InputError("home_trends needs a [population] table. Add one, or remove the key.")
    if spec.education and label(spec.graduate) not in levels[spec.education]:
        raise InputError(
            f'graduate must be the value of "{spec.education}" for college: '
            f"one of {listing(levels[spec.education])}."
        )
    if spec.college and not spec.population:
        raise InputError(
            "A [college] table needs a [population] table, for the size of each cohort."
        )
    if spec.population:
        if not spec.education or len(levels[spec.education]) != 2:
            raise InputError(
                "With a [population] table, education must name a column with two values."
            )
        if spare := [column for column in by if column not in roles.values()]:
            raise InputError(
                f"With a [population] table, {listing(spare)} needs a role: one of {listing(ROLES)}."
            )


def _check_room(table: Table, years: Integers, cohorts: Cohorts, employment: Floats) -> None:
    employed = np.nan_to_num(employment) @ np.eye(len(cohorts.groups))[cohorts.group]
    most = np.maximum(cohorts.stocks(0.0), cohorts.stocks(1.0))
    for t, g in np.argwhere(employed > most):
        raise table.error(
            f"in {years[t]}, the cells with {cell_name(cohorts.groups.iloc[g].to_dict())} employ "
            f"{employed[t, g]:,.6g} people, but the population has at most {most[t, g]:,.6g}. Check "
            "that both are in one unit, and that a full-time worker counts as one."
        )


def _capital(
    spec: EquilibriumSpec, tables: Mapping[str, Table], years: Integers
) -> tuple[Floats, Floats, dict[str, Panel]]:
    none = np.empty((len(years), 0))
    if spec.capital is None:
        return none, none, {}
    table, own = tables["capital"], spec.capital
    table.require(filter(None, [spec.year, own.stock, own.output]), "[capital]")
    panel = Panel(
        table.complete([spec.year], spec.missing), spec.year, years, pd.DataFrame(index=[0])
    )
    stock = panel.values(own.stock)
    if not own.rented or np.isnan(stock).all():
        panel.require(stock, own.stock, "Fill it in")
    return stock, panel.values(own.output) if own.output else none, {"capital": panel}
