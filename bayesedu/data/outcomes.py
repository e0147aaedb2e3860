"""A continuous outcome: its values, and the limits at which it is censored."""

import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from bayesedu.arrays import Floats
from bayesedu.errors import counted, listing
from bayesedu.findings import Finding
from .formula import Formula
from .table import Table
from .text import are_dates, label, show

type Limits = tuple[float, float]
type Advice = Callable[[str], str]  # how a family fits a column that is binary or ordered

AT_LIMIT = 2e-7  # Relative: a limit that was computed in single precision is still the limit.
FEW_VALUES = 5
FEWEST_IN_A_PILE, SMALLEST_PILE = 5, 0.01  # rows, and their share


def read_outcome(
    table: Table, formula: Formula, limits: Limits, as_probit: Advice
) -> tuple[Floats, Limits, list[Finding]]:
    """The values, the limits with any rounding undone, and what does not suit the model."""
    _require_numbers(table, column := formula.response, as_probit)
    values, found = formula.response_values(table).copy(), []
    exact = [_unrounded(limit, values, formula.logged) for limit in limits]
    if table.format_version is None:  # A saved fit keeps the limits that it was fitted with.
        for limit, pile in zip(limits, exact, strict=True):
            if limit != pile:
                problem = (
                    f"the limit {limit:g} was taken to mean {pile!r}, the value of "
                    f"{formula.quantity} in {table.rows(values == pile)}, which count as censored."
                )
                found.append(table.warning(problem, "If they are not, remove that limit.", "note"))
        limits = exact[0], exact[1]
    for limit in filter(math.isfinite, limits):
        values[np.isclose(values, limit, rtol=AT_LIMIT, atol=0)] = limit
    written = _written(limits) + (" on the log scale" if formula.logged else "")
    if (outside := (values < limits[0]) | (values > limits[1])).any():
        wider = _written((min(limits[0], values.min()), max(limits[1], values.max())))
        raise table.error(
            f"{table.first(column, outside)}, outside {written}. Widen them to {wider}, or recode it."
        )
    if np.ptp(values) == 0:
        raise table.error(f'the outcome "{column}" is constant. Choose one that varies.')
    if np.isin(values, limits).all():
        raise table.error(
            f'every value of "{column}" is at one of {written}, so its scale cannot be learned. '
            f"{as_probit(column)}"
        )
    doubts = _few_values(table, formula, values, as_probit) or _piles(
        table, formula, values, limits
    )
    return values, limits, found + (doubts or _inner_pile(table, column, values, limits))


def _written(limits: Limits) -> str:
    return f"limits = [{listing(label(float(limit)) for limit in limits)}]"


def _require_numbers(table: Table, column: str, as_probit: Advice) -> None:
    values = table.frame[column]
    if is_numeric_dtype(values) or values.dtype.kind in "mM" or are_dates(values):
        return
    distinct = pd.Series(values.unique()).astype(str)
    if distinct.str.fullmatch(r"[-+]?[\d.,' ]+").mean() <= 0.3:
        raise table.error(
            f'column "{column}" holds labels ({listing(map(show, distinct), 4)}), and the outcome '
            f"equation takes only numbers. {as_probit(column)} List the labels in order as levels."
        )


def _unrounded(limit: float, values: Floats, logged: bool) -> float:
    """The extreme value that several rows share, if the limit is that to its last decimal."""
    decimals = -int(Decimal(repr(float(limit))).as_tuple().exponent) if math.isfinite(limit) else 0
    if decimals < (2 if logged else 3) or np.isclose(values, limit, rtol=AT_LIMIT, atol=0).any():
        return limit
    for end in (values.min(), values.max()):
        if abs(end - limit) < 10.0**-decimals and np.sum(values == end) >= 3:
            return float(end)
    return limit


def _few_values(table: Table, formula: Formula, values: Floats, as_probit: Advice) -> list[Finding]:
    distinct = np.unique(table.numbers(formula.response))
    if len(distinct) > FEW_VALUES or len(values) < 4 * len(distinct):
        return []
    kind = "binary" if len(distinct) == 2 else "discrete"
    problem = (
        f'the outcome "{formula.response}" is {kind}: it takes only the values '
        f"{listing(map(label, distinct))}, but is fitted as continuous with a normal error. The "
        "misfit can pass for a correlation of the errors, and reverse the effect of schooling."
    )
    return [table.warning(problem, as_probit(formula.response))]


def _piles(table: Table, formula: Formula, values: Floats, limits: Limits) -> list[Finding]:
    """Many rows at one value near either end, as a top or bottom code leaves them."""
    found, column = [], formula.response
    distinct, counts = np.unique(values, return_counts=True)
    for side, order in enumerate([slice(None), slice(None, None, -1)]):
        along, sizes = distinct[order], counts[order]
        k = int(np.argmax(sizes * (np.cumsum(sizes) <= 1.1 * sizes)))
        large = sizes[k] >= max(FEWEST_IN_A_PILE, SMALLEST_PILE * len(values))
        if not large or along[k] in limits or sizes[k] < 4 * sizes[k + 1 : k + 11].max(initial=0):
            continue
        pile, limit = float(along[k]), limits[side]
        raw = table.numbers(column)[values == pile][0]
        missed = f"the limit {limit:g} misses" if math.isfinite(limit) else "no limit covers"
        scale = f", since limits apply to log({column})" if formula.logged else ""
        beyond = f" Recode the {counted(int(sizes[:k].sum()), 'row')} beyond it." if k else ""
        found.append(
            table.warning(
                f'column "{column}" piles up at {label(raw)}, its {["bottom", "top"][side]}, in '
                f"{table.rows(values == pile)}, which {missed}. If those rows are censored, the "
                "coefficients are biased towards zero.",
                f"In that case use {label(pile)} as the limit{scale}: "
                f"{_written((limits[0], pile) if side else (pile, limits[1]))}.{beyond}",
            )
        )
    return found


def _inner_pile(table: Table, column: str, values: Floats, limits: Limits) -> list[Finding]:
    """One value that many share in an otherwise continuous outcome, as one group's top code is."""
    counts = pd.Series(values[~np.isin(values, limits)]).value_counts()
    if len(counts) < 2 or counts.iloc[0] < max(0.05 * len(values), 10 * counts.iloc[1]):
        return []
    problem = (
        f"{table.first(column, values == counts.index[0])}, and is otherwise continuous. If that is "
        "a top or bottom code for some people, the coefficients are biased towards zero."
    )
    remedy = "Censor everyone there and use it as a limit, or fit each group on its own."
    return [table.warning(problem, remedy)]
