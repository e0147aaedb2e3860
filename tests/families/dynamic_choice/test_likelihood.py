"""The likelihood and its gradient, against recursion, closed forms and another family."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesedu as be
from bayesedu import testing
from bayesedu.solvers.dynamic import bellman, choices
from tests.stand_ins import few_of, unconcerned
from . import reference, samples

pytestmark = [unconcerned, pytest.mark.xdist_group("dynamic")]
PAIRS = testing.in_pairs(samples.OPTIONS, samples.allowed)
QUICK = [k for k, choice in enumerate(PAIRS) if not choice["endless"]][:4]  # for the recursion
FINE = {"solver": {"draws": 8192, "likelihood_draws": 1024}}


@pytest.mark.parametrize("choice", few_of(PAIRS, QUICK), ids=str)
def test_the_likelihood_is_that_of_a_plain_recursion(choice):
    model, keys, data, values = samples.sample(more=FINE, **choice)
    exact = choice["shocks"] == "logit" and not choice["wages"]
    points = 2**12 if choice["endless"] and choice["shocks"] == "logit" else 2**15
    expected = reference.log_likelihood(keys, values, data, points=points)
    np.testing.assert_allclose(model.log_likelihood(values), expected, atol=1e-8 if exact else 0.02)


def assert_exact_gradient(model, values):
    p, posterior = model.parts.parameters, model.parts.likelihood.staged
    point = p.point(p.vector_of(values))
    steps = 1e-7 * np.eye(len(point))
    slopes = [
        (posterior.given(point + h, None) - posterior.given(point - h, None)) / 2e-7 for h in steps
    ]
    np.testing.assert_allclose(posterior.density(point)[1], slopes, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("choice", PAIRS, ids=str)
def test_the_gradient_matches_finite_differences(choice):
    model, _, _, values = samples.sample(**choice)
    assert_exact_gradient(model, values)


@st.composite
def declarations(draw):
    options = ["a", "b", "c", "d"][: draw(st.integers(2, 4))]
    option, endless = st.sampled_from(options), draw(st.booleans())
    shock = "hit" if draw(st.booleans()) else "1"
    states = {
        "x": f"min(x + {shock} * (choice == '{draw(option)}'), {draw(st.integers(1, 3))})",
        "y": draw(
            st.sampled_from(
                ["(y + x) % 2", f"where(choice == '{draw(option)}', 0, min(y + 0.5, 1))"]
            )
        ),
        "last": "choice",
    }
    terms = ["x", "y", "rich", "I(x * rich)", "I(last == 'a')", *["I(age > 17)"] * (not endless)]
    some = st.lists(st.sampled_from(terms), max_size=2, unique=True)
    tests = st.sampled_from(
        [{}, {"available": "x < 1"}, {"available": "(last != 'b') | (rich == 1)"}]
    )
    keys = {"person": "id", "period": "age", "choice": "activity", "types": draw(st.integers(1, 3))}
    keys["states"] = {name: {"next": text} for name, text in states.items()}
    keys["choices"] = {"a": {"reward": "0"}}
    keys["choices"] |= {
        x: {"reward": " + ".join(["1", *draw(some)])} | draw(tests) for x in options[1:]
    }
    keys |= {
        "discount": draw(st.sampled_from([0, 0.5, 0.7])),
        "present_bias": draw(st.sampled_from([1, 0.6])),
    }
    keys |= (
        {}
        if endless
        else {"periods": [16, draw(st.integers(19, 21))], "sophisticated": draw(st.booleans())}
    )
    keys |= {"shares": "1 + rich"} if keys["types"] > 1 else {}
    if shock == "hit":
        keys["events"] = {"hit": {"formula": draw(st.sampled_from(["1", "1 + x"]))}}
    return keys


def check_declaration(keys, seed):
    first = samples.people(8).drop(columns=["grade", "years", "failed"]).assign(x=0, y=0, last="a")
    try:
        blank = be.DynamicChoice.for_simulation(first, **keys)
    except be.InputError as error:
        assume("cannot identify" not in str(error) and "In every state" not in str(error))
        raise
    data = samples.with_gaps(blank.simulate(values := samples.values_for(blank, seed), seed), keys)
    model = be.DynamicChoice(data, **keys)
    np.testing.assert_allclose(
        model.log_likelihood(values), reference.log_likelihood(keys, values, data), atol=1e-8
    )
    assert_exact_gradient(model, values)


@settings(max_examples=5)
@given(declarations(), st.integers(0, 1000))
def test_a_few_random_declarations(keys, seed):
    check_declaration(keys, seed)


@pytest.mark.verify
@settings(max_examples=200)
@given(declarations(), st.integers(0, 1000))
def test_many_random_declarations(keys, seed):
    check_declaration(keys, seed)


def test_no_model_compiles_the_solver_again():
    for choice in PAIRS[:4]:
        model, _, _, values = samples.sample(**choice)
        model.log_likelihood(values)
    assert len(bellman.solve.signatures) == len(choices.log_probabilities.signatures) == 1


def one_choice(shocks, **work):
    data = pd.DataFrame({"id": [1, 2], "t": 1, "did": ["work", "rest"], "pay": [1.5, np.nan]})
    options = {"work": {"reward": "1", **work}, "rest": {}}
    return be.DynamicChoice(
        data, person="id", period="t", periods=[1, 1], choice="did", shocks=shocks, choices=options
    )


@pytest.mark.parametrize("lead", [-60, -3, 0.4, 60])
def test_one_period_is_a_logit_or_a_probit_far_into_the_tails(lead):
    for shocks, cdf in ("logit", stats.logistic()), ("normal", stats.norm(0, 2**0.5)):
        model = one_choice(shocks)
        np.testing.assert_allclose(
            model.log_likelihood({"reward": lead}), cdf.logcdf([lead, -lead]), atol=1e-11
        )
        assert_exact_gradient(model, {"reward": lead})


def test_a_seen_wage_selects_on_its_own_shock():
    values = {"reward": -1, "wage": 0.1, "wage_sd": 0.5, "shock_sd": 0.7}
    worked, rested = one_choice("normal", wage="log(pay) ~ 1").log_likelihood(values)
    assert worked == pytest.approx(
        stats.norm.logpdf(np.log(1.5), 0.1, 0.5) + stats.norm.logcdf(0.5 / 0.7)
    )
    chance = stats.lognorm(0.5, scale=np.exp(0.1)).expect(lambda w: stats.norm.sf((w - 1) / 0.7))
    assert rested == pytest.approx(np.log(chance), abs=2e-3)


@pytest.mark.parametrize("count", range(2, 7))
def test_the_gradient_with_each_number_of_close_options(count):
    """The kernels have a path for two, for three, for four, and for more."""
    names = list("abcdef"[:count])
    options = {name: {"reward": "1"} for name in names[1:]} | {"a": {"wage": "log(pay) ~ x"}}
    first = pd.DataFrame({"id": range(40), "t": 1, "x": 0})
    keys = {"person": "id", "period": "t", "periods": [1, 4], "choice": "did", "shocks": "normal"}
    keys |= {"states": {"x": {"next": "x + (choice == 'a')"}}, "choices": options}
    values = {"reward": np.linspace(0.8, 1.2, count - 1), "wage": [0, 0.1], "wage_sd": 0.5}
    values |= {"shock_sd": np.linspace(0.5, 0.7, count - 1)}
    data = be.DynamicChoice.for_simulation(first, **keys).simulate(values, 1)
    assert_exact_gradient(be.DynamicChoice(data, **keys), values)


def test_a_wage_that_cannot_explain_a_choice_leaves_a_finite_gradient():
    model, _, _, values = samples.sample(shocks="normal", wages=2)
    values |= {"reward[work, Intercept]": -30}
    assert -1e5 < model.log_likelihood(values).min() < -100
    assert_exact_gradient(model, values)


def test_the_stopping_model_has_its_own_familys_likelihood():
    rng, ids, returns = np.random.default_rng(1), np.arange(60), [0.03, 0.1, 0.05]
    people = pd.DataFrame({"id": ids, "father": rng.integers(8, 12, len(ids))})
    wages = pd.DataFrame({"id": np.repeat(ids, 3), "years": np.tile([0, 1, 4], len(ids))})
    values = {"returns": returns, "experience": [0.06, -0.002], "wage_sd": 0.3, "taste_sd": 0.5}
    values |= {"taste": 0.1, "grade_taste": [-0.2, 0.3], "type_taste": [0.7, 0.2]}
    values |= {"type_ability": [1.5, 2.0], "type_share": [0.3, 0.7]}

    def stopping(make, people, wages):
        tables = {"schooling": {"data": people, "formula": "grade ~ father"}}
        tables["wages"] = {"data": wages, "log_wage": "lw", "experience": "years"}
        return make(
            **tables, person="id", grades=[9, 12], entry_age=16, horizon=30, types=2, discount=0.9
        )

    people, wages = (
        stopping(be.OptimalStopping.for_simulation, people, wages).simulate(values, 1).values()
    )
    lives = people.merge(pd.DataFrame({"step": range(8)}), how="cross")
    lives = lives.assign(age=16 + lives.step, years=(lives.step - (lives.grade - 9)))
    lives = lives.assign(activity=np.where(lives.years < 0, "school", "work")).merge(
        wages, how="left"
    )
    grades = [f"I(grade >= {g})" for g in (10, 11, 12)]
    model = be.DynamicChoice(
        lives.drop(columns=["grade", "years"]),
        **{"person": "id", "period": "age", "periods": [16, 29], "choice": "activity"},
        **{"discount": 0.9, "types": 2, "shocks": "normal", "utility": "log"},
        states={
            "grade": {"next": "grade + (choice == 'school')", "start": 9},
            "years": {"next": "years + (choice == 'work')", "start": 0},
        },
        choices={
            "school": {
                "reward": "father + I(grade == 10) + I(grade == 11)",
                "available": "(years == 0) & (grade < 12)",
            },
            "work": {"wage": f"lw ~ {' + '.join(grades)} + years + I(years**2)"},
        },
    )
    declared = {"reward": [0.7, 0.2, 0.1, -0.2, 0.3], "wage": [1.5, 2.0, *returns, 0.06, -0.002]}
    declared |= {"type_odds": np.log([0.3, 0.7]), "wage_sd": 0.3, "shock_sd": 0.5}
    assert people.grade.nunique() == 4 and model.parts.likelihood.finer() == []
    own = stopping(be.OptimalStopping, people, wages).log_likelihood(values)
    np.testing.assert_allclose(model.log_likelihood(declared), own, atol=1e-5)
