"""Policies, curves and checks, against closed forms and brute-force simulation."""

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from tests.checks import parameter_draws
from tests.families.bivariate_hazard.samples import (
    PRESPLIT,
    TRUTH,
    job_lives,
    model,
    presplit,
    school_lives,
    tables,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
PROFILES = {"Weak": {"x": -1.0, "free_from": 0}}
LATER = be.Policy("Later", set={"free_from": "free_from + 5"})


def tiny(**changes):
    return model(**changes, profiles=PROFILES).fit(seed=1, draws=4, chains=1)


def brute_force(fit, x, free_from, who, term, shape):
    """Survival and mean duration of school for everyone, then of joblessness for `who`."""
    rng, results, times = np.random.default_rng(0), [], 200_000 // len(x)
    who = (who + len(x) * np.arange(times)[:, None]).ravel()
    x, free_from = np.tile(x, times), np.tile(free_from, times)
    for draw in range(4):
        p = parameter_draws(fit)[0, draw].to_series()
        cov = fit.idata["posterior"]["frailty_cov"][0, draw].to_numpy()
        frailty = rng.multivariate_normal([0, 0], cov, len(x))
        school, dropped = school_lives(rng, p, x, free_from, frailty[:, 0])
        months, found = job_lives(rng, p, x[who], p[term] * shape(school[who]), frailty[who, 1])
        results.append([1 - dropped.mean(), school.mean(), 1 - found.mean(), months.mean()])
    return np.mean(results, axis=0)


@pytest.mark.parametrize(
    ("term", "shape"),
    [
        ("months_in_school", lambda t: t),
        pytest.param("sqrt(months_in_school)", np.sqrt, marks=pytest.mark.verify),
        ("I(months_in_school >= 12)", lambda t: t >= 12),
    ],
)
def test_a_policy_passes_through_school_duration(term, shape):
    fit = tiny(outcome={"formula": f"found ~ x + {term}"})
    table, (school, jobs) = fit.policy(LATER), tables()
    people = {
        "all": (school.x, school.free_from, jobs.id.values),
        "Weak": ([-1.0], np.zeros(1), np.zeros(1, int)),
    }
    for group, (x, free_from, who) in people.items():
        rows = table[table["group"] == group].iloc[[0, 1, 3, 4]]
        before, after = (
            brute_force(fit, x, free_from + k, who, f"outcome[{term}]", shape) for k in (0, 5)
        )
        assert (np.abs(rows["baseline"] - before) < [0.004, 0.04, 0.004, 0.04]).all()
        assert (np.abs(rows["effect"] - (after - before)) < [0.002, 0.015, 0.002, 0.015]).all()
        assert np.sign(rows["effect"].iloc[3]) == np.sign(after[3] - before[3]) != 0


def test_lis_convention_is_a_closed_form():
    fit = tiny()
    p = parameter_draws(fit)[0].to_pandas()
    rates = (
        p.filter(like="schooling_baseline").to_numpy()
        * np.exp(p["schooling[free]"] - p["schooling[x]"]).values[:, None]
    )
    survival = np.exp(-4 * rates.cumsum(axis=1))
    duration = (-np.diff(survival, prepend=1) / rates).sum(axis=1)
    first = p["outcome_baseline[0-2]"] * np.exp(
        p["outcome[months_in_school]"] * duration - p["outcome[x]"]
    )
    rows = fit.policy(be.Policy("Li", convention="paper")).query("group == 'Weak'")["baseline"]
    np.testing.assert_allclose(
        rows.iloc[[0, 1, 5]], [survival[:, -1].mean(), duration.mean(), first.mean()]
    )
    curves = fit.curves("Weak", "paper").query("table == 'schooling'")
    np.testing.assert_allclose(curves["mean"], np.r_[rates.mean(axis=0), survival.mean(axis=0)])
    assert fit.expected_durations("Weak", "paper").at["schooling", "mean"] == pytest.approx(
        duration.mean()
    )
    percent = fit.hazard_ratios().at["schooling[x]", "percent"]
    assert percent == pytest.approx(100 * np.expm1(p["schooling[x]"]).mean())


def test_a_time_varying_covariate_can_be_set_in_any_layout():
    school, jobs = tables()
    direct = be.Policy("Direct", set={"free": "elapsed > free_from + 5"})
    split = model((presplit(school), jobs), PRESPLIT).fit(seed=1, draws=4, chains=1)
    whole = model().fit(seed=1, draws=4, chains=1)
    expected = whole.policy(LATER)["counterfactual"]
    for fit in (whole, split):
        np.testing.assert_allclose(fit.policy(direct)["counterfactual"], expected, rtol=1e-4)


def test_a_policy_that_changes_nothing_has_no_effect():
    table = tiny().policy(be.Policy("Same", set={"x": "x + 0 * elapsed"}, by="free_from"))
    assert (table[["effect", "lower", "upper"]] == 0).all(axis=None)
    assert table["group"].nunique() == 6


def test_predictive_checks_see_a_missing_frailty():
    data, name = tables(600, spells=3), "covariance of a person's outcome residuals"
    for frailty in (True, False):
        row = model(data, frailty=frailty).fit(seed=1, draws=100).predictive_checks().loc[name]
        assert (row["lower"] < row["observed"] < row["upper"]) == frailty


@pytest.mark.verify
def test_loo_matches_refitting_without_the_person():
    school, jobs = tables(80)
    whole = model((school, jobs))
    loo = whole.fit(seed=1).loo()
    assert loo.elpd_i.shape == (80,)
    rest = model((school[1:], jobs.query("id > 0")), priors=whole.parts.parameters.priors).fit(
        seed=1
    )
    held_out = [
        whole.log_likelihood(parameter_draws(rest)[0, d].to_series())[0] for d in range(1000)
    ]
    assert float(loo.elpd_i[0]) == pytest.approx(np.log(np.exp(held_out).mean()), abs=0.05)


def test_identical_groups_in_alternate_rows_have_the_same_results():
    school, jobs = tables(2000, spells=1)
    twins = [
        pd.concat([table.assign(id=2 * table.id + k, twin=k) for k in (0, 1)]).sort_values("id")
        for table in (school, jobs)
    ]
    table = tiny(data=twins).policy(be.Policy("None", by="twin")).set_index("group")["baseline"]
    np.testing.assert_allclose(
        table["twin = 0"].iloc[[1, 4]], table["twin = 1"].iloc[[1, 4]], rtol=0.05
    )


def test_a_column_that_is_carried_forward_is_noted():
    school, jobs = tables()
    assert not tiny().notes
    [note] = model((presplit(school), jobs), PRESPLIT).fit(seed=1, draws=4, chains=1).notes
    assert "free can change within a spell" in note


def test_replicates_are_censored_as_the_data_were():
    """Watching every ended spell to the last break would make censoring informative."""
    jobs = tables(10_000)[1]
    limit = np.random.default_rng(1).uniform(0, 10, len(jobs))
    jobs = jobs.assign(
        found=jobs.found * (jobs.months < limit), months=np.minimum(jobs.months, limit)
    )
    truth = {name: value for name, value in TRUTH.items() if "schooling" not in name}
    again = model((None, jobs), schooling=None).simulate(truth, seed=1)["outcome"]
    assert (again.months > 7).mean() == pytest.approx((jobs.months > 7).mean(), abs=0.006)
