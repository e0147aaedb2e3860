"""Reading data files and TOML files from disk."""

import bz2
import gzip
import io
import lzma
import re
import tomllib
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayesedu.errors import InputError, listing
from bayesedu.findings import Finding
from . import delimited, encodings
from .options import MOST_BYTES, Contents, Reading
from .spreadsheets import read_spreadsheet
from .typed_files import READERS

DECOMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".raw")
SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
MOST_TOML_BYTES = 10 * 2**20


def read_data(path: Path, reading: Reading) -> Contents:
    """A file's rows, numbered from 1. `book.xlsx#Name` names a sheet."""
    sheet = reading.sheet
    if "#" in path.name and not path.exists():
        name, _, sheet = path.name.partition("#")
        path = path.with_name(name)
    content = _read_bytes(path, MOST_BYTES)
    try:
        "".encode(reading.encoding or "ascii")
    except LookupError as error:
        raise InputError(
            f'encoding = "{reading.encoding}" is unknown. Use a name such as "utf-8", '
            f"{listing(f'"{page}"' for page in encodings.CODE_PAGES)}."
        ) from error
    try:
        content, suffix = _unpacked(content, path)
        if suffix in TEXT:
            text, page = encodings.decode(content, reading.encoding, reading.names)
            contents = delimited.read_text(text, reading.names)._replace(code_page=page)
        elif suffix in SPREADSHEETS:
            contents = read_spreadsheet(content, sheet, reading)
        elif suffix in READERS:
            contents = READERS[suffix](io.BytesIO(content), reading)
        else:
            raise ValueError(
                f"its name must end in one of {listing([*TEXT, *SPREADSHEETS, *READERS], 20)}"
            )
    except UnicodeDecodeError as error:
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
    return toml_with_findings(path)[0]


def toml_with_findings(path: Path) -> tuple[dict[str, Any], list[Finding]]:
    """Its `encoding` key is for the data, but the same editor may well have saved both."""
    content = _read_bytes(path, MOST_TOML_BYTES)
    text, page = encodings.decode(content)
    stated = re.search(r"^encoding\s*=\s*[\"']([\w-]+)", text, re.MULTILINE)
    if page and stated and not stated[1].lower().startswith("utf"):
        with suppress(LookupError, UnicodeDecodeError):
            text, page = encodings.decode(content.decode(stated[1]).encode())
    try:
        settings = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = (
            " Write paths with forward slashes." if re.search("hex|Unescaped", str(error)) else ""
        )
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from error
    if encodings.DAMAGED in str(settings):
        raise InputError(f"{path.name} has letters that cannot be decoded. Save it again as UTF-8.")
    example = re.search(r"[^'\"]*[^\x00-\x7f][^'\"]*", str(settings))
    if not (page and example):
        return settings, []
    return settings, [
        encodings.guessed(path.name, page, example[0], "save the file again as UTF-8")
    ]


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
        files = (name for name in archive.namelist() if name[-1] != "/")
        members = [name for name in files if not name.startswith("__MACOSX")]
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
