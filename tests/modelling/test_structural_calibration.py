"""Calibration of the three families that search for a mode, and compile at most once, on small designs."""

import pytest

from custom_samplers import gradients
from tests.families.household_schooling import samples as household
from tests.families.time_allocation import samples as allocation
from tests.families.wage_equilibrium import samples as equilibrium

REPLICATIONS = 40


def about_its_values(build, shrink):
    """With priors centred on the example's values. Vague ones give economies in which nobody works."""
    model = build()
    p, values, priors = model.parts.parameters, model.parts.given(None).centre, {}
    for key in p.priors:
        own = p.prior_keys == key
        block, names = p.blocks[key.removesuffix("_index")], p.names[p.free[own]]
        labels = [name.partition("[")[2][:-1] for name in names]
        columns = values[p.free[own]].tolist(), (shrink.get(block.name, 0.3) * p.sd[own]).tolist()
        centre, sd = (dict(zip(labels, x, strict=True)) if block.axes else x[0] for x in columns)
        location = {"distribution": "lognormal", "median": centre}
        if not p.logged[own].any():
            location = {"distribution": "normal", "mean": centre}
        priors[block.name] = priors.get(block.name, {}) | location | {"sd": sd}
    return build(priors=priors)


def wage_equilibrium():
    """Every parameter is free, and a year's cells share a shock."""
    data = {name: table.query("year < 2005") for name, table in equilibrium.tables().items()}
    values = equilibrium.EXAMPLE["parameters"] | {"shock_sd": 0.02, "shock_persistence": 0.5}
    return about_its_values(
        lambda **keys: equilibrium.example(
            data, common_shocks=True, parameters=values, policy=[], **keys
        ),
        {"taste": 0.05, "share": 0.1, "college_taste": 0.1, "home": 0.1, "productivity": 0.1},
    )


def household_schooling():
    free = [
        "utility[home_boy_12_15]",
        "utility[total_grades]",
        "wage[constant]",
        "failure[constant]",
    ]
    return about_its_values(
        lambda **keys: household.example(household.tables(100), free=free, **keys), {}
    )


def time_allocation():
    """Both stages have free parameters."""
    free = [
        "wage[Intercept]",
        "promotion[Intercept]",
        "school_taste[Intercept]",
        "money",
        "hours_scale",
    ]
    keys = {"free": free, "last_age": 30, "last_school_age": 24, "highest_grade": 17, "policy": []}
    keys["columns"] = allocation.SETTINGS["columns"] | {"consumption": None}
    keys["solver"] = {"people": 16, "states": 256, "hours": 8, "starts": 1}
    keys["forecast"] = {"ages": [20]}
    keys["parameters"] = {
        name: x
        for name, x in allocation.SETTINGS["parameters"].items()
        if not name.startswith(("consumption", "curvature"))
    } | {"consumption": {"year": 0}, "wage_effect_sd": 0.05}
    data = allocation.blank(60, 8, **keys).simulate(seed=1)
    return about_its_values(
        lambda **more: allocation.example(data, **keys, **more),
        {"wage": 0.1},
    )


@pytest.mark.verify
@pytest.mark.timeout(7200)
@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
@pytest.mark.parametrize("design", [wage_equilibrium, household_schooling, time_allocation])
def test_calibration(design, monkeypatch):
    compiled, compile_ = [], gradients.compiled
    monkeypatch.setattr(
        gradients, "compiled", lambda *a, **k: compiled.append(1) or compile_(*a, **k)
    )
    result = design().calibrate(REPLICATIONS, seed=1)
    print(result, result.summary().nsmallest(3, "p_value").to_string(), sep="\n")
    assert result.passed, result
    assert len(compiled) <= 1
