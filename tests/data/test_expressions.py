import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesedu import InputError
from bayesedu.data.design import Design
from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.data.table import Table
from tests.families.ordered_tobit.samples import students

TABLE = Table(students(30, 3))
FRAME = pd.DataFrame({"x": [1, 2, 4], "the area": ["a", "b", "a"]})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2", [2, 2, 2]),
        ("-x**2 / 2 + 1", [0.5, -1, -7]),
        ("(x > 1) + (x > 2)", [0, 1, 2]),
        ("1 < x <= 2 or not x - 1", [1, 1, 0]),
        ("where(`the area` == 'a', max(x, 3), np.sqrt(x * 2))", [3, 2, 4]),
        ("(x > 1) & (x < 4)", [0, 1, 0]),
        ("(9 or x)**(9**9 or x)", [1, 1, 1]),
    ],
)
def test_values(text, expected):
    np.testing.assert_array_equal(Expression(text).evaluate(FRAME), expected)


@pytest.mark.parametrize(
    "text",
    [
        "open('f')",
        "x.sum()",
        "np.load('f')",
        "x.__class__",
        "x[0]",
        "(lambda: 1)()",
        "[a for a in x]",
        "f'{x}'",
    ],
)
def test_python_is_refused(text):
    with pytest.raises(InputError):
        Expression(text)
    with pytest.raises(InputError):
        Formula(f"y ~ I({text})", "outcome")


@pytest.mark.parametrize(
    "terms",
    [
        "poly(x, 10**9)",
        "poly(x, 1000000)",
        "bs(x, df=1000000)",
        "I(x + 9**9**9)",
        "I(x == 'a' * 99999999999)",
        "C(x, levels=[1] * 99999999999)",
        "scale(x, _state=[])",
        " * ".join(f"I(x + {k})" for k in range(40)),
        "(" + " + ".join(f"I(x + {k})" for k in range(40)) + ")**9",
        "C(x):C(z):C(y)",
        "poly(x, 50):poly(z, 50)",
        "x + " * 5000 + "z",
        "I(" + "-" * 5000 + "x)",
    ],
    ids=lambda terms: terms[:30],
)
def test_formulas_past_the_limits_are_refused_before_they_are_built(terms):
    with pytest.raises(InputError):
        Design(Formula(f"grade ~ {terms}", "schooling"), Table(students()))


ALLOWED = ["x", "z", "area", "1", "2.5", "'city'", "log(", "I(", "C(", "poly(", "scale(", "np.exp("]
MARKS = [*"()+-*/:,{}[]`.<~|@=\"'", " ", "**", "==", " and ", " if ", " else ", " for ", " in "]
PYTHON = ["print(", "__import__('sys')", "np.ones(", ".__class__", ".sum()", "lambda ", "eval("]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(ALLOWED * 2 + MARKS + PYTHON), max_size=9).map("".join))
def test_any_text_is_arithmetic_or_is_refused(text):
    for build in [
        lambda: Design(Formula(f"grade ~ {text}", "schooling"), TABLE).formula.terms,
        lambda: Design(Formula(f"grade ~ I({text})", "schooling"), TABLE).formula.terms,
    ]:
        with suppress(InputError, KeyError):  # KeyError: a column that a model would have required
            assert not re.search(r"print|__|ones|\.sum|lambda|eval", str(build()))
    with suppress(InputError):
        expression = Expression(text)
        if set(expression.columns) <= set(TABLE.frame):
            assert expression.evaluate(TABLE.frame).shape == (30,)


@given(
    st.recursive(
        st.sampled_from(["x", "z", "2.0"]),
        lambda inner: st.tuples(inner, st.sampled_from("+-*<"), inner).map(
            lambda parts: f"(1.0 * ({' '.join(parts)}))"
        ),
    )
)
def test_arithmetic_means_what_it_does_in_python(text):
    expected = eval(text, dict(TABLE.frame))
    np.testing.assert_allclose(Expression(text).evaluate(TABLE.frame), expected)
