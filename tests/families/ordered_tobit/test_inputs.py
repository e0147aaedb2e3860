import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from tests.families.ordered_tobit.samples import TRUTH, model, students

WORDS = {9: "ninth", 10: "tenth", 11: "eleventh", 12: "diploma"}


def changed(column, row, value):
    data = students().astype({column: object} if isinstance(value, str) else {})
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (None, {"schooling": "grade ~ x + areas"}, r'no column "areas".*Did you mean "area"'),
        (None, {"group": "shcool"}, r'no column "shcool".*"school"'),
        (
            changed("grade", 7, 13),
            {},
            r'"grade" has the value 13 in 1 row \(first: row 7\).*Add 13',
        ),
        (changed("y", 5, 1.5), {}, r'"y" has the value 1.5.*row 5.*limits = \[0, 1\]'),
        (students().replace({"grade": WORDS}), {"levels": None}, "order is unknown.*levels ="),
        (None, {"levels": [8, 9, 10, 11, 12]}, 'level 8 of column "grade" is empty'),
        (None, {"levels": [9, 9, 10]}, "repeats a level"),
        (students().assign(grade=9), {"levels": None}, "2 to 50 are needed"),
        (
            students().assign(w=lambda d: d.x - 2 * d.z),
            {"schooling": "grade ~ x + z + w"},
            '"w" is collinear with "x", "z"',
        ),
        (None, {"outcome": "y ~ x + finished"}, '"grade = 11" is collinear with.*"finished"'),
        (students().assign(z=3), {}, '"z" is constant'),
        (
            changed("x", 4, np.nan),
            {},
            r'missing from "x" in 1 row \(first: row 4\).*missing = "drop"',
        ),
        (changed("x", 4, np.inf), {}, '"x" has the value inf'),
        (changed("x", 4, "refused"), {}, '"x" has the value "refused".*numbers are needed'),
        (None, {"schooling": "grade ~ log(z)"}, r'"log\(z\)".*not a finite number'),
        (None, {"outcome": "y ~ x + grade"}, "enters by itself"),
        (None, {"outcome": "y ~ x - 1"}, "needs its intercept"),
        (None, {"outcome": "y = x"}, 'must read "column ~ terms"'),
        (None, {"outcome": "y ~ x +"}, "cannot be read"),
        (None, {"outcome": "finished ~ x"}, "scale cannot be learned"),
        (None, {"outcome": None}, "limits belongs to the outcome equation"),
        (None, {"outcome": "y ~ x + x^2"}, r"Write I\(x\*\*2\)"),
        (None, {"outcome": "y ~ x + (1|school)"}, "use the key group"),
        (None, {"outcome": "y ~ family income"}, "backticks"),
        (students().assign(y=pd.Timedelta(days=3)), {}, "dates or times"),
        (None, {"parameters": {"weights": "x"}}, "Move it above"),
        (None, {"sampling": {"weights": "x"}}, "Move it above"),
        (None, {"priors": {"returns": {"sd": 1}}}, "needs a distribution"),
        (None, {"policy": {"name": "P"}}, "double brackets"),
        (None, {"policy": [{"name": "P", "set": {"z": "max(z)"}}]}, r"write max\(x, y\)"),
        (None, {"policy": [{"name": "P", "set": {"z": "area == 'citty'"}}]}, 'Did you mean "city"'),
        (None, {"policy": [{"name": "P", "set": {"z": "area < 'city'"}}]}, "no order"),
        (
            None,
            {"outcome": "y ~ area", "policy": [{"name": "P", "set": {"area": "city"}}]},
            "own quotes",
        ),
        (None, {"limits": (1, 0)}, "must rise"),
        (None, {"group": "x"}, "300 different values in 300 rows"),
        (None, {"limit": (0, 1)}, 'key "limit" is unknown. Did you mean "limits"'),
        (None, {"missing": "skip"}, "missing = 'skip' is not valid.*'error' or 'drop'"),
        (None, {"sampling": {"sead": 1}}, '"sampling.sead" is unknown. Did you mean "seed"'),
        (
            None,
            {"priors": {"returns": {"distribution": "normal", "sd": 1, "men": 0}}},
            '"priors.returns.men".*"mean"',
        ),
        (
            None,
            {"priors": {"returns": {"distribution": "normal", "sd": {"8": 1}}}},
            'names the term "8"',
        ),
        (
            None,
            {"priors": {"group_cov": {"distribution": "inverse_wishart", "df": 2, "scale": 1}}},
            "at least 4",
        ),
        (None, {"profiles": {"A": {"xx": 1}}}, 'Profile "A" sets "xx"'),
        (
            None,
            {"policy": [{"name": "P", "set": {"area": 1}}]},
            'sets "area", which is not a covariate',
        ),
        (
            None,
            {"policy": [{"name": "P", "set": {"z": "w + 1"}}]},
            'no column "w", which policy "P"',
        ),
        (None, {"policy": [{"name": "P", "set": {"z": "grade"}}]}, "which the model explains"),
        (None, {"policy": [{"name": "P", "set": {"grade": "grade + 1"}}]}, 'policy "P".*value 13'),
        (
            None,
            {"policy": [{"name": "P", "set": {"grade": "where(y > 0, 12, grade)"}}]},
            'reads "y"',
        ),
        (None, {"policy": [{"name": "P"}, {"name": "P"}]}, 'two policies are named "P"'),
        (
            None,
            {"schooling": "grade ~ z + area", "policy": [{"name": "P", "set": {"area": "'moon'"}}]},
            '"moon".*Use one of: city',
        ),
        (
            None,
            {
                "schooling": "grade ~ z + C(school)",
                "policy": [{"name": "P", "set": {"school": 99}}],
            },
            r"fitted data do not have: 99\. Keep",
        ),
    ],
)
def test_bad_input_is_explained(data, settings, message):
    with pytest.raises(be.InputError, match=message):
        model(data, **settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"returns[8]": 0.1}, r'"returns\[8\]", which is no parameter'),
        ({"cutpoint[10|11]": 1.2}, "between 0 and 1"),
        ({"error_cov[schooling, outcome]": 3}, "positive definite"),
        ({"outcome[x]": np.nan}, "finite number"),
        ({"returns": [1, 2]}, "one value for each"),
    ],
)
def test_bad_parameter_values_are_explained(changes, message):
    with pytest.raises(be.InputError, match=message):
        model(group=None).log_likelihood(TRUTH | changes)


def test_dropped_rows_are_counted():
    dropped = model(changed("x", 4, np.nan), missing="drop", group=None)
    assert "299 rows used, 1 dropped" in repr(dropped)
    whole = model(group=None).log_likelihood(TRUTH)
    np.testing.assert_allclose(dropped.log_likelihood(TRUTH), np.delete(whole, 4))


def test_levels_take_the_order_given():
    words = students().replace({"grade": WORDS})
    ordered = words.assign(grade=pd.Categorical(words.grade, list(WORDS.values()), ordered=True))
    expected = students().grade - 9
    for text in [model(words, levels=list(WORDS.values())), model(ordered, levels=None)]:
        np.testing.assert_array_equal(text.parts.data.inputs.sample.level, expected)
    np.testing.assert_array_equal(
        model(levels=[12, 11, 10, 9]).parts.data.inputs.sample.level, 3 - expected
    )


def test_stata_levels_by_code_or_by_label(tmp_path):
    data = students().assign(y=lambda d: d.y.clip(0.1).astype("float32"))
    data.to_stata(path := tmp_path / "students.dta", value_labels={"grade": WORDS})
    for levels in [None, list(WORDS), list(WORDS.values())]:
        sample = model(path, levels=levels, limits=(0.1, 1)).parts.data.inputs.sample
        np.testing.assert_array_equal(sample.level, data.grade - 9)
        assert (sample.outcome == 0.1).sum() == (students().y <= 0.1).sum()


def test_no_exclusion_restriction_draws_a_warning(recwarn):
    model()
    model(schooling="grade ~ x", correlated=False)
    assert not recwarn
    with pytest.warns(be.ModelWarning, match="only functional form"):
        model(schooling="grade ~ x + I(x**2)")


def test_a_limit_on_the_wrong_scale_draws_a_warning():
    data = students().assign(wage=lambda d: np.exp(d.latent).clip(upper=2))
    with pytest.warns(be.ModelWarning, match="use 0.693"):
        model(data, outcome="log(wage) ~ x", limits=(None, 2))
