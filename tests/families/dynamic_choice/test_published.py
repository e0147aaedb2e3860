"""The three studies, beside their sources."""

import pytest

import bayesedu as be
from bayesedu.data import studies

pytestmark = pytest.mark.xdist_group("dynamic")


def test_the_mode_is_rusts_table_ix(survey_folder):
    table = studies.module("rust_bus").compare()
    assert len(table) == 10
    assert list(table["ours"]) == pytest.approx(list(table["published"]), rel=2e-4)


@pytest.mark.verify
def test_his_posterior_holds_his_estimates(survey_folder):
    fit = be.read_model(studies.folder("rust_bus") / "model.toml").fit()
    [exhibit] = studies.module("rust_bus").opening(fit)
    costs = exhibit.table
    assert fit.converged and costs["published"].between(costs["lower"], costs["upper"]).all()


@pytest.mark.verify
def test_keane_and_wolpins_shares_and_table_6(survey_folder):
    table = studies.module("keane_wolpin").compare()
    gaps = (table["ours"] - table["published"]).abs().groupby(table["table"])
    assert gaps.count().to_dict() == {"2.1": 160, "2.2": 160, "2.3": 160, "6": 9}
    assert gaps.max().drop("6").max() < 0.05 and gaps.max()["6"] < 0.2


def test_a_forecast_loses_nobody_and_its_welfare_is_the_first_states_value():
    model = studies.module("keane_wolpin").model_of(
        "one", 1, solver={"draws": 64}, periods=[16, 35]
    )
    found = model.at().policy(be.Policy("Nothing")).set_index("quantity")["baseline"]
    value = model.parts.likelihood.solver.solved(model.parts.given(None).centre)[1][0, 0]
    assert found.filter(like="periods in").sum() == pytest.approx(20, abs=1e-8)
    assert found["welfare"] == pytest.approx(value, rel=2e-3)


def test_their_first_model_has_the_value_that_respy_gives():
    """358,494 with its 500 random draws."""
    model = studies.module("keane_wolpin").model_of("one", 1)
    solver = model.parts.likelihood.solver
    assert solver.inputs.space.size == 163_410
    assert solver.solved(model.parts.given(None).centre)[1][0, 0] == pytest.approx(
        358_494, rel=5e-4
    )
