"""Fits with made-up draws, for the families whose samplers take a minute to compile."""

from unittest import mock

import numpy as np
import pytest

from bayesedu.inference import gibbs, samplers
from bayesedu.modelling import jobs
from bayesedu.modelling.vector import FREE


def scattered(model, values, **groups):
    """A fit whose draws are `values(rng)`, for a family whose sampler takes a minute to compile."""

    def sample(draws, _):
        rng, graph = np.random.default_rng(1), model.parts.prior_graph
        drawn = [values(rng) for _ in range(2 * draws)]
        trace = {
            rv.name: np.reshape(
                [each[rv.name] for each in drawn], (2, draws, *np.shape(drawn[0][rv.name]))
            )
            for rv in graph.free_RVs
        }
        return {
            "posterior": samplers.as_dataset(graph, trace | gibbs.deterministics(graph)(trace))
        } | groups

    with mock.patch.object(jobs, "sampler", return_value=mock.Mock(sample=sample, tune=0)) as made:
        fit = model.fit(seed=1, chains=2, draws=20)
    made.assert_called_once()
    return fit


def near(model, parameters=None):
    """For `scattered`: values about these, in a family with a `ParameterVector`."""
    p, point = (
        model.parts.parameters,
        model.parts.parameters.point(model.parts.given(parameters).centre),
    )
    return lambda rng: {FREE: p.mean + p.sd * (point + 1e-3 * rng.standard_normal(len(point)))}


def with_real_samplers(choices, quick=None):
    """Each choice with its own sampler, under `make verify`. `make test` runs them with stand-in
    draws: all, or the `quick` first."""
    return pytest.mark.parametrize(
        ("choice", "real"),
        [
            pytest.param(choice, real, id=f"{k}-{real}", marks=[pytest.mark.verify] * real)
            for real in (False, True)
            for k, choice in enumerate(choices if real else list(choices)[:quick])
        ],
    )


def few_of(cases, quick):
    """`make test` runs the cases at the positions `quick`, and `make verify` the others."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=[pytest.mark.verify] * (k not in quick),
        )
        for k, case in enumerate(cases)
    ]


unconcerned = pytest.mark.filterwarnings(
    "ignore::bayesedu.ConvergenceWarning", "ignore::bayesedu.ModelWarning"
)
SHORT = {"seed": 1, "chains": 2, "draws": 20, "tune": 20}
