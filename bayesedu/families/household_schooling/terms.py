"""The named terms of Appendix A of Todd and Wolpin (2003), and the tables that they fill.

A term is an expression. Its variables decide its table: it is summed over children, or is a function
of the family's size, or counts in a year of pregnancy.
"""

import fnmatch
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.data.expressions import Expression
from bayesedu.errors import InputError, listing, suggestion
from bayesedu.solvers.household.layout import (
    AGE,
    BOY,
    GRADE,
    GROWN,
    HOME,
    PRIMITIVES,
    SCHOOL,
    STARTS,
    TEEN,
    WORK,
)
from .keys import HouseholdSpec


class Term(NamedTuple):
    expression: str
    sd: float  # of the default prior
    mean: float = 0.0
    by_type: bool = False


UTILITY = {
    "children": Term("children", 1.0, 0.5, True),
    "children_squared": Term("children**2", 0.2, -0.2, True),
    "mean_grade": Term("mean_grade", 0.08, by_type=True),
    "total_grades": Term("children * mean_grade", 0.03, 0.03, True),
    "infants": Term("infants", 1.0),
    "infants_squared": Term("infants**2", 0.5),
    "primary_done": Term("grade >= 6", 0.05, by_type=True),
    "secondary_done": Term("grade >= 9", 0.05, by_type=True),
    "pregnant_newlywed": Term("newlywed", 10.0),
    **{
        f"pregnant_{low}_{low + 4}": Term(f"wife_age >= {low} and wife_age <= {low + 4}", 10.0)
        for low in (20, 25, 30, 35)
    },
    "pregnant_40_on": Term("wife_age >= 40", 15.0),
    "pregnant_again": Term("newborn", 10.0),
    "school_secondary_boy": Term("school and teen and boy and grade >= 6", 0.1),
    "school_secondary_girl": Term("school and teen and girl and grade >= 6", 0.1),
    "school_on_time": Term("school and teen and behind <= 0", 0.15, by_type=True),
    **{
        f"school_behind_{n}": Term(f"school and teen and behind >= {n}", 0.1, by_type=n == 1)
        for n in (1, 2, 3)
    },
    "school_on_time_boy": Term("school and teen and boy and behind <= 0", 0.1),
    **{
        f"{activity}_behind_{n}{'_boy' * boy}": Term(
            f"{activity} and teen and behind >= {n}{' and boy' * boy}", 0.15
        )
        for activity, boy in (("school", 1), ("home", 0), ("home", 1))
        for n in (1, 2, 3)
    },
    "school_at_12": Term("school and age == 12", 0.1),
    **{
        f"home_{sex}_{name}": Term(f"home and {sex} and {ages}", 0.25, 0.3, True)
        for sex in ("boy", "girl")
        for name, ages in {
            "6": "age == 6",
            "7": "age == 7",
            "8_11": "age >= 8 and age <= 11",
            "12_15": "teen",
        }.items()
    },
    "home_girl_14_15_little": Term("(home and girl and age >= 14) * little", 0.1),
    "home_girl_12_15_little": Term("(home and girl and teen) * little", 0.1),
    "school_distance": Term("(school and grade >= 6) * distance", 0.15),
    "school_grade_10": Term("school and grade >= 9", 0.4, by_type=True),
    "school_grade_10_boy": Term("school and boy and grade >= 9", 0.2),
}
HOME_SHOCK = {
    f"{sex}_{name}": Term(f"{sex} and {ages}", 0.2, mean)
    for sex in ("boy", "girl")
    for name, ages, mean in [("6_11", "not teen", 0.6), ("12_13", "teen and age <= 13", 0.0)]
}
WAGE = {
    "constant": Term("1", 0.6, by_type=True),
    "boy": Term("boy", 0.3),
    "age": Term("age - 12", 0.1),
    "age_14_15": Term("age >= 14", 0.3),
    "age_14_15_boy": Term("boy and age >= 14", 0.2),
    "age_15": Term("age == 15", 0.2),
    "age_15_boy": Term("boy and age == 15", 0.2),
}
FAILURE = {
    "constant": Term("1", 1.0, -1.5, True),
    "grade": Term("grade", 0.3),
    "age": Term("age - 10", 0.3),
    "boy": Term("boy", 0.5),
    "no_grade_at_8": Term("age >= 8 and grade == 0", 1.0),
    "grade_7_on": Term("grade >= 7", 0.8, by_type=True),
    "grade_7_on_boy": Term("boy and grade >= 7", 0.5),
}
OWN_SD = {"child": 0.2, "family": 0.5, "pregnancy": 10.0}  # for a user's terms, by table
MULTIPLIERS = {"child": ["little", "distance"], "family": ["mean_grade"], "pregnancy": []}


def of_cells() -> pd.DataFrame:
    teen, behind = (AGE >= TEEN) & (AGE < GROWN), AGE - STARTS - GRADE
    columns = {"age": AGE, "boy": BOY, "girl": 1 - BOY, "grade": GRADE}
    return pd.DataFrame(columns | {"behind": behind, "teen": teen}).astype(float)


@cache
def _variables(table: str) -> pd.DataFrame:
    """One row for each entry of a table, less its axis of multipliers."""
    if table == "child":
        frame = of_cells().loc[np.repeat(np.arange(len(AGE)), 3)].reset_index(drop=True)
        activity = np.where(frame["age"].between(STARTS, GROWN - 1), frame.index % 3, -1)
        return (
            frame.assign(school=activity == SCHOOL, home=activity == HOME, work=activity == WORK)
            * 1.0
        )
    names = ["children", "infants"] if table == "family" else ["wife_age", "newlywed", "newborn"]
    axes = np.indices(PRIMITIVES[table].shape[: len(names)], float)
    return pd.DataFrame({name: axis.ravel() for name, axis in zip(names, axes, strict=True)})


def tabulated(name: str, text: str) -> tuple[str, Floats]:
    """The table that a utility term belongs to, and its value in each entry."""
    expression = Expression(text)
    known = {table: [*_variables(table), *MULTIPLIERS[table]] for table in MULTIPLIERS}
    table = next((t for t in known if set(expression.columns) <= set(known[t])), None)
    if table is None or not expression.columns:
        kinds = "; or ".join(listing(names) for names in known.values())
        raise InputError(f'The term {name} = "{text}" must use variables of one kind: {kinds}.')
    multipliers = MULTIPLIERS[table]

    def at(values: Floats) -> Floats:
        frame = _variables(table).assign(**dict(zip(multipliers, values, strict=True)))
        return expression.evaluate(frame).astype(float)

    alone, probe = at(np.zeros(len(multipliers))), np.array([2.0, 3.0])[: len(multipliers)]
    values = np.column_stack([alone, *(at(unit) - alone for unit in np.eye(len(multipliers)))])
    if not np.isfinite(values).all() or not np.allclose(at(probe), values @ [1, *probe]):
        linear = f", and linear in {' and '.join(multipliers)}" * bool(multipliers)
        raise InputError(f'The term {name} = "{text}" must be finite{linear}. Change it.')
    return table, values.reshape(PRIMITIVES[table].shape)


def utility_terms(spec: HouseholdSpec) -> Mapping[str, Term]:
    own = {name: Term(text, OWN_SD[tabulated(name, text)[0]]) for name, text in spec.terms.items()}
    for name in (name for name in own if not name.isidentifier()):
        raise InputError(f'The term "{name}" needs a name of letters, digits and underscores.')
    terms = UTILITY | own

    def matching(key: str) -> set[str]:
        found = {pattern: fnmatch.filter(terms, pattern) for pattern in getattr(spec, key)}
        for pattern in (pattern for pattern, names in found.items() if not names):
            raise InputError(
                f'{key} names "{pattern}", which is no utility term. {suggestion(pattern, terms)}'
            )
        return set().union(*found.values())

    if spec.by_type is not None:
        split = matching("by_type")
        terms = {name: term._replace(by_type=name in split) for name, term in terms.items()}
    dropped = matching("drop")
    return {name: term for name, term in terms.items() if name not in dropped}
