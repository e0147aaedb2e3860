"""From a utility term's expression to the solver's table that it fills.

A term's variables decide its table: it is summed over children, or is a function of the family's size,
or counts in a year of pregnancy. Any part of it that reads only the households' own columns becomes a
covariate, which multiplies that table.
"""

import ast
import fnmatch
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.data.expressions import Expression
from bayesedu.data.table import Table
from bayesedu.errors import InputError, listing, suggestion
from bayesedu.solvers.household.layout import AGE, BOY, GRADE, HOME, PRIMITIVES, SCHOOL, WORK
from . import terms
from .keys import CHILD_VARIABLES, HouseholdSpec, School
from .terms import Term

type Covariates = dict[str, Callable[[Table], Floats]]  # by name: its values in a households table

OWN_SD = {"child": 0.2, "family": 0.5, "pregnancy": 10.0}  # for a user's terms, by table
VARIABLES = {
    "child": [*CHILD_VARIABLES, "school", "home", "work"],
    "family": ["children", "infants"],
    "pregnancy": ["wife_age", "newlywed", "newborn"],
}
MULTIPLIERS = {"child": ["little", "distance"], "family": ["mean_grade"], "pregnancy": []}
KNOWN = {name for names in (*VARIABLES.values(), *MULTIPLIERS.values()) for name in names}


class Tabulated(NamedTuple):
    """A term: the sum of its parts, each times a multiplier or a covariate. The part "" stands alone."""

    table: str
    parts: Mapping[str, Floats]
    sd: float
    mean: float = 0.0
    by_type: bool = False


def cells(s: School) -> pd.DataFrame:
    """The variables of each cell."""
    teen, behind = (s.works_from <= AGE) & (s.leaves > AGE), AGE - s.starts - GRADE
    values = AGE, BOY, 1 - BOY, GRADE, behind, teen
    return pd.DataFrame(dict(zip(CHILD_VARIABLES, values, strict=True))).astype(float)


def exists(s: School) -> np.ndarray:
    return (s.leaves >= AGE) & (np.clip(AGE - s.starts + 1, 0, s.top_grade) >= GRADE)


def of_school_age(s: School) -> np.ndarray:
    return exists(s) & (s.starts <= AGE) & (s.leaves > AGE)


def columns_of(text: str) -> list[str]:
    """Those of the households table that a term reads."""
    return [name for name in Expression(text).columns if name not in KNOWN]


def utility_terms(spec: HouseholdSpec, years: Table) -> tuple[dict[str, Tabulated], Covariates]:
    for name in (name for name in spec.terms if not name.isidentifier()):
        raise InputError(f'The term "{name}" needs a name of letters, digits and underscores.')
    listed = terms.utility(spec.school) | {name: Term(x, np.nan) for name, x in spec.terms.items()}

    def matching(key: str) -> set[str]:
        found = {pattern: fnmatch.filter(listed, pattern) for pattern in getattr(spec, key)}
        for pattern in (pattern for pattern, names in found.items() if not names):
            raise InputError(
                f'{key} names "{pattern}", which is no utility term. {suggestion(pattern, listed)}'
            )
        return set().union(*found.values())

    if spec.by_type is not None:
        split = matching("by_type")
        listed = {name: term._replace(by_type=name in split) for name, term in listed.items()}
    dropped, found, covariates = matching("drop"), {}, dict[str, Callable[[Table], Floats]]()
    for name, term in ((name, term) for name, term in listed.items() if name not in dropped):
        text, own = _with_covariates(term.expression)
        table, parts = _tabulated(name, term.expression, text, spec.school, own, years)
        if parts or name in spec.terms:
            sd = OWN_SD[table] if name in spec.terms else term.sd
            found[name] = Tabulated(table, parts, sd, term.mean, term.by_type)
            covariates |= own
    return found, covariates


def _with_covariates(text: str) -> tuple[str, Covariates]:
    """The text, with `covariate_0` and so on for the largest parts that read only columns."""
    expression, found = Expression(text), dict[str, Callable[[Table], Floats]]()

    def values(part: ast.AST, table: Table) -> Floats:
        try:
            numbers = np.asarray(expression.evaluate(table.frame, part, table.labels), float)
        except ValueError:
            numbers = np.full(len(table), np.nan)
        if not np.isfinite(numbers).all():
            raise table.error(
                f'the term "{text}" is not a number in {table.rows(~np.isfinite(numbers))}. '
                "Change it. To use a label, compare with it, as in region == 'north'."
            )
        return numbers

    def replaced(node: ast.AST) -> ast.AST:
        called = {id(each.func) for each in ast.walk(node) if isinstance(each, ast.Call)}
        read = {x.id for x in ast.walk(node) if isinstance(x, ast.Name) and id(x) not in called}
        if read and not read & KNOWN:
            name = ast.unparse(node)
            found.setdefault(
                name := text if "quoted_column" in name else name, partial(values, node)
            )
            return ast.Name(f"covariate_{list(found).index(name)}")
        fields = {
            field: [*map(replaced, value)]
            if isinstance(value, list)
            else replaced(value)
            if isinstance(value, ast.expr) and field != "func"
            else value
            for field, value in ast.iter_fields(node)
        }
        return type(node)(**fields)

    return (ast.unparse(replaced(expression.tree)) if columns_of(text) else text), found


@cache
def _entries(table: str, school: str) -> pd.DataFrame:
    """One row for each entry of a table, less its axis of multipliers."""
    if table == "child":
        s = School.model_validate_json(school)
        frame = cells(s).loc[np.repeat(np.arange(len(AGE)), 3)].reset_index(drop=True)
        activity = np.where(np.repeat(of_school_age(s), 3), frame.index % 3, -1)
        doing = {"school": activity == SCHOOL, "home": activity == HOME, "work": activity == WORK}
        return frame.assign(**doing) * 1.0
    axes = np.indices(PRIMITIVES[table].shape[:-1], float)
    return pd.DataFrame(dict(zip(VARIABLES[table], (axis.ravel() for axis in axes), strict=True)))


def _tabulated(
    name: str, written: str, text: str, school: School, covariates: Covariates, years: Table
) -> tuple[str, dict[str, Floats]]:
    """The table that a term belongs to, and its parts that are not zero."""
    expression = Expression(text)
    read = KNOWN.intersection(expression.columns)
    table = next((t for t in VARIABLES if read <= {*VARIABLES[t], *MULTIPLIERS[t]}), None)
    if table is None or not read:
        kinds = "; or ".join(listing([*VARIABLES[t], *MULTIPLIERS[t]]) for t in VARIABLES)
        raise InputError(f'The term {name} = "{written}" must use variables of one kind: {kinds}.')
    stand_ins = {m: m for m in MULTIPLIERS[table] if m in read}
    probe = [2.0, 3.0][: len(stand_ins)]
    for k, (label, on) in enumerate(covariates.items()):
        stand_ins[f"covariate_{k}"] = label
        probe.append(1.0 if np.isin(on(years), [0, 1]).all() else on(years).max() + 1.5)
    entries = _entries(table, school.model_dump_json())
    possible = np.repeat(exists(school), 3) if table == "child" else True

    def at(values: Floats) -> Floats:
        frame = entries.assign(**dict(zip(stand_ins, values, strict=True)))
        return np.where(possible, expression.evaluate(frame).astype(float), 0)

    alone = at(np.zeros(len(probe)))
    values = np.column_stack([alone, *(at(unit) - alone for unit in np.eye(len(probe)))])
    if not np.isfinite(values).all() or not np.allclose(at(np.array(probe)), values @ [1, *probe]):
        linear = " and ".join([*MULTIPLIERS[table], *covariates])
        raise InputError(
            f'The term {name} = "{written}" must be finite{f", and linear in {linear}" * bool(linear)}. '
            "Change it, and put what it computes from the households' columns in brackets."
        )
    shape = (len(AGE), 3) if table == "child" else PRIMITIVES[table].shape[:-1]
    parts = zip(["", *stand_ins.values()], values.T, strict=True)
    return table, {times: part.reshape(shape) for times, part in parts if part.any()}
