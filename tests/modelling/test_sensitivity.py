"""What an effect rests on, against closed forms, refits and other random numbers."""

import runpy
import shutil
import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesedu as be
from bayesedu.data import studies
from bayesedu.extending import Exhibit, Panel, Series
from bayesedu.families.bivariate_hazard.graph import HazardLikelihood
from bayesedu.families.ordered_tobit.graph import TobitLikelihood
from bayesedu.inference.power_scaling import Measured, Response
from bayesedu.modelling import priors, refits, reliance, solver_error
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.reporting import results_of
from bayesedu.modelling.scenarios import Outcomes
from bayesedu.report import figures
from bayesedu.report.blocks import Grid, Text
from bayesedu.report.content import Content
from bayesedu.testing import MOST_Z
from tests.families.bivariate_hazard import samples as hazard
from tests.families.ordered_tobit import samples as tobit

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesedu.ConvergenceWarning", "ignore::bayesedu.ModelWarning"
)
ROOT = Path(__file__).parents[2]
MORE = be.Policy("More", set={"x": "x + 1"})
CLOUD = Panel("Cloud", [Series([2.0, 1.0, 3.0], [1.0, 2.0, 3.0], style="points")])
RNG = np.random.default_rng(0)
X = RNG.normal(size=100)
DATA = pd.DataFrame({"x": X, "y": 0.5 * X + RNG.normal(size=100)})


def regression(centre, sd=0.1):
    """The effect of MORE is the slope. The error's variance is as good as known to be 1."""
    slopes = {"mean": {"x": centre, "default": 0}, "sd": {"x": sd, "default": 10}}
    stated = {
        "outcome": {"distribution": "normal", **slopes},
        "error_cov": {"distribution": "inverse_wishart", "df": 10**7, "scale": 1e7},
    }
    return be.OrderedTobit(DATA, outcome="y ~ x", priors=stated)


def exact(centre, prior=1.0, likelihood=1.0):
    """The slope's posterior mean and s.d. under these powers."""
    x, precision = np.column_stack([np.ones(100), X]), prior * np.array([0.01, 100])
    cov = np.linalg.inv(likelihood * x.T @ x + np.diag(precision))
    return (cov @ (likelihood * x.T @ DATA["y"] + precision * [0, centre]))[1], np.sqrt(cov[1, 1])


def rows(table, check, varied=None):
    found = table[table["check"] == check]
    return found if varied is None else found[found["varied"] == varied]


def said(fit):
    """The report's paragraphs, and the cells of its tables."""
    blocks = Content(results_of(fit)).blocks()
    cells = [cell for b in blocks if isinstance(b, Grid) for row in b.rows for cell in row]
    return [block.text for block in blocks if isinstance(block, Text)], cells


@pytest.fixture
def undrawn(monkeypatch):
    for name in ("chart", "diagnostic"):
        monkeypatch.setattr(figures, name, lambda *_: SimpleNamespace(contents=lambda _: b""))


@pytest.fixture(scope="module")
def conflicted():
    return regression(0.0).fit(seed=1)


def test_scaled_priors_and_likelihoods_give_the_closed_form(conflicted):
    table, (mean, sd) = conflicted.sensitivity(MORE), exact(0.0)
    for check, varied in {"prior": "outcome", "likelihood": "the likelihood"}.items():
        own = rows(table, check, varied)
        assert own["power"].tolist() == [0.8, 1.25] and (own["pareto_k"] < 0.7).all()
        for row in own.itertuples():
            scaled, spread = exact(0.0, **{check: row.power})
            assert row.move == pytest.approx((scaled - mean) / sd, abs=MOST_Z * row.move_error)
            assert abs(row.move) > 8 * row.move_error
            ends = stats.norm.interval(0.95, scaled, spread)
            assert (row.lower, row.upper) == pytest.approx(ends, abs=0.4 * sd)
    first = rows(table, "prior", "outcome").iloc[0]
    slope = (exact(0.0, 1.001)[0] - mean) / np.log2(1.001) / sd
    assert first.per_doubling == pytest.approx(slope, abs=MOST_Z * first.per_doubling_error)
    assert first.share == pytest.approx(100 * sd**2, abs=MOST_Z * first.share_error)
    assert rows(table, "refit").empty
    assert rows(table, "prior", "error_cov")["reading"].str.contains("It rests").sum() == 0


@pytest.mark.usefixtures("undrawn")
def test_it_is_said_wherever_the_number_appears(conflicted, command, tmp_path):
    fit, words = (
        type(conflicted)(conflicted.model, conflicted.idata),
        "rests on the prior on outcome",
    )
    with pytest.warns(be.ModelWarning, match=words):
        assert list(fit.policy(MORE))[-1] == "upper"
    paragraphs, cells = said(fit)
    assert paragraphs[0].endswith(", but that rests on a prior.") and words in cells
    shared = be.load(fit.save(tmp_path / "shared.nc", include_data=False))
    pd.testing.assert_frame_equal(shared.sensitivity(), fit.sensitivity())
    shared.export(tmp_path / "export")
    assert words in (tmp_path / "export/policies.md").read_text()
    assert words in (tmp_path / "export/sensitivity.csv").read_text()

    loaded = be.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.notes == fit.notes == shared.notes and any(words in x for x in fit.notes)
    with pytest.warns(be.ModelWarning, match=words):
        loaded.policy()
    status, output, _ = command("report", tmp_path)
    assert status == 0 and any(
        "Mean y" in x and x.endswith(words) for x in map(str.strip, output.splitlines())
    )
    written = pd.read_csv(tmp_path / "sensitivity.csv")
    np.testing.assert_allclose(written["move"], fit.sensitivity()["move"])


def test_a_prior_that_agrees_with_the_data_is_seen_by_its_share_of_the_precision():
    table = regression(exact(0.0, prior=0)[0], sd=0.05).fit(seed=1).sensitivity(MORE)
    reading = rows(table, "prior", "outcome")["reading"].iloc[0]
    assert "of its precision" in reading and "doubling" not in reading


def test_where_the_weights_fail_a_refit_gives_the_closed_form(monkeypatch):
    fit, told = regression(-6.0).fit(seed=1), []
    monkeypatch.setattr(TobitLikelihood, "start_from", lambda self, draws: told.append(draws))
    fit.policy(MORE, be.Policy("Less", set={"x": "x - 1"}))
    assert not told
    table, (mean, sd) = fit.sensitivity(), exact(-6.0, refits.POWER)
    assert (abs(np.log(rows(table, "prior", "outcome")["power"])) < 0.2).all()
    more, less = rows(table, "refit").itertuples()
    assert len(told) == 1 and more.effect == pytest.approx(-less.effect)
    assert more.effect == pytest.approx(mean, abs=MOST_Z * sd / np.sqrt(refits.POLICY_DRAWS))
    assert more.upper - more.lower == pytest.approx(3.92 * sd, rel=0.25)
    assert "short refit" in " ".join(said(fit)[0]) and "poorly" not in more.reading

    short = regression(-6.0).fit(seed=1, draws=50)
    assert "No refit" in rows(short.sensitivity(MORE), "refit")["reading"].item() and len(told) == 1


@pytest.mark.parametrize(
    ("prior", "log_density"),
    [
        (
            priors.LogNormal(median=2, sd=0.5),
            lambda p, u: stats.norm.logpdf(u, np.log(p.median), p.sd),
        ),
        (
            priors.Gamma(shape=2, rate=3),
            lambda p, u: stats.loggamma.logpdf(u + np.log(p.rate), p.shape),
        ),
        (
            priors.Beta(distribution="beta", alpha=2, beta=5),
            lambda p, u: stats.betaprime.logpdf(np.exp(u), p.alpha, p.beta) + u,
        ),
        (
            priors.InverseWishart(df=8, scale=3),
            lambda p, u: stats.invwishart.logpdf(np.exp(u), p.df, p.scale) + u,
        ),
    ],
)
def test_a_scaled_prior_is_the_power_of_its_unconstrained_density(prior, log_density):
    u = np.linspace(-2, 2, 5)
    assert np.ptp(log_density(priors.scaled(prior, 0.25), u) - 0.25 * log_density(prior, u)) < 1e-9


@pytest.mark.verify
def test_a_well_identified_fit_draws_no_warning():
    fit = tobit.model(tobit.students(1000), group=None).fit(seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = fit.sensitivity(be.Policy("More", set={"z": "z + 1"}))
    blocks = {"schooling", "cutpoint", "outcome", "returns", "error_cov", "all priors"}
    assert set(rows(table, "prior")["varied"]) == blocks and (table["caveat"] == "").all()
    assert rows(table, "prior")["reading"].str.startswith("It does not rest").all()


@pytest.mark.verify
def test_the_weights_agree_with_real_refits_of_a_hazard():
    """A gamma prior on the baseline, which the graph holds as logs, pulls against the data."""
    data, policy = hazard.tables(), be.Policy("Later", set={"free_from": "free_from + 3"})

    def fitted(power):
        prior = {"distribution": "gamma", "shape": 10 * power, "rate": 500 * power}
        return hazard.model(data, outcome=None, priors={"schooling_baseline": prior}).fit(
            seed=1, draws=4000
        )

    table = fitted(1).sensitivity(policy)
    fit = rows(table, "fit").iloc[0]
    assert fit.caveat.startswith("rests on") and "schooling_baseline" in fit.caveat
    for row in rows(table, "prior", "schooling_baseline").itertuples():
        again = rows(fitted(row.power).sensitivity(policy), "fit")["effect"].item()
        sd, error = (row.effect - fit.effect) / row.move, np.sqrt(row.move_error**2 + 2 / 1000)
        assert abs(again - row.effect) < MOST_Z * error * sd < abs(again - fit.effect) * 2


def test_a_prior_that_may_matter_ranks_above_one_that_surely_does_not():
    unsure, tiny = (Response(Measured(*x), Measured(*x)) for x in [(0.2, 0.15), (0.003, 0.0001)])
    assert reliance.weight(unsure) > reliance.weight(tiny)


def test_widening_is_the_sum_with_a_normal_error():
    draws = stats.expon.ppf((np.random.default_rng(0).permutation(1000) + 0.5) / 1000)
    effects, gaps = np.column_stack([draws, 0 * draws]), np.array([[1.0, 0], [-1.0, 0]])
    wide = effects + solver_error.widening(effects, gaps)
    assert not wide[:, 1].any() and wide[:, 0].mean() == pytest.approx(draws.mean())
    ends = [0.025, 0.975]
    assert np.quantile(wide[:, 0], ends) == pytest.approx(stats.exponnorm.ppf(ends, 1), abs=0.04)


def test_widening_leaves_an_outcome_that_a_policy_abolishes_at_zero():
    before = Outcomes(["all"], ["work"], np.random.default_rng(0).random((100, 1, 1)))
    added = solver_error.widening(-before.values, np.full((2, 1, 1), 0.1))
    assert before._replace(values=added).against(before)["counterfactual"].item() == 0


@pytest.fixture(scope="module")
def lives():
    return hazard.model(forecast={"lives": 128}).fit(seed=1, chains=2, draws=20, tune=100)


def under(fit, **forecast):
    return type(fit)(hazard.model(forecast=forecast), fit.idata)


def test_a_correlation_that_the_data_leave_open_draws_a_warning(lives):
    def told(fit):
        return [found.problem for found in fit.findings if "say little about" in found.problem]

    def students(**changes):
        plain = {"outcome": "latent ~ x", "group": None, "limits": None}
        model = tobit.model(tobit.students(150), **plain | changes)
        return model.fit(seed=1, chains=2, draws=100, tune=100)

    no_instrument = {"schooling": "finished ~ x", "levels": [0, 1]}
    assert "rests on the prior on frailty_cov" in told(lives)[0]
    assert "error_corr" in told(students(**no_instrument))[0]
    assert not told(students()) and not told(students(**no_instrument, correlated=False))


@pytest.mark.verify
def test_the_error_of_few_lives_is_their_gap_from_very_many(lives):
    """At the draws where it is measured. Part of it averages out of the mean of all the draws."""
    truth = np.array([e.draws for e in under(lives, lives=2**15).analysis.headline(MORE)])
    at_those, of_the_mean, measured = [], [], []
    for seed in range(0, 200, 10):
        effects = under(lives, lives=128, seed=seed).analysis.headline(MORE)
        gaps = np.array([e.draws for e in effects]) - truth
        at_those.append(gaps[:, solver_error.few_of(gaps.shape[1])].mean(axis=1))
        of_the_mean.append(gaps.mean(axis=1))
        measured.append([e.solver_error for e in effects])
    at_those, of_the_mean, measured = np.linalg.norm([at_those, of_the_mean, measured], axis=1)
    assert measured == pytest.approx(at_those, rel=0.3) and (measured > of_the_mean).all()


def test_the_error_of_few_lives_is_inside_the_interval(lives):
    fit, effects = lives, lives.analysis.headline(MORE)
    table, draws = fit.policy(MORE), fit.policy_draws(MORE)
    change = (draws["counterfactual"] - draws["baseline"]).sel(group="all")
    np.testing.assert_allclose(change.quantile([0.025, 0.975], "draw").T, table[["lower", "upper"]])
    for e in effects:
        added = change.sel(quantity=e.quantity).var() - e.sd**2
        assert 0 < added <= e.solver_error**2
    assert not fit.policy(be.Policy("Same", set={"x": "x + 0"}))[["lower", "upper"]].any(axis=None)
    assert "Only the forecast" in rows(fit.sensitivity(MORE), "solver")["reading"].iloc[0]


@pytest.mark.parametrize("old", [False, True])
def test_a_posterior_that_moves_with_the_solver_widens_the_interval_and_warns(
    lives, monkeypatch, old
):
    """The finer solvers move the schooling slope by twice its s.d."""
    calls, fit = [], under(lives)

    def moved(self, other, draws, few):
        calls.append(other)
        return Draws(
            {**few.blocks, "schooling": few["schooling"] + 2 * draws["schooling"].std(0) * [1, 0]}
        )

    monkeypatch.setattr(HazardLikelihood, "moved", moved)
    if old:
        tables = fit.model.parts.tables
        fit.model.parts.tables = {k: replace(t, format_version=1) for k, t in tables.items()}
    advice = "leave it out" if old else "are widened"
    with pytest.warns(be.ModelWarning, match=f"{advice}.*forecast.lives = 16384"):
        table = fit.sensitivity(MORE, be.Policy("Less", set={"x": "x - 1"}))
    wide, plain = rows(table, "fit").iloc[0], rows(table, "solver").iloc[0]
    assert len(calls) == 2 and plain.move == pytest.approx(2, rel=0.3)
    ratio = (wide.upper - wide.lower) / (plain.upper - plain.lower)
    assert ratio == (pytest.approx(1) if old else pytest.approx(np.hypot(1, plain.move), rel=0.15))


@pytest.mark.parametrize("differ", [False, True])
def test_each_mode_has_its_share_and_its_effect(differ):
    fit = regression(0.0, sd=10).fit(seed=1, draws=200)
    assert fit.converged  # as it was before one chain is moved
    membership = np.repeat([[1], [1], [1], [2]], 200, axis=1)
    fit.idata["posterior"]["outcome"].values[3, :, 1] += differ
    fit.idata["modes"] = xr.Dataset(
        {"membership": (("chain", "draw"), membership)}, {"mode": [1, 2]}
    )
    table, slopes = fit.sensitivity(MORE), fit.idata["posterior"]["outcome"].values[..., 1]
    assert rows(table, "mode")["share"].tolist() == [0.75, 0.25]
    assert rows(table, "mode")["effect"].tolist() == pytest.approx(
        [slopes[:3].mean(), slopes[3].mean()]
    )
    paragraphs = said(fit)[0]
    assert ("differs between modes" in paragraphs[0]) == differ
    assert "2 modes, which hold 75%, 25%" in " ".join(paragraphs)


def test_held_values_and_extrapolation(conflicted):
    outside = f"{np.mean(X.max() < X + 1):.0%}"
    table = conflicted.sensitivity(MORE, be.Policy("Half", set={"x": "x / 2"}))
    more, half = rows(table, "extrapolation")["reading"]
    assert f"in {outside} of the rows" in more and half == "It stays within the data."
    assert set(rows(table, "held")["reading"]) == {"No parameter was held fixed."}
    held = be.OrderedTobit(DATA, outcome="y ~ x", fixed={"outcome[Intercept]": 0})
    table = type(conflicted)(held, conflicted.idata).sensitivity(MORE)
    assert rows(table, "held")["reading"].item().endswith(": outcome[Intercept].")
    with pytest.raises(be.InputError, match="needs a posterior"):
        held.at({"outcome": [0, 1], "outcome_sd": 1}).sensitivity(MORE)


def test_a_cloud_is_not_joined():
    line = Panel("Cloud", [replace(CLOUD.series[0], style="line")])
    assert figures.chart([CLOUD]).contents("png") != figures.chart([line]).contents("png")


@pytest.mark.usefixtures("undrawn")
def test_a_study_may_open_its_report(conflicted, tmp_path, monkeypatch):
    first = Exhibit("policies", "cloud", "First", "In words.", panels=[CLOUD])
    study = SimpleNamespace(ABOUT="About it.", opening=lambda fit: [first])
    monkeypatch.setattr(studies, "module", lambda name: study)
    conflicted.policy(MORE)
    runpy.run_path(shutil.copy(ROOT / "reports/build.py", tmp_path))["build"]("study", conflicted)
    page = (tmp_path / "study/README.md").read_text()
    assert page.index("In words.") < page.index("cloud.png") < page.index("About it.")
    assert "It rests on" in (tmp_path / "study/sensitivity.csv").read_text()
