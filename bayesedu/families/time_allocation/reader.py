"""The first part of the family: from keys and a panel to checked inputs."""

from dataclasses import replace
from typing import Any

from bayesedu.modelling.contract import Data, Reader, Tables
from . import suitability
from .inputs import Inputs, covariates_of, read_inputs
from .keys import AllocationSpec


class AllocationReader(Reader[AllocationSpec]):
    keys = AllocationSpec

    def read(self, spec: AllocationSpec, tables: Tables) -> Data[Inputs]:
        inputs = read_inputs(spec, tables["data"])
        covariates = list(
            dict.fromkeys(c for f in inputs.formulas.values() for c in covariates_of(f))
        )
        columns = [spec.person, spec.year, *dict(spec.columns).values(), *covariates]
        explained = [column for key, column in spec.columns if column and key != "age"]
        findings = suitability.findings(inputs)
        return Data(inputs, spec, {"data": inputs.table}, columns, covariates, explained, findings)

    def with_stand_ins(self, spec: AllocationSpec, tables: Tables) -> tuple[AllocationSpec, Tables]:
        """A table that needs only covariates, and each person's grade and experience in his first year."""
        names, table = spec.columns, tables["data"]
        stocks = [*filter(None, [names.grade, names.experience])]
        table.require([spec.person, spec.year, *stocks], "the model")
        frame = table.frame.reset_index(drop=True)
        starts = frame.sort_values(spec.year).groupby(spec.person)[stocks].transform("first")
        outcomes = {names.hours: 1.0, names.wage: 1.0, names.consumption: 1.0, names.study: 1.0}
        filled = frame.assign(**starts, **{name: value for name, value in outcomes.items() if name})
        frame = filled.assign(**{names.enrolled: 1}).set_axis(table.frame.index)
        return spec, {"data": replace(table, frame=frame)}

    def upgraded(self, settings: dict[str, Any], saved_format: int) -> dict[str, Any]:
        """In format 1 every method went in two steps, "solution" too."""
        if saved_format > 1:
            return settings
        solver = {"basis": "pooled", "states": 512, "people": 96} | settings.get("solver", {})
        method = "kernel" if settings.get("method") == "kernel" else "iterated"
        return settings | {"method": method, "solver": solver}
