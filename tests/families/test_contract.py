"""Every built-in family through the suite that a third party can run. Options in pairs go through
`check_fit` in each family's own `test_options.py`."""

from functools import cache
from unittest import mock

import pytest

from bayesedu import testing
from bayesedu.families.ordered_tobit import graph
from bayesedu.modelling.spec import with_data
from tests.families import FAMILIES
from tests.stand_ins import unconcerned

pytestmark = unconcerned
GROUPS = {
    "optimal_stopping": "stopping",
    "household_schooling": "household",
    "wage_equilibrium": "equilibrium",
    "time_allocation": "allocation",
    "dynamic_choice": "dynamic",
}
SMALL = {
    "dynamic_choice": {"forecast": {"draws": 4}},
    "household_schooling": {
        "solver": {"states": 300, "draws": 16},
        "forecast": {"draws": 4, "lives": 500},
    },
    "time_allocation": {
        "solver": {"states": 256, "people": 16, "hours": 6},
        "forecast": {"ages": [22], "draws": 4, "lives": 600},
    },
}
RESCALED = {  # columns to multiply by 1,000
    "ordered_tobit": ["income"],
    "bivariate_hazard": ["test"],
    "optimal_stopping": ["father"],
    "household_schooling": ["school_km", "city_km"],
    "wage_equilibrium": ["wage"],
    "time_allocation": ["wage", "consumption"],
    "system": ["distance", "wage"],
    "dynamic_choice": ["pay", "rich"],
}


def every_family(**marks):
    return pytest.mark.parametrize(
        "family",
        [
            pytest.param(
                name, marks=[pytest.mark.xdist_group(GROUPS.get(name, name)), *marks.get(name, [])]
            )
            for name in FAMILIES
        ],
    )


def changed(model, tables=None, **keys):
    return type(model)(**with_data(model.parts.settings() | keys, tables or model.parts.tables))


@cache
def example(family):
    return changed(testing.example(family), **SMALL.get(family, {}))


slow = {name: [pytest.mark.verify] for name in SMALL}


@every_family(**slow)
def test_simulation_and_held_parameters(family):
    testing.check_model(example(family))


@every_family(**slow)
def test_the_graph_is_the_model(family):
    testing.check_graph(example(family))


@every_family(**slow)
def test_default_priors_follow_the_units(family):
    keys = {"policy": [], "free": None, "fixed": {}}
    if family == "time_allocation":
        # Study time is not rescaled. Its prior reaches past a year's hours, far outside the solver's
        # states, and the regression then magnifies rounding until it changes the order of hours.
        keys |= {"tuition": 0, "fixed": {"study": example(family).spec.parameters["study"]}}
    model = changed(example(family), **keys)
    frames = {name: table.frame for name, table in model.parts.tables.items()}
    rescaled = {
        name: f.assign(**{c: 1000 * f[c] for c in RESCALED[family] if c in f})
        for name, f in frames.items()
    }
    testing.check_units(changed(model, frames), changed(model, rescaled))


@pytest.mark.verify
@every_family()
def test_a_seed_fixes_a_fit_and_all_that_follows_works(family):
    fit = testing.check_seed(example(family))
    testing.check_fit(fit, fit.model.spec.policy)


@pytest.mark.verify
@pytest.mark.parametrize("family", ["ordered_tobit", "bivariate_hazard", "system"])
def test_gibbs_steps_agree_with_nuts(family):
    """The household's surrogate is compared with NUTS in its own tests, on a smaller model."""
    testing.check_samplers(example(family))


def test_the_suite_sees_a_graph_that_is_not_the_model():
    with (
        mock.patch.object(graph, "_log_likelihood", lambda inputs, *_: -inputs.sample.outcome),
        pytest.raises(AssertionError, match="graph's log likelihood"),
    ):
        testing.check_graph(example("ordered_tobit"))


def test_the_suite_sees_priors_that_ignore_the_units():
    model = changed(
        example("ordered_tobit"), priors={"schooling": {"distribution": "normal", "sd": 1}}
    )
    data = model.parts.tables["data"].frame
    with pytest.raises(AssertionError, match="follow the units"):
        testing.check_units(model, changed(model, {"data": data.assign(income=1000 * data.income)}))
