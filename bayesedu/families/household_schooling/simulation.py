"""New outcomes: whole panels from each household's first year, and replicates of observed years."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.data.records import ids_of
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from bayesedu.progress import in_threads
from bayesedu.solvers.household import layout
from .graph import HouseholdLikelihood
from .inputs import Inputs
from .solver import advance, draw_types, replicate


@dataclass
class HouseholdSimulator(Simulator):
    likelihood: HouseholdLikelihood

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        """Households keep their first year's family, and live on through the years that they have."""
        solver, vector = self.likelihood.solver, draw.vectors[0]
        inputs = solver.inputs
        kinds = draw_types(np.exp(solver.log_shares(vector)), rng.random(len(inputs.first)))
        year = inputs.years.numbers(inputs.spec.year)
        elapsed = year - year[inputs.first][inputs.household]
        current = inputs.states[inputs.first]
        states = inputs.states.copy()
        outcomes = inputs.outcomes.copy()
        for step in range(int(elapsed.max()) + 1):
            going = np.flatnonzero(elapsed[inputs.last] >= step)
            rows = np.flatnonzero(elapsed == step)
            states[rows], moving = current[inputs.household[rows]], current[going]
            moving["wife_age"] = moving["wife_age"].clip(max=inputs.spec.last_age)
            for name in ("distance", "covariates", "regime"):  # as in that year's row, if any
                moving[name][going.searchsorted(inputs.household[rows])] = inputs.states[name][rows]
            lived = advance(solver, vector, moving, kinds[going], rng)
            current[going] = moving
            outcomes[rows] = lived[going.searchsorted(inputs.household[rows])]
        children = _children(inputs, states, outcomes, elapsed)
        return {"households": _households(inputs, outcomes), "children": children}

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        solver, vectors = self.likelihood.solver, draws.vectors

        def replicated(draw: int) -> Statistics:
            rng = np.random.default_rng([seed, draw])
            return statistics(solver.inputs, replicate(solver, vectors[draw], rng))

        observed = statistics(solver.inputs, solver.inputs.outcomes)
        return observed, in_threads("Replicating the data", replicated, range(len(vectors)))


def statistics(inputs: Inputs, outcomes: layout.Record) -> dict[str, float]:
    age, boy, grade = (
        axis[inputs.states["cells"]] for axis in (layout.AGE, layout.BOY, layout.GRADE)
    )
    s, wife = inputs.school, inputs.states["wife_age"]
    teen = (age >= s.works_from) & (age < s.leaves)

    def mean(name: str, among: np.ndarray) -> float:
        values = outcomes[name].T
        weights = (among.T & (values != layout.UNKNOWN)) * inputs.weights
        return float((values * weights).sum() / weights.sum()) if weights.any() else np.nan

    found, unit = {}, np.log(inputs.reference)
    for sex, own in {"girls": boy == 0, "boys": boy == 1}.items():
        found[f"{sex} aged {s.young} in school"] = mean(
            "school", own & (age >= s.starts) & (age < s.works_from)
        )
        found |= {
            f"{sex} aged {n} in school": mean("school", own & (age == n))
            for n in range(s.works_from, s.leaves)
        }
        if inputs.spec.children.work:
            found[f"{sex} aged {s.teens} at work"] = mean("work", own & teen)
    found[f"aged {s.teens} and 2 or more grades behind, in school"] = mean(
        "school", teen & (age - s.starts - grade >= 2)
    )
    for n in s.milestones[:1]:
        among = teen & (grade == n)
        found[f"aged {s.teens} with exactly {n} grades, in school"] = mean("school", among)
    if inputs.rules["pays"].any() and not inputs.rules["pays"].all():
        paid = inputs.rules["pays"][inputs.states["regime"], None] > 0
        for name, among in {"offered": paid, "not offered": ~paid}.items():
            found[f"aged {s.teens} and {name} a payment, in school"] = mean("school", teen & among)
    found["pupils who pass"] = mean("passed", age >= s.starts)
    found["mean log wage"] = mean("log_wage", teen) + unit
    found["mean log income"] = mean("log_income", wife > 0) + unit
    found["wives under 30 pregnant"] = mean("pregnant", wife < 30)
    found["wives of 30 or more pregnant"] = mean("pregnant", wife >= 30)
    return found


def _known(values: Floats) -> Floats:
    return np.where(values == layout.UNKNOWN, np.nan, values)


def _households(inputs: Inputs, outcomes: layout.Record) -> pd.DataFrame:
    """A column that is partly missing keeps its gaps."""
    own, frame = inputs.spec.households, inputs.years.frame.copy()
    income = inputs.reference * np.exp(outcomes["log_income"])
    for column, values in [(own.income, income), (own.pregnant, outcomes["pregnant"])]:
        if column:
            frame[column] = np.where(
                frame[column].isna() & frame[column].notna().any(), np.nan, values
            )
    return frame


def _children(
    inputs: Inputs, states: layout.Record, outcomes: layout.Record, elapsed: Floats
) -> pd.DataFrame:
    spec, own = inputs.spec, inputs.spec.children
    row, place = np.nonzero(np.arange(layout.MOST_CHILDREN) < states["children"][:, None])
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
        own.age: np.where(source >= 0, age, layout.AGE[cell]).astype(int),
        own.boy: layout.BOY[cell],
        own.grade: layout.GRADE[cell],
        own.school: _known(outcomes["school"][row, place]),
        own.work: _known(outcomes["work"][row, place]),
        own.wage: inputs.reference * np.exp(_known(outcomes["log_wage"][row, place])),
        own.passed: _known(outcomes["passed"][row, place]),
    }
    frame = pd.DataFrame({name: values for name, values in columns.items() if name})
    if len(
        late := frame.index[(source < 0) & (layout.AGE[cell] == spec.school.leaves)]
    ):  # Cells stop ageing there.
        birth = (frame[spec.year] - frame[own.age]).groupby(frame[own.child]).transform("min")
        frame.loc[late, own.age] = (frame[spec.year] - birth)[late]
    return frame
