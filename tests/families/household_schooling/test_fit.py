import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesedu as be
from bayesedu.data import studies
from bayesedu.families.household_schooling.forecasts import COST, GRADES_DONE
from bayesedu.inference.loo import loo
from bayesedu.inference.staged import AS_THEY_ARE, Ridges, Straightened
from bayesedu.modelling.vector import FREE
from custom_samplers.step import without_c
from tests.families.household_schooling.samples import EXAMPLE, FAST, example, tables

pytestmark = [
    pytest.mark.xdist_group("household"),
    pytest.mark.filterwarnings(
        "ignore::bayesedu.ConvergenceWarning", "ignore:.*solver's own error"
    ),
]
ATTENDS = "P(a child aged 12-15 attends this year)"
SHORT = {"last_age": 45, "last_pregnancy": 45, "free": ["utility[total_grades]", "wage[constant]"]}


@pytest.fixture(scope="module")
def fit():
    return example(tables(), **SHORT).fit(seed=1, chains=2, draws=150, tune=40)


def effects(fit, **levers):
    return fit.policy(be.Policy("A policy", **levers)).set_index("quantity")


def test_the_sampler_agrees_with_quadrature(fit):
    solver, summary = fit.model.parts.likelihood.staged, fit.summary()
    axes = [row.mean + row.sd * np.linspace(-4, 4, 13) for row in summary.itertuples()]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    logs = np.array([solver.given(x, solver.solve(x)) for x in map(solver.chart.point, grid)])
    weights = np.exp(logs - logs.max())
    mean = np.average(grid, 0, weights)
    assert (abs(summary["mean"] - mean) < 4 * summary["sd"] / np.sqrt(summary["ess_bulk"])).all()
    assert summary["sd"].to_numpy() == pytest.approx(
        np.average((grid - mean) ** 2, 0, weights) ** 0.5, rel=0.2
    )
    assert "The model itself checked each" in fit.verdict


def test_the_graph_is_the_density_that_is_sampled():
    model = example(tables(60), types=2, last_age=45, free=["failure", "share_later", "shock_sd"])
    parameters, point = (
        model.parts.parameters,
        0.2 * np.random.default_rng(0).standard_normal(len(model.parts.parameters.free)),
    )
    with without_c():
        function = model.graph.compile_fn(
            [model.graph.logp(), model.graph.dlogp()], mode="FAST_COMPILE"
        )
        drawn = pm.draw(model.graph["observed"], random_seed=1, mode="FAST_COMPILE")
    value, gradient = function({model.graph.value_vars[0].name: point})
    staged = model.parts.likelihood.staged
    assert staged.given(point, staged.solve(point)) == pytest.approx(value)
    np.testing.assert_allclose(gradient, staged.density(point)[1], rtol=1e-6, atol=1e-6)
    score = model.parts.likelihood.solver.score(parameters.vector(point))
    np.testing.assert_allclose(score - point, gradient, rtol=1e-6, atol=1e-6)
    assert model.log_likelihood(
        dict(zip(parameters.names, parameters.vector(point), strict=True))
    ).sum() == pytest.approx(value - stats.norm.logpdf(point).sum())
    assert drawn.shape == model.parts.likelihood.solver.observed.shape


def test_a_policy_that_changes_nothing_has_no_effect(fit):
    table = effects(fit, grant={"3-9": 0}, set={"school_km": "school_km"})
    assert (table[["effect", "lower", "upper"]] == 0).all(axis=None)


def test_each_lever_does_what_it_says(fit):
    assert effects(fit, compulsory=True).at[ATTENDS, "counterfactual"] == pytest.approx(1)
    assert (
        effects(fit, ban_work=True).at["P(a child aged 12-15 works this year)", "counterfactual"]
        == 0
    )
    assert effects(fit, wage_factor=1.5).at[ATTENDS, "upper"] < 0
    assert effects(fit, set={"school_km": 0}).at[ATTENDS, "lower"] > 0
    years = 46 - tables()["households"]["marriage_age"].mean()
    assert effects(fit, transfer=100).at[COST, "effect"] == pytest.approx(100 * years)
    girls, boys = (
        effects(fit, grant_girls={"7-9": 2000}).at[
            f"P(a {sex} aged 12-15 attends this year)", "effect"
        ]
        for sex in ("girl", "boy")
    )
    assert girls > 0.1 > 0.02 > abs(boys)


def test_the_best_grants_meet_the_budget_and_beat_a_flat_schedule(fit):
    flat = effects(fit, grant={"6-8": 1500})
    best = fit.policy(fit.best_grants(flat.at[COST, "effect"], "6-8")).set_index("quantity")
    assert best.at[COST, "effect"] == pytest.approx(flat.at[COST, "effect"], rel=0.15)
    assert best.at[GRADES_DONE, "effect"] > flat.at[GRADES_DONE, "effect"]
    with pytest.raises(be.InputError, match="no grant spends"):
        effects(fit, budget=1, transfer=100)


def test_a_saved_fit_gives_the_same_results_and_a_report(fit, tmp_path):
    fresh = type(fit)(fit.model, fit.idata)
    loaded = be.load(fresh.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.policy(), fresh.policy())
    assert loaded.type_probabilities().shape == (150, 1)
    assert "The model has seen no grant" in loaded.report(tmp_path / "report.html").read_text()


def test_a_solver_that_is_too_coarse_for_the_data_is_flagged(fit):
    assert not any("too coarse" in note for note in fit.notes)
    coarse = example(tables(), **SHORT, solver=FAST["solver"] | {"cluster": 1})
    assert any("too coarse" in note for note in type(fit)(coarse, fit.idata).notes)


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
@pytest.mark.parametrize(("smoothing", "told"), [(0.08, False), (0.6, True)])
def test_priors_on_utility_that_set_the_size_of_the_taste_shocks_are_named(smoothing, told):
    """Where logit noise explains the choices, the data fix the utilities and say little of the shocks."""
    homes = [f"home_{sex}_{age}" for sex in ("boy", "girl") for age in ("6", "7", "8_11", "12_15")]
    free = ["shock_sd[boys]", "shock_sd[girls]", "utility[total_grades]"]
    free += [f"utility[{term}]" for term in homes]
    values = EXAMPLE["parameters"] | {"smoothing": smoothing}
    model = example(tables(), **SHORT | {"free": free}, parameters=values)
    notes = model.fit(seed=1, chains=2, draws=300, tune=40).notes
    assert told == any(re.search("taste shocks.* prior on utility_index", x) for x in notes), notes


def test_a_poor_surrogate_gives_way_to_the_exact_gradient_and_a_run_resumes(tmp_path):
    model = example(tables(40), **SHORT, solver=FAST["solver"] | {"most_spread": 0})
    first, again = (
        model.fit(seed=2, chains=2, draws=5, tune=10, cores=k, checkpoint=tmp_path) for k in (1, 2)
    )
    assert "solved the model itself at every step" in first.verdict
    assert first.idata["posterior"][FREE].equals(again.idata["posterior"][FREE])


@pytest.mark.verify
def test_nuts_on_the_graph_agrees_with_the_surrogate(fit):
    ours, nuts = (
        fit.summary(),
        fit.model.fit(sampler="nuts", seed=1, chains=2, draws=200, tune=100).summary(),
    )
    errors = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (ours, nuts)))
    assert (abs(ours["mean"] - nuts["mean"]) < 4 * errors).all()


@pytest.fixture(scope="module")
def table_18():
    table = studies.module("todd_wolpin").compare()
    table = table.query("table == 18 and quantity.str.contains('mean grades')")
    table[["policy", "sex"]] = table["quantity"].str.split(": ", expand=True)
    return table.pivot(index="policy", columns="sex", values=["published", "ours"])


def missed(policy, published):
    reason = f"Todd and Wolpin's gains, for girls and for boys, are {published} grades"
    return pytest.param(policy, marks=pytest.mark.xfail(reason=reason, raises=AssertionError))


@pytest.mark.verify
@pytest.mark.parametrize(
    "policies",
    [
        ["Original subsidy", "Doubled subsidy", "Halved subsidy", "Subsidy, wages up 25%"],
        [
            "Grades 6-9 only",
            "Grades 6-9, times 1.43",
            "A school in each village",
            "Income transfer",
        ],
        missed(["Bonus for grade 9"], "0.21 and 0.16"),
        missed(["Compulsory attendance"], "2.08 and 1.87"),
        missed(["No child labour"], "0.01 and 0.10"),
    ],
    ids=lambda policies: policies[0],
)
def test_table_18_under_our_readings_of_the_published_estimates(table_18, policies):
    gains = (table_18 - table_18.loc["Baseline"]).loc[policies]
    assert (abs(table_18["ours"] - table_18["published"]).loc["Baseline"] < 0.4).all()
    assert (abs(gains["ours"] - gains["published"]) <= 0.2).all(axis=None)


def test_cross_validation_allows_a_household_with_no_outcome():
    values = np.random.default_rng(0).normal(-1, 0.1, (100, 2)) * [1, 0]
    assert loo(lambda draw: values[draw], 100, 1.0).elpd_i[1] == pytest.approx(0, abs=1e-8)
    with pytest.raises(be.InputError, match="at least 40 draws"):
        loo(lambda draw: values[draw], 16, 1.0)


def test_a_curved_ridge_comes_out_straight():
    class Ridge:  # x is 3 / scale, give or take 0.1, and the scale's log is a standard normal.
        chart = AS_THEY_ARE

        def density(self, point):
            gap = (point[1] - 3 * np.exp(-point[0])) / 0.1
            slopes = [-point[0] - 30 * gap * np.exp(-point[0]), -10 * gap]
            return -0.5 * (point[0] ** 2 + gap**2), np.array(slopes)

    ridges, root = (
        Ridges(np.array([[1.0, 0]]), np.array([[0, -1.0]])),
        np.array([[1, 0], [-3, 0.1]]),
    )
    straight = Straightened(Ridge(), ridges, centre := np.array([0.0, 3]), root)
    for z in np.random.default_rng(0).normal(0, 2, (5, 2)):
        value, gradient = straight.density(point := centre + root @ z)
        assert (value, *gradient @ root) == pytest.approx((-0.5 * z @ z, *-z))
        assert straight.outward(straight.inward(point)) == pytest.approx(point)


def test_init_then_simulate_from_a_summary_of_the_free_parameters(command, tmp_path):
    assert command("init", "household_schooling", tmp_path)[0] == 0
    p = be.read_model(tmp_path / "model.toml").parts.parameters
    free = p.names[p.free]
    (values := tmp_path / "summary.csv").write_text(
        "parameter,mean\n" + "".join(f"{name},0.5\n" for name in free)
    )
    assert (
        command(
            "simulate", tmp_path / "model.toml", "--parameters", values, "--out", tmp_path / "new"
        )[0]
        == 0
    )
    status, printed, _ = command("check", tmp_path / "new" / "model.toml")
    assert status == 0 and "25 of 29 parameters free" in printed


def test_the_mode_is_above_the_points_around_it(fit):
    p, staged = fit.model.parts.parameters, fit.model.parts.likelihood.staged
    top = p.point(p.vector_of(fit.model.mode(near=fit)))
    steps = 0.3 * np.diag(fit.idata["posterior"][FREE].std(("chain", "draw")) / p.sd)
    assert all(staged.density(top + h)[0] < staged.density(top)[0] for h in [*steps, *-steps])


def test_family_sizes_have_the_mean_that_a_policy_reports(fit):
    results, policy = fit.model.at(), be.Policy("Transfer", transfer=5000)
    sizes, table = results.family_sizes(policy), results.policy(policy).set_index("quantity")
    assert sizes.sum() == pytest.approx(1)
    assert sizes @ sizes.index == pytest.approx(table.at["E[children ever born]", "counterfactual"])
