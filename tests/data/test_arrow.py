"""Arrow's files, and tables of polars and Arrow in memory."""

import datetime
import itertools
import subprocess
import sys
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayesedu as be
from bayesedu.data import limits
from tests.data.reading import cells, read

VALUES = {
    "id": [2**60 + 1, None, 2**60 + 3],
    "unsigned": [2**63 + 1, None, 2**63 + 3],
    "degree": ["high", None, "low"],
    "pay": [2.3, None, 1234.567],
    "whole": [1, None, 2000],
    "urban": [1, None, 0],
    "town": ["Zürich", None, "Bern"],
}
FRAME = pl.DataFrame(
    VALUES
    | {
        "pay": [Decimal("2.300"), None, Decimal("1234.567")],
        "whole": [Decimal("1.000"), None, Decimal("2000.000")],
        "urban": [True, None, False],
        "day": [datetime.date(2001, 1, 1)] * 3,
        "lists": [[1], [], None],
        "records": [{"a": 1}] * 3,
    },
    schema_overrides={"degree": pl.Enum(["low", "mid", "high"]), "unsigned": pl.UInt64},
)


class Stream:
    def __init__(self, source):
        self.__arrow_c_stream__ = source.__arrow_c_stream__


def saved(path, write, **options):
    write(path, **options)
    return path


def write_ipc(path, table, new=pa.ipc.new_file):
    with new(path, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as file:
        file.write_table(table)
    return path


SOURCES = {
    "polars": lambda _: FRAME,
    "lazy": lambda _: FRAME.lazy(),
    "table": lambda _: FRAME.to_arrow(),
    "batch": lambda _: FRAME.to_arrow().to_batches()[0],
    "stream": lambda _: Stream(FRAME),
    "arrow": lambda folder: saved(folder / "a.arrow", FRAME.write_ipc),
    "lz4": lambda folder: saved(folder / "a.IPC", FRAME.write_ipc, compression="lz4"),
    "streamed": lambda folder: saved(
        folder / "a.arrow", FRAME.write_ipc_stream, compression="zstd"
    ),
    "feather": lambda folder: write_ipc(folder / "a.feather", FRAME.to_arrow()),
    "parquet": lambda folder: saved(folder / "a.parquet", FRAME.write_parquet),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_values_order_and_refusals(tmp_path, monkeypatch, kind):
    table = read(source := SOURCES[kind](tmp_path), decimal=",")
    assert {column: cells(table, column) for column in VALUES} == VALUES
    assert list(table.covariate("degree").cat.categories) == ["low", "high"]
    with pytest.raises(be.InputError, match='"day" holds dates'):
        table.covariate("day")
    for column in ("lists", "records"):
        with pytest.raises(be.InputError, match=f'"{column}" holds lists'):
            table.require([column], "the model")
    monkeypatch.setattr(limits, "MOST_ROWS", 2)
    with pytest.raises(be.InputError, match="the limit is 2"):
        read(source)


def test_types_that_only_one_library_has():
    wide = pl.Series([2**100, 2**100 + 1], dtype=pl.Int128)
    table = read(pl.DataFrame({"id": wide, "thing": pl.Series([object()] * 2, dtype=pl.Object)}))
    assert cells(table, "id") == [str(2**100), str(2**100 + 1)] and "thing" in table.unusable
    twice = pa.DictionaryArray.from_arrays([2, 1, 3], ["z", None, "a", "z"])
    table = read(pa.table({"kind": twice, "far": pa.array([2**31 - 1] * 3, pa.date32())}))
    assert cells(table, "kind") == ["a", None, "z"] and "far" in table.unusable
    assert list(table.frame.kind.cat.categories) == ["z", "a"]


def test_a_model_takes_a_lazy_table():
    data = pd.DataFrame({"y": [k * k % 17 / 3 for k in range(40)], "x": range(40)})
    ours, theirs = (
        be.OrderedTobit(d, outcome="y ~ x") for d in (pl.from_pandas(data).lazy(), data)
    )
    assert repr(ours) == repr(theirs) and read(pa.table(data)).frame.equals(data)
    with pytest.raises(be.InputError, match="LazyFrame, cannot be read"):
        read(FRAME.lazy().select("absent"))


def test_an_endless_stream_is_given_up(monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 100)
    batch = pa.record_batch({"x": range(30)})
    with pytest.raises(be.InputError, match="over 100 rows"):
        read(pa.RecordBatchReader.from_batches(batch.schema, itertools.repeat(batch)))


@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
@pytest.mark.parametrize("coded", [False, True])
def test_a_compressed_file_is_measured_before_it_is_unpacked(tmp_path, monkeypatch, new, coded):
    column = pa.array(["x" * 2**21])
    table = pa.table({"x": column.dictionary_encode() if coded else column})
    monkeypatch.setattr(limits, "MOST_BYTES", 2**20)
    with pytest.raises(be.InputError, match="unpacks to over"):
        read(write_ipc(tmp_path / "a.arrow", table, new))


def test_no_reader_is_imported_before_it_is_needed():
    code = "import sys, bayesedu.data.table; assert not {'rdata', 'polars'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
