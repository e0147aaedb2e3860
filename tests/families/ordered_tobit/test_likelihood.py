"""The likelihood and the graph, against SciPy's distributions and finite differences."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from tests.families.ordered_tobit.samples import GROUP_COV, TRUTH, VARIANTS, model, students

COV = np.array([[0.64, 0.12], [0.12, 0.09]])
EFFECTS = np.random.default_rng(1).normal(0, 0.1, (15, 4))


def by_scipy(data, effects):
    out = []
    for row in data.itertuples():
        level, cuts = row.grade - 9, [-np.inf, 0, 0.4, 1, np.inf]
        q, cov = np.r_[np.eye(4)[level, :3], 1], COV.copy()
        mean = np.array(
            [0.6 + 0.4 * row.x + 0.7 * row.z, 0.2 - 0.1 * row.x + q @ [0.3, 0.2, 0.1, 0]]
        )
        if effects is None:
            cov[1, 1] += q @ GROUP_COV @ q
        else:
            mean[1] += q @ effects[row.school]
        a, b = cuts[level : level + 2]
        if 0 < row.y < 1:
            slope = cov[0, 1] / cov[1, 1]
            given = stats.norm(
                mean[0] + slope * (row.y - mean[1]), np.sqrt(cov[0, 0] - slope * cov[0, 1])
            )
            out.append(
                stats.norm.pdf(row.y, mean[1], np.sqrt(cov[1, 1])) * (given.cdf(b) - given.cdf(a))
            )
        else:
            low, high = (-np.inf, 0) if row.y == 0 else (1, np.inf)
            out.append(stats.multivariate_normal(mean, cov).cdf([b, high], lower_limit=[a, low]))
    return np.log(out)


@pytest.mark.parametrize("effects", [EFFECTS, None], ids=["given effects", "averaged"])
def test_log_likelihood(effects, monkeypatch):
    monkeypatch.setattr("bayesedu.families.ordered_tobit.graph.STRETCH", 37)
    values = (
        TRUTH | {"group_cov": GROUP_COV} | ({} if effects is None else {"group_effect": effects})
    )
    expected = by_scipy(students(), effects)
    np.testing.assert_allclose(model().log_likelihood(values), expected, atol=1e-8)


def test_single_equations():
    data = students()
    index = (0.6 + 0.4 * data.x + 0.7 * data.z).to_numpy()
    cuts = np.array([-np.inf, 0, 0.4, 1, np.inf])
    probit = np.diff([stats.norm.cdf(cuts[data.grade - k], index, 0.8) for k in (9, 8)], axis=0)[0]
    values = {"schooling": [0.6, 0.4, 0.7], "cutpoint": [0.4], "error_cov": [[0.64]]}
    np.testing.assert_allclose(model(**VARIANTS["probit"]).log_likelihood(values), np.log(probit))

    latent = stats.norm(0.2 - 0.1 * data.x, 0.3)
    tobit = np.select(
        [data.y == 0, data.y == 1], [latent.logcdf(0), latent.logsf(1)], latent.logpdf(data.y)
    )
    plain = model(**VARIANTS["tobit"], group=None)
    values = {"outcome": {"Intercept": 0.2, "x": -0.1}, "outcome_sd": 0.3}
    np.testing.assert_allclose(plain.log_likelihood(values), tobit)


def test_the_graph_is_lis_posterior():
    """Its density, less his priors and likelihood written out with SciPy, is a known Jacobian."""
    normal = {"distribution": "normal", "sd": 2.0}
    priors = {
        **dict.fromkeys(["schooling", "outcome", "returns"], normal),
        "cutpoint": {"distribution": "dirichlet", "concentration": 3},
        "error_cov": {"distribution": "inverse_wishart", "df": 6, "scale": 2},
        "group_cov": {"distribution": "inverse_wishart", "df": 9, "scale": 0.05},
    }
    values = {
        "schooling": [0.6, 0.4, 0.7],
        "outcome": [0.2, -0.1],
        "returns": [0.3, 0.2, 0.1],
        "cutpoint_gaps": [0.4, 0.6],
        "schooling_var": 0.64,
        "error_slope": 0.12 / 0.64,
        "residual_var": 0.09 - 0.12**2 / 0.64,
        "group_precision": np.linalg.inv(GROUP_COV),
        "group_effect": EFFECTS,
    }
    graph = pm.model.transform.remove_value_transforms(
        model(priors=priors, group_in_schooling=False).graph
    )
    ours = graph.compile_logp(mode="FAST_COMPILE")({k: np.array(v) for k, v in values.items()})
    expected = (
        by_scipy(students(), EFFECTS).sum()
        + stats.norm.logpdf([0.6, 0.4, 0.7, 0.2, -0.1, 0.3, 0.2, 0.1], 0, 2).sum()
        + stats.beta.logpdf(0.4, 3, 3)
        + stats.invwishart.logpdf(COV, 6, 2 * np.eye(2))
        + np.log(0.64)  # from the covariance to (variance, slope, residual variance)
        + stats.invwishart.logpdf(GROUP_COV, 9, 0.05 * np.eye(4))
        + 5 * np.linalg.slogdet(GROUP_COV)[1]  # from the covariance to its inverse
        + stats.multivariate_normal(cov=GROUP_COV).logpdf(EFFECTS).sum()
    )
    assert ours == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_graphs_gradient(variant):
    graph, rng = model(students(60, 4), **VARIANTS[variant]).graph, np.random.default_rng(0)
    function = graph.logp_dlogp_function(ravel_inputs=True, mode="FAST_COMPILE")
    function.set_extra_values({})
    size = sum(value.size for value in graph.initial_point().values())
    point = rng.normal(0, 0.3, size)
    numeric = [
        (function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(size)
    ]
    np.testing.assert_allclose(function(point)[1], numeric, rtol=1e-5, atol=1e-5)


def test_simulated_data_match_an_independent_simulator():
    data = students(40_000, 4000)
    ours = model(data).simulate(TRUTH | {"group_cov": GROUP_COV}, seed=1)
    assert ours.attrs["simulated"] and model(ours).spec.simulated
    assert ours.drop(columns=["grade", "y"]).equals(data.drop(columns=["grade", "y"]))
    for grade in range(9, 13):
        first, second = (frame.y[frame.grade == grade] for frame in (data, ours))
        assert len(first) / len(data) == pytest.approx(len(second) / len(data), abs=0.012)
        assert stats.ks_2samp(first, second).statistic < 0.04


def test_simulation_is_seeded_and_undoes_a_log():
    data = students().assign(wage=lambda d: np.exp(d.latent))
    logged = model(data, outcome="log(wage) ~ x", limits=None, group=None)
    plain = model(data, outcome="latent ~ x", limits=None, group=None)
    np.testing.assert_allclose(
        np.log(logged.simulate(TRUTH, 3).wage), plain.simulate(TRUTH, 3).latent
    )
    assert not plain.simulate(TRUTH, 3).equals(plain.simulate(TRUTH, 4))


def test_a_group_effect_on_schooling_is_given_or_averaged_over():
    values, data = TRUTH | {"group_cov": GROUP_COV, "group_effect": EFFECTS}, students()
    scores = np.linspace(-1.5, 1.5, 15)
    given = model().log_likelihood(values | {"schooling_group_sd": 0.5, "schooling_score": scores})
    moved = data.assign(z=data.z + 0.5 * scores[data.school] / 0.7)
    np.testing.assert_allclose(given, by_scipy(moved, EFFECTS), atol=1e-8)
    wider = {"error_cov[schooling, schooling]": 0.64 + 0.25}
    np.testing.assert_allclose(
        model().log_likelihood(values | {"schooling_group_sd": 0.5}),
        model(group_in_schooling=False).log_likelihood(values | wider),
    )
