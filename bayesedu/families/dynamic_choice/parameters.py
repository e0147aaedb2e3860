"""The parameters as one vector, and where the kernels find each."""

from collections.abc import Sequence
from itertools import combinations
from types import ModuleType
from typing import Any

import numpy as np

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.errors import InputError
from bayesedu.late import pt
from bayesedu.modelling.vector import ParameterVector
from .blocks import ODDS, SCALES, Scales, blocks_of, indices_of, shifted_in, typed
from .inputs import Inputs


class DynamicParameters(ParameterVector):
    """In a group of three or more correlations that are all free, the priors are on partial ones,
    each given the options before both. Any values of those make a valid matrix.

    Attributes:
        entries: By (type, term of the formulas and then of the odds), its position.
        by_type: Those of the terms that differ, by (type, term).
        is_scale: Which free entries are scales of the shocks, apart from the wages'.
        exchangeable: Whether the types have the same priors and held values.
    """

    def __init__(self, inputs: Inputs) -> None:
        spec, model = inputs.spec, inputs.model
        self.shifted, self.scales = shifted_in(inputs), Scales(inputs)
        blocks = list(blocks_of(inputs, self.shifted, self.scales))
        super().__init__(blocks, spec, ["reward", "wage"], indices_of(blocks, self.scales))
        self.is_scale = np.isin(self.prior_keys, SCALES)
        self.place = {str(name): k for k, name in enumerate(self.names)}
        odds = [f"{ODDS}[{term}]" for term in inputs.odds_names if spec.types > 1]

        def positions(names: Sequence[str]) -> Integers:
            own = [
                [f"{typed(n[:-1], t)}]" if n in [*self.shifted, *odds] else n for n in names]
                for t in range(spec.types)
            ]
            return np.array([[self.place[name] for name in row] for row in own], int)

        self.entries = positions([*inputs.formulas.names, *odds])
        self.by_type = positions([*self.shifted, *odds])
        alike = np.array([np.nan_to_num(self.held, nan=np.inf), self._centre, self._sd])[
            :, self.by_type
        ]
        self.exchangeable = spec.types > 1 and bool((alike == alike[:, :1]).all())
        self._odds = positions(odds)[:, np.isnan(self.held[positions(odds)]).all(axis=0)]
        named = (
            [f"shock_corr[{model.options[i]}, {model.options[j]}]" for i, j in combinations(g, 2)]
            for g in model.groups
        )
        groups = (np.array([self.place[name] for name in group]) for group in named)
        self._vines = [own for own in groups if len(own) > 1 and np.isnan(self.held[own]).all()]
        if self.is_scale.any() and not model.wages:
            self._require_money()

    def vectors(self, unconstrained: Floats) -> Floats:
        vectors = super().vectors(unconstrained)
        for own in self._vines:
            vectors[..., own] = np.stack(_plain([vectors[..., k] for k in own], np), axis=-1)
        return vectors

    def tensor(self, unconstrained: Tensor) -> Tensor:
        vector = super().tensor(unconstrained)
        for own in self._vines:
            vector = vector[own].set(pt.stack(_plain([vector[k] for k in own], pt)))
        if self._odds.size:
            vector = vector[self._odds].set(vector[self._odds] - vector[self._odds].mean(axis=0))
        return vector

    def point(self, vector: Floats) -> Floats:
        return super().point(self._with_partials(vector))

    def pull(self, vector: Floats, by_vector: Floats) -> Floats:
        vector, by_vector = self._with_partials(vector), by_vector.copy()
        for own in self._vines:  # A complex step gives the exact derivative.
            stepped = vector[own, None] + 1e-30j * np.eye(len(own))
            by_vector[own] = by_vector[own] @ np.imag(_plain(list(stepped), np)) * 1e30
        return super().pull(vector, by_vector)

    def moved(self, point: Floats, step: Floats) -> Floats:
        """The point plus a step, in which no reward follows its shock's scale."""
        vector = self.vector(point + step * ~self.is_scale)
        vector[self.free] *= np.exp(self.sd * step * self.is_scale)
        return self.point(vector)

    def _with_partials(self, vector: Floats) -> Floats:
        vector = vector.copy()
        for own in self._vines:
            matrix = np.eye(_order(own))
            matrix.T[upper := np.triu_indices(len(matrix), 1)] = vector[own]
            root = np.linalg.cholesky(matrix)
            left = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
            vector[own] = root.T[upper] / left.T[upper]
        return vector

    def _require_money(self) -> None:
        held = np.nan_to_num(self.held)
        if not any(self.of(held, block).any() for block in ("reward", *SCALES)):
            raise InputError(
                "With no wage, choices identify rewards only relative to the shocks' scale. Hold the "
                "reward of some amount of money at 1 under [fixed], or remove the prior on that scale."
            )


def _order(pairs: Sequence[Any] | Integers) -> int:
    return int(np.sqrt(2 * len(pairs))) + 1


def _plain(partials: Sequence[Tensor], xp: ModuleType) -> list[Tensor]:
    """Correlations from partial ones, both in the order of `combinations`."""
    pairs = list(combinations(range(size := _order(partials)), 2))
    partial, root = dict(zip(pairs, partials, strict=True)), list[list[Tensor]]()
    for j in range(size):
        row, left = [], 1.0
        for i in range(j):
            row.append(partial[i, j] * left)
            left = left * xp.sqrt(1 - partial[i, j] ** 2)
        root.append([*row, left])
    return [sum(a * b for a, b in zip(root[i], root[j], strict=False)) for i, j in pairs]
