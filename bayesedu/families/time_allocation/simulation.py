"""Lives under the full solution, from each person's first year in the data."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayesedu.arrays import Floats, Integers
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from bayesedu.progress import in_threads
from bayesedu.solvers.allocation import induction, stage
from bayesedu.solvers.allocation.basis import EXPERIENCE, GRADE, STUDY_1, STUDY_2
from .choices import powers_of
from .graph import AllocationLikelihood
from .inputs import Inputs
from .parameters import Tastes
from .population import Anchors
from .solver import Economy, Indices

CELLS = 48  # in which hours are drawn
OPTIONS = ("home", "work", "school", "both")
AGES_IN_A_BAND = 3


class Years(NamedTuple):
    """By (age, life), or by row of the data. NaN outside a life."""

    states: Floats
    option: Floats
    hours: Floats
    study: Floats
    passed: Floats
    log_wage: Floats  # without measurement error


@dataclass
class AllocationSimulator(Simulator):
    likelihood: AllocationLikelihood
    uncalibrated = (
        "wage_sorting",
        "consumption_sorting",
        "wage_effect_sd",
        "consumption_effect_sd",
        "log likelihood",
    )

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        """With new person effects, and four times the usual number of people solved."""
        solver, vector = self.likelihood.solver, draw.vectors[0]
        inputs, names, parameters = solver.inputs, solver.spec.columns, solver.parameters
        sds = [parameters.of(vector, f"{name}_effect_sd").sum() for name in ("wage", "consumption")]
        economy = Economy(solver, vector, effects := rng.normal(0, sds, (len(inputs.first), 2)))
        tastes = solver.structure.tastes(vector)
        years = replicate(economy, tastes, economy.anchors(tastes, times=4), rng)

        def measured(name: str, logs: Floats, seen: np.ndarray | bool = True) -> Floats:
            return np.where(
                seen, np.exp(rng.normal(logs, parameters.of(vector, f"{name}_sd")[0])), np.nan
            )

        columns = {
            names.grade: years.states[:, GRADE].astype(int),
            names.experience: years.states[:, EXPERIENCE].astype(int),
            names.enrolled: (years.study > 0).astype(int),
            names.hours: years.hours,
            names.wage: measured("wage", years.log_wage, years.hours > 0),
        }
        if names.study:
            reported = measured("study", np.log(np.maximum(years.study, 1e-9)), years.study > 0)
            columns[names.study] = np.where(
                reported + years.hours < solver.spec.endowment, reported, np.nan
            )
        if names.consumption:
            terms = solver.structure.equations["consumption"].at_rows(
                years.states, np.arange(len(inputs.age))
            )
            level = terms @ economy.slopes["consumption"] + effects[inputs.person, 1]
            shocks = economy.slopes["consumption_year"][inputs.year - inputs.year.min()]
            columns[names.consumption] = measured("consumption", level + shocks)
        frame = inputs.table.frame.assign(
            **{name: values for name, values in columns.items() if name}
        )
        return {"data": frame}

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        solver, vectors = self.likelihood.solver, draws.vectors
        inputs, anchors = solver.inputs, self.likelihood.anchors(vectors)

        def replicated(draw: int) -> Statistics:
            rng, vector = np.random.default_rng([seed, draw]), vectors[draw]
            years = replicate(
                Economy(solver, vector), solver.structure.tastes(vector), anchors, rng
            )
            noisy = rng.normal(years.log_wage, solver.parameters.of(vector, "wage_sd"))
            return statistics(inputs, years._replace(log_wage=noisy))

        replicates = in_threads("Replicating the data", replicated, range(len(vectors)))
        return statistics(inputs, observed(inputs)), replicates


def live(
    economy: Economy,
    tastes: Tastes,
    anchors: Anchors,
    person: Integers,
    last_age: int,
    rng: np.random.Generator,
    actual: bool = False,
) -> Years:
    """One life for each of `person`. With `actual`, a year that is in the data has its own covariates
    and prices. The random numbers do not depend on what anyone chooses."""
    solver, inputs, rules = economy.solver, economy.solver.inputs, economy.rules(CELLS)
    coefficients = induction.solve(*economy.problem(anchors.people).under(tastes))
    ages, own = range(solver.first_age, last_age + 1), economy.of_people
    where = np.tile(person, (len(ages), 1))
    if actual:
        where[inputs.age - ages[0], inputs.person] = len(person) + np.arange(len(inputs.person))
        own = Indices(*map(np.concatenate, zip(own, economy.of_rows, strict=True), (0, 1, 0, 1)))
    now, begins = inputs.states[inputs.first[person]], inputs.age[inputs.first[person]]
    first_year = where[np.minimum(begins, last_age) - ages[0], range(len(person))]
    entry = np.where(begins <= last_age, first_year, person)
    now[:, [STUDY_1, STUDY_2]] = economy.at(now, own, entry).technology[:, :1]

    years = Years(np.full((*where.shape, 7), np.nan), *np.full((5, *where.shape), np.nan))
    for k, age in enumerate(ages):
        alive, draws = np.flatnonzero(begins <= age), rng.random((len(person), 6))
        states, draws = now[alive], draws[alive]
        indices = economy.at(states, own, where[k, alive])
        technology, shocks = indices.technology, -np.log(-np.log(draws[:, :4]))
        powers, own_tastes = powers_of(technology[:, 0]), indices.tastes(tastes)
        future = solver.ahead(coefficients, anchors.mix, person[alive], states, powers)
        luck = shocks, draws[:, 4].copy()
        option, hours = stage.choose(own_tastes, future, tastes.shape, technology, rules, *luck)
        study = technology[:, 0] * (option >= stage.SCHOOL)
        passed = (study > 0) & (draws[:, 5] < expit(economy.log_odds(technology, hours)))
        for field, values in zip(
            years, (states, option, hours, study, passed, indices.wage), strict=True
        ):
            field[k, alive] = values
        gains = np.array([np.ones(len(alive)), passed, hours > 0], float).T
        now[alive] = np.column_stack([states[:, :3] + gains, hours, study, states[:, 3:5]])
    return years


def replicate(
    economy: Economy, tastes: Tastes, anchors: Anchors, rng: np.random.Generator
) -> Years:
    """The data's rows again."""
    inputs = economy.solver.inputs
    years = live(
        economy, tastes, anchors, np.arange(len(inputs.first)), int(inputs.age.max()), rng, True
    )
    return Years(*(field[inputs.age - inputs.age.min(), inputs.person] for field in years))


def observed(inputs: Inputs) -> Years:
    choices = inputs.option.astype(float), inputs.hours, inputs.enrolled
    return Years(inputs.states, *choices, inputs.passed, inputs.logs["wage"])


def bands(inputs: Inputs) -> dict[str, np.ndarray]:
    """The rows with a known state, by band of ages."""
    ages, found = inputs.age[inputs.known], {}
    for first in range(ages.min(), ages.max() + 1, AGES_IN_A_BAND):
        last = min(first + AGES_IN_A_BAND - 1, ages.max())
        found[f"{first}-{last}" if last > first else str(first)] = (
            inputs.known & (inputs.age >= first) & (inputs.age <= last)
        )
    return found


def statistics(inputs: Inputs, years: Years) -> dict[str, float]:
    weights, worked = inputs.weights[inputs.person], years.hours > 0
    everyone = np.ones(len(worked), bool)
    measures = {
        f"share choosing {name}": (years.option == k, everyone) for k, name in enumerate(OPTIONS)
    }
    measures |= {
        "grades completed": (years.states[:, GRADE], everyone),
        "hours of workers": (years.hours, worked),
        "log wage": (years.log_wage, worked & (inputs.hours > 0) & ~np.isnan(inputs.logs["wage"])),
    }
    found = {}
    for (name, (values, among)), (band, within) in product(measures.items(), bands(inputs).items()):
        own = weights[rows := within & among]
        found[f"{name}, ages {band}"] = (
            np.average(values[rows], weights=own) if own.any() else np.nan
        )
    return found
