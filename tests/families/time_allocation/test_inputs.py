import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from bayesedu.families.time_allocation import simulation
from tests.families.time_allocation.samples import example, youths

pytestmark = pytest.mark.xdist_group("allocation")


def changed(row, **values):
    data = youths().copy()
    for column, value in values.items():
        data[column] = data[column].astype(float).mask(data.index == row, value)
    return data


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            {"hours": 9000},
            r'"hours" has the value 9000 in 1 row \(first: row 5\).*endowment of 8760',
        ),
        ({"hours": -1}, "from 0 to the endowment"),
        ({"hours": 3900, "enrolled": 1, "study": 5000}, "add up to more than the endowment"),
        ({"grade": 3}, 'below an earlier year.*row 5.*falling_grades = "highest"'),
        ({"grade": 25}, "highest_grade = 20"),
        ({"grade": 9.5}, "whole number"),
        ({"year": 2006}, '"person" has the value 1.*already has a row'),
        ({"age": 30}, "does not fit the person's age"),
        ({"hours": 100, "wage": -4}, "missing_codes"),
        ({"enrolled": 2}, "must be 0 or 1"),
        ({"hours": np.nan}, 'missing from "hours"'),
    ],
)
def test_bad_rows_are_named(values, message):
    with pytest.raises(be.InputError, match=message):
        example(changed(5, **values))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wage": "grade:minority"}, 'term "grade:minority", which the solver cannot take'),
        ({"wage": "log1p(hours_1)"}, "cannot take"),
        ({"promotion": "hours"}, 'cannot use "hours"'),
        ({"leisure": "grade"}, 'cannot use "grade"'),
        ({"wealth": "age"}, 'cannot use "age"'),
        ({"types": 2, "method": "kernel"}, "has no unobserved types"),
        ({"school_taste": "minorty"}, 'Did you mean "minority"'),
        ({"forecast": {"ages": [10]}}, "lives run from 14"),
        ({"policy": [{"name": "P", "equal_promotion": ["race"]}]}, "no covariate of the promotion"),
        ({"policy": [{"name": "P", "by": "grade"}]}, "which the model explains"),
        ({"policy": [{"name": "P", "extra_study": 3000}]}, "Lower it"),
    ],
)
def test_bad_settings_are_explained(changes, message):
    with pytest.raises(be.InputError, match=message):
        example(**changes)


def test_a_short_panel_is_refused():
    with pytest.raises(be.InputError, match="three years or more"):
        example(youths().query("year % 2 == 0"))


def test_zero_wages_and_falling_grades_are_counted():
    with pytest.warns(be.ModelWarning, match=r'"wage" is zero in 1 row \(first: row 5\)'):
        inputs = example(changed(5, hours=500, wage=0)).parts.likelihood.solver.inputs
    assert np.isnan(inputs.logs["wage"][5]) and inputs.hours[5] == 500
    with pytest.warns(be.ModelWarning) as caught:
        inputs = example(
            changed(5, grade=3), falling_grades="highest"
        ).parts.likelihood.solver.inputs
    assert inputs.grade[5] == youths().grade[4]
    assert "highest so far" in str(caught[0].message)


def test_a_gap_never_makes_a_lag_of_the_wrong_year():
    data = youths().sample(frac=0.85, random_state=1)
    with pytest.warns(be.ModelWarning, match="the year before is missing"):
        inputs = example(data).parts.likelihood.solver.inputs
    hours = data.set_index(["person", "year"]).hours
    lags = np.column_stack(
        [hours.reindex(pd.MultiIndex.from_arrays([data.person, data.year - k])) for k in (1, 2)]
    )
    rows = inputs.choosing
    assert set(rows) == set(np.flatnonzero(~np.isnan(lags).any(axis=1)))
    assert np.array_equal(inputs.states[rows][:, [3, 5]], lags[rows])
    next_grade = data.set_index(["person", "year"]).grade.reindex(
        pd.MultiIndex.from_arrays([data.person, data.year + 1])
    )
    assert np.array_equal(
        inputs.passed,
        np.where(data.enrolled, next_grade.to_numpy() - data.grade, np.nan),
        equal_nan=True,
    )


def test_the_order_of_rows_does_not_matter():
    small = {"last_age": 33, "solver": {"states": 256, "people": 96}}
    data = youths().query("person <= 30")
    shuffled = data.sample(frac=1, random_state=1)
    by_person = [
        pd.Series(example(d, **small).log_likelihood(), d.person.unique()) for d in (data, shuffled)
    ]
    pd.testing.assert_series_equal(by_person[0], by_person[1].sort_index())


def test_a_replicates_mean_wage_is_not_selected_on_who_worked_in_the_data():
    inputs = example().parts.data.inputs
    seen = simulation.observed(inputs)
    everyone = seen._replace(hours=np.ones(len(seen.hours)), log_wage=1.0 * (inputs.hours > 0))
    own, replicated = (simulation.statistics(inputs, years) for years in (seen, everyone))
    rows = simulation.bands(inputs)["22-24"]
    assert own["log wage, ages 22-24"] == pytest.approx(np.nanmean(seen.log_wage[rows]))
    assert replicated["log wage, ages 22-24"] == pytest.approx(np.mean(inputs.hours[rows] > 0))
    assert replicated["log wage, ages 22-24"] < 0.95


@pytest.mark.parametrize("further", [0, 3])
def test_a_forecast_past_the_oldest_age_is_an_extrapolation(further):
    last = int(youths()["age"].max())
    parts = example(forecast={"ages": [20, last + further]}).parts
    policy = parts.policies.levers(name="None")
    told = [f"The data end at age {last}, and the forecast at {last + further}."]
    assert parts.policies.beyond_the_data(policy, parts.data) == told * bool(further)
