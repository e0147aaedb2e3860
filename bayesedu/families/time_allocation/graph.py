"""The two-stage posterior as a PyMC graph."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesedu.arrays import Floats, Tensor
from bayesedu.inference.modes import Mode
from bayesedu.inference.nuts import PreconditionedNuts
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Approximate, Budget, Data, Likelihood
from bayesedu.modelling.vector import FREE, ParameterVector
from . import choices
from .estimation import Estimate, estimate
from .inputs import Inputs
from .keys import MOST_LIVES, MOST_PEOPLE, MOST_STATES
from .parameters import Structure
from .population import Anchors
from .solver import Economy, Solver


class AllocationLikelihood(Likelihood, Approximate):
    parameters: ParameterVector

    def __init__(self, data: Data[Inputs]) -> None:
        inputs, draws = data.inputs, data.inputs.spec.forecast.draws
        self.solver = solver = Solver(Structure(inputs))
        self.parameters, self.choices = solver.parameters, choices.Choices(solver)
        self.responses = [inputs.choosing, inputs.option, inputs.hours, *inputs.logs.values()]
        self.findings = [
            f for each in solver.structure.equations.values() for f in each.design.findings
        ]
        self.budget = Budget(draws, draws, max(draws, 100))

    @cached_property
    def estimate(self) -> Estimate:
        return estimate(self.solver, self.choices)

    def graph(self, mode: Mode | None = None) -> pm.Model:
        found = self.estimate
        with pm.Model() as graph:
            _observe(self.solver, found, self.parameters.in_graph(mode))
        return graph

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        anchors = self.anchors(vectors := draws.vectors)

        def by_person(draw: int) -> Floats:
            economy = Economy(self.solver, vector := vectors[draw])
            chosen = self.choices.by_person(
                vector, choices.rows_of(economy), choices.solved(economy, anchors)
            )
            return self.solver.first_stage.by_person(vector) + chosen

        return by_person

    def anchors(self, vectors: Floats) -> Anchors:
        centre = vectors.mean(axis=0)
        return Economy(self.solver, centre).anchors(self.solver.structure.tastes(centre))

    def finer(self) -> Sequence[Mapping[str, Any]]:
        own, forecast = self.solver.spec.solver, self.solver.spec.forecast
        solver = own.model_dump() | {
            "states": min(2 * own.states, MOST_STATES),
            "people": min(2 * own.people, MOST_PEOPLE),
        }
        longer = forecast.model_dump() | {"lives": min(4 * forecast.lives, MOST_LIVES)}
        return [{"solver": solver | {"seed": own.seed + k}, "forecast": longer} for k in (1, 2)]

    def nuts(self, graph: pm.Model, chains: Chains) -> Sampler:
        sampler = PreconditionedNuts(self.graph(self.estimate.mode), chains)
        sampler.records = {"steps": self.estimate.record}
        return sampler


def _observe(solver: Solver, found: Estimate, vector: Tensor) -> None:
    """Add both stages to the current PyMC model."""
    parameters, preferred, centre = solver.parameters, solver.structure.preferred, found.mode.point
    early, late = np.flatnonzero(~preferred), np.flatnonzero(preferred)
    solver.first_stage.observe(vector)
    if found.evidence is None:
        return
    free = pm.modelcontext(None)[FREE]
    point = (free - parameters.mean) / parameters.sd
    own = point[late] - (found.response @ (point[early] - centre[early]) if len(early) else 0)
    if solver.spec.method == "solution":
        moved = parameters.tensor(
            parameters.mean + parameters.sd * pt.as_tensor(centre)[late].set(own)
        )
        tastes = solver.structure.tastes(moved, pt)
        pm.Potential("choices", choices.log_likelihood(solver, tastes, *found.evidence).sum())
    else:  # The normal distribution already holds the prior.
        scores = np.linalg.inv(found.root) @ (own - centre[late])
        pm.Potential("choices", 0.5 * (point[late] @ point[late] - scores @ scores))
