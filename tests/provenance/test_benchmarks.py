"""From what a benchmark prints to the list of targets."""

import pytest

from benchmarks import catalogue, index, peers, printing, registers, release, run
from provenance import records
from provenance.code import ROOT, Code, Refused
from provenance.stamp import stamp


def test_the_list_has_each_target_and_what_was_not_measured(checkout, capsys, monkeypatch):
    code = Code.at(checkout.root, "bayesedu")
    printing.judge("Speed: ours (tuned)", 1234.5, least=10)
    printing.heading("Large")
    printing.judge("Gap", 3e-9, most=1e-10)
    monkeypatch.setenv("PATH", "")
    assert not peers.installed("bayesm")
    monkeypatch.undo()
    checkout.write({"results/own/README.md": capsys.readouterr().out})
    records.write(checkout.root / "results/own", stamp(code))
    assert index.text(checkout.root / "results").splitlines()[-3:] == [
        f"| [own](own/README.md) | {cells} | {code.commit[:7]} |"
        for cells in (
            "Speed: ours (tuned) | 1,234 | at least 10 | met",
            "Large. Gap | 3e-09 | at most 1e-10 | **MISSED**",
            "Large. R's bayesm |  |  | **not measured**",
        )
    ]


def test_every_benchmark_and_register_is_listed():
    files = (ROOT / "benchmarks").glob("[!_]*.py")
    own = {file.stem for file in files if "\ndef main(" in file.read_text()} - {"run"}
    assert own == set(map(catalogue.module_of, catalogue.CASES))
    assert {f"registers:{name}" for name in registers.REGISTERS} <= set(catalogue.CASES)


def test_a_result_names_no_folder_of_the_machine(tmp_path):
    assert run.without_paths(f"{tmp_path}/a.csv, {ROOT}/models/b.csv, 1/2") == "a.csv, b.csv, 1/2"


def test_a_wrong_earlier_checkout_is_not_timed(tmp_path, monkeypatch):
    monkeypatch.setenv(release.EARLIER, str(tmp_path / "absent"))
    with pytest.raises(Refused, match="does not name"):
        release.earlier_code(tmp_path)
