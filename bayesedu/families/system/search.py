"""The search for the posterior's modes, from starts that spread over the correlations and mixtures.

Group effects are left out of it. It takes no seed, so every chain and worker finds the same modes.
"""

import numpy as np

from bayesedu.arrays import Floats, Values
from bayesedu.inference.modes import Mode, find_modes
from custom_samplers.system import Coordinates
from custom_samplers.system.density import Target, evaluate
from custom_samplers.system.patterns import Rule
from custom_samplers.system.steps import state_at

STRENGTHS = (0.6, 0.92)  # of a partial correlation at a start, with either sign
MOST_ALONE, SCATTERED = 12, 6  # starts that move one correlation; those that move everything
LATTICE = 4  # points, for a person with three intervals or more


def search(target: Target, coordinates: Coordinates, guess: Values) -> list[Mode]:
    """The greatest mass first."""
    rng = np.random.default_rng(0)
    target = target._replace(rule=Rule.to_shift(len(coordinates.names), LATTICE))
    state = state_at(target, *coordinates.position(target, guess), rng)

    def density(point: Floats) -> tuple[float, Floats]:
        state.point[:] = point
        evaluate(target, state)
        return float(state.height[0]), state.by_point.copy()

    starts = [
        coordinates.position(target, {**guess, **change})[0] for change in _changes(guess, rng)
    ]
    return find_modes(density, starts)


def _changes(guess: Values, rng: np.random.Generator) -> list[Values]:
    pairs, shape = len(guess["corr_unit"]), guess["mixture_mean"].shape
    strengths = STRENGTHS if 4 * pairs <= MOST_ALONE else [np.mean(STRENGTHS)]
    alone = [sign * x * one for one in np.eye(pairs) for x in strengths for sign in (1, -1)]
    changes: list[Values] = [{}, *({"corr_unit": 0.5 + 0.5 * x} for x in alone[:MOST_ALONE])]
    for _ in range(SCATTERED if pairs > 1 or shape[0] else 0):
        changes.append(
            {
                "corr_unit": rng.uniform(0.1, 0.9, pairs),
                "mixture_weight": rng.dirichlet(np.full(shape[1], 4.0), shape[0]),
                "mixture_mean": np.sort(rng.normal(size=shape)),
                "mixture_sd": np.exp(0.5 * rng.normal(size=shape)),
            }
        )
    return changes
