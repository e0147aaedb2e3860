"""Each tuned sweep beside its floor: its random numbers, and one pass over the data."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.arrays import Floats
from bayesedu.data import studies
from bayesedu.modelling.model import Model
from benchmarks import measure
from benchmarks.printing import judge, table
from custom_samplers.numerics.linalg import fill_index

SWEEPS = 20


def _floor(rng: np.random.Generator, normals: Floats, designs: list[Any]) -> None:
    for _ in range(SWEEPS):
        rng.standard_normal(out=normals)
        for design in designs:
            fill_index(*design)


def _needs(model: Model) -> tuple[int, list[Floats]]:
    """How many latent variables and effects a sweep draws, and the designs that it reads."""
    if isinstance(model, be.BivariateHazard):
        hazards = model.parts.data.inputs.hazards.values()
        return len(hazards) * len(model.parts.data.inputs.people), [
            hazard.spells.x for hazard in hazards
        ]
    assert isinstance(model, be.OrderedTobit)
    sample = model.parts.data.inputs.sample
    latents = len(sample.level) * (sample.levels > 1) + np.isin(sample.outcome, sample.limits).sum()
    return int(latents) + sample.groups * sample.levels, [
        sample.schooling_x.T.copy(),
        sample.outcome_x.T.copy(),
    ]


def main() -> None:
    system, hazard = (
        be.read_model(studies.folder(name) / "model.toml")
        for name in ("li_completion", "li_duration")
    )
    assert isinstance(system, be.OrderedTobit)
    data, rng = system.parts.data.inputs.table.frame, np.random.default_rng(1)
    models: dict[str, Model] = {
        "system": system,
        "hazard": hazard,
        "ordered probit": be.OrderedTobit(data, schooling=system.spec.schooling),
        "tobit": be.OrderedTobit(data, outcome=system.spec.outcome, limits=(0, 1)),
    }
    times = {}
    for name, model in models.items():
        step, (count, designs) = model.step(), _needs(model)
        step.start(model.parts.likelihood.start(rng))
        step.advance(200)
        passes = [(x, np.ones(len(x)), np.empty(x.shape[1])) for x in designs if len(x)]
        jobs = {
            "sweep": partial(step.advance, SWEEPS),
            "floor": partial(_floor, rng, np.empty(count), passes),
        }
        times[name] = measure.milliseconds(jobs, calls=1) / SWEEPS
    found = pd.DataFrame(times).T.rename_axis("milliseconds").eval("ratio = sweep / floor")
    table(found)
    judge("The hazard's sweep over its floor", found.at["hazard", "ratio"], most=5)
