"""From settings and the two tables to checked arrays."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data import records
from bayesedu.data.design import Design
from bayesedu.data.formula import Formula
from bayesedu.data.records import ids_of
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError, counted
from bayesedu.solvers.stopping import LEFT, LEFT_WITH_WAGE, NOT_LEFT
from .keys import StoppingSpec

MOST_DECISIONS = 40
PEOPLE_PER_TYPE = 20


class Record(NamedTuple):
    """All that the likelihood needs of each person, however long the panel."""

    grade: Integers  # from 0; for someone still enrolled, the grade being attended
    ending: Integers
    wages: Floats  # how many
    means: Floats  # of (log wage, experience, its square)
    within: Floats  # their cross-products about those means, flattened
    entry_wage: Floats


@dataclass(frozen=True)
class Inputs:
    spec: StoppingSpec
    people: Table
    wages: Table
    design: Design
    share_design: Design | None
    wage_formula: Formula
    completed: Integers  # grades beyond the first decision
    enrolled: np.ndarray
    weights: Floats
    wage_person: Integers
    log_wage: Floats
    experience: Floats
    return_segments: Floats  # by (grade attended, segment): 1 where it belongs
    taste_segments: Floats

    @property
    def grades(self) -> Integers:
        return np.arange(self.spec.grades[0], self.spec.grades[1] + 1)

    @cached_property
    def share_x(self) -> Floats:
        """The covariates of type shares, centred."""
        x = self.share_design.matrix[:, 1:] if self.share_design else np.empty((1, 0))
        return x - x.mean(axis=0)

    @cached_property
    def is_entry(self) -> np.ndarray:
        """Each person's first wage at zero experience."""
        starters = pd.Series(self.wage_person).where(self.experience == 0)
        return (starters.notna() & ~starters.duplicated()).to_numpy()

    @cached_property
    def record(self) -> Record:
        completed, enrolled, log_wage = self.completed, self.enrolled, self.log_wage
        size, person = len(completed), self.wage_person
        columns = np.column_stack([log_wage, self.experience, self.experience**2])
        count = np.bincount(person, minlength=size)
        sums = np.zeros((size, 3))
        within = np.zeros((size, 3, 3))
        np.add.at(sums, person, columns)
        means = sums / np.maximum(count, 1)[:, None]
        centred = columns - means[person]
        np.add.at(within, person, centred[:, :, None] * centred[:, None, :])
        entry_wage, ending = np.zeros(size), np.full(size, LEFT)
        entry_wage[person[self.is_entry]] = log_wage[self.is_entry]
        ending[person[self.is_entry]] = LEFT_WITH_WAGE
        ending[enrolled | (completed == len(self.return_segments))] = NOT_LEFT
        wages = count.astype(np.float64), means, within.reshape(size, 9), entry_wage
        return Record(completed + enrolled, ending, *wages)

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        def names(segments: Floats) -> list[str]:
            spans = (self.grades[1:][column == 1] for column in segments.T)
            return [f"{g[0]}-{g[-1]}" if len(g) > 1 else str(g[0]) for g in spans]

        return {
            "taste_term": self.design.names[1:],
            "taste_grade": names(self.taste_segments)[1:],
            "grade": names(self.return_segments),
            "power": ["linear", "quadratic"],
            "type": [str(k + 1) for k in range(self.spec.types)],
            "share_term": self.share_design.names[1:] if self.share_design else [],
        }

    @property
    def explained(self) -> list[str]:
        return [self.design.formula.response, *filter(None, [self.spec.schooling.censored])]

    @property
    def share_columns(self) -> list[str]:
        return self.share_design.formula.columns if self.share_design else []


def read_inputs(spec: StoppingSpec, people: Table, wages: Table) -> Inputs:
    _check_settings(spec)
    formula = Formula(spec.schooling.formula, "schooling")
    wage_formula = Formula(f"{spec.wages.log_wage} ~ 1", "log_wage")
    share_formula = None
    if spec.shares is not None:
        share_formula = Formula(
            f"`{formula.response}` ~ {spec.shares.strip().lstrip('~')}", "shares"
        )
    used = {
        "person": [spec.person],
        "the schooling formula": [formula.response, *formula.columns],
        "schooling.censored": [spec.schooling.censored] if spec.schooling.censored else [],
        "weights": [spec.weights] if spec.weights else [],
        "shares": share_formula.columns if share_formula else [],
    }
    wage_columns = {"person": spec.person, "wages.log_wage": wage_formula.response}
    wage_columns["wages.experience"] = spec.wages.experience
    for user, columns in used.items():
        people.require(columns, user)
    for user, column in wage_columns.items():
        wages.require([column], user)
    listed, people = people, people.complete(chain(*used.values()), spec.missing)
    wages = records.spelt_as(
        wages.complete(wage_columns.values(), spec.missing), spec.person, listed
    )
    remedy = "If they are separate wages, give experience in fractions of a year."
    keys, amount = [spec.person, spec.wages.experience], wage_formula.response
    wages = records.without_copies(_paid(wages, wage_formula), keys, amount, remedy)

    known = pd.Index(ids_of(people, spec.person))
    records.require_unique(people, [spec.person], "person")
    records.require_matched(wages, [spec.person], listed)
    wages = wages.keep(pd.Index(ids_of(wages, spec.person)).isin(known))
    person = known.get_indexer(ids_of(wages, spec.person))
    if len(people) < PEOPLE_PER_TYPE * spec.types and spec.types > 1:
        raise people.error(
            f"{len(people):,} people cannot support {spec.types} types: at least {PEOPLE_PER_TYPE} "
            "a type are needed. Lower types."
        )

    completed = _completed(spec, people, formula)
    enrolled = _enrolled(spec, people) & (completed < spec.grades[1] - spec.grades[0])
    if enrolled[person].any():
        raise wages.error(
            f"{wages.first(spec.person, enrolled[person])}, who is still enrolled. The model has "
            "no work during school: drop those rows."
        )
    experience = wages.numbers(spec.wages.experience)
    if (wrong := (experience < 0) | (experience > spec.horizon - spec.entry_age)).any():
        raise wages.error(
            f"{wages.first(spec.wages.experience, wrong)}, but experience cannot be negative, or "
            f"over the {spec.horizon - spec.entry_age} years from entry_age to horizon. Give it in "
            "years, and leave a missing value empty."
        )
    log_wage = wage_formula.response_values(
        wages,
        "If it stands for a missing value, add it to missing_codes. If the column holds logs "
        f'already, write log_wage = "{wage_formula.response}".',
    )
    if len(log_wage) < 2 or np.ptp(log_wage) == 0:
        raise wages.error(f'column "{wage_formula.response}" does not vary. Check the table.')
    return Inputs(
        spec=spec,
        people=people,
        wages=wages,
        design=Design(formula, people),
        share_design=Design(share_formula, people) if share_formula else None,
        wage_formula=wage_formula,
        completed=completed,
        enrolled=enrolled,
        weights=people.weights(spec.weights),
        wage_person=person,
        log_wage=log_wage,
        experience=experience,
        return_segments=_segments(spec, "wages", spec.wages.segments),
        taste_segments=_segments(spec, "schooling", spec.schooling.segments),
    )


def _paid(wages: Table, formula: Formula) -> Table:
    """Less the years without a job: a wage of zero, or a log wage of zero far below the others."""
    values = wages.numbers(formula.response)
    zero, rest = values == 0, values[values != 0]
    apart = len(rest) > 1 and rest.mean() > (3 if zero.sum() > 2 else 5) * rest.std()
    in_levels = len(rest) > 1 and rest.min() > 0 and rest.max() > 25
    if not (zero.any() and (formula.logged or apart or in_levels)):
        return wages
    problem = f'{wages.rows(zero)} have no wage, since "{formula.response}" is 0 there'
    remedy = "The model describes only the years with a wage, so leave those rows out of the file."
    return records.leave_out(wages, zero, "having no wage", problem, remedy)


def _check_settings(spec: StoppingSpec) -> None:
    low, high = spec.grades
    if not 1 <= high - low <= MOST_DECISIONS:
        raise InputError(
            f"grades = [{low}, {high}] must rise, by at most {MOST_DECISIONS}: give the grades "
            "completed at the first decision, then the maximum."
        )
    if spec.horizon <= spec.entry_age + high - low:
        raise InputError(
            f"horizon = {spec.horizon} leaves no time to work after grade {high}, which ends at "
            f"age {spec.entry_age + high - low}. Raise it."
        )
    if spec.shares is not None and spec.types == 1:
        raise InputError("shares needs two or more types. Raise types, or remove shares.")


def _completed(spec: StoppingSpec, people: Table, formula: Formula) -> Integers:
    if formula.logged:
        raise formula.error("takes the log of the grade. Use the column itself")
    grade, (low, high) = people.numbers(formula.response), spec.grades
    if (outside := ~np.isin(grade, np.arange(low, high + 1))).any():
        raise people.error(
            f"{people.first(formula.response, outside)}, but grades = [{low}, {high}] allows only "
            f"whole numbers in that range. Widen grades, or recode it (the data run from "
            f"{label(grade.min())} to {label(grade.max())})."
        )
    return (grade - low).astype(np.int64)


def _enrolled(spec: StoppingSpec, people: Table) -> np.ndarray:
    if (column := spec.schooling.censored) is None:
        return np.zeros(len(people), bool)
    return people.indicator(column, "Code it 1 for someone who is attending the next grade.")


def _segments(spec: StoppingSpec, section: str, last_grades: list[int] | None) -> Floats:
    low, high = spec.grades
    attended = np.arange(low + 1, high + 1)
    ends = (
        list(attended) if last_grades is None else last_grades + [high] * (high not in last_grades)
    )
    if (np.diff([low, *ends]) <= 0).any() or ends[-1] != high:
        raise InputError(
            f"{section}.segments must list the last grade of each segment, rising from {low + 1} "
            f"to at most {high}. The model has {counted(high - low, 'grade')} to share out."
        )
    return np.eye(len(ends))[np.searchsorted(ends, attended)]
