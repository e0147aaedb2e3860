"""The search for the posterior's modes, and the coordinates in which it is sampled."""

import numpy as np

from bayesedu.inference.modes import Mode, distinct, serious
from bayesedu.inference.staged import Ridges
from bayesedu.modelling.climbs import Climbs
from bayesedu.modelling.vector import ParameterVector
from .parameters import BIRTHS, TASTES
from .solver import Solver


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


def modes(solver: Solver, climbs: Climbs, seed: int) -> list[Mode]:
    """Those with real mass, the greatest first. Searches start near the prior mean, with types in
    rising order of failure."""
    p, types, rng = solver.parameters, solver.inputs.spec.types, np.random.default_rng(seed)
    apart = np.zeros(len(p.names))
    apart[p.positions("failure[constant]")] = np.linspace(-0.7, 0.7, types) * (types > 1)
    starts = [
        apart[p.free] + rng.normal(0, 0.2 if k else 0.0, len(p.free))
        for k in range(starts_of(solver))
    ]
    found = climbs(starts)
    return serious(distinct(found, lambda point: solver.solved(p.vector(point)).log_likelihood))
