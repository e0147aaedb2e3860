"""Weights on densities whose masses are known, and whose modes are not normal."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from bayesedu.inference.averaging import average

SIZE, CHAINS = 8, 4
CENTRES, SCALES, MASSES = np.array([0, 12, -25.0]), np.array([0.3, 1, 2]), [0.25, 0.65, 0.1]
SHAPE = stats.gumbel_r()


def log_density(points):
    z = (points[..., None, :] - CENTRES[:, None]) / SCALES[:, None]
    with np.errstate(over="ignore"):
        return logsumexp((-z - np.exp(-z)).sum(axis=-1) + np.log(MASSES / SCALES**SIZE), axis=-1)


def run(modes, rng):
    """Exact draws, each from the mode that is named for it."""
    standard = SHAPE.rvs((CHAINS, len(modes), SIZE), random_state=rng)
    return CENTRES[modes, None] + SCALES[modes, None] * standard


@pytest.mark.parametrize("known", [False, True])
def test_modes_are_kept_in_proportion_to_their_mass(known):
    """The second run is short, and the third falls into the first mode for a while."""
    rng, calls = np.random.default_rng(0), []
    runs = [run(np.array(modes), rng) for modes in ([0] * 900, [1] * 500, [2] * 700 + [0] * 200)]
    heights = [log_density(each) for each in runs] if known else None
    found = average(runs, lambda x: calls.append(1) or log_density(x), 1000, rng, 4000, heights)
    assert len(calls) <= 4000
    np.testing.assert_allclose(found.mass.mean(axis=0), MASSES, atol=0.025)
    assert np.ptp(found.mass, axis=0).min() > 0
    kept = np.take_along_axis(np.concatenate(runs, axis=1), found.kept[..., None], axis=1)
    np.testing.assert_array_equal(abs(kept.mean(axis=2)[..., None] - CENTRES).argmin(2), found.mode)
    np.testing.assert_allclose((found.mode == 1).mean(axis=1), found.mass[:, 1], atol=1e-3)


def test_runs_that_cover_the_same_ground_are_one_mode():
    rng = np.random.default_rng(0)
    runs = [run(np.full(600, mode), rng) for mode in (1, 0, 1)]
    found = average(runs, log_density, 600, rng, 4000)
    np.testing.assert_allclose(found.mass.mean(axis=0), [0.65 / 0.9, 0.25 / 0.9, 0], atol=0.025)
    assert all(len(set(row)) == 600 for row in found.kept)
    alone = average([runs[0], runs[2]], None, 600, rng)
    assert not alone.mode.any() and (alone.kept == 2 * np.arange(600)).all()


def test_a_run_of_a_few_draws_still_gives_an_answer():
    rng = np.random.default_rng(0)
    for count in (1, 4, 12):
        found = average([run(np.full(count, mode), rng) for mode in (0, 1)], log_density, 5, rng)
        assert found.kept.shape == (CHAINS, 5) and np.allclose(found.mass.sum(axis=1), 1)
