import pytest

import bayesedu as be
from bayesedu.families.household_schooling.graph import HouseholdLikelihood
from bayesedu.testing import check_fit, in_pairs
from tests.families.household_schooling.samples import EXAMPLE, example, tables
from tests.stand_ins import SHORT, near, scattered, unconcerned, with_real_samplers

pytestmark = pytest.mark.xdist_group("household")
OPTIONS = {
    "types": [1, 2],
    "shares": [None, "school_km"],
    "correlated": [False, True],
    "weights": [None, "w"],
    "outcomes": ["school only", "all"],
    "years": [1, 2],
    "paid": [{}, {"grant": {"7-9": "1000 * (w == 2)"}, "cap": 1500}],
    "school": [{}, {"school_order": False, "work_order": False}],
    "equations": [{}, {"failure": "grade * w"}],
}


@unconcerned
@with_real_samplers(in_pairs(OPTIONS, lambda c: c["types"] > 1 or not c["shares"]), quick=1)
def test_every_method_after_a_fit(choice, real, monkeypatch):
    if not real:  # Finer solvers would cost more than the few draws here.
        monkeypatch.setattr(HouseholdLikelihood, "finer", lambda _: [{"title": "Another"}])
    data = {name: t[t.year < 2020 + choice["years"]] for name, t in tables(60).items()}
    data["households"] = data["households"].assign(w=lambda t: 1 + t.household % 2)
    settings = {key: value for key, value in choice.items() if key not in ("outcomes", "years")}
    if choice["outcomes"] == "school only":
        settings["households"] = EXAMPLE["households"] | {"income": None, "pregnant": None}
        settings["children"] = EXAMPLE["children"] | dict.fromkeys(["work", "wage", "passed"])
    settings |= {
        "last_age": 45,
        "last_pregnancy": 40,
        "policy": [],
        "forecast": {"draws": 4, "lives": 120},
    }
    every = example(data, **settings, free=None, parameters={}).parts.parameters
    plain = example(tables(60)).parts.parameters
    known = dict(zip(plain.names, example(tables(60)).parts.given(None).centre, strict=True))
    values = {
        name: known.get(name, known.get(name.rpartition(",")[0] + "]", default))
        for name, default in zip(
            every.names.tolist(), every.vector(0 * every.mean).tolist(), strict=True
        )
    }
    model = example(
        data, **settings, free=["utility[total_grades]", "curvature"], parameters=values
    )
    own = {
        "types": lambda fit: fit.type_probabilities(),
        "likelihood": lambda fit: fit.model.log_likelihood(fit.summary()),
    }
    policies = [be.Policy("Grant", grant={"7-9": "500 * w"}, set={"school_km": 0}, by="w")]
    fit = model.fit(**SHORT) if real else scattered(model, near(model))
    check_fit(fit, policies, own, draw=False)
