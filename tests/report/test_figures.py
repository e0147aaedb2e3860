"""How a panel is drawn."""

import pytest
from matplotlib.figure import Figure

from bayesedu.report.exhibits import Panel, Series
from bayesedu.report.figures import _draw


@pytest.mark.parametrize(("x", "limits"), [([16, 17], "get_ylim"), (["a", "b"], "get_xlim")])
def test_the_zero_line_marks_a_zero_effect(x, limits):
    axes = Figure().subplots()
    _draw(axes, Panel("Effects", [Series(x, [5.0, 6.0])], zero_line=True), 40)
    low, high = getattr(axes, limits)()
    assert low <= 0 and 6 <= high < 7
