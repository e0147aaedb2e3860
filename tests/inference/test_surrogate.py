import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp, softmax

from bayesedu.inference.checkpoint import Checkpoint
from bayesedu.inference.linearised import climb
from bayesedu.inference.samplers import Chains
from bayesedu.inference.staged import AS_THEY_ARE, Ridges
from bayesedu.inference.surrogate import DelayedAcceptance, Target

CENTRES, WIDTHS, MASSES = np.array([[-4.0, 0], [4, 1]]), np.array([0.2, 0.6]), np.array([0.3, 0.7])


class TwoHills:
    """The lower hill has more mass. The solution is the point itself."""

    chart = AS_THEY_ARE

    def solve(self, point):
        return point.copy()

    def density(self, point):
        gaps = (point - CENTRES) / WIDTHS[:, None]
        logs = np.log(MASSES / WIDTHS**2) - 0.5 * (gaps**2).sum(axis=1)
        return logsumexp(logs), -softmax(logs) @ (gaps / WIDTHS[:, None])

    def given(self, _, solution):
        return self.density(solution)[0]

    def given_with_gradient(self, point, solution):
        value, gradient = self.density(solution)
        return value, np.zeros(len(point)), gradient


def test_draws_are_shared_among_modes_by_their_mass_and_a_run_resumes(tmp_path):
    with pm.Model() as graph:
        pm.Normal("x", shape=2)
    hills, straight = TwoHills(), Ridges(*np.zeros((2, 0, 2)))
    target = Target(
        graph, hills, lambda x: x, straight, lambda _: [climb(hills, c) for c in CENTRES]
    )
    first, again = (
        DelayedAcceptance(target, Chains(2, 40, 1, 1, Checkpoint(tmp_path)), 1.0).sample(300, 1)
        for _ in range(2)
    )
    x, mode = first["posterior"]["x"].to_numpy(), first["modes"]["membership"].to_numpy()
    assert (mode == 2).mean() == pytest.approx(0.7, abs=0.03)
    assert ((x[..., 0] > 0) == (mode == 2)).all()
    assert [x[mode == k][:, 0].std() for k in (1, 2)] == pytest.approx(WIDTHS, rel=0.2)
    assert first["posterior"].equals(again["posterior"])
