"""The first part of the family: from keys and tables to checked inputs."""

from dataclasses import replace

import numpy as np

from bayesedu.data.table import Table
from bayesedu.findings import Finding
from bayesedu.modelling.contract import Data, Reader, Tables
from . import structure, suitability
from .bounds import limits_on
from .inputs import Inputs, read_inputs
from .keys import SystemSpec
from .structure import Declared


class SystemReader(Reader[SystemSpec]):
    keys = SystemSpec

    def read(self, spec: SystemSpec, tables: Tables) -> Data[list[Inputs]]:
        each, found = read_inputs(spec, tables)
        inputs = each[0]
        columns = [c for own in spec.imputed.values() for c in own]
        for e in inputs.equations:
            columns += [
                *(e.keys.interval or [e.column]),
                *e.reads,
                *e.limit_columns,
                *filter(None, [e.keys.group]),
            ]
        used = {name: own.table for name, own in zip(tables, each, strict=False)}
        continuous = [column for column, e in inputs.explained.items() if not e.is_discrete]
        found = [*found, *suitability.findings(inputs)]
        if len(each) > 1:
            problem = f"The {len(each)} imputations are fitted apart, and their draws are mixed."
            found.append(
                Finding(problem, "The intervals include the variation between them.", "note")
            )
        return Data(each, inputs.spec, used, columns, inputs.covariates, continuous, found)

    def with_stand_ins(self, spec: SystemSpec, tables: Tables) -> tuple[SystemSpec, Tables]:
        equations, filled = structure.declared(spec), {}
        for name, table in tables.items():
            rng = np.random.default_rng(0)
            for e in equations:
                for column in spec.imputed.get(e.column, [e.column]):
                    if not (
                        e.keys.interval
                        or (column in table.frame and table.frame[column].notna().any())
                    ):
                        table.require(e.limit_columns, f"equations.{e.name}")
                        table = replace(
                            table, frame=table.frame.assign(**{column: _stand_in(e, table, rng)})
                        )
            filled[name] = table
        return spec, filled


def _stand_in(equation: Declared, table: Table, rng: np.random.Generator) -> np.ndarray:
    keys = equation.keys
    if keys.type == "ordered" and not keys.levels:
        raise equation.error(
            f'needs its levels listed, to simulate "{equation.column}". Add levels.'
        )
    if equation.is_discrete:
        return rng.permutation(np.resize(keys.levels or [0, 1], len(table)))
    lower, upper = limits_on(keys.limits, table)
    start = np.where(np.isfinite(lower), lower, np.minimum(upper - 1, 0))
    values = start + rng.uniform(0.1, 0.9, len(table)) * np.minimum(upper - start, 1)
    return np.exp(values) if equation.formula.logged else values
