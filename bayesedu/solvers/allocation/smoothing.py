"""Nadaraya-Watson probabilities with a normal kernel, and their slopes (Gayle, 2006, Appendix C).

Observations are taken a cache's worth at a time, so memory grows with the sample and not its square.
"""

import numpy as np

from custom_samplers.jit import Floats, kernel
from custom_samplers.lanes import WIDTH, aligned_zeros, exp, load, spread, total

TILE = 16  # groups of observations
PRIOR_WEIGHT = 1.0  # of the overall share, in observations. It keeps probabilities off 0 and 1.


@kernel
def _sums(points: Floats, groups: Floats) -> Floats:
    """Of the kernel, times the outcome or not, times 1 and each of the first two coordinates."""
    sums, size = np.zeros((len(points), 6)), points.shape[1]
    for first in range(0, len(groups), TILE):
        for i in range(len(points)):
            own = 0.0
            for d in range(size):
                own -= 0.5 * points[i, d] ** 2
            w0 = w1 = w2 = y0 = y1 = y2 = spread(0.0)
            for g in range(first, min(first + TILE, len(groups))):
                even, odd = load(groups, (g, size)), spread(own)
                for d in range(0, size, 2):
                    even += points[i, d] * load(groups, (g, d))
                    odd += points[i, d + 1] * load(groups, (g, d + 1))
                w, x1, x2 = exp(even + odd), load(groups, (g, 0)), load(groups, (g, 1))
                y = w * load(groups, (g, size + 1))
                w0, w1, w2, y0, y1, y2 = (
                    w0 + w,
                    w1 + w * x1,
                    w2 + w * x2,
                    y0 + y,
                    y1 + y * x1,
                    y2 + y * x2,
                )
            for k, lanes in enumerate((w0, w1, w2, y0, y1, y2)):
                sums[i, k] += total(lanes)
    return sums


def smooth(
    points: Floats, sample: Floats, outcome: np.ndarray, widths: Floats
) -> tuple[Floats, Floats]:
    """The probability of the outcome at each point, and its slopes in the first two coordinates."""
    overall, size = (outcome.sum() + 0.5) / (len(outcome) + 1), len(widths) + len(widths) % 2
    centre = points.mean(axis=0)
    points, sample = (
        np.pad((x - centre) / widths, [(0, 0), (0, len(widths) % 2)]) for x in (points, sample)
    )
    rows = np.zeros((-(-len(sample) // WIDTH) * WIDTH, size + 2))
    rows[:, size] = -1e9  # so that the filling has no weight
    rows[: len(sample)] = np.column_stack([sample, -0.5 * (sample**2).sum(axis=1), outcome])
    groups = aligned_zeros(rows.size).reshape(-1, size + 2, WIDTH)
    groups[:] = rows.reshape(-1, WIDTH, size + 2).swapaxes(1, 2)

    weights, hits = np.hsplit(_sums(np.ascontiguousarray(points), groups), 2)
    mass = weights[:, :1] + PRIOR_WEIGHT
    chance = (hits[:, :1] + PRIOR_WEIGHT * overall) / mass
    excess = hits - chance * weights
    return chance[:, 0], (excess[:, 1:] - points[:, :2] * excess[:, :1]) / mass / widths[:2]
