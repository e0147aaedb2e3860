"""A graph's density as the machine code that nutpie calls, compiled once for all data of one form.

nutpie's own compiler builds the data into the code, so no cache can serve it twice. Here every constant
that may depend on the data becomes an argument, once PyTensor has rewritten the graph. The code finds the
arguments in a table of addresses and shapes, and is cached under a key that covers the operations alone.
"""

# This needs the internals of nutpie and PyTensor, so pyproject.toml caps their versions.

import ctypes
import dataclasses
from collections.abc import Mapping, Sequence
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
from numba import types
from nutpie.compile_pymc import (
    CompiledPyMCModel,
    _make_functions,
    _prepare_dims_and_coords,
    _wrap_with_lock,
    address_as_void_pointer,
)
from pymc.initial_point import make_initial_point_fn
from pytensor.compile.mode import NUMBA, Mode
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.link.numba import NumbaLinker
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key, numba_njit
from pytensor.scalar import ScalarType
from pytensor.tensor import TensorType

from .numerics.jit import Floats

SMALL = 8  # A whole number or a length up to this stays in the code, where it may save time.
_SIZE, _FLOATS = types.uint64, types.CPointer(types.double)

# The statuses are nutpie's: it steps back from a point with a positive one, and stops at a negative one.
DENSITY = """
def density(size, point, gradient, value, arguments):
    try:
        level, slopes = graph(carray(point, (size,)), arguments)
    except Exception:
        return 1
    carray(value, ())[()], status = level, 0 if np.isfinite(level) else 4
    for k in range(len(slopes)):
        gradient[k] = slopes[k]
        if not np.isfinite(gradient[k]):
            status = 3
    return status
"""
UNPACKING = """
def unpacking(point, arguments):
    table = carray(arguments, {entries}, np.int64)
    return graph(point, {views})
"""
VARIABLES = """
def variables(size, length, point, out, arguments):
    try:
        (values,) = graph(carray(point, (size,)), arguments)
    except Exception:
        return -2
    for k in range(length):
        out[k] = values[k]
    return 0
"""


class _RewritingOnly(NumbaLinker):
    def fgraph_convert(self, *_: Any, **__: Any) -> None:
        return None

    def jit_compile(self, *_: Any) -> None:
        return None


def compiled(graph: pm.Model) -> CompiledPyMCModel:
    mode = Mode(_RewritingOnly(), NUMBA.provided_optimizer)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        start = make_initial_point_fn(model=graph, jitter_rvs=set(), return_transformed=True)
        size, length, density, variables, start, places, transformed = _make_functions(
            graph,
            mode=mode.excluding("local_inline_composite_constants"),
            compute_grad=True,
            join_expanded=True,
            pymc_initial_point_fn=_wrap_with_lock(start),
        )
        dims, coords = _prepare_dims_and_coords(graph, places, transformed)
    arguments: list[Any] = []
    model = CompiledPyMCModel(
        compiled_logp_func=_code(DENSITY, [_SIZE, *[_FLOATS] * 3], density, arguments),
        compiled_expand_func=_code(VARIABLES, [_SIZE] * 2 + [_FLOATS] * 2, variables, arguments),
        initial_point_func=start,
        shared_var_keys=dict(enumerate(arguments)),
        shared_data={},
        user_data=np.empty(0),
        n_expanded=length,
        shape_info=places,
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={name: tuple(shape) for name, _, shape in zip(*places, strict=True)},
        _coords=coords,
        dims=dims,
        reparameterized_names=transformed,
    )
    return with_current_data(model)


def with_current_data(model: CompiledPyMCModel) -> CompiledPyMCModel:
    """With what each `pm.Data` holds now. The model keeps alive the arrays that its table points to."""
    arrays: Mapping[Any, np.ndarray] = {
        k: np.asarray(x.data if isinstance(x, Constant) else x.get_value(), x.dtype, order="C")
        for k, x in model.shared_var_keys.items()
    }
    table = [entry for x in arrays.values() for entry in (x.ctypes.data, *x.shape)]
    return dataclasses.replace(model, shared_data=arrays, user_data=np.array(table, np.int64))


def density(model: CompiledPyMCModel, point: Floats) -> tuple[float, Floats]:
    """With its gradient. Where the graph fails, the density is zero."""
    value, gradient = np.full(1, -np.inf), np.full(model.n_dim, np.nan)
    _call(model, model.compiled_logp_func, [model.n_dim], point, gradient, value)
    return float(value[0]), gradient


def variables(model: CompiledPyMCModel, point: Floats) -> dict[str, Floats]:
    flat = np.full(model.n_expanded, np.nan)
    _call(model, model.compiled_expand_func, [model.n_dim, len(flat)], point, flat)
    places = zip(*model.shape_info, strict=True)
    return {name: flat[span].reshape(shape) for name, span, shape in places}


def _call(model: Any, code: Any, sizes: Sequence[int], point: Floats, *results: Floats) -> None:
    arrays = np.ascontiguousarray(point, float).reshape(model.n_dim), *results
    pointers = (x.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for x in arrays)
    code.ctypes(*sizes, *pointers, model.user_data.ctypes.data)


def _may_follow_the_data(constant: Constant) -> bool:
    if not isinstance(constant.type, TensorType | ScalarType):
        return False
    values = np.asarray(constant.data, float)
    if values.size != 1:
        return True
    return bool(np.isfinite(values) and (abs(values) > SMALL or 2 * values % 1))


def _of_any_length(variable: Any) -> Any:
    if not isinstance(kind := variable.type, TensorType):
        return kind()
    return kind.clone(shape=[n if n is not None and n <= SMALL else None for n in kind.shape])()


def _without_data(rewritten: FunctionGraph) -> tuple[FunctionGraph, list[Any]]:
    """A copy, and what stands behind each of its inputs after the first, which is the point."""
    nodes = rewritten.toposort()
    used = dict.fromkeys([*(x for node in nodes for x in node.inputs), *rewritten.outputs])
    constants = [x for x in used if isinstance(x, Constant) and _may_follow_the_data(x)]
    copies = {x: _of_any_length(x) for x in (*rewritten.inputs, *constants)}
    inputs = list(copies.values())
    for node in nodes:
        copies |= {x: _of_any_length(x) for x in node.outputs}
        Apply(node.op, [copies.get(x, x) for x in node.inputs], [copies[x] for x in node.outputs])
    copy = _InOrder(inputs, [copies.get(x, x) for x in rewritten.outputs], clone=False)
    copy.order = [copies[node.outputs[0]].owner for node in nodes]
    return copy, [*rewritten.inputs[1:], *constants]


class _InOrder(FunctionGraph):
    """Its operations keep the order that lets some of them overwrite their inputs."""

    order: list[Apply]

    def toposort(self) -> list[Apply]:
        return self.order


def _code(template: str, signature: list[Any], function: Any, arguments: list[Any]) -> Any:
    """This adds its own to the table's `arguments`."""
    fgraph, own = _without_data(function.maker.fgraph)
    place, views = sum(1 + x.type.ndim for x in arguments), []
    for x in own:
        shape = "".join(f"table[{place + 1 + axis}], " for axis in range(x.type.ndim))
        view = f"carray(at(table[{place}]), ({shape}), np.{np.dtype(x.dtype).type.__name__})"
        views.append(
            view.replace("np.bool)", "np.bool_)") + "[()]" * isinstance(x.type, ScalarType)
        )
        place += 1 + x.type.ndim
    arguments += own
    graph, key = numba_funcify_and_cache_key(fgraph)
    unpacking = UNPACKING.format(entries=place, views=", ".join(views))
    inner = numba_njit(_function(unpacking, graph), fastmath=False)
    identity = (
        f"{key} {template} {unpacking} {pytensor.config.numba__fastmath} {pytensor.__version__}"
    )
    outer = _function(template, inner, key and sha256(identity.encode()).hexdigest())
    return numba.cfunc(types.int64(*signature, types.voidptr), cache=key is not None)(outer)


def _function(source: str, graph: Any, key: str | None = None) -> Any:
    names = {"graph": graph, "np": np, "carray": numba.carray, "at": address_as_void_pointer}
    name = source.split()[1].partition("(")[0]
    return compile_numba_function_src(source, name, names | {"__name__": __name__}, cache_key=key)
