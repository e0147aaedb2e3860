"""The states and the draws of the shocks at which Emax and the likelihood are computed."""

import numpy as np
from scipy.special import ndtri

from bayesedu.arrays import Floats, Integers
from bayesedu.late import stats
from custom_samplers.numerics.batches import WIDTH
from custom_samplers.numerics.jit import kernel
from .layout import GRADES, STATE, YEAR, Record


def sample_states(
    couples: Record,
    ages: range,
    shape: tuple[int, int],
    rules: Record,
    last_pregnancy: int,
    rng: np.random.Generator,
) -> Record:
    """States by (wife's age, cluster, member), from lives of random fertility and progress at school.

    `couples` are newlyweds, who lend their circumstances. Half the lives marry within three years of
    the youngest, so that every history in the data is inside the sample.
    """
    states, count = np.zeros((len(ages), *shape), STATE), shape[0]
    for out, wife_age in zip(states, ages, strict=True):
        first = np.zeros(count, STATE)
        picked = couples[rng.integers(len(couples), size=count)]
        early = ages[0] - 1 + rng.integers(3, size=count)
        married = np.minimum(
            np.where(rng.random(count) < 0.5, early, picked["wife_age"]), wife_age - 1
        )
        first["wife_age"], first["covariates"] = wife_age, picked["covariates"]
        first["husband_age"] = picked["husband_age"] - picked["wife_age"] + wife_age
        first["distance"] = picked["distance"] * (rng.random(count) > 0.1)
        _fill_children(first, married, last_pregnancy, rules, rng)
        out[:] = first[:, None]
        _vary(out, rules, rng)
    return states


@kernel
def _fill_children(
    states: Record, married: Integers, last: int, rules: Record, rng: np.random.Generator
) -> None:
    r = rules[0]
    for n, s in enumerate(states):
        fertility, fading = rng.uniform(0.1, 0.55), rng.uniform(0.88, 1.0)
        for year in range(married[n], min(s.wife_age, last + 1)):
            chance = 0.5 if year == married[n] else fertility * fading ** (year - married[n])
            if s.children < r.most_children and rng.random() < chance:
                age = min(s.wife_age - year - 1, r.leaves)
                grade = int(age >= r.starts and rng.random() < 0.2)  # an early start
                grade += rng.binomial(max(age - r.starts, 0), 1 - rng.random() ** 2)
                cell = age * YEAR + GRADES * int(rng.random() < 0.5) + min(grade, r.top_grade)
                place = s.children
                while place and s.cells[place - 1] > cell:
                    s.cells[place] = s.cells[place - 1]
                    place -= 1
                s.cells[place] = cell
                s.children += 1


@kernel
def _vary(states: Record, rules: Record, rng: np.random.Generator) -> None:
    """Give each later member of a cluster one grade more or less for one child. The children whose
    last year at school could have moved their grade take turns: pupils, and one who has left."""
    r = rules[0]
    for cluster in states if states.shape[1] > 1 else states[:0]:
        first = last = 0
        for cell in cluster[0].cells[: cluster[0].children]:
            first, last = first + (cell < (r.starts + 1) * YEAR), last + (cell < r.leaves * YEAR)
        grown = cluster[0].children - last
        turns = last - first + min(grown, 1)
        start, upward = int(rng.random() * turns), rng.random() < 0.5
        for j in range(1, len(cluster) if turns else 0):
            s, i = cluster[j], first + (start + j) % turns
            i += int(rng.random() * grown) * (i == last)
            grade, most = s.cells[i] % GRADES, min(s.cells[i] // YEAR - r.starts + 1, r.top_grade)
            step = 1 if upward == ((j - 1) // turns % 2 == 0) else -1
            s.cells[i] += step if 0 <= grade + step <= most else -step
            s.varied = 1


def normal_draws(sets: int, count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """Quasi-random normals by (set, block, dimension, slot), with the weights as a last dimension.

    Each set has one draw in each of `count` equally likely strata of every margin, and is then given
    a mean of exactly zero and the identity as its covariance.
    """
    return _in_blocks(np.array([_whitened(_strata(count, dimensions, rng)) for _ in range(sets)]))


def shared_draws(sets: int, count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """The same, where the sets together fill the strata and have that covariance. Each fills its
    blocks, and has a mean of zero. The last shock, which dwarfs the others, takes the same values in
    every set: its errors would not cancel soon enough."""
    count = -(-count // WIDTH) * WIDTH
    normals = _strata(sets * count, dimensions, rng).reshape(sets, count, dimensions)
    centred = normals - normals.mean(axis=1, keepdims=True)
    normals = _whitened(centred.reshape(-1, dimensions)).reshape(normals.shape)
    last = ndtri((normals[..., -1].argsort(axis=1).argsort(axis=1) + 0.5) / count)
    normals[..., -1] = last / last.std()
    return _in_blocks(normals)


def _strata(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    points = stats.qmc.Sobol(dimensions, rng=rng).random_base2((count - 1).bit_length())[:count]
    return ndtri((points.argsort(axis=0).argsort(axis=0) + 0.5) / count)


def _whitened(normals: Floats) -> Floats:
    variances, axes = np.linalg.eigh(normals.T @ normals / len(normals))
    return normals @ (axes / np.sqrt(variances)) @ axes.T


def _in_blocks(normals: Floats) -> Floats:
    sets, count, dimensions = normals.shape
    padded = np.zeros((sets, -(-count // WIDTH) * WIDTH, dimensions + 1))
    padded[:, :count, :-1], padded[:, :count, -1] = normals, 1 / count
    return np.ascontiguousarray(padded.reshape(sets, -1, WIDTH, dimensions + 1).swapaxes(2, 3))
