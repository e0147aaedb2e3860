import gc
import weakref

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import bayesedu as be
from bayesedu.data import studies
from bayesedu.families.time_allocation import two_steps
from bayesedu.families.time_allocation.estimation import part_of
from bayesedu.inference.modes import ascend
from bayesedu.testing import MOST_Z, check_samplers
from custom_samplers.step import python_function, without_c
from tests.checks import recovery_z
from tests.families.time_allocation.samples import SETTINGS, blank, example, youths

pytestmark = [
    pytest.mark.xdist_group("allocation"),
    pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning"),
]
SMALL = {
    "last_age": 34,
    "solver": {"states": 256, "people": 16},
    "forecast": {"ages": [20, 25], "draws": 12, "lives": 1200},
}


def truth(model):
    names, values = model.parts.parameters.names, model.parts.given(None).centre
    free = model.parts.parameters.free
    return {
        name: value
        for name, value in zip(names[free], values[free], strict=True)
        if not any(
            part in name for part in ("_sorting", "wage_effect_sd", "type_odds")
        )  # A fit takes them given the first state.
    }


@pytest.mark.parametrize(("method", "summary"), [("solution", "first"), ("iterated", "mean")])
def test_the_first_stage_is_its_textbook_likelihood(method, summary):
    data, model = youths(), example(method=method)
    given = SETTINGS["parameters"] | {"wage_sorting[grade]": 0.02, "consumption_year[2010]": 0.1}
    vector, stage = (
        model.parts.parameters.vector_of(given),
        model.parts.likelihood.solver.first_stage,
    )
    by_man = data.groupby("person")
    d = data.assign(
        h1=by_man.hours.shift(),
        s1=by_man.enrolled.shift(),
        passed=by_man.grade.shift(-1) - data.grade,
        job=data.hours > 0,
    )
    d["older"] = d.groupby("person").job.cumsum().groupby(d.person).shift(3).fillna(0).astype(float)
    d = d[d.year >= 2007]
    skilled, trend, study = (
        d.grade >= 16,
        d.year - 2011.5,
        np.exp(6.9 + 0.25 * d.s1 + 0.05 * d.minority),
    )
    d["wage"] = np.log(d.wage) - (1.3 + 0.1 * skilled + 0.01 * trend + 0.06 * d.grade + 3e-5 * d.h1)
    d["wage"] -= (0.14 + 0.02 * skilled) * np.log1p(d.older)
    means = (d.grade * ~skilled)[d.job | (summary == "first")].groupby(d.person).agg(summary)
    d["wage"] -= 0.02 * d.person.map(means - means.mean())
    d["consumption"] = np.log(d.consumption) - 9.6 - 0.01 * trend - 0.1 * (d.year == 2010)
    odds = (
        1.2
        - 0.5 * d.minority
        - 0.15 * d.grade
        + 0.002 * study
        + d.job * (0.1 - 0.1 * d.minority - 5e-4 * d.hours)
    )
    rows = stats.bernoulli.logpmf(d.passed.where(d.enrolled == 1), expit(odds))
    rows = np.nan_to_num(rows) + np.nan_to_num(stats.norm.logpdf(np.log(d.study / study), 0, 0.25))
    expected = pd.Series(rows, d.index).groupby(d.person).sum()
    for column in ("wage", "consumption"):
        for man, x in d[column].dropna().groupby(d.person):
            expected[man] += stats.multivariate_normal.logpdf(
                x, cov=0.15**2 * np.eye(len(x)) + 0.25**2
            )
    assert stage.by_person(vector) == pytest.approx(expected.to_numpy())
    with pm.Model() as graph, without_c():
        stage.observe(pm.Data("vector", vector))
        assert python_function([], [graph.logp()])()[0] == pytest.approx(expected.sum())


def test_wage_slopes_in_two_steps_are_those_of_fixed_effects():
    """Though the able stay longer in school, which would bias random effects."""
    data = youths(600).copy()
    data["wage"] *= np.exp(0.1 * data.groupby("person").grade.transform("max"))
    zero = dict.fromkeys(["wage_year", "wage_skilled_year", "wage[year]", "wage_skilled[year]"], 0)
    model = example(data, wage="grade", skilled_from=30, fixed=zero, method="iterated")
    ours = model.parts.parameters.of(
        model.parts.parameters.vector(model.parts.likelihood.steps.first.point),
        "wage[grade]",
    )
    d = data.assign(y=np.log(data.wage)).query("year >= 2007").dropna(subset="y")
    within = d[["y", "grade"]] - d.groupby("person")[["y", "grade"]].transform("mean")
    expected = sm.OLS(within.y, within.grade).fit()
    assert ours == pytest.approx(expected.params.item(), abs=0.1 * expected.bse.item())


@pytest.fixture(scope="module")
def fit():
    free = [
        "school_taste",
        "work_taste",
        "leisure",
        "leisure_squared",
        "habit",
        "money",
        "hours_scale",
    ]
    free += [
        "wage[grade]",
        "wage_skilled[Intercept]",
        "study[Intercept]",
        "promotion_working[hours]",
    ]
    keys = SMALL | {"solver": SMALL["solver"] | {"hours": 8, "starts": 1}, "free": free}
    model = example(blank(250, **SMALL).simulate(seed=1), **keys)
    model.parts.likelihood.finer = list  # They would take longer than the fit.
    return model.fit(draws=40, tune=20, chains=2)


@pytest.mark.verify
def test_a_fit_recovers_the_truth(fit):
    assert recovery_z(fit, truth(fit.model)).max() < MOST_Z
    steps = fit.steps()
    assert list(steps) == ["kernel, two years", "model, two years", "model, whole life"]
    assert (
        steps.at["school_taste[grade]", "model, two years"]
        > steps.at["school_taste[grade]", "model, whole life"]
    )


@pytest.mark.verify
def test_the_draws_lie_where_the_likelihood_is_high(fit):
    """Below a normal posterior's mode by half a chi-squared, with a degree for each parameter."""
    likelihood, p = fit.analysis.likelihood, fit.model.parts.parameters
    points = np.array([*map(p.point, fit.analysis.draws(40).vectors)])
    heights = np.array([likelihood.by_person(p.vector(x)).sum() - 0.5 * x @ x for x in points])
    truth = fit.model.parts.given(None).centre
    assert np.ptp(heights) < 2 * MOST_Z * np.sqrt(len(p.free) / 2)
    assert heights.mean() > likelihood.by_person(truth).sum() - len(p.free)


@pytest.mark.verify
def test_policies(fit):
    effects = fit.policy().set_index(["policy", "group", "quantity"])
    grades = effects.xs("E[grades at 25]", level="quantity")
    assert grades.loc[("Equal odds of promotion", "minority = 1"), "effect"] > 0.05
    assert abs(grades.loc[("Equal odds of promotion", "minority = 0"), "effect"]) < 0.05
    assert (
        effects.loc[
            ("Pay students not to work", "all", "P(he is in school and has no job at 20)"), "effect"
        ]
        > 0
    )
    nothing = fit.policy(be.Policy("Nothing", set={"minority": "minority"}))
    assert (nothing[["effect", "lower", "upper"]] == 0).all(axis=None)


@pytest.mark.verify
def test_the_report_and_the_saved_fit(fit, tmp_path):
    fit = be.load(fit.save(tmp_path / "first.nc"))  # with its finer solvers
    page = fit.report(tmp_path / "report.html").read_text()
    assert "The bias of finite dependence" in page and "share choosing both, ages 19-21" in page
    again = be.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(again.policy(), fit.policy())
    pd.testing.assert_frame_equal(again.steps(), fit.steps())
    assert "staged" not in vars(again.model.parts.likelihood) and "approximate" not in again.verdict
    assert len(again.person_effects()) == 250


@pytest.mark.verify
def test_a_model_does_not_keep_the_finer_solvers_of_its_fits(fit):
    own, draws = fit.analysis.likelihood, fit.analysis.draws(4)
    other = fit.model.parts.with_keys({"solver": SMALL["solver"] | {"seed": 5}}).likelihood
    assert own.score_gap(other, draws)[0].any()
    other = weakref.ref(other)
    gc.collect()
    assert other() is None


@pytest.mark.verify
def test_two_steps_refit_the_preferences_for_each_draw():
    """With the trend of the few graduates' wages free, a linear response forecast up to 15 grades."""
    fixed = SETTINGS["fixed"] | {"wage_skilled": {}}
    data = blank(400, **SMALL).simulate(seed=1)
    fit = example(data, **SMALL, fixed=fixed, method="iterated").fit(draws=50, chains=2)
    steps, p = fit.analysis.likelihood.steps, fit.model.parts.parameters
    found = two_steps.estimate(steps, 1)
    for point in map(p.point, fit.analysis.draws(4).vectors):
        density = part_of(steps.posterior, point, steps.late)
        best = ascend(density, lambda _: found.mode.root, found.mode.point[steps.late], [1e3])
        ours, reached = two_steps.refitted(found, steps.late, point)
        assert reached and best.log_density - density(ours)[0] < 0.5
    grades = fit.policy_draws(be.Policy("Nothing"))["baseline"].sel(quantity="E[grades at 25]")
    assert abs(grades - data.query("age == 25").grade.mean()).max() < 1
    assert fit.verdict.startswith("These results are approximate") and "not close" in fit.verdict


@pytest.mark.verify
def test_two_steps_agree_with_the_posterior_if_the_first_stage_is_known():
    data, free = (
        blank(400, **SMALL).simulate(seed=2),
        ["money", "habit", "hours_scale", "school_taste"],
    )
    fits = [example(data, **SMALL, free=free, method=m).fit() for m in ("solution", "iterated")]
    exact, normal = (fit.summary() for fit in fits)
    assert (abs(exact["mean"] - normal["mean"]) < 0.3 * exact["sd"]).all()
    assert (normal["sd"] / exact["sd"]).between(0.85, 1.3).all()
    assert "the two are close" in fits[1].verdict


@pytest.mark.verify
@pytest.mark.timeout(3600)
def test_the_default_sampler_agrees_with_nuts():
    free = ["money", "habit", "school_taste", "wage[grade]", "wage_sd", "promotion_working[hours]"]
    check_samplers(example(blank(200, **SMALL).simulate(seed=2), **SMALL, free=free), draws=300)


@pytest.mark.verify
@pytest.mark.timeout(7200)
@pytest.mark.parametrize("types", [1, 2])
def test_recovery_at_the_size_of_the_paper(types):
    """Type 2 likes school more and work less. The numbering of types is arbitrary, so the search is
    started where it is the simulation's."""
    keys = {"forecast": {"ages": [30]}, "types": types, "solver": {"starts": 1}}
    if types > 1:
        keys["parameters"] = SETTINGS["parameters"] | {
            "type_taste": [1, -0.7, 0],
            "type_odds": [-0.5],
        }
    fit = example(blank(3900, 16, **keys).simulate(seed=1), **keys).fit()
    assert fit.converged and recovery_z(fit, truth(fit.model)).max() < MOST_Z
    true = fit.model.at(fit.model.spec.parameters)
    found, true = (
        x.policy().query("group == 'all' and quantity == 'E[grades at 30]'") for x in (fit, true)
    )
    assert (abs(true["effect"] - found["effect"]) < found["upper"] - found["lower"]).all()


@pytest.mark.verify
@pytest.mark.timeout(7200)
def test_the_search_escapes_the_lower_maximum_of_gayles_men():
    """The kernel step puts the value of money near zero for them."""
    model = be.read_model(studies.folder("gayle") / "model.toml")
    assert recovery_z(model.fit(), truth(model)).max() < MOST_Z
