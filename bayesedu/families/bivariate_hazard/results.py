"""What follows a fit of this family in particular."""

import sys

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.arrays import Floats, describe
from bayesedu.errors import InputError
from bayesedu.inference.keeping import EFFECTS
from bayesedu.inference.samplers import evenly_spaced
from bayesedu.modelling import scenarios
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.replicates import replicated
from bayesedu.modelling.row_samples import estimated
from bayesedu.modelling.spec import Convention, PolicyCore
from bayesedu.report.results import EVERYONE
from .frailties import redrawn
from .graph import HazardLikelihood
from .parameters import ParameterValues
from .policy import Expected, Population

SAMPLE = ["chain", "draw"]


class HazardFit(Fit[HazardLikelihood]):
    """A fit of `BivariateHazard`, which has these methods as well as those of every `Fit`."""

    def hazard_ratios(self) -> pd.DataFrame:
        """Give each term's hazard ratio, with its 95% interval.

        `ratio` is the factor by which one more unit of the term multiplies the hazard of a person
        with a given frailty. `percent` is the same effect as a percentage change.
        """
        hazards, draws = self.analysis.likelihood.inputs.hazards, self.analysis.draws(sys.maxsize)
        names = [f"{role}[{term}]" for role, hazard in hazards.items() for term in hazard.terms]
        ratios = np.exp(np.hstack([draws[role] for role in hazards]))
        table = pd.DataFrame(describe(ratios), pd.Index(names, name="parameter"))
        return table.rename(columns={"mean": "ratio"}).assign(percent=100 * (table["mean"] - 1))

    def frailties(self) -> pd.DataFrame:
        """Give the posterior mean and s.d. of each person's log frailty in each hazard."""
        self._require_frailties()
        if "frailty" in (posterior := self.analysis.idata["posterior"]):
            found = {
                "mean": posterior["frailty"].mean(SAMPLE),
                "sd": posterior["frailty"].std(SAMPLE),
            }
        else:
            found = {
                name: self.analysis.idata[EFFECTS][f"frailty_{name}"] for name in ("mean", "sd")
            }
        return xr.Dataset(found).to_dataframe(["person", "hazard"]).reset_index()

    def frailty_draws(self, draws: int = 200, seed: int = 0) -> xr.Dataset:
        """Draw everyone's log frailties, given the data and some of the posterior draws.

        The result is a Dataset of xarray, with those draws of the parameters as one chain, and the
        array `frailty` beside them.

        Args:
            draws: The number of posterior draws to use. They are evenly spaced through the fit.
            seed: A whole number that makes the result repeatable.
        """
        self._require_frailties()
        if not isinstance(draws, int) or draws < 1:
            raise InputError(f"draws = {draws!r} is not valid: it should be a whole number from 1.")
        inputs, some = self.analysis.likelihood.inputs, self.analysis.draws(draws)
        values = ParameterValues.of(some, inputs)
        frailty = replicated(lambda k, rng: redrawn(inputs, values[k], rng), len(some), seed)
        posterior = evenly_spaced(self.analysis.idata["posterior"].to_dataset(), draws).drop_vars(
            SAMPLE
        )
        posterior = posterior.assign(frailty=(("sample", "person", "hazard"), frailty))
        labels = {name: inputs.coords[name] for name in ("person", "hazard")}
        posterior = posterior.rename(sample="draw").assign_coords(
            {"draw": range(len(some)), **labels}
        )
        return posterior.expand_dims(chain=[0])

    def curves(self, at: str = "all", convention: Convention = "integrated") -> pd.DataFrame:
        """Give the hazard over each interval of time, and the share of spells that survive to its
        end, with 95% intervals.

        Args:
            at: Whom to describe. "all" averages over the sample, "typical" takes a person with
                typical covariates, and the name of one of the model's `profiles` takes that person.
            convention: "integrated" averages over people who differ in frailty, as a Kaplan-Meier
                curve does. "paper" describes a person whose frailty is 1.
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
        """Give the mean length of each kind of spell, with its 95% interval.

        A spell is counted only as far as the end of the last interval of time, which is in the
        column `up_to`.

        Args:
            at: Whom to describe. "all" averages over the sample, "typical" takes a person with
                typical covariates, and the name of one of the model's `profiles` takes that person.
            convention: "integrated" averages over people who differ in frailty, as a Kaplan-Meier
                curve does. "paper" describes a person whose frailty is 1.
        """
        expected = self._expected(at, convention)
        durations = np.hstack([part.duration for part in expected.values()])
        hazards = self.analysis.likelihood.inputs.hazards.values()
        columns = {"up_to": [hazard.breaks[-1] for hazard in hazards]} | describe(durations)
        return pd.DataFrame(columns, pd.Index(expected, name="table"))

    def _require_frailties(self) -> None:
        if not self.analysis.likelihood.inputs.frailty:
            raise InputError("The model has no frailties. Fit it with frailty = true.")

    def _expected(self, at: str, convention: str) -> dict[str, Expected]:
        PolicyCore.parse({"name": at, "convention": convention})
        inputs = self.analysis.likelihood.inputs

        def compute() -> dict[str, Expected]:
            if at == EVERYONE:
                people = Population.of_sample(inputs)
            else:
                people = Population.of_profiles(inputs, scenarios.profile_named(inputs.spec, at))
            ends = np.cumsum([len(h.intervals) + 2 for h in inputs.hazards.values()])

            def average(draws: Draws, size: int | None) -> Floats:
                found = people.expect(
                    inputs, ParameterValues.of(draws, inputs), None, convention, size
                )
                return np.dstack([part for each in found.values() for part in each])

            values = estimated(average, self.analysis.draws(), people.people).values
            return {
                role: Expected(x[..., :-2], x[..., -2], x[..., -1])
                for role, x in zip(inputs.hazards, np.split(values, ends[:-1], axis=2), strict=True)
            }

        return self.analysis.remember(("expected", at, convention), compute)
