"""The likelihood in a PyMC graph: the equilibrium's op, then the measurement model's."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesedu.families.ledger import linear_in_graph
from bayesedu.families.wage_equilibrium.program import Program
from bayesedu.solvers.equilibrium import solve_op
from bayesedu.solvers.measurement import log_densities_op


def observe(program: Program, vector: Any) -> None:
    parameters, seen = program.parameters, program.seen

    def logp(value: Any, vector: Any) -> Any:
        vector = vector.reshape((-1,))
        result = solve_op(
            parameters.offset
            + linear_in_graph(parameters.mapping, vector * parameters.scales(vector)),
            *program.economy,
        )
        noise = pt.dot(parameters.noise.reshape(-1, len(program.ledger.names)), vector).reshape(
            (-1, 3)
        )
        return log_densities_op(value - result[seen.place], noise, *seen.design)

    def random(vector: Any, rng: np.random.Generator, size: Any = None) -> Any:
        return program.replicate(np.array(vector, float).ravel(), rng)

    pm.modelcontext(None).add_coord("observation", range(len(seen.value)))
    options = {"signature": "(parameter)->()", "dims": "observation"}
    pm.CustomDist("observed", vector, logp=logp, random=random, observed=seen.value, **options)
