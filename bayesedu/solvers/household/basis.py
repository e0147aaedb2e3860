"""The terms of the Emax regression.

A term is a function of a cell, summed over the children and one cell for the family, times a
modifier. Smooth terms carry the fit; a dummy for every cell, lightly penalised, adds the kinks that
grants and milestones make. A cell that no sampled state holds falls back on the smooth terms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.batches import WIDTH
from custom_samplers.numerics.jit import kernel
from .alternatives import MODIFIERS, NOW, describe
from .layout import (
    AGE,
    BOY,
    CELLS,
    COVARIATE,
    FAMILY_CELLS,
    GRADE,
    MOST_CHILDREN,
    TABLE_ROWS,
    Record,
    new_room,
)

DUMMY_PENALTY = 0.05  # in observations
BETWEEN = 0.01  # the weight of a cluster's mean, where differences within it have one
COLLINEAR = 1e-7  # the least eigenvalue of the scaled cross-products that is kept


class Basis(NamedTuple):
    mapping: sparse.csr_array  # from coefficients to a flattened table
    penalties: Floats  # of the dummies, which come first

    @classmethod
    def of(cls, r: Record, milestones: Sequence[int]) -> "Basis":
        starts, works, leaves, top = (r[k] for k in ("starts", "works_from", "leaves", "top_grade"))
        children, newborn, infants = np.unravel_index(np.arange(FAMILY_CELLS), (9, 2, 4))
        exists = (leaves >= AGE) & (top >= GRADE)
        little, grown = starts > AGE, leaves == AGE
        young, teen = (starts <= AGE) & (works > AGE), (works <= AGE) & (leaves > AGE)
        young_age, teen_age = AGE - (starts + works) // 2, AGE - works - 1
        of_child = [little, little * AGE, young, young * young_age, young * GRADE, grown * GRADE]
        of_child += [teen, teen * teen_age, teen * GRADE]
        secondary = teen * (milestones[0] <= GRADE)
        finer = [teen * BOY, teen * GRADE * teen_age, secondary, secondary * teen_age]
        finest = [young_age**2 * young, young * GRADE * young_age, young * BOY, teen * GRADE**2]
        finest += [(AGE > 0) & (milestone <= GRADE) for milestone in milestones]
        of_family = [children >= 0, children, newborn]
        counts = [(children == n) & (newborn == b) for n in range(9) for b in (0, 1) if n or not b]

        reached = exists & (np.maximum(AGE - starts + 1, 0) >= GRADE) & ~grown
        dummies = [np.arange(CELLS) == cell for cell in np.flatnonzero(reached)]
        dummies += [grown & (grade == GRADE) for grade in range(top + 1)]

        groups = [(0, 0, dummies), (0, CELLS, [*counts, infants**2]), (0, 0, finest)]
        groups += [(0, CELLS, [children, children**2, newborn])]
        for m, name in enumerate([*MODIFIERS, *["covariate"] * (r["traits"] - COVARIATE)]):
            groups.append((m, 0, of_child + finer * (name in ("one", "distance", "teens"))))
            groups.append((m, CELLS, of_family * (m > 2)))
        places, values = [], []
        for modifier, first, functions in groups:
            for function in functions:
                rows = np.flatnonzero(function if first else function * exists)
                places.append((first + rows) * WIDTH + modifier)
                values.append(1.0 * function[rows])
        entries = np.concatenate(values), np.concatenate(places), np.cumsum([0, *map(len, places)])
        mapping = sparse.csc_array(entries, (TABLE_ROWS * WIDTH, len(places))).tocsr()
        return cls(mapping, np.full(len(dummies), DUMMY_PENALTY))


def design(states: Record, rules: Record, mapping: sparse.csr_array) -> Floats:
    """The regressors of these states."""
    return (_entries(states, rules) @ mapping).toarray()


def misfit(
    states: Record, rules: Record, terms: Basis, coefficients: Floats, values: Floats
) -> Floats:
    """The mean square by which the regression misses what a grade adds to Emax, by regime and type.

    `states` are by (age, cluster, member), and the other arrays are a solve's results. The members
    of a cluster share their draws, so little of this is noise.
    """
    squares = np.zeros(values.shape[1])
    for own, fitted, emax in zip(states, coefficients, values, strict=False):
        tables = terms.mapping @ fitted.T
        residuals = emax - (_entries(own.ravel(), rules) @ tables).T.reshape(emax.shape)
        squares += np.square(residuals - residuals[..., :1]).sum(axis=(1, 2))
    return squares / max(int(np.count_nonzero(states["varied"])), 1)


def _entries(states: Record, rules: Record) -> sparse.csr_array:
    """What each state takes of each entry of a flattened table."""
    cells, modifiers = _described(states, rules)
    places = (cells[:, :, None] * WIDTH + np.arange(WIDTH)).ravel()
    values = ((cells >= 0)[:, :, None] * modifiers[:, None]).ravel()
    starts = np.arange(len(states) + 1) * (MOST_CHILDREN + 1) * WIDTH
    rows = sparse.csr_array((values, places.clip(0), starts), (len(states), TABLE_ROWS * WIDTH))
    rows.eliminate_zeros()
    return rows


@kernel
def _described(states: Record, rules: Record) -> tuple[Integers, Floats]:
    room = new_room()
    cells, modifiers = np.full((len(states), MOST_CHILDREN + 1), -1), np.empty((len(states), WIDTH))
    for n, s in enumerate(states):
        w = room[0]
        describe(s, rules[0], w, NOW)
        for i in range(s.children):
            cells[n, i] = s.cells[i]
        cells[n, -1] = w.family_cell[NOW]
        for m in range(WIDTH):
            modifiers[n, m] = w.modifiers[NOW, m]
    return cells, modifiers


def inverse_root(states: Record, rules: Record, terms: Basis, between: float) -> Floats:
    """R, for coefficients R'R X'Wy, from states by (cluster, member). It is computed once, since the
    states never change."""
    x = design(states.ravel(), rules, terms.mapping).reshape(*states.shape, -1)
    x = (x - (1 - np.sqrt(between)) * x.mean(axis=1, keepdims=True)).reshape(states.size, -1)
    gram, penalties = x.T @ x, np.zeros(x.shape[1])
    penalties[: len(terms.penalties)] = terms.penalties
    scale, used = np.sqrt(np.diag(gram) + penalties), np.diag(gram) > 0
    scale = np.where(used, 1 / np.where(used, scale, 1), 0)
    values, vectors = np.linalg.eigh((gram + np.diag(penalties)) * np.outer(scale, scale))
    return vectors.T * scale / np.sqrt(np.where(values > COLLINEAR, values, np.inf))[:, None]
