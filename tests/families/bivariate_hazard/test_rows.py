"""The times at which a covariate changes, when read from its expression and when searched for."""

import pytest

from .samples import TRUTH, model


@pytest.mark.parametrize(
    ("read", "searched"),
    [
        ("elapsed > free_from", "elapsed - free_from > 0"),
        (
            "(free_from + x / 3 <= elapsed) & (elapsed < 9.5)",
            "(free_from + x / 3 <= elapsed + 0) & (elapsed + 0 < 9.5)",
        ),
    ],
)
def test_both_ways_give_one_likelihood(read, searched):
    first, second = (
        model(schooling={"varying": {"free": each}}).log_likelihood(TRUTH)
        for each in (read, searched)
    )
    assert first == pytest.approx(second, abs=1e-7)
