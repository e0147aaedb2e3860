"""How kernels are compiled, and the types that they share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np
from numba import njit, types
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable
from numpy.typing import NDArray

from . import linking
from .caching import cached

linking.install()

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
unsigned: Callable[[Any], int] = cast(Any, np.uint64)  # An index, spared the test for a minus sign.
# Left unsaid, they would be those of whichever caller happened to be compiled first.
OWN_OPTIONS = {"nogil": True, "_nrt": True, "forceinline": False}


class Callee(CPUDispatcher):
    """It is compiled for the types of its arguments, and not again for each constant among them."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class Kernel(CPUDispatcher):
    """Other kernels call a twin of it, which lacks the costly wrapper that Python needs."""

    @cached_property
    def twin(self) -> Callee:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return cached(Callee(self.py_func, {}, options), ".twin")

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.twin)


def _made[F](kind: type[CPUDispatcher], function: F, **options: Any) -> F:
    options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(F, kind(function, {}, options))


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use and cache on disk. The GIL is released, so chains can be threads."""
    return cached(_made(Kernel, function, **OWN_OPTIONS, fastmath=False))


def vector_kernel[F: Callable[..., Any]](function: F) -> F:
    """A kernel whose sums may be reordered, which lets the compiler vectorise them."""
    return cached(_made(Kernel, function, **OWN_OPTIONS, fastmath={"reassoc", "contract"}))


def inline_kernel[F: Callable[..., Any]](function: F) -> F:
    """A kernel that is pasted into its callers, and never compiled alone. Passing a generator, for
    one, costs more than a draw."""
    return cached(njit(nogil=True, error_model="numpy", inline="always")(function))


def plain_or_kernel[F: Callable[..., Any]](function: F) -> F:
    """A function that is compiled only as part of a kernel. Called from Python, it runs as it is."""
    return register_jitable(nogil=True, error_model="numpy")(function)


def leaf_kernel[F: Callable[..., Any]](function: F) -> F:
    """A piece of a hot loop. It allocates nothing, counts no references, and is inlined by LLVM."""
    return _made(Callee, function, _nrt=False, forceinline=True, no_cpython_wrapper=True)
