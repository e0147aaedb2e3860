"""The solver set up for one data set."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.solvers.allocation import futures, induction
from bayesedu.solvers.allocation.basis import AGE, HOURS_1, STUDY_1, Basis, Reach
from bayesedu.solvers.allocation.futures import Batches
from bayesedu.solvers.allocation.induction import Life
from bayesedu.solvers.allocation.stage import INDICES
from .economy import Economy, Own, States
from .effects import Integration
from .first_stage import Effects, FirstStage
from .grid import Grid, level_from
from .parameters import AT_ENTRY, Structure


class Solver:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.parameters = structure, structure.parameters
        self.inputs, self.spec = structure.inputs, structure.inputs.spec
        self.first_age, person = int(structure.lattice.least[0]), self.inputs.person
        self.averaging = sparse.csr_array(
            (1 / np.bincount(person)[person], (person, np.arange(len(person))))
        )
        self.covariates = {name: e.design.matrix for name, e in structure.equations.items()}

    @cached_property
    def first_stage(self) -> FirstStage:
        return FirstStage(self.structure)

    @cached_property
    def integration(self) -> Integration:
        return Integration(self.first_stage)

    @cached_property
    def entry(self) -> Floats:
        """What the types' shares depend on, by (person, term)."""
        return self.inputs.at_entry(lambda rows: self.inputs.states[rows][:, [*AT_ENTRY.values()]])

    @cached_property
    def basis(self) -> Basis:
        spec, lattice = self.spec, self.structure.lattice
        lowest, highest, longest = map(int, [lattice.least[1], *lattice.most(spec.last_age)])
        reach = Reach(
            lowest, highest, longest, level_from(lattice), spec.skilled_from, spec.tuition_from
        )
        return Basis.named(spec.solver.basis, reach)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.structure.lattice, self.basis, self.generator(0))

    @cached_property
    def _states(self) -> States:
        return States.of(self.structure, self.grid.states)

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.spec.solver.seed, purpose])

    def people(self, person: Integers, covariates: Mapping[str, Floats] | None = None) -> Own:
        """As they expect to be: with covariates at their own means, and prices on their trends."""
        means = {
            k: (self.averaging @ x)[person] for k, x in (covariates or self.covariates).items()
        }
        return Own.of(self.structure, means, person)

    def rows(self, rows: Integers) -> Own:
        """People as they were in those rows' years."""
        covariates = {name: x[rows] for name, x in self.covariates.items()}
        return Own.of(self.structure, covariates, self.inputs.person[rows], self.inputs.year[rows])

    def life(self, economy: Economy, people: Own, effects: Effects, last_age: int) -> Life:
        """The problem of each type of each of these people, whose solution is wanted to that age."""
        xp, states = economy.xp, self._states
        sectors = [economy.with_effects(economy.of_people(people, k), effects) for k in (0.0, 1.0)]
        own = xp.stack([xp.stack(indices[:INDICES]) for indices in sectors])
        return Life(
            xp.stack(economy.of_states(states)[:INDICES], axis=1),
            (own[:, :, None] + economy.shifts.T[:, :, None]).reshape((2, INDICES, -1)),
            economy.shape,
            states.skilled.astype(np.int64),
            self.grid.plan,
            self.grid.points,
            self.grid.projections,
            last_age + 1 - self.first_age,
            *self.basis,
            *economy.rules(),
        )

    def solve(self, economy: Economy, people: Own, effects: Effects, last_age: int) -> Floats:
        return induction.solve(*self.life(economy, people, effects, last_age))[0]

    def laid_out(self, batches: Batches, states: Floats) -> Floats:
        """As `futures.ahead` reads them."""
        laid = batches.laid_out(states[:, : HOURS_1 + 1])
        laid[:, AGE] -= self.first_age
        return laid

    def ahead(
        self,
        solution: Tensor,
        batches: Batches,
        states: Floats,
        study: Floats,
        mix: Floats,
        order: int = 0,
    ) -> Floats:
        """The futures, by (batch, type, row, slot). The last three arrays are by state."""
        own = study[batches.rows], states[batches.rows, STUDY_1], self.laid_out(batches, states)
        return futures.ahead(solution, *own, batches.laid_out(mix), order, 0, *self.basis)
