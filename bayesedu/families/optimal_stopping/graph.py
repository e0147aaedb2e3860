"""The model as a PyMC graph, with the types summed out."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats, Tensor, Values
from bayesedu.inference.mixtures import MixtureNuts, relabel
from bayesedu.inference.modes import Start, maximise
from bayesedu.inference.nuts import Compiled
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.late import Graph, pm, pt
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.climbs import climbed
from bayesedu.modelling.contract import Data, Likelihood, Relabelling
from bayesedu.modelling.priors import Beta, by_term
from bayesedu.modelling.variables import coefficients, normal, with_free_parts
from .inputs import Inputs
from .observation import RECORDS, observe, records
from .parameters import AT_MEANS, ParameterValues, intercept_name, parameters_of
from .program import likelihood, mean_log_rates, wage_gain, years_left
from .start import starting_values
from .terms import Terms

STARTS_PER_TYPE = 8
LATER = ("taste", "grade_taste", "type_taste", "type_share", "share_effect")  # in the graph


class StoppingLikelihood(Likelihood, Relabelling):
    original: Self | None = None  # that of the model from which these data were simulated
    earlier: xr.Dataset | None = None  # the posterior under other priors

    def __init__(self, data: Data[Inputs]) -> None:
        self.inputs = inputs = data.inputs
        self.parameters = parameters_of(inputs)
        self.responses = [inputs.completed, inputs.enrolled, inputs.log_wage]
        self.responses += [inputs.delay] * inputs.interrupted
        self.responses += [inputs.rates.rate] if inputs.rates else []
        named = zip(AT_MEANS, inputs.equations, strict=False)
        ability, *employment = (intercept_name(*each) for each in named)
        self.traits = [ability, "type_index", *employment]  # what tells types apart
        by_type = (name for name, block in self.parameters.blocks.items() if "type" in block.axes)
        self.exchangeable = not self.parameters.holds_part_of(*by_type)

    def graph(self, changeable: bool = False) -> Graph:
        """If `changeable`, the observations are a `pm.Data`, which makes the gradient slower."""
        inputs, priors, held = self.inputs, self.parameters.priors, self.parameters.held_in
        coords = {dim: labels for dim, labels in inputs.coords.items() if labels}
        with pm.Model(coords=coords | {"person": range(len(inputs.people))}) as graph:
            returns = normal("returns", priors["returns"], "grade", held("returns"))
            own = {
                "returns": inputs.return_segments @ returns,
                "experience": normal(
                    "experience", priors["experience"], "power", held("experience")
                ),
                **self._equation("wage", "type_ability", inputs.wage_terms),
                "wage_sd": self._sd("wage_sd"),
                "taste_sd": self._sd("taste_sd"),
                "discount": self._fraction("discount", inputs.spec.discount),
            }
            if inputs.interrupted:
                own["interruption"] = self._fraction("interruption", priors["interruption"])
            if inputs.rates:
                own |= self._equation("employment", "type_employment", inputs.rates.terms)
                name = "employment_slope"
                own[name] = normal(name, priors[name], "employment_axis", held(name))
                own["employment_sd"] = self._sd("employment_sd")
            so_far = ParameterValues(**dict.fromkeys(LATER) | own)
            own["taste"], own["grade_taste"], own["type_taste"] = self._tastes(so_far)
            own["type_share"], own["share_effect"] = self._shares()
            observe(inputs, own, changeable)
        return graph

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        values = ParameterValues.of(draws, self.inputs)
        return lambda draw: likelihood(self.inputs, values[draw])[0]

    def start(self, rng: np.random.Generator) -> Values:
        if self.earlier is None:
            return starting_values(self.inputs, rng)
        place = {dim: rng.integers(self.earlier.sizes[dim]) for dim in ("chain", "draw")}
        return {str(name): x.to_numpy() for name, x in self.earlier.isel(place).items()}

    def start_from(self, posterior: xr.Dataset) -> None:
        self.earlier = posterior

    def nuts(self, graph: Graph, chains: Chains) -> Sampler:
        """All the replications of a calibration share one compiled gradient."""
        types, climbs = self.inputs.spec.types, None
        if self.original:
            ready = self.original.for_any_data.given({RECORDS: records(self.inputs)})
        else:
            ready, climbs = self.compiled, partial(climbed, self, side_by_side=False)
        traits = [*self.traits, *(["type_share"] if types > 1 else [])]
        start = lambda rng: with_free_parts(graph, self.start(rng))  # noqa: E731
        starts = STARTS_PER_TYPE * (types if self.earlier is None else 1)
        return MixtureNuts(ready, chains, start, traits, starts, self.exchangeable, climbs)

    def climb(self, start: Start) -> Any:
        return maximise(self.compiled.density, start)

    @cached_property
    def compiled(self) -> Compiled:
        return Compiled.of(self.graph())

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

    def _fraction(self, name: str, prior: Beta | float) -> Tensor:
        if isinstance(prior, Beta) and np.isnan(self.parameters.held_in(name)):
            return pm.Beta(name, prior.alpha, prior.beta)
        return pt.constant(self.parameters.held_in(name), dtype="float64")

    def _equation(self, name: str, by_type: str, terms: Terms) -> dict[str, Tensor]:
        """The effects of its terms, and its intercepts."""
        priors, held = self.parameters.priors, self.parameters.held_in
        if not terms.names:
            return {by_type: normal(by_type, priors[by_type], "type", held(by_type))}
        centred, zeros = terms.matrix - terms.matrix.mean(axis=0), np.zeros(len(terms.names))
        effects = coefficients(name, priors[name], centred, zeros, 1.0, f"{name}_term", held(name))
        shift, own = terms.mean @ effects, AT_MEANS[by_type]
        level = normal(
            own, priors[own], "type", held(by_type), np.nan_to_num(held(by_type)) + shift
        )
        return {name: effects, by_type: self._reported(by_type, level - shift)}

    def _reported(self, name: str, value: Tensor) -> Tensor:
        held = self.parameters.held_in(name)
        if len(known := np.flatnonzero(~np.isnan(held))):
            value = value[known].set(held[known])
        return pm.Deterministic(name, value, dims=list(self.parameters.blocks[name].axes))

    def _gains(self, p: ParameterValues) -> tuple[Tensor, Tensor]:
        """What a grade adds to the value of work, at the mean traits: in each segment of taste, for
        the mean type; and in the first segment, less the wage forgone, for each type."""
        inputs, segments = self.inputs, self.inputs.taste_segments
        averaging = segments / segments.sum(axis=0)
        gain = wage_gain(inputs, p.returns, p.experience, p.discount) @ averaging
        first = gain[0] - p.type_ability - inputs.wage_terms.traits.mean(axis=0) @ p.wage
        if not (rates := inputs.rates):
            return gain, first
        traits = pt.atleast_1d(rates.terms.traits.mean(axis=0) @ p.employment)
        value = mean_log_rates(inputs, rates, p, traits, years_left(inputs, 1, np), pt)[:, 0, :, 0]
        by_type = (p.discount * value[:, 1:] - value[:, :-1]) @ averaging
        return gain + by_type.mean(axis=0), first + by_type[:, 0]

    def _tastes(self, p: ParameterValues) -> tuple[Tensor, Tensor, Tensor]:
        """From the indices that have priors to taste, grade_taste and type_taste."""
        x, segments = self.inputs.design.matrix[:, 1:], self.inputs.taste_segments
        priors, held, report = self.parameters.priors, self.parameters.held_in, self._reported
        (mean_gain, first), sigma = self._gains(p), pt.sqrt(p.wage_sd**2 + p.taste_sd**2)
        taste, grade_taste = pt.zeros(0), pt.zeros(len(segments))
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
        implied = (np.nan_to_num(held("type_taste")) + first + at_mean) / sigma
        index = normal("type_index", priors["type_index"], "type", held("type_taste"), implied)
        type_taste = report("type_taste", sigma * index - first - at_mean)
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
