"""Delayed acceptance (Christen and Fox, 2005) for a posterior with a costly solve inside.

The surrogate takes the solution to be linear in the parameters. One step of Hamiltonian Monte Carlo
on the surrogate proposes a point, and one exact solve accepts it with the ratio of the weights

    exact density / surrogate density.

The first step is reversible for the surrogate, so the chain has the exact posterior as its own.
Where the weights vary much, few proposals would pass. The surrogate then serves only to find the
mode and to warm up, and the chains follow the exact gradient.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu.arrays import Floats, Values
from bayesedu.progress import in_threads
from custom_samplers.step import GibbsStep
from .checkpoint import SHARED
from .gibbs import Gibbs
from .hamiltonian import Gaussian, Position, transition, tune_chain
from .modes import Mode, ascend, covariance_root
from .samplers import Chains
from .staged import Staged, Unlogged

DEFAULT_TUNE = 240
WINDOWS = (0.2, 0.3, 0.35, 0.15)  # of the warm-up; the last tunes the step size alone
RESTARTS = 3
CALIBRATION = 32  # exact solves that centre the surrogate, or that measure it


class Linearised(NamedTuple):
    """solution = intercept + slopes @ point, over the entries and coordinates that move."""

    intercept: Floats
    slopes: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    centre: Floats

    @classmethod
    def at(cls, posterior: Staged, centre: Floats, steps: Floats | None = None) -> "Linearised":
        """Tangent to the solution; or, given steps, through it at that distance on either side."""
        middle = posterior.solve(centre)

        def slope(k: int) -> np.ndarray:
            step = np.eye(len(centre))[k] * (1e-4 if steps is None else steps[k])
            if np.array_equal(above := posterior.solve(centre + step), middle):
                return np.zeros(middle.size, np.float32)
            change = (
                above - middle if steps is None else (above - posterior.solve(centre - step)) / 2
            )
            return (change / step[k]).astype(np.float32).ravel()

        slopes = np.array(in_threads("Linearising the solution", slope, range(len(centre))))
        rows, columns = np.flatnonzero(slopes.any(axis=0)), np.flatnonzero(slopes.any(axis=1))
        return cls(middle, np.ascontiguousarray(slopes[columns][:, rows]), rows, columns, centre)

    def solution(self, point: Floats) -> Floats:
        solution = self.intercept.copy()
        solution.ravel()[self.rows] += (point - self.centre)[self.columns].astype(
            np.float32
        ) @ self.slopes
        return solution

    def density(self, posterior: Staged) -> Callable[[Floats], tuple[float, Floats]]:
        def density(point: Floats) -> tuple[float, Floats]:
            value, gradient, by_solution = posterior.given_with_gradient(
                point, self.solution(point)
            )
            with np.errstate(all="ignore"):
                gradient[self.columns] += self.slopes @ by_solution.ravel()[self.rows].astype(
                    np.float32
                )
            return value, gradient

        return density

    def centred(self, posterior: Staged, points: list[Floats]) -> "Linearised":
        """With no error on average over these points. In many dimensions that is most of it."""
        errors = in_threads("Centring", lambda x: posterior.solve(x) - self.solution(x), points)
        return self._replace(intercept=self.intercept + np.mean(errors, axis=0))


def find_mode(posterior: Staged, starts: list[Floats]) -> Mode:
    """The highest of the maxima that the exact gradient reaches, with the surrogate's curvature."""

    def root(point: Floats) -> Floats:
        return covariance_root(
            Linearised.at(posterior, point).density(posterior), point, 1e-3, True
        )

    def climb(start: Floats) -> Mode:
        """A kink of the solution can stop a climb on a slope. It then starts again nearby."""
        mode, rng = ascend(posterior.density, root, start), np.random.default_rng(0)
        for _ in range(RESTARTS):
            if np.mean((posterior.density(mode.point)[1] @ mode.root) ** 2) < 1:
                break
            mode = highest([mode, ascend(posterior.density, root, mode.near(rng, 3.0))])
        return mode

    def highest(modes: Iterable[Mode]) -> Mode:
        return max(modes, key=lambda mode: mode.log_density)

    return highest(map(climb, starts))


class Prepared(NamedTuple):
    """What the warm-up hands to the chains."""

    mean: Floats
    root: Floats
    mode: Floats
    step_size: Floats
    spread: Floats  # the s.d. of the log weights
    points: Floats
    exact: np.ndarray  # whether the chains follow the exact gradient


def warm_up(
    posterior: Staged, mode: Mode, chains: int, tune: int, seed: int, most_spread: float
) -> tuple[Linearised, Prepared]:
    """Chains on the surrogate alone. Between windows they pool what they have seen."""
    generators = np.random.default_rng([seed, 1]).spawn(chains)
    surrogate, near = Linearised.at(posterior, mode.point), Gaussian(mode.point, mode.root)
    points, step_size = [mode.near(rng, 0.5) for rng in generators], 0.5 / len(mode.point) ** 0.25
    for window, share in enumerate(WINDOWS):
        shared = (surrogate.density(posterior), near, step_size, max(round(share * tune), 2))
        jobs: list[Any] = [(*shared, *own) for own in zip(points, generators, strict=True)]
        runs = in_threads(f"Warming up, part {window + 1}", lambda job: tune_chain(*job), jobs)
        points = [path[-1].point for path, _ in runs]
        step_size = np.median([size for _, size in runs])
        seen = [position for path, _ in runs for position in path[len(path) // 4 :]]
        some = seen[:: math.ceil(len(seen) / CALIBRATION)]
        if window < len(WINDOWS) - 1:
            near = near.adapted(seen)
        if window == len(WINDOWS) - 2:
            cloud = np.array([position.point for position in seen])
            surrogate = Linearised.at(
                posterior, cloud.mean(axis=0), 0.5 * np.linalg.norm(near.root, axis=1)
            )
            surrogate = surrogate.centred(posterior, [position.point for position in some])
    weights = in_threads("Checking the surrogate", lambda at: log_weight(posterior, at), some)
    spread = np.nan_to_num(np.std(weights), nan=np.inf)
    step, error, ends = np.array(step_size), np.array(spread), np.array(points)
    return surrogate, Prepared(*near, mode.point, step, error, ends, np.array(error > most_spread))


def log_weight(posterior: Staged, at: Position) -> float:
    return posterior.given(at.point, posterior.solve(at.point)) - at.value


class _Step(GibbsStep):
    default_sweeps, default_tune_steps = 1, 10

    def __init__(
        self, *, posterior: Unlogged, surrogate: Linearised, prepared: Prepared, **options: Any
    ) -> None:
        super().__init__(**options)
        self.posterior, self.prepared = posterior, prepared
        self.density = posterior.density if prepared.exact else surrogate.density(posterior)

    def start(self, values: Values) -> None:
        self.point = self.posterior.point(values[self.names[0]])
        value, self.gradient = self.density(self.point)
        weight = log_weight(self.posterior, Position(self.point, value, self.gradient))
        self.levels = np.array([value, weight])
        self.counts = np.zeros(4)  # trajectories; those that diverged, were accepted, and passed

    def advance(self, sweeps: int) -> None:
        for _ in range(sweeps):
            here = Position(self.point, self.levels[0], self.gradient)
            near, step_size = Gaussian(*self.prepared[:2]), float(self.prepared.step_size)
            there, _, diverged = transition(self.density, here, near, step_size, self.rng)
            moved = passed = there is not here
            checked = moved and not self.prepared.exact
            weight = log_weight(self.posterior, there) if checked else self.levels[1]
            passed &= bool(weight - self.levels[1] >= -self.rng.standard_exponential())
            self.counts += [1, diverged, moved, passed]
            if passed:
                self.point[:], self.gradient[:] = there.point, there.gradient
                self.levels[:] = there.value, weight

    def position(self) -> Values:
        return {self.names[0]: self.posterior.free(self.point)}

    def memory(self) -> list[Floats]:
        return [self.point, self.gradient, self.levels, self.counts]


class DelayedAcceptance:
    """The graph has one free variable. `posterior` makes its coordinates about a given mode."""

    longest = 8

    def __init__(
        self,
        graph: pm.Model,
        chains: Chains,
        posterior: Callable[[Floats], Unlogged],
        mode: Callable[[int], Mode],
        most_spread: float,
    ) -> None:
        self.graph, self.chains, self.posterior, self.mode = graph, chains, posterior, mode
        self.most_spread = most_spread
        self.tune = DEFAULT_TUNE if chains.tune is None else chains.tune

    @cached_property
    def _warm(self) -> tuple[Linearised, Prepared]:
        chains, _, seed, _, checkpoint = self.chains
        if saved := checkpoint.load(SHARED)[1]:
            surrogate, prepared = (
                [saved[k] for k in kind._fields] for kind in (Linearised, Prepared)
            )
            return Linearised(*surrogate), Prepared(*prepared)
        mode = self.mode(seed)
        warm = warm_up(self.posterior(mode.point), mode, chains, self.tune, seed, self.most_spread)
        checkpoint.save(SHARED, {}, warm[0]._asdict() | warm[1]._asdict())
        return warm

    @cached_property
    def _runner(self) -> Gibbs:
        surrogate, prepared = self._warm
        posterior = self.posterior(prepared.mode)
        step = _Step(posterior=posterior, surrogate=surrogate, prepared=prepared, model=self.graph)
        starts = map(posterior.free, prepared.points)
        return Gibbs(step, self.chains._replace(tune=None), lambda _: {step.names[0]: next(starts)})

    def advance(self, numbers: Sequence[int], draws: int, thin: int) -> None:
        with threadpool_limits(1):
            self._runner.advance(numbers, draws, thin)

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        with threadpool_limits(1):
            groups = self._runner.sample(draws, thin)
        counts = np.array([chain.memory()[-1] for chain in self._runner.chains]).T
        names = ("trajectories", "diverged", "accepted", "passed")
        prepared = self._warm[1]
        attributes = {"log_weight_sd": float(prepared.spread), "exact": int(prepared.exact)}
        columns = {name: ("chain", row) for name, row in zip(names, counts, strict=True)}
        return groups | {"surrogate": xr.Dataset(columns, attrs=attributes)}


def diagnosis(record: xr.DataTree | xr.DataArray) -> str:
    spread = f"The log weights of exact over surrogate density have s.d. {record.attrs['log_weight_sd']:.2f}"
    if record.attrs["exact"]:
        return f"{spread}, which is too much, so the chains followed the exact gradient."
    rate = float(record["passed"].sum() / np.maximum(record["accepted"].sum(), 1))
    return (
        f"The exact model checked every proposal of the surrogate, and passed {rate:.0%}. {spread}."
    )
