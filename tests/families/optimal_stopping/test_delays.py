"""The kernels for interruptions and employment, against the lattice, quadrature and differences."""

import numpy as np
import pytest
from scipy import integrate, stats

from bayesedu.solvers import stopping_employment as employment
from bayesedu.solvers import stopping_records as records
from bayesedu.solvers.stopping import NOT_LEFT


def arguments(people, spread=0.3, delays=2, nodes=4, decisions=5, types=3):
    rng, ahead = np.random.default_rng(0), 2 * (delays > 0)
    grade, ending = rng.integers(decisions, size=people), rng.integers(3, size=people)
    program = [rng.normal(0, spread, people), rng.normal(0, 0.3, types), rng.uniform(-1, 1, people)]
    program += [rng.normal(0, 0.5, (types, nodes, decisions + 1, delays + ahead + 2))]
    program += [*rng.normal(-0.3, 0.5, (2, decisions)), 0.95, 0.2 * (delays > 0)]
    wages = [
        rng.normal(size=(people, types)),
        *rng.normal(size=(2, people)),
        rng.normal(size=types),
    ]
    record = [rng.poisson(2, people) * 1.0, grade + (ending == NOT_LEFT), ending]
    record += [rng.integers(delays + 1, size=people), ahead]
    return [*program, *wages, 0.7, np.linspace(-1, 1, nodes), *record]


def check_reverse(forward, reverse, point, weighted=True, only=None):
    rng, results = np.random.default_rng(1), forward(*point)
    weights = rng.normal(size=results[0].shape) if weighted else np.ones(results[0].shape)
    for k, gradient in enumerate(reverse(*point, *results, weights)):
        if only is None or k in only:
            direction = rng.normal(size=np.shape(gradient))
            up, down = (
                np.sum(weights * forward(*point[:k], point[k] + h * direction, *point[k + 1 :])[0])
                for h in (1e-5, -1e-5)
            )
            slope = pytest.approx((up - down) / 2e-5, rel=1e-4, abs=1e-7)
            assert np.sum(gradient * direction) == slope, k


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"spread": 40}, {"nodes": 1}, {"delays": 0}],
    ids=["all", "far out", "no trait", "no delay"],
)
def test_the_reverse_pass(options, weighted):
    only = set(range(13)) - ({7} if "delays" in options else set())  # q is then no parameter
    point = arguments(50, **options)
    check_reverse(records.mixture, records.mixture_reverse, point, weighted, only)


def test_a_value_that_is_no_number_is_not_hidden():
    point = arguments(20)
    point[1][1] = np.nan
    assert np.isnan(records.mixture(*point)[0]).all()


@pytest.mark.parametrize("spread", [1, 40])
def test_the_reverse_passes_of_employment(spread):
    rng = np.random.default_rng(0)
    rows = rng.integers(-1, 2, 37) * 1.0, rng.integers(9, size=37), 10
    point = [rng.normal(0, spread, 37), rng.normal(size=3), 1.3, *rows]
    check_reverse(employment.rates, employment.rates_reverse, point)
    point = [rng.normal(0, spread, (7, 3)), *rng.normal(size=(2, 9)), 1.3, 1.5]
    point.append(9 - np.add.outer(np.arange(3), np.arange(4)))
    check_reverse(employment.lifetime, employment.lifetime_reverse, point)


def mean_log_rate(means, sd, top):
    one_year = np.zeros(1), np.ones(1), sd, top, np.ones((1, 1), np.int64)
    return employment.lifetime(np.reshape(means, (-1, 1)), *one_year)[0].ravel()


@pytest.mark.parametrize(("mean", "sd"), [(-2.0, 0.5), (-6.0, 4.0), (3.0, 1.3)])
def test_the_mean_log_rate(mean, sd):
    def log_rate(y):
        return np.log(max(np.exp(-np.exp(y)), 0.01)) * stats.norm.pdf(y, mean, sd)

    top = np.log(np.log(100))
    expected = integrate.quad(log_rate, -60, 60, points=[top, mean], limit=200)[0]
    assert mean_log_rate(mean, sd, top) == pytest.approx(expected)
    assert mean_log_rate(mean, sd, 60.0) == pytest.approx(-np.exp(mean + sd**2 / 2))


@pytest.mark.parametrize(("half", "sd"), [(0.0, 1.0), (0.5, 0.5), (2.0, 1.0), (3.0, 4.0)])
def test_there_are_enough_nodes(half, sd):
    trait = np.linspace(-half, half, 101)
    nodes = employment.nodes_over(trait, sd)
    for level in (-5.0, 0.0, 1.5):
        values = mean_log_rate(level + nodes, sd, 1.5)
        fitted = np.polynomial.Chebyshev.fit(nodes, values, len(nodes) - 1)
        np.testing.assert_allclose(fitted(trait), mean_log_rate(level + trait, sd, 1.5), atol=5e-5)
