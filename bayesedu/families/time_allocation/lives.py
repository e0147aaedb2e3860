"""Lives under the full solution, from each person's first year in the data."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from bayesedu.arrays import Floats, Integers
from bayesedu.solvers.allocation import decisions, stage
from bayesedu.solvers.allocation.basis import STUDY_1, STUDY_2
from bayesedu.solvers.allocation.futures import Batches
from bayesedu.solvers.allocation.stage import INDICES
from .economy import AS_IT_IS, WAGE, Economy, Own, States
from .inputs import Inputs
from .keys import AllocationPolicy
from .population import Anchors
from .solver import Solver

CELLS = 48  # in which hours are drawn


class Kinds(NamedTuple):
    """Each person at each node of his effects, and the few of those for whom the problem is solved."""

    effects: Floats  # by (effect, node, person)
    anchors: Anchors
    everyone: Own
    solved: Own

    @classmethod
    def of(
        cls,
        solver: Solver,
        vector: Floats,
        policy: AllocationPolicy = AS_IT_IS,
        covariates: Mapping[str, Floats] | None = None,
    ) -> Self:
        effects = np.array(solver.integration.nodes(vector))
        return cls.among(solver, Economy(solver.structure, vector, policy), effects, covariates)

    @classmethod
    def among(
        cls,
        solver: Solver,
        economy: Economy,
        effects: Floats,
        covariates: Mapping[str, Floats] | None = None,
        times: int = 1,
    ) -> Self:
        """They are told apart by their indices, each in rough units of a year's utility."""
        count, spec = effects.shape[-1], solver.spec
        everyone = solver.people(np.arange(count), covariates)
        low, high = (
            economy.with_effects(economy.of_people(everyone, k), list(effects)) for k in (0, 1)
        )
        columns = np.broadcast_arrays(*low[: stage.TUITION], high[stage.EARNINGS])
        units = [1.5, 0.3, 1, 1, spec.most_hours / 2, 1, 0.2, 0.2, 1.5]
        traits = np.reshape(columns, (len(units), -1)).T * units
        anchors = Anchors.among(traits, spec.solver, times)
        return cls(effects, anchors, everyone, solver.people(anchors.people % count, covariates))

    def at(self, solver: Solver, vector: Floats) -> Self:
        return self._replace(effects=np.array(solver.integration.nodes(vector)))

    def effects_of(self, kinds: Integers) -> list[Floats]:
        return [each.ravel()[kinds] for each in self.effects]


class Lives(NamedTuple):
    kind: Integers  # among the nodes and people of `Kinds`
    type: Integers

    @classmethod
    def drawn(
        cls, solver: Solver, economy: Economy, person: Integers, rng: np.random.Generator
    ) -> Self:
        """Effects are drawn given a person's wages, and his type given his first state."""
        node = _drawn(solver.integration.weights[:, None], len(person), rng)
        return cls(
            node * len(solver.entry) + person, drawn_types(economy, solver.entry[person], rng)
        )


def drawn_types(economy: Economy, entry: Floats, rng: np.random.Generator) -> Integers:
    return _drawn(np.exp(economy.log_shares(entry)), len(entry), rng)


def _drawn(chances: Floats, count: int, rng: np.random.Generator) -> Integers:
    """A sure thing uses no random number."""
    if len(chances) == 1:
        return np.zeros(count, np.int64)
    return (rng.random(count) > chances.cumsum(axis=0)[:-1]).sum(axis=0)


class Years(NamedTuple):
    """By (age, life), or by row of the data. NaN outside a life."""

    states: Floats
    option: Floats
    hours: Floats
    study: Floats
    passed: Floats
    log_wage: Floats  # without measurement error


def live(
    solver: Solver,
    economy: Economy,
    kinds: Kinds,
    lives: Lives,
    last_age: int,
    rng: np.random.Generator,
    starts: Integers | None = None,
) -> Years:
    """Given the rows at which they start, there is one life for each person, and a year that is in the
    data has its own covariates and prices. The random numbers do not depend on what anyone chooses."""
    inputs, rules, ages = solver.inputs, economy.rules(CELLS), range(solver.first_age, last_age + 1)
    solution = solver.solve(economy, kinds.solved, kinds.effects_of(kinds.anchors.people), last_age)
    person, shifts = lives.kind % len(inputs.first), [*economy.shifts[lives.type].T, 0 * lives.type]
    lasting = np.column_stack(economy.with_effects(shifts, kinds.effects_of(lives.kind)))
    where, people = np.tile(person, (len(ages), 1)), [kinds.everyone]
    if starts is not None:
        people.append(solver.rows(rows := np.arange(len(inputs.person))))
        where[inputs.age - ages[0], inputs.person] = len(person) + rows
    own = np.array(
        [np.vstack([np.column_stack(economy.of_people(x, k)) for x in people]) for k in (0, 1)]
    )

    def indices_at(states: Floats, place: Integers, who: Integers) -> tuple[Floats, Floats]:
        """By (life, index), and the study time."""
        common = States.of(solver.structure, states)
        found = np.column_stack(economy.of_states(common)) + lasting[who]
        found += own[common.skilled.astype(int), place]
        return found, np.exp(found[:, stage.STUDY]) + rules.extra_study

    starts = inputs.first[person] if starts is None else starts
    now, begins = inputs.states[starts], inputs.age[starts]
    first_year = where[np.minimum(begins, last_age) - ages[0], everyone := np.arange(len(person))]
    entry = np.where(begins <= last_age, first_year, person)
    now[:, [STUDY_1, STUDY_2]] *= indices_at(now, entry, everyone)[1][:, None]

    sloped = solver.spec.solver.basis != "pooled"  # Saved fits of format 1 keep their numbers.
    years = Years(np.full((*where.shape, 7), np.nan), *np.full((5, *where.shape), np.nan))
    for k, age in enumerate(ages):
        alive, draws = np.flatnonzero(begins <= age), rng.random((len(person), 6))
        if not len(alive):
            continue
        states, draws, batches = now[alive], draws[alive], Batches.of(now[alive])
        indices, study = indices_at(states, where[k, alive], alive)
        futures = solver.ahead(
            solution, batches, states, study, kinds.anchors.mix[lives.kind[alive]]
        )
        if futures.shape[1] > 1:
            futures = np.take_along_axis(futures, lives.type[alive][batches.rows][:, None, None], 1)
        luck = batches.laid_out(np.column_stack([-np.log(-np.log(draws[:, :4])), draws[:, 4]]))
        laid = batches.laid_out(indices[:, :INDICES]), np.ascontiguousarray(futures[:, 0])
        option, hours = batches.back(decisions.choose(*laid, economy.shape, rules, luck, sloped)).T
        chance = expit(economy.log_odds(indices.T, study, hours))
        study *= option >= stage.SCHOOL
        passed = (study > 0) & (draws[:, 5] < chance)
        for field, values in zip(
            years, (states, option, hours, study, passed, indices[:, WAGE]), strict=True
        ):
            field[k, alive] = values
        gains = np.array([np.ones(len(alive)), passed, hours > 0], float).T
        now[alive] = np.column_stack([states[:, :3] + gains, hours, study, states[:, 3:5]])
    return years


def in_rows(inputs: Inputs, years: Years) -> Years:
    return Years(*(field[inputs.age - inputs.age.min(), inputs.person] for field in years))


def replicate(solver: Solver, vector: Floats, kinds: Kinds, rng: np.random.Generator) -> Years:
    """The data's rows again, from each person's first complete state, as the likelihood has them."""
    inputs, economy = solver.inputs, Economy(solver.structure, vector)
    lives = Lives.drawn(solver, economy, np.arange(len(inputs.first)), rng)
    starts = np.where(inputs.entry < 0, inputs.first, inputs.entry)
    return in_rows(inputs, live(solver, economy, kinds, lives, int(inputs.age.max()), rng, starts))
