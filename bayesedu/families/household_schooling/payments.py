"""From amounts, which may be expressions, to the regimes that households live under.

Households with the same amounts share a regime, and the dynamic program is solved for each. A couple
expects this year's regime to last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans, vq

from bayesedu.arrays import Floats, Integers
from bayesedu.data.expressions import Expression
from bayesedu.data.table import Table
from bayesedu.errors import InputError
from bayesedu.findings import Finding
from bayesedu.modelling.scenarios import in_range
from bayesedu.report.numbers import number
from bayesedu.solvers.household import layout
from bayesedu.solvers.household.layout import BOY, GRADE, INCOME_KNOTS, INCOME_STEP, Record
from . import tables
from .keys import CHILD_VARIABLES, INCOME, Amount, HouseholdSpec, Payments

MOST_REGIMES = 12
KNOTS = np.exp(INCOME_STEP * (np.arange(INCOME_KNOTS) - INCOME_KNOTS // 2))
LEVERS = {"grant": (0, 1), "grant_girls": (0,), "grant_boys": (1,), "bonus": (0, 1)}  # by sex
NO_CAP = 1e12  # reference incomes


class Regimes(NamedTuple):
    rules: Record
    of_row: Integers
    rounding: float  # the largest change to an amount that sharing a regime made


class Amounts(NamedTuple):
    """In reference incomes, by (household, income, ...)."""

    by_cell: Floats  # grants and then bonuses, for the cells of school age
    transfer: Floats
    cap: Floats


def plain_rules(spec: HouseholdSpec, covariates: int) -> Record:
    """One regime, with no payments."""
    rules, school = np.zeros(1, layout.RULES), spec.school
    for name in ("starts", "works_from", "leaves", "top_grade", "work_order"):
        rules[name] = getattr(school, name)
    for name in ("discount", "last_pregnancy", "most_children"):
        rules[name] = getattr(spec, name)
    rules["ordered_from"] = school.ordered_from if school.school_order else school.leaves
    rules["traits"], rules["cap"] = layout.COVARIATE + covariates, NO_CAP
    return rules


def regimes(
    spec: HouseholdSpec, plain: Record, years: Table, schemes: Sequence[Payments], who: str
) -> Regimes:
    """Under all these schemes at once. If there are too many regimes, near ones are merged."""
    columns = list(dict.fromkeys(c for scheme in schemes for c in scheme.household_columns()))
    tested = any(INCOME in scheme.variables() for scheme in schemes)
    kind = np.zeros(len(years), int)
    if columns:
        kind = years.frame.groupby(columns, observed=True, dropna=False).ngroup().to_numpy()
    rows, counts = np.unique(kind, return_index=True, return_counts=True)[1:]

    def amounts(chosen: Integers, incomes: Floats) -> Amounts:
        frame = years.frame[columns].iloc[chosen]
        return _amounts(spec, schemes, Table(frame, labels=years.labels), incomes, who)

    few = KNOTS[200 : -200 : 5 if len(rows) <= 100 else 40] if tested else KNOTS[:1]
    outlines = np.hstack([x.reshape(len(rows), -1) for x in amounts(rows, few)])
    outlines = np.unique(outlines[:, np.ptp(outlines, axis=0) > 0], axis=1)
    examples, regime = np.unique(outlines, axis=0, return_index=True, return_inverse=True)[1:]
    if len(examples) > MOST_REGIMES:
        everyone = outlines.repeat(counts, axis=0)
        examples = np.unique(vq(kmeans(everyone, MOST_REGIMES, 3, rng=0)[0], outlines)[0])
        regime = vq(outlines, outlines[examples])[0]
    rounding = np.abs(outlines - outlines[examples][regime]).max(initial=0)

    by_cell, transfer, cap = amounts(rows[examples], KNOTS if tested else KNOTS[:1])
    rules, pupils = plain.repeat(len(examples)), tables.of_school_age(spec.school)
    for k, rule in enumerate(rules):
        rule["shares"][:, 0], whole = _in_proportion(by_cell[k], who)
        rule["shares"][:, 1], [rule["transfer"]] = _in_proportion(transfer[k, :, None], who)
        rule["grant"][pupils], rule["bonus"][pupils] = whole.reshape(2, -1)
        rule["cap"], rule["tested"] = cap[k, 0], tested
        rule["pays"] = whole.any() or rule["transfer"] != 0
    return Regimes(rules, regime[kind], float(rounding * (spec.reference_income or 1)))


def rounding_finding(who: str, found: Regimes) -> Finding:
    problem = (
        f"{who} gives households too many different amounts to solve the model for each. They are "
        f"rounded to {len(found.rules)} schedules, which changes no amount by more than "
        f"{number(found.rounding)}."
    )
    return Finding(problem, "To choose the schedules yourself, write the amounts in bands.", "note")


def _in_proportion(amounts: Floats, who: str) -> tuple[Floats, Floats]:
    """Amounts by (income, ...), as a share for each income of one set of amounts."""
    whole = amounts[np.abs(amounts).sum(axis=1).argmax()]
    shares = amounts @ whole / (whole @ whole or 1)
    if not np.allclose(np.outer(shares, whole), amounts, atol=1e-9):
        raise InputError(
            f"{who} has grants or bonuses that vary with income in different ways. Write each as an "
            'amount times one test, as in "2000 * (income < 8000)".'
        )
    return shares, whole


def _amounts(
    spec: HouseholdSpec, schemes: Sequence[Payments], homes: Table, incomes: Floats, who: str
) -> Amounts:
    school, unit = spec.school, spec.reference_income or 1.0
    pupils, attended = tables.of_school_age(school), np.arange(school.top_grade) + 1
    children = tables.cells(school)[pupils]

    def evaluated(amount: Amount, among: pd.DataFrame | None, key: str) -> Floats:
        """By (household, income, child), with a length of one for whatever it does not read."""
        if not isinstance(amount, str):
            return np.full((1, 1, 1), amount / unit)
        expression = Expression(amount)
        barred = [*CHILD_VARIABLES * (among is None), *[INCOME] * (key == "cap")]
        for name in set(expression.columns).intersection(barred):
            raise InputError(f'{who} has {key} = "{amount}", which cannot read {name}. Remove it.')
        axes = [
            homes.frame,
            pd.DataFrame({INCOME: unit * incomes}),
            children if among is None else among,
        ]
        axes = [axis.filter(expression.columns) for axis in axes]
        shape = [len(axis) if axis.shape[1] else 1 for axis in axes]
        crossed = zip(axes, np.indices(shape).reshape(3, -1), strict=True)
        frame = pd.concat([x.iloc[at].reset_index(drop=True) for x, at in crossed], axis=1)
        values = pd.to_numeric(expression.evaluate(frame, labels=homes.labels), errors="coerce")
        if not np.isfinite(values).all():
            raise InputError(
                f'{who} has the amount "{amount}", which is not always a number. Change it.'
            )
        return values.reshape(shape) / unit

    by_cell = np.zeros((len(homes), len(incomes), 2, len(children)))
    transfer, cap = np.zeros(by_cell.shape[:2]), np.full(by_cell.shape[:2], NO_CAP)
    for scheme in schemes:
        for lever, sexes in LEVERS.items():
            for key, amount in getattr(scheme, lever, {}).items():
                grades = attended[in_range(attended, key, f"{who} gives {lever} for")]
                own = np.isin(GRADE[pupils] + 1, grades) & np.isin(BOY[pupils], sexes)
                by_cell[:, :, int(lever == "bonus"), own] += evaluated(amount, children[own], lever)
        transfer += evaluated(scheme.transfer, None, "transfer")[..., 0]
        if scheme.cap is not None:
            cap[:] = evaluated(scheme.cap, None, "cap")[..., 0]
    if (transfer < 0).any() or (cap < 0).any():
        raise InputError(
            f"{who} has a negative transfer or cap. Only a grant or a bonus can be negative: a fee."
        )
    return Amounts(by_cell.reshape(*cap.shape, -1), transfer, cap)
