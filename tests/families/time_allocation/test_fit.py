import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import bayesedu as be
from bayesedu.data import studies
from bayesedu.families.time_allocation import choices, estimation
from bayesedu.families.time_allocation.keys import AllocationPolicy
from bayesedu.families.time_allocation.policy import Scenario
from bayesedu.families.time_allocation.solver import AS_IT_IS, Economy
from bayesedu.inference.modes import ascend
from bayesedu.modelling.vector import FREE
from bayesedu.testing import MOST_Z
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
TASTES = [
    "school_taste",
    "work_taste",
    "leisure",
    "leisure_squared",
    "habit",
    "curvature",
    "money",
    "hours_scale",
]


def truth(model):
    names, values = model.parts.parameters.names, model.parts.given(None).centre
    free = model.parts.parameters.free
    return {
        name: value
        for name, value in zip(names[free], values[free], strict=True)
        if not any(
            part in name for part in ("_sorting", "wage_effect_sd")
        )  # The fit splits that effect in two.
    }


def test_the_first_stage_is_its_textbook_likelihood():
    data, model = youths(), example()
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
    means = (d.grade * ~skilled)[d.job].groupby(d.person).mean()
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


def test_wage_slopes_are_those_of_fixed_effects():
    """Though the able stay longer in school, which would bias random effects."""
    data = youths(600).copy()
    data["wage"] *= np.exp(0.1 * data.groupby("person").grade.transform("max"))
    zero = dict.fromkeys(["wage_year", "wage_skilled_year", "wage[year]", "wage_skilled[year]"], 0)
    model = example(data, wage="grade", skilled_from=30, fixed=zero)
    ours = model.parts.parameters.of(
        model.parts.parameters.vector(estimation._first_mode(model.parts.likelihood.solver)[0]),
        "wage[grade]",
    )
    d = data.assign(y=np.log(data.wage)).query("year >= 2007").dropna(subset="y")
    within = d[["y", "grade"]] - d.groupby("person")[["y", "grade"]].transform("mean")
    expected = sm.OLS(within.y, within.grade).fit()
    assert ours == pytest.approx(expected.params.item(), abs=0.1 * expected.bse.item())


@pytest.fixture(scope="module")
def fit():
    return example(blank(400, **SMALL).simulate(seed=1), **SMALL).fit(draws=150, tune=100, chains=2)


def test_a_fit_recovers_the_truth(fit):
    assert recovery_z(fit, truth(fit.model)).max() < MOST_Z
    steps = fit.steps()
    assert list(steps) == ["kernel, two years", "model, two years", "model, whole life"]
    assert (
        steps.at["school_taste[grade]", "model, two years"]
        > steps.at["school_taste[grade]", "model, whole life"]
    )


def test_the_preferences_follow_the_first_stage(fit):
    """The regression of their draws on the first stage's is the slope that refitting gives."""
    model, parameters, late = (
        fit.model,
        fit.model.parts.parameters,
        fit.model.parts.likelihood.solver.structure.preferred,
    )
    points = (
        fit.idata["posterior"][FREE].to_numpy().reshape(-1, len(late)) - parameters.mean
    ) / parameters.sd
    mode = model.parts.likelihood.estimate.mode
    units = mode.root / np.linalg.norm(mode.root, axis=1, keepdims=True)
    k = np.flatnonzero(~late)[
        abs(units[~late] @ units[late].T).max(axis=1).argmax()
    ]  # the most telling
    column = mode.root @ mode.root[k] / np.linalg.norm(mode.root[k])
    anchors = model.parts.likelihood.anchors(parameters.vector(mode.point)[None])

    def refitted(step):
        shifted = mode.point + step * column * ~late
        economy = Economy(model.parts.likelihood.solver, parameters.vector(shifted))
        evidence = choices.rows_of(economy), choices.solved(economy, anchors)

        def density(own):
            shifted[late] = own
            value, gradient = model.parts.likelihood.choices.with_gradient(
                vector := parameters.vector(shifted), *evidence
            )
            return value - 0.5 * own @ own, parameters.pull(vector, gradient)[late] - own

        return ascend(
            density, lambda _: model.parts.likelihood.estimate.root, mode.point[late]
        ).point

    move = (refitted(0.1) - refitted(-0.1)) / 0.2 / points[:, late].std(axis=0)
    assert abs(move).max() > 0.3
    assert np.corrcoef(points.T)[k, late] == pytest.approx(move, abs=MOST_Z / np.sqrt(len(points)))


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


def test_the_report_and_the_saved_fit(fit, tmp_path):
    page = fit.report(tmp_path / "report.html").read_text()
    assert "The bias of finite dependence" in page and "share choosing both, ages 19-21" in page
    again = be.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(again.policy(), fit.policy())
    pd.testing.assert_frame_equal(again.steps(), fit.steps())
    assert "estimate" not in vars(again.model.parts.likelihood)
    assert len(again.person_effects()) == 400


def test_the_graph_of_the_full_solution_is_the_likelihood():
    model = example(
        youths(),
        **SMALL | {"solver": {"states": 256, "people": 208}, "last_age": 32},
        method="solution",
        free=["money"],
    )
    density = python_function(model.graph.value_vars, [model.graph.logp(jacobian=False)])
    points = [np.array([x]) for x in (-0.2, 0.5)]
    ours = [density(point)[0] for point in points]
    vectors = [model.parts.parameters.vector(point) for point in points]
    expected = [
        model.log_likelihood(model.parts.parameters.named(v)).sum() - 0.5 * x @ x
        for v, x in zip(vectors, points, strict=True)
    ]
    assert np.diff(ours) == pytest.approx(np.diff(expected))


@pytest.mark.verify
def test_the_full_solution_agrees_with_the_normal_approximation():
    data, free = (
        blank(400, **SMALL).simulate(seed=2),
        ["money", "habit", "hours_scale", "school_taste"],
    )
    exact, normal = (
        example(data, **SMALL, free=free, method=m).fit(draws=500).summary()
        for m in ("solution", "iterated")
    )
    assert (abs(exact["mean"] - normal["mean"]) < 0.3 * exact["sd"]).all()
    assert (normal["sd"] / exact["sd"]).between(0.85, 1.3).all()


@pytest.mark.verify
def test_recovery_at_the_size_of_the_paper():
    sizes = {"solver": {}, "forecast": {"ages": [30]}}
    fit = example(blank(3900, 16, **sizes).simulate(seed=1), **sizes).fit()
    assert fit.converged and recovery_z(fit, truth(fit.model)).max() < MOST_Z
    solver, true = fit.model.parts.likelihood.solver, fit.model.parts.given(None)
    effects = (
        fit.policy().query("group == 'all' and quantity == 'E[grades at 30]'").set_index("policy")
    )
    for policy in SETTINGS["policy"]:
        after, before = (
            Scenario(solver, p).outcomes(true).values[0, 0, 0]
            for p in (AllocationPolicy(**policy), AS_IT_IS)
        )
        row = effects.loc[policy["name"]]
        assert abs(after - before - row["effect"]) < row["upper"] - row["lower"]


@pytest.mark.verify
def test_the_search_escapes_the_lower_maximum_of_gayles_men():
    """The kernel step puts the value of money near zero for them."""
    model = be.read_model(studies.folder("gayle") / "model.toml")
    assert recovery_z(model.fit(), truth(model)).max() < MOST_Z


@pytest.mark.verify
def test_gayles_tables():
    """What the study says that it matches."""
    table = studies.module("gayle").compare().set_index(["quantity", "table"])
    for race in ("white", "hispanic"):
        his, ours = table.loc[f"education, {race}, age 35"].to_numpy().T
        assert abs(ours[0] - his[0]) < 1
    for race in ("white", "black", "hispanic"):
        baseline, subsidy, study = table.loc[f"education, {race}, age 35", "ours"][:3]
        assert 0 < subsidy - baseline < 0.5 * (study - baseline)
