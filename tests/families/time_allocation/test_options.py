import pytest

import bayesedu as be
from bayesedu.families.time_allocation.estimation import FULL, KERNEL, TWO_YEARS
from bayesedu.families.time_allocation.graph import AllocationLikelihood
from bayesedu.testing import check_fit, in_pairs
from tests.families.time_allocation.samples import SETTINGS, example, youths
from tests.stand_ins import SHORT, near, scattered, unconcerned, with_real_samplers

pytestmark = pytest.mark.xdist_group("allocation")
OPTIONS = {
    "method": ["solution", "iterated", "kernel"],
    "types": [1, 2],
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
@with_real_samplers(
    in_pairs(OPTIONS, lambda x: x["types"] == 1 or x["method"] == "solution"), quick=3
)
def test_every_method_after_a_fit(choice, real, monkeypatch):
    if not real:  # They would cost more than the few draws here.
        monkeypatch.setattr(AllocationLikelihood, "finer", lambda self: [])
    data = youths().query("person <= 80 and age <= 25").assign(w=lambda t: 1 + t.person % 2)
    data = data.sample(frac=0.95, random_state=1) if choice["gaps"] else data
    columns = SETTINGS["columns"] | {key: choice[key] for key in ("study", "consumption")}
    settings = SMALL | {
        "columns": columns,
        "method": choice["method"],
        "weights": choice["weights"],
        "types": choice["types"],
    }
    every, whole = (
        example(data, **settings | {"free": None, "parameters": {}}).parts.parameters,
        example(),
    )
    known = whole.parts.parameters.in_full(whole.spec.parameters)
    defaults = zip(every.names.tolist(), every.vector(0 * every.mean).tolist(), strict=True)
    model = example(data, **settings, parameters={name: known.get(name, x) for name, x in defaults})
    own = {
        "steps": lambda fit: fit.steps(),
        "effects": lambda fit: fit.person_effects(),
        "likelihood": lambda fit: fit.model.log_likelihood(fit.summary()),
    }
    policies = [be.Policy("Pay", subsidy=500, extra_study=100, by="minority")]
    steps = model.parts.likelihood.steps
    record = steps.record(dict.fromkeys([KERNEL, TWO_YEARS, FULL], steps.first))
    fit = model.fit(**SHORT) if real else scattered(model, near(model), steps=record)
    check_fit(fit, policies, own, draw=False)
