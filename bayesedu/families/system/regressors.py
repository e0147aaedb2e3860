"""An equation's index and condition for given people, at any values of the earlier outcomes.

Values are positions of levels, or numbers on the model's scale. They broadcast to (draw, point, person).
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.data.table import Table
from bayesedu.errors import InputError
from .bounds import limits_on
from .equations import Equation
from .inputs import Inputs

type Known = Mapping[str, Any]  # by the outcome's column

HIGHEST_DEGREE, MOST_CELLS = 3, 30_000_000


class Regressors:
    """A formula is costly to evaluate, so the terms that hold earlier outcomes are evaluated once at
    each level, and at enough values of a continuous outcome to fix a polynomial. If they are no
    polynomial, the formula is evaluated every time."""

    def __init__(self, inputs: Inputs, equation: Equation, table: Table) -> None:
        self.inputs, self.equation, self.table = inputs, equation, table
        self.limits = limits_on(equation.keys.limits, table)
        self.parents = [
            inputs.explained[c] for c in equation.formula.columns if c in inputs.explained
        ]
        self.moving = sorted(
            {int(k) for p in self.parents for k in equation.design.terms_with(p.column)}
        )
        self._holds: dict[tuple[Any, ...], np.ndarray] = {}
        rng = np.random.default_rng(0)
        trial = {p.column: rng.choice(self._nodes(p, 40), len(table)) for p in self.parents}
        x, self.filled = equation.design_on(
            table_at(inputs, table, equation.formula.columns, trial)[0]
        )
        self.fixed = x * ~np.isin(np.arange(x.shape[1]), self.moving)
        for degree in range(1, HIGHEST_DEGREE + 1):
            self.nodes = [self._nodes(parent, degree) for parent in self.parents]
            if math.prod(map(len, self.nodes)) * len(table) * len(self.moving) > MOST_CELLS:
                break
            self.bases: dict[tuple[int, ...], Floats] | None = {
                places: self._moving(
                    {
                        p.column: own[k]
                        for p, own, k in zip(self.parents, self.nodes, places, strict=True)
                    }
                )
                for places in product(*(range(len(own)) for own in self.nodes))
                if self.parents
            }
            tried = rng.standard_normal((1, x.shape[1])) / (abs(x).max(axis=0) + 1e-300)
            if np.allclose(self.index(tried, trial), x @ tried[0], rtol=0, atol=1e-9):
                return
        self.bases = None

    def index(self, coefficients: Floats, known: Known) -> Floats:
        """For coefficients by (draw, term)."""
        index, own = (coefficients @ self.fixed.T)[:, None], coefficients[:, self.moving]
        if self.bases is None:
            return index + (self._moving(known) * own[:, None, None]).sum(axis=-1)
        shares = [
            self._shares(p, nodes, known[p.column])
            for p, nodes in zip(self.parents, self.nodes, strict=True)
        ]
        for places, basis in self.bases.items():
            share = math.prod(each[k] for each, k in zip(shares, places, strict=True))
            if np.any(share):
                index = index + share * (own @ basis.T)[:, None]
        return index

    def column(self, term: int, known: Known) -> Floats:
        return self.index(np.eye(self.fixed.shape[1])[[term]], known)

    def holds(self, known: Known, shown: Known) -> Any:
        """Whether it is observed. `shown` says the same of the earlier outcomes."""
        if not (condition := self.equation.condition):
            return True
        read = [column for column in condition.columns if column in known]
        key = tuple(known[column] if np.ndim(known[column]) == 0 else None for column in read)
        if (found := self._holds.get(key)) is None:
            table, shape = table_at(self.inputs, self.table, condition.columns, known)
            found = (condition.evaluate(table.frame, labels=table.labels) == 1).reshape(shape)
            self._holds |= {} if None in key else {key: found}
        return math.prod([found, *(shown[column] for column in read)]) > 0

    def _moving(self, known: Known) -> Floats:
        table, shape = table_at(self.inputs, self.table, self.equation.formula.columns, known)
        try:
            return self.equation.design_on(table)[0][:, self.moving].reshape(*shape, -1)
        except InputError as error:
            raise self.equation.error(
                f"cannot be computed at every value that the model gives an earlier outcome. {error} If a "
                "term takes an outcome's log, model that log, or give the outcome limits."
            ) from error

    def _nodes(self, parent: Equation, degree: int) -> np.ndarray:
        if parent.is_discrete:
            return np.arange(len(parent.levels))
        held = self.equation.design.covariates[parent.column].to_numpy(float)
        held = np.log(held) if parent.formula.logged else held
        return np.linspace(held.min(), held.max(), degree + 1)

    @staticmethod
    def _shares(parent: Equation, nodes: np.ndarray, value: Any) -> list[Any]:
        """Of each node in a value: its indicator, or its Lagrange polynomial."""
        if parent.is_discrete:
            return [value == level for level in nodes]
        return [
            math.prod((value - other) / (node - other) for other in nodes if other != node)
            for node in nodes
        ]


def table_at(
    inputs: Inputs, table: Table, columns: list[str], known: Known
) -> tuple[Table, tuple[int, ...]]:
    """These columns with the outcomes at these values, and the shape that the rows unfold to."""
    own = {column: known[column] for column in columns if column in known}
    shape = np.broadcast_shapes((len(table),), *map(np.shape, own.values()))
    frame: pd.DataFrame = table.frame[[c for c in columns if c not in own]]
    frame = frame.iloc[np.tile(np.arange(len(frame)), math.prod(shape[:-1]))]
    flat = {
        c: inputs.explained[c].as_column(np.broadcast_to(x, shape).ravel()) for c, x in own.items()
    }
    return replace(table, frame=frame.assign(**flat)), shape
