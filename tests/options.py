"""Options in pairs, and every method that follows a fit."""

import pickle
import re
import warnings
from itertools import combinations, product
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import bayesedu as be


def in_pairs(options, allowed=lambda choice: True):
    """A few choices, among which every allowed pair of values occurs. The first has the first of
    each option's values, if that is allowed: list the simplest first."""
    names = list(options)

    def values(places):
        return {name: options[name][place] for name, place in zip(names, places, strict=True)}

    every = product(*(range(len(options[name])) for name in names))
    pairs = {p: set(combinations(enumerate(p), 2)) for p in every if allowed(values(p))}
    waiting, chosen = set().union(*pairs.values()), [next(iter(pairs))]
    while waiting := waiting - pairs[chosen[-1]]:
        chosen.append(max(pairs, key=lambda places: len(pairs[places] & waiting)))
    return [values(places) for places in chosen]


def assert_finite(name, result):
    if isinstance(result, dict):
        for key, part in result.items():
            assert_finite(f"{name}[{key}]", part)
        return
    numbers = result.select_dtypes("number") if isinstance(result, pd.DataFrame) else result
    assert np.size(numbers) and np.isfinite(np.asarray(numbers, float)).all(), f"{name}:\n{result}"


def exercise(fit, tmp_path, policies=(), own=None, report=True):
    """Send a fit of at least 40 draws through all that follows one, with any raw warning an error.

    `own` has the family's methods, as functions of the fit that give tables or arrays. Without
    `report`, the report is composed, but its figures are not drawn.
    """
    from bayesedu.report.blocks import Picture
    from bayesedu.report.content import Content

    with warnings.catch_warnings(), mock.patch("bayesedu.families.telling.RAW", ()):
        warnings.simplefilter("error")
        for category in (be.ModelWarning, be.ConvergenceWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)

        assert_finite("summary", fit.summary()[["mean", "sd", "lower", "upper"]])
        nothing = fit.policy(be.Policy("Nothing"))
        assert_finite("no policy", nothing)
        assert (nothing[["effect", "lower", "upper"]] == 0).all(axis=None)
        for policy in policies:
            assert_finite(policy.name, fit.policy(policy))
        assert_finite("checks", fit.predictive_checks())
        assert_finite("loo", fit.loo().elpd_i.values)
        assert_finite("compare", be.compare([fit, fit]))
        for name, method in (own or {}).items():
            assert_finite(name, method(fit))

        blocks = [block for block in Content(fit).blocks() if not isinstance(block, Picture)]
        text = re.sub(r"Code\(.*", "", repr(blocks))  # The model file may hold inf.
        assert not re.search(r".{0,80}\b(nan|inf)\b.{0,20}", text), text
        if report:
            assert fit.report(tmp_path / "report.html").stat().st_size
            assert fit.export(tmp_path / "export")

        saved = be.load(fit.save(tmp_path / "fit.nc"))
        sealed = be.load(fit.save(tmp_path / "sealed.nc", include_data=False))
        for copy in (saved, sealed, pickle.loads(pickle.dumps(fit))):
            pd.testing.assert_frame_equal(copy.summary(), fit.summary())
            assert (copy.verdict, copy.notes) == (fit.verdict, fit.notes)
        for copy in (saved, sealed):
            pd.testing.assert_frame_equal(copy.policy(), fit.policy())


def scattered(model, values, **groups):
    """A fit whose draws are `values(rng)`, for a family whose sampler takes a minute to compile."""
    from bayesedu.inference import gibbs, samplers

    def sample(draws, _):
        rng, graph = np.random.default_rng(1), model._prior_graph
        drawn = [values(rng) for _ in range(2 * draws)]
        trace = {
            rv.name: np.reshape(
                [each[rv.name] for each in drawn], (2, draws, *np.shape(drawn[0][rv.name]))
            )
            for rv in graph.free_RVs
        }
        return {
            "posterior": samplers.as_dataset(graph, trace | gibbs._deterministics(graph)(trace))
        } | groups

    with mock.patch.object(model, "_sampler", lambda *_: mock.Mock(sample=sample, tune=0)):
        return model.fit(seed=1, chains=2, draws=20)


def near(model, parameters=None):
    """For `scattered`: values about these, in a family with a ledger."""
    point = model._ledger.point(model._vector(parameters))
    return lambda rng: model._as_values(point + 1e-3 * rng.standard_normal(len(point)))


def with_real_samplers(choices):
    """Each choice with stand-in draws and, under `make verify`, with its own sampler."""
    return pytest.mark.parametrize(
        ("choice", "real"),
        [
            pytest.param(choice, real, id=f"{k}-{real}", marks=[pytest.mark.verify] * real)
            for real in (False, True)
            for k, choice in enumerate(choices)
        ],
    )


unconcerned = pytest.mark.filterwarnings(
    "ignore::bayesedu.ConvergenceWarning", "ignore::bayesedu.ModelWarning"
)
SHORT = {"seed": 1, "chains": 2, "draws": 20, "tune": 20}
