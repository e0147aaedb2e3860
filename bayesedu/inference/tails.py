"""Jumps along coordinates in which the posterior has a long, flat tail.

If one type of household almost never makes some choice, the data bound its utility from one side
only. Hamiltonian steps are sized for the bulk, so a chain that enters such a tail stays for long.
An independent Cauchy proposal brings it back at once.
"""

from collections.abc import Callable

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.progress import in_threads
from .hamiltonian import Gaussian

FAR = 8.0  # in s.d.
MOST_JUMPS = 3  # after each trajectory

type Height = Callable[[Floats], float]  # the log density, without its gradient


def flatness(height: Height, near: Gaussian) -> Floats:
    """For each coordinate, by how much the variance that its flatter tail implies exceeds twice the
    normal approximation's, in units of the latter. It is zero for most."""
    steps, top = np.diag(FAR * near.sd), height(near.centre)
    with np.errstate(all="ignore"):
        found = in_threads(
            "Looking for long tails", height, [*near.centre + steps, *near.centre - steps]
        )
    drops = np.nan_to_num(top - np.reshape(found, (2, -1)), nan=np.inf).min(axis=0)
    return np.maximum(FAR**2 / 2 / np.maximum(drops, 1) - 2, 0)


@np.errstate(all="ignore")
def jump(
    height: Height,
    point: Floats,
    level: float,
    near: Gaussian,
    flat: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """Metropolis-Hastings steps from a point of that height. It is itself returned if all fail."""
    for _ in range(min(int(np.count_nonzero(flat)), MOST_JUMPS)):
        k, proposal = rng.choice(len(flat), p=flat / flat.sum()), point.copy()
        old, new = (point[k] - near.centre[k]) / near.sd[k], rng.standard_cauchy()
        proposal[k] = near.centre[k] + near.sd[k] * new
        there = height(proposal)
        if there - level + np.log((1 + new**2) / (1 + old**2)) >= -rng.standard_exponential():
            point, level = proposal, there
    return point, level
