"""The solver and the measurement model set up for one data set."""

from copy import copy
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logit, logsumexp

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.solvers import equilibrium
from bayesedu.solvers.equilibrium import Economy, Path
from bayesedu.solvers.market import GRADUATE, HABIT, MISMATCH, MONEY, OCCUPATION
from .inputs import Inputs
from .noise import Noise
from .observations import Observations
from .parameters import CAPITAL_SHARE, Structure, typical_wage

UNSOLVED = (
    "the labour market does not clear. Wages may be far too high for the coefficient money, or habit "
    "or mismatch so large that choices feed on themselves"
)


class Solver:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.economy, self.seen = inputs, inputs.economy, Observations.of(inputs)
        self.noise = Noise(inputs, self.seen)
        self.structure = Structure.of(inputs, self.noise)
        self.parameters = self.structure.parameters

    def measured_as(self, other: Self) -> Self:
        """With the outcomes of another, which has the same design."""
        mixed = copy(self)
        mixed.inputs, mixed.seen = other.inputs, self.seen._replace(value=other.seen.value)
        return mixed

    def solve(self, vector: Floats) -> Floats:
        return equilibrium.solve(self.structure.flat(vector), self.economy)

    def path(
        self, flat: Floats, economy: Economy | None = None, when: str = "At these parameter values"
    ) -> Path:
        result = equilibrium.solve(flat, economy or self.economy)
        if np.isnan(result[0]):
            raise InputError(f"{when}, {UNSOLVED}.")
        return equilibrium.path(result, economy or self.economy)

    def errors(self, vector: Floats) -> Floats:
        return self.seen.value - self.solve(vector)[self.seen.place]

    def log_likelihood(self, vector: Floats) -> Floats:
        return self.noise.log_densities(self.errors(vector), self.structure.noise @ vector)

    def replicate(self, vector: Floats, rng: np.random.Generator) -> Floats:
        errors = self.noise.draw(self.structure.noise @ vector, rng)
        return self.solve(vector)[self.seen.place] + errors

    def start(self) -> Floats:
        """A point for the search for the mode."""
        return self.parameters.point(self.matched(self.parameters.vector(0 * self.parameters.mean)))

    def matched(self, vector: Floats) -> Floats:
        """The vector with its weights, productivity and tastes chosen by least squares so that the
        data, with their gaps filled, are nearly its equilibrium."""
        inputs = self.inputs

        def filled(values: Floats, default: Floats | float) -> Floats:
            known = pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()
            return np.where(np.isnan(known), default, known)

        quantity = filled(inputs.employment, inputs.reference)
        price = filled(inputs.wage, typical_wage(inputs))
        if inputs.spec.capital:
            bill = (quantity * price).sum(axis=1, keepdims=True)
            capital = filled(inputs.capital, np.nan)
            profit = filled(inputs.output, bill) - bill if inputs.output.size else 0 * bill
            profit = np.where(profit > 0, profit, bill * CAPITAL_SHARE / (1 - CAPITAL_SHARE))
            quantity, price = np.hstack([quantity, capital]), np.hstack([price, profit / capital])
        attend = filled(inputs.cohorts.attend, 0.4).clip(0.02, 0.98)
        e, flat = self.economy, self.structure.flat(vector)
        p = equilibrium.primitives(target := flat.copy(), e)
        q, income = np.zeros(p.logits.shape), np.zeros(p.logits.shape)
        nodes = self.inputs.tree.input_nodes
        q[:, nodes], income[:, nodes] = np.log(quantity) - e.reference, quantity * price
        for n in np.flatnonzero(e.tree[:, 0] < e.tree[:, 1])[::-1]:
            own, power = slice(*e.tree[n]), (1 - 1 / p.elasticity[n]) or 1e-6
            income[:, n] = income[:, own].sum(axis=1)
            logits = np.log(income[:, own] / income[:, [n]]) - power * q[:, own]
            q[:, n], p.logits[:, own] = -logsumexp(logits, axis=1) / power, logits - logits[:, -1:]
        p.productivity[:], p.taste[:] = np.log(income[:, 0]) - q[:, 0], -np.log(price)
        if self.inputs.spec.population:
            self._match_supply(p, quantity, price, attend)
        return self._fitted_to(vector, target)

    def _match_supply(
        self, p: equilibrium.Primitives, quantity: Floats, price: Floats, attend: Floats
    ) -> None:
        e, group = self.economy, self.inputs.cohorts.group
        cells, sexes = slice(len(group)), np.eye(e.group_sex.max() + 1)
        rates = (e.mix * attend) @ sexes[e.background_sex]
        people = e.people + np.einsum("tgc,cg->tg", e.flows, rates[:, e.group_sex])
        chance, wage = quantity[:, cells] / people[:, group], price[:, cells]
        home = (1 - chance @ (group[:, None] == group)).clip(0.03)
        occupation, graduate = e.inputs[cells, OCCUPATION], e.inputs[cells, GRADUATE]
        together = occupation[:, None] == occupation
        gap = graduate - (quantity[:, cells] * graduate) @ together / (
            quantity[:, cells] @ together
        )
        moved = p.supply[MONEY] * wage + p.supply[HABIT] * chance - p.supply[MISMATCH] * gap**2
        p.taste[:, cells] = np.log(chance / home) - moved
        gain = (chance * wage * e.lifetime[group]) @ sexes[e.group_sex[group]]
        p.college[:] = logit(attend) - p.college_money * gain[:, e.background_sex]

    def _fitted_to(self, vector: Floats, target: Floats) -> Floats:
        """The vector whose primitives are nearest these. Only free entries that differ can move.
        It is exact if the elasticities stay, or scale nothing."""
        gap, mapping = target - self.structure.flat(vector), self.structure.mapping
        moving = self.parameters.free[(abs(gap) @ abs(mapping))[self.parameters.free] > 0]
        design = sparse.csc_array(mapping)[:, moving] * self.structure.scales(vector)[moving]
        gram = (design.T @ design).toarray()
        moved = vector.copy()
        moved[moving] += np.linalg.solve(gram + 1e-10 * np.diag(np.diag(gram)), gap @ design)
        return moved
