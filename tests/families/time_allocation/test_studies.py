from functools import cache

import numpy as np
import pytest

from bayesedu.data import studies
from tests.published import every_figure

NAN = np.nan


@pytest.mark.parametrize(
    ("reported", "enrolled", "grades"),
    [
        ([9, 10, 11, 11], [1, 1, 0, 0], [9, 10, 11, 11]),
        ([12, 12, 12, 13], [1, 0, 0, 0], [12, 13, 13, 13]),  # reported late
        ([12, 13, 13, 13], [0, 1, 0, 0], [12, 12, 13, 13]),  # reported while under way
        ([12, 12, 14, 14], [1, 1, 0, 0], [12, 13, 14, 14]),  # two at once
        ([10, 10, 12, 12], [0, 0, 0, 0], [10, 10, 10, 10]),  # with no year in school
        ([NAN, 9, NAN, 11, NAN], [1, 1, 1, 1, 1], [NAN, 9, 10, 11, NAN]),
        ([12, 13, 12, 12, 12], [1, 1, 0, 0, 0], [12, 12, 12, 12, 12]),  # a slip
    ],
)
def test_a_grade_is_credited_to_a_year_in_school(reported, enrolled, grades):
    found = studies.module("nlsy97_school_work").credited(
        np.array(reported, float), np.array(enrolled)
    )
    assert np.array_equal(found, grades, equal_nan=True)


@cache
def judged():
    return studies.module("gayle").judged().set_index(["table", "quantity"])


@pytest.mark.xdist_group("allocation")
@every_figure("gayle", __file__)
def test_gayles_figures_from_his_estimates(table, quantity):
    assert judged().at[(table, quantity), "matched"]
