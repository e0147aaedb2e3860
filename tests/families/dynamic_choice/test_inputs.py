"""What is read, what is rebuilt, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from . import samples

pytestmark = [
    pytest.mark.xdist_group("dynamic"),
    pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning"),
]
KEYS = {"person": "id", "period": "age", "periods": [16, 20], "choice": "did"}
KEYS["states"] = {"grade": {"next": "grade + (choice == 'school')"}}
KEYS["choices"] = {
    "school": {"reward": "1 + rich", "available": "grade < 12"},
    "work": {"wage": "log(pay) ~ grade"},
}
PANEL = pd.DataFrame(
    {
        "id": [7, 7, 7, 8, 8, 8],
        "age": [16, 17, 18] * 2,
        "rich": [1, 1, 1, 0, 0, 0],
        "grade": [10, 11, 12, 10, 10, 11],
        "did": ["school", "school", "work", "work", "school", "work"],
        "pay": [None, None, 30.0, 20.0, None, 26.0],
    }
)
VALUES = {"reward": [20, 2], "wage": [2, 0.1], "wage_sd": 0.3, "shock_scale": 5}


def model(data=PANEL, **keys):
    return be.DynamicChoice(data, **KEYS | keys)


def with_cell(row, **cells):
    data = PANEL.astype(object)
    data.loc[row, list(cells)] = list(cells.values())
    return data.infer_objects()


def rewards(school, work):
    options = KEYS["choices"]
    return {
        "school": options["school"] | {"reward": school},
        "work": options["work"] | {"reward": work},
    }


def notes(own):
    return " ".join(map(str, own.parts.findings))


def assert_same(other):
    np.testing.assert_allclose(other.log_likelihood(VALUES), model().log_likelihood(VALUES))


def test_it_counts_the_reachable_states_and_names_the_parameters():
    assert "states: 24; expect sampling to take under a minute" in repr(model())
    assert model().parameter_names[1::2] == [
        "reward[school, rich]",
        "wage[work, grade]",
        "shock_scale",
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            with_cell(4, grade=11),
            r"id 8 at age 17 \(row 4\) has grade = 11, but .* can reach only 10\.",
        ),
        (
            with_cell(2, did="school"),
            r'id 7 at age 18 \(row 2\) chose "school", .* fails at grade = 12',
        ),
        (with_cell(5, grade=13).drop(4), r"id 8 at age 18 .* can reach only 10, 11\."),
        (with_cell(1, did="shcool"), 'value "shcool" in 1 row .* Did you mean "school"'),
        (with_cell(1, rich=0), r'"rich" is 0 for id 7 at age 17 .* must be fixed for life'),
        (with_cell(1, age=16), "already has a row"),
        (with_cell(1, age=16.5), "whole numbers"),
        (with_cell(0, grade=None), 'missing from "grade" in 1 row'),
        (with_cell(1, grade="ten"), "where numbers are needed"),
        (with_cell(2, pay=-1), "cannot be negative"),
        (PANEL.assign(did=None), "holds no choice"),
        (PANEL.drop(columns="rich"), 'no column or state "rich"'),
        (PANEL.assign(age=PANEL.age + 10), "all 6 rows .* lie outside periods"),
        (PANEL.drop(columns="grade").drop(0), "id 7 at age 17 .* cannot be rebuilt"),
    ],
)
def test_a_bad_row_is_named(data, message):
    with pytest.raises(be.InputError, match=message):
        model(data)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"choices": rewards("1", "1")},
            r"identify reward\[work, Intercept\], reward\[school, Int.* \"0\"",
        ),
        (
            {"choices": rewards("rich", "0 + rich")},
            r"identify reward\[work, rich\], reward\[school, rich",
        ),
        ({"choices": rewards("age", "0 + age")}, r"identify reward\[work, age\]"),
        (
            {"choices": rewards("I(grade > 11)", "0")},
            r"identify reward\[school, I\(grade > 11\)\]: it",
        ),
        (
            {"choices": rewards("grade", "0 + grade"), "discount": 0},
            r"identify reward\[work, grade",
        ),
        ({"choices": rewards("log(grade - 10)", "0")}, r"not a finite number .*first: grade = 10"),
        ({"choices": rewards("u ~ rich", "0")}, "must be terms alone"),
        ({"choices": rewards("choice", "0")}, "not yet known there"),
        ({"choices": rewards("age", "0"), "periods": None}, "cannot depend on the period"),
        (
            {"choices": KEYS["choices"] | {"work": {"wage": "pay ~ 1 + grade + I(2 * grade)"}}},
            "cannot be told from",
        ),
        (
            {"choices": KEYS["choices"] | {"sea": {"available": "grade > 30"}}},
            "available in no state",
        ),
        ({"choices": {"school": {"rewards": "1"}, "work": {}}}, 'Did you mean "reward"'),
        (
            {"states": {"grade": {"next": "grade + (choice == 'study')"}}},
            'for "study", which it never is',
        ),
        ({"states": {"grade": {"next": "grade + (did == 'school')"}}}, "Write choice for"),
        (
            {"states": KEYS["states"] | {"last": {"next": "choice"}}},
            "gives labels, but it starts with numbers",
        ),
        ({"periods": None, "discount": 1}, "must be below 1"),
        ({"choices": {"school": {}, "work": {}}}, "No option has a reward or a wage"),
        ({"choices": rewards("1 + 2 * grade", "0")}, r"hold any known coefficient under \[fixed"),
        ({"states": {"grade": {"next": "grade + (choice == 1)"}}}, "Name the option"),
        ({"categorical": ["grade"]}, r"write C\(grade\)"),
        ({"sophisticated": True, "shocks": "normal"}, "sophisticated = true needs"),
        ({"correlated": True}, "only wages have those"),
        ({"measurement_error": ["school"]}, "there is none in school"),
        ({"shifts": ["reward"]}, "needs several types"),
        ({"types": 2, "shifts": ["reward[shcool]"]}, "which is no term"),
        ({"events": {"hit": {"when": "grade > 30"}}}, "can never happen"),
    ],
)
def test_a_bad_declaration_is_refused(keys, message):
    with pytest.raises(be.InputError, match=message):
        model(**keys)


def test_a_term_in_every_reward_is_allowed_if_it_is_held_or_works_through_the_future():
    assert "reward[work, grade]" in model(choices=rewards("grade", "0 + grade")).parameter_names
    held = model(choices=rewards("rich", "1"), fixed={"reward[work]": 0})
    np.testing.assert_allclose(
        held.log_likelihood(VALUES | {"reward": [20, 2, 0]}), model().log_likelihood(VALUES)
    )


def test_what_only_the_data_leave_unidentified_draws_a_warning():
    options = KEYS["choices"] | {"work": {"wage": "log(pay) ~ grade + I(age > 18)"}}
    assert "wage[work, I(age > 18)] changes nothing" in notes(model(choices=options))
    assert "differences between shocks" not in notes(model(shocks="normal", utility="log"))
    probit = samples.sample(shocks="normal", correlated=True)[0]
    assert "shock_corr[work, home] cannot be told from" in notes(probit)


def test_the_shock_of_a_rare_option_draws_a_warning_until_it_is_held():
    own, keys, data, _ = samples.sample(1000, shocks="normal", wages=1)
    assert f'"home" is chosen only {(data.activity == "home").sum()} times' in notes(own)
    assert "shock_sd[school]" not in notes(own)
    narrow = {"shock_sd": {"distribution": "lognormal", "median": 1, "sd": 0.5}}
    for remedy in {"fixed": {"shock_sd[home]": 1}}, {"priors": narrow}:
        assert "chosen only" not in notes(be.DynamicChoice(data, **keys, **remedy))


@pytest.mark.parametrize("factor", ["discount", "present_bias"])
@pytest.mark.parametrize(
    ("rule", "reward", "periods", "cause"),
    [
        ("min(grade + (choice == 'school'), 2)", "C(grade)", None, "can match any effect"),
        ("min(grade + (choice == 'school'), 2)", "C(grade)", [16, 20], None),
        ("min(grade + (choice == 'school'), 3)", "1", None, None),
        ("min(grade + 1, 2)", "1", [16, 20], "no choice in the data changes what follows"),
    ],
)
def test_patience_that_choices_cannot_identify_draws_a_warning(
    factor, rule, reward, periods, cause
):
    """Where it does, the slopes of people's likelihoods are seen to be collinear."""
    keys = {"states": {"grade": {"next": rule}}, "periods": periods, factor: samples.BETA}
    keys["choices"] = {"school": {"reward": reward}, "work": {"reward": "0 + I(grade ** 2)"}}
    keys["fixed"] = {"reward[work]": 0.5}
    own, _, _, values = samples.sample(60, more=keys)
    assert (cause in notes(own)) if cause else ("cannot identify" not in notes(own))

    def by_person(change):
        return own.log_likelihood({name: x + change.get(name, 0) for name, x in values.items()})

    slopes = np.array([by_person({name: 1e-4}) - by_person({name: -1e-4}) for name in values])
    assert np.linalg.matrix_rank(slopes / 2e-4, tol=1e-5) == len(values) - bool(cause)


def test_a_space_that_is_too_large_or_endless_is_refused_with_the_state_to_blame():
    money = {"money": {"next": "money * 1.5 + luck", "start": 0}}
    with pytest.raises(
        be.InputError, match=r'[\d,]+ states by age .* due to "money".* \d[\d,.]* GB'
    ):
        model(periods=[16, 65], states=KEYS["states"] | money, events={"luck": {}})
    years = {"years": {"next": "years + (choice == 'work')", "start": 0}}
    with pytest.raises(be.InputError, match=r'no end in sight.* due to "years".*min\(years \+'):
        model(periods=None, states=KEYS["states"] | years)
    many = pd.concat([PANEL.assign(id=PANEL.id + 2 * k, rich=k / 7) for k in range(50)])
    with pytest.raises(be.InputError, match=r'due to "rich".* put it in groups'):
        model(many, solver={"most_states": 500})


def test_a_state_that_the_data_lack_is_rebuilt():
    states = {"grade": KEYS["states"]["grade"] | {"start": "age - 6"}}
    assert_same(model(PANEL.drop(columns="grade"), states=states))
    assert_same(model(PANEL.assign(grade=PANEL.grade.where(PANEL.age == 16))))
    assert "taken to start at 0" in notes(model(PANEL.drop(columns="grade")))


def test_a_choice_that_the_states_reveal_counts_as_if_it_were_seen():
    assert_same(own := model(with_cell(4, did=None)))
    assert "unknown in 1 period of 6" in notes(own)
    assert_same(model(PANEL.drop(4)))


def test_rows_may_come_in_any_order_and_a_trait_in_any_of_them():
    assert_same(
        model(PANEL.assign(rich=PANEL.rich.where(PANEL.age == 17)).iloc[[2, 4, 0, 5, 3, 1]])
    )


def test_dropping_starts_a_person_at_their_first_known_state():
    dropped = model(with_cell(0, grade=None), missing="drop")
    np.testing.assert_allclose(*(x.log_likelihood(VALUES) for x in (dropped, model(PANEL.drop(0)))))
    assert "1 dropped" in repr(dropped)


def test_options_may_be_codes_or_stata_labels_and_so_may_a_state(tmp_path):
    def with_last(data, **keys):
        options = rewards("1 + I(last == 'work')", "0")
        options = {name: x | {"code": keys[name]} if keys else x for name, x in options.items()}
        return model(data, choices=options, states=KEYS["states"] | {"last": {"next": "choice"}})

    text = PANEL.assign(last=PANEL.groupby("id").did.shift().fillna("school"))
    coded = text.replace({"school": 1, "work": 2}).astype({"did": int, "last": int})
    labels = {name: {1: "School", 2: "Work"} for name in ("did", "last")}
    coded.to_stata(path := tmp_path / "panel.dta", value_labels=labels, write_index=False)
    for other in with_last(path), with_last(coded, school=1, work=2):
        np.testing.assert_allclose(*(x.log_likelihood(VALUES) for x in (other, with_last(text))))
        again = type(other)(other.simulate(VALUES, seed=1), **other.parts.settings())
        assert np.isfinite(again.log_likelihood(VALUES)).all()


def test_wages_in_logs_zeros_and_wages_of_other_options():
    options = KEYS["choices"] | {"work": {"wage": "pay ~ grade"}}
    assert_same(model(PANEL.assign(pay=np.log(PANEL.pay)), choices=options))
    with pytest.raises(be.InputError, match="cannot be a log wage"):
        model(PANEL.assign(pay=1000 * PANEL.pay), choices=options)
    assert_same(own := model(with_cell(0, pay=3.0)))
    assert '"pay" is ignored in 1 row' in notes(own)
    assert "counts as missing" in notes(model(with_cell(2, pay=0)))


def test_an_event_that_could_not_have_happened_is_named():
    _, keys, data, _ = samples.sample(events=True)
    row = data.index[data.activity == "work"][0]
    data.loc[row, "failed"] = 1
    with pytest.raises(
        be.InputError, match=rf"\(row {row}\) has failed = 1, which can happen only when"
    ):
        be.DynamicChoice(data, **keys)


def test_types_have_shares_by_the_first_states_that_vary():
    assert model(PANEL.drop(0), types=2).spec.shares == "1 + grade + age"
    assert "shares of the types do not depend" in notes(model(PANEL.drop(0), types=2, shares="1"))


def test_types_may_shift_a_category_and_have_shares_by_one():
    data = PANEL.assign(area=np.where(PANEL.rich, "town", "farm"))
    own = model(data, types=2, shares="area", shifts=["reward"], choices=rewards("area", "0"))
    names = {"reward[school, area[T.town], type 2]", "type_odds[area[T.town], type 1]"}
    assert names <= set(own.parameter_names)


def test_without_a_wage_the_scale_is_free_only_if_money_is_held():
    keys = {"choices": {"school": {"reward": "1 + rich"}, "work": {}}}
    keys["priors"] = {"shock_scale": {"distribution": "lognormal", "median": 1, "sd": 1}}
    with pytest.raises(be.InputError, match="only relative to the shocks' scale"):
        model(**keys)
    assert "shock_scale" in model(**keys, fixed={"reward[school, rich]": 1}).parameter_names


def test_a_state_in_steps_of_a_tenth_reaches_its_thresholds():
    states = {"grade": {"next": "grade + 0.1 * (choice == 'school')"}}
    options = rewards("1 + I(grade == 0.8)", "0")
    options["school"]["available"] = "grade < 0.9"
    tenths = model(PANEL.assign(grade=(PANEL.grade - 3) / 10), states=states, choices=options)
    whole = model(choices=rewards("1 + I(grade == 11)", "0"))
    same = tenths.log_likelihood(VALUES | {"wage": [2.3, 1]})
    np.testing.assert_allclose(same, whole.log_likelihood(VALUES))


def test_a_misspelt_label_of_a_state_or_a_trait_is_caught():
    def with_last(start="'none'", available="last != 'none'"):
        states = KEYS["states"] | {"last": {"next": "choice", "start": start}}
        options = KEYS["choices"] | {"home": {"available": available}}
        return model(PANEL.assign(area="town"), states=states, choices=options)

    for test, meant in ("last != 'wrk'", "work"), ("area == 'twon'", "town"):
        with pytest.raises(be.InputError, match=f'Did you mean "{meant}"'):
            with_last(available=test)
        with pytest.raises(be.InputError, match=f'Did you mean "{meant}"'):
            with_last().at(VALUES).policy(be.Policy("Typo", reward={"school": test}))
    assert 'Did you mean "school"' in notes(with_last("'scool'", "last != 'work'"))
    assert "starts as" not in notes(with_last())


def test_a_constant_start_for_someone_late_and_a_wage_without_a_choice_draw_warnings():
    states = {"grade": KEYS["states"]["grade"] | {"start": 10}}
    late = model(PANEL.drop(columns="grade").drop(3), states=states)
    assert "id 8 at age 17 (row 4) enters after the first period" in notes(late)
    assert '"pay" is ignored in 1 row (first: row 3) with no choice' in notes(
        model(with_cell(3, did=None))
    )
