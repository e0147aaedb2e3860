"""Compiled densities, against PyMC's own in Python."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numba.core import event

from custom_samplers import gradients


def regression(rows, seed):
    """Its data enter as arrays, as indices, as a length and as the scale of a prior."""
    rng = np.random.default_rng(seed)
    x, y, group = rng.normal(size=(2, rows)).T, rng.normal(size=rows), rng.integers(3, size=rows)
    with pm.Model() as graph:
        slopes = pm.Normal("slopes", y.mean(), y.std(), shape=2)
        effects, sd = pm.Normal("effects", shape=3), pm.HalfNormal("sd", x.std())
        index = (x * slopes).sum(axis=1) + effects[group] + pm.Data("offset", np.zeros(rows))
        pm.Deterministic("mean", pt.mean(index))
        pm.Normal("y", index, sd, observed=y)
    return graph


def assert_agree(compiled, graph):
    point = np.random.default_rng(0).normal(size=6)
    values = {"slopes": point[:2], "effects": point[2:5], "sd_log__": point[5]}
    [mean] = graph.replace_rvs_by_values([graph["mean"]])
    outputs = [graph.logp(), graph.dlogp(), mean]
    expected = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")(values)
    found = *gradients.density(compiled, point), gradients.variables(compiled, point)["mean"]
    for own, exact in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, exact, rtol=1e-10)


def test_other_data_need_no_compiling_and_give_their_own_density():
    first, second = regression(40, 1), regression(75, 2)
    earlier = gradients.compiled(first)
    with event.install_recorder("numba:compile") as compiling:
        later = gradients.compiled(second)
    assert not compiling.buffer
    assert_agree(earlier, first)
    assert_agree(later, second)
    second["offset"].set_value(np.arange(75.0))
    assert_agree(gradients.with_current_data(later), second)


def test_a_point_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="reshape"):
        gradients.density(gradients.compiled(regression(40, 1)), np.zeros(5))
