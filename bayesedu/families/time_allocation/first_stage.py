"""Wages, consumption, study time and promotion. Each formula takes arrays or PyTensor variables.

A person's effect is normal about a regression on the terms that choices move. Where the choices are
fitted too, those are the terms of his first state, whose causes the data do not show (Wooldridge,
2005). In two steps they are his own means (Mundlak, 1978), and the slopes then rest on changes within
a person, as with fixed effects. Means would not do for a joint fit: they hold the very choices that
the effect is to explain.
"""

from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.special import expit

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.late import pm, pt
from .parameters import PROMOTIONS, SECTORS, Structure

LOG_2_PI = np.log(2 * np.pi)
LEAST_SD = 0.02  # in a rough fit

type Effects = Sequence[Tensor]  # of the wage and, if there are data on it, of consumption


class PanelRegression:
    """With the person effects integrated out, at a cost that grows with people and not with years."""

    def __init__(self, name: str, structure: Structure) -> None:
        inputs, self.name, self.parameters = structure.inputs, name, structure.parameters
        blocks = SECTORS if name == "wage" else (name,)
        names = [*blocks, *(f"{block}_year" for block in blocks)]
        self.positions = np.concatenate([self.parameters.positions(block) for block in names])

        def design(rows: Integers) -> Floats:
            terms = structure.equations[name].at_rows(inputs.states, rows)
            skilled = inputs.grade[rows, None] >= inputs.spec.skilled_from
            sectors = [~skilled, skilled] if name == "wage" else [np.True_]
            years = inputs.year[rows, None] == structure.years
            return np.hstack([x * where for x in (terms, years) for where in sectors])

        rows = np.flatnonzero(inputs.known & ~np.isnan(inputs.logs[name]))
        self.values, self.person = inputs.logs[name][rows], inputs.person[rows]
        self.counts = np.bincount(self.person, minlength=len(inputs.first))
        self.telling = self.counts * (np.ptp(self.values) > 0)  # Stand-ins are all alike.
        entries = 1 / self.counts[self.person], (self.person, np.arange(len(rows)))
        self.averaging = sparse.csr_array(entries, (len(self.counts), len(rows)))
        self.means = self.averaging @ (terms := design(rows))
        self.within = terms - self.means[self.person]
        self.scatter = self.within.T @ self.within
        sorted_, seen = list(structure.sorted_terms(name).values()), self.counts > 0
        if inputs.spec.in_two_steps:
            self.sorting = (self.means - self.means[seen].mean(axis=0))[:, sorted_] * seen[:, None]
        else:
            self.sorting = inputs.at_entry(design)[:, sorted_]

    def _parts(self, vector: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The slopes, each person's expected effect, and the variances of the error and the effect."""
        sorting = self.parameters.of(vector, f"{self.name}_sorting")
        expected = self.sorting @ sorting if self.sorting.size else np.zeros(len(self.counts))
        error, effect = (
            self.parameters.of(vector, f"{self.name}_{x}")[0] ** 2 for x in ("sd", "effect_sd")
        )
        return vector[self.positions], expected, error, effect

    def effects(self, vector: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the s.d. of each person's, given his rows."""
        slopes, expected, error, effect = self._parts(vector)
        gap = self.averaging @ self.values - self.means @ slopes - expected
        variance = error * effect / (error + self.telling * effect)
        return expected + gap * self.telling * variance / error, variance**0.5

    def rough(self) -> Floats:
        """A vector with this regression fitted alone, by feasible least squares under the priors."""
        p, seen, means = self.parameters, self.counts > 0, self.averaging @ self.values
        vector = p.vector(np.zeros(len(p.free)))
        linear = np.r_[self.positions, p.of(np.arange(len(vector)), f"{self.name}_sorting")]
        sds = np.r_[p.positions(f"{self.name}_sd"), p.positions(f"{self.name}_effect_sd")]
        scale, start = np.zeros(len(vector)), vector[linear]
        scale[p.free] = p.sd
        between, within = np.hstack([self.means, self.sorting]), slice(len(self.positions))
        centred = self.values - means[self.person]
        for _ in range(3):
            error, effect = vector[sds] ** 2
            weighted = between.T * self.counts / (error + self.counts * effect)
            precision, pull = weighted @ between, weighted @ (means - between @ start)
            precision[within, within] += self.scatter / error
            pull[within] += (centred @ self.within - self.scatter @ start[within]) / error
            matrix = np.outer(scale[linear], scale[linear]) * precision + np.eye(len(linear))
            vector[linear] = start + scale[linear] * np.linalg.solve(matrix, scale[linear] * pull)
            residuals = centred - self.within @ vector[self.positions]
            error = residuals @ residuals / max(len(residuals) - seen.sum(), 1)
            effect = np.mean(
                (means - between @ vector[linear])[seen] ** 2 - error / self.counts[seen]
            )
            found = np.sqrt(np.maximum([error, effect], LEAST_SD**2))
            vector[sds] = np.where(scale[sds] > 0, found, vector[sds])
        return vector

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

    def effects(self, vector: Tensor) -> Effects:
        """Each person's, in expectation given his wages or consumption."""
        return [regression.effects(vector)[0] for regression in self.regressions]

    @property
    def reads_effects(self) -> bool:
        """Whether study time or promotion does."""
        return any(self.structure.equations[k].of_effects.any() for k in ("study", "promotion"))

    def _index(self, name: str, rows: Integers) -> Callable[[Tensor, Effects], Tensor]:
        inputs, equation = self.structure.inputs, self.structure.equations[name]
        terms, person = equation.at_rows(inputs.states, rows), inputs.person[rows]

        def index(slopes: Tensor, effects: Effects) -> Tensor:
            own = (effects[k][person] * slopes[j] for k, j in np.argwhere(equation.of_effects))
            return sum(own, terms @ slopes)

        return index

    def _odds(self, vector: Tensor, effects: Effects, working: int, xp: ModuleType) -> Tensor:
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

    def in_school(self, vector: Tensor, effects: Effects, xp: ModuleType = np) -> Tensor:
        """By person, the log likelihood of his study times and promotions."""
        inputs, logs = self.structure.inputs, []
        for working, rows in enumerate(self.graded):
            logs.append(
                _log_chance(inputs.passed[rows], self._odds(vector, effects, working, xp), xp)
            )
        if len(self.timed):
            sd = self.parameters.of(vector, "study_sd")[0]
            mean = self._log_study(self.parameters.of(vector, "study"), effects)
            gap = (inputs.logs["study"][self.timed] - mean) / sd
            logs.append(-0.5 * (LOG_2_PI + gap**2) - xp.log(sd))
        person, count = inputs.person[np.concatenate([*self.graded, self.timed])], len(inputs.first)
        if xp is np:
            return np.bincount(person, np.concatenate(logs), count)
        return pt.zeros(count)[person].inc(pt.concatenate(logs))

    def by_person(self, vector: Floats) -> Floats:
        in_school = self.in_school(vector, self.effects(vector))
        return sum((regression.by_person(vector) for regression in self.regressions), in_school)

    def observe(self, vector: Tensor) -> None:
        inputs, effects = self.structure.inputs, self.effects(vector)
        for regression in self.regressions:
            regression.observe(vector)
        if len(self.timed):
            mean = self._log_study(self.parameters.of(vector, "study"), effects)
            sd = self.parameters.of(vector, "study_sd")[0]
            pm.Normal("log_study", mean, sd, observed=inputs.logs["study"][self.timed])
        odds = pt.concatenate([self._odds(vector, effects, working, pt) for working in (0, 1)])

        def logp(value: Tensor, odds: Tensor) -> Tensor:
            return _log_chance(value, odds, pt)

        def random(
            odds: Floats, rng: np.random.Generator, size: tuple[int, ...] | None = None
        ) -> Floats:
            return (rng.random(size) < expit(odds)).astype(float)

        passed = inputs.passed[np.concatenate(self.graded)]
        pm.CustomDist("passed", odds, logp=logp, random=random, observed=passed)


def _log_chance(passed: Tensor, odds: Tensor, xp: ModuleType) -> Tensor:
    return passed * odds - xp.maximum(odds, 0) - xp.log1p(xp.exp(-abs(odds)))
