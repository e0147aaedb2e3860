"""The PyTensor op behind `ops`, and how the numba backend compiles it."""

from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import types
from numba.extending import overload
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from custom_samplers.numerics.caching import Reach


class KernelOp(Op):
    __props__ = ("forward", "reverse", "ndims", "differentiable", "copies")
    reentrant = True  # Several threads may be inside `perform` at once.

    def __init__(
        self,
        forward: Any,
        reverse: Any,
        ndims: tuple[int, ...],
        differentiable: int | None,
        copies: bool = True,
    ) -> None:
        self.forward, self.reverse = forward, reverse
        self.ndims, self.differentiable, self.copies = ndims, differentiable, copies

    def __str__(self) -> str:
        return self.forward.__name__

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        tensors = [x.astype("float64" if x.dtype.startswith("float") else "int64") for x in tensors]
        return Apply(self, tensors, [pt.tensor(shape=(None,) * ndim) for ndim in self.ndims])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        arrays = (np.array(x, order="C", copy=self.copies or None) for x in inputs)
        results = self.forward(
            *(np.require(x, None, ["C", "W"]) if x.ndim else x.item() for x in arrays)
        )
        for output, result in zip(
            outputs, results if isinstance(results, tuple) else [results], strict=True
        ):
            output[0] = np.asarray(result, float)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        count = 0 if self.reverse is None else self.differentiable or len(inputs)
        rest = [grad_not_implemented(self, k, inputs[k]) for k in range(count, len(inputs))]
        if not count:
            return rest
        assert all(isinstance(unused.type, DisconnectedType) for unused in cotangents[1:])
        ndims = tuple(x.ndim for x in inputs[:count])
        backward = KernelOp(self.reverse, None, ndims, None, self.copies)
        gradients = backward(*inputs, *outputs, cotangents[0], return_list=True)
        return [
            pt.specify_shape(g, x.type.shape) if x.ndim else g
            for g, x in zip(gradients, inputs, strict=False)
        ] + rest


@register_funcify_and_cache_key(KernelOp)
def _compile(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], str | None]:
    names = [f"x{k}" for k in range(len(node.inputs))]
    passed = [
        f"{name}.{'copy' if x.ndim else 'item'}()"
        for name, x in zip(names, node.inputs, strict=True)
    ]
    returned = [f"np.asarray(results[{k}])" for k in range(len(op.ndims))]
    source = (
        f"def call({', '.join(names)}):\n"
        f"    results = as_tuple(kernel({', '.join(passed)}))\n"
        f"    return {', '.join(returned)}\n"
    )
    call = compile_numba_function_src(
        source, "call", {"np": np, "kernel": op.forward, "as_tuple": _as_tuple}
    )
    return numba_njit(call), _cache_key(op.forward, source)


def _as_tuple(value: Any) -> tuple[Any, ...]:
    raise NotImplementedError("This exists for numba only.")


@overload(_as_tuple)
def _as_tuple_in_numba(value: Any) -> Callable[..., Any]:
    def same(value: Any) -> Any:
        return value

    def wrapped(value: Any) -> Any:
        return (value,)

    return same if isinstance(value, types.BaseTuple) else wrapped


def _cache_key(kernel: Any, source: str) -> str | None:
    """PyTensor caches compiled graphs on disk, so the key covers all that the kernel reaches. What
    came from numba's own cache may be out of date already, and is not passed on."""
    reach = Reach(kernel)
    if reach.digest is None or reach.may_be_stale:
        return None
    return sha256(f"{source}{reach.digest}".encode()).hexdigest()
