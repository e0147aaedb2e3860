"""What follows a fit of this family in particular."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesedu.families.bivariate_hazard.parameters import Parameters
from bayesedu.families.bivariate_hazard.policy import Expected
from bayesedu.families.fit import POLICY_DRAWS, Fit
from bayesedu.families.spec import Convention, PolicyCore
from bayesedu.inference.diagnostics import describe

if TYPE_CHECKING:
    from bayesedu.families.bivariate_hazard.model import BivariateHazard


class HazardFit(Fit):
    model: "BivariateHazard"

    @cached_property
    def _parameters(self) -> list[Parameters]:
        return Parameters.from_draws(self._draws(POLICY_DRAWS), self.model._inputs)

    def hazard_ratios(self) -> pd.DataFrame:
        """exp(coefficient) for each term, given the frailty, and the exact percentage effect."""
        draws = self._parameter_draws
        names = [f"{r}[{term}]" for r, h in self.model._inputs.hazards.items() for term in h.terms]
        ratios = np.exp(np.vstack(list(draws.sel(parameter=names).to_numpy())))
        table = pd.DataFrame(describe(ratios), pd.Index(names, name="parameter"))
        return table.rename(columns={"mean": "ratio"}).assign(percent=100 * (table["mean"] - 1))

    def curves(self, at: str = "all", convention: Convention = "integrated") -> pd.DataFrame:
        """The hazard over each interval and the survival at its end, with 95% intervals.

        Args:
            at: "all" averages over the sample's spells; "typical" or a profile's name takes one.
            convention: "integrated" gives the curves of people who differ in frailty, as
                Kaplan-Meier does; "paper" gives those of a person with a frailty of 1.
        """
        parts = []
        for role, expected in self._expected(at, convention).items():
            breaks, survival = self.model._inputs.hazards[role].breaks, expected.survival[:, 0]
            total = -np.log(np.maximum(survival, 1e-300))
            hazard = np.diff(total, prepend=0, axis=1) / np.diff(breaks)
            for name, values in {"hazard": hazard, "survival": survival}.items():
                columns = {"table": role, "curve": name, "start": breaks[:-1], "stop": breaks[1:]}
                parts.append(pd.DataFrame(columns | describe(values)))
        return pd.concat(parts, ignore_index=True)

    def expected_durations(
        self, at: str = "all", convention: Convention = "integrated"
    ) -> pd.DataFrame:
        """Each kind of spell's mean length, counted up to the last break. Arguments as in `curves`."""
        expected = self._expected(at, convention)
        durations = np.hstack([part.duration for part in expected.values()])
        horizons = [hazard.breaks[-1] for hazard in self.model._inputs.hazards.values()]
        return pd.DataFrame(
            {"up_to": horizons} | describe(durations), pd.Index(expected, name="table")
        )

    def _expected(self, at: str, convention: str) -> dict[str, Expected]:
        PolicyCore.parse({"name": at, "convention": convention})
        return self._remember(
            ("expected", at, convention),
            lambda: self.model._population(at).expect(
                self.model._inputs, self._parameters, None, convention
            ),
        )
