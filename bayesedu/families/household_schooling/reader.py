"""The first part of the family: from keys and two tables to checked inputs."""

from typing import Any

import numpy as np

from bayesedu.data.expressions import as_read_in_format_1
from bayesedu.modelling.contract import Data, Reader, Tables
from .inputs import Inputs, read_inputs
from .keys import HouseholdSpec


class HouseholdReader(Reader[HouseholdSpec]):
    keys = HouseholdSpec

    def read(self, spec: HouseholdSpec, tables: Tables) -> Data[Inputs]:
        inputs = read_inputs(spec, tables["households"], tables["children"])
        named = [column for _, column in [*spec.households, *spec.children]]
        columns = [spec.household, spec.year, *named]
        columns += [*inputs.settable, *(inputs.shares.formula.columns if inputs.shares else [])]
        used = {"households": inputs.years, "children": inputs.children}
        return Data(
            inputs, inputs.spec, used, columns, inputs.settable, inputs.explained, inputs.notes
        )

    def with_stand_ins(self, spec: HouseholdSpec, tables: Tables) -> tuple[HouseholdSpec, Tables]:
        own = spec.children
        outcomes = {
            "households": [spec.households.income, spec.households.pregnant],
            "children": [own.school, own.work, own.wage, own.passed],
        }
        return spec, {
            n: t.with_absent(dict.fromkeys(outcomes[n], np.nan)) for n, t in tables.items()
        }

    def upgraded(self, settings: dict[str, Any], saved_format: int) -> dict[str, Any]:
        if saved_format > 1:
            return settings
        terms = {name: as_read_in_format_1(x) for name, x in settings.get("terms", {}).items()}
        solver = {"states": 2500, "draws": 50, "likelihood_draws": 64, "cluster": 1, "starts": 1}
        solver |= settings.get("solver", {})
        return settings | {"terms": terms, "solver": solver}
