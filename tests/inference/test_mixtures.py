import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp, softmax

from bayesedu.inference import mixtures
from bayesedu.inference.modes import find_modes


def test_modes_and_their_masses():
    """Three normal bumps, of which the narrowest is the highest but not the heaviest."""
    centres, sds, weights = (
        np.array([[0, 0], [6, 0], [0, 6.0]]),
        np.array([0.2, 0.7, 0.5]),
        [0.3, 0.6, 0.1],
    )

    def density(x):
        logs = np.log(weights / sds**2) - ((x - centres) ** 2).sum(axis=1) / (2 * sds**2)
        return logsumexp(logs), softmax(logs) @ ((centres - x) / sds[:, None] ** 2)

    starts = np.repeat(centres, 3, axis=0) + np.random.default_rng(0).normal(0, 0.3, (9, 2))
    modes = find_modes(density, starts)
    np.testing.assert_allclose([mode.point for mode in modes], centres[[1, 0, 2]], atol=1e-3)
    np.testing.assert_allclose(
        np.exp([mode.log_mass for mode in modes]), [0.6, 0.3, 0.1], rtol=1e-3
    )
    assert [mode.starts for mode in modes] == [3, 3, 3]


@pytest.mark.parametrize("second_mode", [False, True])
def test_relabelling_removes_switching_and_nothing_else(second_mode):
    """Two of the types have the same first trait, so sorting on it would mix them up."""
    rng = np.random.default_rng(0)
    truth = rng.normal([[0, 0], [1, -1], [1.02, 1]], 0.1, (4, 500, 3, 2))
    truth[2:, :, 0] += 0.5 * second_mode
    order = np.array([rng.permutation(3) for _ in range(8)]).repeat(250, axis=0).reshape(4, 500, 3)
    switched = np.take_along_axis(truth, order[..., None], axis=2)
    raw = xr.Dataset(
        {name: (("chain", "draw", "type"), switched[..., k]) for k, name in enumerate("ab")}
    )
    relabelled = mixtures.relabel(raw, mixtures.Labelling.of(switched).order(switched))
    np.testing.assert_array_equal(relabelled["b"], truth[..., 1])
    r_hats = {"r_hat_before": raw, "r_hat_after": relabelled}
    verdict = mixtures.diagnosis(
        xr.Dataset(attrs={k: mixtures.worst_r_hat(v, "ab") for k, v in r_hats.items()})
    )
    assert ("real multimodality" if second_mode else "harmless") in verdict
