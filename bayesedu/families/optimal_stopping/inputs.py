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
from . import panel
from .keys import StoppingSpec
from .panel import Rates
from .terms import Terms, Wording

MOST_DECISIONS = 40
PEOPLE_PER_TYPE = 20


class Record(NamedTuple):
    """All that the likelihood needs of each person, however long the panel."""

    grade: Integers  # from 0; for someone still enrolled, the grade being attended
    ending: Integers
    wages: Floats  # how many
    means: Floats  # of (log wage, experience, its square, the terms that are not traits)
    within: Floats  # their cross-products about those means, flattened
    entry: Floats  # their values in the row of the entry wage
    delay: Integers
    rate: Floats  # by row that has one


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
    delay: Integers  # years of interruption
    weights: Floats
    paid: np.ndarray  # the rows that have a wage, which the next five describe
    wage_person: Integers
    log_wage: Floats
    experience: Floats
    is_entry: np.ndarray
    wage_terms: Terms
    rates: Rates | None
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

    @property
    def interrupted(self) -> bool:
        return self.spec.schooling.interruptions is not None

    @property
    def on_lattice(self) -> bool:
        """Whether the state is the grade alone, and person and type make up one index."""
        return not (self.interrupted or self.rates)

    @property
    def equations(self) -> list[Terms]:
        return [self.wage_terms, *([self.rates.terms] if self.rates else [])]

    @cached_property
    def x(self) -> Floats:
        """By person: the covariates of taste, and then the traits of each equation."""
        return np.hstack([self.design.matrix[:, 1:], *(each.traits for each in self.equations)])

    def x_of(self, people: Table) -> Floats:
        traits = (terms.traits_of(people) for terms in self.equations)
        return np.hstack([self.design.on(people)[:, 1:], *traits])

    def split(self, x: Floats) -> list[Floats]:
        """Into the columns of taste, of wages and of employment."""
        return np.hsplit(x, np.cumsum([len(self.design.names) - 1, len(self.wage_terms.names)]))

    @property
    def settable(self) -> list[str]:
        traits = (terms.settable for terms in self.equations)
        return list(dict.fromkeys(chain(self.design.formula.columns, *traits)))

    @cached_property
    def row_x(self) -> Floats:
        """By wage: experience, its square, and the terms that are not traits."""
        terms = self.wage_terms
        return np.column_stack(
            [self.experience, self.experience**2, terms.matrix[:, terms.varying]]
        )

    @cached_property
    def record(self) -> Record:
        completed, enrolled = self.completed, self.enrolled
        size, person = len(completed), self.wage_person
        columns = np.column_stack([self.log_wage, self.row_x])
        count = np.bincount(person, minlength=size)
        sums, entry = np.zeros((2, size, columns.shape[1]))
        within = np.zeros((*sums.shape, columns.shape[1]))
        np.add.at(sums, person, columns)
        means = sums / np.maximum(count, 1)[:, None]
        centred = columns - means[person]
        np.add.at(within, person, centred[:, :, None] * centred[:, None, :])
        ending = np.full(size, LEFT)
        entry[person[self.is_entry]] = columns[self.is_entry]
        ending[person[self.is_entry]] = LEFT_WITH_WAGE
        ending[enrolled | (completed == len(self.return_segments))] = NOT_LEFT
        wages = count.astype(np.float64), means, within.reshape(size, -1), entry
        rate = self.rates.rate if self.rates else np.empty(0)
        return Record(completed + enrolled, ending, *wages, self.delay, rate)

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
            "wage_term": self.wage_terms.names,
            "employment_term": self.rates.terms.names if self.rates else [],
            "employment_axis": ["grade", "experience", "experience^2"] if self.rates else [],
        }

    @property
    def explained(self) -> list[str]:
        return _explained(self.spec, self.design.formula)

    @property
    def panel_columns(self) -> list[str]:
        """All that the keys of wages and of employment read, from either table."""
        keys, rule = self.spec, panel.entry_rule(self.spec, self.wages)
        own = [self.wage_formula.response, keys.wages.experience, *(rule.columns if rule else [])]
        own += [keys.employment.rate] if keys.employment else []
        return [*own, *(c for terms in self.equations for c in terms.wording.formula.columns)]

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
        "schooling.interruptions": list(filter(None, [spec.schooling.interruptions])),
        "weights": [spec.weights] if spec.weights else [],
        "shares": share_formula.columns if share_formula else [],
    }
    for user, columns in used.items():
        people.require(columns, user)
    wordings = _wordings(spec, people, wages, formula, wage_formula.response)
    needs = {each.formula.response: list(each.of_rows) for each in wordings}
    if rule := panel.entry_rule(spec, wages):
        wages.require(rule.columns, "wages.entry")
        needs[wage_formula.response] += rule.columns
    personal = chain(*used.values(), *(each.of_people for each in wordings))
    listed, people = people, people.complete(personal, spec.missing)
    wages = panel.complete(wages, spec, [spec.person, spec.wages.experience], needs)
    wages = records.spelt_as(wages, spec.person, listed)
    wages = panel.without_zeros(wages, wage_formula, spec.employment)
    remedy = "If they are separate wages, give experience in fractions of a year."
    keys, amount = [spec.person, spec.wages.experience], wage_formula.response
    wages = records.without_copies(wages, keys, amount, remedy)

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
    paid, rates = ~np.isnan(log_wage), None
    if paid.sum() < 2 or np.ptp(log_wage[paid]) == 0:
        raise wages.error(f'column "{wage_formula.response}" does not vary. Check the table.')
    if spec.employment:
        rates = panel.rates_of(spec.employment, wordings[1], people, wages, person, experience)
    with_wage = wages.keep(paid), person[paid], experience[paid]
    return Inputs(
        spec=spec,
        people=people,
        wages=wages,
        design=Design(formula, people),
        share_design=Design(share_formula, people) if share_formula else None,
        wage_formula=wage_formula,
        completed=completed,
        enrolled=enrolled,
        delay=_delays(spec, people),
        weights=people.weights(spec.weights),
        paid=paid,
        wage_person=person[paid],
        log_wage=log_wage[paid],
        experience=experience[paid],
        is_entry=panel.entries(spec, *with_wage),
        wage_terms=Terms(wordings[0], people, *with_wage),
        rates=rates,
        return_segments=_segments(spec, "wages", spec.wages.segments),
        taste_segments=_segments(spec, "schooling", spec.schooling.segments),
    )


def _explained(spec: StoppingSpec, formula: Formula) -> list[str]:
    return [
        formula.response,
        *filter(None, [spec.schooling.censored, spec.schooling.interruptions]),
    ]


def _wordings(
    spec: StoppingSpec, people: Table, wages: Table, formula: Formula, wage: str
) -> list[Wording]:
    """The terms of wages and of any employment equation, once their columns are seen to be there."""
    named = {"person": spec.person, "wages.log_wage": wage}
    named["wages.experience"] = spec.wages.experience
    equations = [("wages.terms", spec.wages.terms, wage)]
    if spec.employment:
        if (rate := spec.employment.rate) in named.values():
            raise InputError(f'employment.rate = "{rate}" has another use. Give it its own column.')
        named["employment.rate"] = rate
        equations.append(("employment.terms", spec.employment.terms, rate))
    for user, column in named.items():
        wages.require([column], user)
    wordings = [Wording(*each, (people, wages), spec.person) for each in equations]
    for each in wordings:
        people.require(each.of_people, each.key)
        wages.require(each.of_rows, each.key)
        each.require_exogenous([*_explained(spec, formula), *(own[2] for own in equations)])
    if (count := spec.schooling.interruptions) and count in formula.columns:
        raise formula.error(f'reads "{count}", which the model explains. Remove it')
    return wordings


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


def _delays(spec: StoppingSpec, people: Table) -> Integers:
    if (column := spec.schooling.interruptions) is None:
        return np.zeros(len(people), np.int64)
    most = spec.horizon - spec.entry_age - (spec.grades[1] - spec.grades[0]) - 1
    if (wrong := ~np.isin(years := people.numbers(column), np.arange(most + 1))).any():
        raise people.error(
            f"{people.first(column, wrong)}, but it must count the interrupted years: a whole "
            f"number from 0 to {most}, which leaves a year of work before the horizon. Recode it."
        )
    return years.astype(np.int64)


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
