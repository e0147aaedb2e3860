"""Shocks that cells share, against the multivariate normal that they imply."""

import numpy as np
import pytest
from scipy import stats

from bayesedu.families.wage_equilibrium import doubts
from bayesedu.inference.densities import density_of
from tests.families.wage_equilibrium.samples import (
    EXAMPLE,
    covariance,
    example,
    some_values,
    tables,
    with_capital,
)

pytestmark = pytest.mark.xdist_group("equilibrium")


@pytest.fixture(scope="module")
def shocked():
    model, rng = with_capital(common_shocks=["education"]), np.random.default_rng(0)
    values = some_values(model)
    values |= {name: rng.uniform(0.2, 0.9) for name in values if "persistence" in name}
    values |= {name: rng.uniform(0.03, 0.1) for name in values if "shock_sd" in name}
    return model, values, model.parts.parameters.vector_of(values)


def test_the_likelihood_and_the_graph_are_that_normal(shocked):
    model, values, vector = shocked
    solver, p = model.parts.likelihood.solver, model.parts.parameters
    own = solver.seen.kind < 2
    root = np.linalg.cholesky(
        covariance(model, values, *(x[own] for x in solver.seen[2:5]), solver.seen.size[own])
    )
    z = np.linalg.solve(root, solver.errors(vector)[own])
    found = model.log_likelihood(values)
    np.testing.assert_allclose(
        found[own], stats.norm.logpdf(z) - np.log(root.diagonal()), atol=1e-8
    )
    point, density = p.point(vector), density_of(model.graph)
    height, gradient = density(point)
    assert height == pytest.approx(found.sum() + stats.norm.logpdf(point).sum())
    for k in np.flatnonzero(
        [any(x in name for x in ("noise", "persist", "shock", "money")) for name in p.names]
    ):
        step = 1e-6 * np.eye(len(point))[k]
        difference = (density(point + step)[0] - density(point - step)[0]) / 2e-6
        assert gradient[k] == pytest.approx(difference, rel=1e-5, abs=1e-3), p.names[k]


def test_simulated_errors_follow_it(shocked):
    model, values, vector = shocked
    solver, rng = model.parts.likelihood.solver, np.random.default_rng(1)
    own = solver.seen.kind < 2
    cov = covariance(model, values, *(x[own] for x in solver.seen[2:5]), solver.seen.size[own])
    noise = solver.structure.noise @ vector
    draws = np.array([solver.noise.draw(noise, rng)[own] for _ in range(4000)])
    scale = np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    assert abs((draws.T @ draws / len(draws) - cov) / scale).max() < 0.1


def test_later_errors_follow_it_given_the_earlier(shocked):
    model, values, vector = shocked
    solver, rng = model.parts.likelihood.solver, np.random.default_rng(1)
    seen, noise = solver.seen, solver.structure.noise @ vector
    errors, own = solver.noise.draw(noise, rng), seen.kind == 0
    time, unit = (x.ravel() for x in np.meshgrid([30, 31, 32], np.arange(7), indexing="ij"))
    sizes = np.array([seen.size[own & (seen.unit == k)][-1] for k in unit])
    rows = np.append(seen.unit[own], unit), np.append(seen.time[own], time)
    cov = covariance(model, values, 0 * rows[0], *rows, np.append(seen.size[own], sizes))
    past, later = slice(own.sum()), slice(own.sum(), None)
    weights = np.linalg.solve(cov[past, past], cov[past, later]).T
    np.testing.assert_allclose(
        solver.noise.of_cells(errors, noise, 3, np.zeros)[0][30:].ravel(),
        weights @ errors[own],
        atol=1e-10,
    )
    draws = [
        solver.noise.of_cells(errors, noise, 3, rng.standard_normal)[0][30:].ravel()
        for _ in range(2000)
    ]
    left = cov[later, later] - weights @ cov[past, later]
    assert (
        abs((np.cov(np.transpose(draws)) - left) / np.sqrt(np.outer(*[left.diagonal()] * 2))).max()
        < 0.12
    )


@pytest.mark.parametrize(
    ("truth", "fitted", "remedy"),
    [
        (False, False, None),
        (True, False, "common_shocks = true"),
        (True, True, None),
        (["education"], True, 'common_shocks = ["education"]'),
        (["education"], ["education"], None),
    ],
)
def test_shocks_that_the_model_lacks_are_told(truth, fitted, remedy):
    def model(data, shocks):
        own = {"shock_sd": 0.04, "shock_persistence": 0.3} if shocks else {}
        return example(data, common_shocks=shocks, parameters=EXAMPLE["parameters"] | own)

    parts = model(model(tables(), truth).simulate(seed=1), fitted).parts
    found = doubts.of_common_shocks(parts.likelihood.solver, parts.given(None).vectors)
    assert [remedy in each.remedy for each in found] == [True] * bool(remedy)


def test_an_elasticity_that_the_weights_priors_have_moved_is_told():
    """With N weights, a response R for a neutral r tilts the log posterior by N log((x + r) / (x + R))."""
    parts = example(tables(), supply_response={"age": 4}).parts
    mode, k = parts.given(None).centre, parts.parameters.positions("elasticity[age]")[0]
    logs = np.log(mode[k]) + np.linspace(-5, 5, 2001)

    def told(neutral):
        tilt = 8 * np.log((np.exp(logs) + neutral) / (np.exp(logs) + 4))
        chances = np.exp(tilt - (logs - np.log(mode[k])) ** 2 / 2).cumsum()
        vectors = np.tile(mode, (400, 1))
        vectors[:, k] = np.exp(np.interp(np.linspace(0, 1, 402)[1:-1], chances / chances[-1], logs))
        return doubts.of_supply_response(parts.likelihood.solver, vectors, mode)

    assert not told(4)
    [found] = told(0.5)
    assert float(found.remedy.split()[3]) == pytest.approx(0.5, abs=0.5)


def test_reported_wages_include_the_shocks():
    values = EXAMPLE["parameters"] | {"shock_sd": [0.1, 0.02], "shock_persistence": 0.8}
    data = example(tables(), common_shocks=True, parameters=values).simulate(seed=1)
    results = example(data, common_shocks=True, parameters=values).at()
    wages = results.paths().loc["E[wage]"]
    cells = results.cells().merge(data["cells"], on=["year", "occupation", "education", "age"])
    assert np.log(wages["mean"] / wages["observed"]).abs().max() < 0.02
    assert np.log(cells["wage_x"] / cells["wage_y"]).std() < 0.025
