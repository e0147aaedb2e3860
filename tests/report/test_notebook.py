"""What a notebook shows, and what ArviZ and PyMC make of a fit."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from scipy import stats

import bayesedu as be
from bayesedu.inference import lazy_likelihood
from tests.modelling.test_storage import WITH_DATA
from tests.report.samples import AWKWARD, POLICY, fitted, people, visible
from tests.report.test_browser import NEWER, verified_if_slow

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit():
    found = fitted(people(), "pay ~ dist", title=AWKWARD, labels={"dist": AWKWARD})
    found.policy(POLICY)
    return found


def test_models_and_fits_show_themselves(fit):
    at = fit.model.at({"outcome": [20, 0], "outcome_sd": 1})
    for shown in fit.model, fit, at, be.table(fit, title=AWKWARD):
        assert AWKWARD in visible(page := shown._repr_html_()) and "<b>" not in page
    assert fit.verdict in visible(fit._repr_html_())


def test_each_figure_of_the_report_can_be_edited(fit, tmp_path):
    page = fit.report(tmp_path / "report.html").read_text()
    names = [caption.partition('"')[0] for caption in page.split('fit.plot("')[1:]]
    assert len(names) == page.count("<img") >= 5
    for name in names:
        figure = fit.plot(name)
        assert isinstance(figure, Figure) and figure._repr_png_()[1:4] == b"PNG"
    figure.axes[0].set_title("Mine")
    figure.savefig(tmp_path / "mine.svg")
    assert "Mine" in (tmp_path / "mine.svg").read_text() and not plt.get_fignums()
    assert fit.plot(name).axes[0].get_title() != "Mine"
    with pytest.raises(be.InputError, match='Did you mean "trace"'):
        fit.plot("traces")


def test_the_likelihood_is_the_normal_density_at_each_draw(fit):
    data, at = people(), {"chain": 2, "draw": [3, 700]}
    draws = fit.idata["posterior"].to_dataset().isel(at)
    means = draws["outcome"].to_numpy() @ [np.ones(200), data["dist"]]
    expected = stats.norm.logpdf(
        data["pay"].to_numpy(), means, draws["outcome_sd"].to_numpy()[:, None]
    )
    np.testing.assert_allclose(fit.idata["log_likelihood"]["observed"].isel(at), expected)


def test_arviz_works_on_a_fit(fit):
    theirs, worse = az.loo(fit.idata, pointwise=True), fitted(people(), "pay ~ noise")
    assert theirs.elpd == pytest.approx(fit.loo().elpd, abs=0.2)
    for each in (lambda x: x.idata), (lambda x: x.loo()):
        assert list(az.compare({"worse": each(worse), "better": each(fit)}).index) == [
            "better",
            "worse",
        ]
    assert az.summary(fit.idata, round_to="none").at["outcome[dist]", "mean"] == pytest.approx(
        fit.summary().at["outcome[dist]", "mean"]
    )
    az.plot_khat(fit.loo())
    az.plot_forest(fit.idata, var_names=["outcome"])
    plt.close("all")


@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
def test_the_likelihood_is_not_saved_and_never_outlives_its_model(fit, tmp_path, monkeypatch):
    own = fit.idata["log_likelihood"]["observed"][0, 0]
    for include_data in True, False:
        with xr.open_datatree(fit.save(tmp_path / "fit.nc", include_data=include_data)) as saved:
            assert "log_likelihood" not in saved.children
    for copy in pickle.loads(pickle.dumps(fit)).idata, pickle.loads(pickle.dumps(fit.idata)):
        xr.testing.assert_equal(copy["log_likelihood"]["observed"][0, 0], own)
    other = type(fit)(be.OrderedTobit(people(1), outcome="pay ~ dist"), fit.idata)
    assert not np.allclose(other.idata["log_likelihood"]["observed"][0, 0], own)
    monkeypatch.setattr(lazy_likelihood, "MOST_VALUES", 1000)
    assert "log_likelihood" not in type(fit)(fit.model, fit.idata).idata.children
    pd.testing.assert_frame_equal(other.summary(), fit.summary())


@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning", "ignore:Estimated shape")
@pytest.mark.parametrize("path", [*map(verified_if_slow, WITH_DATA + NEWER)])
def test_every_familys_likelihood_is_the_one_that_its_loo_uses(path):
    fit = be.load(path)
    values, own = fit.idata["log_likelihood"]["observed"], fit.analysis.pointwise
    np.testing.assert_allclose(values[0, 0], own(0), rtol=1e-6)
    assert "<table>" in fit._repr_html_() and "<table>" in fit.model._repr_html_()
