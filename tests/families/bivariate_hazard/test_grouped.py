"""Times in whole periods, the default breaks, and spells that do not suit the model."""

import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

import bayesedu as be
from bayesedu.families.bivariate_hazard.parameters import ParameterValues
from bayesedu.families.bivariate_hazard.timing import period_of
from bayesedu.testing import MOST_Z, disagreement
from tests.families.bivariate_hazard.samples import COV, PRESPLIT, TRUTH, model, presplit, tables

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
QUICK = {"seed": 1, "chains": 2, "draws": 400}


def spells(n=1200, shape=1.0, horizon=5):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, n)
    time = (rng.exponential(size=n) / (0.4 * np.exp(x))) ** (1 / shape)
    return pd.DataFrame({"x": x, "t": time.clip(max=horizon), "d": 1 * (time < horizon)})


def single(data, formula="d ~ x", frailty=False, policy=(), priors=None, **section):
    outcome = {"data": data, "formula": formula, "stop": "t"} | section
    return be.BivariateHazard(outcome=outcome, frailty=frailty, policy=policy, priors=priors or {})


YEARS = spells().assign(t=lambda d: np.ceil(d.t))


def in_quarters():
    """Periods of four months, in which eligibility may begin, and of two, across a break."""
    school, jobs = tables()
    school["to"] = 4 * np.ceil(school.to / 4)
    jobs["months"], jobs["months_in_school"] = (
        5 * np.ceil(jobs.months / 5),
        school.to[jobs.id].to_numpy(),
    )
    return school, jobs


def by_hand(frailty):
    """S(t - period) - S(t) from hazards summed month by month, with frailties by (person, ..., hazard)."""
    (school, jobs), out = in_quarters(), np.zeros(frailty.shape[:-1])

    def add(person, k, monthly, stop, period, event):
        survival = [
            np.exp(-monthly[: int(t)].sum() * np.exp(frailty[person, ..., k]))
            for t in (stop - period, stop)
        ]
        out[person] += np.log(
            np.maximum(survival[0] - survival[1] if event else survival[1], 1e-300)
        )

    for row in school.itertuples():
        index = -0.5 * row.x + 0.8 * (np.arange(12) >= row.free_from)
        add(row.id, 0, np.repeat([0.05, 0.08, 0.06], 4) * np.exp(index), row.to, 4, row.dropped)
    for row in jobs.itertuples():
        index = 0.3 * row.x + 0.05 * row.months_in_school
        add(row.id, 1, np.repeat([0.2, 0.15], [2, 8]) * np.exp(index), row.months, 5, row.found)
    return out


def test_the_likelihood_is_a_difference_of_survivals():
    (school, jobs), frailty = in_quarters(), np.random.default_rng(1).normal(0, 0.7, (150, 2))
    grouped = model((school, jobs))
    for each in (grouped, model((presplit(school), jobs), PRESPLIT)):
        np.testing.assert_allclose(
            each.log_likelihood(TRUTH | {"frailty": frailty}), by_hand(frailty), atol=1e-7
        )
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 81)] * 2), axis=-1)
    given = np.exp(by_hand(np.broadcast_to(grid, (150, *grid.shape))))
    expected = np.log((given * stats.multivariate_normal(cov=COV).pdf(grid) / 64).sum(axis=(1, 2)))
    np.testing.assert_allclose(grouped.log_likelihood(TRUTH), expected, atol=1e-4)

    point = {
        f"{role}_log_hazard": logs
        for role, logs in ParameterValues.of(grouped.parts.given(TRUTH), grouped.parts.data.inputs)[
            0
        ].log_hazard.items()
    }
    point |= {
        "schooling": np.array([-0.5, 0.8]),
        "outcome": np.array([0.3, 0.05]),
        "frailty": frailty,
    }
    graph = pm.model.transform.remove_value_transforms(grouped.graph)
    assert graph.compile_logp(graph.observed_RVs, mode="FAST_COMPILE")(
        point | {"frailty_sd": np.ones(2), "frailty_corr_root_cholesky": np.eye(2)}
    ) == pytest.approx(by_hand(frailty).sum())


@pytest.mark.parametrize("unit", [1, 1 / 12])
def test_whole_periods_are_a_complementary_log_log_model(unit):
    rows = YEARS.loc[YEARS.index.repeat(YEARS.t.astype(int))]
    year = rows.groupby(level=0).cumcount().to_numpy()
    family = sm.families.Binomial(sm.families.links.CLogLog())
    peer = sm.GLM(rows.d * (year + 1 == rows.t), np.c_[rows.x, np.eye(5)[year]], family).fit()
    fit = single(YEARS.assign(t=(YEARS.t * unit).round(3))).fit(**QUICK)
    ours = fit.summary().loc["outcome[x]"]
    assert ours["mean"] == pytest.approx(peer.params.iloc[0], abs=0.2 * peer.bse.iloc[0])
    assert ours["sd"] == pytest.approx(peer.bse.iloc[0], rel=0.1)
    assert fit.curves().query("curve == 'survival'")["mean"].iloc[0] == pytest.approx(
        (YEARS.t > 1).mean(), abs=0.01
    )
    assert [found.severity for found in fit.findings] == [
        "note"
    ] and "grouped = false" in fit.notes[0]


@pytest.mark.parametrize("sampler", ["gibbs", "paper"])
def test_the_samplers_agree_with_quadrature_where_a_period_spans_a_break_and_a_change(sampler):
    """Everyone who is left ends in the last period, so only the prior bounds that hazard."""
    data = pd.DataFrame(
        {"t": np.repeat([1, 2], [16, 14]), "d": 1, "at": np.resize([0.3, 0.6, 1.5], 30)}
    )
    priors = {
        "outcome": {"distribution": "normal", "sd": 0.5},
        "outcome_baseline": {"distribution": "gamma", "shape": 2, "rate": 1},
    }
    chosen = single(
        data, "d ~ free", priors=priors, breaks=[0, 0.8, 2], varying={"free": "elapsed > at"}
    )
    draws = chosen.fit(seed=1, chains=2, draws=4000, sampler=sampler).summary()
    axes = [np.linspace(-2.5, 2.5, 61), *[np.linspace(0.001, 14, 141)] * 2]
    axes[1] = axes[1] / 5
    slope, early, late = grid = np.meshgrid(*axes, indexing="ij")

    def survival(t, at):
        def within(a, b):
            return early * max(min(b, 0.8) - a, 0) + late * max(b - max(a, 0.8), 0)

        return np.exp(-within(0, min(t, at)) - np.exp(slope) * within(min(t, at), t))

    density = stats.norm.pdf(slope, 0, 0.5) * stats.gamma.pdf(early, 2) * stats.gamma.pdf(late, 2)
    for (t, at), count in data.value_counts(["t", "at"]).items():
        density = density * (survival(t - 1, at) - survival(t, at)) ** count
    means = [np.average(values, weights=density) for values in grid]
    assert (abs(draws["mean"] - means) < MOST_Z * draws["sd"] / np.sqrt(draws["ess_bulk"])).all()


def test_a_period_in_which_everyone_ends_has_its_priors_tail():
    data = YEARS.assign(t=YEARS.t.clip(upper=2), d=1)
    prior = {"outcome_baseline": {"distribution": "gamma", "shape": 1, "rate": 0.02}}
    fit = single(data, "d ~ 1", priors=prior).fit(**QUICK)
    rate = np.linspace(0.01, 900, 90_000)
    density = np.exp(-0.02 * rate) * (-np.expm1(-rate)) ** (data.t == 2).sum()
    row = fit.summary().loc["outcome_baseline[1-2]"]
    expected = integrate.simpson(rate * density) / integrate.simpson(density)
    assert row.ess_bulk > 400 and abs(row["mean"] - expected) < MOST_Z * row.sd / np.sqrt(
        row.ess_bulk
    )


@pytest.mark.verify
def test_gibbs_and_nuts_agree_with_frailties():
    fits = (
        model(in_quarters()).fit(seed=1, sampler=name, draws=4000) for name in ["gibbs", "nuts"]
    )
    assert disagreement(*fits).max() < MOST_Z


def test_simulated_times_are_grouped_too():
    again = single(YEARS).simulate({"outcome[x]": 1, "outcome_baseline": [0.4] * 5}, seed=1)[
        "outcome"
    ]
    assert set(again.t) == {1, 2, 3, 4, 5}
    assert (again.t == 1).mean() == pytest.approx(
        np.mean(-np.expm1(-0.4 * np.exp(YEARS.x))), abs=0.04
    )


@pytest.mark.parametrize(
    ("times", "period"),
    [
        ([1, 2, 5], 1),
        ([6, 12, 24], 6),
        ([0.33, 0.67, 1, 1.33], 1 / 3),
        ([0.5, 1.5, 2.5], None),
        ([1, 2.4, 3], None),
    ],
)
def test_the_period_is_read_from_the_times(times, period):
    assert period_of(np.array(times, float)) == (period and pytest.approx(period, rel=0.01))


def test_ties_that_fit_no_period_draw_a_warning_that_the_key_settles():
    odd = YEARS.replace({"t": {2: 2.4}})
    with pytest.warns(be.ModelWarning, match="fall on only 5 values.*outcome.grouped"):
        single(odd)
    assert (
        not single(odd, grouped=False).parts.findings and not single(odd, grouped=1).parts.findings
    )


def test_a_fit_of_format_1_keeps_its_exact_times(tmp_path):
    fit = single(YEARS, grouped=False).fit(seed=1, draws=20)
    with h5py.File(path := fit.save(tmp_path / "fit.nc"), "r+") as file:
        file.attrs["format_version"] = 1
        file.attrs["model"] = file.attrs["model"].replace('"grouped": false, ', "")
        del file["tables/outcome.data"].attrs["first_format"]
    then = be.load(be.load(path).save(tmp_path / "again.nc"))
    pd.testing.assert_frame_equal(then.curves(), fit.curves())
    assert any("taken as exact" in note for note in then.notes)


@pytest.mark.parametrize(
    ("n", "shape", "horizon"), [(70, 3.0, 50), (2000, 0.4, 50), (2000, 4.0, 50)]
)
def test_the_default_breaks_agree_with_cox(n, shape, horizon):
    data = spells(n, shape, horizon)
    cox = sm.PHReg(data.t, data[["x"]], data.d).fit()
    assert single(data).parts.likelihood.guesses["outcome"].coefficients[0] == pytest.approx(
        cox.params[0], abs=0.25 * cox.bse[0]
    )


def test_a_baseline_that_would_overflow_is_reported_at_the_means():
    data = spells(300).assign(year=np.arange(300) % 20 + 2000)
    with pytest.warns(be.ModelWarning, match=r'"year" is so far from zero.*I\(year - 2010\)'):
        fit = single(data, "d ~ year + I(year**2)").fit(**QUICK)
    assert fit.summary().filter(like="baseline", axis=0)["mean"].between(0.1, 3).all()
    assert np.isfinite(fit.model.log_likelihood(fit.summary())).all()
    assert not single(data, "d ~ I(year - 2010) + I((year - 2010)**2)").parts.findings
    assert not single(data, "d ~ year + I(year**2)", baseline_at="mean").parts.findings


def test_separation():
    data = YEARS.assign(
        grant=1 * (YEARS.d == 0) * (YEARS.index % 2), rush=(YEARS.t == 1) * (YEARS.index % 2)
    )
    for term, message in {
        "grant": "no row with grant = 1 has an event",
        "rush": '"rush" can tell',
    }.items():
        with pytest.warns(be.ModelWarning, match=message):
            single(data, f"d ~ x + {term}")


def test_recurrent_events_are_no_late_entry():
    rows = [
        (k, k % 2, a, b, int(b < 9)) for k in range(30) for a, b in [(0, 1 + k / 7), (1 + k / 7, 9)]
    ]
    data = pd.DataFrame(rows, columns=["id", "x", "a", "t", "d"])
    outcome = {"data": data, "formula": "d ~ x", "start": "a", "stop": "t"}
    assert not be.BivariateHazard(person="id", outcome=outcome).parts.findings


@pytest.mark.parametrize("by", ["d", "t"])
def test_by_how_a_spell_ended_is_refused(by):
    with pytest.raises(be.InputError, match="which the model explains"):
        single(YEARS, policy=[{"name": "P", "by": by}])


def test_an_unused_column_with_the_name_of_a_varying_one():
    school, jobs = tables()
    ours = model((school.assign(free="text"), jobs.assign(id=jobs.id.map("{:03d}".format))))
    np.testing.assert_array_equal(ours.log_likelihood(TRUTH), model().log_likelihood(TRUTH))


def test_a_last_period_that_holds_only_events():
    partly = spells(horizon=4.3).assign(t=lambda d: np.where(d.d, np.ceil(d.t), 4))
    with pytest.warns(be.ModelWarning, match="Censor every spell at 4"):
        single(partly)
    mended = single(partly.assign(d=partly.d * (partly.t <= 4), t=partly.t.clip(upper=4)))
    assert [found.severity for found in mended.parts.findings] == ["note"]


@pytest.mark.parametrize(
    ("entry", "unit"), [(5.5, 1), (15, 2), (1990, 1), (np.arange(1200) / 997, 1)]
)
def test_periods_may_be_counted_from_the_start(entry, unit):
    data, values = YEARS.assign(a=entry, t=entry + unit * YEARS.t), {"outcome[x]": 1}
    ours = single(data, start="a", breaks=[np.min(entry), np.inf])
    np.testing.assert_allclose(
        ours.log_likelihood(values | {"outcome_baseline": [0.4 / unit]}),
        single(YEARS, breaks=[0, 5]).log_likelihood(values | {"outcome_baseline": [0.4]}),
    )


def test_a_stray_time_changes_neither_the_period_nor_the_breaks():
    with pytest.warns(be.ModelWarning, match="the 1 between periods"):
        chosen = single(YEARS.assign(t=YEARS.t.mask(YEARS.index == YEARS.d.idxmax(), 2.5)))
    assert (chosen.spec.outcome.grouped, chosen.spec.outcome.breaks) == (1, [0, 1, 2, 3, 4, 5])
