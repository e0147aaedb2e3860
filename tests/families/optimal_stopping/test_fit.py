"""Recovery, policies and all that follows a fit. NUTS is slow to compile, so one fit serves most."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesedu as be
from tests.checks import recovery_z
from tests.families.optimal_stopping.samples import THREE_TYPES, TRUTH, lives, model, tables

pytestmark = pytest.mark.xdist_group("stopping")


def named(fit, truth):
    parameters = fit.model.parts.parameters
    return pd.Series(parameters.read(truth), parameters.names).dropna().to_dict()


@pytest.fixture(scope="module")
def fit():
    return model(profiles={"Keen": {"x": 2}}).fit(seed=1)


@pytest.fixture(scope="module")
def at_truth():
    return model(profiles={"Keen": {"x": 2}}).at(TRUTH)


@pytest.mark.verify
def test_two_types_are_recovered(fit):
    assert fit.converged and not fit.notes
    assert recovery_z(fit, named(fit, TRUTH)).max() < 3.5
    assert fit.modes()["approximate_mass"].iloc[0] > 0.99
    checks = fit.predictive_checks()
    assert len(checks.query("observed < lower or observed > upper")) <= 1
    shares = fit.schooling_distribution()
    assert (shares["observed"] - shares["mean"]).abs().max() < 0.02


@pytest.mark.verify
def test_three_types_are_recovered_and_chosen_by_loo():
    data = tables(1500, THREE_TYPES)
    fits = {str(k): model(data, types=k).fit(seed=1) for k in (2, 3)}
    assert fits["3"].converged and recovery_z(fits["3"], named(fits["3"], THREE_TYPES)).max() < 3.5
    ranking = be.compare(fits)
    assert (
        ranking.index[0] == "3"
        and ranking.at["2", "difference"] < -4 * ranking.at["2", "difference_se"]
    )


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
def test_too_many_types_draw_a_note_and_a_seed_fixes_the_draws():
    crowded = model(tables(200), types=5, shares="x")
    one, two = (crowded.fit(seed=1, draws=200, tune=200, chains=2, cores=n) for n in (1, 2))
    xr.testing.assert_equal(one.idata["posterior"], two.idata["posterior"])
    assert any("more types than the data support" in note for note in one.notes)


@pytest.mark.verify
def test_type_probabilities_are_calibrated(fit):
    chance, kind = fit.type_probabilities()["2"].to_numpy(), tables()[0].kind
    assert ((chance > 0.5) == kind).mean() > 0.9
    doubtful = (chance > 0.1) & (chance < 0.9)
    assert kind[doubtful].mean() == pytest.approx(chance[doubtful].mean(), abs=0.15)


@pytest.mark.parametrize(
    ("levers", "changed", "options"),
    [
        ({"subsidy": {"13-14": 0.2}}, {}, {"subsidy": [0, 0, 0.2, 0.2]}),
        ({"returns": {14: 0.05}}, {"returns": [0.03, 0.06, 0.1, 0.13]}, {}),
        ({"minimum_grade": 12}, {}, {"least": 12}),
        ({"set": {"x": "x + 1"}}, {"type_taste": [1.35, 2.35]}, {}),
    ],
)
def test_policies_match_brute_force(at_truth, levers, changed, options):
    table = at_truth.policy(be.Policy("P", **levers))
    for group, x in {"all": np.tile(tables()[0].x, 1000), "Keen": np.full(600_000, 2)}.items():
        kind, grade, _ = lives(TRUTH | changed, x, np.random.default_rng(0), **options)
        premium = np.r_[0, np.cumsum((TRUTH | changed)["returns"])][grade - 10]
        wage = premium + np.take(TRUTH["type_ability"], kind)
        expected = [grade.mean(), wage.mean(), *((grade >= g).mean() for g in range(11, 15))]
        rows = table[table["group"] == group]
        assert (np.abs(rows["counterfactual"] - expected) < [0.008] + [0.003] * 5).all()
        assert rows["effect"].iloc[0] > 0.02


def test_a_policy_that_changes_nothing_has_no_effect(at_truth):
    table = at_truth.policy(be.Policy("Same", subsidy={12: 0}, minimum_grade=10, by="x"))
    assert (table[["effect", "lower", "upper"]] == 0).all(axis=None)


def test_ability_bias_and_histories_match_brute_force(at_truth):
    kind, grade, _ = lives(TRUTH, np.tile(tables()[0].x, 1000), np.random.default_rng(0))
    bias = at_truth.ability_bias()["mean"]
    assert bias["correlation of ability and schooling"] == pytest.approx(
        np.corrcoef(kind, grade)[0, 1], abs=0.005
    )
    rows = tables()[1].merge(tables()[0], on="id")
    x = np.c_[np.ones(len(rows)), rows.grade, rows.years, rows.years**2]
    caused = np.r_[0, np.cumsum(TRUTH["returns"])][rows.grade - 10]
    assert bias["ability bias"] == pytest.approx(np.linalg.lstsq(x, rows.log_wage - caused)[0][1])

    histories = at_truth.histories(20_000, seed=1)
    assert histories.groupby("life").grade.max().mean() == pytest.approx(grade.mean(), abs=0.05)
    assert histories.log_wage.isna().equals(histories.in_school) and histories.age.max() == 39


@pytest.mark.verify
def test_least_squares_overstates_the_returns_here(fit):
    returns = fit.local_returns()
    assert list(returns.index) == ["11", "12", "13", "14"]
    assert returns["ols"].sum() > returns["mean"].sum() + 0.1


@pytest.mark.verify
def test_the_report_and_a_saved_fit(fit, tmp_path):
    effects = fit.policy(be.Policy("Grant", subsidy={"13-14": 0.2}))
    page = fit.report(tmp_path / "report.html").read_text()
    assert all(text in page for text in ["ability bias", "+0.2 for 13-14", "Modes"])
    loaded = be.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.policy(loaded.analysis.policies["Grant"]), effects)
    pd.testing.assert_frame_equal(loaded.modes(), fit.modes())
