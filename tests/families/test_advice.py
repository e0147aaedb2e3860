"""Each message's remedy, followed. A case is the message, the model that draws it, and the mended one."""

import re

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from bayesedu.modelling.scenarios import averaging
from tests.families.bivariate_hazard import samples as hazard
from tests.families.household_schooling import samples as homes
from tests.families.optimal_stopping import samples as stopping
from tests.families.ordered_tobit import samples as tobit
from tests.families.time_allocation import samples as youths
from tests.families.wage_equilibrium import samples as market

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")


def follow(message, build, mend):
    """`build` takes settings, and `mend` has those that the message asks for."""
    try:
        told = " ".join(map(str, build().parts.findings))
    except be.InputError as error:
        told = str(error)
    assert re.search(message, told), told
    assert not [found for found in build(**mend).parts.findings if re.search(message, str(found))]


def policy(**levers):
    return {"policy": [{"name": "P", **levers}]}


STUDENTS = tobit.students()
WORDS = STUDENTS.replace({"grade": {9: "a", 10: "b", 11: "c", 12: "d"}})
GAP = STUDENTS.assign(x=STUDENTS.x.mask(STUDENTS.index == 3))
SPACED = STUDENTS.rename(columns={"x": "my x"})


@pytest.mark.parametrize(
    ("message", "wrong", "mend"),
    [
        ("Add 12 to levels", {"levels": [9, 10, 11]}, {"levels": [9, 10, 11, 12]}),
        ("Remove it from levels", {"levels": [8, 9, 10, 11, 12]}, {"levels": [9, 10, 11, 12]}),
        ("List its values", {"data": WORDS, "levels": None}, {"levels": list("abcd")}),
        (r"Widen them to limits = \[0, 1\]", {"limits": (0.2, 1)}, {"limits": (0, 1)}),
        ('missing = "drop"', {"data": GAP}, {"missing": "drop"}),
        ("without the log", {"outcome": "log(y) ~ x"}, {"outcome": "y ~ x"}),
        (r"Write I\(x\*\*2\)", {"outcome": "y ~ x^2"}, {"outcome": "y ~ I(x**2)"}),
        (r"with \*\*", {"outcome": "y ~ I(x^2)"}, {"outcome": "y ~ I(x**2)"}),
        (
            "backticks",
            {"data": SPACED, "schooling": "grade ~ z", "outcome": "y ~ my x"},
            {"outcome": "y ~ `my x`"},
        ),
        ("needs its intercept", {"outcome": "y ~ x - 1"}, {"outcome": "y ~ x"}),
        (
            r"write bs\(x\):z",
            {"outcome": "y ~ I(bs(x, df=4) * z)"},
            {"outcome": "y ~ bs(x, df=4):z"},
        ),
        ("or remove limits", {"outcome": None, "group": None}, {"limits": None}),
        ("or remove group", {"group": "x"}, {"group": None}),
        (
            "own quotes",
            {"outcome": "y ~ area"} | policy(set={"area": "city"}),
            policy(set={"area": "'city'"}),
        ),
        ("fixed beforehand", policy(by="y"), policy(by="area")),
        ("fewer values", policy(by="x"), policy(by="school")),
    ],
)
def test_the_ordered_tobit(message, wrong, mend):
    def build(**more):
        model = tobit.model(**wrong | more)
        for each in model.spec.policy:
            averaging(model.parts.data.inputs.table, each.by, model.parts.data.inputs.weights)
        return model

    follow(message, build, mend)


SCHOOL, JOBS = hazard.tables()
COMPLETED = JOBS.assign(months=np.floor(JOBS.months))
ROUNDED_UP = COMPLETED.assign(months=COMPLETED.months + COMPLETED.found)


@pytest.mark.parametrize(
    ("message", "wrong", "mend"),
    [
        ("Add a break at 10", {"outcome": {"breaks": [0, 5]}}, {"outcome": {"breaks": [0, 5, 10]}}),
        (
            "Begin the breaks at 0",
            {"outcome": {"breaks": [1, 10]}},
            {"outcome": {"breaks": [0, 10]}},
        ),
        (
            "Change outcome.breaks",
            {"outcome": {"breaks": [0, 10, 20]}},
            {"outcome": {"breaks": [0, 10]}},
        ),
        ("add one period", {"data": (SCHOOL, COMPLETED)}, {"data": (SCHOOL, ROUNDED_UP)}),
        ("Give its length", {"outcome": {"grouped": True}}, {"outcome": {"grouped": False}}),
        (
            "define a column under varying",
            {"outcome": {"formula": "found ~ x:months"}},
            {"outcome": {"formula": "found ~ x:late", "varying": {"late": "elapsed > 2"}}},
        ),
        (
            "in the formula instead",
            {"outcome": {"varying": {"long": "months_in_school > 6"}}},
            {"outcome": {"formula": "found ~ I(months_in_school > 6)"}},
        ),
        (
            "define it under schooling.varying",
            {"data": (hazard.presplit(SCHOOL), JOBS), "schooling": hazard.PRESPLIT},
            {"data": (SCHOOL, JOBS), "schooling": {}},
        ),
        (
            "name its column as person",
            {"outcome": {"formula": "found ~ (1 | id)"}},
            {"outcome": {}, "schooling": None},
        ),
        (
            "Set frailty = false",
            {"data": (None, JOBS.assign(id=1)), "schooling": None},
            {"frailty": False},
        ),
        ("or remove it", {"schooling": None, "outcome": {"school_duration": "x"}}, {"outcome": {}}),
        ("Change a covariate", policy(set={"months_in_school": 12}), policy(set={"free_from": 12})),
    ],
)
def test_the_hazard(message, wrong, mend):
    follow(message, lambda **more: hazard.model(**wrong | more), mend)


PEOPLE, WAGES = stopping.tables()
TWINS = pd.concat([WAGES, WAGES.query("years == 3")], ignore_index=True)
APART = TWINS.assign(years=TWINS.years + 0.5 * TWINS.duplicated())
EVERY = PEOPLE.assign(enrolled=(PEOPLE.id < 9) & (PEOPLE.grade < 14))


@pytest.mark.parametrize(
    ("message", "wrong", "mend"),
    [
        ("Widen grades", {"grades": (11, 14)}, {"grades": (10, 14)}),
        ("Raise it", {"horizon": 20}, {"horizon": 40}),
        ("Raise types", {"types": 1, "shares": "x"}, {"types": 2}),
        ("Lower types", {"data": stopping.tables(100), "types": 6}, {"types": 5}),
        ("fractions of a year", {"data": (PEOPLE, TWINS)}, {"data": (PEOPLE, APART)}),
        ("keep one", {"data": (pd.concat([PEOPLE, PEOPLE]), WAGES)}, {"data": (PEOPLE, WAGES)}),
        (
            "drop those rows",
            {"data": (PEOPLE[9:], WAGES)},
            {"data": (PEOPLE[9:], WAGES.query("id > 8"))},
        ),
        (
            "no work during school",
            {"data": (EVERY, WAGES)},
            {"data": (EVERY, WAGES.query("id > 8"))},
        ),
        (
            "from 0 at each",
            {"data": (PEOPLE, WAGES.assign(years=WAGES.years + 1))},
            {"data": (PEOPLE, WAGES)},
        ),
        (
            'write log_wage = "log_wage"',
            {
                "data": (PEOPLE, WAGES.assign(log_wage=WAGES.log_wage - 2)),
                "wages": {"log_wage": "log(log_wage)"},
            },
            {"wages": {}},
        ),
    ],
)
def test_the_stopping_model(message, wrong, mend):
    follow(message, lambda **more: stopping.model(**wrong | more), mend)


@pytest.mark.xdist_group("household")
@pytest.mark.parametrize(
    ("message", "wrong", "mend"),
    [
        ("raise last_age", {"last_age": 35}, {"last_age": 45}),
        ("raise last_pregnancy", {"last_pregnancy": 25}, {"last_pregnancy": 43}),
        ("Raise types, or remove shares", {"shares": "city_km"}, {"shares": None}),
        (
            "reference_income for a whole year",
            {"reference_income": 200},
            {"reference_income": 10_000},
        ),
        ("Keep one", policy(budget=1, grant={"3": 1}), policy(budget=1)),
    ],
)
def test_the_household(message, wrong, mend):
    follow(message, lambda **more: homes.example(homes.tables(), **wrong | more), mend)


@pytest.mark.xdist_group("household")
def test_absent_children_may_be_added_with_their_outcomes_empty():
    data = homes.tables()
    first = data["children"].query("year == 2020")
    blank = dict.fromkeys(["school", "work", "wage", "passed"], np.nan)
    later = first.assign(
        year=2021, age=first.age + 1, grade=first.grade + first.passed.fillna(0), **blank
    )
    follow(
        "Add their rows",
        lambda children=first: homes.example(data | {"children": children}),
        {"children": pd.concat([first, later])},
    )


@pytest.mark.xdist_group("allocation")
@pytest.mark.parametrize(
    ("message", "wrong", "mend"),
    [
        ("raise most_hours", {"most_hours": 2000}, {"most_hours": 4000}),
        ("raise endowment", {"endowment": 2000, "most_hours": 2000}, {"endowment": 8760}),
        ("Raise plateau", {"plateau": {"age": 25}}, {"plateau": {"age": 30}}),
        ("raise those keys", {"last_school_age": 18}, {"last_school_age": 30}),
        ("Set forecast.ages", {"forecast": {"ages": [10]}}, {"forecast": {"ages": [20]}}),
        ("Lower it", policy(extra_study=3000), policy(extra_study=1000)),
    ],
)
def test_the_time_allocation_model(message, wrong, mend):
    follow(message, lambda **more: youths.example(**wrong | more), mend)


@pytest.mark.xdist_group("equilibrium")
def test_the_equilibrium():
    data = market.tables()
    cells, cell = data["cells"], {"occupation": "manual", "education": "college", "age": "45-64"}
    own = (cells[list(cell)] == pd.Series(cell)).all(axis=1)

    def build(cells, **more):
        return market.example(data | {"cells": cells}, **more)

    unpaid, lacking = cells.assign(wage=cells.wage.mask(own)), cells[cells.year != 1995]
    empty = cells.assign(**{c: cells[c].mask(cells.year == 1995) for c in ("wage", "employment")})
    follow("close those cells", lambda **more: build(unpaid, **more), {"closed": [cell]})
    follow("out of closed", lambda closed=(cell,): build(cells, closed=closed), {"closed": []})
    follow("add a row for each", lambda cells=lacking: build(cells), {"cells": empty})
