"""The site that `make docs` builds, and the file that says how to cite the project."""

import inspect
import json
import re
import shutil
import subprocess
import sys
from html import unescape
from pathlib import Path
from urllib.parse import unquote

import pytest
import yaml

import bayesedu as be
from bayesedu.command.app import app
from bayesedu.extending import Finding, Fit, Model
from bayesedu.modelling.calibration import Calibration
from bayesedu.report.side_by_side import Table
from tests.surface import members

ROOT = Path(__file__).parents[1]
PUBLIC = [getattr(be, name) for name in be.__all__]
MODELS = [kind for kind in PUBLIC if hasattr(kind, "family")]
INTERNAL = {"parts", "analysis", "definition"}
pytestmark = pytest.mark.xdist_group("site")


def build(source, out, *options):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", *options]
    command += ["--conf-dir", ROOT / "docs", source, out]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    done = build(ROOT, out := tmp_path_factory.mktemp("site"))
    assert done.returncode == 0, done.stderr
    return out


@pytest.fixture(scope="module")
def pages(site):
    return {path: path.read_text("utf-8") for path in site.rglob("*.html")}


@pytest.fixture(scope="module")
def entries(site):
    """The reference's text for each name, such as "Fit.policy", as HTML."""
    _, *found = re.split(
        r'<dt class="sig sig-object py" id="bayesedu\.(?:[a-z_]+\.)*?([A-Z][\w.]*|\w+)">',
        (site / "docs/reference.html").read_text("utf-8"),
    )
    return {
        name: text.partition("</dt>")[2].partition("</dd></dl>")[0]
        for name, text in zip(found[::2], found[1::2], strict=True)
    }


def words(html):
    return unescape(re.sub("<.*?>", "", html, flags=re.S))


def offered():
    """Each public name, under the class that users meet it in."""
    found = {name: getattr(be, name) for name in be.__all__}
    fits = [model.definition.fit for model in MODELS]
    for kind in [Model, Fit, *MODELS, *fits, Table, Calibration, Finding]:
        found[kind.__name__] = kind
        base = Model if kind in MODELS else Fit if kind in fits else object
        for name in {name.partition(".")[2] for name in members("", kind)} - INTERNAL:
            member = getattr(kind, name, None)
            if (callable(member) or isinstance(member, property)) and not hasattr(base, name):
                found[f"{kind.__name__}.{name}"] = member
    return found


def test_every_page_is_in_the_navigation(site):
    assert "url=docs/index.html" in (site / "index.html").read_text()
    front = (site / "docs/index.html").read_text("utf-8")
    sidebar = front.partition('class="sidebar-tree"')[2].partition("</aside>")[0]
    listed = {(site / "docs" / x).resolve() for x in re.findall('href="([^"#]+)"', sidebar)}
    for pattern in "docs/*.md", "reports/**/README.md", "benchmarks/results/**/README.md":
        own = (path.relative_to(ROOT).with_suffix(".html") for path in ROOT.glob(pattern))
        absent = {str(x) for x in own if site / x not in listed and "/." not in str(x)}
        assert absent <= {"docs/index.html"}


def test_links_and_pictures_lead_somewhere(pages):
    ids = {path: set(re.findall(' id="(.*?)"', html)) for path, html in pages.items()}
    links = {
        (path.parent, target or path.name, anchor)
        for path, html in pages.items()
        for target, anchor in re.findall(r' (?:href|src)="(?!\w+:)([^"#?]*)[^"#]*#?([^"]*)"', html)
    }
    for folder, target, anchor in links:
        assert (path := (folder / unquote(target)).resolve()).exists(), (folder, target)
        assert not anchor or anchor in ids[path], (target, anchor)
    assert any(target.endswith(".png") for _, target, _ in links)


def test_the_reference_explains_every_public_name_and_argument(entries):
    wanted = offered()
    assert set(entries) == set(wanted)
    for name, member in wanted.items():
        assert member.__doc__ and len(words(entries[name]).split()) > 3, name
        if member in MODELS or inspect.isroutine(member):
            described = re.findall(r"<strong>(\w+)</strong> \N{EN DASH} \S", entries[name])
            assert set(described) == set(inspect.signature(member).parameters) - {"self"}, name
    assert not INTERNAL & set(re.findall(r"<strong>(\w+)</strong>", "".join(entries.values())))


def test_the_reference_has_every_command_and_flag(site):
    commands = (site / "docs/reference.html").read_text("utf-8").split('<section id="bayesedu-')
    texts = {text.partition('"')[0]: words(text) for text in commands[1:]}
    assert set(texts) == {name for name in app if not name.startswith("-")}
    for name, text in texts.items():
        assert "sphinx" not in text.partition("Made with")[0], name
        for flag in inspect.signature(app[name].default_command).parameters.values():
            assert flag.kind != flag.KEYWORD_ONLY or f"--{flag.name.replace('_', '-')}" in text


def test_mathematics_is_typeset(site, pages):
    for path in site.glob("docs/*.html"):
        source = (ROOT / "docs" / path.name).with_suffix(".md").read_text("utf-8")
        assert pages[path].count('display="block"') >= source.count("\n$$\n") / 2, path.name
        prose = words(re.sub(r"<(pre|code|script|style)\b.*?</\1>", "", pages[path], flags=re.S))
        assert not re.findall(r"\\[a-zA-Z(\[]+|[_^]\{", prose), path.name
        assert prose.count("$") <= source.count(r"\$"), path.name
    assert "<mi>\N{GREEK SMALL LETTER BETA}</mi>" in pages[site / "docs/solvers.html"]


def test_a_code_block_has_its_title_and_colours(site, pages):
    block = r'caption-text">pyproject\.toml<.*?highlight-toml.*?<span class="k">\[build-system\]'
    assert re.search(block, pages[site / "docs/new-family.html"], re.S)


def test_the_search_finds_a_word(site):
    script = (site / "searchindex.js").read_text("utf-8")
    index = json.loads(script.removeprefix("Search.setIndex(").removesuffix(")"))
    assert index["docnames"].index("docs/bivariate-hazard") in index["terms"]["hazard"]


def test_nothing_is_loaded_from_another_host(site, pages):
    for path, html in pages.items():
        loading = r"""<(?!a\b)\w+\b[^>]*\b(?:src|srcset|href|data)=["']?(?:\w+:)?//[^>]*"""
        assert not re.findall(loading, html), path
    for path in [*pages, *site.rglob("*.css"), *site.rglob("*.js")]:
        fetching = r"""(?:url\(|@import |import\(|fetch\()["']?(?:\w+:)?//"""
        assert not re.findall(fetching, path.read_text("utf-8")), path


def test_a_bad_formula_or_a_dead_link_fails_the_build_and_other_links_do_not(tmp_path):
    (docs := tmp_path / "source/docs").mkdir(parents=True)
    (results := docs.parent / "benchmarks/results/sweeps").mkdir(parents=True)
    (results / "README.md").write_text("# Sweeps\n")
    (results.parent / "README.md").write_text("# Results\n\n[Sweeps](sweeps/README.md)\n")
    shutil.copy(ROOT / "README.md", docs.parent / "NOTES.md")
    (docs / "index.md").write_text(
        "# Front\n\n$\\nonsense{x}$ [gone](gone.md) [notes](../NOTES.md) [folder](../benchmarks)\n"
        "[all](../benchmarks/results/README.md) [later](../benchmarks/results/later/README.md)\n"
    )
    done = build(docs.parent, tmp_path / "site", "--define", "suppress_warnings=toc")
    warned = [line for line in done.stderr.splitlines() if "toctree" not in line]
    assert done.returncode and len(warned) == 2, done.stderr
    assert "gone.md" in done.stderr and r"\nonsense{x} does not convert" in done.stderr
    front = (tmp_path / "site/docs/index.html").read_text("utf-8")
    assert "results/sweeps/README.html" in front and list(tmp_path.glob("site/**/NOTES.md"))


def test_the_citation_has_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == be.__version__ and citation["cff-version"] == "1.2.0"
    assert citation["authors"] and citation["message"] and citation["title"]
