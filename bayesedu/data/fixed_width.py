"""Text in which a codebook gives each column's position, as IPUMS writes its extracts."""

import codecs
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.errors import InputError, counted, listing
from bayesedu.findings import Finding
from . import limits
from .codebooks import Codebook, Variable
from .options import Contents, Reading
from .text import name_key

HOUSEHOLD, PERSON = "H", "P"
CHUNK = 2**24


def looks_fixed(content: bytes, names: frozenset[str]) -> bool:
    """Whether it has no header, and lines of a few lengths in which numbers run together."""
    lines = [line for line in content[:1_000_000].splitlines()[:50] if line.strip()]
    if not lines or not all(re.search(rb"\d{7}", line) for line in lines):
        return False
    if all(re.search(rb"[,;\t|]", line) for line in lines):
        return False
    return len({len(line) for line in lines[:-1]}) <= 5 and not has_header(content, names)


def has_header(content: bytes, names: frozenset[str]) -> bool:
    """Whether most of its first line's words are among these names, or two of them are."""
    first = re.split(rb"[\r\n]", content[:100_000].lstrip(), maxsplit=1)[0]
    words = {name_key(word) for word in re.findall(r"[\w.]+", first.decode(errors="replace"))}
    found = {word for word in words & {name_key(name) for name in names} if not word.isdigit()}
    return len(found) > 1 or 2 * len(found) > len(words)


def read_fixed(content: bytes, book: Codebook, reading: Reading) -> Contents:
    if any(variable.start == variable.end for variable in book.variables):
        raise _mismatch(book, "it does not give each column's position")
    lines = _lines(content)
    widths = {v.name: max(limits.CELL_BYTES, v.end - v.start) for v in book.variables}
    unread = limits.beyond_memory(widths, len(lines), reading)
    limits.require_bytes(
        len(lines) * sum(widths.get(v.name, 0) for v in book.variables if v.name not in unread)
    )
    records = _Records(book, reading.encoding or book.encoding, unread)
    numbers = np.arange(1, len(lines) + 1)
    if book.record_id:
        contents = _persons(records, lines, numbers)
    else:
        contents = Contents(records.frame(lines, numbers, book.variables))
    return book.describing(contents._replace(unusable=unread))


def _mismatch(book: Codebook, why: str) -> InputError:
    return InputError(
        f"the codebook {book.name} does not match the data: {why}. Download the data and the "
        "codebook of one extract again."
    )


def _lines(content: bytes) -> Any:
    """The lines that are not empty, without their ends, as an array of Arrow."""
    import pyarrow as pa
    import pyarrow.compute as pc

    end = b"\n" if b"\n" in content else b"\r"
    limits.require_rows(content.count(end))
    stored = np.frombuffer(content, np.uint8)
    starts = [
        at + 1 + np.flatnonzero(stored[at : at + CHUNK] == ord(end))
        for at in range(0, len(stored), CHUNK)
    ]
    first = len(codecs.BOM_UTF8) * content.startswith(codecs.BOM_UTF8)
    offsets = np.concatenate([[first], *starts, [len(content)]]).astype(np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content)]
    lines = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
    lines = pc.ascii_rtrim(lines, "\r\n\x1a")
    filled = pc.greater(pc.binary_length(lines), 0)
    if not (count := filled.true_count):
        raise ValueError("it is empty")
    lines = lines[:count] if filled[:count].true_count == count else lines.filter(filled)
    return lines.view(pa.large_binary())


def _cut(lines: Any, start: int, end: int) -> Any:
    """Trimmed cells. They are typed as text, but may be in any code page."""
    import pyarrow as pa
    import pyarrow.compute as pc

    return pc.ascii_trim_whitespace(pc.binary_slice(lines, start, end).view(pa.large_string()))


class _Records:
    def __init__(self, book: Codebook, encoding: str, unread: dict[str, str]) -> None:
        self.book, self.encoding, self.unread = book, encoding, unread

    def frame(self, lines: Any, numbers: np.ndarray, variables: list[Variable]) -> pd.DataFrame:
        """Records of one type, which are on the lines with these numbers."""
        self._require_width(lines, numbers, variables)
        columns = {
            v.name: self.text(lines, v) if v.is_text else self._numbers(lines, numbers, v)
            for v in variables
            if v.name not in self.unread
        }
        return pd.DataFrame(columns, index=range(len(lines)), copy=False)

    def _require_width(self, lines: Any, numbers: np.ndarray, variables: list[Variable]) -> None:
        """An editor may add spaces at the end of a line, or take them from text that ends it."""
        import pyarrow.compute as pc

        last = max(variables, key=lambda variable: variable.end)
        lengths = pc.binary_length(lines).to_numpy()
        trimmed = last.is_text and lengths.max(initial=0) == last.end
        wrong = lengths < (last.start if trimmed else last.end)
        if (longest := int(lengths.max(initial=0))) > last.end:
            wrong |= pc.binary_length(_cut(lines, last.end, longest)).to_numpy() > 0
        for k in np.flatnonzero(wrong)[:1]:
            raise _mismatch(
                self.book,
                f"it describes lines of {last.end:,} characters, and line {numbers[k]:,} has "
                f"{lengths[k]:,}",
            )

    def text(self, lines: Any, variable: Variable) -> pd.Series:
        import pyarrow as pa

        coded = (
            _cut(lines, variable.start, variable.end).view(pa.large_binary()).dictionary_encode()
        )
        distinct = [cell.decode(self.encoding, "replace") for cell in coded.dictionary.to_pylist()]
        return pd.Series(pd.array(distinct, dtype=str).take(coded.indices.to_numpy()))

    def _numbers(self, lines: Any, numbers: np.ndarray, variable: Variable) -> pd.Series:
        """Whole numbers stay exact. A decimal point that is written overrides the implied one."""
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = _cut(lines, variable.start, variable.end)
        plain = pc.ascii_is_decimal(cells)  # which cells have no decimal point
        if plain.true_count < len(cells):
            stored = cells.view(pa.large_binary())
            valid = pc.match_substring_regex(
                stored, r"^([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.?)$"
            )
            for k in np.flatnonzero(~valid.to_numpy(False))[:1]:
                cell = stored[k].as_py().decode(self.encoding, "replace")
                why = f'column "{variable.name}" should be a number, and is "{cell}" on line {numbers[k]:,}'
                raise _mismatch(self.book, why)
            blank = pc.is_in(cells, pa.array(["", "."], cells.type))
            cells = pc.if_else(blank, None, pc.ascii_ltrim(cells, "+"))
            plain = pc.invert(pc.match_substring_regex(cells, "[.eE]")).fill_null(True)
        if not variable.decimals and plain.true_count == len(cells):
            with suppress(pa.ArrowInvalid):
                whole = cells.cast(pa.int64())
                exact = {pa.int64(): pd.Int64Dtype()}.get if whole.null_count else None
                return whole.to_pandas(types_mapper=exact)
            return cells.to_pandas()  # an id of more than 18 digits
        scale = np.where(plain.to_numpy(False), 10.0**variable.decimals, 1.0)
        return pd.Series(cells.cast(pa.float64()).to_numpy(False) / scale)


def _persons(records: _Records, lines: Any, numbers: np.ndarray) -> Contents:
    """A row for each person, with the columns of the household whose record came before."""
    book = records.book
    marker = next((v for v in book.variables if v.name == book.record_id), None)
    if marker is None:
        raise _mismatch(book, f'it lacks "{book.record_id}", which tells the types of record apart')
    kinds = records.text(lines, marker)
    present = kinds.unique().tolist()
    for kind in (kind for kind in present if not any(kind in v.records for v in book.variables)):
        raise _mismatch(
            book, f'it has no record of type "{kind}", as line {kinds.eq(kind).argmax() + 1:,} is'
        )
    if present[1:] and set(present) != {HOUSEHOLD, PERSON}:
        raise InputError(
            f"it is a hierarchical extract with records of the types {listing(present)}, and only "
            "households with persons can be joined. On IPUMS, revise the extract and choose a "
            "rectangular data structure."
        )
    rows = {kind: kinds.eq(kind).to_numpy() for kind in present}
    frames = {
        kind: records.frame(
            lines.filter(mask), numbers[mask], [v for v in book.variables if kind in v.records]
        )
        for kind, mask in rows.items()
    }
    if len(frames) == 1:
        return Contents(frames[present[0]])
    persons, homes = frames[PERSON], np.cumsum(rows[HOUSEHOLD])[rows[PERSON]] - 1
    own = frames[HOUSEHOLD].iloc[homes].reset_index(drop=True)
    shared = [name for name in own if name in persons and name != book.record_id]
    apart = (own[shared].ne(persons[shared]) & own[shared].notna()).any(axis=1) | (homes < 0)
    if apart.any():
        raise InputError(
            f"the person on line {numbers[rows[PERSON]][apart.argmax()]:,} does not follow the record "
            "of their household. Use the extract in the order in which IPUMS wrote it."
        )
    empty = len(frames[HOUSEHOLD]) - len(np.unique(homes))
    problem = (
        "the extract is hierarchical, so each row is a person, with their household's columns."
    )
    problem += f" That leaves out {counted(empty, 'household')} with no person." * bool(empty)
    frame = pd.concat([own[[name for name in own if name not in persons]], persons], axis=1)
    remedy = "For a row for each household, ask IPUMS for household records only."
    return Contents(frame, findings=[Finding(problem, remedy, "note")])
