import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import bayesedu as be
from bayesedu.families.time_allocation import choices, probabilities
from bayesedu.families.time_allocation.keys import AllocationPolicy
from bayesedu.families.time_allocation.simulation import live
from bayesedu.families.time_allocation.solver import Economy
from bayesedu.solvers.allocation.smoothing import Regression, smooth
from tests.families.time_allocation import reference
from tests.families.time_allocation.reference import DISCOUNT, ENDINGS, HOURS, Man
from tests.families.time_allocation.samples import example, youths

pytestmark = pytest.mark.xdist_group("allocation")
PEOPLE = 20
EFFECTS = np.column_stack([np.linspace(-0.4, 0.4, PEOPLE), np.zeros(PEOPLE)])


class Short:
    """Twenty men seen at 14, 15 and 16, whose hours are points of the grid."""

    def __init__(self, lasting=1.0, **changes):
        rng, shape = np.random.default_rng(1), (PEOPLE, 3)
        hours, enrolled = rng.choice([0, 0, *HOURS], shape), rng.random(shape) < 0.6
        passed = enrolled & (rng.random(shape) < 0.7)
        person, year = np.indices(shape)
        columns = {"person": person, "year": 2000 + year, "age": 14 + year, "minority": person % 2}
        columns |= {"hours": hours, "enrolled": enrolled, "wage": np.where(hours > 0, 8.0, np.nan)}
        columns["grade"] = 8 + passed.cumsum(axis=1) - passed
        self.data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        self.model = be.TimeAllocation(self.data, **reference.settings(lasting) | changes)
        self.solver, self.vector = (
            self.model.parts.likelihood.solver,
            self.model.parts.given(None).centre,
        )
        self.tastes = self.solver.structure.tastes(self.vector)
        self.economy = Economy(self.solver, self.vector, EFFECTS)
        self.rows = choices.rows_of(self.economy)
        self.solved = choices.solved(self.economy, self.economy.anchors(self.tastes))

        self.men, self.states = [Man(k % 2, EFFECTS[k, 0], lasting) for k in range(PEOPLE)], []
        self.choices = list(zip(hours[:, 2], enrolled[:, 2], strict=True))
        for k, man in enumerate(self.men):
            x = (14, 8, 0, 0, 1, 0, 1)
            for t in range(2):
                x = man.after(x, hours[k, t], enrolled[k, t] * man.study(x), int(passed[k, t]))
            self.states.append(x)

    def ours(self, rows, source):
        return self.model.parts.likelihood.choices.by_person(self.vector, rows, source)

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
        return choices.FixedFutures(np.array(future), 0 * np.array(future))


TWO_YEARS_AHEAD = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="Gayle's formula looks two years ahead, and a grade counts for life. Enumeration is right.",
)


@pytest.fixture(scope="module")
def short():
    return Short()


def test_the_solver_agrees_with_enumeration(short):
    assert short.rows.states == pytest.approx(np.array(short.states))
    assert short.ours(short.rows, short.solved) == pytest.approx(short.exact(), abs=0.02)


@pytest.mark.verify
@pytest.mark.parametrize("lasts", [False, pytest.param(True, marks=TWO_YEARS_AHEAD)])
def test_inverting_probabilities_gives_the_enumerated_ones(short, lasts):
    s = short if lasts else Short(lasting=0)
    ours = s.ours(probabilities.with_habits(s.solver, s.rows), s.inverted())
    assert abs(ours - s.exact()).max() < 1e-8


def test_the_solution_less_its_tail_is_the_two_year_formula(short):
    rows = probabilities.with_habits(short.solver, short.rows)
    cut = probabilities.from_solution(
        short.solver, short.tastes, np.array([1.5e-7, 0.5e-7]), short.rows, short.solved
    )
    assert short.ours(rows, cut) == pytest.approx(short.ours(rows, short.inverted()), abs=0.02)


def test_the_study_condition_is_the_slope_of_the_value(short):
    parameters = reference.settings(1)["parameters"] | {"study_gap": 1e-3}
    euler = Short(study_condition=True, parameters=parameters)
    extra = euler.ours(euler.rows, euler.solved) - short.ours(short.rows, short.solved)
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
    short, lives = Short(), 40_000
    economy = Economy(short.solver, short.vector, EFFECTS, AllocationPolicy(name="P", **levers))
    everyone = np.full(lives, 3)
    years = live(
        economy, short.tastes, economy.anchors(short.tastes), everyone, 17, np.random.default_rng(1)
    )
    man, idle = Man(1, EFFECTS[3, 0], **levers), (years.option[:2] == 0).all(axis=0)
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


@pytest.fixture(scope="module")
def sample():
    model = example(
        youths(), study_condition=True, last_age=40, solver={"states": 256, "people": 32}
    )
    vector = model.parts.parameters.vector_of(model.spec.parameters | {"study_gap": 1e-3})
    economy, tastes = (
        Economy(model.parts.likelihood.solver, vector),
        model.parts.likelihood.solver.structure.tastes(vector),
    )
    return (
        model,
        vector,
        economy,
        choices.rows_of(economy),
        choices.solved(economy, economy.anchors(tastes)),
    )


def test_the_gradient_agrees_with_differences(sample):
    model, vector, _, *evidence = sample
    gradient = model.parts.likelihood.choices.with_gradient(vector, *evidence)[1]
    for k in model.parts.parameters.free[model.parts.likelihood.solver.structure.preferred]:
        step = np.eye(len(vector))[k] * 1e-5 * vector[k]
        above, below = (
            model.parts.likelihood.choices.by_person(vector + s, *evidence).sum()
            for s in (step, -step)
        )
        assert gradient[k] == pytest.approx((above - below) / (2 * step[k]), rel=1e-4), (
            model.parts.parameters.names[k]
        )


def test_mixing_a_few_solutions_is_close_to_solving_for_everyone(sample):
    model, vector, economy, rows, mixed = sample
    everyone = choices.solved(
        economy, economy.anchors(model.parts.likelihood.solver.structure.tastes(vector), times=7)
    )
    assert np.array_equal(everyone.mix[:, :200], np.eye(200)) and mixed.mix.shape == (200, 32)
    gap = model.parts.likelihood.choices.by_person(
        vector, rows, mixed
    ) - model.parts.likelihood.choices.by_person(vector, rows, everyone)
    assert 0 < np.median(abs(gap)) < 0.1  # of a dozen years' log likelihood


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


def test_each_kernel_regression_uses_the_years_that_followed_its_ending(sample):
    _, _, economy, rows, _ = sample
    by_man = (
        youths()
        .assign(school=lambda d: d.enrolled == 1, job=lambda d: d.hours > 0)
        .groupby("person")
    )
    now, last, older = (by_man.shift(k).astype(float) for k in range(3))
    for ending, lag, regression in probabilities.regressions(economy, rows):
        then, next_grade = (last, now.grade) if lag == 1 else (older, last.grade)
        followed = (
            older.age.notna() & (then.job == ending.worked) & (then.school == ending.enrolled)
        )
        followed &= (next_grade - then.grade == ending.passed) & (
            (last.job + last.school == 0) | (lag == 1)
        )
        assert regression.outcome.sum() == (followed & (now.job + now.school == 0)).sum()
        assert regression.sample[:, 0].sum() == pytest.approx(then.hours[followed].sum())
