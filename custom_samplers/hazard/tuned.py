"""The tuned sampler. For each hazard in turn, one sweep draws the times of any grouped events, and

1. the coefficients together with the frailty's scale and its slope on the other frailty, with the
   baseline integrated out. In the non-centred form these two are just further coefficients;
2. the baseline;
3. if nobody has two events, a move along the ridge that this leaves in the posterior;
4. each frailty, exactly;
5. a shift between the frailties and the terms that are constant within a person;
6. the scale of the frailties, if it is small;

and then the frailties' covariance in the centred form.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, Integers, inline_kernel, kernel
from custom_samplers.numerics.linalg import add_multiple, combine, dot, solve_lower, solve_upper
from .collapsed import log_density
from .conditionals import (
    draw_baseline,
    expected_events,
    exponentials,
    log_prior,
    person_totals,
    row_index,
)
from .frailty import draw_frailty_precision, regression, regression_prior, set_regression
from .grouped import Windows, draw_times
from .ridge import slide
from .system import FrailtyPrior, HazardPrior, HazardState, Spells

MOST_REJECTIONS = 100_000  # Reached only when the density is NaN.
SMALL = 0.3  # a frailty s.d.


class Geometry(NamedTuple):
    """What the proposals need, computed once from the data."""

    curvature_root: Floats  # lower Cholesky factor, for step 1
    constant_terms: Integers
    person_x: Floats  # a row of ones, then those terms
    person_root: Floats  # lower Cholesky factor of its cross-products
    ridge: Floats  # the curve of step 3; empty where there is none


@kernel
def add_regression_prior(
    prior: FrailtyPrior, own: int, other_var: float, tail: Floats, gradient: Floats
) -> float:
    """The log prior of a point's last entries, the frailty's s.d. and loading if it has them."""
    if tail.size == 0:
        return 0.0
    loading = tail[1] if tail.size == 2 else 0.0
    value, by_sd, by_loading = regression_prior(prior, own, other_var, tail[0], loading)
    gradient[0] += by_sd
    if tail.size == 2:
        gradient[1] += by_loading
    return value


@kernel
def draw_coefficients(
    rng: Generator,
    spells: Spells,
    prior: HazardPrior,
    frailty_prior: FrailtyPrior,
    root: Floats,
    own: int,
    other: Floats,
    state: HazardState,
    precision: Floats,
) -> Floats:
    """Step 1; returns each row's weight, exp(index).

    The proposal turns through a random angle about the point that a Newton step predicts. A right
    angle gives an independent draw if the posterior is normal, and small angles still move if it
    is not, so nothing needs adapting.
    """
    terms, frailty, person = state.coefficients.size, state.frailty, spells.person
    point, extra = np.zeros(len(root)), np.empty((len(root) - terms, person.size))
    add_multiple(1.0, state.coefficients, point[:terms])
    slope, sd, other_var = 0.0, 1.0, 1.0
    if len(extra):
        slope, variance, other_var = regression(precision, own)
        sd = point[terms] = math.sqrt(variance)
        for row in range(person.size):
            extra[0, row] = (frailty[person[row]] - slope * other[person[row]]) / sd
    if len(extra) == 2:
        point[terms + 1] = slope * math.sqrt(other_var)
        for row in range(person.size):
            extra[1, row] = other[person[row]] / math.sqrt(other_var)

    value, gradient, weight = log_density(spells, prior, extra, point)
    value += add_regression_prior(frailty_prior, own, other_var, point[terms:], gradient[terms:])
    solve_lower(root, gradient)
    angle = 0.5 * math.pi * math.sqrt(rng.random())
    drift, spread = 1.0 - math.cos(angle), math.sin(angle)
    noise = np.empty(point.size)
    for k in range(noise.size):
        noise[k] = spread * rng.standard_normal()
    move = combine(noise, drift, gradient)
    step = move.copy()
    solve_upper(root, step)

    new = combine(point, 1.0, step)
    new_value, gradient, new_weight = log_density(spells, prior, extra, new)
    new_value += add_regression_prior(frailty_prior, own, other_var, new[terms:], gradient[terms:])
    solve_lower(root, gradient)
    back = combine(move, drift, gradient)
    log_ratio = new_value - value + 0.5 * (dot(noise, noise) - dot(back, back)) / spread**2
    if not -rng.standard_exponential() < log_ratio:
        return weight

    add_multiple(1.0, step[:terms], state.coefficients)
    if len(extra):
        new_sd = new[terms]
        new_slope = new[terms + 1] / math.sqrt(other_var) if len(extra) == 2 else 0.0
        for i in range(frailty.size):
            frailty[i] = new_slope * other[i] + (frailty[i] - slope * other[i]) * (new_sd / sd)
        set_regression(precision, own, new_slope, new_sd**2, other_var)
    return new_weight


@inline_kernel
def lambert_w(log_x: float) -> float:
    """Roughly, the w for which w exp(w) = x. Its accuracy affects speed only.

    A log density -(f - centre)^2 / (2 v) - c exp(f) has its mode at centre - w and its curvature
    (1 + w) / v there, where x = v c exp(centre).
    """
    if log_x < 1.0:
        x = math.exp(log_x)
        return x * (6.0 + 8.0 * x) / (6.0 + x * (14.0 + 5.0 * x))
    w = log_x - math.log(log_x)
    return w * (1.0 + log_x - math.log(w)) / (1.0 + w)


@kernel
def draw_frailties(
    rng: Generator,
    spells: Spells,
    weight: Floats,
    other: Floats,
    slope: float,
    variance: float,
    state: HazardState,
) -> None:
    """Step 4, by rejection. The log density is normal but for the concave term -c exp(frailty);
    replacing that by its tangent at the mode gives a normal envelope."""
    frailty, events, sd = state.frailty, spells.person_events, math.sqrt(variance)
    expected = person_totals(
        spells, expected_events(spells, exponentials(state.log_hazard), weight)
    )
    for i in range(frailty.size):
        centre = slope * other[i] + variance * events[i]
        if not expected[i] > 0.0:
            frailty[i] = centre + sd * rng.standard_normal()
            continue
        mode = centre - lambert_w(math.log(variance * expected[i]) + centre - frailty[i])
        rate = expected[i] * math.exp(mode - frailty[i])
        for _ in range(MOST_REJECTIONS):
            gap = centre - variance * rate - mode + sd * rng.standard_normal()
            if rng.standard_exponential() >= rate * (math.exp(gap) - 1.0 - gap):
                frailty[i] = mode + gap
                break


@kernel
def shift_frailties(
    rng: Generator,
    prior: HazardPrior,
    geometry: Geometry,
    other: Floats,
    slope: float,
    variance: float,
    state: HazardState,
) -> None:
    """Step 5: no hazard changes, so it is a regression of the frailties, accepted on the prior.

    It matters when people have many events, which pin their hazards down.
    """
    person_x, root = geometry.person_x, geometry.person_root
    residuals = combine(state.frailty, -slope, other)
    shift = np.empty(len(root))
    for k in range(shift.size):
        shift[k] = dot(person_x[k], residuals)
    solve_lower(root, shift)
    for k in range(shift.size):
        shift[k] += math.sqrt(variance) * rng.standard_normal()
    solve_upper(root, shift)

    step, ones = np.zeros(state.coefficients.size), np.ones(state.log_hazard.size)
    for k in range(1, shift.size):
        step[geometry.constant_terms[k - 1]] = shift[k]
    moved = combine(state.coefficients, 1.0, step), combine(state.log_hazard, shift[0], ones)
    log_ratio = log_prior(prior, *moved) - log_prior(prior, state.coefficients, state.log_hazard)
    if -rng.standard_exponential() < log_ratio:
        add_multiple(1.0, step, state.coefficients)
        add_multiple(shift[0], ones, state.log_hazard)
        for k in range(shift.size):
            add_multiple(-shift[k], person_x[k], state.frailty)


@kernel
def rescale_small_frailties(
    rng: Generator,
    spells: Spells,
    frailty_prior: FrailtyPrior,
    own: int,
    state: HazardState,
    precision: Floats,
) -> None:
    """Step 6. Near a variance of zero the other moves are too long or too short, and these, which
    multiply the frailties by a factor, are not. Elsewhere they cost nothing."""
    slope, variance, other_var = regression(precision, own)
    sd, loading, frailty = math.sqrt(variance), slope * math.sqrt(other_var), state.frailty
    if math.hypot(sd, loading) > SMALL:
        return
    weight = exponentials(row_index(spells, state.coefficients, np.zeros(frailty.size)))
    expected = person_totals(
        spells, expected_events(spells, exponentials(state.log_hazard), weight)
    )
    factor, value = 1.0, -math.inf
    for step in range(4):  # The first only evaluates the starting point.
        new = factor * math.exp(1.5 * rng.standard_normal()) if step else 1.0
        if new * math.hypot(sd, loading) > SMALL:
            continue
        new_value = regression_prior(frailty_prior, own, other_var, new * sd, new * loading)[0]
        new_value += (1.0 + frailty_prior.correlated) * math.log(new)
        for i in range(frailty.size):
            new_value += spells.person_events[i] * new * frailty[i] - expected[i] * math.exp(
                new * frailty[i]
            )
        if -rng.standard_exponential() < new_value - value:
            factor, value = new, new_value
    set_regression(precision, own, factor * slope, factor**2 * variance, other_var)
    for i in range(frailty.size):
        frailty[i] *= factor


@kernel
def run(
    rng: Generator,
    hazards: int,
    spells: tuple[Spells, Spells],
    windows: tuple[Windows, Windows],
    priors: tuple[HazardPrior, HazardPrior],
    frailty_prior: FrailtyPrior,
    geometry: tuple[Geometry, Geometry],
    states: tuple[HazardState, HazardState],
    precision: Floats,
    sweeps: int,
) -> None:
    for _ in range(sweeps):
        for k in range(hazards):
            rows, prior, state, other = spells[k], priors[k], states[k], states[1 - k].frailty
            root, ridge = geometry[k].curvature_root, geometry[k].ridge
            draw_times(rng, rows, windows[k], prior, state)
            weight = draw_coefficients(
                rng, rows, prior, frailty_prior, root, k, other, state, precision
            )
            draw_baseline(rng, rows, prior, weight, state)
            if len(ridge):
                slide(rng, rows, prior, frailty_prior, ridge, k, other, state, precision)
                weight = exponentials(row_index(rows, state.coefficients, state.frailty))
            if frailty_prior.scale.size:
                slope, variance, _ = regression(precision, k)
                draw_frailties(rng, rows, weight, other, slope, variance, state)
                shift_frailties(rng, prior, geometry[k], other, slope, variance, state)
                rescale_small_frailties(rng, rows, frailty_prior, k, state, precision)
        frailties = states[0].frailty, states[1].frailty
        draw_frailty_precision(rng, frailty_prior, frailties, precision)
