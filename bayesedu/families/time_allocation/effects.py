"""How a person's effects are integrated out of his choices, given what his wages and consumption say."""

from functools import cached_property
from itertools import product

import numpy as np

from bayesedu.arrays import Floats, Tensor
from .first_stage import LEAST_SD, Effects, FirstStage

NEGLIGIBLE = 1e-4  # an effect's s.d.
# By the number of effects: the fewest points that have a mean of zero and a unit covariance.
SIMPLEX = [
    np.zeros((1, 0)),
    np.array([[-1.0], [1.0]]),
    np.array([[2.0, 0.0], [-1.0, 3**0.5], [-1.0, -(3**0.5)]]) / 2**0.5,
]


class Integration:
    """By Gauss-Hermite nodes. A method in two steps has one, at the effects' expectation.

    Nodes move with the parameters, but the people who are solved must not, or the likelihood would
    jump. So futures are found at probes, which a rough fit puts about each person's effects.

    Attributes:
        probes: By (effect, probe, person).
    """

    def __init__(self, first_stage: FirstStage) -> None:
        self.regressions, spec = first_stage.regressions, first_stage.structure.inputs.spec
        self._centres, sds = np.stack([r.effects(r.rough()) for r in self.regressions], axis=1)
        varying = np.maximum(sds.max(axis=1), self._centres.std(axis=1)) > NEGLIGIBLE
        self._sds, axes = np.maximum(sds, LEAST_SD), np.eye(len(varying))[varying]
        points, weights = np.polynomial.hermite_e.hermegauss(
            1 if spec.in_two_steps else spec.solver.nodes
        )
        places = np.array(list(product(range(len(points)), repeat=len(axes))), int)
        self.weights: Floats = (weights / weights.sum())[places].prod(axis=1)
        self._points, self._corners = (points[places] @ axes).T, (SIMPLEX[len(axes)] @ axes).T

    @cached_property
    def probes(self) -> Floats:
        return self._centres[:, None] + self._corners[..., None] * self._sds[:, None]

    def nodes(self, vector: Tensor) -> Effects:
        """Each effect, by (node, person)."""
        moments = (regression.effects(vector) for regression in self.regressions)
        return [m + z[:, None] * sd for (m, sd), z in zip(moments, self._points, strict=True)]

    def blend(self, nodes: Effects) -> Tensor:
        """The weights on the probes that give each node, by (node, probe, person)."""
        parts = zip(nodes, self._centres, self._sds, self._corners, strict=True)
        gaps = (((x - centre) / sd)[:, None] * corners[:, None] for x, centre, sd, corners in parts)
        return (1 + sum(gaps)) / self._corners.shape[1]
