"""The likelihood in a PyMC graph: the first stage, and the choices through the solver's op."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from bayesedu.arrays import Floats, Tensor
from bayesedu.inference.densities import for_threads
from bayesedu.inference.modes import Mode
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.inference.staged import Ridges
from bayesedu.late import Graph, pm, pt
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.climbs import climbed
from bayesedu.modelling.contract import Budget, Data, Surrogate
from bayesedu.modelling.costly import CostlyLikelihood
from .choices import Choices
from .estimation import Steps
from .inputs import Inputs
from .keys import MOST_HOURS, MOST_LIVES, MOST_NODES, MOST_PEOPLE, MOST_STATES
from .lives import Kinds, replicate
from .parameters import Structure
from .solver import Solver
from .two_steps import TwoSteps

CHAIN = 500  # draws, which are nearly independent
MOST_SPREAD = (
    0.25  # of the log weights. The surrogate saves only half the work, so most proposals must pass.
)
MOST_SLOPES = 40_000_000  # A larger surrogate takes as long to read as the problem does to solve.


class AllocationLikelihood(CostlyLikelihood):
    def __init__(self, data: Data[Inputs]) -> None:
        inputs, draws = data.inputs, data.inputs.spec.forecast.draws
        self.solver = solver = Solver(Structure(inputs))
        super().__init__(solver.parameters)
        self.responses = [inputs.choosing, inputs.option, inputs.hours, *inputs.logs.values()]
        self.findings = [
            f for each in solver.structure.equations.values() for f in each.design.findings
        ]
        self.budget = Budget(draws, draws, max(draws, 100), CHAIN)

    @cached_property
    def choices(self) -> Choices:
        return Choices(self.solver)

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.choices, lambda: self.staged.density, self.by_person)

    def observe(self, vector: Tensor) -> None:
        """A row of `choices` has the option and the hours. A person's log likelihood stands in his
        first row, and predictive draws are of whole lives."""
        solver, choices, inputs = self.solver, self.choices, self.solver.inputs
        people, rows = np.unique(inputs.person[inputs.choosing], return_index=True)
        first = np.zeros(len(inputs.first), int)
        first[people] = rows

        def logp(value: Tensor, vector: Tensor, _: Tensor) -> Tensor:
            by_person = choices.by_person(vector.reshape((-1,)), value)
            return pt.zeros(len(inputs.choosing))[first].inc(by_person)

        def random(
            vector: Floats, _: Floats, rng: np.random.Generator, size: object = None
        ) -> Floats:
            vector = np.array(vector, float).ravel()
            years = replicate(solver, vector, Kinds.of(solver, vector), rng)
            return np.column_stack([years.option, years.hours])[inputs.choosing]

        solver.first_stage.observe(vector)
        functions = {"logp": logp, "random": random, "signature": "(parameter),(field)->(field)"}
        pm.CustomDist("choices", vector, np.zeros(2), **functions, observed=choices.observed)

    @cached_property
    def by_person(self) -> Callable[[Floats], Floats]:
        """The log likelihood at a vector."""
        first, vector = self.solver.first_stage, pt.vector()
        of_choices = for_threads([vector], [self.choices.by_person(vector, self.choices.observed)])
        return lambda vector: first.by_person(vector) + of_choices(vector)[0]

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        vectors, by_person = draws.vectors, self.by_person
        return lambda draw: by_person(vectors[draw])

    @cached_property
    def _score(self) -> Callable[[Floats], list[Floats]]:
        total = self.choices.by_person(vector := pt.vector(), self.choices.observed).sum()
        return for_threads([vector], [pt.grad(total, vector)])

    def score(self, vector: Floats) -> Floats:
        return self.parameters.pull(vector, self._score(vector)[0])

    def search(self, seed: int) -> list[Mode]:
        return self.steps.modes(partial(climbed, self), seed)

    def climb(self, start: Mode) -> Mode:
        return self.steps.climb_together(start)

    def finer(self) -> Sequence[Mapping[str, Any]]:
        own, forecast = self.solver.spec.solver, self.solver.spec.forecast
        solver = own.model_dump() | {
            "basis": "rich",
            "states": min(3 * own.states, MOST_STATES),
            "people": min(2 * own.people, MOST_PEOPLE),
            "hours": min(own.hours + 4, MOST_HOURS),
            "nodes": min(own.nodes + 1, MOST_NODES),
        }
        longer = forecast.model_dump() | {"lives": min(4 * forecast.lives, MOST_LIVES)}
        return [{"solver": solver | {"seed": own.seed + k}, "forecast": longer} for k in (1, 2)]


class ExactLikelihood(AllocationLikelihood, Surrogate):
    def surrogate(self, graph: Graph, chains: Chains) -> Sampler:
        from bayesedu.inference.surrogate import DelayedAcceptance

        point = np.zeros(len(self.parameters.free))
        slopes = np.count_nonzero(self.staged.solve(point)) * len(point)
        most_spread = MOST_SPREAD if slopes < MOST_SLOPES else None
        return DelayedAcceptance(self.target(graph, self.ridges), chains, most_spread)

    @property
    def ridges(self) -> Ridges:
        """Hours reveal the other preferences far better against money and `hours_scale` than they do
        those two. So the others run along with them, and not with their logs."""
        p = self.parameters
        scales = np.isin(p.names[p.free], ["money", "hours_scale"])
        linear = self.solver.structure.preferred & ~p.logged & (p.prior_keys != "wealth")
        return Ridges(np.diag(p.sd)[scales], np.outer(np.ones(scales.sum()), linear))


class TwoStepLikelihood(AllocationLikelihood):
    def nuts(self, graph: Graph, chains: Chains) -> Sampler:
        return TwoSteps(self.steps, chains)

    def score_gap(self, other: Self, draws: Draws) -> tuple[Floats, Floats]:
        """Only the preferences would move, given the first stage; and kernel estimates not at all."""
        late, points = (
            self.solver.structure.preferred,
            np.array([*map(self.parameters.point, draws.vectors)]),
        )
        first = np.column_stack([np.ones(len(points)), points[:, ~late]])
        scatter = (points - first @ np.linalg.lstsq(first, points)[0]) * late
        solved = self.solver.spec.method == "iterated" and late.any()
        gap = super().score_gap(other, draws)[0] * late if solved else np.zeros(len(late))
        return gap, scatter.T @ scatter / max(len(points) - first.shape[1], 1)


def likelihood_of(data: Data[Inputs]) -> AllocationLikelihood:
    return TwoStepLikelihood(data) if data.inputs.spec.in_two_steps else ExactLikelihood(data)
