"""`bivariate_normal.log_likelihood` as a PyTensor op, with its exact gradient."""

from collections.abc import Callable, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesedu.solvers import bivariate_normal
from bayesedu.solvers.bivariate_normal import log_likelihood, log_likelihood_gradient
from custom_samplers import normal


class IntervalLogLikelihood(Op):
    __props__ = ()

    def make_node(self, lower: Any, upper: Any, y: Any, side: Any, rho: Any) -> Apply:
        inputs = [pt.cast(x, "float64") for x in (lower, upper, y, rho)]
        inputs.insert(3, pt.cast(side, "int64"))
        return Apply(self, inputs, [inputs[2].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        lower, upper, y, side, rho = map(np.array, inputs)
        outputs[0][0] = log_likelihood(lower, upper, y, side, float(rho))

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][2]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        partials = IntervalGradient()(*inputs, outputs[0])
        lower, upper, y, rho = (partials[row] * cotangents[0] for row in range(4))
        return [lower, upper, y, grad_undefined(self, 3, inputs[3]), rho.sum()]


class IntervalGradient(Op):
    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(shape=(4, *inputs[2].type.shape))])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        lower, upper, y, side, rho, value = map(np.array, inputs)
        outputs[0][0] = log_likelihood_gradient(lower, upper, y, side, float(rho), value)


def _kernel_version() -> int:
    """PyTensor caches compiled graphs on disk: changed kernels must change the key."""
    sources = (Path(str(module.__file__)).read_bytes() for module in (bivariate_normal, normal))
    return int(sha256(b"".join(sources)).hexdigest()[:12], 16)


@register_funcify_default_op_cache_key(IntervalLogLikelihood)
def _compile_value(op: Op, **_: Any) -> tuple[Callable[..., Any], int]:
    @numba_njit
    def value(lower: Any, upper: Any, y: Any, side: Any, rho: Any) -> Any:
        return log_likelihood(lower.copy(), upper.copy(), y.copy(), side.copy(), rho.item())

    return value, _kernel_version()


@register_funcify_default_op_cache_key(IntervalGradient)
def _compile_gradient(op: Op, **_: Any) -> tuple[Callable[..., Any], int]:
    @numba_njit
    def gradient(lower: Any, upper: Any, y: Any, side: Any, rho: Any, value: Any) -> Any:
        return log_likelihood_gradient(
            lower.copy(), upper.copy(), y.copy(), side.copy(), rho.item(), value.copy()
        )

    return gradient, _kernel_version()


interval_log_likelihood = IntervalLogLikelihood()
