"""What the reader refuses, what it warns of, and what it understands."""

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from tests.families.system.samples import (
    DESIGNS,
    MARKS,
    TAKES,
    binary,
    continuous,
    model,
    ordered,
    people,
)

pytestmark = MARKS
DATA = people(300)
PAY, WORK = continuous("y ~ d + x"), {"work": binary("works ~ v")}
WAGE = continuous("log(wage) ~ x", observed="works == 1")
REFUSED = {
    'cycle: .*"pay" uses "d".*': ({"takes": binary("d ~ y"), "pay": PAY}, DATA),
    'cycle.*"work" uses "wage"': ({"work": binary("works ~ wage"), "pay": WAGE}, DATA),
    '"wage" is never observed: .* true in no row': (
        WORK | {"pay": WAGE | {"observed": "works == 2"}},
        DATA,
    ),
    '"wage" is never observed where "works == 0"': (
        WORK | {"pay": WAGE | {"observed": "works == 0"}},
        DATA,
    ),
    'the data: equations.pay.observed.*column "works" holds "refused".*missing_codes': (
        WORK | {"pay": WAGE},
        DATA.assign(works=DATA.works.astype(str).where(DATA.x < 2, "refused")),
    ),
    'column "x" is never observed': ({"pay": PAY}, DATA.assign(x=np.nan)),
    "sample selection.*the key observed": (WORK | {"pay": continuous("log(wage) ~ x")}, DATA),
    r'missing from "wage" in \d+ rows': (
        WORK | {"pay": WAGE},
        DATA.assign(wage=DATA.wage.where(DATA.x < 1)),
    ),
    "reads its own outcome": ({"pay": continuous("hours ~ x", observed="hours > 0")}, DATA),
    "not true or false": (WORK | {"pay": WAGE | {"observed": "v"}}, DATA),
    'both explain "y" in': ({"a": PAY, "b": PAY}, DATA),
    "needs 1 to 6": ({f"e{k}": PAY for k in range(7)}, DATA),
    '"sd" has a name that the results use': ({"sd": PAY}, DATA),
    'has 4 levels.*type = "ordered"': ({"study": binary("level ~ z")}, DATA),
    "errors is for a continuous one": ({"takes": binary("d ~ z", errors="mixture")}, DATA),
    'equations.pay.observd" is unknown. Did you mean "observed"': (
        {"pay": PAY | {"observd": "d == 1"}},
        DATA,
    ),
    'use the keys group = "column"': ({"pay": continuous("y ~ x + (1 | school)")}, DATA),
    "slopes but no group": ({"pay": PAY | {"slopes": ["x"]}}, DATA),
    'slope "z", which is no term': ({"pay": PAY | {"slopes": ["z"], "group": "school"}}, DATA),
    "outside the limits of that row": ({"pay": PAY | {"limits": [None, "cap"]}}, DATA),
    'above "low"': ({"pay": continuous("income ~ x", interval=["high", "low"])}, DATA),
    "known only as an interval": (DESIGNS["brackets"] | {"work": binary("works ~ income")}, DATA),
    "List its values from lowest": (
        {"well": ordered("health ~ x")},
        DATA.assign(health=DATA.health.map("h{}".format)),
    ),
    'dummy for each value of "years"': (
        {"study": continuous("years ~ z"), "pay": continuous("y ~ C(years)")},
        DATA,
    ),
    "must hold the same people": ({"pay": PAY}, [DATA, DATA.iloc[1:]]),
}
WARNED = {
    'No instrument.*the effect of "d"': ({"takes": binary("d ~ x"), "pay": PAY}, DATA),
    'No instrument.*selection on "works"': ({"work": binary("works ~ x"), "pay": WAGE}, DATA),
    "excludes only 1 instrument": (
        {"takes": binary("d ~ z"), "work": binary("works ~ z"), "pay": continuous("y ~ d + works")},
        DATA,
    ),
    r"nobody is observed in both.*corr\[pay, well\]": (
        WORK | {"pay": WAGE, "well": ordered("health ~ x", observed="works == 0")},
        DATA,
    ),
    "reads no outcome of the model": ({"pay": WAGE}, DATA),
    'cannot use "x" in': (WORK | {"pay": WAGE}, DATA.assign(x=DATA.x.where(DATA.works == 1))),
    '"dw" is a function of "d".*d:w': (
        TAKES | {"pay": continuous("y ~ d + w + dw")},
        DATA.assign(dw=DATA.d * DATA.w),
    ),
    'is binary.*type = "binary"': ({"work": continuous("works ~ v")}, DATA),
    'cannot use "trade" in': (
        WORK | {"pay": WAGE | {"formula": "log(wage) ~ trade"}},
        DATA.assign(trade=DATA.w.map({0: "a", 1: "b"}).where(DATA.works == 1)),
    ),
    'takes "years" as continuous': (
        {"study": continuous("years ~ z"), "pay": continuous("y ~ years + I(years == 12)")},
        DATA.round({"years": 0}),
    ),
    "censors nothing": ({"pay": PAY | {"limits": [None, "cap + 9"]}}, DATA),
    "This is separation": (
        {"takes": binary("d ~ x + sure")},
        DATA.assign(sure=(DATA.d == 1) & (DATA.z > 1.5)),
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises(be.InputError, match=message):
        model(*REFUSED[message])


@pytest.mark.parametrize("message", WARNED)
def test_warned(message):
    with pytest.warns(be.ModelWarning, match=message):
        model(*WARNED[message])


def test_a_switching_regression_says_what_it_cannot_learn():
    own = model("switching")
    [found] = own.parts.findings
    assert (
        found.severity == "note" and "corr[treated, untreated] is not identified" in found.problem
    )
    assert "corr[treated, untreated]" not in own.parameter_names


def test_names_are_statas_and_follow_the_order_of_declaration():
    data = DATA.assign(
        d=DATA.d == 1, w=DATA.w.map({0: "no", 1: "yes"}), level=np.array([*"dcba"])[DATA.level]
    )
    equations = {
        "pay": continuous("y ~ d * w + level"),
        "study": ordered("level ~ z", levels=[*"dcba"]),
        **TAKES,
    }
    names = model(equations, data).parameter_names
    assert {
        "pay[d]",
        "pay[d:w]",
        "pay[level[T.a]]",
        "cutpoint[study, d|c]",
        "sd[pay]",
        "corr[pay, takes]",
    } <= set(names)
    assert "study[Intercept]" not in names and "pay[level[T.d]]" not in names


def test_what_stands_in_an_unobserved_row_is_ignored():
    values = {"work": [0.5, 0.9], "pay": [1.2, 0.4], "sd": 0.9, "corr": -0.6}
    expected = model("selection", DATA).log_likelihood(values)
    for data in DATA.fillna({"wage": 0}), DATA.assign(x=DATA.x.where(DATA.works == 1)):
        np.testing.assert_array_equal(model("selection", data).log_likelihood(values), expected)


def test_a_top_code_in_dollars_is_logged_with_the_wage():
    data, values = (
        DATA.assign(pay=np.exp(DATA.capped), top=np.exp(DATA.cap)),
        {"earn": [1, 0.5], "sd": 0.9},
    )
    logged = model({"earn": continuous("log(pay) ~ x", limits=[None, "top"])}, data)
    plain = model({"earn": continuous("capped ~ x", limits=[None, "cap"])}, data)
    np.testing.assert_allclose(logged.log_likelihood(values), plain.log_likelihood(values))
    assert "logged with it" in repr(logged)


def test_a_row_that_one_imputation_lacks_is_dropped_from_all():
    own = model("regression", [DATA, DATA.assign(x=DATA.x.where(DATA.index != 4))], missing="drop")
    assert [table.dropped for table in own.parts.tables.values()] == [1, 1]


def test_a_prior_for_one_entry_is_sent_to_its_block():
    prior = {"distribution": "lognormal", "median": 3.0, "sd": 0.5}
    with pytest.raises(be.InputError, match=r"Give it as priors\.sd, .* a table by entry"):
        model("instrument", DATA, priors={"sd[pay]": prior})
    mended = model("instrument", DATA, priors={"sd": prior | {"median": {"pay": 3, "study": 1}}})
    assert mended.parts.parameters.priors["sd"].median["pay"] == 3


def test_correlations_that_no_matrix_has_are_refused():
    values = {"takes": 0, "work": 0, "pay": 0, "sd": 1, "corr": [0.9, 0.9, -0.9]}
    with pytest.raises(be.InputError, match="no correlation matrix"):
        model(TAKES | WORK | {"pay": PAY}, DATA).log_likelihood(values)


def test_simulated_data_are_read_back_with_their_gaps_and_brackets():
    equations = WORK | {
        "pay": continuous("income ~ x", interval=["low", "high"], observed="works == 1")
    }
    new = model(equations, DATA).simulate(
        {"work": [0, 1], "pay": [1, 1], "sd": 1, "corr": 0.5}, seed=1
    )
    pd.testing.assert_series_equal(
        new.low.isna() & new.high.isna(), new.works == 0, check_names=False
    )
    assert set(new.low.dropna()) == {0, 1, 2} and (new.high - new.low).dropna().eq(1).all()
    assert "simulated" in repr(model(equations, new))


def test_a_condition_ranks_text_levels():
    data, levels = DATA.assign(level=np.array([*"dcba"])[DATA.level]), [*"dcba"]
    equations = {
        "study": ordered("level ~ z", levels=levels),
        "pay": continuous("y ~ x", observed="level >= 'b'"),
    }
    assert f"({(DATA.level >= 2).sum()} rows)" in repr(model(equations, data))
