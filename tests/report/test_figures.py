"""How a panel is drawn."""

import pytest

from bayesedu.report.exhibits import Panel, Series
from bayesedu.report.figures import chart


@pytest.mark.parametrize(("x", "limits"), [([16, 17], "get_ylim"), (["a", "b"], "get_xlim")])
def test_the_zero_line_marks_a_zero_effect(x, limits):
    [axes] = chart([Panel("Effects", [Series(x, [5.0, 6.0])], zero_line=True)]).axes
    low, high = getattr(axes, limits)()
    assert low <= 0 and 6 <= high < 7
