"""Weights, exports, comparisons, and labels that stay text."""

import csv

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesedu as be
from bayesedu.data.table import Table
from bayesedu.families.bivariate_hazard import simulation as spells
from bayesedu.families.optimal_stopping import simulation as lives
from bayesedu.inference import loo
from bayesedu.report.sheets import write_csv
from tests.families.bivariate_hazard import samples as hazard
from tests.families.optimal_stopping import samples as stopping
from tests.families.ordered_tobit.samples import model, students

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
AWKWARD = r"=SUM(A1) <b>$\frac{$ 5% & [x](y) | a_b"


def test_weights_act_like_repeated_rows_but_leave_the_posterior_alone():
    data = students().assign(w=np.arange(300) % 4)
    weighted, plain = (
        model(data, **changes).fit(seed=1, draws=20) for changes in [{"weights": "w"}, {}]
    )
    xr.testing.assert_equal(weighted.idata["posterior"], plain.idata["posterior"])
    repeated = type(plain)(model(data.loc[data.index.repeat(data.w)]), plain.idata)
    policy = be.Policy("P", set={"z": "z + 1"}, by="area")
    pd.testing.assert_frame_equal(weighted.policy(policy), repeated.policy(policy))
    pd.testing.assert_frame_equal(weighted.marginal_effects(), repeated.marginal_effects())
    observed = [fit.predictive_checks()["observed"] for fit in (weighted, repeated)]
    pd.testing.assert_series_equal(*observed)
    assert 'weighted by "w"' in repr(weighted)
    with pytest.raises(be.InputError, match="cannot be negative"):
        model(data, weights="x")


def doubled(first, second):
    """Weights of 2 for every third person; and the same people entered twice."""
    twice = [
        pd.concat([t, t[t.id % 3 == 0].assign(id=lambda d: d.id + 10_000)]) for t in (first, second)
    ]
    return (first.assign(w=1 + (first.id % 3 == 0)), second), twice


def test_weights_in_the_hazard_family():
    weighted, twice = doubled(*hazard.tables())
    models = hazard.model(weighted, weights="w"), hazard.model(twice)
    first, second = (
        spells.statistics(m.parts.data.inputs, spells.observed_ends(m.parts.data.inputs))
        for m in models
    )
    assert first == pytest.approx(second, rel=1e-9)
    fit = models[0].fit(seed=1, draws=10)
    policy = be.Policy("P", set={"x": "x + 1"}, convention="paper")
    again = type(fit)(models[1], fit.idata.copy(deep=True))
    for role in (
        "schooling",
        "outcome",
    ):  # The stored log hazard is that at each sample's own mean.
        centres = [m.parts.data.inputs.hazards[role].spells.centre for m in models]
        again.idata["posterior"][f"{role}_log_hazard"].values += (
            fit.idata["posterior"][role].values @ (centres[1] - centres[0])
        )[..., None]
    pd.testing.assert_frame_equal(fit.policy(policy), again.policy(policy))


def test_weights_in_the_stopping_family():
    weighted, twice = doubled(*stopping.tables())
    first, second = (
        lives.statistics(i, lives.Observed(i.completed, i.enrolled, i.log_wage))
        for i in (
            stopping.model(weighted, weights="w").parts.data.inputs,
            stopping.model(twice).parts.data.inputs,
        )
    )
    assert first == pytest.approx(second)


def test_labels_stay_text_everywhere(tmp_path):
    data = (
        students()
        .replace({"area": {"town": AWKWARD}})
        .assign(school=lambda d: AWKWARD + (d.school % 3).astype(str))
    )
    fit = model(data, outcome="y ~ area", title=AWKWARD, profiles={AWKWARD: {}}).fit(
        seed=1, draws=20
    )
    fit.policy(be.Policy(AWKWARD, set={"z": 1}))
    page = fit.report(tmp_path / "report.html").read_text()
    assert "<b>" not in page and "&lt;b&gt;" in page

    written = fit.export(tmp_path)
    latex, markdown = ((tmp_path / name).read_text() for name in ["policies.tex", "policies.md"])
    assert (
        r"\textless{}b\textgreater{}\$\textbackslash{}frac\{\$ 5\% \& {[}x{]}(y) \textbar{} a\_b"
        in latex
    )
    assert r"\<b>\$\\frac{\$ 5% & [x]\(y) \| a_b" in markdown
    assert "0 dropped" in latex and "did not converge" in markdown
    figures = [path for path in written if path.suffix == ".pdf"]
    assert len(figures) >= 4 and all(path.read_bytes().startswith(b"%PDF") for path in figures)

    write_csv(path := tmp_path / "policies.csv", fit.policy())
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert rows[-1]["policy"] == rows[-1]["group"] == f"'{AWKWARD}"
    assert any(row["effect"].startswith("-") for row in rows)
    assert Table.read(path).frame["policy"].iloc[0] == AWKWARD


def test_loo_in_chunks_is_arvizs_loo(monkeypatch):
    monkeypatch.setattr(loo, "CHUNK", 3000)
    values = -np.random.default_rng(0).gamma(2, 0.2, (400, 31))
    tree = xr.DataTree.from_dict(
        {"log_likelihood": xr.Dataset({"y": (("chain", "draw", "i"), values[None])})}
    )
    ours, whole = (
        loo.loo(values.__getitem__, 400, 1.0),
        arviz_stats.loo(tree, pointwise=True, reff=1.0),
    )
    assert (ours.elpd, ours.se, ours.p) == pytest.approx((whole.elpd, whole.se, whole.p))
    np.testing.assert_allclose(ours.pareto_k, whole.pareto_k)


def test_compare_ranks_fits_of_the_same_people():
    fits = {"wrong": model(schooling="grade ~ x + area").fit(seed=1), "right": model().fit(seed=1)}
    table = be.compare(fits)
    assert list(table.index) == ["right", "wrong"]
    assert table.at["wrong", "difference"] < -4 * table.at["wrong", "difference_se"] < 0
    with pytest.raises(be.InputError, match="same people"):
        be.compare([fits["right"], model(students(seed=1)).fit(seed=1)])


def test_loo_allows_for_a_likelihood_that_is_constant_but_for_rounding():
    values = np.column_stack(
        [np.random.default_rng(1).normal(-1, 0.1, 100), 1e-16 * (np.arange(100) % 2)]
    )
    found = loo.loo(lambda draw: values[draw], 100, 1.0)
    assert found.elpd_i.to_numpy() == pytest.approx(
        -np.log(np.exp(-values).mean(axis=0)), abs=0.002
    )
