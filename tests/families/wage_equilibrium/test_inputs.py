import warnings

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from bayesedu.data import studies
from tests.families.wage_equilibrium.samples import example, tables

pytestmark = pytest.mark.xdist_group("equilibrium")
CELL = "occupation = office, education = college, age = 45-64 in 1990"


def at(column, value, row=1):
    return lambda frame: frame.assign(**{column: frame[column].mask(frame.index == row, value)})


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("cells", lambda f: pd.concat([f, f.iloc[[1]]]), f"{CELL} has a second row"),
        ("cells", lambda f: f[f["year"] != 1995], "has no row for 1995"),
        ("cells", at("employment", -5), f"for {CELL}. It must be zero or more"),
        ("cells", at("wage", -1), "cannot be negative"),
        (
            "cells",
            at("employment", 1e4),
            "in 1990, the cells with education = college, age = 45-64 employ",
        ),
        ("cells", at("occupation", "farm"), "occupation = farm is missing from the tree"),
        ("cells", lambda f: f.replace("45-64", "older"), 'Write ages as a range, such as "25-34"'),
        ("cells", lambda f: f.replace("45-64", "40-64"), "overlap or leave a gap"),
        ("cells", lambda f: f.drop(columns="education"), 'no column "education"'),
        ("cells", at("year", 1990.5), "must be a whole number"),
        ("population", lambda f: f[f["age"] != 30], 'no "people" for age = 30 in 1990'),
        ("population", at("college", np.nan), 'no "college" for age = 25 in 1995'),
        ("population", at("college", 30), "from 0 to 1"),
        ("college", at("attend", 45), "from 0 to 1"),
    ],
)
def test_bad_data_are_explained(table, change, message):
    data = tables()
    with pytest.raises(be.InputError, match=message):
        example(data | {table: change(data[table])})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"nests": {"output": ["office", "manual", "office"]}},
            "occupation = office is in nests twice",
        ),
        ({"nests": {"output": ["office", "manul"]}}, 'Did you mean "manual"'),
        ({"nests": {"a": ["office"], "b": ["manual"]}}, "do not form one tree"),
        ({"nests": {"a": ["office", "manual", "capital"]}}, r"Add a \[capital\] table"),
        ({"closed": [{"sex": "f"}]}, "not in cells.by"),
        ({"common_shocks": ["educaton"]}, 'Did you mean "education"'),
        ({"home_trends": ["occupation"]}, "no column that it can vary with"),
        ({"degree": {"educaton": 1}}, 'Did you mean "education"'),
        ({"pooled": {"education": {"level": ["age"]}}}, "not above it"),
        ({"graduate": "BA"}, "one of college, school"),
        ({"college": {"age": 25}}, "must be below 25"),
        ({"policy": [{"name": "A", "hold_shares": 1950}]}, "from 1990 to 2019"),
        ({"policy": [{"name": "A", "only": "female"}]}, "no sex of the model"),
        ({"policy": [{"name": "A", "by": "region"}]}, "not in cells.by"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(be.InputError, match=message):
        example(tables(), **settings)


def test_a_block_that_is_taken_as_given_needs_its_data_and_refuses_its_policies():
    cells = tables()["cells"]
    with pytest.raises(be.InputError, match=f'no usable "employment" for {CELL}'):
        example({"cells": cells.drop(index=1)}, policy=[])
    with pytest.raises(be.InputError, match=r"needs a \[college\] table"):
        example({"cells": cells})


def test_a_missing_cell_leaves_the_others_likelihood_and_rows_may_come_in_any_order():
    data, independent = tables(), {"persistent": False}
    values = {key: x for key, x in example(data).spec.parameters.items() if key != "persistence"}
    whole = example(data, **independent).log_likelihood(values)
    shuffled = {name: frame.sample(frac=1, random_state=1) for name, frame in data.items()}
    np.testing.assert_allclose(example(shuffled, **independent).log_likelihood(values), whole)
    fewer = example(
        data | {"cells": data["cells"].drop(index=9)}, **independent, cells={"reference": "typical"}
    )
    assert len(fewer.log_likelihood(values)) == len(whole) - 2


def test_a_cell_that_never_has_a_wage_brings_a_warning():
    data = tables()
    data["cells"].loc[1::8, "wage"] = np.nan
    with pytest.warns(
        be.ModelWarning, match="no year has a wage for 1 cell, such as occupation = office"
    ):
        example(data)


def test_hourly_wages_beside_a_yearly_subsidy_bring_a_warning_that_yearly_wages_end():
    data = tables()
    hourly = data | {"cells": data["cells"].assign(wage=data["cells"]["wage"] / 2000)}
    with pytest.warns(be.ModelWarning, match="tuition_subsidy of 2,000 a year.*wages for a year"):
        example(hourly)
    with warnings.catch_warnings(action="error", category=be.ModelWarning):
        example(data)


def test_a_simulated_study_does_not_warn_of_the_stand_ins_for_its_wages():
    study = studies.module("johnson_keane")
    with warnings.catch_warnings(action="error", category=be.ModelWarning):
        study.model(study._given(1.0))
