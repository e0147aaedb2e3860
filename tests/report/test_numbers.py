"""Decimals follow the posterior s.d., and line up."""

import pandas as pd
import pytest

from bayesedu.report.blocks import Grid
from bayesedu.report.numbers import estimate, rounded


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (12.84321, 0.0123, "12.843"),
        (12.84321, 0.0999, "12.84"),
        (0.0012345, 4.0, "0.0"),
        (-0.0004, 0.5, "0.00"),
        (639296.4, 1234.0, "639,296"),
        (-4.5123e-7, 3e-8, "-4.51e-7"),
        (2.5, 0.0, "2.50"),
        (1 + 1e-16, 1e-17, "1.00"),
    ],
)
def test_the_sd_has_two_digits(value, sd, text):
    assert rounded(value, sd) == text


def test_a_value_that_does_not_vary_gets_no_interval():
    assert estimate(0.773, 0.773, 0.773) == "0.773 (the same in every draw)"
    assert estimate(2, 1, 3, "%") == "2.00% (95% interval 1.00% to 3.00%)"
    assert estimate(2, 1, 3, "1981 dollars").startswith("2.00 in 1981 dollars (")
    assert estimate(2, 1, 3, "$10,000").startswith("2.00 in units of $10,000 (")
    assert estimate(14, 10, 18, "months") == "14.0 months (95% interval 10.0 to 18.0)"


def test_a_policy_table_rounds_levels_by_their_own_sd_and_hides_rounding_noise():
    columns = ["baseline", "counterfactual", "effect", "lower", "upper", "baseline_sd"]
    rows = [
        [12.8412, 12.8553, 0.01412, 0.0101, 0.0182, 0.06],
        [0.5, 0.5, 3e-17, -2e-16, 1e-16, 0.02],
    ]
    table = pd.DataFrame(rows, columns=columns)
    table.insert(0, "quantity", ["a", "b"])
    assert Grid.of(table).rows == [
        ["a", "12.841", "12.855", "0.0141", "0.0101", "0.0182"],
        ["b", "0.500", "0.500", "0", "0", "0"],
    ]


def test_long_tails_do_not_blunt_the_interval():
    table = pd.DataFrame(
        {"p": ["x"], "mean": [3.14159], "sd": [900.0], "lower": [0.5], "upper": [4.0]}
    )
    assert Grid.of(table).rows == [["x", "3.14", "900.00", "0.50", "4.00"]]


def test_decimal_points_line_up():
    cells = ["1,234", "-0.0012", "(0.5)", "12.25"]
    padded = Grid(["", "x"], [False, True], [["", x] for x in cells]).padded(" ", " ")
    aligned = [row[1].rjust(14) for row in padded.rows]
    assert {text.index(".") for text in aligned[1:]} == {aligned[0].index("4") + 1}
