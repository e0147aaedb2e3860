"""The model as a PyMC graph, with the types summed out."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesedu.arrays import Floats, Tensor, Values
from bayesedu.inference.mixtures import MixtureNuts, relabel
from bayesedu.inference.nuts import Compiled
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Data, Likelihood, Relabelling
from bayesedu.modelling.priors import Beta, by_term
from bayesedu.modelling.variables import coefficients, normal, with_free_parts
from bayesedu.solvers import stopping
from bayesedu.solvers.stopping import LEFT, LEFT_WITH_WAGE, NOT_LEFT, gains_op, mixture_op
from .inputs import Inputs, Record
from .parameters import (
    ParameterValues,
    likelihood_terms,
    parameters_of,
    premiums,
    solver_arguments,
    wage_gain,
)
from .start import starting_values

RECORDS = "records"


STARTS_PER_TYPE = 8


class StoppingLikelihood(Likelihood, Relabelling):
    original: Self | None = None  # that of the model from which these data were simulated

    def __init__(self, data: Data[Inputs]) -> None:
        self.inputs = inputs = data.inputs
        self.parameters = parameters_of(inputs)
        self.responses = [inputs.completed, inputs.enrolled, inputs.log_wage]
        by_type = (name for name, block in self.parameters.blocks.items() if "type" in block.axes)
        self.exchangeable = not self.parameters.holds_part_of(*by_type)

    def graph(self, changeable: bool = False) -> pm.Model:
        """If `changeable`, the observations are a `pm.Data`, which makes the gradient slower."""
        inputs, priors, held = self.inputs, self.parameters.priors, self.parameters.held_in
        coords = {dim: labels for dim, labels in inputs.coords.items() if labels}
        with pm.Model(coords=coords | {"person": range(len(inputs.people))}) as graph:
            dims = {"returns": "grade", "experience": "power", "type_ability": "type"}
            returns, experience, ability = (
                normal(k, priors[k], d, held(k)) for k, d in dims.items()
            )
            returns = inputs.return_segments @ returns
            wage_sd = self._sd("wage_sd")
            taste_sd = self._sd("taste_sd")
            prior, discount = inputs.spec.discount, pt.constant(held("discount"), dtype="float64")
            if isinstance(prior, Beta) and np.isnan(held("discount")):
                discount = pm.Beta("discount", prior.alpha, prior.beta)
            gain = wage_gain(inputs, returns, experience, discount)
            sigma = pt.sqrt(wage_sd**2 + taste_sd**2)
            taste, grade_taste, type_taste = self._tastes(gain, sigma, ability)
            wages = returns, experience, wage_sd, taste_sd, discount
            values = ParameterValues(
                taste, grade_taste, *wages, ability, type_taste, *self._shares()
            )
            _observe(inputs, values, changeable)
        return graph

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        values = ParameterValues.of(draws, self.inputs)
        return lambda draw: likelihood(self.inputs, values[draw])[0]

    def start(self, rng: np.random.Generator) -> Values:
        return starting_values(self.inputs, rng)

    def nuts(self, graph: pm.Model, chains: Chains) -> Sampler:
        """All the replications of a calibration share one compiled gradient."""
        types, ready = self.inputs.spec.types, graph
        if self.original:
            ready = self.original.for_any_data.given(RECORDS, records(self.inputs))
        traits = ["type_ability", "type_index", *(["type_share"] if types > 1 else [])]
        start = lambda rng: with_free_parts(graph, self.start(rng))  # noqa: E731
        return MixtureNuts(ready, chains, start, traits, STARTS_PER_TYPE * types, self.exchangeable)

    @cached_property
    def for_any_data(self) -> Compiled:
        return Compiled.of(self.graph(changeable=True))

    def simulated_from(self, original: Self) -> None:
        self.original = original

    def relabelled(self, posterior: xr.Dataset) -> xr.Dataset:
        order = np.argsort(posterior["type_ability"].to_numpy())
        return relabel(posterior, order) if self.exchangeable else posterior

    def _sd(self, name: str) -> Tensor:
        prior, held = self.parameters.priors[name], self.parameters.held_in(name)
        median, sd = (by_term(x, ["default"], name)[0] for x in (prior.median, prior.sd))
        return pm.LogNormal(name, np.log(median), sd) if np.isnan(held) else pt.as_tensor(held)

    def _tastes(
        self, gain: Tensor, sigma: Tensor, ability: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """From the indices that have priors to taste, grade_taste and type_taste."""
        x, segments = self.inputs.design.matrix[:, 1:], self.inputs.taste_segments
        priors, held = self.parameters.priors, self.parameters.held_in
        mean_gain = (segments / segments.sum(axis=0)).T @ gain
        taste, grade_taste = pt.zeros(0), pt.zeros(len(segments))

        def report(name: str, value: Tensor) -> Tensor:
            if len(known := np.flatnonzero(~np.isnan(held(name)))):
                value = value[known].set(held(name)[known])
            return pm.Deterministic(name, value, dims=list(self.parameters.blocks[name].axes))

        if x.size:
            centred, zeros = x - x.mean(axis=0), np.zeros(x.shape[1])
            prior, without = priors["taste_index"], 0 * held("taste")
            index = coefficients("taste_index", prior, centred, zeros, 1.0, "taste_term", without)
            taste = report("taste", sigma * index)
        if "grade_index" in priors:
            index = normal("grade_index", priors["grade_index"], "taste_grade", held("grade_taste"))
            grade_taste = segments[:, 1:] @ report(
                "grade_taste", sigma * index - mean_gain[1:] + mean_gain[0]
            )
        at_mean = (x.mean(axis=0) * taste).sum()
        implied = (np.nan_to_num(held("type_taste")) - ability + mean_gain[0] + at_mean) / sigma
        index = normal("type_index", priors["type_index"], "type", held("type_taste"), implied)
        type_taste = report("type_taste", sigma * index - mean_gain[0] - at_mean + ability)
        return taste, grade_taste, type_taste

    def _shares(self) -> tuple[Tensor, Tensor]:
        priors = self.parameters.priors
        held = self.parameters.held_in
        types = self.inputs.spec.types
        shares, effect = pt.ones(1), pt.as_tensor(held("share_effect"))
        if np.isnan(held("type_share")).any():
            shares = pm.Dirichlet(
                "type_share", np.full(types, priors["type_share"].concentration), dims="type"
            )
        elif types > 1:
            shares = pm.Deterministic("type_share", pt.as_tensor(held("type_share")), dims="type")
        if np.isnan(held("share_effect")).any():
            sd = by_term(
                priors["share_effect"].sd, self.inputs.coords["share_term"], "share_effect"
            )
            unit = pm.ZeroSumNormal("share_unit", dims=("share_term", "type"))
            effect = pm.Deterministic("share_effect", unit.T * sd, dims=("type", "share_term"))
        return shares, effect


def likelihood(inputs: Inputs, p: ParameterValues) -> tuple[Floats, Floats]:
    """Each person's log-likelihood, and their type probabilities."""
    arguments, common = likelihood_terms(inputs, p, inputs.record, np)
    values, chances, *_ = stopping.mixture(*arguments)
    return values + common, chances


def _padded(inputs: Inputs, values: np.ndarray) -> np.ndarray:
    """From one value for each wage to a row for each person, filled with zeros."""
    slot = pd.Series(inputs.wage_person).groupby(inputs.wage_person).cumcount().to_numpy()
    out = np.zeros((len(inputs.people), slot.max() + 1))
    out[inputs.wage_person, slot] = values
    return out


def records(inputs: Inputs) -> np.ndarray:
    """One row per person: grades beyond the first decision, whether still enrolled, and log wages."""
    return np.column_stack([inputs.completed, inputs.enrolled, _padded(inputs, inputs.log_wage)])


def _observe(inputs: Inputs, parameters: ParameterValues, changeable: bool) -> None:
    """PyTensor reduces constant wages to their sums when it compiles."""
    people, decisions = np.arange(len(inputs.people)), len(inputs.return_segments)
    columns = np.ones(len(inputs.log_wage)), inputs.is_entry, inputs.experience
    present, entry, years = (_padded(inputs, column) for column in columns)

    def draw(*values: Tensor) -> Tensor:
        p = ParameterValues(*values[:-1])
        shape = (len(people), inputs.spec.types)
        kind = pt.argmax(
            p.log_shares(inputs.share_x, pt) + pm.Gumbel.dist(0, 1, shape=shape), axis=1
        )
        index, offset, reward, discount = solver_arguments(inputs, p, inputs.design.matrix[:, 1:])
        gains = gains_op(index + offset[kind], reward, discount)
        offer, mood = (pm.Normal.dist(shape=(decisions + k, len(people))) for k in (1, 0))
        stays = p.sigma * gains + p.taste_sd * mood > p.wage_sd * offer[:-1]
        grade = pt.cumprod(stays.astype("int64"), axis=0).sum(axis=0)
        shocks = pt.switch(
            entry > 0, offer[grade, people][:, None], pm.Normal.dist(shape=years.shape)
        )
        level = premiums(p.returns, decisions)[grade] + p.type_ability[kind]
        mean = level[:, None] + p.experience[0] * years + p.experience[1] * years**2
        wages = mean + p.wage_sd * shocks
        enrolled = pt.as_tensor(inputs.enrolled) & (grade > inputs.completed)
        grade = pt.switch(enrolled, inputs.completed, grade)
        return pt.concatenate([pt.stack([grade, enrolled], axis=1), wages * present], axis=1)

    def logp(value: Tensor, *values: Tensor) -> Tensor:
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
        arguments, common = likelihood_terms(inputs, ParameterValues(*values), record, pt)
        return mixture_op(*arguments) + common

    observed = pm.Data(RECORDS, records(inputs)) if changeable else records(inputs)
    fields = ["grade", "enrolled", *(f"wage {k + 1}" for k in range(years.shape[1]))]
    pm.modelcontext(None).add_coord("field", fields)
    signature = (
        "(term),(grade),(grade),(power),(),(),(),(type),(type),(type),(type,share_term)->(field)"
    )
    options = {"signature": signature, "observed": observed, "dims": ("person", "field")}
    pm.CustomDist("observed", *parameters, dist=draw, logp=logp, **options)
