"""The terms of the income, wage and failure equations: the paper's, or those of a formula.

A formula's term is a product of factors. Those of the child, or of the husband's age, fill a table,
and those that read the households' columns make a covariate that multiplies it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from bayesedu.arrays import Floats
from bayesedu.data.design import Design
from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.data.table import Table
from bayesedu.solvers.household.layout import AGE, OLDEST_HUSBAND
from . import tables, terms
from .keys import CHILD_VARIABLES, HouseholdSpec
from .tables import Covariates, Tabulated

PAPERS = {"income": terms.income, "wage": terms.wage, "failure": terms.failure}
CONSTANT_SD = {"income": 0.5, "wage": 0.6, "failure": 1.0}
SLOPE_SD = {"income": 0.3, "wage": 0.5, "failure": 1.0}  # for each s.d. of a formula's term


class Column(NamedTuple):
    name: str
    is_own: bool  # whether it is the child's or the husband's, and not the household's
    on: Callable[[Table], Floats]


def formulas_of(spec: HouseholdSpec) -> dict[str, Formula]:
    return {
        name: Formula(f"`{spec.household}` ~ {text.strip().lstrip('~')}", f"equations.{name}")
        for name, text in spec.equations
        if text is not None
    }


def columns_of(spec: HouseholdSpec, name: str, formula: Formula) -> list[str]:
    """Those of the households table that an equation reads."""
    own = ("husband_age", spec.households.husband_age) if name == "income" else CHILD_VARIABLES
    return [column for column in formula.columns if column not in own]


def equation(
    spec: HouseholdSpec, name: str, years: Table
) -> tuple[dict[str, Tabulated], Covariates]:
    """Its terms, with the constant first, and the covariates that they need."""
    school, husband = spec.school, spec.households.husband_age
    every, used = tables.cells(school), tables.of_school_age(school)
    if name == "income":
        every = pd.DataFrame(
            dict.fromkeys(["husband_age", husband], np.arange(OLDEST_HUSBAND + 1.0))
        )
        used = np.ones(len(every), bool)
    elif name == "wage":
        used &= school.works_from <= AGE
    found, covariates = dict[str, Tabulated](), dict[str, Callable[[Table], Floats]]()
    variance = CONSTANT_SD[name] ** 2
    if (formula := formulas_of(spec).get(name)) is None:
        for label, (text, sd, mean, by_type) in PAPERS[name](school).items():
            if (values := used * Expression(text).evaluate(every).astype(float)).any():
                found[label] = Tabulated(name, {"": values}, sd, mean, by_type)
    else:
        domain = Table(every[used], "the model's own variables")
        usual = Table(every.loc[years.numbers(husband).astype(int)]) if name == "income" else domain
        for columns in _products(formula, columns_of(spec, name, formula), usual, years):
            own, others = ([c for c in columns if c.is_own == kind] for kind in (True, False))
            values, times = np.zeros(len(every)), ":".join(column.name for column in others)
            values[used] = _multiplied(own, domain)
            if others:
                covariates[times] = partial(_multiplied, others)
            first, second = _multiplied(own, usual), _multiplied(others, years)
            mean = first.mean() * second.mean()
            sd = SLOPE_SD[name] / np.sqrt(np.mean(first**2) * np.mean(second**2) - mean**2)
            found[":".join(c.name for c in columns)] = Tabulated(name, {times: values}, float(sd))
            variance += (sd * mean) ** 2  # The terms are not centred.
        if "constant" in found:
            raise formula.error('has "constant", which the model has already. Rename the column')
    constant = Tabulated(name, {"": 1.0 * used}, float(np.sqrt(variance)), by_type=True)
    return {"constant": constant} | found, covariates


def columns_in(design: Design) -> Covariates:
    """Each of its columns but the intercept."""

    def column(k: int, table: Table) -> Floats:
        return design.on(table)[:, k]

    return {name: partial(column, k) for k, name in enumerate(design.names[1:], 1)}


def _multiplied(columns: Sequence[Column], table: Table) -> Floats:
    return np.prod([np.ones(len(table)), *(column.on(table) for column in columns)], axis=0)


def _products(
    formula: Formula, of_households: Sequence[str], own: Table, years: Table
) -> Iterator[tuple[Column, ...]]:
    """The columns of the formula, each as its factors. A category leaves out its first level."""

    def coded(factor: Factor) -> list[Column]:
        alone = formula.of_factor(factor)
        if len(kinds := {column not in of_households for column in alone.columns}) != 1:
            raise formula.error(
                f'has "{factor.expr}", which must read either the households\' columns or the '
                "model's own variables. Join the two kinds with a colon, as in age:city_km"
            )
        design = Design(alone, own if (is_own := kinds.pop()) else years)
        return [Column(name, is_own, on) for name, on in columns_in(design).items()]

    for term in formula.terms[1:]:
        yield from product(*map(coded, term.factors))
