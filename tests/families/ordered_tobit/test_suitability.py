"""Data that do not suit the model: the right answer if there is one, or advice that works."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayesedu as be
from bayesedu.families.ordered_tobit.results import values_of
from tests.families.ordered_tobit.samples import students

QUICK = {"seed": 1, "chains": 2, "draws": 200}
pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
DATA = students(600)
BOTH = {"schooling": "finished ~ x + z", "outcome": "latent ~ x"}
CAPPED = DATA.assign(pay=np.exp(6.5 + DATA.latent).clip(upper=999))
AS_PROBIT = {"schooling": "good ~ x + finished", "outcome": None}


def test_a_binary_probit_is_statsmodels():
    peer = sm.Probit(DATA.finished, sm.add_constant(DATA.x)).fit(disp=0)
    fit = be.OrderedTobit(DATA, schooling="finished ~ x").fit(**QUICK)
    row = fit.policy(be.Policy("P", set={"x": "x + 1"})).iloc[-1]
    after = stats.norm.cdf(peer.fittedvalues + peer.params.x).mean()
    assert [row.baseline, row.counterfactual] == pytest.approx(
        [peer.predict().mean(), after], abs=0.005
    )
    assert fit.marginal_effects().effect.iloc[-1] == pytest.approx(row.effect)
    assert fit.loo().elpd == pytest.approx(peer.llf - 2, abs=0.5)


def test_by_schooling_gives_the_effect_on_the_treated():
    """Against errors drawn at the posterior mean, and kept where they give the observed level."""
    data = DATA.assign(dropout=DATA.grade < 12)
    fit = be.OrderedTobit(data, schooling="grade ~ x + z", outcome="y ~ x", limits=(0, 1)).fit(
        **QUICK
    )
    fit = type(fit)(fit.model, fit.idata.isel(chain=[0], draw=[-1] * 4))
    p, rng = values_of(fit.analysis), np.random.default_rng(0)
    rows = data.loc[data.index.repeat(1500)]
    e, u = rng.standard_normal((2, len(rows)))
    index = p.probit[0, 0] + rows[["x", "z"]].to_numpy() @ p.probit[0, 1:]
    before, after = (np.searchsorted(p.cuts[0], index + e + k * p.probit[0, 2]) - 1 for k in (0, 1))
    error = p.outcome_sd[0] * (p.error_corr[0] * e + np.sqrt(1 - p.error_corr[0] ** 2) * u)
    y = (p.outcome[0, 0] + p.outcome[0, 1] * rows.x + p.returns[0, after] + error).clip(0, 1)
    own = (
        pd.DataFrame({"y": y, "top": after == 3})[before == rows.grade - 9].groupby(level=0).mean()
    )
    for by in ("grade", "dropout"):
        table = fit.policy(be.Policy("P", set={"z": "z + 1"}, by=by)).query("group != 'all'")
        ours = table.pivot_table("counterfactual", "group", "quantity", sort=False)
        np.testing.assert_allclose(
            ours[["E[y]", "P(grade = 12)"]], own.groupby(data[by]).mean(), atol=0.008
        )
    assert table.query("quantity == 'P(grade = 12)'").baseline.tolist() == pytest.approx([1, 0])
    with pytest.raises(be.InputError, match="which the model explains"):
        fit.policy(be.Policy("P", by="y"))


def test_by_group_uses_each_groups_own_effects():
    data = DATA.assign(latent=DATA.latent + DATA.school)
    fit = be.OrderedTobit(data, outcome="latent ~ 1", group="school").fit(**QUICK)
    baseline = fit.policy(be.Policy("P", by="school")).baseline[1:]
    np.testing.assert_allclose(baseline, data.groupby("school").latent.mean(), atol=0.02)


@pytest.mark.parametrize("limit", [6.9068, 6.9067, 6.91])
def test_a_rounded_limit_is_the_pile_that_it_means(limit):
    model = be.OrderedTobit(CAPPED, outcome="log(pay) ~ x", limits=(None, limit))
    assert model.spec.limits[1] == np.log(999) and f"{(CAPPED.pay == 999).sum()} rows" in repr(
        model
    )


@pytest.mark.parametrize("limits", [None, (None, 7), (None, 999)])
def test_a_pile_that_no_limit_covers(limits, recwarn):
    [found] = be.OrderedTobit(CAPPED, outcome="log(pay) ~ x", limits=limits).parts.findings
    assert "piles up at 999" in str(recwarn.pop(be.ModelWarning).message)
    advice = tomllib.loads(re.search(r"limits = \[.*?\]", found.remedy)[0])
    assert not be.OrderedTobit(CAPPED, outcome="log(pay) ~ x", **advice).parts.findings


WARNED = {
    "otherwise continuous": (
        DATA.assign(
            top=DATA.latent.clip(upper=0.4 + DATA.index % 2), both=DATA.latent.clip(upper=0.4)
        ),
        {"outcome": "top ~ x"},
        {"outcome": "both ~ x", "limits": (None, 0.4)},
    ),
    "binary": (DATA.assign(good=DATA.latent > 0.3), {"outcome": "good ~ x"}, AS_PROBIT),
    'function of "finished"': (
        DATA.assign(both=DATA.finished * DATA.x),
        {"outcome": "latent ~ x + both"},
        {},
    ),
    "separation": (
        DATA.assign(grant=DATA.finished * (DATA.index % 9 == 0)),
        {"schooling": "finished ~ z + grant"},
        {},
    ),
    '"y" is at a limit': (
        DATA.assign(ill=(DATA.y == 0) & (DATA.index % 4 == 0)),
        {"outcome": "y ~ x + ill", "limits": (0, 1)},
        {"outcome": "y ~ x", "limits": (0, 1)},
    ),
    "outcome equation only": (
        DATA.assign(finished=1 * (DATA.z + 0.2 * DATA.school + np.cos(DATA.index) > 1.4)),
        {"group": "school", "group_in_schooling": False},
        {"group": "school", "group_in_schooling": True},
    ),
    "only functional form": (
        DATA,
        {"schooling": "finished ~ x"},
        {"schooling": "finished ~ x", "correlated": False},
    ),
}
REFUSED = {
    "sample selection": (
        DATA.assign(latent=DATA.latent.where(DATA.finished == 1)),
        {"missing": "drop"},
        {"missing": "drop", "schooling": None},
    ),
    "takes only numbers": (
        DATA.assign(good=pd.cut(DATA.latent, 3, labels=["poor", "fair", "good"])),
        {"outcome": "good ~ x", "categorical": ["good"]},
        AS_PROBIT | {"levels": ["poor", "fair", "good"]},
    ),
    "scale cannot be learned": (
        DATA.assign(good=DATA.latent > 0.3),
        {"outcome": "good ~ x", "limits": (0, 1)},
        AS_PROBIT,
    ),
    "schooling formula.*use the key group": (
        DATA,
        {"schooling": "finished ~ z + (1 | school)"},
        {"outcome": None, "group": "school"},
    ),
    "use the key group": (DATA, {"outcome": "latent ~ x + (1 | school)"}, {"group": "school"}),
    "Remove every term": (DATA, {"outcome": "latent ~ x + finished:x"}, {}),
    'Remove "area:farm" from': (
        DATA.assign(farm=DATA.x * (DATA.area == "farm")),
        {"outcome": "latent ~ x + area:farm"},
        {},
    ),
}


@pytest.mark.parametrize("message", [*WARNED, *REFUSED])
def test_the_advice_leads_to_a_model_without_the_fault(message):
    data, wrong, mended = (WARNED | REFUSED)[message]
    told = (
        pytest.warns(be.ModelWarning, match=message)
        if message in WARNED
        else pytest.raises(be.InputError, match=message)
    )
    with told:
        be.OrderedTobit(data, **BOTH | wrong)
    assert not be.OrderedTobit(data, **BOTH | mended).parts.findings
