"""The search for the posterior's modes, and the coordinates in which it is sampled."""

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.inference.linearised import climb
from bayesedu.inference.modes import Mode
from bayesedu.inference.staged import Chart, Ridges, Staged
from bayesedu.modelling.vector import ParameterVector
from .parameters import BIRTHS, TASTES
from .solver import Solver

NEGLIGIBLE = np.log(1000)  # in Laplace's log mass, which can be a few points out


def chart(p: ParameterVector) -> Chart:
    def whole(values: Floats, rest: Floats) -> Floats:
        vector = rest.copy()
        vector[p.free] = values
        return vector

    return Chart(
        lambda point: p.vector(point)[p.free],
        lambda values: p.point(whole(values, p.held)),
        lambda point, by: p.pull(p.vector(point), whole(by, p.held)),
    )


def ridges(p: ParameterVector) -> Ridges:
    """Choices reveal money only relative to a shock's s.d., so the data may leave that s.d. wide
    open. Along it an index moves with its inverse, and a utility in proportion."""
    scales = [np.isin(p.free, np.hstack([*map(p.positions, keys)])) for keys in (TASTES, BIRTHS)]
    logs = np.reshape([p.sd * own / own.sum() for own in scales if own.any()], (-1, len(p.free)))
    powers = 1.0 * np.isin(p.prior_keys, ["utility", "consumption"]) - (
        p.prior_keys == "utility_index"
    )
    return Ridges(logs, np.tile(powers, (len(logs), 1)))


def starts_of(solver: Solver) -> int:
    return solver.inputs.spec.solver.starts or solver.inputs.spec.types


def modes(solver: Solver, posterior: Staged, seed: int) -> list[Mode]:
    """Those with real mass, the greatest first. Searches start near the prior mean, with types in
    rising order of failure. A mode that gives every household nearly the likelihood that an earlier
    one does is the same, perhaps with its types renumbered."""
    p, types, rng = solver.parameters, solver.inputs.spec.types, np.random.default_rng(seed)
    apart = np.zeros(len(p.names))
    apart[p.positions("failure[constant]")] = np.linspace(-0.7, 0.7, types) * (types > 1)
    starts = [
        apart[p.free] + rng.normal(0, 0.2 if k else 0.0, len(p.free))
        for k in range(starts_of(solver))
    ]
    found = sorted(
        (climb(posterior, start) for start in starts), key=lambda mode: -mode.log_density
    )
    fits = [solver.solved(p.vector(mode.point)).log_likelihood for mode in found]
    distinct = [
        mode
        for k, mode in enumerate(found)
        if all(np.sum((fits[k] - other) ** 2) > len(p.free) for other in fits[:k])
    ]
    distinct.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in distinct if not mode.log_mass < distinct[0].log_mass - NEGLIGIBLE]
