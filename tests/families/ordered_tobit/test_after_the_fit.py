"""Policies, marginal effects, predictions and checks, against brute-force simulation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesedu as be
from tests.families.ordered_tobit.samples import model, students

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
PROFILES = {"Poor": {"x": -1.0, "z": -0.5}}


@pytest.fixture(scope="module")
def fit():
    return model(profiles=PROFILES).fit(seed=1)


@pytest.fixture(scope="module")
def tiny():
    """Four draws: few enough to simulate millions of lives under each."""
    return model(profiles=PROFILES).fit(seed=1, draws=4, chains=1)


def brute_force(fit, x, z, *, paper=False, least=9, school=None):
    """Mean P(grade = 9), ..., P(grade = 12) and outcome, for people resampled from x and z."""
    rng, results, n = np.random.default_rng(0), [], 500_000
    for draw in range(4):
        p = {k: v.to_numpy() for k, v in fit.idata["posterior"].isel(chain=0, draw=draw).items()}
        who = np.arange(n) % np.size(x)
        xs, zs = np.atleast_1d(x)[who], np.atleast_1d(z)[who]
        cov = np.diag(np.diag(p["error_cov"])) if paper else p["error_cov"]
        e = rng.multivariate_normal([0, 0], cov, n)
        index = p["schooling"] @ [np.ones(n), xs, zs] + e[:, 0]
        score = rng.normal(size=n) * (not paper) if school is None else p["schooling_score"][school]
        index += p["schooling_group_sd"] * score
        level = np.maximum(np.digitize(index, [0, *p["cutpoint"], 1]), least - 9)
        u = rng.multivariate_normal(np.zeros(4), p["group_cov"], n) * (not paper)
        u = u if school is None else p["group_effect"][school]
        q = np.c_[np.eye(4)[level, :3], np.ones(n)]
        y = p["outcome"] @ [np.ones(n), xs] + (q * (np.r_[p["returns"], 0] + u)).sum(1) + e[:, 1]
        results.append([*np.bincount(level, minlength=4) / n, y.clip(0, 1).mean()])
    return np.mean(results, axis=0)


def close(ours, simulated):
    np.testing.assert_allclose(ours, simulated, atol=1.5e-3)  # four standard errors


@pytest.mark.parametrize("convention", ["integrated", "paper"])
def test_a_policy_on_a_covariate(tiny, convention):
    table = tiny.policy(be.Policy("More", set={"z": "z + 1"}, convention=convention))
    data, paper = students(), convention == "paper"
    for group, x, z in [("all", data.x, data.z), ("Poor", -1.0, -0.5)]:
        rows = table[table["group"] == group]
        close(rows["baseline"], brute_force(tiny, x, z, paper=paper))
        close(rows["counterfactual"], brute_force(tiny, x, z + 1, paper=paper))


def test_a_policy_on_schooling_itself_by_group(tiny):
    table = tiny.policy(be.Policy("At least 11", set={"grade": "max(grade, 11)"}, by="area"))
    farm = students().query("area == 'farm'")
    rows = table[table["group"] == "area = farm"]
    close(rows["counterfactual"], brute_force(tiny, farm.x, farm.z, least=11))


def test_a_policy_that_changes_nothing_has_no_effect(fit):
    table = fit.policy(be.Policy("Same", set={"z": "z + 0", "grade": "grade"}))
    assert (table[["effect", "lower", "upper"]] == 0).all(axis=None)


def test_transforms_keep_their_fitted_state():
    """Equivalent formulas must give one answer. Refitting scale() would cancel the shift in z."""
    policies = [be.Policy("z", set={"z": "z + 1"}), be.Policy("city", set={"area": "'city'"})]
    tables = [
        model(schooling=f"grade ~ {terms}").fit(seed=1, draws=200).policy(*policies)
        for terms in [
            "x + z + I(z**2) + area",
            "scale(x) + poly(z, 2) + C(area, contr.sum())",
            "x + scale(z) + I(center(z)**2) + C(area)",
        ]
    ]
    assert tables[0].at[3, "effect"] > 0.2
    for table in tables[1:]:
        np.testing.assert_allclose(table["counterfactual"], tables[0]["counterfactual"], atol=0.01)


def test_a_polynomial_moves_as_a_whole():
    curved = model(schooling="grade ~ x + poly(z, 3, raw=True)", profiles=PROFILES, group=None)
    fit = curved.fit(seed=1, draws=100)
    p = fit.idata["posterior"]

    def finishing(z):
        index = p["probit"].to_numpy() @ [0, -1, z, z**2, z**3]
        return stats.norm.sf(p["probit_cutpoint"][..., -1] - index)

    effects = fit.marginal_effects("Poor").set_index(["variable", "quantity"])["effect"]
    assert effects["z", "P(grade = 12)"] == pytest.approx((finishing(0.5) - finishing(-0.5)).mean())


def test_average_marginal_effects(tiny):
    data, effects = students(), tiny.marginal_effects().set_index("variable")
    expected = brute_force(tiny, data.x + 1, data.z) - brute_force(tiny, data.x, data.z)
    close(effects.loc["x", "effect"], expected)
    assert list(effects.loc["grade", "change"]) == ["12 to 9", "12 to 10", "12 to 11"]


def test_prediction_for_a_known_school(tiny):
    predicted = tiny.predict(pd.DataFrame({"x": [0.5], "z": [0.0], "school": [3]}))
    close(predicted["mean"], brute_force(tiny, 0.5, 0.0, school=3))


def test_an_unseen_school_is_average_but_less_certain(fit):
    people = pd.DataFrame({"x": -1.0, "z": -0.5, "school": [3, 999]})
    known, unseen = fit.predict(people).query("quantity == 'E[y]'").itertuples()
    assert unseen.upper - unseen.lower > 1.5 * (known.upper - known.lower)
    population = fit.policy(be.Policy("None")).iloc[-1]
    assert unseen.mean == pytest.approx(population["baseline"], abs=0.012)


def test_each_schools_returns(fit):
    posterior = fit.idata["posterior"]
    own = posterior["returns"].sel(level="10") + posterior["group_effect"].sel(
        group="7", varying="10"
    )
    row = fit.group_effects().set_index(["group", "parameter"]).loc["7", "returns[10]"]
    assert row["people"] == 20
    assert row["mean"] == pytest.approx(own.mean(), abs=0.15 * row["sd"])


def test_predictive_checks_tell_a_right_model_from_a_wrong_one(fit):
    def missed(fit):
        return list(fit.predictive_checks().query("observed < lower or observed > upper").index)

    assert len(missed(fit)) <= 1
    wages = students().assign(wage=lambda d: np.exp(3 * d.latent))
    assert "skewness of wage" in missed(model(wages, outcome="wage ~ x", limits=None).fit(seed=1))


@pytest.mark.verify
def test_pymc_predicts_from_the_fit_as_we_do(fit):
    thinned = fit.idata.isel(draw=slice(None, None, 10))
    replicates = pm.sample_posterior_predictive(
        thinned, fit.model.graph, random_seed=1, progressbar=False
    )
    level, y = np.moveaxis(replicates["posterior_predictive"]["observed"].to_numpy(), -1, 0)
    ours = fit.predictive_checks()["predicted"]
    assert (level == 3).mean() == pytest.approx(ours["share with grade = 12"], abs=0.01)
    assert y[level == 0].mean() == pytest.approx(ours["mean of y at grade = 9"], abs=0.01)


@pytest.mark.verify
def test_loo_matches_refitting_without_the_person():
    data = students(80)
    whole = model(data, group=None)
    loo = whole.fit(seed=1).loo()
    assert loo.elpd_i.shape == (80,)
    for person in [0, 1, 2]:
        rest = model(data.drop(index=person), group=None, priors=whole.parts.parameters.priors).fit(
            seed=1
        )
        by_draw = whole.parts.likelihood.pointwise(rest.analysis.draws(2000))
        held_out = [by_draw(draw)[person] for draw in range(2000)]
        assert float(loo.elpd_i[person]) == pytest.approx(np.log(np.exp(held_out).mean()), abs=0.05)


@pytest.mark.parametrize(
    "rule", ["max(grade, 'Junior')", "where(grade < 'junior', 'junior', grade)"]
)
def test_text_levels_are_ranked_in_their_own_order(rule):
    words = {9: "freshman", 10: "sophomore", 11: "junior", 12: "graduate"}
    text = model(students().replace({"grade": words}), levels=list(words.values()))
    tables = [
        each.fit(seed=1, draws=4).policy(be.Policy("P", set={"grade": expression}))
        for each, expression in [(text, rule), (model(), "max(grade, 11)")]
    ]
    np.testing.assert_array_equal(*(table["effect"] for table in tables))


def test_value_labels_work_in_policies_and_profiles(tmp_path):
    data = students().assign(city=lambda d: 1 + (d.area == "city"))
    data.to_stata(path := tmp_path / "a.dta", value_labels={"city": {1: "rural", 2: "urban"}})
    profiles = {"By label": {"city": "urban"}, "By code": {"city": 2}}
    fit = model(path, schooling="grade ~ z + C(city)", profiles=profiles).fit(seed=1, draws=4)
    by_label, by_code = (
        fit.policy(
            be.Policy("P", set={"city": new, "z": f"z + (city == {old})"}, by="city")
        ).set_index("group")
        for new, old in [("'rural'", "'urban'"), (1, 2)]
    )
    pd.testing.assert_frame_equal(by_label, by_code)
    np.testing.assert_allclose(
        by_label.loc["By label", "effect"], by_label.loc["By code", "effect"]
    )
    assert "city = urban" in by_label.index


@pytest.mark.parametrize("spline", ["bs(z, df=4)", "cr(z, df=3)"])
def test_splines_keep_their_knots_and_reach_beyond_the_data(spline):
    curved, straight = (
        model(schooling=f"grade ~ x + {z}").fit(seed=1, draws=200) for z in (spline, "z")
    )
    effects = [
        fit.policy(be.Policy("P", set={"z": "z + 0.5"}))["effect"] for fit in (curved, straight)
    ]
    np.testing.assert_allclose(*effects, atol=0.02)
