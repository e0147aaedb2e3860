"""The solver, the likelihood and the forecasts against a household that is solved exactly."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from numba import njit
from scipy import stats
from scipy.special import log_ndtr

from bayesedu.families.household_schooling.forecasts import Scenario
from bayesedu.families.household_schooling.keys import HouseholdPolicy
from bayesedu.solvers.household.layout import GRADE
from custom_samplers.numerics import batches
from tests.families.household_schooling.reference import SCHOOL, WORK, Household, allocations
from tests.families.household_schooling.samples import by_hand, example, random_values, tables

pytestmark = pytest.mark.xdist_group("household")

# Two children at most, born in the first four years. There are about 10,000 states.
SMALL = {"last_pregnancy": 23, "most_children": 2, "last_age": 39, "discount": 0.9}
TASTES = {
    "utility[total_grades]": 0.08,
    "shock_sd[pregnancy]": 2.0,
    "smoothing": 0.1,
    "wage[constant]": -1.2,
}
TASTES |= {
    "utility[pregnant_40_on]": -1.0,
    "utility[pregnant_newlywed]": 1.0,
    "utility[pregnant_20_24]": -2.0,
    "utility[pregnant_again]": -1.0,
}
FAMILIES = [
    (22, ((0, 1, 0),)),
    (29, ((6, 0, 0), (8, 0, 1))),
    (34, ((11, 1, 4), (13, 1, 6))),
    (35, ((12, 0, 6), (14, 1, 5))),
    (35, ((13, 0, 7), (14, 0, 8))),
    (36, ((13, 1, 6),)),
    (37, ((14, 1, 7), (16, 0, 6))),
]


@pytest.fixture(scope="module")
def small():
    rows = [{"wife": wife, "family": family} for wife, family in FAMILIES]
    model = by_hand(
        rows, solver={"states": 2500, "draws": 32}, forecast={"lives": 100_000}, **SMALL
    )
    return model, random_values(model, 1, **TASTES)


def solved(small, **levers):
    model, values = small
    scenario = Scenario(
        model.parts.likelihood.solver, HouseholdPolicy.parse({"name": "A policy"} | levers)
    )
    return (
        scenario,
        *scenario.solve(model.parts.parameters.vector_of(values)),
        np.ones((len(FAMILIES), 1)),
    )


@pytest.fixture(
    scope="module",
    params=[
        {},
        pytest.param(
            {"grant": {7: 0.2, 8: 0.2}, "bonus": {9: 1.5}, "transfer": 0.1},
            marks=pytest.mark.verify,
        ),
        pytest.param({"ban_work": True}, marks=pytest.mark.verify),
        {"compulsory": True, "grant": {6: 0.3}},
    ],
    ids=str,
)
def solutions(small, request):
    """Ours and the exact one, under a policy."""
    return solved(small, **request.param), Household(small[1], 2.0, SMALL, **request.param)


def test_a_years_forecasts_agree_with_the_exact_solution(small, solutions, request):
    (model, _), (solution, exact) = small, solutions
    if exact.bonus:
        miss = "Emax's terms put 1.70 children in school just before a bonus, for an exact 1.61"
        request.applymarker(pytest.mark.xfail(reason=miss, raises=AssertionError, strict=True))
    tallies = model.parts.policies.forecaster.year_tallies(*solution)
    for (wife, family), tally in zip(FAMILIES, tallies, strict=True):
        choices, chances = exact.chances(wife, family, exact.draw(2**14, 2))
        counts = [[doing.count(SCHOOL), doing.count(WORK), pregnant] for doing, pregnant in choices]
        ours = [*tally["children"].sum(axis=(0, 1))[[0, 2]], tally["pregnancies"]]
        assert ours == pytest.approx(chances.mean(axis=1) @ counts, abs=0.04)


def test_lifetime_forecasts_agree_with_the_exact_solution(small, solutions):
    (model, _), (solution, exact) = small, solutions
    reached = {(): 1.0}
    for wife in range(20, SMALL["last_age"] + 1):
        following = defaultdict(float)
        for family, weight in reached.items():
            choices, chances = exact.chances(wife, family, exact.shocks, newlywed=wife == 20)
            for choice, chance in zip(choices, chances.mean(axis=1), strict=True):
                for after, p in exact.successors(family, *choice):
                    following[after] += weight * chance * p
        reached = {family: weight for family, weight in following.items() if weight > 1e-7}
    children = sum(weight * len(family) for family, weight in reached.items())
    grades = sum(weight * grade for family, weight in reached.items() for _, _, grade in family)
    states, _ = model.parts.policies.forecaster.lives(*solution)
    assert states["children"].mean() == pytest.approx(children, abs=0.02)
    assert GRADE[states["cells"]].sum() / states["children"].sum() == pytest.approx(
        grades / children, abs=0.05
    )


LAST_YEAR = {"last_age": 40, "last_pregnancy": 40, "most_children": 8, "discount": 0.95}
BIG = ((2, 0, 0), (7, 1, 1), (10, 0, 3), (12, 1, 6), (13, 0, 5), (15, 1, 9), (19, 0, 6))
SEEN = {"school": [None, 1, 1, 1, 0, 0, None], "work": [None, 0, 0, 0, 0, 1, None]}


@pytest.mark.parametrize(
    "seen",
    [
        SEEN
        | {
            "pregnant": 1,
            "income": 0.7,
            "wage": [None] * 5 + [0.4, None],
            "passed": [None, 1, 0, 1] + [None] * 3,
        },
        {
            "school": [None, 0, 1, 0, 0, 0, None],
            "work": [None, 0, 0, 1, 1, 1, None],
            "wage": [None] * 3 + [0.5, None, 1.1, None],
        },
        SEEN | {"pregnant": 0},
        {"school": [None, 1, None, 1, 0, 0, None]},
        {"income": 2.0, "pregnant": 1},
    ],
    ids=["all", "two wages", "no wage", "school only", "no child"],
)
def test_the_likelihood_is_equation_9(seen):
    """In the last year nothing is approximated, so brute force can check every term."""
    settings = {
        "correlated": True,
        "solver": {"states": 300, "likelihood_draws": 2**14},
    } | LAST_YEAR
    model = by_hand([{"wife": 40, "family": BIG} | seen], **settings)
    v = random_values(
        model, 2, **TASTES | {"shock_corr[income, wage]": 0.5, "shock_corr[boys, pregnancy]": -0.5}
    )
    v |= {
        "utility[home_girl_12_15]": 1.0,
        "utility[school_at_12]": 0.6,
    }  # Brute force needs common events.
    exact = Household(v, 2.0, LAST_YEAR)
    shocks, density = exact.draw(2**16, 3), 1.0
    if "income" in seen:  # Move every shock to its distribution given that of income.
        surprise, drawn = np.log(seen["income"]) - exact.log_income(40), shocks["income"]
        slopes = {
            name: v.get(f"shock_corr[income, {name}]", 1)
            * v[f"shock_sd[{name}]"]
            / v["shock_sd[income]"]
            for name in shocks
        }
        shocks = {name: x + slopes[name] * (surprise - drawn) for name, x in shocks.items()}
        density = stats.norm.pdf(surprise, scale=v["shock_sd[income]"])
    for child, wage, passed in zip(
        BIG, seen.get("wage", [None] * 7), seen.get("passed", [None] * 7), strict=True
    ):
        if wage:
            density = density * stats.norm.pdf(
                np.log(wage), exact.log_wage(*child) + shocks["wage"], v["wage_error"]
            )
        if passed is not None:
            density = density * stats.bernoulli.pmf(passed, exact.passing(*child))
    choices, chances = exact.chances(40, tuple((min(a, 16), b, g) for a, b, g in BIG), shocks)
    fits = [
        seen.get("pregnant", pregnant) == pregnant
        and all(
            x in (None, own == name)
            for name in (SCHOOL, WORK)
            for x, own in zip(seen.get(name, []), doing, strict=False)
        )
        for doing, pregnant in choices
    ]
    assert model.log_likelihood(v)[0] == pytest.approx(
        np.log(np.mean(chances[fits].sum(axis=0) * density)), abs=0.03
    )


def test_the_allowed_choices_exhaust_the_probability_and_the_others_stay_finite():
    family = ((12, 1, 6), (13, 1, 5), (15, 1, 8))
    allowed = set(allocations(family))
    assert 2 * len(allowed) == 20  # as the paper counts them
    every = list(product([SCHOOL, "home", WORK], repeat=3))
    rows = [
        {"wife": 38, "family": family}
        | {name: [int(own == name) for own in doing] for name in (SCHOOL, WORK)}
        for doing in every
    ]
    model = by_hand(rows, solver={"states": 300, "likelihood_draws": 4096})
    values = model.log_likelihood(random_values(model, 3))
    assert np.isfinite(values).all()
    assert np.exp(values[[doing in allowed for doing in every]]).sum() == pytest.approx(1, abs=0.01)
    assert "17 rows" in str(model.parts.findings[0])


def test_an_outcome_far_in_the_tail_has_a_finite_value_and_gradient():
    model = by_hand(
        [{"wife": 30, "family": ((9, 1, 3),), "school": [0], "pregnant": 1}], solver={"states": 300}
    )
    values = random_values(
        model, 1, **{"utility[home_boy_8_11]": -50, "utility[pregnant_30_34]": -1000}
    )
    value, gradient = model.parts.likelihood.staged.density(
        model.parts.parameters.point(model.parts.parameters.vector_of(values))
    )
    assert model.log_likelihood(values)[0] < -1000
    assert np.isfinite(value) and np.isfinite(gradient).all()


def test_the_gradient_in_every_block_agrees_with_differences():
    data, rng = tables(60), np.random.default_rng(0)
    for name, column in [
        ("households", "income"),
        ("households", "pregnant"),
        ("children", "wage"),
    ]:
        data[name][column] = data[name][column].where(rng.random(len(data[name])) < 0.7)
    model = example(
        data, types=2, correlated=True, free=None, drop=[], last_age=45, last_pregnancy=40
    )
    solver, parameters = model.parts.likelihood.staged, model.parts.parameters
    point = parameters.point(parameters.vector_of(random_values(model, 0)))
    gradient = solver.density(point)[1]
    for block in parameters.blocks:
        for _ in range(2):
            step = np.zeros(len(point))
            step[parameters.positions(block)] = 1e-7 * rng.standard_normal(
                len(parameters.positions(block))
            )
            above, below = (solver.given(x, solver.solve(x)) for x in (point + step, point - step))
            assert (above - below) / 2e-7 == pytest.approx(
                gradient @ step / 1e-7, rel=1e-3, abs=2e-3
            ), block


@njit
def in_batches(x):
    out = np.empty((3, len(x), batches.WIDTH))
    for i in range(len(x)):
        value = batches.load(x, i)
        batches.store(out, (0, i), batches.exp(value))
        batches.store(out, (1, i), batches.log(value * value))
        batches.store(out, (2, i), batches.log_cdf(-value))
    return out


def test_vector_functions_agree_with_scipy():
    x = np.linspace(-60, 60, 1000 * batches.WIDTH).reshape(-1, batches.WIDTH)
    exp, log, log_cdf = in_batches(x)
    np.testing.assert_allclose(exp, np.exp(x), rtol=1e-13)
    np.testing.assert_allclose(log, np.log(x * x), rtol=0, atol=1e-14)
    np.testing.assert_allclose(log_cdf, log_ndtr(-x), rtol=0, atol=1e-12)
