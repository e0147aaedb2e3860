import numpy as np
import pandas as pd
import pytest

from bayesedu import InputError
from bayesedu.data.design import Formula
from bayesedu.data.expressions import Expression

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
