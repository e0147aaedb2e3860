"""Power-scaling against normal posteriors, for which it has a closed form, and against SciPy's priors."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from bayesedu.inference import power_scaling
from bayesedu.modelling import reliance
from bayesedu.testing import MOST_Z


def test_the_slopes_are_right_and_their_errors_are_their_spread():
    """A posterior N(0, 1), of whose precision a prior centred at 2 supplies 40%."""
    found = []
    for draws in np.random.default_rng(0).normal(size=(300, 400)):
        found.append(power_scaling.response(draws, -0.2 * (draws - 2) ** 2))
    values, errors = np.moveaxis(found, -1, 0)
    assert values.mean(axis=0) == pytest.approx([0.8 * np.log(2), 0.4], rel=0.04)
    assert errors.mean(axis=0) == pytest.approx(values.std(axis=0), rel=0.15)


def test_the_error_allows_for_autocorrelation():
    draws = np.random.default_rng(0).normal(size=400)
    repeated = power_scaling.error_of_mean(np.repeat(draws, 5))
    assert repeated == pytest.approx(1 / np.sqrt(400), rel=0.2)


def test_noise_is_seldom_flagged():
    """A hundred draws, and a prior on 40 other parameters that the data say nothing about."""
    rng = np.random.default_rng(0)
    found = [
        power_scaling.response(rng.normal(size=100), -0.5 * rng.chisquare(40, 100))
        for _ in range(500)
    ]
    assert np.mean([abs(each.shift.value) > reliance.MOST_SHIFT for each in found]) > 0.2
    assert np.mean([*map(reliance.rests, found)]) <= 0.01
    assert all(map(reliance.might_rest, found[:20]))


def test_a_power_whose_weights_fail_is_moved_towards_one():
    draws = np.random.default_rng(0).normal(size=1000)
    found = power_scaling.weights(40 * draws, 0.8)
    assert found.reliable and 0.9 < found.power < 1 and found.pareto_k < 0.7
    move, error = power_scaling.moved(draws, found.values)
    assert move == pytest.approx(40 * (found.power - 1), abs=MOST_Z * error)
    assert power_scaling.weights(np.zeros(1000), 0.8).values == pytest.approx(0.001)


def test_log_priors_are_by_block_on_the_unconstrained_scale_and_leave_out_groups():
    with pm.Model(coords={"group": range(3)}) as graph:
        sd, unit = pm.HalfNormal("scale", 2), pm.Beta("unit", 2, 3)
        pm.Deterministic("cov", sd * unit)
        slope = pm.Normal("slope", 1, 3)
        pm.Deterministic("level", slope + sd + pm.Normal("offset"))
        pm.Normal("effect", 0, sd, dims="group")
    scale, unit, slope, offset = np.random.default_rng(0).uniform(0.1, 0.9, (4, 5))
    values = {"scale": scale, "unit": unit, "slope": slope, "offset": offset}
    draws = xr.Dataset({name: ("sample", x) for name, x in values.items()})
    found = power_scaling.log_priors(graph, draws, ["level", "cov", "slope"])
    cov = stats.halfnorm.logpdf(scale, 0, 2) + stats.beta.logpdf(unit, 2, 3)
    assert found.keys() == {"cov", "slope", "level"}
    assert found["cov"] == pytest.approx(cov + np.log(scale * unit * (1 - unit)))
    assert found["slope"] == pytest.approx(stats.norm.logpdf(slope, 1, 3))
    assert found["level"] == pytest.approx(stats.norm.logpdf(offset))
