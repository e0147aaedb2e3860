"""Which rows each equation sees, and which rows are too incomplete to use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesedu.data.levels import missing_by_level
from bayesedu.data.table import Table
from bayesedu.data.text import label_key
from bayesedu.errors import InputError, listing, suggestion
from bayesedu.findings import Finding
from .keys import SystemSpec
from .structure import Declared, causal_order

SELECTION = (
    "That is sample selection. To correct for it, give the equation the key observed, as in "
    'observed = "employed == 1".'
)


def imputations(spec: SystemSpec, tables: Mapping[str, Table]) -> list[Table]:
    """One table for each. The k-th file goes with the k-th of each list of columns."""
    files = list(tables.values())
    counts = {f"imputed.{name}": len(columns) for name, columns in spec.imputed.items()}
    counts |= {"data": len(files)} if len(files) > 1 else {}
    if len(set(counts.values())) > 1:
        lengths = listing(f"{key} has {count}" for key, count in counts.items())
        raise InputError(f"The lists of imputations differ in length: {lengths}. Make them equal.")
    for other in (table for table in files if len(table) != len(files[0])):
        raise other.error(
            f"there are {len(other):,} rows, and {len(files[0]):,} in {files[0].name}. Imputations "
            "must hold the same people, in the same order."
        )
    found = []
    for k in range(max(counts.values(), default=1)):
        table, sources = files[k % len(files)], {name: own[k] for name, own in spec.imputed.items()}
        table.require(sources.values(), "imputed")
        frame = table.frame.assign(**{name: table.frame[own] for name, own in sources.items()})
        labels = {name: table.labels[own] for name, own in sources.items() if own in table.labels}
        found.append(replace(table, frame=frame, labels={**table.labels, **labels}))
    return found


def require_columns(table: Table, equations: Sequence[Declared], weights: str | None) -> None:
    for e in equations:
        table.require([*_responses(e), *e.formula.columns], f"the {e.name} formula")
        table.require(
            [*e.tested, *e.limit_columns, *filter(None, [e.keys.group])], f"equations.{e.name}"
        )
        for column, text in e.condition.sought if e.condition else ():
            held = table.frame[column].dropna().unique()
            if table.frame[column].dtype.kind not in "fiub" and label_key(text) not in map(
                label_key, held
            ):
                raise table.error(
                    f'the equation "{e.name}" tests column "{column}" for "{text}", which it never '
                    f"holds. {suggestion(text, held)}"
                )
    table.require(filter(None, [weights]), "weights")


def seen_by(table: Table, equations: list[Declared]) -> list[np.ndarray]:
    """For each equation, where its condition holds. It fails wherever it reads an unseen outcome."""
    seen, shown = {}, dict[str, np.ndarray]()
    for j in causal_order(equations):
        e, holds = equations[j], np.ones(len(table), bool)
        if e.condition:
            holds = table.frame[e.tested].notna().all(axis=1).to_numpy(copy=True)
            holds &= np.all([holds, *(shown[c] for c in e.tested if c in shown)], axis=0)
            try:
                values = e.condition.evaluate(_ranked(table, equations)[holds], labels=table.labels)
            except InputError as error:
                raise table.error(f"equations.{e.name}.observed: {error}") from error
            if not np.isin(values, [0, 1]).all():
                raise e.error(
                    f'is observed where "{e.condition.text}", which is not true or false. Write a '
                    'comparison, as in observed = "employed == 1".'
                )
            holds[holds] = values == 1
        seen[j], shown[e.column] = holds, holds | shown.get(e.column, False)
    return [seen[j] for j in range(len(equations))]


def complete(
    table: Table, equations: list[Declared], spec: SystemSpec
) -> tuple[np.ndarray, list[Finding]]:
    """The rows that have all that is needed of them. An equation needs nothing where it is unseen."""
    seen, explained = seen_by(table, equations), {e.column for e in equations}
    frame, lacking = blanked(table, equations, seen).frame, dict[str, np.ndarray]()

    def need(column: str, absent: np.ndarray) -> None:
        lacking[column] = absent | lacking.get(column, False)

    for e, rows in zip(equations, seen, strict=True):
        _require_observed(table, e, rows)
        need(_responses(e)[0], rows & frame[_responses(e)].isna().all(axis=1).to_numpy())
        for column in filter(None, [*e.formula.columns, e.keys.group]):
            need(column, rows & frame[column].isna().to_numpy())
        for column in filter(None, [spec.weights, *(c for c in e.tested if c not in explained)]):
            need(column, frame[column].isna().to_numpy())
    found = _unmodelled_selection(table, equations, spec)
    marks = pd.DataFrame(
        {c: np.where(absent, np.nan, 0) for c, absent in lacking.items()}, frame.index
    )
    replace(table, frame=marks).complete(lacking, spec.missing)
    return marks.notna().all(axis=1).to_numpy(), found


def blanked(table: Table, equations: Sequence[Declared], seen: Sequence[np.ndarray]) -> Table:
    """With each outcome missing wherever no equation sees it."""
    frame = table.frame.copy()
    for column in {column for e in equations for column in _responses(e)}:
        shown = np.any(
            [rows for e, rows in zip(equations, seen, strict=True) if column in _responses(e)],
            axis=0,
        )
        if not shown.all():
            values = frame[column]
            frame[column] = (values.astype(float) if values.dtype.kind == "b" else values).where(
                shown
            )
    return replace(table, frame=frame)


def _ranked(table: Table, equations: Sequence[Declared]) -> pd.DataFrame:
    """With text in the order of its levels, so that a condition can compare it."""
    frame = table.frame.copy()
    for e in (e for e in equations if e.keys.levels and frame[e.column].dtype.kind not in "fiub"):
        known = {label_key(level): level for level in e.keys.levels or ()}
        values = (
            frame[e.column].astype(object).map(lambda x, known=known: known.get(label_key(x), x))
        )
        frame[e.column] = pd.Categorical(
            values, list(dict.fromkeys([*known.values(), *values.dropna()])), True
        )
    return frame


def _responses(equation: Declared) -> list[str]:
    return list(equation.keys.interval or [equation.column])


def _require_observed(table: Table, equation: Declared, rows: np.ndarray) -> None:
    where = f' where "{equation.keys.observed}"' if equation.condition else ""
    if len(table) and not rows.any():
        raise table.error(
            f'"{equation.column}" is never observed: the equation "{equation.name}" sees it only'
            f"{where}, which is true in no row. Correct observed, or remove the equation."
        )
    for columns in (_responses(equation), *([column] for column in equation.formula.columns)):
        if len(table) and table.frame.loc[rows, columns].isna().all(axis=None):
            raise table.error(
                f'column "{columns[0]}" is never observed{where}: it is missing in every row that the '
                f'equation "{equation.name}" would use. Fill it in, or remove it from the model.'
            )


def _unmodelled_selection(
    table: Table, equations: list[Declared], spec: SystemSpec
) -> list[Finding]:
    found = []
    for e in (e for e in equations if not (e.condition or e.keys.interval)):
        for other in (
            other for other in equations if other.is_discrete and other.column != e.column
        ):
            if uneven := missing_by_level(table.frame, e.column, other.column):
                if spec.missing == "error" or uneven[0].max() == 1:
                    raise table.error(f"{uneven[1]} {SELECTION}")
                found.append(table.warning(f"{uneven[1]} Those rows are dropped.", SELECTION))
    return found
