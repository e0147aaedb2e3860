"""Nadaraya-Watson probabilities with a normal kernel, and their slopes (Gayle, 2006, Appendix C).

Observations are taken a cache's worth at a time, so memory grows with the sample and not its square.
The weights are in single precision, and good to about four digits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesedu.arrays import Floats
from custom_samplers.numerics.jit import vector_kernel

TILE = 256  # observations
PRIOR_WEIGHT = 1.0  # of the overall share, in observations. It keeps probabilities off 0 and 1.

# exp(x) is the 32nd power of a polynomial in x, down to FAR.
FAR = np.float32(-28)
_fitted = np.polynomial.Chebyshev.interpolate(lambda x: np.exp(x / 32), 5, [float(FAR), 0])
_C0, _C1, _C2, _C3, _C4, _C5 = _fitted.convert(kind=np.polynomial.Polynomial).coef.astype("f4")

type Singles = NDArray[np.float32]


class Regression(NamedTuple):
    """The points share their first coordinate, which takes each value of `knots` in turn."""

    knots: Floats
    points: Floats  # without it
    sample: Floats
    outcome: np.ndarray
    widths: Floats


@vector_kernel
def _sums(points: Singles, tiles: Singles, factors: Singles) -> Floats:
    """Of exp(point @ observation) times each factor. Coordinates come in fours, and factors in threes."""
    sums, w = np.zeros((len(points), factors.shape[1])), np.empty(TILE, np.float32)
    for tile in range(len(tiles)):
        x, f = tiles[tile], factors[tile]
        for i in range(len(points)):
            w[:] = 0
            for d in range(0, points.shape[1], 4):
                p0, p1, p2, p3 = points[i, d], points[i, d + 1], points[i, d + 2], points[i, d + 3]
                for m in range(TILE):
                    w[m] = (
                        w[m] + p0 * x[d, m] + p1 * x[d + 1, m] + p2 * x[d + 2, m] + p3 * x[d + 3, m]
                    )
            for m in range(TILE):
                e = w[m] if w[m] > FAR else FAR
                e = _C0 + e * (_C1 + e * (_C2 + e * (_C3 + e * (_C4 + e * _C5))))
                for _ in range(5):
                    e *= e
                w[m] = e
            for k in range(0, len(f), 3):
                s0 = s1 = s2 = np.float32(0)
                for m in range(TILE):
                    s0 = s0 + w[m] * f[k, m]
                    s1 = s1 + w[m] * f[k + 1, m]
                    s2 = s2 + w[m] * f[k + 2, m]
                sums[i, k] += s0
                sums[i, k + 1] += s1
                sums[i, k + 2] += s2
    return sums


def _tiled(columns: Floats) -> Singles:
    filled = np.pad(columns, [(0, -len(columns) % TILE), (0, 0)])
    return np.ascontiguousarray(filled.reshape(-1, TILE, columns.shape[1]).swapaxes(1, 2), "f4")


def smooth(regression: Regression) -> tuple[Floats, Floats, Floats]:
    """By (knot, point): the probability of the outcome, and its slopes in the first two coordinates."""
    knots, points, sample, outcome, widths = regression
    centre = points.mean(axis=0)
    points, others = (points - centre) / widths[1:], (sample[:, 1:] - centre) / widths[1:]
    gaps = (sample[:, :1] - knots) / widths[0]
    along = np.exp(np.maximum(-0.5 * gaps**2, FAR))
    factors = np.stack([along, along * gaps, along * others[:, :1]], axis=2).reshape(
        -1, 3 * len(knots)
    )
    filling = [(0, 0), (0, -(points.shape[1] + 2) % 4)]
    left = np.pad(
        np.column_stack([points, -0.5 * (points**2).sum(axis=1), np.ones(len(points))]), filling
    )
    right = np.pad(
        np.column_stack([others, np.ones(len(others)), -0.5 * (others**2).sum(axis=1)]), filling
    )
    hits, misses = (
        _sums(np.ascontiguousarray(left, "f4"), _tiled(right[rows]), _tiled(factors[rows]))
        .reshape(len(points), -1, 3)
        .T
        for rows in (outcome, ~outcome)
    )
    mass = hits[0] + misses[0] + PRIOR_WEIGHT
    chance = (hits[0] + PRIOR_WEIGHT * (outcome.sum() + 0.5) / (len(outcome) + 1)) / mass
    excess = (hits - chance * (hits + misses)) / mass
    return chance, excess[1] / widths[0], (excess[2] - points[:, 0] * excess[0]) / widths[1]
