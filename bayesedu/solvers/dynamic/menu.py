"""The options that one state offers. Each is worth `base + slope * shock`."""

from typing import NamedTuple

import numpy as np

from custom_samplers.numerics.batches import WIDTH, aligned_zeros
from custom_samplers.numerics.jit import Floats, Integers, kernel, leaf_kernel
from .program import CHANCE, LOGGED, LOGIT, NEXT, NONE, REWARD, WAGE, Program, Values


class Menu(NamedTuple):
    """Working space, by position among the available options.

    Attributes:
        live: The positions of those that are best in some draw.
        chosen: The chance of each.
        taken: The expectation of its wage's factor, counted as zero if another is chosen.
        by_base, by_wage, by_future: The last two leave out what passes through the first.
        odds: A batch for each.
        winners: By draw, which of the live ones is best.
    """

    option: Integers
    live: Integers
    base: Floats
    slope: Floats
    future: Floats
    chosen: Floats
    taken: Floats
    by_base: Floats
    by_wage: Floats
    by_future: Floats
    odds: Floats
    winners: Floats


@kernel
def batches_of(count: int) -> Floats:
    return aligned_zeros(count * WIDTH).reshape((count, WIDTH))


@kernel
def new_menu(p: Program) -> Menu:
    k, x = np.zeros((2, len(p.waged)), np.int64), np.zeros((8, len(p.waged)))
    odds, winners = batches_of(len(p.waged)), batches_of(len(p.weights))
    return Menu(k[0], k[1], x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7], odds, winners)


@leaf_kernel
def in_levels(p: Program, option: int) -> bool:
    """Whether its shock multiplies a wage, and so is not normal in utility."""
    return p.waged[option] != 0 and p.form[LOGGED] == 0


@leaf_kernel
def offer(p: Program, v: Values, t: int, s: int, value: Floats, weight: float, menu: Menu) -> int:
    """Fill the menu for type `t` in state `s`, with this weight on the future. Returns its length."""
    count, links, level, linear = 0, p.links[s], v.level[t], v.linear[t]
    logit, logged, later = p.form[LOGIT], p.form[LOGGED], value[t]
    for j in range(len(links)):
        if links[j, REWARD] == NONE:
            continue
        if links.shape[1] == NEXT + 1:
            future = _at(later, links[j, NEXT])
        else:
            future = 0.0
            for o in range(links.shape[1] - NEXT):
                if links[j, NEXT + o] != NONE:
                    future += _at(level, links[j, CHANCE] + o) * _at(later, links[j, NEXT + o])
        base, slope = _at(linear, links[j, REWARD]) + weight * future, 1.0 - logit
        if links[j, WAGE] != NONE:
            slope = 1.0 if logged else _at(level, links[j, WAGE])
            base += _at(linear, links[j, WAGE]) if logged else 0.0
        menu.option[count], menu.future[count] = j, future
        menu.base[count], menu.slope[count] = base, slope
        count += 1
    return count


@leaf_kernel
def _at(values: Floats, position: int) -> float:
    """Without the test for a negative position."""
    return values[np.uint64(position)]


@leaf_kernel
def offer_reverse(
    p: Program,
    v: Values,
    t: int,
    s: int,
    value: Floats,
    scalar: int | np.int64,
    menu: Menu,
    count: int,
    by: Values,
    by_value: Floats,
) -> None:
    """`scalar` says which was the weight on the future."""
    for k in range(count):
        j, by_base = menu.option[k], menu.by_base[k]
        by.linear[t, p.links[s, j, REWARD]] += by_base
        by.scalars[scalar] += by_base * menu.future[k]
        if p.waged[j]:
            by.linear[t, p.links[s, j, WAGE]] += menu.by_wage[k] + by_base * p.form[LOGGED]
        by_future = menu.by_future[k] + by_base * v.scalars[scalar]
        for o in range(p.links.shape[2] - NEXT):
            after = p.links[s, j, NEXT + o]
            if after != NONE:
                part = by_future * v.level[t, p.links[s, j, CHANCE] + o]
                by_value[t, after] += part
                by.linear[t, p.links[s, j, CHANCE] + o] += part * value[t, after]
