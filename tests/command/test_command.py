import subprocess
import sys

import pandas as pd
import pytest

from bayesedu.command import run

SHORT = ["--draws", 50, "--tune", 20, "--chains", 2]
HEADERS = {
    "summary.csv": "parameter,mean,sd,p_positive,lower,upper,ess_bulk,ess_tail,r_hat",
    "policies.csv": "policy,group,quantity,baseline,counterfactual,effect,lower,upper",
}


@pytest.fixture
def example(tmp_path):
    assert run(["init", "ordered_tobit", str(tmp_path)]) == 0
    return tmp_path / "model.toml"


def test_help_does_not_import_pymc():
    code = "import sys, bayesedu.command as c; c.run(['--help']); print(sorted(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "replicate" in output and "'pymc'" not in output and "'numba'" not in output


@pytest.mark.parametrize(
    "family",
    [
        "ordered_tobit",
        *(pytest.param(x, marks=pytest.mark.verify) for x in ("bivariate_hazard", "system")),
    ],
)
def test_a_new_model_runs_as_it_is(family, command, tmp_path):
    model, out = tmp_path / "model.toml", tmp_path / "out"
    assert command("init", family, tmp_path)[0] == 0
    status, printed, _ = command("check", model)
    assert status == 0 and "0 dropped" in printed and "mean" in printed
    status, printed, warned = command("fit", model, "--out", out)
    assert status == 0 and "The chains converged" in printed
    # With one spell of school each, 600 people say little about its frailty. That is said of the
    # correlation, and of the policy's effect.
    doubts = [line for line in warned.splitlines() if "rests on the prior on frailty_cov" in line]
    assert len(doubts) == 2 * (family == "bivariate_hazard")
    assert {line for line in (printed + warned).splitlines() if "Warning" in line} == set(doubts)
    assert (out / "sensitivity.csv").read_text().startswith("policy,quantity,check,varied,")
    for name, header in HEADERS.items():
        assert (out / name).read_text().splitlines()[0] == header
    for text in [printed, (out / "notes.txt").read_text(), (out / "report.html").read_text()]:
        assert "data are simulated" in text

    again = tmp_path / "again"
    assert command("simulate", model, "--out", again, "--parameters", out / "summary.csv")[0] == 0
    assert command("check", again / "model.toml")[0] == 0


def test_policies_and_the_report_from_a_saved_fit(example, command):
    out, policy = example.parent / "out", example.parent / "policy.toml"
    assert command("fit", example, "--out", out, *SHORT)[0] == 3
    saved = (out / "fit.nc").read_bytes()
    policy.write_text('[[policy]]\nname = "Richer"\nset = { income = "income * 1.5" }\n')
    assert command("policy", out, policy)[0] == 3
    (out / "report.html").unlink()
    status, printed, _ = command("report", out)
    assert status == 3 and "did not converge" in printed
    assert set(pd.read_csv(out / "policies.csv")["policy"]) == {
        "One more compulsory year",
        "Richer",
    }
    page = (out / "report.html").read_text()
    assert "Richer" in page and "did not converge" in page

    assert command("export", out)[0] == 3
    assert "Richer" in (out / "export" / "policies.tex").read_text()

    status, _, error = command("fit", example, "--out", out, *SHORT)
    assert status == 2 and "--overwrite" in error
    assert (out / "fit.nc").read_bytes() == saved


def test_simulation_needs_only_covariates(example, command):
    data = example.with_name("students.csv")
    original = pd.read_csv(data)
    original.drop(columns=["grade", "unemployed"]).to_csv(data, index=False)
    assert command("simulate", example, "--out", example.parent / "new", "--seed", 1)[0] == 0
    simulated = pd.read_csv(example.parent / "new" / "simulated_data.csv")
    pd.testing.assert_frame_equal(simulated.round(4), original)


def test_replicate(command, tmp_path):
    assert command("replicate", "li_completion", "--out", tmp_path)[0] == 0
    comparison = pd.read_csv(tmp_path / "comparison.csv")
    assert list(comparison) == ["table", "quantity", "published", "ours"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("limits =", "limts =", 'model.toml: The key "limts" is unknown. Did you mean "limits"?'),
        ("data =", "dat =", '"data"'),
        ("[9, 10, 11, 12]", "[9, 10, 11]", 'students.csv: column "grade" has the value 12'),
        ('"students.csv"', '"absent.csv"', "absent.csv cannot be opened"),
        ('"ordered_tobit"', '"tobit"', 'no family "tobit"'),
        ("limits = [0, 1]", "limits = [0, 1", "model.toml is not valid TOML"),
        ("seed = 1", "seed = -1", "sampling.seed = -1 is not valid"),
    ],
)
def test_bad_model_files_exit_with_2(example, command, old, new, message):
    example.write_text(example.read_text().replace(old, new))
    status, _, error = command("fit", example, "--out", example.parent / "out")
    assert status == 2 and message in error and len(error.splitlines()) == 1
    assert not (example.parent / "out").exists()


def test_other_mistakes_exit_with_2(example, command):
    folder = example.parent
    for arguments, message in {
        ("fit", example): "--out",
        ("fit", example, "--out", folder, "--sampler", "hmc"): "hmc",
        ("fit", example, "--out", example / "inside"): "cannot be written",
        ("init", "ordered_tobit", folder): "already exists",
        ("demo", "li"): "li_completion",
        ("report", folder): "no saved fit",
        ("replicate", "card", "--out", folder): "no published table",
    }.items():
        status, _, error = command(*arguments)
        assert status == 2 and message in error
