"""The likelihood in a PyMC graph: the equilibrium's op, then the measurement model's."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesedu.arrays import Floats, Tensor
from bayesedu.errors import InputError
from bayesedu.inference.densities import density_of
from bayesedu.inference.modes import Mode, ascend, covariance_root
from bayesedu.inference.nuts import CarefulNuts
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Budget, Data, Likelihood
from bayesedu.modelling.vector import ParameterVector, linear_in_graph
from bayesedu.solvers.equilibrium import solve_op
from bayesedu.solvers.measurement import log_densities_op
from .inputs import Inputs
from .solver import UNSOLVED, Solver

DAMPINGS = (1000.0, 100.0, 10.0)


class EquilibriumLikelihood(Likelihood):
    parameters: ParameterVector
    budget = Budget(policies=400, checks=400, loo=1000)

    def __init__(self, data: Data[Inputs]) -> None:
        self.solver = Solver(data.inputs)
        self.parameters, self.responses = self.solver.parameters, [self.solver.seen.value]

    def graph(self, mode: Mode | None = None) -> pm.Model:
        with pm.Model() as graph:
            _observe(self.solver, self.parameters.in_graph(mode, self._knees()))
        return graph

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        vectors = draws.vectors
        return lambda draw: self.solver.log_likelihood(vectors[draw])

    def mode(self, graph: pm.Model) -> Mode:
        density, start = density_of(graph), self.solver.start()
        if not np.isfinite(density(start)[0]):
            raise InputError(
                f"At the starting values, {UNSOLVED}. Check what is fixed, and the priors."
            )
        curvature = partial(covariance_root, density, threaded=True)
        rough = ascend(density, curvature, start, DAMPINGS)
        return ascend(density, curvature, rough.point)  # Judged by the curvature at the top.

    def nuts(self, graph: pm.Model, chains: Chains) -> Sampler:
        """An elasticity's long tail makes longer steps diverge."""
        return CarefulNuts(self.graph(self.mode(graph)), chains)

    def _knees(self) -> dict[int, Floats]:
        p, positions = self.solver.structure, np.arange(len(self.parameters.names))
        knees = {
            k: p.response * (p.partner == k) for k in self.parameters.of(positions, "elasticity")
        }
        linear = [
            k for name in ("money", "college_money") for k in self.parameters.of(positions, name)
        ]
        return knees | {k: np.full(len(positions), np.inf) for k in linear}


def _observe(solver: Solver, vector: Tensor) -> None:
    structure, seen = solver.structure, solver.seen

    def logp(value: Tensor, vector: Tensor) -> Tensor:
        vector = vector.reshape((-1,))
        moved = linear_in_graph(structure.mapping, vector * structure.scales(vector))
        result = solve_op(structure.offset + moved, *solver.economy)
        noise = pt.dot(structure.noise.reshape(-1, len(solver.parameters.names)), vector).reshape(
            (-1, 3)
        )
        return log_densities_op(value - result[seen.place], noise, *seen.design)

    def random(vector: Tensor, rng: np.random.Generator, size: object = None) -> Tensor:
        return solver.replicate(np.array(vector, float).ravel(), rng)

    pm.modelcontext(None).add_coord("observation", range(len(seen.value)))
    options = {"signature": "(parameter)->()", "dims": "observation"}
    pm.CustomDist("observed", vector, logp=logp, random=random, observed=seen.value, **options)
