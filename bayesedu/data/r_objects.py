"""The objects in a file that R saved. Nothing in it is run."""

# This needs rdata's internals, so pyproject.toml caps its version. It is imported only when used.

import io
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rdata.parser import RObject, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import Parser, parse_r_object_info
from rdata.parser._xdr import ParserXDR

from bayesedu.errors import InputError
from . import limits
from .text import label

type Text = str | bytes | None  # bytes, if R did not mark its encoding; None for NA

LIST, STRINGS, RAW = RObjectType.LIST.value, RObjectType.STR.value, RObjectType.RAW.value
# Kinds that rdata lacks, and kinds that are written in the same way.
ALIKE = {247: 249, 248: 249, 250: 253, 252: 253}
# The parts of a compiled function, as R's serialize.c numbers them.
BYTECODE, REPEATED, DEFINED, CALLS, CALLS_WITH_ATTRIBUTES = 21, 243, 244, (2, 6), (239, 240)
LATIN1, UTF8 = 1 << 14, 1 << 15
HAS_ATTRIBUTES = 1 << 9
OBJECT_BYTES, STRING_BYTES = 400, 150  # what Python spends on each


@dataclass
class Value:
    """A vector or a list. Any other object has a kind, and no items."""

    kind: str  # as rdata names it: LGL, INT, REAL, STR, VEC and so on
    items: Any = ()
    attributes: dict[str, "Value"] = field(default_factory=dict)

    def __getitem__(self, attribute: str) -> Any:
        return self.attributes[attribute].items if attribute in self.attributes else ()


@dataclass
class Sequence:
    """One such as 1:n, which R saves as three numbers however long it is."""

    length: int
    start: float
    step: float

    def __len__(self) -> int:
        return self.length

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        limits.require_rows(self.length)
        return self.start + self.step * np.arange(self.length)


@dataclass
class Saved:
    objects: list[tuple[Text, RObject]]  # with no name in an .rds file
    encoding: str | None  # of the session that saved them
    unmarked: list[bytes]  # the strings that are in it
    exact: bool  # whether doubles were saved bit for bit


class _Bounded(Parser):
    """Counts what it builds, and holds each distinct string once."""

    def __init__(self, content: bytes, start: int) -> None:
        super().__init__(memoryview(b""), expand_altrep=False, altrep_constructor_dict={})  # type: ignore[misc, arg-type]
        self.stream = io.BytesIO(content)
        self.stream.seek(start)
        self.strings: dict[tuple[int, bytes], Text] = {}
        self.spent = 0
        self.held: int | None = None  # flags that were looked at, and are yet to be parsed

    def next_int(self) -> int:
        return super().parse_int()

    def parse_int(self) -> int:
        held, self.held = self.held, None
        return self.next_int() if held is None else held

    def skip_bytes(self, length: int) -> None:
        self.parse_string(length)

    def spend(self, size: int) -> None:
        self.spent += size
        limits.require_bytes(self.spent)

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        self.spend(OBJECT_BYTES)
        flags = self.parse_int()
        if (kind := flags & 255) not in (STRINGS, RAW):
            self.held = ALIKE.get(kind, flags)
            return super().parse_R_object(reference_list, bytecode_rep_list)
        length, items = max(self.parse_int(), 0), []
        if kind == RAW:
            self.skip_bytes(length)
        else:
            limits.require_rows(length)
            self.spend(limits.CELL_BYTES * length)
            items = [self._string() for _ in range(length)]
        attributes = None
        if flags & HAS_ATTRIBUTES:
            attributes = self.parse_R_object(reference_list, bytecode_rep_list)
        return RObject(parse_r_object_info(flags), items, attributes)

    def _parse_bytecode(self, reference_list: Any, bytecode_rep_list: Any = None) -> Any:
        """Passes over a compiled function. rdata loses its place in some, such as a class's methods."""
        self.parse_int()
        self._skip_code(BYTECODE, reference_list)

    def _skip_code(self, kind: int, references: Any) -> None:
        if kind == DEFINED:
            _, kind = self.parse_int(), self.parse_int()
        if kind == REPEATED:
            self.parse_int()
        elif kind == BYTECODE:
            self.parse_R_object(references)
            for _ in range(self.parse_int()):
                self._skip_code(self.parse_int(), references)
        else:
            for _ in range(2 if kind in CALLS_WITH_ATTRIBUTES else 1):
                self.parse_R_object(references)
            for _ in range(2 if kind in CALLS + CALLS_WITH_ATTRIBUTES else 0):
                self._skip_code(self.parse_int(), references)

    def _string(self) -> Text:
        marks, length = self.next_int() & (LATIN1 | UTF8), self.next_int()
        if length < 0:
            return None
        if (key := (marks, self.parse_string(length))) not in self.strings:
            self.spend(STRING_BYTES)
            self.strings[key] = _decoded(*key)
        return self.strings[key]

    def named_objects(self) -> list[tuple[Text, RObject]]:
        """A workspace, in a loop: rdata would go one call deeper for each object."""
        found: list[tuple[Text, RObject]] = []
        references: list[RObject] = []
        while self.parse_int() & 255 == LIST:
            symbol = _followed(self.parse_R_object(references)).value
            name = _decoded(symbol.info.gp << 12, symbol.value)
            if isinstance(name, bytes):
                self.strings[0, name] = name
            found.append((name, self.parse_R_object(references)))
        return found


class _Binary(_Bounded, ParserXDR):
    def __init__(self, content: bytes, start: int) -> None:
        super().__init__(content, start)
        self.file = self.stream

    def next_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def _parse_array(self, dtype: Any) -> np.ndarray:
        length = self.parse_int()
        if len(items := self._parse_array_values(dtype, length)) != length:
            raise EOFError
        return items


class _Printed(_Bounded, ParserASCII):
    def __init__(self, content: bytes, start: int) -> None:
        super().__init__(content, start)
        self.file = io.TextIOWrapper(self.stream, "ascii")

    def skip_bytes(self, length: int) -> None:
        for _ in range(length):
            next(self.file)


def parse(content: bytes) -> Saved:
    """From a file whose compression has been undone."""
    if not (start := re.match(rb"(RD[XA][23]\r?\n)?(X\n|A\r?\n)", content)):
        raise ValueError("it is not in a format that R's saveRDS() or save() writes by default")
    parser = (_Binary if start[2] == b"X\n" else _Printed)(content, start.end())
    objects: list[tuple[Text, RObject]]
    try:
        encoding = parser.parse_extra_info(parser.parse_versions()).encoding
        objects = parser.named_objects() if start[1] else [(None, parser.parse_R_object([]))]
    except (struct.error, EOFError) as error:
        raise ValueError("its end is missing") from error
    except (NotImplementedError, RecursionError) as error:
        raise InputError(
            "it holds an object that cannot be read. In R, save the data frame alone, with "
            'saveRDS(as.data.frame(x), "data.rds").'
        ) from error
    unmarked = [text for text in parser.strings.values() if isinstance(text, bytes)]
    return Saved(objects, encoding, unmarked, exact=isinstance(parser, _Binary))


def _decoded(marks: int, content: bytes) -> Text:
    with suppress(UnicodeDecodeError):
        if marks & LATIN1:
            return content.decode("cp1252")  # as R reads it
        return content.decode("utf-8" if marks & UTF8 else "ascii")
    return content.decode("latin-1") if marks & LATIN1 else content


def _followed(saved: RObject) -> RObject:
    return saved.referenced_object or saved


def _pairs(saved: RObject | None) -> list[tuple[str, RObject]]:
    found = []
    while saved and saved.info.type == RObjectType.LIST:
        name = _followed(saved.tag).value.value.decode(errors="replace") if saved.tag else ""
        first, saved = saved.value
        found.append((name, first))
    return found


def value_of(saved: RObject) -> Value:
    """The items of a list stay as they were saved, so that one that is not needed costs nothing."""
    if saved.info.type != RObjectType.ALTREP:
        kind, attributes = saved.info.type.name, saved.attributes
        items = saved.value if kind in ("LGL", "INT", "REAL", "STR", "VEC") else ()
    else:
        form, state, attributes = saved.value
        plain = _expanded(_followed(form.value[0]).value.value.decode(), state)
        kind, items = plain.kind, plain.items
    return Value(kind, items, {name: value_of(each) for name, each in _pairs(attributes)})


def _expanded(form: str, state: RObject) -> Value:
    """R's compact forms of a vector."""
    if form in ("compact_intseq", "compact_realseq"):
        length, start, step = state.value.tolist()
        return Value("INT" if "int" in form else "REAL", Sequence(int(length), start, step))
    if form.startswith("wrap_"):
        return value_of(state.value[0])
    if form == "deferred_string":
        return Value("STR", _Written(value_of(state.value[0]).items))
    return value_of(state) if form.startswith("arrow::") else Value(form)


@dataclass
class _Written:
    """Numbers that as.character() has yet to write."""

    numbers: Any

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Any:
        for number in as_floats(self.numbers).tolist():
            yield (
                None if np.isnan(number) else label(number) if number % 1 == 0 else f"{number:.15g}"
            )


def as_floats(items: Any) -> np.ndarray:
    """With NaN for every kind of NA."""
    if isinstance(items, np.ma.MaskedArray):
        return np.ma.filled(items.astype(float), np.nan)
    numbers = np.asarray(items, float)
    return np.where(np.isnan(numbers), np.nan, numbers)  # R's own NaN makes NumPy warn.
