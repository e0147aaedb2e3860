from functools import cache

import pytest

from bayesedu.data import studies
from tests.published import every_figure

pytestmark = pytest.mark.xdist_group("equilibrium")


@cache
def judged():
    return studies.module("johnson_keane").judged().set_index(["table", "quantity"])


@every_figure("johnson_keane", __file__)
def test_johnson_and_keanes_figures_from_their_estimates(table, quantity):
    assert judged().at[(table, quantity), "matched"]


def test_table_6_has_their_signs_wherever_an_effect_is_above_a_point():
    effects = judged().filter(like="effect", axis=0).query("abs(published) > 0.01")
    assert len(effects) == 9 and (effects["ours"] * effects["published"] > 0).all()


@pytest.mark.verify
def test_two_inputs_give_least_squares(survey_folder):
    table = studies.module("katz_murphy").judged()
    assert table["published"].iloc[:2].tolist() == pytest.approx([-0.649, 0.135], abs=1e-3)
    assert table["matched"].all()


@pytest.mark.verify
@pytest.mark.timeout(7200)
@pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
def test_the_recovery_run_converges_with_no_divergence(survey_folder):
    study = studies.module("johnson_keane")
    fit = study.model(study.tables()).fit()
    assert fit.converged and not fit.idata["sample_stats"]["diverging"].any()
