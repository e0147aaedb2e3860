"""A fit that keeps less of its effects gives the results of one that keeps them all."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesedu as be
from bayesedu.inference import checkpoint, keeping
from tests.families.bivariate_hazard import samples as hazard
from tests.families.ordered_tobit import samples as tobit
from tests.families.system import samples as system
from tests.stand_ins import unconcerned

pytestmark = unconcerned
RUN = {"seed": 1, "chains": 2, "draws": 400}
GROUPED = [
    pytest.param(tobit.model, id="tobit"),
    pytest.param(lambda: system.model("groups"), id="system", marks=system.MARKS),
]


@pytest.fixture(scope="module")
def hazards():
    return [hazard.model().fit(**RUN, keep_effects=keep) for keep in (False, True)]


def test_summaries_of_frailties_are_those_of_the_draws(hazards, tmp_path):
    lean, whole = hazards
    assert "frailty" not in lean.idata["posterior"]
    lean.save(tmp_path / "fit.nc")
    for fit in (lean, be.load(tmp_path / "fit.nc")):
        pd.testing.assert_frame_equal(
            fit.frailties(), whole.frailties(), check_dtype=False, atol=1e-5
        )
    pd.testing.assert_frame_equal(lean.summary(), whole.summary())
    more = be.Policy("More", set={"x": "x + 1"})
    pd.testing.assert_frame_equal(lean.policy(more), whole.policy(more))
    assert lean.loo().elpd == whole.loo().elpd


def test_frailties_that_are_drawn_again_have_the_same_posterior(hazards):
    again = hazards[0].frailty_draws(800)["frailty"]
    kept = hazards[1].idata["posterior"]["frailty"]
    mean, sd = kept.mean(["chain", "draw"]), kept.std(["chain", "draw"])
    gaps = (again.mean(["chain", "draw"]) - mean) / sd
    assert np.sqrt((gaps**2).mean()) < 1.5 * np.sqrt(2 / 800)
    assert float((again.std(["chain", "draw"]) / sd).mean()) == pytest.approx(1, abs=0.01)


def test_a_model_without_frailties_says_so():
    with pytest.raises(be.InputError, match="frailty = true"):
        hazard.model(frailty=False).fit(seed=1, draws=10).frailties()


@pytest.mark.verify
def test_nuts_keeps_summaries_too():
    short = {"seed": 1, "chains": 2, "draws": 30, "tune": 60, "sampler": "nuts"}
    lean, whole = (hazard.model().fit(**short, keep_effects=keep) for keep in (False, True))
    assert "frailty" not in lean.idata["posterior"]
    pd.testing.assert_frame_equal(lean.frailties(), whole.frailties())


@pytest.mark.parametrize("model", GROUPED)
def test_the_effects_of_very_many_groups_are_thinned(model, monkeypatch, tmp_path):
    monkeypatch.setattr(keeping, "MOST_VALUES", 10)
    lean, whole = (model().fit(**RUN, keep_effects=keep) for keep in (False, True))
    lean.save(tmp_path / "fit.nc")
    lean = be.load(tmp_path / "fit.nc")
    effects, posterior = lean.idata["effects"].to_dataset(), whole.idata["posterior"].to_dataset()
    assert effects.sizes["draw"] == 100
    for name in effects:
        np.testing.assert_array_equal(effects[name], posterior[name][:, ::4])
    pd.testing.assert_frame_equal(lean.summary(), whole.summary())

    overall, each = (be.Policy("P", set={"x": "x + 1"}, by=by) for by in (None, "school"))
    pd.testing.assert_frame_equal(lean.policy(overall), whole.policy(overall))
    found, exact = lean.policy(each), whole.policy(each)
    sd = (exact["upper"] - exact["lower"]) / 3.92
    assert (abs(found["effect"] - exact["effect"]) <= 0.3 * sd + 1e-12).all()
    assert lean.loo().elpd == pytest.approx(whole.loo().elpd, abs=3)
    lean.report(tmp_path / "report.html")
    assert "kept at only 200 draws" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("family", [tobit, hazard])
def test_a_resumed_run_keeps_the_same(family, monkeypatch, tmp_path):
    monkeypatch.setattr(keeping, "MOST_VALUES", 10)
    monkeypatch.setattr(f"{type(family.model().step()).__module__}.ROW_SWEEPS", 50_000)
    save = checkpoint.Checkpoint.save

    def save_then_fail(self, chain, progress, arrays):
        save(self, chain, progress, arrays)
        if 0 < progress["draw"] < RUN["draws"]:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint.Checkpoint, "save", save_then_fail)
        patch.setattr(checkpoint.Checkpoint, "is_due", lambda *_: True)
        family.model().fit(**RUN, cores=1, checkpoint=tmp_path)
    resumed, whole = (family.model().fit(**RUN, checkpoint=where) for where in (tmp_path, None))
    xr.testing.assert_allclose(*(x.idata["effects"].to_dataset() for x in (resumed, whole)))
