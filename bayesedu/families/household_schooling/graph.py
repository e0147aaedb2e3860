"""The likelihood in a PyMC graph: the solver's op, then the likelihood's, with types summed out."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesedu.arrays import Floats, Tensor
from bayesedu.findings import Finding
from bayesedu.inference.densities import SOLUTION, StagedGraph
from bayesedu.inference.modes import Mode
from bayesedu.inference.nuts import PreconditionedNuts
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.inference.staged import Unlogged
from bayesedu.inference.surrogate import DelayedAcceptance, find_mode
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Budget, Data, Likelihood, Surrogate
from bayesedu.modelling.vector import ParameterVector, linear_in_graph
from bayesedu.solvers.household.emax import solve_op
from bayesedu.solvers.household.layout import MOST_CHILDREN, OUTCOME
from bayesedu.solvers.household.likelihood import contradictions, yearly_op
from .inputs import Inputs
from .parameters import Structure
from .solver import Solver, replicate

FIELDS = [
    f"{name} {place + 1}" if OUTCOME[name].shape else name
    for name in OUTCOME.names or ()
    for place in range(MOST_CHILDREN if OUTCOME[name].shape else 1)
]


class HouseholdLikelihood(Likelihood, Surrogate):
    parameters: ParameterVector

    def __init__(self, data: Data[Inputs]) -> None:
        self.solver = solver = Solver(data.inputs, Structure.of(data.inputs))
        self.parameters = solver.parameters
        self.spec = data.inputs.spec
        self.responses, self.findings = [solver.observed], _ruled_out(solver)
        draws = self.spec.forecast.draws
        self.budget = Budget(draws, draws, max(2 * draws, 100))

    def graph(self, mode: Mode | None = None) -> pm.Model:
        with pm.Model() as graph:
            _observe(self.solver, self.parameters.in_graph(mode))
        return graph

    @cached_property
    def staged(self) -> StagedGraph:
        return StagedGraph(self.graph())

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        vectors = draws.vectors
        return lambda draw: self.solver.solved(vectors[draw]).log_likelihood.copy()

    def mode(self, seed: int) -> Mode:
        """Searches start near the prior mean, with types in rising order of failure."""
        parameters, rng = self.parameters, np.random.default_rng(seed)
        apart = np.zeros(len(parameters.names))
        apart[parameters.positions("failure[constant]")] = np.linspace(-0.7, 0.7, self.spec.types)
        starts = [
            apart[parameters.free] * (self.spec.types > 1)
            + rng.normal(0, 0.3 if k else 0.0, len(parameters.free))
            for k in range(self.spec.solver.starts)
        ]
        return find_mode(self.staged, starts)

    def nuts(self, graph: pm.Model, chains: Chains) -> Sampler:
        return PreconditionedNuts(self.graph(self.mode(chains.seed)), chains)

    def surrogate(self, graph: pm.Model, chains: Chains) -> Sampler:
        p = self.parameters
        posterior = partial(Unlogged, self.staged, p.mean, p.sd, p.logged)
        return DelayedAcceptance(graph, chains, posterior, self.mode, self.spec.solver.most_spread)


def _ruled_out(solver: Solver) -> list[Finding]:
    inputs = solver.inputs
    wrong = contradictions(inputs.states, inputs.outcomes, solver.structure.offset)
    if not wrong.any():
        return []
    problem = (
        f"in {inputs.years.rows(wrong)}, {np.mean(wrong > 0):.1%} of all, the children's activities "
        "are ones that the model rules out: a child attends while a younger one of the same sex, "
        "aged 8 or more, does not, or works while an older one does not."
    )
    if inputs.spec.ruled_out == "error":
        raise inputs.years.error(f'{problem} Correct them, or set ruled_out = "nearest".')
    problem += (
        " Each counts as the allowed choices that contradict the fewest children "
        f"({wrong.sum():,} in all)."
    )
    return [inputs.years.warning(problem, "If they are many, the model does not suit the data.")]


def _observe(solver: Solver, vector: Tensor) -> None:
    """One row per household and year, with children from the youngest and -999 for the unknown. A
    household's log likelihood stands in its first row. Predictive draws are one year ahead."""
    inputs, structure = solver.inputs, solver.structure

    def logp(value: Tensor, vector: Tensor, _: Tensor) -> Tensor:
        vector = vector.reshape((-1,))
        flat = structure.offset + linear_in_graph(structure.mapping, vector)
        solution = solve_op(flat, *solver.grid)
        solution.name = SOLUTION
        yearly = yearly_op(flat, solution, value, *solver.panel)
        odds = linear_in_graph(structure.odds, vector).reshape((-1, inputs.spec.types))
        joint = pt.special.log_softmax(odds, axis=1)[inputs.household].inc(yearly)
        return pt.zeros(len(inputs.household))[inputs.first].set(pt.logsumexp(joint, axis=1))

    def random(vector: Tensor, _: Tensor, rng: np.random.Generator, size: object = None) -> Tensor:
        outcomes = replicate(solver, np.array(vector, float).ravel(), rng)
        return outcomes.view(float).reshape(solver.observed.shape)

    pm.modelcontext(None).add_coords({"row": range(len(inputs.household)), "field": FIELDS})
    functions = {"logp": logp, "random": random, "signature": "(parameter),(field)->(field)"}
    blank, dims = np.zeros(len(FIELDS)), ("row", "field")
    pm.CustomDist("observed", vector, blank, **functions, observed=solver.observed, dims=dims)
