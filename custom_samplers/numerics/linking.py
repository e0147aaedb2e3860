"""How numba turns kernels into machine code: sooner, and with the same arithmetic from a cache.

Left alone, numba makes machine code of every function, copies that function into each of its callers,
and optimises the copy again there. A chain of calls five deep thus pays five times for its last link.
Here a function that Python cannot call gets no machine code of its own, a large callee is copied in
only after its caller has been optimised, and the wrapper that unpacks Python's arguments is not
optimised at all.

Where sums may be reordered, copies round differently, and a call would go to whichever was loaded
first: the callee's own after compiling, and the caller's after a restart. A sampler turns that last
digit into other draws. So each library keeps its copies to itself, and hands its callers just what its
cache would.
"""

# This needs numba's internals, so pyproject.toml caps its version.
# ruff: noqa: SLF001

from itertools import islice
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen

LARGE = 500  # instructions, which is more than LLVM would paste into a caller
WRAPPER, C_WRAPPER, RECURSIVE = "_ZN7cpython", "cfunc.", ".numba.unresolved$"

_finalize, _emit = JITCodeLibrary.finalize, JITCodeLibrary._finalize_final_module
_optimise, _pointer = JITCodeLibrary._optimize_final_module, JITCodeLibrary.get_pointer_to_function
_serialise, _set_environment = JITCodeLibrary.serialize_using_object_code, JITCPUCodegen.set_env
_environments: dict[str, Any] = {}  # of functions that are in no machine code yet


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


def _is_large(library: Any) -> bool:
    first = _defined(library._get_module_for_linking())[0]
    instructions = (each for block in first.blocks for each in block.instructions)
    pasted = any(b"alwaysinline" in attributes for attributes in first.attributes)
    return not pasted and any(True for _ in islice(instructions, LARGE, None))


def _optimise_functions(library: Any, module: Any) -> None:
    module.data_layout = library._codegen._data_layout
    for function in _defined(module):
        if function.name.startswith(WRAPPER):
            function.add_function_attribute("noinline")
            function.add_function_attribute("optnone")
        else:
            passes, builder = library._codegen._function_pass_manager()
            passes.run(function, builder)


def _finalize_with_small_callees(library: Any) -> None:
    callees = dict.fromkeys(library._linking_libraries)
    library._large_callees = [callee for callee in callees if _is_large(callee)]
    library._linking_libraries = [x for x in callees if x not in library._large_callees]
    _finalize(library)
    library._linking_libraries = list(callees)


def _optimise_then_add_large_callees(library: Any) -> None:
    _optimise(library)
    for callee in library._large_callees:
        library._reload_init.update(callee._reload_init)
        library._final_module.link_in(callee._get_module_for_linking(), preserve=True)


def _emit_if_python_calls_it(library: Any) -> None:
    module = library._final_module
    defined = _defined(module)
    if library._shared_module is not None or all(f.linkage.name != "external" for f in defined):
        _emit(library)
        return
    library._shared_module = binding.parse_bitcode(module.as_bitcode())
    for function in _defined(library._shared_module):
        if function.linkage.name == "external":
            function.linkage = "linkonce_odr"
    library._finalize_dynamic_globals()
    library._finalized = library._waiting = True
    wrapped = any(function.name.startswith((WRAPPER, C_WRAPPER)) for function in defined)
    if wrapped or any(x.name.startswith(RECURSIVE) for x in module.global_variables):
        _emit_now(library)


def _emit_now(library: Any) -> None:
    library._waiting, module = False, library._final_module
    for function in _defined(module):
        if function.linkage.name == "linkonce_odr":
            function.linkage = "internal"
    _emit(library)
    for name in _environments.keys() & {variable.name for variable in module.global_variables}:
        library.codegen.set_env(name, _environments.pop(name))


def _pointer_on_demand(library: Any, name: str) -> int:
    library._ensure_finalized()
    if library._waiting and any(f.name == name for f in _defined(library._final_module)):
        _emit_now(library)
    return _pointer(library, name)


def _set_environment_once_emitted(codegen: Any, name: str, environment: Any) -> None:
    if codegen._engine.is_symbol_defined(name):
        _set_environment(codegen, name, environment)
    else:
        _environments[name] = environment


def _serialise_as_it_stands(library: Any) -> Any:
    library._ensure_finalized()
    return library.serialize_using_bitcode() if library._waiting else _serialise(library)


def install() -> None:
    JITCodeLibrary._waiting = False
    JITCodeLibrary._optimize_functions = _optimise_functions
    JITCodeLibrary.finalize = _finalize_with_small_callees
    JITCodeLibrary._optimize_final_module = _optimise_then_add_large_callees
    JITCodeLibrary._finalize_final_module = _emit_if_python_calls_it
    JITCodeLibrary.get_pointer_to_function = _pointer_on_demand
    JITCodeLibrary.serialize_using_object_code = _serialise_as_it_stands
    JITCPUCodegen.set_env = _set_environment_once_emitted
