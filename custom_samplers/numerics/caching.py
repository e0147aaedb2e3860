"""A disk cache that cannot run an old kernel.

Numba pastes into a kernel the kernels that it calls and the constants that it reads, but its own cache
watches only the kernel's file. This one is keyed on everything that the kernel reaches.
"""

# This needs numba's internals, so pyproject.toml caps its version.
# ruff: noqa: SLF001

import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.dispatcher import Dispatcher
from numba.core.typing.templates import builtin_registry
from numba.extending import _Intrinsic

LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
PLAIN = bool | int | float | complex | str | bytes | slice | np.generic | np.dtype | Enum | None


class Reach:
    """All the code and values that go into a kernel.

    Attributes:
        kernels: The kernel, and those that it calls.
        digest: A hash of it all, or None if some part cannot be described.
    """

    def __init__(self, kernel: Dispatcher) -> None:
        self.kernels: list[Dispatcher] = []
        self._hash, self._seen, self._whole = sha256(), dict[int, int](), True
        self._add(kernel)
        self.digest = self._hash.hexdigest() if self._whole else None

    def take_over_caches(self) -> None:
        """In place of numba's `cache=True`, for the kernels that have not been compiled yet."""
        for kernel in self.kernels:
            if isinstance(kernel._cache, FunctionCache) and not kernel.overloads:
                cached(kernel)

    @property
    def may_be_stale(self) -> bool:
        """Whether any of the kernels came from numba's own cache."""
        return any(k._cache_hits and not isinstance(k._cache, KernelCache) for k in self.kernels)

    def _add(self, value: Any) -> None:
        if isinstance(value, PLAIN) or value is ...:
            self._write(repr(value))
        elif isinstance(value, np.ndarray):
            self._write(
                value.dtype, value.shape, value.strides, sha256(value.tobytes()).hexdigest()
            )
        elif isinstance(value, tuple | list | set | frozenset | dict):
            items = list(value.items()) if isinstance(value, dict) else value
            self._write(type(value).__name__, getattr(value, "_fields", ()), len(value))
            for item in sorted(items, key=repr) if isinstance(value, set | frozenset) else items:
                self._add(item)
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)])
        else:
            self._seen[id(value)] = len(self._seen)
            self._add_code(value)

    def _add_code(self, value: Any) -> None:
        if isinstance(value, Dispatcher):
            self.kernels.append(value)
            fixed = [] if value._can_compile else value.nopython_signatures
            self._write(value.locals, fixed)
            self._add(value.targetoptions)
            self._add_function(value.py_func)
        elif isinstance(value, _Intrinsic):
            self._add(value._defn)
        elif isinstance(value, ModuleType):  # `_add_function` has the attributes that are read.
            self._write(value.__name__)
        elif _from_a_library(value):
            self._write(getattr(value, "__name__", None) or value)
        elif isinstance(value, FunctionType):
            self._add_extension(value)
        elif isinstance(value, type) and hasattr(value, "_fields"):
            self._write(value.__module__, value.__name__, value._fields)
            self._add([getattr(value, "_field_defaults", {}), *_named_tuples(value)])
        elif isinstance(value, types.Type):
            self._write(value)
        else:
            self._whole = False

    def _add_function(self, function: Any) -> None:
        names: dict[str, None] = {}
        self._write(function.__module__)  # Cached code imports it, so a move must change the key.
        for code in _with_inner(function.__code__):
            self._write(code.co_qualname, code.co_code, code.co_names, code.co_varnames)
            self._add([item for item in code.co_consts if not isinstance(item, CodeType)])
            names |= dict.fromkeys(code.co_names)
        values = [function.__globals__[name] for name in names if name in function.__globals__]
        values += [cell.cell_contents for cell in function.__closure__ or ()]
        opened = set()
        for value in values:  # It grows as modules are opened.
            if isinstance(value, ModuleType) and not _from_a_library(value) and value not in opened:
                opened.add(value)
                values += [vars(value)[name] for name in names if name in vars(value)]
        self._add([*values, function.__defaults__, *_named_tuples(function)])

    def _add_extension(self, function: FunctionType) -> None:
        """Python that writes a kernel. Its file may also define types, and operators on them."""
        self._add_function(function)
        with suppress(OSError):
            self._write(sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest())
        for target, kind in builtin_registry.globals:
            if target is function:
                self._add([getattr(each, "_overload_func", None) for each in kind.templates])

    def _write(self, *parts: object) -> None:
        self._hash.update("\0".join(map(str, [*parts, ""])).encode(errors="backslashreplace"))


def _from_a_library(value: Any) -> bool:
    if isinstance(value, ModuleType):
        home = value.__name__
    elif isinstance(value, FunctionType | type):
        home = value.__module__ or ""
    elif hasattr(value, "_dispatcher") or hasattr(value, "_pyfunc"):  # from vectorize or cfunc
        return False
    else:
        home = type(value).__module__
        if " at 0x" in str(getattr(value, "__name__", None) or value):
            return False
    return home.partition(".")[0] in LIBRARIES


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for item in code.co_consts:
        if isinstance(item, CodeType):
            yield from _with_inner(item)


def _named_tuples(owner: Any) -> list[type]:
    """The classes of its arguments or fields. Compiled code finds a field by its position."""
    return [kind for kind in inspect.get_annotations(owner).values() if hasattr(kind, "_fields")]


class KernelCache:
    """In numba's usual places: `NUMBA_CACHE_DIR`, beside the source, or the user's cache folder."""

    def __init__(self, kernel: Dispatcher, suffix: str) -> None:
        self._kernel, self._suffix = kernel, suffix

    @cached_property
    def _store(self) -> Any:
        """Made on first use, when all that the kernel names has been defined."""
        if (digest := Reach(self._kernel).digest) is None:
            return NullCache()
        try:
            store = FunctionCache(self._kernel.py_func)
        except RuntimeError:  # No folder can be written.
            return NullCache()
        stem, name = store._impl.filename_base.rpartition("-")[0] + self._suffix, digest[:20]
        tag = sys.implementation.cache_tag
        for file in Path(store.cache_path).glob(f"{stem}-*.{tag}*.nb[ic]"):
            if name not in file.name:
                with suppress(OSError):
                    file.unlink()
        store._cache_file = IndexDataCacheFile(store.cache_path, f"{stem}-{name}.{tag}", digest)
        return store

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full disk costs only the time to compile again.
            self._store.save_overload(signature, compiled)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._store, name)


def cached[K](kernel: K, suffix: str = "") -> K:
    if isinstance(kernel, Dispatcher):  # It is not when NUMBA_DISABLE_JIT is set.
        kernel._cache = KernelCache(kernel, suffix)
    return kernel
