"""New measurements of the equilibrium, and the statistics by which they are checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from .graph import EquilibriumLikelihood
from .observations import KINDS
from .panels import Panel
from .solver import Solver


@dataclass
class EquilibriumSimulator(Simulator):
    likelihood: EquilibriumLikelihood

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        """Every table, with what was observed drawn again, and what was missing still missing."""
        solver, vector = self.likelihood.solver, draw.vectors[0]
        inputs, spec, seen = solver.inputs, solver.inputs.spec, solver.seen
        solver.path(solver.structure.flat(vector))
        values = solver.replicate(vector, rng)
        frames = {name: table.frame.copy() for name, table in inputs.tables.items()}

        def write(name: str, panel: Panel, column: str | None, kind: str) -> None:
            if column and (seen.kind == KINDS.index(kind)).any():
                frames[name] = frames[name].loc[panel.table.frame.index]
                frames[name][column] = panel.rows(
                    seen.panel(values, kind, (len(inputs.years), len(panel.units)))
                )

        write("cells", inputs.panel, spec.cells.wage, "wage")
        write("cells", inputs.panel, spec.cells.employment, "employment")
        if spec.college:
            write("college", inputs.cohorts.joined["college"], spec.college.attend, "attendance")
        if spec.capital:
            table = inputs.tables["capital"].complete([spec.year], "drop")
            panel = Panel(table, spec.year, inputs.years, pd.DataFrame(index=[0]))
            write("capital", panel, spec.capital.stock, "capital")
            write("capital", panel, spec.capital.output, "output")
        return frames

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        solver, rng = self.likelihood.solver, np.random.default_rng(seed)
        weights = pd.DataFrame(averages(solver))
        replicates = (
            pd.DataFrame([solver.replicate(vector, rng) for vector in draws.vectors]) @ weights
        )
        return (weights.T @ solver.seen.value).to_dict(), replicates.to_dict("records")


def averages(solver: Solver) -> dict[str, Floats]:
    """The checked statistics, as weights on the observations: means by group, early and late."""
    inputs, seen, found = solver.inputs, solver.seen, {}
    spec, thirds = inputs.spec, np.array_split(np.arange(len(inputs.years)), 3)
    cells = inputs.tree.cells
    units = {"wage": cells, "employment": cells, "attendance": inputs.cohorts.backgrounds}
    for kind, frame in units.items():
        columns = [c for c in (spec.education, spec.sex) if c and c in frame] or list(
            frame.columns[:1]
        )
        groups = (
            frame.groupby(columns).indices.items() if columns else [("all", np.arange(len(frame)))]
        )
        for name, members in groups:
            for times in thirds:
                among = np.isin(seen.unit, members) & np.isin(seen.time, times)
                weights = seen.size * (among & (seen.kind == KINDS.index(kind)))
                if weights.any():
                    what = "attendance, arcsine of root" if kind == "attendance" else f"log {kind}"
                    when = f"{inputs.years[times[0]]}-{inputs.years[times[-1]]}"
                    found[f"{what}: {'/'.join(np.atleast_1d(name))}, {when}"] = (
                        weights / weights.sum()
                    )
    return found
