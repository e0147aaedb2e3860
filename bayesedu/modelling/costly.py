"""What the families share whose likelihood has a costly, approximate solve inside."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats, Tensor
from bayesedu.findings import Finding
from bayesedu.inference.densities import StagedGraph
from bayesedu.inference.modes import Mode, ascend
from bayesedu.inference.nuts import PreconditionedNuts
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.inference.staged import Chart, Ridges, Staged
from bayesedu.inference.target import Target
from bayesedu.late import Graph, pm
from bayesedu.progress import in_threads, progress_bar
from .analysis import POSTERIOR_DRAWS, Analysis
from .blocks import Draws
from .contract import Approximate, Likelihood
from .vector import FREE, ParameterVector

SCORED = 4  # draws at which two solvers' scores are compared
MOST_T, MOST_MOVE = 3.0, 1.0
FAR = 10.0  # posterior s.d., beyond which the posterior's own curvature is no guide
HALVINGS = 6


class Shift(NamedTuple):
    """Of the posterior under another solver, in the point's coordinates."""

    gap: Floats  # in the score
    cov: Floats
    step: Floats
    far: bool


class Accuracy(NamedTuple):
    """What a finer solver would change, each for the parameter that it changes most."""

    t: float  # in the score, over the score's own s.d.
    move: float  # in the posterior mean, over the posterior's s.d.
    parameter: str  # that moves so
    far: bool = False  # so that the move was searched for along one line

    def doubts(self, remedy: str) -> list[Finding]:
        problem = (
            f"The solver is too coarse for these data. A finer one changes the likelihood's slope by "
            f"up to {self.t:.1f} standard errors, and would move {self.parameter} by "
            f"{self.move:.1f} posterior s.d."
        )
        if self.far:
            problem += " A new fit could move further, so the intervals may allow for too little."
        doubted = self.far or self.t > MOST_T or self.move > MOST_MOVE
        return (
            [Finding(problem, remedy, gist="the solver is too coarse for these data")]
            if doubted
            else []
        )


class CostlyLikelihood(Likelihood, Approximate):
    """Its graph has one free variable and, unless it has its own `staged`, a tensor with the name
    `densities.SOLUTION`."""

    earlier: xr.Dataset | None = None  # the posterior of a model that differs little

    def __init__(self, parameters: ParameterVector) -> None:
        self.parameters: ParameterVector = parameters
        self._scores: dict[bytes, Floats] = {}

    @abstractmethod
    def observe(self, vector: Tensor) -> None:
        """Add the likelihood to the current PyMC model."""

    @abstractmethod
    def search(self, seed: int) -> list[Mode]:
        """The modes with real mass, the greatest first."""

    @abstractmethod
    def score(self, vector: Floats) -> Floats:
        """The gradient in the point of the likelihood, or of all of it that the solver touches."""

    def graph(self, mode: Mode | None = None) -> Graph:
        with pm.Model(model=None) as graph:
            self.observe(self.parameters.in_graph(mode))
        return graph

    @cached_property
    def staged(self) -> Staged:
        p = self.parameters

        def whole(values: Floats) -> Floats:
            vector = p.held.copy()
            vector[p.free] = values
            return vector

        chart = Chart(
            lambda point: p.vector(point)[p.free],
            lambda values: p.point(whole(values)),
            lambda point, by: p.pull(p.vector(point), whole(by)),
        )
        return StagedGraph(self.graph(), chart)

    def start_from(self, posterior: xr.Dataset) -> None:
        self.earlier = posterior

    def modes(self, seed: int) -> list[Mode]:
        return self.search(seed) if self.earlier is None else [self.mode_near(self.earlier)]

    def mode_near(self, posterior: xr.Dataset) -> Mode:
        """By a climb from the draws of a fit that holds no more than this model does. Indices keep
        their values, so utilities follow any shock's s.d. that is now held."""
        p = self.parameters
        draws = posterior[FREE].sel(free=p.names[p.free]).to_numpy()
        points = (draws.reshape(-1, len(p.free)) - p.mean) / p.sd
        cov = np.atleast_2d(np.cov(points.T)) + 1e-10 * np.eye(points.shape[1])
        return ascend(self.staged.density, lambda _: np.linalg.cholesky(cov), points[-1])

    def nuts(self, graph: Graph, chains: Chains) -> Sampler:
        """It sees only the first mode. The record of any others draws a warning."""
        modes = self.modes(chains.seed)
        sampler = PreconditionedNuts(self.graph(modes[0]), chains)
        if len(modes) > 1:
            heights = [mode.log_density for mode in modes]
            sampler.records = {"modes": xr.Dataset({"log_density": ("mode", heights)})}
        return sampler

    def target(self, graph: Graph, ridges: Ridges | None = None) -> Target:
        p, none = self.parameters, np.zeros((2, 0, len(self.parameters.free)))
        return Target(
            graph, self.staged, lambda x: p.mean + p.sd * x, ridges or Ridges(*none), self.modes
        )

    def score_gap(self, other: Self, draws: Draws) -> tuple[Floats, Floats]:
        """What the other's solver adds to the gradient of the log posterior, on average over a few
        draws; and the posterior's covariance. Their product is how far the posterior would move."""
        vectors = draws.vectors
        some = vectors[np.arange(SCORED) * len(vectors) // SCORED]
        gap = other._mean_score(some) - self._mean_score(some)
        return gap, np.atleast_2d(np.cov([*map(self.parameters.point, vectors)], rowvar=False))

    def _mean_score(self, vectors: Floats) -> Floats:
        if (key := vectors.tobytes()) not in self._scores:
            with progress_bar("Setting up a finer solver"):
                first = self.score(vectors[0])  # alone, so that the threads find everything ready
            rest = in_threads("Trying a finer solver", self.score, list(vectors[1:]))
            self._scores[key] = np.mean([first, *rest], axis=0)
        return self._scores[key]

    def _shift(self, other: Self, draws: Draws) -> Shift:
        """Newton's step, cut short where a long one passes the top of the other's posterior."""
        p, (gap, cov) = self.parameters, self.score_gap(other, draws)
        step, start = cov @ gap, p.point(draws.vectors[0])
        if not (abs(step) > FAR * np.sqrt(cov.diagonal())).any():
            return Shift(gap, cov, step, far=False)

        def slope(share: float) -> float:
            point = start + share * step
            with np.errstate(all="ignore"):
                return float((other._mean_score(p.vector(point)[None]) - point) @ step)

        level = slope(0) - gap @ step  # Less this, the slope is as at the posterior's centre.
        return Shift(gap, cov, step * _last_share(lambda x: bool(slope(x) > level)), far=True)

    def moved(self, other: Self, draws: Draws, few: Draws) -> Draws:
        p, step = self.parameters, self._shift(other, draws).step
        vectors = np.array([p.vector(p.point(vector) + step) for vector in few.vectors])
        blocks = {name: p.of(vectors, name).reshape(x.shape) for name, x in few.blocks.items()}
        return Draws(blocks, few.centre)

    def accuracy(self, others: Sequence[Self], draws: Draws) -> Accuracy:
        if not others:
            return Accuracy(0, 0, "")
        gaps, (cov, *_), steps, far = zip(*(self._shift(x, draws) for x in others), strict=True)
        gap, step, p = np.mean(gaps, axis=0), np.mean(steps, axis=0), self.parameters
        with np.errstate(invalid="ignore", divide="ignore"):
            t = np.nan_to_num(abs(gap) / np.sqrt(np.linalg.pinv(cov).diagonal()), posinf=0)
            moves = np.nan_to_num(abs(step) / np.sqrt(cov.diagonal()))
        return Accuracy(t.max(), moves.max(), p.names[p.free[moves.argmax()]], any(far))


def _last_share(rises: Callable[[float], bool]) -> float:
    """At most one, by bisection of its log."""
    if rises(1):
        return 1.0
    low, high = 1e-3, 1.0
    for _ in range(HALVINGS):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if rises(middle) else (low, middle)
    return np.sqrt(low * high)


def accuracy_of[L: CostlyLikelihood](analysis: Analysis[L]) -> Accuracy:
    def compute() -> Accuracy:
        others = [parts.likelihood for parts in analysis.finer]
        return analysis.likelihood.accuracy(others, analysis.draws(POSTERIOR_DRAWS))

    return analysis.remember("accuracy", compute)


def of_unvisited_modes(idata: xr.DataTree) -> list[Finding]:
    if "modes" not in idata.children or "membership" in (modes := idata["modes"]):
        return []
    problem = f"The posterior has {modes.sizes['mode']} modes, and NUTS ran at only the first."
    return [
        Finding(
            problem,
            'Use sampler = "surrogate", which averages over them.',
            gist="some modes of the posterior were not sampled",
        )
    ]
