"""The equilibrium against the paper's equations, written out again and given to SciPy's root finder."""

import numpy as np
import pytest
from scipy import stats

import bayesedu as be
from bayesedu.inference.densities import density_of
from bayesedu.solvers import equilibrium
from tests.families.wage_equilibrium.reference import CELLS, STRONG, Economy
from tests.families.wage_equilibrium.samples import example, some_values, tables, with_capital

pytestmark = pytest.mark.xdist_group("equilibrium")


@pytest.mark.parametrize("rented", [False, True])
def test_the_path_agrees_with_a_root_finder_and_wages_exhaust_output(rented):
    model = with_capital(rented)
    values = some_values(model) | STRONG
    path = model.parts.likelihood.solver.path(
        model.parts.likelihood.solver.structure.flat(model.parts.parameters.vector_of(values))
    )
    cells = list(model.parts.data.inputs.tree.cells.itertuples(index=False, name=None))
    order = [*map(cells.index, CELLS), len(cells)]
    quantities, prices, rates, output = Economy(model, values).run(rented, 1998)
    np.testing.assert_allclose(np.exp(path.x[:9, order]), quantities, rtol=1e-9)
    np.testing.assert_allclose(np.exp(path.log_wage[:9, order]), prices, rtol=1e-9)
    np.testing.assert_allclose(np.sin(path.angle[:9]) ** 2, rates, rtol=1e-9)
    np.testing.assert_allclose(np.exp(path.log_output[:9]), output, rtol=1e-9)
    np.testing.assert_allclose(
        np.exp(path.x[:, order] + path.log_wage[:, order]).sum(axis=1), np.exp(path.log_output)
    )


def given_supply():
    return example({"cells": tables()["cells"]}, policy=[], year_effects=True)


@pytest.mark.parametrize("elasticity", [0.6, 1.0, 1 + 1e-9, 1 - 2e-4])
@pytest.mark.parametrize(
    "build",
    [with_capital, lambda: with_capital(True), given_supply],
    ids=["given", "rented", "demand"],
)
def test_the_gradient_agrees_with_differences_at_and_near_cobb_douglas(build, elasticity):
    model, rng = build(), np.random.default_rng(0)
    parameters, density = model.parts.parameters, density_of(model.graph)
    values = some_values(model)
    point = parameters.point(
        model.parts.parameters.vector_of(
            values | {k: x for k, x in STRONG.items() if k in values} | {"elasticity": elasticity}
        )
    )
    gradient = density(point)[1]
    for block in parameters.blocks:
        step = np.zeros(len(point))
        step[parameters.positions(block)] = 1e-6 * rng.standard_normal(
            len(parameters.positions(block))
        )
        difference = (density(point + step)[0] - density(point - step)[0]) / 2e-6
        assert difference == pytest.approx(gradient @ step / 1e-6, rel=1e-5, abs=1e-3), block


def test_the_likelihood_of_a_series_with_gaps_is_multivariate_normal():
    model = with_capital()
    values = some_values(model) | {"persistence[wage]": 0.7}
    seen, inputs = model.parts.likelihood.solver.seen, model.parts.data.inputs
    own = (seen.kind == 0) & (seen.unit == 2)
    years = np.flatnonzero(~np.isnan(inputs.wage[:, 2]))
    size = inputs.size[years, 2] / np.median(inputs.size[~np.isnan(inputs.wage)])
    sd = np.sqrt(values["noise_floor[wage]"] ** 2 + values["noise_sd[wage]"] ** 2 / size)
    mean = model.parts.likelihood.solver.path(
        model.parts.likelihood.solver.structure.flat(model.parts.parameters.vector_of(values))
    ).log_wage[years, 2]
    normal = stats.multivariate_normal(mean, np.outer(sd, sd) * 0.7 ** abs(years[:, None] - years))
    assert len(years) < 30
    assert model.log_likelihood(values)[own].sum() == pytest.approx(
        normal.logpdf(np.log(inputs.wage[years, 2]))
    )
    rng = np.random.default_rng(1)
    draws = np.array(
        [
            model.parts.likelihood.solver.replicate(model.parts.parameters.vector_of(values), rng)[
                own
            ]
            for _ in range(500)
        ]
    )
    assert normal.logpdf(draws).mean() == pytest.approx(-normal.entropy(), abs=0.7)


def test_a_failed_solve_is_rejected_and_leaves_no_trace():
    model = example(tables())
    solver, good = model.parts.likelihood.solver, model.parts.given(None).centre
    before, bad = solver.solve(good), model.spec.parameters | {"productivity": [900, 0]}
    p, density = model.parts.parameters, density_of(model.graph)
    assert density(p.point(p.vector_of(bad)))[0] == -np.inf < density(p.point(good))[0]
    with pytest.raises(be.InputError, match="does not clear"):
        model.simulate(bad)
    np.testing.assert_array_equal(solver.solve(good), before)
    assert np.isfinite(equilibrium.path(before, solver.economy).x).all()
