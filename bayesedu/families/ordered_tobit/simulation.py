"""Simulated outcomes, the likelihood of the observed ones, and statistics that compare the two."""

from functools import partial

import numpy as np
import pandas as pd

from bayesedu.families.ordered_tobit.inputs import Inputs
from bayesedu.families.ordered_tobit.parameters import Parameters
from bayesedu.families.ordered_tobit.start import sides
from bayesedu.solvers import bivariate_normal
from custom_samplers.jit import Floats, Integers


def simulate(inputs: Inputs, draw: Parameters, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """Levels and outcomes under one draw. Group effects are new unless the draw has them."""
    sample, corr = inputs.sample, draw.error_corr[0]
    first, second = rng.standard_normal((2, len(sample.level)))
    level = np.searchsorted(draw.cuts[0], sample.schooling_x @ draw.probit[0] + first) - 1
    effects = draw.group_effect
    if effects is None and inputs.groups:
        effects = draw.new_effects(rng, sample.groups)
    mean = sample.outcome_x @ draw.outcome[0] + draw.by_level(effects)[0, sample.group, level]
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
    frame.attrs["simulated"] = True
    return frame


def log_likelihood(inputs: Inputs, draw: Parameters) -> Floats:
    """Given the group effects if the draw has them; if not, each person's with them averaged out."""
    sample, level = inputs.sample, inputs.sample.level
    index = sample.schooling_x @ draw.probit[0]
    below, above = draw.cuts[0, level] - index, draw.cuts[0, level + 1] - index
    known = draw.group_effect is not None
    shift = draw.by_level(draw.group_effect)[0, sample.group if known else 0, level]
    residual = sample.outcome - sample.outcome_x @ draw.outcome[0] - shift
    side, out = sides(sample), np.empty(len(level))
    for j in range(sample.levels):
        at = level == j
        sd = np.sqrt(draw.outcome_sd[0] ** 2 + (0 if known else draw.level_var[0, j]))
        corr = float(draw.error_corr[0] * draw.outcome_sd[0] / sd)
        joint = bivariate_normal.log_likelihood(
            below[at], above[at], residual[at] / sd, side[at], corr
        )
        out[at] = joint - (side[at] == 0) * np.log(sd)
    return out if inputs.outcome else out + 0.5 * np.log(2 * np.pi)


def statistics(inputs: Inputs, level: Integers, outcome: Floats) -> dict[str, float]:
    """Features of a data set. The model fits some by construction, and may miss the others."""
    sample, weights = inputs.sample, inputs.weights
    mean = partial(np.average, weights=weights)
    at_level = (
        [f"{inputs.schooling.formula.response} = {n}" for n in inputs.level_names]
        if inputs.schooling
        else []
    )
    found = {f"share with {at}": mean(level == code) for code, at in enumerate(at_level)}
    if not inputs.outcome:
        return found
    name, centred = inputs.outcome.formula.quantity, outcome - mean(outcome)
    sd = np.sqrt(mean(centred**2))
    with np.errstate(invalid="ignore"):  # A replicate may leave a level empty.
        found |= {f"mean of {name}": mean(outcome), f"s.d. of {name}": sd}
        found[f"skewness of {name}"] = mean((centred / sd) ** 3)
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
