"""Normal probabilities and draws, against arbitrary-precision quadrature and SciPy."""

import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import integrate, special, stats

from bayesedu.solvers import bivariate_normal as bvn
from custom_samplers.numerics import batches, bivariate, linalg, normal

INF = np.inf


@given(st.floats(-200, 30))
def test_log_cdf(x):
    assert normal.log_cdf(x) == pytest.approx(special.log_ndtr(x), rel=1e-12)


@given(st.floats(-60, 60), st.floats(1e-3, 20))
def test_log_interval(start, width):
    a, b = (start, start + width) if start > 0 else (-start - width, -start)
    with mpmath.workdps(40):
        exact = float(mpmath.log(mpmath.ncdf(-a) - mpmath.ncdf(-b)))
    assert normal.log_interval(start, start + width) == pytest.approx(exact, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        (-INF, INF),
        (-1, INF),
        (0.3, INF),
        (2, INF),
        (-INF, -40),
        (-0.5, 0.4),
        (1, 1.3),
        (1, 3),
        (-3, 0.1),
        (40, 40.1),
        (3.6, INF),  # These two are drawn partly by inversion and partly by rejection.
        (-3.9, -3.5),
    ],
)
def test_truncated_draws(lower, upper):
    out = np.empty(20_000)
    bounds = 1 + 2.0 * lower, 1 + 2.0 * upper
    normal.fill_truncated(np.random.default_rng(0), np.ones(len(out)), 2.0, *bounds, out)
    assert stats.kstest(out, stats.truncnorm(lower, upper, 1, 2).cdf).pvalue > 1e-3


def test_the_pieces_of_a_vectorised_draw():
    @njit
    def pieces(x, out):
        for i in range(0, len(x), batches.WIDTH):
            batches.store(out[0], i, batches.cdf(batches.load(x, i)))
            batches.store(out[1], i, batches.quantile(batches.load(out[0], i)))
            batches.store(out[2], i, batches.uniform(0.5, i))
            batches.store(out[3], i, batches.uniform(0.5 + 2.0**-53, i))

    x, out = np.linspace(-normal.EDGE, normal.EDGE, 160_000), np.empty((4, 160_000))
    pieces(x, out)
    np.testing.assert_allclose(out[0], special.ndtr(x), rtol=0, atol=1e-13)
    np.testing.assert_allclose(out[1], special.ndtri(out[0]), rtol=0, atol=1e-11)
    assert stats.kstest(out[2], "uniform").pvalue > 1e-3
    neighbours = np.corrcoef([out[2], out[3], np.roll(out[2], 1), np.roll(out[2], batches.WIDTH)])
    assert abs(neighbours[0, 1:]).max() < 4 / np.sqrt(len(x))


def test_overrelaxation_keeps_its_normal_distribution():
    rng, precision, mean = (
        np.random.default_rng(0),
        np.array([[2.0, -1], [-1, 3]]),
        np.array([1.0, -2]),
    )
    before = rng.multivariate_normal(mean, cov := np.linalg.inv(precision), 20_000)
    after = np.tile(precision @ mean, (len(before), 1))
    for current, shift in zip(before, after, strict=True):
        linalg.overrelax(rng, precision, shift, current)
    assert after.mean(axis=0) == pytest.approx(mean, abs=0.025)
    expected = np.kron([[1, -linalg.REBOUND], [-linalg.REBOUND, 1]], cov)
    np.testing.assert_allclose(np.cov(before.T, after.T), expected, atol=0.025)


def test_wishart_draws():
    rng = np.random.default_rng(0)
    effects, scale, draws = rng.normal(size=(4, 3)), np.array([1.0, 2, 3]), np.empty((20_000, 3, 3))
    for out in draws:
        linalg.draw_precision(rng, 5.0, scale, effects, out)
    exact = stats.wishart(9, np.linalg.inv(np.diag(scale) + effects.T @ effects))
    assert (np.abs(draws.mean(axis=0) - exact.mean()) < 4 * np.sqrt(exact.var() / len(draws))).all()
    np.testing.assert_allclose(draws.var(axis=0), exact.var(), rtol=0.08)


def log_strip_by_quadrature(a, b, c, rho):
    def log_f(x):
        return stats.norm.logpdf(x) + special.log_ndtr((c - rho * x) / np.sqrt(1 - rho**2))

    grid = np.linspace(max(a, -100), min(b, 100), 200_001)
    heights = log_f(grid)
    mass = np.flatnonzero(heights > heights.max() - 45)
    grid = np.linspace(grid[max(mass[0] - 1, 0)], grid[min(mass[-1] + 1, len(grid) - 1)], 20_001)
    return heights.max() + np.log(integrate.simpson(np.exp(log_f(grid) - heights.max()), x=grid))


INTERVALS = [(-INF, -40), (-INF, 0.3), (-0.2, 0.1), (2, INF), (5, 6), (40, INF), (-41, -40)]


@pytest.mark.parametrize("rho", [-0.999, -0.92, -0.5, 0.0, 0.2, 0.74, 0.95])
def test_strip_probability_far_into_the_tails(rho):
    for (a, b), c in itertools.product(INTERVALS, [-40.0, -4.0, 0.0, 1.5, 40.0]):
        ours = bivariate.log_strip(float(a), float(b), c, rho, bivariate.plackett_rule(rho))
        assert ours == pytest.approx(log_strip_by_quadrature(a, b, c, rho), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("rho", [-0.96, 0.0, 0.6])
def test_gradient_far_into_the_tails(rho):
    cases = [(*ab, c, side) for ab in INTERVALS for c in [-40, -1, 2, 40] for side in [-1, 0, 1]]
    *point, side = np.array(cases, dtype=float).T.copy()
    side = side.astype(int)
    gradient = bvn.log_likelihood_gradient(*point, side, rho, bvn.log_likelihood(*point, side, rho))
    assert np.isfinite(gradient).all()
    for row, step in enumerate(1e-5 * np.eye(4)):
        up, down = (
            bvn.log_likelihood(*(point + h[:3, None]), side, rho + h[3]) for h in (step, -step)
        )
        np.testing.assert_allclose(gradient[row], (up - down) / 2e-5, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("rho", [-0.98, -0.3, 0.0, 0.7])
@pytest.mark.parametrize(("a", "b", "c"), [(-INF, 0.4, -0.5), (-1, 0.5, 1.2), (1.5, INF, 0.0)])
def test_expected_excess(a, b, c, rho):
    s = np.sqrt(1 - rho**2)

    def integrand(x):
        t = (rho * x - c) / s
        return stats.norm.pdf(x) * s * (t * stats.norm.cdf(t) + stats.norm.pdf(t))

    ours = excess(*np.clip([a, b], -bvn.FAR, bvn.FAR), c, rho, np.diff(stats.norm.cdf([a, b]))[0])
    assert ours == pytest.approx(integrate.quad(integrand, a, b)[0], abs=1e-8)


@njit
def excess(a, b, c, rho, chance):
    ends = batches.spread(a), batches.spread(b), batches.spread(c)
    return batches.largest(bvn.expected_excess(*ends, batches.spread(rho), batches.spread(chance)))
