"""The plugin of `make verify`, on a small suite."""

import json
import os
import subprocess
import sys

import pytest

from provenance import outcomes
from provenance.code import ROOT
from provenance.work import work_folder

SUITE = {
    "pyproject.toml": '[tool.pytest.ini_options]\ntestpaths = ["tests"]\nmarkers = ["verify"]',
    "tests/test_docs.py": "import pytest\n@pytest.mark.verify\ndef test_docs(): pass",
    "tests/test_long.py": """
import os, pytest
pytestmark, TROUBLE = pytest.mark.verify, os.environ["TROUBLE"]

@pytest.fixture
def cleaned():
    yield
    assert TROUBLE != "some"

@pytest.mark.xfail
def test_expected(): print("15 of 20"); assert False
def test_teardown(cleaned): pass
@pytest.mark.skipif(TROUBLE == "some", reason="")
def test_skipped(): pass
def test_killed():
    if TROUBLE == "kill": os.kill(os.getpid(), 9)
""",
}


@pytest.fixture
def verify(checkout):
    checkout.commit(SUITE)

    def call(*arguments, trouble=""):
        settings = {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        done = subprocess.run(
            [
                sys.executable,
                "-m",
                "pytest",
                "-m",
                "verify",
                "-p",
                "provenance.verifying",
                *arguments,
            ],
            cwd=checkout.root,
            env=os.environ | settings | {"TROUBLE": trouble},
            capture_output=True,
            text=True,
        )
        return done.returncode, " ".join(done.stdout.splitlines()[-2:])

    return call


def told(found, status, *phrases):
    assert found[0] == status and all(phrase in found[1] for phrase in phrases), found


def test_under_xdist_only_what_has_not_passed_runs_again(checkout, verify):
    workers = "-p", "xdist.plugin", "-n", "2", "--dist", "worksteal"
    told(verify(*workers, trouble="some"), 1, "3 passed now and 0", "NOT passed: 2 of 5")
    kept = outcomes.passed(work_folder(checkout.root) / "verify.jsonl")
    assert [entry["printed"] for entry in kept if "printed" in entry] == ["15 of 20\n"]
    told(verify(*workers), 0, "2 passed now and 3", "The whole has passed")
    told(verify(*workers), 0, "0 passed now and 5", "The whole has passed")
    told(verify(*workers, "--fresh", trouble="kill"), 1, "1 failed", "NOT passed")


def test_a_killed_run_goes_on_even_if_it_was_fresh(verify):
    told(verify("tests/test_long.py"), 0, "4 passed now", "a part")
    assert verify("--fresh", trouble="kill")[0] == -9
    told(verify("-k", "docs"), 0, "0 passed now and 1", "NOT passed: 1 of 5")
    told(verify(), 0, "1 passed now and 4", "The whole has passed")


def test_a_change_outdates_the_tests_that_depend_on_it(checkout, verify):
    verify()
    checkout.commit({"docs/page.md": "changed", "reports/first/README.md": ""})
    told(verify(), 0, "1 passed now and 4")
    checkout.write({"bayesedu/model.py": "changed = 1"})
    told(verify(), 0, "5 passed now and 0", "with uncommitted changes")
    last = (checkout.root / ".work/verify.jsonl").read_text().splitlines()[-1]
    assert json.loads(last)["commit"].endswith("+uncommitted")


def test_a_line_that_was_cut_short_costs_no_other(tmp_path):
    (log := tmp_path / "log").write_text('{"test": "a", "co')
    outcomes.append(log, entry := {"test": "b", "code": "c", "outcome": "passed"})
    assert outcomes.passed(log) == [entry]
