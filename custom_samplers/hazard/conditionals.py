"""Exposure, cumulative hazards, and the conditionals that both samplers use."""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.batches import WIDTH, exp, log, maximum, put, take
from custom_samplers.numerics.jit import Floats, kernel, unsigned
from custom_samplers.numerics.linalg import dot, fill_index
from .system import HazardPrior, HazardState, Spells

LANES = 4  # Neighbouring rows add to different sums, so that none waits for the one before.


@kernel
def exposure(spells: Spells, weight: Floats) -> Floats:
    """For each interval, the sum over rows of weight times time at risk."""
    first = spells.first
    first_rest = spells.first_rest
    last = spells.last
    last_rest = spells.last_rest
    size = spells.width.size
    sums, late = np.zeros((size, LANES, 4)), False
    for row in range(weight.size):
        late |= (first[row] > 0) | (first_rest[row] > 0.0)
    for row in range(weight.size):
        own, lane = weight[row], unsigned(row) % unsigned(LANES)
        a, b = unsigned(first[row]), unsigned(last[row])
        sums[b, lane, 0] += own
        sums[b, lane, 1] += own * last_rest[row]
        if late:
            sums[a, lane, 2] -= own
            sums[a, lane, 3] -= own * first_rest[row]
    passing, total = 0.0, np.empty(size)
    for m in range(size - 1, -1, -1):
        total[m] = passing * spells.width[m]
        for lane in range(LANES):
            total[m] += sums[m, lane, 1] + sums[m, lane, 3]
            passing += sums[m, lane, 0] + sums[m, lane, 2]
    return total


@kernel
def expected_events(spells: Spells, hazard: Floats, weight: Floats) -> Floats:
    """For each row, its weight times the hazard accumulated while it is at risk."""
    first = spells.first
    first_rest = spells.first_rest
    last = spells.last
    last_rest = spells.last_rest
    before = np.zeros(hazard.size)
    for m in range(1, hazard.size):
        before[m] = before[m - 1] + hazard[m - 1] * spells.width[m - 1]
    out = np.empty(weight.size)
    for row in range(out.size):
        a, b = unsigned(first[row]), unsigned(last[row])
        partial = hazard[b] * last_rest[row] - hazard[a] * first_rest[row]
        out[row] = weight[row] * (before[b] - before[a] + partial)
    return out


@kernel
def exponentials(values: Floats) -> Floats:
    out = np.empty(values.size)
    for i in range(out.size):
        out[i] = math.exp(values[i])
    return out


@kernel
def weights_of(index: Floats) -> Floats:
    """`exponentials` for many values, none of which matters if it is beyond 300 or -300."""
    out = np.empty(index.size)
    for i in range(0, out.size, WIDTH):
        put(out, i, exp(take(index, i)))
    return out


@kernel
def log_expected(spells: Spells, log_hazard: Floats, weight: Floats, frailty: Floats) -> Floats:
    """The log of each person's expected events at a frailty of zero, from weights that hold theirs."""
    out = person_totals(spells, expected_events(spells, exponentials(log_hazard), weight))
    for i in range(0, out.size, WIDTH):
        put(out, i, log(maximum(take(out, i), 1e-300)) - take(frailty, i))
    return out


@kernel
def row_index(spells: Spells, coefficients: Floats, frailty: Floats) -> Floats:
    """x'b + frailty, for each row."""
    person = spells.person
    index = np.empty(person.size)
    fill_index(spells.x, coefficients, index)
    for row in range(index.size):
        index[row] += frailty[person[row]]
    return index


@kernel
def person_totals(spells: Spells, by_row: Floats) -> Floats:
    person, totals = spells.person, np.zeros(spells.person_events.size)
    for row in range(by_row.size):
        totals[unsigned(person[row])] += by_row[row]
    return totals


@kernel
def prior_exposure(prior: HazardPrior, coefficients: Floats) -> float:
    """The gamma prior acts as a row at the reference, with `shape` events in this exposure."""
    return prior.rate * math.exp(dot(prior.reference, coefficients))


@kernel
def log_prior(prior: HazardPrior, coefficients: Floats, log_hazard: Floats) -> float:
    log_ratio, total = dot(prior.reference, coefficients), 0.0
    for m in range(log_hazard.size):
        at_reference = log_hazard[m] + log_ratio
        total += prior.shape * at_reference - prior.rate * math.exp(at_reference)
    for k in range(coefficients.size):
        total -= 0.5 * (dot(prior.root[k], coefficients) - dot(prior.root[k], prior.mean)) ** 2
    return total


@kernel
def draw_baseline(
    rng: Generator, spells: Spells, prior: HazardPrior, at_risk: Floats, state: HazardState
) -> None:
    """Gamma draws, from the `exposure`. They are made in logs: with a shape of 0.01 and no event, the
    draw itself underflows."""
    extra = prior_exposure(prior, state.coefficients)
    for m in range(at_risk.size):
        shape = prior.shape + spells.interval_events[m]
        log_gamma = math.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape
        state.log_hazard[m] = log_gamma - math.log(extra + max(at_risk[m], 0.0))
