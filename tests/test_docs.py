"""The manual's examples, run as they are printed."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from bayesedu.modelling.registry import family_named
from tests.families import FAMILIES
from tests.families.system.samples import people

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
LAYOUT = "keys inputs reader parameters graph simulation policy results description example model"


def blocks(page):
    return re.findall(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', page.read_text(), re.S | re.M)


def page_of(family):
    return DOCS / f"{family.replace('_', '-')}.md"


def assert_printed(expected, printed, by_interval):
    """Another processor gives other draws, so decimals may differ by their Monte Carlo error. In a table
    of any units whose rows end in an interval, that is under a quarter of its width."""
    decimal = r"-?\d+\.\d+"
    pattern = f"({decimal})".join(map(re.escape, re.split(decimal, " ".join(expected.split()))))
    assert (found := re.search(pattern, " ".join(printed.split()))), printed
    wanted = []
    for line in expected.splitlines():
        values = [*map(float, re.findall(decimal, line))]
        width = values[-1] - values[-2] if by_interval and len(values) > 2 else 0
        wanted += [pytest.approx(x, abs=max(width / 4, 0.01)) for x in values]
    assert [*map(float, found.groups())] == wanted


@pytest.fixture
def follow(command, capsys, tmp_path, monkeypatch):
    """Does what a page says. A block of text must be in what the step before it printed."""
    monkeypatch.chdir(tmp_path)

    def run(page, by_interval=False):
        names, printed = {}, ""
        for language, title, code in blocks(page):
            if title:
                Path(title).write_text(code)
            elif language == "python":
                exec(code, names)
                printed = capsys.readouterr().out
            elif language == "sh":
                for line in re.findall("^bayesedu (.*)", code, re.M):
                    status, printed, error = command(*shlex.split(line, comments=True))
                    assert status == 0, (line, printed, error)
            elif language == "text":
                assert_printed(code, printed, by_interval)
        return names

    return run


@pytest.mark.verify
def test_the_tutorial(follow):
    fit = follow(DOCS / "tutorial.md")["fit"]
    assert fit.converged and Path("results/export/policies.tex").exists()


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
def test_the_tutorial_of_a_dynamic_model(follow):
    assert follow(DOCS / "dynamic-tutorial.md")["fit"].converged


@pytest.mark.verify
def test_the_page_on_tables_and_figures(follow):
    assert follow(DOCS / "paper.md")["fit"].converged


@pytest.mark.verify
@pytest.mark.timeout(5400)
@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_a_worked_example_finds_the_truth_and_draws_only_the_warnings_that_it_foretells(
    family, follow
):
    fit = follow(page_of(family), by_interval=True)["fit"]
    assert fit.converged, fit.verdict
    p, summary = fit.model.parts.parameters, fit.summary()
    truth = pd.Series(p.read(fit.model.spec.parameters), p.names)
    gaps = ((summary["mean"] - truth) / summary["sd"]).dropna()
    assert len(gaps) > 10 and gaps.abs().max() < 4.5, gaps.abs().nlargest(3)
    fit = be.load("study/results")
    fit.policy()
    # These are within Monte Carlo error of the bound of a warning, so they may draw none.
    borderline = {
        "wage_equilibrium": ["rests on the prior on college_taste"],
        "time_allocation": ["rests on the prior on consumption_year"],
        "household_schooling": [
            '"A school in each village" on P(a child aged 12-15 attends this year) rests'
        ],
    }
    foretold = ({"bivariate_hazard": ["rests on the prior on frailty_cov"]} | borderline).get(
        family, []
    )
    if family == "time_allocation":
        foretold.append('For "Equal odds of promotion", the solver\'s own error')
    if family not in borderline:
        assert bool(fit.notes) == bool(foretold)
    assert not [note for note in fit.notes if not any(text in note for text in foretold)]


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
def test_the_page_on_sensitivity(follow):
    assert set(follow(DOCS / "sensitivity.md")["rows"]["check"]) == {"prior", "held"}


@pytest.mark.verify
def test_the_readme(follow):
    assert follow(ROOT / "README.md")["fit"].converged and Path("report.html").exists()


@pytest.mark.verify
def test_the_pages_on_calibration_commands_and_clusters(follow):
    follow(DOCS / "calibration.md")
    shutil.copytree("study", ".", dirs_exist_ok=True)
    local, remote = (follow(DOCS / f"{page}.md")["fit"] for page in ("commands", "cluster"))
    assert (
        local.summary().equals(remote.summary()) and Path("calibration/calibration.html").exists()
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_the_layout_and_its_page_has_valid_policies(family):
    package = Path(be.__file__).with_name("families") / family
    assert {path.stem for path in package.iterdir()} >= set(LAYOUT.split())
    for code in (code for language, _, code in blocks(page_of(family)) if language == "toml"):
        for policy in tomllib.loads(code).get("policy", []):
            family_named(family).definition.policies.levers.parse(policy)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "reports/README.md", *DOCS.glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall("^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor.replace("-", " ") in headings, (page.name, anchor)


@pytest.mark.verify
def test_the_guide_to_wrapping_a_solver(tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (DOCS / "solvers.md").read_text(), re.S))
    (script := tmp_path / "guide.py").write_text(code)
    found = runpy.run_path(script)
    draws = found["trace"]["posterior"]["benefit"]
    assert float(draws.mean()) == pytest.approx(0.4, abs=3.5 * float(draws.std()))
    assert float(draws.std()) < 0.1
    assert np.diff(found["reservation_wages"](0.4, 0.9, 12)).max() < 0


@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
def test_each_model_for_those_who_come_from_stata_or_r_is_read():
    data = people().rename(
        columns={"x": "ability", "z": "distance", "v": "children", "d": "degree"}
    )
    data = data.rename(columns={"works": "employed", "y": "lwage", "years": "educ"})
    data = data.assign(pv1=data.lwage, pv2=data.lwage + 1, pv3=data.educ)
    _, *files = (tomllib.loads(code) for _, _, code in blocks(DOCS / "coming-from-stata-or-r.md"))
    assert len(files) == 6
    for keys in files:
        assert set(keys["equations"]) <= set(be.EquationSystem(data, **keys).parts.reported.blocks)
