"""Tables as CSV files."""

from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from bayesedu.data.text import inert
from bayesedu.data.writing import write_bytes


def write_csv(path: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    write_bytes(path, csv_bytes(table, float_format))


def csv_bytes(table: pd.DataFrame, float_format: str | None = None) -> bytes:
    """A CSV file in which no name or label can act as a spreadsheet's formula."""
    texts = [name for name, values in table.items() if not is_numeric_dtype(values)]
    safe = table.assign(**{name: table[name].astype(object).map(inert) for name in texts})
    text = safe.rename(columns=inert).to_csv(
        index=False, float_format=float_format, lineterminator="\n"
    )
    return text.encode()
