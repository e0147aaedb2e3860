"""A report or a benchmark's result is only ever written by its run."""

import pytest

from bayesedu.data import studies
from benchmarks import catalogue, index
from provenance import records
from provenance.code import ROOT

REPORTS = ROOT / "reports"


def test_no_result_was_edited():
    found = [*records.under(REPORTS), *records.under(catalogue.RESULTS)]
    edited = {folder.name: names for folder in found if (names := records.altered(folder))}
    assert not edited, "Change the code, and run `make reports` or `make bench`."


def test_the_list_of_targets_is_that_of_the_results():
    page = catalogue.RESULTS / "README.md"
    if page.exists() or records.under(catalogue.RESULTS):
        assert page.read_text("utf-8") == index.text(catalogue.RESULTS), "Run `make bench`."


@pytest.mark.verify
def test_every_report_has_a_record():
    assert not [name for name in studies.folders() if records.altered(REPORTS / name)]


@pytest.mark.verify
def test_every_benchmark_has_a_record():
    assert not [case for case in catalogue.CASES if records.altered(catalogue.folder_of(case))]
