"""The search for the posterior's modes, from starts that spread over the correlations and mixtures.

Group effects are left out of it. It takes no seed, so every chain and worker finds the same modes.
"""

import numpy as np

from bayesedu.arrays import Floats, Values
from bayesedu.inference.modes import Mode, covariance_root, find_modes
from custom_samplers.system import Coordinates
from custom_samplers.system.coordinates import MIXTURE
from custom_samplers.system.density import Target, evaluate
from custom_samplers.system.patterns import Rule
from custom_samplers.system.sweeps import state_at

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

    def values_at(point: Floats) -> dict[str, Floats]:
        return {
            name: x[0]
            for name, x in coordinates.values(target, point[None], state.scores[None]).items()
        }

    def alike(first: Floats, second: Floats) -> bool:
        return np.allclose(
            values_at(first)["corr_unit"], values_at(second)["corr_unit"], rtol=0, atol=0.01
        )

    def relabelled(mode: Mode) -> Mode:
        """Components go in the order of their means, so that a chain that walks from one mode to another
        finds it as its basin has it."""
        values = values_at(mode.point)
        order = np.argsort(values["mixture_mean"])
        values |= {name: np.take_along_axis(values[name], order, axis=-1) for name in MIXTURE}
        point = coordinates.position(target, values)[0]
        return mode._replace(point=point, root=covariance_root(density, point))

    modes = find_modes(density, starts, alike)
    return list(map(relabelled, modes)) if len(target.prior.mixed) else modes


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
