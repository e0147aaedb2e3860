"""Reading data files and TOML files from disk."""

import bz2
import gzip
import io
import lzma
import re
import tomllib
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesedu.data import delimited
from bayesedu.data.cleaning import ValueLabels
from bayesedu.data.options import MOST_BYTES, MOST_ROWS, Reading
from bayesedu.data.text import label
from bayesedu.errors import InputError, listing, suggestion

DECOMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
TEXT = (".csv", ".tsv", ".txt", ".tab")
SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
MOST_TOML_BYTES = 10 * 2**20


class Contents(NamedTuple):
    frame: pd.DataFrame
    labels: ValueLabels = {}
    usual_mark: str | None = "."  # None where a decimal comma is as likely as a point


def read_data(path: Path, reading: Reading) -> Contents:
    """A file's rows, numbered from 1. `book.xlsx#Name` names a sheet."""
    sheet = None
    if "#" in path.name and not path.exists():
        name, _, sheet = path.name.partition("#")
        path = path.with_name(name)
    content = _read_bytes(path, MOST_BYTES)
    try:
        content, suffix = _unpacked(content, path)
        if suffix in TEXT:
            frame, delimiter = delimited.read_text(
                delimited.decode(content, reading.encoding), reading.names
            )
            contents = Contents(frame, usual_mark=None if delimiter == ";" else ".")
        elif suffix in SPREADSHEETS:
            contents = _read_spreadsheet(content, sheet, reading)
        elif suffix in BINARY:
            contents = BINARY[suffix](io.BytesIO(content), reading)
        else:
            raise ValueError(
                f"its name must end in one of {listing([*TEXT, *SPREADSHEETS, *BINARY], 20)}"
            )
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(
            f"{path.name} cannot be decoded: {error}. Name its code page, as in "
            'encoding = "cp1250", or save it again as UTF-8.'
        ) from error
    except Exception as error:  # Each parser has its own ways to fail on a damaged file.
        raise InputError(
            f"{path.name} cannot be read: {str(error).strip().rstrip('.')}. "
            "Check the file, or save it again as CSV."
        ) from error
    contents.frame.index = pd.RangeIndex(1, len(contents.frame) + 1)
    return contents


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(delimited.decode(_read_bytes(path, MOST_TOML_BYTES)))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        hint = (
            " Write paths with forward slashes." if re.search("hex|Unescaped", str(error)) else ""
        )
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from error


def _read_bytes(path: Path, most: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Check the path.")
        if path.stat().st_size > most:
            raise InputError(f"{path.name} is over {most // 2**20:,} MB, which is the limit.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error


def _unpacked(content: bytes, path: Path) -> tuple[bytes, str]:
    """The file inside any compression, and its suffix. Its size is measured before it is kept."""
    suffix, inner = path.suffix.lower(), path.stem
    if suffix == ".zip":
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [
            name
            for name in archive.namelist()
            if not name.startswith("__MACOSX") and name[-1] != "/"
        ]
        if len(members) != 1:
            raise ValueError(f"it should hold one file, and holds {len(members)}")
        stream, inner = archive.open(members[0]), members[0]
    elif suffix in DECOMPRESSORS:
        stream = DECOMPRESSORS[suffix].open(io.BytesIO(content))
    else:
        return content, suffix
    with stream:
        if stream.seek(MOST_BYTES + 1) > MOST_BYTES:
            raise ValueError(f"it unpacks to over {MOST_BYTES // 2**20:,} MB, which is the limit")
        stream.seek(0)
        return stream.read(), Path(inner).suffix.lower()


def _require_size(rows: int | None) -> None:
    if (rows or 0) > MOST_ROWS:
        raise ValueError(f"it has {rows:,} rows, and the limit is {MOST_ROWS:,}")


def _read_spreadsheet(content: bytes, sheet: str | None, reading: Reading) -> Contents:
    """Stored numbers stay numbers; only cells typed as text are left to be parsed."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if sheet is not None and sheet not in book.sheet_names:
        raise ValueError(f'it has no sheet "{sheet}". {suggestion(sheet, book.sheet_names)}')
    rows = book.get_sheet_by_name(sheet or book.sheet_names[0]).to_python()

    def written(cell: object) -> str:
        """A trailing zero keeps the stored number 1.234 from reading as 1,234."""
        if isinstance(cell, float) and not cell.is_integer():
            digits = repr(cell) + "0" * (
                "e" not in repr(cell) and len(repr(cell).partition(".")[2]) == 3
            )
            return digits.replace(".", reading.decimal or ".")
        return label(cell)

    texts = ([written(cell) for cell in row] for row in rows)
    return Contents(
        delimited.from_rows([row for row in texts if any(map(str.strip, row))], reading.names)
    )


def _read_stata(stream: io.BytesIO, _: Reading) -> Contents:
    with pd.read_stata(stream, iterator=True, convert_categoricals=False) as reader:
        reader.variable_labels()  # reads the header
        # pandas has no public record of the row count, or of which column has which labels.
        _require_size(reader._nobs)
        frame = reader.read()
        label_sets = reader.value_labels()
        set_names = dict(zip(frame.columns, reader._lbllist, strict=True))
    return Contents(
        frame, _codes({c: label_sets[name] for c, name in set_names.items() if name in label_sets})
    )


def _read_parquet(stream: io.BytesIO, _: Reading) -> Contents:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(stream)
    _require_size(file.metadata.num_rows)
    frame = file.read().to_pandas(
        types_mapper={pa.int64(): pd.Int64Dtype()}.get
    )  # Large ids stay exact.
    return Contents(frame.reset_index(drop=not any(frame.index.names)))


def _readstat(function: str) -> Callable[[io.BytesIO, Reading], Contents]:
    """SPSS and SAS. Their user-defined and special missing values arrive as NaN."""

    def read(stream: io.BytesIO, reading: Reading) -> Contents:
        import pyreadstat

        reader = getattr(pyreadstat, function)
        _require_size(reader(stream, metadataonly=True, encoding=reading.encoding)[1].number_rows)
        stream.seek(0)
        frame, meta = reader(stream, encoding=reading.encoding)
        return Contents(frame, _codes(meta.variable_value_labels))

    return read


def _codes(labels: dict[str, dict[Any, str]]) -> ValueLabels:
    return {
        column: {
            int(code): text
            for code, text in sorted(codes.items())
            if not isinstance(code, str) and float(code).is_integer()
        }
        for column, codes in labels.items()
    }


BINARY: dict[str, Callable[[io.BytesIO, Reading], Contents]] = {
    ".dta": _read_stata,
    ".parquet": _read_parquet,
    ".sav": _readstat("read_sav"),
    ".zsav": _readstat("read_sav"),
    ".sas7bdat": _readstat("read_sas7bdat"),
    ".xpt": _readstat("read_xport"),
}
