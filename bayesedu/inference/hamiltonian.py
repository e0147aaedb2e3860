"""Hamiltonian Monte Carlo, one reversible step at a time, which nutpie does not offer.

`root` is a square root of the posterior's covariance, so that a trajectory of length about pi / 2
reaches an independent point. Lengths are random, to serve directions that `root` misjudges.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesedu.inference.modes import Density
from custom_samplers.jit import Floats

LENGTHS = (1.0, 2.4)
MOST_STEPS = 48
TARGET = 0.8  # acceptance
DIVERGENT = 1000.0  # error in energy


class Position(NamedTuple):
    point: Floats
    value: float
    gradient: Floats


def transition(
    density: Density, start: Position, root: Floats, step_size: float, rng: np.random.Generator
) -> tuple[Position, float, bool]:
    """The next position, which is `start` itself after a rejection; the chance of acceptance; and
    whether the trajectory diverged."""
    step_size *= rng.uniform(0.7, 1.2)
    steps = min(math.ceil(rng.uniform(*LENGTHS) / step_size), MOST_STEPS)
    momentum, at = rng.standard_normal(len(root)), start
    energies = [0.5 * momentum @ momentum - at.value]
    for _ in range(steps):
        momentum = momentum + 0.5 * step_size * (at.gradient @ root)
        point = at.point + step_size * (root @ momentum)
        at = Position(point, *density(point))
        momentum = momentum + 0.5 * step_size * (at.gradient @ root)
        energies.append(0.5 * momentum @ momentum - at.value)
        if not np.ptp(energies) < DIVERGENT:  # the same test in either direction of time
            return start, 0.0, True
    chance = math.exp(min(energies[0] - energies[-1], 0.0))
    return at if rng.random() < chance else start, chance, False


def tune_chain(
    density: Density,
    root: Floats,
    step_size: float,
    length: int,
    point: Floats,
    rng: np.random.Generator,
) -> tuple[list[Position], float]:
    """A chain's positions, and the step size that stochastic approximation settles on."""
    path, logs = [Position(point, *density(point))], [math.log(step_size)]
    for n in range(length):
        position, chance, _ = transition(density, path[-1], root, math.exp(logs[-1]), rng)
        path.append(position)
        logs.append(min(logs[-1] + (chance - TARGET) / math.sqrt(n + 2), 0.0))
    return path[1:], math.exp(np.mean(logs[length // 2 :]))


def adapted_root(root: Floats, seen: Sequence[Position]) -> Floats:
    """Of the geometric mean of the points' covariance and the inverse of the gradients', which is
    exact for a normal posterior from few draws. Both are shrunk towards the current estimate."""

    def shrunk(values: Floats) -> Floats:
        centred, prior = values - values.mean(axis=0), 5 + 0.1 * len(root)
        return (centred.T @ centred + prior * np.eye(len(root))) / (len(values) + prior)

    def power(matrix: Floats, exponent: float) -> Floats:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * values**exponent) @ vectors.T

    points = shrunk(np.linalg.solve(root, np.array([at.point for at in seen]).T).T)
    half = power(shrunk(np.array([at.gradient for at in seen]) @ root), 0.5)
    return root @ np.linalg.solve(half, power(half @ points @ half, 0.25))
