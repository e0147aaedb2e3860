"""The search for the posterior's modes, by Gayle's steps.

The first stage is fitted to its own data. Given it, the preferences are fitted with kernel
probabilities, which needs no solve, and from there under the full solution. Last, all move together.
Points and roots are in the coordinates of a `ParameterVector`'s points.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from bayesedu.arrays import Floats
from bayesedu.inference.densities import density_of, for_threads
from bayesedu.inference.modes import (
    Density,
    Mode,
    ascend,
    covariance_root,
    distinct,
    remeasuring,
    root_of_precision,
    serious,
)
from bayesedu.late import Graph, pm, pt
from bayesedu.modelling.climbs import Climbs
from bayesedu.progress import in_threads, progress_bar
from . import probabilities
from .choices import Choices, Futures
from .keys import AllocationSpec
from .parameters import SHIFTED

KERNEL, TWO_YEARS, FULL = "kernel, two years", "model, two years", "model, whole life"
LOW_MONEY = 1.0  # in prior s.d. below its median
DAMPINGS = (1e3,)  # for a first round that starts far from the mode
APART = 0.3  # in prior s.d.: how far types start from each other
WITHIN_REACH = 30.0  # in log density: a lower maximum of the preferences is not followed further


def starts_of(spec: AllocationSpec) -> int:
    return spec.solver.starts or (2 if spec.types == 1 else len(SHIFTED))


class Steps:
    """`posterior` builds the graph's density, and `by_person` the likelihood at a vector."""

    def __init__(
        self,
        choices: Choices,
        posterior: Callable[[], Density],
        by_person: Callable[[Floats], Floats],
    ) -> None:
        self.choices, self._posterior, self.by_person = choices, posterior, by_person
        self.parameters, self.late = choices.solver.parameters, choices.solver.structure.preferred

    @cached_property
    def posterior(self) -> Density:
        return self._posterior()

    def first_graph(self, mode: Mode | None = None) -> Graph:
        """The first stage, with the preferences left at their priors."""
        with pm.Model(model=None) as graph:
            self.choices.solver.first_stage.observe(self.parameters.in_graph(mode))
        return graph

    @cached_property
    def first(self) -> Mode:
        """Of that graph."""
        early, point = ~self.late, np.zeros(len(self.late))
        if not early.any():
            return Mode(point, 0, 0, 1, np.eye(len(point)))
        density = part_of(density_of(self.first_graph()), point, early)
        mode = ascend(density, lambda own: covariance_root(density, own), point[early], DAMPINGS)
        root = block_diag(mode.root, np.eye(self.late.sum()))
        return mode._replace(point=np.r_[mode.point, point[self.late]], root=root)

    @cached_property
    def _with_futures(self) -> tuple[Callable[..., list[Floats]], ...]:
        p, point, futures = self.parameters, pt.vector(), Futures(pt.tensor5(), pt.tensor5())
        logs = self.choices.by_person(
            p.tensor(p.mean + p.sd * point), self.choices.observed, futures
        )
        total, inputs = logs.sum() - 0.5 * point @ point, [point, *futures]
        return for_threads(inputs, [total, pt.grad(total, point)]), for_threads(inputs, [logs])

    def two_years(self, futures: Futures) -> tuple[Density, Callable[[Floats], Floats]]:
        """The choices' density with the prior, and each person's likelihood at a point."""
        with_gradient, by_person = self._with_futures

        def density(point: Floats) -> tuple[float, Floats]:
            value, gradient = with_gradient(point, *futures)
            return float(value), gradient

        return density, lambda point: by_person(point, *futures)[0]

    def kernels(self, point: Floats) -> Futures:
        with progress_bar("Estimating choice probabilities"):
            return probabilities.from_kernels(self.choices, self.parameters.vector(point))

    def climb(
        self, density: Density, start: Floats, root: Floats | None = None, far: bool = False
    ) -> Mode:
        """In the preferences alone. The mode has a whole point, and the root of the preferences."""
        own = part_of(density, start, self.late)
        root = covariance_root(own, start[self.late], 1e-6, True) if root is None else root
        mode = ascend(own, remeasuring(own, root), start[self.late], DAMPINGS if far else ())
        return mode._replace(point=np.r_[start[~self.late], mode.point])

    def maxima(self, kernel: Mode, seed: int) -> list[Mode]:
        """Of the preferences under the full solution, the highest first.

        Climbs start from the kernel estimates, and then from the priors' centre or, if there are
        types, with them apart in each taste in turn. Any further starts are random.
        """
        p, types, rng = self.parameters, self.choices.spec.types, np.random.default_rng(seed)
        lost = self._low_money(kernel.point)
        starts = [np.where(lost, 0.0, kernel.point), self.first.point]
        if types > 1:
            shifts = np.zeros((len(SHIFTED), len(p.names)))
            shifts[:, p.positions("type_taste")] = np.kron(
                np.eye(len(SHIFTED)), np.arange(1, types)
            )
            alike = np.where(np.char.startswith(p.names[p.free], "type_"), 0.0, starts[0])
            starts = list(alike + APART * shifts[:, p.free])
        while len(starts) < starts_of(self.choices.spec):
            starts.append(starts[0] + APART * self.late * rng.standard_normal(len(lost)))
        density = self.posterior
        found = in_threads(
            "Searching for the preferences",
            lambda start: self.climb(density, start, kernel.root, far=True),
            starts[: starts_of(self.choices.spec)],
        )
        return self._distinct(found)

    def modes(self, climbs: Climbs, seed: int) -> list[Mode]:
        """Of the whole posterior."""
        early, found = ~self.late, [self.first._replace(root=np.zeros((0, 0)))]
        if self.late.any():
            kernel = self.climb(self.two_years(self.kernels(self.first.point))[0], self.first.point)
            found = self.maxima(kernel, seed)
        found = [mode for mode in found if mode.log_density >= found[0].log_density - WITHIN_REACH]
        first = self.first.root[np.ix_(early, early)]
        found = [mode._replace(root=block_diag(first, mode.root)) for mode in found]
        if (low := self._low_money(found[0].point)).any():
            found.append(self._with_money_held(found[0], low))
        return serious(self._distinct(climbs(found)))

    def climb_together(self, start: Mode) -> Mode:
        return ascend(self.posterior, remeasuring(self.posterior, start.root), start.point)

    def _low_money(self, point: Floats) -> np.ndarray:
        """The likelihood is flat in the log of a tiny value of money, so no climb would leave one."""
        return (self.parameters.names[self.parameters.free] == "money") & (point < -LOW_MONEY)

    def _with_money_held(self, mode: Mode, money: np.ndarray) -> Mode:
        """At its prior median. While the first stage stood still, money could fit the choices only by
        being small; there may be a higher mode at which the first stage gives way instead."""
        point, root = np.where(money, 0.0, mode.point), np.diag(1e-3 * money)
        if not money.all():
            density, kept = part_of(self.posterior, point, ~money), np.ix_(~money, ~money)
            given = root_of_precision(np.linalg.inv(mode.root @ mode.root.T)[kept])
            held = ascend(density, remeasuring(density, given), point[~money], DAMPINGS)
            point[~money], root[kept] = held.point, held.root
        return mode._replace(point=point, root=root)

    def beside(self, full: Mode, kernel: Mode | None = None) -> xr.Dataset:
        """A record of the preferences at `full`, and by the two formulas that look two years ahead."""
        start = np.where(self.late, 0.0, full.point)
        kernel = kernel or self.climb(self.two_years(self.kernels(full.point))[0], start)
        exact = probabilities.from_solution(self.choices, self.parameters.vector(full.point))
        short = self.climb(self.two_years(exact)[0], full.point, kernel.root)
        return self.record({KERNEL: kernel, FULL: full, TWO_YEARS: short})

    def record(self, modes: dict[str, Mode]) -> xr.Dataset:
        p, own = self.parameters, self.parameters.free[self.late]
        values = [p.vector(mode.point)[own] for mode in modes.values()]
        coords = {"step": list(modes), "preference": p.names[own]}
        return xr.Dataset({"estimate": (("step", "preference"), values)}, coords)

    def _distinct(self, modes: list[Mode]) -> list[Mode]:
        return distinct(modes, lambda point: self.by_person(self.parameters.vector(point)))


def part_of(density: Density, point: Floats, moving: np.ndarray) -> Density:
    """In some coordinates, with the rest held at the point."""

    def part(own: Floats) -> tuple[float, Floats]:
        whole = point.copy()
        whole[moving] = own
        value, gradient = density(whole)
        return value, gradient[moving]

    return part
