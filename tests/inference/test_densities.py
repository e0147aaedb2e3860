"""A graph as plain functions, against a closed form, and in threads."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from bayesedu.inference.densities import SOLUTION, StagedGraph

COUNTS = np.array([3.0, 1.0, 2.0])


@pytest.fixture(scope="module")
def staged():
    with pm.Model() as graph:
        solution = pt.sinh(x := pm.Normal("x", shape=3))
        solution.name = SOLUTION
        counts = pm.Data("counts", COUNTS)
        pm.Potential("data", counts @ pt.special.log_softmax(solution, axis=0) + pt.log(x[0] + 5))
    return StagedGraph(graph)


def test_the_stages_are_the_posterior_cut_in_two(staged):
    x, other = np.array([0.3, -1.0, 0.5]), np.array([1.0, 0.0, 2.0])
    assert staged.solve(x) == pytest.approx(np.sinh(x))
    value, by_point, by_solution = staged.given_with_gradient(x, other)
    expected = stats.norm.logpdf(x).sum() + COUNTS @ special.log_softmax(other) + np.log(5.3)
    assert (value, staged.given(x, other)) == pytest.approx((expected, expected))
    assert by_point == pytest.approx([1 / 5.3, 0, 0] - x)
    assert by_solution == pytest.approx(COUNTS - 6 * special.softmax(other))
    whole = by_point + np.cosh(x) * (COUNTS - 6 * special.softmax(np.sinh(x)))
    assert staged.density(x)[1] == pytest.approx(whole)


def test_a_point_with_no_density_is_rejected(staged):
    x = np.array([-6.0, 0.0, 0.0])
    assert staged.density(x)[0] == staged.given(x, x) == -np.inf
    assert not any(part.any() for part in staged.given_with_gradient(x, x)[1:])


def test_threads_do_not_disturb_each_other(staged):
    points, interval = np.random.default_rng(1).normal(size=(600, 3)), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = [np.hstack(each) for each in pool.map(staged.density, points)]
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, [np.hstack(staged.density(x)) for x in points])
