"""What is known of a continuous outcome: its value, that it lies beyond a limit, or its bracket."""

import math
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.data.expressions import Expression
from bayesedu.data.outcomes import AT_LIMIT, read_outcome
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.findings import Finding
from .structure import Declared

type Limits = tuple[float | str, float | str]

OPEN = (-math.inf, math.inf)


class Bounds(NamedTuple):
    """On the scale of the model, which may be that of the log."""

    lower: Floats
    upper: Floats
    limits: Limits | None  # as they were understood
    findings: list[Finding]


def read_bounds(equation: Declared, table: Table) -> Bounds:
    if equation.keys.interval:
        return _brackets(equation, table, *equation.keys.interval)
    limits, found = equation.keys.limits or OPEN, list[Finding]()
    if equation.formula.logged and equation.keys.limits:
        limits, found = _in_logs(equation, table, limits)
    lower, upper = limits_on(limits, table)
    if (crossed := ~(lower < upper)).any():
        raise table.error(
            f'the limits of the equation "{equation.name}" do not rise in {table.rows(crossed)}. '
            "Write limits = [lower, upper]."
        )
    if isinstance(limits[0], float) and isinstance(limits[1], float):
        values, limits, doubts = read_outcome(
            table, equation.formula, (limits[0], limits[1]), _as_probit
        )
        (lower, upper), found = limits_on(limits, table), found + doubts
    else:
        values = equation.formula.response_values(table)
        for limit in (lower, upper):
            values = np.where(np.isclose(values, limit, rtol=AT_LIMIT, atol=0), limit, values)
        found += _check_limits(equation, table, values, lower, upper)
    ends = np.where(values <= lower, -np.inf, values), np.where(values >= upper, np.inf, values)
    return Bounds(*ends, equation.keys.limits and limits, found)


def limits_on(limits: Limits | None, table: Table) -> Floats:
    """By (lower or upper, row). A row whose limit is blank has none."""
    found = []
    for limit, open_ in zip(limits or OPEN, OPEN, strict=True):
        if isinstance(limit, str):
            expression = Expression(limit)
            numbers = table.frame[[]].assign(**{c: _numbers(table, c) for c in expression.columns})
            values = np.asarray(expression.evaluate(numbers), float)
            found.append(np.where(np.isnan(values), open_, values))
        else:
            found.append(np.full(len(table), limit))
    return np.array(found)


def _numbers(table: Table, column: str) -> Floats:
    """Which may be infinite."""
    if table.frame[column].dtype.kind == "f" or table.frame[column].isna().all():
        return table.frame[column].to_numpy(float, na_value=np.nan)
    return table.numbers(column)


def _as_probit(column: str) -> str:
    return f'For a probit, give the equation of "{column}" type = "binary" or "ordered", and no limits.'


def _in_logs(equation: Declared, table: Table, limits: Limits) -> tuple[Limits, list[Finding]]:
    """A limit that the outcome reaches in its own units, and never in logs, is meant in those units."""
    raw, found, understood = table.numbers(equation.column), [], list(limits)
    logs = equation.formula.response_values(table)
    for side, values in enumerate(limits_on(limits, table)):
        in_units, in_logs = (
            np.isclose(x, values, rtol=AT_LIMIT, atol=0).sum() for x in (raw, logs)
        )
        if (
            in_units
            and not in_logs
            and (raw <= values * (1 + AT_LIMIT) if side else raw >= values * (1 - AT_LIMIT)).all()
        ):
            limit = limits[side]
            understood[side] = f"log({limit})" if isinstance(limit, str) else math.log(limit)
            problem = (
                f"the limit {label(limit)} was taken to be in the units of "
                f'"{equation.column}", and logged with it.'
            )
            found.append(table.warning(problem, "If it is not, correct limits.", "note"))
    return (understood[0], understood[1]), found


def _check_limits(
    equation: Declared, table: Table, values: Floats, lower: Floats, upper: Floats
) -> list[Finding]:
    column, scale = equation.column, " on the log scale" * equation.formula.logged
    if (outside := (values < lower) | (values > upper)).any():
        raise table.error(
            f"{table.first(column, outside)}, outside the limits of that row{scale}. Correct the "
            "limits, or recode it."
        )
    if ((values == lower) | (values == upper)).all() or np.ptp(values) == 0:
        raise table.error(f'"{column}" never varies within its limits. {_as_probit(column)}')
    sides = zip(equation.keys.limits or OPEN, (lower, upper), strict=True)
    return [
        table.warning(
            f'no value of "{column}" is at the limit "{limit}"{scale}, so that limit censors nothing.',
            "A censored row must hold its limit exactly. Check the units and the rounding of both.",
        )
        for limit, own in sides
        if isinstance(limit, str) and not (values == own).any()
    ]


def _brackets(equation: Declared, table: Table, low: str, high: str) -> Bounds:
    lower, upper = (
        np.where(np.isnan(x := _numbers(table, column)), open_, x)
        for column, open_ in zip((low, high), OPEN, strict=True)
    )
    if (crossed := lower > upper).any():
        raise table.error(
            f'{table.first(low, crossed)}, above "{high}". Write interval = [lower, upper].'
        )
    if equation.formula.logged:
        if (upper <= 0).any():
            raise table.error(
                f"{table.first(high, upper <= 0)}, which has no logarithm. Drop those rows."
            )
        with np.errstate(divide="ignore"):
            lower, upper = np.log(np.maximum(lower, 0)), np.log(upper)
    if (unknown := np.isinf(lower) & np.isinf(upper)).any():
        raise table.error(
            f'"{low}" and "{high}" leave "{equation.column}" open at both ends in '
            f"{table.rows(unknown)}. Leave both blank there, as for any missing value."
        )
    if len(np.unique([x for x in (lower, upper) for x in x[np.isfinite(x)]])) < 2:
        raise table.error(
            f'the brackets of "{equation.column}" have only one boundary, so its scale cannot be '
            'learned. Use a 0/1 column, with type = "binary".'
        )
    return Bounds(lower, upper, None, [])
