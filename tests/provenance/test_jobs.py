"""Results are made once, whole, and by their own run."""

import json
import os
import sys

import pytest

from provenance import jobs, records
from provenance.code import ROOT, Code
from provenance.stamp import cores, stamp

PROGRAM = """
import os, sys
from pathlib import Path
from provenance import records
from provenance.code import Code
from provenance.stamp import cores, stamp

name, root = sys.argv[1], Path.cwd()
with open(root / "started", "a") as file:
    print(name, file=file)
with records.replacing(root / "results" / name) as folder:
    (folder / "cores").write_text(str(cores()))
    if os.environ.get("KILLED") == name:
        os.kill(os.getpid(), 9)
    records.write(folder, stamp(Code.at(root, "bayesedu")), finished=name != "partial")
"""


@pytest.fixture
def run(checkout, monkeypatch):
    """Gives the exit status, and the jobs that were started."""
    root = checkout.root

    def call(names, killed="", **options):
        monkeypatch.setenv("PYTHONPATH", str(ROOT))
        monkeypatch.setenv("KILLED", killed)
        (root / "started").write_text("")
        status = jobs.run([job(root, name) for name in names.split()], **options)
        return status, " ".join((root / "started").read_text().split())

    return call


def job(root, name):
    command, code = [sys.executable, "-c", PROGRAM, name], Code.at(root, "bayesedu")
    return jobs.Job(name, code, command, root / "results" / name, root / ".work" / name)


def test_only_what_is_unfinished_or_outdated_runs_again(checkout, run):
    assert run("a b partial", killed="a") == (1, "a b partial")
    assert run("a b partial") == (1, "a partial")
    checkout.commit({"docs/page.md": "with the results"})
    assert run("a b") == (0, "")
    checkout.commit({"bayesedu/model.py": "changed = 1"})
    assert run("a b") == (0, "a b")


def test_a_fresh_run_keeps_the_old_result_until_it_ends_and_can_be_resumed(checkout, run):
    run("a b")
    assert run("a b", killed="b", fresh=True) == (1, "a b")
    assert [x.name for x in records.under(checkout.root / "results")] == ["a", "b"]
    assert not records.altered(checkout.root / "results/b")
    assert run("a b") == (0, "b")


def test_uncommitted_code_is_not_run(checkout, run, capsys):
    checkout.write({"bayesedu/model.py": "changed = 1"})
    assert run("a") == (1, "") and "uncommitted changes" in capsys.readouterr().out


def test_a_job_is_not_run_twice_at_once(checkout, run, capsys):
    lock = jobs._lock(job(checkout.root, "a"))
    assert run("a b") == (1, "b") and "another process" in capsys.readouterr().out
    os.close(lock)


@pytest.mark.skipif(sys.platform != "linux" or len(cores()) < 2, reason="needs two cores on Linux")
def test_jobs_at_once_divide_the_cores(checkout, run):
    assert run("a b", at_once=2)[0] == 0
    a, b = (json.loads((checkout.root / "results" / x / "cores").read_text()) for x in "ab")
    assert sorted(a + b) == cores()


@pytest.mark.parametrize("file", ["README.md", "new.csv", "record.json"])
def test_an_edit_is_found(checkout, file):
    checkout.write({"result/README.md": "a"})
    records.write(folder := checkout.root / "result", stamp(code := Code.at(checkout.root, "docs")))
    assert records.is_current(folder, code.fingerprint)
    (folder / file).write_text((folder / "record.json").read_text().replace(code.commit, "other"))
    assert records.altered(folder) == [file] and not records.is_current(folder, code.fingerprint)
