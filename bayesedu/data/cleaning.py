"""From cells as they were saved to columns of numbers and labels.

Nothing ambiguous is guessed. Such a column stays text, and whoever needs it as numbers is told why.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_float_dtype, is_numeric_dtype, is_string_dtype

from bayesedu.data import text
from bayesedu.data.options import Code, Reading

ValueLabels = dict[str, dict[int, str]]


def renaming(columns: Sequence[str], names: frozenset[str]) -> dict[str, str]:
    """The model's spelling of each column that it names in some other case, accent or spacing."""
    spellings, wanted = defaultdict(list), defaultdict(list)
    for column in columns:
        spellings[text.name_key(column)].append(column)
    for name in sorted(names - set(columns), key=lambda name: (len(name), name)):
        wanted[text.name_key(name)].append(name)
    return {
        found[0]: wanted[key][0]
        for key, found in spellings.items()
        if key and len(found) == 1 and found[0] not in names and key in wanted
    }


def clean(
    frame: pd.DataFrame, reading: Reading, usual_mark: str | None
) -> tuple[pd.DataFrame, ValueLabels]:
    """The frame, and labels for the yes/no columns that became 0 and 1.

    `usual_mark` is the decimal mark to assume for 1.234 when nothing in the file shows one.
    """
    distinct = {
        name: _distinct_cells(values, reading.codes(name))
        for name, values in frame.items()
        if is_string_dtype(values.dtype)
    }
    shown = {name: _mark_shown(cells.dropna()) for name, (_, cells) in distinct.items()}
    in_file = set(shown.values()) - {None}
    columns, labels = {}, {}
    for name, values in frame.items():
        if name in distinct:
            positions, cells = distinct[name]
            present = cells.dropna()
            mark = (
                reading.decimal
                or shown[name]
                or (next(iter(in_file)) if len(in_file) == 1 else None)
            )
            if mark is None and not present.str.contains("," if usual_mark else "[.,]").any():
                mark = "."
            if (
                name not in reading.categorical
                and (typed := _typed(present, mark, name in reading.ids)) is not None
            ):
                if len(present) and present.map(text.label_key).isin(text.TRUTH).all():
                    labels[name] = dict(sorted(zip(typed, present, strict=True)))
                present = typed
            elif name not in reading.ids:
                present = _one_spelling(present, np.bincount(positions[positions >= 0]))
            values = present.reindex(positions).set_axis(frame.index)
        values = _without_codes(values, reading.codes(name))
        columns[name] = values.astype("category") if name in reading.categorical else values
    cleaned = pd.DataFrame(columns, index=frame.index)
    cleaned.attrs = frame.attrs
    return cleaned, labels


def _distinct_cells(values: pd.Series, codes: Sequence[Code]) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the distinct cells, and those cells trimmed, or NaN if missing."""
    positions, distinct = pd.factorize(values)
    cells = pd.Series([str(cell) for cell in distinct], dtype=str).str.strip()
    cells = cells.str.replace(r"^'([=+@-])", r"\1", regex=True)  # undoes `text.inert`
    missing = cells.str.fullmatch(text.MISSING)
    if codes:
        missing |= cells.map(text.label_key).isin([text.label_key(code) for code in codes])
    return positions, cells.mask(missing)


def _mark_shown(cells: pd.Series) -> str | None:
    """The decimal mark, if only one makes every cell a number."""
    fitting = [mark for mark in ".," if text.readable_as(cells, mark).all()]
    return fitting[0] if len(fitting) == 1 else None


def _typed(cells: pd.Series, mark: str | None, is_id: bool) -> pd.Series | None:
    """Numbers, unless they would lose what tells codes apart: leading zeros, or a 16th digit."""
    if cells.empty:
        return cells.astype(float)
    if not is_id and (truth := cells.str.lower().map(text.TRUTH)).notna().all():
        return truth.astype("int64")
    if mark is None or not text.readable_as(cells, mark).all():
        return None
    numbers = text.as_numbers(cells, mark)
    if cells.str.fullmatch(r"\d+").all():
        padded = cells.str.fullmatch(r"0\d+").any() and (
            is_id or numbers.nunique() < cells.nunique()
        )
        if padded or cells.str.len().max() > 15:
            return None
    return numbers


def _one_spelling(cells: pd.Series, counts: np.ndarray) -> pd.Series:
    """Labels that differ only in case or spaces all take the commonest of their spellings."""
    table = pd.DataFrame(
        {"cell": cells, "key": cells.map(text.label_key), "count": counts[cells.index]}
    )
    totals = table.groupby(["key", "cell"], as_index=False)["count"].sum()
    best = totals.sort_values(["count", "cell"]).drop_duplicates("key", keep="last")
    return table["key"].map(best.set_index("key")["cell"])


def _without_codes(values: pd.Series, codes: Sequence[Code]) -> pd.Series:
    if not codes or is_bool_dtype(values):
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        keys = {text.label_key(code) for code in codes}
        return values.cat.remove_categories(
            [c for c in values.cat.categories if text.label_key(c) in keys]
        )
    numbers = [code for code in codes if not isinstance(code, str)]
    if is_float_dtype(values):  # Single precision stores -99.9 as another number.
        numbers += np.array(numbers, np.float32).tolist()
    return values.mask(values.isin(numbers)) if is_numeric_dtype(values) else values


def suspect_codes(values: pd.Series) -> list[float]:
    """Values that look like a survey's codes for "missing": small or all-nines negatives in a column
    with no other negative, and runs of nines far above everything else."""
    if not is_numeric_dtype(values) or is_bool_dtype(values):
        return []
    distinct = np.unique(values.dropna().to_numpy(float))
    nines = [10**digits - k for digits in range(2, 10) for k in (1, 2, 3, 4)]
    candidate = np.isin(np.abs(distinct), nines) | np.isin(distinct, range(-9, 0))
    rest = distinct[~candidate]
    if len(rest) < 2:
        return []
    gap = 0.25 * np.ptp(rest)
    low = (distinct < 0) & ((rest[0] >= 0) | (distinct < rest[0] - 4 * gap))
    return distinct[candidate & (low | (distinct > rest[-1] + gap))].tolist()
