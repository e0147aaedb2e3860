"""The points at which shocks are integrated, and the order in which a choice takes them."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from bayesedu.arrays import Floats, Integers
from bayesedu.late import stats
from custom_samplers.numerics.batches import WIDTH
from .choices import AXIS, BELOW, DRAWN, EXACT, NOISY
from .program import NONE

SETS, BITS = 31, 30
REACH = 5.5  # of a grid, in s.d.
CENTRE, SPREAD = 0.4, 1.6  # A rare choice needs a high shock, so its points reach further up.


def _sobol(axes: int, count: int, sets: int, seed: int) -> Floats:
    """By (set, axis, point). Digital shifts keep each axis evenly spaced, which makes a smooth
    integral over one of them nearly exact."""
    plain = stats.qmc.Sobol(axes, scramble=False, bits=BITS).random_base2(
        math.ceil(math.log2(count))
    )
    shifts = np.random.default_rng(seed).integers(2**BITS, size=(sets, axes, 1))
    return (((plain[:count].T * 2**BITS).astype(int) ^ shifts) / 2**BITS).clip(1e-6, 1 - 1e-6)


def for_values(random: np.ndarray, smooth: bool, count: int, seed: int) -> tuple[Floats, Floats]:
    """The `normals` and `weights` of a program, for the options that are `random`. Their first two
    moments are exact. A `smooth` function of one shock gets the trapezoid rule."""
    count = max(-(-count // WIDTH), 2) * WIDTH
    normals, weights = np.zeros((len(random), count)), np.full(count, 1 / count)
    if smooth and random.sum() == 1:
        normals[random] = grid = np.linspace(-REACH, REACH, count)
        weights = np.exp(-0.5 * grid**2) / np.exp(-0.5 * grid**2).sum()
    elif random.any():
        drawn = ndtri((_sobol(int(random.sum()), count, 1, seed)[0] * count // 1 + 0.5) / count)
        drawn -= drawn.mean(axis=1, keepdims=True)
        normals[random] = np.linalg.solve(np.linalg.cholesky(drawn @ drawn.T / count), drawn)
    return normals.reshape(len(random), -1, WIDTH), weights.reshape(-1, WIDTH)


def for_choices(axes: int, batches: int, seed: int) -> Floats:
    """The `points` of cases."""
    uniform = _sobol(axes, batches * WIDTH, SETS, seed).reshape(SETS, axes, batches, WIDTH)
    z = CENTRE + SPREAD * ndtri(uniform)
    kinds = [np.log(uniform), z, np.exp(0.5 * (ndtri(uniform) ** 2 - z**2))]
    return np.ascontiguousarray(np.stack(kinds, axis=3))


def pattern(
    menu: Sequence[int],
    place: int,
    seen: bool,
    waged: np.ndarray,
    cov: Floats,
    form: tuple[bool, bool],
) -> tuple[Integers, Floats]:
    """The `steps` and `maps` of a choice of the option at this place in a menu.

    Args:
        cov: Of shocks and measurement errors, with zeros just where the model always has them.
        form: Whether the shocks are logit, and whether wages enter in logs.
    """
    (logit, logged), own, size = form, menu[place], len(waged)
    unit, noisy = np.eye(2 * size), cov[size + own, size + own] > 0
    found = [(NOISY if noisy else EXACT, place, unit[own] + unit[size + own])] * seen
    known, rivals = seen and not noisy, [k for k in range(len(menu)) if k != place]
    if logit and rivals:
        unknown = [place] * (not known) + rivals
        found += [(DRAWN, k, unit[menu[k]]) for k in unknown if waged[menu[k]]]
    elif rivals and not known and (logged or not waged[list(menu)].any()):
        found += [(BELOW, k, unit[menu[k]] - unit[own]) for k in rivals]
    elif rivals:
        found += [(DRAWN, place, unit[own])] * (not known)
        found += [(BELOW, k, unit[menu[k]]) for k in rivals]
    steps, maps = np.full((size + 1, 3), NONE), np.zeros((size + 1, 2 * size))
    if found:
        kinds, places, rows = map(np.array, zip(*found, strict=True))
        read = (abs(np.tril(np.linalg.cholesky(rows @ cov @ rows.T), -1)) > 1e-12).any(axis=0)
        drawn = (kinds == DRAWN) | ((kinds == BELOW) & read)
        steps[: len(found), :AXIS], maps[: len(found)] = np.c_[kinds, places], rows
        steps[np.flatnonzero(drawn), AXIS] = np.arange(drawn.sum())
    return steps, maps
