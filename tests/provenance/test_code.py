"""What makes a result out of date."""

import pytest

from benchmarks import catalogue
from provenance.code import LIBRARY, Code, Refused
from provenance.stamp import stamp
from reports import depends

BENCHMARKS = {
    "benchmarks/own.py": "def main():\n    from benchmarks import shared",
    "benchmarks/shared.py": "from .peers import run\nrun('first')",
    "benchmarks/peers.py": "",
}


@pytest.mark.parametrize(
    ("file", "outdated"),
    [
        ("bayesedu/model.py", "fit report benchmark"),
        ("constraints.txt", "fit report benchmark"),
        ("bayesedu/report/page.py", "report benchmark"),
        ("bayesedu/command/new.py", "report benchmark"),
        ("bayesedu/families/one/description.py", "report benchmark"),
        ("bayesedu/families/one/graph.py", "fit report benchmark"),
        ("bayesedu/families/two/graph.py", "report benchmark"),
        ("reports/study_page.py", "report"),
        ("models/third/table.csv", "report"),
        ("models/first/model.toml", "report benchmark"),
        ("models/fourth/model.toml", ""),
        ("benchmarks/r/peer.R", "benchmark"),
        ("benchmarks/peers.py", "benchmark"),
        ("benchmarks/other.py", ""),
        ("benchmarks/results/own/README.md", ""),
        ("reports/third/README.md", ""),
        ("docs/page.md", ""),
    ],
)
def test_a_commit_outdates_only_what_depends_on_it(checkout, file, outdated):
    checkout.commit(BENCHMARKS)
    codes = {
        "fit": depends.of_fit(checkout.root, "one"),
        "report": depends.of_report(checkout.root, "third"),
        "benchmark": catalogue.code_of("own:case", checkout.root),
    }
    checkout.commit({file: "changed = 1"})
    assert [name for name, code in codes.items() if code.has_changed()] == outdated.split()


def test_prose_is_no_change_of_code(checkout):
    checkout.commit({"models/first/study.py": 'ABOUT = "One."\ndef f(x):\n    return x'})
    shown, tested = (Code.at(checkout.root, "models", about=about) for about in (True, False))
    checkout.commit(
        {"models/first/study.py": 'ABOUT = "One."\ndef f(x):\n    "So."\n    return (x)  # !'}
    )
    assert not (shown.has_changed() or tested.has_changed())
    checkout.commit({"models/first/study.py": 'ABOUT = "Two."\ndef f(x):\n    return x'})
    assert shown.has_changed() and not tested.has_changed()
    checkout.commit({"models/first/study.py": 'ABOUT = "One."\ndef f(x):\n    return "x"'})
    assert tested.has_changed()


def test_another_clone_has_the_same_fingerprint(checkout, tmp_path):
    checkout.git("clone", "-q", ".", tmp_path / "clone")
    here, there = (Code.at(root, *LIBRARY) for root in (checkout.root, tmp_path / "clone"))
    assert here.fingerprint == there.fingerprint


@pytest.mark.parametrize("file", ["bayesedu/model.py", "bayesedu/new.py"])
def test_uncommitted_code_gets_no_stamp(checkout, file):
    checkout.write({"docs/page.md": "This does not count."})
    before = Code.at(checkout.root, *LIBRARY)
    assert stamp(before)["commit"] == before.commit
    checkout.write({file: "changed = 1"})
    with pytest.raises(Refused, match="changed during the run"):
        stamp(before)
    with pytest.raises(Refused, match=f"uncommitted changes to {file}"):
        stamp(Code.at(checkout.root, *LIBRARY))


def test_outside_a_checkout(checkout, tmp_path):
    for folder in tmp_path, checkout.root / "docs":
        with pytest.raises(Refused, match="is not a git checkout"):
            Code.at(folder, *LIBRARY)
