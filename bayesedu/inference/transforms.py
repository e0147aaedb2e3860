"""Coordinates in which NUTS moves easily, for variables that keep their natural meaning.

A graph states each prior on the parameter itself. These transforms do the whitening and
non-centring, so the posterior holds no helper variables and is the same for every sampler.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import CholeskyCovTransform, Transform

from bayesedu.arrays import Floats


class Affine(Transform):
    """value = centre + basis @ unconstrained, for a vector; `basis` is a number for a scalar."""

    name = "affine"

    def __init__(self, centre: Floats | float, basis: Floats | float) -> None:
        self.centre, self.basis = np.asarray(centre), np.asarray(basis)
        self.ndim_supp = self.centre.ndim

    def forward(self, value: Any, *inputs: Any) -> Any:
        if self.ndim_supp == 0:
            return (value - self.centre) / self.basis
        return pt.dot(value - self.centre, np.linalg.inv(self.basis).T)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + (pt.dot(value, self.basis.T) if self.ndim_supp else value * self.basis)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.constant(np.linalg.slogdet(np.atleast_2d(self.basis))[1])


class ScaledCholesky(CholeskyCovTransform):
    """PyMC's log-Cholesky transform, for a matrix whose diagonal is of the order of `typical`."""

    def __init__(self, typical: Floats) -> None:
        super().__init__(len(typical))
        self.scale = np.sqrt(np.outer(typical, typical))

    def forward(self, value: Any, *inputs: Any) -> Any:
        return super().forward(value / self.scale, *inputs)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return super().backward(value, *inputs) * self.scale

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs) + np.tril(np.log(self.scale)).sum()


class NonCentred(Transform):
    """Rows of a zero-mean `pm.MvNormal`, as standard normal ones."""

    name = "noncentred"
    ndim_supp = 1

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.linalg.solve_triangular(_root(inputs), value.T, lower=True).T

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value @ _root(inputs).T

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value[:, 0]) + pt.log(pt.diagonal(_root(inputs))).sum()


def _root(inputs: tuple[Any, ...]) -> Any:
    cov = inputs[-1]
    return pt.linalg.cholesky(cov[0] if cov.ndim == 3 else cov)
