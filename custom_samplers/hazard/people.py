"""The steps that move each person's frailty."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics import batches
from custom_samplers.numerics.batches import WIDTH, Batch, exp, if_greater, load, log, store, take
from custom_samplers.numerics.jit import Floats, Integers, kernel, leaf_kernel, unsigned
from custom_samplers.numerics.linalg import (
    add_multiple,
    combine,
    dot,
    fill_index,
    overwrite,
    project,
    solve_lower,
    solve_upper,
    total,
)
from .conditionals import log_prior, weights_of
from .frailty import regression, regression_prior, set_regression
from .system import FrailtyPrior, HazardPrior, HazardState, Spells

MOST_REJECTIONS = 100_000  # Reached only at absurd values.
SMALL = 0.3  # a frailty s.d.


class Constants(NamedTuple):
    """One hazard's terms that are constant within a person, by person."""

    terms: Integers
    x: Floats  # whether the person has a row, and then those terms
    root: Floats  # lower Cholesky factor of its cross-products

    @classmethod
    def of(cls, spells: Spells) -> "Constants":
        x = np.zeros((1 + len(spells.x), len(spells.person_events)))
        x[0, spells.person], x[1:, spells.person] = 1.0, spells.x
        terms = np.flatnonzero((x[1:, spells.person] == spells.x).all(axis=1))
        x = x[np.r_[0, 1 + terms]]
        return cls(terms, x, np.linalg.cholesky(x @ x.T))


@leaf_kernel
def frailty_mode(centre: Batch, variance: float, log_count: Batch) -> Batch:
    """Roughly, that of -(f - centre)^2 / (2 variance) - exp(log_count + f). It is the centre less
    Lambert's W. Its accuracy affects speed only."""
    log_x = math.log(variance) + log_count + centre
    x, large = exp(if_greater(log_x, 1.0, 1.0, log_x)), batches.maximum(log_x, 1.0)
    w = large - log(large)
    above = if_greater(log_x, 1.0, w * (1.0 + large - log(w)), x * (6.0 + 8.0 * x))
    return centre - above / if_greater(log_x, 1.0, 1.0 + w, 6.0 + x * (14.0 + 5.0 * x))


@kernel
def draw_frailties(
    rng: Generator,
    events: Floats,
    log_count: Floats,
    other: Floats,
    slope: float,
    variance: float,
    out: Floats,
) -> None:
    """Exactly, by rejection. The log density is normal but for the concave term -exp(log_count + f);
    replacing that by its tangent at the mode gives a normal envelope."""
    key, place, sd, waiting = rng.random(), 0, math.sqrt(variance), out.size
    room = np.empty((5, waiting + WIDTH))
    mode, rate, offset, gap, margin = room[0], room[1], room[2], room[3], room[4]
    for i in range(0, waiting, WIDTH):
        centre, own = slope * take(other, i) + variance * take(events, i), take(log_count, i)
        store(mode, i, frailty_mode(centre, variance, own))
        store(rate, i, exp(own + load(mode, i)))
        store(offset, i, centre - variance * load(rate, i) - load(mode, i))
    who = np.arange(waiting)
    for _ in range(MOST_REJECTIONS):
        for i in range(0, waiting, WIDTH):
            store(gap, i, load(offset, i) + sd * batches.normal(key, place + i))
        place += waiting + WIDTH
        for i in range(0, waiting, WIDTH):
            loss = load(rate, i) * (exp(load(gap, i)) - 1.0 - load(gap, i))
            store(margin, i, exp(-loss) - batches.uniform(key, place + i))
        place, left = place + waiting + WIDTH, 0
        for i in range(waiting):  # Those who were rejected move to the front.
            out[unsigned(who[i])] = mode[i] + gap[i]
            k = unsigned(left)
            who[k], mode[k], rate[k], offset[k] = who[i], mode[i], rate[i], offset[i]
            left += margin[i] < 0.0
        waiting = left
        if not waiting:
            break


@kernel
def regressed(constants: Constants, values: Floats) -> Floats:
    shift = np.empty(len(constants.root))
    project(constants.x, values, shift)
    solve_lower(constants.root, shift)
    solve_upper(constants.root, shift)
    return shift


@kernel
def shifted(
    constants: Constants, factor: float, shift: Floats, state: HazardState
) -> tuple[Floats, Floats]:
    """The coefficients and the log hazards, with a multiple of a regression's added."""
    coefficients, log_hazard = state.coefficients.copy(), state.log_hazard.copy()
    for k in range(1, shift.size):
        coefficients[constants.terms[k - 1]] += factor * shift[k]
    for m in range(log_hazard.size):
        log_hazard[m] += factor * shift[0]
    return coefficients, log_hazard


@kernel
def shift_frailties(
    rng: Generator,
    prior: HazardPrior,
    constants: Constants,
    other: Floats,
    slope: float,
    variance: float,
    state: HazardState,
) -> None:
    """No hazard changes, so it is a regression of the frailties, accepted on the prior.

    It matters when people have many events, which pin their hazards down.
    """
    residuals, shift = combine(state.frailty, -slope, other), np.empty(len(constants.root))
    for k in range(shift.size):
        shift[k] = math.sqrt(variance) * rng.standard_normal()
    solve_upper(constants.root, shift)
    add_multiple(1.0, regressed(constants, residuals), shift)
    moved = shifted(constants, 1.0, shift, state)
    log_ratio = log_prior(prior, *moved) - log_prior(prior, state.coefficients, state.log_hazard)
    if -rng.standard_exponential() < log_ratio:
        overwrite(moved[0], state.coefficients)
        overwrite(moved[1], state.log_hazard)
        fill_index(constants.x, shift, residuals)
        add_multiple(-1.0, residuals, state.frailty)


@kernel
def rescale_small_frailties(
    rng: Generator,
    prior: FrailtyPrior,
    own: int,
    events: Floats,
    log_count: Floats,
    frailty: Floats,
    precision: Floats,
) -> None:
    """Near a variance of zero the other moves are too long or too short, and these, which multiply
    the frailties by a factor, are not. Elsewhere they cost nothing."""
    slope, variance, other_var = regression(precision, own)
    sd, loading = math.sqrt(variance), slope * math.sqrt(other_var)
    if math.hypot(sd, loading) > SMALL:
        return
    factor, value = 1.0, -math.inf
    for step in range(4):  # The first only evaluates the starting point.
        new = factor * math.exp(1.5 * rng.standard_normal()) if step else 1.0
        if new * math.hypot(sd, loading) > SMALL:
            continue
        new_value = regression_prior(prior, own, other_var, new * sd, new * loading)[0]
        new_value += (1.0 + prior.correlated) * math.log(new) + new * dot(events, frailty)
        new_value -= total(weights_of(combine(log_count, new, frailty)))
        if -rng.standard_exponential() < new_value - value:
            factor, value = new, new_value
    set_regression(precision, own, factor * slope, factor**2 * variance, other_var)
    for i in range(frailty.size):
        frailty[i] *= factor
