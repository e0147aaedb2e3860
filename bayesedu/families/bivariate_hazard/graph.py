"""The model as a PyMC graph."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats, Tensor, Values
from bayesedu.late import GibbsStep, Graph, pm, pt
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Approximate, Data, GibbsSteps, Likelihood, Relabelling
from bayesedu.modelling.variables import coefficients, covariance, holding, log_gamma
from bayesedu.solvers.frailty import log_mean_likelihood
from custom_samplers.hazard.conditionals import expected_events, person_totals
from custom_samplers.hazard.grouped import window_hazards
from . import priors
from .inputs import Hazard, Inputs
from .keys import MOST_LIVES
from .parameters import ParameterValues, at_the_means, parameters_of


class HazardLikelihood(Likelihood, GibbsSteps, Relabelling, Approximate):
    steps = ("gibbs", "paper")
    needs_nuts = ("student_t",)

    def __init__(self, data: Data[Inputs]) -> None:
        self.inputs = self.stated_for = inputs = data.inputs
        self.parameters = parameters_of(inputs)
        self.effects = ["frailty"] * inputs.frailty
        self.responses = [x for h in inputs.hazards.values() for x in (h.spell_stop, h.spell_event)]

    @cached_property
    def guesses(self) -> dict[str, priors.Guess]:
        return {
            role: priors.guess(self.parameters.priors, h) for role, h in self.inputs.hazards.items()
        }

    def graph(self) -> Graph:
        coords = {dim: labels for dim, labels in self.inputs.coords.items() if labels}
        with pm.Model(coords=coords | {"spell_end": ["stop", "event"]}) as graph:
            frailty = self._frailty() if self.inputs.frailty else None
            for k, (role, hazard) in enumerate(self.inputs.hazards.items()):
                index, log_hazard = self._hazard(hazard)
                graph.add_coord(f"{role}_row", range(len(hazard.spells.event)))
                own = index if frailty is None else index + frailty[hazard.spells.person, k]
                _observe(hazard, own, log_hazard)
        return graph

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        values = ParameterValues.of(draws, self.inputs)
        return lambda draw: _log_likelihood(self.inputs, values[draw])

    def start(self, rng: np.random.Generator) -> Values:
        return priors.starting_values(self.inputs, self.guesses, rng)

    def step(self, graph: Graph, sampler: str, sweeps: int | None) -> GibbsStep:
        from custom_samplers.hazard import PaperStep, TunedStep

        hazards = self.inputs.hazards
        stated = self.parameters.priors
        designs = self.stated_for.hazards
        return (PaperStep if sampler == "paper" else TunedStep)(
            spells={role: hazard.spells for role, hazard in hazards.items()},
            windows={role: hazard.windows for role, hazard in hazards.items()},
            priors={
                r: priors.hazard_prior(stated, h, designs[r].spells) for r, h in hazards.items()
            },
            frailty_prior=priors.frailty_prior(stated, self.inputs),
            model=graph,
            sweeps=sweeps,
        )

    def finer(self) -> Sequence[Mapping[str, Any]]:
        """The likelihood is exact, and so are the forecasts of a model with nothing to average over."""
        own, simulated = self.inputs.spec.forecast, self.inputs.frailty or self.inputs.link
        lives = min(4 * own.lives, MOST_LIVES)
        return [{"forecast": {"lives": lives, "seed": own.seed + k}} for k in (1, 2) if simulated]

    def simulated_from(self, original: Self) -> None:
        """The covariates of the rows at risk move with the outcomes, and the priors must not."""
        self.stated_for = original.inputs

    def relabelled(self, posterior: xr.Dataset) -> xr.Dataset:
        """With each log hazard at the means of these data."""
        for role, hazard in self.inputs.hazards.items():
            if hazard.terms and hazard.section.baseline_at != "mean":
                baseline = posterior[f"{role}_baseline"]
                logs = at_the_means(hazard, baseline.to_numpy(), posterior[role].to_numpy())
                posterior = posterior.assign({f"{role}_log_hazard": (baseline.dims, logs)})
        return posterior

    def _frailty(self) -> Tensor:
        from bayesedu.inference.transforms import NonCentred

        cov = covariance("frailty", self.parameters, self.inputs.correlated)
        if self.inputs.correlated:
            pm.Deterministic("frailty_corr", cov[0, 1] / pt.sqrt(cov[0, 0] * cov[1, 1]))
        root, dims = pt.linalg.cholesky(cov), ("person", "hazard")
        return pm.MvNormal("frailty", chol=root, dims=dims, default_transform=NonCentred())

    def _hazard(self, hazard: Hazard) -> tuple[Tensor, Tensor]:
        """Each row's index, and the log hazard in each interval at the mean of the covariates."""
        role, spells, p = hazard.role, hazard.spells, self.parameters
        design = self.stated_for.hazards[role].spells
        index, mean_index, stated_index = pt.zeros(len(spells.event)), pt.zeros(()), pt.zeros(())
        if hazard.terms:
            guess, dim = self.guesses[role].coefficients, f"{role}_term"
            slopes = coefficients(
                role, p.priors[role], design.x.T, guess, 1.0, dim, p.held_in(role)
            )
            index = spells.x.T @ slopes
            mean_index = spells.centre @ slopes
            stated_index = design.centre @ slopes
        prior = p.priors[f"{role}_baseline"]
        held = p.held_in(f"{role}_baseline")
        dim = f"{role}_interval"
        log_rate = np.log(prior.rate) + stated_index * float(prior.at == "mean") - mean_index
        at_mean = hazard.section.baseline_at == "mean"
        known = np.log(np.nan_to_num(held, nan=1)) + (0 if at_mean else mean_index)

        def make(name: str, _: np.ndarray, dim: str) -> Tensor:
            return log_gamma(name, prior.shape, log_rate, dim)

        log_hazard = holding(f"{role}_log_hazard", dim, held, make, known)
        shown = log_hazard if at_mean else log_hazard - mean_index
        pm.Deterministic(f"{role}_baseline", pt.exp(shown), dims=dim)
        return index, log_hazard


def _observe(hazard: Hazard, index: Tensor, log_hazard: Tensor) -> None:
    """Each row's stop and event. A replicate of a row that had the event runs to the last break.

    With grouped times the density is that of the observed windows, each given to the row that ends it.
    """
    spells, breaks, windows = hazard.spells, hazard.breaks, hazard.windows
    limit = np.where(spells.event == 1, breaks[-1], hazard.pieces.stop)

    def accumulated(log_hazard: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The baseline by interval, its integral up to each break, and that up to each start."""
        rate = pt.exp(log_hazard)
        total = pt.concatenate([[0.0], pt.cumsum(rate * spells.width)])
        return rate, total, total[spells.first] + rate[spells.first] * spells.first_rest

    def draw(index: Tensor, log_hazard: Tensor, size: Tensor) -> Tensor:
        rate, total, at_start = accumulated(log_hazard)
        target = at_start + pm.Exponential.dist(1.0, shape=len(limit)) * pt.exp(-index)
        m = (target[:, None] > total[1:-1]).sum(axis=1)
        time = pt.as_tensor(breaks)[m] + (target - total[m]) / rate[m]
        if hazard.periods:
            length, anchor = hazard.periods.length, hazard.spell_stop[hazard.pieces.spell]
            recorded = anchor + pt.ceil((time - anchor) / length) * length
            time = pt.where(time <= limit, pt.minimum(recorded, limit), time)
        return pt.stack([pt.minimum(time, limit), (time <= limit).astype("float64")], axis=1)

    def logp(value: Tensor, index: Tensor, log_hazard: Tensor) -> Tensor:
        rate, total, at_start = accumulated(log_hazard)
        stop, event = value[:, 0], value[:, 1]
        m = (stop[:, None] > breaks[1:-1]).sum(axis=1)
        at_stop = total[m] + rate[m] * (stop - pt.as_tensor(breaks)[m])
        survived = -pt.exp(index) * (at_stop - at_start)
        if not hazard.periods:
            return survived + event * (index + log_hazard[m])
        cells = pt.exp(index[windows.row] + log_hazard[windows.interval]) * windows.length
        window = np.repeat(np.arange(len(windows.first) - 1), np.diff(windows.first))
        within = pt.zeros(len(windows.first) - 1)[window].inc(cells)
        return survived[windows.event_row].inc(within + pt.log1mexp(-within))

    functions = {"dist": draw, "logp": logp, "signature": "(),(interval)->(end)"}
    seen = np.column_stack([hazard.pieces.stop, spells.event])
    options = {"observed": seen, "dims": (f"{hazard.role}_row", "spell_end")}
    pm.CustomDist(f"{hazard.role}_observed", index, log_hazard, **functions, **options)


def _log_likelihood(inputs: Inputs, draw: ParameterValues) -> Floats:
    """By person: given the frailties if the draw has them, and averaged over them if not."""
    out = np.zeros(len(inputs.people))
    events, expected = np.zeros((2, len(inputs.people), len(inputs.hazards)))
    owners, totals = [], []  # of the windows of grouped events
    for k, (role, hazard) in enumerate(inputs.hazards.items()):
        spells, log_hazard = hazard.spells, draw.log_hazard[role]
        index = draw.coefficients[role] @ spells.x
        rates = np.exp(log_hazard), np.exp(index)
        by_row, ending = expected_events(spells, *rates), hazard.windows.event_row
        if hazard.periods:
            owners.append(spells.person[ending] * len(inputs.hazards) + k)
            totals.append(window_hazards(hazard.windows, *rates))
            by_row[ending] -= totals[-1]
        else:
            out += person_totals(spells, np.where(spells.event, index + log_hazard[spells.last], 0))
            events[:, k] = spells.person_events
        expected[:, k] = np.maximum(person_totals(spells, by_row), 0)
    owner, within = np.concatenate([np.empty(0, int), *owners]), np.concatenate([[], *totals])
    if inputs.frailty and draw.frailty is None:
        order = np.argsort(owner, kind="stable")
        first = np.searchsorted(owner[order], np.arange(events.size + 1))
        return out + log_mean_likelihood(events, expected, draw.frailty_root, within[order], first)
    frailty = np.zeros_like(events) if draw.frailty is None else draw.frailty
    with np.errstate(divide="ignore"):
        ended = np.log(-np.expm1(-within * np.exp(frailty.ravel()[owner])))
    out += np.bincount(owner // len(inputs.hazards), ended, len(out))
    return out + (events * frailty - expected * np.exp(frailty)).sum(axis=1)
