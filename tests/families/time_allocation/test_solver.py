from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy.special import expit, logsumexp, softmax
from scipy.stats import truncnorm

import bayesedu as be
from bayesedu.families.time_allocation import probabilities
from bayesedu.families.time_allocation.economy import Economy
from bayesedu.families.time_allocation.keys import AllocationPolicy
from bayesedu.families.time_allocation.lives import CELLS, Kinds, Lives, live
from bayesedu.solvers.allocation import decisions
from bayesedu.solvers.allocation.basis import most_telling
from bayesedu.solvers.allocation.smoothing import Regression, smooth
from custom_samplers.step import python_function
from tests.families.time_allocation import reference
from tests.families.time_allocation.reference import DISCOUNT, ENDINGS, HOURS, Man
from tests.families.time_allocation.samples import SETTINGS, example, youths

pytestmark = pytest.mark.xdist_group("allocation")
PEOPLE, LUCK = 20, 0.3  # Each worker's log wage is so much above its equation.
SHIFTS = (0.8, -0.5, 2e-4)


def of_choices(model, futures=None):
    choices, vector = model.parts.likelihood.choices, pt.vector()
    function = python_function([vector], [choices.by_person(vector, choices.observed, futures)])
    return function(model.parts.given(None).centre)[0]


class Short:
    """Twenty men seen at 14, 15 and 16, whose hours are points of the grid. Unless `parameters`
    say otherwise, they have no wage effects."""

    def __init__(self, lasting=1.0, parameters=(), **changes):
        rng, shape = np.random.default_rng(1), (PEOPLE, 3)
        hours, enrolled = rng.choice([0, 0, *HOURS], shape), rng.random(shape) < 0.6
        passed = enrolled & (rng.random(shape) < 0.7)
        last_age = changes.get("last_age", reference.LAST_AGE)
        self.men = [Man(k % 2, 0.0, lasting, last_age=last_age) for k in range(PEOPLE)]
        self.choices, self.states = list(zip(hours[:, 2], enrolled[:, 2], strict=True)), []
        for k, man in enumerate(self.men):
            x = (14, 8, 0, 0, 1, 0, 1)
            for t in range(2):
                x = man.after(x, hours[k, t], enrolled[k, t] * man.study(x), int(passed[k, t]))
            self.states.append(x)

        person, year = np.indices(shape)
        wages = np.exp(LUCK) * np.array([*map(Man.wage, self.men, self.states)])[:, None]
        columns = {"person": person, "year": 2000 + year, "age": 14 + year, "minority": person % 2}
        columns |= {
            "hours": hours,
            "enrolled": enrolled,
            "wage": np.where(hours > 0, wages, np.nan),
        }
        columns["grade"] = 8 + passed.cumsum(axis=1) - passed
        self.data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        settings = reference.settings(lasting) | changes
        settings["parameters"] |= {"wage_effect_sd": 1e-6} | dict(parameters)
        self.model = be.TimeAllocation(self.data, **settings, free=["money"])
        self.likelihood, self.vector = (
            self.model.parts.likelihood,
            self.model.parts.given(None).centre,
        )

    def exact(self):
        cases = zip(self.men, self.states, self.choices, strict=True)
        return np.array([man.log_likelihood(x, *choice) for man, x, choice in cases])

    def inverted(self):
        """Gayle's two years of log probabilities of home, as cubics through the grid."""
        future = []
        for man, x in zip(self.men, self.states, strict=True):
            future.append([])
            for worked, enrolled, passed in ENDINGS:
                values = []
                for h in HOURS if worked else [0]:
                    one = man.after(x, h, enrolled * man.study(x), passed)
                    logs = [man.log_chances(y)[0] for y in (one, man.after(one, 0, 0, 0))]
                    values.append(-DISCOUNT * logs[0] - DISCOUNT**2 * logs[1])
                future[-1] += (
                    list(np.linalg.solve(np.vander(HOURS, 4, True), values)) if worked else values
                )
        both = np.array([future, np.zeros(np.shape(future))])
        return probabilities.as_futures(self.likelihood.choices, both[:, :, None])


TWO_YEARS_AHEAD = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="Gayle's formula looks two years ahead, and a grade counts for life. Enumeration is right.",
)


@pytest.fixture(scope="module")
def short():
    return Short()


def test_the_solver_agrees_with_enumeration(short):
    rows = probabilities.Rows.of(short.likelihood.choices, short.vector)
    assert rows.states == pytest.approx(np.array(short.states))
    assert of_choices(short.model) == pytest.approx(short.exact(), abs=0.02)


@pytest.mark.verify
def test_effects_and_types_are_summed_out():
    """Both s.d. are 0.2, so a wage halves the variance of a man's effect, and moves it by half his luck."""
    parameters = {"wage_effect_sd": 0.2, "wealth": [0.4], "school_taste[wage_effect]": 3.0}
    parameters |= {"type_taste": SHIFTS, "type_odds": [-0.4], "type_sorting[grade, 2]": 0.5}
    terms = {"wealth": "wage_effect", "school_taste": "grade + enrolled_1 + wage_effect"}
    s = Short(parameters=parameters, types=2, solver={"hours": 4, "nodes": 5}, **terms)
    points, weights = np.polynomial.hermite_e.hermegauss(5)
    grades = np.array(s.states)[:, 1]
    expected, plugged_in = [], []
    for man, x, (h, enrolled), grade in zip(s.men, s.states, s.choices, grades, strict=True):
        effects = LUCK / 2 + points * 0.2 / np.sqrt(2) if h else points * 0.2
        logs = [
            [
                replace(man, effect=e, wealth=0.4, shifts=(a + 3 * e, b, c)).log_likelihood(
                    x, h, enrolled
                )
                for e in effects
            ]
            for a, b, c in [(0, 0, 0), SHIFTS]
        ]
        shares = expit(np.array([-1, 1]) * (-0.4 + 0.5 * (grade - grades.mean())))
        expected.append(logsumexp(logs, b=np.outer(shares, weights / weights.sum())))
        plugged_in.append(logsumexp(np.array(logs)[:, 2], b=shares))
    assert of_choices(s.model) == pytest.approx(expected, abs=0.02)
    assert abs(np.subtract(plugged_in, expected)).max() > 0.1


@pytest.mark.verify
def test_a_polynomial_for_each_grade_is_nearer_to_enumeration():
    lives = [
        Short(last_age=22, solver={"hours": 4, "basis": x}) for x in ("pooled", "by_grade", "rich")
    ]
    pooled, by_grade, rich = (abs(of_choices(s.model) - s.exact()).mean() for s in lives)
    assert rich < by_grade < pooled and by_grade < 0.01


@pytest.mark.verify
@pytest.mark.parametrize("lasts", [False, pytest.param(True, marks=TWO_YEARS_AHEAD)])
def test_inverting_probabilities_gives_the_enumerated_ones(short, lasts):
    s = short if lasts else Short(lasting=0)
    assert abs(of_choices(s.model, s.inverted()) - s.exact()).max() < 1e-8


def test_the_solution_less_its_tail_is_the_two_year_formula(short):
    cut = probabilities.from_solution(short.likelihood.choices, short.vector)
    expected = of_choices(short.model, short.inverted())
    assert of_choices(short.model, cut) == pytest.approx(expected, abs=0.02)


def test_the_study_condition_is_the_slope_of_the_value(short):
    euler = Short(study_condition=True, parameters={"study_gap": 1e-3})
    extra = of_choices(euler.model) - of_choices(short.model)
    for k, (man, x, (h, enrolled)) in enumerate(
        zip(short.men, short.states, short.choices, strict=True)
    ):
        if not enrolled:
            assert extra[k] == pytest.approx(0, abs=1e-9)
            continue
        slope = man.value(x, h, man.study(x) + 0.5) - man.value(x, h, man.study(x) - 0.5)
        size = 1e-3 * np.sqrt(-2 * (extra[k] + np.log(1e-3 * np.sqrt(2 * np.pi))))
        assert size == pytest.approx(abs(slope), abs=2e-5)


@pytest.mark.parametrize("levers", [{"subsidy": 6000.0}, {"extra_study": 400.0}])
def test_simulated_lives_under_a_policy_follow_the_exact_solution(levers):
    """At 16, among the lives that spent their first two years at home, or in school alone."""
    short, count = Short(types=2, parameters={"type_taste": SHIFTS, "type_odds": [0.0]}), 40_000
    solver, policy = short.likelihood.solver, AllocationPolicy(name="P", **levers)
    economy, effects = (
        Economy(solver.structure, short.vector, policy),
        np.linspace(-0.4, 0.4, PEOPLE),
    )
    kinds, lives = (
        Kinds.among(solver, economy, effects[None, None]),
        Lives(*np.full((count, 2), [3, 1]).T),
    )
    years = live(solver, economy, kinds, lives, 17, np.random.default_rng(1))
    man, idle = Man(1, effects[3], shifts=SHIFTS, **levers), (years.option[:2] == 0).all(axis=0)
    student = (
        (years.option[0] == 2)
        & (years.passed[0] == 1)
        & (years.option[1] == 2)
        & (years.passed[1] == 1)
    )
    for these in (idle, student):
        x, count = tuple(years.states[2, these][0]), these.sum()
        chances = np.exp(man.log_chances(x))
        shares = np.bincount(years.option[2, these].astype(int), minlength=4) / count
        assert abs(shares - chances).max() < 4 * np.sqrt(0.25 / count)
    both = student & (years.option[2] == 3)
    hours, s = years.hours[2, both], man.study(x)
    mean = softmax([man.value(x, h, s) / 0.6 for h in HOURS] + np.log(reference.WEIGHTS)) @ HOURS
    assert years.study[2, both] == pytest.approx(s)
    assert hours.mean() == pytest.approx(mean, abs=4 * hours.std() / np.sqrt(len(hours)))
    surprise = years.passed[2, both] - man.promotion(hours, s)
    assert abs(surprise.mean()) < 4 * surprise.std() / np.sqrt(len(hours))
    assert np.exp(years.log_wage[2, both]) == pytest.approx(man.wage(x))


SHORTER = {"last_age": 32, "forecast": {"ages": [20]}}


def test_the_gradient_agrees_with_differences():
    """In every parameter, with every option that adds to the graph."""
    more = {"study_gap": 1e-3, "wealth": [0.2, 0.3], "study[wage_effect]": 0.1, "type_odds": [0.2]}
    more |= {"school_taste[consumption_effect]": 0.3, "type_taste": SHIFTS}
    more |= {
        f"promotion{x}": -1e-7 for x in ("[study^2]", "_working[study^2]", "_working[hours^2]")
    }
    model = example(
        youths().query("person <= 40"),
        **SHORTER | {"solver": {"states": 256, "people": 16, "hours": 6}, "fixed": {}},
        **{
            key: f"{SETTINGS[key]} + {x}_effect"
            for key, x in {"study": "wage", "school_taste": "consumption"}.items()
        },
        wealth="wage_effect + minority",
        types=2,
        study_condition=True,
        parameters=SETTINGS["parameters"] | more,
    )
    likelihood, p, vector = (
        model.parts.likelihood,
        model.parts.parameters,
        model.parts.given(None).centre,
    )
    point, gradient = p.point(vector), likelihood.score(vector)
    for k, step in enumerate(1e-6 * np.eye(len(point))):
        above, below = (
            (likelihood.by_person(x) - likelihood.solver.first_stage.by_person(x)).sum()
            for x in (p.vector(point + step), p.vector(point - step))
        )
        expected = pytest.approx((above - below) / 2e-6, rel=1e-4, abs=1e-3)
        assert gradient[k] == expected, p.names[p.free[k]]


def test_mixing_a_few_solutions_is_close_to_solving_for_everyone():
    few, everyone = (example(**SHORTER, solver={"people": n}) for n in (48, 600))
    assert np.array_equal(everyone.parts.likelihood.choices.anchors.mix[:, :600], np.eye(600))
    gaps = of_choices(few) - of_choices(everyone)
    assert 0 < np.median(abs(gaps)) < 0.02  # of a dozen years' log likelihood


def test_kernel_probabilities_and_slopes_agree_with_their_definition():
    rng, widths = np.random.default_rng(1), np.array([300, 0.5, 2.0])
    sample, points = (rng.normal(1000, 2 * widths, (n, 3)) for n in (700, 9))
    outcome = rng.random(700) < 0.3

    def plain(points):
        weights = np.exp(-0.5 * (((points[:, None] - sample) / widths) ** 2).sum(axis=2))
        return (weights @ outcome + (outcome.sum() + 0.5) / 701) / (weights.sum(axis=1) + 1)

    knots = np.array([900.0, 1500.0])
    chances, *slopes = smooth(Regression(knots, points[:, 1:], sample, outcome, widths))
    for j, knot in enumerate(knots):
        points[:, 0] = knot
        assert chances[j] == pytest.approx(plain(points), rel=1e-3)
        for k, step in enumerate(np.diag(1e-5 * widths)[:2]):
            expected = (plain(points + step) - plain(points - step)) / (2 * step[k])
            assert slopes[k][j] == pytest.approx(expected, abs=1e-3 * abs(expected).max())


def test_each_kernel_regression_uses_the_years_that_followed_its_ending():
    parts = example().parts
    by_man = (
        youths()
        .assign(school=lambda d: d.enrolled == 1, job=lambda d: d.hours > 0)
        .groupby("person")
    )
    now, last, older = (by_man.shift(k).astype(float) for k in range(3))
    for ending, lag, regression in probabilities.regressions(
        parts.likelihood.choices, parts.given(None).centre
    ):
        then, next_grade = (last, now.grade) if lag == 1 else (older, last.grade)
        followed = (
            older.age.notna() & (then.job == ending.worked) & (then.school == ending.enrolled)
        )
        followed &= (next_grade - then.grade == ending.passed) & (
            (last.job + last.school == 0) | (lag == 1)
        )
        assert regression.outcome.sum() == (followed & (now.job + now.school == 0)).sum()
        assert regression.sample[:, 0].sum() == pytest.approx(then.hours[followed].sum())


def test_rounding_does_not_change_the_states_that_are_solved():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((300, 20))
    chosen = [most_telling(design + 1e-14 * rng.random(design.shape), 1.5)[0] for _ in range(5)]
    assert (np.array(chosen) == chosen[0]).all()


@pytest.mark.parametrize("peak", [-30, 20, 80])
def test_hours_that_pile_up_at_a_limit_are_drawn_from_their_density(peak):
    """In cells. Even draws within a cell would be up to 0.3 off."""
    exact, ranks = truncnorm(-peak / 4, (CELLS - peak) / 4, peak, 4), np.linspace(0.05, 0.95, 19)
    chances = exact.pdf(np.arange(CELLS) + 0.5)
    drawn = [decisions._hours(chances, rank, True) for rank in ranks]
    assert drawn == pytest.approx(exact.ppf(ranks), abs=0.03)
