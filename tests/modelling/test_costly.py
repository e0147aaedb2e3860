"""How far a finer solver would move a posterior, where the answer has a closed form."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.costly import CostlyLikelihood

COUNTS = 10_000
DRAWS = Draws({"rate": norm.ppf((np.arange(200) + 0.5) / 200)[::-1, None] / np.sqrt(COUNTS)})


class Poisson(CostlyLikelihood):
    """Counts with this mean, whose log is the one parameter."""

    def __init__(self, mean):
        plain = {"point": np.array, "vector": np.array, "of": lambda x, _: x}
        super().__init__(SimpleNamespace(names=np.array(["rate"]), free=np.array([0]), **plain))
        self.mean = mean

    def score(self, vector):
        return COUNTS * (self.mean - np.exp(vector))

    observe = search = finer = pointwise = None


@pytest.mark.parametrize(("mean", "far"), [(1.02, False), (8, True), (200, True)])
def test_the_move_is_that_of_the_mode(mean, far):
    """Newton's step would be the mean less one."""
    own, other = Poisson(1), Poisson(mean)
    moved = own.moved(other, DRAWS, DRAWS.part(slice(2)))["rate"] - DRAWS["rate"][:2]
    assert moved == pytest.approx(np.log(mean), rel=0.07)
    accuracy = own.accuracy([other], DRAWS)
    assert accuracy.move == pytest.approx(np.log(mean) * np.sqrt(COUNTS), rel=0.07)
    assert ("could move further" in str(*accuracy.doubts("Refine it."))) == far
