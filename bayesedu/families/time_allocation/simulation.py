"""Lives under the full solution, from each person's first year in the data."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesedu.families.time_allocation.choices import powers_of
from bayesedu.families.time_allocation.inputs import Inputs
from bayesedu.families.time_allocation.parameters import Tastes
from bayesedu.families.time_allocation.population import Anchors
from bayesedu.families.time_allocation.program import Economy, Indices, Program
from bayesedu.solvers.allocation import basis, induction, stage
from bayesedu.solvers.allocation.basis import EXPERIENCE, GRADE, STUDY_1, STUDY_2
from custom_samplers.jit import Floats, Integers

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
    program, inputs, rules = economy.program, economy.program.inputs, economy.rules(CELLS)
    coefficients = induction.solve(*economy.problem(anchors.people).under(tastes))
    ages, own = range(program.first_age, last_age + 1), economy.of_people
    where = np.tile(person, (len(ages), 1))
    if actual:
        where[inputs.age - ages[0], inputs.person] = len(person) + np.arange(len(inputs.person))
        own = Indices(*map(np.concatenate, zip(own, economy.of_rows, strict=True), (0, 1, 0, 1)))
    now, begins = inputs.states[inputs.first[person]], inputs.age[inputs.first[person]]
    entry = np.where(
        begins <= last_age,
        where[np.minimum(begins, last_age) - ages[0], range(len(person))],
        person,
    )
    now[:, [STUDY_1, STUDY_2]] = economy.at(now, own, entry).technology[:, :1]

    years = Years(np.full((*where.shape, 7), np.nan), *np.full((5, *where.shape), np.nan))
    for k, age in enumerate(ages):
        alive, draws = np.flatnonzero(begins <= age), rng.random((len(person), 6))
        states, draws = now[alive], draws[alive]
        indices = economy.at(states, own, where[k, alive])
        technology, shocks = indices.technology, -np.log(-np.log(draws[:, :4]))
        future = basis.ahead(
            coefficients,
            anchors.mix,
            person[alive],
            states,
            powers_of(technology[:, 0]),
            program.stocks,
            ages[0],
        )
        option, hours = stage.choose(
            indices.tastes(tastes),
            future,
            tastes.shape,
            technology,
            rules,
            shocks,
            draws[:, 4].copy(),
        )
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
    inputs = economy.program.inputs
    years = live(
        economy, tastes, anchors, np.arange(len(inputs.first)), int(inputs.age.max()), rng, True
    )
    return Years(*(field[inputs.age - inputs.age.min(), inputs.person] for field in years))


def simulate(program: Program, vector: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """With new person effects, and four times the usual number of people solved."""
    inputs, names, ledger = program.inputs, program.spec.columns, program.ledger
    sds = [ledger.of(vector, f"{name}_effect_sd").sum() for name in ("wage", "consumption")]
    economy = Economy(program, vector, effects := rng.normal(0, sds, (len(inputs.first), 2)))
    tastes = program.parameters.tastes(vector)
    years = replicate(economy, tastes, economy.anchors(tastes, times=4), rng)

    def measured(name: str, logs: Floats, seen: np.ndarray | bool = True) -> Floats:
        return np.where(seen, np.exp(rng.normal(logs, ledger.of(vector, f"{name}_sd")[0])), np.nan)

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
            reported + years.hours < program.spec.endowment, reported, np.nan
        )
    if names.consumption:
        terms = program.parameters.equations["consumption"].at_rows(
            years.states, np.arange(len(inputs.age))
        )
        level = terms @ economy.slopes["consumption"] + effects[inputs.person, 1]
        shocks = economy.slopes["consumption_year"][inputs.year - inputs.year.min()]
        columns[names.consumption] = measured("consumption", level + shocks)
    frame = inputs.table.frame.assign(**{name: values for name, values in columns.items() if name})
    frame.attrs["simulated"] = True
    return frame


def observed(inputs: Inputs) -> Years:
    return Years(
        inputs.states,
        inputs.option.astype(float),
        inputs.hours,
        inputs.enrolled,
        inputs.passed,
        inputs.logs["wage"],
    )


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
    return {
        f"{name}, ages {band}": np.average(values[rows], weights=weights[rows])
        if weights[rows].any()
        else np.nan
        for name, (values, among) in measures.items()
        for band, within in bands(inputs).items()
        for rows in [within & among]
    }
