"""What follows a fit of this family in particular."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, describe, interval
from bayesedu.data.table import Source, Table
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.spec import Policy, PolicySettings
from bayesedu.progress import in_threads
from bayesedu.solvers import equilibrium
from . import elasticities
from . import policy as forecasts
from .future import Future, with_rows
from .graph import EquilibriumLikelihood
from .keys import EquilibriumPolicy
from .solver import Solver


class EquilibriumFit(Fit[EquilibriumLikelihood]):
    """A fit of `WageEquilibrium`, which has these methods as well as those of every `Fit`."""

    @property
    def _solver(self) -> Solver:
        return self.analysis.likelihood.solver

    @property
    def failed_solves(self) -> int:
        """The number of the sampler's proposals, after the warm-up, that were rejected because no
        equilibrium was found.
        """
        return int(self.analysis.idata["sample_stats"]["failed"].sum())

    def paths(self, by: str | None = None, policy: PolicySettings | None = None) -> pd.DataFrame:
        """Give the college premium, wages, employment and college attendance in each year, with 95%
        intervals.

        Without a policy they stand beside the data, whose gaps are filled from the model.

        Args:
            by: A column of the cells, such as sex, for each of whose values the results are given.
            policy: A `Policy`. The table then has each year's baseline, counterfactual and effect.
        """
        if policy is None:
            names, values = self._series(self._levers(Policy("As it is"), by))
            seen = self._observed(forecasts.groups_by(self._solver.inputs, by))
            observed = np.array([seen.get(name, np.nan * values[0, 0]) for name in names])
            return self._by_year(names, by, {"observed": observed} | describe(values))
        names, changed = self._series(change := self._levers(policy, by))
        values = self._series(change.baseline())[1]
        columns = {"baseline": values.mean(axis=0), "counterfactual": changed.mean(axis=0)}
        columns |= {"effect": (changed - values).mean(axis=0)} | interval(changed - values)
        return self._by_year(names, by, columns)

    def project(
        self,
        until: int,
        by: str | None = None,
        policy: PolicySettings | None = None,
        *,
        population: Source | None = None,
        college: Source | None = None,
        capital: Source | None = None,
        cells: Source | None = None,
    ) -> pd.DataFrame:
        """Project the quantities of `paths` into the years after the data, with 95% intervals.

        Each of the last four arguments is a data file or a DataFrame with rows for future years,
        and the columns of the model's own table. Without one, any later rows of that table serve.

        Args:
            until: The last year to project.
            by: A column of the cells, such as sex, for each of whose values the results are given.
            policy: A `Policy`. The projection is then made under it, and its effect stands beside
                that.
            population: The cohorts that are yet to enter.
            college: Future tuition and parents' education.
            capital: The future capital stock.
            cells: Future employment, for a model that takes employment as given.
        """
        asked = (policy or Policy("As it is")).model_dump() | {"until": until, "by": by}
        change, inputs = EquilibriumPolicy.parse(asked), self._solver.inputs
        given = {"population": population, "college": college, "capital": capital, "cells": cells}
        tables = None if all(x is None for x in given.values()) else with_rows(inputs, given)
        names, values = self._series(change, tables)
        columns = describe(values)
        if policy is not None:
            effect = describe(values - self._series(change.baseline(), tables)[1])
            columns |= {"effect": effect.pop("mean")}
            columns |= {f"effect_{name}": x for name, x in effect.items()}
        return self._by_year(names, by, columns).query(f"year > {inputs.years[-1]}")

    def cells(self) -> pd.DataFrame:
        """Give the posterior mean of each cell's wage and employment in each year. If the model has
        a `population`, it also gives the number of people who could work in the cell.
        """
        solver, inputs = self._solver, self._solver.inputs
        paths = [
            equilibrium.path(self._result(v), solver.economy) for v in self.analysis.draws().vectors
        ]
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
        """Give the elasticities of substitution between broad groups of labour, and those of
        supply.

        They change from year to year. `mean` is the average over the years, with its 95% interval,
        and `least` and `greatest` are the extremes of the years' posterior means.
        """

        def compute(vector: Floats) -> dict[str, Floats]:
            solver = self._solver
            return elasticities.substitution(solver, vector) | elasticities.supply(solver, vector)

        solve = partial(in_threads, "Solving", compute, list(self.analysis.draws().vectors))
        found, years = self.analysis.remember("elasticities", solve), len(self._solver.inputs.years)
        values = np.array([list(draw.values()) for draw in found]).reshape(len(found), -1, years)
        yearly, columns = values.mean(axis=0), describe(values.mean(axis=2))
        columns |= {"least": yearly.min(axis=1), "greatest": yearly.max(axis=1)}
        return pd.DataFrame(columns, pd.Index(found[0], name="elasticity"))

    def _levers(self, policy: PolicySettings, by: str | None) -> EquilibriumPolicy:
        return EquilibriumPolicy.parse(dict(self.analysis.settled(policy)) | {"by": by})

    def _series(
        self, change: EquilibriumPolicy, tables: Mapping[str, Table] | None = None
    ) -> tuple[list[str], Floats]:
        compute = partial(forecasts.over_time, self._solver, self.analysis.draws(), change, tables)
        key = "series", change.model_dump_json(exclude={"name"})
        return compute() if tables else self.analysis.remember(key, compute)

    def _by_year(
        self, names: list[str], by: str | None, columns: dict[str, Floats]
    ) -> pd.DataFrame:
        inputs, count = self._solver.inputs, next(iter(columns.values())).shape[-1]
        axes = {"quantity": names, "group": forecasts.groups_by(inputs, by)}
        axes["year"] = (inputs.years[0] + np.arange(count)).tolist()
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        table = pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index)
        return table.dropna(how="all")

    def _result(self, vector: Floats) -> Floats:
        """The solver's, with the common shocks at their mean."""
        solver = self._solver
        path = solver.path(solver.structure.flat(vector))
        Future(solver, vector, solver.inputs, central=True).measure(path)
        return np.concatenate([part.ravel() for part in path])

    def _observed(self, groups: dict[str, tuple[np.ndarray, np.ndarray]]) -> dict[str, Floats]:
        solver = self._solver
        result = np.mean(
            [self._result(vector) for vector in self.analysis.draws().vectors[::10]], axis=0
        )
        result[solver.seen.place] = solver.seen.value
        return forecasts.summaries(solver.inputs, equilibrium.path(result, solver.economy), groups)
