import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesedu as be
from bayesedu.families.wage_equilibrium import elasticities, policy
from bayesedu.families.wage_equilibrium.keys import EquilibriumPolicy
from bayesedu.inference.nuts import _failures
from bayesedu.solvers.equilibrium import primitives
from custom_samplers.step import without_c
from tests.families.wage_equilibrium.samples import example, some_values, tables, with_capital

pytestmark = [
    pytest.mark.xdist_group("equilibrium"),
    pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning"),
]


def series(model, values=None, **levers):
    change = EquilibriumPolicy.parse({"name": "A policy"} | levers)
    names, found = policy.over_time(
        model.parts.likelihood.solver, model.parts.given(values), change
    )
    return pd.DataFrame(found[0, :, 0].T, model.parts.data.inputs.years, names)


def test_the_graph_at_the_mode_is_the_density_whose_mode_was_found():
    model = with_capital(True)
    parameters, likelihood = model.parts.parameters, model.parts.likelihood
    graph = likelihood.graph(likelihood.coordinates(mode := likelihood.mode()))
    z = np.random.default_rng(0).standard_normal(len(mode.point))
    with without_c():
        outputs = [graph.logp(), graph.dlogp(), *graph.replace_rvs_by_values(graph.free_RVs)]
        function = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")
        drawn = pm.draw(
            pm.do(graph, {"unconstrained": parameters.mean + parameters.sd * mode.point})[
                "observed"
            ],
            mode="FAST_COMPILE",
        )
    (top, slope, _), (value, _, free) = (
        function({graph.value_vars[0].name: x}) for x in (0 * z, z)
    )
    assert value - top == pytest.approx(
        likelihood.density((free - parameters.mean) / parameters.sd)[0] - mode.log_density
    )
    assert abs(slope).max() < 0.1
    assert np.corrcoef(drawn, model.parts.likelihood.solver.seen.value)[0, 1] > 0.99


def test_policies_that_change_nothing_have_no_effect():
    model = with_capital()
    values = some_values(model)
    levers = {
        "hold_shares": 2019,
        "hold_home": 2019,
        "hold_college_taste": 2019,
        "set": {"tuition": "tuition", "capital": "capital"},
    }
    pd.testing.assert_frame_equal(
        series(model, values, **levers), series(model, values), check_exact=True
    )


def test_a_subsidy_reaches_wages_after_the_lag_and_is_then_partly_undone():
    model = example(tables())
    before, after = series(model), series(model, tuition_subsidy=2000, start=1995)
    effect = after - before
    assert (effect.loc[:2000, policy.PREMIUM] == 0).all() and (
        effect.loc[2001:, policy.PREMIUM] < 0
    ).all()
    odds = np.log(after / (1 - after).abs()) - np.log(before / (1 - before).abs())
    worth = 6e-6 * 2000 * sum(0.95 ** (age - 25) for age in range(19, 23))
    np.testing.assert_allclose(odds.loc[1995:, policy.ATTENDS_AT_OLD_WAGES], worth)
    assert 0 < effect.at[2019, policy.ATTENDS] < effect.at[2019, policy.ATTENDS_AT_OLD_WAGES] / 2


def test_holding_a_trend_is_the_model_without_it():
    model = example(tables())
    values, shown = model.spec.parameters, [policy.PREMIUM, policy.WAGE, policy.ATTENDS]
    flat = values | {"college_taste": {"all": [-2.2 + 0.3, 0, 0]}}
    np.testing.assert_allclose(
        series(model, hold_college_taste=1990)[shown], series(model, flat)[shown]
    )
    tastes = {name: x + 0.1 for name, x in values["taste"].items()}
    flat = values | {"home": {"45-64": 0.5, "all, 1": 0}, "taste": tastes}
    np.testing.assert_allclose(series(model, hold_home=1990)[shown], series(model, flat)[shown])


def test_with_two_inputs_the_results_have_closed_forms():
    cells = tables()["cells"].query("occupation == 'office' and age == '25-44'")
    model = be.WageEquilibrium(
        cells={"data": cells, "by": ["education"]}, education="education", graduate="college"
    )
    values = some_values(model) | {"elasticity": 1.4}
    ratio = series(model, values, graduates=1.1) / series(model, values)
    np.testing.assert_allclose(ratio[policy.PREMIUM], 1.1 ** (-1 / 1.4))
    found = list(
        elasticities.substitution(
            model.parts.likelihood.solver, model.parts.parameters.vector_of(values)
        ).values()
    )
    np.testing.assert_allclose(found, 1.4, rtol=1e-6)


def test_elasticities_per_head_are_those_of_a_larger_population():
    def ratios(factor):
        data = tables()
        data["population"]["people"] *= np.where(data["population"]["age"] >= 45, factor, 1)
        cells = example(data, policy=[]).at().cells().query("year == 1990")
        by_age = cells.assign(bill=cells["wage"] * cells["employment"]).groupby("age")
        return np.log(by_age[["employment", "bill"]].sum()).diff().iloc[1]

    model = example(tables())
    found = elasticities.substitution(model.parts.likelihood.solver, model.parts.given(None).centre)
    (workers, bill), people = ratios(1.001) - ratios(1), np.log(1.001)
    name = "substitution of 45-64 for 25-44"
    assert found[name][0] == pytest.approx(workers / (workers - bill), rel=1e-3)
    assert found[f"{name}, per head"][0] == pytest.approx(people / (people - bill), rel=1e-3)


def test_a_trend_in_the_value_of_home_moves_its_own_group():
    model = example(tables(), home_trends=["education"], degree={"default": 1, "home": 2})
    flat = {"45-64": 0.5} | {f"{x}, {k}": 0 for x in ("college", "school") for k in (1, 2)}
    solver, values = model.parts.likelihood.solver, model.spec.parameters
    before, after = (
        primitives(
            solver.structure.flat(solver.parameters.vector_of(values | {"home": x})), solver.economy
        )
        for x in (flat, flat | {"college, 2": 0.4})
    )
    curve = 1.5 * np.linspace(-1, 1, 30) ** 2 - 0.5
    np.testing.assert_allclose(
        before.taste - after.taste, 0.4 * np.outer(curve, solver.inputs.graduate), atol=1e-12
    )


def test_only_a_density_that_is_not_finite_counts_as_a_failed_solve():
    messages = [
        None,
        "Divergence due to large energy error: 1000.2",
        "Bad logp value: -inf",
    ]
    stats = xr.Dataset({"divergence_message": (("chain", "draw"), np.array([messages], object))})
    assert list(_failures(stats, 3)) == [False, False, True]


@pytest.mark.verify
def test_recovery_and_a_saved_fit(tmp_path):
    model = example(tables())
    fit = model.fit(seed=1)
    summary = fit.summary()
    assert fit.converged and not fit.idata["sample_stats"]["diverging"].any()
    assert (
        abs(
            summary["mean"]
            - pd.Series(model.parts.given(None).centre, model.parts.parameters.names)
        )
        < 4 * summary["sd"]
    ).all()
    pd.testing.assert_frame_equal(be.load(fit.save(tmp_path / "fit.nc")).policy(), fit.policy())


def test_matched_values_give_back_the_cells_of_the_data():
    model, keys = example(tables()), ["year", "occupation", "education", "age"]
    wrong = model.spec.parameters | {"productivity": [9.0, 0]}

    def error(values):
        both = model.at(values).cells().merge(tables()["cells"], on=keys, validate="1:1")
        return np.log(both[["wage_x", "employment_x"]] / both[["wage_y", "employment_y"]].values)

    assert (error(wrong).abs().mean() > 0.2).any()
    noise = error(None).abs().mean()
    assert (noise < 0.05).all() and (error(model.matched(wrong)).abs().mean() < 2 * noise).all()
