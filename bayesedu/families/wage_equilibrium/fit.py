"""What follows a fit of this family in particular."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesedu.families.fit import Fit
from bayesedu.families.spec import Policy, PolicySettings
from bayesedu.families.wage_equilibrium import elasticities
from bayesedu.families.wage_equilibrium import policy as forecasts
from bayesedu.inference.diagnostics import describe, interval
from bayesedu.inference.progress import in_threads
from bayesedu.solvers import equilibrium
from custom_samplers.jit import Floats

if TYPE_CHECKING:
    from bayesedu.families.wage_equilibrium.model import WageEquilibrium


class EquilibriumFit(Fit):
    model: "WageEquilibrium"

    @property
    def _vectors(self) -> Floats:
        return self.model._ledger.from_draws(self._draws(self.model._budget.policies))

    @property
    def failed_solves(self) -> int:
        """How many proposals were rejected after warm-up because a market did not clear."""
        return int(self.idata["sample_stats"]["failed"].sum())

    def paths(self, by: str | None = None, policy: PolicySettings | None = None) -> pd.DataFrame:
        """Premia, wages, employment and attendance in each year, by a column of the cells.

        Without a policy they stand beside the data, whose gaps are filled from the model. With one,
        they are its counterfactual, beside its effect.
        """
        inputs, groups = self.model._inputs, forecasts.groups_by(self.model._inputs, by)
        names, values = self._series(Policy("As it is"), by)
        if policy is None:
            seen = self._observed(groups)
            observed = np.array([seen.get(name, np.nan * values[0, 0]) for name in names])
            columns = {"observed": observed} | describe(values)
        else:
            changed = self._series(policy, by)[1]
            columns = {"baseline": values.mean(axis=0), "counterfactual": changed.mean(axis=0)}
            columns |= {"effect": (changed - values).mean(axis=0)} | interval(changed - values)
        index = pd.MultiIndex.from_product(
            [names, groups, inputs.years], names=["quantity", "group", "year"]
        )
        return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index).dropna(
            how="all"
        )

    def elasticities(self) -> pd.DataFrame:
        """Of substitution between broad groups and of supply: the mean over years with its interval,
        and the least and greatest of the years' posterior means."""

        def compute(vector: Floats) -> dict[str, Floats]:
            program = self.model._program
            return elasticities.substitution(program, vector) | elasticities.supply(program, vector)

        found = self._remember(
            "elasticities", lambda: in_threads("Solving", compute, list(self._vectors))
        )
        values = np.array([list(draw.values()) for draw in found]).reshape(
            len(found), -1, len(self.model._inputs.years)
        )
        yearly = values.mean(axis=0)
        columns = describe(values.mean(axis=2)) | {
            "least": yearly.min(axis=1),
            "greatest": yearly.max(axis=1),
        }
        return pd.DataFrame(columns, pd.Index(found[0], name="elasticity"))

    def _series(self, policy: PolicySettings, by: str | None) -> tuple[list[str], Floats]:
        change = self.model._checked(policy).model_copy(update={"by": by})
        key = ("series", change.model_dump_json(exclude={"name"}))
        return self._remember(key, lambda: self.model._series(self._vectors, change))

    def _observed(self, groups: dict[str, tuple[np.ndarray, np.ndarray]]) -> dict[str, Floats]:
        program = self.model._program
        result = np.mean([program.solve(vector) for vector in self._vectors[::10]], axis=0)
        result[program.seen.place] = program.seen.value
        return forecasts.summaries(
            program.inputs, equilibrium.path(result, program.economy), groups
        )
