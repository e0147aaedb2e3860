"""Tables in memory that are not pandas's: polars, Arrow, and whatever can stream as Arrow."""

import sys
from contextlib import suppress
from typing import Any

import pandas as pd

from bayesedu.errors import InputError
from . import limits
from .options import Contents, nested


def from_memory(source: Any) -> Contents:
    if isinstance(source, pd.DataFrame):
        return Contents(source.rename(columns=str))
    kind = f"{type(source).__module__.partition('.')[0]}.{type(source).__name__}"
    polars = sys.modules.get("polars")
    try:
        if polars and isinstance(source, polars.DataFrame | polars.LazyFrame):
            return _plain_integers(_from_polars(source, polars))
        if hasattr(source, "__arrow_c_stream__") and not isinstance(source, pd.Series):
            return _plain_integers(from_arrow(_gathered(source)))
        frame = source.to_pandas() if hasattr(source, "to_pandas") else None
    except InputError as error:
        raise InputError(f"the data: {error}") from error
    except Exception as error:  # A lazy table fails in its own library's ways.
        raise InputError(
            f"the data, a {kind}, cannot be read: {str(error).strip().rstrip('.')}. Convert it to "
            "a pandas DataFrame."
        ) from error
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"data must be a path or a pandas DataFrame, not {kind.removeprefix('builtins.')}. "
            "Convert it to one, or to a table of polars or Arrow."
        )
    return Contents(frame.rename(columns=str))


def _plain_integers(contents: Contents) -> Contents:
    """Only a column with gaps needs pandas's type for integers that may be missing."""
    for k, (_, values) in enumerate(contents.frame.items()):
        if isinstance(values.dtype, pd.Int64Dtype | pd.UInt64Dtype) and not values.hasnans:
            contents.frame.isetitem(k, values.to_numpy(values.dtype.numpy_dtype))
    return contents


def _from_polars(source: Any, polars: Any) -> Contents:
    """Less the columns that Arrow has no type for, and with 128-bit integers as text."""
    lazy = source.lazy()
    limits.require_rows(lazy.select(polars.len()).collect().item())
    types = lazy.collect_schema()
    odd = [name for name, kind in types.items() if kind.is_nested() or kind == polars.Object]
    wide = {name: polars.String for name, kind in types.items() if str(kind).endswith("Int128")}
    plain = lazy.select(polars.nth(k) for k, name in enumerate(types) if name not in odd)
    contents = from_arrow(plain.cast(wide).collect().to_arrow())
    return contents._replace(unusable={**contents.unusable, **{n: nested(n) for n in odd}})


def _gathered(source: Any) -> Any:
    """A stream as one table. It is given up as soon as it passes a limit."""
    import pyarrow as pa

    if isinstance(source, pa.Table | pa.RecordBatch):
        limits.require_rows(source.num_rows)
        return pa.table(source)
    batches, rows, size = [], 0, 0
    with pa.RecordBatchReader.from_stream(source) as reader:
        for batch in reader:
            limits.require_rows(rows := rows + batch.num_rows, at_least=True)
            limits.require_bytes(size := size + batch.nbytes)
            batches.append(batch)
        return pa.Table.from_batches(batches, reader.schema)


def from_arrow(table: Any) -> Contents:
    """A column that pandas cannot hold is left out, with the reason."""
    import pyarrow as pa

    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get  # ids beside nulls
    failures = (pa.ArrowException, ValueError, TypeError, OverflowError)
    unusable = {f.name: nested(f.name) for f in table.schema if pa.types.is_nested(_stored(f.type))}
    table = table.select([k for k, name in enumerate(table.column_names) if name not in unusable])
    for k, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_decimal(column.type):
            table = table.set_column(k, name, _from_decimals(column))
    try:
        frame = table.to_pandas(types_mapper=exact)
    except failures:
        columns = []
        for name, column in zip(table.column_names, table.columns, strict=True):
            try:
                columns.append(_without_null_category(column).to_pandas(types_mapper=exact))
                columns[-1].name = name
            except failures:
                unusable[name] = f'column "{name}" holds {column.type}. Convert it to numbers.'
        frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    return Contents(frame.rename(columns=str), unusable=unusable)


def _stored(kind: Any) -> Any:
    import pyarrow as pa

    return kind.value_type if pa.types.is_run_end_encoded(kind) else kind


def _from_decimals(column: Any) -> Any:
    """Whole ones stay exact. The others go by way of text, which rounds to the nearest double."""
    import pyarrow as pa

    with suppress(pa.ArrowException):
        return column.cast(pa.int64())
    written = column.cast(pa.large_string())
    return written.cast(pa.float64()) if column.type.scale > 0 else written


def _without_null_category(column: Any) -> Any:
    """Arrow lets a category be null or come twice, and pandas does not."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_dictionary(column.type):
        return column
    listed = pa.chunked_array([part.dictionary for part in column.chunks], column.type.value_type)
    categories = listed.unique().drop_null()
    codes = pc.index_in(column.cast(column.type.value_type), categories).combine_chunks()
    return pa.DictionaryArray.from_arrays(codes, categories, ordered=column.type.ordered)
