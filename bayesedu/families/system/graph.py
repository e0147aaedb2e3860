"""The model as a PyMC graph, with every latent variable integrated out, and the sampler's way to it."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import logsumexp, ndtri

from bayesedu.arrays import Floats, Tensor
from bayesedu.inference.pooling import IMPUTATION
from bayesedu.late import GibbsStep, Graph, pm, pt, stats
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import (
    Approximate,
    Budget,
    Data,
    GibbsSteps,
    Imputed,
    Likelihood,
    Relabelling,
)
from bayesedu.solvers.rectangles import Rectangles
from custom_samplers.system.rectangles import Normals
from . import variables
from .covariances import normals_of
from .inputs import Inputs
from .outcomes import Generator, as_recorded
from .parameters import Values, coords_of, parameters_of
from .tuning import Tuning

SLOPE_POINTS = (
    512  # over which varying slopes are averaged, for a log likelihood without the effects
)
FINER = 4


class SystemLikelihood(Likelihood, GibbsSteps, Imputed, Relabelling, Approximate):
    """That of the first imputation, if there are several. `reference` has the designs on which the
    priors are stated."""

    needs_nuts = ("student_t",)
    negligible = 0.25

    def __init__(self, data: Data[list[Inputs]]) -> None:
        self.each: list[Inputs] = data.inputs
        self.table_names = list(data.tables)
        self.inputs = self.reference = inputs = self.each[0]
        self.parameters = parameters_of(inputs)
        self.effects = ["group_score"] * bool(inputs.varying)
        self.responses = [x for e in inputs.equations for x in (e.seen, e.value)]
        intervals = Rectangles(inputs.sample.status).patterns.intervals
        self.budget = Budget(loo=2000 if intervals < 2 else 1000 if intervals < 3 else 500)

    @cached_property
    def tuning(self) -> Tuning:
        return Tuning(self.inputs, self.reference, self.parameters.priors)

    @cached_property
    def _imputations(self) -> list[Self]:
        others = [copy(self) for _ in self.each[1:]]
        for other, inputs in zip(others, self.each[1:], strict=True):
            other.inputs = inputs
            vars(other).pop("tuning", None)
        return [self, *others]

    def imputations(self) -> list[Self]:
        return self._imputations

    def by_imputation(self, draws: Draws, compute: Callable[[Inputs, Draws], Floats]) -> Floats:
        """Results by draw, each on the data that its draw was fitted to."""
        which, found = self.imputation_of(draws), dict[int, Floats]()
        for m in np.unique(which):
            own = np.flatnonzero(which == m)
            part = Draws({name: values[own] for name, values in draws.blocks.items()})
            found |= dict(zip(own, compute(self.each[m], part), strict=True))
        return np.array([found[k] for k in range(len(draws))])

    @staticmethod
    def imputation_of(draws: Draws) -> np.ndarray:
        return draws.blocks.get(IMPUTATION, np.zeros(len(draws))).astype(int)

    def graph(self) -> Graph:
        inputs, p, people = self.inputs, self.parameters, len(self.inputs.table)
        coords = {dim: labels for dim, labels in coords_of(inputs).items() if labels}
        names = [e.name for e in inputs.equations]
        with pm.Model(coords=coords | {"person": range(people), "equation": names}) as graph:
            slopes = [variables.slopes(e, p) for e in self.reference.equations]
            cuts = variables.cuts(self.reference, slopes, p)
            root, shapes = variables.error_root(inputs, p)
            normals = Normals(pt.zeros(1), pt.zeros((1, len(names))), (root @ root.T)[None])
            if shapes:
                normals = normals_of(root, inputs.mixed, shapes, inputs.spec.components, len(names))
            ends = _ends(inputs, slopes, cuts, variables.group_effects(inputs, p))
            self._observe(graph, Rectangles(inputs.sample.status).in_graph(ends, normals))
        return graph

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        which = self.imputation_of(draws)
        kernels = {m: Rectangles(self.each[m].sample.status) for m in np.unique(which)}
        return lambda k: _log_likelihood(
            self.each[which[k]], kernels[which[k]], draws.part(slice(k, k + 1))
        )

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        return self.tuning.start(rng)

    def step(self, graph: Graph, sampler: str, sweeps: int | None) -> GibbsStep:
        from custom_samplers.system import CollapsedStep

        (target, basins), coordinates = self.tuning.tuned, self.tuning.coordinates
        return CollapsedStep(
            target=target, coordinates=coordinates, basins=basins, model=graph, sweeps=sweeps
        )

    def records(self, posterior: xr.Dataset) -> Mapping[str, xr.Dataset]:
        """The modes of the first imputation."""
        return {
            "modes": self.tuning.record(
                posterior, self.parameters.holds_part_of(*self.parameters.blocks)
            )
        }

    def relabelled(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior

    def simulated_from(self, original: Self) -> None:
        """A design that holds earlier outcomes moves with them, and the priors must not."""
        self.reference = original.reference

    def finer(self) -> Sequence[Mapping[str, Any]]:
        inputs, own = self.inputs, self.inputs.spec.forecast
        read = any(column in inputs.explained for e in inputs.equations for column in e.reads)
        slopes = any(v.column for v in inputs.varying)
        finer = {
            "points": min(FINER * max(own.points, len(inputs.table)), 1_000_000),
            "seed": own.seed + 1,
        }
        return [{"forecast": finer}] if read or slopes else []

    def _observe(self, graph: Graph, log_likelihood: Tensor) -> None:
        """One row per person: each level's position from 0 or each value, and 0 where it is unseen.
        The data are built into the likelihood, since earlier outcomes are part of later designs."""
        inputs, blocks, generator = self.inputs, self.parameters.blocks, Generator(self.inputs)
        names = [
            name for name in blocks if name in graph.named_vars and blocks[name].role != "computed"
        ]
        ends = np.cumsum([np.prod(blocks[name].shape) for name in names])[:-1]

        def draw(_: Floats, flat: Floats, rng: np.random.Generator, size: Any) -> Floats:
            given = self.parameters.given(
                dict(zip(names, np.split(flat.ravel(), ends), strict=True))
            )
            values, seen, _known = generator.draw(Values.of(given, inputs), rng)
            recorded = (as_recorded(e, x) for e, x in zip(inputs.equations, values, strict=True))
            return np.where(seen, list(recorded), 0.0).T

        pm.CustomDist(
            "observed",
            log_likelihood[:, None] * np.eye(len(inputs.equations))[0],
            pt.concatenate([graph[name].ravel() for name in names]),
            random=draw,
            logp=lambda value, own, flat: own[:, 0],
            signature="(equation),(parameter)->(equation)",
            observed=np.column_stack([e.value * e.seen for e in inputs.equations]),
            dims=("person", "equation"),
        )


def _ends(
    inputs: Inputs, slopes: list[Tensor], cuts: list[Tensor], effects: list[Tensor]
) -> Tensor:
    lower, upper = [], []
    for j, e in enumerate(inputs.equations):
        x, level = inputs.designs[j], pt.as_tensor(inputs.sample.level[j])
        index = pt.dot(x[:, e.is_ordered :], slopes[j]) if e.terms else pt.zeros(len(x))
        for v, effect in zip(inputs.varying, effects, strict=True):
            if v.equation == j:
                index += x[:, v.column] * effect[pt.as_tensor(inputs.groupings[v.grouping].member)]
        padded = pt.concatenate([[0.0], cuts[j], [0.0]])
        lower.append(e.lower - index + (padded[level] if e.is_ordered else 0.0))
        upper.append(e.upper - index + (padded[level + 1] if e.is_ordered else 0.0))
    return pt.stack([pt.stack(lower), pt.stack(upper)])


def _log_likelihood(inputs: Inputs, kernel: Rectangles, draw: Draws) -> Floats:
    """Given the group effects if the draw has them; if not, each person's with them averaged out."""
    values, sample = Values.of(draw, inputs), inputs.sample
    ends = np.stack(
        [np.vstack(values.ends(inputs, j)) for j in range(len(inputs.equations))], axis=1
    )
    normals, place = (
        Normals._make(x[0] for x in values.normals),
        np.eye(len(inputs.equations))[sample.varying[:, 0]].T,
    )
    if not inputs.varying:
        return kernel.log_likelihood(ends, normals)
    if values.effects is not None:
        own = [
            x[0, sample.member[v.grouping]]
            for v, x in zip(inputs.varying, values.effects, strict=True)
        ]
        return kernel.log_likelihood(ends - place @ (sample.loading * own), normals)
    [loadings], [left] = values.over_groups(inputs)
    scores = np.zeros((1, 0))
    if slopes := loadings.shape[1]:
        scores = ndtri(stats.qmc.Sobol(slopes, rng=0).random(SLOPE_POINTS))
    normals = normals._replace(cov=normals.cov + left)
    each = [
        kernel.log_likelihood(ends - place @ (sample.loading * (loadings @ z)[:, None]), normals)
        for z in scores
    ]
    return logsumexp(each, axis=0, b=1 / len(each))
