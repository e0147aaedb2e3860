"""The first part of the family: from keys and tables to checked inputs."""

import numpy as np

from bayesedu.data import units
from bayesedu.findings import Finding
from bayesedu.modelling.contract import Data, Reader, Tables
from .inputs import Inputs, read_inputs
from .keys import EquilibriumSpec


class EquilibriumReader(Reader[EquilibriumSpec]):
    keys = EquilibriumSpec

    def read(self, spec: EquilibriumSpec, tables: Tables) -> Data[Inputs]:
        inputs = read_inputs(spec, tables)
        if np.isnan(inputs.wage).all():
            raise inputs.tables["cells"].error(f'column "{spec.cells.wage}" is empty. Fill it in.')
        named = [
            value for name in tables for _, value in getattr(spec, name) if isinstance(value, str)
        ]
        columns = [spec.year, *spec.cells.by, *named]
        return Data(inputs, spec, inputs.tables, columns, findings=[*inputs.notes, *_units(inputs)])

    def with_stand_ins(
        self, spec: EquilibriumSpec, tables: Tables
    ) -> tuple[EquilibriumSpec, Tables]:
        wanted: dict[str, dict[str | None, float]] = {"cells": {spec.cells.wage: 1.0}}
        if spec.population and spec.cells.reference:
            wanted["cells"][spec.cells.employment] = 1e-9
        wanted |= {"college": {spec.college.attend: 0.5}} if spec.college else {}
        wanted |= {"capital": {spec.capital.output: 1.0}} if spec.capital else {}
        return spec, {
            name: table.with_absent(wanted.get(name, {})) for name, table in tables.items()
        }


def _units(inputs: Inputs) -> list[Finding]:
    spec, tables, own = inputs.spec, inputs.tables, inputs.spec.cells
    if inputs.is_blank:
        return []
    wages = inputs.wage[inputs.wage > 0]
    money = "wages, tuition and output for a year, in one currency"
    found = (
        units.logs_for_levels(tables["cells"], own.wage, wages) if wages.min(initial=9) > 4 else []
    )
    if spec.college and spec.college.tuition:
        tuition, wage = units.typical(inputs.cohorts.tuition), ("a wage", units.typical(wages))
        found += units.out_of_scale(
            tables["college"], spec.college.tuition, tuition, wage, (0, 3), money
        )
    if spec.capital and spec.capital.output:
        bill = "a wage bill", units.typical(np.nansum(inputs.wage * inputs.employment, axis=1))
        output = units.typical(inputs.output)
        found += units.out_of_scale(
            tables["capital"], spec.capital.output, output, bill, (0.8, 10), money
        )
    if spec.population:
        employed = units.typical(np.nansum(inputs.employment, axis=1))
        people = "a population", units.typical(inputs.cohorts.stocks(0.5).sum(axis=1))
        unit = "employment and people in one unit"
        found += units.out_of_scale(
            tables["cells"], own.employment, employed, people, (0.02, 1), unit
        )
    return found
