"""The terms of the Emax regression, and the states at which it is fitted.

A term is a function of a cell, summed over the children and one cell for the family, times a
modifier. Smooth terms carry the fit; a dummy for every cell, lightly penalised, adds the kinks that
grants and milestones make. A cell that no sampled state holds falls back on the smooth terms.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtri
from scipy.stats import qmc

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.batches import WIDTH
from custom_samplers.numerics.jit import kernel
from .choices import MODIFIERS, NOW, describe
from .layout import (
    AGE,
    BOY,
    CELLS,
    FAMILY_CELLS,
    GRADE,
    GRADES,
    GROWN,
    MOST_CHILDREN,
    STARTS,
    STATE,
    TABLE_ROWS,
    TEEN,
    TOP_GRADE,
    YEAR,
    Record,
    new_room,
)

DUMMY_PENALTY = 0.05  # in observations
COLLINEAR = 1e-7  # the least eigenvalue of the scaled cross-products that is kept
_CHILD_CELLS = np.flatnonzero((np.maximum(AGE - STARTS + 1, 0) >= GRADE) & (AGE < GROWN))
DUMMIES = len(_CHILD_CELLS) + GRADES  # the first terms, which are penalised


def terms(covariates: int) -> tuple[sparse.csr_array, np.ndarray]:
    """The map from coefficients to a flattened table, and which terms are penalised dummies."""
    children, newborn, infants = np.unravel_index(np.arange(FAMILY_CELLS), (9, 2, 4))
    little, grown = AGE < STARTS, AGE == GROWN
    young, teen = (AGE >= STARTS) & (AGE < TEEN), (AGE >= TEEN) & ~grown
    of_child = [little, little * AGE, young, young * (AGE - 9), young * GRADE, grown * GRADE]
    of_child += [teen, teen * (AGE - 13), teen * GRADE]
    secondary = teen * (GRADE >= 6)
    finer = [teen * BOY, teen * GRADE * (AGE - 13), secondary, secondary * (AGE - 13)]
    finest = [(AGE - 9) ** 2 * young, young * GRADE * (AGE - 9), young * BOY, teen * GRADE**2]
    finest += [(AGE > 0) & (milestone <= GRADE) for milestone in (6, 9)]
    of_family = [children >= 0, children, newborn]
    counts = [(children == n) & (newborn == b) for n in range(9) for b in (0, 1) if n or not b]

    dummies = [np.arange(CELLS) == cell for cell in _CHILD_CELLS]
    dummies += [grown & (grade == GRADE) for grade in range(GRADES)]

    groups = [(0, 0, dummies), (0, CELLS, [*counts, infants**2]), (0, 0, finest)]
    groups += [(0, CELLS, [children, children**2, newborn])]
    for m, name in enumerate([*MODIFIERS, *["covariate"] * covariates]):
        groups.append((m, 0, of_child + finer * (name in ("one", "distance", "teens"))))
        groups.append((m, CELLS, of_family * (m > 2)))
    columns = []
    for modifier, first, functions in groups:
        for function in functions:
            column = np.zeros((TABLE_ROWS, WIDTH))
            column[first : first + len(function), modifier] = function
            columns.append(column.ravel())
    return sparse.csr_array(np.column_stack(columns)), np.arange(len(columns)) < DUMMIES


def design(states: Record, mapping: sparse.csr_array) -> Floats:
    """The regressors of these states."""
    cells, modifiers = _described(states)
    places = (cells[:, :, None] * WIDTH + np.arange(WIDTH)).ravel()
    values = ((cells >= 0)[:, :, None] * modifiers[:, None]).ravel()
    starts = np.arange(len(states) + 1) * (MOST_CHILDREN + 1) * WIDTH
    rows = sparse.csr_array((values, places.clip(0), starts), (len(states), mapping.shape[0]))
    rows.eliminate_zeros()
    return (rows @ mapping).toarray()


@kernel
def _described(states: Record) -> tuple[Integers, Floats]:
    room = new_room()
    cells, modifiers = np.full((len(states), MOST_CHILDREN + 1), -1), np.empty((len(states), WIDTH))
    for n, s in enumerate(states):
        w = room[0]
        describe(s, w, NOW)
        for i in range(s.children):
            cells[n, i] = s.cells[i]
        cells[n, -1] = w.family_cell[NOW]
        for m in range(WIDTH):
            modifiers[n, m] = w.modifiers[NOW, m]
    return cells, modifiers


def inverse_root(x: Floats, is_dummy: np.ndarray) -> Floats:
    """R, for coefficients R'R X'y. It is computed once, since the states never change."""
    gram = x.T @ x
    scale = np.sqrt(np.diag(gram) + DUMMY_PENALTY * is_dummy)
    used = np.diag(gram) > 0
    scale = np.where(used, 1 / np.where(used, scale, 1), 0)
    gram = (gram + np.diag(DUMMY_PENALTY * is_dummy)) * np.outer(scale, scale)
    values, vectors = np.linalg.eigh(gram)
    return vectors.T * scale / np.sqrt(np.where(values > COLLINEAR, values, np.inf))[:, None]


def sample_states(
    couples: Record, ages: range, count: int, rules: tuple[int, int], rng: np.random.Generator
) -> Record:
    """States by (wife's age, sample), from lives of random fertility and progress at school.

    `couples` are newlyweds, who lend their circumstances. Half the lives marry within three years of
    the youngest, so that every history in the data is inside the sample. `rules` are the last age
    of pregnancy and the most children.
    """
    states = np.zeros((len(ages), count), STATE)
    for out, wife_age in zip(states, ages, strict=True):
        picked = couples[rng.integers(len(couples), size=count)]
        early = ages[0] - 1 + rng.integers(3, size=count)
        married = np.minimum(
            np.where(rng.random(count) < 0.5, early, picked["wife_age"]), wife_age - 1
        )
        out["wife_age"], out["market"] = wife_age, picked["market"]
        out["husband_age"] = picked["husband_age"] - picked["wife_age"] + wife_age
        out["distance"] = picked["distance"] * (rng.random(count) > 0.1)
        _fill_children(out, married, *rules, rng)
    return states


@kernel
def _fill_children(
    states: Record, married: Integers, last: int, most: int, rng: np.random.Generator
) -> None:
    for n, s in enumerate(states):
        fertility, fading = rng.uniform(0.1, 0.55), rng.uniform(0.88, 1.0)
        for year in range(married[n], min(s.wife_age, last + 1)):
            chance = 0.5 if year == married[n] else fertility * fading ** (year - married[n])
            if s.children < most and rng.random() < chance:
                age = min(s.wife_age - year - 1, GROWN)
                grade = int(age >= STARTS and rng.random() < 0.2)  # an early start
                grade += rng.binomial(max(age - STARTS, 0), 1 - rng.random() ** 2)
                cell = age * YEAR + GRADES * int(rng.random() < 0.5) + min(grade, TOP_GRADE)
                place = s.children
                while place and s.cells[place - 1] > cell:
                    s.cells[place] = s.cells[place - 1]
                    place -= 1
                s.cells[place] = cell
                s.children += 1


def normal_draws(sets: int, count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """Quasi-random normals by (set, block, dimension, slot), with the weights as a last dimension.

    Each set has one draw in each of `count` equally likely strata of every margin, and is then given
    a mean of exactly zero and the identity as its covariance.
    """
    padded = np.zeros((sets, -(-count // WIDTH) * WIDTH, dimensions + 1))
    for draws in padded:
        points = qmc.Sobol(dimensions, rng=rng).random_base2((count - 1).bit_length())[:count]
        normals = ndtri((points.argsort(axis=0).argsort(axis=0) + 0.5) / count)
        variances, axes = np.linalg.eigh(normals.T @ normals / count)
        draws[:count, :-1] = normals @ (axes / np.sqrt(variances)) @ axes.T
        draws[:count, -1] = 1 / count
    return np.ascontiguousarray(padded.reshape(sets, -1, WIDTH, dimensions + 1).swapaxes(2, 3))
