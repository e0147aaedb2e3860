"""The first part of the family: from keys and tables of spells to checked inputs."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesedu.data.expressions import as_read_in_format_1
from bayesedu.errors import InputError
from bayesedu.modelling.contract import Data, Reader, Tables
from . import suitability
from .inputs import Inputs, read_inputs
from .keys import ROLES, HazardSpec
from .parameters import parameters_of


class HazardReader(Reader[HazardSpec]):
    keys = HazardSpec

    def read(self, spec: HazardSpec, tables: Tables) -> Data[Inputs]:
        inputs = read_inputs(spec, dict(tables))
        priors, findings = parameters_of(inputs).priors, suitability.findings(inputs)
        columns, explained, hazards = [spec.person], [], {}
        for role, hazard in inputs.hazards.items():
            at, found = suitability.baseline_place(
                hazard, priors, bool(spec.parameters or spec.fixed)
            )
            findings += found
            settled = {"breaks": hazard.breaks.tolist(), "baseline_at": at}
            settled["grouped"] = hazard.periods.length if hazard.periods else False
            settled |= {"school_duration": inputs.link} if role == "outcome" else {}
            hazards[role] = replace(
                hazard, section=(own := hazard.section).model_copy(update=settled)
            )
            event = hazard.design.formula.response
            columns += [own.start, own.stop, event, own.spell, *hazard.fixed_columns]
            explained += [event, own.stop]
        spec = spec.model_copy(update={role: hazard.section for role, hazard in hazards.items()})
        inputs = replace(inputs, spec=spec, hazards=hazards)
        explained += filter(None, [inputs.link])
        used = {role: hazard.table for role, hazard in hazards.items()}
        return Data(inputs, spec, used, columns, inputs.settable, explained, findings)

    def with_stand_ins(self, spec: HazardSpec, tables: Tables) -> tuple[HazardSpec, Tables]:
        """Spells of covariates alone all end in the event, at exact times that differ, since a
        duration may be a covariate."""
        filled = {}
        for role, table in tables.items():
            section, frame = spec.sections()[role], table.frame.copy()
            if (event := section.read_formula(role).response) not in frame:
                frame[event] = 1
            if section.stop not in frame:
                if not section.breaks:
                    raise InputError(f'To simulate "{section.stop}", give {role}.breaks.')
                last = section.breaks[-1]
                start = table.numbers(section.start) if section.start else 0
                frame[section.stop] = last - (last - start) * np.linspace(0, 0.9, len(frame))
            if frame.shape != table.frame.shape and section.grouped is None:
                spec = spec.model_copy(update={role: section.model_copy(update={"grouped": False})})
            filled[role] = replace(table, frame=frame)
        return spec, filled

    def upgraded(self, settings: dict[str, Any], saved_format: int) -> dict[str, Any]:
        for section in (settings[role] for role in ROLES if role in settings and saved_format == 1):
            varying = {
                k: as_read_in_format_1(text) for k, text in section.get("varying", {}).items()
            }
            section |= {"grouped": False, "baseline_at": "zero", "varying": varying}
        return settings
