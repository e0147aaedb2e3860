"""From cells as they were saved to columns of numbers and labels.

Nothing ambiguous is guessed. Such a column stays text, and whoever needs it as numbers is told why.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pandas.api import types

from bayesedu.findings import Finding, Severity
from . import text
from .encodings import DAMAGED, guessed
from .options import Code, Contents, Reading, ValueLabels, nested


def renaming(columns: Sequence[str], names: frozenset[str]) -> dict[str, str]:
    """The model's spelling of each column that it names in some other case, accent or spacing."""
    spellings, wanted = defaultdict(list), defaultdict(list)
    for column in dict.fromkeys(columns):
        spellings[text.name_key(column)].append(column)
    for name in sorted(names - set(columns), key=lambda name: (len(name), name)):
        wanted[text.name_key(name)].append(name)
    return {
        found[0]: wanted[key][0]
        for key, found in spellings.items()
        if key and len(found) == 1 and found[0] not in names and key in wanted
    }


@dataclass
class Cleaned:
    """A frame's columns as numbers and labels. Each is read on its own evidence, where it has any.

    Attributes:
        labels: For coded columns, and for the yes/no columns that became 0 and 1.
        doubts: By column, the readings that could be wrong.
        unusable: By column, why it was left out. That matters only if it is asked for.
    """

    contents: Contents
    reading: Reading
    columns: dict[str, pd.Series] = field(default_factory=dict)
    labels: ValueLabels = field(default_factory=dict)
    doubts: dict[str, list[Finding]] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        frame, reading = self.contents.frame, self.reading
        self.labels |= self.contents.labels
        self.unusable |= self.contents.unusable
        for name in frame.columns[frame.columns.duplicated()]:
            self.unusable[name] = f'several columns are named "{name}". Rename them.'
        columns = {n: _stored_numbers(v) for n, v in frame.items() if n not in self.unusable}
        texts = {
            name: cells
            for name, values in columns.items()
            if types.is_string_dtype(values.dtype) and (cells := self._distinct(name, values))
        }
        self._shown = {
            name: _mark_shown(cells.dropna())
            for name, (_, cells) in texts.items()
            if name in reading.names and name not in {*reading.categorical, *reading.ids}
        }
        for name, values in columns.items():
            if name in self.unusable:
                continue
            if name in texts:
                positions, cells = texts[name]
                values = self._read(name, positions, cells.dropna()).reindex(positions)
                values = values.set_axis(frame.index)
            values = _without_codes(values, reading.codes(name), self.labels.get(name, {}))
            self.columns[name] = (
                values.astype("category") if name in reading.categorical else values
            )
            if self.contents.code_page and name in reading.names:
                self._name_code_page(name, texts[name][1].dropna() if name in texts else [])

    def _doubt(self, name: str, problem: str, remedy: str, severity: Severity) -> None:
        found = Finding(f'column "{name}" {problem}', remedy, severity)
        self.doubts.setdefault(name, []).append(found)

    def _distinct(self, name: str, values: pd.Series) -> tuple[np.ndarray, pd.Series] | None:
        """Each row's position among the distinct cells, and those cells trimmed, or NaN if missing."""
        try:
            positions, distinct = pd.factorize(values)
        except TypeError:
            self.unusable[name] = nested(name)
            return None
        written = (str(cell).encode(errors="replace").decode() for cell in distinct)
        cells = pd.Series(list(written), dtype=str).str.strip()
        if not self.contents.nulls and len(lost := cells[cells.str.contains(DAMAGED)]):
            self.unusable[name] = (
                f'column "{name}" has letters that cannot be decoded, as in "{lost.iloc[0]}". Name '
                'the code page, as in encoding = "cp1250", or save the file again as UTF-8.'
            )
            return None
        cells = cells.str.replace(r"^'([=+@-])", r"\1", regex=True)  # undoes `text.inert`
        missing = cells.str.fullmatch(text.MISSING)
        keys = [text.label_key(code) for code in self.reading.codes(name)]
        if keys:
            missing |= cells.map(text.label_key).isin(keys)
        blanks = bool((cells == "").any() or (positions < 0).any())
        if (
            (cells == "NA").any()
            and "na" not in keys
            and self._na_is_label(name, cells[~missing], blanks)
        ):
            missing &= cells != "NA"
        return positions, cells.mask(missing)

    def _na_is_label(self, name: str, others: pd.Series, blanks: bool) -> bool:
        """R writes NA for a missing value, but it is also Namibia and North America."""
        numeric = others.str.fullmatch(r"[-+\d.,]+").mean() > 0.3
        if others.empty or numeric or others.str.lower().isin(text.TRUTH).all():
            return False
        if self.reading.has_no_codes(name):
            return True
        alike = others.str.fullmatch("[A-Z]{2,5}").mean() > 0.8
        told = self.contents.quoted_na or blanks or self.reading.no_codes
        if self.contents.nulls or (alike and told):
            remedy = f"If it stands for a missing value, {coding(self.reading, name, ['NA'])}."
            self._doubt(name, 'has "NA", which was read as a label.', remedy, "note")
            return True
        if alike:
            remedy = f"If it is a label, {coding(self.reading, name, [])}."
            self._doubt(name, 'has "NA", which was read as a missing value.', remedy, "warning")
        return False

    def _read(self, name: str, positions: np.ndarray, cells: pd.Series) -> pd.Series:
        is_id = name in self.reading.ids
        if name not in self.reading.categorical:
            typed = _typed(cells, self._mark(name, cells), is_id)
            if typed is not None:
                if len(cells) and cells.map(text.label_key).isin(text.TRUTH).all():
                    self.labels[name] = dict(sorted(zip(typed, cells, strict=True)))
                return typed
        return cells if is_id else _one_spelling(cells, np.bincount(positions[positions >= 0]))

    def _mark(self, name: str, cells: pd.Series) -> str | None:
        """The decimal mark. Where every cell is like 1.234 or 1,234, the column cannot show it."""
        if mark := self.reading.decimal or _mark_shown(cells):
            return mark
        marked = cells[cells.str.contains("[.,]")]
        if marked.empty:
            return "."
        if not all(text.readable_as(cells, mark).all() for mark in ".,"):
            return None
        example, delimiter = marked.iloc[0], self.contents.delimiter
        shown = {mark: other for other, mark in self._shown.items() if mark}
        mark = next(iter(shown)) if len(shown) == 1 else None
        if "." in example and (delimiter in (",", None) or (delimiter != ";" and not mark)):
            mark = "."
        whole = cells[~cells.str.contains("[.,]")]
        if mark and mark in example and len(whole) and whole.str.fullmatch(r"\d{3}").all():
            problem = f'has "{whole.iloc[0]}" beside "{example}", which was read as a decimal.'
            remedy = "If its mark separates thousands, set decimal to the other."
            self._doubt(name, problem, remedy, "warning")
        elif mark and (other := shown.get(",", shown.get(mark) if "," in example else None)):
            number = text.label(text.as_numbers(marked, mark).iloc[0])
            problem = f'does not show its decimal mark, and "{example}" was read as {number}.'
            remedy = (
                f'To say which mark is decimal, here and in "{other}", set decimal = "." or ",".'
            )
            agreed = mark in example and mark in shown
            self._doubt(name, problem, remedy, "note" if agreed else "warning")
        return mark

    def _name_code_page(self, name: str, cells: Iterable[str]) -> None:
        words = [*cells, *self.labels.get(name, {}).values()]
        words.append(self.contents.variable_labels.get(name, ""))
        if example := next((word for word in words if not word.isascii()), None):
            remedy = 'name its code page, as in encoding = "cp1250"'
            found = guessed(f'column "{name}"', str(self.contents.code_page), example, remedy)
            self.doubts.setdefault(name, []).append(found)


def coding(reading: Reading, column: str, more: Sequence[Code]) -> str:
    """The setting that adds these missing codes for a column, and keeps those that are set."""
    given = reading.missing_codes
    table = dict(given) if isinstance(given, Mapping) else {"default": given} if given else {}
    table[column] = [*reading.codes(column), *more] if more else []
    entries = (
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else text.show(key)} = "
        f"[{', '.join(map(text.show, codes))}]"
        for key, codes in table.items()
    )
    return f"set missing_codes = {{ {', '.join(entries)} }}"


def _stored_numbers(values: pd.Series) -> pd.Series:
    """Fractions as doubles. Single precision stores 2.3 as 2.2999999523, which is less than 2.3, so
    it becomes the shortest decimal that it could have been typed as."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        kinds = pd.Series(values.cat.categories)
        if types.is_float_dtype(kinds):
            return values.cat.rename_categories(_stored_numbers(kinds).to_numpy())
        return values
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind not in "iufbmM":
        values = values.astype(object)
    if values.dtype == object and types.infer_dtype(values) in (
        "decimal",
        "floating",
        "mixed-integer-float",
    ):
        with suppress(ArithmeticError):
            converted = values.where(values.notna(), np.nan).astype(float)
            values = converted if (converted % 1 > 0).any() else values
    if not types.is_float_dtype(values):
        return values
    numbers = values.to_numpy(float, na_value=np.nan, copy=True)
    with np.errstate(all="ignore"):
        single, fractions = numbers.astype(np.float32), numbers % 1 > 0
    if fractions.any() and np.array_equal(single, numbers, equal_nan=True):
        distinct, positions = np.unique(single[fractions], return_inverse=True)
        typed = distinct.astype(str).astype(float)
        if values.dtype.itemsize == 8:  # It may have been widened: only short decimals were typed.
            typed = np.where(np.char.mod("%.6g", typed).astype(float) == typed, typed, distinct)
        numbers[fractions] = typed[positions]
    return pd.Series(numbers, values.index)


def _mark_shown(cells: pd.Series) -> str | None:
    """The decimal mark, if only one makes every cell a number."""
    fitting = [mark for mark in ".," if text.readable_as(cells, mark).all()]
    return fitting[0] if len(fitting) == 1 and not text.are_ticked_boxes(cells) else None


def _typed(cells: pd.Series, mark: str | None, is_id: bool) -> pd.Series | None:
    """Numbers, unless they would lose what tells codes apart: leading zeros, or a 16th digit."""
    if cells.empty:
        return cells.astype(float)
    if not is_id and (truth := cells.str.lower().map(text.TRUTH)).notna().all():
        return truth.astype("int64")
    if mark is None or not text.readable_as(cells, mark).all():
        return None
    numbers = text.as_numbers(cells, mark)
    if is_id and numbers.nunique() < cells.str.replace(r"[.,]0+$", "", regex=True).nunique():
        return None  # 1.1 and 1.10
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


def _without_codes(
    values: pd.Series, codes: Sequence[Code], labels: Mapping[int, str]
) -> pd.Series:
    if not codes or types.is_bool_dtype(values):
        return values
    keys = {text.label_key(code) for code in codes}
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_categories(
            [c for c in values.cat.categories if text.label_key(c) in keys]
        )
    numbers = [code for code in codes if not isinstance(code, str)]
    numbers += [code for code, name in labels.items() if text.label_key(name) in keys]
    if types.is_float_dtype(values):  # Single precision stores -99.9 as another number.
        numbers += np.array(numbers, np.float32).tolist()
    return values.mask(values.isin(numbers)) if types.is_numeric_dtype(values) else values
