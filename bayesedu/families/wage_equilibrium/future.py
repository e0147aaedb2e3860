"""The economy past its last year: the cohorts that are yet to enter, and trends that go on.

A polynomial swerves outside its sample, so each trend goes on in a straight line. Which line is not
known. Each draw takes the slopes that its trends had in one year of the sample, chosen at random.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Source, Table
from bayesedu.errors import InputError
from bayesedu.solvers import equilibrium
from bayesedu.solvers.equilibrium import Economy, Path
from .cohorts import read_cohorts
from .inputs import Inputs
from .noise import Normals
from .panels import Panel, whole_numbers
from .solver import Solver

MOST_AHEAD = 60  # years


def with_rows(inputs: Inputs, sources: Mapping[str, Source | None]) -> dict[str, Table]:
    """The model's tables, with the rows of these for later years in place of their own."""
    spec, tables = inputs.spec, dict(inputs.tables)
    for name, source in sources.items():
        if source is None:
            continue
        if name not in tables or (name == "cells" and spec.population):
            reason = "its cells' employment is chosen" if name in tables else f"it has no [{name}]"
            raise InputError(f"This model takes no future {name}, since {reason}. Leave that out.")
        new, old = spec.read(source, name), tables[name]
        new.require([spec.year], f"the future {name}")
        later = whole_numbers(new.complete([spec.year], "error"), spec.year) > inputs.years[-1]
        if not later.any():
            raise new.error(f"no row is for a year after {inputs.years[-1]}. Add the future years.")
        kept = old.frame[whole_numbers(old, spec.year) <= inputs.years[-1]]
        # Errors then name the new table, and count its rows from the first.
        kept = kept.set_axis(np.arange(-len(kept), 0))
        tables[name] = replace(new, frame=pd.concat([new.frame[later], kept]))
    return tables


def extended(inputs: Inputs, tables: Mapping[str, Table], until: int) -> Inputs:
    """Only what the economy takes as given runs to that year. Capital may stop short of it."""
    spec, cells, first, last = inputs.spec, inputs.tree.cells, *inputs.years[[0, -1]]
    years = np.arange(first, until + 1)

    def panel(name: str, units: pd.DataFrame) -> Panel:
        return Panel(tables[name].complete([spec.year, *units], "drop"), spec.year, years, units)

    changes: dict = {"years": years, "tables": tables}
    if not spec.population:
        changes["employment"] = (own := panel("cells", cells)).values(spec.cells.employment)
        remedy = f"Give the employment of every year after {last} to fit.project, as cells"
        own.require(changes["employment"], spec.cells.employment, remedy)
    if spec.capital:
        stock = panel("capital", pd.DataFrame(index=[0])).values(spec.capital.stock)
        changes["capital"] = np.exp(
            pd.DataFrame(np.log(stock)).interpolate(limit_area="inside").to_numpy()
        )
    return replace(inputs, cohorts=read_cohorts(spec, tables, years, cells), **changes)


class Future:
    """One draw's years after the sample. Its random numbers come from its own values, so they depend
    on no policy and no other draw. `central` asks for none: mean slopes, and expected errors."""

    def __init__(self, solver: Solver, vector: Floats, inputs: Inputs, central: bool) -> None:
        self.solver, self.vector, self.inputs, self.central = solver, vector, inputs, central
        self.known = len(solver.inputs.years)
        self.ahead = np.arange(1, len(inputs.years) - self.known + 1)
        self.seed = int.from_bytes(hashlib.sha256(vector.tobytes()).digest()[:8])

    def flat(self) -> Floats:
        """The primitives of all years."""
        solver, known = self.solver, self.known
        if not len(self.ahead):
            return solver.structure.flat(self.vector)
        before = equilibrium.primitives(solver.structure.flat(self.vector), solver.economy)
        flat = np.empty(equilibrium.primitives_size(self.inputs.economy))
        after = equilibrium.primitives(flat, self.inputs.economy)
        price = solver.parameters.of(self.vector, "college_tuition").sum()
        fees = price * self.inputs.cohorts.tuition
        before.college[:] -= fees[:known]
        year = np.random.default_rng(self.seed).integers(known - 1)
        for name, old in before._asdict().items():
            new = getattr(after, name)
            new[: len(old)] = old
            if len(new) > len(old):
                slopes = np.diff(old, axis=0)
                slope = slopes.mean(axis=0) if self.central else slopes[year]
                new[known:] = old[-1] + np.multiply.outer(self.ahead, slope)
        after.college[:] += fees
        if self.inputs.spec.year_effects:
            after.productivity[known:] = _walk(before.productivity, self.ahead, self._normals(1))
        return flat

    def economy(self, e: Economy) -> Economy:
        """With capital, if it is given, carried on from the last year that has it."""
        capital, given = self.inputs.spec.capital, e.given.copy()
        if capital and not capital.rented and len(self.ahead):
            last = np.flatnonzero(~np.isnan(self.inputs.capital))[-1]
            past = np.log(self.inputs.capital[: self.known, 0])
            steps = np.arange(1, len(given) - last)
            given[last + 1 :, -1] += _walk(past, steps, self._normals(2)) - past[-1]
        return e._replace(given=given, reference=self.solver.economy.reference)

    def measure(self, path: Path) -> None:
        """Add the common shocks, which are real; and in later years the errors that a survey would find."""
        solver = self.solver
        if (len(self.ahead) or solver.noise.shocks) and not solver.inputs.is_blank:
            errors, noise = solver.errors(self.vector), solver.structure.noise @ self.vector
            found = solver.noise.of_cells(errors, noise, len(self.ahead), self._normals(3))
            for kind, values in found.items():
                (path.log_wage, path.x)[kind][:, : values.shape[1]] += values

    def _normals(self, stream: int) -> Normals:
        if self.central:
            return np.zeros
        return partial(_normals, np.random.default_rng([self.seed, stream]))


def _normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """From a stream of their own, so that a longer horizon leaves the earlier years as they were."""
    return rng.spawn(1)[0].standard_normal(shape)


def _walk(past: Floats, ahead: Integers, normals: Normals) -> Floats:
    """A random walk with the past's steps, and a drift that those tell only roughly."""
    steps, drawn = np.diff(past), normals((1 + len(ahead),))
    drift = steps.mean() + steps.std() * drawn[0] / np.sqrt(len(steps))
    return past[-1] + drift * ahead + steps.std() * drawn[1:].cumsum()
