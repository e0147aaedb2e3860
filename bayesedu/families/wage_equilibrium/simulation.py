"""New measurements of the equilibrium, and the statistics by which they are checked."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesedu.data.table import Table
from bayesedu.families.wage_equilibrium.observations import KINDS
from bayesedu.families.wage_equilibrium.panels import Panel
from bayesedu.families.wage_equilibrium.program import Program
from bayesedu.families.wage_equilibrium.spec import EquilibriumSpec
from custom_samplers.jit import Floats


def simulate(program: Program, vector: Floats, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Every table, with what was observed drawn again, and what was missing still missing."""
    inputs, spec, seen = program.inputs, program.inputs.spec, program.seen
    program.path(program.parameters.flat(vector))
    values = program.replicate(vector, rng)
    frames = {name: table.frame.copy() for name, table in inputs.tables.items()}

    def write(name: str, panel: Panel, column: str | None, kind: str) -> None:
        if column and (seen.kind == KINDS.index(kind)).any():
            frames[name] = frames[name].loc[panel.table.frame.index]
            frames[name][column] = panel.rows(
                seen.panel(values, kind, (len(inputs.years), len(panel.units)))
            )

    write("cells", inputs.panel, spec.cells.wage, "wage")
    write("cells", inputs.panel, spec.cells.employment, "employment")
    if spec.college:
        write("college", inputs.cohorts.joined["college"], spec.college.attend, "attendance")
    if spec.capital:
        table = inputs.tables["capital"].complete([spec.year], "drop")
        panel = Panel(table, spec.year, inputs.years, pd.DataFrame(index=[0]))
        write("capital", panel, spec.capital.stock, "capital")
        write("capital", panel, spec.capital.output, "output")
    for frame in frames.values():
        frame.attrs["simulated"] = True
    return frames


def with_placeholders(spec: EquilibriumSpec, tables: Mapping[str, Table]) -> dict[str, Table]:
    """The tables with stand-ins for the outcomes that are yet to be simulated."""
    wanted: dict[str, dict[str | None, float]] = {"cells": {spec.cells.wage: 1.0}}
    if spec.population and spec.cells.reference:
        wanted["cells"][spec.cells.employment] = 1e-9
    wanted |= {"college": {spec.college.attend: 0.5}} if spec.college else {}
    wanted |= {"capital": {spec.capital.output: 1.0}} if spec.capital else {}
    return {
        name: replace(
            table,
            frame=table.frame.assign(
                **{c: x for c, x in wanted.get(name, {}).items() if c and c not in table.frame}
            ),
        )
        for name, table in tables.items()
    }


def averages(program: Program) -> dict[str, Floats]:
    """The checked statistics, as weights on the observations: means by group, early and late."""
    inputs, seen, found = program.inputs, program.seen, {}
    spec, thirds = inputs.spec, np.array_split(np.arange(len(inputs.years)), 3)
    units = {
        "wage": inputs.tree.cells,
        "employment": inputs.tree.cells,
        "attendance": inputs.cohorts.backgrounds,
    }
    for kind, frame in units.items():
        columns = [c for c in (spec.education, spec.sex) if c and c in frame] or list(
            frame.columns[:1]
        )
        groups = (
            frame.groupby(columns).indices.items() if columns else [("all", np.arange(len(frame)))]
        )
        for name, members in groups:
            for times in thirds:
                weights = seen.size * (
                    (seen.kind == KINDS.index(kind))
                    & np.isin(seen.unit, members)
                    & np.isin(seen.time, times)
                )
                if weights.any():
                    what = "attendance, arcsine of root" if kind == "attendance" else f"log {kind}"
                    when = f"{inputs.years[times[0]]}-{inputs.years[times[-1]]}"
                    found[f"{what}: {'/'.join(np.atleast_1d(name))}, {when}"] = (
                        weights / weights.sum()
                    )
    return found
