"""The value of every state for every type, and its reverse pass.

With a last period this is backward induction. Without one, a Newton step on the fixed point is the
present value of the conduct that the last values imply, and the steps converge from any start. By the
implicit function theorem, the derivative is then one step's, weighted by (I - discount * P')^-1.
"""

from typing import Any

import numpy as np

from bayesedu.solvers.ops import sparing_op
from custom_samplers.numerics.jit import Floats, kernel, leaf_kernel
from .emax import expected, slopes
from .fixed_point import divide, divide_transposed, factorise
from .forecasts import conduct, new_conduct
from .menu import Menu, new_menu, offer, offer_reverse
from .program import ENDLESS, PLANNED, Program, Values, blank, prepare, prepare_reverse

MOST_STEPS = 100
SETTLED = 1e-9  # A step this small, beside the values, leaves about its square.
NEGLIGIBLE = 1e-13  # The reverse pass skips a state with this part of the greatest derivative.


@kernel
def solve(p: Program, v: Values) -> Floats:
    """By (type, state). It is NaN if Newton's steps do not settle."""
    value, menu = np.zeros((len(p.entries), len(p.links))), new_menu(p)
    for t in range(len(value)):
        if p.form[ENDLESS]:
            _newton(p, v, t, value)
        else:
            _induct(p, v, t, value, menu)
    return value


@leaf_kernel
def _induct(p: Program, v: Values, t: int, value: Floats, menu: Menu) -> None:
    for s in range(len(p.links) - 1, -1, -1):
        count = offer(p, v, t, s, value, v.scalars[PLANNED], menu)
        if count:
            value[t, s] = expected(p, v, menu, count)


@kernel
def _newton(p: Program, v: Values, t: int, value: Floats) -> None:
    found, everywhere = new_conduct(p), np.ones(len(p.links))
    for _ in range(MOST_STEPS):
        conduct(p, v, t, value, np.int64(PLANNED), everywhere, 0.0, found)
        factors, diagonal = factorise(p, v, t, found.chosen, v.scalars[PLANNED])
        divide(p, factors, diagonal, found.flow)
        step = size = 0.0
        for s in range(len(p.links)):
            step, size = step + abs(found.flow[s] - value[t, s]), size + abs(found.flow[s])
            value[t, s] = found.flow[s]
        if not step > SETTLED * size:
            return
    value[t].fill(np.nan)


@kernel
def solve_reverse(p: Program, v: Values, value: Floats, by_value: Floats, by: Values) -> None:
    """It spoils `by_value`."""
    menu, least = new_menu(p), 0.0
    for each in by_value.flat:
        least = max(least, NEGLIGIBLE * abs(each))
    into = np.zeros(value.shape) if p.form[ENDLESS] else by_value
    for t in range(len(value)):
        if p.form[ENDLESS]:
            found = new_conduct(p)
            conduct(p, v, t, value, np.int64(PLANNED), np.ones(len(p.links)), 0.0, found)
            factors, diagonal = factorise(p, v, t, found.chosen, v.scalars[PLANNED])
            divide_transposed(p, factors, diagonal, by_value[t])
        _sweep(p, v, t, value, by_value, least, into, by, menu)


@leaf_kernel
def _sweep(
    p: Program,
    v: Values,
    t: int,
    value: Floats,
    by_value: Floats,
    least: float,
    into: Floats,
    by: Values,
    menu: Menu,
) -> None:
    for s in range(len(p.links)):
        if abs(by_value[t, s]) <= least:
            continue
        count = offer(p, v, t, s, value, v.scalars[PLANNED], menu)
        if count:
            slopes(p, v, menu, count, by_value[t, s], by)
            offer_reverse(p, v, t, s, value, np.int64(PLANNED), menu, count, by, into)


@kernel
def _forward(vector: Floats, *arrays: Any) -> Floats:
    p = Program(*arrays)
    return solve(p, prepare(p, vector))


@kernel
def _reverse(vector: Floats, *arrays: Any) -> tuple[Floats]:
    p = Program(*arrays[:-2])
    v, by = prepare(p, vector), blank(p)
    solve_reverse(p, v, arrays[-2], arrays[-1].copy(), by)
    return (prepare_reverse(p, vector, v, by),)


solve_op = sparing_op(_forward, _reverse, ndims=[2], differentiable=1)  # of a vector and a program
