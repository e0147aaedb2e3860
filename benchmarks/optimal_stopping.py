"""The stopping model's likelihood at 1,710 people and six types, beside vectorised NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from scipy.special import log_ndtr, logsumexp, ndtr

import bayesedu as be
from bayesedu.families.optimal_stopping.parameters import ParameterValues
from bayesedu.families.optimal_stopping.program import likelihood_terms
from bayesedu.solvers import stopping, stopping_employment, stopping_records
from benchmarks import measure
from benchmarks.printing import judge, table
from custom_samplers.step import translators

PEOPLE, TYPES, YEARS = 1710, 6, 6


def case(
    people: int, types: int, years: int, full: bool = False
) -> tuple[be.OptimalStopping, dict[str, Any]]:
    """Data simulated at values near those fitted to Belzil and Hansen's sample. A fifth of people
    have an entry wage, which is the costliest record. The `full` model has wage terms,
    interruptions and employment too."""
    rng, ids = np.random.default_rng(1), np.arange(people)
    covariates = pd.DataFrame(rng.normal(size=(people, 7)), columns=list("abcdefg"))
    experience = (np.linspace(0, 12, years) + (ids % 5 > 0)[:, None]).ravel()
    panel = {
        "id": ids.repeat(years),
        "experience": experience,
        "w": rng.normal(size=len(experience)),
    }
    frames = {"schooling": covariates.assign(id=ids, grade=6), "wages": pd.DataFrame(panel)}
    terms, more = "a + b + c + d + e + f + g", dict[str, Any](schooling={}, wages={})
    if full:
        frames["schooling"]["breaks"], frames["wages"]["rate"] = 0, rng.random(len(experience))
        more = {"schooling": {"interruptions": "breaks"}, "wages": {"terms": terms}}

    def model(frames: dict[str, pd.DataFrame]) -> be.OptimalStopping:
        return be.OptimalStopping(
            person="id",
            types=types,
            grades=(6, 20),
            entry_age=12,
            schooling={
                "data": frames["schooling"],
                "formula": f"grade ~ {terms}",
                **more["schooling"],
            },
            wages={
                "data": frames["wages"],
                "log_wage": "w",
                "experience": "experience",
                **more["wages"],
            },
            employment={"rate": "rate", "terms": terms} if full else None,
        )

    ability = np.linspace(0.6, 1.8, types)
    values = {
        "taste": np.full(7, 0.15),
        "grade_taste": np.linspace(0, -1.5, 13),
        "returns": np.full(14, 0.05),
    }
    values |= {
        "experience": np.array([0.08, -0.002]),
        "wage_sd": np.array(0.3),
        "taste_sd": np.array(2.0),
    }
    values |= {"type_ability": ability, "type_taste": ability + rng.normal(0, 0.4, types)}
    values["type_share"] = np.full(types, 1 / types)
    if full:
        values |= {"wage": np.full(7, 0.02), "interruption": np.array(0.08)}
        values |= {"employment": np.full(7, -0.1), "employment_sd": np.array(3.5)}
        values["employment_slope"] = np.array([-0.2, -0.1, 0.002])
        values["type_employment"] = np.linspace(-2, -5, types)
    return model(model(frames).simulate(values, seed=1)), values


def numpy_likelihood(model: be.OptimalStopping, p: ParameterValues) -> np.ndarray:
    """The same likelihood from the same per-person sums, solved for every person and type at once."""
    arguments, common = likelihood_terms(
        model.parts.data.inputs, p, model.parts.data.inputs.record, np
    )
    (
        index,
        offset,
        reward,
        discount,
        log_share,
        mean,
        entry,
        ability,
        noise,
        wages,
        grade,
        ending,
    ) = arguments
    total = log_share - 0.5 * wages[:, None] * (mean[:, None] - ability) ** 2
    base = index[:, None] + offset
    option = np.zeros(base.shape)
    for s in range(len(reward) - 1, -1, -1):
        z = base + reward[s] + discount * option
        option = z * ndtr(z) + np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
        total[grade > s] += log_ndtr(z[grade > s])
        plain, paid = (
            (grade == s) & (ending == kind) for kind in (stopping.LEFT, stopping.LEFT_WITH_WAGE)
        )
        total[plain] += log_ndtr(-z[plain])
        total[paid] += log_ndtr(
            noise * (entry[paid, None] - ability) - np.hypot(1, noise) * z[paid]
        )
    return logsumexp(total, axis=1) + common


def graph_functions(model: be.OptimalStopping, values: dict[str, Any]) -> list[Callable[[], Any]]:
    """The whole log posterior as PyTensor compiles it: its value, and its value and gradient."""
    graph, p = (
        model.graph,
        ParameterValues.of(model.parts.given(values), model.parts.data.inputs)[0],
    )
    index, offset, reward, _ = likelihood_terms(
        model.parts.data.inputs, p, model.parts.data.inputs.record, np
    )[0][:4]
    free = values | {"taste_index": p.taste / p.sigma, "grade_index": reward[1:] - reward[0]}
    free["type_index"] = offset + reward[0] + index.mean()
    point = translators(graph)[1](*(free[variable.name] for variable in graph.free_RVs))
    logp = pm.pytensorf.rewrite_pregrad(graph.logp())
    outputs = [[logp], [logp, *pytensor.grad(logp, graph.value_vars)]]
    functions = [
        pm.compile(graph.value_vars, each, mode="NUMBA", trust_input=True) for each in outputs
    ]
    return [partial(function, *map(np.array, point)) for function in functions]


def kernel_pair(people: int, types: int, years: int) -> Callable[[], Any]:
    model, values = case(people, types, years)
    p, ones = (
        ParameterValues.of(model.parts.given(values), model.parts.data.inputs)[0],
        np.ones(people),
    )

    def both() -> Any:
        arguments = likelihood_terms(
            model.parts.data.inputs, p, model.parts.data.inputs.record, np
        )[0]
        everything: Any = (*arguments, *stopping.mixture(*arguments), ones)
        return stopping.mixture_reverse(*everything)

    return both


def full_model() -> dict[str, Callable[[], Any]]:
    """Its graph differentiates as it solves, so the value alone is timed outside it."""
    model, values = case(PEOPLE, TYPES, YEARS, full=True)
    inputs = model.parts.data.inputs
    p = ParameterValues.of(model.parts.given(values), inputs)[0]
    pairs: list[Any] = [(stopping_records.mixture, stopping_records.mixture_reverse)]
    pairs += [(stopping_employment.rates, stopping_employment.rates_reverse)]
    pairs += [(stopping_employment.lifetime, stopping_employment.lifetime_reverse)]
    with (
        mock.patch.object(stopping_employment, "rates", wraps=pairs[1][0]) as rates,
        mock.patch.object(stopping_employment, "lifetime", wraps=pairs[2][0]) as lifetime,
    ):
        given = [likelihood_terms(inputs, p, inputs.record, np)[0]]
    given += [rates.call_args.args, lifetime.call_args.args]

    def value() -> None:
        stopping_records.value(*given[0])
        stopping_employment.rates(*given[1])
        stopping_employment.lifetime(*given[2])

    def both() -> None:
        for (forward, reverse), arguments in zip(pairs, given, strict=True):
            results = forward(*arguments)
            reverse(*arguments, *results, np.ones(results[0].shape))

    return {"full model, value": value, "full model, value and gradient": both}


def main() -> None:
    model, values = case(PEOPLE, TYPES, YEARS)
    p = ParameterValues.of(model.parts.given(values), model.parts.data.inputs)[0]
    measure.describe(model)
    gap = np.abs(numpy_likelihood(model, p) - model.log_likelihood(values)).max()
    judge("Largest gap from NumPy in a person's log-likelihood", gap, most=1e-6)
    value, both = graph_functions(model, values)
    times = measure.milliseconds(
        {
            "NumPy value": lambda: numpy_likelihood(model, p),
            "graph value": value,
            "graph value and gradient": both,
            "kernels": kernel_pair(PEOPLE, TYPES, YEARS),
            "kernels, 10 times the people": kernel_pair(10 * PEOPLE, TYPES, YEARS),
            "kernels, 3 times the types": kernel_pair(PEOPLE, 3 * TYPES, YEARS),
            "kernels, 10 times the panel": kernel_pair(PEOPLE, TYPES, 10 * YEARS),
            **full_model(),
        }
    )
    table(times)
    ours = times["graph value and gradient"]
    judge("Value and gradient over value", ours / times["graph value"], most=3)
    ratio = times["full model, value and gradient"] / times["full model, value"]
    judge("The same, with interruptions and employment", ratio, most=3)
    judge("NumPy's value over our value and gradient", times["NumPy value"] / ours, least=5)
    for change, most in {
        "10 times the people": 11,
        "3 times the types": 3.3,
        "10 times the panel": 1.1,
    }.items():
        judge(f"Cost with {change}", times[f"kernels, {change}"] / times["kernels"], most=most)
