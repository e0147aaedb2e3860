import numpy as np
import pytest

import bayesedu as be
from tests.families.optimal_stopping.samples import TRUTH, model, tables


def changed(which, column, value):
    data = [table.astype({column: float} if column in table else {}) for table in tables(100)]
    data[which].loc[data[which].index[3], column] = value
    return data


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (changed(0, "grade", 15), {}, r'"grade" has the value 15 in 1 row.*grades = \[10, 14\]'),
        (changed(0, "grade", 11.5), {}, "whole numbers"),
        (changed(0, "id", 2), {}, "one row per person"),
        (changed(0, "enrolled", 2), {}, "must be 0 or 1"),
        (changed(1, "id", 999), {}, '"id" has the value 999.*no such id'),
        (changed(1, "years", -1), {}, '"years" has the value -1.*cannot be negative'),
        ((tables()[0].assign(enrolled=1), tables()[1]), {}, "still enrolled"),
        (tables(100), {"types": 6}, "100 people cannot support 6 types"),
        (None, {"types": 0}, "types = 0 is not valid"),
        (None, {"discount": 1.2}, "discount = 1.2 is not valid"),
        (None, {"discount": {"distribution": "beta", "alfa": 9}}, '"discount.alfa".*"alpha"'),
        (None, {"horizon": 20}, "no time to work"),
        (None, {"entry_age": None}, '"entry_age" is incomplete or missing'),
        (None, {"wages": {"segments": [13, 12]}}, "wages.segments must list"),
        (None, {"types": 1, "shares": "x"}, "two or more types"),
        (None, {"policy": [{"name": "P", "subsidy": {"9-12": 1}}]}, 'within "11-14"'),
        (None, {"policy": [{"name": "P", "subsidies": {"12": 1}}]}, 'Did you mean "subsidy"'),
        (None, {"policy": [{"name": "P", "minimum_grade": 15}]}, "above 14"),
    ],
)
def test_bad_input_is_explained(data, settings, message):
    with pytest.raises(be.InputError, match=message):
        model(data, **settings)


def test_there_is_no_gibbs_sampler():
    with pytest.raises(be.InputError, match=r'no sampler "gibbs".*nuts'):
        model().fit(sampler="gibbs")


def test_wages_in_levels_draw_a_warning_whose_remedy_works():
    people, wages = tables()
    levels = people, wages.assign(wage=np.exp(wages.log_wage))
    with pytest.warns(be.ModelWarning, match=r'levels, not logs.*"log\(wage\)"'):
        model(levels, wages={"log_wage": "wage"})
    logged = model(levels, wages={"log_wage": "log(wage)"})
    np.testing.assert_allclose(logged.log_likelihood(TRUTH), model().log_likelihood(TRUTH))


def test_segments_pool_grades():
    pooled = model(schooling={"segments": [12]}, wages={"segments": [11, 14]})
    short = TRUTH | {"grade_taste": {"13-14": -0.7}, "returns": {"11": 0.03, "12-14": 0.08}}
    long = TRUTH | {"grade_taste": [0, -0.7, -0.7], "returns": [0.03, 0.08, 0.08, 0.08]}
    np.testing.assert_allclose(pooled.log_likelihood(short), model().log_likelihood(long))


def test_shares_follow_covariates():
    people, _ = tables()
    varying = model(shares="~ x").log_likelihood(TRUTH | {"share_effect": [[-0.2], [0.2]]})
    odds = 0.4 / 0.6 * np.exp(0.4 * (2 - people.x.mean()))
    fixed = model().log_likelihood(TRUTH | {"type_share": np.array([1, odds]) / (1 + odds)})
    np.testing.assert_allclose(varying[people.x == 2], fixed[people.x == 2], atol=1e-6)
