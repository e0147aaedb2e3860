"""Checks that hold any family, ours or a third party's, to the contract and to the library's rules.

Each raises AssertionError with the rule that is broken, so any test runner can call it.
"""

import pickle
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import combinations, product
from pathlib import Path
from typing import Any
from unittest import mock

import arviz_stats
import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from bayesedu.errors import ConvergenceWarning, InputError, ModelWarning
from bayesedu.inference.samplers import draw_prior
from bayesedu.modelling import telling
from bayesedu.modelling.examples import example_of
from bayesedu.modelling.fit import Fit, compare
from bayesedu.modelling.model import Model, model_of
from bayesedu.modelling.parts import Parts
from bayesedu.modelling.registry import family_named, load
from bayesedu.modelling.reporting import results_of
from bayesedu.modelling.sampling import samplers_of
from bayesedu.modelling.spec import Policy, PolicySettings, with_data
from bayesedu.modelling.variables import with_free_parts
from bayesedu.modelling.vector import FREE, ParameterVector
from bayesedu.report.blocks import Picture
from bayesedu.report.content import Content
from bayesedu.report.results import EVERYONE
from custom_samplers.step import python_function, translators

type Choice = dict[str, Any]

MOST_Z = 4.5  # Among a few hundred comparisons, chance passes this about once in five hundred runs.


def in_pairs(
    options: Mapping[str, Sequence[Any]], allowed: Callable[[Choice], object] = lambda _: True
) -> list[Choice]:
    """A few choices, among which every allowed pair of values occurs. The first has the first of
    each option's values, if that is allowed: list the simplest first."""
    names = list(options)

    def values(places: tuple[int, ...]) -> Choice:
        return {name: options[name][place] for name, place in zip(names, places, strict=True)}

    every = product(*(range(len(options[name])) for name in names))
    pairs = {p: set(combinations(enumerate(p), 2)) for p in every if allowed(values(p))}
    waiting, chosen = set().union(*pairs.values()), [next(iter(pairs))]
    while waiting := waiting - pairs[chosen[-1]]:
        chosen.append(max(pairs, key=lambda places: len(pairs[places] & waiting)))
    return [values(places) for places in chosen]


def example(family: str) -> Model:
    """The model that `bayesedu init` writes, from a family that must be installed."""
    parts = example_of((kind := family_named(family)).definition)
    tables = {**parts.tables, **parts.simulate(None, 1)}
    return model_of(kind, Parts(kind.definition, with_data(parts.settings(), tables)))


@contextmanager
def _strictly() -> Iterator[None]:
    """Any warning but our own is an error, PyTensor's of Python inside a gradient among them."""
    with warnings.catch_warnings(), mock.patch.object(telling, "RAW", ()):
        warnings.simplefilter("error")
        for category in (ModelWarning, ConvergenceWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)
        yield


@_strictly()
def check_model(model: Model) -> None:
    """Simulation, and held parameters. The model must have a `parameters` table."""
    parts, values = model.parts, model.spec.parameters
    first, again, other = (parts.simulate(None, seed) for seed in (1, 1, 2))
    assert all(first[name].equals(again[name]) for name in first), "A seed must fix a simulation."
    assert not all(first[name].equals(other[name]) for name in first), "Seeds must differ."
    assert "simulated" in parts.on(first).heading, "Simulated data must be called simulated."
    _require_finite("log_likelihood", model.log_likelihood())
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model), "A copy must be the same model."

    p = parts.parameters
    alone = [
        n
        for n, b in p.blocks.items()
        if n in p.reported.blocks and b.role == "estimated" and not b.support.joint
    ]
    position = next(k for name in alone for k in p.positions(name) if np.isnan(p.held[k]))
    known = pd.Series(p.vector_of(values), p.names).dropna().to_dict()
    name, settings = str(p.names[position]), parts.settings() | {"parameters": known}
    for keys in ({"fixed": {name: known[name]}, "free": None}, {"free": [name], "fixed": {}}):
        changed = Parts(parts.family, with_data(settings | keys, parts.tables))
        prior = draw_prior(changed.prior_graph, list(changed.reported.blocks), 2)
        shown = changed.reported.flatten(prior)[0].to_pandas()
        assert (name in shown) == bool(keys["free"]), f"{name} must follow fixed and free."
        assert shown.nunique().min() == 2, "What is held must stay out of the summary."
        for block in prior.keys() & set(alone):
            held = changed.parameters.held_in(str(block))
            assert not (abs(prior[block].to_numpy() - held) > 1e-9 * abs(held)).any(), (
                f"The graph must hold {block}."
            )


@_strictly()
def check_graph(model: Model) -> None:
    """The graph is the model: it has the model's likelihood, and an exact gradient."""
    graph, parts, rng = model.graph, model.parts, np.random.default_rng(1)
    prior = draw_prior(graph, [variable.name for variable in graph.free_RVs], 1)
    start = {str(name): x.to_numpy()[0, 0] for name, x in prior.items()}
    start |= with_free_parts(graph, parts.likelihood.start(rng))
    if isinstance(p := parts.parameters, ParameterVector) and model.spec.parameters:
        start = {FREE: p.mean + p.sd * p.point(p.vector_of(model.spec.parameters))}
    point = translators(graph)[1](*(start[variable.name] for variable in graph.free_RVs))
    named, total = graph.free_RVs + graph.deterministics, graph.logp()
    outputs = [graph.datalogp, *graph.replace_rvs_by_values(named)]
    likelihood, *values = python_function(graph.value_vars, outputs)(*point)
    given = {v.name: x for v, x in zip(named, values, strict=True) if v.name in p.blocks}
    own = model.log_likelihood(given).sum()
    assert np.isclose(likelihood, own, rtol=1e-8), (
        f"The graph's log likelihood is {likelihood}, not {own}."
    )

    density = python_function(graph.value_vars, [total, *pt.grad(total, graph.value_vars)])
    steps = [1e-6 * rng.standard_normal(np.shape(x)) for x in point]
    slope = sum(np.sum(g * h) for g, h in zip(density(*point)[1:], steps, strict=True))
    up, down = (
        density(*(x + k * h for x, h in zip(point, steps, strict=True)))[0] for k in (1, -1)
    )
    assert np.isclose(slope, (up - down) / 2, rtol=1e-3, atol=0), "The gradient must be exact."


@_strictly()
def check_units(model: Model, rescaled: Model) -> None:
    """Default priors follow the data's scale. `rescaled` is the model with its data in other units,
    so data that are simulated from each one's priors must put people in the same order."""

    def ranks(parts: Parts) -> np.ndarray:
        prior = draw_prior(parts.prior_graph, list(parts.parameters.reported.blocks), 50)
        for draw in range(50):
            with suppress(InputError):  # At some values a model has no solution.
                frames = parts.simulate(prior.isel(chain=0, draw=draw), 1).values()
                return np.hstack([np.ravel(f.select_dtypes("number").rank()) for f in frames])
        raise AssertionError("Data must be simulated from some draws of the priors.")

    same = np.array_equal(ranks(model.parts), ranks(rescaled.parts), equal_nan=True)
    assert same, "The default priors must follow the units."


@_strictly()
def check_seed(model: Model) -> Fit:
    """A seed fixes a fit on any number of cores, and a short one is flagged. Returns that fit."""
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    fit, other = (model.fit(seed=1, chains=2, draws=20, tune=20, cores=cores) for cores in (1, 2))
    assert fit.summary().equals(other.summary()), (
        "A seed must fix the draws on any number of cores."
    )
    assert state == pickle.dumps(np.random.get_state()), "Global random state must not be used."  # noqa: NPY002
    assert not fit.converged and "did not converge" in repr(fit), "A short run must be flagged."
    return fit


@_strictly()
def check_samplers(model: Model, **options: Any) -> None:
    """The default sampler, if it is the family's own, agrees with NUTS. `options` go to `fit`."""
    if (own := samplers_of(model.parts)[0]) != "nuts":
        gaps = disagreement(*(model.fit(seed=1, sampler=name, **options) for name in (own, "nuts")))
        assert gaps.max() < MOST_Z, f"{own} must agree with NUTS:\n{gaps.nlargest(3)}"


def disagreement(*fits: Fit) -> pd.Series:
    """Gaps between two fits' means and s.d.s, in Monte Carlo standard errors."""
    draws = [fit.model.parts.reported.flatten(fit.idata["posterior"].to_dataset()) for fit in fits]
    gaps = {}
    for method, statistic in {"mean": xr.DataArray.mean, "sd": xr.DataArray.std}.items():
        first, second = (statistic(each, ("chain", "draw")) for each in draws)
        errors = np.hypot(*(arviz_stats.mcse(each, method=method) for each in draws))
        gaps[method] = (abs(first - second) / errors).to_series()
    return pd.concat(gaps)


@_strictly()
def check_fit(
    fit: Fit,
    policies: Sequence[PolicySettings] = (),
    own: Mapping[str, Callable[[Any], Any]] | None = None,
    draw: bool = True,
) -> None:
    """Send a fit of at least 40 draws through all that follows one. `own` has the family's methods,
    as functions of the fit. Without `draw`, the report is composed but its figures are not drawn."""
    nothing = fit.policy(Policy("Nothing"))
    assert (nothing[["effect", "lower", "upper"]] == 0).all(axis=None), (
        "No change must have no effect."
    )
    results = {"summary": fit.summary()[["mean", "sd", "lower", "upper"]], "no policy": nothing}
    results |= {
        "checks": fit.predictive_checks(),
        "loo": fit.loo().elpd_i,
        "compare": compare([fit, fit]),
    }
    results |= {policy.name: fit.policy(policy) for policy in policies}
    _require_finite(
        "The result", results | {name: method(fit) for name, method in (own or {}).items()}
    )
    rests = fit.sensitivity()
    fitted = rests[rests["check"] == "fit"].assign(group=EVERYONE)
    stated = fitted[["policy", "group", "quantity"]].merge(fit.policy())
    assert len(fitted), "A policy's table must have a headline quantity for the whole sample."
    assert np.allclose(*(x[["effect", "lower", "upper"]] for x in (fitted, stated))), (
        "The sensitivity table must start from the policy table."
    )
    priors = fit.analysis.priors_at_draws()
    assert priors, "The draws must have every free variable."
    _require_finite("The log prior", priors)
    assert not np.isinf(rests.select_dtypes("number")).any(axis=None), (
        f"It must be finite:\n{rests}"
    )
    blocks = [
        block for block in Content(results_of(fit)).blocks() if not isinstance(block, Picture)
    ]
    text = re.sub(r"Code\(.*", "", repr(blocks))  # The model file may hold inf.
    assert not (found := re.search(r".{0,80}\b(nan|inf)\b.{0,20}", text)), (
        f"The report says {found}."
    )
    assert ("data are simulated" in text) == fit.model.spec.simulated, (
        "The report must say if they are."
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        assert not draw or (fit.report(folder / "report.html").exists() and fit.export(folder))
        saved = [load(fit.save(folder / f"{k}.nc", include_data=k)) for k in (True, False)]
    assert not {"person", "group"} & set(saved[1].idata["posterior"].dims), (
        "Nobody may be in that file."
    )
    for copy in (*saved, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.summary(), fit.summary())
        assert (copy.verdict, copy.notes) == (fit.verdict, fit.notes), "A copy must say the same."
    for copy in saved:
        pd.testing.assert_frame_equal(copy.policy(), fit.policy())
        pd.testing.assert_frame_equal(copy.sensitivity(), fit.sensitivity())


def _require_finite(name: str, result: Any) -> None:
    if isinstance(result, dict):
        for key, part in result.items():
            _require_finite(f"{name}[{key}]", part)
        return
    numbers = result.select_dtypes("number") if isinstance(result, pd.DataFrame) else result
    assert np.size(numbers) and np.isfinite(np.asarray(numbers, float)).all(), f"{name}:\n{result}"
