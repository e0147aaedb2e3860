"""Cross-validation in one pass, against ArviZ with every value in memory."""

import arviz_stats
import numpy as np
import pytest
import xarray as xr

from bayesedu.inference import loo


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(("chunk", "tolerance"), [(loo.CHUNK, 1e-9), (1000, 1e-4)])
def test_light_and_heavy_tails(chunk, tolerance, monkeypatch):
    """A small chunk gives the many blocks and the single precision of a large sample."""
    monkeypatch.setattr(loo, "CHUNK", chunk)
    rng = np.random.default_rng(0)
    values = -500 - np.geomspace(0.001, 2, 60) * rng.normal(size=(2, 400, 60)) ** 2
    groups = {
        "posterior": xr.Dataset({"x": (("chain", "draw"), values[..., 0])}),
        "log_likelihood": xr.Dataset({"y": (("chain", "draw", "person"), values)}),
    }
    expected = arviz_stats.loo(xr.DataTree.from_dict(groups), pointwise=True, reff=1.0)
    found = loo.loo(values.reshape(800, -1).__getitem__, 800, 1.0)
    assert found.warning and found.pareto_k.min() < 0.3
    for name in ("elpd_i", "pareto_k", "p", "se"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 0, tolerance)
