import numpy as np
import pytest
import xarray as xr

import bayesedu as be
from bayesedu.inference.samplers import draw_prior
from bayesedu.testing import check_fit, in_pairs
from tests.families.optimal_stopping import full
from tests.families.optimal_stopping.samples import model, tables
from tests.stand_ins import SHORT, scattered, unconcerned, with_real_samplers

pytestmark = pytest.mark.xdist_group("stopping")
OPTIONS = {
    "types": [1, 2],
    "shares": [None, "x"],
    "discount": [0.9, {"distribution": "beta", "alpha": 90, "beta": 10}],
    "weights": [None, "w"],
    "formula": ["grade ~ 1", "grade ~ x"],
    "censored": [None, "enrolled"],
    "segments": [None, [14]],
}
FURTHER = {
    "terms": [None, "x + C(south) + year + x:year"],
    "entry": [None, "accepted"],
    "interruptions": [None, "breaks"],
    "employment": [None, {"rate": "rate", "terms": "south + year"}],
}
TOGETHER = {name: values[1] for name, values in (OPTIONS | FURTHER).items()} | {"segments": None}
BARE = {name: values[0] for name, values in (OPTIONS | FURTHER).items()}
BARE |= {"employment": {"rate": "rate"}, "entry": "first", "terms": "year"}


def stand_in(chosen):
    graph, types = chosen.graph, chosen.spec.types
    names = [variable.name for variable in graph.free_RVs]
    prior = draw_prior(graph, names, 40).isel(chain=0)
    columns = {name: ("mode", [1.0]) for name in ("log_density", "log_mass", "starts")}
    columns["type_ability"] = (("mode", "type"), np.ones((1, types)))
    about = {"searches": 1, "r_hat_before": 1.0, "r_hat_after": 1.0, "switched_within_chains": 0.0}

    def values(rng):
        start = {
            name: x * rng.uniform(0.9, 1.1, np.shape(x))
            for name, x in chosen.parts.likelihood.start(rng).items()
        }
        return {name: prior[name].values[rng.integers(40)] for name in names} | start

    return scattered(chosen, values, modes=xr.Dataset(columns, {"mode": [1]}, about))


def possible(choice):
    return choice["types"] > 1 or not choice["shares"]


@unconcerned
@pytest.mark.verify
@pytest.mark.parametrize("choice", [*in_pairs(OPTIONS | FURTHER, possible), BARE])
def test_the_further_options_in_pairs(choice):
    test_every_method_after_a_fit(choice, real=False)


@unconcerned
@with_real_samplers([TOGETHER, *in_pairs(OPTIONS, possible)], quick=2)
def test_every_method_after_a_fit(choice, real):
    people, wages = full.tables(120) if "entry" in choice else tables(120)
    chosen = model(
        (people.assign(w=1 + people.id % 2), wages),
        schooling={k: choice.get(k) for k in ("formula", "censored", "segments", "interruptions")},
        wages={key: choice.get(key) for key in ("segments", "terms", "entry")},
        employment=choice.get("employment"),
        missing="drop",
        **{key: choice[key] for key in ("types", "shares", "discount", "weights")},
    )
    methods = [
        "modes",
        "type_probabilities",
        "local_returns",
        "ability_bias",
        "schooling_distribution",
    ]
    own = {name: lambda fit, name=name: getattr(fit, name)() for name in methods}
    own["histories"] = lambda fit: fit.histories(20, seed=1).dropna()
    own["likelihood"] = lambda fit: fit.model.log_likelihood(fit.summary())
    policies = [be.Policy("Grant", subsidy={"13-14": 0.1}, minimum_grade=11, by="x")]
    check_fit(chosen.fit(**SHORT) if real else stand_in(chosen), policies, own, draw=False)
