"""The likelihood, the graph and the simulator, against closed forms and brute force."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats
from statsmodels.duration.survfunc import SurvfuncRight

import bayesedu as be
from bayesedu.families.bivariate_hazard.parameters import ParameterValues
from bayesedu.families.bivariate_hazard.simulation import Ends, kaplan_meier
from bayesedu.solvers.frailty import log_mean_likelihood
from custom_samplers.hazard.laplace import log_laplace
from tests.families.bivariate_hazard.samples import COV, PRESPLIT, TRUTH, model, presplit, tables

FRAILTY = np.random.default_rng(1).normal(0, 0.7, (150, 2))


def by_person_month(frailty):
    """Li's equation 4, month by month, with frailties by (person, ..., hazard)."""
    school, jobs = tables()
    out = np.zeros(frailty.shape[:-1])
    for row in school.itertuples():
        for m in range(int(np.ceil(row.to))):
            index = -0.5 * row.x + 0.8 * (m >= row.free_from) + frailty[row.id, ..., 0]
            hazard = [0.05, 0.08, 0.06][m // 4] * np.exp(index)
            out[row.id] += (row.to <= m + 1) * row.dropped * np.log(hazard) - hazard * min(
                row.to - m, 1
            )
    for row in jobs.itertuples():
        for m in range(int(np.ceil(row.months))):
            index = 0.3 * row.x + 0.05 * row.months_in_school + frailty[row.id, ..., 1]
            hazard = (0.2 if m < 2 else 0.15) * np.exp(index)
            out[row.id] += (row.months <= m + 1) * row.found * np.log(hazard) - hazard * min(
                row.months - m, 1
            )
    return out


def test_given_frailties_however_the_rows_are_split_or_ordered():
    school, jobs = tables()
    split = presplit(school)
    shuffled = split.sort_values(["id", "start"], ascending=[True, False])
    for each in [model(), model((split, jobs), PRESPLIT), model((shuffled, jobs), PRESPLIT)]:
        ours = each.log_likelihood(TRUTH | {"frailty": FRAILTY})
        np.testing.assert_allclose(ours, by_person_month(FRAILTY), atol=1e-8)
        assert "150 spells" in repr(each) and "hazard: months_in_school" in repr(each)


def test_averaged_over_frailties():
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 81)] * 2), axis=-1)
    mass = stats.multivariate_normal(cov=COV).pdf(grid) / 64
    given = by_person_month(np.broadcast_to(grid, (150, *grid.shape)))
    expected = np.log((np.exp(given) * mass).sum(axis=(1, 2)))
    np.testing.assert_allclose(model().log_likelihood(TRUTH), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("events", "expected", "sd"),
    [(0, 0.5, 2), (1, 1e-30, 1), (300, 1, 0.5), (0, 1e30, 1), (2, 0, 1)],
)
def test_one_frailty_at_extremes(events, expected, sd):
    v = np.linspace(-100, 30, 400_001)
    heights = events * v - expected * np.exp(v) + stats.norm.logpdf(v, 0, sd)
    exact = heights.max() + np.log(integrate.simpson(np.exp(heights - heights.max()), x=v))
    arrays = (np.array([[x]], float) for x in (events, expected, sd))
    ours = log_mean_likelihood(*arrays, np.empty(0), np.zeros(2, int))
    assert ours[0] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("sd", [0.1, 0.7, 3.0, 12.0])
def test_the_ridge_moves_marginal_likelihood(sd):
    points, z = np.r_[-np.inf, np.linspace(-45, 2 + sd, 31)], np.linspace(-15, 15, 60_001)
    with np.errstate(over="ignore"):
        heights = np.exp(-np.exp(points[:, None] + sd * z)) * stats.norm.pdf(z)
    np.testing.assert_allclose(
        log_laplace(points, sd), np.log(integrate.simpson(heights, x=z)), atol=1e-5
    )


def plain(start, stop, event, **settings):
    data = pd.DataFrame({"a": start, "b": stop, "d": event})
    section = {"data": data, "formula": "d ~ 1", "start": "a", "stop": "b", "breaks": [0, 2, 5, 9]}
    return be.BivariateHazard(outcome=section, frailty=False, **settings)


def test_events_on_breaks_and_late_entry():
    ours = plain([0, 0, 2, 3, 1], [2, 9, 5, 4, 6], [1, 1, 1, 0, 1]).log_likelihood(
        {"outcome_baseline": [0.1, 0.2, 0.4]}
    )
    expected = [np.log(0.1) - 0.2, np.log(0.4) - 2.4, np.log(0.2) - 0.6, -0.2, np.log(0.4) - 1.1]
    np.testing.assert_allclose(ours, expected)


@pytest.mark.parametrize("sampler", ["gibbs", "paper"])
def test_an_interval_with_no_event_has_its_gamma_posterior(sampler):
    prior = {"outcome_baseline": {"distribution": "gamma", "shape": 0.01, "rate": 1}}
    fit = plain([0, 1, 3], [2, 6, 9], [1, 1, 0], priors=prior).fit(seed=1, sampler=sampler)
    logs = fit.idata["posterior"]["outcome_log_hazard"].to_numpy().reshape(-1, 3)
    assert fit.converged and np.isfinite(logs).all() and logs[:, 1].min() < -500
    for draws, events, time in zip(logs.T, [1, 0, 1], [3, 5, 5], strict=True):
        exact = stats.loggamma(0.01 + events, loc=-np.log(1 + time))
        assert stats.kstest(draws, exact.cdf).pvalue > 1e-3


def test_the_graph_is_lis_posterior():
    priors = {
        "schooling": {"distribution": "normal", "sd": 2},
        "outcome": {"distribution": "normal", "sd": 2},
        "schooling_baseline": {"distribution": "gamma", "shape": 0.01, "rate": 1},
        "outcome_baseline": {"distribution": "gamma", "shape": 2, "rate": 3},
        "frailty_cov": {"distribution": "inverse_wishart", "df": 6, "scale": 6},
    }
    li = model(priors=priors)
    point = {
        f"{role}_log_hazard": logs
        for role, logs in ParameterValues.of(li.parts.given(TRUTH), li.parts.data.inputs)[
            0
        ].log_hazard.items()
    }
    point |= {"schooling": np.array([-0.5, 0.8]), "outcome": np.array([0.3, 0.05])}
    point |= {"frailty": FRAILTY, "frailty_precision": np.linalg.inv(COV)}
    graph = pm.model.transform.remove_value_transforms(li.graph)
    expected = (
        by_person_month(FRAILTY).sum()
        + stats.norm.logpdf([-0.5, 0.8, 0.3, 0.05], 0, 2).sum()
        + stats.loggamma.logpdf(np.log([0.05, 0.08, 0.06]), 0.01).sum()
        + stats.loggamma.logpdf(np.log([0.2, 0.15]), 2, -np.log(3)).sum()
        + stats.wishart.logpdf(np.linalg.inv(COV), 6, np.eye(2) / 6)
        + stats.multivariate_normal(cov=COV).logpdf(FRAILTY).sum()
    )
    assert graph.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected)


def test_the_graph_draws_replicates():
    many = plain(np.ones(20_000), 8.0, np.arange(20_000) % 2)
    fixed = pm.do(many.graph, {"outcome_log_hazard": np.log([0.1, 0.2, 0.4])})
    stop, event = pm.draw(fixed["outcome_observed"], random_seed=1, mode="FAST_COMPILE").T
    assert (stop > 5).mean() == pytest.approx(np.exp(-0.7), abs=0.015)
    assert 1 - event[::2].mean() == pytest.approx(np.exp(-1.9), abs=0.015)
    assert stop[::2].max() == 8 and stop[1::2].max() == 9


def test_simulated_data_match_an_independent_simulator():
    theirs = tables(20_000)
    ours = model(theirs).simulate(TRUTH, seed=1)
    again = model((ours["schooling"], ours["outcome"]))
    assert again.spec.simulated and again.parts.data.inputs.link == "months_in_school"
    assert list(ours["schooling"]) == list(theirs[0]) and list(ours["outcome"]) == list(theirs[1])
    assert stats.ks_2samp(ours["schooling"].to, theirs[0].to).statistic < 0.02
    for select in ["months_in_school < 4", "months_in_school > 11"]:
        first, second = (jobs.query(select).months for jobs in (ours["outcome"], theirs[1]))
        assert stats.ks_2samp(first, second).statistic < 0.03


def test_kaplan_meier_with_late_entry():
    rng = np.random.default_rng(0)
    start = rng.integers(3, size=200) + 0.5
    stop, event = np.ceil(start + rng.exponential(4, 200)), rng.random(200) < 0.7
    peer = SurvfuncRight(stop, event, entry=start)
    np.testing.assert_allclose(
        kaplan_meier(start, Ends(stop, event), np.ones(200)), [peer.surv_times, peer.surv_prob]
    )
