"""How kernels are compiled, and the types that they share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from .caching import cached
from .linking import keep_copies_apart

keep_copies_apart()

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use and cache on disk. The GIL is released, so chains can be threads."""
    return cached(njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function))


def vector_kernel[F: Callable[..., Any]](function: F) -> F:
    """A kernel whose sums may be reordered, which lets the compiler vectorise them."""
    options = {"fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
    return cached(njit(nogil=True, error_model="numpy", **options)(function))


def inline_kernel[F: Callable[..., Any]](function: F) -> F:
    """A kernel that is pasted into its callers, and never compiled alone. Passing a generator, for
    one, costs more than a draw."""
    return cached(njit(nogil=True, error_model="numpy", inline="always")(function))


def plain_or_kernel[F: Callable[..., Any]](function: F) -> F:
    """A function that is compiled only as part of a kernel. Called from Python, it runs as it is."""
    return register_jitable(nogil=True, error_model="numpy")(function)


def leaf_kernel[F: Callable[..., Any]](function: F) -> F:
    """A piece of a hot loop. It allocates nothing, counts no references, and is inlined by LLVM."""
    options = {"_nrt": False, "forceinline": True, "no_cfunc_wrapper": True}
    return njit(error_model="numpy", no_cpython_wrapper=True, **options)(function)
