"""What follows a fit of this family in particular."""

import sys

import numpy as np
import pandas as pd

from bayesedu.arrays import describe
from bayesedu.modelling import scenarios
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.spec import Convention, PolicyCore
from bayesedu.report.results import EVERYONE
from .graph import HazardLikelihood
from .parameters import ParameterValues
from .policy import Expected, Population


class HazardFit(Fit[HazardLikelihood]):
    def hazard_ratios(self) -> pd.DataFrame:
        """exp(coefficient) for each term, given the frailty, and the exact percentage effect."""
        hazards, draws = self.analysis.likelihood.inputs.hazards, self.analysis.draws(sys.maxsize)
        names = [f"{role}[{term}]" for role, hazard in hazards.items() for term in hazard.terms]
        ratios = np.exp(np.hstack([draws[role] for role in hazards]))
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
            breaks = self.analysis.likelihood.inputs.hazards[role].breaks
            survival = expected.survival[:, 0]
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
        hazards = self.analysis.likelihood.inputs.hazards.values()
        columns = {"up_to": [hazard.breaks[-1] for hazard in hazards]} | describe(durations)
        return pd.DataFrame(columns, pd.Index(expected, name="table"))

    def _expected(self, at: str, convention: str) -> dict[str, Expected]:
        PolicyCore.parse({"name": at, "convention": convention})
        inputs = self.analysis.likelihood.inputs

        def compute() -> dict[str, Expected]:
            if at == EVERYONE:
                people = Population.of_sample(inputs)
            else:
                people = Population.of_profiles(inputs, scenarios.profile_named(inputs.spec, at))
            values = ParameterValues.of(self.analysis.draws(), inputs)
            return people.expect(inputs, values, None, convention)

        return self.analysis.remember(("expected", at, convention), compute)
