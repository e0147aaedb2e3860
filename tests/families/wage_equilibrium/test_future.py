"""Projections, against a model whose data go on for longer."""

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from bayesedu.families.wage_equilibrium import policy
from tests.families.wage_equilibrium.samples import (
    EXAMPLE,
    example,
    some_values,
    tables,
    with_capital,
)
from tests.stand_ins import near, scattered, unconcerned

pytestmark = pytest.mark.xdist_group("equilibrium")
SILENT = EXAMPLE["parameters"] | {"noise_sd": 1e-9}


def earlier(values):
    """The example's linear trends, for its first 20 years of 30."""

    def line(level, slope):
        return [level - slope * 5 / 14.5, slope * 9.5 / 14.5]

    shift = line(0, values["home"]["all, 1"])
    return values | {
        "share": {name: line(*x) for name, x in values["share"].items()},
        "productivity": line(*values["productivity"]),
        "college_taste": {"all": [*line(*values["college_taste"]["all"][:2]), 0]},
        "home": values["home"] | {"all, 1": shift[1]},
        "taste": {name: x - shift[0] for name, x in values["taste"].items()},
    }


@pytest.fixture(scope="module")
def both():
    whole = example(example(tables()).simulate(SILENT, seed=1), policy=[], parameters=SILENT)
    data = {name: table.frame.query("year < 2010") for name, table in whole.parts.tables.items()}
    return whole.at(), example(data, policy=[], parameters=earlier(SILENT)).at()


def test_a_projection_is_the_path_that_longer_data_give(both):
    (whole, part), cohorts = both, tables()["population"]
    change = be.Policy("A subsidy", tuition_subsidy=3000)
    found = part.project(2019, "age", change, population=cohorts)
    expected = whole.paths("age", be.Policy("A subsidy", tuition_subsidy=3000, start=2010))
    expected = expected.query("year >= 2010")
    np.testing.assert_allclose(found["mean"], expected["counterfactual"], rtol=1e-7)
    np.testing.assert_allclose(found["effect"], expected["effect"], rtol=1e-5, atol=1e-9)
    assert found.at[(policy.PREMIUM, "all", 2019), "effect"] < 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"until": 2009}, "Name a year from 2010 to 2069"),
        ({"until": 2012}, 'no "people" for age = 19 in 2010'),
        (
            {"until": 2012, "population": pd.DataFrame({"year": [2000]})},
            "no row is for a year after",
        ),
        ({"until": 2012, "capital": pd.DataFrame({"year": [2012]})}, r"it has no \[capital\]"),
        ({"until": 2012, "cells": pd.DataFrame({"year": [2012]})}, "employment is chosen"),
    ],
)
def test_a_projection_that_cannot_be_made_is_explained(both, arguments, message):
    with pytest.raises(be.InputError, match=message):
        both[1].project(**arguments)


def test_with_supply_given_the_premium_follows_the_future_cells():
    cells = tables()["cells"].query("occupation == 'office' and age == '25-44'")
    keys = {"education": "education", "graduate": "college", "degree": 0, "persistent": False}
    model = be.WageEquilibrium(cells={"data": cells, "by": ["education"]}, **keys)
    results = model.at(some_values(model) | {"elasticity": 1.4})
    future = cells.query("year == 2019").assign(year=2020)
    future["employment"] *= np.where(future["education"] == "college", 1.2, 1)
    last = results.paths().at[(policy.PREMIUM, "all", 2019), "mean"]
    found = results.project(2020, cells=future).at[(policy.PREMIUM, "all", 2020), "mean"]
    assert found == pytest.approx(last * 1.2 ** (-1 / 1.4))
    with pytest.raises(be.InputError, match="every year after 2019"):
        results.project(2021, cells=future)


@unconcerned
@pytest.mark.parametrize("rented", [False, True])
def test_bands_widen_and_a_policy_shares_their_random_numbers(rented):
    """Productivity has changed pace, so its future pace is in doubt."""
    model = with_capital(rented, common_shocks=True, degree=2)
    fit = scattered(model, near(model, some_values(model) | {"productivity[2]": 0.05}))
    bands = fit.project(2040).loc[policy.WAGE].loc["all"]
    widths = np.log(bands["upper"] / bands["lower"])
    assert widths[2020] < widths[2030] < widths[2040]
    pd.testing.assert_frame_equal(fit.project(2025), fit.project(2040).query("year <= 2025"))
    same = be.Policy("No change", set={"tuition": "tuition"}, until=2040)
    table = fit.policy(same).set_index("quantity")
    assert (table[["effect", "lower", "upper"]] == 0).all(axis=None)
    assert table.at[policy.WAGE, "baseline"] == pytest.approx(bands.at[2040, "mean"])
