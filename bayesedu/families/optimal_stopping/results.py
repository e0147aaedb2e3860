"""What follows a fit of this family in particular."""

import sys
from functools import cached_property

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, describe
from bayesedu.data.records import ids_of
from bayesedu.errors import InputError
from bayesedu.modelling.fit import Fit
from bayesedu.progress import in_threads
from . import simulation
from .graph import StoppingLikelihood, likelihood
from .inputs import Inputs
from .keys import StoppingPolicy
from .parameters import ParameterValues, premiums
from .policy import Scenario
from .start import wage_regressors


class StoppingFit(Fit[StoppingLikelihood]):
    @property
    def _inputs(self) -> Inputs:
        return self.analysis.likelihood.inputs

    @cached_property
    def _parameters(self) -> list[ParameterValues]:
        return ParameterValues.of(self.analysis.draws(), self._inputs)

    @cached_property
    def _joint(self) -> Floats:
        """The sample's distribution by (draw, type, final grade)."""
        inputs = self._inputs
        scenario = Scenario.of(inputs, inputs.people, StoppingPolicy(name="As it is"))

        def joint(p: ParameterValues) -> Floats:
            return np.average(scenario.joint(inputs, p), 0, inputs.weights)

        return np.array(in_threads("Solving", joint, self._parameters))

    def modes(self) -> pd.DataFrame:
        """The modes that the search found, with types in order of ability."""
        modes = self.idata["modes"].to_dataset()
        table = modes[["log_density", "starts"]].to_dataframe()
        mass = np.exp(modes["log_mass"].values - modes["log_mass"].values.max())
        table.insert(1, "approximate_mass", mass / mass.sum())
        for name in ("type_ability", "type_share"):
            if name in modes:
                table[name] = [", ".join(f"{x:.2f}" for x in row) for row in modes[name].values]
        return table

    def type_probabilities(self) -> pd.DataFrame:
        """Each person's posterior probability of each type."""
        inputs = self._inputs
        total = sum(likelihood(inputs, p)[1] for p in self._parameters)
        index = pd.Index(ids_of(inputs.people, inputs.spec.person), name=inputs.spec.person)
        return pd.DataFrame(
            total / len(self._parameters), index, pd.Index(inputs.coords["type"], name="type")
        )

    def local_returns(self) -> pd.DataFrame:
        """The return to each grade, beside pooled least squares on the same grades and experience."""
        inputs = self._inputs
        x, draws = wage_regressors(inputs), self.analysis.draws(sys.maxsize)["returns"]
        ols = np.linalg.lstsq(x, inputs.log_wage)[0][1:-2]
        rank = np.linalg.matrix_rank(x)
        identified = [np.linalg.matrix_rank(np.delete(x, 1 + k, 1)) < rank for k in range(len(ols))]
        columns = describe(draws) | {"ols": np.where(identified, ols, np.nan)}
        return pd.DataFrame(columns, pd.Index(inputs.coords["grade"], name="grade"))

    def ability_bias(self) -> pd.DataFrame:
        """The linear return by least squares, the part of it that the grades cause, and the rest;
        and how ability, taste and schooling go together in the population."""
        inputs = self._inputs
        grade, years = inputs.completed[inputs.wage_person], inputs.experience
        slope = np.linalg.pinv(np.column_stack([np.ones(len(grade)), grade, years, years**2]))[1]
        by_grade = np.bincount(grade, slope, len(inputs.grades))
        caused = np.array(
            [by_grade @ premiums(p.returns, len(p.returns)) for p in self._parameters]
        )
        ols = np.full(len(caused), slope @ inputs.log_wage)
        found = {
            "return by least squares": ols,
            "return caused": caused,
            "ability bias": ols - caused,
        }
        if inputs.spec.types > 1:
            ability, taste = (
                np.array([getattr(p, name) for p in self._parameters])[..., None]
                for name in ("type_ability", "type_taste")
            )
            found["correlation of ability and schooling"] = self._correlation(
                ability, inputs.grades
            )
            found["correlation of taste and schooling"] = self._correlation(taste, inputs.grades)
            found["correlation of ability and taste"] = self._correlation(ability, taste)
        return pd.DataFrame(
            describe(np.column_stack(list(found.values()))), pd.Index(found, name="quantity")
        )

    def _correlation(self, first: np.ndarray, second: np.ndarray) -> Floats:
        def mean(values: np.ndarray) -> Floats:
            return (self._joint * values).sum(axis=(1, 2), keepdims=True)

        first, second = first - mean(first), second - mean(second)
        return (mean(first * second) / np.sqrt(mean(first**2) * mean(second**2))).ravel()

    def schooling_distribution(self) -> pd.DataFrame:
        """The share ending at each grade: observed, allowing for those still enrolled, and fitted."""
        inputs = self._inputs
        observed = simulation.grade_shares(inputs, inputs.completed, inputs.enrolled)
        columns = {"observed": observed} | describe(self._joint.sum(axis=1))
        return pd.DataFrame(columns, pd.Index(inputs.grades, name="grade"))

    def histories(self, lives: int = 1000, seed: int | None = None) -> pd.DataFrame:
        """Simulated lives, year by year to the horizon. Each has the covariates of a person drawn
        from the sample, and its own draw from the posterior."""
        if lives < 1:
            raise InputError(f"lives = {lives} is not valid: it should be at least 1.")
        inputs, spec, rng = self._inputs, self._inputs.spec, np.random.default_rng(seed)
        year, parts = np.arange(spec.horizon - spec.entry_age), []
        chances = inputs.weights / inputs.weights.sum()
        draws = np.sort(rng.integers(len(self._parameters), size=lives))
        for draw, count in zip(*np.unique(draws, return_counts=True), strict=True):
            p = self._parameters[draw]
            lived = simulation.live(inputs, p, rng.choice(len(chances), count, p=chances), rng)
            who, time = np.repeat(np.arange(count), len(year)), np.tile(year, count)
            experience = time - lived.completed[who]
            wages = simulation.log_wages(p, lived, who, experience, experience == 0, rng)
            grade = inputs.grades[np.minimum(time, lived.completed[who])]
            parts.append((lived.kind[who] + 1, spec.entry_age + time, grade, experience, wages))
        kind, age, grade, experience, wages = (
            np.concatenate(part) for part in zip(*parts, strict=True)
        )
        columns = {"life": np.repeat(np.arange(lives), len(year)), "type": kind, "age": age}
        columns |= {"in_school": experience < 0, "grade": grade, "experience": experience.clip(0)}
        frame = pd.DataFrame(columns | {"log_wage": np.where(experience < 0, np.nan, wages)})
        frame.attrs["simulated"] = True
        return frame
