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
        columns += [c for d in (inputs.market, inputs.shares) if d for c in d.formula.columns]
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
        terms = settings.get("terms", {}) if saved_format == 1 else {}
        terms |= {name: as_read_in_format_1(text) for name, text in terms.items()}
        return settings
