import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesedu as be
from bayesedu.testing import MOST_Z, disagreement
from tests.checks import recovery_z
from tests.families.ordered_tobit.samples import GROUP_COV, TRUTH, VARIANTS, model, students

short_run = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
slow = pytest.mark.verify


@slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_three_samplers_give_one_posterior(variant):
    # With the default's few degrees of freedom, a group variance has no Monte Carlo error to speak of.
    prior = {"group_cov": {"distribution": "inverse_wishart", "df": 14, "scale": 0.1}}
    grouped = VARIANTS[variant].get("group", True) and VARIANTS[variant].get("outcome", True)
    small = model(**VARIANTS[variant], priors=prior if grouped else {})
    nuts, gibbs, paper = (small.fit(seed=1, sampler=name) for name in ["nuts", "gibbs", "paper"])
    assert nuts.converged and gibbs.converged and paper.converged
    assert disagreement(gibbs, nuts).max() < MOST_Z
    assert disagreement(paper, nuts).max() < MOST_Z
    assert dict(nuts.idata["posterior"].sizes) == dict(gibbs.idata["posterior"].sizes)
    assert set(nuts.idata["posterior"]) == set(gibbs.idata["posterior"])


@pytest.mark.verify
def test_recovery_needs_the_correlation():
    data = students(4000, 200)
    truth = TRUTH | {"group_cov[Intercept, Intercept]": GROUP_COV[3, 3], "error_corr": 0.5}
    assert recovery_z(model(data).fit(seed=1, chains=2), truth).max() < 3.5
    returns = {name: value for name, value in TRUTH.items() if name.startswith("returns")}
    assert recovery_z(model(data, correlated=False).fit(seed=1, chains=2), returns).min() > 5


@short_run
@pytest.mark.parametrize("sampler", ["gibbs", "paper"])
def test_a_seed_fixes_the_draws_on_any_number_of_cores(sampler):
    one, two, other = (
        model().fit(draws=20, tune=5, sampler=sampler, seed=seed, cores=cores).idata["posterior"]
        for seed, cores in [(1, 1), (1, 2), (2, 2)]
    )
    xr.testing.assert_equal(one, two)
    assert (one["returns"] != other["returns"]).all()
    assert (one["returns"][0] != one["returns"][1]).all()


@pytest.mark.parametrize("context", ["fork", pytest.param("spawn", marks=pytest.mark.verify)])
def test_the_step_method_runs_under_pm_sample(context):
    small = model()
    options = {"draws": 300, "chains": 2, "random_seed": 1, "model": small.graph, "quiet": True}
    options |= {"compute_convergence_checks": False, "var_names": ["returns", "group_cov"]}
    serial = pm.sample(step=small.step(), cores=1, **options)["posterior"]
    parallel = pm.sample(step=small.step(), cores=2, mp_ctx=context, **options)["posterior"]
    xr.testing.assert_equal(serial, parallel)
    expected = small.fit(seed=1).summary().filter(like="returns", axis=0)
    gap = serial["returns"].mean(("chain", "draw")).to_numpy() - expected["mean"]
    assert (gap.abs() < 0.25 * expected["sd"]).all()


def test_units_do_not_change_the_inference():
    data = students()
    rescaled = data.assign(y=1000 * data.y + 50, x=data.x / 100 + 3)
    first = model(data).fit(seed=1)
    second = model(rescaled, limits=(50, 1050)).fit(seed=1)
    factors = {"returns[9]": 1e3, "outcome[x]": 1e5, "probit[x]": 100, "error_corr": 1}
    factors |= {"outcome_sd": 1e3, "group_cov[Intercept, Intercept]": 1e6}
    for name, factor in factors.items():
        before, after = (fit.summary().loc[name] for fit in (first, second))
        assert after["mean"] / factor == pytest.approx(before["mean"], abs=0.1 * before["sd"])


@pytest.mark.verify
def test_a_prior_that_gibbs_cannot_handle_goes_to_nuts():
    tight = {"distribution": "student_t", "df": 30, "mean": 0.1, "scale": {"x": 1e-3, "default": 1}}
    plain = be.OrderedTobit(students(100), outcome="latent ~ x", priors={"outcome": tight})
    with pytest.warns(be.ModelWarning, match="student_t prior on outcome"):
        fit = plain.fit(seed=1)
    assert "sample_stats" in fit.idata and "NUTS" in fit.notes[0]
    assert fit.summary().at["outcome[x]", "mean"] == pytest.approx(0.1, abs=1e-3)


@slow
def test_the_whole_system_runs_under_priors_that_only_nuts_handles():
    priors = {
        "returns": {
            "distribution": "student_t",
            "df": 30,
            "mean": {"9": 2, "default": 0},
            "scale": 1e-3,
        },
        "error_cov": {"distribution": "lkj", "sd": 2},
        "group_cov": {"distribution": "lkj", "sd": 0.2},
    }
    tight = model(students(100, 5), priors=priors)
    with pytest.warns((be.ModelWarning, be.ConvergenceWarning)) as caught:
        fit = tight.fit(seed=1, draws=100, tune=300, chains=2)
    assert "student_t prior on returns" in str(caught[0].message) and "NUTS" in fit.notes[0]
    assert "sample_stats" in fit.idata
    assert fit.summary().at["returns[9]", "mean"] == pytest.approx(2, abs=0.01)


def test_a_short_run_is_flagged():
    with pytest.warns(be.ConvergenceWarning, match=r"did not converge.*R-hat.*draws unset"):
        assert not model().fit(seed=1, draws=30).converged


@short_run
@pytest.mark.parametrize(
    ("variant", "present", "absent"),
    [
        ("full", ["cutpoint[10|11]", "group_cov[9, Intercept]", "error_corr"], ["returns[12]"]),
        ("two levels", ["returns[0]", "probit[z]"], ["error_cov[schooling, schooling]"]),
        ("uncorrelated", ["outcome_sd"], ["error_corr", "error_cov[schooling, outcome]"]),
        ("probit", ["probit_cutpoint[9|10]", "schooling[x]"], ["outcome_sd"]),
        ("tobit", ["outcome[x]", "group_cov[Intercept, Intercept]"], ["probit[x]"]),
    ],
)
@pytest.mark.verify
def test_every_variant_runs_to_a_report(variant, present, absent, tmp_path):
    fit = model(**VARIANTS[variant]).fit(seed=1, draws=100, chains=2)
    summary = fit.summary()
    assert set(present) <= set(summary.index) and not set(absent) & set(summary.index)
    assert np.isfinite(summary).all(axis=None)
    fit.policy(be.Policy("More x", set={"x": "x + 1"}))
    assert "More x" in fit.report(tmp_path / "report.html").read_text()
    pd.testing.assert_frame_equal(be.load(fit.save(tmp_path / "fit.nc")).summary(), summary)

    draw = fit.idata["posterior"].to_dataset().isel(chain=[0], draw=[0])
    options = {"model": fit.model.graph, "progressbar": False, "extend_inferencedata": False}
    tree = xr.DataTree.from_dict({"posterior": draw})
    by_graph = pm.compute_log_likelihood(tree, compile_kwargs={"mode": "FAST_COMPILE"}, **options)
    expected = fit.model.log_likelihood(draw.squeeze(["chain", "draw"]))
    np.testing.assert_allclose(by_graph["observed"][0, 0], expected)
