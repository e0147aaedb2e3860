"""The models that lie next to Li's, fitted to data that NumPy made, each with its right answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesedu as be
from tests.checks import recovery_z
from tests.families.system.samples import (
    MARKS,
    TAKES,
    binary,
    continuous,
    errors,
    model,
    ordered,
    people,
)

pytestmark = MARKS


def recovers(fit, truth):
    assert fit.converged, fit.verdict
    assert recovery_z(fit, truth).max() < 3.3, recovery_z(fit, truth)


def test_a_binary_outcome_that_is_nearly_always_one():
    rng = np.random.default_rng(4)
    (x, first, second), z = rng.normal(size=(3, 2500)), rng.integers(2, size=2500)
    d = 1 * (-1.5 + 1.3 * z + first > 0)
    data = pd.DataFrame({"x": x, "z": z, "d": d, "y": 1.3 + 0.4 * x + 0.5 * d + second > 0})
    fit = model(TAKES | {"result": binary("y ~ x + d")}, data).fit(seed=1)
    recovers(fit, {"result[d]": 0.5, "corr[takes, result]": 0.0})
    [row] = fit.policy(be.Policy("All", set={"d": 1})).query("quantity == 'P(y = 1)'").itertuples()
    assert row.lower < np.mean(stats.norm.cdf(1.8 + 0.4 * x)) - data.y.mean() < row.upper


@pytest.mark.verify
def test_selection_into_work_and_a_health_scale_in_words():
    data = people(2000).assign(health=lambda x: np.array(["poor", "fair", "good"])[x.health])
    equations = TAKES | {
        "work": binary("works ~ d + v"),
        "pay": continuous("log(wage) ~ d + x", observed="works == 1"),
        "well": ordered("health ~ d", levels=["poor", "fair", "good"]),
    }
    fit = model(equations, data).fit(seed=1, chains=2)
    truth = {
        "pay[d]": 0.6,
        "pay[Intercept]": 1,
        "sd[pay]": 0.8,
        "well[d]": 0.5,
        "cutpoint[well, fair|good]": 0.8,
    }
    recovers(fit, truth | dict.fromkeys(fit.summary().filter(like="corr[", axis=0).index, 0.5))


def test_an_effect_that_differs_by_sex():
    data = people(1500).assign(y=lambda x: x.y + x.d * x.w)
    fit = model(TAKES | {"pay": continuous("y ~ x + d * w")}, data).fit(seed=1)
    effects = (
        fit.policy(be.Policy("None", set={"d": 0}, by="w"))
        .query("quantity == 'E[y]'")
        .set_index("group")
    )
    for w, gain in enumerate([0.6, 1.6]):
        assert (
            effects.at[f"w = {w}", "lower"]
            < -gain * data.d[data.w == w].mean()
            < effects.at[f"w = {w}", "upper"]
        )
    assert not fit.notes


@pytest.mark.verify
def test_skewed_errors_draw_a_warning_and_a_mixture_mends_them():
    rng, data = np.random.default_rng(5), people(2000)
    data = data.assign(d=1 * (-0.9 + 0.5 * data.z + rng.normal(size=2000) > 0))
    data = data.assign(y=data.x + 0.5 * data.d + rng.exponential(size=2000))
    normal, mixed = (
        model(TAKES | {"pay": continuous("y ~ d + x", errors=x)}, data).fit(seed=1)
        for x in ("normal", "mixture")
    )
    assert any('errors = "mixture"' in note for note in normal.notes)
    recovers(mixed, {"pay[d]": 0.5, "corr[takes, pay]": 0.0, "sd[pay]": 1.0})
    assert mixed.summary().at["pay[d]", "sd"] < 0.6 * normal.summary().at["pay[d]", "sd"]
    assert be.compare({"normal": normal, "mixed": mixed}).index[0] == "mixed"


def test_school_effects_that_are_correlated_across_equations():
    rng, school = np.random.default_rng(6), np.arange(1800) // 30
    u, e, z = (
        0.6 * errors(rng, 60, 2, 0.7)[:, school],
        errors(rng, 1800, 2, 0.3),
        rng.normal(size=1800),
    )
    d = 1 * (z + u[0] + e[0] > 0)
    data = pd.DataFrame({"school": school, "z": z, "d": d, "y": 0.5 * d + u[1] + e[1]})
    fit = model(
        {"takes": binary("d ~ z", group="school"), "pay": continuous("y ~ d", group="school")}, data
    ).fit(seed=1)
    recovers(
        fit,
        {
            "pay[d]": 0.5,
            "group_sd[pay, Intercept]": 0.6,
            "group_corr[takes:Intercept, pay:Intercept]": 0.7,
        },
    )
    own = fit.group_effects().query("parameter == 'pay[Intercept]'")
    assert np.corrcoef(own["mean"], u[1, ::30])[0, 1] > 0.9


@pytest.mark.parametrize("tilt", [1.0, pytest.param(1.01, marks=pytest.mark.verify)])
def test_two_modes_get_the_mass_that_importance_sampling_gives_them(tilt):
    """Wages that are narrower where fewer work, and skewed neither way, fit either sign of selection."""
    rng, z = np.random.default_rng(7), np.tile([0.0, 1.0], 300)
    e = errors(rng, 600, 2, 0.9)
    works, left = np.where(z, 2.0, -0.7) + e[0] > 0, e[1].copy()
    left -= pd.Series(left).groupby([z, works]).transform("mean").to_numpy()
    data = pd.DataFrame({"z": np.tile(z, 2), "works": np.tile(works, 2), "y": np.r_[left, -left]})
    data["y"] = data.y.where(data.y < 0, tilt * data.y).where(data.works)
    equations = {"work": binary("works ~ z"), "pay": continuous("y ~ z", observed="works == 1")}
    own = model(equations, data)
    fit = own.fit(seed=1, draws=2000)
    corr = fit.idata["posterior"]["corr"].to_numpy().ravel()
    assert fit.converged and np.mean(abs(corr) < 0.2) < 0.01
    assert any("has 2 modes" in note for note in fit.notes)
    assert np.mean(corr > 0) == pytest.approx(_mass_of_positive(own, fit), abs=0.04)


def _mass_of_positive(own, fit):
    """By importance sampling from a Student t at each mode, on Heckman's likelihood written out."""
    data, priors = own.parts.tables["data"].frame, own.parts.parameters.priors
    p, rng, masses = fit.idata["posterior"], np.random.default_rng(0), []
    draws = np.concatenate(
        [p["work"], p["pay"], np.log(p["sd"]), np.arctanh(p["corr"])], axis=-1
    ).reshape(-1, 6)
    x, seen = np.c_[np.ones(len(data)), data.z], data.works.to_numpy() == 1
    for mode in (draws[draws[:, 5] > 0], draws[draws[:, 5] < 0]):
        proposal = stats.multivariate_t(mode.mean(axis=0), np.cov(mode.T), df=6, seed=rng)
        at = proposal.rvs(3000)
        sd, rho, index = np.exp(at[:, 4]), np.tanh(at[:, 5]), x @ at[:, :2].T
        z = (data.y.to_numpy()[seen, None] - x[seen] @ at[:, 2:4].T) / sd
        height = stats.norm.logcdf(-index[~seen]).sum(axis=0) + np.log(1 - rho**2)
        height += (
            stats.norm.logcdf((index[seen] + rho * z) / np.sqrt(1 - rho**2)) - z**2 / 2 - at[:, 4]
        ).sum(axis=0)
        for name, fitted in {"work": index, "pay": x[seen] @ at[:, 2:4].T}.items():
            height -= np.mean((fitted - priors[name].mean) ** 2, axis=0) / priors[name].sd ** 2 / 2
        height -= np.log(sd / priors["sd"].median["pay"]) ** 2 / 2
        masses.append(special.logsumexp(height - proposal.logpdf(at)))
    return special.expit(masses[0] - masses[1])


@pytest.fixture(scope="module")
def imputations():
    data, rng = people(500), np.random.default_rng(8)
    return [
        data.assign(y=data.y + shift * data.x + 0.2 * rng.normal(size=500))
        for shift in (-0.2, 0.0, 0.3)
    ]


def test_imputations_are_pooled_by_mixing_their_draws(imputations, tmp_path):
    slopes, variances = [], []
    for data in imputations:
        (slope, _), cov = np.polyfit(data.x, data.y, 1, cov=True)
        slopes.append(slope), variances.append(cov[0, 0])
    columns = (
        imputations[0]
        .drop(columns="y")
        .assign(**{f"pv{k}": x.y for k, x in enumerate(imputations)})
    )
    by_files = model("regression", imputations).fit(seed=1)
    by_columns = model("regression", columns, imputed={"y": ["pv0", "pv1", "pv2"]}).fit(seed=1)
    pd.testing.assert_frame_equal(by_files.summary(), by_columns.summary())
    row = by_files.summary().loc["pay[x]"]
    assert by_files.converged and row["mean"] == pytest.approx(np.mean(slopes), abs=0.003)
    assert row["sd"] == pytest.approx(np.sqrt(np.mean(variances) + np.var(slopes)), rel=0.02)
    for k, fit in enumerate([by_files, by_columns]):
        [effect] = fit.policy(be.Policy("More", set={"x": "x + 1"}))["effect"]
        assert effect == pytest.approx(np.mean(slopes), abs=0.015)
        pd.testing.assert_frame_equal(
            be.load(fit.save(tmp_path / f"{k}.nc")).policy(), fit.policy()
        )


@pytest.mark.verify
def test_a_treatment_that_only_the_eligible_can_take():
    """The instrument separates, so its own coefficient follows the prior, and the effect does not."""
    data = people(1500)
    data = data.assign(d=data.d * data.w)
    data["good"] = data.y - 0.6 * (people(1500).d - data.d) > 1.2
    fit = model({"takes": binary("d ~ x + z + w"), "result": binary("good ~ d + x")}, data).fit(
        seed=1
    )
    recovers(fit, {"result[d]": 0.6 / 0.8, "corr[takes, result]": 0.5})
    assert any("separation" in note for note in fit.notes)


def test_a_switching_regression_stands_beside_two_stage_least_squares():
    data = people(400)
    fit = model("switching", data).fit(seed=1, draws=50)
    row = fit.least_squares().set_index("parameter").loc["average effect of d on y"]
    x, z = (np.c_[np.ones(400), data.x, last] for last in (data.d, data.z))
    assert row["tsls"] == pytest.approx(np.linalg.solve(z.T @ x, z.T @ data.y)[2])
    assert row["mean"] == fit.treatment_effects().at[0, "effect"]
