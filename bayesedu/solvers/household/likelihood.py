"""The probability of one year's outcome, given the state and the type, and its reverse pass.

This is equation 9 of Todd and Wolpin (2003) with McFadden's (1989) logit smoothing. Three things
keep the simulation error small. The pregnancy shock is integrated in closed form. Observed wages
enter through the exact conditional distribution of the wage shock. And the draws are shifted
towards what was seen, a child at home or at work, with importance weights.

An outcome is a set of alternatives: those that contradict the fewest of the children's records.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.ops import sparing_op
from custom_samplers.numerics.batches import (
    WIDTH,
    Batch,
    add_to,
    aligned_zeros,
    exp,
    largest,
    load,
    log,
    log_cdf,
    maximum,
    spread,
    store,
    total,
)
from custom_samplers.numerics.jit import inline_kernel, kernel, leaf_kernel
from custom_samplers.numerics.normal import LOG_SQRT_2PI
from .alternatives import survey
from .choices import WAGES, begin_reverse, evaluate, evaluate_reverse, prepare, prepare_reverse
from .emax import Terms, tabulate, tabulate_reverse
from .layout import (
    BOYS,
    GIRLS,
    INCOME,
    OUTCOME,
    PREGNANCY,
    PRIMITIVES,
    RULES,
    SCHOOL,
    STATE,
    UNKNOWN,
    WAGE,
    WORK,
    Record,
    derived,
    derived_reverse,
    is_boy,
    new_room,
    new_tables,
)

WEIGHT = 4  # the last dimension of the draws
SEEN = 2  # In `odds` and `soft`, a pregnancy option plus this is for the observed alternatives.
SHIFTS = (
    0.5,
    0.8,
    1.3,
)  # in s.d.s: a wage that was seen; work or a teenager at home; a child at home


class Panel(NamedTuple):
    """The household-years, less their outcomes."""

    rules: Integers  # records by regime, as words, and so are the states
    states: Integers
    order: Integers  # the rows by the wife's age
    draws: Floats
    first_age: int
    correlated: int
    place: Integers
    term: Integers
    weight: Floats


@leaf_kernel
def _match(o: Record, w: Record) -> int:
    """List the observed alternatives, and return how many children's records they contradict."""
    fewest = w.pupils + 1
    for a in range(w.count):
        wrong = 0
        for i in range(w.pupils):
            school, work, activity = o.school[w.little + i], o.work[w.little + i], w.activity[a, i]
            wrong += (school == (activity != SCHOOL)) | (work == (activity != WORK))
        if wrong < fewest:
            fewest, w.seen_count = wrong, 0
        if wrong == fewest:
            w.seen[w.seen_count] = a
            w.seen_count += 1
    return fewest


@leaf_kernel
def _shifts(s: Record, o: Record, w: Record) -> tuple[float, float, float]:
    """Where to centre the draws of the wage shock and of the boys' and girls' shocks."""
    wage = boys = girls = 0.0
    for i in range(w.little, w.little + w.pupils):
        if o.work[i] == 1:
            wage = SHIFTS[1 if o.log_wage[i] == UNKNOWN else 0]
        elif o.school[i] == 0:
            teen = i >= w.little + w.pupils - w.teens
            shift = SHIFTS[2 - teen - (teen and o.work[i] == UNKNOWN)]
            boys = max(boys, shift * is_boy(s.cells[i]))
            girls = max(girls, shift * (1 - is_boy(s.cells[i])))
    return wage, boys, girls


@leaf_kernel
def soft_maximum(w: Record, slot: int, scale: float) -> Batch:
    """scale * log sum exp(value / scale). The odds and their sum are kept for later."""
    option, seen = slot % 2, slot >= SEEN
    count, top = w.seen_count if seen else w.count, spread(-np.inf)
    for j in range(count):
        a = w.seen[j] if seen else j
        top = maximum(top, load(w.value, a) + w.parts[a, option])
    summed = spread(1.0)
    if count == 1:
        store(w.odds, (0, slot), 1.0)
    else:
        summed, inverse = spread(0.0), 1.0 / scale
        for j in range(count):
            a = w.seen[j] if seen else j
            odds = exp((load(w.value, a) + w.parts[a, option] - top) * inverse)
            store(w.odds, (j, slot), odds)
            summed += odds
        top += scale * log(summed)
    store(w.soft, (slot, 0), top)
    store(w.soft, (slot, 1), summed)
    return top


@leaf_kernel
def _soft_maximum_reverse(w: Record, slot: int, by: Batch) -> Batch:
    """Adds to `w.by_value`, and returns the derivative in the log of the scale."""
    option, seen = slot % 2, slot >= SEEN
    top, each, by_scale = load(w.soft, (slot, 0)), by / load(w.soft, (slot, 1)), spread(0.0)
    for j in range(w.seen_count if seen else w.count):
        a = w.seen[j] if seen else j
        share = each * load(w.odds, (j, slot))
        add_to(w.by_value, (a, option), share)
        by_scale += share * (top - load(w.value, a) - w.parts[a, option])
    return by_scale


@leaf_kernel
def _records(o: Record, p: Record, w: Record) -> tuple[float, int, float, float]:
    """The log density of all that needs no simulation. Then the number of wages, the mean of their
    residuals, and the sum of squares about it."""
    density = summed = squares = 0.0
    wages = 0
    for i in range(w.pupils):
        passed, log_wage = o.passed[w.little + i], o.log_wage[w.little + i]
        if passed != UNKNOWN:
            density += (1 - passed) * w.indices[0, i] - np.logaddexp(0.0, w.indices[0, i])
        if log_wage != UNKNOWN:
            residual = log_wage - w.indices[0, WAGES + i]
            wages, summed, squares = wages + 1, summed + residual, squares + residual**2
    if o.log_income != UNKNOWN:
        sd = p.root[INCOME, INCOME]
        density -= 0.5 * ((o.log_income - w.log_income) / sd) ** 2 + p.log_income_sd + LOG_SQRT_2PI
    if wages == 0:
        return density, 0, 0.0, 0.0
    within = squares - summed**2 / wages
    variance = p.root[WAGE, WAGE] ** 2 + p.wage_error**2 / wages
    density -= wages * LOG_SQRT_2PI + (wages - 1) * math.log(p.wage_error)
    density -= 0.5 * (math.log(wages * variance) + within / p.wage_error**2)
    return density, wages, summed / wages, within


@leaf_kernel
def _year(
    s: Record, o: Record, p: Record, r: Record, w: Record, draws: Floats, blocks: int,
    seed: float, known: float, by: Record, sums: Floats,
) -> float:  # fmt: skip
    """The log likelihood. Or, given it as `known` and a nonzero seed, the reverse pass.

    The two share this body because the reverse pass computes each block of draws again.
    """
    density, wages, residual, within = _records(o, p, w)
    shift, root, scale = _shifts(s, o, w), p.root, p.smoothing
    noise = p.wage_error**2 / max(wages, 1)
    precision = 1 / (root[WAGE, WAGE] ** 2 + noise) if wages else 0.0
    slope, width = root[WAGE, WAGE] * precision, math.sqrt(noise * precision) if wages else 1.0
    constant = density - 0.5 * (shift[0] ** 2 + shift[1] ** 2 + shift[2] ** 2)
    highest, summed, everything = -np.inf, spread(0.0), w.seen_count == w.count
    by_residual = by_slope = by_width = by_precision = by_income = 0.0
    for b in range(blocks):
        u1, u2, u3 = load(draws, (b, WAGE)), load(draws, (b, BOYS)), load(draws, (b, GIRLS))
        weight = load(draws, (b, WEIGHT)) if blocks == len(draws) else spread(1 / WIDTH)
        z0 = load(draws, (b, INCOME))
        if o.log_income != UNKNOWN:
            z0 = spread((o.log_income - w.log_income) / root[INCOME, INCOME])
        surprise = residual - root[WAGE, INCOME] * z0
        z1, z2, z3 = slope * surprise + width * (u1 + shift[0]), u2 + shift[1], u3 + shift[2]
        base = constant - shift[0] * u1 - shift[1] * u2 - shift[2] * u3
        base -= (0.5 * precision) * surprise * surprise
        income = root[INCOME, 0] * z0
        earning = w.levels > 1
        shocks = (
            exp(income) if earning else income,
            exp(p.curvature * income),
            exp(root[WAGE, 0] * z0 + root[WAGE, 1] * z1) if earning else income,
            root[BOYS, 0] * z0 + root[BOYS, 1] * z1 + root[BOYS, 2] * z2,
            root[GIRLS, 0] * z0 + root[GIRLS, 1] * z1 + root[GIRLS, 2] * z2 + root[GIRLS, 3] * z3,
        )
        evaluate(p, r, w, shocks)
        eager = -soft_maximum(w, 0, scale)
        if w.options == 2:
            eager += soft_maximum(w, 1, scale) + root[PREGNANCY, 0] * z0 + root[PREGNANCY, 1] * z1
            eager += root[PREGNANCY, 2] * z2 + root[PREGNANCY, 3] * z3
            eager *= 1 / root[PREGNANCY, PREGNANCY]
        by_eager = by_scale = by_base = by_first = by_second = spread(0.0)
        if seed:
            for a in range(w.count):
                store(w.by_value, (a, 0), 0.0)
                store(w.by_value, (a, 1), 0.0)
        for option in range(w.options):
            if w.options == 2 and o.pregnant == 1 - option:
                continue
            sign, choice = 2.0 * option - 1.0, spread(0.0)
            chance = log_cdf(sign * eager) if w.options == 2 else choice
            if not everything:
                choice = soft_maximum(w, SEEN + option, scale) - load(w.soft, (option, 0))
                choice *= 1 / scale
            term = base + chance + choice
            if not seed:
                top = largest(term)
                if top > highest:
                    highest, summed = top, summed * exp(spread(highest - top))
                summed += weight * exp(term - highest)
                continue
            by_term = weight * seed * exp(term - known)
            by_base += by_term
            if w.options == 2:
                by_eager += by_term * sign * exp(-0.5 * eager * eager - LOG_SQRT_2PI - chance)
            if not everything:
                by_seen = by_term * (1 / scale)
                by_scale += _soft_maximum_reverse(w, SEEN + option, by_seen) - by_term * choice
                by_first -= by_seen * (1 - option)
                by_second -= by_seen * option
        if not seed:
            continue

        by_gap = by_eager * (1 / root[PREGNANCY, PREGNANCY])
        by_scale += _soft_maximum_reverse(w, 0, by_first - by_gap)
        if w.options == 2:
            by_scale += _soft_maximum_reverse(w, 1, by_second + by_gap)
        pulled = evaluate_reverse(p, w, shocks, income)
        by_z0 = by_z1 = spread(0.0)
        for i, by_shock in enumerate((pulled[0], pulled[1], pulled[2], pulled[3], by_gap)):
            add_to(sums, (i, 0), by_shock * z0)
            add_to(sums, (i, 1), by_shock * z1)
            add_to(sums, (i, 2), by_shock * z2)
            add_to(sums, (i, 3), by_shock * z3)
            by_z0 += by_shock * root[i, 0]
            by_z1 += by_shock * root[i, 1]
        add_to(sums, (PREGNANCY, PREGNANCY), -by_gap * eager)
        add_to(sums, (0, 4), by_scale)
        if wages:
            by_surprise = by_z1 * slope - by_base * precision * surprise
            add_to(sums, (WAGE, INCOME), -by_surprise * z0)
            by_z0 -= by_surprise * root[WAGE, INCOME]
            by_residual += total(by_surprise)
            by_slope += total(by_z1 * surprise)
            by_width += total(by_z1 * (u1 + shift[0]))
            by_precision -= 0.5 * total(by_base * surprise * surprise)
        by_income += total(by_z0)
    if not seed:
        return highest + math.log(total(summed))

    if o.log_income != UNKNOWN:
        sd = root[INCOME, INCOME]
        z = (o.log_income - w.log_income) / sd
        by_income -= seed * z
        w.by_common[0, 0] -= by_income / sd
        by.root[INCOME, INCOME] -= (by_income * z + seed) / sd
    if wages:
        by_precision += by_slope * root[WAGE, WAGE] + 0.5 * (by_width * width + seed) / precision
        by_variance = -by_precision * precision**2
        by.root[WAGE, WAGE] += by_slope * precision + 2 * by_variance * root[WAGE, WAGE]
        by_log_error = 2 * by_variance * noise + by_width * width
        by.wage_error += (
            by_log_error + seed * (within / p.wage_error**2 - wages + 1)
        ) / p.wage_error
    for i in range(w.pupils):
        passed, log_wage = o.passed[w.little + i], o.log_wage[w.little + i]
        if passed != UNKNOWN:
            w.by_indices[0, i] += seed * (w.passing[i] - passed)
        if log_wage != UNKNOWN:
            own = log_wage - w.indices[0, WAGES + i] - residual
            w.by_indices[0, WAGES + i] += seed * own / p.wage_error**2 - by_residual / wages
    return known


@inline_kernel
def _sweep(
    flat: Floats,
    coefficients: Floats,
    observed: Floats,
    panel: Panel,
    values: Floats,
    seeds: Floats,
) -> tuple[Floats, Floats]:
    """Fills `values`; or, given seeds, returns the derivatives in `flat` and the coefficients."""
    types, rules, room = derived(flat), panel.rules.view(RULES), new_room()
    states, outcomes = panel.states.view(STATE), observed.reshape(-1).view(OUTCOME)
    terms, reverse = Terms(panel.place, panel.term, panel.weight), len(seeds) > 0
    by_flat, by_coefficients = np.zeros(len(flat)), np.zeros(coefficients.shape)
    by_types = by_flat.view(PRIMITIVES)
    sums = aligned_zeros(len(types) * 25 * WIDTH).reshape((-1, 5, 5, WIDTH))
    tables, by_tables = new_tables(coefficients.shape[1]), new_tables(coefficients.shape[1])
    ages = np.array([states[n].wife_age - panel.first_age for n in panel.order] + [-1])
    for place, n in enumerate(panel.order):
        s, o, t, w = states[n], outcomes[n], ages[place], room[0]
        if t != ages[place - 1]:
            tabulate(coefficients[t], terms, tables)
        r, first = rules[s.regime], s.regime * len(types)
        survey(s, r, w)
        _match(o, w)
        draws = panel.draws[n % len(panel.draws)]
        # With nothing to allocate and independent shocks, every draw gives the same value.
        blocks = len(draws) if w.count > 1 or panel.correlated else 1
        for k in range(len(types)):
            seed = seeds[n, k] if reverse else 0.0
            if reverse and not seed:
                continue
            prepare(s, types[k], r, tables[first + k], w)
            if reverse:
                begin_reverse(w)
            value = _year(
                s, o, types[k], r, w, draws, blocks, seed, values[n, k], by_types[k], sums[k]
            )
            if reverse:
                prepare_reverse(s, r, w, by_types[k], by_tables[first + k])
            else:
                values[n, k] = value
        if reverse and t != ages[place + 1]:
            tabulate_reverse(by_tables, terms, by_coefficients[t])
            by_tables[:] = 0.0
    for k in range(len(types)):
        by_types[k].smoothing = total(load(sums, (k, 0, 4))) / types[k].smoothing
        for i, j in np.ndindex(5, 5):
            by_types[k].root[i, j] += total(load(sums, (k, i, j)))
    derived_reverse(types, by_types)
    return by_flat, by_coefficients


@kernel
def yearly(flat: Floats, coefficients: Floats, observed: Floats, *panel: Any) -> Floats:
    """Log likelihoods by (row, type). A row that `Panel.order` leaves out gets zero."""
    values = np.zeros((len(observed), len(flat.view(PRIMITIVES))))
    _sweep(flat, coefficients, observed, Panel(*panel), values, np.zeros((0, 0)))
    return values


@kernel
def yearly_reverse(
    flat: Floats, coefficients: Floats, observed: Floats, *rest: Any
) -> tuple[Floats, Floats]:
    """`rest` is the panel's fields, the log likelihoods, and the derivative in them."""
    return _sweep(flat, coefficients, observed, Panel(*rest[:-2]), rest[-2], rest[-1])


yearly_op = sparing_op(yearly, yearly_reverse, ndims=[2], differentiable=2)
