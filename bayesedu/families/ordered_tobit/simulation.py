"""Simulated outcomes, and statistics that compare them with the observed ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from bayesedu.modelling.replicates import replicated
from .graph import TobitLikelihood
from .inputs import Inputs
from .parameters import Effects, ParameterValues


@dataclass
class TobitSimulator(Simulator):
    likelihood: TobitLikelihood

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        inputs = self.likelihood.inputs
        return {"data": as_data(inputs, *simulate(inputs, draw, rng))}

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        inputs = self.likelihood.inputs

        def replicate(k: int, rng: np.random.Generator) -> Statistics:
            return statistics(inputs, *simulate(inputs, draws.part(slice(k, k + 1)), rng))

        observed = statistics(inputs, inputs.sample.level, inputs.sample.outcome)
        return observed, replicated(replicate, len(draws), seed)


def simulate(inputs: Inputs, blocks: Draws, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """Levels and outcomes under one draw. Group effects are new unless the draw has them."""
    draw = ParameterValues.of(blocks, inputs)
    sample, corr = inputs.sample, draw.error_corr[0]
    first, second = rng.standard_normal((2, len(sample.level)))
    effects = draw.effects
    if effects.outcome is None or (effects.schooling is None and sample.schooling_groups):
        new = draw.new_effects(rng, inputs, len(inputs.groups))
        effects = Effects._make(b if a is None else a for a, b in zip(effects, new, strict=True))
    [index] = draw.schooling_index(sample.schooling_x, sample.group, effects.schooling)
    level, group = (
        np.searchsorted(draw.cuts[0], index + first) - 1,
        sample.group * bool(sample.groups),
    )
    mean = sample.outcome_x @ draw.outcome[0] + draw.by_level(effects.outcome)[0, group, level]
    error = draw.outcome_sd[0] * (corr * first + np.sqrt(1 - corr**2) * second)
    return level, np.clip(mean + error, *sample.limits)


def as_data(inputs: Inputs, level: Integers, outcome: Floats) -> pd.DataFrame:
    frame = inputs.table.frame.copy()
    if inputs.schooling:
        column = inputs.schooling.formula.response
        values = pd.Series(inputs.levels).to_numpy()[level]
        if frame[column].dtype == "category":
            values = pd.Categorical(values, inputs.levels, ordered=True)
        frame[column] = values
    if inputs.outcome:
        formula = inputs.outcome.formula
        frame[formula.response] = np.exp(outcome) if formula.logged else outcome
    return frame


def statistics(inputs: Inputs, level: Integers, outcome: Floats) -> dict[str, float]:
    """Features of a data set. The model fits some by construction, and may miss the others."""
    sample, weights = inputs.sample, inputs.weights
    mean = (weights / weights.sum()).dot
    column = inputs.schooling and inputs.schooling.formula.response
    at_level = [f"{column} = {name}" for name in inputs.level_names]
    found = {f"share with {at}": mean(level == code) for code, at in enumerate(at_level)}
    if sample.schooling_groups:
        with np.errstate(invalid="ignore"):
            means = np.bincount(sample.group, weights * level) / np.bincount(sample.group, weights)
        found[f"s.d. of the {inputs.group} means of the level"] = np.nanstd(means)
    if not inputs.outcome:
        return found
    name, centred = inputs.outcome.formula.quantity, outcome - mean(outcome)
    sd = np.sqrt(mean(centred**2))
    with np.errstate(invalid="ignore"):  # A replicate may leave a level empty.
        found |= {f"mean of {name}": mean(outcome), f"s.d. of {name}": sd}
        found[f"skewness of {name}"] = mean(centred * centred * centred) / sd**3
        for side, limit in zip(("lower", "upper"), sample.limits, strict=True):
            if np.isfinite(limit):
                found[f"share at the {side} limit"] = mean(outcome == limit)
        by_level, by_group = (
            np.bincount(codes, weights * outcome, size) / np.bincount(codes, weights, size)
            for codes, size in [(level, sample.levels), (sample.group, sample.groups)]
        )
    found |= {f"mean of {name} at {at}": by_level[code] for code, at in enumerate(at_level)}
    if inputs.groups:
        found[f"s.d. of the {inputs.group} means"] = np.nanstd(by_group)
    return found
