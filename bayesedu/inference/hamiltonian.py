"""Hamiltonian Monte Carlo, one reversible step at a time, which nutpie does not offer.

The motion under a normal approximation is a rotation, and is followed exactly. Only the rest of the
force is integrated in steps (Shahbaba et al., 2014), so a nearly normal posterior needs few. A
quarter turn reaches an independent point; lengths are random, for directions that are misjudged.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats
from .modes import Density

SHORTEST, LONGEST = 1.0, 2.8  # turns, in radians
MOST_STEPS = 48
TARGET = 0.75  # acceptance
DIVERGENT = 1000.0  # error in energy


class Position(NamedTuple):
    point: Floats
    value: float
    gradient: Floats


class Gaussian(NamedTuple):
    centre: Floats
    root: Floats  # of the covariance

    @property
    def sd(self) -> Floats:
        return np.linalg.norm(self.root, axis=1)

    def adapted(self, seen: Sequence[Position]) -> "Gaussian":
        """The geometric mean of the points' covariance and the inverse of the gradients', which is
        exact for a normal posterior from few draws. Both are shrunk towards the current one."""
        size, weight = len(self.root), 5 + 0.1 * len(self.root)

        def shrunk(values: Floats) -> Floats:
            centred = values - values.mean(axis=0)
            return (centred.T @ centred + weight * np.eye(size)) / (len(values) + weight)

        def power(matrix: Floats, exponent: float) -> Floats:
            values, vectors = np.linalg.eigh(matrix)
            return (vectors * values**exponent) @ vectors.T

        points, _, gradients = map(np.array, zip(*seen, strict=True))
        spread = shrunk(np.linalg.solve(self.root, points.T).T)
        half = power(shrunk(gradients @ self.root), 0.5)
        root = self.root @ np.linalg.solve(half, power(half @ spread @ half, 0.25))
        return Gaussian(points.mean(axis=0) + root @ (gradients.mean(axis=0) @ root), root)


def transition(
    density: Density,
    start: Position,
    near: Gaussian,
    step_size: float,
    rng: np.random.Generator,
    longest: float = LONGEST,
) -> tuple[Position, float, bool]:
    """The next position, which is `start` itself after a rejection; the chance of acceptance; and
    whether the trajectory diverged."""
    step_size *= rng.uniform(0.6, 1.2)
    steps = min(max(round(rng.uniform(SHORTEST, longest) / step_size), 1), MOST_STEPS)
    cos, sin, at = math.cos(step_size), math.sin(step_size), start
    z = np.linalg.solve(near.root, at.point - near.centre)
    momentum = rng.standard_normal(len(at.point))
    energies = [float(0.5 * momentum @ momentum - at.value)]
    for _ in range(steps):
        momentum = momentum + 0.5 * step_size * (at.gradient @ near.root + z)
        z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
        point = near.centre + near.root @ z
        at = Position(point, *density(point))
        momentum = momentum + 0.5 * step_size * (at.gradient @ near.root + z)
        energies.append(float(0.5 * momentum @ momentum - at.value))
        if not np.ptp(energies) < DIVERGENT:  # the same test in either direction of time
            return start, 0.0, True
    chance = math.exp(min(energies[0] - energies[-1], 0.0))
    return at if rng.random() < chance else start, chance, False


def tune_chain(
    density: Density,
    near: Gaussian,
    step_size: float,
    target: float,
    length: int,
    longest: float,
    point: Floats,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> tuple[list[Position], float]:
    """A chain's positions, and the step size that stochastic approximation settles on."""
    path, logs = [Position(point, *density(point))], [math.log(step_size)]
    for n in range(length):
        position, chance, _ = transition(density, path[-1], near, math.exp(logs[-1]), rng, longest)
        path.append(position)
        logs.append(min(logs[-1] + (chance - target) / math.sqrt(n + 2), 0.0))
        advance(1)
    return path[1:], math.exp(np.mean(logs[length // 2 :]))
