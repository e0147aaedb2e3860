"""The error that the terms of Emax leave in an effect, which no finer solver shows."""

import re
import warnings
from functools import cache

import numpy as np
import pytest

import bayesedu as be
from tests.families.household_schooling.reference import Household
from tests.families.household_schooling.samples import COMMON, RULES, held, lived, true_effect

pytestmark = [pytest.mark.verify, pytest.mark.xdist_group("household")]
TRUTH = COMMON | {"wage[constant]": -1.1, "wage[age]": 0.15, "utility[school_distance]": -0.05}
TRUTH |= {"utility[home_boy_12_15]": 0.4, "utility[home_girl_12_15]": 0.5}
TRUTH |= {f"home_shock[{sex}_6_11]": 0.6 for sex in ("boy", "girl")}
CLOSE = 0.005  # in the share of teenagers at school


@cache
def couples(most_children):
    rules = RULES | {"most_children": most_children}
    kinds = [({}, exact := Household(TRUTH, 2.0, rules, 512))]
    settings = held(TRUTH, ["wage[constant]"], kinds, **rules, forecast={"lives": 1})
    model, last = lived(kinds, 400, range(31, 37), 0, **settings)
    return model.at(), exact, last


@cache
def error_and_warning(most_children, lever, grade, amount):
    results, exact, last = couples(most_children)
    levers = {lever: {grade: amount}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", be.ModelWarning)
        ours = results.policy(be.Policy("P", **levers))["effect"].iloc[0]
    truth = true_effect(last, [exact], [Household(TRUTH, 2.0, exact.rules, 512, **levers)])
    return abs(ours - truth), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("case", [(2, "grant", 7, 0.2), (1, "bonus", 9, 1.5)])
def test_a_small_payment_or_an_only_child_is_right_and_draws_no_warning(case):
    error, said = error_and_warning(*case)
    assert error < CLOSE and "siblings" not in said


@pytest.mark.parametrize("lever", ["grant", "bonus"])
def test_a_large_payment_to_siblings_draws_a_warning_that_bounds_its_error(lever):
    error, said = error_and_warning(2, lever, 9, 1.5)
    assert error <= float(re.search(r"may be off by up to (0\.\d+)", said)[1]) < 0.02


@pytest.mark.xfail(raises=AssertionError, reason=f"An error under {CLOSE} is right.")
def test_a_large_payment_to_siblings_is_right():
    assert error_and_warning(2, "grant", 9, 1.5)[0] < CLOSE


def test_compulsion_leaves_no_choice_to_get_wrong():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*siblings")
        table = couples(2)[0].policy(be.Policy("P", compulsory=True, bonus={9: 1.5}))
    assert np.isclose(table["counterfactual"].iloc[0], 1)
