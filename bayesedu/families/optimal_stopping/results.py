"""What follows a fit of this family in particular."""

import sys
from functools import cached_property

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers, describe
from bayesedu.data.records import ids_of
from bayesedu.errors import InputError
from bayesedu.modelling.fit import Fit
from bayesedu.progress import in_threads
from . import simulation
from .graph import StoppingLikelihood
from .inputs import Inputs
from .keys import StoppingPolicy
from .parameters import ParameterValues
from .policy import Scenario
from .program import likelihood, premiums, rate_of
from .start import wage_regressors
from .terms import Terms


class StoppingFit(Fit[StoppingLikelihood]):
    """A fit of `OptimalStopping`, which has these methods as well as those of every `Fit`."""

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
        """List the modes, or peaks of the posterior, that the search found.

        Types are in order of ability. `starts` counts the starting points that led to a mode, and
        `share_of_draws` is its weight in the posterior. Modes between which the chains pass freely
        count as one.
        """
        modes = self.analysis.idata["modes"].to_dataset()
        table = modes[["log_density", "starts"]].to_dataframe()
        mass = np.exp(modes["log_mass"].values - modes["log_mass"].values.max())
        table.insert(1, "approximate_mass", mass / mass.sum())
        if "membership" in modes:
            table.insert(
                2, "share_of_draws", [(modes["membership"].values == k).mean() for k in table.index]
            )
        for name in ("type_ability", "ability_at_means", "type_share"):
            if name in modes:
                table[name] = [", ".join(f"{x:.2f}" for x in row) for row in modes[name].values]
        return table

    def type_probabilities(self) -> pd.DataFrame:
        """Give each person's probability of being of each type, given their schooling and wages."""
        inputs = self._inputs
        total = sum(likelihood(inputs, p)[1] for p in self._parameters)
        index = pd.Index(ids_of(inputs.people, inputs.spec.person), name=inputs.spec.person)
        return pd.DataFrame(
            total / len(self._parameters), index, pd.Index(inputs.coords["type"], name="type")
        )

    def local_returns(self) -> pd.DataFrame:
        """Give the return to each grade in log wages, with its 95% interval. The column `ols` has
        the estimate by pooled least squares on the same regressors.
        """
        inputs = self._inputs
        x, draws = wage_regressors(inputs), self.analysis.draws(sys.maxsize)["returns"]
        ols = np.linalg.lstsq(x, inputs.log_wage)[0][1 : 1 + draws.shape[1]]
        rank = np.linalg.matrix_rank(x)
        identified = [np.linalg.matrix_rank(np.delete(x, 1 + k, 1)) < rank for k in range(len(ols))]
        columns = describe(draws) | {"ols": np.where(identified, ols, np.nan)}
        return pd.DataFrame(columns, pd.Index(inputs.coords["grade"], name="grade"))

    def ability_bias(self) -> pd.DataFrame:
        """Split the least-squares return to a year of schooling into the part that schooling causes
        and the rest, which is the ability bias.

        With several types, it also gives the correlations between ability, the taste for school and
        schooling in the population.
        """
        inputs = self._inputs
        grade, years = inputs.completed[inputs.wage_person], inputs.experience
        terms = inputs.wage_terms.matrix - inputs.wage_terms.mean
        x = np.column_stack([np.ones(len(grade)), grade, years, years**2, terms])
        slope = np.linalg.pinv(x)[1]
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
        """Give the share of people who end at each grade, as observed and as the model predicts.
        The observed shares allow for those who are still enrolled.
        """
        inputs = self._inputs
        observed = simulation.grade_shares(inputs, inputs.completed, inputs.enrolled)
        columns = {"observed": observed} | describe(self._joint.sum(axis=1))
        return pd.DataFrame(columns, pd.Index(inputs.grades, name="grade"))

    def histories(self, lives: int = 1000, seed: int | None = None) -> pd.DataFrame:
        """Simulate lives, with a row for each year until work stops.

        Each life has the covariates of a person drawn from the sample, and its own draw from the
        posterior. Terms that come from the wage table, such as the year, stand at their means.

        Args:
            lives: The number of lives to simulate.
            seed: A whole number that makes the result repeatable.
        """
        if lives < 1:
            raise InputError(f"lives = {lives} is not valid: it should be at least 1.")
        inputs, spec, rng = self._inputs, self._inputs.spec, np.random.default_rng(seed)
        chances = inputs.weights / inputs.weights.sum()
        draws = np.sort(rng.integers(len(self._parameters), size=lives))
        parts = [
            _history(
                inputs, self._parameters[draw], rng.choice(len(chances), count, p=chances), rng
            )
            for draw, count in zip(*np.unique(draws, return_counts=True), strict=True)
        ]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        life = np.repeat(np.arange(lives), spec.horizon - spec.entry_age)
        frame = pd.DataFrame({"life": life} | columns)
        frame.attrs["simulated"] = True
        return frame


def _history(
    inputs: Inputs, p: ParameterValues, people: Integers, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    year = np.arange(inputs.spec.horizon - inputs.spec.entry_age)
    lived = simulation.live(inputs, p, people, rng)
    who, time = np.repeat(np.arange(len(people)), len(year)), np.tile(year, len(people))
    experience = time - (lived.completed + lived.delay_at(lived.completed))[who]
    decided = (np.arange(len(lived.delays))[:, None] + lived.delays)[:, who]  # in which year
    grade = np.minimum((decided < time).sum(axis=0), lived.completed[who])
    attending = (decided == time).any(axis=0) & (experience < 0)

    def effect(terms: Terms, coefficients: Floats) -> Floats:
        return ((terms.traits[people] + terms.row_mean) @ coefficients)[who]

    wages = simulation.log_wages(p, lived, who, experience, experience == 0, rng)
    wages += effect(inputs.wage_terms, p.wage)
    found = {"type": lived.kind[who] + 1, "age": inputs.spec.entry_age + time}
    found |= {"in_school": attending, "grade": inputs.grades[grade]}
    found |= {"experience": experience.clip(0), "log_wage": np.where(experience < 0, np.nan, wages)}
    if inputs.interrupted:
        found["interrupted"] = (experience < 0) & ~attending
    if rates := inputs.rates:
        index = p.type_employment[lived.kind[who]] + effect(rates.terms, p.employment)
        index += p.employment_slope @ [grade, experience, experience**2]
        rate = rate_of(rng.normal(index, p.employment_sd), rates.margin)
        found["employment_rate"] = np.where(experience < 0, np.nan, rate)
    return found
