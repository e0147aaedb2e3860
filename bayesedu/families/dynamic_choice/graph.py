"""The likelihood in a PyMC graph: the solver's op, and then the likelihood's, with types summed out."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats, Tensor
from bayesedu.inference.modes import Mode
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.inference.staged import Staged
from bayesedu.late import Graph, pm, pt
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.climbs import climbed
from bayesedu.modelling.contract import Budget, Data, Relabelling, Surrogate
from bayesedu.modelling.costly import CostlyLikelihood
from bayesedu.solvers.dynamic.bellman import solve_op
from bayesedu.solvers.dynamic.choices import BATCHES
from bayesedu.solvers.dynamic.histories import likelihood_op
from bayesedu.solvers.dynamic.program import NONE
from . import effort, identification, labels, search
from .inputs import Inputs
from .lives import lives
from .posterior import Posterior
from .solver import Solver
from .window import Window

FIELDS = ["choice", "log wage"]
UNSEEN = -999.0
FINER_SOLVERS, FINER = 2, 4
LONG_TURN = 6.0  # Types and discounting make curved ridges, whose length the warm-up underrates.
CHAIN = 500  # draws, which are nearly independent


class DynamicLikelihood(CostlyLikelihood, Surrogate, Relabelling):
    def __init__(self, data: Data[Inputs]) -> None:
        self.inputs, self.solver = data.inputs, Solver(data.inputs)
        super().__init__(self.solver.parameters)
        panel, draws = self.inputs.panel, self.inputs.spec.forecast.draws
        self.observed = _fields(panel.choice, panel.log_wage)
        self.window = Window(panel, panel.person, panel.first_period)
        self.responses = [self.observed, panel.events]
        self.findings = identification.findings(self.inputs, self.solver.parameters)
        memory = effort.working_bytes(self.inputs)
        self.budget = Budget(draws, min(draws, 200), max(2 * draws, 100), CHAIN, memory)

    def observe(self, vector: Tensor) -> None:
        """One row for each of the data's, with -999 for the unknown. A person's log likelihood stands
        in their first. The paths are traced for these rows, so other values have no density."""
        solver, first = self.solver, self.inputs.panel.row_at[:, 0]

        def logp(value: Tensor, vector: Tensor, _: Tensor) -> Tensor:
            vector, (cases, paths) = vector.reshape((-1,)), solver.observed
            solution = solve_op(vector, *solver.program)
            by_person = likelihood_op(vector, solution, *solver.program, *cases, *paths)
            blank = pt.switch(pt.eq(value, self.observed).all(axis=1), 0.0, np.nan)
            return blank[first].inc(by_person)

        def random(
            vector: Tensor, _: Tensor, rng: np.random.Generator, size: object = None
        ) -> Floats:
            whole = lives(solver, np.array(vector, float).ravel(), self.window.steps, rng)
            new, rows = self.window.of(whole, rng, in_its_rows=True), self.window.rows
            return _fields(new.choice[rows], new.log_wage[rows])

        pm.modelcontext(None).add_coords({"row": range(len(self.observed)), "field": FIELDS})
        functions = {"logp": logp, "random": random, "signature": "(parameter),(field)->(field)"}
        blank, dims = np.zeros(len(FIELDS)), ("row", "field")
        pm.CustomDist("observed", vector, blank, **functions, observed=self.observed, dims=dims)

    @cached_property
    def staged(self) -> Staged:
        return Posterior(self.solver)

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        vectors = draws.vectors
        return lambda draw: self.solver.log_likelihood(vectors[draw])

    def score(self, vector: Floats) -> Floats:
        return self.parameters.pull(vector, self.solver.gradient(vector)[1])

    def search(self, seed: int) -> list[Mode]:
        return search.modes(self.solver, partial(climbed, self), seed)

    def climb(self, start: Floats) -> Mode:
        return search.climb(self.solver, start)

    def surrogate(self, graph: Graph, chains: Chains) -> Sampler:
        """The likelihood costs as much as the solve, so the chains follow the exact gradient."""
        from bayesedu.inference.surrogate import DelayedAcceptance

        p = self.solver.parameters
        target = self.target(graph, search.ridges(p))
        if self.inputs.spec.types > 1 or p.priors.keys() & {"discount", "present_bias"}:
            target = target._replace(turn=LONG_TURN)
        return labels.Relabelled(DelayedAcceptance(target, chains, None), p)

    def nuts(self, graph: Graph, chains: Chains) -> Sampler:
        return labels.Relabelled(super().nuts(graph, chains), self.solver.parameters)

    def relabelled(self, posterior: xr.Dataset) -> xr.Dataset:
        return labels.renumbered(self.solver.parameters, posterior, labels.by_first)

    def finer(self) -> Sequence[Mapping[str, Any]]:
        own = self.inputs.spec.solver
        if self.solver.exact and not self.solver.observed[0].cases[:, BATCHES].any():
            return []
        solver = own.model_dump() | {
            "draws": min(FINER * self.solver.draws, 65_536),
            "likelihood_draws": min(FINER * own.likelihood_draws, 4096),
        }
        return [
            {"solver": solver | {"seed": own.seed + 1000 * (k + 1)}} for k in range(FINER_SOLVERS)
        ]


def _fields(choice: np.ndarray, log_wage: Floats) -> Floats:
    return np.column_stack(
        [np.where(choice == NONE, UNSEEN, choice), np.nan_to_num(log_wage, nan=UNSEEN)]
    )
