"""The tuned sampler. For each hazard in turn, one sweep draws the times of any grouped events, and

1. the coefficients together with the frailty's scale and its slope on the other frailty, with the
   baseline integrated out. In the non-centred form these two are just further coefficients;
2. the baseline;
3. if nobody has two events, moves along the ridges that this leaves in the posterior;
4. each frailty, exactly;
5. the scale of the frailties, if it is small;
6. a shift between the frailties and the terms that are constant within a person;

and then the frailties' covariance in the centred form.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, kernel, unsigned
from custom_samplers.numerics.linalg import (
    add_multiple,
    append,
    combine,
    dot,
    solve_lower,
    solve_upper,
)
from .collapsed import log_density
from .conditionals import draw_baseline, log_expected
from .frailty import draw_frailty_precision, regression, regression_prior, set_regression
from .grouped import Windows, draw_times
from .people import Constants, draw_frailties, rescale_small_frailties, shift_frailties
from .ridge import Cov, log_marginal, set_cov, slide, trade
from .system import FrailtyPrior, HazardPrior, HazardState, Spells


class Geometry(NamedTuple):
    """What the proposals need, computed once from the data."""

    curvature_root: Floats  # lower Cholesky factor, for step 1
    constants: Constants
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
) -> tuple[Floats, Floats]:
    """Step 1; returns each row's weight, exp(index), and the exposure.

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
            i = unsigned(person[row])
            extra[0, row] = (frailty[i] - slope * other[i]) * (1.0 / sd)
    if len(extra) == 2:
        other_sd = math.sqrt(other_var)
        point[terms + 1] = slope * other_sd
        for row in range(person.size):
            extra[1, row] = other[unsigned(person[row])] * (1.0 / other_sd)

    value, gradient, weight, at_risk = log_density(spells, prior, extra, point)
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
    new_value, gradient, new_weight, new_at_risk = log_density(spells, prior, extra, new)
    new_value += add_regression_prior(frailty_prior, own, other_var, new[terms:], gradient[terms:])
    solve_lower(root, gradient)
    back = combine(move, drift, gradient)
    log_ratio = new_value - value + 0.5 * (dot(noise, noise) - dot(back, back)) / spread**2
    if not -rng.standard_exponential() < log_ratio:
        return weight, at_risk

    add_multiple(1.0, step[:terms], state.coefficients)
    if len(extra):
        new_sd = new[terms]
        new_slope = new[terms + 1] / math.sqrt(other_var) if len(extra) == 2 else 0.0
        for i in range(frailty.size):
            frailty[i] = new_slope * other[i] + (frailty[i] - slope * other[i]) * (new_sd / sd)
        set_regression(precision, own, new_slope, new_sd**2, other_var)
    return new_weight, new_at_risk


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
    out: Floats,
) -> None:
    """After every so many sweeps, a row of `out` gets the precision and the states."""
    for sweep in range(1, sweeps * len(out) + 1):
        for k in range(hazards):
            rows, prior, state, other = spells[k], priors[k], states[k], states[1 - k].frailty
            root, curve = geometry[k].curvature_root, geometry[k].ridge
            draw_times(rng, rows, windows[k], prior, state)
            weight, at_risk = draw_coefficients(
                rng, rows, prior, frailty_prior, root, k, other, state, precision
            )
            draw_baseline(rng, rows, prior, at_risk, state)
            if not frailty_prior.scale.size:
                continue
            events = rows.person_events
            log_count = log_expected(rows, state.log_hazard, weight, state.frailty)
            if len(curve):
                slope, variance, other_var = regression(precision, k)
                cov = Cov(variance + slope**2 * other_var, slope * other_var, other_var)
                value = log_marginal(frailty_prior, k, cov, events, log_count, other)
                if value > -math.inf:
                    given = frailty_prior, curve, k, other, weight, log_count
                    cov, value = slide(rng, rows, prior, *given, state, cov, value)
                    if frailty_prior.correlated:
                        of_other = priors[1 - k], geometry[1 - k].constants, states[1 - k]
                        cov = trade(rng, frailty_prior, k, events, log_count, *of_other, cov, value)
                    set_cov(precision, k, cov)
            slope, variance, _ = regression(precision, k)
            draw_frailties(rng, events, log_count, other, slope, variance, state.frailty)
            rescale_small_frailties(
                rng, frailty_prior, k, events, log_count, state.frailty, precision
            )
            slope, variance, _ = regression(precision, k)
            shift_frailties(rng, prior, geometry[k].constants, other, slope, variance, state)
        frailties = states[0].frailty, states[1].frailty
        draw_frailty_precision(rng, frailty_prior, frailties, precision)
        if sweep % sweeps == 0:
            row = out[sweep // sweeps - 1]
            place = append(precision.ravel(), row, 0)
            for k in range(hazards):
                for vector in states[k]:
                    place = append(vector, row, place)
