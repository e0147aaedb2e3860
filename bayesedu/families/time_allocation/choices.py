"""The likelihood of the choices, given the wages, with each person's effects and type summed out."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Tensor
from bayesedu.inference.densities import SOLUTION
from bayesedu.late import pt, pytensor
from bayesedu.solvers.allocation import stage
from bayesedu.solvers.allocation.basis import HOURS_1, HOURS_2
from bayesedu.solvers.allocation.decisions import likelihood_op
from bayesedu.solvers.allocation.futures import ENDINGS, Batches, ahead_op
from bayesedu.solvers.allocation.induction import solve_op
from bayesedu.solvers.allocation.stage import FUTURES, INDICES, LEISURE, STUDY
from custom_samplers.numerics.batches import WIDTH
from .economy import Economy, Indices, States
from .first_stage import LOG_2_PI, Effects
from .population import Anchors
from .solver import Solver

# What tells people apart, before any fit, each for one s.d. of it: the part of an outcome that
# covariates predict counts as 1.
OF_COVARIATES, OF_EFFECTS = 0.07, 0.3


class Futures(NamedTuple):
    """By (probe, batch, type, row, slot)."""

    values: Tensor
    slopes: Tensor  # in study time


class Choices:
    """Its rows are those whose choices count, in batches. Arrays are by the slots of all batches."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.spec, inputs = solver, solver.spec, solver.inputs
        self.batches = Batches.of(inputs.states[inputs.choosing])
        self.rows = rows = inputs.choosing[self.batches.rows.ravel()]
        self.person, self.states = inputs.person[rows], inputs.states[rows]
        self.observed = np.column_stack([inputs.option, inputs.hours])[inputs.choosing]
        busy = self.states[:, [HOURS_1, HOURS_2]]  # Study time depends on the parameters.
        self._states = States.of(solver.structure, self.states)._replace(
            leisure=self.spec.endowment - busy
        )
        self._own, study = solver.rows(rows), solver.structure.equations["study"]
        self._study = [study.at_rows(inputs.states, x) for x in (rows, *inputs.earlier[rows].T)]
        self._enrolled = [1.0, *inputs.enrolled[inputs.earlier[rows].T].astype(float)]

    @cached_property
    def anchors(self) -> Anchors:
        """Among the probes, by (probe, person). They depend on the data alone."""
        solver, inputs, probes = self.solver, self.solver.inputs, self.solver.integration.probes
        means = [solver.averaging @ x for x in solver.covariates.values()]
        covariates = _standardised(np.unique(np.column_stack([*means, inputs.birth]), axis=1))
        done = [inputs.enrolled, inputs.hours > 0, inputs.hours, np.nan_to_num(inputs.passed)]
        ages = np.vander(inputs.age - inputs.age.mean(), 4)
        done = np.column_stack(done) - ages @ np.linalg.lstsq(ages, np.column_stack(done))[0]
        slopes = np.linalg.lstsq(covariates, _standardised(solver.averaging @ done), 1e-8)[0]
        given = np.hstack([covariates @ slopes, OF_COVARIATES * covariates])
        effects = OF_EFFECTS * _standardised(probes.reshape(len(probes), -1).T)
        effects *= probes.shape[1] > 1
        traits = np.hstack([np.tile(given, (probes.shape[1], 1)), effects])
        return Anchors.among(traits, self.spec.solver)

    def problem(self, economy: Economy, last_age: int) -> tuple[Tensor, ...]:
        solver, people = self.solver, self.anchors.people
        effects = [x.ravel()[people] for x in solver.integration.probes]
        own = solver.people(people % len(solver.inputs.first))
        return solver.life(economy, own, effects, last_age)

    def study_times(self, economy: Economy, effects: Effects) -> list[Tensor]:
        """This year's if he is in school, and those of the two years before. Effects are by slot."""
        loadings = (economy.loadings(k).get(STUDY) for k in range(len(effects)))
        own = sum(x * effect for x, effect in zip(loadings, effects, strict=True) if x is not None)
        pairs = zip(self._enrolled, self._study, strict=True)
        return [k * economy.xp.exp(terms @ economy.slopes["study"] + own) for k, terms in pairs]

    def indices(self, economy: Economy, effects: Effects) -> Indices:
        parts = economy.of_states(self._states), economy.of_people(self._own, self._states.skilled)
        found = economy.with_effects([a + b for a, b in zip(*parts, strict=True)], effects)
        for lag, study in enumerate(self.study_times(economy, effects)[1:]):
            found[LEISURE] = found[LEISURE] - economy.slopes["habit"][lag] * study
        return found

    def by_person(self, vector: Tensor, value: Tensor, fixed: Futures | None = None) -> Tensor:
        """`value` is like `observed`. Futures that are `fixed` look two years ahead, from one probe."""
        solver, integration = self.solver, self.solver.integration
        economy, nodes = Economy(solver.structure, vector, xp=pt), integration.nodes(vector)
        indices, count = self.indices(economy, self._by_slot(nodes)), len(integration.weights)
        if fixed is None:
            futures, blend = self._solved(economy), self._by_slot([integration.blend(nodes)])[0]
        else:  # They leave out leisure's effect on the two years at home.
            futures, blend = fixed, pt.ones((count, 1, len(self.rows)))
            weights = self.spec.endowment * self.spec.discount ** np.array([1, 2])
            indices[LEISURE] = indices[LEISURE] + weights @ economy.slopes["habit"]
        indices = [pt.zeros((count, len(self.rows))) + index for index in indices[:INDICES]]
        chosen = value[self.batches.rows.ravel()].T
        logs = likelihood_op(
            _in_batches(pt.stack(indices)),
            futures.values,
            _in_batches(blend),
            economy.shifts,
            economy.shape,
            _in_batches(chosen),
            np.where(self.batches.real, self.person.reshape(-1, WIDTH), -1),
            len(solver.inputs.first),
            np.log(self.spec.most_hours),
            *economy.rules(),
        )
        if self.spec.study_condition:
            logs += self._of_study(economy, indices, futures, blend)
        if count > 1 and (first := solver.first_stage).reads_effects:
            at_nodes = [first.in_school(vector, [x[k] for x in nodes], pt) for k in range(count)]
            logs += (pt.stack(at_nodes) - first.in_school(vector, first.effects(vector), pt))[
                :, None
            ]
        logs += economy.log_shares(solver.entry) + np.log(integration.weights)[:, None, None]
        top = pytensor.gradient.disconnected_grad(logs.max(axis=(0, 1)))
        return top + pt.log(pt.exp(logs - top).sum(axis=(0, 1)))

    def _by_slot(self, by_person: Effects) -> Effects:
        """One axis at a time, since PyTensor's gradient of any other selection is slow."""
        found = []
        for each in by_person:
            shape = each.type.shape[:-1]
            starts = np.arange(np.prod(shape))[:, None] * len(self.solver.inputs.first)
            found.append(each.ravel()[(starts + self.person).ravel()].reshape((*shape, -1)))
        return found

    def _solved(self, economy: Economy) -> Futures:
        solver, probes = self.solver, self.solver.integration.probes
        solution = solve_op(*self.problem(economy, int(self.states[:, 0].max())))
        solution.name, count = SOLUTION, probes.shape[1]
        times = self.study_times(economy, list(probes[..., self.person]))[:2]
        study = [(pt.zeros((count, len(self.rows))) + x).reshape((-1, WIDTH)) for x in times]
        moving = int(np.isnan(solver.parameters.held_in("study")).any())
        shape = (count, -1, self.spec.types, FUTURES, WIDTH)
        found = (
            ahead_op(solution, *study, *self._laid_out, k, moving, *solver.basis) for k in (0, 1)
        )
        return Futures(*(each.reshape(shape) for each in found))

    @cached_property
    def _laid_out(self) -> tuple[Floats, Floats]:
        """The states and the mixes, for each probe in turn."""
        inputs, count = self.solver.inputs, self.solver.integration.probes.shape[1]
        mixes = self.anchors.mix.reshape(count, len(inputs.first), -1)[
            :, inputs.person[inputs.choosing]
        ]
        states = self.solver.laid_out(self.batches, inputs.states[inputs.choosing])
        return np.tile(states, (count, 1, 1)), np.vstack([*map(self.batches.laid_out, mixes)])

    def _of_study(
        self, economy: Economy, indices: Indices, futures: Futures, blend: Tensor
    ) -> Tensor:
        """Gayle's Euler condition for study, with a normal residual, by (node, type, person)."""
        inputs, shape = self.solver.inputs, economy.shape
        slots = np.flatnonzero(self.batches.real.ravel() & inputs.enrolled[self.rows])
        hours = inputs.hours[self.rows[slots]]
        own = [index[:, None, slots] for index in indices]
        study, working = pt.exp(own[STUDY]), hours > 0
        chance = pt.sigmoid(economy.log_odds(own, study, hours))
        linear = np.where(working, stage.OF_STUDY_WORKING, stage.OF_STUDY)
        swing = chance * (1 - chance) * (shape[linear] + 2 * shape[linear + 1] * study)

        def after(future: Tensor, passed: bool) -> Tensor:
            weights = np.zeros((FUTURES, len(slots)))
            for e in (e for e in ENDINGS if e.enrolled and e.passed == passed):
                powers = np.vander(hours, 1 + 3 * e.worked, True).T
                weights[e.row : e.row + len(powers)] = powers * (working == e.worked)
            by_slot = future.transpose(0, 2, 3, 1, 4).flatten(4)[..., slots]
            return (blend[..., None, slots] * (by_slot * weights).sum(axis=2)).sum(axis=1)

        gain = swing * (after(futures.values, True) - after(futures.values, False))
        gain += chance * after(futures.slopes, True) + (1 - chance) * after(futures.slopes, False)
        leisure, sd = self.spec.endowment - hours - study, economy.slopes["study_gap"][0]
        cost = (
            own[LEISURE] + economy.shifts[:, LEISURE, None] + 2 * shape[stage.CONCAVITY] * leisure
        )
        logs = -0.5 * (LOG_2_PI + ((gain - cost) / sd) ** 2) - pt.log(sd)
        sums = pt.zeros((*logs.shape[:2], len(inputs.first)))
        return sums[..., self.person[slots]].inc(logs)


def _in_batches(by_slot: Tensor) -> Tensor:
    return by_slot.reshape((*by_slot.shape[:-1], -1, WIDTH))


def _standardised(columns: Floats) -> Floats:
    sds = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(sds > 1e-9, sds, np.inf)
