import numpy as np
import pymc as pm
import pytest
from scipy.special import expit, logsumexp, softmax

from bayesedu.inference import tails
from bayesedu.inference.checkpoint import Checkpoint
from bayesedu.inference.hamiltonian import Gaussian
from bayesedu.inference.linearised import climb
from bayesedu.inference.samplers import Chains
from bayesedu.inference.staged import AS_THEY_ARE, Ridges
from bayesedu.inference.surrogate import DelayedAcceptance
from bayesedu.inference.target import Target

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


class Shelf:
    """A standard normal prior. In the first coordinate, the likelihood has a narrow peak, falls to
    nothing above it, and is flat below. Part of the prior passes through a curved solution."""

    chart = AS_THEY_ARE

    def solve(self, point):
        return point**2

    def density(self, point):
        value, gradient, by_solution = self.given_with_gradient(point, point**2)
        return value, gradient + 2 * point * by_solution

    def given(self, point, solution):
        return self.given_with_gradient(point, solution)[0]

    def given_with_gradient(self, point, solution):
        x = point[0]
        parts = np.array([-0.5 * (x / 0.05) ** 2, np.log(0.01) - np.logaddexp(0, 40 * x)])
        value = np.logaddexp(*parts)
        slope = np.exp(parts - value) @ [-x / 0.05**2, -40 * expit(40 * x)]
        prior = -0.3 * point @ point - 0.2 * solution.sum()
        return value + prior, np.array([slope, 0]) - 0.6 * point, np.full(2, -0.2)


class Wall(TwoHills):
    """A standard normal, which falls ever more steeply beyond one in the first coordinate."""

    def density(self, point):
        wall = np.exp(min(12 * (point[0] - 1), 50))
        return -0.5 * point @ point - wall, -point - [12 * wall, 0]


def target_of(posterior, starts):
    with pm.Model() as graph:
        pm.Normal("x", shape=2)
    straight = Ridges(*np.zeros((2, 0, 2)))
    return Target(
        graph, posterior, lambda x: x, straight, lambda _: [climb(posterior, x) for x in starts]
    )


def test_only_a_flat_tail_gets_jumps():
    near = Gaussian(np.zeros(2), np.diag([0.05, 1.0]))
    first, second = tails.flatness(lambda x: Shelf().density(x)[0], near)
    assert first > 1 and second == 0


@pytest.mark.parametrize("most_spread", [0, 1], ids=["exact gradient", "surrogate"])
def test_a_flat_tail_gets_its_mass_and_holds_no_chain_for_long(most_spread, tmp_path):
    grid = np.linspace(-6, 1, 1401)
    exact = softmax([Shelf().density(np.array([x, 0]))[0] for x in grid])[grid < -0.3].sum()
    chains = Chains(2, 40, 1, 1, Checkpoint(tmp_path))
    sampler = DelayedAcceptance(target_of(Shelf(), [np.zeros(2)]), chains, most_spread)
    found = sampler.sample(1500, 1)
    x = found["posterior"]["x"].to_numpy()
    far = x[..., 0] < -0.3
    assert found["surrogate"].attrs["exact"] == (most_spread == 0)
    assert x[..., 1].std() == pytest.approx(1, abs=0.07)
    assert far.mean() == pytest.approx(exact, abs=0.03)
    assert far.sum() / np.sum(far[:, 1:] > far[:, :-1]) < 5  # the mean length of a visit


def test_draws_are_shared_among_modes_by_their_mass_and_a_run_resumes(tmp_path):
    target = target_of(TwoHills(), CENTRES)
    first, again = (
        DelayedAcceptance(target, Chains(2, 40, 1, 1, Checkpoint(tmp_path)), 1.0).sample(300, 1)
        for _ in range(2)
    )
    x, mode = first["posterior"]["x"].to_numpy(), first["modes"]["membership"].to_numpy()
    assert (mode == 2).mean() == pytest.approx(0.7, abs=0.03)
    assert ((x[..., 0] > 0) == (mode == 2)).all()
    assert [x[mode == k][:, 0].std() for k in (1, 2)] == pytest.approx(WIDTHS, rel=0.2)
    assert first["posterior"].equals(again["posterior"])


def test_a_higher_target_shortens_the_steps_until_none_diverges():
    def lost(target):
        chains = Chains(2, 200, 1, 1, Checkpoint(), target)
        sampler = DelayedAcceptance(target_of(Wall(), [np.zeros(2)]), chains, None)
        return sampler.sample(1000, 1)["surrogate"]["diverged"].sum()

    assert lost(0.5) > 10 and lost(0.99) == 0
