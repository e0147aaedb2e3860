"""A run that is stopped, by any means, goes on from its checkpoint."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import bayesedu as be
from bayesedu.inference import checkpoint, gibbs
from bayesedu.inference.checkpoint import Checkpoint
from tests.families.bivariate_hazard import samples as hazard
from tests.families.ordered_tobit import samples as tobit

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
EAGER = """
import signal, bayesedu.command, bayesedu.inference.checkpoint
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts out ignoring it.
bayesedu.inference.checkpoint.SECONDS = 0.2
bayesedu.command.main()
"""
PLAIN_TOBIT = """
family = "ordered_tobit"
data = "students.csv"
outcome = "y ~ x"
limits = [0, 1]
sampling = { sampler = "nuts", seed = 1 }
"""


def stop_once_there_are_draws(arguments, folder, how, block, key=0):
    process = subprocess.Popen(
        [sys.executable, "-c", EAGER, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    )
    try:
        while not len(Checkpoint(folder).load(key)[1].get(block, ())):
            assert process.poll() is None, "The fit ended before it could be stopped."
            time.sleep(0.05)
        process.send_signal(how)
        return process.communicate(timeout=60)[0], process.returncode
    finally:
        process.kill()


def test_ctrl_c_leaves_a_checkpoint_and_says_how_to_go_on(command, tmp_path):
    command("init", "ordered_tobit", tmp_path)
    fit, folder = ["fit", tmp_path / "model.toml", "--out", tmp_path], tmp_path / "checkpoint"
    printed, status = stop_once_there_are_draws(fit, folder, signal.SIGINT, "draws_returns")
    assert status == 130 and "--resume" in printed
    assert len(Checkpoint(folder).load(0)[1]["draws_returns"])


@pytest.mark.verify
def test_a_killed_gibbs_fit_resumes_to_the_same_draws(command, tmp_path):
    model, data, out = tmp_path / "model.toml", tmp_path / "students.csv", tmp_path / "out"
    command("init", "ordered_tobit", tmp_path)
    model.write_text(text := model.read_text().replace("seed = 1", ""))
    fit = ["fit", model, "--out", out, "--draws", 1500, "--cores", 1]
    assert (
        stop_once_there_are_draws(fit, out / "checkpoint", signal.SIGKILL, "draws_returns")[1] == -9
    )
    assert not (out / "fit.nc").exists()

    def refused(*more):
        status, _, error = command(*fit, *more)
        return error if status == 2 else ""

    assert "interrupted run" in refused()
    assert "sampling settings have changed" in refused("--resume", "--chains", 2)
    model.write_text(text.replace("correlated = true", "correlated = false"))
    assert "model has changed" in refused("--resume")
    model.write_text(text)
    data.write_text((rows := data.read_text()) + rows.splitlines()[1] + "\n")
    assert "data have changed" in refused("--resume")
    data.write_text(rows)

    status, printed, _ = command(*fit, "--resume")
    assert status == 0 and "Resuming" in printed and not (out / "checkpoint").exists()
    resumed = be.load(out)
    whole = be.read_model(model).fit(draws=1500, seed=resumed.analysis.sampling.seed)
    xr.testing.assert_equal(resumed.idata["posterior"], whole.idata["posterior"])

    (out / "summary.csv").unlink()
    assert command(*fit, "--resume")[0] == 0 and (out / "summary.csv").exists()


@pytest.mark.parametrize("family", [tobit, hazard])
def test_a_lengthened_run_resumes_without_repeating_work(family, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS", 0.0)
    monkeypatch.setattr("bayesedu.inference.samplers.DEFAULT_DRAWS", 30)
    monkeypatch.setattr(gibbs.Gibbs, "longest", 4)
    model, save, saves = family.model(), Checkpoint.save, []

    def save_then_fail(self, chain, progress, arrays):
        save(self, chain, progress, arrays)
        saves.append((progress["thin"], chain))
        if saves[-1] == (4, 1) and saves.count((4, 1)) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_then_fail)
    with pytest.raises(KeyboardInterrupt):
        model.fit(seed=1, chains=2, cores=1, checkpoint=tmp_path)
    before = len(saves)
    resumed = model.fit(seed=1, chains=2, checkpoint=tmp_path)
    assert set(saves[before:]) <= {(4, 1)}
    xr.testing.assert_equal(
        resumed.idata["posterior"], model.fit(seed=1, chains=2).idata["posterior"]
    )


def assert_a_killed_nuts_fit_keeps_its_draws(command, folder, block, draws, key=0):
    out = folder / "out"
    fit = ["fit", folder / "model.toml", "--out", out, "--cores", 1, "--draws", draws]
    stop_once_there_are_draws(fit, out / "checkpoint", signal.SIGKILL, block, key)
    kept = Checkpoint(out / "checkpoint").load(key)[1][block]
    assert command(*fit, "--resume")[0] == 0
    whole = be.load(out).idata["posterior"][block][0].to_numpy()
    assert len(kept) < len(whole) == draws
    np.testing.assert_array_equal(whole[: len(kept)], kept)


@pytest.mark.verify
def test_a_killed_nuts_fit_keeps_its_draws(command, tmp_path):
    tobit.students(20_000).to_csv(tmp_path / "students.csv")
    (tmp_path / "model.toml").write_text(PLAIN_TOBIT)
    assert_a_killed_nuts_fit_keeps_its_draws(command, tmp_path, "outcome", 1500)


@pytest.mark.verify
def test_the_stopping_example_survives_a_kill_and_converges(command, tmp_path):
    command("init", "optimal_stopping", tmp_path)
    assert_a_killed_nuts_fit_keeps_its_draws(command, tmp_path, "wage_sd", 1000, "0_mode-1")
    again = ["--out", tmp_path / "again", "--parameters", tmp_path / "out" / "summary.csv"]
    assert command("simulate", tmp_path / "model.toml", *again)[0] == 0
