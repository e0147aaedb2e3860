"""What the two tables must satisfy, and their columns as numbers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data import records
from bayesedu.data.records import ids_of
from bayesedu.data.table import Table
from .keys import HouseholdSpec

YOUNGEST_WIFE, OLDEST_HUSBAND = 10, 110
MOST_AHEAD = 2  # grades beyond the model's most for an age, which count as that most
OUTCOMES = {"income", "pregnant", "school", "work", "wage", "passed"}  # These may be missing.


def complete(
    spec: HouseholdSpec, years: Table, children: Table, read: Mapping[str, list[str]]
) -> tuple[Table, Table, Integers]:
    """The household-years whose state is known, their children, and each child's row among them.

    A family is not itself without one of its children, so an incomplete child drops the year.
    `read` has the households' other columns, by what reads them.
    """
    keys, needed = [spec.household, spec.year], {}
    for name, table in {"households": years, "children": children}.items():
        columns = {key: column for key, column in getattr(spec, name) if column}
        for key, column in {"household": keys[0], "year": keys[1], **columns}.items():
            table.require([column], f"{name}.{key}" if key in columns else f"the key {key}")
        needed[name] = keys + [column for key, column in columns.items() if key not in OUTCOMES]
    for user, covariates in {**read, "weights": [spec.weights] if spec.weights else []}.items():
        years.require(covariates, user)
        needed["households"] += covariates

    years = records.one_spelling(years, *keys)
    children = records.spelt_as(children, spec.household, years)
    records.require_unique(years, keys, "household and year")
    records.require_matched(children, keys, years)
    grade = children.frame[spec.children.grade]
    unschooled = grade.isna() & (children.numbers(spec.children.age) < spec.school.starts)
    filled = {spec.children.grade: grade.mask(unschooled, 0)}
    everyone = replace(children, frame=children.frame.assign(**filled))
    children = everyone.complete(needed["children"], spec.missing) if len(everyone) else everyone
    broken = _keys(spec, everyone)[everyone.frame[needed["children"]].isna().any(axis=1)]
    years = years.complete(needed["households"], spec.missing)
    years = years.keep(~_keys(spec, years).isin(broken))
    row = _keys(spec, years).get_indexer(_keys(spec, children))
    if not len(years):
        raise children.error("every household has a child whose row is incomplete. Fill them in.")
    return years, children.keep(row >= 0), row[row >= 0]


def _keys(spec: HouseholdSpec, table: Table) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([ids_of(table, spec.household), table.numbers(spec.year)])


def _require(table: Table, column: str, wrong: object, rule: str) -> None:
    if np.any(wrong):  # type: ignore[call-overload]
        raise table.error(f"{table.first(column, np.asarray(wrong))}, but {rule}.")


def _whole(table: Table, column: str, low: int, high: int, remedy: str = "Correct it") -> Floats:
    values = table.numbers(column)
    wrong = ~np.isin(values, np.arange(low, high + 1))
    _require(table, column, wrong, f"it must be a whole number from {low} to {high}. {remedy}")
    return values


def _outcome(table: Table, column: str | None, money: bool = False) -> Floats:
    """NaN where it was not observed, or is an amount of zero."""
    if column is None or table.frame[column].isna().all():
        return np.full(len(table), np.nan)
    if money:
        return records.positive(table, column)[0]
    values = table.numbers(column)
    rule = "it must be 0 or 1. Leave it empty where it is unknown or does not apply"
    _require(table, column, ~np.isin(values, [0, 1]) & ~np.isnan(values), rule)
    return values


def with_zeros_told(spec: HouseholdSpec, years: Table, children: Table) -> tuple[Table, Table]:
    """A wage of zero for a child who does not work needs no word."""
    own, income = spec.children, spec.households.income
    if income and years.frame[income].notna().any():
        years = records.positive(years, income)[1]
    if own.wage and own.work and children.frame[own.wage].notna().any():
        children = records.positive(children, own.wage, _outcome(children, own.work) == 1)[1]
    return years, children


def distances(spec: HouseholdSpec, years: Table) -> Floats:
    values = years.numbers(spec.households.distance)
    _require(
        years, spec.households.distance, values < 0, "a distance cannot be negative. Correct it"
    )
    return values


def couples(spec: HouseholdSpec, years: Table, household: Integers) -> pd.DataFrame:
    own, year = spec.households, _whole(years, spec.year, 0, 9999)
    remedy = "Correct it, drop those rows, or raise last_age"
    frame = pd.DataFrame(
        {
            "wife_age": _whole(years, own.wife_age, YOUNGEST_WIFE, spec.last_age, remedy),
            "husband_age": _whole(years, own.husband_age, YOUNGEST_WIFE, OLDEST_HUSBAND),
            "marriage_age": _whole(years, own.marriage_age, YOUNGEST_WIFE, spec.last_age),
            "income": _outcome(years, own.income, money=True),
            "pregnant": _outcome(years, own.pregnant),
        }
    )
    unmarried = frame["marriage_age"] > frame["wife_age"]
    rule = "the wife is younger than that. Drop the years before marriage"
    _require(years, own.marriage_age, unmarried, rule)
    born = (year - frame["wife_age"]).groupby(household)
    drifts = born.transform("max") - born.transform("min") > 1
    _require(years, own.wife_age, drifts, "her age does not keep pace with the year. Correct it")
    return frame


def children(spec: HouseholdSpec, table: Table, wife_age: Floats) -> pd.DataFrame:
    own, starts, top = spec.children, spec.school.starts, spec.school.top_grade
    frame = pd.DataFrame(
        {
            "child": ids_of(table, own.child),
            "household": ids_of(table, spec.household),
            "year": table.numbers(spec.year),
            "age": _whole(table, own.age, 0, spec.last_age),
            "boy": 1.0 * table.indicator(own.boy, "Code it 1 for a boy."),
            "grade": _whole(table, own.grade, 0, 30),
            "school": _outcome(table, own.school),
            "work": _outcome(table, own.work),
            "wage": _outcome(table, own.wage, money=True),
            "passed": _outcome(table, own.passed),
        }
    )
    if own.work is None:
        frame["work"] = frame["wage"].where(frame["wage"].isna(), 1)
    if frame.drop_duplicates(["child", "year", "household"]).duplicated(["child", "year"]).any():
        frame["child"] = frame.groupby(["household", "child"]).ngroup()  # as on a roster
    frame["ahead"] = frame["grade"] - (frame["age"] - starts + 1).clip(lower=0)
    same = frame.sort_values("year", kind="stable").groupby("child")
    before, after = (same.shift(step).reindex(frame.index) for step in (1, -1))
    elapsed, seen = frame["year"] - before["year"], before["year"].notna()
    gained = frame["grade"] - before["grade"]
    require, moved = partial(_require, table), seen & (frame["household"] != before["household"])
    remedy = "Keep each child in one, and give every child an id of its own"
    require(own.child, moved, f"that child is in two households. {remedy}")
    require(own.child, elapsed == 0, "that child has two rows for one year. Keep one")
    rule = f"the mother would have been {YOUNGEST_WIFE} or younger. Correct one of the ages"
    require(own.age, frame["age"] >= wife_age - YOUNGEST_WIFE, rule)
    rule = f"a child can have completed at most its age less {starts - 1} grades"
    require(
        own.grade, frame["ahead"] > MOST_AHEAD, f"{rule}. Give the grades completed, or cap them"
    )
    drifts = abs(frame["age"] - before["age"] - elapsed) > 1
    require(own.age, drifts, "the child's age does not keep pace with the year. Correct it")
    changed = seen & (frame["boy"] != before["boy"])
    require(own.boy, changed, "it differs in an earlier year. Correct it")
    require(own.grade, gained < 0, "grades cannot fall. Correct it")
    unearned = frame["wage"].notna() & (frame["work"] != 1)
    require(str(own.wage), unearned, "the child is not working. Leave it empty")
    followed = (
        (after["grade"] - frame["grade"]).where(after["year"] == frame["year"] + 1).clip(upper=1)
    )
    frame["skipped"] = gained > elapsed
    if own.passed is None:
        return frame.assign(passed=followed.where(frame["grade"] < top))
    differs = (frame["passed"] + followed == 1) & (frame["grade"] < top)
    _require(table, own.passed, differs, "next year's grade says otherwise. Correct one of them")
    return frame
