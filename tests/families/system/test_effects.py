"""Policies and treatment effects at given values, against closed forms and lives simulated by brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesedu as be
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
DATA = people(400)
TAKING = {"takes": [0.1, 0.3, 0.9]}
INDEX = 0.1 + 0.3 * DATA.x + 0.9 * DATA.z
LIVES = DATA.iloc[np.tile(np.arange(400), 2500)].reset_index(drop=True)
E = errors(np.random.default_rng(0), len(LIVES), 4)
FINE = {"forecast": {"points": 16384}}


def after(fit, **keys):
    table = fit.policy(be.Policy("P", **keys))
    return table.set_index(["group", "quantity"])["counterfactual"]


def close(ours, lives):
    """Within four standard errors of a million lives, or of those in a group."""
    assert ours == pytest.approx(np.mean(lives), abs=4 * np.std(lives) / np.sqrt(len(lives)) + 2e-4)


def test_a_switching_regression_has_the_effects_of_heckman_tobias_and_vytlacil():
    values = TAKING | {"treated": [1.6, 0.5], "untreated": [1, 0.3], "sd": [0.8, 1.1]}
    fit = model("switching").at(
        values | {"corr": {"takes, treated": 0.8, "takes, untreated": -0.3}}
    )
    table, gain, sorting = (
        fit.treatment_effects(instrument={"z": (-1, 0.5)}),
        0.6 + 0.2 * DATA.x,
        0.64 + 0.33,
    )
    ours, (pdf, cdf) = table.set_index("estimand")["effect"], (stats.norm.pdf, stats.norm.cdf)
    low, high = (0.1 + 0.3 * DATA.x + 0.9 * z for z in (-1, 0.5))
    moved = (cdf(high) - cdf(low)) * gain + sorting * (pdf(high) - pdf(low))
    expected = {
        "ATE": gain.mean(),
        "ATT": (gain + sorting * pdf(INDEX) / cdf(INDEX))[DATA.d == 1].mean(),
        "ATU": (gain - sorting * pdf(INDEX) / cdf(-INDEX))[DATA.d == 0].mean(),
        "LATE": moved.sum() / (cdf(high) - cdf(low)).sum(),
    }
    assert dict(ours[list(expected)]) == pytest.approx(expected)
    curve = table[table["estimand"] == "MTE"]
    np.testing.assert_allclose(
        curve["effect"], gain.mean() - sorting * stats.norm.ppf(curve["resistance"]), atol=1e-5
    )


def test_regimes_may_have_their_own_columns():
    data = DATA.assign(y1=DATA.y.where(DATA.d == 1), y0=DATA.y.where(DATA.d == 0))
    regimes = {f"at_{k}": continuous(f"y{k} ~ x", observed=f"d == {k}") for k in (1, 0)}
    values = TAKING | {
        "at_1": [1.6, 0.5],
        "at_0": [1, 0.5],
        "sd": 1,
        "corr": {"takes, at_1": 0.5, "takes, at_0": 0},
    }
    [row] = (
        model(TAKES | regimes, data)
        .at(values)
        .treatment_effects()
        .query("estimand == 'ATE'")
        .itertuples()
    )
    assert (row.quantity, row.effect) == ("E[y1 or y0]", pytest.approx(0.6))


def test_the_curve_is_marked_where_both_arms_have_data():
    fit = model("treatment").at(
        {"takes": [-0.5, 0.1, 0.2], "pay": [1, 0.6, 0.5, 0], "sd": 1, "corr": 0.5}
    )
    curve = fit.treatment_effects().query("estimand == 'MTE'")
    scores = stats.norm.cdf(-0.5 + 0.1 * DATA.x + 0.2 * DATA.z)
    low, high = np.quantile(scores[DATA.d == 1], 0.01), np.quantile(scores[DATA.d == 0], 0.99)
    assert curve["supported"].tolist() == curve["resistance"].between(low, high).tolist()
    assert 0 < curve["supported"].sum() < 10


def test_a_change_passes_through_treatment_selection_and_an_interaction():
    equations = TAKES | {"work": binary("works ~ d + v")}
    equations["pay"] = continuous("log(wage) ~ d * w", observed="works == 1", limits=[None, 9])
    values = TAKING | {"work": [0.2, 0.6, 0.9], "pay": [1, 0.5, -0.2, 0.7], "sd": 4.0, "corr": 0.5}
    fit = model(equations, **FINE).at(values)
    for change, d in [
        ({"z": "z + 1"}, 0.1 + 0.3 * LIVES.x + 0.9 * (LIVES.z + 1) + E[0] > 0),
        ({"d": "w"}, LIVES.w),
    ]:
        works = 0.2 + 0.6 * d + 0.9 * LIVES.v + E[1] > 0
        pay, ours = (
            1 + 0.5 * d - 0.2 * LIVES.w + 0.7 * d * LIVES.w + 4 * E[2],
            after(fit, set=change, by="w"),
        )
        close(ours["all", "P(d = 1)"], d)
        close(ours["all", "P(works = 1)"], works)
        close(ours["all", "E[uncensored log(wage)]"], pay)
        close(ours["all", "E[log(wage) | works == 1]"], pay.clip(None, 9)[works])
        close(ours["w = 1", "E[log(wage) | works == 1]"], pay.clip(None, 9)[works & (LIVES.w == 1)])


def test_a_group_of_the_treated_keeps_what_their_choice_tells():
    fit = model("two probits", **FINE).at(TAKING | {"work": [0.2, 0.6, 0.9], "corr": 0.5})
    ours, index = after(fit, set={"z": "z - 1"}, by="d"), 0.1 + 0.3 * LIVES.x + 0.9 * LIVES.z
    chance = np.random.default_rng(1).random(len(LIVES)) * stats.norm.cdf(index)
    first = -stats.norm.ppf(chance)  # given that it was above -index
    d, treated = index - 0.9 + first > 0, LIVES.d == 1
    second = 0.5 * first + E[1] - 0.5 * E[0]
    close(ours["d = 1", "P(d = 1)"], d[treated])
    close(ours["d = 1", "P(works = 1)"], (0.2 + 0.6 * d + 0.9 * LIVES.v + second > 0)[treated])
    assert ours["d = 0", "P(d = 1)"] == 0


@pytest.mark.parametrize(
    ("term", "function"), [("I(years**2)", np.square), ("I(years >= 13)", lambda x: x >= 13)]
)
def test_a_continuous_outcome_enters_in_any_way(term, function):
    equations = {"study": continuous("years ~ z"), "pay": continuous(f"y ~ years + {term}")}
    fit = model(equations, **FINE).at(
        {"study": [12, 1], "pay": [1, 0.2, 0.3], "sd": [1, 0.8], "corr": 0.5}
    )
    years = np.maximum(12 + LIVES.z + E[0], 12)
    ours = after(fit, set={"years": "max(years, 12)"})
    close(ours["all", "E[years]"], years)
    close(ours["all", "E[y]"], 1 + 0.2 * years + 0.3 * function(years) + 0.8 * E[1])


def test_an_ordered_outcome_by_decree_and_a_censored_one_as_a_cause():
    equations = {
        "study": ordered("level ~ z"),
        "time": continuous("hours ~ level", limits=[0, None]),
    }
    values = {
        "study": [0.9],
        "cutpoint": [-0.7, 0.1, 1],
        "time": [-0.5, 0.4],
        "work": [0, 0.8],
        "sd": 1,
        "corr": 0.5,
    }
    fit = model(equations | {"work": binary("works ~ hours")}, **FINE).at(values)
    level = np.maximum(np.digitize(0.9 * LIVES.z + E[0], [-0.7, 0.1, 1]), 2)
    hours, ours = (
        np.maximum(-0.5 + 0.4 * level + E[1], 0),
        after(fit, set={"level": "max(level, 2)"}),
    )
    close(ours["all", "P(level = 2)"], level == 2)
    close(ours["all", "E[hours]"], hours)
    close(ours["all", "P(works = 1)"], 0.8 * hours + E[2] > 0)


def test_group_effects_and_a_mixture_are_averaged_over():
    pay = continuous("hours ~ d", limits=[0, None], group="school", slopes=["d"], errors="mixture")
    values = TAKING | {
        "pay": [0.1, 0.5],
        "sd": 0.9,
        "corr": 0.6,
        "group_sd": [0.6, 0.5, 0.7],
        "group_corr": 0.5,
    }
    values |= {
        "mixture_weight": [0.75, 0.25],
        "mixture_mean": [0, 4],
        "mixture_sd": [0.5, np.sqrt(3.25)],
    }
    own = model({"takes": binary("d ~ x + z", group="school"), "pay": pay}, components=2, **FINE)
    rng, n = np.random.default_rng(2), len(LIVES)
    first, u = rng.normal(size=n), errors(rng, n, 3)
    noise = (
        np.where(rng.random(n) < 0.75, rng.normal(0, 0.5, n), rng.normal(4, np.sqrt(3.25), n)) - 1
    ) / 2
    d = 0.1 + 0.3 * LIVES.x + 0.9 * (LIVES.z + 1) + 0.6 * u[0] + first > 0
    hours = np.maximum(
        0.1 + 0.5 * u[1] + (0.5 + 0.7 * u[2]) * d + 0.9 * (0.6 * first + 0.8 * noise), 0
    )
    close(after(own.at(values), set={"z": "z + 1"})["all", "E[hours]"], hours)
    large = pd.concat([DATA] * 100, ignore_index=True).assign(
        z=lambda x: x.z + 1, school=np.arange(40000) // 2
    )
    simulated = be.EquationSystem(large, **own.parts.settings()).simulate(values, seed=1)
    assert simulated["hours"].mean() == pytest.approx(hours.mean(), abs=0.03)


def test_a_probits_average_marginal_effects():
    ours = (
        model("probit")
        .at(TAKING)
        .marginal_effects()
        .query("quantity == 'P(d = 1)'")
        .set_index("variable")
    )
    assert ours.at["z", "effect"] == pytest.approx(
        np.mean(stats.norm.cdf(INDEX + 0.9) - stats.norm.cdf(INDEX))
    )


def test_a_policy_that_changes_nothing_has_no_effect():
    values = TAKING | {"work": [0.2, 0.6, 0.9], "corr": 0.5}
    table = model("two probits").at(values).policy(be.Policy("Same", set={"z": "z + 0", "d": "d"}))
    np.testing.assert_allclose(table["effect"], 0, atol=1e-11)


def test_a_threshold_in_whole_years_draws_a_warning():
    equations = {"study": continuous("years ~ z"), "pay": continuous("y ~ years")}
    fit = model(equations, DATA.round({"years": 0})).at(
        {"study": [12, 1], "pay": 1, "sd": 1, "corr": 0}
    )
    with pytest.warns(be.ModelWarning, match='takes "years" as continuous'):
        fit.policy(be.Policy("Twelve", set={"years": "max(years, 12)"}))


@pytest.mark.parametrize("instrument", [{"z": 1}, {"z": (1, 1)}, ("z", 0, 1), "x"])
def test_an_instrument_must_be_one_and_must_move(instrument):
    fit = model("treatment").at(TAKING | {"pay": 1, "sd": 1, "corr": 0})
    with pytest.raises(be.InputError, match="instrument"):
        fit.treatment_effects(instrument=instrument)
