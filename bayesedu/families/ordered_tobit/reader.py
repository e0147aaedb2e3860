"""The first part of the family: from keys and a table to checked inputs."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesedu.errors import InputError
from bayesedu.modelling.contract import Data, Reader, Tables
from . import suitability
from .inputs import Inputs, read_inputs
from .keys import OrderedTobitSpec


class TobitReader(Reader[OrderedTobitSpec]):
    keys = OrderedTobitSpec

    def read(self, spec: OrderedTobitSpec, tables: Tables) -> Data[Inputs]:
        inputs = read_inputs(spec, tables["data"])
        responses = [design.formula.response for design in inputs.designs.values()]
        columns, used = [*responses, *inputs.covariates, inputs.group], {"data": inputs.table}
        explained, findings = responses[-1:] if inputs.outcome else [], suitability.findings(inputs)
        return Data(inputs, inputs.spec, used, columns, inputs.covariates, explained, findings)

    def upgraded(self, settings: dict[str, Any], saved_format: int) -> dict[str, Any]:
        """A fit that does not name the key is from before schooling had group effects."""
        grouped = "group" in settings and "schooling" in settings
        return {"group_in_schooling": False} | settings if grouped else settings

    def with_stand_ins(
        self, spec: OrderedTobitSpec, tables: Tables
    ) -> tuple[OrderedTobitSpec, Tables]:
        table = tables["data"]
        frame, rng = table.frame.copy(), np.random.default_rng(0)
        for role, formula in spec.formulas().items():
            if formula.response in frame and frame[formula.response].notna().any():
                continue
            if role == "outcome":
                values = np.clip(rng.normal(size=len(frame)), -1, 1)
                lower, upper = spec.bounds()
                values = np.clip(values + np.clip(0, lower, upper), lower, upper)
                values[::2] = np.mean(np.clip([values.min() - 1, values.max() + 1], lower, upper))
                frame[formula.response] = np.exp(values) if formula.logged else values
            elif spec.levels:
                frame[formula.response] = rng.permutation(np.resize(spec.levels, len(frame)))
            else:
                raise InputError(f'To simulate "{formula.response}", list its levels.')
        return spec, {"data": replace(table, frame=frame)}
