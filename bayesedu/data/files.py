"""Reading data files and TOML files from disk."""

import io
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayesedu.errors import InputError, listing
from bayesedu.findings import Finding
from . import delimited, encodings, extracts, limits, packing, typed_files
from .arrow_files import read_arrow, read_parquet
from .options import Contents, Reading
from .spreadsheets import read_spreadsheet

TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".raw")
SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
R = (".rds", ".rdata", ".rda")
READERS = {
    **typed_files.READERS,
    ".parquet": read_parquet,
    **dict.fromkeys((".arrow", ".arrows", ".feather", ".ipc"), read_arrow),
}
SUFFIXES = (*TEXT, *SPREADSHEETS, *R, *READERS)
MOST_TOML_BYTES = 10 * 2**20


def read_data(path: Path, reading: Reading) -> Contents:
    """A file's rows, numbered from 1. `book.xlsx#Name` names a sheet, a data frame or a member."""
    sheet = reading.sheet
    if "#" in path.name and not path.exists():
        name, _, sheet = path.name.partition("#")
        path = path.with_name(name)
    content = packing.read_bytes(path, limits.MOST_BYTES)
    try:
        "".encode(reading.encoding or "ascii")
    except LookupError as error:
        raise InputError(
            f'encoding = "{reading.encoding}" is unknown. Use a name such as "utf-8", '
            f"{listing(f'"{page}"' for page in encodings.CODE_PAGES)}."
        ) from error
    try:
        file = packing.unpacked(path.name, content)
        del content
        if (members := packing.members(file)) is None:
            contents = _read(file, packing.folder_of(path), sheet, reading)
        else:
            contents = _read_member(members, packing.folder_of(path), sheet, reading)
    except InputError as error:  # It has its own remedy.
        raise InputError(f"{path.name}: {error}") from error
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path.name} cannot be decoded: {error}. Name its code page, as in "
            'encoding = "cp1250", or save it again as UTF-8.'
        ) from error
    except Exception as error:  # Each parser has its own ways to fail on a damaged file.
        raise InputError(
            f"{path.name} cannot be read: {str(error).strip().rstrip('.') or 'it is damaged'}. "
            "Check the file, or save it again as CSV."
        ) from error
    contents.frame.index = pd.RangeIndex(1, len(contents.frame) + 1)
    return contents


def _read(
    file: packing.File, folder: packing.Folder, sheet: str | int | None, reading: Reading
) -> Contents:
    if file.suffix in TEXT:
        return extracts.from_text(file, folder, reading, _read_text)
    if file.suffix == ".xml":
        return extracts.from_codebook(file, folder, reading, _read_text)
    if file.suffix in SPREADSHEETS:
        return read_spreadsheet(file.content, sheet, reading)
    if file.suffix in R:
        from .r_files import read_r

        return read_r(file.content, sheet, reading)
    if file.suffix in READERS:
        return READERS[file.suffix](io.BytesIO(file.content), reading)
    if file.suffix in (".7z", ".rar", ".zip", *packing.TARS):
        raise InputError("this archive cannot be opened. Unpack it, and name the file inside.")
    raise ValueError(f"its name must end in one of {listing(SUFFIXES, 30)}")


def _read_text(file: packing.File, reading: Reading) -> Contents:
    text, page = encodings.decode(file.content, reading.encoding, reading.names)
    return delimited.read_text(text, reading)._replace(code_page=page)


def _read_member(
    members: packing.Folder, folder: packing.Folder, sheet: str | int | None, reading: Reading
) -> Contents:
    """`sheet` names a file in the archive, or else a sheet in its one file of data."""
    named = packing.named_member(members, sheet)
    name = named or packing.data_member(members, SUFFIXES, sheet)
    file = packing.unpacked(name, members[name]())
    beside = {n: get for n, get in folder.items() if packing.suffix_of(n) == ".xml"}
    contents = _read(file, {**beside, **members}, None if named else sheet, reading)
    others = [n for n in members if n != name and packing.suffix_of(n) in SUFFIXES]
    if others and not named:
        problem = f"the file {name} was read from it, and not {listing(others)}."
        remedy = f'To read another, name it, as in sheet = "{others[0]}".'
        return contents.noting(Finding(problem, remedy, "note"))
    return contents


def read_toml(path: Path) -> dict[str, Any]:
    return toml_with_findings(path)[0]


def toml_with_findings(path: Path) -> tuple[dict[str, Any], list[Finding]]:
    """Its `encoding` key is for the data, but the same editor may well have saved both."""
    content = packing.read_bytes(path, MOST_TOML_BYTES)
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
