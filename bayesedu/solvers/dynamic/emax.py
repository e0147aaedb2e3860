"""The expected maximum of one menu, and its slopes.

One option, two normal ones, and a logit without wages have closed forms. Anything else is a mean over
draws. With normal shocks, an option that is best in no draw is dropped first, which changes nothing.
A logit's shocks have mean zero. Someone who foresees a present bias adds back, for each option, its
chance times the part of its future that the bias took off.
"""

import math

from custom_samplers.numerics import batches, normal
from custom_samplers.numerics.batches import WIDTH, Batch, load, spread, store, total
from custom_samplers.numerics.jit import leaf_kernel
from .menu import Menu, in_levels
from .program import FORESEEN, LOGIT, SCALE, Program, Values

type Line = tuple[int, float, float]  # an option, and the base and slope of its worth
type Pair = tuple[Batch, Batch]


@leaf_kernel
def expected(p: Program, v: Values, menu: Menu, count: int) -> float:
    if p.form[LOGIT] and count > 1:
        mean, size = spread(0.0), _logit_batches(p, menu, count)
        for b in range(size):
            best, foreseen, _ = _logit(v, menu, count, b)
            mean += (best + foreseen) * (load(p.weights, b) if size > 1 else spread(1 / WIDTH))
        return total(mean)
    if _is_pair(p, menu, count):
        gap, sd = _pair(v, menu)
        return menu.base[1] + sd * (gap * normal.cdf(gap) + normal.pdf(gap))
    live = _prune(v, menu, count)
    if live < 2:
        return _alone(v, menu, menu.live[0])
    # Each call is compiled for its own constant, so that the options stay in registers.
    if live == 2:
        return _mean_best(v, menu, 2)
    if live == 3:
        return _mean_best(v, menu, 3)
    return _mean_best(v, menu, 4) if live == 4 else _mean_best(v, menu, live)


@leaf_kernel
def _mean_best(v: Values, menu: Menu, live: int) -> float:
    """Worths are measured on the first option's scale, on which its own is just its shock."""
    mean, size, first = spread(0.0), v.shocks.shape[1], menu.live[0]
    origin, inverse = menu.base[first], 1 / menu.slope[first]
    for b in range(size):
        best = load(v.shocks, (menu.option[first], b))
        for n in range(1, live):
            k = menu.live[n]
            shock = load(v.shocks, (menu.option[k], b))
            worth = (menu.base[k] - origin) * inverse + (menu.slope[k] * inverse) * shock
            best = batches.maximum(best, worth)
        mean += best
    return origin + total(mean) * (menu.slope[first] / (size * WIDTH))


@leaf_kernel
def slopes(p: Program, v: Values, menu: Menu, count: int, weight: float, by: Values) -> float:
    """`expected`, with the menu's chances. It also fills the menu's derivatives, and adds to `by`,
    for an objective whose derivative in the result is `weight`."""
    for k in range(count):
        menu.chosen[k] = menu.taken[k] = menu.by_base[k] = menu.by_wage[k] = 0.0
    if p.form[LOGIT] and count > 1:
        result = _logit_slopes(p, v, menu, count, weight, by)
    else:
        live = _prune(v, menu, count)
        if _is_pair(p, menu, count):
            result = _pair_slopes(v, menu, weight, by)
        elif live == 2:  # As in `expected`, each call is compiled for its own constant.
            result = _few_slopes(p, v, menu, 2, weight, by)
        elif live == 3:
            result = _few_slopes(p, v, menu, 3, weight, by)
        elif live == 4:
            result = _few_slopes(p, v, menu, 4, weight, by)
        elif live > 1:
            result = _drawn_slopes(p, v, menu, live, weight, by)
        else:
            k, j = menu.live[0], menu.option[menu.live[0]]
            menu.chosen[k], menu.taken[k] = 1.0, math.exp(0.5 * v.cov[j, j] * p.waged[j])
            by.bounds[j, 1] += weight * menu.slope[k]
            result = _alone(v, menu, k)
        for k in range(count):
            menu.by_base[k] = weight * menu.chosen[k]
            menu.by_wage[k] = weight * menu.slope[k] * menu.taken[k]
    for k in range(count):
        menu.by_wage[k] = menu.by_wage[k] if in_levels(p, menu.option[k]) else 0.0
        menu.by_future[k] = weight * menu.chosen[k] * v.scalars[FORESEEN]
        by.scalars[FORESEEN] += weight * menu.chosen[k] * menu.future[k]
    return result


@leaf_kernel
def _worth(v: Values, menu: Menu, k: int, b: int) -> Batch:
    return menu.base[k] + menu.slope[k] * load(v.shocks, (menu.option[k], b))


@leaf_kernel
def _alone(v: Values, menu: Menu, k: int) -> float:
    foreseen = v.scalars[FORESEEN] * menu.future[k]
    return menu.base[k] + menu.slope[k] * v.bounds[menu.option[k], 1] + foreseen


@leaf_kernel
def _prune(v: Values, menu: Menu, count: int) -> int:
    floor, live = -math.inf, 0
    for k in range(count):
        floor = max(floor, menu.base[k] + menu.slope[k] * v.bounds[menu.option[k], 0])
    for k in range(count):
        menu.live[live] = k
        live += not menu.base[k] + menu.slope[k] * v.bounds[menu.option[k], 2] < floor
    return live


@leaf_kernel
def _drawn_slopes(p: Program, v: Values, menu: Menu, live: int, weight: float, by: Values) -> float:
    mean, each = spread(0.0), 1 / p.weights.size
    for b in range(len(p.weights)):
        best, winner = _worth(v, menu, menu.live[0], b), spread(0.0)
        for n in range(1, live):
            worth = _worth(v, menu, menu.live[n], b)
            best, winner = batches.maximum(worth, best), batches.if_greater(worth, best, n, winner)
        mean += best
        store(menu.winners, b, winner)
    for n in range(live):
        k, chosen, taken = menu.live[n], spread(0.0), spread(0.0)
        j, by_shock = menu.option[k], weight * menu.slope[k] * each
        for b in range(len(p.weights)):
            wins = batches.if_equal(load(menu.winners, b), n, 1.0, 0.0)
            chosen += wins
            taken += wins * load(v.factors, (j, b))
            batches.add_to(by.shocks, (j, b), wins * by_shock)
        menu.chosen[k], menu.taken[k] = total(chosen) * each, total(taken) * each
    return total(mean) * each


@leaf_kernel
def _few_slopes(p: Program, v: Values, menu: Menu, live: int, weight: float, by: Values) -> float:
    """`_drawn_slopes` in one pass, for up to four options, whose lines and sums stay in registers."""
    mean, each = spread(0.0), 1 / p.weights.size
    lines = _line(menu, 0), _line(menu, 1), _line(menu, min(2, live - 1)), _line(menu, live - 1)
    first = second = third = fourth = mean, mean
    for b in range(len(p.weights)):
        lead = _overtaken(v, lines[1], b, (_height(v, lines[0], b), spread(lines[0][0])))
        lead = _overtaken(v, lines[2], b, lead) if live > 2 else lead
        best, winner = _overtaken(v, lines[3], b, lead) if live > 3 else lead
        mean += best
        first = _tally(v, lines[0], b, winner, weight * each, by, first)
        second = _tally(v, lines[1], b, winner, weight * each, by, second)
        third = _tally(v, lines[2], b, winner, weight * each, by, third) if live > 2 else third
        fourth = _tally(v, lines[3], b, winner, weight * each, by, fourth) if live > 3 else fourth
    for n in range(live):
        (chosen, taken), k = (first, second, third, fourth)[n], menu.live[n]
        menu.chosen[k], menu.taken[k] = total(chosen) * each, total(taken) * each
    return total(mean) * each


@leaf_kernel
def _line(menu: Menu, n: int) -> Line:
    k = menu.live[n]
    return menu.option[k], menu.base[k], menu.slope[k]


@leaf_kernel
def _height(v: Values, line: Line, b: int) -> Batch:
    return line[1] + line[2] * load(v.shocks, (line[0], b))


@leaf_kernel
def _overtaken(v: Values, line: Line, b: int, lead: Pair) -> Pair:
    """The greatest worth so far, and whose it is."""
    worth = _height(v, line, b)
    return batches.maximum(worth, lead[0]), batches.if_greater(worth, lead[0], line[0], lead[1])


@leaf_kernel
def _tally(
    v: Values, line: Line, b: int, winner: Batch, weight: float, by: Values, sums: Pair
) -> Pair:
    """Adds to the option's wins, and to the wage factors of those."""
    j, wins = line[0], batches.if_equal(winner, line[0], 1.0, 0.0)
    batches.add_to(by.shocks, (j, b), wins * (weight * line[2]))
    return sums[0] + wins, sums[1] + wins * load(v.factors, (j, b))


@leaf_kernel
def _is_pair(p: Program, menu: Menu, count: int) -> bool:
    return count == 2 and not (in_levels(p, menu.option[0]) or in_levels(p, menu.option[1]))


@leaf_kernel
def _pair(v: Values, menu: Menu) -> tuple[float, float]:
    """The first's lead in s.d. of the shocks' difference, and that s.d."""
    i, j = menu.option[0], menu.option[1]
    sd = math.sqrt(v.cov[i, i] + v.cov[j, j] - 2 * v.cov[i, j])
    return (menu.base[0] - menu.base[1]) / sd, sd


@leaf_kernel
def _pair_slopes(v: Values, menu: Menu, weight: float, by: Values) -> float:
    gap, sd = _pair(v, menu)
    for k in range(2):
        i, j, lead = menu.option[k], menu.option[1 - k], gap * (1 - 2 * k)
        tilted = lead + (v.cov[i, i] - v.cov[i, j]) / sd
        menu.chosen[k] = normal.cdf(lead)
        menu.taken[k] = v.factors[i, 0, 0] and math.exp(0.5 * v.cov[i, i]) * normal.cdf(tilted)
        by.cov[i, i] += weight * normal.pdf(gap) / (2 * sd)
        by.cov[i, j] -= weight * normal.pdf(gap) / (2 * sd)
    return menu.base[1] + sd * (gap * menu.chosen[0] + normal.pdf(gap))


@leaf_kernel
def _logit_batches(p: Program, menu: Menu, count: int) -> int:
    for k in range(count):
        if p.waged[menu.option[k]]:
            return len(p.weights)
    return 1


@leaf_kernel
def softmax(menu: Menu, count: int, scale: float) -> tuple[Batch, Batch]:
    """From each option's worth in `menu.odds` to its chance there. Returns the greatest worth, and
    by how many scales the expected maximum exceeds it."""
    top, mass = load(menu.odds, 0), spread(0.0)
    for k in range(1, count):
        top = batches.maximum(top, load(menu.odds, k))
    for k in range(count):
        odds = batches.exp((load(menu.odds, k) - top) * (1 / scale))
        store(menu.odds, k, odds)
        mass += odds
    share = 1.0 / mass
    for k in range(count):
        store(menu.odds, k, load(menu.odds, k) * share)
    return top, batches.log(mass)


@leaf_kernel
def _logit(v: Values, menu: Menu, count: int, b: int) -> tuple[Batch, Batch, Batch]:
    """The expected maximum, what foresight adds to it, and the greatest worth."""
    for k in range(count):
        store(menu.odds, k, _worth(v, menu, k, b))
    top, excess = softmax(menu, count, v.scalars[SCALE])
    future = spread(0.0)
    for k in range(count if v.scalars[FORESEEN] else 0):
        future += load(menu.odds, k) * menu.future[k]
    return top + v.scalars[SCALE] * excess, v.scalars[FORESEEN] * future, top


@leaf_kernel
def _logit_slopes(
    p: Program, v: Values, menu: Menu, count: int, weight: float, by: Values
) -> float:
    mean, by_scale, inverse = spread(0.0), spread(0.0), 1 / v.scalars[SCALE]
    size = _logit_batches(p, menu, count)
    for b in range(size):
        best, foreseen, top = _logit(v, menu, count, b)
        weights = load(p.weights, b) if size > 1 else spread(1 / WIDTH)
        mean += (best + foreseen) * weights
        by_scale += (best - top) * weights * weight
        for k in range(count):
            j, chosen = menu.option[k], load(menu.odds, k) * weights
            surprise = v.scalars[FORESEEN] * menu.future[k] - foreseen
            by_worth = chosen * weight * (1.0 + surprise * inverse)
            by_scale -= by_worth * (_worth(v, menu, k, b) - top)
            menu.chosen[k] += total(chosen)
            menu.by_base[k] += total(by_worth)
            if p.waged[j]:
                menu.taken[k] += total(chosen * load(v.factors, (j, b)))
                menu.by_wage[k] += menu.slope[k] * total(by_worth * load(v.shocks, (j, b)))
                batches.add_to(by.shocks, (j, b), by_worth * menu.slope[k])
    by.scalars[SCALE] += total(by_scale) * inverse
    return total(mean)
