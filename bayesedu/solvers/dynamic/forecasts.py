"""What people do in each state, given its values, and which states they then come to."""

from typing import NamedTuple

import numpy as np

from custom_samplers.numerics.jit import Floats, kernel, leaf_kernel
from .emax import slopes
from .menu import Menu, new_menu, offer
from .program import CHANCE, ENDLESS, FORESEEN, NEXT, NONE, WAGE, Program, Values, blank

MANY, RARE = 1e-4, 1e-3  # a share of all people, and one of those in a state


class Conduct(NamedTuple):
    """Of one type, by state and, for the first two, by option.

    Attributes:
        earned: The expected wage, counted as zero if another option is chosen.
        flow: The expected utility of the period itself.
    """

    chosen: Floats
    earned: Floats
    flow: Floats


@kernel
def new_conduct(p: Program) -> Conduct:
    shape = p.links.shape[:2]
    return Conduct(np.zeros(shape), np.zeros(shape), np.zeros(shape[0]))


@kernel
def conduct(
    p: Program,
    v: Values,
    t: int,
    value: Floats,
    scalar: int | np.int64,
    reach: Floats,
    least: float,
    out: Conduct,
) -> None:
    """Fill the states whose `reach` exceeds `least`, with the weight on the future that `scalar` names.
    With a last period, each state's reach is passed on to the later ones. Where MANY people are, no
    option counts as less than RARE for that, so that a second call with more draws loses nobody."""
    _conduct(p, v, t, value, scalar, reach, least, out, new_menu(p), blank(p))


@leaf_kernel
def _conduct(
    p: Program,
    v: Values,
    t: int,
    value: Floats,
    scalar: int | np.int64,
    reach: Floats,
    least: float,
    out: Conduct,
    menu: Menu,
    unused: Values,
) -> None:
    for s in range(len(p.links)):
        count = offer(p, v, t, s, value, v.scalars[scalar], menu) if reach[s] > least else 0
        if not count:
            continue
        out.flow[s] = slopes(p, v, menu, count, 0.0, unused)
        for k in range(count):
            j, chosen = menu.option[k], menu.chosen[k]
            out.chosen[s, j] = chosen
            out.flow[s] -= chosen * menu.future[k] * (v.scalars[scalar] + v.scalars[FORESEEN])
            if p.waged[j]:
                out.earned[s, j] = v.level[t, p.links[s, j, WAGE]] * menu.taken[k]
            onward = reach[s] * max(chosen, RARE * (reach[s] > MANY))
            for o in range(0 if p.form[ENDLESS] else p.links.shape[2] - NEXT):
                after = p.links[s, j, NEXT + o]
                if after != NONE:
                    reach[after] += onward * v.level[t, p.links[s, j, CHANCE] + o]


@kernel
def carry(
    p: Program, v: Values, t: int, chosen: Floats, factor: float, mass: Floats, into: Floats
) -> None:
    """Add `factor` times each mass, by (state, group), to where it is a period later. With a last
    period, `into` may be `mass` itself, which is then followed to the end."""
    for s in range(len(p.links)):
        for j in range(p.links.shape[1]):
            for o in range(p.links.shape[2] - NEXT if chosen[s, j] else 0):
                after = p.links[s, j, NEXT + o]
                if after != NONE:
                    share = factor * chosen[s, j] * v.level[t, p.links[s, j, CHANCE] + o]
                    for group in range(mass.shape[1]):
                        into[after, group] += share * mass[s, group]
