"""What people are expected to do under a policy. Nothing is simulated: their distribution over the
states is carried forward."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.data.expressions import Expression
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError
from bayesedu.modelling import scenarios
from bayesedu.solvers.dynamic import fixed_point
from bayesedu.solvers.dynamic.forecasts import MANY, Conduct, carry, conduct, new_conduct
from bayesedu.solvers.dynamic.program import NONE, PRESENT, REWARD, WAGE, Values, prepare
from .declaration import Declaration
from .inputs import Inputs
from .keys import DynamicPolicy
from .solver import Solver
from .space import Space, require_labels

EARNINGS, COST, DISCOUNTED_COST, WELFARE = "earnings", "cost", "discounted cost", "welfare"
NOBODY = 1e-14  # a share of people in a state
DECIMALS = 10  # so that what is lost with such shares does not pass for an effect
CLOSER = 8  # times as many draws, for the choices in states that hold many people


def periods_of(inputs: Inputs) -> list[str]:
    """Those of a forecast, in words."""
    spec, panel = inputs.spec, inputs.panel
    if spec.periods:
        return [
            f"at {spec.period} {t}" for t in range(panel.first_period.min(), spec.periods[1] + 1)
        ]
    return [f"in period {t + 1}" for t in range(spec.forecast.periods or panel.step.max() + 1)]


def by_period(inputs: Inputs) -> list[str]:
    return [f"P({option} {when})" for option in inputs.model.options for when in periods_of(inputs)]


def totals(inputs: Inputs) -> list[str]:
    return [f"periods in {option}" for option in inputs.model.options]


class Visits(NamedTuple):
    """Of one type's people, by (state, group).

    Attributes:
        chosen: By (group, option, period).
        last: Of the states in which they may end.
    """

    every: Floats
    discounted: Floats
    chosen: Floats
    last: Floats


class Scenario:
    """A policy is in force from each person's first period, and is expected to last.

    Attributes:
        paid, topped_up: By (state, option), what it adds to the reward, and the part of the wage
            that it pays.
    """

    def __init__(self, solver: Solver, policy: DynamicPolicy) -> None:
        self.solver, inputs, model = solver, solver.inputs, solver.inputs.model
        added, factors, available = levers = _levers(model, policy)
        read = (c for lever in levers for x in lever.values() for c in model.traits_in(x))
        traits = list(dict.fromkeys([*model.traits, *read]))
        people = _people(inputs, policy, traits)
        self.groups, self.weights = scenarios.averaging(people, policy.by, inputs.panel.weights)
        self.space, self.layout = inputs.space, inputs.layout
        try:
            if policy.set or available or traits != model.traits:
                changed = scenarios.apply_policy(policy, people, model.traits)
                self.space = Space(model, changed, traits, model.available | available)
            require_labels(
                [x for lever in levers for x in lever.values()], self.space, inputs.space
            )
            if any(levers) or policy.set:
                self.layout = inputs.formulas.layout(self.space, added, factors)
        except InputError as error:
            raise InputError(f'Policy "{policy.name}": {error}') from None
        rows = self.layout.links[..., [REWARD, WAGE]]
        self.paid, factor = np.moveaxis(np.where(rows == NONE, 0, self.layout.offsets[rows]), 2, 0)
        self.topped_up = -np.expm1(-factor)
        self.program = solver.program_of(self.space, self.layout)
        normals, weights = solver.normals(CLOSER * solver.draws)
        self.closer = self.program._replace(normals=normals, weights=weights)
        self.steps, self.finals = len(periods_of(inputs)), dict(self._finals())
        money = [*[EARNINGS] * bool(model.wages), COST, DISCOUNTED_COST, WELFARE]
        self.quantities = [*totals(inputs), *self.finals, *money, *by_period(inputs)]

    def _finals(self) -> Iterator[tuple[str, Floats]]:
        """Each state after the last period. Of labels, those count that the model has without a policy."""
        own = self.solver.inputs.space
        for name in own.model.states:
            codes = self.space.coded[name][self.space.layers[-1]]
            values = self.space.book.values(name).to_numpy()[codes]
            if not own.book.is_text(name):
                yield f"final {name}", values
                continue
            for value in sorted(own.book.values(name)[np.unique(own.coded[name])]):
                yield f"P(final {name} = {label(value)})", 1.0 * (values == value)

    def conduct(
        self, vector: Floats, everywhere: bool = False
    ) -> Iterator[tuple[Values, Conduct, Floats]]:
        """For each type, with the mass of its people's first states, by (state, group)."""
        p, (v, value) = self.program, self.solver.solved(vector, self.program)
        closer, weights = prepare(self.closer, vector), np.nan_to_num(self.weights).T
        for t, shares in enumerate(self.solver.shares(v).T):
            start, found = np.zeros((len(p.links), len(self.groups))), new_conduct(p)
            np.add.at(start, self.space.first, weights * shares[:, None])
            reach = start.sum(axis=1) + (everywhere or self.space.model.endless)
            conduct(p, v, t, value, PRESENT, reach, NOBODY, found)
            if not (self.solver.exact or self.space.model.logit or everywhere):
                crowded = np.where(reach > MANY, 1.0, -np.inf)
                conduct(self.closer, closer, t, value, PRESENT, crowded, 0.0, found)
            yield v, found, start

    def outcomes(self, vector: Floats) -> Floats:
        """By (group, quantity)."""
        discount, model = vector[self.solver.parameters.place["discount"]], self.space.model
        follow, by_type = self._for_ever if model.endless else self._to_the_end, []
        for t, (v, found, start) in enumerate(self.conduct(vector)):
            every, discounted, chosen, last = follow(v, t, found.chosen, start, discount)
            cost = (found.chosen * self.paid + found.earned * self.topped_up).sum(axis=1)
            sums = [x @ last for x in self.finals.values()]
            sums += [found.earned.sum(axis=1) @ every] * bool(model.wages)
            sums += [cost @ every, cost @ discounted, found.flow @ discounted]
            by_type.append((np.array(sums).T, chosen))
        others, chosen = (np.sum(each, axis=0) for each in zip(*by_type, strict=True))
        with np.errstate(invalid="ignore"):
            shares = (chosen / chosen.sum(axis=1, keepdims=True)).reshape(len(chosen), -1)
        values = np.hstack([chosen.sum(axis=2), others, shares]).round(DECIMALS)
        return np.where(np.isnan(self.weights[:, :1]), np.nan, values)

    def _to_the_end(
        self, v: Values, t: int, chosen: Floats, start: Floats, discount: float
    ) -> Visits:
        every, discounted, (*layers, last) = start.copy(), start.copy(), self.space.layers
        carry(self.program, v, t, chosen, 1.0, every, every)
        carry(self.program, v, t, chosen, discount, discounted, discounted)
        by_layer = [every[layer].T @ chosen[layer] for layer in layers]
        return Visits(every, discounted, np.stack(by_layer, axis=2), every[last])

    def _for_ever(
        self, v: Values, t: int, chosen: Floats, start: Floats, discount: float
    ) -> Visits:
        """Only the discounted visits go on beyond the forecast's periods."""
        p, every, mass, by_step = self.program, np.zeros(start.shape), start, []
        for _ in range(self.steps):
            every, now, mass = every + mass, mass, np.zeros(start.shape)
            by_step.append(now.T @ chosen)
            carry(p, v, t, chosen, 1.0, now, mass)
        factors, discounted = fixed_point.factorise(p, v, t, chosen, discount), start.T.copy()
        for group in discounted:
            fixed_point.divide_transposed(p, *factors, group)
        return Visits(every, discounted.T, np.stack(by_step, axis=2), mass)


def _levers(model: Declaration, policy: DynamicPolicy) -> list[dict[int, Expression]]:
    """Of rewards, wages and availability, by option."""
    who = f'Policy "{policy.name}"'
    levers = [
        {model.position(option, who): Expression(str(text)) for option, text in lever.items()}
        for lever in (policy.reward, policy.wage, policy.available)
    ]
    for j in levers[1].keys() - model.wages.keys():
        raise InputError(
            f'{who} scales the wage of "{model.options[j]}", which has none. Use reward.'
        )
    return levers


def _people(inputs: Inputs, policy: DynamicPolicy, traits: list[str]) -> Table:
    """With every column that the policy reads."""
    read = [*traits, *(c for x in policy.expressions().values() for c in x.columns)]
    read += [policy.by] if policy.by else []
    fixed = [c for c in read if c not in (*inputs.model.states, inputs.spec.period)]
    inputs.panel.table.require(fixed, f'policy "{policy.name}"')
    scenarios.check_readable(policy, people := inputs.panel.with_traits(fixed), read)
    return people
