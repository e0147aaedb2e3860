"""One posterior from chains that were run at several modes, each mode in proportion to its mass.

The space is cut into regions, each the set where one normal approximation is the highest. Wherever
a chain began, its draws within a region follow the posterior there. So all that is lacking is each
region's mass, which bridge sampling gives (Meng and Wong, 1996). Every chain has its own estimate
of the masses, so R-hat checks them too. Regions between which chains pass freely are joined.

Half the draws shape the approximations, and the other half judge them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, softmax

from bayesedu.arrays import Floats, Integers
from bayesedu.late import optimize
from bayesedu.progress import progress_bar

FREELY = 0.05  # crossings for each draw of the smaller region, above which two are joined
FEWEST = 20  # draws that can shape an approximation
MOST_PROPOSALS = 1000  # for one region in one chain
SHRINKAGES = (1e-9, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0)  # of a covariance, towards its diagonal


class Average(NamedTuple):
    """Modes are numbered from 0, in the order of the runs. Joined ones take the lowest number."""

    kept: Integers  # by (chain, draw): a position in the runs, laid end to end along their draws
    mode: Integers  # by (chain, draw)
    mass: Floats  # by (chain, mode), adding up to 1 in each chain


class Approximation(NamedTuple):
    mean: Floats
    root: Floats  # lower triangular

    @classmethod
    def of(cls, points: Floats) -> "Approximation":
        """With the shrinkage under which half the points best predict the others."""

        def shrunk(some: Floats, weight: float) -> "Approximation":
            cov = np.atleast_2d(np.cov(some.T))
            cov = (1 - weight) * cov + weight * np.diag(cov.diagonal() + 1e-12)
            return cls(some.mean(axis=0), np.linalg.cholesky(cov))

        first, second = np.array_split(points, 2)
        best = max(SHRINKAGES, key=lambda weight: shrunk(first, weight).log_density(second).sum())
        return shrunk(points, best)

    def log_density(self, points: Floats) -> Floats:
        """Less a constant that depends on the dimension alone."""
        standard = solve_triangular(self.root, (points - self.mean).T, lower=True)
        return -0.5 * (standard**2).sum(axis=0) - np.log(self.root.diagonal()).sum()


type Regions = dict[int, Approximation]


def average(
    runs: Sequence[Floats],
    log_density: Callable[[Floats], float],
    draws: int,
    rng: np.random.Generator,
    most_evaluations: int = 8000,
    heights: Sequence[Floats] | None = None,
) -> Average:
    """Which draws to keep. A mode that has too few for its mass repeats some.

    Args:
        runs: For each mode, best first, draws by (chain, draw, unconstrained coordinate). They may
            differ in length.
        log_density: Of the posterior at one point, up to a constant.
        draws: How many to keep in each chain.
        most_evaluations: Of `log_density`.
        heights: Its values at the draws, if they are known, which spares half the evaluations.
    """
    points, lengths = np.concatenate(runs, axis=1), [run.shape[1] for run in runs]
    origin = np.repeat(np.arange(len(runs)), lengths)
    shaping = np.concatenate([4 * np.arange(n) // n % 2 == 0 for n in lengths])
    regions, labels = _regions(points, origin, shaping)
    log_mass = np.full((len(points), len(runs)), -np.inf)
    known = None if heights is None else np.concatenate(heights, axis=1)
    each = most_evaluations // (len(points) * len(regions) * (2 if known is None else 1))
    each = min(max(each, 1), MOST_PROPOSALS)
    with progress_bar("Weighing the modes", len(points) * len(regions)) as advance:
        for chain, mode in ((c, m) for c in range(len(points)) for m in regions):
            own = np.flatnonzero((labels[chain] == mode) & ~shaping)
            if len(regions) == 1:
                log_mass[chain, mode] = 0.0
            elif len(own):
                own = own if known is not None else _evenly(own, min(each, len(own)))
                at = points[chain, own]
                values = np.array([*map(log_density, at)]) if known is None else known[chain, own]
                at_draws = values - regions[mode].log_density(at)
                at_proposals = _proposed(regions, mode, log_density, each, rng)
                log_mass[chain, mode] = bridge(at_draws, at_proposals)
            advance(1)
    unweighed = np.isinf(log_mass).all(axis=1)  # chains too short for that
    log_mass[unweighed, labels[unweighed, 0]] = 0.0
    mass = softmax(log_mass, axis=1)
    places = (np.arange(draws) + 0.5) / draws
    modes = np.array([rng.permutation(np.searchsorted(row.cumsum(), places)) for row in mass])
    kept = np.zeros(modes.shape, np.int64)
    for row, wanted, have in zip(kept, modes, labels, strict=True):
        for mode in np.unique(wanted):
            row[wanted == mode] = _evenly(np.flatnonzero(have == mode), np.sum(wanted == mode))
    return Average(kept, modes, mass)


def bridge(at_draws: Floats, at_proposals: Floats) -> float:
    """The log of a density's mass, from its log ratio to a proposal's at draws from each."""
    odds = np.log(len(at_draws) / len(at_proposals))

    def excess(log_mass: float) -> float:
        shift = odds - log_mass
        return expit(at_proposals + shift).sum() - expit(-at_draws - shift).sum()

    finite = np.r_[at_draws, at_proposals[np.isfinite(at_proposals)]]
    low, high = finite.min() - 40, finite.max() + 40
    return optimize.brentq(excess, low, high) if excess(low) > 0 else -np.inf


def _proposed(
    regions: Regions,
    mode: int,
    log_density: Callable[[Floats], float],
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """The log ratio of the posterior within a region to its approximation, at draws from that."""
    mean, root = regions[mode]
    points = mean + rng.standard_normal((count, len(mean))) @ root.T
    values, inside = np.full(count, -np.inf), _region_of(regions, points) == mode
    values[inside] = [log_density(point) for point in points[inside]]
    return np.where(np.isfinite(values), values, -np.inf) - regions[mode].log_density(points)


def _regions(points: Floats, origin: Integers, shaping: np.ndarray) -> tuple[Regions, Integers]:
    """And each draw's region. They start as the runs, and are redrawn until none is to be joined."""
    labels = np.tile(origin, (len(points), 1))
    steps = (origin[1:] == origin[:-1]) & ~shaping[1:] & ~shaping[:-1]
    while True:
        for _ in range(3):
            members = {int(m): points[(labels == m) & shaping] for m in np.unique(labels)}
            regions = {m: Approximation.of(x) for m, x in members.items() if len(x) >= FEWEST}
            if len(regions) < 2:
                only = min(regions, default=0)
                unit = Approximation(np.zeros(points.shape[2]), np.eye(points.shape[2]))
                return {only: unit}, np.full(labels.shape, only)
            labels = np.array([_region_of(regions, chain) for chain in points])
        moves = np.zeros((origin[-1] + 1,) * 2)
        np.add.at(moves, (labels[:, :-1][:, steps], labels[:, 1:][:, steps]), 1)
        sizes = np.maximum(moves.sum(axis=1), 1)
        crossings = np.triu(moves + moves.T, 1) / np.minimum.outer(sizes, sizes)
        if crossings.max() < FREELY:
            return regions, labels
        first, second = np.unravel_index(crossings.argmax(), crossings.shape)
        labels[labels == second] = first


def _region_of(regions: Regions, points: Floats) -> Integers:
    heights = [region.log_density(points) for region in regions.values()]
    return np.array(list(regions))[np.argmax(heights, axis=0)]


def _evenly(positions: Integers, count: int) -> Integers:
    return positions[np.arange(count) * len(positions) // count]
