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
from tests.bivariate_hazard import samples as hazard
from tests.ordered_tobit import samples as tobit

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
EAGER = (
    "import bayesedu.inference.checkpoint as k, bayesedu.command as c; k.SECONDS = 0.2; c.main()"
)


def stop_once_there_are_draws(arguments, folder, how):
    process = subprocess.Popen(
        [sys.executable, "-c", EAGER, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    )
    try:
        while not any(len(v) for k, v in Checkpoint(folder).load(0)[1].items() if "returns" in k):
            assert process.poll() is None, "The fit ended before it could be stopped."
            time.sleep(0.05)
        process.send_signal(how)
        return process.communicate(timeout=60)[0], process.returncode
    finally:
        process.kill()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=["kill -9", "Ctrl-C"])
def test_a_stopped_gibbs_fit_resumes_to_the_same_draws(command, tmp_path, how):
    model, data, out = tmp_path / "model.toml", tmp_path / "students.csv", tmp_path / "out"
    command("init", "ordered_tobit", tmp_path)
    model.write_text(text := model.read_text().replace("seed = 1", ""))
    fit = ["fit", model, "--out", out, "--draws", 1500, "--cores", 1]
    printed, status = stop_once_there_are_draws(fit, out / "checkpoint", how)
    assert (status, "--resume" in printed) == ((130, True) if how == signal.SIGINT else (-9, False))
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
    whole = be.read_model(model).fit(draws=1500, seed=resumed._sampling.seed)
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


def test_a_killed_nuts_fit_keeps_its_draws(command, tmp_path):
    """On the example of the family that has only NUTS, which must also converge as it is."""
    model, out = tmp_path / "model.toml", tmp_path / "out"
    command("init", "optimal_stopping", tmp_path)
    fit = ["fit", model, "--out", out, "--cores", 1]
    stop_once_there_are_draws(fit, out / "checkpoint", signal.SIGKILL)
    kept = Checkpoint(out / "checkpoint").load(0)[1]["wage_sd"]
    status, printed, _ = command(*fit, "--resume")
    assert status == 0 and "data are simulated" in printed
    draws = be.load(out).idata["posterior"]["wage_sd"][0].to_numpy()
    assert len(kept) < len(draws) == 1000
    np.testing.assert_array_equal(draws[: len(kept)], kept)
    assert (
        command(
            "simulate", model, "--out", tmp_path / "again", "--parameters", out / "summary.csv"
        )[0]
        == 0
    )
