"""Exported tables compile under pdflatex, and stay inside the margins."""

import re
import shutil
import subprocess

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayesedu as be
from bayesedu.report.blocks import Grid
from bayesedu.report.latex import latex
from tests.modelling.test_storage import WITH_DATA
from tests.report.samples import AWKWARD, fitted, people
from tests.report.test_browser import NEWER

pytestmark = [
    pytest.mark.skipif(not shutil.which("pdflatex"), reason="install pdflatex"),
    pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning"),
]
PAGES = [
    r"\documentclass{article}",
    r"\documentclass[12pt,a4paper]{article}\usepackage[margin=1in]{geometry}",
]
NAMES = [
    "Leave at ≥ 18 \N{EN DASH} β €5 <&>",
    "Łódź, Gdańsk, Częstochowa «Москва» 北京 😀",
    "a_name" * 12,
    "W" * 19,
    AWKWARD,
]


def faults(body, folder, pages=PAGES):
    found = []
    for page in pages:
        preamble = page + r"\usepackage{booktabs,longtable}\begin{document}"
        (folder / "a.tex").write_text(f"{preamble}\n{body}\\end{{document}}")
        (folder / "a.aux").unlink(missing_ok=True)
        for _ in range(2):
            log = subprocess.run(
                ["pdflatex", "-halt-on-error", "a"], cwd=folder, capture_output=True
            )
        found += re.findall(r"^(?:!|Overfull \\hbox).*\n.*", log.stdout.decode("latin-1"), re.M)
        assert found or log.returncode == 0
    return found


def policy_grids(names):
    wide = pd.DataFrame({"policy": names, "group": names[::-1], "quantity": names})
    wide[["baseline", "counterfactual", "effect", "lower", "upper"]] = -0.001234
    return Grid.of(wide), Grid.of(wide.assign(baseline=-9.9e11)), Grid.of(wide.iloc[:1, 2:5])


def test_a_table_that_is_too_wide_would_be_seen(tmp_path):
    assert faults(r"\begin{longtable}{l}" + "W" * 60 + r"\end{longtable}", tmp_path, PAGES[1:])


def test_awkward_labels(tmp_path):
    assert not faults(
        "".join(latex(grid, NAMES[1], NAMES) for grid in policy_grids(NAMES)), tmp_path
    )


def test_many_fits_with_long_names(tmp_path):
    fit = fitted(people(), labels={"dist": NAMES[2], "reg": NAMES[3], "outcome": NAMES[1] * 3})
    tables = (
        be.table(
            {f"{NAMES[k % 5]} {k}": fit for k in range(count)}, intervals=intervals, title=NAMES[2]
        )
        for count, intervals in [(1, False), (5, False), (12, True)]
    )
    assert not faults("".join(table.to_latex() for table in tables), tmp_path)


@pytest.mark.verify
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.text(max_size=60) | st.text(st.characters(max_codepoint=0x250)), min_size=3, max_size=6
    )
)
def test_any_labels(tmp_path, names):
    assert not faults(
        "".join(latex(grid, names[0], names) for grid in policy_grids(names)), tmp_path
    )


@pytest.mark.verify
@pytest.mark.parametrize("path", WITH_DATA + NEWER)
def test_each_familys_export(path, tmp_path):
    written = (fit := be.load(path)).export(tmp_path)
    body = "".join(file.read_text() for file in written if file.suffix == ".tex")
    assert not faults(body + be.table([fit, fit], policies=True).to_latex(), tmp_path)


@pytest.mark.verify
def test_the_demos_export(command, tmp_path):
    assert command("demo", "--out", tmp_path)[0] == command("export", tmp_path)[0] == 0
    body = "".join(file.read_text() for file in tmp_path.glob("export/*.tex"))
    assert "continued" not in body and not faults(body, tmp_path)
