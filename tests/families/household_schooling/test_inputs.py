import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from tests.families.household_schooling.samples import by_hand, example, random_values, tables

pytestmark = pytest.mark.xdist_group("household")


def changed(table, column, value, where="year == 2021"):
    data = tables()
    row = data[table].query(where).index[0]
    data[table][column] = data[table][column].astype(object if isinstance(value, str) else float)
    data[table].loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("children", "age", -1), '"age" has the value -1 .* whole number from 0'),
        (("children", "age", 7.5), '"age" has the value 7.5'),
        (("children", "age", 45), "mother would have been 10 or younger"),
        (("children", "grade", 6, "age == 8"), "at most its age less 5"),
        (("children", "grade", 0, "year == 2021 and grade > 3"), "grades cannot fall"),
        (("children", "household", 2, "year == 2021 and household == 1"), "in two households"),
        (("children", "household", 9999), "has no row for that household"),
        (("children", "school", 2), "must be 0 or 1"),
        (("children", "school", "#REF!"), '"#REF!" in 1 row .* where numbers are needed'),
        (("children", "wage", -1, "work == 1"), "cannot be negative"),
        (("children", "wage", 100, "school == 1"), "is not working"),
        (("children", "boy", np.nan), 'missing from "boy"'),
        (("households", "year", 2020), "one row per household and year"),
        (("households", "wife_age", 70), "raise last_age"),
        (("households", "marriage_age", 58), "wife is younger"),
        (("households", "income", -1), "cannot be negative"),
        (("households", "school_km", -1), "cannot be negative"),
    ],
)
def test_bad_data_are_explained(change, message):
    with pytest.raises(be.InputError, match=message):
        example(changed(*change))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"drop": ["infnts"]}, 'Did you mean "infants"'),
        ({"free": ["curvatur"]}, 'Did you mean "curvature"'),
        ({"market": "husband_age"}, "which the model has already"),
        ({"drop": []}, "free leaves out utility"),
        ({"fixed": {"shock_sd[boys]": 1}}, "both fixed and free"),
        ({"fixed": {"curvature": -1}}, "must be positive"),
        ({"terms": {"odd": "school * children"}}, "variables of one kind"),
        ({"terms": {"odd": "school * distance**2"}}, "linear in little and distance"),
        (
            {"priors": {"shock_sd": {"distribution": "normal", "sd": 1}}},
            'needs distribution = "lognormal"',
        ),
        ({"priors": {"wages": {"distribution": "normal", "sd": 1}}}, 'Did you mean "wage"'),
        ({"policy": [{"name": "A", "grant": {"12": 1}}]}, 'within "1-10"'),
        ({"policy": [{"name": "A", "transfer": -1}]}, "negative transfer"),
        ({"policy": [{"name": "A", "transfer": "10 * age"}]}, "cannot read age"),
        ({"policy": [{"name": "A", "grant": {"3": "10 * por"}}]}, 'no column "por"'),
        ({"policy": [{"name": "A", "grant": {"3": "1 / school_km"}}]}, "not always a number"),
        ({"policy": [{"name": "A", "grant": {"3": "income", "4": 9}}]}, "in different ways"),
        ({"paid": {"grant": {"3": -1}}}, "Only a policy can"),
        ({"school": {"top_grade": 12}}, "Raise leaves"),
        ({"school": {"milestones": [9, 6]}}, "milestones must rise"),
        ({"school": {"works_from": 16}}, "must rise"),
        ({"equations": {"wage": "I(age * school_km)"}}, "with a colon"),
        ({"equations": {"wage": "city_km"}}, "which the model has already"),
        ({"equations": {"failure": "wife_age"}}, "the model moves this one"),
        ({"terms": {"odd": "school * citi_km"}}, 'Did you mean "city_km"'),
        ({"terms": {"odd": "school * city_km * school_km"}}, "in brackets"),
        (
            {
                "priors": {
                    k: {"distribution": "normal", "sd": 1} for k in ("utility", "utility_index")
                }
            },
            "both cover",
        ),
        ({"policy": [{"name": "A", "set": {"wife_age": 30}}]}, "not a covariate"),
        ({"policy": [{"name": "A", "budget": 1, "grant": {"3": 1}}]}, "both a budget and grants"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(be.InputError, match=message):
        example(tables(), **settings)


def test_a_choice_that_is_ruled_out_is_refused_or_counted():
    row = {"wife": 35, "family": ((9, 1, 3), (13, 1, 6)), "work": [0, 0]}
    with pytest.raises(be.InputError, match=r"1 row .* rules out"):
        by_hand([row | {"school": [0, 1]}], ruled_out="error")
    model = by_hand(
        [
            row | {"school": s, "work": [0, w]}
            for s, w in [([0, 1], 0), ([1, 1], 0), ([0, 0], None)]
        ],
        solver={"states": 300, "likelihood_draws": 4096},
    )
    odd, *nearest = np.exp(model.log_likelihood(random_values(model, 1)))
    assert odd == pytest.approx(sum(nearest), rel=0.01)
    assert "1 in all" in str(model.parts.findings[0])


def test_the_papers_treatments_are_counted():
    crowd = tuple((age, 0, 0) for age in range(9))
    rows = [{"wife": 35, "family": ((9, 1, 3), (18, 0, 12)), "school": [0, 1], "work": [1, None]}]
    rows += [
        {"wife": 45, "family": crowd, "pregnant": 1}
        | dict.fromkeys(["school", "work", "wage", "passed"], [None] * 9)
    ]
    notes = " ".join(map(str, by_hand(rows).parts.findings))
    for words in [
        "grade above 10",
        "work before age 12",
        "enrolment at 16 and over is ignored",
        "8 elder siblings",
        "pregnancy after age 43",
    ]:
        assert words in notes


def test_an_incomplete_child_drops_its_households_year():
    data = changed("children", "boy", np.nan)
    model = example(data, missing="drop")
    household = data["children"].loc[data["children"]["boy"].isna(), "household"].item()
    siblings = len(data["children"].query(f"year == 2021 and household == {household}"))
    assert [table.dropped for table in model.parts.tables.values()] == [1, siblings]


def test_results_do_not_depend_on_the_order_of_rows_or_the_currency():
    data, fine = tables(), {"solver": {"states": 300, "draws": 16, "likelihood_draws": 1024}}
    expected = example(data, **fine).log_likelihood()
    shuffled = example(
        data | {"children": data["children"].sort_values("year", ascending=False, kind="stable")},
        **fine,
    )
    np.testing.assert_allclose(shuffled.log_likelihood(), expected)
    data["households"]["income"] /= 1000
    data["children"]["wage"] /= 1000
    values = {f"{name}[constant]": x - np.log(1000) for name, x in [("income", 9.0), ("wage", 7.3)]}
    values = shuffled.spec.parameters | values
    np.testing.assert_allclose(
        example(data, reference_income=10, **fine).log_likelihood(values), expected
    )


def test_a_term_of_ones_own_can_stand_in_for_the_papers():
    model = example(tables())
    own = example(
        tables(),
        drop=[*model.spec.drop, "school_grade_10"],
        terms={"far_from_home": "school * (grade >= 9)"},
        fixed={"utility[far_from_home]": -0.7},
        parameters=model.spec.parameters
        | {
            "utility": {
                k: v for k, v in model.spec.parameters["utility"].items() if k != "school_grade_10"
            }
        },
    )
    np.testing.assert_allclose(own.log_likelihood(), model.log_likelihood())


def test_without_a_column_of_results_they_come_from_next_years_grade():
    data = tables()
    children = {"data": data["children"], "work": "work", "wage": "wage"}
    derived = be.HouseholdSchooling(
        households={"data": data["households"], "distance": "school_km"},
        children=children,
        types=1,
        reference_income=1,
    )
    first = pd.Series(data["households"]["year"] == 2020).to_numpy()
    np.testing.assert_array_equal(
        derived.parts.data.inputs.outcomes["passed"][first],
        example(data).parts.data.inputs.outcomes["passed"][first],
    )
