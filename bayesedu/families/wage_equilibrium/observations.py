"""Everything that the equilibrium explains, as one vector in order of kind, series and year."""

from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers import equilibrium
from .inputs import Inputs

KINDS = ("wage", "employment", "attendance", "capital", "output")


class Observations(NamedTuple):
    """Values are logs, except that a rate of attendance is the arcsine of its root. On that scale its
    sampling variance does not depend on the rate, and 0 and 1 are allowed."""

    value: Floats
    place: Integers  # in the solver's result
    kind: Integers
    unit: Integers
    time: Integers
    gap: Integers
    size: Floats  # relative to the median of its kind

    @property
    def design(self) -> tuple[Integers, Integers, Floats]:
        return self.kind, self.gap, self.size

    @classmethod
    def of(cls, inputs: Inputs) -> "Observations":
        economy = inputs.economy
        spec = inputs.spec
        cohorts = inputs.cohorts
        count = len(inputs.reference)
        at = equilibrium.path(np.arange(equilibrium.path_size(economy), dtype=float), economy)
        rented = spec.capital is not None and spec.capital.rented
        employment = inputs.employment[:, : count * bool(spec.population)]
        capital = inputs.capital[:, : int(rented)]
        panels = [
            (np.log(inputs.wage), at.log_wage, inputs.size),
            (np.log(employment), at.x, inputs.size),
            (np.arcsin(np.sqrt(cohorts.attend)), at.angle, cohorts.size),
            (np.log(capital), at.x[:, count:], np.ones(capital.shape)),
            (np.log(inputs.output), at.log_output[:, None], np.ones(inputs.output.shape)),
        ]
        parts = []
        for kind, (values, places, sizes) in enumerate(panels):
            unit, time = np.nonzero(~np.isnan(values.T))
            gap = np.diff(time, prepend=0) * (np.diff(unit, prepend=-1) == 0)
            size = sizes[time, unit]
            size = size / np.median(size) if len(size) else size
            where = places[time, unit].astype(int), np.full(len(unit), kind), unit, time
            parts.append((values[time, unit], *where, gap, size))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def panel(self, values: Floats, kind: str, shape: tuple[int, ...]) -> Floats:
        """Values like these in their own units, by (year, unit)."""
        out, own = np.full(shape, np.nan), self.kind == KINDS.index(kind)
        out[self.time[own], self.unit[own]] = values[own]
        return np.sin(out) ** 2 if kind == "attendance" else np.exp(out)
