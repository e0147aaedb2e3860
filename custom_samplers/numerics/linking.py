"""The same arithmetic from a kernel, whether it was just compiled or comes from the cache.

Numba copies a callee into each of its callers, and optimises the copy again. Where sums may be
reordered, the copies round differently, and a call goes to whichever copy was loaded first: the
callee's own after compiling, and the caller's after a restart. A sampler turns that last digit into
other draws. So each compiled library is made to keep its copies to itself, and to hand its callers
just what its cache would.
"""

# This needs numba's internals, so pyproject.toml caps its version.
# ruff: noqa: SLF001

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary

_finalize = JITCodeLibrary._finalize_final_module


def _self_contained(library: Any) -> None:
    module = library._final_module
    defined = [function for function in module.functions if not function.is_declaration]
    if library._shared_module is None and any(f.linkage.name == "external" for f in defined):
        library._shared_module = binding.parse_bitcode(module.as_bitcode())
        for function in library._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in defined:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
    _finalize(library)


def keep_copies_apart() -> None:
    JITCodeLibrary._finalize_final_module = _self_contained
