"""The likelihood in a PyMC graph: the solver's op, then the likelihood's, with types summed out."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesedu.arrays import Floats, Tensor
from bayesedu.findings import Finding
from bayesedu.inference.densities import SOLUTION, StagedGraph
from bayesedu.inference.modes import Mode, ascend
from bayesedu.inference.nuts import PreconditionedNuts
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.inference.surrogate import DelayedAcceptance, Target
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Approximate, Budget, Data, Likelihood, Surrogate
from bayesedu.modelling.vector import FREE, ParameterVector, linear_in_graph
from bayesedu.progress import in_threads
from bayesedu.solvers.household.emax import solve_op
from bayesedu.solvers.household.layout import MOST_CHILDREN, OUTCOME
from bayesedu.solvers.household.likelihood import contradictions, yearly_op
from . import search
from .inputs import Inputs
from .parameters import Structure
from .solver import Solver, replicate

FIELDS = [
    f"{name} {place + 1}" if OUTCOME[name].shape else name
    for name in OUTCOME.names or ()
    for place in range(MOST_CHILDREN if OUTCOME[name].shape else 1)
]


FINER_SOLVERS, SCORED = 2, 4  # and the draws at which their scores are compared


class HouseholdLikelihood(Likelihood, Surrogate, Approximate):
    parameters: ParameterVector
    earlier: xr.Dataset | None = None  # the posterior of a model that differs little

    def __init__(self, data: Data[Inputs]) -> None:
        self.solver = solver = Solver(data.inputs, Structure.of(data.inputs))
        self.parameters = solver.parameters
        self.spec = data.inputs.spec
        self.responses, self.findings = [solver.observed], _ruled_out(solver)
        self._scores: dict[tuple[Self, bytes], Floats] = {}
        draws = self.spec.forecast.draws
        self.budget = Budget(draws, draws, max(2 * draws, 100))

    def graph(self, mode: Mode | None = None) -> pm.Model:
        with pm.Model() as graph:
            _observe(self.solver, self.parameters.in_graph(mode))
        return graph

    @cached_property
    def staged(self) -> StagedGraph:
        return StagedGraph(self.graph(), search.chart(self.parameters))

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        vectors = draws.vectors
        return lambda draw: self.solver.solved(vectors[draw]).log_likelihood.copy()

    def start_from(self, posterior: xr.Dataset) -> None:
        self.earlier = posterior

    def modes(self, seed: int) -> list[Mode]:
        if self.earlier is None:
            return search.modes(self.solver, self.staged, seed)
        return [self.mode_near(self.earlier)]

    def mode_near(self, posterior: xr.Dataset) -> Mode:
        """By a climb from the draws of a fit that holds no more than this model does. Indices keep
        their values, so utilities follow any shock's s.d. that is now held."""
        p = self.parameters
        draws = posterior[FREE].sel(free=p.names[p.free]).to_numpy()
        points = (draws.reshape(-1, len(p.free)) - p.mean) / p.sd
        cov = np.atleast_2d(np.cov(points.T)) + 1e-10 * np.eye(points.shape[1])
        return ascend(self.staged.density, lambda _: np.linalg.cholesky(cov), points[-1])

    def nuts(self, graph: pm.Model, chains: Chains) -> Sampler:
        """It sees only the first mode. The record of any others draws a warning."""
        modes = self.modes(chains.seed)
        sampler = PreconditionedNuts(self.graph(modes[0]), chains)
        if len(modes) > 1:
            heights = [mode.log_density for mode in modes]
            sampler.records = {"modes": xr.Dataset({"log_density": ("mode", heights)})}
        return sampler

    def surrogate(self, graph: pm.Model, chains: Chains) -> Sampler:
        p = self.parameters
        target = Target(
            graph, self.staged, lambda x: p.mean + p.sd * x, search.ridges(p), self.modes
        )
        return DelayedAcceptance(target, chains, self.spec.solver.most_spread)

    def finer(self) -> Sequence[Mapping[str, Any]]:
        own, forecast = self.spec.solver, self.spec.forecast
        solver = own.model_dump() | {
            "states": min(2 * own.states, 50_000),
            "draws": min(2 * own.draws, 4096),
            "likelihood_draws": min(4 * own.likelihood_draws, 65_536),
            "cluster": max(own.cluster, 2),
        }
        lives = forecast.model_dump() | {"lives": min(2 * forecast.lives, 200_000)}
        seeds = (own.seed + 1000 * (k + 1) for k in range(FINER_SOLVERS))
        return [{"solver": solver | {"seed": seed}, "forecast": lives} for seed in seeds]

    def score_gap(self, other: Self, draws: Draws) -> tuple[Floats, Floats]:
        """What the other's solver adds to the gradient of the log posterior, on average over a few
        draws; and the posterior's covariance. Their product is how far the posterior would move."""
        vectors = draws.vectors
        some = vectors[np.arange(SCORED) * len(vectors) // SCORED]
        for own in (self, other):
            if (key := (own, some.tobytes())) not in self._scores:
                first = own.solver.score(
                    some[0]
                )  # alone, so that the threads find everything set up
                rest = in_threads("Trying a finer solver", own.solver.score, list(some[1:]))
                self._scores[key] = np.mean([first, *rest], axis=0)
        gap = self._scores[other, some.tobytes()] - self._scores[self, some.tobytes()]
        return gap, np.atleast_2d(np.cov([*map(self.parameters.point, vectors)], rowvar=False))

    def moved(self, other: Self, draws: Draws, few: Draws) -> Draws:
        p, (gap, cov) = self.parameters, self.score_gap(other, draws)
        vectors = np.array([p.vector(p.point(vector) + cov @ gap) for vector in few.vectors])
        blocks = {name: p.of(vectors, name).reshape(x.shape) for name, x in few.blocks.items()}
        return Draws(blocks, few.centre)


def _ruled_out(solver: Solver) -> list[Finding]:
    inputs = solver.inputs
    wrong = contradictions(inputs.states, inputs.outcomes, inputs.rules)
    if not wrong.any():
        return []
    school = inputs.school
    orders = {
        "school_order": "a child attends while a younger one of the same sex, aged "
        f"{school.ordered_from} or more, does not",
        "work_order": "a child works while an older one does not",
    }
    orders = {key: text for key, text in orders.items() if getattr(school, key)}
    problem = (
        f"in {inputs.years.rows(wrong)}, {np.mean(wrong > 0):.1%} of all, the children's activities "
        f"are ones that the model rules out: {'; or '.join(orders.values())}."
    )
    if inputs.spec.ruled_out == "error":
        raise inputs.years.error(f'{problem} Correct them, or set ruled_out = "nearest".')
    problem += (
        " Each counts as the allowed choices that contradict the fewest children "
        f"({wrong.sum():,} in all)."
    )
    remedy = f"If they are many, set {' or '.join(orders)} to false under [school]."
    return [inputs.years.warning(problem, remedy)]


def _observe(solver: Solver, vector: Tensor) -> None:
    """One row per household and year, with children from the youngest and -999 for the unknown. A
    household's log likelihood stands in its first row. Predictive draws are one year ahead."""
    inputs, structure = solver.inputs, solver.structure

    def logp(value: Tensor, vector: Tensor, _: Tensor) -> Tensor:
        vector = vector.reshape((-1,))
        flat = structure.offset + linear_in_graph(structure.mapping, vector)
        solution = solve_op(flat, inputs.rules.view(np.int64), *solver.grid)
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
