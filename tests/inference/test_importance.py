import numpy as np
import pytest
from scipy import stats

from bayesedu.inference import importance


def judged(mean, sd, count=20_000):
    draws = np.random.default_rng(1).normal(size=count)
    return importance.judged(stats.norm.logpdf(draws, mean, sd) - stats.norm.logpdf(draws))


def test_a_shifted_normal_leaves_the_known_share_of_draws():
    record = judged(0.5, 1)
    assert record["effective"] / record["weighed"] == pytest.approx(np.exp(-0.25), rel=0.03)
    assert importance.diagnosis(record).endswith("the two are close.")


def test_an_approximation_that_is_too_narrow_has_a_heavy_tail():
    """The weights' Pareto shape is one less the ratio of the variances."""
    record = judged(0, 4)
    assert record["pareto_k"] == pytest.approx(1 - 1 / 16, abs=0.2)
    assert importance.diagnosis(record).endswith("the two are not close.")


def test_one_draw_with_all_the_weight_is_not_close():
    record = importance.judged(np.r_[0.0, np.nan, -1e4 * np.arange(1, 99)])
    assert record["effective"] == 1 and "cannot be estimated" in importance.diagnosis(record)
    assert not importance.is_close(record)
