"""What follows a fit of this family in particular."""

from functools import partial

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, describe, interval
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.spec import Policy, PolicySettings
from bayesedu.progress import in_threads
from bayesedu.solvers import equilibrium
from . import elasticities
from . import policy as forecasts
from .graph import EquilibriumLikelihood
from .keys import EquilibriumPolicy
from .solver import Solver


class EquilibriumFit(Fit[EquilibriumLikelihood]):
    @property
    def _solver(self) -> Solver:
        return self.analysis.likelihood.solver

    @property
    def failed_solves(self) -> int:
        """How many proposals were rejected after warm-up because a market did not clear."""
        return int(self.idata["sample_stats"]["failed"].sum())

    def paths(self, by: str | None = None, policy: PolicySettings | None = None) -> pd.DataFrame:
        """Premia, wages, employment and attendance in each year, by a column of the cells.

        Without a policy they stand beside the data, whose gaps are filled from the model. With one,
        they are its counterfactual, beside its effect.
        """
        inputs, groups = self._solver.inputs, forecasts.groups_by(self._solver.inputs, by)
        names, values = self._series(Policy("As it is"), by)
        if policy is None:
            seen = self._observed(groups)
            observed = np.array([seen.get(name, np.nan * values[0, 0]) for name in names])
            columns = {"observed": observed} | describe(values)
        else:
            changed = self._series(policy, by)[1]
            columns = {"baseline": values.mean(axis=0), "counterfactual": changed.mean(axis=0)}
            columns |= {"effect": (changed - values).mean(axis=0)} | interval(changed - values)
        axes = {"quantity": names, "group": groups, "year": inputs.years}
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        table = pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index)
        return table.dropna(how="all")

    def cells(self) -> pd.DataFrame:
        """The posterior mean of each cell's wage and employment in each year and, if supply is
        chosen, of the people who could fill it."""
        solver, inputs = self._solver, self._solver.inputs
        paths = [solver.path(solver.structure.flat(v)) for v in self.analysis.draws().vectors]
        count, cells = len(inputs.reference), inputs.tree.cells
        columns = {
            "wage": [np.exp(p.log_wage[:, :count]) for p in paths],
            "employment": [np.exp(p.x[:, :count]) for p in paths],
        }
        if inputs.spec.population:
            columns["people"] = [p.people[:, inputs.cohorts.group] for p in paths]
        rows = pd.DataFrame({inputs.spec.year: inputs.years}).merge(cells, how="cross")
        return rows.assign(**{name: np.mean(x, axis=0).ravel() for name, x in columns.items()})

    def elasticities(self) -> pd.DataFrame:
        """Of substitution between broad groups and of supply: the mean over years with its interval,
        and the least and greatest of the years' posterior means."""

        def compute(vector: Floats) -> dict[str, Floats]:
            solver = self._solver
            return elasticities.substitution(solver, vector) | elasticities.supply(solver, vector)

        solve = partial(in_threads, "Solving", compute, list(self.analysis.draws().vectors))
        found, years = self.analysis.remember("elasticities", solve), len(self._solver.inputs.years)
        values = np.array([list(draw.values()) for draw in found]).reshape(len(found), -1, years)
        yearly, columns = values.mean(axis=0), describe(values.mean(axis=2))
        columns |= {"least": yearly.min(axis=1), "greatest": yearly.max(axis=1)}
        return pd.DataFrame(columns, pd.Index(found[0], name="elasticity"))

    def _series(self, policy: PolicySettings, by: str | None) -> tuple[list[str], Floats]:
        change = EquilibriumPolicy.parse(dict(self.analysis.settled(policy)) | {"by": by})
        compute = partial(forecasts.over_time, self._solver, self.analysis.draws(), change)
        return self.analysis.remember(("series", change.model_dump_json(exclude={"name"})), compute)

    def _observed(self, groups: dict[str, tuple[np.ndarray, np.ndarray]]) -> dict[str, Floats]:
        solver = self._solver
        result = np.mean(
            [solver.solve(vector) for vector in self.analysis.draws().vectors[::10]], axis=0
        )
        result[solver.seen.place] = solver.seen.value
        return forecasts.summaries(solver.inputs, equilibrium.path(result, solver.economy), groups)
