"""The rows of the wage table: which are used, which hold a wage or a rate, and which is the entry."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data import records
from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.data.table import Table
from .keys import Employment, StoppingSpec
from .terms import Terms, Wording

FIRST = "first"


class Rates(NamedTuple):
    """The rows that have an employment rate."""

    rows: np.ndarray  # of the wage table
    person: Integers
    experience: Floats
    rate: Floats
    margin: float
    terms: Terms

    @property
    def top(self) -> float:
        """The highest log(log(1 / rate)) that is not censored."""
        return float(np.log(-np.log(self.margin)))


def complete(
    wages: Table, spec: StoppingSpec, always: Sequence[str], needs: Mapping[str, Sequence[str]]
) -> Table:
    """The rows with at least one of the outcomes, and with the columns that it `needs`."""
    if len(needs) == 1:
        return wages.complete([*always, *needs, *next(iter(needs.values()))], spec.missing)
    blank = wages.frame.isna()
    lacking = {c: blank[c] for c in always} | dict.fromkeys(needs, blank[list(needs)].all(axis=1))
    for outcome, column in ((outcome, c) for outcome, columns in needs.items() for c in columns):
        lacking[column] = lacking.get(column, False) | (blank[column] & ~blank[outcome])
    absent = pd.DataFrame(lacking)
    replace(wages, frame=absent.astype(float).mask(absent)).complete(lacking, spec.missing)
    return wages.keep(~absent.any(axis=1).to_numpy())


def without_zeros(wages: Table, formula: Formula, employment: Employment | None) -> Table:
    """A year without a job has a wage of zero, or a log wage of zero far below the others."""
    column, values = formula.response, wages.numbers(formula.response)
    zero, rest = values == 0, values[abs(values) > 0]
    apart = len(rest) > 1 and rest.mean() > (3 if zero.sum() > 2 else 5) * rest.std()
    in_levels = len(rest) > 1 and rest.min() > 0 and rest.max() > 25
    if not (zero.any() and (formula.logged or apart or in_levels)):
        return wages
    if employment and (rated := zero & wages.frame[employment.rate].notna().to_numpy()).any():
        problem = f'column "{column}" is 0 in {wages.rows(rated)}, so only their rates are used.'
        found = wages.warning(problem, "If that is right, leave those cells empty.")
        frame = wages.frame.assign(**{column: np.where(rated, np.nan, values)})
        wages, zero = replace(wages, frame=frame).with_finding(found), zero & ~rated
    problem = f'{wages.rows(zero)} have no wage, since "{column}" is 0 there' if zero.any() else ""
    remedy = "The model describes only the years with a wage, so leave those rows out of the file."
    return records.leave_out(wages, zero, "having no wage", problem, remedy)


def entry_rule(spec: StoppingSpec, wages: Table) -> Expression | None:
    """None if experience alone decides."""
    if (text := spec.wages.entry) is None or (text == FIRST and FIRST not in wages.frame):
        return None
    return Expression(f"`{text}`" if text in wages.frame else text)


def entries(spec: StoppingSpec, paid: Table, person: Integers, experience: Floats) -> np.ndarray:
    """Which wages are accepted offers."""
    if (rule := entry_rule(spec, paid)) is None:
        lowest = pd.Series(experience).groupby(person).transform("min").to_numpy()
        starters = pd.Series(person).where(experience == (lowest if spec.wages.entry else 0))
        return (starters.notna() & ~starters.duplicated()).to_numpy()
    values = pd.Series(rule.evaluate(paid.frame, labels=paid.labels))
    if (neither := ~values.isin([0, 1, False, True]).to_numpy()).any():
        raise paid.error(
            f'wages.entry = "{spec.wages.entry}" is neither 0 nor 1 in {paid.rows(neither)}. Name '
            'a 0/1 column, or write a comparison, such as "year == first_year".'
        )
    marked = values.to_numpy(bool)
    if (again := marked & pd.Series(person).where(marked).duplicated().to_numpy()).any():
        raise paid.error(
            f"{paid.first(spec.person, again)}, who has an entry wage already by wages.entry = "
            f'"{spec.wages.entry}". A person accepts one offer: mark only that row.'
        )
    return marked


def rates_of(
    keys: Employment,
    wording: Wording,
    people: Table,
    wages: Table,
    person: Integers,
    experience: Floats,
) -> Rates:
    rate = wages.numbers(keys.rate)
    if (wrong := (rate < 0) | (rate > 1)).any():
        raise wages.error(
            f"{wages.first(keys.rate, wrong)}, but an employment rate is the part of the year in "
            "work, from 0 to 1. Divide weeks by 52, and leave a missing value empty."
        )
    if len(np.unique(rate[(rate > keys.margin) & (rate < 1 - keys.margin)])) < 2:
        raise wages.error(
            f'column "{keys.rate}" needs at least two different values between {keys.margin:g} and '
            f"{1 - keys.margin:g}. Give the part of each year in work, or remove [employment]."
        )
    rows = ~np.isnan(rate)
    terms = Terms(wording, people, wages.keep(rows), person[rows], experience[rows])
    return Rates(rows, person[rows], experience[rows], rate[rows], keys.margin, terms)
