"""The solver and the measurement model set up for one data set, and their log posterior."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logit, logsumexp

from bayesedu.errors import InputError
from bayesedu.families.wage_equilibrium.inputs import Inputs
from bayesedu.families.wage_equilibrium.observations import Observations
from bayesedu.families.wage_equilibrium.parameters import CAPITAL_SHARE, Parameters, typical_wage
from bayesedu.solvers import equilibrium, measurement
from bayesedu.solvers.equilibrium import Economy, Path
from bayesedu.solvers.market import GRADUATE, HABIT, MISMATCH, MONEY, OCCUPATION
from custom_samplers.jit import Floats

UNSOLVED = (
    "the labour market does not clear. Wages may be far too high for the coefficient money, or habit "
    "or mismatch so large that choices feed on themselves"
)


class Program:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.economy, self.seen = inputs, inputs.economy, Observations.of(inputs)
        self.parameters = Parameters.of(inputs, self.seen)
        self.ledger = self.parameters.ledger

    def solve(self, vector: Floats) -> Floats:
        return equilibrium.solve(self.parameters.flat(vector), self.economy)

    def path(
        self, flat: Floats, economy: Economy | None = None, when: str = "At these parameter values"
    ) -> Path:
        result = equilibrium.solve(flat, economy or self.economy)
        if np.isnan(result[0]):
            raise InputError(f"{when}, {UNSOLVED}.")
        return equilibrium.path(result, self.economy)

    def log_likelihood(self, vector: Floats) -> Floats:
        errors = self.seen.value - self.solve(vector)[self.seen.place]
        return measurement.log_densities(errors, self.parameters.noise @ vector, *self.seen.design)

    def replicate(self, vector: Floats, rng: np.random.Generator) -> Floats:
        normals, noise = rng.standard_normal(len(self.seen.value)), self.parameters.noise @ vector
        return self.solve(vector)[self.seen.place] + measurement.draw_errors(
            normals, noise, *self.seen.design
        )

    def density(self, point: Floats) -> tuple[float, Floats]:
        vector, seen = self.ledger.vector(point), self.seen
        flat, noise = self.parameters.flat(vector), self.parameters.noise @ vector
        result = equilibrium.solve(flat, self.economy)
        arguments = (seen.value - result[seen.place], noise, *seen.design)
        values = measurement.log_densities(*arguments)
        if not np.isfinite(total := values.sum()):
            return -np.inf, np.zeros(len(point))
        by_errors, by_noise = measurement.log_densities_reverse(
            *arguments, values, np.ones(len(values))
        )
        by_flat = equilibrium.solve_reverse(
            flat, self.economy, result, np.bincount(seen.place, -by_errors, len(result))
        )
        by_vector = self.parameters.pull(vector, by_flat) + np.tensordot(
            by_noise, self.parameters.noise
        )
        return float(total - 0.5 * point @ point), self.ledger.pull(vector, by_vector) - point

    def start(self) -> Floats:
        """A point at which the data, with their gaps filled, are nearly an equilibrium."""
        inputs, ledger = self.inputs, self.ledger

        def filled(values: Floats, default: Floats | float) -> Floats:
            known = pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()
            return np.where(np.isnan(known), default, known)

        quantity, price = (
            filled(inputs.employment, inputs.reference),
            filled(inputs.wage, typical_wage(inputs)),
        )
        if inputs.spec.capital:
            bill, capital = (
                (quantity * price).sum(axis=1, keepdims=True),
                filled(inputs.capital, np.nan),
            )
            profit = filled(inputs.output, bill) - bill if inputs.output.size else 0 * bill
            profit = np.where(profit > 0, profit, bill * CAPITAL_SHARE / (1 - CAPITAL_SHARE))
            quantity, price = np.hstack([quantity, capital]), np.hstack([price, profit / capital])
        attend = filled(inputs.cohorts.attend, 0.4).clip(0.02, 0.98)
        return ledger.point(
            self.matching(ledger.vector(np.zeros(len(ledger.free))), quantity, price, attend)
        )

    def matching(self, vector: Floats, quantity: Floats, price: Floats, attend: Floats) -> Floats:
        """The vector with its weights, productivity and tastes chosen by least squares so that these
        are the equilibrium, by (year, input or background), at its elasticities and responses."""
        e, flat = self.economy, self.parameters.flat(vector)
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
        return self.fitted_to(vector, target)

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

    def fitted_to(self, vector: Floats, target: Floats) -> Floats:
        """The vector whose primitives are nearest these. Only free entries that differ can move.
        It is exact if the elasticities stay, or scale nothing."""
        gap, mapping = target - self.parameters.flat(vector), self.parameters.mapping
        moving = self.ledger.free[(abs(gap) @ abs(mapping))[self.ledger.free] > 0]
        design = sparse.csc_array(mapping)[:, moving] * self.parameters.scales(vector)[moving]
        gram = (design.T @ design).toarray()
        moved = vector.copy()
        moved[moving] += np.linalg.solve(gram + 1e-10 * np.diag(np.diag(gram)), gap @ design)
        return moved
