"""Fits side by side, read back from each format by another library."""

import re

import docx
import openpyxl
import pytest
from markdown_it import MarkdownIt

import bayesedu as be
from tests.modelling.test_storage import SAVED
from tests.report.samples import AWKWARD, LABELS, POLICY, fitted, people, visible

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")


@pytest.fixture(scope="module")
def fits():
    labels = LABELS | {"noise": AWKWARD}
    found = {
        "Short": fitted(people(), "pay ~ dist", labels=labels),
        AWKWARD: fitted(people(), "pay ~ dist + C(reg) + noise", labels=labels),
    }
    for fit in found.values():
        fit.policy(POLICY)
    return found


def read_back(path):
    """The rows of its table, and all its text."""
    if path.suffix == ".docx":
        document = docx.Document(path)
        rows = [[cell.text.strip() for cell in row.cells] for row in document.tables[0].rows]
        return rows, " ".join(paragraph.text for paragraph in document.paragraphs)
    if path.suffix == ".xlsx":
        cells = list(openpyxl.load_workbook(path).active.iter_rows())
        assert not [cell for row in cells for cell in row if cell.data_type == "f"]
        rows = [["" if cell.value is None else cell.value for cell in row] for row in cells]
        return rows[1:], " ".join(str(row[0]) for row in rows)
    page = path.read_text()
    page = MarkdownIt("js-default", {"html": True}).render(page) if path.suffix == ".md" else page
    rows = [
        re.findall("<t[dh].*?</t[dh]>", row, re.S) for row in re.findall("<tr.*?</tr>", page, re.S)
    ]
    return [[visible(cell).strip() for cell in row] for row in rows], visible(page)


@pytest.mark.parametrize("suffix", [".md", ".docx", ".xlsx", ".html"])
def test_each_format_has_the_numbers_and_the_users_text(fits, suffix, tmp_path):
    be.table(fits, path := tmp_path / f"table{suffix}", title=AWKWARD, policies=True)
    rows, text = read_back(path)
    place = {row[0]: k for k, row in enumerate(rows)}

    def numbers(label, below=0):
        return [float(str(x).strip("()").replace(",", "")) for x in rows[place[label] + below][1:]]

    own = [fit.summary().loc["outcome[dist]"] for fit in fits.values()]
    assert rows[0] == ["", "Short", AWKWARD] and AWKWARD in text and rows[place[AWKWARD]][1] == ""
    assert numbers("Distance to college (km)") == pytest.approx(
        [x["mean"] for x in own], abs=0.0005
    )
    assert numbers("Distance to college (km)", 1) == pytest.approx(
        [x["sd"] for x in own], abs=0.0005
    )
    effects = [fit.policy()["effect"].item() for fit in fits.values()]
    assert numbers("Mean Hourly pay (euros)") == pytest.approx(effects, abs=0.0005)
    assert numbers("Observations") == [200, 200] and rows[place["Verdict"]][1:] == ["converged"] * 2
    assert numbers("LOO") == pytest.approx([fit.loo().elpd for fit in fits.values()], abs=0.05)


def test_parameters_are_chosen_by_block_term_or_pattern(fits):
    def shown(**options):
        text = repr(be.table(fits, **options))
        return re.findall("^(Intercept|Distance|Region|Standard)", text, re.M)

    assert shown(keep=["reg", "dist"]) == ["Region", "Distance"]
    assert shown(keep="outcome", drop="Inter*") == ["Distance", "Region"]
    assert shown(keep="outcome[dist]") == ["Distance"]
    with pytest.raises(be.InputError, match="matches no parameter"):
        be.table(fits, keep="distance")


def test_the_notes_say_what_would_mislead(fits):
    other = fitted(people(1), "pay ~ dist", draws=20, simulated=True)
    text = repr(be.table({"A": fits["Short"], "B": other}, intervals=True))
    assert "cannot all be compared" in text and "cannot all" not in repr(be.table(fits))
    assert (
        "B: the chains did not converge, so do not rely on these numbers; the data are simulated"
        in text
    )
    lower, upper = fits["Short"].summary().loc["outcome[dist]", ["lower", "upper"]]
    assert f"[{lower:.3f}, {upper:.3f}]" in text


def test_two_families_share_rows_through_labels(fits):
    system = be.EquationSystem(
        people(), equations={"earn": {"formula": "pay ~ dist"}}, labels=LABELS
    )
    both = [fits["Short"], system.fit(seed=1, cores=1)]
    text = repr(be.table(both, keep="dist", labels={"outcome": "Pay", "earn": "Pay"}))
    assert len(re.findall(r"^Distance to college \(km\) +-0\.\d+ +-0\.\d+$", text, re.M)) == 1


@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
def test_the_command(fits, command, tmp_path):
    for k, fit in enumerate(fits.values()):
        fit.save(tmp_path / f"fit{k}/fit.nc", include_data=bool(k))
    folders, out = [tmp_path / "fit0", tmp_path / "fit1"], tmp_path / "table.md"
    status, printed, _ = command(
        "table", *folders, "--out", out, "--out", out.with_suffix(".tex"), "--policies"
    )
    assert status == 0 and out.with_suffix(".tex").exists() and re.search("fit0 +fit1", printed)
    assert (
        read_back(out)[0][1:]
        == read_back(be.table(fits, policies=True).save(tmp_path / "own.md"))[0][1:]
    )
    for wrong, remedy in [
        (["--out", "t.pdf"], ".docx"),
        (["--name", "A"], "once for each"),
        ([tmp_path], "no saved fit"),
    ]:
        status, _, error = command("table", *folders, *wrong)
        assert status == 2 and remedy in error


@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
@pytest.mark.parametrize(
    "path", [p for p in SAVED if "tobit" in p.stem], ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_fit_of_any_format_has_a_column(path):
    fit = be.load(path)
    table = be.table([path], policies=True)
    assert "Verdict" in repr(table) and ("not converged" in repr(table)) != fit.converged
    assert "<table>" in fit._repr_html_()


def test_a_folder_opens_with_the_policies_that_were_added_to_it(command, tmp_path):
    fitted(people()).save(tmp_path / "fit.nc")
    (new := tmp_path / "new.toml").write_text('name = "Near"\nset = { dist = 1 }')
    assert command("policy", tmp_path, new)[0] == 0
    assert 'Effects of "Near"' in repr(be.table([tmp_path], policies=True))
    assert be.load(tmp_path / "fit.nc").policy().empty
