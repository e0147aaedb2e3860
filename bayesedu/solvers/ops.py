"""A numba kernel and its hand-derived reverse pass, as a PyTensor op."""

from collections.abc import Callable, Sequence
from typing import Any

from numba.core.dispatcher import Dispatcher

from custom_samplers.numerics.caching import Reach


def numba_op(
    forward: Callable[..., Any],
    reverse: Callable[..., Any] | None = None,
    *,
    ndims: Sequence[int],
    differentiable: int | None = None,
) -> Callable[..., Any]:
    """Wrap a solver that is written in numba, so that a PyMC model can call it and differentiate
    it.

    It returns a function of PyTensor variables, which runs `forward` with no Python inside a
    gradient. Both of your functions get floats or integers for scalars, and contiguous copies of
    arrays.

    Args:
        forward: A numba function that returns a float or a float array. It may instead return a
            tuple, whose first item is that result and whose others are kept for the reverse pass.
        reverse: A numba function of the arguments of `forward`, all that it returned, and the
            derivative of the objective in the result. It returns a tuple with the objective's
            derivative in each differentiable argument. Without it, there is no gradient.
        ndims: The number of dimensions of each thing that `forward` returns.
        differentiable: How many of the leading arguments have derivatives; by default, all.
    """
    return _applying(forward, reverse, tuple(ndims), differentiable, copies=True)


def sparing_op(
    forward: Callable[..., Any],
    reverse: Callable[..., Any],
    *,
    ndims: Sequence[int],
    differentiable: int,
) -> Callable[..., Any]:
    """`numba_op` for kernels that change none of their arguments, which then need no copies."""
    return _applying(forward, reverse, tuple(ndims), differentiable, copies=False)


def _applying(
    forward: Any, reverse: Any, ndims: tuple[int, ...], differentiable: int | None, copies: bool
) -> Callable[..., Any]:
    kernels = list(filter(None, [forward, reverse]))
    if not all(isinstance(kernel, Dispatcher) for kernel in kernels):
        raise TypeError("numba_op takes functions compiled with numba.njit.")
    for kernel in kernels:
        Reach(kernel).take_over_caches()

    def apply(*inputs: Any) -> Any:
        from .kernel_op import KernelOp

        op = KernelOp(forward, reverse, ndims, differentiable, copies)
        return op(*inputs, return_list=True)[0]

    return apply
