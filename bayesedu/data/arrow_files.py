"""Files of Arrow's columns: Parquet, and the format that is called Arrow, IPC or Feather."""

import io
import struct
from collections.abc import Iterator
from typing import Any

from . import limits
from .arrow_tables import from_arrow
from .options import Contents, Reading


def read_parquet(stream: io.BytesIO, reading: Reading) -> Contents:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(stream)
    limits.require_rows(file.metadata.num_rows)
    try:
        table = file.read()
    except (pa.ArrowException, ValueError, TypeError, OverflowError):
        table = file.read(limits.used(file.schema_arrow.names, reading))
    return _with_index(from_arrow(table))


def read_arrow(stream: io.BytesIO, reading: Reading) -> Contents:
    import pyarrow as pa
    from pyarrow import feather

    content = pa.py_buffer(stream.getvalue())
    if (start := stream.read(6)).startswith(b"FEA1"):  # The first Feather had no compression.
        table = feather.read_table(pa.BufferReader(content))
    elif start == b"ARROW1":
        _require_size(_listed_messages(content))
        table = pa.ipc.open_file(content).read_all()
    else:
        _require_size(pa.ipc.MessageReader.open_stream(content))
        table = pa.ipc.open_stream(content).read_all()
    widths = dict.fromkeys(table.column_names, limits.CELL_BYTES)
    unread = limits.beyond_memory(widths, table.num_rows, reading)
    table = table.select([k for k, name in enumerate(table.column_names) if name not in unread])
    table.validate(full=True)  # Arrow trusts a file's offsets, and a damaged one would crash it.
    contents = _with_index(from_arrow(table))
    return contents._replace(unusable={**contents.unusable, **unread})


def _with_index(contents: Contents) -> Contents:
    """A named index that pandas stored is a column like any other."""
    frame = contents.frame
    stored = [name for name in frame.index.names if name and name not in frame]
    return contents._replace(frame=frame.reset_index(stored)) if stored else contents


class _Record:
    """A table of FlatBuffers, in which Arrow describes its data. Fields go by their place in
    Arrow's Message.fbs and File.fbs. pyarrow tells these sizes only after it has decompressed."""

    def __init__(self, content: Any, pointer: int = 0) -> None:
        self.content = content
        self.start = pointer + self._at("<I", pointer)

    def _at(self, layout: str, position: int) -> int:
        return struct.unpack_from(layout, self.content, position)[0]

    def position(self, field: int) -> int:
        """Zero for a field that is absent."""
        index, entry = self.start - self._at("<i", self.start), 4 + 2 * field
        offset = self._at("<H", index + entry) if entry < self._at("<H", index) else 0
        return offset and self.start + offset

    def integer(self, field: int) -> int:
        return self._at("<q", position) if (position := self.position(field)) else 0

    def record(self, field: int) -> "_Record":
        return _Record(self.content, self.position(field))

    def structs(self, field: int, layout: str) -> Iterator[tuple[int, ...]]:
        if position := self.position(field):
            start, size = position + self._at("<I", position), struct.calcsize(layout)
            for k in range(self._at("<I", start)):
                yield struct.unpack_from(layout, self.content, start + 4 + k * size)


def _listed_messages(content: Any) -> Iterator[Any]:
    """The dictionaries and the batches of rows that a file's footer lists."""
    import pyarrow as pa

    if content[-6:].to_pybytes() != b"ARROW1":
        raise ValueError("its end is missing")
    [length] = struct.unpack("<i", content[-10:-6])
    footer = _Record(content[-10 - length : -10])
    for field in (2, 3):
        for offset, *_ in footer.structs(field, "<qqq"):
            yield pa.ipc.read_message(content[offset:])


def _require_size(messages: Iterator[Any]) -> None:
    """Each compressed buffer opens with the size that it unpacks to."""
    rows = size = 0
    for message in (each for each in messages if each.type in ("record batch", "dictionary")):
        batch = _Record(message.metadata).record(2)
        if message.type == "dictionary":
            batch = batch.record(1)
        else:
            limits.require_rows(rows := rows + batch.integer(0), at_least=True)
        for offset, length in batch.structs(2, "<qq"):
            packed = length > 0 and batch.position(3)
            size += max(length, struct.unpack_from("<q", message.body, offset)[0] if packed else 0)
        limits.require_bytes(size)
