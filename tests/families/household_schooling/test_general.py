"""Other school systems, formulas, covariates and payments, against a household solved by hand."""

import numpy as np
import pytest
from scipy import stats

import bayesedu as be
from tests.families.household_schooling.reference import SCHOOL, WORK, TwelveGrades
from tests.families.household_schooling.samples import (
    TWELVE,
    by_hand,
    example,
    random_values,
    tables,
)

pytestmark = [
    pytest.mark.xdist_group("household"),
    pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning"),
]
LAST_YEAR = {"last_age": 40, "last_pregnancy": 40, "most_children": 8, "discount": 0.95}
FAMILY = ((9, 1, 3), (14, 1, 8), (15, 0, 9), (17, 1, 11))
PAID = {"grant": {"9-12": "treated * (0.2 + 0.1 * girl)"}, "transfer": "0.1 * treated", "cap": 0.4}
PLAIN = {"income[constant]": -1, "income[husband_age]": 0.02, "wage[constant]": -1.5}
PLAIN |= {"wage[grade]": 0.05, "failure[constant]": -1.5, "smoothing": 0.15, "wage_error": 0.5}
PLAIN |= {"shock_sd[boys]": 0.6, "shock_sd[girls]": 0.5, "shock_sd[pregnancy]": 5.0}
PLAIN |= {
    "utility[poor_pupil]": 0.7,
    "utility[home_boy_14_17]": 0.3,
    "utility[home_girl_14_17]": 0.3,
}


def programme(pupils, income):
    return 0.1 + min(0.4, sum((grade >= 8) * (0.3 - 0.1 * boy) for _, boy, grade in pupils))


def last_year(seen=(), orders=(False, False), **settings):
    """A poor and treated household, and another so that those columns vary."""
    school = TWELVE["school"] | dict(zip(["school_order", "work_order"], orders, strict=True))
    rows = [{"wife": 40, "family": FAMILY, "poor": 1, "treated": 1} | dict(seen)]
    rows += [{"wife": 39, "family": FAMILY[:2], "poor": 0, "treated": 0}] * 2
    solver = {"states": 300, "likelihood_draws": 2**14}
    model = by_hand(rows, **TWELVE | LAST_YEAR | {"school": school, "solver": solver} | settings)
    return model, random_values(model, 1, **PLAIN)


@pytest.mark.parametrize(
    ("orders", "school", "work"),
    [
        ((False, False), [1, 0, 1, 1], [0, 1, 0, 0]),
        ((True, False), [1, 0, 1, 0], [0, 1, 0, 0]),
        ((False, True), [1, 0, 1, 1], [0, 0, 0, 0]),
        ((True, True), [1, 1, 0, 0], [0, 0, 1, 1]),
    ],
)
def test_the_likelihood_with_twelve_grades_and_a_grant_in_the_data(orders, school, work):
    wage = [0.5 if working else None for working in work]
    seen = {"school": school, "work": work, "wage": wage, "passed": [0, None, None, None]}
    model, v = last_year(seen | {"pregnant": 1}, orders, paid=PAID)
    exact = TwelveGrades(v, 1, LAST_YEAR, programme, orders)
    shocks, density = exact.draw(2**15, 3), 1 - exact.passing(*FAMILY[0])
    for child in (child for child, working in zip(FAMILY, work, strict=True) if working):
        mean = exact.log_wage(*child) + shocks["wage"]
        density = density * stats.norm.pdf(np.log(0.5), mean, v["wage_error"])
    choices, chances = exact.chances(40, FAMILY, shocks)
    doing = tuple(SCHOOL if s else WORK if w else "home" for s, w in zip(school, work, strict=True))
    expected = np.log(np.mean(chances[choices.index((doing, 1))] * density))
    assert model.log_likelihood(v)[0] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("levers", "pays"),
    [
        (PAID, programme),
        (
            {"grant": {"9-12": "0.5 * (income < 0.8)"}, "transfer": "max(0, 0.5 - 0.3 * income)"},
            lambda pupils, income: (
                0.5 * (income < 0.8) * sum(g >= 8 for *_, g in pupils)
                + np.maximum(0, 0.5 - 0.3 * income)
            ),
        ),
        ({"grant": {"10-12": -0.4}}, lambda pupils, _: -0.4 * sum(g >= 9 for *_, g in pupils)),
    ],
    ids=["capped", "means-tested", "a fee"],
)
def test_amounts_that_are_expressions(levers, pays):
    rows = [{"wife": 40, "family": FAMILY, "poor": 1, "treated": 1}] * 50
    rows += [{"wife": 39, "family": FAMILY[:2], "poor": 0, "treated": 0}] * 2
    model = by_hand(rows, **TWELVE | LAST_YEAR, solver={"states": 300}, forecast={"lives": 1})
    v = last_year()[1]
    table = model.at(v).policy(be.Policy("P", **levers, by="poor")).set_index(["group", "quantity"])
    ours, exact = table["counterfactual"]["poor = 1"], TwelveGrades(v, 1, LAST_YEAR, pays)
    shocks = exact.draw(2**13, 2)
    choices, chances = exact.chances(40, FAMILY, shocks)
    income = np.exp(exact.log_income(40) + shocks["income"])
    pupils = ([c for c, own in zip(FAMILY, d, strict=True) if own == SCHOOL] for d, _ in choices)
    cost = sum(np.mean(p * pays(own, income)) for p, own in zip(chances, pupils, strict=True))
    attends = ours["P(a child aged 14-17 attends this year)"]
    assert attends == pytest.approx(exact.attending(40, FAMILY, shocks) / 3, abs=0.005)
    assert ours["E[cost per family this year]"] == pytest.approx(cost, abs=0.01)
    assert abs(table["effect"]["poor = 1", "P(a child aged 14-17 attends this year)"]) > 0.03


def test_the_gradient_with_every_new_part():
    data, rng = tables(60), np.random.default_rng(0)
    years = data["households"]
    data["households"] = years.assign(poor=years.household % 2, treated=1 * (years.year == 2021))
    paid = {"grant": {"5-9": "treated * 900"}, "transfer": "300 * poor", "cap": 1500}
    settings = TWELVE | {"types": 2, "free": None, "parameters": {}, "policy": [], "paid": paid}
    model = example(data, **settings, last_age=45, last_pregnancy=40)
    posterior, p = model.parts.likelihood.staged, model.parts.parameters
    point = 0.1 * rng.standard_normal(len(p.free))
    gradient = posterior.density(point)[1]
    for block in p.blocks:
        step = 1e-7 * rng.standard_normal(len(point)) * np.isin(p.free, p.positions(block))
        above, below = (
            posterior.given(x, posterior.solve(x)) for x in (point + step, point - step)
        )
        assert (above - below) / 2e-7 == pytest.approx(
            gradient @ step / 1e-7, rel=1e-3, abs=0.02
        ), block


def test_removing_a_grant_that_is_in_the_data_undoes_giving_it():
    data = tables(60)
    data["households"] = data["households"].assign(treated=lambda t: t.household % 2)
    grant, short = {"7-9": "2000 * treated"}, {"last_age": 45, "policy": []}
    given = example(data, **short).at().policy(be.Policy("Give", grant=grant))
    paid = example(data, **short, paid={"grant": grant})
    taken = paid.at().policy(be.Policy("Take", set={"treated": 0}))
    np.testing.assert_allclose(taken["effect"], -given["effect"], atol=1e-6)
    assert given["effect"].iloc[0] > 0.03


def test_many_amounts_are_rounded_and_a_policys_columns_are_saved():
    data = tables(60)
    data["households"] = data["households"].assign(score=lambda t: t.household / 60)
    model = example(data, policy=[{"name": "Sliding", "grant": {"7-9": "2000 * score"}}])
    assert "rounded to 12 schedules" in str(model.parts.findings[-1])
    assert "score" in model.parts.stored_tables(model.spec.policy)["households"].frame


def test_without_births_no_lifetime_is_forecast():
    table = example(tables(60), last_pregnancy=0, last_age=45).at().policy()
    assert not table["quantity"].str.contains("pregnant|born|lifetime|complete").any()
    assert (table.query("policy == 'Secondary school grant'")["counterfactual"] > 0).all()


def test_a_prior_on_utility_keeps_its_meaning_beside_those_on_indices():
    stated = {
        "utility": {
            "distribution": "normal",
            "mean": {"home_boy_12_15": 1},
            "sd": {"home_boy_12_15": 0.1},
        }
    }
    model = example(tables(60), priors=stated)
    p, rng = model.parts.parameters, np.random.default_rng(0)
    vectors = p.vectors(p.mean + p.sd * rng.standard_normal((20_000, len(p.free))))
    boys, girls, *scales = (
        p.of(vectors, name)[:, 0]
        for name in (
            "utility[home_boy_12_15]",
            "utility[home_girl_12_15]",
            "shock_sd[boys]",
            "shock_sd[girls]",
        )
    )
    index = girls / np.sqrt(np.prod(scales, axis=0))
    assert [boys.mean(), boys.std()] == pytest.approx([1, 0.1], abs=0.005)
    assert [index.mean(), index.std()] == pytest.approx([0.75, 1.875], abs=0.05)
    again = example(tables(60), priors=model.parts.settings(priors=True)["priors"]).parts.parameters
    point, by = rng.standard_normal(len(p.free)), rng.standard_normal(len(p.names))
    np.testing.assert_allclose(again.vector(point), p.vector(point))
    np.testing.assert_allclose(p.point(p.vector(point)), point)
    slopes = [
        by @ (p.vector(point + h) - p.vector(point - h)) / 2e-6 for h in 1e-6 * np.eye(len(point))
    ]
    np.testing.assert_allclose(p.pull(p.vector(point), by), slopes, rtol=1e-5)
