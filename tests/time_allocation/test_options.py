import pytest

import bayesedu as be
from tests.options import (
    SHORT,
    exercise,
    in_pairs,
    near,
    scattered,
    unconcerned,
    with_real_samplers,
)
from tests.time_allocation.samples import SETTINGS, example, youths

pytestmark = pytest.mark.xdist_group("allocation")
OPTIONS = {
    "method": ["iterated", "kernel"],
    "study": [None, "study"],
    "consumption": [None, "consumption"],
    "weights": [None, "w"],
    "gaps": [False, True],
}
SMALL = {
    "last_age": 28,
    "solver": {"states": 256, "people": 16, "hours": 6},
    "forecast": {"ages": [22], "draws": 4, "lives": 160},
    "free": ["money", "wage[grade]"],
    "policy": [],
}


@unconcerned
@with_real_samplers(in_pairs(OPTIONS))
def test_every_method_after_a_fit(choice, real, tmp_path):
    data = youths().query("person <= 80 and age <= 25").assign(w=lambda t: 1 + t.person % 2)
    data = data.sample(frac=0.95, random_state=1) if choice["gaps"] else data
    columns = SETTINGS["columns"] | {key: choice[key] for key in ("study", "consumption")}
    settings = SMALL | {
        "columns": columns,
        "method": choice["method"],
        "weights": choice["weights"],
    }
    every, whole = example(data, **settings | {"free": None, "parameters": {}})._ledger, example()
    known = whole._in_full(whole.spec.parameters)
    defaults = zip(every.names.tolist(), every.vector(0 * every.mean).tolist(), strict=True)
    model = example(data, **settings, parameters={name: known.get(name, x) for name, x in defaults})
    own = {
        "steps": lambda fit: fit.steps(),
        "effects": lambda fit: fit.person_effects(),
        "likelihood": lambda fit: fit.model.log_likelihood(fit.summary()),
    }
    policies = [be.Policy("Pay", subsidy=500, extra_study=100, by="minority")]
    fit = model.fit(**SHORT) if real else scattered(model, near(model))
    exercise(fit, tmp_path, policies, own, report=False)
