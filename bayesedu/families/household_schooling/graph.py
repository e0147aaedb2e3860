"""The likelihood in a PyMC graph: the solver's op, then the likelihood's, with types summed out."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesedu.arrays import Floats, Tensor
from bayesedu.findings import Finding
from bayesedu.inference.densities import SOLUTION
from bayesedu.inference.linearised import climb
from bayesedu.inference.modes import Mode
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.late import Graph, pm, pt
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.climbs import climbed
from bayesedu.modelling.contract import Budget, Data, Surrogate
from bayesedu.modelling.costly import CostlyLikelihood
from bayesedu.modelling.vector import linear_in_graph
from bayesedu.solvers.household.emax import solve_op
from bayesedu.solvers.household.layout import MOST_CHILDREN, OUTCOME
from bayesedu.solvers.household.likelihood import yearly_op
from bayesedu.solvers.household.records import contradictions
from . import search
from .inputs import Inputs
from .parameters import Structure
from .solver import Solver, replicate

FIELDS = [
    f"{name} {place + 1}" if OUTCOME[name].shape else name
    for name in OUTCOME.names or ()
    for place in range(MOST_CHILDREN if OUTCOME[name].shape else 1)
]


FINER_SOLVERS = 2


class HouseholdLikelihood(CostlyLikelihood, Surrogate):
    def __init__(self, data: Data[Inputs]) -> None:
        self.solver = solver = Solver(data.inputs, Structure.of(data.inputs))
        super().__init__(solver.parameters)
        self.spec = data.inputs.spec
        self.responses, self.findings = [solver.observed], _ruled_out(solver)
        draws = self.spec.forecast.draws
        self.budget = Budget(draws, draws, max(2 * draws, 100))

    def observe(self, vector: Tensor) -> None:
        _observe(self.solver, vector)

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        vectors = draws.vectors
        return lambda draw: self.solver.solved(vectors[draw]).log_likelihood.copy()

    def score(self, vector: Floats) -> Floats:
        return self.solver.score(vector)

    def search(self, seed: int) -> list[Mode]:
        return search.modes(self.solver, partial(climbed, self, side_by_side=False), seed)

    def climb(self, start: Floats) -> Mode:
        return climb(self.staged, start)

    def surrogate(self, graph: Graph, chains: Chains) -> Sampler:
        from bayesedu.inference.surrogate import DelayedAcceptance

        target = self.target(graph, search.ridges(self.parameters))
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
    return [
        inputs.years.warning(
            problem, remedy, gist="some households make choices that the model rules out"
        )
    ]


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
