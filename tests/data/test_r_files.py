"""Files that R itself wrote, by the script that lies beside them."""

import gzip
import struct
from pathlib import Path

import pandas as pd
import pytest

import bayesedu as be
from bayesedu.data import limits
from tests.data.reading import cells, read, told

FOLDER = Path(__file__).parents[1] / "fixtures" / "r"
PUPILS = {"y": [0.5, 1.25, -2, 4], "x": [3, 1, 4, 1], "area": ["b", "a", "b", "a"]}


@pytest.fixture(scope="module")
def kinds():
    return read(FOLDER / "kinds.rds")


@pytest.mark.parametrize(
    ("column", "expected"),
    {
        "wage": [1.5, None, 3.25, None],
        "row": [1, 2, 3, 4],
        "children": [0, None, 2, 3],
        "urban": [1, None, 0, 1],
        "female": [1, 0, 0, 1],
        "track": ["general", "vocational", None, "general"],
        "with_na": ["a", None, "b", "a"],
        "cohort": ["1990", "1980", "1990", "2000"],
        "code": [10, None, 30, 40],
        "sorted": [1, 2, 3, 4],
        "job": [1, 2, None, 9],
        "hours": [40, None, None, None],
        "sector": ["a", None, "b", "a"],
        "town": ["Zürich", "São Paulo", None, "Bern"],
        "city": ["Łódź", "NA", "東京", None],
        "id": [2**53 + 1, None, 2**53 + 3, -5],
        "scaled": [-1, -1, 1, 1],
    }.items(),
)
def test_values(kinds, column, expected):
    assert cells(kinds, column) == expected


def test_levels_and_labels(kinds):
    assert kinds.frame.track.dtype == pd.CategoricalDtype(["vocational", "none", "general"])
    assert list(kinds.covariate("track").cat.categories) == ["vocational", "general"]
    assert kinds.frame.degree.dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    assert kinds.labels["job"] == {1: "Farm", 2: "Shop", 9: "Refused"}
    assert kinds.variable_labels == {"wage": "Salário por hora", "job": "First job"}


@pytest.mark.parametrize(
    ("column", "why"),
    [
        ("born", "holds dates"),
        ("seen", "holds dates"),
        ("spell", "holds dates"),
        ("NOTES", "holds lists"),
        ("inner", "holds lists"),
        ("pair", "has several values"),
        ("root", "holds neither"),
    ],
)
def test_a_column_that_is_no_number_says_why_when_it_is_used(column, why):
    with pytest.raises(be.InputError, match=f'kinds.rds: column "{column.lower()}" {why}'):
        be.OrderedTobit(FOLDER / "kinds.rds", outcome=f"row ~ {column}", missing="drop")


@pytest.mark.parametrize(
    "name", ["bzip2.rds", "data_table.RDS", "ascii.rds", "version_2.rda", "workspace.RData"]
)
def test_ways_to_save(name):
    table = read(FOLDER / name, "y x")
    assert table.frame.to_dict("list") == PUPILS
    assert ('"pupils" was read' in told(table)) == (name == "workspace.RData")


def test_choosing_a_data_frame():
    path = FOLDER / "workspace.RData"
    assert cells(read(f"{path}#schools", "y x"), "size") == [100, 250]
    named = read(path, "y z", sheet="waves$second")
    assert cells(named, "z") == [7, 8] and not named.findings
    with pytest.raises(be.InputError, match=r"waves\$first, waves\$second fit.*sheet ="):
        read(path, "y z")
    with pytest.raises(be.InputError, match=r'no data frame "pupil". Did you mean "pupils"'):
        read(path, sheet="pupil")
    with pytest.raises(be.InputError, match=r"matrix.rds: it holds no data frame.*as.data.frame"):
        read(FOLDER / "matrix.rds")


def test_strings_with_no_stated_encoding():
    guessed, named = (read(FOLDER / "unmarked.rds", "city", encoding=e) for e in (None, "cp1251"))
    assert cells(guessed, "city") == cells(named, "city") == ["Москва", "Казань"]
    assert "cp1251" in guessed.doubts["city"][0].problem and not named.doubts


def test_limits_come_before_memory_is_spent(tmp_path, monkeypatch):
    with pytest.raises(be.InputError, match="2,000,000,000 rows"):
        read(FOLDER / "endless.rds")
    start, path = b"X\n" + struct.pack(">3i", 2, 0, 0), tmp_path / "a.rds"
    path.write_bytes(start + struct.pack(">2i", 16, 10**9))
    with pytest.raises(be.InputError, match="1,000,000,000 rows"):
        read(path)
    monkeypatch.setattr(limits, "MOST_BYTES", 100_000)
    nulls = start + struct.pack(">2i", 19, 1000) + struct.pack(">i", 254) * 1000
    for content in (gzip.compress(bytes(10**6)), nulls):
        path.write_bytes(content)
        with pytest.raises(be.InputError, match="unpacks to over"):
            read(path)


def test_a_file_that_is_cut_short_is_never_read(tmp_path):
    whole = gzip.decompress((FOLDER / "version_2.rda").read_bytes())
    for length in range(0, len(whole), 7):
        (path := tmp_path / "a.rda").write_bytes(whole[:length])
        with pytest.raises(be.InputError, match=r"a\.rda"):
            read(path)
