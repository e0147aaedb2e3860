"""Work that is sent elsewhere gives the results of a local run."""

import os
import signal
import time
import warnings
from collections import Counter
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bayesedu as be
from bayesedu.command import workers
from bayesedu.inference import remote
from bayesedu.modelling.model import model_of
from tests.families.household_schooling import samples as households
from tests.families.ordered_tobit.samples import VARIANTS, model
from tests.families.system import samples as system
from tests.modelling.test_storage import WITH_DATA
from tests.stand_ins import few_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
on_cluster = pytest.mark.xdist_group("cluster")


def assert_same_draws(first, second):
    xr.testing.assert_equal(*(fit.idata["posterior"].to_dataset() for fit in (first, second)))


@pytest.fixture(scope="module")
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as running:
        yield running


def test_threads_give_the_draws_of_a_run_that_lengthens():
    slow = model(**VARIANTS["two levels"], sampling={"seed": 1, "chains": 2, "sampler": "gibbs"})
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr("bayesedu.inference.samplers.DEFAULT_DRAWS", 100)
        local, elsewhere = slow.fit(), slow.fit(executor=pool)
    assert local.idata.attrs["thin"] > 1
    assert_same_draws(local, elsewhere)


class Counting(Executor):
    def __init__(self, inner):
        self.inner, self.jobs = inner, Counter()

    def submit(self, job, *arguments):
        self.jobs[getattr(job, "func", job).__name__] += 1
        return self.inner.submit(job, *arguments)


@pytest.fixture
def pool(request):
    """Of threads, or of a Dask cluster."""
    if request.param == "threads":
        with ThreadPoolExecutor(2) as threads:
            yield Counting(threads)
    else:
        with workers.executor_at(request.getfixturevalue("cluster").scheduler_address) as dask:
            yield Counting(dask)


@pytest.mark.xdist_group("system")
@pytest.mark.parametrize("pool", few_of(["threads", "dask"], [0]), indirect=True)
def test_imputations_can_be_shared_out(pool, tmp_path):
    people = system.people()
    chosen = system.model(
        "regression", [people.assign(y=people.y + k * people.z) for k in range(3)]
    )
    elsewhere = chosen.fit(seed=1, draws=60, executor=pool, checkpoint=tmp_path)
    assert pool.jobs == {"imputation": 3}
    assert_same_draws(chosen.fit(seed=1, draws=60), elsewhere)
    assert_same_draws(chosen.fit(seed=1, draws=60, checkpoint=tmp_path), elsewhere)


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
@pytest.mark.parametrize("family", ["household_schooling", "optimal_stopping", "dynamic_choice"])
@pytest.mark.parametrize("pool", ["dask"], indirect=True)
def test_the_starts_of_a_search_for_modes_can_be_shared_out(family, pool):
    fixtures = Path(__file__).parents[1] / "fixtures"
    chosen = be.load(max(fixtures.glob(f"format_*_{family}.nc"))).model
    policy = chosen.spec.policy[0]
    if family != "optimal_stopping":  # whose fixture already has several starts
        solver = chosen.spec.solver.model_dump() | {"starts": 3}
        chosen = model_of(type(chosen), chosen.parts.with_keys({"solver": solver}))
    options = {"seed": 1, "draws": 20, "tune": 30, "chains": 2}
    local, elsewhere = chosen.fit(**options), chosen.fit(**options, executor=pool)
    assert_same_draws(local, elsewhere)
    assert pool.jobs["climb"] > 1
    pd.testing.assert_frame_equal(local.policy(policy), elsewhere.policy(policy, executor=pool))
    assert pool.jobs["outcomes"] > 1


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(*each.values, id=each.id, marks=pytest.mark.verify)
        if "allocation" in each.id or "household" in each.id
        else each
        for each in WITH_DATA
    ],
)
def test_the_draws_of_a_policy_can_be_shared_out(path):
    fit = be.load(path)
    fit.analysis.finer = []  # They run here, and leave the tables of format 1 as they are.
    with ThreadPoolExecutor(2) as pool:
        table = fit.policy(executor=pool)
    expected = pd.read_csv(path.with_suffix(".policies.csv"))
    pd.testing.assert_frame_equal(table, expected, rtol=1e-6, check_dtype=False)


@pytest.mark.verify
@on_cluster
def test_the_commands_on_a_cluster(cluster, command, tmp_path):
    command("init", "ordered_tobit", tmp_path)
    places = {"here": ["--cores", 1], "there": ["--scheduler", cluster.scheduler_address]}
    for name, where in places.items():
        common = [tmp_path / "model.toml", "--out", tmp_path / name, *where]
        assert command("fit", *common, "--draws", 60)[0] == 3
        assert command("calibrate", *common, "--replications", 10, "--draws", 50)[0] != 2
    assert_same_draws(*(be.load(tmp_path / name) for name in places))
    for file in ("policies.csv", "calibration.csv"):
        pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / name / file) for name in places))
    assert cluster.scheduler.n_tasks >= 4 + 10


@on_cluster
@pytest.mark.verify
def test_a_killed_worker_loses_nothing(cluster):
    options = {"seed": 2, "draws": 2000}
    with Client(cluster, set_as_default=False) as client, ThreadPoolExecutor(1) as background:
        before = client.run(os.getpid)
        running = background.submit(
            model().fit, **options, executor=client.get_executor(pure=False)
        )
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            assert not running.done(), running.result()
            time.sleep(0.01)
        os.kill(before[busy[0]], signal.SIGKILL)
        assert_same_draws(running.result(), model().fit(**options))
        assert busy[0] not in client.run(os.getpid)


def test_a_wrong_address_is_explained(command, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE", 1)
    status, _, error = command(
        "fit", "model.toml", "--out", tmp_path, "--scheduler", "pigeon://loft"
    )
    assert status == 2 and "No Dask scheduler answers at pigeon://loft" in error


def test_a_scheduler_without_workers_does_not_wait_in_silence(command, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE", 0.5)
    monkeypatch.setattr(remote, "SILENCE", 0.1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with (
        LocalCluster(n_workers=0, **options) as empty,
        Client(empty, set_as_default=False) as client,
    ):
        status, _, error = command(
            "fit", "m.toml", "--out", tmp_path, "--scheduler", empty.scheduler_address
        )
        assert status == 2 and "has no workers. Start some" in error
        with warnings.catch_warnings(), pytest.raises(be.ModelWarning, match="no workers"):
            warnings.simplefilter("error", be.ModelWarning)
            remote.in_order(client.get_executor(pure=False), "Waiting", abs, [(1,)])


@pytest.mark.verify
@pytest.mark.parametrize("sampler", ["nuts", "surrogate"])
def test_the_other_samplers_in_processes(sampler):
    chosen = (
        model(**VARIANTS["tobit"])
        if sampler == "nuts"
        else households.example(households.tables(), free=["curvature"])
    )
    options = {"seed": 1, "draws": 40, "tune": 60, "chains": 2, "sampler": sampler}
    with workers.executor_at(None, 2) as pool:
        assert_same_draws(chosen.fit(**options), chosen.fit(**options, executor=pool))
