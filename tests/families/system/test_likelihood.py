"""The likelihood against SciPy and quadrature, and the graph against the likelihood."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

from bayesedu import testing
from bayesedu.solvers.rectangles import Rectangles
from custom_samplers.system.patterns import EXACT, ONE_SIDED, TWO_SIDED, UNSEEN
from custom_samplers.system.rectangles import Normals
from tests.families.system.samples import DESIGNS, MARKS, TAKES, continuous, model, people

pytestmark = MARKS
DATA = people(400)
FEW = DATA.iloc[:25]
TAKING = {"takes": [0.1, 0.3, 0.9]}
INDEX = (0.1 + 0.3 * DATA.x + 0.9 * DATA.z).to_numpy()


def by_scipy(lower, upper, cov):
    """One person's, for errors between these ends. Those with no end are left out."""
    lower, upper, cov = (np.array(x, float) for x in (lower, upper, cov))
    exact = lower == upper
    rest, value = ~exact & (np.isfinite(lower) | np.isfinite(upper)), 0.0
    mean, left = np.zeros(rest.sum()), cov[np.ix_(rest, rest)]
    if exact.any():
        own, across = cov[np.ix_(exact, exact)], cov[np.ix_(rest, exact)]
        value = stats.multivariate_normal(cov=own).logpdf(lower[exact])
        mean, left = (
            across @ np.linalg.solve(own, lower[exact]),
            left - across @ np.linalg.solve(own, across.T),
        )
    if not rest.any():
        return value
    options = {
        "abseps": 1e-7,
        "releps": 1e-7,
        "lower_limit": lower[rest],
        "rng": np.random.default_rng(0),
    }
    return value + np.log(stats.multivariate_normal.cdf(upper[rest], mean, left, **options))


def sides(chosen, index):
    return np.where(chosen, -index, -np.inf), np.where(chosen, np.inf, -index)


def test_heckmans_likelihood():
    values = {"work": [0.5, 0.9], "pay": [1.2, 0.4], "sd": 0.9, "corr": -0.6}
    index, z = 0.5 + 0.9 * DATA.v, (np.log(DATA.wage) - 1.2 - 0.4 * DATA.x) / 0.9
    seen = stats.norm.logpdf(z) - np.log(0.9) + stats.norm.logcdf((index - 0.6 * z) / 0.8)
    expected = np.where(DATA.works, seen, stats.norm.logcdf(-index))
    np.testing.assert_allclose(model("selection").log_likelihood(values), expected, atol=1e-10)


@pytest.mark.parametrize("rho", [-0.97, 0.2, 0.7])
def test_an_ordered_outcome_with_top_codes(rho):
    values = {
        "study": [0.9],
        "cutpoint": [-0.7, 0.1, 1.0],
        "pay": [1, 0.2, 0.5, 0.7],
        "sd": 3.0,
        "corr": rho,
    }
    cuts, cov = np.array([-np.inf, -0.7, 0.1, 1.0, np.inf]), [[1, 3 * rho], [3 * rho, 9]]
    ours = model("top codes").log_likelihood(values)
    for row in DATA[(DATA.capped == DATA.cap) & (ours > -15)].iloc[:40].itertuples():
        left = row.capped - 1 - [0, 0.2, 0.5, 0.7][row.level]
        ends = cuts[row.level : row.level + 2] - 0.9 * row.z
        assert ours[row.Index] == pytest.approx(
            by_scipy([ends[0], left], [ends[1], np.inf], cov), abs=1e-7
        )


def test_brackets():
    ours = model("brackets").log_likelihood(TAKING | {"pay": [1, 0.5, 0.4], "sd": 0.9, "corr": 0.4})
    index = 1 + 0.5 * DATA.d + 0.4 * DATA.x
    ends = DATA.low.fillna(-np.inf) - index, DATA.high.fillna(np.inf) - index
    lower, upper = (
        np.c_[own, other][:25] for own, other in zip(sides(DATA.d, INDEX), ends, strict=True)
    )
    expected = [
        by_scipy(a, b, [[1, 0.36], [0.36, 0.81]]) for a, b in zip(lower, upper, strict=True)
    ]
    np.testing.assert_allclose(ours[:25], expected, atol=1e-8)


def test_each_regime_has_its_own_equation():
    values = TAKING | {"treated": [1.6, 0.5], "untreated": [1, 0.3], "sd": [0.8, 1.1]}
    values["corr"] = {"takes, treated": 0.8, "takes, untreated": -0.7}
    mean, sd, rho = (
        np.where(DATA.d, a, b)
        for a, b in [(1.6 + 0.5 * DATA.x, 1 + 0.3 * DATA.x), (0.8, 1.1), (0.8, -0.7)]
    )
    z = (DATA.y - mean) / sd
    chosen = stats.norm.logcdf((2 * DATA.d - 1) * (INDEX + rho * z) / np.sqrt(1 - rho**2))
    np.testing.assert_allclose(
        model("switching").log_likelihood(values), stats.norm.logpdf(DATA.y, mean, sd) + chosen
    )


def test_a_mixture_by_quadrature():
    """The mixture has a mean of 1 and an s.d. of 2 as it is given, and is standardised."""
    shape = {
        "mixture_weight": [0.75, 0.25],
        "mixture_mean": [0, 4],
        "mixture_sd": [0.5, np.sqrt(3.25)],
    }
    values = TAKING | shape | {"pay": [1, 0.5, 0.4], "sd": 0.9, "corr": 0.6}
    ours = model("mixture", components=2).log_likelihood(values)
    for row, *ends in zip(FEW.itertuples(), *sides(DATA.d, INDEX), strict=False):
        left = row.y - 1 - 0.5 * row.d - 0.4 * row.x

        def density(e, left=left):
            raw = 1 + 2 * (left - 0.9 * 0.6 * e) / (0.9 * 0.8)
            return (
                stats.norm.pdf(e[:, 0])
                * (stats.norm.pdf(raw, [0, 4], shape["mixture_sd"]) @ [0.75, 0.25])
                * 2
                / 0.72
            )

        grid = np.linspace(*np.clip(ends, -9, 9), 2001)
        assert ours[row.Index] == pytest.approx(
            np.log(integrate.simpson(density(grid[:, None]), x=grid)), abs=1e-6
        )


def test_group_effects_are_given_or_averaged_over():
    varying = {"takes": TAKES["takes"] | {"group": "school"}}
    varying["pay"] = continuous("y ~ x", group="school", slopes=["x"])
    corr = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
    values = TAKING | {
        "pay": [1, 0.4],
        "sd": 0.9,
        "corr": 0.4,
        "group_sd": [0.6, 0.5, 0.3],
        "group_corr": [0.5, -0.3, 0.2],
    }
    cov, scores = (
        np.outer(*[values["group_sd"]] * 2) * corr,
        np.random.default_rng(1).normal(size=(3, 12)),
    )
    given, averaged = (
        model(varying).log_likelihood(values | more) for more in ({"group_score": scores}, {})
    )
    for row, a, b in zip(FEW.itertuples(), *sides(DATA.d, INDEX), strict=False):
        q, left = np.array([[1, 0, 0], [0, 1, row.x]]), row.y - 1 - 0.4 * row.x
        own, errors = (
            q @ np.linalg.cholesky(cov) @ scores[:, row.school],
            np.array([[1, 0.36], [0.36, 0.81]]),
        )
        assert given[row.Index] == pytest.approx(by_scipy([a, left] - own, [b, left] - own, errors))
        assert averaged[row.Index] == pytest.approx(
            by_scipy([a, left], [b, left], errors + q @ cov @ q.T), abs=5e-3
        )


@pytest.mark.parametrize(
    ("size", "tolerance"), [(3, 1e-4), (4, 2e-3), pytest.param(6, 2e-2, marks=pytest.mark.verify)]
)
def test_three_intervals_or_more_are_as_accurate_as_the_manual_says(size, tolerance):
    rng = np.random.default_rng(size)
    cov = 0.5 + 0.5 * np.eye(size + 2)
    status = np.vstack(
        [rng.choice([ONE_SIDED, TWO_SIDED], (size, 12)), [[EXACT] * 12, [UNSEEN] * 12]]
    )
    errors = rng.multivariate_normal(np.zeros(size + 2), cov, 12).T
    lower = np.select([status == EXACT, status == UNSEEN], [errors, -np.inf], errors - 0.5)
    upper = np.select([status == EXACT, status == TWO_SIDED], [errors, errors + 0.5], np.inf)
    ours = Rectangles(status).log_likelihood(
        np.array([lower, upper]), Normals(np.zeros(1), np.zeros((1, size + 2)), cov[None])
    )
    np.testing.assert_allclose(
        ours, [by_scipy(a, b, cov) for a, b in zip(lower.T, upper.T, strict=True)], atol=tolerance
    )


def test_forty_standard_deviations_out():
    ours = model("two probits").log_likelihood(
        {"takes": [-40, 0, 0], "work": [-40, 0, 0], "corr": 0.5}
    )
    x = np.linspace(40, 41, 20001)
    each = stats.norm.logpdf(x) + special.log_ndtr((0.5 * x - 40) / np.sqrt(0.75))
    expected = each[0] + np.log(integrate.simpson(np.exp(each - each[0]), x=x))
    np.testing.assert_allclose(ours[(DATA.d == 1) & (DATA.works == 1)], expected, rtol=1e-9)


@pytest.mark.verify
def test_the_gradient_is_finite_far_out():
    graph = model("three discrete").graph
    point = {name: x + 400 * name.startswith("takes") for name, x in graph.initial_point().items()}
    assert np.isfinite(graph.compile_dlogp(mode="FAST_COMPILE")(point)).all()


def test_no_probability_exceeds_one_however_far_out():
    values = {"takes": [-1e6, -0.5, 1e6], "work": [10, -15, 0.1], "corr": 0.999985}
    assert not (model("two probits").log_likelihood(values) > 1e-9).any()


QUICK = ["mixture", "three discrete"]  # The example of the contract's tests has groups.


@pytest.mark.parametrize(
    "design",
    [pytest.param(name, marks=[pytest.mark.verify] * (name not in QUICK)) for name in DESIGNS],
)
def test_the_graph_is_the_model(design):
    testing.check_graph(model(design))


@pytest.mark.verify
def test_predictive_sampling_passes_an_outcome_down_the_equations():
    own = model("treatment", fixed={"pay": [0, 50, 0, 0], "sd": 0.1})
    drawn = pm.sample_prior_predictive(3, own.graph, random_seed=1)["prior_predictive"]["observed"]
    np.testing.assert_allclose(
        drawn.sel(equation="pay"), 50 * drawn.sel(equation="takes"), atol=0.6
    )
    assert 0 < drawn.sel(equation="takes").mean() < 1
