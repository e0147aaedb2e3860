"""Extra rows of a header are skipped and told. A row of data never is."""

import csv

import openpyxl
import pytest

import bayesedu as be
from tests.data.reading import cells, read, told

NAMES = ["StartDate", "ResponseId", "Q1", "Q2", "Q3"]
QUESTIONS = ["Start Date", "Response ID", "How old are you,\nin years?", "Your pay", "Where?"]
IMPORT_IDS = [f'{{"ImportId":"QID{k}","timeZone":"UTC"}}' for k in range(5)]
BODY = [
    ["2024-01-05 10:00:00", f"R_{k}x", 20 + k, 1.5 * (k * k % 7), ["city", "farm"][k % 2]]
    for k in range(30)
]
AGES = [row[2] for row in BODY]


@pytest.fixture(params=["a.csv", "a.tsv", "a.xlsx"])
def saved(request, tmp_path):
    path = tmp_path / request.param

    def save(*rows):
        if path.suffix == ".xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        else:
            encoding, delimiter = ("utf-16", "\t") if path.suffix == ".tsv" else ("utf-8", ",")
            with path.open("w", encoding=encoding, newline="") as file:
                csv.writer(file, delimiter=delimiter).writerows(rows)
        return path

    return save


@pytest.mark.parametrize("extra", [[QUESTIONS], [QUESTIONS, IMPORT_IDS]])
@pytest.mark.parametrize("names", ["q1 Q2", "Q3", ""])
def test_qualtrics(saved, extra, names):
    table = read(saved(["My survey"], NAMES, *extra, *BODY), names)
    age = "q1" if "q1" in names else "Q1"
    assert cells(table, age) == AGES and set(table.frame.Q3) == {"city", "farm"}
    assert table.variable_labels[age] == "How old are you, in years?"
    assert told(table).startswith("Note:") and f"{len(extra)} row" in told(table)


def test_a_model_may_use_the_questions_as_names(saved):
    table = read(saved(NAMES, QUESTIONS, IMPORT_IDS, *BODY), "your_pay where")
    assert len(table) == 30 and cells(table, "your_pay")[:3] == [0, 1.5, 6]


def test_labels_above_the_names(saved):
    table = read(saved(QUESTIONS, NAMES, *BODY), "Q1 Q2")
    assert cells(table, "Q1") == AGES and table.variable_labels["Q2"] == "Your pay"
    assert "row above the column names" in told(table)


@pytest.mark.parametrize("mother", ["Mother", "Years of school - Mother"])
def test_surveymonkey(saved, mother):
    path = saved(
        ["Respondent ID", "Collector ID", "Start Date", "Age", "Years of school", "", "Area"],
        ["", "", "", "Open-Ended Response", "Father", "Mother", "Response"],
        [101, 7, "01/05/2024 10:00", 31, 12, 16, "city"],
        [102, 7, "01/05/2024 11:00", 45, 9, 8, "farm"],
    )
    for names in ([mother, "age", "area"], [mother]):
        table = read(path, names)
        assert cells(table, mother) == [16, 8] and "SurveyMonkey" in told(table)
        assert cells(table, "Years of school - Father") == [12, 9]
    assert cells(table, "Age") == [31, 45] and cells(table, "Area") == ["city", "farm"]


@pytest.mark.parametrize("ids", [[1, 7], ["", ""]])
def test_surveymonkey_with_its_second_row_deleted(saved, ids):
    table = read(saved(["Respondent ID", "Collector ID", "Age"], [*ids, 31], [*ids, 45]), "Age")
    assert cells(table, "Age") == [31, 45] and not table.findings


def test_surveymonkey_with_its_ids_deleted(saved):
    table = read(saved(["Age", "Area"], ["Open-Ended Response", "Response"], [31, "city"]), "Area")
    assert table.frame.values.tolist() == [[31, "city"]] and "SurveyMonkey" in told(table)


def test_a_table_pasted_from_markdown(tmp_path):
    (path := tmp_path / "a.csv").write_text("```csv\ny,x\n1,2\n```\n")
    assert read(path, "y x").frame.values.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "first",
    [
        ["", "R_a", "", "", "city"],
        ["", "R_a", "Refused", "Don't know", "coast"],
        ["", "R_a", "NA", ".", "coast"],
        ["2024-01-04 09:00:00", "R_a", "twenty", 3, "coast"],
        ["", "R_a", "65+", "<5", "coast"],
    ],
)
def test_an_odd_first_row_of_data_is_kept(saved, first):
    table = read(saved(NAMES, first, *BODY), "Q1 Q2 Q3")
    assert len(table) == 31 and not table.findings


def test_words_that_are_listed_as_missing_are_data(saved):
    path = saved(NAMES, ["", "R_a", "skipped", "withheld", "coast"], *BODY)
    assert cells(read(path, "Q1", missing_codes=["skipped", "withheld"]), "Q1") == [None, *AGES]


def test_a_doubtful_row_is_settled_by_a_setting(saved):
    path = saved(NAMES, ["", "", "in years", "", "place"], *BODY)
    with pytest.raises(be.InputError, match=r'"Q1".*"in years" in row 1.*header_rows = 2'):
        be.OrderedTobit(path, outcome="Q2 ~ Q1")
    table = be.OrderedTobit(path, outcome="Q2 ~ Q1", header_rows=2).parts.data.inputs.table
    assert cells(table, "Q1") == AGES and "1 row under the column names" in told(table)
    assert told(read(path, "Q3")).startswith("Warning:")
    kept = read(path, "Q3", header_rows=1)
    assert len(kept) == 31 and not kept.findings


def test_labels_over_columns_of_text_draw_a_warning(saved):
    path = saved(["a", "b"], ["Area", "Track"], *([row[4], "general"] for row in BODY))
    assert "header_rows = 2" in told(read(path, "a b"))
    assert len(read(path, "a b", header_rows=2)) == 30


def test_the_setting_drops_no_row_of_a_file_with_a_plain_header(saved):
    table = read(saved(NAMES, *BODY), "Q1", header_rows=3)
    assert cells(table, "Q1") == AGES and "looks like data" in told(table)
    assert cells(read(saved(NAMES, [1, 2, 3, 4, 5], *BODY), "Q1", header_rows=2), "Q1") == AGES
