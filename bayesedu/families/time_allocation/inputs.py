"""From a table of person-years to states, choices and outcomes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data import records
from bayesedu.data.formula import Formula
from bayesedu.data.records import ids_of
from bayesedu.data.table import Table
from bayesedu.errors import InputError, counted
from bayesedu.findings import Finding
from .keys import AllocationSpec

TASTES = ("school_taste", "work_taste", "leisure")
FORMULAS = ("wage", "consumption", "study", "promotion", *TASTES, "wealth")
STOCKS = ("age", "grade", "experience")
LAGS = ("hours_1", "hours_2", "worked_1", "worked_2", "enrolled_1", "enrolled_2")
EFFECTS = ("wage_effect", "consumption_effect")
FEWEST_CHOICES = 20
MOST_YEARS = 100


@dataclass(frozen=True)
class Inputs:
    """Arrays are by row of the table, unless they say otherwise. An unknown outcome is NaN."""

    spec: AllocationSpec
    table: Table
    formulas: Mapping[str, Formula]
    person: Integers
    year: Integers
    birth: Integers  # by person
    earlier: Integers  # by (row, lag): the rows of the two years before, or -1
    grade: Integers
    experience: Integers
    enrolled: np.ndarray
    hours: Floats
    passed: Floats
    logs: Mapping[str, Floats]  # of the wage, consumption and study time
    notes: list[Finding]

    @cached_property
    def age(self) -> Integers:
        return self.year - self.birth[self.person]

    @cached_property
    def first(self) -> Integers:
        """Each person's first row."""
        return pd.Series(self.year).groupby(self.person).idxmin().to_numpy()

    @cached_property
    def known(self) -> np.ndarray:
        """Whether a row's state is complete."""
        return (self.earlier >= 0).all(axis=1)

    @cached_property
    def entry(self) -> Integers:
        """Each person's first row with a complete state, or -1. The choices before it are given."""
        rows = np.flatnonzero(self.known)
        years = pd.Series(self.year[rows], rows).groupby(self.person[rows]).idxmin()
        return years.reindex(range(len(self.first)), fill_value=-1).to_numpy()

    def at_entry(self, by_row: Callable[[Integers], Floats]) -> Floats:
        """By (person, column): values at those rows, less their mean; or zero, for want of one."""
        entered = self.entry >= 0
        values = by_row(self.entry[entered])
        centred = np.zeros((len(entered), values.shape[1]))
        centred[entered] = values - values.mean(axis=0)
        return centred

    @cached_property
    def allowed(self) -> np.ndarray:
        closed = (self.age > self.spec.last_school_age) | (self.grade >= self.spec.highest_grade)
        return ~(self.enrolled & closed)

    @cached_property
    def choosing(self) -> Integers:
        """The rows whose choices count, youngest first."""
        rows = np.flatnonzero(self.known & self.allowed)
        return rows[np.argsort(self.age[rows], kind="stable")]

    @cached_property
    def option(self) -> Integers:
        return (self.hours > 0) + 2 * self.enrolled

    @cached_property
    def states(self) -> Floats:
        """With 1 for the study time of a year in school. A year that is not in the data is taken to
        be one of school without work."""
        uses = np.vstack([np.column_stack([self.hours, self.enrolled]), [0.0, 1.0]])
        lags = uses[self.earlier].reshape(-1, 4)
        return np.column_stack([self.age, self.grade, self.experience, lags])

    @property
    def middle_year(self) -> float:
        return float(self.year.min() + self.year.max()) / 2

    @cached_property
    def weights(self) -> Floats:
        """By person."""
        return self.table.weights(self.spec.weights)[self.first]


def read_inputs(spec: AllocationSpec, table: Table) -> Inputs:
    if spec.most_hours > spec.endowment:
        raise InputError("most_hours is above the endowment. Lower it.")
    if spec.types > 1 and spec.in_two_steps:
        raise InputError(
            f'The method "{spec.method}" has no unobserved types. Remove method, or set types = 1.'
        )
    names, formulas = spec.columns, {key: _formula(spec, key) for key in FORMULAS}
    state = [spec.person, spec.year, names.age, names.grade, names.enrolled, names.hours]
    state += filter(None, [names.experience, spec.weights])
    table.require([*state, *filter(None, dict(names).values())], "the model")
    for key, formula in formulas.items():
        table.require(covariates := covariates_of(formula), f"the {key} formula")
        state += covariates
    table, notes = table.complete(state, spec.missing), list[Finding]()
    table = records.one_spelling(table, spec.person, spec.year)
    records.require_unique(table, [spec.person, spec.year], "person and year")

    person, year = pd.factorize(ids_of(table, spec.person))[0], _whole(table, spec.year, 9999)
    index = pd.MultiIndex.from_arrays([person, year])
    if np.ptp(year) > MOST_YEARS:
        raise table.error(
            f'column "{spec.year}" runs from {year.min()} to {year.max()}. Correct it.'
        )
    later, *earlier = (
        index.get_indexer(pd.MultiIndex.from_arrays([person, year - lag])) for lag in (-1, 1, 2)
    )
    birth = _births(spec, table, person, year)
    enrolled = table.indicator(names.enrolled, "Code school as 1.")
    hours, grade = _hours(spec, table, notes), _grades(spec, table, person, year, notes)
    gain = np.where(later >= 0, grade[later] - grade, np.nan)
    if (leaps := gain > enrolled).any():
        problem = (
            f"in {table.rows(leaps)}, the grade rises out of school or by more than one. The grade "
            "is taken as reported, and a student's rise as one promotion."
        )
        notes.append(
            table.warning(problem, "Check that it is the grade completed before the year.")
        )
    if names.experience:
        experience = _whole(table, names.experience, year - birth[person], "the person's age")
    else:
        worked = pd.Series(hours > 0).iloc[np.argsort(year, kind="stable")]
        experience = (
            (worked.groupby(person[worked.index]).cumsum() - worked).sort_index().to_numpy()
        )
    possible = {"wage": hours > 0, "consumption": hours >= 0, "study": enrolled}
    logs = {}
    for key, rows in possible.items():
        logs[key], table = _logs(table, getattr(names, key), rows)
    if (over := hours + np.exp(logs["study"]) > spec.endowment).any():
        raise table.error(
            f'in {table.rows(over)}, "{names.hours}" and "{names.study}" add up to more than the '
            f"endowment of {spec.endowment:g}. Correct them, or raise endowment."
        )
    passed = np.where(enrolled, np.minimum(gain, 1), np.nan)
    inputs = Inputs(
        spec,
        table,
        formulas,
        person,
        year,
        birth,
        np.column_stack(earlier),
        grade,
        experience,
        enrolled,
        hours,
        passed,
        logs,
        notes,
    )
    _require_enough(inputs)
    return inputs


def covariates_of(formula: Formula) -> list[str]:
    return [column for column in formula.columns if column not in (*STOCKS, *LAGS, *EFFECTS)]


def _formula(spec: AllocationSpec, key: str) -> Formula:
    formula = Formula(f"`{spec.person}` ~ {getattr(spec, key).strip().lstrip('~')}", key)
    barred = {*dict(spec.columns).values(), spec.year} - set(STOCKS)
    barred |= set(EFFECTS) if key in ("wage", "consumption") else set()
    barred |= {*STOCKS[1:], *LAGS} if key in ("leisure", "wealth") else set()
    barred |= {"age", "consumption_effect"} if key == "wealth" else set()
    barred |= set() if spec.columns.consumption else {"consumption_effect"}
    for term, columns in formula.reads().items():
        for column in barred & set(columns):
            raise InputError(
                f'The {key} formula cannot use "{column}". Remove it. Besides covariates, a formula '
                f"may use {', '.join((*STOCKS, *LAGS, *EFFECTS))}; but leisure only age and the "
                "effects, wealth only wage_effect, wage and consumption no effect, and none an effect "
                "that has no data."
            )
        linear, stocks = set(columns) & {*LAGS, *EFFECTS}, set(columns) & set(STOCKS)
        if (linear and term not in linear) or (stocks and stocks != set(columns)):
            raise InputError(
                f'The {key} formula has the term "{term}", which the solver cannot take. A term is '
                "a function of covariates, or of age, grade and experience, or one lag or effect."
            )
    return formula


def _whole(table: Table, column: str, most: int | Integers, limit: str | None = None) -> Integers:
    values = table.numbers(column)
    if (wrong := (values % 1 != 0) | (values < 0) | (values > most)).any():
        raise table.error(
            f"{table.first(column, wrong)}, but it must be a whole number from 0 to {limit or most}. "
            "Correct it."
        )
    return values.astype(np.int64)


def _births(spec: AllocationSpec, table: Table, person: Integers, year: Integers) -> Integers:
    """An age at interview may stray by a year from the year less the year of birth."""
    implied = year - _whole(table, spec.columns.age, spec.last_age - 3, "three below last_age")
    birth = pd.Series(implied).groupby(person).median().round().to_numpy(np.int64)
    if (wrong := abs(implied - birth[person]) > 1).any():
        raise table.error(
            f"{table.first(spec.columns.age, wrong)}, which does not fit the person's age in other "
            "years. Correct it."
        )
    return birth


def _hours(spec: AllocationSpec, table: Table, notes: list[Finding]) -> Floats:
    hours = table.numbers(column := spec.columns.hours)
    if (wrong := (hours < 0) | (hours > spec.endowment)).any():
        raise table.error(
            f"{table.first(column, wrong)}, but a year's hours must be from 0 to the endowment of "
            f"{spec.endowment:g}. Correct them, or raise endowment."
        )
    if (long := hours > spec.most_hours).any():
        problem = (
            f'column "{column}" is above most_hours in {table.rows(long)}, and counts as '
            f"{spec.most_hours:g} there."
        )
        notes.append(table.warning(problem, "If such hours are real, raise most_hours."))
    return np.minimum(hours, spec.most_hours)


def _grades(
    spec: AllocationSpec, table: Table, person: Integers, year: Integers, notes: list[Finding]
) -> Integers:
    grade = _whole(
        table, spec.columns.grade, spec.highest_grade, f"highest_grade = {spec.highest_grade}"
    )
    in_order = pd.Series(grade).iloc[np.argsort(year, kind="stable")]
    highest = in_order.groupby(person[in_order.index]).cummax().sort_index().to_numpy()
    if (fallen := grade < highest).any():
        problem = (
            f'column "{spec.columns.grade}" is below an earlier year\'s in {table.rows(fallen)}.'
        )
        if spec.falling_grades == "error":
            raise table.error(f'{problem} Correct it, or set falling_grades = "highest".')
        notes.append(
            table.warning(f"{problem} The highest so far is used.", "Correct it if you can.")
        )
    return highest


def _logs(table: Table, column: str | None, possible: np.ndarray) -> tuple[Floats, Table]:
    if column is None:
        return np.full(len(table), np.nan), table
    values, table = records.positive(table, column, possible)
    if (stray := ~possible & (values > 0)).any():
        problem = (
            f'column "{column}" has no hours or school to go with it in {table.rows(stray)}, and '
            "counts as missing there."
        )
        table = table.with_finding(table.warning(problem, "Correct one, or leave the cell empty."))
    return np.log(np.where(possible, values, np.nan)), table


def _require_enough(inputs: Inputs) -> None:
    spec, table = inputs.spec, inputs.table
    if len(inputs.choosing) < FEWEST_CHOICES:
        raise table.error(
            f"the two years before are known for {counted(len(inputs.choosing), 'row')}, and the "
            f"model needs {FEWEST_CHOICES}. Give it a yearly panel of three years or more."
        )
    for key, logs in inputs.logs.items():
        if (column := getattr(spec.columns, key)) and np.isnan(logs[inputs.known]).all():
            remedy = "The model needs wages." if key == "wage" else f"Remove columns.{key}."
            raise table.error(
                f'column "{column}" has no value in a row whose two years before are known. {remedy}'
            )
    for age in spec.forecast.ages:
        if not inputs.age.min() <= age <= spec.last_age:
            raise InputError(
                f"forecast.ages has {age}, but lives run from {inputs.age.min()} to last_age = "
                f"{spec.last_age}. Set forecast.ages within that."
            )
