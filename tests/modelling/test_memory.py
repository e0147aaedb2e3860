"""A fit that cannot have the memory that it needs is refused before any work."""

import pytest

import bayesedu as be
from bayesedu.modelling import memory
from tests.families.bivariate_hazard import samples as hazard
from tests.families.dynamic_choice.test_inputs import model as dynamic_model


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2e9)
    monkeypatch.setattr("bayesedu.modelling.jobs.running", lambda *_: pytest.fail("It began."))


def test_too_many_draws():
    """150 people have 300 frailties, which take at least 4.8 GB in four million draws."""
    with pytest.raises(be.InputError, match=r"about [12]\d\.\d GB.*has 2\.0. Use no keep_effects"):
        hazard.model().fit(draws=10**6, keep_effects=True)


def test_too_many_rows(monkeypatch):
    monkeypatch.setattr(memory, "ROW", 10**7)
    with pytest.raises(be.InputError, match="Use fewer rows, or a larger machine"):
        hazard.model().fit()


def test_too_many_states(monkeypatch):
    monkeypatch.setattr("bayesedu.families.dynamic_choice.effort.bytes_of_a_state", lambda _: 10**9)
    with pytest.raises(be.InputError, match="Use fewer rows or states"):
        dynamic_model().fit()
