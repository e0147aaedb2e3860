"""Wages, consumption, study time and promotion. Each formula takes arrays or PyTensor variables.

A person's effect is normal about a regression on his own means of the terms that choices move
(Mundlak, 1978). Their slopes then rest on changes within a person, as they would with fixed effects.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse
from scipy.special import expit

from bayesedu.arrays import Floats, Integers, Tensor
from .parameters import PROMOTIONS, SECTORS, Structure

LOG_2_PI = np.log(2 * np.pi)


class PanelRegression:
    """With the person effects integrated out, at a cost that grows with people and not with years."""

    def __init__(self, name: str, structure: Structure) -> None:
        inputs, self.name, self.parameters = structure.inputs, name, structure.parameters
        self.rows = rows = np.flatnonzero(inputs.known & ~np.isnan(inputs.logs[name]))
        self.values, self.person = inputs.logs[name][rows], inputs.person[rows]
        terms = structure.equations[name].at_rows(inputs.states, rows)
        years = inputs.year[rows, None] == structure.years
        skilled = inputs.grade[rows, None] >= inputs.spec.skilled_from
        parts = (
            dict(zip(SECTORS, (~skilled, skilled), strict=True)) if name == "wage" else {name: True}
        )
        blocks = [*parts, *(f"{block}_year" for block in parts)]
        self.positions = np.concatenate([self.parameters.positions(block) for block in blocks])
        design = np.hstack([x * where for x in (terms, years) for where in parts.values()])

        self.counts = np.bincount(self.person, minlength=len(inputs.first))
        entries = 1 / self.counts[self.person], (self.person, np.arange(len(rows)))
        self.averaging = sparse.csr_array(entries, (len(self.counts), len(rows)))
        self.means = self.averaging @ design
        self.within = design - self.means[self.person]
        self.scatter = self.within.T @ self.within
        sorting, seen = self.means[:, list(structure.sorted_terms(name).values())], self.counts > 0
        self.sorting = (sorting - sorting[seen].mean(axis=0)) * seen[:, None]

    def _parts(self, vector: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The slopes, each person's expected effect, and the variances of the error and the effect."""
        sorting = self.parameters.of(vector, f"{self.name}_sorting")
        expected = self.sorting @ sorting if self.sorting.size else np.zeros(len(self.counts))
        error, effect = (
            self.parameters.of(vector, f"{self.name}_{x}")[0] ** 2 for x in ("sd", "effect_sd")
        )
        return vector[self.positions], expected, error, effect

    def effects(self, vector: Tensor) -> Tensor:
        """Each person's, in expectation given his rows."""
        slopes, expected, error, effect = self._parts(vector)
        gap = self.averaging @ self.values - self.means @ slopes - expected
        return expected + gap * self.counts * effect / (error + self.counts * effect)

    def _between(self, vector: Tensor, means: Tensor, xp: ModuleType) -> Tensor:
        slopes, expected, error, effect = self._parts(vector)
        gap, ratio = means - self.means @ slopes - expected, 1 + self.counts * effect / error
        return -0.5 * (
            self.counts * (LOG_2_PI + xp.log(error) + gap**2 / (error * ratio)) + xp.log(ratio)
        )

    def by_person(self, vector: Floats) -> Floats:
        slopes, _, error, _ = self._parts(vector)
        means = self.averaging @ self.values
        squares = (self.values - means[self.person] - self.within @ slopes) ** 2
        within = 0.5 * np.bincount(self.person, squares, len(means)) / error
        return self._between(vector, means, np) - within

    def observe(self, vector: Tensor) -> None:
        def logp(value: Tensor, vector: Tensor, _: Tensor) -> Tensor:
            slopes, _, error, _ = self._parts(vector)
            means = pt.zeros(len(self.counts))[self.person].inc(value / self.counts[self.person])
            centred = value - means[self.person]
            cross = 2 * (centred @ self.within) @ slopes
            squares = centred @ centred - cross + slopes @ self.scatter @ slopes
            return self._between(vector, means, pt).sum() - 0.5 * squares / error

        def random(
            vector: Floats, _: Floats, rng: np.random.Generator, size: object = None
        ) -> Floats:
            slopes, expected, error, effect = self._parts(np.ravel(vector))
            own = self.means @ slopes + rng.normal(expected, np.sqrt(effect))
            return rng.normal(own[self.person] + self.within @ slopes, np.sqrt(error))

        functions = {"logp": logp, "random": random, "signature": "(parameter),(row)->(row)"}
        pm.CustomDist(
            f"log_{self.name}", vector, 0 * self.values, **functions, observed=self.values
        )


class FirstStage:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.parameters, inputs = structure, structure.parameters, structure.inputs
        names = ["wage", "consumption"] if inputs.spec.columns.consumption else ["wage"]
        self.regressions = [PanelRegression(name, structure) for name in names]
        self.timed = np.flatnonzero(inputs.known & ~np.isnan(inputs.logs["study"]))
        graded = inputs.known & inputs.allowed & ~np.isnan(inputs.passed)
        self.graded = [np.flatnonzero(graded & ((inputs.hours > 0) == k)) for k in (0, 1)]
        self._log_study = self._index("study", self.timed)
        self._students = [
            [self._index(e, rows) for e in ("study", "promotion")] for rows in self.graded
        ]

    def effects(self, vector: Tensor, xp: ModuleType = np) -> Tensor:
        """By (person, effect). Without data on consumption, that effect is zero."""
        found = [regression.effects(vector) for regression in self.regressions]
        return xp.stack([*found, 0 * found[0]][:2], axis=1)

    def _index(self, name: str, rows: Integers) -> Callable[[Tensor, Tensor], Tensor]:
        inputs, equation = self.structure.inputs, self.structure.equations[name]
        terms, person = equation.at_rows(inputs.states, rows), inputs.person[rows]

        def index(slopes: Tensor, effects: Tensor) -> Tensor:
            if not equation.of_effects.any():
                return terms @ slopes
            return terms @ slopes + (effects @ (equation.of_effects @ slopes))[person]

        return index

    def _odds(self, vector: Tensor, effects: Tensor, working: int, xp: ModuleType) -> Tensor:
        """Study time is the equation's prediction, of which any report is a noisy measure."""
        log_study, promotion = self._students[working]
        count = len(self.structure.equations["promotion"].labels)
        slopes = self.parameters.of(vector, PROMOTIONS[working])
        uses = [xp.exp(log_study(self.parameters.of(vector, "study"), effects))]
        uses += [self.structure.inputs.hours[self.graded[1]]] * working
        time = (
            x * (slopes[count + 2 * k] + x * slopes[count + 2 * k + 1]) for k, x in enumerate(uses)
        )
        return promotion(slopes[:count], effects) + sum(time)

    def by_person(self, vector: Floats) -> Floats:
        inputs, effects = self.structure.inputs, self.effects(vector)
        by_row = np.zeros(len(inputs.person))
        for working, rows in enumerate(self.graded):
            signed = self._odds(vector, effects, working, np) * (1 - 2 * inputs.passed[rows])
            by_row[rows] = -np.logaddexp(0, signed)
        for sd in self.parameters.of(vector, "study_sd"):
            gap = inputs.logs["study"][self.timed] - self._log_study(
                self.parameters.of(vector, "study"), effects
            )
            by_row[self.timed] -= 0.5 * (LOG_2_PI + (gap / sd) ** 2) + np.log(sd)
        return sum(
            (r.by_person(vector) for r in self.regressions), np.bincount(inputs.person, by_row)
        )

    def observe(self, vector: Tensor) -> None:
        inputs, effects = self.structure.inputs, self.effects(vector, pt)
        for regression in self.regressions:
            regression.observe(vector)
        if len(self.timed):
            mean = self._log_study(self.parameters.of(vector, "study"), effects)
            sd = self.parameters.of(vector, "study_sd")[0]
            pm.Normal("log_study", mean, sd, observed=inputs.logs["study"][self.timed])
        odds = pt.concatenate([self._odds(vector, effects, working, pt) for working in (0, 1)])

        def logp(value: Tensor, odds: Tensor) -> Tensor:
            return value * odds - pt.maximum(odds, 0) - pt.log1p(pt.exp(-abs(odds)))

        def random(
            odds: Floats, rng: np.random.Generator, size: tuple[int, ...] | None = None
        ) -> Floats:
            return (rng.random(size) < expit(odds)).astype(float)

        passed = inputs.passed[np.concatenate(self.graded)]
        pm.CustomDist("passed", odds, logp=logp, random=random, observed=passed)
