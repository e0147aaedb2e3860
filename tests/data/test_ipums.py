"""Extracts in IPUMS's layout, of invented people."""

import gzip
import zipfile

import pytest

import bayesedu as be
from bayesedu.data import limits
from bayesedu.data.options import Reading
from tests.data.reading import cells, read, told


def variable(name, start, width, decimals=0, kind="numeric", codes=(), text="", records=""):
    listed = "".join(f"<catgry><catValu>{k}</catValu><labl>{v}</labl></catgry>" for k, v in codes)
    return f"""<var ID="{name}" name="{name}" dcml="{decimals}" rectype="{records}">
      <location StartPos="{start}" EndPos="{start + width - 1}" width="{width}"/>
      <labl>About {name.lower()}</labl>{listed}<codInstr><![CDATA[{text}]]></codInstr>
      <varFormat schema="other" type="{kind}"/></var>"""


def codebook(variables, structure='<fileStrc type="rectangular"/>'):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
    <?xml-stylesheet type="text/xsl" href="ipums-ddi-xslt.xsl"?>
    <codeBook version="2.5" xmlns="ddi:codebook:2_5"><fileDscr><fileTxt>
      <fileName>usa_00001.dat</fileName>{structure}<fileType charset="ISO-8859-1"/>
    </fileTxt></fileDscr><dataDscr>{"".join(variables)}</dataDscr></codeBook>"""


BOOK = codebook(
    [
        variable("ID", 1, 17),
        variable("EDUC", 18, 2, codes=[("00", "N.I.U."), ("01", "Some"), ("02", "Some")]),
        variable("INCOME", 20, 6, text="Codes999999 = N.I.U.\n50,000 = Top code\n0 = No income"),
        variable("WAGE", 26, 4, decimals=2, text="Codes99.99 = N.I.U. (Not in Universe)."),
        variable("TOWN", 30, 6, kind="character"),
    ]
)
LINES = [
    "90071992547409931" + "01" + "049000" + "1250" + "Zürich",
    "90071992547409932" + "02" + "-00300" + "9900" + "Bern  ",
    "                 " + "00" + "999999" + "9999" + "      ",
    "90071992547409934" + "01" + "050000" + "    " + "Bern  ",
]
VALUES = {
    "ID": [90071992547409931, 90071992547409932, None, 90071992547409934],
    "EDUC": [1, 2, 0, 1],
    "INCOME": [49000, -300, 999999, 50000],
    "WAGE": [12.5, 99, 99.99, None],
    "TOWN": ["Zürich", "Bern", None, "Bern"],
}


def extract(folder, lines=LINES, book=BOOK, name="usa_00001.dat", end="\n"):
    content = "".join(line + end for line in lines).encode("latin-1")
    (folder / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    if book:
        (folder / "usa_00001.xml").write_text(book, "utf-8")
    return folder / name


def values(table):
    return {column: cells(table, column) for column in table.frame}


@pytest.mark.parametrize("name", ["usa_00001.dat", "USA_00001.DAT.gz"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "  \n\n"])
def test_either_file_may_be_named(tmp_path, name, end):
    for path in [extract(tmp_path, name=name, end=end), tmp_path / "usa_00001.xml"]:
        table = read(path)
        assert values(table) == VALUES and not table.findings
        assert table.labels["EDUC"] == {0: "N.I.U.", 1: "Some", 2: "Some"}
        assert table.variable_labels["WAGE"] == "About wage"


def test_an_extract_in_a_zip_and_one_without_its_last_spaces(tmp_path):
    path = extract(tmp_path, [LINES[0], *(line[:29] + line[29:].strip() for line in LINES[1:])])
    with zipfile.ZipFile(packed := tmp_path / "both.zip", "w") as archive:
        for each in (path, path.with_suffix(".xml")):
            archive.write(each, f"extract/{each.name}")
    assert values(read(path)) == values(read(packed)) == VALUES


def test_codes_for_no_amount_draw_a_warning_until_they_are_listed(tmp_path):
    def warned(**settings):
        table = read(extract(tmp_path), "educ income wage", **settings)
        return " ".join(map(str, table.column_findings(Reading(**settings))))

    for code in ["0 (N.I.U.)", "50000 (Top code), 999999 (N.I.U.)", "99.99 (N.I.U."]:
        assert code in warned()
    assert not warned(missing_codes={"educ": [0], "income": [], "wage": [99.99]})


def test_a_csv_takes_labels_and_no_decimals_from_its_codebook(tmp_path):
    path = extract(tmp_path, ['"EDUC","WAGE"', "1,12.5", "2,99"], name="usa_00001.csv.gz")
    for table in [read(path, "educ"), read(tmp_path / "usa_00001.xml", "educ")]:
        assert values(table) == {"educ": [1, 2], "WAGE": [12.5, 99]}
        assert table.labels["educ"][1] == "Some" and table.variable_labels["educ"] == "About educ"


@pytest.mark.parametrize("book", [BOOK, BOOK[:-50], "<other/>"])
@pytest.mark.parametrize("name", ["usa_00001.csv", "usa_00001.dat"])
def test_xml_about_something_else_blocks_no_file_with_a_header(tmp_path, book, name):
    for names in ("y x", ""):
        table = read(extract(tmp_path, ["y,x", "1,2"], book, name), names)
        assert values(table) == {"y": [1], "x": [2]} and not table.variable_labels
        assert ("codebook" in told(table)) == (book != "<other/>")


def test_a_file_that_lacks_its_other_half(tmp_path):
    path = extract(tmp_path, [line.replace(" ", "0") for line in LINES], book=None)
    with pytest.raises(be.InputError, match=r"fixed-width.*codebook.*usa_00001.xml"):
        read(path, "educ")
    extract(tmp_path).unlink()
    with pytest.raises(be.InputError, match=r"data are not beside it. Put usa_00001.dat"):
        read(tmp_path / "usa_00001.xml")


@pytest.mark.parametrize(
    ("lines", "why"),
    [
        ([line + "7" for line in LINES], "35 characters, and line 1 has 36"),
        ([line[:-1] for line in LINES], "35 characters, and line 1 has 34"),
        ([*LINES, LINES[0][:20]], "35 characters, and line 5 has 20"),
        ([LINES[0], LINES[1].replace("-", "x")], '"INCOME" should be a number.*"x00300" on line 2'),
    ],
)
def test_a_codebook_that_does_not_match(tmp_path, lines, why):
    with pytest.raises(be.InputError, match=f"usa_00001.xml does not match.*{why}"):
        read(extract(tmp_path, lines))


def test_written_points_and_very_long_ids(tmp_path):
    book = codebook([variable("ID", 1, 22), variable("X", 23, 5, decimals=1)])
    table = read(extract(tmp_path, ["1" * 22 + "-1.25", "1" * 21 + "2+0125"], book))
    assert values(table) == {"ID": ["1" * 22, "1" * 21 + "2"], "X": [-1.25, 12.5]}


HIERARCHY = codebook(
    [
        variable("RECTYPE", 1, 1, kind="character", records="H P A"),
        variable("SERIAL", 2, 2, records="H P A"),
        variable("ROOMS", 4, 1, records="H"),
        variable("AGE", 4, 3, decimals=1, records="P"),
    ],
    """<fileStrc type="hierarchical"><recGrp keyvar="SERIAL" recidvar="RECTYPE" rectype="P"/>
    <recGrp recidvar="RECTYPE" rectype="H"/></fileStrc>""",
)


def test_persons_take_their_households_columns(tmp_path):
    lines = ["H014", "P01305", "P01070", "H029", "H032", "P03550"]
    table = read(extract(tmp_path, lines, HIERARCHY))
    assert table.frame[["SERIAL", "ROOMS", "AGE"]].values.tolist() == [
        [1, 4, 30.5],
        [1, 4, 7],
        [3, 2, 55],
    ]
    assert "each row is a person" in told(table) and "1 household with no person" in told(table)


@pytest.mark.parametrize(
    ("lines", "why"),
    [
        (["H014", "H022", "P01305"], "line 3 does not follow"),
        (["P01305", "H014"], "line 1 does not follow"),
        (["H014", "P01305", "A01"], "types H, P, A.*rectangular"),
        (["H014", "201305"], 'no record of type "2"'),
    ],
)
def test_hierarchies_that_cannot_be_joined(tmp_path, lines, why):
    with pytest.raises(be.InputError, match=why):
        read(extract(tmp_path, lines, HIERARCHY))


def test_a_codebook_expands_no_entity_and_opens_no_file(tmp_path):
    def with_doctype(rest, label):
        book = BOOK.replace("<codeBook", f"<!DOCTYPE codeBook {rest}><codeBook")
        return read(extract(tmp_path, book=book.replace("About wage", label)))

    (other := tmp_path / "other.dtd").write_text('<!ENTITY a "from the other file">')
    for entity in ['"ha"', f'SYSTEM "{other.as_uri()}"']:
        with pytest.raises(be.InputError, match="DOCTYPE"):
            with_doctype(f"[<!ENTITY a {entity}>]", "&a;")
    assert with_doctype(f'SYSTEM "{other.as_uri()}"', "Wage&a;").variable_labels["WAGE"] == "Wage"


def test_limits(tmp_path, monkeypatch):
    path = extract(tmp_path, LINES * 100, name="usa_00001.dat.gz")
    monkeypatch.setattr(
        limits, "MOST_BYTES", 15_000
    )  # The text fits, and the whole table does not.
    table = read(path, "wage")
    assert list(table.frame) == ["wage"] and "too large" in table.unusable["EDUC"]
    monkeypatch.setattr(limits, "MOST_ROWS", 399)
    with pytest.raises(be.InputError, match="400 rows"):
        read(path, "wage")
