"""The log probability of a choice in a state, with the density of any log wage that came with it.

The shocks are taken in steps, each given those before, through the Cholesky factor of their
covariance. A seen wage comes first. Under a logit, the wage shocks that are still unknown are drawn,
and the logit does the rest. With normal shocks, the chosen option's is drawn, and each rival's must
lie below a bound (the GHK simulator). If no wage enters in levels, the rivals' steps are differences
from the chosen option's shock, which then needs no draw. A draw is made only if a later step reads it.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_samplers.numerics import batches, normal
from custom_samplers.numerics.batches import Batch, add_to, load, spread, store, total
from custom_samplers.numerics.jit import Floats, Integers, kernel, leaf_kernel
from .emax import softmax
from .menu import Menu, batches_of, in_levels, new_menu, offer, offer_reverse
from .program import LOGIT, NONE, PRESENT, SCALE, WAGE, Program, Values, root_of, root_reverse

EXACT, NOISY, DRAWN, BELOW = range(4)  # kinds of step; the first two are a seen wage
KIND, PLACE, AXIS = range(3)  # of a step: PLACE is in the menu, and AXIS is that of its draws
STATE, CHOSEN, PATTERN, BATCHES = range(4)  # of a case: CHOSEN is a place in the menu
LOG_UNIFORM, NORMAL, WEIGHT = range(3)  # of a point
RESIDUAL, RESULT = range(2)
NEGLIGIBLE = 1e-13  # The reverse pass skips a case that a type has less chance of being in.


class Cases(NamedTuple):
    """The distinct things that people were seen to do, or may have done, in order of their states.

    Attributes:
        steps: By (pattern, step). A pattern is a menu, a choice, and whether the wage was seen.
        maps: By (pattern, step): that step's variable, as a sum of shocks and measurement errors.
        points: By (set, axis, batch, kind, slot). Cases take the sets in turn.
        floor: One number. A rival whose wage would have to be under this part of its median may
            need it to be negative. The bound's log is bent there, so that it stays finite.
    """

    cases: Integers
    log_wages: Floats
    steps: Integers
    maps: Floats
    points: Floats
    floor: Floats


class _Path(NamedTuple):
    """A batch for each step, or for each place in the menu."""

    z: Floats
    gap: Floats  # by which the chosen option leads a rival, less the rival's shock
    bound: Floats
    by_bound: Floats  # of the log probability
    z_by_bound: Floats
    bound_by_gap: Floats
    worth: Floats
    rise: Floats  # of the worth with the shock
    by_z: Floats
    by_worth: Floats
    lanes: Floats  # the wages' RESIDUAL, and a RESULT or its derivative


@kernel
def _new_path(size: int) -> _Path:
    x = batches_of(11 * size).reshape((11, size, batches.WIDTH))
    return _Path(x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7], x[8], x[9], x[10])


@kernel
def _roots(c: Cases, v: Values) -> Floats:
    size, shocks = c.maps.shape[1:]
    roots, cov = np.zeros((len(c.maps), size, size)), np.zeros((size, size))
    for n in range(len(roots)):
        cov.fill(0.0)
        for k, i in np.ndindex((size, shocks)):
            for m, j in np.ndindex((size if c.maps[n, k, i] else 0, shocks)):
                cov[k, m] += c.maps[n, k, i] * v.cov[i, j] * c.maps[n, m, j]
        root_of(cov, roots[n])
    return roots


@kernel
def _roots_reverse(c: Cases, roots: Floats, by_roots: Floats, by: Values) -> None:
    size, shocks = c.maps.shape[1:]
    for n in range(len(roots)):
        by_cov = np.zeros((size, size))
        root_reverse(roots[n], by_roots[n], by_cov)
        for k, i in np.ndindex((size, shocks)):
            for m, j in np.ndindex((size if c.maps[n, k, i] else 0, shocks)):
                by.cov[i, j] += c.maps[n, k, i] * by_cov[k, m] * c.maps[n, m, j]


@leaf_kernel
def _walk(
    p: Program,
    v: Values,
    c: Cases,
    n: int,
    b: int,
    roots: Floats,
    menu: Menu,
    count: int,
    path: _Path,
) -> tuple[Batch, Batch]:
    """One batch of case `n`: the log probability of its choice, and the points' weights."""
    pattern, own, turn = c.cases[n, PATTERN], c.cases[n, CHOSEN], n % len(c.points)
    log_p, weight = spread(0.0), spread(1.0)
    for place in range(count):
        store(path.worth, place, menu.base[place])
    for k in range(count + 1):
        kind, place = c.steps[pattern, k, KIND], c.steps[pattern, k, PLACE]
        if kind == NONE:
            break
        axis, sd, mean = c.steps[pattern, k, AXIS], roots[pattern, k, k], spread(0.0)
        levels, z = in_levels(p, menu.option[place]), spread(0.0)
        for m in range(k):
            mean += roots[pattern, k, m] * load(path.z, m)
        if kind == BELOW:
            limit = gap = load(path.worth, own) - menu.base[place]
            steepness = spread(1.0)
            if levels:
                limit, steepness = _bent_log(gap, menu.slope[place], c.floor[0])
            bound = (limit - mean) * (1 / sd)
            below, slope = batches.log_cdf_and_slope(bound)
            log_p += below
            store(path.gap, k, gap)
            store(path.bound, k, bound)
            store(path.by_bound, k, slope)
            store(path.bound_by_gap, k, steepness)
            if axis != NONE:
                log_u = load(c.points, (turn, axis, b, LOG_UNIFORM))
                z = _quantile(log_u + below)
                store(path.z_by_bound, k, batches.exp(log_u + 0.5 * (z * z - bound * bound)))
        else:
            z = load(path.lanes, RESIDUAL) * (1 / sd)
            if kind == DRAWN:
                z = load(c.points, (turn, axis, b, NORMAL))
                weight *= load(c.points, (turn, axis, b, WEIGHT))
            if kind != NOISY:
                shock = mean + sd * z
                wage = menu.slope[place] * batches.exp(shock) if levels else shock
                add_to(path.worth, place, wage)
                store(path.rise, place, wage if levels else spread(1.0))
        store(path.z, k, z)
    if p.form[LOGIT]:
        for place in range(count):
            store(menu.odds, place, load(path.worth, place))
        top, excess = softmax(menu, count, v.scalars[SCALE])
        log_p = (load(path.worth, own) - top) * (1 / v.scalars[SCALE]) - excess
    return log_p, weight


@leaf_kernel
def _bent_log(gap: Batch, median: float, floor: float) -> tuple[Batch, Batch]:
    """log(gap / median), mirrored about the floor, and its slope."""
    edge = floor * median
    mirrored = batches.if_greater(gap, edge, gap, 2 * edge - gap)
    log = batches.log(mirrored * (1 / edge))
    return math.log(floor) + batches.if_greater(gap, edge, log, -log), 1.0 / mirrored


@leaf_kernel
def _quantile(log_p: Batch) -> Batch:
    other = batches.log(batches.maximum(1.0 - batches.exp(log_p), 1e-12))
    z = batches.quantile_of_log(batches.if_greater(log_p, other, other, log_p))
    return batches.if_greater(log_p, other, -z, z)


@leaf_kernel
def _walk_back(
    p: Program,
    v: Values,
    c: Cases,
    n: int,
    by_log_p: Batch,
    roots: Floats,
    menu: Menu,
    count: int,
    path: _Path,
    by_roots: Floats,
    by: Values,
) -> None:
    pattern, own, inverse = c.cases[n, PATTERN], c.cases[n, CHOSEN], 1 / v.scalars[SCALE]
    for k in range(count + 1):
        store(path.by_z, k, 0.0)
        store(path.by_worth, k, 0.0)
    for place in range(count if p.form[LOGIT] else 0):
        by_worth = by_log_p * inverse * (1.0 * (place == own) - load(menu.odds, place))
        store(path.by_worth, place, by_worth)
        lead = load(path.worth, place) - load(path.worth, own)
        by.scalars[SCALE] -= total(by_worth * lead) * inverse
    for k in range(count, -1, -1):
        kind, place = c.steps[pattern, k, KIND], c.steps[pattern, k, PLACE]
        if kind == NONE:
            continue
        levels, sd, by_mean = in_levels(p, menu.option[place]), roots[pattern, k, k], spread(0.0)
        if kind == BELOW:
            by_bound = by_log_p * load(path.by_bound, k)
            if c.steps[pattern, k, AXIS] != NONE:
                by_bound += load(path.by_z, k) * load(path.z_by_bound, k)
            by_mean = by_bound * (-1 / sd)
            by_roots[pattern, k, k] += total(by_mean * load(path.bound, k))
            by_gap = -by_mean * load(path.bound_by_gap, k)
            add_to(path.by_worth, own, by_gap)
            add_to(path.by_worth, place, -by_gap)
            if levels:
                menu.by_wage[place] -= total(by_gap * load(path.gap, k))
        else:
            if kind != NOISY:
                by_mean = load(path.by_worth, place) * load(path.rise, place)
                by_roots[pattern, k, k] += total(by_mean * load(path.z, k))
                menu.by_wage[place] += total(by_mean) * levels
            if kind != DRAWN:
                by_residual = load(path.by_z, k) * (1 / sd) + by_mean
                by_roots[pattern, k, k] -= total(by_residual * load(path.z, k))
                menu.by_wage[place] -= total(by_residual)
        for m in range(k):
            add_to(path.by_z, m, by_mean * roots[pattern, k, m])
            by_roots[pattern, k, m] += total(by_mean * load(path.z, m))
    for place in range(count):
        menu.by_base[place] += total(load(path.by_worth, place))


@leaf_kernel
def _gather(p: Program, v: Values, c: Cases, t: int, n: int, menu: Menu, path: _Path) -> int:
    """Fill in the residuals, and return how many cases they serve. A batch holds the draws of one
    case; or, if it needs none, the cases from `n` on that differ only in their wage."""
    s, pattern, taken = c.cases[n, STATE], c.cases[n, PATTERN], 1
    median = v.linear[t, p.links[s, menu.option[c.cases[n, CHOSEN]], WAGE]]
    store(path.lanes, RESIDUAL, c.log_wages[n] - median)
    while not c.cases[n, BATCHES] and taken < min(batches.WIDTH, len(c.cases) - n):
        if c.cases[n + taken, STATE] != s or c.cases[n + taken, PATTERN] != pattern:
            break
        path.lanes[RESIDUAL, taken] = c.log_wages[n + taken] - median
        taken += 1
    return taken


@kernel
def log_probabilities(p: Program, v: Values, c: Cases, value: Floats) -> Floats:
    """By (type, case). A second layer has the log of each one's plain sum over its points."""
    out, options = np.zeros((2, len(value), len(c.cases))), len(p.waged)
    _forward(p, v, c, value, _roots(c, v), new_menu(p), _new_path(options + 1), out)
    return out


@leaf_kernel
def _forward(
    p: Program,
    v: Values,
    c: Cases,
    value: Floats,
    roots: Floats,
    menu: Menu,
    path: _Path,
    out: Floats,
) -> None:
    for t in range(len(value)):
        n = 0
        while n < len(c.cases):
            count = offer(p, v, t, c.cases[n, STATE], value, v.scalars[PRESENT], menu)
            taken, top, mass, weights = _gather(p, v, c, t, n, menu, path), -math.inf, 0.0, 0.0
            for b in range(max(c.cases[n, BATCHES], 1)):
                log_p, weight = _walk(p, v, c, n, b, roots, menu, count, path)
                store(path.lanes, RESULT, log_p)
                if c.cases[n, BATCHES]:
                    highest = batches.largest(log_p)
                    if not highest <= top:
                        mass, top = mass and mass * math.exp(top - highest), highest
                    mass += total(weight * batches.exp(log_p - top))
                    weights += total(weight)
            if c.cases[n, BATCHES]:
                out[1, t, n] = top + math.log(mass)
                path.lanes[RESULT, 0] = out[1, t, n] - math.log(weights)
            if not math.isnan(c.log_wages[n]):
                z, sd = load(path.z, 0), roots[c.cases[n, PATTERN], 0, 0]
                add_to(path.lanes, RESULT, -0.5 * z * z - (normal.LOG_SQRT_2PI + math.log(sd)))
            for lane in range(taken):
                out[0, t, n + lane] = path.lanes[RESULT, lane]
            n += taken


@kernel
def log_probabilities_reverse(
    p: Program, v: Values, c: Cases, value: Floats, out: Floats, by_out: Floats, by: Values
) -> Floats:
    """Adds to `by`, and returns the derivative in `value`."""
    roots, by_value, options = _roots(c, v), np.zeros(value.shape), len(p.waged)
    by_roots, menu, path = np.zeros(roots.shape), new_menu(p), _new_path(options + 1)
    _reverse(p, v, c, value, roots, menu, path, out, by_out, by, by_value, by_roots)
    _roots_reverse(c, roots, by_roots, by)
    return by_value


@leaf_kernel
def _reverse(
    p: Program,
    v: Values,
    c: Cases,
    value: Floats,
    roots: Floats,
    menu: Menu,
    path: _Path,
    out: Floats,
    by_out: Floats,
    by: Values,
    by_value: Floats,
    by_roots: Floats,
) -> None:
    for t in range(len(value)):
        n = taken = 0
        while n + taken < len(c.cases):
            n += taken
            s, pattern = c.cases[n, STATE], c.cases[n, PATTERN]
            count = offer(p, v, t, s, value, v.scalars[PRESENT], menu)
            taken = _gather(p, v, c, t, n, menu, path)
            store(path.lanes, RESULT, 0.0)
            for lane in range(taken):
                path.lanes[RESULT, lane] = by_out[t, n + lane]
            by_cases = load(path.lanes, RESULT)
            if batches.largest(by_cases * by_cases) < NEGLIGIBLE**2:
                continue
            for place in range(count):
                menu.by_base[place] = menu.by_wage[place] = 0.0
            for b in range(max(c.cases[n, BATCHES], 1)):
                log_p, weight = _walk(p, v, c, n, b, roots, menu, count, path)
                by_log_p = by_cases
                if c.cases[n, BATCHES]:
                    by_log_p = by_out[t, n] * weight * batches.exp(log_p - out[1, t, n])
                _walk_back(p, v, c, n, by_log_p, roots, menu, count, path, by_roots, by)
            if not math.isnan(c.log_wages[n]):
                z, sd = load(path.z, 0), roots[pattern, 0, 0]
                menu.by_wage[c.cases[n, CHOSEN]] += total(by_cases * z) / sd
                by_roots[pattern, 0, 0] += total(by_cases * (z * z - 1.0)) / sd
            offer_reverse(p, v, t, s, value, np.int64(PRESENT), menu, count, by, by_value)
