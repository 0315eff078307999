"""Every name that we use and numba does not promise to keep. Where we can do without one that is gone, we do."""

import contextlib
import os
import types
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite import binding
from numba import extending
from numba.core import caching, cgutils, codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typing import templates

TESTED_NUMBA = 0, 68
_REPLACED = "_optimize_functions", "_optimize_final_module", "_finalize_final_module", "get_pointer_to_function"

AttributeTemplate: Any = templates.AttributeTemplate
_intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic
declare_function = cgutils.get_or_insert_function


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options that this numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels allocate nothing, so they need no reference counts, which would cost two atomic operations for each array
# in each call.
WITHOUT_REFERENCE_COUNTS = _if_known(_nrt=False)
WITHOUT_PYTHON_ENTRY = _if_known(no_cpython_wrapper=True, no_cfunc_wrapper=True)


def quicker_compilers() -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of a kernel, and those of a part, which leave it unbuilt until it is linked into a kernel.

    numba optimises each function, and makes machine code for it, together with all that it calls. A part that lies five
    calls deep would be built six times, though it only ever runs inside its kernel. A numba that is newer than the
    tested one, or too old to have LLVM's new pass manager, compiles in that usual, slower way.
    """
    library: Any = getattr(codegen, "JITCodeLibrary", None)
    has_all = all(hasattr(library, name) for name in _REPLACED) and hasattr(codegen.JITCPUCodegen, "_pass_builder")
    if numba.version_info.short > TESTED_NUMBA or not has_all:
        return {}, {}

    class OptimisedOnce(library):
        """numba optimises each function and then the whole twice, for the sake of reference counts."""

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout, passes = self._codegen._data_layout, binding.create_new_module_pass_manager()
            passes.add_sroa_pass()  # these three leave little to link
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.run(module, self._codegen._pass_builder())

        def _optimize_final_module(self) -> None:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)

    class Unbuilt(OptimisedOnce):
        codegen = types.SimpleNamespace(set_env=lambda name, environment: None)

        def add_ir_module(self, module: Any) -> None:
            for function in module.functions:
                if not function.is_declaration and "alwaysinline" not in function.attributes:
                    function.attributes.add("noinline")
            super().add_ir_module(module)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            return 0  # nothing calls a part from Python

    class QuickFlags(compiler.Flags):
        """numba looks these up for each operation that it types, and its own comparison takes a tenth of a compile."""

        def __hash__(self) -> int:
            return 0

        def __eq__(self, other: Any) -> bool:
            return bool(self._values == other._values)

    class KernelCompiler(compiler.Compiler):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.state.library = OptimisedOnce(self.state.targetctx.codegen(), "kernel")
            self.state.library.enable_object_caching()

    class PartCompiler(compiler.Compiler):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.state.flags = QuickFlags(self.state.flags)
            self.state.library = Unbuilt(self.state.targetctx.codegen(), "part")

    return {"pipeline_class": KernelCompiler}, {"pipeline_class": PartCompiler}


class _Part(CPUDispatcher):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError(
            f"{self.py_func.__name__} is a part of a kernel, and has no entry from Python. "
            "Call it from a compiled function."
        )

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Has integers passed as int64. numba would compile a copy for each integer type and each constant."""
        kinds = (numba.int64 if isinstance(k, numba.types.Integer) else numba.types.unliteral(k) for k in arguments)
        return super().get_call_template(tuple(kinds), keywords)


def as_part(compiled: Any) -> Any:
    if not hasattr(compiled, "get_call_template"):  # no fallback: narrow arguments would change the arithmetic
        raise ImportError(
            f"numba {numba.__version__} has no get_call_template, which stim-gdsbp needs. "
            f'Install a version that has: pip install "numba=={TESTED_NUMBA[0]}.{TESTED_NUMBA[1]}.*"'
        )
    compiled.__class__ = _Part
    return compiled


def target_of(kernel: Any) -> str:
    """What the machine code is made for: the system, the CPU and its features."""
    return repr(kernel.targetctx.codegen().magic_tuple())


def _read_only_caches(kernel: Any) -> Iterator[Any]:
    """numba passes over a folder that it cannot write to, even if that holds the kernel."""
    for base in caching.CompileResultCacheImpl._locator_classes[:3]:  # NUMBA_CACHE_DIR, the package, the user's cache
        locator = type("Locator", (base,), {"ensure_cache_path": lambda self: None})
        files = type("Files", (caching.CompileResultCacheImpl,), {"_locator_classes": [locator]})
        with contextlib.suppress(RuntimeError):  # NUMBA_CACHE_DIR is not set
            yield _undated(type("Cache", (caching.FunctionCache,), {"_impl_class": files})(kernel.py_func), kernel)


def _undated(cache: Any, kernel: Any) -> Any:
    """Older numbas compare the source's time, which building an image changes. Our names carry its digest."""
    if os.path.isfile(kernel.py_func.__code__.co_filename) and hasattr(cache, "_cache_file"):
        cache._cache_file._source_stamp = None
    return cache


def guard_cache(
    kernel: Any, turn_to_compile: Callable[[], contextlib.AbstractContextManager[Any]], unsaved: Callable[[], None]
) -> None:
    """A kernel that is in no cache is looked for again, compiled and saved within `turn_to_compile`.

    A cache that cannot be read counts as empty. If none can be written, `unsaved` is called.
    """
    cache: Any = _undated(getattr(kernel, "_cache", None), kernel)
    if not all(hasattr(cache, name) for name in ("load_overload", "save_overload", "flush")):
        return
    plain_load, plain_save, plain_compile = cache.load_overload, cache.save_overload, kernel.compile
    turn = contextlib.ExitStack()

    def load_if_whole(*arguments: Any) -> Any:
        try:
            if (found := plain_load(*arguments)) is not None:
                return found
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                cache.flush()
        with contextlib.suppress(Exception):
            for other in _read_only_caches(kernel):
                if (found := other.load_overload(*arguments)) is not None:
                    return found
        return None

    def load(*arguments: Any) -> Any:
        if (found := load_if_whole(*arguments)) is not None:
            return found
        with contextlib.ExitStack() as attempt:
            attempt.enter_context(turn_to_compile())
            if (found := load_if_whole(*arguments)) is None:
                turn.push(attempt.pop_all())
        return found

    def save(*arguments: Any) -> None:
        try:
            plain_save(*arguments)
            is_saved = cache.cache_path is not None
        except Exception:  # saving reads the index too
            is_saved = False
        if not is_saved:
            unsaved()

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, turn:
            return plain_compile(signature)

    cache.load_overload, cache.save_overload, kernel.compile = load, save, compile_in_turn


def check_bounds_if_asked(context: Any, builder: Any, index: Any, length: Any) -> None:
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, length)


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A contiguous array that does not own its memory. numba's way to make one has four times as much to compile."""
    size = shape[0].type(context.get_abi_sizeof(data.type.pointee))
    array, place = context.get_value_type(kind)(None), context.data_model_manager[kind].get_field_position
    array = builder.insert_value(builder.insert_value(array, data, place("data")), size, place("itemsize"))
    items, stride = None, size
    for axis in reversed(range(kind.ndim)):
        array = builder.insert_value(array, shape[axis], [place("shape"), axis])
        array = builder.insert_value(array, stride, [place("strides"), axis])
        items = shape[axis] if items is None else builder.mul(items, shape[axis])
        stride = builder.mul(items, size) if axis else None
    return builder.insert_value(array, items, place("nitems"))


def address_of(kernel: Any, arguments: tuple[Any, ...]) -> int:
    """For `call_at`: the machine code of a kernel that has been called with such arguments, and returns an integer.

    It is 0 if this numba does not tell.
    """
    try:
        compiled = kernel.overloads[tuple(map(numba.typeof, arguments))]
        if compiled.signature.return_type == numba.int64 and hasattr(kernel.targetctx.call_conv, "call_function"):
            return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    except (AttributeError, KeyError):
        pass
    return 0


@_intrinsic
def call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Calls a kernel with a tuple of arguments, the first of which is the address of a packed record.

    A call by name would put a copy of all its code into the caller, which takes about as long as compiling it.
    """
    kinds = [numba.types.voidptr, *arguments[1:]]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, (record, *rest) = context.call_conv, cgutils.unpack_tuple(builder, values[1])
        function = builder.inttoptr(values[0], convention.get_function_type(numba.int64, kinds).as_pointer())
        given = [builder.inttoptr(record, cgutils.voidptr_t), *rest]
        status, result = convention.call_function(builder, function, numba.int64, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return numba.int64(address, arguments), emit


def set_type(value: Any, kind: Any) -> None:
    """numba's dispatcher reads this attribute without a call into Python."""
    vars(value)["_numba_type_"] = kind
