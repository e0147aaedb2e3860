"""Policies, against a plain recursion and against simulated lives."""

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from tests.stand_ins import few_of, unconcerned
from . import reference, samples
from .test_likelihood import FINE, PAIRS, QUICK

pytestmark = [unconcerned, pytest.mark.xdist_group("dynamic")]


def results(model, values, **levers):
    return model.at(values).policy(be.Policy("A change", **levers)).set_index(["group", "quantity"])


@pytest.mark.parametrize("choice", few_of(PAIRS, QUICK[:2]), ids=str)
def test_every_lever_at_once_matches_a_plain_recursion(choice):
    model, keys, data, values = samples.sample(more=FINE, **choice)
    levers = {"reward": {"school": "0.4 * (grade >= 1)", "home": -0.1}}
    levers |= {"available": {"home": "(grade > 0) | (years > 0)"}}
    levers |= {"wage": {"work": "1 + 0.1 * grade"}} if choice["wages"] else {}
    ours = results(model, values, **levers, set={"rich": "1 - rich"}).loc["all"]
    exact = choice["shocks"] == "logit" and not choice["wages"]
    for column, policy, rows in (
        ("baseline", {}, data),
        ("counterfactual", levers, data.assign(rich=1 - data.rich)),
    ):
        points, steps = 2**12 if choice["endless"] else 2**15, 4 if choice["endless"] else 5
        expected = reference.forecast(keys, values, rows, policy, steps, points=points)
        if choice["endless"]:  # These two run for ever.
            whole = reference.forecast(keys, values, rows, policy, 110, points=points)
            expected.update(whole[["welfare", "discounted cost"]])
        expected = expected if choice["wages"] else expected.drop("earnings")
        tolerance = 1e-8 if exact else 5e-3
        np.testing.assert_allclose(ours[column][expected.index], expected, tolerance, tolerance)


@pytest.mark.parametrize("choice", few_of(PAIRS, range(1, 3)), ids=str)
def test_simulated_lives_have_the_forecast_shares(choice):
    model, _, data, values = samples.sample(20_000, **choice | {"gaps": False})
    shares = results(model, values).loc["all", "baseline"]
    when = data.groupby("id").cumcount() + 1 if choice["endless"] else data.age
    for period, rows in data.groupby(when):
        for option, share in rows.activity.value_counts(normalize=True).items():
            name = f"P({option} {'in period' if choice['endless'] else 'at age'} {period})"
            if period != 4:  # Those who start late have no fourth row.
                assert abs(share - shares[name]) < 4.5 * 0.5 / len(rows) ** 0.5, name


def test_a_small_subsidy_is_worth_what_it_costs():
    """By the envelope theorem, unless a present bias keeps people from school."""
    for bias, more in (None, False), ("naive", True):
        model, _, _, values = samples.sample(wages=1, bias=bias)
        values |= {"wage[work, grade]": 0.6}
        effects = results(model, values, reward={"school": 1e-5}).loc["all", "effect"]
        ratio = effects["welfare"] / effects["discounted cost"]
        assert ratio > 1.02 if more else ratio == pytest.approx(1, abs=1e-4)


def test_groups_weights_and_a_column_that_only_the_policy_reads():
    _, keys, data, values = samples.sample(30)
    data = data.assign(poor=data.id % 2, weight=data.id % 3)
    model = be.DynamicChoice(data, **keys, weights="weight")
    effects = results(model, values, reward={"school": "poor"}, by="poor")["effect"]
    assert effects["poor = 0"].abs().max() < 1e-12 < effects["poor = 1", "final grade"]
    copies = pd.concat(
        [data.query(f"weight > {k} and poor").eval(f"id = id + 100 * {k}") for k in (0, 1)]
    )
    alone = results(be.DynamicChoice(copies, **keys), values, reward={"school": 1})["effect"]
    pd.testing.assert_series_equal(effects["poor = 1"], alone["all"])


def test_a_policy_may_open_states_that_nobody_could_reach():
    model, _, _, values = samples.sample()
    found = results(model, values, available={"school": True, "work": False, "home": "0"})
    assert found.loc[("all", "periods in school"), "counterfactual"] == pytest.approx(5 - 2 / 12)
    assert found.loc[("all", "final grade"), "counterfactual"] > 4


@pytest.mark.parametrize(
    ("levers", "message"),
    [
        ({"reward": {"shcool": 1}}, 'Did you mean "school"'),
        ({"wage": {"school": 2}}, 'wage of "school", which has none'),
        ({"wage": {"work": "years"}}, "must be positive"),
        ({"reward": {"school": "1 / grade"}}, "undefined in 1 kind of state .first: grade = 0"),
        ({"reward": {"school": "fee"}}, 'no column "fee"'),
        ({"reward": {"school": "pay"}}, "which the model explains"),
        (
            {"available": {"work": False, "home": False}},
            "No option is available in the state grade = 2",
        ),
        ({"set": {"grade": 2}}, "not a covariate"),
    ],
)
def test_a_policy_that_cannot_be_applied_is_refused(levers, message):
    model, _, _, values = samples.sample(wages=1)
    with pytest.raises(be.InputError, match=message):
        results(model, values, **levers)


def test_dollars_in_a_model_without_wages_draw_a_warning():
    model, _, _, values = samples.sample()
    with pytest.warns(be.ModelWarning, match="since the model has no wage"):
        results(model, values, reward={"school": 2000})


def test_a_policy_that_reaches_a_category_without_a_coefficient_is_refused():
    choices = samples.declared()["choices"] | {"work": {"reward": "C(grade)"}}
    model, _, _, values = samples.sample(more={"choices": choices})
    with pytest.raises(be.InputError, match=r'Policy "A change": .* do not have: 3, 4, 5\. Keep'):
        results(model, values, available={"school": True})
