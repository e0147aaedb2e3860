"""How a panel is drawn."""

import numpy as np
import pytest
from scipy import stats

from bayesedu.report.exhibits import Panel, Series
from bayesedu.report.figures import chart
from bayesedu.report.gallery import _overlay


@pytest.mark.parametrize(("x", "limits"), [([16, 17], "get_ylim"), (["a", "b"], "get_xlim")])
def test_the_zero_line_marks_a_zero_effect(x, limits):
    [axes] = chart([Panel("Effects", [Series(x, [5.0, 6.0])], zero_line=True)]).axes
    low, high = getattr(axes, limits)()
    assert low <= 0 and 6 <= high < 7


def test_a_posterior_of_few_draws_is_still_drawn_as_its_density():
    normal = stats.norm.ppf(np.linspace(0.005, 0.995, 100))
    posterior, prior = _overlay("", 1000 * normal, normal).series
    assert posterior.y == pytest.approx(stats.norm.pdf(posterior.x), abs=0.08)
    assert np.max(prior.y) < 0.01
