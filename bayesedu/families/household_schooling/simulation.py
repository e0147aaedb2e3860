"""New outcomes: whole panels from each household's first year, and replicates of observed years."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesedu.families.household_schooling.inputs import Inputs
from bayesedu.families.household_schooling.program import Program
from bayesedu.families.people import ids_of
from bayesedu.solvers.household.layout import (
    AGE,
    BOY,
    GRADE,
    GROWN,
    MOST_CHILDREN,
    OUTCOME,
    STARTS,
    TEEN,
    UNKNOWN,
    Record,
    derived,
)
from bayesedu.solvers.household.lives import TALLY, draw_luck, live_a_year
from custom_samplers.jit import Floats, Integers


def draw_types(chances: Floats, uniforms: Floats) -> Integers:
    return (uniforms[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def by_age(inputs: Inputs, states: Record) -> Iterator[tuple[int, Integers]]:
    """Each row of the solution, with the states that it serves."""
    rows = states["wife_age"] - inputs.first_age
    return ((int(t), np.flatnonzero(rows == t)) for t in np.unique(rows))


def _advance(
    program: Program, vector: Floats, states: Record, kinds: Integers, rng: np.random.Generator
) -> Record:
    """This year's outcomes. The states become next year's."""
    types, solution = derived(program.parameters.flat(vector)), program.solved(vector).coefficients
    outcomes, tallies = np.zeros(len(states), OUTCOME), np.zeros(len(states), TALLY)
    luck, terms = draw_luck(states.shape, rng), program.grid.terms
    for t, who in by_age(program.inputs, states):
        live_a_year(types, solution[t], terms, who, kinds, luck, states, outcomes, tallies)
    return outcomes


def replicate(program: Program, vector: Floats, rng: np.random.Generator) -> Record:
    """Each observed year again from its observed state, with the same things unknown."""
    seen, before = program.inputs.outcomes, program.solved(vector).before
    kinds = draw_types(before, rng.random(len(before)))
    new = _advance(program, vector, program.inputs.states.copy(), kinds, rng)
    spec, unseen = program.inputs.spec, seen["school"] == UNKNOWN
    hidden = {name: seen[name] == UNKNOWN for name in ("pregnant", "log_income", "school")}
    hidden["work"] = unseen | (spec.children.work is None)
    hidden["log_wage"] = unseen | (spec.children.wage is None)
    hidden["passed"] = unseen | (seen["passed"] == UNKNOWN).all(axis=1, keepdims=True)
    for name, mask in hidden.items():
        new[name][mask] = UNKNOWN
    return new


def statistics(inputs: Inputs, outcomes: Record) -> dict[str, float]:
    age, boy, grade = (axis[inputs.states["cells"]] for axis in (AGE, BOY, GRADE))
    teen, wife = (age >= TEEN) & (age < GROWN), inputs.states["wife_age"]

    def mean(name: str, among: np.ndarray) -> float:
        values = outcomes[name].T
        weights = (among.T & (values != UNKNOWN)) * inputs.weights
        return float((values * weights).sum() / weights.sum()) if weights.any() else np.nan

    found, unit = {}, np.log(inputs.reference)
    for sex, own in {"girls": boy == 0, "boys": boy == 1}.items():
        found[f"{sex} aged 6-11 in school"] = mean("school", own & (age >= STARTS) & (age < TEEN))
        found |= {
            f"{sex} aged {n} in school": mean("school", own & (age == n))
            for n in range(TEEN, GROWN)
        }
        if inputs.spec.children.work:
            found[f"{sex} aged 12-15 at work"] = mean("work", own & teen)
    found["aged 12-15 and 2 or more grades behind, in school"] = mean(
        "school", teen & (age - STARTS - grade >= 2)
    )
    found["aged 12-15 with exactly 6 grades, in school"] = mean("school", teen & (grade == 6))
    found["pupils who pass"] = mean("passed", age >= STARTS)
    found["mean log wage"] = mean("log_wage", teen) + unit
    found["mean log income"] = mean("log_income", wife > 0) + unit
    found["wives under 30 pregnant"] = mean("pregnant", wife < 30)
    found["wives of 30 or more pregnant"] = mean("pregnant", wife >= 30)
    return found


def simulate(program: Program, vector: Floats, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Households keep their first year's family, and live on through the years that they have."""
    inputs = program.inputs
    kinds = draw_types(np.exp(program.log_shares(vector)), rng.random(len(inputs.first)))
    year = inputs.years.numbers(inputs.spec.year)
    elapsed = year - year[inputs.first][inputs.household]
    current, states, outcomes = (
        inputs.states[inputs.first],
        inputs.states.copy(),
        inputs.outcomes.copy(),
    )
    for step in range(int(elapsed.max()) + 1):
        going, rows = np.flatnonzero(elapsed[inputs.last] >= step), np.flatnonzero(elapsed == step)
        states[rows], moving = current[inputs.household[rows]], current[going]
        moving["wife_age"] = moving["wife_age"].clip(max=inputs.spec.last_age)
        lived = _advance(program, vector, moving, kinds[going], rng)
        current[going], outcomes[rows] = moving, lived[going.searchsorted(inputs.household[rows])]
    tables = {
        "households": _households(inputs, outcomes),
        "children": _children(inputs, states, outcomes, elapsed),
    }
    for frame in tables.values():
        frame.attrs["simulated"] = True
    return tables


def _known(values: Floats) -> Floats:
    return np.where(values == UNKNOWN, np.nan, values)


def _households(inputs: Inputs, outcomes: Record) -> pd.DataFrame:
    """A column that is partly missing keeps its gaps."""
    own, frame = inputs.spec.households, inputs.years.frame.copy()
    income = inputs.reference * np.exp(outcomes["log_income"])
    for column, values in [(own.income, income), (own.pregnant, outcomes["pregnant"])]:
        if column:
            frame[column] = np.where(
                frame[column].isna() & frame[column].notna().any(), np.nan, values
            )
    return frame


def _children(inputs: Inputs, states: Record, outcomes: Record, elapsed: Floats) -> pd.DataFrame:
    spec, own = inputs.spec, inputs.spec.children
    row, place = np.nonzero(np.arange(MOST_CHILDREN) < states["children"][:, None])
    cell, order = states["cells"][row, place], states["birth_order"][row, place]
    first = inputs.first[inputs.household[row]]
    same = (inputs.states["birth_order"][first] == order[:, None]) & (inputs.child_rows[first] >= 0)
    source = np.where(same.any(axis=1), inputs.child_rows[first, same.argmax(axis=1)], -1)
    household = ids_of(inputs.years, spec.household)[row]
    born = [f"{name}-birth-{n + 1}" for name, n in zip(household, order, strict=True)]
    age = np.append(inputs.children.numbers(own.age), 0)[source] + elapsed[row]
    columns = {
        spec.household: inputs.years.frame[spec.household].to_numpy()[row],
        spec.year: inputs.years.frame[spec.year].to_numpy()[row],
        own.child: np.where(
            source >= 0, np.append(ids_of(inputs.children, own.child), "")[source], born
        ),
        own.age: np.where(source >= 0, age, AGE[cell]).astype(int),
        own.boy: BOY[cell],
        own.grade: GRADE[cell],
        own.school: _known(outcomes["school"][row, place]),
        own.work: _known(outcomes["work"][row, place]),
        own.wage: inputs.reference * np.exp(_known(outcomes["log_wage"][row, place])),
        own.passed: _known(outcomes["passed"][row, place]),
    }
    frame = pd.DataFrame({name: values for name, values in columns.items() if name})
    if len(late := frame.index[(source < 0) & (AGE[cell] == GROWN)]):  # Cells stop ageing there.
        birth = (frame[spec.year] - frame[own.age]).groupby(frame[own.child]).transform("min")
        frame.loc[late, own.age] = (frame[spec.year] - birth)[late]
    return frame
