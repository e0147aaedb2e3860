"""The sampler beside NUTS on the graph, under PyMC and on an executor, and in calibration."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest

from bayesedu import testing
from tests.families.system.samples import DESIGNS, MARKS, TAKES, continuous, model, people
from tests.stand_ins import SHORT

pytestmark = MARKS
TIGHT = {"distribution": "normal", "sd": 0.6}


@pytest.mark.verify
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("design", DESIGNS)
def test_it_agrees_with_nuts(design):
    slow = design == "three discrete"
    shorter = {"draws": 400, "tune": 300, "chains": 2} if slow else {}
    testing.check_samplers(model(design, people(120 if slow else 250), components=2), **shorter)


@pytest.mark.verify
def test_a_held_correlation_gives_least_squares():
    data = people()
    fit = model(TAKES | {"pay": continuous("y ~ d")}, data, fixed={"corr": 0}).fit(seed=1)
    row = fit.summary().loc["pay[d]"]
    assert row["mean"] == pytest.approx(np.polyfit(data.d, data.y, 1)[0], abs=0.1 * row["sd"])


@pytest.mark.verify
def test_nuts_pools_imputations_too():
    data = people()
    testing.check_samplers(model("regression", [data, data.assign(y=data.y + 0.2 * data.x)]))


@pytest.mark.verify
def test_the_step_method_runs_under_pm_sample():
    own = model("groups")
    trace = pm.sample(
        300,
        tune=50,
        chains=2,
        cores=1,
        step=own.step(),
        model=own.graph,
        random_seed=1,
        progressbar=False,
    )
    row = own.fit(seed=1).summary().loc["pay[d]"]
    assert float(trace["posterior"]["pay"].sel(pay_term="d").mean()) == pytest.approx(
        row["mean"], abs=0.3 * row["sd"]
    )


def test_an_executor_and_a_checkpoint_give_the_draws_of_a_local_run(tmp_path):
    data = people(100)
    own = model("selection", [data, data.assign(x=data.x + 0.1 * data.v)])
    local = own.fit(**SHORT, cores=1).summary()
    with ThreadPoolExecutor(2) as executor:
        assert own.fit(**SHORT, executor=executor).summary().equals(local)
    for _ in range(2):
        assert own.fit(**SHORT, checkpoint=tmp_path).summary().equals(local)


@pytest.mark.verify
@pytest.mark.timeout(4 * 3600)
@pytest.mark.parametrize(
    ("design", "replications"),
    [*((x, 200) for x in ("selection", "treatment", "mixture", "groups")), ("three discrete", 40)],
)
def test_calibration(design, replications):
    """The coefficients' priors are tight enough that most simulated data sets can be fitted."""
    priors = dict.fromkeys(DESIGNS[design], TIGHT)
    if "well" in priors:
        priors["cutpoint"] = {"distribution": "normal", "sd": 1.0}
    result = model(design, people(300), priors=priors).calibrate(replications, seed=1)
    print(result)
    assert result.passed, result
