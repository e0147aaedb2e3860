"""`fixed` and `free` in the families whose graphs are built block by block."""

import tomllib

import numpy as np
import pytest
from scipy import stats

import bayesedu as be
from bayesedu import testing
from bayesedu.inference.samplers import draw_prior
from bayesedu.modelling import examples
from bayesedu.modelling.registry import family_named
from tests.families import FAMILIES
from tests.families.bivariate_hazard import samples as hazard
from tests.families.optimal_stopping import samples as stopping
from tests.families.ordered_tobit import samples as tobit
from tests.report.samples import people
from tests.stand_ins import SHORT, few_of, unconcerned

pytestmark = unconcerned
VALUES = {
    tobit: tobit.TRUTH | {"group_cov": tobit.GROUP_COV},
    hazard: hazard.TRUTH,
    stopping: stopping.TRUTH,
}
BETA = {"distribution": "beta", "alpha": 90, "beta": 10}
LKJ = {"distribution": "lkj", "sd": 1}
HELD = [
    (tobit, {"fixed": {"outcome[x]": 0.5, "schooling": {"z": 0}, "returns": 0.1}}),
    (tobit, {"fixed": {"error_corr": 0.3, "cutpoint": 0.4, "group_cov": tobit.GROUP_COV}}),
    (tobit, {"fixed": {"outcome_sd": 0.3}, "priors": {"error_cov": LKJ}}),
    (tobit, {"fixed": {"error_cov[schooling, schooling]": 0.5}, "correlated": False}),
    (tobit, {"free": ["error_corr"]}),
    (tobit, {"free": ["outcome_sd", "outcome[x]"]}),
    (hazard, {"fixed": {"schooling[x]": 0.1, "outcome_baseline[0-2]": 0.2, "frailty_corr": -0.5}}),
    (hazard, {"free": ["frailty_cov[outcome, outcome]", "schooling_baseline"]}),
    (stopping, {"fixed": {"taste_sd": 0.4, "taste": 0.1, "returns[12]": 0, "grade_taste[13]": 1}}),
    (
        stopping,
        {
            "fixed": {"type_taste[2]": 2, "type_share": [0.7, 0.3], "discount": 0.9},
            "discount": BETA,
        },
    ),
    (stopping, {"free": ["type_ability[1]", "wage_sd"]}),
]
held_models = pytest.mark.parametrize(("family", "keys"), HELD)


def build(family, keys):
    return family.model(**keys, parameters=VALUES[family] if "free" in keys else {})


@pytest.mark.parametrize(("family", "keys"), few_of(HELD, [0, 4, 6, 8, 9]))
def test_the_graph_holds_the_values_and_is_still_the_model(family, keys):
    model = build(family, keys)
    p, names = (
        model.parts.parameters,
        [rv.name for rv in model.graph.free_RVs + model.graph.deterministics],
    )
    prior = draw_prior(model.graph, names, 3)
    for block in prior.keys() & p.blocks.keys():
        known = ~np.isnan(p.held_in(block))
        assert np.allclose(prior[block].values[0][:, known], p.held_in(block)[known]), block
    shown = model.parts.reported.flatten(prior)[0].to_pandas()
    assert (shown.nunique() == 3).all() and not set(keys.get("fixed", ())) & set(shown)
    assert all(any(name.startswith(key) for name in shown) for key in keys.get("free", ()))
    testing.check_graph(model)


@pytest.mark.verify
@held_models
def test_all_that_follows_a_fit_with_held_values(family, keys):
    testing.check_fit(build(family, keys).fit(**SHORT), [be.Policy("More", set={"x": "x + 1"})])


def test_a_held_slope_leaves_the_others_their_conditional_prior():
    data = tobit.students().assign(x=lambda t: t.x + 3)
    prior = {"outcome": {"distribution": "zellner", "mean": 1, "sd": 2}}
    model = be.OrderedTobit(data, outcome="latent ~ x + z", priors=prior, fixed={"outcome[x]": 5})
    x = np.column_stack([np.ones(len(data)), data.x, data.z])
    cov, rest = 4 * np.linalg.inv(x.T @ x / len(x)), [0, 2]
    mean = [1, 0] + cov[rest, 1] / cov[1, 1] * 5
    spread = cov[np.ix_(rest, rest)] - np.outer(cov[rest, 1], cov[rest, 1]) / cov[1, 1]
    draws = draw_prior(model.graph, ["outcome"], 1000)["outcome"].values[0][:, rest]
    whitened = np.linalg.solve(np.linalg.cholesky(spread), (draws - mean).T)
    assert stats.kstest(whitened.ravel(), "norm").pvalue > 0.001


def test_the_rest_of_a_covariance_keep_their_marginal_priors():
    prior = {"error_cov": {"distribution": "inverse_wishart", "df": 6, "scale": [2, 3]}}
    model = tobit.model(group=None, priors=prior, fixed={"outcome_sd": 0.3})
    ours = draw_prior(model.graph, ["error_cov", "error_corr"], 1000).isel(chain=0)
    whole = stats.invwishart(6, np.diag([2.0, 3])).rvs(5000, random_state=1)
    corr = whole[:, 0, 1] / np.sqrt(whole[:, 0, 0] * whole[:, 1, 1])
    assert stats.ks_2samp(ours["error_cov"][:, 0, 0], whole[:, 0, 0]).pvalue > 0.001
    assert stats.ks_2samp(ours["error_corr"], corr).pvalue > 0.001


@pytest.mark.verify
def test_a_regression_with_a_known_slope_and_variance_has_its_closed_form():
    data, prior = tobit.students(), {"outcome": {"distribution": "normal", "sd": 0.05}}
    fixed = {"outcome[z]": 0.2, "outcome_sd": 0.4}
    fit = be.OrderedTobit(data, outcome="latent ~ x + z", priors=prior, fixed=fixed).fit(seed=1)
    x = np.column_stack([np.ones(len(data)), data.x])
    cov = np.linalg.inv(x.T @ x / 0.4**2 + np.eye(2) / 0.05**2)
    mean, summary = cov @ x.T @ (data.latent - 0.2 * data.z) / 0.4**2, fit.summary()
    assert fit.converged and list(summary.index) == ["outcome[Intercept]", "outcome[x]"]
    assert (abs(summary["mean"] - mean) < 4 * summary["sd"] / np.sqrt(summary["ess_bulk"])).all()
    assert summary["sd"].values == pytest.approx(np.sqrt(np.diag(cov)), rel=0.07)
    assert any("cannot hold a parameter fixed" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("family", "keys", "message"),
    [
        (tobit, {"fixed": {"outcom[x]": 1}}, r'no parameter. Did you mean "outcome\[x\]"'),
        (tobit, {"fixed": {"probit[x]": 1}}, "computes from other parameters"),
        (tobit, {"free": ["group_effect"]}, "computes from other parameters"),
        (tobit, {"fixed": {"error_corr": 1.5}}, "between -1 and 1"),
        (tobit, {"fixed": {"error_corr": 0.2}, "correlated": False}, "or lacks"),
        (tobit, {"fixed": {"error_cov[outcome, outcome]": -1}}, "positive definite"),
        (tobit, {"fixed": {"error_cov[schooling, outcome]": 0.1}}, "Hold error_corr instead"),
        (tobit, {"fixed": {"group_cov[9, 9]": 1}}, "only as a whole"),
        (tobit, {"fixed": {"outcome[x]": 1}, "free": ["outcome"]}, "both fixed and free"),
        (tobit, {"free": []}, "Every parameter is fixed"),
        (hazard, {"fixed": {"outcome_baseline": 0}}, "cannot be held at 0"),
        (stopping, {"fixed": {"discount": 0.5}}, "own keys hold discount at 0.9"),
        (stopping, {"fixed": {"type_share": [0.5, 0.6]}}, "add up to 1"),
    ],
)
def test_what_cannot_be_held_is_explained(family, keys, message):
    with pytest.raises(be.InputError, match=message):
        build(family, keys)


def test_free_needs_values_for_the_rest_and_no_gibbs_step_holds_them():
    with pytest.raises(be.InputError, match=r"free leaves out schooling\[Intercept\]"):
        tobit.model(free=["outcome"])
    with pytest.raises(be.InputError, match="cannot hold a parameter fixed"):
        tobit.model(fixed={"returns": 0}).step()


def test_results_at_given_values_have_no_posterior():
    results = tobit.model(group=None, outcome=None, limits=None).at(
        {"schooling": [0.6, 0.4, 0.7], "cutpoint": 0.4, "error_cov": 0.64}
    )
    data, policy = tobit.students(), be.Policy("More", set={"x": "x + 1"})
    top = stats.norm.sf(1, 1.0 + 0.4 * data.x + 0.7 * data.z, 0.8).mean()
    assert results.policy(policy)["counterfactual"].iloc[-1] == pytest.approx(top)
    assert results.policy_draws(policy)["counterfactual"][0, 0, -1] == pytest.approx(top)
    assert "no posterior" in repr(results)
    with pytest.raises(be.InputError, match="needs a posterior"):
        results.summary()


def test_the_parameters_names_are_enough_to_give_every_value():
    model, truth = tobit.model(), VALUES[tobit]
    means = dict(zip(model.parts.parameters.names, model.parts.given(truth).centre, strict=True))
    named = {name: means[name] for name in model.parameter_names}
    assert "probit[x]" in means.keys() - named.keys()
    np.testing.assert_array_equal(model.log_likelihood(named), model.log_likelihood(truth))


def test_the_user_is_told_of_what_free_holds():
    keys = {"outcome": "pay ~ dist", "parameters": {"outcome": [20, 0], "outcome_sd": 1}}
    with pytest.warns(
        be.ModelWarning, match=r"2 of the 3 parameters are held .*outcome\[Intercept\]"
    ):
        model = be.OrderedTobit(people(), **keys, free=["outcome[dist]"])
    assert "held at given values: outcome[Intercept]" in repr(model)
    stated = be.OrderedTobit(people(), **keys, free=["outcome"], fixed={"outcome_sd": 1})
    assert not stated.parts.findings and "held at given values" in repr(stated)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_example_holds_a_parameter_at_the_value_that_made_its_data(family):
    keys = tomllib.loads(examples.model_file_of(family_named(family).definition).read_text())
    held = {name for block in keys.get("fixed", {}).values() for name, x in block.items() if x}
    idle = {"pregnancy"} if keys.get("last_pregnancy") == 0 else set()
    assert "free" not in keys and held == idle
