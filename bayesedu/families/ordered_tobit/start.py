"""Each equation's estimates alone, and where the chains start."""

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.modelling.guesses import Guess, interval_regression, ordered_probit
from bayesedu.modelling.priors import triangle
from custom_samplers.ordered_tobit import Sample
from .inputs import Inputs


def sides(sample: Sample) -> Integers:
    """-1 at the lower limit, 1 at the upper and 0 between."""
    lower, upper = sample.limits
    return (sample.outcome >= upper).astype(np.int64) - (sample.outcome <= lower)


def guess_schooling(sample: Sample) -> Guess:
    """On Li's scale."""
    guess = ordered_probit(sample.schooling_x, sample.level)
    return guess.scaled(1 / guess.gaps.sum()) if guess.gaps.size else guess


def guess_outcome(inputs: Inputs) -> Guess:
    """A tobit on the covariates and the schooling dummies."""
    assert inputs.outcome
    sample, side = inputs.sample, sides(inputs.sample)
    design = np.hstack([sample.outcome_x, inputs.dummies()])
    ends = np.where(side < 0, -np.inf, sample.outcome), np.where(side > 0, np.inf, sample.outcome)
    return interval_regression(inputs.table, inputs.outcome.formula.response, design, *ends)


def starting_values(
    inputs: Inputs, guesses: dict[str, Guess], rng: np.random.Generator
) -> dict[str, Floats]:
    """The guesses as the graph's free variables, scattered well beyond the
    posterior's spread, so that R-hat can tell when chains have not met."""

    def noise(*shape: int) -> Floats:
        return rng.uniform(-1, 1, shape)

    def scattered(guess: Guess, design: Floats) -> Floats:
        step = guess.error_sd * noise(design.shape[1]) * 5 / np.sqrt(len(design))
        return guess.coefficients + np.linalg.solve(triangle(design), step)

    sample, values = inputs.sample, {}
    if guess := guesses.get("schooling"):
        values["schooling"] = scattered(guess, sample.schooling_x)
        if sample.schooling_groups:
            values["schooling_group_sd"] = 0.2 * guess.error_sd * np.exp(noise())
            values["schooling_score"] = noise(sample.schooling_groups)
        if sample.levels > 2:
            values["schooling_var"] = guess.error_sd**2 * np.exp(0.5 * noise())
        if sample.levels > 3:
            gaps = guess.gaps * np.exp(0.3 * noise(len(guess.gaps)))
            values["cutpoint_gaps"] = gaps / gaps.sum()
    if guess := guesses.get("outcome"):
        both = scattered(guess, np.hstack([sample.outcome_x, inputs.dummies()]))
        values["outcome"], values["returns"] = np.split(both, [sample.outcome_x.shape[1]])
        values["residual_var"] = guess.error_sd**2 * np.exp(0.5 * noise())
        if inputs.correlated:
            values["error_slope"] = 0.6 * noise() * guess.error_sd / guesses["schooling"].error_sd
        if inputs.groups:
            sd = 0.2 * guess.error_sd * np.exp(noise(sample.levels))
            values["group_precision"] = np.diag(sd**-2.0)
            values["group_effect"] = sd * noise(sample.groups, sample.levels)
    return values
