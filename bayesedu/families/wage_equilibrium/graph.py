"""The likelihood in a PyMC graph: the equilibrium's op, then the measurement model's."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Self

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.errors import InputError
from bayesedu.inference.densities import density_of
from bayesedu.inference.modes import Density, Mode, ascend, covariance_root
from bayesedu.inference.nuts import CarefulNuts, Compiled
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.late import Graph, pm, pt
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Budget, Data, Likelihood, Relabelling
from bayesedu.modelling.vector import ParameterVector, linear_in_graph
from bayesedu.solvers.common_shocks import log_density_op
from bayesedu.solvers.equilibrium import solve_op
from bayesedu.solvers.measurement import log_densities_op
from .inputs import Inputs
from .solver import UNSOLVED, Solver

DAMPINGS = (1000.0, 100.0, 10.0)
MEASURED = "measured"
MODE = "summit"  # the group of a fit that holds the mode
RESPONSES = ("elasticity", "money", "college_money", "mismatch", "habit")


class EquilibriumLikelihood(Likelihood, Relabelling):
    parameters: ParameterVector
    budget = Budget(policies=400, checks=400, loo=1000)

    def __init__(self, data: Data[Inputs]) -> None:
        self.solver = Solver(data.inputs)
        self.parameters, self.responses = self.solver.parameters, [self.solver.seen.value]
        self.original, self.compiled = self, list[Compiled]()

    def graph(self, arrays: Mapping[str, Floats] | None = None) -> Graph:
        """NUTS gets it with the arrays of `coordinates`, as `pm.Data`."""
        from bayesedu.inference.bending import Bent

        with pm.Model() as graph:
            if arrays is None:
                _observe(
                    self.solver, self.parameters.in_graph(), {MEASURED: self.solver.seen.value}
                )
            else:
                data = {name: pm.Data(name, x, shape=x.shape) for name, x in arrays.items()}
                whitening = Bent(self._knees[0], data)
                _observe(self.solver, self.parameters.in_graph(None, whitening), data)
        return graph

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        vectors = draws.vectors
        return lambda draw: self.solver.log_likelihood(vectors[draw])

    @cached_property
    def density(self) -> Density:
        """Of a point."""
        return density_of(self.graph())

    def mode(self) -> Mode:
        density, start = self.density, self.solver.start()
        if not np.isfinite(density(start)[0]):
            raise InputError(
                f"At the starting values, {UNSOLVED}. Check what is fixed, and the priors."
            )
        curvature = partial(covariance_root, density, threaded=True)
        rough = ascend(density, curvature, start, DAMPINGS)
        return ascend(density, curvature, rough.point)  # Judged by the curvature at the top.

    def coordinates(self, mode: Mode) -> dict[str, Floats]:
        """All that a graph needs for other outcomes: those, and the arrays of a `Bent`."""
        from bayesedu.inference.bending import Ridge

        p = self.parameters

        def of_free(free: Floats) -> tuple[float, Floats]:
            value, gradient = self.density((free - p.mean) / p.sd)
            return value, gradient / p.sd

        ridge = Ridge(of_free, *p.axes_at(mode), p.sd, *self._knees)
        return ridge.measured() | {MEASURED: self.solver.seen.value}

    def nuts(self, graph: Graph, chains: Chains) -> Sampler:
        """All the replications of a calibration share one compiled gradient."""
        arrays, kept = self.coordinates(mode := self.mode()), self.original.compiled
        if self.original is self:
            sampler, p = CarefulNuts(self.graph(arrays), chains), self.parameters
            at_mode = {"value": ("parameter", p.vector(mode.point))}
            sampler.records = {MODE: xr.Dataset(at_mode, {"parameter": p.names})}
            return sampler
        if not kept:
            kept.append(Compiled.of(self.graph(arrays)))
        return CarefulNuts(kept[0].given(arrays), chains)

    def simulated_from(self, original: Self) -> None:
        """The units of the inputs follow the data, and the weights would mean other things in others."""
        self.original, self.solver = original, original.solver.measured_as(self.solver)

    def relabelled(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior

    @cached_property
    def _knees(self) -> tuple[Integers, Floats]:
        """The data fix the equilibrium far better than they do the responses that lead to it. So the
        weights and tastes follow those responses along a ridge."""
        s, p = self.solver.structure, self.parameters
        positions = np.arange(len(p.names))
        knees = np.full((len(positions), len(positions)), np.nan)
        for k in p.of(positions, "elasticity"):
            knees[k] = s.response * (s.partner == k)
        for name in ("money", "college_money"):
            knees[p.of(positions, name)] = np.inf
        responses = np.concatenate([p.of(positions, name) for name in RESPONSES])
        leading = np.flatnonzero(np.isin(p.free, responses))
        return leading, knees[np.ix_(p.free[leading], p.free)]


def _observe(solver: Solver, vector: Tensor, data: Mapping[str, Tensor]) -> None:
    """With common shocks, all the observations are one draw of a vector."""
    structure, seen, design = solver.structure, solver.seen, solver.noise.design

    def logp(value: Tensor, vector: Tensor, _: Tensor) -> Tensor:
        vector = vector.reshape((-1,))
        moved = linear_in_graph(structure.mapping, vector * structure.scales(vector))
        errors = value - solve_op(structure.offset + moved, *solver.economy)[seen.place]
        noise = pt.dot(structure.noise.reshape(-1, len(solver.parameters.names)), vector).reshape(
            (-1, 3)
        )
        if not solver.noise.shocks:
            return log_densities_op(errors, noise, *seen.design)
        return log_density_op(pt.concatenate([errors, np.zeros(len(design.first))]), noise, *design)

    def random(vector: Floats, _: Floats, rng: np.random.Generator, size: object = None) -> Floats:
        return solver.replicate(np.array(vector, float).ravel(), rng)

    pm.modelcontext(None).add_coord("observation", range(len(seen.value)))
    # It gives a draw its length. And PyMC lets a transform read only data that some variable reads.
    rows = pt.full(len(seen.value), sum(x.sum() for x in data.values()))
    signature = f"(parameter),(row)->({'row' * bool(solver.noise.shocks)})"
    options = {"signature": signature, "dims": "observation", "observed": data[MEASURED]}
    pm.CustomDist("observed", vector, rows, logp=logp, random=random, **options)
