"""Delayed acceptance (Christen and Fox, 2005) for a posterior with a costly solve inside.

The surrogate is that of `linearised`. One step of Hamiltonian Monte Carlo
on the surrogate proposes a point, and one exact solve accepts it with the ratio of the weights

    exact density / surrogate density.

The first step is reversible for the surrogate, so the chain has the exact posterior as its own.
Where the weights vary much, few proposals would pass. The surrogate then serves only to find the
mode, and the chains follow the exact gradient.

If there are several modes, a chain has a walker at each, and its draws are shared out by their mass.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu.arrays import Floats, Values
from bayesedu.progress import in_threads, progress_bar
from custom_samplers.step import GibbsStep
from . import tails
from .averaging import average
from .checkpoint import SHARED
from .gibbs import Gibbs, deterministics
from .hamiltonian import TARGET, Gaussian, Position, transition, tune_chain
from .linearised import Linearised
from .modes import Mode
from .samplers import Chains, as_dataset
from .staged import Staged, Straightened
from .target import Target

DEFAULT_TUNE = 240
WINDOWS = (0.1, 0.3, 0.45, 0.15)  # of the warm-up; the last tunes the step size alone
CALIBRATION = 32  # exact solves that centre the surrogate, or that measure it
WEIGHING = 2000  # exact solves that weigh several modes


class Prepared(NamedTuple):
    """What the warm-up hands to the chains."""

    mean: Floats
    root: Floats
    mode: Floats
    mode_root: Floats
    height: Floats  # the log density there
    step_size: Floats
    spread: Floats  # the s.d. of the log weights
    points: Floats
    exact: np.ndarray  # whether the chains follow the exact gradient
    flat: Floats  # each coordinate's weight among the jumps of `tails`


def height(posterior: Staged, point: Floats) -> float:
    return posterior.given(point, posterior.solve(point))


def warm_up(
    posterior: Staged, mode: Mode, chains: Chains, tune: int, most_spread: float | None, turn: float
) -> tuple[Linearised, Prepared]:
    """Between windows the chains pool what they have seen, and the surrogate is fitted to it. They
    follow the surrogate until it is found to be too poor; with no `most_spread`, never."""
    generators = np.random.default_rng([chains.seed, 1]).spawn(chains.number)
    surrogate, spread, near = Linearised.unused(), np.inf, Gaussian(mode.point, mode.root)
    if most_spread is not None:
        surrogate, spread = Linearised.at(posterior, mode.point), 0.0
    points, step_size = [mode.near(rng, 0.5) for rng in generators], 0.5 / len(mode.point) ** 0.25
    most_spread, earlier = most_spread or 0.0, list[Position]()
    for window, share in enumerate(WINDOWS):
        exact = spread > most_spread
        density = posterior.density if exact else surrogate.density(posterior)
        length = max(round(share * tune), 2)
        shared = (density, near, step_size, chains.target_accept or TARGET, length, turn)
        title = f"Warming up, part {window + 1} of {len(WINDOWS)}"
        with progress_bar(title, length * chains.number) as advance:
            starts = zip(points, generators, strict=True)
            jobs: list[Any] = [(*shared, *own, advance) for own in starts]
            runs = in_threads("", lambda job: tune_chain(*job), jobs)
        points = [path[-1].point for path, _ in runs]
        step_size = np.median([size for _, size in runs])
        seen = [position for path, _ in runs for position in path[len(path) // 8 :]]
        if not exact:
            some = [position.point for position in seen[:: math.ceil(len(seen) / CALIBRATION)]]
            if window == len(WINDOWS) - 2:
                surrogate = Linearised.at(posterior, np.mean(some, axis=0), 0.5 * near.sd)
            surrogate = surrogate.centred(posterior, some)
            spread = _spread_of_weights(posterior, surrogate, some)
            if spread > most_spread:
                continue  # What it showed would mislead.
        if window < len(WINDOWS) - 1:
            near, earlier = near.adapted(earlier + seen), seen
    found = mode.point, mode.root, mode.log_density, step_size, spread, points, spread > most_spread
    flat = tails.flatness(partial(height, posterior), near)
    return surrogate, Prepared(*near, *map(np.array, (*found, flat)))


def _spread_of_weights(posterior: Staged, surrogate: Linearised, points: list[Floats]) -> float:
    def weight(point: Floats) -> float:
        linear = surrogate.solution(posterior.chart.natural(point))
        return height(posterior, point) - posterior.given(point, linear)

    return np.nan_to_num(np.std(in_threads("Checking the surrogate", weight, points)), nan=np.inf)


def log_weight(posterior: Staged, at: Position) -> float:
    return height(posterior, at.point) - at.value


class _Leg(NamedTuple):
    """All that the walkers at one mode share."""

    posterior: Straightened
    surrogate: Linearised
    prepared: Prepared

    def density(self, point: Floats) -> tuple[float, Floats]:
        if self.prepared.exact:
            return self.posterior.density(point)
        return self.surrogate.density(self.posterior)(point)


class _Step(GibbsStep):
    """Its position is each walker's point, in the coordinates of the graph's transform."""

    default_sweeps, default_tune_steps = 1, 10

    def __init__(self, *, legs: Sequence[_Leg], turn: float, **options: Any) -> None:
        super().__init__(**options)
        self.legs, self.turn = legs, turn

    def start(self, values: Values) -> None:
        self.points = np.array(values["points"])
        self.gradients, self.levels = np.zeros(self.points.shape), np.zeros((len(self.legs), 2))
        for k, leg in enumerate(self.legs):
            here = Position(self.points[k], *leg.density(self.points[k]))
            self.gradients[k] = here.gradient
            self.levels[k] = here.value, log_weight(leg.posterior, here)
        self.counts = np.zeros(4)  # trajectories; those that diverged, were accepted, and passed

    def advance(self, sweeps: int) -> None:
        for k, (posterior, _, prepared) in list(enumerate(self.legs)) * sweeps:
            here = Position(self.points[k], self.levels[k, 0], self.gradients[k])
            near, step_size = Gaussian(*prepared[:2]), float(prepared.step_size)
            there, _, diverged = transition(
                self.legs[k].density, here, near, step_size, self.rng, self.turn
            )
            moved = passed = there is not here
            checked = moved and not prepared.exact
            weight = log_weight(posterior, there) if checked else self.levels[k, 1]
            passed &= bool(weight - self.levels[k, 1] >= -self.rng.standard_exponential())
            self.counts += [1, diverged, moved, passed]
            if passed:
                self.points[k], self.gradients[k] = there.point, there.gradient
                self.levels[k] = there.value, weight
            self._jump(k, near)

    def _jump(self, k: int, near: Gaussian) -> None:
        leg, start, level = self.legs[k], self.points[k], self.levels[k].sum()
        exact, flat = partial(height, leg.posterior), leg.prepared.flat
        point, level = tails.jump(exact, start, level, near, flat, self.rng)
        if point is not start:
            value, self.gradients[k] = leg.density(point)
            self.points[k], self.levels[k] = point, (value, level - value)

    def position(self) -> Values:
        inside = [leg.posterior.inward(x) for leg, x in zip(self.legs, self.points, strict=True)]
        return {self.names[0]: np.array(inside)}

    def memory(self) -> list[Floats]:
        return [self.points, self.gradients, self.levels, self.counts]


class DelayedAcceptance:
    longest = 8

    def __init__(self, target: Target, chains: Chains, most_spread: float | None) -> None:
        self.target, self.chains, self.most_spread = target, chains, most_spread
        self.tune = DEFAULT_TUNE if chains.tune is None else chains.tune

    def _about(self, mode: Floats, root: Floats) -> Straightened:
        return Straightened(self.target.posterior, self.target.ridges, mode, root)

    @cached_property
    def _legs(self) -> list[_Leg]:
        checkpoint, kinds = self.chains.checkpoint, (Linearised, Prepared)
        progress, saved = checkpoint.load(SHARED)
        if not saved:
            modes = self.target.modes(self.chains.seed)
            for k, mode in enumerate(modes):
                posterior = self._about(mode.point, mode.root)
                warm = warm_up(
                    posterior, mode, self.chains, self.tune, self.most_spread, self.target.turn
                )
                saved = saved | {f"{n}_{k}": x for each in warm for n, x in each._asdict().items()}
            progress = {"modes": len(modes), "reached": max(modes, key=_height).starts}
            checkpoint.save(SHARED, progress, saved)
        legs, self._reached = [], progress.get("reached", 1)  # searches that found the highest
        for k in range(progress["modes"]):
            first, second = ([saved[f"{name}_{k}"] for name in kind._fields] for kind in kinds)
            ready = Prepared(*second)
            legs.append(_Leg(self._about(ready.mode, ready.mode_root), Linearised(*first), ready))
        return legs

    @cached_property
    def _runner(self) -> Gibbs:
        step = _Step(legs=self._legs, turn=self.target.turn, model=self.target.graph)
        starts = iter(np.stack([leg.prepared.points for leg in self._legs], axis=1))
        return Gibbs(step, self.chains._replace(tune=None), lambda _: {"points": next(starts)})

    def advance(self, numbers: Sequence[int], draws: int, thin: int) -> Floats:
        """Returns points by (chain, draw, mode, coordinate)."""
        with threadpool_limits(1):
            [points] = self._runner.advance(numbers, draws, thin).values()
        return points.astype(float)

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        (graph, posterior, free, *_), groups = self.target, {}
        walked = self.advance(range(self.chains.number), draws, thin)
        points, prepared = walked[:, :, 0], [leg.prepared for leg in self._legs]
        if len(prepared) > 1:
            runs, rng = list(np.moveaxis(walked, 2, 0)), np.random.default_rng(self.chains.seed)
            kept, mode, mass = average(runs, partial(height, posterior), draws, rng, WEIGHING)
            points = np.take_along_axis(np.concatenate(runs, axis=1), kept[..., None], axis=1)
            found = {
                "log_density": ("mode", [float(each.height) for each in prepared]),
                "mass": ("mode", mass.mean(axis=0)),
                "membership": (("chain", "draw"), mode + 1),
            }
            groups["modes"] = xr.Dataset(found, {"mode": np.arange(len(prepared)) + 1})
        trace = {graph.free_RVs[0].name: free(points)}
        groups["posterior"] = as_dataset(graph, trace | deterministics(graph)(trace))
        counts = np.array([chain.memory()[-1] for chain in self._runner.chains]).T
        names, worst = (
            ("trajectories", "diverged", "accepted", "passed"),
            max(prepared, key=_spread),
        )
        attributes = {"log_weight_sd": _spread(worst), "exact": int(worst.exact)}
        attributes["reached"] = self._reached
        columns = {name: ("chain", row) for name, row in zip(names, counts, strict=True)}
        return groups | {"surrogate": xr.Dataset(columns, attrs=attributes)}


def _height(mode: Mode) -> float:
    return mode.log_density


def _spread(prepared: Prepared) -> float:
    return float(prepared.spread)
