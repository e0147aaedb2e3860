"""What people are expected to do under a policy. Nothing is simulated: their distribution over the
states is carried forward."""

from collections.abc import Iterator

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.data.expressions import Expression
from bayesedu.data.text import label
from bayesedu.errors import InputError
from bayesedu.modelling import scenarios
from bayesedu.solvers.dynamic import fixed_point
from bayesedu.solvers.dynamic.forecasts import Conduct, carry, conduct, new_conduct
from bayesedu.solvers.dynamic.program import NONE, PRESENT, REWARD, WAGE, Values, prepare
from .inputs import Inputs
from .keys import DynamicPolicy
from .solver import Solver
from .space import Space

EARNINGS, COST, DISCOUNTED_COST, WELFARE = "earnings", "cost", "discounted cost", "welfare"
NOBODY, MANY = 1e-14, 1e-4  # shares of people in a state
CLOSER = 8  # times as many draws, for the choices of many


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


class Scenario:
    """A policy is in force from each person's first period, and is expected to last."""

    def __init__(self, solver: Solver, policy: DynamicPolicy) -> None:
        self.solver, inputs = solver, solver.inputs
        model, panel, who = inputs.model, inputs.panel, f'Policy "{policy.name}"'
        added, factors, available = (
            {model.position(x, who): Expression(str(text)) for x, text in lever.items()}
            for lever in (policy.reward, policy.wage, policy.available)
        )
        for j in factors.keys() - model.wages.keys():
            raise InputError(
                f'{who} scales the wage of "{model.options[j]}", which has none. Use reward.'
            )
        levers = [*added.values(), *factors.values(), *available.values()]
        traits = list(
            dict.fromkeys([*model.traits, *(c for x in levers for c in model.traits_in(x))])
        )
        read = [*traits, *(c for x in policy.expressions().values() for c in x.columns), policy.by]
        others = [c for c in read if c and c not in (*model.states, inputs.spec.period)]
        panel.table.require(others, f'policy "{policy.name}"')
        people = panel.with_traits(others)
        scenarios.check_readable(policy, people, list(filter(None, read)))
        self.groups, self.weights = scenarios.averaging(people, policy.by, panel.weights)
        self.space, self.layout = inputs.space, inputs.layout
        try:
            if policy.set or available or traits != model.traits:
                changed = scenarios.apply_policy(policy, people, model.traits)
                self.space = Space(model, changed, traits, model.available | available)
            if levers or policy.set:
                self.layout = inputs.formulas.layout(self.space, added, factors)
        except InputError as error:
            raise InputError(f"{who}: {error}") from None
        self.program = solver.program_of(self.space, self.layout)
        normals, weights = solver.normals(CLOSER * solver.draws)
        self.closer = self.program._replace(normals=normals, weights=weights)
        self.steps = len(periods_of(inputs))
        self.ends = slice(None) if model.endless else self.space.layers[-1]
        self.finals = dict(self._finals())
        rows = self.layout.links[..., [REWARD, WAGE]]
        self.paid, factor = np.moveaxis(np.where(rows == NONE, 0, self.layout.offsets[rows]), 2, 0)
        self.topped_up = -np.expm1(-factor)  # the part of a wage that the policy pays
        money = [*[EARNINGS] * bool(model.wages), COST, DISCOUNTED_COST, WELFARE]
        self.quantities = [*totals(inputs), *self.finals, *money, *by_period(inputs)]

    def _finals(self) -> Iterator[tuple[str, Floats]]:
        """Each state after the last period. Of labels, those count that the model has without a policy."""
        own = self.solver.inputs.space
        for name in own.model.states:
            values = self.space.book.values(name).to_numpy()[self.space.coded[name][self.ends]]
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
                conduct(
                    self.closer,
                    closer,
                    t,
                    value,
                    PRESENT,
                    np.where(reach > MANY, 1.0, -np.inf),
                    0.0,
                    found,
                )
            yield v, found, start

    def outcomes(self, vector: Floats) -> Floats:
        """By (group, quantity)."""
        p, discount = self.program, vector[self.solver.parameters.place["discount"]]
        shape = len(self.groups), len(p.waged), self.steps
        chosen, sums = np.zeros(shape), np.zeros((len(self.finals) + 4, len(self.groups)))
        for t, (v, found, start) in enumerate(self.conduct(vector)):
            if self.space.model.endless:
                visits, mass = np.zeros(start.shape), start
                for step in range(self.steps):
                    chosen[..., step] += mass.T @ found.chosen
                    visits += mass
                    carry(p, v, t, found.chosen, 1.0, mass, mass := np.zeros(start.shape))
                factors, present = (
                    fixed_point.factorise(p, v, t, found.chosen, discount),
                    start.T.copy(),
                )
                for own in present:
                    fixed_point.divide_transposed(p, *factors, own)
                present = present.T
            else:
                mass = visits = start.copy()
                carry(p, v, t, found.chosen, 1.0, visits, visits)
                carry(p, v, t, found.chosen, discount, present := start, present)
                for step, layer in enumerate(self.space.layers[:-1]):
                    chosen[..., step] += visits[layer].T @ found.chosen[layer]
            cost = np.einsum("sj,sj->s", found.chosen, self.paid) + np.einsum(
                "sj,sj->s", found.earned, self.topped_up
            )
            finals = [x @ mass[self.ends] for x in self.finals.values()]
            sums += [
                *finals,
                (found.earned.T @ visits).sum(axis=0),
                cost @ visits,
                cost @ present,
                found.flow @ present,
            ]
        sums = sums if self.space.model.wages else np.delete(sums, len(self.finals), axis=0)
        with np.errstate(invalid="ignore"):
            shares = (chosen / chosen.sum(axis=1, keepdims=True)).reshape(len(chosen), -1)
        return np.hstack([chosen.sum(axis=2), sums.T, shares]) + 0 * self.weights[:, :1]
