import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.special import logsumexp, softmax

from bayesedu.inference import mixtures
from bayesedu.inference.checkpoint import SHARED, Checkpoint, Compartment
from bayesedu.inference.modes import find_modes
from bayesedu.inference.nuts import Compiled
from bayesedu.inference.samplers import Chains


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


def test_the_runs_of_one_chain_keep_apart_in_its_checkpoint(tmp_path):
    first, second = (Compartment(Checkpoint(tmp_path), name) for name in ("mode 1", "mode 2"))
    first.save(0, {"thin": 1}, {"x": np.zeros(2)})
    second.save(0, {"thin": 2}, {"x": np.ones(3)})
    first.save(0, {"thin": 4}, {"x": np.zeros(5)})
    assert [(run.load(0)[0], len(run.load(0)[1]["x"])) for run in (first, second)] == [
        ({"thin": 4}, 5),
        ({"thin": 2}, 3),
    ]
    assert first.load(1) == ({}, {})


@pytest.mark.verify
def test_the_posterior_holds_each_mode_by_its_mass_wherever_the_chains_run():
    """Two types, and three modes in each of their orders. A shallow valley parts the first two. The
    last has heavy tails, so Laplace's approximation gives it too little."""
    with pm.Model(coords={"type": ["1", "2"]}) as graph:
        x = pm.Normal("x", 0, 1000, dims="type")
        bumps = [
            (0.2, pm.Normal.dist([-6, -4], 0.1)),
            (0.1, pm.Normal.dist([-6, -3.65], 0.1)),
            (0.7, pm.StudentT.dist(5, mu=[5, 9], sigma=0.1)),
        ]
        logs = [np.log(w) + pm.logp(bump, y).sum() for w, bump in bumps for y in (x, x[::-1])]
        pm.Potential("bumps", pm.math.logsumexp(pm.math.stack(logs)))
    ready, centres = Compiled.of(graph), [[-6, -4], [-6, -3.65], [5, 9]]

    def sampler(saved):
        def start(rng):
            return {"x": rng.normal(rng.permutation(centres[rng.integers(3)]), 0.03)}

        return mixtures.MixtureNuts(
            ready, Chains(4, 200, 1, 1, Checkpoint(memory=saved)), start, "x", 24
        )

    whole = sampler(saved := {})
    groups = whole.sample(1000, 1)
    assert [len(run.modes) for run in whole.runs] == [1, 2]
    draws, modes = groups["posterior"]["x"].to_numpy(), groups["modes"]
    np.testing.assert_array_equal(modes["membership"] == 1, draws[..., 0] > 0)
    assert (draws[..., 0] > 0).mean() == pytest.approx(0.7, abs=0.02)
    assert draws[draws[..., 0] < 0, 1].mean() == pytest.approx(-4 + 0.35 / 3, abs=0.03)
    assert modes.attrs["r_hat_after"] < 1.01

    jobs = [{SHARED: saved[SHARED]} for _ in range(4)]
    for chain, own in enumerate(jobs):
        sampler(own).advance([chain], 1000, 1)
    resumed = sampler({k: entry for own in jobs for k, entry in own.items()}).sample(1000, 1)
    for name, group in groups.items():
        xr.testing.assert_equal(resumed[name], group)
