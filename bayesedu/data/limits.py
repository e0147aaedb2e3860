"""The checks on a file's size that readers make before they spend memory on it."""

from collections.abc import Mapping, Sequence

from bayesedu.errors import InputError
from .options import MOST_BYTES, MOST_ROWS, Reading
from .text import name_key

CELL_BYTES = 8


def require_rows(rows: int | None, at_least: bool = False) -> None:
    if (rows or 0) > MOST_ROWS:
        number = f"over {MOST_ROWS:,}" if at_least else f"{rows:,}"
        raise InputError(
            f"there are {number} rows, and the limit is {MOST_ROWS:,}. Keep the rows that you need, "
            "or a random sample."
        )


def require_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"it unpacks to over {MOST_BYTES // 2**20:,} MB, which is the limit. Keep the rows and "
            "columns that you need."
        )


def used(columns: Sequence[str], reading: Reading) -> list[str]:
    """The columns that the model may name; or all, if it names none."""
    keys = {name_key(name) for name in reading.names}
    return [column for column in columns if name_key(column) in keys] or list(columns)


def beyond_memory(widths: Mapping[str, int], rows: int, reading: Reading) -> dict[str, str]:
    """Why columns are left unread, if a small file would make a table that is past the limit.

    Args:
        widths: The bytes that a cell of each column takes.
    """
    require_rows(rows)
    if rows * sum(widths.values()) <= MOST_BYTES:
        return {}
    kept = set(used(list(widths), reading))
    require_bytes(rows * sum(widths[name] for name in kept))
    return {
        name: f'column "{name}" was not read, as the file is too large to hold whole. Name it in '
        "the model, or save a file with fewer columns."
        for name in widths
        if name not in kept
    }
