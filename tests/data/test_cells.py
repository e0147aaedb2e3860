"""No row is lost, each column is read on its own evidence, and an unused one does no harm."""

import datetime
import re
import tomllib
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import bayesedu as be
from bayesedu.data.codes import suspect_codes
from bayesedu.data.options import Reading
from bayesedu.data.table import Table

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"y": RNG.normal(size=60).round(4), "x": RNG.uniform(1, 9, 60).round(2) + 0.001}
).round(4)


def read(source, formula="y ~ x", **settings):
    return be.OrderedTobit(source, outcome=formula, **settings)


def rows(model):
    return model.parts.data.inputs.table.frame


def written(tmp_path, text, name="a.csv", encoding="utf-8"):
    (path := tmp_path / name).write_bytes(text.encode(encoding))
    return path


def followed(finding):
    """The setting that a remedy spells out."""
    return tomllib.loads(re.search(r"missing_codes = \{.*?\}", str(finding))[0])


@pytest.mark.parametrize("delimiter", [",", "\t", ";"])
@pytest.mark.parametrize(
    "notes",
    [
        {9: '"busy'},
        {9: '"busy', 30: '"away'},
        {9: '"busy', 30: 'six foot 2"'},
        {59: '"last'},
        {9: '"a\nb, c"'},
    ],
)
@pytest.mark.parametrize("order", [["y", "x", "note"], ["note", "y", "x"]])
def test_a_stray_quotation_mark_loses_no_row(tmp_path, delimiter, notes, order):
    cells = DATA.astype(str).assign(note=[notes.get(k, "fine") for k in range(60)])[order]
    text = "\n".join(delimiter.join(row) for row in [order, *cells.to_numpy()])
    model = read(written(tmp_path, text), decimal=".")
    np.testing.assert_array_equal(rows(model)[["y", "x"]], DATA)
    assert (f"row {min(notes) + 1})" in repr(model)) == ("\n" not in str(notes.get(9)))


@pytest.mark.parametrize(
    "unused",
    [
        ["1,2", "3", "1,4"],
        ["0,5", "7,25", "1"],
        [[1], [2, 3], []],
        [{"a": 1}] * 3,
        [b"\xff", b"", b"a"],
        [datetime.date(1, 1, 1)] * 3,
        ["ok", "Refused", "x" * 200_000],
    ],
    ids=range(7),
)
def test_an_unused_column_changes_and_blocks_nothing(tmp_path, unused):
    data = DATA.assign(log=unused + unused[:1] * 57, x=DATA.x.map(lambda x: Decimal(f"{x:.3f}")))
    data.to_parquet(tmp_path / "a.parquet")
    data.assign(twin=1).to_csv(tmp_path / "a.csv", index=False, header=["y", "x", "log", "log"])
    data.to_csv(tmp_path / "b.csv")
    for source in [data, *tmp_path.iterdir()]:
        model = read(source, "y ~ log(x)")
        np.testing.assert_array_equal(rows(model).x, DATA.x)
        assert not model.parts.findings


def test_a_column_that_is_used_says_why_it_cannot_be(tmp_path):
    with pytest.raises(be.InputError, match='several columns are named "x"'):
        read(pd.concat([DATA, DATA.x], axis=1))
    text = DATA.assign(town=["Zürich", "Köln"] * 30).to_csv(index=False).encode()
    (path := tmp_path / "a.csv").write_bytes(text.replace("ü".encode(), b"\xfc", 1))
    assert len(rows(read(path))) == 60
    with pytest.raises(be.InputError, match='"town" has letters that cannot be decoded'):
        read(path, "y ~ town")


def test_ticked_boxes_are_not_decimals():
    data = DATA.assign(boxes=["1,2", "3", "1,4", "2"] * 15, half=["1,5", "3", "2,5"] * 20)
    with pytest.raises(be.InputError, match=r'ticked boxes.*categorical = \["boxes"\]'):
        read(data, "y ~ boxes")
    assert rows(read(data, "y ~ boxes", categorical=["boxes"])).boxes.nunique() == 4
    assert rows(read(data, "y ~ boxes", decimal=",")).boxes[0] == 1.2
    assert rows(read(data, "y ~ half")).half[0] == 1.5


def test_a_mark_taken_from_another_column_is_told(tmp_path):
    path = written(tmp_path, DATA.to_csv(sep=";", decimal=","))
    model = read(path)
    np.testing.assert_array_equal(rows(model).x, DATA.x)
    assert '"x" does not show its decimal mark' in repr(model)
    assert not read(path, decimal=",").parts.findings


@pytest.mark.parametrize("layout", ["R", "aligned"])
def test_tables_split_by_spaces(tmp_path, layout):
    data = DATA.assign(town=["New York", "Rome"] * 30)
    text = DATA.to_string(index=False)
    if layout == "R":
        text = data.rename(index=str).to_csv(sep=" ", quoting=2).removeprefix('"" ')
    np.testing.assert_array_equal(rows(read(written(tmp_path, text, "a.txt")))[["y", "x"]], DATA)


def test_a_gap_between_spaces_is_not_guessed(tmp_path):
    with pytest.raises(be.InputError, match="row 2 has 1 cells"):
        read(written(tmp_path, "y x\n1 2\n  3\n4 5\n6 7\n8 9", "a.txt"))


@pytest.mark.parametrize(
    ("page", "labels"),
    [
        ("gbk", ["男", "女"]),
        ("gbk", ["北京", "上海", "广东"]),
        ("big5", ["台北", "高雄", "臺中"]),
        ("cp932", ["男", "女"]),
        ("cp932", ["東京", "大阪", "北海道"]),
        ("cp949", ["서울", "부산"]),
        ("cp1251", ["Москва", "Казань"]),
        ("cp1250", ["Łódź", "Kraków"]),
        ("cp1252", ["São Paulo", "Zürich", "Côte d’Or"]),  # noqa: RUF001
    ],
)
def test_code_pages(tmp_path, page, labels):
    data = DATA.assign(place=np.resize(labels, 60))
    as_bytes = data.assign(place=data.place.str.encode(page).str.decode("latin-1"))
    as_bytes.to_stata(tmp_path / "a.dta", version=117)
    for path in [written(tmp_path, data.to_csv(), encoding=page), tmp_path / "a.dta"]:
        guessed, told = read(path, "y ~ place"), read(path, "y ~ place", encoding=page)
        assert list(rows(guessed).place) == list(rows(told).place) == list(data.place)
        assert "is not UTF-8" in repr(guessed) and not told.parts.findings


def test_a_model_file_in_a_code_page(tmp_path):
    written(tmp_path, DATA.rename(columns={"x": "стаж"}).to_csv(), encoding="cp1251")
    text = 'family = "ordered_tobit"\ntitle = "Заработок"\ndata = "a.csv"\noutcome = "y ~ стаж"'
    model = be.read_model(written(tmp_path, text, "m.toml", "cp1251"))
    assert model.spec.title == "Заработок" and "m.toml is not UTF-8" in repr(model)


def test_statas_dates_and_single_precision(tmp_path):
    days = pd.to_datetime(["1990-03-01", "1991-01-01"] * 30)
    data = DATA.assign(year=days, month=days, day=days, gpa=np.float32([2.3, 1.7] * 30))
    data["widened"] = data.gpa.astype(float)
    data.to_stata(
        path := tmp_path / "a.dta", convert_dates={"year": "ty", "month": "tm", "day": "td"}
    )
    table = Table.read(path)
    assert table.frame.loc[1, ["year", "month", "gpa", "widened"]].tolist() == [1990, 362, 2.3, 2.3]
    assert table.labels["month"][362] == "1990m3" and table.frame.day[1] == days[0]
    with pytest.raises(be.InputError, match='"day" holds dates'):
        read(path, "y ~ day")


def test_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this survey"])
    for name, shift in {"old": 100, "first": 0, "second": 1}.items():
        sheet = book.create_sheet(name)
        sheet.append(["y", "x", "day"])
        for k, (y, x) in enumerate(DATA.to_numpy()):
            sheet.append([y, x + shift, datetime.date(2001, 1, 1 + k % 2)])
    book["old"].sheet_state = "hidden"
    book.save(path := tmp_path / "a.xlsx")
    assert rows(model := read(path)).x[1] == DATA.x[0] and 'sheet = "second"' in repr(model)
    for sheet, shift in {"second": 1, 3: 1, "old": 100}.items():
        assert rows(read(path, sheet=sheet)).x[1] == pytest.approx(DATA.x[0] + shift)
    with pytest.raises(be.InputError, match='"day" holds dates'):
        read(path, "y ~ day")
    assert len(read(path, "y ~ C(day)").parts.data.inputs.outcome.names) == 2


def test_a_label_spelled_na(tmp_path):
    data = DATA.assign(region=["NA", "EU", "AS"] * 20)
    data.to_parquet(tmp_path / "a.parquet")
    for source in [
        data,
        pa.table(data),
        tmp_path / "a.parquet",
        written(tmp_path, data.to_csv(quoting=2)),
    ]:
        assert list(rows(read(source, "y ~ region")).region) == list(data.region)
    with pytest.raises(be.InputError, match="If it is a label") as error:
        read(path := written(tmp_path, data.to_csv()), "y ~ region")
    assert list(rows(read(path, "y ~ region", **followed(error.value))).region) == list(data.region)
    from_r = written(tmp_path, data.replace({"EU": "north", "AS": "south"}).to_csv())
    assert len(rows(read(from_r, "y ~ region", missing="drop"))) == 40


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(8, 20)] * 9 + [-1, -2, -5], [-5, -2, -1]),
        ([1, 2, 3, 4, 5] * 9 + [8, 9], [8, 9]),
        ([0, 1] * 9 + [9], [9]),
        ([*range(10, 60), 99.9, 888], [99.9, 888]),
        ([-3, -2, -1, 0, 1, 2, 3, 4] * 9, []),
        ([0] * 40 + [1] * 30 + [2] * 20 + [3] * 8 + [4, 9], []),
        (range(101), []),
        ([*RNG.normal(size=50), -9, -9, -9], [-9]),
        ([*range(20), *range(20), -1, -10, -92, 9995], [-92, -10, -1, 9995]),
        ([*range(85)] + [99] * 8, [99]),
        ([-1, 0, 1] * 9, []),
        ([2**60, 2**60 + 1, 2**61], []),
        ([79, 80, 81, 88] * 9, []),
        ([0, 2, 5, 8] * 9, []),
        (["yes", "Don't know", "Unknown soldier"], ["Don't know"]),
    ],
)
def test_codes_by_value(values, codes):
    assert list(suspect_codes(pd.Series(values), {})) == codes


def test_a_code_is_known_by_its_label_and_its_remedy_works(tmp_path):
    data = DATA.assign(**{"my job": np.resize([1, 2, 3, 4], 60)})
    labels = {"my_job": {1: "Farm", 2: "Shop", 3: "Mill", 4: "4. Refused"}}
    data.set_axis(["y", "x", "my_job"], axis=1).to_stata(
        path := tmp_path / "a.dta", value_labels=labels
    )
    with pytest.warns(be.ModelWarning, match=r"4 \(4. Refused\) in 15 rows") as caught:
        read(path, "y ~ `my job`", missing_codes=[-9])
    for setting in [followed(caught[0].message), {"missing_codes": ["4. refused"]}]:
        mended = read(path, "y ~ `my job`", missing="drop", **setting)
        assert len(rows(mended)) == 45 and not mended.parts.findings
    assert not read(path, "y ~ `my job`", missing_codes={"my job": []}).parts.findings


def test_dates_in_text_are_called_dates():
    table = Table.read(
        pd.DataFrame({"a": ["2015-01-01"], "b": ["1.2.2015"], "c": ["01jan2015"]}), Reading()
    )
    for column in "abc":
        with pytest.raises(be.InputError, match="holds dates"):
            table.numbers(column)


def test_a_row_of_totals_and_full_width_figures():
    with pytest.warns(be.ModelWarning, match='last row of column "x" is the sum'):
        read(pd.concat([DATA, DATA.sum().to_frame().T], ignore_index=True))
    wide = "".join(chr(ord(sign) + 0xFEE0) for sign in "-12.5")
    assert Table.read(pd.DataFrame({"x": [wide, "3"]})).frame.x.tolist() == [-12.5, 3]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([1.5, pd.NA], dtype=object),
        pd.Series([1.5, 0], dtype="Sparse[float]"),
        pd.Series([10**400, 1.5], dtype=object),
        pd.Series([[1], [2]], dtype=pd.ArrowDtype(pa.list_(pa.int64()))),
        pd.Series([Decimal("1.25"), None], dtype=pd.ArrowDtype(pa.decimal128(5, 2))),
    ],
)
def test_an_unused_column_of_a_rare_type(column):
    assert (
        len(rows(read(DATA.assign(rare=pd.concat([column] * 30).array), missing_codes=[-9]))) == 60
    )


def test_single_precision_among_categories_and_computed_values():
    stored = pd.Series(np.float32([2.3, 1 / 3]))
    frame = Table.read(
        pd.DataFrame({"a": stored.astype("category"), "b": stored.astype(float)})
    ).frame
    assert frame.a[0] == frame.b[0] == 2.3 and frame.b[1] == stored[1]


def test_thousands_that_pass_for_decimals_draw_a_warning():
    with pytest.warns(be.ModelWarning, match='"950" beside "1.200"'):
        read(DATA.assign(x=["950", "1.200", "2.500"] * 20))
