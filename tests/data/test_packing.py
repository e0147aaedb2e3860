"""Compressed files and archives."""

import bz2
import gzip
import io
import lzma
import tarfile
import tracemalloc
import zipfile

import pyarrow as pa
import pytest

import bayesedu as be
from bayesedu.data import limits
from tests.data.reading import cells, read, told

CSV, OTHER = b"y,x\n1,2\n3,4\n", b"y,x\n5,6\n"


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


PACKERS = {
    "a.csv.zst": zstd,
    "two_frames.csv.zst": lambda content: zstd(content[:5]) + zstd(content[5:]),
    "A.CSV.GZ": gzip.compress,
    "a.csv.bz2": bz2.compress,
    "a.csv.xz": lambda content: lzma.compress(content, preset=0),
    "misnamed.csv": gzip.compress,
    "twice.csv.gz": lambda content: gzip.compress(gzip.compress(content)),
    "a.zip": lambda content: zipped({"a.csv": content, "__MACOSX/._a.csv": "", ".DS_Store": ""}),
    "inner.zip": lambda content: zipped({"a.csv.gz": gzip.compress(content)}),
    "a.tar.gz": lambda content: tarred({"./a.csv": content, "./._a.csv": b""}),
    "a.tgz": lambda content: tarred({"a.csv": content}),
}


@pytest.mark.parametrize("name", PACKERS)
def test_packed_whole_and_cut_short(tmp_path, name):
    (path := tmp_path / name).write_bytes(PACKERS[name](CSV))
    assert cells(table := read(path), "x") == [2, 4] and not table.findings
    path.write_bytes(PACKERS[name](CSV)[:-5])
    with pytest.raises(be.InputError, match=name):
        read(path)


@pytest.mark.parametrize("name", PACKERS)
def test_a_bomb_is_refused_before_it_is_held(tmp_path, monkeypatch, name):
    (path := tmp_path / name).write_bytes(PACKERS[name](bytes(2**25)))
    monkeypatch.setattr(limits, "MOST_BYTES", 2**20)
    tracemalloc.start()
    try:
        with pytest.raises(be.InputError, match="unpacks to over 1 MB"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_file_that_the_browser_has_unpacked(tmp_path):
    (path := tmp_path / "a.csv.gz").write_bytes(CSV)
    assert cells(read(path), "x") == [2, 4]


def test_the_data_among_their_paperwork(tmp_path):
    files = {"s/README.txt": "Hello", "s/wave1_codebook.csv": OTHER, "s/a.pdf": "", "s/a.csv": CSV}
    (path := tmp_path / "a.zip").write_bytes(zipped(files))
    assert cells(table := read(path, "y x"), "x") == [2, 4] and "s/a.csv was read" in told(table)


def test_several_files_of_data(tmp_path):
    (path := tmp_path / "a.zip").write_bytes(zipped({"s/a.csv": CSV, "s/b.csv": OTHER}))
    with pytest.raises(be.InputError, match=r'a.zip: .*s/a.csv, s/b.csv.*sheet = "s/a.csv"'):
        read(path, "y x")
    assert cells(read(f"{path}#b.csv"), "x") == cells(read(path, sheet="s/b.csv"), "x") == [6]
    with pytest.raises(be.InputError, match=r'no file "c.csv"'):
        read(path, sheet="c.csv")
