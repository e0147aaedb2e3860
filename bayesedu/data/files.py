"""Reading data files and TOML files from disk."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from bayesedu.errors import InputError, listing

ValueLabels = dict[str, dict[int, str]]

DECOMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
DELIMITED = (".csv", ".tsv", ".txt", ".tab")
MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL"]


def read_data(path: Path) -> tuple[pd.DataFrame, ValueLabels]:
    """A file's rows, numbered from 1, and the value labels of its coded columns."""
    content = _read_bytes(path)
    suffix = path.suffix.lower()
    labels: ValueLabels = {}
    try:
        if suffix in DECOMPRESSORS:
            content = DECOMPRESSORS[suffix].decompress(content)
            suffix = Path(path.stem).suffix.lower()
        if suffix in DELIMITED:
            frame = _read_delimited(_decode(content))
        elif suffix == ".dta":
            frame, labels = _read_stata(content)
        elif suffix == ".parquet":
            frame = pd.read_parquet(io.BytesIO(content))
        else:
            kinds = listing([*DELIMITED, ".dta", ".parquet"])
            raise ValueError(f"its name must end in one of {kinds}")
    except Exception as error:  # Each parser has its own ways to fail on a damaged file.
        raise InputError(
            f"{path.name} cannot be read: {str(error).strip().rstrip('.')}. "
            "Check the file, or save it again as CSV."
        ) from error
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame, labels


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_decode(_read_bytes(path)))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from error


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read_delimited(text: str) -> pd.DataFrame:
    first_line = text.lstrip("\n").partition("\n")[0]
    delimiter = max(",\t;|", key=first_line.count)
    header = [name.strip() for name in next(csv.reader([first_line], delimiter=delimiter), [])]
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise ValueError(f"its header names {listing(repeated)} more than once")
    cells = pd.read_csv(
        io.StringIO(text),
        sep=delimiter,
        header=None,
        dtype=str,
        na_filter=False,
        skipinitialspace=True,
    )
    cells = cells.apply(lambda column: column.str.strip())
    body = cells.iloc[1:]
    body = body[(body != "").any(axis=1)]
    return pd.DataFrame({name: _typed(body[i]) for i, name in enumerate(cells.iloc[0]) if name})


def _typed(cells: pd.Series) -> pd.Series:
    """Numbers where every cell is one, except for codes such as 007 that a number would merge."""
    cells = cells.mask(cells.isin(MISSING))
    present = cells.dropna()
    if present.str.lower().isin(["true", "false"]).all():
        return cells.str.lower().map({"true": 1, "false": 0})
    if pd.to_numeric(present, errors="coerce").isna().any():
        return cells
    whole = present.str.fullmatch(r"[+-]?\d{1,18}").all()
    numbers = cells.astype("int64" if whole and len(present) == len(cells) else "float64")
    is_code = present.str.fullmatch(r"\d+").all() and numbers.nunique() < present.nunique()
    return cells if is_code else numbers


def _read_stata(content: bytes) -> tuple[pd.DataFrame, ValueLabels]:
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        label_sets = reader.value_labels()
        # pandas has no public record of which set of labels belongs to which column.
        set_names = dict(zip(frame.columns, reader._lbllist, strict=True))
    labels = {
        column: {int(code): label for code, label in sorted(label_sets[name].items())}
        for column, name in set_names.items()
        if name in label_sets
    }
    text = frame.select_dtypes(["str", "object"]).columns
    frame[text] = frame[text].replace("", None)
    return frame, labels
