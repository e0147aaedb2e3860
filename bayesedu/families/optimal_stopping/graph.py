"""The model as a PyMC graph, with the types summed out."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesedu.families.optimal_stopping.inputs import Inputs, Record
from bayesedu.families.optimal_stopping.parameters import (
    DIMS,
    Parameters,
    likelihood_terms,
    premiums,
    program,
    wage_gain,
)
from bayesedu.families.optimal_stopping.spec import Priors
from bayesedu.families.priors import Beta, by_term, coefficients
from bayesedu.solvers.stopping import LEFT, LEFT_WITH_WAGE, NOT_LEFT, gains_op, mixture_op

RECORDS = "records"


def build_graph(inputs: Inputs, priors: Priors, changeable: bool = False) -> pm.Model:
    """If `changeable`, the observations are a `pm.Data`, which makes the gradient slower."""
    coords = {dim: labels for dim, labels in inputs.coords.items() if labels}
    with pm.Model(coords=coords | {"person": range(len(inputs.people))}) as graph:
        returns = inputs.return_segments @ _normal("returns", priors, "grade")
        experience = _normal("experience", priors, "power")
        ability = _normal("type_ability", priors, "type")
        wage_sd, taste_sd = (
            pm.LogNormal(name, np.log(getattr(priors, name).median), getattr(priors, name).sd)
            for name in ("wage_sd", "taste_sd")
        )
        prior = inputs.spec.discount
        discount = (
            pm.Beta("discount", prior.alpha, prior.beta)
            if isinstance(prior, Beta)
            else pt.constant(prior, dtype="float64")
        )
        gain = wage_gain(inputs, returns, experience, discount)
        taste, grade_taste, net = _tastes(inputs, priors, gain, pt.sqrt(wage_sd**2 + taste_sd**2))
        shares, share_effect = _shares(inputs, priors)
        parameters = Parameters(
            taste=taste,
            grade_taste=grade_taste,
            returns=returns,
            experience=experience,
            wage_sd=wage_sd,
            taste_sd=taste_sd,
            discount=discount,
            type_ability=ability,
            type_taste=_report("type_taste", net + ability),
            type_share=shares,
            share_effect=share_effect,
        )
        _observe(inputs, parameters, changeable)
    return graph


def _report(name: str, value: Any) -> Any:
    return pm.Deterministic(name, value, dims=DIMS[name])


def _normal(name: str, priors: Priors, dim: str) -> Any:
    prior, terms = getattr(priors, name), pm.modelcontext(None).coords[dim]
    return pm.Normal(
        name, by_term(prior.mean, terms, name), by_term(prior.sd, terms, name), dims=dim
    )


def _tastes(inputs: Inputs, priors: Priors, gain: Any, sigma: Any) -> tuple[Any, Any, Any]:
    """From the indices that have priors to taste, grade_taste, and type_taste less ability."""
    x, segments = inputs.design.matrix[:, 1:], inputs.taste_segments
    mean_gain = (segments / segments.sum(axis=0)).T @ gain
    taste, grade_taste = pt.zeros(0), pt.zeros(len(segments))
    if priors.taste_index:
        centred, guess = x - x.mean(axis=0), np.zeros(x.shape[1])
        index = coefficients("taste_index", priors.taste_index, centred, guess, 1.0, "taste_term")
        taste = _report("taste", sigma * index)
    if priors.grade_index:
        index = _normal("grade_index", priors, "taste_grade")
        grade_taste = segments[:, 1:] @ _report(
            "grade_taste", sigma * index - mean_gain[1:] + mean_gain[0]
        )
    net = (
        sigma * _normal("type_index", priors, "type")
        - mean_gain[0]
        - (x.mean(axis=0) * taste).sum()
    )
    return taste, grade_taste, net


def _shares(inputs: Inputs, priors: Priors) -> tuple[Any, Any]:
    types = inputs.spec.types
    shares, effect = pt.ones(1), pt.zeros((types, 0))
    if priors.type_share:
        shares = pm.Dirichlet(
            "type_share", np.full(types, priors.type_share.concentration), dims="type"
        )
    if priors.share_effect:
        sd = by_term(priors.share_effect.sd, inputs.coords["share_term"], "share_effect")
        effect = _report(
            "share_effect", pm.ZeroSumNormal("share_unit", dims=("share_term", "type")).T * sd
        )
    return shares, effect


def _padded(inputs: Inputs, values: np.ndarray) -> np.ndarray:
    """From one value for each wage to a row for each person, filled with zeros."""
    slot = pd.Series(inputs.wage_person).groupby(inputs.wage_person).cumcount().to_numpy()
    out = np.zeros((len(inputs.people), slot.max() + 1))
    out[inputs.wage_person, slot] = values
    return out


def records(inputs: Inputs) -> np.ndarray:
    """One row per person: grades beyond the first decision, whether still enrolled, and log wages."""
    return np.column_stack([inputs.completed, inputs.enrolled, _padded(inputs, inputs.log_wage)])


def _observe(inputs: Inputs, parameters: Parameters, changeable: bool) -> None:
    """PyTensor reduces constant wages to their sums when it compiles."""
    people, decisions = np.arange(len(inputs.people)), len(inputs.return_segments)
    columns = np.ones(len(inputs.log_wage)), inputs.is_entry, inputs.experience
    present, entry, years = (_padded(inputs, column) for column in columns)

    def draw(*values: Any) -> Any:
        p = Parameters(*values[:-1])
        shape = (len(people), inputs.spec.types)
        kind = pt.argmax(
            p.log_shares(inputs.share_x, pt) + pm.Gumbel.dist(0, 1, shape=shape), axis=1
        )
        index, offset, reward, discount = program(inputs, p, inputs.design.matrix[:, 1:])
        gains = gains_op(index + offset[kind], reward, discount)
        offer, mood = (pm.Normal.dist(shape=(decisions + k, len(people))) for k in (1, 0))
        stays = p.sigma * gains + p.taste_sd * mood > p.wage_sd * offer[:-1]
        grade = pt.cumprod(stays.astype("int64"), axis=0).sum(axis=0)
        shocks = pt.switch(
            entry > 0, offer[grade, people][:, None], pm.Normal.dist(shape=years.shape)
        )
        level = premiums(p.returns, decisions)[grade] + p.type_ability[kind]
        wages = (
            level[:, None]
            + p.experience[0] * years
            + p.experience[1] * years**2
            + p.wage_sd * shocks
        )
        enrolled = pt.as_tensor(inputs.enrolled) & (grade > inputs.completed)
        grade = pt.switch(enrolled, inputs.completed, grade)
        return pt.concatenate([pt.stack([grade, enrolled], axis=1), wages * present], axis=1)

    def logp(value: Any, *values: Any) -> Any:
        completed, enrolled, wages = value[:, 0].astype("int64"), value[:, 1] > 0, value[:, 2:]
        count = present.sum(axis=1)
        columns = pt.stack([wages, years, years**2], axis=-1)
        means = columns.sum(axis=1) / np.maximum(count, 1)[:, None]
        centred = (columns - means[:, None]) * present[..., None]
        within = (centred[..., None] * centred[..., None, :]).sum(axis=1).reshape((-1, 9))
        left = np.where(entry.any(axis=1), LEFT_WITH_WAGE, LEFT)
        ending = pt.switch(enrolled | pt.eq(completed, decisions), NOT_LEFT, left)
        record = Record(
            completed + enrolled, ending, count, means, within, (wages * entry).sum(axis=1)
        )
        arguments, common = likelihood_terms(inputs, Parameters(*values), record, pt)
        return mixture_op(*arguments) + common

    observed = pm.Data(RECORDS, records(inputs)) if changeable else records(inputs)
    fields = ["grade", "enrolled", *(f"wage {k + 1}" for k in range(years.shape[1]))]
    pm.modelcontext(None).add_coord("field", fields)
    signature = (
        "(term),(grade),(grade),(power),(),(),(),(type),(type),(type),(type,share_term)->(field)"
    )
    options = {"signature": signature, "observed": observed, "dims": ("person", "field")}
    pm.CustomDist("observed", *parameters, dist=draw, logp=logp, **options)
