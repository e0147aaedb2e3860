"""The sampler's density on a sample that it takes in several stretches."""

import numpy as np
import pytest

from custom_samplers.system.density import STRETCH, evaluate
from custom_samplers.system.state import copy_of
from custom_samplers.system.sweeps import state_at
from tests.families.system.samples import DESIGNS, MARKS, model, people
from tests.stand_ins import few_of

pytestmark = MARKS
DATA = people(2 * STRETCH + 900)


def near_the_guess(design, data):
    tuning, rng = model(design, data).parts.likelihood.tuning, np.random.default_rng(1)
    point, scores = (x + 0.05 * rng.normal(size=x.shape) for x in (tuning.point, tuning.scores))
    return tuning.target, state_at(tuning.target, point, scores, rng)


@pytest.mark.parametrize("design", few_of(list(DESIGNS), [list(DESIGNS).index("groups")]))
def test_the_gradient_is_that_of_the_height(design):
    (target, state), rng = near_the_guess(design, DATA), np.random.default_rng(2)
    moves, heights = [rng.normal(size=x.shape) for x in (state.point, state.scores)], []
    for step in (-1e-6, 1e-6):
        moved = copy_of(state, False)
        moved.point[:] += step * moves[0]
        moved.scores[:] += step * moves[1]
        evaluate(target, moved)
        heights.append(moved.height[0])
    slope = state.by_point @ moves[0] + (state.by_scores * moves[1]).sum()
    assert (heights[1] - heights[0]) / 2e-6 == pytest.approx(slope, rel=1e-5)


def test_the_order_of_the_people_does_not_matter():
    heights = [near_the_guess("top codes", x)[1].height[0] for x in (DATA, DATA.iloc[::-1])]
    assert heights[0] == pytest.approx(heights[1], abs=1e-3)
