"""An average over some of the rows is within a tenth of a posterior s.d. of that over all, at each draw."""

import numpy as np
import pytest

import bayesedu as be
from bayesedu.modelling import row_samples
from tests.families.bivariate_hazard import samples as hazard
from tests.families.ordered_tobit import samples as tobit
from tests.families.system import samples as system
from tests.stand_ins import unconcerned

pytestmark = unconcerned
MORE = be.Policy("More", set={"x": "x + 1"})
POLICIES = [
    MORE,
    be.Policy("For a few", set={"x": "x + 3 * (x > 2.8)"}),
    be.Policy("Nothing"),
]


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(lambda: tobit.model(tobit.students(6000)), id="tobit"),
        pytest.param(lambda: hazard.model(hazard.tables(12_000), frailty=False), id="hazard"),
        pytest.param(
            lambda: system.model("two probits", system.people(6000)),
            id="system",
            marks=system.MARKS,
        ),
    ],
)
def test_policies_against_the_whole_sample(model, monkeypatch, tmp_path):
    exact = model().fit(seed=1, chains=2, draws=50)
    expected = [exact.analysis.scenarios(policy, None) for policy in POLICIES]
    assert "rows" not in set(exact.sensitivity(MORE)["check"])
    exact.save(tmp_path / "fit.nc")
    monkeypatch.setattr(row_samples, "FIRST", 600)
    fit = be.load(tmp_path / "fit.nc")
    for policy, both in zip(POLICIES, expected, strict=True):
        found, whole = (
            np.stack([after.values, before.values, after.values - before.values])
            for after, before in (fit.analysis.scenarios(policy, None), both)
        )
        error = np.sqrt(((found - whole) ** 2).mean(axis=1))
        assert (error <= 0.1 * whole.std(axis=1) + 1e-12).all()
    reading = fit.sensitivity(MORE).query("check == 'rows'")["reading"].iloc[0]
    assert "was averaged over" in reading and "leaves an error of about 0.0" in reading
