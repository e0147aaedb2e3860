"""The seven steps of Li (2006, section 3.3), with his tuning.

In steps 3 and 4 the acceptance ratio has the frailty to the power minus alpha above and below the
line; the text prints plus alpha above. Steps 6 and 7 are as printed, though their random walk has
a covariance proportional to X'X, where its inverse belongs: the steps are longest where the
posterior is narrowest. That is valid, and slow.
"""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import combine, dot
from .conditionals import (
    draw_baseline,
    expected_events,
    exponentials,
    exposure,
    log_prior,
    person_totals,
    row_index,
)
from .frailty import draw_frailty_precision, regression
from .grouped import Windows, draw_times
from .system import FrailtyPrior, HazardPrior, HazardState, Spells

FRAILTY_TUNING = 1.0  # his alpha_h and alpha_u
WALK_TUNING = {"schooling": 0.001, "outcome": 0.0001}


@kernel
def draw_frailties(
    rng: Generator, spells: Spells, other: Floats, slope: float, variance: float, state: HazardState
) -> None:
    """Steps 3 and 4: gamma proposals from the likelihood; for a person with no rows, the prior."""
    frailty, events = state.frailty, spells.person_events
    weight = exponentials(row_index(spells, state.coefficients, np.zeros(frailty.size)))
    expected = person_totals(
        spells, expected_events(spells, exponentials(state.log_hazard), weight)
    )
    for i in range(frailty.size):
        mean, old = slope * other[i], frailty[i]
        if expected[i] <= 0.0 and events[i] == 0.0:
            frailty[i] = mean + math.sqrt(variance) * rng.standard_normal()
            continue
        new = math.log(rng.standard_gamma(FRAILTY_TUNING + events[i]) / expected[i])
        log_ratio = (old - new) * (FRAILTY_TUNING + (0.5 * (old + new) - mean) / variance)
        if -rng.standard_exponential() < log_ratio:
            frailty[i] = new


@kernel
def log_posterior(spells: Spells, prior: HazardPrior, state: HazardState) -> float:
    index = row_index(spells, state.coefficients, state.frailty)
    expected = expected_events(spells, exponentials(state.log_hazard), exponentials(index))
    total = dot(spells.event, index) + dot(spells.interval_events, state.log_hazard)
    for row in range(expected.size):
        total -= expected[row]
    return total + log_prior(prior, state.coefficients, state.log_hazard)


@kernel
def draw_coefficients(
    rng: Generator, spells: Spells, prior: HazardPrior, walk: Floats, state: HazardState
) -> None:
    """Steps 6 and 7. His baseline is that at x = 0, so holding it fixed moves our centred one."""
    noise, step = np.empty(len(walk)), np.empty(len(walk))
    for k in range(noise.size):
        noise[k] = rng.standard_normal()
    for k in range(step.size):
        step[k] = dot(walk[k], noise)
    shift = dot(spells.centre, step)
    log_hazard = combine(state.log_hazard, shift, np.ones(state.log_hazard.size))
    proposal = HazardState(combine(state.coefficients, 1.0, step), log_hazard, state.frailty)
    log_ratio = log_posterior(spells, prior, proposal) - log_posterior(spells, prior, state)
    if -rng.standard_exponential() < log_ratio:
        for k in range(step.size):
            state.coefficients[k] += step[k]
        for m in range(log_hazard.size):
            state.log_hazard[m] += shift


@kernel
def run(
    rng: Generator,
    hazards: int,
    spells: tuple[Spells, Spells],
    windows: tuple[Windows, Windows],
    priors: tuple[HazardPrior, HazardPrior],
    frailty_prior: FrailtyPrior,
    walks: tuple[Floats, Floats],
    states: tuple[HazardState, HazardState],
    precision: Floats,
    sweeps: int,
) -> None:
    for _ in range(sweeps):
        for k in range(hazards):  # steps 1 and 2
            draw_times(rng, spells[k], windows[k], priors[k], states[k])
            weight = exponentials(row_index(spells[k], states[k].coefficients, states[k].frailty))
            draw_baseline(rng, spells[k], priors[k], exposure(spells[k], weight), states[k])
        for k in range(frailty_prior.scale.size):
            slope, variance, _ = regression(precision, k)
            draw_frailties(rng, spells[k], states[1 - k].frailty, slope, variance, states[k])
        frailties = states[0].frailty, states[1].frailty
        draw_frailty_precision(rng, frailty_prior, frailties, precision)  # step 5
        for k in range(hazards):
            draw_coefficients(rng, spells[k], priors[k], walks[k], states[k])
