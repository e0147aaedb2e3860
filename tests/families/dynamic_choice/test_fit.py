"""Posteriors, against quadrature, NUTS and known values; and all that follows a fit."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import bayesedu as be
from bayesedu import testing
from bayesedu.extending import recovery
from bayesedu.families.dynamic_choice import labels, search
from bayesedu.inference.densities import density_of
from bayesedu.inference.samplers import draw_prior
from bayesedu.inference.staged import Straightened
from bayesedu.modelling.priors import Normal
from bayesedu.modelling.vector import FREE
from tests.stand_ins import SHORT, few_of, unconcerned
from . import reference, samples
from .test_likelihood import PAIRS

pytestmark = [unconcerned, pytest.mark.xdist_group("dynamic")]
FEW = {"forecast": {"draws": 8}, "solver": {"draws": 64, "starts": 1}}


@pytest.mark.parametrize("choice", few_of(PAIRS, [0]), ids=str)
def test_every_method_after_a_fit(choice):
    model, _, data, _ = samples.sample(80, FEW | {"weights": "id"}, **choice)
    policy = be.Policy("A grant", reward={"school": 0.5}, set={"rich": 1}, by="grade")
    methods = {
        "shares": lambda fit: fit.choice_shares(),
        "other rows": lambda fit: fit.choice_shares(data.assign(age=data.age + 1)),
        "chances": lambda fit: fit.choice_probabilities(),
        "types": lambda fit: fit.type_shares(),
        "whose": lambda fit: fit.type_probabilities(),
    }
    testing.check_fit(model.fit(**SHORT), [policy], methods, draw=False)


@pytest.mark.verify
@pytest.mark.parametrize("choice", PAIRS, ids=str)
def test_the_samplers_density_is_the_graphs(choice):
    model, _, _, values = samples.sample(**choice)
    own, graph = model.parts.likelihood.staged.density, density_of(model.graph)
    points = model.parts.parameters.point(model.parts.given(values).centre) * [[1], [0.8]]
    (here, slope), (there, _) = map(own, points)
    assert here - there == pytest.approx(graph(points[0])[0] - graph(points[1])[0])
    np.testing.assert_allclose(slope, graph(points[0])[1], rtol=1e-5, atol=1e-6)


def test_choice_probabilities_are_the_recursions():
    model, keys, _, values = samples.sample(types=2)
    chances = model.at(values).choice_probabilities()["mean"].reset_index()
    for row in chances.to_dict("records")[::7]:
        state = tuple((name, row[name]) for name in ("grade", "years", "rich", "age"))
        own = reference.Reference(keys, values, row["type"]).chance(state, row["activity"], np.nan)
        assert row["mean"] == pytest.approx(own)


@pytest.mark.verify
def test_the_posterior_of_a_discount_factor_is_that_of_quadrature():
    _, keys, data, values = samples.sample(150, bias="naive")
    keys |= {"free": ["discount"], "parameters": values}
    grid = np.linspace(0.3, 0.999, 120)
    logs = [reference.log_likelihood(keys, values | {"discount": x}, data).sum() for x in grid]
    weights = softmax(logs + stats.beta(16, 4).logpdf(grid))
    ours = be.DynamicChoice(data, **keys).fit(seed=1, draws=2000).summary().loc["discount"]
    mean, sd = weights @ grid, np.cov(grid, aweights=weights, ddof=0) ** 0.5
    assert abs(ours["mean"] - mean) < 4 * sd / ours["ess_bulk"] ** 0.5
    assert ours["sd"] == pytest.approx(sd, rel=0.06)


def test_the_priors_of_fractions_correlations_and_odds():
    model = samples.sample(shocks="normal", wages=1, correlated=True, bias="naive", types=2)[0]
    p, rng = model.parts.parameters, np.random.default_rng(1)
    points = rng.standard_normal((200, len(p.free)))
    vectors = p.vectors(p.mean + p.sd * points)
    score = points[:, list(p.names[p.free]).index("discount")]
    expected = stats.beta(16, 4).ppf(stats.norm.cdf(score))
    np.testing.assert_allclose(p.of(vectors, "discount")[:, 0], expected, atol=1e-8)
    a, b, c = p.of(vectors, "shock_corr").T
    assert (1 + 2 * a * b * c > a**2 + b**2 + c**2).all()
    np.testing.assert_allclose([p.point(x) for x in vectors], points, atol=1e-6)
    odds = draw_prior(model.parts.prior_graph, ["type_odds"], 3)["type_odds"].to_numpy()
    np.testing.assert_allclose(odds[..., ::2], -odds[..., 1::2])


@pytest.mark.parametrize("shocks", ["logit", "normal"])
def test_a_rewards_prior_follows_the_shocks_unless_it_is_stated_in_money(shocks):
    stated = {"priors": {"reward": {"distribution": "normal", "sd": {"school, rich": 0.7}}}}
    model, _, data, _ = samples.sample(60, stated, shocks=shocks, wages=1)
    p, logs = model.parts.parameters, np.log(data["pay"])
    prior, floor = p.priors["reward_index"], 0.7 * logs.std(ddof=0) * np.exp(logs.mean())
    point = np.random.default_rng(1).standard_normal(len(p.free))
    x, z = p.named(p.vector(point)), dict(zip(p.names[p.free], point, strict=True))
    sds = [x.get(f"shock_sd[{option}]", x.get("shock_scale")) for option in ("school", "home")]
    for term, scale in {"school, Intercept": sds[0], "work, Intercept": stats.gmean(sds)}.items():
        expected = z[f"reward[{term}]"] * prior.sd[term] * np.hypot(scale, floor)
        assert x[f"reward[{term}]"] == pytest.approx(expected)
    assert x["reward[school, rich]"] == pytest.approx(0.7 * z["reward[school, rich]"])
    richer = model.parts.on({"data": data.assign(pay=9 * data["pay"])}).parameters
    np.testing.assert_allclose(richer.vector(point), p.vector(point))


def test_only_a_prior_on_an_index_takes_a_floor():
    prior = {"distribution": "normal", "sd": 1, "floor": 0}
    model = samples.sample(more={"priors": {"reward_index": prior}}, wages=1)[0]
    assert model.parts.settings(priors=True)["priors"]["reward_index"]["floor"] == 0
    assert "floor" not in Normal(sd=1).model_dump_json()  # by which a checkpoint knows its model
    with pytest.raises(be.InputError, match=r"priors\.reward takes no floor"):
        samples.sample(more={"priors": {"reward": prior}}, wages=1)


def test_the_sampler_moves_along_a_line_in_money_as_the_shocks_grow():
    prior = {"reward_index": {"distribution": "normal", "mean": 0.5, "sd": 4}}
    model, _, _, values = samples.sample(more={"priors": prior}, shocks="normal", wages=1)
    p, rng = model.parts.parameters, np.random.default_rng(1)
    centre, root = p.point(p.vector_of(values)), rng.normal(0, 0.05, (len(p.free),) * 2)
    straight = Straightened(model.parts.likelihood.staged, search.ridges(p), centre, root)
    along = straight.slopes[0] + np.linalg.pinv(straight.logs)[:, 0]
    vectors = np.array([p.vector(straight.inward(centre + t * along)) for t in (-1, 0, 1, 2)])
    rewards, scale = (p.of(vectors, key) for key in ("reward", "shock_sd[school]"))
    np.testing.assert_allclose(scale[1:] / scale[:-1], np.e)
    rises = np.diff(rewards, axis=0) / np.diff(scale, axis=0)
    np.testing.assert_allclose(rises, rises[[0, 0, 0]])
    point, step = centre + along, 1e-6 * rng.standard_normal(len(centre))
    change = straight.density(point + step)[0] - straight.density(point - step)[0]
    assert change == pytest.approx(2 * step @ straight.density(point)[1], rel=1e-3)


def test_relabelling_undoes_a_switch_unless_a_type_is_held():
    model, keys, data, values = samples.sample(types=2, wages=1)
    p, rng = model.parts.parameters, np.random.default_rng(1)
    values |= {"wage[work, Intercept, type 1]": -1, "wage[work, Intercept, type 2]": 1}
    vectors = np.tile(p.vector_of(values), (40, 1))
    vectors[::2, p.by_type] = vectors[::2, p.by_type[::-1]]
    draws = draw_prior(model.parts.prior_graph, [FREE], 40)
    points = np.array([*map(p.point, vectors)]) + 1e-3 * rng.standard_normal((40, len(p.free)))
    draws[FREE].values[0] = p.mean + p.sd * points
    relabelled = p.drawn(labels.renumbered(p, draws, labels.by_likeness), 40).vectors
    np.testing.assert_allclose(relabelled, np.tile(p.vector_of(values), (40, 1)), atol=0.1)
    held = be.DynamicChoice(data, **keys, fixed={"wage[work, Intercept, type 2]": 1})
    assert p.exchangeable and not held.parts.parameters.exchangeable


@pytest.mark.verify
def test_two_types_are_recovered_and_one_type_misleads():
    more = {"shifts": ["wage[work, Intercept]", "reward[school, Intercept]"]}
    keys = samples.declared(wages=1, types=2, events=True) | more
    blank = be.DynamicChoice.for_simulation(samples.people(1500, 20), **keys)
    values = samples.values_for(blank) | {"wage_sd[work]": 0.3, "wage[work, grade]": 0.1}
    values |= {"wage[work, Intercept, type 1]": -0.3, "wage[work, Intercept, type 2]": 0.5}
    values |= {"reward[school, Intercept, type 1]": -1, "reward[school, Intercept, type 2]": 2}
    for term, odds in ("Intercept", 0.2), ("grade", -0.5):
        values |= {f"type_odds[{term}, type 1]": odds, f"type_odds[{term}, type 2]": -odds}
    data = blank.simulate(values, seed=1)
    fit = be.DynamicChoice(data, **keys).fit(seed=1)
    assert fit.converged and recovery(fit.summary(), values).iloc[-1]["largest"] < 3.5
    assert fit.type_probabilities().max(axis=1).mean() > 0.8
    pooled = be.DynamicChoice(data, **samples.declared(wages=1, events=True)).fit(seed=1)
    assert pooled.summary().loc["wage[work, grade]", "lower"] > 0.15


@pytest.mark.verify
@pytest.mark.xfail(
    raises=AssertionError,
    reason="2.6% of the draws diverge in the long tails of the shocks' s.d.s, where 1% may.",
)
def test_two_rare_options_converge_under_the_default_priors():
    model = samples.sample(300, FEW, shocks="normal", wages=1, events=True)[0]
    assert model.fit(seed=1).converged


@pytest.mark.verify
def test_nuts_on_the_graph_agrees_and_the_graph_predicts():
    """On the same data, with what the warnings advise, so that both samplers converge."""
    advised = {"priors": {"shock_sd": {"distribution": "lognormal", "sd": 0.5}}}
    advised["sampling"] = {"target_accept": 0.99}
    model = samples.sample(300, FEW | advised, shocks="normal", wages=1, events=True)[0]
    testing.check_samplers(model)
    drawn = pm.sample_prior_predictive(3, model=model.graph, random_seed=1)["prior_predictive"]
    assert set(np.unique(drawn["observed"].sel(field="choice"))) <= {0, 1, 2}


CALIBRATED = {
    "logit": {"events": True, "gaps": True, "bias": "sophisticated"},
    "endless": {"endless": True, "wages": 1, "noise": True},
    "normal": {"shocks": "normal", "wages": 2, "correlated": True},
    "types": {"types": 2, "wages": 1},
}


@pytest.mark.verify
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("design", CALIBRATED)
def test_calibration(design):
    """Vague priors give panels in which everyone does the same."""
    model, keys, data, _ = samples.sample(60, **CALIBRATED[design])
    sds = {"reward": 0.5, "wage": 0.2}
    priors = {x: {"distribution": "normal", "mean": 0, "sd": sd} for x, sd in sds.items()}
    medians = {"wage_sd": 0.4, "measurement_sd": 0.3, "shock_sd": 1, "shock_scale": 0.7}
    priors |= {
        x: {"distribution": "lognormal", "median": m, "sd": 0.25} for x, m in medians.items()
    }
    free = {"reward", *model.parts.parameters.priors}
    priors = {name: x for name, x in priors.items() if name in free}
    narrow = be.DynamicChoice(data, **keys, priors=priors, solver={"starts": 1})
    result = narrow.calibrate(100, seed=1, tune=100, draws=150)
    print(design, result.verdict, *result.notes[1:])
    assert result.passed, result.summary()


def test_simulated_wages_are_seen_in_the_periods_in_which_the_datas_were():
    _, keys, data, values = samples.sample(200, wages=1)
    model = be.DynamicChoice(data.assign(pay=data.pay.where(data.age == 19)), **keys)
    assert set(model.simulate(values, seed=2).dropna(subset="pay").age) == {19}


def test_a_panel_that_stops_when_people_leave_is_compared_with_lives_that_stop_too():
    _, keys, data, values = samples.sample(4000)
    left = (data.activity == "home").groupby(data.id).transform(lambda x: x.cumsum() > x)
    shares = be.DynamicChoice(data[~left], **keys).at(values).choice_shares()
    errors = (shares["observed"] - shares["predicted"]) / (shares["upper"] - shares["lower"])
    assert errors.abs().max() < 1


def test_other_rows_must_be_of_the_same_people():
    model, _, data, values = samples.sample()
    with pytest.raises(be.InputError, match="not in the fit"):
        model.at(values).choice_shares(data.assign(id=data.id + 1))
    shares = model.at(values).choice_shares()["observed"].unstack()
    expected = pd.crosstab(data.age, data.activity, normalize="index")
    np.testing.assert_allclose(shares, expected)
