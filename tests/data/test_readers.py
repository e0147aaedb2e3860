"""Files as people save them must give what the clean file gives, or say what is ambiguous."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayesedu as be
from bayesedu.data import files, limits
from bayesedu.data.options import Reading
from bayesedu.data.table import Table
from tests.families.bivariate_hazard import samples as hazard
from tests.families.ordered_tobit.samples import model, students

CLEAN = students(60, 4)[["grade", "y", "x", "z", "school", "area", "finished"]].round(4)
CLEAN = CLEAN.rename(columns={"x": "family_income"}).assign(
    family_income=lambda d: (9000 + 4000 * d.family_income).round(1)
)
CLEAN["urban"] = 1 * (CLEAN.pop("finished").sample(frac=1, random_state=0).to_numpy())
FORMULAS = {"schooling": "grade ~ family_income + z + area + urban", "outcome": "y ~ family_income"}
reuses_folder = settings(
    suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60
)


def assert_reads_as_clean(source, **changes):
    ours, clean = (
        model(data, **FORMULAS | changes).parts.data.inputs.sample for data in (source, CLEAN)
    )
    for got, expected in zip(ours, clean, strict=True):
        np.testing.assert_array_equal(got, expected)


@reuses_folder
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0")]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    income=st.sampled_from(["family_income", "FAMILY_INCOME", "Family Income", "Fámily income"]),
    truth=st.sampled_from([("0", "1"), ("No", "Yes"), ("FALSE", "TRUE")]),
    title=st.sampled_from([[], [["Survey of 1980, grade 10"], []], [["sep=;"]]]),
    pad=st.sampled_from(["", " "]),
    gaps=st.booleans(),
    sloppy=st.booleans(),
)
def test_text_files(
    tmp_path, encoding, ending, delimiter, marks, quoting, income, truth, title, pad, gaps, sloppy
):
    def cell(name, value, row):
        if name == "urban":
            return truth[value]
        if isinstance(value, str):
            return value.upper() if sloppy and row % 7 == 0 else value
        return f"{value:,}".translate(str.maketrans({".": marks[0], ",": marks[1]}))

    rows = [[income if name == "family_income" else name for name in CLEAN]]
    rows += [
        [cell(k, v, i) for k, v in row.items()] for i, row in enumerate(CLEAN.to_dict("records"))
    ]
    rows = [[pad + text + pad for text in row] for row in rows]
    if gaps:
        rows = [["", *row[:2], "", *row[2:], ""] for row in rows]
        rows[5:5] = [[], [""] * 4]
    csv.writer(
        text := io.StringIO(), delimiter=delimiter, lineterminator=ending, quoting=quoting
    ).writerows(title + rows)
    (path := tmp_path / "data.csv").write_bytes(text.getvalue().encode(encoding))
    assert_reads_as_clean(path)


@reuses_folder
@given(
    st.binary(max_size=300) | st.text('ab1,.;"\n -', max_size=80).map(str.encode),
    st.sampled_from(
        [
            *files.TEXT[:1],
            ".dta",
            ".xlsx",
            ".parquet",
            ".sav",
            ".csv.gz",
            ".zip",
            ".rds",
            ".arrow",
            ".xml",
            ".dat",
            ".tgz",
        ]
    ),
)
def test_any_bytes_give_a_table_or_an_input_error(tmp_path, content, suffix):
    (path := tmp_path / f"data{suffix}").write_bytes(content)
    try:
        assert Table.read(path).frame.columns.is_unique
    except be.InputError as error:
        assert path.name in str(error)


def write_xpt(path):
    pyreadstat.write_xport(CLEAN.rename(columns=str.upper), path)


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("inside.csv", CLEAN.to_csv(index=False))


WRITERS = {
    "data.tsv.gz": lambda path: CLEAN.to_csv(path, sep="\t"),
    "data.csv.bz2": lambda path: CLEAN.to_csv(path),
    "data.csv.xz": lambda path: CLEAN.to_csv(path),
    "data.zip": write_zip,
    "data.dta": lambda path: CLEAN.to_stata(path, version=118),
    "data.parquet": lambda path: CLEAN.to_parquet(path),
    "data.sav": lambda path: pyreadstat.write_sav(CLEAN, path),
    "data.xpt": write_xpt,
    "data.xlsx": lambda path: CLEAN.to_excel(path, startrow=3, startcol=1, index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_formats(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert_reads_as_clean(tmp_path / name)


def test_a_named_sheet_with_stored_and_typed_numbers(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="First")
        pd.DataFrame({"a": [1.234, 2.5e-9], "b": ["1,5", "2,25"], "c": [1.234, 5.678]}).to_excel(
            book, sheet_name="Two", index=False
        )
    assert Table.read(f"{path}#Two").frame.values.tolist() == [
        [1.234, 1.5, 1.234],
        [2.5e-9, 2.25, 5.678],
    ]
    with pytest.raises(be.InputError, match="First, Two"):
        Table.read(f"{path}#Three")


def test_every_way_to_be_missing(tmp_path):
    (text := tmp_path / "a.csv").write_text("x,k\n1,1\nNA,1\n.,1\n,1\n.b,1\n-9,1\nRefused,1\n")
    table = Table.read(text, Reading(missing_codes=[-9, "refused"]))
    assert table.frame.x.isna().tolist() == [False] + [True] * 6

    data = pd.DataFrame({"x": [1, "a", "z"]}, dtype=object)
    pyreadstat.write_dta(data, stata := tmp_path / "a.dta", missing_user_values={"x": ["a", "z"]})
    pyreadstat.write_sav(
        pd.DataFrame({"x": [1, 98, 99]}), spss := tmp_path / "a.sav", missing_ranges={"x": [98, 99]}
    )
    for path in (stata, spss):
        assert Table.read(path).frame.x.isna().tolist() == [False, True, True]


def test_value_labels_keep_their_codes(tmp_path):
    names = {9: "Zero", 10: "Some", 11: "Some", 12: "All"}
    labels = {"grade": names, "urban": {0: "rural", 1: "urban"}}
    pyreadstat.write_sav(CLEAN, spss := tmp_path / "a.sav", variable_value_labels=labels)
    CLEAN.to_stata(stata := tmp_path / "a.dta", value_labels=labels)
    for path in (spss, stata):
        assert_reads_as_clean(path, levels=None)
        merged = model(
            path, **FORMULAS, levels=["zero", "some", "all"]
        ).parts.data.inputs.sample.level
        np.testing.assert_array_equal(merged, CLEAN.grade.map({9: 0, 10: 1, 11: 1, 12: 2}))


@pytest.mark.parametrize(
    "write",
    [
        lambda i: "0" * (i % 3) + str(i // 3 + 1),
        lambda i: str(2**60 + i),
        lambda i: ["a", "A"][i % 2] + str(i // 2),
    ],
)
def test_ids_stay_distinct_and_match(tmp_path, write):
    paths = [tmp_path / "school.csv", tmp_path / "jobs.csv"]
    for table, path in zip(hazard.tables(), paths, strict=True):
        table.assign(id=table.id.map(write)).to_csv(path, index=False)
    expected = hazard.model().log_likelihood(hazard.TRUTH)
    np.testing.assert_allclose(hazard.model(paths).log_likelihood(hazard.TRUTH), expected)


def with_income(tmp_path, cells, delimiter=","):
    whole = CLEAN.assign(
        y=(CLEAN.y > 0.3) * 1 + CLEAN.urban, z=np.arange(60) % 7, family_income=cells
    )
    whole.to_csv(path := tmp_path / "data.csv", index=False, sep=delimiter)
    return lambda **changes: model(
        path, **FORMULAS, limits=None, **changes
    ).parts.data.inputs.sample.outcome_x[:, 1]


def test_an_ambiguous_mark_is_settled_by_a_setting(tmp_path):
    read = with_income(tmp_path, [f"{i + 1},234" for i in range(60)])
    with pytest.raises(
        be.InputError, match=r'data.csv: column "family_income".*"1,234".*row 1.*decimal = ","'
    ):
        read()
    assert read(decimal=".")[0] == 1234 and read(decimal=",")[0] == 1.234
    with pytest.raises(be.InputError, match="decimal ="):
        with_income(tmp_path, [f"{i + 1}.234" for i in range(60)], ";")()
    with pytest.raises(be.InputError, match=r'"2,5".*row 3.*does not fit the decimal mark'):
        with_income(tmp_path, ["1.5", "7.25", "2,5", *range(57)])()


def test_a_word_among_numbers_is_settled_by_a_setting(tmp_path):
    read = with_income(tmp_path, [*np.arange(59) % 3, "3+"])
    with pytest.raises(
        be.InputError, match=r'"3\+".*row 60.*missing_codes = \["3\+"\].*categorical'
    ):
        read()
    assert len(read(missing_codes=["3+"], missing="drop")) == 59
    assert set(read(categorical=["family_income"])) == {0, 1}


def test_text_never_becomes_hundreds_of_dummies():
    data = students(1000).assign(name=lambda d: "n" + (d.index % 150).astype(str))
    with pytest.raises(be.InputError, match=r"150 different values.*C\(name\)"):
        model(data, outcome="y ~ name")
    assert model(data, outcome="y ~ C(name)").parts.data.inputs.sample.outcome_x.shape[1] == 150


def test_yes_and_no_work_as_levels_and_in_policies():
    words = students().assign(
        finished=lambda d: d.finished.map({0: "No", 1: "Yes"}),
        city=lambda d: np.where(d.area == "city", "yes", "no"),
    )
    policy = {"name": "P", "set": {"city": "'Yes'", "z": "z + (city == 'yes') + (area == 'FARM')"}}
    binary = model(words, schooling="finished ~ z + city", levels=["no", "yes"], policy=[policy])
    np.testing.assert_array_equal(binary.parts.data.inputs.sample.level, students().finished)


def test_check_points_out_undeclared_codes(command, tmp_path):
    command("init", "ordered_tobit", tmp_path)
    assert "missing_codes" not in command("check", tmp_path / "model.toml")[1]
    data = pd.read_csv(tmp_path / "students.csv")
    data.loc[3, "income"], data.loc[5, "test"] = -1, 999
    data.to_csv(tmp_path / "students.csv", index=False)
    printed = command("check", tmp_path / "model.toml")[1]
    assert "missing_codes = { income = [-1] }" in printed and "{ test = [999] }" in printed

    text = (
        (tmp_path / "model.toml")
        .read_text()
        .replace(
            'missing = "error"', 'missing = "drop"\nmissing_codes = { income = [-1], test = [999] }'
        )
    )
    (tmp_path / "model.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    printed = command("check", tmp_path / "model.toml")[1]
    assert "798 rows used, 2 dropped" in printed and "missing_codes" not in printed


def test_files_past_the_limits_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 10_000)
    (packed := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"x\n" + b"1\n" * 100_000))
    with pytest.raises(be.InputError, match="unpacks to over"):
        Table.read(packed)
    monkeypatch.setattr(limits, "MOST_ROWS", 10)
    for name in ["data.csv.bz2", "data.dta", "data.parquet", "data.sav"]:
        WRITERS[name](tmp_path / name)
        with pytest.raises(be.InputError, match="limit"):
            Table.read(tmp_path / name)


def test_a_stray_byte_in_utf8_does_not_change_the_code_page(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("area\nZürich\nZ".encode() + b"\xfcrich\n")
    with pytest.raises(be.InputError, match="encoding ="):
        Table.read(path)
    path.write_bytes("area\nŁódź\n".encode("cp1250"))
    assert Table.read(path, Reading(encoding="cp1250")).frame.area.item() == "Łódź"
