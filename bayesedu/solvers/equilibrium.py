"""A sequence of labour-market equilibria (Johnson and Keane, 2013), and its reverse pass.

Years are linked by last year's occupational shares, and by college choices, which follow this year's
lifetime earnings and reach the workforce later. The reverse pass takes the years backwards, and
gets through each equilibrium by the implicit function theorem.

A year starts from the year before, and the first from the reference quantities, so a result depends
on the arguments alone. If any year fails to clear, the whole result is NaN.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.jit import kernel, plain_or_kernel
from .market import (
    GIVEN,
    GRADUATE,
    GROUP,
    HABIT,
    KIND,
    MISMATCH,
    MONEY,
    NODE,
    OCCUPATION,
    RENTED,
    SUPPLIED,
    Work,
    Year,
    clear,
    measure,
    multipliers,
    new_work,
)
from .nested_ces import Nodes, aggregate_reverse, new_nodes, set_weights
from .ops import numba_op


class Economy(NamedTuple):
    """All that does not depend on the parameters. A background is a sex and a level of parents."""

    tree: Integers
    inputs: Integers
    reference: Floats
    given: Floats  # by (year, input): log quantities that are data; in the first row, also guesses
    occupations: int
    people: Floats  # by (year, group), if no cohort that decides within the sample went to college
    flows: Floats  # by (year, group, year of decision): the change if all of that cohort went
    group_sex: Integers
    lifetime: Floats  # by group: its discounted years, negative for those without college
    background_sex: Integers
    mix: Floats  # by (year, background): its share of its sex's cohort


class Primitives(NamedTuple):
    """Views of one flat vector, which is linear in the parameters."""

    logits: Floats  # by (year, node)
    taste: Floats  # by (year, input), net of the value of home
    college: Floats  # by (year, background): log odds, earnings aside
    elasticity: Floats
    productivity: Floats
    supply: Floats
    college_money: Floats  # by background


class Path(NamedTuple):
    """Views of one flat vector, each by (year, ...)."""

    x: Floats  # log quantities, then the market's other unknowns
    log_wage: Floats
    people: Floats
    gain: Floats  # by background: the lifetime earnings that college adds
    angle: Floats  # by background: the arcsine of the root of the share who attend
    log_output: Floats


@plain_or_kernel
def _carved(flat: Floats, start: int, rows: int, columns: int) -> tuple[Floats, int]:
    return flat[start : start + rows * columns].reshape((rows, columns)), start + rows * columns


@plain_or_kernel
def primitives(flat: Floats, e: Economy) -> Primitives:
    years, nodes = len(e.given), len(e.tree)
    logits, at = _carved(flat, 0, years, nodes)
    taste, at = _carved(flat, at, years, len(e.inputs))
    college, at = _carved(flat, at, years, e.mix.shape[1])
    rest = flat[at + nodes + years :]
    return Primitives(
        logits,
        taste,
        college,
        flat[at : at + nodes],
        flat[at + nodes : at + nodes + years],
        rest[:3],
        rest[3:],
    )


def primitives_size(e: Economy) -> int:
    years, backgrounds = e.mix.shape
    return years * (len(e.tree) + len(e.inputs) + backgrounds + 1) + len(e.tree) + 3 + backgrounds


@plain_or_kernel
def path(flat: Floats, e: Economy) -> Path:
    years, groups = e.people.shape
    x, at = _carved(flat, 0, years, len(e.inputs) + groups + e.occupations)
    log_wage, at = _carved(flat, at, years, len(e.inputs))
    people, at = _carved(flat, at, years, groups)
    gain, at = _carved(flat, at, years, e.mix.shape[1])
    angle, at = _carved(flat, at, years, e.mix.shape[1])
    return Path(x, log_wage, people, gain, angle, flat[at:])


@plain_or_kernel
def path_size(e: Economy) -> int:
    years, groups = e.people.shape
    return years * (2 * (len(e.inputs) + groups + e.mix.shape[1]) + e.occupations + 1)


@kernel
def _year(e: Economy, p: Primitives, out: Path, t: int, v: Nodes) -> Year:
    set_weights(e.tree, p.logits[t], v)
    log_people, lagged = np.empty(e.people.shape[1]), np.zeros(len(e.inputs))
    for g in range(len(log_people)):
        log_people[g] = math.log(out.people[t, g])
    for i in range(len(e.inputs)):
        if t and e.inputs[i, KIND] == SUPPLIED:
            lagged[i] = math.exp(out.x[t - 1, i]) / out.people[t - 1, e.inputs[i, GROUP]]
    return Year(
        e.tree,
        e.inputs,
        e.reference,
        p.productivity[t],
        p.taste[t],
        p.supply,
        log_people,
        lagged,
        t == 0,
    )


@kernel
def _earnings(e: Economy, out: Path, t: int, i: int) -> float:
    """A cell's part in its sex's lifetime gain from college."""
    g = e.inputs[i, GROUP]
    return e.lifetime[g] * math.exp(out.x[t, i] + out.log_wage[t, i]) / out.people[t, g]


@kernel
def solve(flat: Floats, e: Economy) -> Floats:
    result, (years, groups), count = np.zeros(path_size(e)), e.people.shape, len(e.inputs)
    p, out = primitives(flat, e), path(result, e)
    v, w = new_nodes(p.elasticity), new_work(len(e.tree), count, groups + e.occupations)
    rates = np.zeros((years, groups))  # by sex, of which there are fewer than groups
    for t in range(years):
        for g in range(groups):
            out.people[t, g] = e.people[t, g]
            for c in range(t):
                out.people[t, g] += e.flows[t, g, c] * rates[c, e.group_sex[g]]
        y = _year(e, p, out, t, v)
        for i in range(count):
            if t == 0 or e.inputs[i, KIND] == GIVEN:
                w.x[i] = e.given[t, i]
        for j in range(groups + e.occupations if t == 0 else 0):
            w.x[count + j] = y.log_people[j] - 1 if j < groups else 0.5
        if not clear(y, v, w):
            result[:] = np.nan
            break
        for i in range(len(w.x)):
            out.x[t, i] = w.x[i]
        out.log_output[t], gains = y.productivity + v.quantity[0], np.zeros(groups)
        for i in range(count):
            out.log_wage[t, i] = w.log_wage[i]
            if e.inputs[i, KIND] == SUPPLIED:
                gains[e.group_sex[e.inputs[i, GROUP]]] += _earnings(e, out, t, i)
        for b, sex in enumerate(e.background_sex):
            odds = p.college[t, b] + p.college_money[b] * gains[sex]
            out.gain[t, b], out.angle[t, b] = gains[sex], math.atan(math.exp(odds / 2))
            rates[t, sex] += e.mix[t, b] * math.sin(out.angle[t, b]) ** 2
    return result


@kernel
def _through_prices(
    y: Year,
    v: Nodes,
    by_log_wage: Floats,
    by_log_output: float,
    by_logits: Floats,
    by_elasticity: Floats,
) -> Floats:
    """Derivatives by node in its quantity; the root's is also that in productivity."""
    by_share, by_quantity = np.zeros(len(y.tree)), np.zeros(len(y.tree))
    by_quantity[0] = by_log_output
    for i in range(len(y.inputs)):
        by_share[y.inputs[i, NODE]] = by_log_wage[i]
        by_quantity[0] += by_log_wage[i]
    aggregate_reverse(y.tree, v, by_share, by_quantity, by_logits, by_elasticity)
    return by_quantity


@kernel
def _through_market(
    y: Year, v: Nodes, w: Work, t: int, out: Path, by: Path, by_p: Primitives
) -> None:
    count, nothing = len(y.inputs), np.zeros(0)
    by_quantity = _through_prices(y, v, by.log_wage[t], by.log_output[t], nothing, nothing)
    for i in range(count):
        by.x[t, i] += by_quantity[y.inputs[i, NODE]] - by.log_wage[t, i]
    found = multipliers(y, v, w, by.x[t])
    for i in range(count):
        by.log_wage[t, i] += found[i] * w.pull[i]
        if y.inputs[i, KIND] == RENTED:
            by_p.taste[t, i] = found[i]
        elif y.inputs[i, KIND] == SUPPLIED:
            by_p.taste[t, i] = found[i]
            gap = y.inputs[i, GRADUATE] - w.x[count + y.inputs[i, OCCUPATION]]
            by_p.supply[MONEY] += found[i] * w.pull[i] / y.supply[MONEY]
            by_p.supply[MISMATCH] -= found[i] * gap**2
            by_p.supply[HABIT] += found[i] * y.lagged[i]
            if t:
                g, by_lagged = y.inputs[i, GROUP], found[i] * y.supply[HABIT] * y.lagged[i]
                by.x[t - 1, i] += by_lagged
                by.people[t - 1, g] -= by_lagged / out.people[t - 1, g]
    for g in range(len(y.log_people)):
        by.people[t, g] += found[count + g] / out.people[t, g]
    by_quantity = _through_prices(
        y, v, by.log_wage[t], by.log_output[t], by_p.logits[t], by_p.elasticity
    )
    by_p.productivity[t] = by_quantity[0]


@kernel
def solve_reverse(flat: Floats, e: Economy, result: Floats, by_result: Floats) -> Floats:
    """The derivative in `flat`, from those in quantities, wages, output and attendance."""
    by_flat, (years, groups), count = np.zeros(len(flat)), e.people.shape, len(e.inputs)
    if math.isnan(result[0]):
        return by_flat
    p, by_p = primitives(flat, e), primitives(by_flat, e)
    out, by = path(result, e), path(by_result.copy(), e)
    v, w = new_nodes(p.elasticity), new_work(len(e.tree), count, groups + e.occupations)
    by_rates = np.zeros((years, groups))
    for t in range(years - 1, -1, -1):
        by_gains = np.zeros(groups)
        for b, sex in enumerate(e.background_sex):
            spread = math.sin(2 * out.angle[t, b])
            by_odds = (by.angle[t, b] + by_rates[t, sex] * e.mix[t, b] * spread) * spread / 4
            by_p.college[t, b] = by_odds
            by_p.college_money[b] += by_odds * out.gain[t, b]
            by_gains[sex] += by_odds * p.college_money[b]
        for i in range(count):
            if e.inputs[i, KIND] == SUPPLIED:
                g = e.inputs[i, GROUP]
                scaled = by_gains[e.group_sex[g]] * _earnings(e, out, t, i)
                by.x[t, i] += scaled
                by.log_wage[t, i] += scaled
                by.people[t, g] -= scaled / out.people[t, g]
        y = _year(e, p, out, t, v)
        for i in range(len(w.x)):
            w.x[i] = out.x[t, i]
        measure(y, v, w)
        _through_market(y, v, w, t, out, by, by_p)
        for g in range(groups):
            for c in range(t):
                by_rates[c, e.group_sex[g]] += by.people[t, g] * e.flows[t, g, c]
    return by_flat


@kernel
def _equilibrium(flat: Floats, *economy: Any) -> Floats:
    return solve(flat, Economy(*economy))


@kernel
def _equilibrium_reverse(flat: Floats, *rest: Any) -> tuple[Floats]:
    return (solve_reverse(flat, Economy(*rest[:-2]), rest[-2], rest[-1]),)


solve_op = numba_op(
    _equilibrium, _equilibrium_reverse, ndims=[1], differentiable=1
)  # (flat, *economy)
