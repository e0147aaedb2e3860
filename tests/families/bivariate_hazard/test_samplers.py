import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
import xarray as xr

import bayesedu as be
from bayesedu.data import studies
from bayesedu.testing import MOST_Z, disagreement
from tests.checks import recovery_z
from tests.families.bivariate_hazard.samples import TRUTH, VARIANTS, model, tables

short_run = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
slow = pytest.mark.verify


@slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_three_samplers_give_one_posterior(variant):
    """Li's random walk needs covariates of order one, and his steps a variance away from zero."""
    changes = {"outcome": {"formula": "found ~ x + scale(months_in_school)"}} | VARIANTS[variant]
    prior = {"frailty_cov": {"distribution": "inverse_wishart", "df": 14, "scale": 6}}
    small = model(tables(100), **changes, priors=prior if changes.get("frailty", True) else {})
    nuts, gibbs, paper = (small.fit(seed=1, sampler=name) for name in ["nuts", "gibbs", "paper"])
    assert nuts.converged and gibbs.converged and paper.converged
    assert disagreement(gibbs, nuts).max() < MOST_Z
    assert disagreement(paper, nuts).max() < MOST_Z


@slow
@short_run
def test_gibbs_and_nuts_agree_under_the_default_prior():
    fits = (model().fit(seed=1, sampler=name, draws=8000) for name in ["gibbs", "nuts"])
    assert disagreement(*fits).max() < MOST_Z


@pytest.mark.verify
def test_recovery_with_correlated_frailties():
    fit = model(tables(1500, spells=3)).fit(seed=1, chains=2)
    assert fit.converged and recovery_z(fit, TRUTH | {"frailty_corr": 0.6}).max() < 3.5


@slow
def test_in_a_large_sample_the_correlation_matters():
    data = tables(3000, spells=3)
    assert model(data).fit(seed=1, chains=2).summary().at["frailty_corr", "lower"] > 0
    naive = model(data, correlated=False).fit(seed=1, chains=2)
    assert recovery_z(naive, {"outcome[months_in_school]": 0.05}).item() > 4


def test_without_frailty_it_is_a_poisson_regression():
    jobs = tables(1000)[1]
    early = jobs.assign(
        late=0, time=jobs.months.clip(upper=2), found=jobs.found * (jobs.months <= 2)
    )
    rows = pd.concat([early, jobs.assign(late=1, time=jobs.months - 2).query("time > 0")])
    x = sm.add_constant(rows[["late", "x", "months_in_school"]])
    peer = sm.GLM(rows.found, x, sm.families.Poisson(), exposure=rows.time).fit()
    summary = model((None, jobs), schooling=None, frailty=False).fit(seed=1).summary()
    for term in ["x", "months_in_school"]:
        ours = summary.loc[f"outcome[{term}]"]
        assert ours["mean"] == pytest.approx(peer.params[term], abs=0.1 * peer.bse[term])
        assert ours["sd"] == pytest.approx(peer.bse[term], rel=0.05)


def test_a_few_large_clusters_converge_at_once():
    jobs = tables(12, spells=150)[1]
    fit = model((None, jobs), schooling=None).fit(seed=1)
    assert fit.converged and fit.idata.attrs["thin"] == 1


@pytest.mark.verify
def test_units_do_not_change_the_inference():
    school, jobs = tables()
    weeks = school, jobs.assign(months=4 * jobs.months, x=100 * jobs.x + 30)
    first, second = model().fit(seed=1), model(weeks, outcome={"breaks": [0, 8, 40]}).fit(seed=1)
    second.idata["posterior"]["outcome"].values[..., 0] *= 100
    gaps = disagreement(first, second)
    assert gaps.count() == 2 * 11 and gaps.max() < MOST_Z


@short_run
@pytest.mark.parametrize("sampler", ["gibbs", "paper"])
def test_a_seed_fixes_the_draws_here_and_under_pm_sample(sampler):
    small = model()
    one, two = (small.fit(draws=20, sampler=sampler, seed=1, cores=n).idata for n in (1, 2))
    xr.testing.assert_equal(one["posterior"], two["posterior"])
    options = {"draws": 20, "chains": 2, "random_seed": 1, "model": small.graph, "quiet": True}
    options |= {"compute_convergence_checks": False, "var_names": ["frailty_corr"]}
    one, two = (pm.sample(step=small.step(sampler), cores=n, **options) for n in (1, 2))
    xr.testing.assert_equal(one["posterior"], two["posterior"])
    assert one["posterior"]["frailty_corr"].std() > 0.01


@short_run
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.verify
def test_every_variant_runs_to_a_report(variant, tmp_path):
    fit = model(**VARIANTS[variant], profiles={"Anyone": {}}).fit(seed=1, draws=50, chains=2)
    summary, policies = fit.summary(), fit.policy(be.Policy("Nothing"))
    assert np.isfinite(summary).all(axis=None)
    assert ("frailty_corr" in summary.index) == (variant == "full")
    assert "Survival" in fit.report(tmp_path / "report.html").read_text()
    loaded = be.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), summary)
    pd.testing.assert_frame_equal(loaded.policy(), policies)


@pytest.mark.verify
def test_lis_estimates_give_his_tables():
    comparison = studies.module("li_duration").compare()
    gaps = (comparison["ours"] - comparison["published"]).abs()
    survival = comparison["quantity"].str.endswith("survival")
    assert survival.sum() == 10 and gaps[survival].max() < 0.01
    assert gaps[comparison["table"] == "VI"].max() < 0.005


@slow
def test_the_demo_recovers_lis_estimates():
    fit = be.read_model(studies.folder("li_duration") / "model.toml").fit()
    truth = studies.module("li_duration").ESTIMATES["mean"]
    assert fit.converged
    assert recovery_z(fit, dict(truth[~truth.index.str.contains("frailty")])).max() < 3.5


@pytest.mark.usefixtures("survey_folder")
@pytest.mark.verify
def test_guatemalas_published_hazard_ratios():
    """Within a third of a standard error, which for these terms is about 0.06, 0.033, 0.15, 0.21."""
    comparison = studies.module("guatemala").compare().iloc[:-1]
    errors = (
        comparison["quantity"]
        .str.split()
        .str[-1]
        .map({"mage": 0.06, "borde": 0.033, "pdead": 0.15, "p0014": 0.21})
    )
    assert (np.log(comparison["ours"] / comparison["published"]).abs() < errors / 3).all()


@pytest.mark.usefixtures("survey_folder")
def test_mvad_has_the_spells_that_its_source_counts():
    school, jobless = studies.module("mvad").tables().values()
    assert (school.months == 0.5).sum() == 254 and (school.left == 0).sum() == 93
    assert jobless.id.value_counts().value_counts().to_dict() == {1: 162, 2: 52, 3: 12, 4: 3}
