"""A formula under a policy is the same arithmetic in pandas, with every transform's state frozen."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import bayesedu as be
from bayesedu.data.design import Design
from bayesedu.data.expressions import Expression, as_read_in_format_1
from bayesedu.data.formula import Formula
from bayesedu.data.table import Table
from bayesedu.modelling.scenarios import apply_policy
from bayesedu.modelling.spec import PolicyCore

RNG = np.random.default_rng(0)
TYPED = pd.DataFrame(
    {
        "x": RNG.normal(size=40),
        "gpa": RNG.choice([1.7, 2.3, 2.9, 3.3], 40),
        "n": RNG.integers(60, 120, 40),
        "urban": RNG.random(40) < 0.5,
        "area": RNG.choice(["city", "farm", "town"], 40),
    }
)
TABLE = Table.read(TYPED.astype({"gpa": "float32", "n": "int8"}))

# A term is its text, and its value as a function of the fitted rows and the rows at hand.
LEAVES = [
    *(
        (name, lambda _, rows, name=name: rows[name].astype(float))
        for name in ("x", "gpa", "n", "urban")
    ),
    ("(gpa >= 2.3)", lambda _, rows: (rows.gpa >= 2.3).astype(float)),
    ("(area == 'City')", lambda _, rows: (rows.area == "city").astype(float)),
    ("((x > 0) | urban)", lambda _, rows: ((rows.x > 0) | (rows.urban == 1)).astype(float)),
    ("(70 < n <= 100)", lambda _, rows: rows.n.between(70, 100, "right").astype(float)),
]
PLAIN = {"-{}": lambda now, _: -now, "log1p(abs({}))": lambda now, _: np.log1p(now.abs())}
FITTED = {
    "center({})": lambda now, then: now - then.mean(),
    "scale({})": lambda now, then: (now - then.mean()) / then.std(),
}
JOINS = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({} * {})": np.multiply,
    "max({}, {})": np.maximum,
}


def terms(unary):
    def wrap(form, term):
        text, value = term
        return form.format(text), lambda then, rows: unary[form](
            value(then, rows), value(then, then)
        )

    def join(form, first, second):
        return form.format(first[0], second[0]), lambda *on: JOINS[form](
            first[1](*on), second[1](*on)
        )

    def extend(inner):
        forms = st.sampled_from(list(JOINS))
        twice = st.builds(lambda form, term: join(form, term, term), forms, inner)
        return (
            st.builds(wrap, st.sampled_from(list(unary)), inner)
            | st.builds(join, forms, inner, inner)
            | twice
        )

    return st.recursive(st.sampled_from(LEAVES), extend, max_leaves=5)


def design(text, table=TABLE):
    return Design(Formula(f"y ~ {text}", "outcome"), table)


@settings(max_examples=200)
@given(
    terms(PLAIN | FITTED),
    st.dictionaries(st.sampled_from(["x", "gpa", "n"]), terms(PLAIN)),
    st.booleans(),
)
def test_a_random_formula_under_a_random_policy(term, changes, moves):
    text, value = term
    before = value(TYPED, TYPED)
    assume(
        np.isfinite(before).all()
        and before.std() > 1e-4 * (1 + before.abs().max())
        and before.abs().max() < 1e9
    )
    moved = {column: change[0] for column, change in changes.items()} | (
        {"area": "'farm'"} if moves else {}
    )
    after = TYPED.assign(**{column: change[1](TYPED, TYPED) for column, change in changes.items()})
    after["area"] = "farm" if moves else after.area
    fitted = design(f"I({text})")
    np.testing.assert_allclose(fitted.matrix[:, 1], before, atol=1e-9)
    changed = apply_policy(PolicyCore(name="P", set=moved), TABLE, moved)
    np.testing.assert_allclose(fitted.on(changed)[:, 1], value(TYPED, after), atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "poly(center(x) * center(x), 3)",
        "bs(scale(x) + scale(x), df=5):urban",
        "cr(x, df=4)",
        "scale(poly(x, 2))",
    ],
)
def test_a_basis_keeps_its_state_on_other_rows(text):
    fitted = design(text)
    np.testing.assert_allclose(fitted.on(Table(TABLE.frame[:7])), fitted.matrix[:7], atol=1e-12)


def test_a_contrast_needs_no_brackets():
    expected = np.column_stack(
        [1.0 * (TYPED.area == name) - (TYPED.area == "town") for name in ("city", "farm")]
    )
    for text in ["C(area, contr.sum)", "C(area, contr.sum())"]:
        np.testing.assert_array_equal(design(text).matrix[:, 1:], expected)
    assert design("C(x > 0)").names[1] == "C(x > 0)[T.True]"
    assert design("C(area, Treatment('town'))").names[1].endswith("[T.city]")


def test_a_column_may_have_a_functions_name():
    table = Table(TYPED.rename(columns={"n": "log", "x": "scale"}))
    expected = np.column_stack([np.log(TYPED.n), (TYPED.x - TYPED.x.mean()) / TYPED.x.std()])
    np.testing.assert_allclose(design("log(log) + scale(scale)", table).matrix[:, 1:], expected)


@pytest.mark.parametrize("text", ["x > 0 & n < 90", "urban & n > 90", "n > 90 | urban"])
def test_a_comparison_beside_and_or_needs_brackets(text):
    for build in (lambda: design(f"I({text})"), PolicyCore(name="P", set={"x": text}).expressions):
        with pytest.raises(be.InputError, match="brackets around each comparison"):
            build()


@pytest.mark.parametrize("empty", ["city", "town"])
def test_an_empty_cell_leaves_the_other_cells_their_own_means(empty):
    rows = TYPED.assign(size=np.where(TYPED.urban, "large", "small")).query(
        "area != @empty or urban"
    )
    fitted = design("area * size", Table(rows))
    assert f"nobody has area = {empty} and size = small" in str(fitted.findings[0])
    means = fitted.matrix @ np.linalg.solve(
        fitted.matrix.T @ fitted.matrix, fitted.matrix.T @ rows.x
    )
    np.testing.assert_allclose(means, rows.groupby(["area", "size"]).x.transform("mean"))
    np.testing.assert_array_equal(fitted.on(Table(rows)), fitted.matrix)


def test_a_label_that_never_occurs_is_pointed_out():
    [found] = design("I((area == 'twon') | urban)").findings
    assert 'Did you mean "town"' in found.remedy


def test_a_fit_of_format_1_keeps_the_term_that_it_was_fitted_to():
    then = design("I((x > 0) + (n > 90))", Table(TYPED, format_version=1))
    np.testing.assert_array_equal(then.on(Table(TYPED))[:, 1], (TYPED.x > 0) | (TYPED.n > 90))
    assert "Fit the model again" in then.findings[0].remedy
    assert not design("I(x > 0) + scale(n)", Table(TYPED, format_version=1)).findings


def test_a_saved_expression_without_brackets_keeps_its_meaning():
    frame = TYPED.rename(columns={"urban": "in tówn"})
    then = Expression(as_read_in_format_1("x > 1 & `in tówn` < 2"))
    np.testing.assert_array_equal(then.evaluate(frame), TYPED.x > TYPED.urban)
